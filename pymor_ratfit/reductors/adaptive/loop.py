"""The adaptive loop: sample until the error of the best fit is far above the doubt."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymor_ratfit.rational import blaschke
from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.reductors.adaptive import fitting
from pymor_ratfit.reductors.adaptive.doubt import Doubt
from pymor_ratfit.reductors.adaptive.fitting import Fit
from pymor_ratfit.reductors.adaptive.scan import next_lower_shift
from pymor_ratfit.reductors.adaptive.shifts import mirrored, next_shifts
from pymor_ratfit.reductors.adaptive.stability import forbidden_poles
from pymor_ratfit.reductors.adaptive.target import Evidence, K
from pymor_ratfit.reductors.half_plane import Data, HalfPlane
from pymor_ratfit.reductors.threads import one_thread

# A relative error this small is round-off.
ROUND_OFF = 1e-10
# The doubt allowed, against the error. It enters the fit's true error by its square.
_DOUBT = K('TH', 0.1)
# Orders whose error is this close to the tolerance, relatively, are not told apart.
_CLOSEST_CALL = 2e-3
# A batch adds this fraction to the samples: few enough to waste little in the last one, and
# enough for the surrogate's drift to mean something.
_GROWTH = K('GROW', 0.15)
# The given model's mirrored poles are sampled unless they are already this well seen.
_SEEN = 0.1


@dataclass(frozen=True)
class Goal:
    """The least order up to `order` whose relative error is within `tol`, and a model to beat."""

    order: int
    tol: float
    rival: tuple[Array, Array, Array] | None = None


@dataclass(frozen=True)
class State:
    """The loop after a round; `doubt` and the errors of `fit` are absolute."""

    fit: Fit
    norm: float
    doubt: float
    settled: bool


class Loop:
    """The rounds of one reduction, with `width` solves side by side."""

    def __init__(self, function: HalfPlane, goal: Goal, width: int) -> None:
        self._function, self._goal, self._width = function, goal, width
        self._searched: Fit | None = None
        self._lower_error = np.inf

    def __iter__(self) -> Iterator[State]:
        """Yield the state after each round; the last one holds the result."""
        data = self._first_samples()
        known = max(1, len(data) - self._batch_size(len(data)))
        with one_thread():
            before = self._evidence(data[:known])
        while True:
            with one_thread():
                now = self._evidence(data)
                self._refuse_instability(now, before, data.points[known:])
                doubt = Doubt(now, before.stable if known < len(data) else before.stable[:0])
                lower = next_lower_shift(data, self._function.lowest)
                shifts = self._next_shifts(now, doubt, data, lower)
                state = self._conclude(
                    now, doubt.norm if lower is None else np.inf, not len(shifts)
                )
            yield state
            if state.settled or not len(shifts):
                return
            self._function.sample(shifts)
            before, known, data = now, len(data), self._function.data()

    def _first_samples(self) -> Data:
        function = self._function
        while function.affordable() > 0:
            if (shift := next_lower_shift(function.data(), function.lowest)) is None:
                break
            function.sample(np.array([shift]))
        if self._goal.rival is not None:
            shifts = mirrored(np.linalg.eigvals(self._goal.rival[0]))
            novelty = blaschke.sines(blaschke.with_conjugates(function.data().points)[0], shifts)
            function.sample(shifts[blaschke.pivot(shifts, _SEEN, real=True, novelty=novelty)])
        return function.data()

    def _evidence(self, data: Data) -> Evidence:
        return Evidence(data, self._goal.order, self._goal.tol)

    def _batch_size(self, samples: int) -> int:
        """Return a multiple of two, and of the pool's size once the samples are as many."""
        size = 2 * max(1, round(_GROWTH * samples / 2))
        width = min(self._width, max(samples, 2))
        return width * -(-size // width)

    def _next_shifts(self, now: Evidence, doubt: Doubt, data: Data, lower: complex | None) -> Array:
        count = min(self._batch_size(len(data)), self._function.affordable())
        patience = self._function.patience(now.order) - len(data)
        if count <= 0 or patience <= 0:
            return np.empty(0, dtype=complex)
        scan = np.array([] if lower is None else [lower], dtype=complex)
        taken = np.append(data.points, scan)
        return np.append(scan, next_shifts(now, doubt, count - len(scan), taken))

    def _conclude(self, now: Evidence, doubt: float, last: bool) -> State:
        """Fit quickly while more samples are plainly needed, and thoroughly otherwise."""
        goal = self._goal.tol * now.norm
        fit = fitting.draft(now, self._searched)
        if not last and doubt > self._allowed_doubt(fit, goal):
            return State(fit, now.norm, doubt, settled=False)
        rivals = [] if self._goal.rival is None else [Fit.given(now, self._goal.rival)]
        starts = rivals if self._searched is None else [fit, *rivals]
        fit, self._lower_error = fitting.smallest(now, self._goal.order, goal, starts)
        self._searched = fit
        settled = doubt <= self._allowed_doubt(fit, goal)
        if (settled or last) and 0 < goal - doubt < fit.error <= goal:
            fit = fitting.smallest(now, self._goal.order, goal - doubt, [fit])[0]
        for rival in rivals:
            if rival.order <= fit.order and rival.projected_error < fit.projected_error:
                fit = rival
        return State(fit, now.norm, doubt, settled)

    def _allowed_doubt(self, fit: Fit, goal: float) -> float:
        """Return the doubt that leaves the error's size, and the choice of the order, certain."""
        if fit.error > goal and (self._searched is None or fit.order == self._goal.order):
            return _DOUBT * (fit.error if fit.order == self._goal.order else goal)
        margin = min(abs(goal - fit.error), abs(self._lower_error - goal))
        size = max(fit.error, min(goal, ROUND_OFF * goal / self._goal.tol))
        return min(_DOUBT * size, max(margin, _CLOSEST_CALL * goal))

    def _refuse_instability(self, now: Evidence, before: Evidence, new: Array) -> None:
        if len(poles := forbidden_poles(now, before, new)):
            pole = poles[np.argmax(poles.real + 1e-9 * poles.imag)]
            kind = (
                'on the stability boundary' if pole.real < 1e-9 * abs(pole) else 'that is unstable'
            )
            raise ValueError(
                f'The model has no H2 norm: it has a pole {kind}, at '
                f'{self._function.poles(np.array(pole)):.6g}. Split off its unstable part, or '
                'shift the model to make it stable.'
            )
