"""The pole relocation of Vector Fitting (Gustavsen and Semlyen, 1999; Gustavsen, 2006)."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as spla

from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.rational.fitters.fixed_point import Iterate
from pymor_ratfit.rational.forms.polynomials import Polynomials
from pymor_ratfit.rational.forms.terms import Region
from pymor_ratfit.rational.norms.data import WeightedSamples
from pymor_ratfit.rational.optimize.linear import QR, shortest_solution, triangular_factor
from pymor_ratfit.rational.tolerances import EXACT

# Vector Fitting does most of its work in its first few steps.
RELOCATIONS = 3
# A relaxed denominator whose constant is below this would throw a pole to infinity.
_LEAST_CONSTANT = 1e-8
# Half of the entries' principal components, or this many, settle the poles as well as all of them.
_FEW_CHANNELS = 12
# A difference of Gram matrices has too few digits left for a smaller relative residual.
_LEAST_RESIDUAL = 1e-4


def polynomial_part(data: WeightedSamples, count: int) -> tuple[Polynomials, Array]:
    """Return `count` polynomials that are orthogonal on the points, and their values there."""
    ones = np.ones(len(data.points))
    polynomials, rows = Polynomials.arnoldi(data.points, ones, max(count - 1, 0), data.real)
    return polynomials, (rows / rows[0])[:count]


def relocations(
    data: WeightedSamples,
    poles: Array,
    polynomial_terms: int,
    region: Region | None,
    relaxed: bool = True,
) -> Iterator[Iterate[Array]]:
    """Yield `poles` and their successors, common to all channels of diagonally weighted data.

    `polynomial_terms` is the number of coefficients of the polynomial part.
    """
    polynomial = polynomial_part(data, polynomial_terms)[1]
    channels, weights = _channels(data)
    size = norm(data.coordinates(channels)) or 1.0
    while True:
        if region is not None:
            poles = region.admit(poles)
        a, b, fractions = _basis(data, poles)
        if not np.isfinite(fractions).all():  # a pole has landed on a point
            return
        numerator = np.vstack([fractions, polynomial])
        denominator = np.vstack([fractions, np.ones(len(data.points))])
        reduced, matrix = _eliminate(data, channels, weights, numerator, denominator)
        yield Iterate(poles, norm(reduced[:, -1]) / size, matrix[:, :-1])
        shift = _relaxed_step(data, reduced, denominator) if relaxed else None
        if shift is None:
            shift = shortest_solution(reduced[:, :-1], -reduced[:, -1])
        poles = np.linalg.eigvals(a - np.outer(b, shift)).astype(complex)


def _channels(data: WeightedSamples) -> tuple[Array, Array | None]:
    """Return the functions to fit, times their own weights if they have any, and those weights."""
    channels = data.values.reshape(-1, len(data))
    if data.entry_weights is not None:
        weights = data.entry_weights.reshape(channels.shape)
        return weights * channels, weights
    if len(channels) > 1:
        most = max(_FEW_CHANNELS, len(channels) // 2)
        left, sigma, _ = np.linalg.svd(data.coordinates(channels), full_matrices=False)
        channels = (left[:, sigma >= EXACT * sigma[0]].conj().T @ channels)[:most]
    return channels, None


def _eliminate(
    data: WeightedSamples, channels: Array, weights: Array | None, above: Array, below: Array
) -> tuple[Array, Array]:
    """Eliminate each channel's numerator from the least norm of numerator - f denominator.

    `above` and `below` are their bases. Return the matrix that is left for the denominator, and
    one that is as well conditioned as a channel's whole problem, where that is at hand.
    """
    if weights is None and len(channels) > 1 and data.real and len(above) < len(data):
        reduced = _by_gram_matrix(data, channels, above, below)
        if reduced is not None:
            return reduced, reduced
    blocks = []
    for k, channel in enumerate(channels):
        functions = np.vstack([above if weights is None else weights[k] * above, channel * below])
        triangle = triangular_factor(data.coordinates(functions).T)
        blocks.append(triangle[len(above) :, len(above) :])
    return np.vstack(blocks), triangle


def _by_gram_matrix(
    data: WeightedSamples, channels: Array, above: Array, below: Array
) -> Array | None:
    """Eliminate many channels at a tenth of the cost, unless that would lose their residual."""
    numerators = QR(data.coordinates(above).T)
    denominators = numerators if np.array_equal(above, below) else QR(data.coordinates(below).T)
    functions = np.ascontiguousarray(denominators.q.T).view(complex)
    rows = data.split(functions * np.linalg.norm(channels, axis=0))
    spanned = np.hstack([data.split(functions * channel) @ numerators.q for channel in channels])
    whole = rows @ rows.T
    ridge = EXACT * whole.diagonal().max() * np.eye(len(whole))
    factor, indefinite = spla.lapack.dpotrf(whole - spanned @ spanned.T + ridge)
    reduced = factor @ denominators.r
    accurate = norm(reduced[:, -1]) > _LEAST_RESIDUAL * norm(data.coordinates(channels))
    return reduced if accurate and not indefinite else None


def _basis(data: WeightedSamples, poles: Array) -> tuple[Array, Array, Array]:
    """Return a, b and the values (z - a)^-1 b, with real a and b for a real fit."""
    if not data.real:
        return np.diag(poles), np.ones(len(poles)), 1 / (data.points - poles[:, None])
    upper, real = poles[poles.imag > 0], poles[poles.imag == 0]
    own, other, single = (1 / (data.points - x[:, None]) for x in (upper, upper.conj(), real))
    a = np.diag(np.concatenate([upper, upper, real]).real)
    first = np.arange(len(upper))
    a[first, first + len(upper)], a[first + len(upper), first] = upper.imag, -upper.imag
    b = np.repeat([2.0, 0.0, 1.0], [len(upper), len(upper), len(real)])
    return a, b, np.vstack([own + other, 1j * (own - other), single])


def _relaxed_step(data: WeightedSamples, reduced: Array, denominator: Array) -> Array | None:
    """Return b_k / b_0 of the best denominator with mean 1, or `None` if b_0 vanishes."""
    means = denominator[:-1].mean(axis=1)
    means = means.real if data.real else means
    # With b_0 = 1 - means . b the constraint holds exactly.
    b = shortest_solution(reduced[:, :-1] - np.outer(reduced[:, -1], means), -reduced[:, -1])
    constant = 1 - means @ b
    return b / constant if abs(constant) > _LEAST_CONSTANT else None
