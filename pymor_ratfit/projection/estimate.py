"""A projected model together with what is known about its error."""

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pymor_ratfit.projection.envelope import Bins, Energies
from pymor_ratfit.projection.projected import ProjectedModel
from pymor_ratfit.projection.scope import Scope
from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.rational.forms.balancing import balanced_truncation
from pymor_ratfit.rational.forms.pole_residue import PoleResidue
from pymor_ratfit.rational.tolerances import EXACT, ROUND_OFF
from pymor_ratfit.transforms.norms import Norm

# Poles and residues tell two projections apart down to this relative distance.
FINEST = 1e-9
# A pole that two projections agree on to this fraction of its real part is the model's.
_CONVERGED = 1e-3
# A stored squared norm comes from a coarse rule, and is matched to this under the same weights.
_SAME_WEIGHTS = 0.25
# A shift answers for the frequencies nearest to it, and for all within this many decades.
_REACH = 1.5
# So many moments are matched at each shift that has been left.
_LEAST_MOMENTS = 4
# Outputs can cancel outside a band, but states cannot. So the outputs are uncertain by the states'
# relative change too: times the first factor while that is above the last number, which is how a
# missing band shows, and by the second after that.
_UNSETTLED, _SETTLED, _STATE_CHANGE = 10.0, 0.1, 0.02


class Estimate:
    """The latest projection, and the envelope of its error. All norms are absolute.

    Functions and frequencies are those of the half-plane.

    Attributes
    ----------
    model, function
        The projected model, and its poles and residues.
    norm, change
        Its norm, and its distance from the older projection that it was compared with.
    slowest
        The least modulus of its poles, but for those at 0.
    measured, looked_ahead
        Whether it has been compared with another; and its size at the last look ahead.
    earlier
        The shifts that have been left.
    """

    model: ProjectedModel
    function: PoleResidue

    def __init__(self, scope: Scope, norm: Norm) -> None:
        self._scope, self._norm = scope, norm
        low, high = norm.interval
        self.bins = Bins(min(scope.noise, high / 10), max(scope.top, 10 * low), norm)
        self._settled = self._latest = self._observed = np.full(len(self.bins.centres), np.inf)
        self._forms: dict[int, PoleResidue] = {}
        self._changes: Energies | None = None
        self._older_poles: Array = np.empty(0)
        self._shifts: Array = np.empty(0)
        self.earlier: Array = np.empty(0)
        self.norm, self.change, self.slowest = 0.0, np.inf, scope.first
        self.measured, self.looked_ahead = False, 0

    @property
    def energies(self) -> Array:
        """The squared error that each bin may hold."""
        return self.bins.energies(self._levels, self._lowest)

    @property
    def error(self) -> float:
        """How far the projection may be from the model."""
        return float(np.sqrt(self.energies.sum()))

    @property
    def precision(self) -> float:
        """The round-off that the large matrices leave in the projected ones, against their size."""
        fastest = np.abs(self.function.poles).max(initial=self._scope.first)
        ratio = max(1.0, self._scope.top / fastest) ** (len(self.model.coefficients) - 1)
        return float(np.finfo(float).eps * ratio)

    @property
    def floats(self) -> bool:
        """Whether poles at 0, to round-off, add more to the norm than its error."""
        still = self.function[np.abs(self.function.poles) <= self._scope.noise]
        return len(still) > 0 and self.bins.norm(still, self._scope.noise) > self.error

    @property
    def unstable(self) -> bool:
        """Whether a pole lies right of the axis by more than round-off, and has converged."""
        poles = self.function.poles
        return bool(
            ((poles.real > self._scope.noise) & (self._moves() <= _CONVERGED * poles.real)).any()
        )

    def has_steady_state(self) -> bool:
        """Return whether the basis holds the steady state to round-off, with no solve at 0.

        It does if its first shift lies far below the slowest pole: each moment gains their ratio.
        """
        lowest = np.append(self.earlier, self._shifts).min(initial=np.inf)
        return bool((lowest / self.slowest) ** _LEAST_MOMENTS <= EXACT)

    def on_whole_axis(self) -> tuple[float, float]:
        """Return the error and the norm, without regard to the band."""
        error = self.bins.energies(self._levels, self._lowest, in_band=False).sum()
        return float(np.sqrt(error)), float(np.sqrt(self._weighted_norm()))

    def size(self, function: PoleResidue) -> float:
        """Return the norm of any function, to a digit or so."""
        return self.bins.norm(function, self._lowest)

    def distance(self, function: PoleResidue) -> float:
        """Return the distance from another function."""
        return self.size(self.function - function)

    def update(self, model: ProjectedModel, older_size: int, shifts: Array) -> None:
        """Take a grown model, whose vectors after the first `older_size` came from the `shifts`."""
        older = self._form(model.leading(older_size))
        self._forms = {size: x for size, x in self._forms.items() if 2 * size >= len(model)}
        self._take(model)
        self._older_poles = older.poles
        self._changes = self.bins.distribute(self.function - self._outputs(older), self._lowest)[0]
        self.change, self._observed = self._changes.norm, self.bins.levels(self._changes)
        self._latest = np.min([self._envelope(self._observed, shift) for shift in shifts], axis=0)
        # Steps at a far shift gain little on what nearer ones have left, so they show little of it.
        self._shifts, distances = shifts, self._decades_from(shifts)
        self._latest[(distances > self._decades_from(self.earlier)) & (distances > _REACH)] = np.inf

    def look_at_states(self, older_size: int) -> None:
        """Count the change of the states since the projection had `older_size` vectors."""
        now, older = (self._form(x) for x in (self.model, self.model.leading(older_size)))
        _, *wholes = self.bins.distribute(self._moving(now), self._lowest)
        _, *changes = self.bins.distribute(now - older, self._lowest)
        for change, whole in zip(changes, wholes, strict=True):
            weight = _UNSETTLED if change.norm > _STATE_CHANGE * whole.norm else _SETTLED
            scale = weight * self.norm / (whole.norm or np.inf)
            levels = self.bins.levels(change) * scale**2
            self._latest = np.maximum(self._latest, levels)
            self._observed = np.maximum(self._observed, levels)
            if scale * change.norm > self.change:
                self._changes = change

    def look_ahead(self, wider: ProjectedModel) -> None:
        """Judge the error from above in frequency, by a model that holds the states up there."""
        change = self._outputs(self._decompose(wider)) - self.function
        levels = self.bins.levels(self.bins.distribute(change, self._lowest)[0])
        self._settled = np.minimum(self._settled, self._envelope(levels, self._scope.top))
        self._observed = np.maximum(self._observed, levels)
        self.looked_ahead = len(self.model)

    def settle(self) -> None:
        """Keep the envelope of the present shifts, which are about to be left."""
        self._settled = np.minimum(self._settled, self._latest)
        self.earlier = np.append(self.earlier, self._shifts)

    def worst_places(self, model: ProjectedModel, shifts: Array, count: int) -> list[Array]:
        """Return, for each shift, `count` points of the model's plane near which the change lay."""
        places, slowest = [], self.slowest
        if not self.measured:
            slowest = np.abs(self._moving(self._form(model)).poles).min(initial=self._scope.top)
        for k, shift in enumerate(shifts):
            frequencies = np.full(count, max(shift, slowest))
            if (changes := self._changes) is not None:
                w, energies = changes.frequencies, changes.squares * changes.in_band
                own = np.abs(np.log(w[:, None] / shifts)).argmin(axis=1) == k
                if (cumulative := np.cumsum(energies * own))[-1] > 0:
                    quantiles = np.random.default_rng(len(model)).random(count)
                    frequencies = w[np.searchsorted(cumulative, quantiles * cumulative[-1])]
            places.append(self._norm.transform.model_points(1j * frequencies))
        return places

    def strongest_oscillations(self, count: int) -> Array:
        """Return the stable poles of up to `count` ringing terms, those of the largest norms."""
        terms = self._moving(self.function).reflected().oscillations()
        terms = terms[terms.poles.imag > 0]
        return terms.poles[np.argsort(-self._norm.interval.mode_norms(terms))[:count]]

    def truncation_error(self, order: int) -> float:
        """Return the error of balanced truncation to `order`, which a fit will beat."""
        stable = self._moving(self.function)
        stable = stable[stable.poles.real < 0]
        if len(stable) <= order:
            return 0.0
        return self.size(stable - balanced_truncation(stable, order))

    def miss(self, point: float, value: Array) -> float:
        """Return the lower bound of the H2 error that the model's `value` at a real point gives."""
        transform, points = self._norm.transform, np.array([point])
        gap = self._norm.weigh(points, (value - self.model(point))[..., None]) * transform.gain(
            points
        )
        return norm(gap) * float(np.sqrt(2 * transform.points(point)))

    def unstable_poles_have_settled(self, precisely: bool) -> bool:
        """Return whether the true unstable poles have stopped; `precisely`, to round-off."""
        poles = self.function.poles
        unstable = (poles.real > 0) & (np.abs(poles) > self._scope.noise) & ~self._false_poles()
        return bool(
            (
                self._moves()
                <= (ROUND_OFF if precisely else _CONVERGED) * np.abs(poles) + self._scope.noise
            )[unstable].all()
        )

    def true_terms(self) -> PoleResidue:
        """Return `function` less the unstable poles that are artefacts of the projection."""
        return self.function[~self._false_poles()]

    def without_false_poles(self) -> ProjectedModel:
        """Return the model of :meth:`true_terms`."""
        if len(terms := self.true_terms()) == len(self.function):
            return self.model
        return ProjectedModel.from_terms(self._norm.transform.model_terms(terms))

    def to_arrays(self) -> dict[str, Array]:
        """Return what a samples file keeps."""
        return {
            'coefficients': self.model.coefficients,
            'inputs': self.model.inputs,
            'outputs': self.model.outputs,
            'frequencies': self.bins.centres,
            'levels': self._levels,
            'older_poles': self._older_poles,
            'weighted_norm': np.array(self._weighted_norm()),
        }

    def restore(self, arrays: Mapping[str, Array]) -> 'Estimate | None':
        """Return the estimate in a file's arrays, if it was measured with the same weights."""
        if not arrays:
            return None
        stored = copy.copy(self)
        stored._forms = {}
        stored._take(ProjectedModel.from_arrays(arrays))
        if not np.isclose(stored._weighted_norm(), arrays['weighted_norm'], _SAME_WEIGHTS, 0):
            return None
        nearest = np.abs(np.log(self.bins.centres[:, None] / arrays['frequencies'])).argmin(axis=1)
        stored._settled = stored._observed = arrays['levels'][nearest]
        stored._older_poles = arrays['older_poles']
        return stored

    @property
    def _levels(self) -> Array:
        return np.maximum(np.minimum(self._settled, self._latest), self._observed)

    @property
    def _lowest(self) -> float:
        """The frequency below which nothing happens, but for poles at 0."""
        return min(max(self.slowest / 10, self._scope.noise), self._norm.interval[1] / 10)

    def _false_poles(self) -> Array:
        """Mark the unstable poles that move between projections, and are within their error.

        On the axis, stable and unstable terms are orthogonal. So those of a stable model's
        projection cannot be larger.
        """
        poles = self.function.poles
        false = (poles.real > 0) & (np.abs(poles) > self._scope.noise)
        false &= self._moves() > _CONVERGED * poles.real
        if false.all() or not false.any():
            return np.zeros_like(false)
        return false & (self.size(self.function[false]) <= 2 * self.error)

    def _decades_from(self, shifts: Array) -> Array:
        ratios = self.bins.centres[:, None] / np.maximum(shifts, self.slowest)
        return np.abs(np.log10(ratios)).min(axis=1, initial=np.inf)

    def _moves(self) -> Array:
        gaps = np.abs(self.function.poles[:, None] - self._older_poles)
        return gaps.min(axis=1, initial=np.inf)

    def _take(self, model: ProjectedModel) -> None:
        self.model, self.function, self.measured = model, self._outputs(self._form(model)), True
        moving = self._moving(self.function)
        self.slowest = float(np.abs(moving.poles).min(initial=self._scope.top))
        self.norm = self.size(moving)

    def _weighted_norm(self) -> float:
        energies = self.bins.distribute(self._moving(self.function), self.slowest)[0]
        return float(energies.squares.sum())

    def _outputs(self, terms: PoleResidue) -> PoleResidue:
        return replace(terms, outputs=terms.outputs[:, : self._norm.transform.shape[0]])

    def _moving(self, function: PoleResidue) -> PoleResidue:
        return function[np.abs(function.poles) > self._scope.noise]

    def _envelope(self, levels: Array, shift: float) -> Array:
        rise, degree = len(self.model.outputs) - 1, len(self.model.coefficients) - 1
        if self._norm.transform.discrete:
            rise, degree = 0, 1
        return self.bins.envelope(levels, max(shift, self.slowest), rise, degree - rise)

    def _form(self, model: ProjectedModel) -> PoleResidue:
        if len(model) not in self._forms:
            self._forms[len(model)] = self._decompose(model)
        return self._forms[len(model)]

    def _decompose(self, model: ProjectedModel) -> PoleResidue:
        transform = self._norm.transform
        anchor = min(
            np.sqrt(self._scope.first * self._scope.top), 0.5 if transform.discrete else np.inf
        )
        return transform.terms(model.pole_residue(transform.model_points(anchor)))
