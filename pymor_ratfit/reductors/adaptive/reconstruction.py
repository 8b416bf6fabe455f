"""The linear map from reduced to full states that has the least H2 error.

It is X P^-1, for the reduced model's controllability Gramian P and the cross block X of the joint
one. Written in the reduced model's modes, that map T interpolates: T x_r(mu) b = x(mu) b at each
mirrored pole mu, in the pole's input direction b. So it takes no matrix equation.
"""

from typing import Any

import numpy as np
import scipy.linalg as spla
from pymor.models.iosys import LTIModel

from pymor_ratfit.rational.arrays import Array, column_norms
from pymor_ratfit.rational.forms.pole_residue import LEAST_DAMPING
from pymor_ratfit.rational.tolerances import EXACT
from pymor_ratfit.reductors.adaptive.surrogate import Surrogate
from pymor_ratfit.transforms.transform import Transform

# The points are moved apart by up to this fraction, so that those of a multiple pole differ. The
# error changes by its square.
_SPREAD = 3e-2
# A pole that is kept, and has no mirror image, is approached to this fraction of the slowest one.
_APPROACH = 1e-2


def state_map(rom: LTIModel, surrogate: Surrogate, transform: Transform) -> Any:
    """Return the full state that stands for each of the reduced ones, as a `VectorArray`."""
    a, b, _, _, e = rom.to_abcde_matrices(format='dense')
    e = np.eye(len(a)) if e is None else e
    points, directions = _interpolation_data(a, b, e, transform)
    states = np.array(
        [np.linalg.solve(z * e - a, b @ u) for z, u in zip(points, directions, strict=True)]
    ).T
    states = np.hstack([states.real, states.imag])
    sizes = np.tile(column_norms(states[:, : len(points)] + 1j * states[:, len(points) :]), 2)
    rows = column_norms((states / sizes).T)
    inverse = np.linalg.pinv(states / sizes / rows[:, None], EXACT) / rows / sizes[:, None]
    return surrogate.states(points, directions, lambda parts: parts @ inverse)


def _interpolation_data(a: Array, b: Array, e: Array, transform: Transform) -> tuple[Array, Array]:
    """Return N points of the model's plane, and (N, m) input directions."""
    poles, left = spla.eig(a, e, left=True, right=False)
    upper = np.isfinite(poles) & (poles.imag >= 0)
    poles, directions = transform.points(poles[upper]), left[:, upper].conj().T @ b
    stable = poles.real < -LEAST_DAMPING * np.abs(poles)
    spread = 1 + _SPREAD * np.linspace(-1, 1, np.count_nonzero(stable))
    points, directions = (
        [-poles[stable].real * spread + 1j * poles[stable].imag],
        [directions[stable].conj()],
    )
    step = _APPROACH * np.abs(poles[stable]).min(initial=np.abs(poles).max(initial=0) or 1.0)
    for pole in poles[~stable]:
        for distance in step, 2 * step:
            points.append(np.full(b.shape[1], abs(pole.real) + distance + 1j * pole.imag))
            directions.append(np.eye(b.shape[1]))
    return transform.model_points(np.concatenate(points)), np.vstack(directions)
