"""The noise in data: what no smooth description of the values explains.

High differences of neighbouring values remove a smooth function and leave white noise, but they
also leave sharp resonances. A generous rational fit removes those, but not a long delay. So each
bounds the noise from above, and the lesser bound is the measure.
"""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.rational.fitters.aaa import QUICK_DEGREE, QUICK_POINTS
from pymor_ratfit.rational.fitters.problem import Solution
from pymor_ratfit.rational.fitters.relocation import RELOCATIONS, relocations
from pymor_ratfit.rational.fitters.starts import mixture, resonant_poles
from pymor_ratfit.rational.norms.cauchy import CauchyWeight
from pymor_ratfit.rational.norms.data import WeightedSamples
from pymor_ratfit.rational.tolerances import EXACT, ROUND_OFF

# Differences of this order leave little of a smooth function.
_DIFFERENCES = 8
# The Cauchy weight divides the noise at a point by the modulus there of the Blaschke product of the
# points before it. Above this modulus that does no harm; and unless some point is below its square,
# noise cannot be told from the function.
ROBUST_MODULUS = 0.1


def measure_noise(data: WeightedSamples) -> float:
    """Return the relative noise in the values of a real fit; under the Cauchy weight, 0 if unseen.

    That weight must be given all its points, not only those that it keeps.
    """
    if not data.values.any():
        return 0.0
    bound = _left_by_blaschke(data) if data.weight is None else _left_by_differences(data)
    return bound if bound <= EXACT else min(bound, _left_by_fit(data))


def noise_share(data: WeightedSamples, solution: Solution) -> float | None:
    """Return the part of a squared residual that the typical jump between points explains."""
    residual = solution.residual.swapaxes(0, 1)
    if not data.diagonal or len(data) < 2 or not residual.any():
        return None
    typical = float(np.median(_squared_noise(residual.reshape(len(data), -1), 1)))
    return min(typical * len(data) / solution.norm**2, 1.0)


def _squared_noise(rows: Array, order: int) -> Array:
    """Return the squared white noise in a row that each difference of the `order` suggests."""
    return (np.abs(np.diff(rows, order, axis=0)) ** 2).sum(axis=1) / math.comb(2 * order, order)


def _left_by_differences(data: WeightedSamples) -> float:
    if not data.diagonal or len(data) <= 2 * _DIFFERENCES:
        return np.inf
    rows = data.weigh(data.values.reshape(-1, len(data)).T)
    return float(np.sqrt(_squared_noise(rows, _DIFFERENCES).sum())) / norm(rows)


def _left_by_blaschke(data: WeightedSamples) -> float:
    """Take the Cauchy weight's coordinates, which are divided differences, as those.

    A function's coordinates fall with the modulus, while noise rises by the inverse. If the points
    of least modulus have clearly the larger coordinates, they measure the noise.
    """
    weight = CauchyWeight(data.points, cutoff=ROUND_OFF)
    nodes = data.points[weight.kept]
    moduli = np.ones(len(nodes))
    for k, node in enumerate(nodes[:-1], start=1):
        moduli[k:] *= np.abs((nodes[k:] - node) / (nodes[k:] + node.conjugate()))
    sizes = np.linalg.norm(weight @ data.values.reshape(-1, len(data)).T, axis=1)
    decades = np.floor(np.log10(moduli))
    levels = [np.median(sizes[decades == decade]) for decade in np.unique(decades)]
    if moduli.min() > ROBUST_MODULUS**2 or levels[0] <= 2 * min(levels):
        return 0.0
    deepest = (sizes * moduli)[decades == decades.min()]
    return float(np.median(deepest)) / (norm(sizes[moduli > ROBUST_MODULUS]) or 1)


def _left_by_fit(data: WeightedSamples) -> float:
    """Return the residual of Vector Fitting on some of the points, for the values left free."""
    few = data.diagonalized().thinned(QUICK_POINTS)
    values, uniform = mixture(few.values)[None, None], np.ones(len(few))
    few = replace(few, values=values, weight=uniform, entry_weights=None).normalized(real=True)
    count = few.count_values()
    if not (degree := min(QUICK_DEGREE, (count - 1) // 3)):
        return np.inf
    steps = islice(relocations(few, resonant_poles(few, degree), 1, None), RELOCATIONS + 1)
    with np.errstate(all='ignore'):  # a pole may land on a point, which ends the steps
        residual = min((step.residual for step in steps), default=np.inf)
    return residual * math.sqrt(count / (count - 2 * degree - 1 or 1))
