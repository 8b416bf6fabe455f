"""The poles that the iterative fitters start from."""

import numpy as np
from numpy.typing import ArrayLike

from pymor_ratfit.rational.arrays import Array, finite_array
from pymor_ratfit.rational.fitters.aaa import interpolate
from pymor_ratfit.rational.norms.conjugates import pair_up
from pymor_ratfit.rational.norms.data import WeightedSamples

# A starting pole on a point, or on another pole, is moved by this fraction of its modulus.
_NUDGE = 1e-6
# The user's poles are only a guess, so they are moved far enough for their terms not to cancel.
_GUESS_NUDGE = 1e-2
_COINCIDENT = 1e-13
# The scaled points have modulus one, so a pole past this is at infinity for them.
_INFINITE = 1e8
# The damping of poles that are made up from the points: light, yet seen by their neighbours.
_DAMPING = 0.01
# AAA costs the fourth power of the degree, so it finds no more poles than this.
_AAA_DEGREE = 100


def first_poles(data: WeightedSamples, n: int, poles0: ArrayLike | None = None) -> Array:
    """Return n scaled poles, closed under conjugation for a real fit: the user's, or AAA's."""
    if poles0 is None:
        return complete_poles(data, aaa_poles(data, n), n)
    poles = finite_array('poles0', poles0)
    if poles.shape != (n,):
        raise ValueError(f'poles0 must hold n = {n} poles, but has shape {poles.shape}.')
    return complete_poles(data, poles / data.unit, n, _GUESS_NUDGE)


def aaa_poles(data: WeightedSamples, degree: int) -> Array:
    """Return the at most `degree` poles that AAA finds in a mixture of all channels."""
    points, values = data.distinct
    degree = min(degree, _AAA_DEGREE, (len(points) - 1) // 2)
    return interpolate(points, mixture(values), degree).poles()


def mixture(values: Array) -> Array:
    """Combine (p, m, N) values into one channel, so that no symmetry is likely to cancel."""
    channels = values.reshape(-1, values.shape[-1])
    return np.cos(np.arange(len(channels)) ** 2 / 3) @ channels


def complete_poles(data: WeightedSamples, poles: Array, n: int, nudge: float = _NUDGE) -> Array:
    """Return `poles` fit to start from, with made-up ones added until there are n."""
    poles = poles[np.abs(poles) < _INFINITE]
    if data.real:
        poles = pair_up(poles)
    missing = n - len(poles)
    if data.real:
        pairs = spread_poles(data, missing // 2)
        poles = np.concatenate([poles, pairs, pairs.conj(), real_poles(data, missing % 2)])
    else:
        poles = np.append(poles, spread_poles(data, missing))
    upper = poles.real + 1j * np.abs(poles.imag) if data.real else poles
    for k, pole in enumerate(poles):
        taken = np.append(data.distinct[0], poles[:k])
        size = abs(pole) or reach(data)[0]
        if np.abs(taken - pole).min() <= _COINCIDENT * size:
            repeats = np.count_nonzero(upper[:k] == upper[k]) // (
                1 + (data.real and pole.imag != 0)
            )
            poles[k] -= nudge * size * (1 + repeats)
    return pair_up(poles) if data.real else poles


def reach(data: WeightedSamples) -> tuple[float, float]:
    """Return the least and the greatest modulus of the points other than zero."""
    moduli = np.abs(data.points)
    moduli = moduli[moduli > np.finfo(float).eps ** 2]
    return (float(moduli.min()), float(moduli.max())) if len(moduli) else (1.0, 1.0)


def spread_poles(data: WeightedSamples, count: int) -> Array:
    """Return `count` stable complex poles, spread like the points; for a real fit, upper ones."""
    points = data.distinct[0]
    heights = np.maximum(np.abs(points), reach(data)[0])
    heights = np.sort(heights if data.real else np.where(points.imag < 0, -heights, heights))
    heights = np.quantile(heights, (np.arange(count) + 0.5) / max(count, 1), method='nearest')
    return 1j * heights - _DAMPING * np.abs(heights)


def resonant_poles(data: WeightedSamples, n: int) -> Array:
    """Return Vector Fitting's usual start: lightly damped poles, spread like the points."""
    poles = spread_poles(data, n // (1 + data.real))
    return complete_poles(data, np.append(poles, poles.conj()) if data.real else poles, n)


def real_poles(data: WeightedSamples, count: int) -> Array:
    """Return `count` stable real poles, spread over the points' decades from the top."""
    return -np.geomspace(*reach(data)[::-1], count) + 0j
