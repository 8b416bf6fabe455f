"""Growing a projection until its error is within a target; docs/large.md gives the method."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymor.core.base import BasicObject

from pymor_ratfit.projection.envelope import plan_shifts
from pymor_ratfit.projection.estimate import FINEST, Estimate
from pymor_ratfit.projection.krylov import Krylov
from pymor_ratfit.projection.scope import Scope, solves_per_factorization
from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.sampling.checks import SolveError
from pymor_ratfit.sampling.sampler import Sampler
from pymor_ratfit.sampling.threads import one_thread
from pymor_ratfit.transforms.norms import Norm

# The change is measured over this fraction of the steps at the present shifts, or over as few as
# lower it by the second factor.
_WINDOW, _CONTRACTION = 1 / 3, 10.0
# It spans at least this fraction of the basis, which grows by half of it between estimates.
_LEAST_SHARE = 1 / 8
# A new shift takes about this many steps before its error is known to be small.
_SETTLING = 3
# A projection that takes a cluster of poles for one can stand still for almost so many steps.
_STANDSTILL = 8
# Shifts within this factor of each other do the same.
_ALIKE = 5.0
# No solver's noise explains a miss by this fraction; operators or vectors that are faulty do.
_MISMATCH = 0.1
# A projection is given up at this many vectors, or blocks, beyond those asked for.
_MOST_VECTORS, _MOST_BLOCKS = 400, 60
# One that is not needed is given up at so many states, before its dense work outweighs sampling.
_FEW_STATES = 60


@dataclass
class _Stage:
    """The steps at some `shifts`: the size of the basis after each, and the changes measured."""

    shifts: Array
    sizes: list[int]
    changes: dict[int, float] = field(default_factory=dict)
    look_ahead_below: float = np.inf

    @property
    def steps(self) -> int:
        return len(self.sizes)

    @property
    def older_size(self) -> int:
        quick = max(_SETTLING, self.steps_to_gain(_CONTRACTION))
        lag = max(1, round(min(quick, _WINDOW * self.steps)))
        return min(self.sizes[-1 - lag], int((1 - _LEAST_SHARE) * self.sizes[-1]) or 1)

    def steps_to_gain(self, factor: float, overall: bool = False) -> float:
        """Return the steps that lower the change by a factor, at its recent or overall rate."""
        last = max(self.changes, default=0)
        earlier = [step for step in self.changes if step <= last - max(1, _WINDOW * last)]
        if overall:
            earlier = earlier[:1]
        if not earlier:
            return np.inf
        gained = self.changes[earlier[-1]] / max(self.changes[last], np.finfo(float).tiny ** 0.5)
        return np.log(factor) / np.log(gained) * (last - earlier[-1]) if gained > 1 else np.inf


class Projection(BasicObject):
    """A projection of the sampler's model that grows on demand, and knows its error in `norm`.

    Unstable poles must converge too; if they are to be `split` off and kept, to round-off. It
    is not `needed` if the model could as quickly be sampled.

    Attributes
    ----------
    estimate
        The best projected model so far, with its error; `None` before the first steps.
    """

    def __init__(self, sampler: Sampler, norm: Norm, split: bool, needed: bool = True) -> None:
        response = sampler.response
        assert response.pencil is not None
        self._pencil, self._sampler, self._norm, self._split = response.pencil, sampler, norm, split
        self._scope = Scope.of(response.pencil, response, norm.transform)
        self._krylov = Krylov(response.pencil, sampler)
        self._usual_limit = max(_MOST_VECTORS, _MOST_BLOCKS * self._krylov.block_size)
        if not needed:
            self._usual_limit = _FEW_STATES // response.pencil.degree
        self._live = Estimate(self._scope, norm)
        self._stage: _Stage | None = None
        self.estimate = self._live.restore(sampler.samples.projection)

    def refine(
        self, target: Callable[[Estimate], float], order: int = 0, welcome: float = 1.0
    ) -> str | None:
        """Grow until the error is within the absolute `target`; if that fails, return why.

        The projection may need `order` states, beyond the usual limit of its size. It goes on
        towards the `welcome` fraction of the target for a few steps, if they gain quickly.
        """
        try:
            known = self.estimate
            enough = known is not None and known.error <= self._goal(target, known)
            if not enough and not self._grow(target, 4 * order + self._usual_limit):
                return 'it does not converge'
            stage = self._stage
            if welcome < 1 and stage and stage.steps_to_gain(_CONTRACTION) <= stage.steps / 2:
                limit = (1 + _WINDOW) * len(self._krylov.basis)
                self._grow(lambda estimate: welcome * target(estimate), limit, may_move=False)
        except (SolveError, np.linalg.LinAlgError) as error:
            return f'it is singular ({error})'
        return None

    def small_model(self) -> Any:
        """Return the projection as a pyMOR model of the same kind as the large one."""
        assert self.estimate is not None
        response = self._sampler.response
        return self.estimate.without_false_poles().to_model(
            response.feedthrough, response.sampling_time
        )

    def release(self) -> None:
        """Free the factorizations. A later :meth:`refine` computes them again."""
        self._krylov.solves.release()

    def states(self, points: Array, directions: Array, combine: Callable[[Array], Array]) -> Any:
        """Return real combinations of the states at N points, for (N, m) input directions.

        `combine` is a linear map of rows that hold the real parts, and then the imaginary ones.
        """
        if self.estimate is not None and self.estimate is not self._live:  # a file holds no basis
            error = self.estimate.error
            self._grow(lambda _: error, len(self.estimate.model) + self._usual_limit)
        pairs = zip(points, directions, strict=True)
        positions = np.array([self._live.model.states(z) @ u for z, u in pairs]).T
        space = self._pencil.joint_space
        parts = [
            self._krylov.basis.combine(combine(np.hstack([x.real, x.imag])))
            for x in (positions, positions * points)[: 1 + (space is not None)]
        ]
        return parts[0] if space is None else space.make_array(parts)

    def validate(self, shift: float) -> float:
        """Return a lower bound of the error, from a solve at `shift` that the basis never gets."""
        point = self._point(shift)
        if point not in self._sampler.samples.points:
            self._krylov.sample([point])
        sample = self._sampler.samples.dynamic[self._sampler.samples.points == point][0]
        return self._live.miss(point, sample)

    def _grow(
        self, target: Callable[[Estimate], float], limit: float, may_move: bool = True
    ) -> bool:
        try:
            return self._iterate(target, limit, may_move)
        finally:
            self._keep()

    def _iterate(self, target: Callable[[Estimate], float], limit: float, may_move: bool) -> bool:
        krylov, live = self._krylov, self._live
        if self._stage is None and not self._begin(
            np.array([max(self._scope.first, self._norm.interval[0])])
        ):
            return False
        while (stage := self._stage) is not None and len(krylov.basis) < limit:
            exhausted = not self._step(stage)
            if not len(krylov.basis):
                return False
            with one_thread():
                older = len(krylov.basis) if exhausted else stage.older_size
                live.update(krylov.basis.model, older, stage.shifts)
                goal = self._goal(target, live)
            stage.changes[stage.steps] = live.change
            stale = live.looked_ahead <= (1 - _LEAST_SHARE) * len(krylov.basis)
            due = live.change <= goal and (stale or live.change <= stage.look_ahead_below)
            unchecked = not live.looked_ahead and self._should_leave(stage, goal)
            if due or unchecked or live.error <= goal:
                self._look_ahead()
                stage.look_ahead_below = live.change * min(goal / (live.error or goal), 0.7)
            if not exhausted and (live.error <= goal or self._should_leave(stage, goal)):
                self._look_at_states(older)
            self._report(goal)
            if live.error <= goal:
                return self._interpolates()
            leaving = exhausted or self._should_leave(stage, goal)
            if not (leaving and may_move and self._move(stage, goal, exhausted)) and exhausted:
                return False
            self._keep(when_due=True)
        return False

    def _interpolates(self) -> bool:
        """Return whether the projection has the model's value at its last shift, as it must."""
        assert self._stage is not None
        point, samples = self._point(self._stage.shifts[0]), self._sampler.samples
        value = samples.dynamic[samples.points == point][0]
        level = self._live.error / np.sqrt(max(self._stage.shifts[0], self._live.slowest))
        miss = np.linalg.norm(self._live.model(point) - value)
        return bool(miss <= _MISMATCH * np.linalg.norm(value) + level)

    def _goal(self, target: Callable[[Estimate], float], estimate: Estimate) -> float:
        goal = max(target(estimate), FINEST * estimate.norm)
        if estimate.unstable_poles_have_settled(precisely=self._split):
            return goal
        return min(goal, estimate.error / 2)

    def _step(self, stage: _Stage) -> int:
        """Take steps until the basis has grown enough to be worth a new estimate."""
        krylov, before = self._krylov, len(self._krylov.basis)
        points = [self._point(shift) for shift in stage.shifts]
        while True:
            with one_thread():
                places = self._live.worst_places(
                    krylov.basis.model, stage.shifts, krylov.block_size
                )
            added = krylov.step(points, places) if len(krylov.basis) else 0
            stage.sizes.append(len(krylov.basis))
            if not added or len(krylov.basis) >= (1 + _LEAST_SHARE / 2) * before:
                return len(krylov.basis) - before

    def _should_leave(self, stage: _Stage, goal: float) -> bool:
        """Return whether a new factorization is likely to be cheaper than further steps.

        Errors often stand still before they fall, so half of its cost is first spent on steps. An
        eighth is enough if there has been next to no gain since the start.
        """
        cost, gap = self._factorization_steps, self._live.error / goal if goal else np.inf
        slow = stage.steps > cost / 2 and stage.steps_to_gain(gap) > cost + _SETTLING
        stalled = stage.steps > cost / 8 and stage.steps_to_gain(gap, True) > 2 * cost + _SETTLING
        return stage.steps > _SETTLING and (slow or stalled)

    def _move(self, stage: _Stage, goal: float, exhausted: bool) -> bool:
        """Go on at the shifts where the error lies, unless the present ones are as good."""
        decades = (1 + 2 * np.log10(self._factorization_steps + 2)) / self._pencil.degree
        planned = plan_shifts(self._live.bins, self._live.energies, goal, decades)
        present = np.maximum(stage.shifts, self._live.slowest)
        alike = np.abs(np.log(planned[:, None] / present)).min(axis=1) < np.log(_ALIKE)
        if exhausted or self._live.change <= goal:
            planned = planned[~alike]
        elif alike[:1].any():
            return False
        # Going back takes a factorization again, so it may as well give a new sample.
        while (visited := np.isin(planned, self._live.earlier)).any():
            planned = np.where(visited, planned * _ALIKE**0.1, planned)
        return self._begin(planned[: self._krylov.solves.width])

    def _begin(self, shifts: Array) -> bool:
        """Factorize at those of the `shifts` that the budget allows, and solve for the ports."""
        shifts = shifts[: self._sampler.affordable]
        if not len(shifts):
            return False
        self._keep()
        self._live.settle()
        self._sampler.progress.report(
            self.logger,
            f'Factorizing {self._pencil.space.dim} unknowns at the shift '
            + ', '.join(f'{self._point(shift):.3g}' for shift in shifts),
        )
        sizes = []
        for solutions in self._krylov.sample([self._point(shift) for shift in shifts]):
            self._krylov.extend(solutions)
            sizes.append(len(self._krylov.basis))
        self._stage = _Stage(shifts, sizes)
        return True

    def _look_at_states(self, older_size: int) -> None:
        """Rule out a pass band, unless all poles are real and make none."""
        if not self._sampler.response.structure.self_adjoint:
            earlier = len(self._krylov.basis) - _STANDSTILL * self._krylov.block_size
            with one_thread():
                self._live.look_at_states(max(1, min(older_size, earlier)))

    def _look_ahead(self) -> None:
        if self._live.looked_ahead != len(self._krylov.basis):
            wider = self._krylov.look_ahead(self._point(self._scope.top))
            if wider is not None:
                with one_thread():
                    self._live.look_ahead(wider)

    def _report(self, goal: float) -> None:
        live = self._live
        scale = live.norm or 1.0
        self._sampler.progress.report(
            self.logger,
            f'Projection: {len(live.model)} vectors, relative change {live.change / scale:.1e}, '
            f'error at most about {live.error / scale:.1e}, target {goal / scale:.1e}',
        )

    def _keep(self, when_due: bool = False) -> None:
        """Let the samples hold the live projection, unless they hold a better one."""
        live = self._live
        if live.measured and (self.estimate in (None, live) or live.error < self.estimate.error):
            self.estimate = live
            self._sampler.record_projection(live.to_arrays(), when_due)

    def _point(self, shift: float) -> float:
        """Return the model's point for a shift. In discrete time, 1 stands for infinity."""
        transform = self._norm.transform
        if transform.discrete and 1 / 1.2 < shift < 1.2:
            shift = 1 / 1.2
        return float(transform.model_points(shift))

    @property
    def _factorization_steps(self) -> float:
        return solves_per_factorization(self._pencil) / self._krylov.block_size
