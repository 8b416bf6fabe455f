"""The one variable-projection core (Golub and Pereyra, 1973).

It minimizes ||Y - Omega(x) C|| over real parameters x and linear coefficients C. A parameterization
supplies the weighted basis Omega and its derivatives. Omega and Y are both real or both complex.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import NamedTuple, Protocol

import numpy as np

from pymor_ratfit.rational.arrays import Array, column_norms, norm
from pymor_ratfit.rational.optimize.levenberg_marquardt import (
    Linearization,
    Outcome,
    StoppingCriteria,
    minimize,
)
from pymor_ratfit.rational.optimize.linear import QR

# Added below the equilibrated basis, so that dependent columns leave the coefficients finite.
_RIDGE = 1e-15
# No descent goes on below this relative residual.
_FLOOR = 1e-15
# Added to a diagonal that comes as a difference, this outweighs its round-off.
_DIFFERENCE_NOISE = 1e-14


class Derivatives(NamedTuple):
    """The derivatives dOmega_i of an (M, n) basis by P parameters, for data of p columns.

    Each dOmega_i C has a low rank k, and comes as the product `left[shared][i].T @ right[i]`. The
    long left factors cost the most, so parameters that have the same one should share it.

    If the rows fall into B equal blocks, further left factors may vanish outside one of them.
    `blocks` holds the rest of those; they are numbered after `left`, block by block.
    """

    left: Array  # (F, k, M)
    right: Array  # (P, k, p)
    adjoint: Array  # (P, n, p): dOmega_i^* R, with R the residual
    rates: Array  # (P,): roughly the relative change of the basis per unit of each parameter
    shared: Array | slice = slice(None)  # (P,): the number of each parameter's left factor
    blocks: Array | None = None  # (B, G, k, M / B), real


class Basis(Protocol):
    """A weighted basis at given parameters."""

    @property
    def matrix(self) -> Array:
        """Omega, of shape (M, n)."""

    def derivatives(self, coefficients: Array, residual: Array) -> Derivatives:
        """Return the derivatives, applied to (n, p) coefficients and an (M, p) residual."""


class Parameterization(Protocol):
    """A family of bases, with a place to start."""

    @property
    def start(self) -> Array:
        """The first parameters."""

    @property
    def bounds(self) -> tuple[Array, Array] | None:
        """Lower and upper bounds of the parameters, if any."""

    def basis(self, x: Array) -> Basis:
        """Return the basis at the parameters `x`."""


class LeastSquares:
    """The best approximation of (M, p) data in the range of an (M, n) matrix.

    Attributes
    ----------
    projected
        The data in terms of `q`.
    coefficients, residual, norm
        The (n, p) solution, what it leaves of the data, and the norm of that.
    """

    def __init__(self, matrix: Array, data: Array) -> None:
        self._scale = scale = column_norms(matrix)
        self._qr = QR(np.hstack([(matrix / scale).T, _RIDGE * np.eye(len(scale))]).T)
        self.projected = self._qr.project(data)
        self.coefficients = np.linalg.solve(self._qr.r, self.projected) / scale[:, None]
        # Unlike the projected data, this shows what cancelling coefficients lose to round-off.
        self.residual = data - matrix @ self.coefficients
        self.norm = norm(self.residual)

    @cached_property
    def q(self) -> Array:
        """Orthonormal columns that span the range."""
        return self._qr.q[: len(self.residual)]

    @cached_property
    def inverse(self) -> Array:
        """The pseudoinverse of the matrix is `inverse @ q^*`."""
        return np.linalg.inv(self._qr.r) / self._scale[:, None]

    def reject(self, columns: Array) -> Array:
        """Return the part of `columns` that is orthogonal to the range."""
        return columns - self.q @ (self.q.conj().T @ columns)


class Residual(LeastSquares):
    """The residual of variable projection at one basis, with its full Jacobian.

    The Jacobian's column i is -(K_i + L_i), with K_i = P dOmega_i C outside the range of Omega and
    L_i = Omega^{+*} dOmega_i^* R inside it. So the two add up separately in J^* J.
    """

    def __init__(self, basis: Basis, data: Array) -> None:
        super().__init__(basis.matrix, data)
        self.basis = basis

    def jacobian(self) -> Array:
        """Return the (M p, P) Jacobian of the flattened residual; the optimizer never forms it."""
        derivatives, outside, inside = self._factors()
        if derivatives.blocks is not None:
            blocks = derivatives.blocks
            rows = np.einsum('bgkn,bc->bgkcn', blocks, np.eye(len(blocks))).reshape(-1, len(self.q))
            outside = np.vstack([outside, self.reject(rows.T).T.reshape(-1, *outside.shape[1:])])
        jacobian = outside[derivatives.shared].transpose(0, 2, 1) @ derivatives.right
        jacobian = jacobian + self.q @ inside.transpose(0, 2, 1)
        return -jacobian.reshape(len(jacobian), -1).T

    def linearize(self) -> Linearization:
        """Return the Gauss-Newton model: Hadamard products of the Gram matrices of the factors."""
        derivatives, outside, inside = self._factors()
        right, shared = derivatives.right, derivatives.shared
        count, rank, outputs = right.shape
        rows = outside.reshape(-1, len(self.q))
        products, overlaps = rows.conj() @ rows.T, rows.conj() @ self.residual
        # Not `column_norms`: its 1 for a zero factor would bring in the units.
        lengths = np.linalg.norm(derivatives.left, axis=2)
        if (blocks := derivatives.blocks) is not None:
            products, overlaps = self._with_blocks(blocks, rows, products, overlaps)
            lengths = np.vstack([lengths, *np.linalg.norm(blocks, axis=3)])
        inside = inside.reshape(count, -1)
        gram = (inside.conj() @ inside.T).real
        first = np.arange(0, len(products), rank)[shared]
        for j in range(rank):
            of_j = products.take(first + j, axis=0)
            for k in range(j, rank):
                pairs = of_j.take(first + k, axis=1)
                pairs *= right[:, j].conj() @ right[:, k].T
                gram += pairs.real
                if j != k:
                    gram += pairs.real.T
        slopes = (overlaps.reshape(-1, rank, outputs)[shared] * right.conj()).real
        # Gauss-Newton neglects the residual times the second derivatives: damp by that much.
        sizes = lengths[shared] * np.linalg.norm(right, axis=2)
        metric = self.norm * sizes.sum(axis=1) * derivatives.rates
        return Linearization(-slopes.sum(axis=(1, 2)), gram, metric)

    def _factors(self) -> tuple[Derivatives, Array, Array]:
        """Return the derivatives, P times their `left` factors, and each L^T in terms of `q`."""
        derivatives = self.basis.derivatives(self.coefficients, self.residual)
        rows = derivatives.left.reshape(-1, len(self.q))
        outside = (rows - (rows @ self.q.conj()) @ self.q.T).reshape(derivatives.left.shape)
        adjoint = derivatives.adjoint.transpose(0, 2, 1)
        inside = adjoint.reshape(-1, adjoint.shape[2]) @ self.inverse.conj()
        return derivatives, outside, inside.reshape(adjoint.shape)

    def _with_blocks(
        self, blocks: Array, rows: Array, products: Array, overlaps: Array
    ) -> tuple[Array, Array]:
        """Extend the inner products of the projected `rows`, with each other and the residual.

        The factors in `blocks` are never projected, nor filled up with their zeros.
        """
        count, size = len(blocks), blocks.shape[3]
        functions = blocks.reshape(count, -1, size)
        spanned, mixed, seen = (
            (functions @ columns.reshape(count, size, -1)).reshape(-1, columns.shape[1])
            for columns in (self.q, rows.T, self.residual)
        )
        dense, width = len(products), functions.shape[1]
        joined = np.empty((dense + len(spanned),) * 2)
        joined[:dense, :dense], joined[dense:, :dense], joined[:dense, dense:] = (
            products,
            mixed,
            mixed.T,
        )
        joined[dense:, dense:] = -spanned @ spanned.T
        own = functions @ functions.transpose(0, 2, 1) * (1 + _DIFFERENCE_NOISE * np.eye(width))
        for start, block in zip(range(dense, len(joined), width), own, strict=True):
            joined[start : start + width, start : start + width] += block
        return joined, np.vstack([overlaps, seen - spanned @ (self.q.T @ self.residual)])


class _WeightedBasis:
    """A basis with its rows scaled by real weights."""

    def __init__(self, basis: Basis, weights: Array) -> None:
        self._basis, self._weights = basis, weights
        self.matrix = weights[:, None] * basis.matrix

    def derivatives(self, coefficients: Array, residual: Array) -> Derivatives:
        plain = self._basis.derivatives(coefficients, self._weights[:, None] * residual)
        if (blocks := plain.blocks) is not None:
            blocks = blocks * self._weights.reshape(len(blocks), 1, 1, -1)
        return plain._replace(left=plain.left * self._weights, blocks=blocks)


class EntryResidual(Residual):
    """A residual with (M, p) `weights`, under which each column of the data has its own basis.

    It has no `q` and `inverse` of its own.
    """

    def __init__(self, basis: Basis, data: Array, weights: Array) -> None:
        self.basis = basis
        self._parts = [
            Residual(_WeightedBasis(basis, weight), (weight * column)[:, None])
            for weight, column in zip(weights.T, data.T, strict=True)
        ]
        self.coefficients = np.hstack([part.coefficients for part in self._parts])
        self.residual = np.hstack([part.residual for part in self._parts])
        self.norm = norm(self.residual)

    def linearize(self) -> Linearization:
        """Return the sum of the columns' Gauss-Newton models."""
        models = (part.linearize() for part in self._parts)
        return reduce(lambda total, model: Linearization(*map(np.add, total, model)), models)


def variable_projection(
    family: Parameterization,
    data: Array,
    criteria: StoppingCriteria,
    weights: Array | None = None,
    compress: Callable[[Array], tuple[Basis, Array]] | None = None,
) -> Outcome[Residual]:
    """Fit (M, p) weighted `data` by the best basis of `family` near its start.

    `weights` are further factors, one for each entry of the residual. `compress` may map parameters
    to the basis and the data in fewer coordinates that keep all inner products, for the descent.
    """

    def evaluate(x: Array) -> Residual:
        basis = family.basis(x)
        return Residual(basis, data) if weights is None else EntryResidual(basis, data, weights)

    run = partial(
        minimize, x=family.start, criteria=criteria, bounds=family.bounds, floor=_FLOOR * norm(data)
    )
    if compress is None:
        return run(evaluate)
    outcome = run(lambda x: Residual(*compress(x)))
    return replace(outcome, point=evaluate(outcome.x))
