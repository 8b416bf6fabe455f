"""A reduction that samples a Krylov projection in place of the large model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pymor_ratfit.projection.estimate import FINEST, Estimate
from pymor_ratfit.projection.refinement import Projection
from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.reductors.adaptive.reduction import Reduction, Request, Result
from pymor_ratfit.sampling.pencil import Pencil
from pymor_ratfit.sampling.response import Response
from pymor_ratfit.sampling.sampler import Sampler
from pymor_ratfit.transforms.norms import Norm
from pymor_ratfit.transforms.split.split import Split
from pymor_ratfit.transforms.stability import NoNormError
from pymor_ratfit.transforms.steady_state import steady_state

# The projection's estimated error may be this fraction of the result's. The estimate is that of an
# older projection, and enters the result's error by its square.
_SHARE = 0.25
# Before the first fit, the error is guessed to be this fraction of balanced truncation's.
_GAIN_OVER_TRUNCATION = 0.75
# A tolerance leaves this fraction to the projection, whose error may add to the fit's in full.
_TOLERANCE_SHARE = 0.05


class ProjectedReduction:
    """Grows a projection until it is accurate enough for the model that is fitted to it.

    Attributes
    ----------
    projection
        It lasts from one run to the next.
    accurate
        Whether it reached its last target.
    """

    def __init__(self, pencil: Pencil, sampler: Sampler, norm: Norm, split: bool) -> None:
        self.projection = Projection(pencil, sampler, norm, split)
        self._response, self._norm, self._split = sampler.response, norm, split
        self._pencil, self._sampler, self.accurate = pencil, sampler, False
        self._last: tuple[object, Sampler, Reduction] | None = None

    def prepare(self, request: Request) -> bool:
        """Grow as far as `request` is likely to need, and return whether that was reached."""

        def guess(estimate: Estimate) -> float:
            tolerated = _TOLERANCE_SHARE * (request.tol or 0) * estimate.norm
            reachable = _GAIN_OVER_TRUNCATION * estimate.truncation_error(request.order)
            return max(tolerated, _SHARE * reachable)

        accurate = self._refine(guess, request.order if request.tol is None else 0)
        # The small model would resolve such a pole cleanly, wherever round-off has put it.
        if accurate and not self._split and not self._norm.interval[0] and self._estimate.floats:
            place = float(self._norm.transform.discrete)
            raise NoNormError(
                'it has a pole that round-off cannot tell from frequency 0', False, place
            )
        return accurate

    def run(self, request: Request, record: Callable[[Result], None]) -> Result:
        """Fit to the prepared projection; grow it and fit again while its error matters."""
        while True:
            estimate = self._estimate
            fitted, inexact = estimate.function, estimate.error / (estimate.norm or 1)
            tol = request.tol and request.tol - min(inexact, _TOLERANCE_SHARE * request.tol)
            order = min(request.order, len(fitted))
            result = self._reduction(request.match_dc).run(
                replace(request, order=order, tol=tol), record
            )
            allowed = _SHARE * result.error * result.norm
            if request.tol is not None and result.error <= request.tol:
                allowed = min(allowed, _TOLERANCE_SHARE * request.tol * result.norm)
            self._refine(partial(_constant, allowed), len(result.poles))
            # A finer projection that has hardly moved needs no new fit.
            moved = self._estimate.distance(fitted)
            if moved <= max(allowed / 2, FINEST * result.norm):
                inexact = max(self._estimate.error, moved) / (result.norm or 1)
                return _with_projection(result, inexact, self.accurate)

    def states(self, points: Array, directions: Array, combine: Callable[[Array], Array]) -> Any:
        """See :meth:`Route.states`."""

        def coordinates(factors: Array, estimate: Estimate) -> Array:
            pairs = zip(points, directions, strict=True)
            states = np.array([estimate.model.states(z) @ u for z, u in pairs]).T * factors
            return combine(np.hstack([states.real, states.imag]))

        positions = self.projection.expand(partial(coordinates, np.ones(len(points))))
        if (space := self._pencil.joint_space) is None:
            return positions
        return space.make_array([positions, self.projection.expand(partial(coordinates, points))])

    def proves_instability(self) -> bool:
        """Return whether the model must be unstable: a symmetric one shows no false poles."""
        estimate = self.projection.estimate
        return bool(self.accurate and estimate and self._pencil.symmetric and estimate.unstable)

    @property
    def _estimate(self) -> Estimate:
        assert self.projection.estimate is not None
        return self.projection.estimate

    def _refine(self, target: Callable[[Estimate], float], order: int) -> bool:
        self.accurate = self.projection.refine(target, order)
        return self.accurate

    def _reduction(self, match_dc: bool) -> Reduction:
        """Return the reduction of the present projection, with the samples taken of it before."""
        estimate, response = self._estimate, self._response
        if self._last is None or self._last[0] is not estimate.model:
            model = estimate.without_false_poles().to_model(
                response.feedthrough, response.sampling_time
            )
            small = Response.of(model)
            small.strictly_proper = True
            sampler = Sampler(small)
            split = Split(sampler, model, estimate.precision) if self._split else None
            self._last = estimate.model, sampler, Reduction(sampler, self._norm, split)
        _, sampler, reduction = self._last
        if match_dc and not estimate.floats and not estimate.has_steady_state():
            steady_state(self._sampler)
            exact = self._sampler.at(np.array([complex(self._norm.transform.discrete)]))
            slope = None if exact.derivatives is None else exact.derivatives[..., 0]
            sampler.record(exact.points[0], exact.values[..., 0], slope, 'fit')
        return reduction


def _constant(target: float, estimate: Estimate) -> float:
    return target


def _with_projection(result: Result, inexact: float, accurate: bool) -> Result:
    """Count the projection's relative error in a result."""
    failure = None if accurate else 'the projection is not accurate enough, and cannot grow further'
    return replace(
        result,
        error=float(np.hypot(result.error, inexact)),
        uncertainty=float(np.hypot(result.uncertainty, inexact)),
        failure=failure or result.failure,
    )
