"""The weight of the projected H2 norm."""

import numpy as np
import scipy.linalg as spla
from numpy.typing import ArrayLike

from pymor_ratfit.rational.arrays import Array, finite_array
from pymor_ratfit.rational.limits import MAX_CAUCHY_POINTS, MAX_SVD_POINTS, require_within
from pymor_ratfit.rational.norms import blaschke
from pymor_ratfit.rational.norms.conjugates import Groups

# Round-off divided by this still leaves eleven digits. A derivative divides by it twice.
VALUE_CUTOFF = 1e-5
DERIVATIVE_CUTOFF = 1e-2


class CauchyWeight:
    """A weight W with W* W = M^-1, for the Cauchy mass matrix M_jk = 1/(z_j + conj z_k).

    For samples f(z) of a function in H2, ``norm(weight @ f(z))`` is the H2 norm of its orthogonal
    projection onto the kernels at `z`. M is never formed or inverted.

    Parameters
    ----------
    z
        N points in the open right half-plane.
    derivatives
        If true, the weight applies to 2 N rows: the values at `z`, then the derivatives there.
    cutoff
        A point is left out if the Blaschke product of those kept has a smaller modulus than this
        there, since its row would amplify noise by the inverse. Raise it for noisy data. The
        default is 1e-5, or 1e-2 with derivatives.

    Attributes
    ----------
    points
        All of `z`.
    kept
        The indices of the points kept, in the order of the rows of W. If `z` is closed under
        conjugation, so are they.
    cutoff
        The cutoff in use.
    shape
        The shape of W.

    References
    ----------
    J. M. Hokanson and C. C. Magruder, "Least Squares Rational Approximation", arXiv:1811.12590,
    2018, section 5.

    Examples
    --------
    The H2 norm of 1/(z + 1) is the root of a half, and the sample at 1 shows all of it.

    >>> import numpy as np
    >>> from pymor_ratfit import CauchyWeight
    >>> z = np.array([1, 2 + 1j, 2 - 1j])
    >>> print(round(np.linalg.norm(CauchyWeight(z) @ (1 / (z + 1))) ** 2, 6))
    0.5
    """

    def __init__(
        self, z: ArrayLike, *, derivatives: bool = False, cutoff: float | None = None
    ) -> None:
        points = finite_array('z', z)
        if points.ndim != 1 or not len(points):
            raise ValueError(f'z must be a non-empty vector, but has shape {points.shape}.')
        if (points.real <= 0).any():
            raise ValueError(
                'z must lie in the open right half-plane for the Cauchy weight, but holds '
                f'{points[points.real.argmin()]}. Move the points, or use another weight.'
            )
        require_within(
            MAX_CAUCHY_POINTS,
            len(points),
            'The number of points of a Cauchy weight',
            'Thin out the points, or use a diagonal weight.',
        )
        if cutoff is None:
            cutoff = DERIVATIVE_CUTOFF if derivatives else VALUE_CUTOFF
        if not 0 <= cutoff < 1:
            raise ValueError(f'cutoff must lie in [0, 1), not {cutoff}.')
        self.points = points
        self.derivatives = derivatives
        self.cutoff = cutoff
        self.kept = _worth_keeping(points, cutoff)
        self.points.flags.writeable = self.kept.flags.writeable = False
        self._nodes = np.tile(points[self.kept], 1 + derivatives)
        self.shape = (len(self._nodes), len(points) * (1 + derivatives))

    def __matmul__(self, x: ArrayLike) -> Array:
        """Apply W along the first axis of `x`."""
        samples = finite_array('x', x)
        if samples.shape[:1] != self.shape[1:]:
            raise ValueError(f'x must have {self.shape[1]} rows, but has shape {samples.shape}.')
        blocks = samples.reshape(1 + self.derivatives, len(self.points), -1)[:, self.kept]
        coordinates = blaschke.peel(self.points[self.kept], *blocks)
        return coordinates.reshape(-1, *samples.shape[1:])

    def fractions(self, poles: ArrayLike) -> tuple[Array, Array]:
        """Return W applied to 1/(z - pole) and to 1/(z - pole)^2, with one column per pole.

        This takes O(N) per pole and, unlike ``weight @ x``, amplifies no round-off.
        """
        simple, double = blaschke.fractions(self._nodes, finite_array('poles', poles).ravel())
        return simple.T, double.T

    def svd(self) -> tuple[Array, Array]:
        """Return `U` and descending `sigma` with M = U diag(sigma) U*, over all the points.

        Each singular value has a small relative error, however ill-conditioned M is.
        """
        if self.derivatives:
            raise ValueError('svd() and matrix() cover values only: leave out derivatives=True.')
        require_within(
            MAX_SVD_POINTS,
            len(self.points),
            'The number of points of svd() and matrix()',
            'The weight itself gives the same fit: pass it, or apply it with @.',
        )
        return _svd(self.points)

    def matrix(self) -> Array:
        """Return the Hermitian M^(-1/2), over all the points."""
        u, sigma = self.svd()
        if not sigma[-1]:
            raise ValueError(
                'The mass matrix is singular, since points of z are repeated or all but equal. '
                'Remove them, or use the weight itself, which leaves them out.'
            )
        return (u / np.sqrt(sigma)) @ u.conj().T


def dense_weight(nodes: Array) -> Array:
    """Return the lower triangular W of distinct, pivoted `nodes`, in O(N^2).

    Entry (k, j) is sqrt(2 Re mu_k) times the residue at mu_j of the product over i < k of
    (z + conj mu_i), divided by the product over i <= k of (z - mu_i).
    """
    matrix = nodes - nodes[:, None]
    np.fill_diagonal(matrix, 1)
    np.reciprocal(matrix, out=matrix)
    matrix[1:] *= nodes + nodes[:-1, None].conj()
    np.cumprod(matrix, axis=0, out=matrix)
    matrix *= np.sqrt(2 * nodes.real)[:, None]
    return np.tril(matrix)


def _worth_keeping(points: Array, cutoff: float) -> Array:
    """Return the indices of the pivots; of points closed under conjugation, pair by pair."""
    groups = Groups.of(points, real=True)
    if not groups.closed or len(points) != groups.sizes.sum() or not cutoff:
        return blaschke.pivot(points, cutoff, real=False)
    members = np.full((len(groups.points), 2), -1)
    members[groups.label, groups.flipped.astype(int)] = np.arange(len(points))
    kept = members[blaschke.pivot(groups.points, cutoff, real=True)].ravel()
    # Pairs that all but touch the real axis are left out, and they may be all there is.
    return kept[kept >= 0] if len(kept) else blaschke.pivot(points, cutoff, real=False)


def _svd(points: Array) -> tuple[Array, Array]:
    """Return U and descending sigma with U diag(sigma) U* = [1/(z_j + conj z_k)].

    Each has a high relative accuracy (Demmel, 2000).
    """
    factor = _pivoted_factor(points)
    embedding = np.block([[factor.real, -factor.imag], [factor.imag, factor.real]])
    # joba=0 keeps the small singular values of a well-conditioned matrix with scaled columns.
    # The other options skip V, and forbid flushing or perturbing tiny numbers.
    roots, vectors, _, scaling, _, failure = spla.lapack.dgejsv(
        embedding, joba=0, jobu=0, jobv=3, jobr=0, jobp=0
    )
    if failure:
        raise ValueError('The SVD of the mass matrix did not converge: thin out the points z.')
    # The embedding has each singular vector u twice, as u and i u. Pivoting picks independent
    # ones, also where singular values coincide.
    count = len(points)
    u, _, picked = spla.qr(vectors[:count] + 1j * vectors[count:], pivoting=True)
    sigma = (roots[picked[:count]] * (scaling[0] / scaling[1])) ** 2
    order = np.argsort(-sigma, kind='stable')
    return u[:, order], sigma[order]


def _pivoted_factor(points: Array) -> Array:
    """Return G with G G* = M: Cholesky with complete pivoting, without subtracting entries.

    Each Schur complement is M with rows and columns scaled by the pivots' Blaschke product.
    """
    factor = np.zeros((len(points), len(points)), dtype=complex)
    product = np.ones(len(points), dtype=complex)
    for column in factor.T:
        pivot = points[(np.abs(product) / np.sqrt(points.real)).argmax()]
        product /= points + pivot.conjugate()
        column[:] = np.sqrt(2 * pivot.real) * product
        product *= points - pivot
    return factor
