"""The function that the reduced model is fitted to, in a norm that varies with the frequency."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.rational.fitters.coupled import Coupling
from pymor_ratfit.rational.fitters.problem import Problem, Solution
from pymor_ratfit.rational.forms.balancing import Balancing
from pymor_ratfit.rational.forms.pole_residue import PoleResidue
from pymor_ratfit.rational.forms.schur import SchurForm
from pymor_ratfit.rational.forms.terms import Region
from pymor_ratfit.rational.norms.coordinates import PointCoordinates
from pymor_ratfit.rational.norms.panels import Panel, partition, refine, rule, share_out
from pymor_ratfit.rational.optimize.levenberg_marquardt import Outcome, StoppingCriteria
from pymor_ratfit.rational.optimize.varpro import Residual
from pymor_ratfit.rational.tolerances import ROUND_OFF
from pymor_ratfit.transforms.half_plane import HalfPlane, Matrices

# So many nodes give three digits with every pole half a panel's width away. They also hold four
# times the values that half a pair of poles, for each input, could fit.
_NODES, _CLEARANCE, _LOAD = 4, 0.5, 0.5
# The poles of a fit may come this many times nearer and denser before the panels are split again.
_SLACK = 2.0


@dataclass(frozen=True, kw_only=True)
class QuadratureTarget(Problem):
    """A surrogate's values at Gauss points, whose panels narrow towards its poles and the fit's.

    The surrogate is that of the weighted function. `data` holds the function itself, and filters
    that differ between the ports are in `weights`. If they also mix the ports, `weights` only
    guides the search, and the norm is that of `coupling`.

    Attributes
    ----------
    panels, scale
        The panels, and a typical frequency.
    leak
        The weight with which the fit is drawn to zero on panels outside the band.
    """

    coordinate_map: PointCoordinates
    function: HalfPlane
    surrogate: PoleResidue
    panels: list[Panel]
    scale: float
    coupling: Coupling | None
    leak: float

    @classmethod
    def of(cls, function: HalfPlane, surrogate: PoleResidue, region: Region) -> 'QuadratureTarget':
        """Return the target on panels that resolve the poles of the surrogate and the weights."""
        poles = np.append(surrogate.poles, function.weight_poles)
        scale = float(np.sqrt(region.least_decay) * np.sqrt(region.greatest_modulus))
        panels = partition(function.band, scale, poles, _CLEARANCE)
        panels = _resolve(panels, scale, poles, surrogate.inputs.shape[1], _SLACK)
        return cls._on(panels, function, surrogate, region, scale, 0.0)

    @property
    def size(self) -> float:
        """The norm of the function."""
        return norm(self._weigh(self.data))

    def covering(self, poles: Array) -> 'QuadratureTarget':
        """Return the target on panels that resolve `poles` too."""
        resolve = partial(_resolve, self.panels, self.scale, poles, self.data.shape[1])
        return (
            self if len(resolve(_SLACK)) == len(self.panels) else self._with(resolve(), self.leak)
        )

    def leaking(self, leak: float) -> 'QuadratureTarget':
        """Return the target that also counts `leak` times the windowed fit outside the band."""
        low, high = self.function.band
        outside = [part for part in ((0.0, low), (high, np.inf)) if part[0] < part[1]]
        outside = refine(outside, self.scale, np.empty(0), _CLEARANCE)
        return self._with(self.panels + outside, leak)

    def descend(self, family: Any, criteria: StoppingCriteria) -> Outcome[Residual]:
        """See :meth:`Problem.descend`."""
        if self.coupling is None:
            return super().descend(family, criteria)
        return self.coupling.descend(family, self.data, criteria)

    def projected_error(self, solution: Solution) -> float:
        """Return the whole error: no coordinate here comes from the samples alone."""
        return solution.norm

    def errors(self, matrices: Matrices, constant: Array | None = None) -> tuple[float, float]:
        """Return the error of a model, twice; see :meth:`projected_error`."""
        target, values = self._evaluate(matrices, constant)
        error = norm(target._weigh(target.data - target.coordinate_map.coordinates(values)))
        return error, error

    def spill(self, matrices: Matrices, constant: Array | None) -> tuple[float, float]:
        """Return a model's peak gain outside the band over that inside, and its leaking norm."""
        target, values = self.leaking(1.0)._evaluate(matrices, constant)
        points, (low, high) = target.coordinate_map.points, self.function.band
        inside = (low <= points.imag) & (points.imag <= high)
        gains = np.linalg.norm(values / self.function.unit_constant(points), axis=(0, 1))
        leaked = target._weigh(target.coordinate_map.coordinates(values * ~inside))
        return gains[~inside].max() / (gains[inside].max() or np.inf), norm(leaked)

    def balancing(self) -> Balancing:
        """Return the balanced states of the surrogate's terms, by the Gramians of this norm."""
        terms, function = self.surrogate, self.function
        # A pole of the window or of a filter has next to no residue without them.
        with np.errstate(divide='ignore', invalid='ignore'):
            windows = function.band.window(terms.poles)[:, None]
            at_poles = [x if x is None else np.nan_to_num(x) for x in function.filters(terms.poles)]
            directions = [np.nan_to_num(terms.outputs / windows), terms.inputs]
        w, widths = np.concatenate([rule(panel, _NODES) for panel in self.panels], axis=1)
        for k, gains in enumerate(at_poles):
            if gains is not None:
                directions[k] = (np.linalg.pinv(gains) @ directions[k][..., None])[..., 0]
        outputs, inputs = (partial(_gramian, w, widths, x) for x in function.filters(1j * w))
        return Balancing(PoleResidue(terms.poles, *directions), inputs, outputs)

    def _evaluate(
        self, matrices: Matrices, constant: Array | None
    ) -> tuple['QuadratureTarget', Array]:
        """Return the target that resolves a model, and the model's values at its points."""
        form = SchurForm(*matrices, None)
        target = self.covering(form.poles)
        points = target.coordinate_map.points
        values = np.moveaxis(form(points), 0, -1)
        if constant is not None:
            values = values + constant[..., None] * self.function.unit_constant(points)
        return target, values

    def _weigh(self, coordinates: Array) -> Array:
        if self.coupling is not None:
            return self.coupling(coordinates)
        return coordinates if self.weights is None else self.weights * coordinates

    def _with(self, panels: list[Panel], leak: float) -> 'QuadratureTarget':
        return self._on(panels, self.function, self.surrogate, self.region, self.scale, leak)

    @classmethod
    def _on(
        cls,
        panels: list[Panel],
        function: HalfPlane,
        surrogate: PoleResidue,
        region: Any,
        scale: float,
        leak: float,
    ) -> 'QuadratureTarget':
        w, widths = np.concatenate([rule(panel, _NODES) for panel in panels], axis=1)
        band, points = function.band, 1j * w
        inside, window = (band.low <= w) & (w <= band.high), band.window(points)
        values = surrogate(points) * (inside / window)[:, None, None]
        roots = np.sqrt(widths / np.pi) * np.where(inside, 1, leak * np.abs(window))
        sides = []
        for gains in function.filters(points):
            if gains is None:
                sides.append(np.tile(np.eye(values.shape[1]), (len(w), 1, 1)))
            else:
                values = np.linalg.pinv(gains) @ values
                largest = np.linalg.norm(gains, axis=1).max(axis=1)
                roots = roots * largest
                sides.append(_square(gains / np.where(largest, largest, 1)[:, None, None]))
            values = values.swapaxes(1, 2)
        coordinate_map = PointCoordinates(points, lambda columns: roots[:, None] * columns)
        constant = function.unit_constant(points)[None]
        return cls(
            coordinate_map.coordinates(np.moveaxis(values, 0, -1)),
            region,
            coordinate_map.coordinates(constant) if function.fits_constant else None,
            _diagonal_weights(*sides),
            coordinate_map=coordinate_map,
            function=function,
            surrogate=surrogate,
            panels=panels,
            scale=scale,
            coupling=None if all(map(_is_diagonal, sides)) else Coupling(*sides),
            leak=leak,
        )


def _resolve(
    panels: list[Panel], scale: float, poles: Array, inputs: int, slack: float = 1.0
) -> list[Panel]:
    panels = refine(panels, scale, poles, _CLEARANCE / slack)
    return share_out(panels, scale, poles, _LOAD * inputs * slack)


def _gramian(w: Array, widths: Array, gains: Array | None, poles: Array, ports: Array) -> Array:
    """Return the Gramian of the terms ports / (iw - poles), each filtered by (N, q, k) `gains`."""
    fractions = np.sqrt(widths) / (1j * w - poles[:, None])
    if gains is None:
        return (fractions @ fractions.conj().T) * (ports @ ports.conj().T)
    rows = np.hstack([fractions * (ports @ row.T) for row in gains.swapaxes(0, 1)])
    return rows @ rows.conj().T


def _square(gains: Array) -> Array:
    """Return upper triangular matrices that give the same norms as (N, q, k) `gains`."""
    missing = max(0, gains.shape[2] - gains.shape[1])
    return np.linalg.qr(np.pad(gains, ((0, 0), (0, missing), (0, 0)))).R


def _is_diagonal(triangles: Array) -> bool:
    return bool(np.abs(np.triu(triangles, 1)).max() <= ROUND_OFF**0.5)


def _diagonal_weights(left: Array, right: Array) -> Array | None:
    """Return the weight of each entry and coordinate, or `None` if all are 1."""
    weights = np.einsum('ni,nj->ijn', np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=1))
    return None if np.allclose(weights, 1) else weights.repeat(2, axis=2)
