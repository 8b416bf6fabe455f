"""Poles that the samples confirm where a model with an H2 norm has none."""

import numpy as np

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.reductors.adaptive.pole_sum import LEAST_DAMPING, PoleSum
from pymor_ratfit.reductors.half_plane import Data, HalfPlane

# Interpolants have false unstable poles, but a new sample this near (by |B|) moves those by about
# their distance from the axis. A true one moves by less than this fraction of it.
_NEAR = 0.5
_STILL = 1e-3
# Its term must make up this much of that sample, or it could be noise.
_VISIBLE = 1e-4


def refuse_forbidden_poles(function: HalfPlane, now: PoleSum, before: PoleSum, new: Data) -> None:
    """Raise a `ValueError` if the surrogates from `before` and after the `new` samples show one."""
    poles = _forbidden_poles(now, before, new)
    if len(poles):
        pole = poles[poles.real.argmax()]
        undamped = pole.real < LEAST_DAMPING * abs(pole)
        kind = 'a pole on the stability boundary' if undamped else 'an unstable pole'
        raise ValueError(
            f'The model has no H2 norm: it has {kind}, at {function.poles(pole):.6g}. Split off '
            'its unstable part, or shift the model to make it stable.'
        )


def _forbidden_poles(now: PoleSum, before: PoleSum, new: Data) -> Array:
    """Return the poles on or right of the imaginary axis that the `new` samples left in place."""
    if not len(before) or not len(new):
        return now.poles[:0]
    nearest = np.abs(now.poles[:, None] - before.poles).argmin(axis=1)
    moved = np.abs(now.poles - before.poles[nearest])
    residues = now.residue_norms()
    steady = np.abs(residues - before.residue_norms()[nearest]) < _STILL * residues
    undamped = np.maximum(np.abs(now.poles.real), moved) < LEAST_DAMPING * np.abs(now.poles)
    gaps = np.abs(now.poles[:, None] - new.points)
    near = gaps < _NEAR * np.abs(now.poles[:, None] + new.points.conj())
    visible = residues[:, None] > _VISIBLE * gaps * np.linalg.norm(new.values, axis=(0, 1))
    unstable = (moved < _STILL * now.poles.real) & (near & visible).any(axis=1)
    return now.poles[steady & (undamped | unstable)]
