"""The distinct points of a fixed-sample reductor, and the norm in which it fits there."""

from typing import Any

import numpy as np

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.cauchy import CauchyWeight
from pymor_ratfit.rational.conjugates import SAME_POINT, Groups, mirrored
from pymor_ratfit.rational.measurements import Measurements, checked_weight, is_diagonal
from pymor_ratfit.reductors.fixed.plane import Plane

# The cutoffs of the Cauchy weight that noisy values can call for, from the mildest on.
_NOISY_CUTOFFS = (1e-4, 1e-3, 1e-2)
# Coordinates that grow by this factor, as their points get less independent, are noise.
_NOISE_GROWTH = 2


class Weighting:
    """The user's points and weight, with repetitions merged and conjugates implied.

    Parameters
    ----------
    s
        The checked points.
    weight
        The user's argument.
    plane
        Where the fit takes place.
    dense
        Whether the method takes a Cauchy weight, so that `'auto'` may choose it.
    precision
        The round-off unit of the type that the points came in.
    """

    def __init__(self, s: Array, weight: Any, plane: Plane, dense: bool, precision: float) -> None:
        self._plane = plane
        self._automatic = isinstance(weight, str) and weight == 'auto'
        self.weight = checked_weight(None if self._automatic else weight, s)
        mass = None
        if is_diagonal(self.weight):
            diagonal = np.asarray(self.weight)
            squares = (diagonal / diagonal.max()) ** 2
            mass = np.maximum(squares, np.finfo(float).tiny)
        tolerance = max(SAME_POINT, 2 * precision)
        self.groups = groups = Groups.of(s, real=True, mass=mass, tolerance=tolerance)
        # Each distinct point counts once, and so does its conjugate.
        if mass is not None:
            mean = np.bincount(groups.label, squares) / np.bincount(groups.label)
            self.weight = np.sqrt(groups.sizes * mean)
        self._cauchy = None
        if isinstance(self.weight, CauchyWeight):
            plane.require_continuous()
            self._cauchy = self._cauchy_weight(self.weight.cutoff)
        elif self._automatic and dense and plane.has_cauchy_weight(groups.points):
            self._cauchy = self._cauchy_weight(None)

    def measurements(self, values: Array, feedthrough: bool, least: int = 0) -> Measurements:
        """Return what to fit, from the (p, m, N) values at the distinct points.

        An automatic Cauchy weight leaves out the points that add noise, but keeps `least` of them.
        """
        groups, plane = self.groups, self._plane
        if self._cauchy is None or (feedthrough and plane.discrete):
            points, weight = groups.points, np.asarray(self.weight)
            if not is_diagonal(weight):
                points, values = groups.spread(points), groups.spread(values)
            return plane.measurements(points, values, weight, feedthrough)
        points, values = mirrored(groups.points, values)
        given = plane.measurements(points, values, self._cauchy, feedthrough)
        if self._automatic and (cutoff := _noise_cutoff(self._cauchy, given.values)):
            robust = self._cauchy_weight(cutoff)
            if len(robust.kept) >= least:
                return Measurements(given.points, given.values, robust)
        return given

    def _cauchy_weight(self, cutoff: float | None) -> CauchyWeight:
        points = mirrored(self.groups.points, self.groups.points)[0]
        return CauchyWeight(self._plane.points(points), cutoff=cutoff)


def _noise_cutoff(weight: CauchyWeight, values: Array) -> float | None:
    """Return a cutoff that suits the noise in `values`, if the weight's own is too low.

    A function's coordinates fall as their points get less independent, while noise rises by the
    inverse. So the decade of independence with the least coordinates is the last one to keep.
    """
    nodes = weight.points[weight.kept]
    independence = np.ones(len(nodes))
    for k, node in enumerate(nodes[:-1], start=1):
        independence[k:] *= np.abs((nodes[k:] - node) / (nodes[k:] + node.conjugate()))
    # Decade 0 is the least independent; the last one is always kept.
    decade = np.searchsorted(_NOISY_CUTOFFS, independence)
    if (decade == len(_NOISY_CUTOFFS)).all() or not values.any():
        return None
    columns = values.reshape(-1, len(weight.points)).T / np.abs(values).max()
    squares = (np.abs(weight @ columns) ** 2).sum(axis=1)
    levels = {k: np.sqrt(np.median(squares[decade == k])) for k in np.unique(decade)}
    quietest = min(levels, key=lambda k: levels[k])
    if levels[min(levels)] <= _NOISE_GROWTH * levels[quietest]:
        return None
    return _NOISY_CUTOFFS[min(quietest, len(_NOISY_CUTOFFS) - 1)]
