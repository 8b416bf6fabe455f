"""The weight of the projected H2 norm."""

import numpy as np
from numpy.typing import ArrayLike

from pymor_ratfit.rational import blaschke
from pymor_ratfit.rational.arrays import Array, finite_array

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
        A point is left out if the sine of the angle between its kernel and those kept is below
        this, since its row would amplify noise by the inverse. Raise it for noisy data. The
        default is 1e-5, or 1e-2 with derivatives.

    Attributes
    ----------
    points
        All of `z`.
    kept
        The indices of the points kept, in the order of the rows of W.
    shape
        The shape of W.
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
        if cutoff is None:
            cutoff = DERIVATIVE_CUTOFF if derivatives else VALUE_CUTOFF
        if not 0 <= cutoff < 1:
            raise ValueError(f'cutoff must lie in [0, 1), not {cutoff}.')
        self.points = points
        self.derivatives = derivatives
        self.kept = blaschke.pivot(points, cutoff, real=False)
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
