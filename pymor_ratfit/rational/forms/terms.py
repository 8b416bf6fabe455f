"""The real partial-fraction parameterization: terms of degree (1, 2) and (0, 1), of rank one.

A quadratic term has the denominator q = s^2 + b_1 s + b_0 in s = z / scale, and the input direction
u + v s at its roots. With f_j the strictly proper part of s^j / q, its two basis functions are
f_c u + f_{c+1} v for c = 0, 1. So a conjugate pair passes smoothly into two real poles. A linear
term is u / (s + b). With one input the directions are no parameters, and this is section 4.2 of
Hokanson and Magruder's "Least Squares Rational Approximation".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pymor_ratfit.rational.arrays import Array, column_norms
from pymor_ratfit.rational.forms.modes import Modes
from pymor_ratfit.rational.norms.coordinates import CoordinateMap, quadratic_roots
from pymor_ratfit.rational.optimize.linear import triangular_factor
from pymor_ratfit.rational.optimize.varpro import Derivatives

# Two real poles share a term if the cosine between their basis functions exceeds this: those
# are the ones that may want to merge into a conjugate pair.
_KINSHIP = 0.7
# The roots of a double pole are moved this far apart, relatively, to name them separately.
_LEAST_GAP = 1e-7
# With a smaller b_1, round-off could hide that a term is stable.
_LEAST_DAMPING = 1e-12
# A root of a term is one of the held poles if it is this close, relatively.
_SAME_POLE = 1e-6


class Region(NamedTuple):
    """Where stable poles may lie. Unbounded, they can run to 0 or infinity.

    `margins` may map poles to a least decay of their own. A descent holds each pole to the one
    that it has at its start.
    """

    least_decay: float
    greatest_modulus: float
    margins: Callable[[Array], Array] | None = None

    def least_decays(self, poles: Array) -> Array:
        """Return the least decay of each pole."""
        own = np.zeros(len(poles)) if self.margins is None else self.margins(poles)
        return np.clip(own, self.least_decay, self.greatest_modulus)

    def admit(self, poles: Array) -> Array:
        """Return the poles reflected into the left half-plane and moved into the region."""
        decay = np.clip(np.abs(poles.real), self.least_decays(poles), self.greatest_modulus)
        return -decay + 1j * np.clip(poles.imag, -self.greatest_modulus, self.greatest_modulus)


@dataclass(frozen=True)
class Terms:
    """The denominators and input directions of K quadratic and L linear terms."""

    quadratic: Array  # (K, 2): b_0 and b_1
    quadratic_scale: Array  # (K,)
    quadratic_directions: Array  # (K, 2, m): u and v
    linear: Array  # (L,): b
    linear_scale: Array  # (L,)
    linear_directions: Array  # (L, m): u

    @classmethod
    def of(cls, modes: Modes) -> 'Terms':
        """Group modes into terms, each scaled by the modulus of its own poles."""
        pairs, real = modes[modes.sizes == 2], modes[modes.sizes == 1]
        left, right, alone = _couples(real)
        first = pairs + real[left]
        signs = np.sign((real.directions[left] * real.directions[right]).real.sum(axis=1))
        second = Modes(pairs.poles.conj(), pairs.directions.conj()) + Modes(
            real.poles[right], real.directions[right] * signs[:, None]
        )
        scale = np.sqrt(np.abs(first.poles * second.poles))
        s1, s2 = first.poles / scale, second.poles / scale
        v = (first.directions - second.directions) / np.where(s1 == s2, 1, s1 - s2)[:, None]
        u = first.directions - s1[:, None] * v
        poles = real.poles[alone].real
        linear_scale = np.where(poles == 0, 1, np.abs(poles))
        return cls(
            np.stack([s1 * s2, -s1 - s2], axis=1).real,
            scale,
            np.stack([u, v], axis=1).real,
            -poles / linear_scale,
            linear_scale,
            real.directions[alone].real,
        )

    @property
    def order(self) -> int:
        """The number of states."""
        return self.quadratic.size + self.linear.size

    @property
    def inputs(self) -> int:
        """The length of a direction."""
        return self.linear_directions.shape[1]

    def poles(self) -> Array:
        """Return all the poles."""
        roots = np.stack(quadratic_roots(self.quadratic), axis=1) * self.quadratic_scale[:, None]
        return np.append(roots, -self.linear * self.linear_scale)

    def modes(self) -> Modes:
        """Return the poles and their directions."""
        roots = np.stack(quadratic_roots(self.quadratic), axis=1)
        double = np.abs(roots[:, 0] - roots[:, 1]) < _LEAST_GAP * np.abs(roots[:, 0])
        roots[double] = roots[double].real * [1 + _LEAST_GAP, 1 - _LEAST_GAP]
        u, v = self.quadratic_directions[:, :1], self.quadratic_directions[:, 1:]
        directions = (u + v * roots[:, :, None]).reshape(-1, u.shape[2])
        return Modes.of(
            np.append(roots * self.quadratic_scale[:, None], -self.linear * self.linear_scale),
            np.vstack([directions, self.linear_directions]),
        )

    def state_space(self, coefficients: Array) -> tuple[Array, Array, Array]:
        """Return real A, B, C of the function with the given (order, p) coefficients.

        A is block diagonal. Its 2 x 2 blocks are companion matrices, scaled by the modulus of
        their poles, which stay well conditioned at a double pole. B and C balance in each block.
        """
        a = np.zeros((self.order, self.order))
        b = np.empty((self.order, self.inputs))
        c = coefficients.T.copy()
        blocks = []
        for k, ((b0, b1), scale, (u, v)) in enumerate(
            zip(self.quadratic, self.quadratic_scale, self.quadratic_directions, strict=True)
        ):
            blocks.append(block := slice(2 * k, 2 * k + 2))
            modulus = np.sqrt(abs(b0)) or 1.0
            a[block, block] = scale * np.array([[0, modulus], [-b0 / modulus, -b1]])
            b[block] = scale * np.array([v, (u - b1 * v) / modulus])
            c[:, 2 * k + 1] *= modulus
        for k, state in enumerate(range(self.quadratic.size, self.order)):
            blocks.append(slice(state, state + 1))
            a[state, state] = -self.linear[k] * self.linear_scale[k]
            b[state] = self.linear_directions[k] * self.linear_scale[k]
        for block in blocks:
            if c[:, block].any() and b[block].any():
                balance = np.sqrt(np.linalg.norm(c[:, block]) / np.linalg.norm(b[block]))
                b[block] *= balance
                c[:, block] /= balance
        return a, b, c


def _couples(real: Modes) -> tuple[list[int], list[int], list[int]]:
    """Pair off kindred real modes, the closest first; return both halves and those left alone."""
    poles, directions = real.poles.real, real.directions.real
    spread = np.add.outer(np.abs(poles), np.abs(poles))
    cosines = 2 * np.sqrt(np.maximum(np.outer(poles, poles), 0)) / np.where(spread > 0, spread, 1)
    cosines = np.triu(cosines * np.abs(directions @ directions.T), 1)
    left, right = [], []
    while cosines.size and cosines.max() > _KINSHIP:
        i, j = divmod(int(cosines.argmax()), len(poles))
        left.append(i)
        right.append(j)
        cosines[[i, j]] = cosines[:, [i, j]] = 0
    return left, right, [k for k in range(len(poles)) if k not in left + right]


class TermFamily:
    """The terms near given ones, as a parameterization for variable projection.

    The parameters are the denominators' coefficients, then the directions if there are several
    inputs. With a `region` they are the coefficients' logarithms, which makes every member stable.
    `fixed` holds the (k, N) coordinates of further functions, such as a polynomial part, which
    enter for each input; their coefficients come last, ordered by input and then by function.
    """

    def __init__(
        self,
        terms: Terms,
        coordinate_map: CoordinateMap,
        region: Region | None,
        fixed: Array | None = None,
    ) -> None:
        self._terms, self._coordinate_map, self._logarithmic = (
            terms,
            coordinate_map,
            region is not None,
        )
        inputs = terms.inputs
        self._fixed, self.order = fixed, terms.order
        denominators = np.append(terms.quadratic, terms.linear)
        directions = np.append(terms.quadratic_directions, terms.linear_directions)
        directions = directions[: 0 if inputs == 1 else None]
        self.bounds = None
        if region is not None:
            denominators = np.log(denominators)
            free = np.full(len(directions), np.inf)
            least = region.least_decays(terms.poles())
            self.bounds = (
                np.append(self._logarithms_at(least), -free),
                np.append(self._logarithms_at(np.full(len(least), region.greatest_modulus)), free),
            )
        self.start = np.append(denominators, directions)

    def terms(self, x: Array) -> Terms:
        """Return the terms at the parameters `x`."""
        terms = self._terms
        split, order = terms.quadratic.size, terms.order
        b = np.exp(x[:order]) if self._logarithmic else x[:order]
        terms = replace(terms, quadratic=b[:split].reshape(-1, 2), linear=b[split:])
        if len(x) == order:
            return terms
        directions = x[order:].reshape(order, -1)
        return replace(
            terms,
            quadratic_directions=directions[:split].reshape(terms.quadratic_directions.shape),
            linear_directions=directions[split:],
        )

    def basis(self, x: Array) -> 'TermBasis':
        """Return the basis at the parameters `x`."""
        terms = self.terms(x)
        return TermBasis(terms, self._functions(terms), self._logarithmic)

    def compress(self, x: Array, data: Array) -> tuple['TermBasis', Array]:
        """Return the basis at `x` and the columns of (p, m, N) `data`, in a basis of their span.

        That span has twice the order for its dimension, plus the fixed functions and the entries.
        """
        terms, entries = self.terms(x), data.shape[0] * data.shape[1]
        rows = np.vstack([self._functions(terms), data.reshape(entries, -1)])
        rows = triangular_factor(rows.T).T
        columns = rows[-entries:].reshape(len(data), -1).T
        return TermBasis(terms, rows[:-entries], self._logarithmic), columns

    def _functions(self, terms: Terms) -> Array:
        """Return the rows that :class:`TermBasis` takes."""
        values = self._coordinate_map.quadratics(terms.quadratic, terms.quadratic_scale)
        rows = [values.reshape(-1, values.shape[2])]
        if len(terms.linear):
            scale = terms.linear_scale[:, None]
            simple, squared = self._coordinate_map.fractions(-terms.linear * scale[:, 0] + 0j)
            rows += [simple.real * scale, squared.real * scale**2]
        return np.vstack(rows if self._fixed is None else [*rows, self._fixed])

    def parameters_of(self, poles: Array) -> Array:
        """Return the indices of the denominators' parameters that move any of `poles`."""
        roots, paired = self._terms.poles()[:, None], self._terms.quadratic.size
        marked = (np.abs(roots - poles) <= _SAME_POLE * np.abs(roots)).any(axis=1)
        marked[:paired] = marked[:paired].reshape(-1, 2).any(axis=1).repeat(2)
        return np.flatnonzero(marked)

    def _logarithms_at(self, decays: Array) -> Array:
        """Return the parameters that put the poles at `-decays`, those of a term at the first."""
        paired = self._terms.quadratic.size
        root = decays[:paired:2] / self._terms.quadratic_scale
        quadratic = np.stack([root**2, 2 * root], axis=1)
        quadratic[:, 1] = np.maximum(quadratic[:, 1], _LEAST_DAMPING)
        return np.log(np.append(quadratic, decays[paired:] / self._terms.linear_scale))


class TermBasis:
    """The basis of given terms, with one row per input and coordinate and one column per state.

    The rows of `functions` are the coordinates of 1/q, s/q, 1/q^2 and s/q^2 of each quadratic term,
    then of the linear terms, of their squares, and of the fixed functions.
    """

    def __init__(self, terms: Terms, functions: Array, logarithmic: bool) -> None:
        self._terms, self._logarithmic = terms, logarithmic
        # Both kinds of term are held as quadratic ones, with f_j and h_j = -df_j/db_0 along the
        # second axis. A linear term has v = 0, and zeros where its second state would be.
        count, singles = len(terms.quadratic), len(terms.linear)
        values = functions[: 4 * count].reshape(count, 4, functions.shape[1])
        linear, fixed = functions[4 * count :], functions[2 * terms.order :]
        b0, b1 = terms.quadratic[:, :1], terms.quadratic[:, 1:]
        self._f = f = np.zeros((count + singles, 3, values.shape[2]))
        self._h = h = np.zeros((count + singles, 4, values.shape[2]))
        f[:count, :2], h[:count, :2] = values[:, :2], values[:, 2:]
        f[:count, 2] = -b0 * values[:, 0] - b1 * values[:, 1]
        for j in (0, 1):
            h[:count, j + 2] = f[:count, j] - b0 * h[:count, j] - b1 * h[:count, j + 1]
        self._directions = np.zeros((count + singles, 2, terms.inputs))
        self._directions[:count] = terms.quadratic_directions
        if singles:
            f[count:, 0], h[count:, 0] = linear[:singles], linear[singles : 2 * singles]
            self._directions[count:, 0] = terms.linear_directions
        self._term = np.append(np.arange(count).repeat(2), np.arange(count, count + singles))
        self._slot = np.append(np.tile([0, 1], count), np.zeros(singles, dtype=int))
        self._rows = self._directed(f)[self._term, self._slot]
        self.matrix = self._rows.T
        if len(fixed):
            self.matrix = np.vstack(
                [self._rows, np.kron(np.eye(self._directions.shape[2]), fixed)]
            ).T

    def derivatives(self, coefficients: Array, residual: Array) -> Derivatives:
        """See :meth:`varpro.Basis.derivatives`."""
        terms, term, slot = self._terms, self._term, self._slot
        inputs = self._directions.shape[2]
        # Parameter `slot` of a term moves its column c by the function number slot + c.
        moved = (term[:, None], slot[:, None] + [0, 1])
        left = -self._directed(self._h)[moved]
        if self._logarithmic:
            left *= np.append(terms.quadratic, terms.linear)[:, None, None]
        rates = column_norms(left[:, 0].T) / column_norms(self._rows[np.arange(len(term)) - slot].T)
        # A linear term's second function is zero, so it may share the column of its first.
        count = len(terms.quadratic)
        columns = np.where(term[:, None] < count, 2 * term[:, None] + [0, 1], count + term[:, None])
        right = coefficients[columns]
        right[term >= count, 1] = 0
        products = left @ residual
        shared: Array | slice = slice(None)
        blocks = None
        if inputs > 1:
            # An entry of u moves the term's columns by f_0 and f_1, and one of v by f_1 and f_2.
            # As f_2 = -b_0 f_0 - b_1 f_1, both have the left factor (f_0, f_1), at that input.
            blocks = np.broadcast_to(self._f[:, :2], (inputs, *self._f[:, :2].shape))
            mixing = np.tile(np.eye(2), (len(term), 1, 1))
            mixing[slot == 1, 0] = 0, 1
            mixing[slot == 1, 1] = -terms.quadratic
            which = (term[:, None] + len(self._f) * np.arange(inputs)).ravel()
            overlaps = blocks @ residual.reshape(inputs, 1, -1, residual.shape[1])
            overlaps = mixing.repeat(inputs, 0) @ overlaps.reshape(-1, *overlaps.shape[2:])[which]
            shared = np.append(np.arange(len(term)), len(term) + which)
            right = np.concatenate([right, (mixing.transpose(0, 2, 1) @ right).repeat(inputs, 0)])
            products = np.concatenate([products, overlaps])
            columns = np.concatenate([columns, columns.repeat(inputs, 0)])
            rates = np.append(rates, np.ones(len(which)))
        adjoint = np.zeros((len(right), *coefficients.shape[::-1])).transpose(0, 2, 1)  # as used
        for c in (1, 0):
            adjoint[np.arange(len(right)), columns[:, c]] = products[:, c]
        if residual.shape[1] == inputs == 1:  # the product has rank one, which halves the work
            left = right.transpose(0, 2, 1) @ left
            return Derivatives(left, np.ones((len(left), 1, 1)), adjoint, rates)
        return Derivatives(left, right, adjoint, rates, shared, blocks)

    def _directed(self, functions: Array) -> Array:
        """Return g_j u + g_{j+1} v for the successive functions g_j of each term."""
        pairs = np.arange(functions.shape[1] - 1)[:, None] + [0, 1]
        rows = self._directions.transpose(0, 2, 1)[:, None] @ functions[:, pairs]
        return rows.reshape(*rows.shape[:2], -1)
