"""Fits whose value at z = 0, the steady-state gain, is prescribed.

The gain joins the data as one more coordinate. With a moderate weight, variable projection moves
the poles and directions to the constrained optimum, but for the square of what the gain still
misses. A heavy weight then fixes the coefficients, and Newton's method on B and C removes the rest.
Unlike an elimination of coefficients, this also works with fewer states than inputs, where the
constraint binds the input directions too.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymor_ratfit.rational.arrays import Array, InfeasibleError, column_norms, norm
from pymor_ratfit.rational.fitters.problem import LINEAR, Problem, Solution
from pymor_ratfit.rational.forms.modes import Modes
from pymor_ratfit.rational.norms.coordinates import CoordinateMap, PointCoordinates
from pymor_ratfit.rational.optimize.levenberg_marquardt import Outcome, StoppingCriteria
from pymor_ratfit.rational.optimize.varpro import Residual
from pymor_ratfit.rational.tolerances import EXACT, ROUND_OFF

# The weights of the gain, against what a change of it costs the fit: for the search to judge modes
# by, and for the descent. A heavy weight slows that down, so the next is only taken where the last
# would raise the residual by more than the given factor.
_SEARCH_WEIGHT = 3.0
_WEIGHTS, _SLACK = (20.0, 600.0, 2e4), 1.003
_NEWTON_STEPS = 8
# A pole near 0 meets any gain at no cost, but only after a very long time. So none may be this
# many times slower than the slowest of the plain fit.
_SLOWER = 10.0


@dataclass(frozen=True, kw_only=True)
class SteadyStateProblem(Problem):
    """A `free` problem without fixed functions, whose (p, m) `gain` at 0 has this `weight`."""

    free: Problem
    gain: Array
    weight: float

    @classmethod
    def of(cls, free: Problem, gain: Array, plain: Modes) -> 'SteadyStateProblem':
        """Return the constrained problem, given the modes of a `plain` fit that ignores `gain`."""
        if free.region is not None and len(plain):
            decay = max(free.region.least_decay, -plain.poles.real.max() / _SLOWER)
            free = replace(free, region=free.region._replace(least_decay=decay))
        return cls._join(free, gain, _SEARCH_WEIGHT * _price(free, plain))

    @property
    def size(self) -> float:
        """That of the free problem."""
        return self.free.size

    def covering(self, poles: Array) -> 'SteadyStateProblem':
        """See :meth:`Problem.covering`."""
        free = self.free.covering(poles)
        return self if free is self.free else self._with(free, self.weight)

    def solve(
        self, modes: Modes, criteria: StoppingCriteria, held: Array | None = None
    ) -> Solution:
        """Descend under the constraint; the result misses `gain` by too little to matter."""
        admitted = modes if self.region is None else modes.moved(self.region.admit(modes.poles))
        free = self.free.covering(admitted.poles)
        price = _price(free, admitted)
        heaviest = self._with(free, price * _WEIGHTS[-1])
        best = descent = Problem.solve(heaviest, modes, LINEAR)
        for weight in _WEIGHTS if criteria.max_iterations else ():
            problem = self._with(free, price * weight)
            descent = Problem.solve(problem, modes, criteria, held).after(descent)
            modes = descent.terms.modes()
            point = Problem.solve(heaviest, modes, LINEAR)
            if point.norm <= best.norm:
                outcome = replace(descent.outcome, point=point.outcome.point, x=point.outcome.x)
                best = Solution(point.terms, outcome)
            if point.norm <= _SLACK * descent.norm or descent.norm > criteria.goal > 0:
                break
        return best

    def descend(self, family: Any, criteria: StoppingCriteria) -> Outcome[Residual]:
        """Run the free problem's optimizer on the longer coordinates."""
        longer = {name: getattr(self, name) for name in ('coordinate_map', 'data', 'weights')}
        return replace(self.free, **longer).descend(family, criteria)

    def _with(self, free: Problem, weight: float) -> 'SteadyStateProblem':
        return self._join(free, self.gain, weight)

    @classmethod
    def _join(cls, free: Problem, gain: Array, weight: float) -> 'SteadyStateProblem':
        return cls(
            _WithOrigin(free.coordinate_map, weight),
            _append(free.data, weight * gain),
            free.region,
            None,
            None if free.weights is None else _append(free.weights, np.ones_like(gain)),
            free=free,
            gain=gain,
            weight=weight,
        )


class _WithOrigin:
    """Given coordinates, followed by the weighted value at 0."""

    def __init__(self, coordinate_map: CoordinateMap, weight: float) -> None:
        self._given = coordinate_map
        self._origin = PointCoordinates(np.zeros(1, dtype=complex), lambda x: weight * x)

    def fractions(self, poles: Array) -> tuple[Array, Array]:
        given, origin = self._given.fractions(poles), self._origin.fractions(poles)
        return _append(given[0], origin[0][..., 0]), _append(given[1], origin[1][..., 0])

    def quadratics(self, b: Array, scale: Array) -> Array:
        return _append(self._given.quadratics(b, scale), self._origin.quadratics(b, scale)[..., 0])


def _append(coordinates: Array, last: Array) -> Array:
    return np.concatenate([coordinates, last[..., None]], axis=-1)


def _price(problem: Problem, modes: Modes) -> float:
    """Return the norm of a change of the gain by 1, made by the cheapest modes that span it."""
    simple = problem.coordinate_map.fractions(modes.poles)[0]
    prices = np.sort(np.linalg.norm(simple, axis=1) * np.abs(modes.poles))
    return float(prices[: problem.data.shape[1]].max()) if len(modes) else 1.0


def least_order(gain: Array) -> int:
    """Return the rank of a steady-state gain, whatever the units of its rows and columns."""
    rows = gain / column_norms(gain.T)[:, None]
    return int(np.linalg.matrix_rank(rows / column_norms(rows), rtol=ROUND_OFF))


def require_order(order: int, gain: Array) -> None:
    """Refuse an `order` that cannot have the steady-state `gain`."""
    if order < (rank := least_order(gain)):
        raise InfeasibleError(
            f'match_dc needs an order of at least {rank}, the rank of the steady-state gain, but '
            f'the order is {order}. Ask for more states, or leave match_dc out.'
        )


def match_gain(a: Array, b: Array, c: Array, gain: Array) -> tuple[Array, Array]:
    """Return the B and C nearest to given ones for which -C A^-1 B is `gain`."""
    for _ in range(_NEWTON_STEPS):
        states, duals = np.linalg.solve(-a, b), np.linalg.solve(-a.T, c.T)
        miss, terms = gain - c @ states, norm(np.abs(c) @ np.abs(states)) + norm(gain)
        if norm(miss) <= np.finfo(float).eps * terms:
            break
        (left, left_squares), (right, right_squares) = _gram_axes(duals), _gram_axes(states)
        squares = np.add.outer(left_squares, right_squares)
        squares[squares <= EXACT**2 * squares.max()] = np.inf
        multipliers = left @ (left.T @ miss @ right / squares) @ right.T
        b, c = b + duals @ multipliers, c + multipliers @ states.T
    if norm(miss) > ROUND_OFF * terms:
        raise InfeasibleError(
            f'No model of order {len(a)} was found that has the steady-state gain. Ask for more '
            'states, or leave match_dc out.'
        )
    return b, c


def _gram_axes(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvectors and eigenvalues of `matrix.T @ matrix`."""
    _, sigma, axes = np.linalg.svd(matrix)
    return axes.T, np.pad(sigma**2, (0, len(axes) - len(sigma)))
