"""Vector Fitting of a matrix-valued function, at a given number of states.

Poles that are common to all entries have residues of full rank, so that each takes min(p, m)
states. Real systems need few of those. So more poles are fitted than the order would pay for, and
the result is truncated to the order.
"""

import math
from typing import NamedTuple

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.fitters.expansions import LOSSY, Expansion
from pymor_ratfit.rational.fitters.fixed_point import MAX_STEPS, best_step
from pymor_ratfit.rational.fitters.problem import Solution
from pymor_ratfit.rational.fitters.regularization import assured_norm
from pymor_ratfit.rational.fitters.relocation import relocations
from pymor_ratfit.rational.fitters.starts import complete_poles, resonant_poles
from pymor_ratfit.rational.forms.modes import Modes
from pymor_ratfit.rational.forms.results import FitInfo
from pymor_ratfit.rational.tolerances import EXACT

# A doubling of the poles has stalled if the residual falls by less than this factor.
_PROGRESS = 2


class CommonPoleFit(NamedTuple):
    """Common poles, the linear fit of the order that they lead to, and their account."""

    poles: Array
    solution: Solution
    info: FitInfo
    promise: float  # the residual norm to reckon with once its gain is limited
    saturated: bool  # whether the truncation or the limit on the gain stands in the way


def fit_common_poles(
    expansion: Expansion,
    order: int,
    start: Array | None = None,
    relaxed: bool = True,
    steps: int = MAX_STEPS,
) -> list[CommonPoleFit]:
    """Return fits of `order` from the poles `start`, or from ever more of them; the best first."""
    data, size = expansion.data.diagonalized(), expansion.problem.size

    def relocate(poles: Array) -> CommonPoleFit:
        iterates = relocations(data, poles, expansion.polynomial_terms, expansion.region, relaxed)
        found, info = best_step(iterates, steps)
        found = complete_poles(data, found, len(poles))
        solution, before = expansion.truncate(Modes.of(expansion.admit(found)), order)
        promise = assured_norm(expansion, solution)
        saturated = solution.norm > LOSSY * before or promise > solution.norm
        return CommonPoleFit(found, solution, info, promise, saturated)

    if start is not None:
        return [relocate(start)]
    count = math.ceil(order / min(data.values.shape[:2]))
    most = min(order, (2 * len(data.distinct[0])) // 3 - expansion.polynomial_terms)
    fits: list[CommonPoleFit] = []
    while True:
        fits.append(relocate(resonant_poles(data, count)))
        last = fits[-1].solution
        stalled = len(fits) > 1 and fits[-2].solution.norm < _PROGRESS * last.norm
        if count >= most or last.norm <= EXACT * size or (stalled and fits[-1].saturated):
            return sorted(fits, key=lambda fit: fit.promise)
        count = min(2 * count, most)
