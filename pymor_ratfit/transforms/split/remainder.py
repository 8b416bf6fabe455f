"""The samples of a model less a part of it, as if they were those of another model."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.rational.forms.laurent import MARGIN
from pymor_ratfit.rational.forms.state_space import StateSpace
from pymor_ratfit.rational.tolerances import EVALUATION_NOISE, EXACT
from pymor_ratfit.sampling.checks import SolveError
from pymor_ratfit.sampling.response import Response, Sample
from pymor_ratfit.sampling.sampler import Sampler
from pymor_ratfit.sampling.samples import Samples, upper_half
from pymor_ratfit.transforms.split.contour import ROLE, Disc
from pymor_ratfit.transforms.split.descriptor import EPS


class Remainder(Sampler):
    """A sampler of H - `part`. The `whole` sampler of H solves, counts and saves as always.

    Close to its poles, `part` cannot be subtracted. There `rest` gives the difference: inside a
    disc, or everywhere if it is a state space.
    """

    def __init__(self, whole: Sampler, part: StateSpace, rest: Disc | StateSpace) -> None:
        self._whole, self._rest = whole, rest
        super().__init__(_Difference(whole, part, rest), derivatives=whole.derivatives)
        known = whole.known()
        dropped = np.zeros(len(known), dtype=bool)
        if isinstance(rest, Disc):
            dropped = rest.covers(known.points) | known.taken_for(ROLE)
        if len(known := known[~dropped]):
            values, slopes = zip(*map(self.response.evaluate, known.points), strict=True)
            self.samples = self.samples.merged(
                Samples(
                    known.points,
                    values,
                    np.array(slopes) if self.derivatives else None,
                    offset=self.samples.offset,
                    last_batch=0 if dropped.any() else whole.samples.last_batch,
                    roles=known.roles if known.roles is not None else 'fit',
                )
            )

    def inherit_budget(self) -> None:
        """Allow as many more samples as the sampler of H does."""
        whole = self._whole
        if isinstance(whole, Remainder):
            whole.inherit_budget()
        spent = len(whole.samples) - len(self.samples)
        self.budget = None if whole.budget is None else whole.budget - spent

    def sample(self, points: Array, roles: str | Sequence[str] = 'fit') -> None:
        """Sample H at `points`, in one batch, and keep the difference."""
        upper = np.array(upper_half(points), dtype=complex)
        new = np.flatnonzero(~np.isin(upper, self.known().points))
        if isinstance(self._rest, Disc):
            new = new[~self._rest.covers(upper[new])]
        # A solve that fails is repeated below if its value is needed, and fails for this sampler.
        with suppress(SolveError):
            self._whole.sample(points[new], np.broadcast_to(roles, len(points))[new].tolist())
        super().sample(points, roles)


class _Difference(Response):
    def __init__(self, whole: Sampler, part: StateSpace, rest: Disc | StateSpace) -> None:
        self._whole, self._part, self._rest = whole, part, rest
        response = whole.response
        self.shape, self.sampling_time = response.shape, response.sampling_time
        self.has_derivative, self.feedthrough = whole.derivatives, response.feedthrough
        self.scale, self.top_scale = response.scale, response.top_scale
        if isinstance(rest, Disc):
            self.order = response.order
            self.strictly_proper = response.strictly_proper or rest.circle.at_infinity
            return
        self.order, self.strictly_proper = max(1, len(rest.a)), True
        if len(moduli := np.abs(rest.poles)) and self.scale and not self.sampling_time:
            self.scale = float(np.clip(self.scale, moduli.min(), moduli.max()))

    def noise(self, point: complex) -> float:
        s, rest = np.array([complex(point.real, abs(point.imag))]), self._rest
        if isinstance(rest, StateSpace) or rest.covers(s)[0]:
            return EVALUATION_NOISE * norm(rest(s))
        return self._whole.response.noise(point) + EPS * norm(self._part(s))

    def _evaluate(self, shift: complex, derivative: bool) -> Sample:
        s, rest = np.array([shift], dtype=complex), self._rest
        if isinstance(rest, StateSpace) or rest.covers(s)[0]:
            return rest(s)[0], rest.derivative(s)[0] if derivative else None
        whole = self._whole.at(s)
        value = _subtract(whole.values[..., 0], self._part(s)[0])
        if whole.derivatives is None or not derivative:
            return value, None
        return value, _subtract(whole.derivatives[..., 0], self._part.derivative(s)[0])


def _subtract(whole: Array, part: Array) -> Array:
    """Return the difference, or zero if nothing but round-off is left of it."""
    return (whole - part) * (norm(whole - part) > MARGIN * EXACT * norm(whole))
