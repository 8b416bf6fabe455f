"""The samples of a model less a part of it, as if they were those of another model."""

from contextlib import suppress

import numpy as np

from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.rational.forms.laurent import MARGIN
from pymor_ratfit.rational.forms.state_space import StateSpace
from pymor_ratfit.rational.tolerances import EVALUATION_NOISE, EXACT
from pymor_ratfit.sampling.checks import SolveError
from pymor_ratfit.sampling.response import Response, Sample
from pymor_ratfit.sampling.sampler import Sampler
from pymor_ratfit.sampling.samples import Samples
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
        self.progress = whole.progress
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

    @property
    def affordable(self) -> int:
        """As many more samples as the sampler of H allows."""
        return self._whole.affordable

    def _solve(self, batch: dict[complex, str]) -> None:
        """Sample H, in one batch, and keep the difference."""
        points, roles = np.array(list(batch), dtype=complex), np.array(list(batch.values()))
        if isinstance(self._rest, Disc):
            outside = ~self._rest.covers(points)
            points, roles = points[outside], roles[outside]
        # A solve that fails is repeated below if its value is needed, and fails for this sampler.
        with suppress(SolveError):
            self._whole.sample(points, roles.tolist())
        super()._solve(batch)


class _Difference(Response):
    def __init__(self, whole: Sampler, part: StateSpace, rest: Disc | StateSpace) -> None:
        self._whole, self._part, self._rest = whole, part, rest
        response = whole.response
        self.shape, self.sampling_time = response.shape, response.sampling_time
        self.has_derivative, self.feedthrough = whole.derivatives, response.feedthrough
        self.scale, self.top_scale = response.scale, response.top_scale
        self.black_box = response.black_box
        if isinstance(rest, Disc):
            self.order = response.order
            self.strictly_proper = response.strictly_proper or rest.circle.at_infinity
            return
        self.order, self.strictly_proper = max(1, len(rest.a)), True
        if len(moduli := np.abs(rest.poles)) and not self.sampling_time:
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
