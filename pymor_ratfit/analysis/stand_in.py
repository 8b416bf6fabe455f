"""A small model that stands in for a large one while errors against it are measured."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymor.core.base import BasicObject
from pymor.models.iosys import LTIModel

from pymor_ratfit.projection.estimate import Estimate
from pymor_ratfit.projection.refinement import Projection
from pymor_ratfit.projection.scope import projection_pays
from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.forms.pole_residue import PoleResidue
from pymor_ratfit.rational.limits import MAX_ORDER
from pymor_ratfit.sampling.checks import RealShiftsOnlyError, SolveError
from pymor_ratfit.sampling.models import first_order, fresh_copy
from pymor_ratfit.sampling.response import Response
from pymor_ratfit.sampling.sampler import Sampler
from pymor_ratfit.transforms.feedthrough import first_shift
from pymor_ratfit.transforms.norms import Norm
from pymor_ratfit.transforms.split.dense import DENSE_ORDER
from pymor_ratfit.transforms.transform import Transform

# The projection's estimated error must be within the first fraction of the error to be measured,
# and goes on to the second while that takes few steps.
_REQUIRED, _WELCOME = 0.1, 1e-3
# This relative accuracy is enough to tell whether the model has a norm.
_ROUGH = 0.05
# A direct solve may show this many times the estimated error, or this relative round-off.
_MARGIN, _SOLVE_NOISE = 3.0, 1e-6


class StandIn(BasicObject):
    """A Krylov projection of `fom` where sampling would be slow or impossible, or else `fom`.

    It is built anew, and to a finer accuracy than any reductor's. Direct solves at two shifts that
    it has not seen check it; if it fails them, or does not converge, `fom` stands for itself.

    Attributes
    ----------
    model
        The present stand-in. Before :meth:`match` it is only rough.
    """

    def __init__(self, fom: Any, mu: Any, norm: Norm, split: bool = False) -> None:
        self.model = self._fom = fom
        self._mu, self._norm, self._checks = mu, norm, np.empty(0)
        self._sampler = sampler = Sampler(Response.of(fom, mu))
        self._projection: Projection | None = None
        self._shown: object = None
        pencil = sampler.response.pencil
        dear = split and (sampler.response.order or 0) > DENSE_ORDER
        if pencil is not None and (
            projection_pays(pencil, dear) or _takes_real_shifts_only(sampler)
        ):
            self._projection = Projection(pencil, sampler, norm, split)
            self._refine(lambda estimate: _ROUGH * estimate.norm, None)

    @classmethod
    def of(cls, fom: Any, rom: Any, mu: Any) -> Any:
        """Return the model that stands in for `fom` beside `rom`, at all frequencies."""
        response = Response.of(fom, mu)
        return cls(fom, mu, Norm(response.shape, response.sampling_time)).match(rom)

    @property
    def precision(self) -> float | None:
        """The round-off in the matrices of `model`, if it is a projection."""
        return None if self.model is self._fom else self._estimate.precision

    def match(self, rom: Any) -> Any:
        """Return `model`, made accurate enough to measure the error of `rom`.

        It is the same object as before if that will do.
        """
        if self._projection is not None:
            if (reduced := self._pole_residue(rom)) is None:
                self._give_up('the reduced model has no poles and residues to compare with')
            else:
                self._refine(lambda estimate: _REQUIRED * estimate.distance(reduced), reduced)
        return self.model

    def _refine(self, target: Callable[[Estimate], float], reduced: PoleResidue | None) -> None:
        try:
            failure = self._find_failure(target, reduced)
        except (SolveError, np.linalg.LinAlgError):
            failure = 'it is singular'
        if failure:
            self._give_up(failure)
        elif self._shown is not (estimate := self._estimate).model:
            self._shown, response = estimate.model, self._sampler.response
            small = estimate.without_false_poles()
            self.model = small.to_model(response.feedthrough, response.sampling_time)

    def _find_failure(
        self, target: Callable[[Estimate], float], reduced: PoleResidue | None
    ) -> str | None:
        """Grow the projection and, for a `reduced` model, check it; say why it cannot stand in."""
        projection = self._projection
        assert projection is not None
        if not projection.refine(target):
            return 'it does not converge'
        if reduced is None:
            return None
        if not len(self._checks):
            projection.polish(lambda x: _WELCOME / _REQUIRED * target(x))
            self._checks = self._choose_checks(reduced)
        error, norm = self._estimate.on_whole_axis()
        if any(
            projection.validate(x) > _MARGIN * error + _SOLVE_NOISE * norm for x in self._checks
        ):
            return 'direct solves contradict it'
        return None

    def _give_up(self, cause: str) -> None:
        self.logger.info(f'No projection stands in for fom, since {cause}.')
        self.model, self._projection = self._fom, None

    @property
    def _estimate(self) -> Estimate:
        assert self._projection is not None and self._projection.estimate is not None
        return self._projection.estimate

    def _choose_checks(self, reduced: PoleResidue) -> Array:
        """Return a shift among the poles that the reduced model drops first, and one above all."""
        fastest = np.abs(self._estimate.function.poles).max()
        kept = np.abs(reduced.poles).max(initial=self._estimate.slowest)
        return np.array([min(kept, fastest / 10), fastest]) * np.e / 2  # beside any unstable pole

    def _pole_residue(self, rom: Any) -> PoleResidue | None:
        small = first_order(
            fresh_copy(rom, self._mu if getattr(rom, 'parametric', False) else None)
        )
        if not isinstance(small, LTIModel) or not 0 < small.order <= MAX_ORDER:
            return None
        if (
            Transform((small.dim_output, small.dim_input), small.sampling_time)
            != self._norm.transform
        ):
            return None
        try:
            a, b, c = self._norm.transform.matrices(small)
            return PoleResidue.of(
                *((a.T, c.T, b.T) if self._norm.transform.transposed else (a, b, c))
            )
        except np.linalg.LinAlgError:
            return None


def _takes_real_shifts_only(sampler: Sampler) -> bool:
    """Return whether a model with a solver of its own fails at a complex shift."""
    response = sampler.response
    if response.pencil is None or response.pencil.has_default_solver:
        return False
    try:
        response.evaluate(first_shift(sampler) * (1 + 0.1j), derivative=False)
    except RealShiftsOnlyError:
        return True
    return False
