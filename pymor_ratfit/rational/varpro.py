"""The one variable-projection core (Golub and Pereyra, 1973).

It minimizes ||Y - Omega(x) C|| over real parameters x and linear coefficients C. A parameterization
supplies the weighted basis Omega and its derivatives. Omega and Y are both real or both complex.
Only NumPy's linear algebra is used: alternating with SciPy's makes two BLAS thread pools compete.
"""

from typing import NamedTuple, Protocol

import numpy as np

from pymor_ratfit.rational.arrays import Array, column_norms, norm
from pymor_ratfit.rational.optimizer import Effort, Linearization, Outcome, minimize

# Added below the equilibrated basis, so that dependent columns leave the coefficients finite.
_RIDGE = 1e-15
# A relative residual below this is round-off.
_ROUND_OFF = 1e-15


class Derivatives(NamedTuple):
    """The derivatives dOmega_i of an (M, n) basis by P parameters, for data of p columns.

    Each dOmega_i C has a low rank k, and comes as the product `left[i].T @ right[i]`.
    """

    left: Array  # (P, k, M)
    right: Array  # (P, k, p)
    adjoint: Array  # (P, n, p): dOmega_i^* R, with R the residual
    rates: Array  # (P,): roughly the relative change of the basis per unit of each parameter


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
    q, inverse
        The pseudoinverse of the matrix is `inverse @ q^*`, and `q` spans its range.
    coefficients, residual, norm
        The (n, p) solution, what it leaves of the data, and the norm of that.
    """

    def __init__(self, matrix: Array, data: Array) -> None:
        rows, columns = matrix.shape
        scale = column_norms(matrix)
        q, r = np.linalg.qr(np.vstack([matrix / scale, _RIDGE * np.eye(columns)]))
        self.q = q[:rows]
        self.inverse = np.linalg.inv(r) / scale[:, None]
        self.coefficients = np.linalg.solve(r, self.q.conj().T @ data) / scale[:, None]
        # Unlike the projected data, this shows what cancelling coefficients lose to round-off.
        self.residual = data - matrix @ self.coefficients
        self.norm = norm(self.residual)

    def reject(self, columns: Array) -> Array:
        """Return the part of `columns` that is orthogonal to the range."""
        return columns - self.q @ (self.q.conj().T @ columns)


class Projection(LeastSquares):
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
        jacobian = outside.transpose(0, 2, 1) @ derivatives.right + self.q @ inside
        return -jacobian.reshape(len(jacobian), -1).T

    def linearize(self) -> Linearization:
        """Return the Gauss-Newton model, from the low-rank factors of the Jacobian."""
        derivatives, outside, inside = self._factors()
        count, rank, _ = outside.shape
        left = outside.reshape(count * rank, -1)
        right = derivatives.right.reshape(count * rank, -1)
        inside = inside.reshape(count, -1)
        pairs = ((left.conj() @ left.T) * (right.conj() @ right.T)).real
        gram = sum(pairs[j::rank, k::rank] for j in range(rank) for k in range(rank))
        gram = gram + (inside.conj() @ inside.T).real
        slopes = ((left.conj() @ self.residual) * right.conj()).real
        # Gauss-Newton neglects the residual times the second derivatives: damp by that much.
        sizes = column_norms(derivatives.left.reshape(count * rank, -1).T) * column_norms(right.T)
        metric = self.norm * sizes.reshape(count, rank).sum(axis=1) * derivatives.rates
        return Linearization(-slopes.reshape(count, -1).sum(axis=1), gram, metric)

    def _factors(self) -> tuple[Derivatives, Array, Array]:
        """Return the derivatives, the left factors of K, and L in the coordinates of `q`."""
        derivatives = self.basis.derivatives(self.coefficients, self.residual)
        rows = derivatives.left.reshape(-1, len(self.q))
        outside = (rows - (rows @ self.q.conj()) @ self.q.T).reshape(derivatives.left.shape)
        return derivatives, outside, self.inverse.conj().T @ derivatives.adjoint


def variable_projection(
    family: Parameterization, data: Array, effort: Effort
) -> Outcome[Projection]:
    """Fit (M, p) weighted `data` by the best basis of `family` near its start."""
    return minimize(
        lambda x: Projection(family.basis(x), data),
        family.start,
        effort,
        family.bounds,
        floor=_ROUND_OFF * norm(data),
    )
