"""Which model the adaptive loop samples: the user's own, or a Krylov projection of it."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from pymor.core.base import BasicObject

from pymor_ratfit.projection.scope import projection_pays
from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.reductors.adaptive.projected import ProjectedReduction
from pymor_ratfit.reductors.adaptive.reduction import Reduction, Request, Result
from pymor_ratfit.sampling.checks import RealShiftsOnlyError, SolveError
from pymor_ratfit.sampling.pencil import Pencil
from pymor_ratfit.sampling.sampler import Sampler
from pymor_ratfit.transforms.feedthrough import implicit_feedthrough
from pymor_ratfit.transforms.norms import Norm
from pymor_ratfit.transforms.split.dense import DENSE_ORDER
from pymor_ratfit.transforms.split.split import Split
from pymor_ratfit.transforms.stability import NoNormError


class Route(BasicObject):
    """Reduces through a projection as the user's `projection` says, and directly where that fails.

    `split_model` makes the model without parameters if it is to be split, and is `None` otherwise.
    """

    def __init__(
        self, sampler: Sampler, norm: Norm, projection: Any, split_model: Callable[[], Any] | None
    ) -> None:
        automatic = isinstance(projection, str) and projection == 'auto'
        if not automatic and not isinstance(projection, bool | np.bool_):
            raise ValueError(f"projection must be 'auto', True or False, not {projection!r}.")
        if not automatic and projection and sampler.response.pencil is None:
            raise ValueError(
                'projection=True needs a first- or second-order model with operators. A delay '
                "model or a TransferFunction is sampled directly: leave projection at 'auto'."
            )
        self._sampler, self._norm, self._split_model = sampler, norm, split_model
        self._asked = None if automatic else bool(projection)
        self._projecting = self._asked if sampler.response.pencil else False
        self._real_shifts_only = False
        self._suspicion: NoNormError | None = None

    def run(self, request: Request, record: Callable[[Result], None]) -> Result:
        """Return the result, and `record` each round on the way."""
        if self._projecting is None:
            if (result := self._from_earlier_samples(request, record)) is not None:
                return result
            # A split by samples takes dozens of shifts for each pole that it keeps.
            order = self._sampler.response.order or 0
            dear = self._split_model is not None and order > DENSE_ORDER
            resumed = bool(self._sampler.samples.projection)
            self._projecting = resumed or projection_pays(self._pencil, dear)
        if self._projecting and (result := self._project(request, record)) is not None:
            return result
        try:
            result = self._direct.run(request, record)
            if result.failure and self._suspicion is not None:  # the model has not cleared itself
                raise self._suspicion
            return result
        except RealShiftsOnlyError:
            if self._real_shifts_only or self._asked is False or not self._sampler.response.pencil:
                raise
            self.logger.info('The solver takes real shifts only, so the model is projected.')
            self._projecting = self._real_shifts_only = True
            return self.run(request, record)

    def states(self, points: Array, directions: Array, combine: Callable[[Array], Array]) -> Any:
        """Return real combinations of the model's states at N points, for (N, m) input directions.

        `combine` is a linear map of rows that hold the real parts, and then the imaginary ones.
        """
        response = self._sampler.response
        if self._projecting and self._projected.projection.estimate is not None:
            return self._projected.states(points, directions, combine)
        solved = [response.states(z, u[:, None]) for z, u in zip(points, directions, strict=True)]
        vectors = solved[0].space.empty(reserve=2 * len(points))
        for part in [x.real for x in solved] + [x.imag for x in solved]:
            vectors.append(part)
        return vectors.lincomb(combine(np.eye(len(vectors))))

    @cached_property
    def _direct(self) -> Reduction:
        split = None if self._split_model is None else Split(self._sampler, self._split_model())
        return Reduction(self._sampler, self._norm, split)

    @cached_property
    def _projected(self) -> ProjectedReduction:
        split = self._split_model is not None
        return ProjectedReduction(self._pencil, self._sampler, self._norm, split)

    @property
    def _pencil(self) -> Pencil:
        assert self._sampler.response.pencil is not None
        return self._sampler.response.pencil

    def _from_earlier_samples(self, request: Request, record: Callable) -> Result | None:
        """Return the result if earlier direct samples settle it, or are all that is allowed."""
        sampler, rounds = self._sampler, list[Result]()
        if sampler.samples.projection or not len(sampler.samples):
            return None
        budget = sampler.budget
        if budget is not None and budget <= len(sampler.samples):
            return self._direct.run(request, record)
        if not sampler.known().taken_for('fit').any() or not projection_pays(self._pencil):
            return None
        sampler.budget = len(sampler.samples)
        try:
            with suppress(ValueError):
                if not (result := self._direct.run(request, rounds.append)).failure:
                    record(result)
                    return result
        finally:
            sampler.budget = budget
        return None

    def _project(self, request: Request, record: Callable[[Result], None]) -> Result | None:
        """Return the result through the projection, or `None` if direct samples must do."""
        projected, sampler = self._projected, self._sampler

        def is_last_resort() -> bool:
            spent = sampler.budget is not None and sampler.budget <= len(sampler.samples)
            return self._real_shifts_only or spent

        loud = self._asked
        try:
            if self._has_algebraic_part():
                cause = 'the model has an algebraic part at infinity'
            elif projected.prepare(request) or (is_last_resort() and projected.projection.estimate):
                result = projected.run(request, record)
                if is_last_resort() or projected.accurate:
                    return result
                cause = 'it does not become accurate enough'
            else:
                cause = 'it does not converge'
        except NoNormError as error:
            if is_last_resort() or projected.proves_instability():
                raise
            self._suspicion = NoNormError(error.cause, False, error.place)
            cause, loud = f'{error.cause}, which only the model itself can confirm', True
        except (SolveError, np.linalg.LinAlgError) as error:
            if is_last_resort():
                raise
            cause = f'it is singular ({error})'
        message = f'The projection is given up, since {cause}. The model is sampled directly.'
        if loud:
            self.logger.warning(message)
        else:
            sampler.progress.report(self.logger, message)
        projected.projection.release()
        self._projecting = False
        return None

    def _has_algebraic_part(self) -> bool:
        """Return whether a singular mass matrix hides a term at infinity, which would be lost."""
        diagonals = self._pencil.diagonals
        regular = diagonals is None or diagonals[-1].all()
        if regular or self._real_shifts_only or not self._norm.needs_infinity:
            return False
        try:
            return bool(implicit_feedthrough(self._sampler).any())
        except NoNormError:
            return True
        except RealShiftsOnlyError:
            self._real_shifts_only = True
            return False
