"""The Loewner surrogate: it samples the model in batches, and interpolates all samples."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.forms.state_space import StateSpace
from pymor_ratfit.rational.samples import SampleSet
from pymor_ratfit.rational.tolerances import ROUND_OFF
from pymor_ratfit.reductors.adaptive.decision import UNCERTAINTY, Failure
from pymor_ratfit.reductors.adaptive.indicators import BandIndicators, ErrorIndicators
from pymor_ratfit.reductors.adaptive.interpolation import Interpolation
from pymor_ratfit.reductors.adaptive.noise import Noise, measured_level, twin_shift
from pymor_ratfit.reductors.adaptive.quadrature_target import QuadratureTarget
from pymor_ratfit.reductors.adaptive.scan import (
    lower_shift,
    refuse_pole_at_zero,
    refuse_unstable_pole,
    scan,
)
from pymor_ratfit.reductors.adaptive.shifts import LEAST_BATCH, batch_size, next_batch
from pymor_ratfit.reductors.adaptive.surrogate import Surrogate
from pymor_ratfit.reductors.adaptive.target import CauchyTarget, Target, pole_region, significant
from pymor_ratfit.reductors.adaptive.validation import latest_run, missing_norm, validation_shifts
from pymor_ratfit.reductors.adaptive.verification import Verifier
from pymor_ratfit.reductors.goal import Goal
from pymor_ratfit.sampling.checks import SolveError
from pymor_ratfit.sampling.sampler import Sampler
from pymor_ratfit.sampling.threads import one_thread
from pymor_ratfit.transforms.half_plane import HalfPlane
from pymor_ratfit.transforms.half_plane_sampler import HalfPlaneSampler
from pymor_ratfit.transforms.norms import Norm
from pymor_ratfit.transforms.split.split import Split, count_states, require_room
from pymor_ratfit.transforms.stability import NoNormError

# Sampling ends after so many shifts per state, plus some, and twice that without derivatives: far
# more than any model with an estimate took. It also ends at this size of the Loewner matrix.
_SHIFTS_PER_STATE, _SPARE_SHIFTS = 8, 250
_LOEWNER_ENTRIES = 4000**2
# With noise at play, it ends when the samples have grown by this factor for nothing.
_STAGNATION = 2.0
# Gauss points are not spent on terms that together have less than this share of the uncertainty.
_NEGLIGIBLE = 0.1


class SampledSurrogate(Surrogate):
    """The interpolant of a model's samples, which must be stable but for what `split` keeps.

    Its error indicators say where to sample. Once they are small, they are confirmed: by the
    `verifier` if there is one, and otherwise by samples beside the imaginary axis. The first
    samples include the mirror images of `poles`, which are in the model's plane.
    """

    closest_call = 2e-3

    def __init__(
        self,
        sampler: Sampler,
        norm: Norm,
        goal: Goal,
        split: Split | None,
        verifier: Verifier | None,
        poles: Array,
    ) -> None:
        self._sampler, self._norm, self._goal = sampler, norm, goal
        self._split, self._verifier, self._first_poles = split, verifier, poles
        self._known: int
        self._best: tuple[SampleSet, Interpolation, ErrorIndicators] | None
        self._advance(self._begin)

    def is_within(self, accuracy: float) -> bool:
        """See :meth:`Surrogate.is_within`."""
        verifier = self._verifier
        due = self.uncertainty <= accuracy or (self.limit and verifier and verifier.stable)
        if verifier is not None and due and not self._verified:
            self._verify(verifier, accuracy)
        if self._verified or self.uncertainty > accuracy:
            return self.uncertainty <= accuracy
        return self._missing <= accuracy or not len(self._validation_shifts())

    def refine(self, accuracy: float) -> None:
        """Take one batch of samples."""
        with one_thread():
            shifts, role = self._choose_shifts(accuracy)
        self._advance(partial(self._sample, shifts, role))

    def true_error(self, model: StateSpace, scale: float) -> float | None:
        """See :meth:`Surrogate.true_error`."""
        if (verifier := self._verifier) is None or not verifier.stable:
            return None
        if self._norm.needs_infinity:
            model = replace(model, d=0 * model.d)
        error = verifier.error(model, model.poles, scale, self._function.sampler.known())
        return None if error is None else error / (verifier.size or 1.0)

    def states(self, points: Array, directions: Array, combine: Callable[[Array], Array]) -> Any:
        """Solve the model at each point; see :meth:`Surrogate.states`."""
        response = self._sampler.response
        solved = [response.states(z, u[:, None]) for z, u in zip(points, directions, strict=True)]
        vectors = solved[0].space.empty(reserve=2 * len(points))
        for part in [x.real for x in solved] + [x.imag for x in solved]:
            vectors.append(part)
        return vectors.lincomb(combine(np.eye(len(vectors))))

    def _advance(self, step: Callable[[], None]) -> None:
        """Take a step. A split keeps any part without a norm that it meets, and begins anew."""
        while self._split is not None and self._splits_at(step, self._split):
            step, self._verifier = self._begin, None
        if self._split is None:
            step()

    def _splits_at(self, step: Callable[[], None], split: Split) -> bool:
        try:
            step()
        except NoNormError as error:
            # Round-off around a multiple pole at frequency 0 can pass for a pole nearby.
            if not split.extend(error.place, self._norm.transform.origin):
                raise ValueError(
                    f'split=True could not isolate the part of the model where {error.cause}. '
                    'That takes accurate values all around it, also on the stable side, and no '
                    'other singularity than poles. Give a band instead.'
                ) from None
        except SolveError:
            if not split.extend():
                raise
        else:
            return split.extend()
        return True

    def _begin(self) -> None:
        """Take the first samples; of earlier ones, the last batch tells how much they changed."""
        goal, split, sampler = self._goal, self._split, self._sampler
        kept = StateSpace.constant(np.zeros(sampler.response.shape))
        if split is not None:
            require_room(kept := split.kept, goal.order, complete=split.stable is not None)
            sampler = split.sampler
        self._order = max(1, goal.order - count_states(kept))
        self._function = function = HalfPlaneSampler(
            sampler, self._norm, goal.match_dc, goal.match_dc and goal.gain is None
        )
        self.kept = kept + StateSpace.constant(function.half_plane.constant)
        self.gain = function.gain
        scan(function, self._norm.transform.points(self._first_poles))

        data, self._noise = function.data(), Noise()
        validating = int(np.argmin(data.taken_for('validation')[::-1]))
        last = LEAST_BATCH * data.share + validating
        last = last if validating else max(last, sampler.samples.last_batch)
        self._missing, self._validated, self._best = np.inf, 0, None
        with one_thread():
            self._look_back(data, max(1, len(data) - last))
            if (run := latest_run(data)).stop:
                self._validate(self._interpolate(data[: run.start]), data, run)
        self._assess(data, fresh=False)

    def _sample(self, shifts: Array, role: str) -> None:
        """Samples for validation or noise change too little to count as a batch of their own."""
        before = self._data
        self._function.sample(shifts, role)
        data = self._function.data()
        if len(data) == len(before):
            self._end(stuck=True)
            return
        with one_thread():
            if role == 'validation':
                self._validate(self._now, data, slice(len(before), len(data)))
            elif role == 'noise':
                self._look_back(data, self._known)
            else:
                self._previous, self._known = self._now, len(before)
                # What a poor interpolant missed of the step to the twin has passed for noise.
                if 2 * (level := measured_level(data, self._now.interpolant)) < self._noise.level:
                    self._noise = replace(self._noise, level=level)
        self._assess(data, fresh=role == 'fit')

    def _look_back(self, data: SampleSet, known: int) -> None:
        """Take the first `known` samples for those before the last batch; read off the noise."""
        if data.taken_for('noise').any():
            level = measured_level(data, self._interpolate(data).interpolant)
            self._noise = replace(self._noise, level=level)
        self._previous, self._known = self._interpolate(data[:known]), known
        self._noise = self._previous.noise

    def _interpolate(self, data: SampleSet) -> Interpolation:
        return Interpolation(data, self._order, self._goal.tol or ROUND_OFF, self._noise)

    def _validate(self, before: Interpolation, data: SampleSet, run: slice) -> None:
        self._missing, self._validated = missing_norm(before, data[run]), run.stop

    def _assess(self, data: SampleSet, fresh: bool) -> None:
        """Interpolate `data`, refuse a pole that it proves, and judge what may be missing."""
        function, band = self._function, self._norm.interval
        with one_thread():
            now, previous = self._interpolate(data), self._previous.model
            if not band.low:
                refuse_pole_at_zero(function, data, now.noise.level)
            if self._known < len(data):
                refuse_unstable_pole(function, data, now.interpolant, self._previous.interpolant)
            else:
                previous = previous[:0]
            if self._norm.band is None:
                indicators = ErrorIndicators(now, previous)
            else:
                indicators = BandIndicators(now, previous, band)
            self._may_be_noise = fresh and now.noise.may_explain(
                indicators.norm, now.data, now.misfit
            )
            self._noise = replace(now.noise, uncertainty=indicators.norm)
            self._take(data, now, indicators)
        self._end(stuck=False)

    def _take(self, data: SampleSet, now: Interpolation, indicators: ErrorIndicators) -> None:
        self._data, self._now, self._indicators, self._verified = data, now, indicators, False
        self.target = _target(self._function.half_plane, now, indicators.norm)
        self.noise, self.round_off = indicators.noise, indicators.round_off
        self._lower = lower_shift(self._function, data)
        self.uncertainty = indicators.norm if data.values.any() else 0.0
        if self._lower is not None:
            self.uncertainty = max(indicators.norm, self.target.size)

    def _end(self, stuck: bool) -> None:
        """Set `limit` if sampling must end. If noise ends it, go back to the best samples."""
        data, now, indicators = self._data, self._now, self._indicators
        best = self._best
        if best is None or best[1].noise.level != now.noise.level or indicators.norm < best[2].norm:
            self._best = best = data, now, indicators
        noisy, count = indicators.noise > UNCERTAINTY**2 * indicators.norm, len(data) / data.share
        if not self._sampler.affordable:
            self.limit = Failure.BUDGET
        elif (
            stuck
            or count >= _SHIFTS_PER_STATE * now.order + _SPARE_SHIFTS
            or np.prod(data.values.shape[:2]) * (2 * count) ** 2 > _LOEWNER_ENTRIES
            or (noisy and len(data) >= _STAGNATION * len(best[0]))
        ):
            self.limit = Failure.NOISE if noisy else Failure.STALLED
            if noisy:
                self._take(*best)

    def _verify(self, verifier: Verifier, accuracy: float) -> None:
        """Let the true distance from the target, less what no sample lowers, be the uncertainty."""
        target, samples = self.target, self._function.sampler.known()
        poles = self._norm.transform.model_points(target.terms.poles)
        error = verifier.error(target.model_values, poles, accuracy / UNCERTAINTY**2, samples)
        if error is None:
            self._verifier = None
        else:
            self._verified = True
            self.uncertainty = max(0.0, error - 2 * self.noise - self.round_off)

    def _validation_shifts(self) -> Array:
        """Return where to validate. Nothing suggests a wave unless some modes oscillate."""
        now = self._now
        if self._missing == np.inf and (now.smooth or not len(now.oscillations)):
            structure = self._sampler.response.structure
            if structure.self_adjoint or self.limit or not self._data.values.any():
                return np.empty(0, dtype=complex)
        return validation_shifts(now, self._indicators.grid)

    def _choose_shifts(self, accuracy: float) -> tuple[Array, str]:
        """Return the next shifts, and their role."""
        data, now, width = self._data, self._now, len(self._sampler.workers)
        # Validation finds a wave but resolves little of it, so ordinary shifts follow it.
        if self.uncertainty <= accuracy and self._validated < len(data):
            return self._validation_shifts(), 'validation'
        if self._may_be_noise:
            return np.array([twin_shift(data)]), 'noise'
        count = min(batch_size(data, width), self._sampler.affordable)
        lower = np.array([] if self._lower is None else [self._lower], dtype=complex)
        if self._verified and self._verifier is not None:
            shifts = self._verifier.shifts(data.points, self.target.terms.poles, count)
        else:
            taken = np.append(data.points, lower)
            shifts = next_batch(now, self._indicators, taken, count - len(lower), width)
        shifts = shifts[np.abs(shifts) > self._function.lowest]
        if data.derivatives is None:  # a partner, twice as far from the axis, stands in for it
            shifts = np.stack([shifts, shifts + shifts.real], axis=1)
        return np.append(lower, shifts)[:count], 'fit'


def _target(half_plane: HalfPlane, now: Interpolation, uncertainty: float) -> Target:
    """Return the least-squares problem of a reduced model, given the interpolated samples."""
    measure, moduli = half_plane.norm, np.abs(now.data.points)
    scales = float(moduli.min()), float(moduli.max())
    if measure.uniform:
        count = len(now.coordinate_map)
        return CauchyTarget(
            now.coordinates,
            pole_region((now.data.points.real.min(), scales[1])),
            coordinate_map=now.coordinate_map,
            measured=count,
            half_plane=half_plane,
            terms=now.stable,
            scales=scales,
            truncated=now.loewner.truncated,
            useful_order=count * now.coordinates.shape[1] + len(now.stable),
            expected_error=now.expected_error,
        ).covering(now.stable.poles)
    terms = now.stable if measure.needs_stability else now.model
    norms = measure.interval.mode_norms(terms)
    negligible = _NEGLIGIBLE * min(uncertainty, _NEGLIGIBLE * norms.max(initial=0))
    terms = significant(terms, norms, negligible)
    values = partial(half_plane.unweighted_values, terms)
    return QuadratureTarget.of(half_plane, half_plane.unweighted_terms(terms), values, scales)
