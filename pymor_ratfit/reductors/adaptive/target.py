"""What the samples say about the function, and what a surrogate adds beyond their span."""

from dataclasses import dataclass, replace

import numpy as np

from pymor_ratfit.rational import blaschke
from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.rational.cauchy import DERIVATIVE_CUTOFF, VALUE_CUTOFF
from pymor_ratfit.rational.frames import CauchyFrame
from pymor_ratfit.rational.problem import Problem
from pymor_ratfit.rational.terms import Region
from pymor_ratfit.reductors.adaptive.loewner import Loewner, K
from pymor_ratfit.reductors.adaptive.pole_sum import PoleSum
from pymor_ratfit.reductors.half_plane import Data

# A frame sees a pole if the sine to its basis function is below this: the rest is its square.
_SEEN = 0.03
# The surrogate keeps states down to this fraction of the first that the reduced model drops: a
# lightly damped mode far from all samples looks that much smaller than it is.
_DEPTH = K('DEPTH', 1e-4)
# Poles may lie this far beyond the scales that the samples span.
_REACH = 1e6


def cutoff(data: Data) -> float:
    """Return the least |B| at which a sample of this kind adds more than noise."""
    return VALUE_CUTOFF if data.derivatives is None else K('CUT', DERIVATIVE_CUTOFF / 10)


@dataclass(frozen=True, kw_only=True)
class Target(Problem):
    """The function in the Cauchy frame of the samples, continued by a surrogate.

    The first `measured` coordinates come from the samples: on them alone, this is the projected
    H2 problem. The others are the surrogate's, at points that cost no solve. Since the frame
    grows to see every pole, the residual is the whole H2 distance to this best guess.
    """

    frame: CauchyFrame
    measured: int
    surrogate: PoleSum

    def covering(self, poles: Array) -> 'Target':
        """Return the target in a frame that sees `poles`."""
        points = -poles.real + 1j * np.abs(poles.imag)
        novelty = blaschke.sines(self.frame.nodes, points)
        if novelty.max(initial=0) <= _SEEN:
            return self
        new = points[blaschke.pivot(points, _SEEN, real=True, novelty=novelty)]
        frame = CauchyFrame(np.append(self.frame.points, new))
        predicted = self.surrogate.coordinates(frame)[..., len(self.frame) :]
        return replace(self, frame=frame, data=np.concatenate([self.data, predicted], axis=2))


class Evidence:
    """All that is inferred from one set of samples, for models of at most `order` within `tol`.

    Attributes
    ----------
    data
        The samples that add more than noise.
    nodes
        Those of the measured span; a derivative counts its point again.
    loewner, order
        The interpolating models, and the order at which to look for a reduced one.
    stable, unstable
        The two parts of the surrogate, a model of much higher order.
    target, norm
        The function to fit, and its H2 norm.
    """

    def __init__(self, data: Data, order: int, tol: float) -> None:
        self.data = data = data[blaschke.pivot(data.points, cutoff(data) / 10, real=True)]
        self.loewner = Loewner(data)
        sigma = self.loewner.singular_values
        tails = np.sqrt(np.cumsum(sigma[::-1] ** 2))
        self.order = max(1, min(order, int(np.count_nonzero(tails > tol * norm(sigma)))))
        floor = _DEPTH * sigma[self.order] if self.order < len(sigma) else 0
        surrogate = self.loewner.truncated(np.count_nonzero(sigma > floor))
        self.stable = surrogate[surrogate.poles.real < 0]
        self.unstable = surrogate[surrogate.poles.real >= 0]
        coordinates = CauchyFrame(data.points).coordinates(data.values, data.derivatives)
        frame = CauchyFrame(np.tile(data.points, 1 if data.derivatives is None else 2))
        self.nodes = frame.nodes
        region = Region(data.points.real.min() / _REACH, np.abs(data.points).max() * _REACH)
        measured = Target(
            coordinates, region, frame=frame, measured=len(frame), surrogate=self.stable
        )
        self.target = measured.covering(self.stable.poles)
        self.norm = norm(self.target.data)
