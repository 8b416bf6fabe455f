"""A partial-fraction fit to weighted data, and its local solution."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.rational.forms.modes import Modes
from pymor_ratfit.rational.forms.pole_family import ComplexModes, PoleFamily
from pymor_ratfit.rational.forms.terms import Region, TermFamily, Terms
from pymor_ratfit.rational.norms.coordinates import CoordinateMap
from pymor_ratfit.rational.optimize.levenberg_marquardt import Outcome, Stop, StoppingCriteria
from pymor_ratfit.rational.optimize.varpro import LeastSquares, Residual, variable_projection

# Fits the linear coefficients, and moves no pole.
LINEAR = StoppingCriteria(max_iterations=0)
# The grouping of real poles into terms is renewed after this many iterations.
_REGROUP = 25
# With several inputs, it pays to compress coordinates that are this many times more than needed.
_COMPRESSION = 1.5


@dataclass(frozen=True)
class Solution:
    """Fitted terms, with the optimizer's account of them."""

    terms: Terms | ComplexModes
    outcome: Outcome[Residual]

    @property
    def norm(self) -> float:
        """The norm of the weighted residual."""
        return self.outcome.point.norm

    @property
    def coefficients(self) -> Array:
        """One row per state, then those of the fixed functions; one column per output."""
        return self.outcome.point.coefficients

    def state_space(self) -> tuple[Array, Array, Array]:
        """Return A, B, C of the terms."""
        return self.terms.state_space(self.coefficients[: self.terms.order])

    def after(self, earlier: 'Solution') -> 'Solution':
        """Return the same, counting the iterations of the `earlier` fit that it started from."""
        iterations = earlier.outcome.iterations + self.outcome.iterations
        return replace(self, outcome=replace(self.outcome, iterations=iterations))


@dataclass(frozen=True)
class Problem:
    """Data to fit by real partial fractions.

    Attributes
    ----------
    coordinate_map
        The coordinates of the weighted norm.
    data
        The (p, m, N) coordinates of the function to fit. The fit is cheapest with m <= p.
    region
        Where the poles must stay; `None` allows unstable ones.
    fixed
        The (k, N) coordinates of functions that are fitted beside the terms, if any.
    weights
        Further (p, m, N) factors for the coordinates of the residual, if any.
    """

    mode_type: ClassVar[type[Modes]] = Modes

    coordinate_map: CoordinateMap
    data: Array
    region: Region | None = None
    fixed: Array | None = None
    weights: Array | None = None

    @property
    def columns(self) -> Array:
        """The data as the core takes it, with one column per output."""
        return self.data.reshape(len(self.data), -1).T

    @property
    def size(self) -> float:
        """The norm of the weighted data."""
        return norm(self.data if self.weights is None else self.weights * self.data)

    def covering(self, poles: Array) -> 'Problem':
        """Return the same problem in a basis that spans `poles`, if the data can be extended."""
        return self

    def linear_fits(self, rows: Array) -> Iterator[tuple[Array | float, LeastSquares]]:
        """Fit by `rows` and the fixed functions: all outputs at once, or each with its weights."""
        if self.fixed is not None:
            rows = np.vstack([rows, np.kron(np.eye(self.data.shape[1]), self.fixed)])
        if self.weights is None:
            yield 1.0, LeastSquares(rows.T, self.columns)
            return
        for weights, output in zip(self.weights, self.data, strict=True):
            weighted = (weights * output).reshape(-1, 1)
            yield weights.ravel(), LeastSquares((rows * weights.ravel()).T, weighted)

    def solve(
        self, modes: Modes, criteria: StoppingCriteria, held: Array | None = None
    ) -> Solution:
        """Descend from `modes` towards the nearest local minimum; stable poles can be `held`."""
        iterations = 0
        while True:
            if self.region is not None:
                modes = modes.moved(self.region.admit(modes.poles))
            problem = self.covering(modes.poles)
            family = problem._family(modes)
            if held is not None:
                pinned = family.parameters_of(held)
                for bound in family.bounds or ():
                    bound[pinned] = family.start[pinned]
            allowed = min(_REGROUP, criteria.max_iterations - iterations)
            outcome = problem.descend(family, replace(criteria, max_iterations=allowed))
            terms = family.terms(outcome.x)
            modes = terms.modes()
            iterations += outcome.iterations
            done = iterations >= criteria.max_iterations or outcome.stop is not Stop.ITERATIONS
            # A pole that left the span of the basis may have lowered only the part within it.
            if done and (not outcome.iterations or problem.covering(modes.poles) is problem):
                return Solution(terms, replace(outcome, iterations=iterations))

    def descend(
        self, family: TermFamily | PoleFamily, criteria: StoppingCriteria
    ) -> Outcome[Residual]:
        """Run variable projection on the data."""
        weights = None if self.weights is None else self.weights.reshape(len(self.data), -1).T
        outputs, inputs, size = self.data.shape
        compress = None
        if isinstance(family, TermFamily) and weights is None and criteria.max_iterations:
            span = 2 * family.order + outputs * inputs
            if inputs > 1 and size > _COMPRESSION * span:
                compress = partial(family.compress, data=self.data)
        return variable_projection(family, self.columns, criteria, weights, compress)

    def _family(self, modes: Modes) -> TermFamily | PoleFamily:
        return TermFamily(Terms.of(modes), self.coordinate_map, self.region, self.fixed)


class ComplexProblem(Problem):
    """Scalar data in complex coordinates, to fit by partial fractions with unrelated poles."""

    mode_type = ComplexModes

    def _family(self, modes: Modes) -> PoleFamily:
        return PoleFamily(modes.poles, self.coordinate_map, self.region, self.fixed)
