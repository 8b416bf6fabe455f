"""The search for the least order at which a fit, with its constraints, meets a tolerance."""

import math
from collections.abc import Callable
from typing import Generic, TypeVar

from pymor_ratfit.rational.arrays import InfeasibleError

# The first step away from a guess is the guess over this. Each further step is twice as long.
_FIRST_STEP = 32
# Down from a close guess they grow by only this factor: a miss costs several hits.
_SLOW_GROWTH = 1.1
# A step to a higher order that leaves this much of the least error has gained nothing.
_NO_GAIN = 0.95
# High orders are dear, so a step upwards is at most this many times what the fall of the error
# predicts. Since that fall tends to slow down, it is no less than this fraction of the order.
_OVERSHOOT, _LEAST_STEP = 1.25, 0.25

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

    def run(
        self,
        tol: float,
        guess: int,
        patience: float = math.inf,
        *,
        close: bool = False,
        exhausted: Callable[[], bool] = lambda: False,
    ) -> Fit:
        """Return the fit of the least order that meets `tol`; failing that, the one of least error.

        Steps of growing length from `guess` bracket the order, and bisection finds it. They start
        at one if the guess is known to be `close`. The steps upwards end when
        `patience` of them in a row have gained nothing, or when the caller, who is asked after each
        miss, holds the orders to be `exhausted`. An infinite `tol` is met by any fit.
        """
        order, idle = min(max(guess, self._least), self._most), 0
        step = 1 if close else max(1, order // _FIRST_STEP)
        while not self._meets(order, tol):
            lower = [error for r, error in self.errors.items() if r < order]
            futile = _NO_GAIN * min(lower, default=math.inf) <= self.errors[order] < math.inf
            idle = idle + 1 if futile else 0
            if order == self._most or idle >= patience or exhausted():
                return self._best()
            step = min(step, self._predicted_step(order, tol))
            order, step = min(order + step, self._most), 2 * step

        failed = [r for r in self.errors if r < order and not self._meets(r, tol)]
        low, stride = max(failed, default=self._least - 1), float(step)
        while order - low > 1:
            trial = max(order - int(stride), (low + order) // 2)
            if self._meets(trial, tol):
                order, stride = trial, stride * (_SLOW_GROWTH if close else 2)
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

    def _meets(self, order: int, tol: float) -> bool:
        return self.error_at(order) <= tol and order in self.fits

    def _predicted_step(self, order: int, tol: float) -> int:
        """Return the step that passes `tol` if the error goes on falling geometrically."""
        last = max((r for r in self.fits if r < order), default=order)
        error, before = self.errors[order], self.errors[last]
        if order < _FIRST_STEP or not 0 < tol < error < before < math.inf:
            return self._most
        needed = (order - last) * math.log(error / tol) / math.log(before / error)
        return math.ceil(min(max(_OVERSHOOT * needed, order * _LEAST_STEP), self._most))

    def _best(self) -> Fit:
        if not self.fits:
            raise self._refusal
        return self.fits[min(self.fits, key=self.errors.__getitem__)]
