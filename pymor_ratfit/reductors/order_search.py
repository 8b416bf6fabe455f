"""The search for the least order at which a fit, with its constraints, meets a tolerance."""

import math
from collections.abc import Callable
from typing import Generic, TypeVar

from pymor_ratfit.rational.arrays import InfeasibleError

# The first step away from a guess is the guess over this. Each further step is twice as long.
_FIRST_STEP = 32
# A step to a higher order that leaves this much of the least error has gained nothing.
_NO_GAIN = 0.95

Fit = TypeVar('Fit')


class OrderSearch(Generic[Fit]):
    """Finds the least order, from `least` to `most`, whose fit has an error within a tolerance.

    Parameters
    ----------
    fit
        Maps an order to a fit. It raises :class:`InfeasibleError` if none meets the constraints.
    error
        Maps a fit to its relative error.
    report
        Takes a line of progress.

    Attributes
    ----------
    fits, errors
        By order, all that were tried. An order without a fit has an infinite error.
    """

    def __init__(
        self,
        fit: Callable[[int], Fit],
        error: Callable[[Fit], float],
        least: int,
        most: int,
        report: Callable[[str], None],
    ) -> None:
        self._fit, self._error, self._report = fit, error, report
        self._least, self._most = least, most
        self._refusal: InfeasibleError
        self.fits: dict[int, Fit] = {}
        self.errors: dict[int, float] = {}

    def run(self, tol: float, guess: int, patience: float = math.inf) -> Fit:
        """Return the fit of the least order that meets `tol`; failing that, the one of least error.

        Steps of growing length from `guess` bracket the order, and bisection finds it. The steps
        upwards end when `patience` of them in a row have gained nothing.
        """
        order = min(max(guess, self._least), self._most)
        step, idle = max(1, order // _FIRST_STEP), 0
        while self.error_at(order) > tol:
            lower = [error for r, error in self.errors.items() if r < order]
            futile = _NO_GAIN * min(lower, default=math.inf) <= self.errors[order] < math.inf
            idle = idle + 1 if futile else 0
            if order == self._most or idle >= patience:
                return self._best()
            order, step = min(order + step, self._most), 2 * step

        failed = [r for r, error in self.errors.items() if r < order and error > tol]
        low = max(failed, default=self._least - 1)
        while order - low > 1:
            trial = max(order - step, (low + order) // 2)
            if self.error_at(trial) <= tol:
                order, step = trial, 2 * step
            else:
                low = trial
        return self.fits[order]

    def error_at(self, order: int) -> float:
        """Return the error at one order, which is fitted once."""
        if order not in self.errors:
            try:
                self.fits[order] = self._fit(order)
            except InfeasibleError as refusal:
                self.errors[order], self._refusal = math.inf, refusal
                self._report(f'Order {order}: no fit meets the constraints')
            else:
                self.errors[order] = self._error(self.fits[order])
                self._report(f'Order {order}: relative error {self.errors[order]:.3e}')
        return self.errors[order]

    def _best(self) -> Fit:
        if not self.fits:
            raise self._refusal
        return self.fits[min(self.fits, key=self.errors.__getitem__)]
