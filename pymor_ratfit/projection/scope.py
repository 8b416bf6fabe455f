"""What a pencil's entries say before any solve: its range of frequencies, and what solves cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.tolerances import EVALUATION_NOISE
from pymor_ratfit.sampling.pencil import Pencil
from pymor_ratfit.sampling.response import Response

# The first shift adds this fraction to the diagonal of K(0): too little to matter to a model that
# is held, and enough to solve one that floats.
_FIRST_SHIFT = 1e-10
# An unknown that is this many times stiffer than most is held by a penalty, and does not move.
_PENALTY = 1e10
# The largest eigenvalue of a finite-element pencil is at most about this many times the largest
# ratio of diagonal entries. A few products with abstract operators fall short by the second factor.
_DIAGONAL_MARGIN, _PRODUCT_MARGIN = 4.0, 30.0
# A projection pays from this much work in a factorization for every two inputs, or from this size
# where that is unknown.
_LEAST_WORK, _LEAST_UNKNOWNS = 2e8, 5000
# Sampling a structure costs about this many times as much as sampling a diffusion.
_RESONANT_COST = 8
# With more inputs, its blocks cost more than the factorizations that it saves.
_MOST_INPUTS = 20
# So they do if a factorization is worth fewer steps than this.
_LEAST_STEPS = 4
# The solves that a factorization is worth: at most, and where that is unknown.
_MOST_SOLVES, _USUAL_SOLVES = 200, 50


@dataclass(frozen=True)
class Scope:
    """Frequencies of the half-plane.

    Attributes
    ----------
    noise
        Round-off cannot tell a slower pole from one at 0.
    first
        The first shift.
    top
        No pole is faster.
    """

    noise: float
    first: float
    top: float

    @classmethod
    def of(cls, pencil: Pencil, response: Response, transform: Any) -> 'Scope':
        """Estimate them from the diagonals, or else from products with the ports' vectors."""
        rates = _rates(pencil, transform)
        if rates is None:
            usual = 1.0 if transform.discrete else response.top_scale or 1.0
            top = usual * (1 / np.sqrt(_FIRST_SHIFT) if transform.discrete else _PRODUCT_MARGIN)
        else:
            usual = float(np.median(rates[0]))
            moving = rates[0] < _PENALTY ** (1 / pencil.degree) * usual
            top = _DIAGONAL_MARGIN * float(rates[:, moving].max())
        noise, first = (usual * x ** (1 / pencil.degree) for x in (EVALUATION_NOISE, _FIRST_SHIFT))
        return cls(noise, first, top)


def projection_pays(pencil: Pencil, dear_samples: bool = False) -> bool:
    """Return whether a projection is likely to be quicker than sampling, and to converge.

    It must have factorizations to save. And a Galerkin projection suits pencils whose stiffness and
    mass have definite diagonals; others are mostly constrained, or of second order in disguise.
    With `dear_samples`, sampling would take so many shifts that any size is enough.
    """
    size, diagonals = pencil.space.dim, pencil.diagonals
    if len(pencil.inputs) > _MOST_INPUTS:
        return False
    if diagonals is None:
        return size >= _LEAST_UNKNOWNS and not hasattr(pencil.space, 'subspaces')
    if not diagonals[[0, -1]].all():
        return False
    if dear_samples:
        return True
    least = _LEAST_WORK * max(1, len(pencil.inputs) / 2)
    least /= 1 if pencil.degree == 1 else _RESONANT_COST
    if pencil.pattern is None:
        return size**3 / 10 >= least
    dear = solves_per_factorization(pencil) >= _LEAST_STEPS * len(pencil.inputs)
    return dear and pencil.pattern.is_mesh and pencil.pattern.work >= least


def solves_per_factorization(pencil: Pencil) -> float:
    """Return how many solves take as long as one real factorization, roughly."""
    if (pattern := pencil.pattern) is None:
        return _USUAL_SOLVES
    return min(_MOST_SOLVES, max(3 * pattern.entries, pattern.envelope / 8) / pencil.space.dim)


def _rates(pencil: Pencil, transform: Any) -> Array | None:
    """Return, for each lower coefficient and unknown, where it balances the highest coefficient."""
    if pencil.diagonals is None:
        return None
    diagonals = pencil.diagonals
    if transform.discrete:  # the frequencies 0 and infinity lie at z = 1 and z = -1
        signs = (-1.0) ** np.arange(len(diagonals))
        diagonals = np.array([diagonals.sum(axis=0), signs @ diagonals])
    diagonals = np.abs(diagonals[:, diagonals[[0, -1]].all(axis=0)])
    if 2 * diagonals.shape[1] < pencil.space.dim:
        return None
    powers = pencil.degree - np.arange(len(diagonals) - 1)[:, None]
    return (diagonals[:-1] / diagonals[-1]) ** (1 / powers)
