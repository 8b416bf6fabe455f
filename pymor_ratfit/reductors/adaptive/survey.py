"""The sampling side of the adaptive loop: what is known, how surely, and where to look next."""

from dataclasses import dataclass, replace

import numpy as np

from pymor_ratfit.rational import blaschke
from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.reductors.adaptive.doubt import Doubt
from pymor_ratfit.reductors.adaptive.evidence import Evidence
from pymor_ratfit.reductors.adaptive.noise import USUAL_LEVEL, Noise, measured_level, twin_shift
from pymor_ratfit.reductors.adaptive.pole_sum import LEAST_DAMPING
from pymor_ratfit.reductors.adaptive.scan import next_lower_shift
from pymor_ratfit.reductors.adaptive.shifts import mirrored, next_shifts
from pymor_ratfit.reductors.adaptive.stability import forbidden_poles
from pymor_ratfit.reductors.half_plane import Data, HalfPlane
from pymor_ratfit.reductors.threads import one_thread

# A batch adds this fraction to the samples: few enough to waste little in the last one, and
# enough for the surrogate's drift to mean something.
_GROWTH = 0.15
_LEAST_BATCH = 2
# Given poles are sampled unless they are already this well seen.
_SEEN = 0.1
# If this much noise could explain a doubt that has stopped falling, one solve measures it.
_SUSPECTED_NOISE = Noise(2 * USUAL_LEVEL)


@dataclass(frozen=True)
class Survey:
    """One set of samples, with what follows from it.

    `lower` is a shift that the scan to low frequencies still needs, if any.
    """

    data: Data
    evidence: Evidence
    doubt: Doubt
    lower: complex | None

    @property
    def uncertainty(self) -> float:
        """The H2 norm that may still be missing."""
        if self.lower is None and not self.data.values.any():
            return 0.0
        return self.doubt.norm if self.lower is None else max(self.doubt.norm, self.evidence.norm)


class Surveyor:
    """Samples a function for models of at most `order` within `tol`, `width` solves at a time."""

    def __init__(self, function: HalfPlane, order: int, tol: float, width: int) -> None:
        self._function, self._order, self._tol, self._width = function, order, tol, width
        self._noise = Noise()

    def begin(self, poles: Array) -> Survey:
        """Scan to low frequencies, sample at the mirror images of `poles`, and survey."""
        function = self._function
        while (shift := next_lower_shift(function.data(), function.lowest)) is not None:
            if function.affordable() <= 0:
                break
            function.sample(np.array([shift]))
        shifts = mirrored(poles)
        novelty = blaschke.real_sines(function.data().points, shifts)
        function.sample(shifts[blaschke.pivot(shifts, _SEEN, real=True, novelty=novelty)])
        return self._afresh(max(_LEAST_BATCH * function.data().share, function.last_batch()))

    def advance(self, last: Survey, shifts: Array) -> Survey:
        """Sample at `shifts`, and survey; return `last` if that brought no new data."""
        self._function.sample(shifts)
        if len(data := self._function.data()) == len(last.data):
            return last
        survey = self._survey(data, last.evidence, len(last.data))
        doubt, data = survey.doubt.norm, survey.evidence.data
        if self._noise.level or doubt < last.doubt.norm / 2:
            return survey
        if doubt >= norm(_SUSPECTED_NOISE.in_coordinates(data)):
            return survey
        self._function.sample(np.array([twin_shift(data)]))
        return self._afresh(len(shifts) + 1)

    def shifts(self, survey: Survey) -> Array:
        """Return the next batch; an empty one if the budget is spent or no shift is of use."""
        data = survey.data
        count = min(self._batch_size(data), self._function.affordable())
        scan = np.array([] if survey.lower is None else [survey.lower], dtype=complex)
        share = data.share
        most = -((len(scan) - count) // share)
        least = max(_LEAST_BATCH, self._width // share) - len(scan)
        with one_thread():
            shifts = next_shifts(
                survey.evidence, survey.doubt, np.append(data.points, scan), least, most
            )
        if data.derivatives is None:  # a partner, twice as far from the axis, stands in for it
            shifts = np.stack([shifts, shifts + shifts.real], axis=1)
        return np.append(scan, shifts)[: max(count, 0)]

    def _afresh(self, batch: int) -> Survey:
        """Survey the samples as if the last `batch` of them had just come in."""
        data = self._function.data()
        known = max(1, len(data) - batch)
        before = self._evidence(data[:known])
        if level := measured_level(data, before.surrogate):
            self._noise = replace(self._noise, level=level)
            before = self._evidence(data[:known])
        return self._survey(data, before, known)

    def _survey(self, data: Data, before: Evidence, known: int) -> Survey:
        now = self._evidence(data)
        if len(poles := forbidden_poles(now.surrogate, before.surrogate, data, known)):
            raise self._no_norm(poles[poles.real.argmax()])
        with one_thread():
            doubt = Doubt(now, before.stable if known < len(data) else before.stable[:0])
        return Survey(data, now, doubt, next_lower_shift(data, self._function.lowest))

    def _no_norm(self, pole: Array) -> ValueError:
        undamped = pole.real < LEAST_DAMPING * abs(pole)
        kind = 'a pole on the stability boundary' if undamped else 'an unstable pole'
        return ValueError(
            f'The model has no H2 norm: it has {kind}, at {self._function.poles(pole):.6g}. Split '
            'off its unstable part, or shift the model to make it stable.'
        )

    def _evidence(self, data: Data) -> Evidence:
        with one_thread():
            evidence = Evidence(data, self._order, self._tol, self._noise)
        self._noise = evidence.noise
        return evidence

    def _batch_size(self, data: Data) -> int:
        """Return a multiple of two, and of the pool's size once the samples are as many."""
        size = max(_LEAST_BATCH * data.share, 2 * round(_GROWTH * len(data) / 2))
        width = min(self._width, max(len(data), 2))
        return width * -(-size // width)
