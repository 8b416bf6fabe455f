"""The distinct points of a fixed-sample reductor, and the norm in which it fits there."""

from typing import Any

import numpy as np

from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.rational.cauchy import VALUE_CUTOFF, CauchyWeight
from pymor_ratfit.rational.conjugates import SAME_POINT, Groups, mirrored
from pymor_ratfit.rational.measurements import Measurements, checked_weight, is_diagonal
from pymor_ratfit.reductors.fixed.plane import Plane

# Noise shows in points down to this independence. Those above the other are kept in any case.
_DEEPEST = 1e-10
_GREATEST_CUTOFF = 1e-2
# The cutoff is this multiple of the root of the noise, which then stays well below that root.
_MARGIN = 6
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
        if self._automatic and (cutoff := _noise_cutoff(given.points, given.values)) > VALUE_CUTOFF:
            robust = self._cauchy_weight(cutoff)
            if len(robust.kept) >= least:
                return Measurements(given.points, given.values, robust)
        return given

    def _cauchy_weight(self, cutoff: float | None) -> CauchyWeight:
        points = mirrored(self.groups.points, self.groups.points)[0]
        return CauchyWeight(self._plane.points(points), cutoff=cutoff)


def _noise_cutoff(points: Array, values: Array) -> float:
    """Return the cutoff of the Cauchy weight that suits the noise in the (p, m, N) `values`.

    A function's coordinates fall as their points get less independent, while noise rises by the
    inverse. If the least independent points have the larger coordinates, they measure the noise.
    """
    weight = CauchyWeight(points, cutoff=_DEEPEST)
    nodes = points[weight.kept]
    independence = np.ones(len(nodes))
    for k, node in enumerate(nodes[:-1], start=1):
        independence[k:] *= np.abs((nodes[k:] - node) / (nodes[k:] + node.conjugate()))
    robust = independence > _GREATEST_CUTOFF
    if robust.all() or not values.any():
        return VALUE_CUTOFF
    columns = values.reshape(-1, len(points)).T / np.abs(values).max()
    sizes = np.linalg.norm(weight @ columns, axis=1)
    decades = np.floor(np.log10(independence))
    levels = [np.median(sizes[decades == decade]) for decade in np.unique(decades)]
    if levels[0] <= _NOISE_GROWTH * min(levels):
        return VALUE_CUTOFF
    noise = np.median((sizes * independence)[decades == decades.min()]) / (norm(sizes[robust]) or 1)
    return float(np.clip(_MARGIN * np.sqrt(noise), VALUE_CUTOFF, _GREATEST_CUTOFF))
