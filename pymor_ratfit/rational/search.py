"""The way out of poor local minima: grow, shrink and swap the modes of a fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pymor_ratfit.rational.arrays import Array, column_norms, norm
from pymor_ratfit.rational.modes import Modes
from pymor_ratfit.rational.optimizer import Effort
from pymor_ratfit.rational.problem import Problem, Solution
from pymor_ratfit.rational.varpro import LeastSquares

# Enough to tell local minima apart; only the winner is polished.
ROUGH = Effort(tolerance=1e-3, max_iterations=40)
# A swap must lower the residual by this fraction: less is the same minimum again.
_LEAST_GAIN = 1e-3
# A relative residual below this leaves nothing to search for.
_EXACT = 1e-13
# A candidate whose part outside the fit's span is smaller than this is round-off.
_LEAST_NOVELTY = 1e-6
# Candidates whose basis functions have a larger cosine lead to the same minimum.
_SAME_CANDIDATE = 0.7


class Search:
    """Greedy changes to a set of modes, with new poles taken from `candidates`.

    A complex candidate, in the upper half-plane, stands for its conjugate too. At least one
    candidate must be real, so that odd orders can be reached.
    """

    def __init__(self, problem: Problem, candidates: Array) -> None:
        if problem.region is not None:
            candidates = problem.region.admit(candidates)
        self.problem = problem.covering(candidates)
        self._candidates = candidates
        simple = self.problem.frame.fractions(candidates)[0]
        self._simple = simple / column_norms(simple.T)[:, None]

    def resize(self, modes: Modes, order: int, protected: int = 0) -> Modes:
        """Drop the least useful modes, sparing the last `protected`, or add the most useful."""
        while modes.order > order:
            losses = self._losses(modes) / np.minimum(modes.sizes, modes.order - order)
            losses[len(modes) - protected :] = np.inf
            modes = modes[np.arange(len(modes)) != losses.argmin()]
        while modes.order < order:
            offers, gains = self._offers(modes)
            gains = np.where(offers.sizes <= order - modes.order, gains / offers.sizes, -1)
            modes = modes + offers[[int(gains.argmax())]]
        return modes

    def best(
        self, starts: list[Modes], order: int, effort: Effort, swaps: int = 4, enough: float = 0.0
    ) -> Solution:
        """Return the best fit of `order` found from `starts`.

        The search ends when `swaps` candidates in a row fail to improve it, or when the
        residual's norm is below `enough`.
        """
        fits = [self.problem.solve(self.resize(start, order), ROUGH) for start in starts]
        best = min(fits, key=lambda fit: fit.norm)
        for _ in range(2 * order):
            if best.norm <= max(enough, _EXACT * norm(self.problem.data)):
                break
            rough = replace(ROUGH, goal=(1 - _LEAST_GAIN) * best.norm)
            trials = (self.problem.solve(start, rough) for start in self._swaps(best, swaps))
            better = next((trial for trial in trials if trial.norm < rough.goal), None)
            if better is None:
                break
            best = better
        polished = self.problem.solve(best.terms.modes(), effort)
        iterations = best.outcome.iterations + polished.outcome.iterations
        return replace(polished, outcome=replace(polished.outcome, iterations=iterations))

    def _swaps(self, fit: Solution, count: int) -> Iterator[Modes]:
        """Yield the fit's modes with a promising candidate in place of the least useful mode."""
        modes = fit.terms.modes()
        offers, gains = self._offers(modes)
        gains = gains / offers.sizes
        for _ in range(count):
            if gains[chosen := int(gains.argmax())] <= 0:
                return
            if offers.sizes[chosen] <= modes.order:
                yield self.resize(modes + offers[[chosen]], modes.order, protected=1)
            cosines = np.abs(self._simple @ self._simple[chosen].conj())
            cosines *= np.abs(offers.directions @ offers.directions[chosen].conj())
            gains[cosines > _SAME_CANDIDATE] = 0

    def _project(self, modes: Modes) -> LeastSquares:
        columns, fixed = modes.columns(self.problem.frame), self.problem.fixed
        if fixed is not None:
            columns = np.hstack([columns, np.kron(np.eye(self.problem.data.shape[1]), fixed).T])
        return LeastSquares(columns, self.problem.columns)

    def _losses(self, modes: Modes) -> Array:
        """Return how much the squared residual rises without each mode, the others staying put."""
        fit = self._project(modes)
        # These rows of the pseudoinverse span what only their own columns contribute.
        dual = fit.inverse[: modes.order]
        return _captured(dual, fit.q.T @ self.problem.columns, modes.sizes == 2)

    def _offers(self, modes: Modes) -> tuple[Modes, Array]:
        """Return each candidate with its best direction, and the squared residual it removes."""
        fit = self._project(modes)
        outputs, inputs, size = self.problem.data.shape
        overlaps = self._simple.conj() @ fit.residual.reshape(inputs, size, outputs)
        overlaps = overlaps.transpose(1, 0, 2)
        leading = np.linalg.eigh(overlaps @ overlaps.conj().transpose(0, 2, 1))[1][:, :, -1]
        offers = Modes.of(self._candidates, leading)
        rows = (offers.directions[:, :, None] * self._simple[:, None]).reshape(len(offers), -1)
        paired = offers.sizes == 2
        novel = fit.reject(np.vstack([rows.real, rows[paired].imag]).T).T
        novel[np.linalg.norm(novel, axis=1) < _LEAST_NOVELTY] = 0
        return offers, _captured(novel, fit.residual, paired)


def _captured(rows: Array, data: Array, paired: Array) -> Array:
    """Return the squared norm of `data` in the span of each mode's one or two `rows`.

    Every mode has one row in order; the second rows of the `paired` ones follow.
    """
    first, second = rows[: len(paired)], rows[len(paired) :]
    first = first / column_norms(first.T)[:, None]
    second = second - (second * first[paired]).sum(axis=1, keepdims=True) * first[paired]
    second /= column_norms(second.T)[:, None]
    captured = ((first @ data) ** 2).sum(axis=1)
    captured[paired] += ((second @ data) ** 2).sum(axis=1)
    return captured
