"""Real coordinates in which a weighted norm of real rational functions is the Euclidean one.

The N coordinates run along the last axis of all that a coordinate map returns.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.norms import blaschke

# Roots closer than this, relative to their distance from the nodes, count as a double root. Their
# terms come from the trapezoidal rule on a circle whose radius is the geometric mean of the two.
_DOUBLE_ROOT = 1 / 64
_CIRCLE = np.exp(2j * np.pi * (np.arange(20) + 0.5) / 20)


class CoordinateMap(Protocol):
    """The coordinates of the functions that real partial fractions are made of."""

    def fractions(self, poles: Array) -> tuple[Array, Array]:
        """Return the (K, N) coordinates of 1/(z - pole) and 1/(z - pole)^2.

        They are extended linearly to complex poles: a conjugate pole has conjugate coordinates.
        """

    def quadratics(self, b: Array, scale: Array) -> Array:
        """Return the (K, 4, N) coordinates of 1/q, s/q, 1/q^2 and s/q^2.

        Here s = z / scale[k] and q = s^2 + b[k, 1] s + b[k, 0].
        """


def quadratic_roots(b: Array) -> tuple[Array, Array]:
    """Return both roots of each s^2 + b[k, 1] s + b[k, 0]; of a pair, the upper one first."""
    half = b[:, 1] / 2
    spread = np.sqrt((half**2 - b[:, 0]).astype(complex))
    real = spread.imag == 0
    first = -half + np.where(real & (half > 0), -spread, spread)
    # Vieta's formula spares the smaller real root its cancellation.
    return first, np.where(real, b[:, 0] / np.where(first == 0, 1, first), first.conj())


class PointCoordinates:
    """The real and imaginary parts of W f(z), for any points and any weight.

    `weigh` applies W to the columns of a matrix.
    """

    def __init__(self, points: Array, weigh: Callable[[Array], Array]) -> None:
        self.points = points
        self._weigh = weigh

    def coordinates(self, values: Array) -> Array:
        """Return the coordinates of real functions whose values run along the last axis."""
        weighted = self._weigh(values.reshape(-1, len(self.points)).T).T
        weighted = np.ascontiguousarray(weighted, dtype=complex).view(float)
        return weighted.reshape(*values.shape[:-1], weighted.shape[-1])

    def fractions(self, poles: Array) -> tuple[Array, Array]:
        """See :meth:`CoordinateMap.fractions`."""
        own = 1 / (self.points - poles[:, None])
        other = 1 / (self.points - poles.conj()[:, None])
        return self._complexified(own, other), self._complexified(own**2, other**2)

    def quadratics(self, b: Array, scale: Array) -> Array:
        """See :meth:`CoordinateMap.quadratics`."""
        s = self.points / scale[:, None]
        inverse = 1 / ((s + b[:, 1:]) * s + b[:, :1])
        slope = s * inverse
        return self.coordinates(np.stack([inverse, slope, inverse**2, slope * inverse], axis=1))

    def _complexified(self, own: Array, other: Array) -> Array:
        return self.coordinates((own + other) / 2) + 1j * self.coordinates((own - other) / 2j)


class JoinedCoordinates:
    """The coordinates of the root of a sum of squared norms: those of each, in turn."""

    def __init__(self, *parts: CoordinateMap) -> None:
        self._parts = parts

    def fractions(self, poles: Array) -> tuple[Array, Array]:
        """See :meth:`CoordinateMap.fractions`."""
        simple, double = zip(*(part.fractions(poles) for part in self._parts), strict=True)
        return np.hstack(simple), np.hstack(double)

    def quadratics(self, b: Array, scale: Array) -> Array:
        """See :meth:`CoordinateMap.quadratics`."""
        return np.concatenate([part.quadratics(b, scale) for part in self._parts], axis=2)


class CauchyCoordinates:
    """Real Takenaka-Malmquist coordinates: those of the Cauchy weight, in closed form.

    `points` lie in the right half-plane, and each complex one stands for its conjugate too. They
    are used in the order given, and all of them: choose them by :func:`blaschke.pivot`.
    """

    def __init__(self, points: Array) -> None:
        self.points = points
        self.nodes, self._origin = blaschke.with_conjugates(points)
        self._first = np.flatnonzero(np.diff(self._origin) == 0)
        node = self.nodes[self._first]
        # A coordinate is combined with its partner's; that of a real node is its own partner.
        self._partners, self._signs = np.arange(len(self)), np.ones(len(self))
        self._partners[self._first], self._partners[self._first + 1] = self._first + 1, self._first
        self._signs[self._first + 1] = -1
        self._factors = np.full(len(self), 0.5, dtype=complex)
        self._factors[self._first] = np.sqrt(0.5)
        self._factors[self._first + 1] = np.abs(node) / node.conj() / np.sqrt(2)

    def __len__(self) -> int:
        return len(self.nodes)

    def coordinates(self, values: Array, derivatives: Array | None = None) -> Array:
        """Return the coordinates of real functions whose values run along the last axis.

        With `derivatives`, they are those in the basis of `points` followed by `points` again.
        """
        samples = [
            self.at_nodes(x.reshape(-1, len(self.points)).T)
            for x in (values, derivatives)
            if x is not None
        ]
        peeled = blaschke.peel(self.nodes, *samples).T
        real = self.combine(peeled.reshape(-1, len(self))).real
        return real.reshape(*values.shape[:-1], -1)

    def at_nodes(self, values: Array) -> Array:
        """Extend the values of real functions, along the first axis, from `points` to `nodes`."""
        extended = values[self._origin].astype(complex)
        extended[self._first + 1] = extended[self._first + 1].conj()
        return extended

    def combine(self, coordinates: Array) -> Array:
        """Rotate the coordinates of each conjugate pair, in place, into two that are real."""
        partners = coordinates.take(self._partners, axis=-1)
        partners *= self._signs
        coordinates += partners
        coordinates *= self._factors
        return coordinates

    def simple_fractions(self, poles: Array) -> Array:
        """Return the first result of :meth:`fractions` alone, in half the time."""
        return self.combine(blaschke.simple_fractions(self.nodes, poles))

    def fractions(self, poles: Array) -> tuple[Array, Array]:
        """See :meth:`CoordinateMap.fractions`."""
        simple, double = blaschke.fractions(self.nodes, poles)
        return self.combine(simple), self.combine(double)

    def quadratics(self, b: Array, scale: Array) -> Array:
        """See :meth:`CoordinateMap.quadratics`."""
        first, second = quadratic_roots(b)
        centre = -b[:, 1] / 2
        clearance = np.abs(self.points / scale[:, None] - centre[:, None]).min(axis=1)
        double = np.abs(first - second) < _DOUBLE_ROOT * clearance
        # Away from a double root, split into partial fractions.
        real = np.flatnonzero(first.imag == 0)
        roots, scales = np.append(first, second[real]), np.append(scale, scale[real])[:, None]
        simple, squared = self.fractions(roots * scales[:, 0])
        simple, squared = simple * scales, squared * scales**2
        count = len(b)
        f1, h1 = simple[:count], squared[:count]
        f2, h2 = f1.conj(), h1.conj()
        f2[real], h2[real] = simple[count:], squared[count:]
        s1, s2 = first[:, None], second[:, None]
        inverse_gap = 1 / np.where(double, 1, first - second)[:, None]
        inverse_square = (inverse_gap**2).real
        terms = np.empty((count, 4, len(self)))
        terms[:, 0] = ((f1 - f2) * inverse_gap).real
        terms[:, 1] = ((s1 * f1 - s2 * f2) * inverse_gap).real
        terms[:, 2] = ((h1 + h2).real - 2 * terms[:, 0]) * inverse_square
        terms[:, 3] = ((s1 * h1 + s2 * h2).real + b[:, 1:] * terms[:, 0]) * inverse_square
        for k in np.flatnonzero(double):
            terms[k] = self._near_double_root(b[k], scale[k], clearance[k])
        return terms

    def _near_double_root(self, b: Array, scale: float, clearance: float) -> Array:
        """Write the terms as sums of simple fractions, by Cauchy's integral around both roots."""
        offsets = np.sqrt(_DOUBLE_ROOT) * clearance * _CIRCLE
        s = offsets - b[1] / 2
        q = offsets**2 + (b[0] - b[1] ** 2 / 4)
        weights = np.array([1 / q, s / q, 1 / q**2, s / q**2]) * offsets / len(offsets)
        return (weights @ self.simple_fractions(s * scale)).real * scale
