"""When a fixed-point iteration stops, and which iterate it returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Generic, TypeVar

import numpy as np

from pymor_ratfit.rational.arrays import Array, column_norms
from pymor_ratfit.rational.results import FitInfo, condition

# The relative residual has settled when a step changes it by less than this fraction of itself,
_SETTLED = 1e-7
# or by less than the noise in computing it.
_NOISE = 1e-14
# Terms that cancel, as at a multiple pole, leave noise up to this. Below it, so many steps without
# a gain count as settled too.
_CANCELLATION = 1e-9
_PATIENCE = 5

MAX_STEPS = 100

State = TypeVar('State')


@dataclass(frozen=True)
class Iterate(Generic[State]):
    """A `state`, its relative `residual`, and the `matrix` of a step's least-squares problem."""

    state: State
    residual: float
    matrix: Array


def settle(iterates: Iterator[Iterate[State]], max_iterations: int) -> tuple[State, FitInfo]:
    """Return the fixed point, or the best iterate if none is reached in `max_iterations` steps."""
    best = last = next(iterates)
    steps, idle, converged = 0, 0, False
    for iterate in islice(iterates, max_iterations):
        steps += 1
        converged = abs(iterate.residual - last.residual) <= _SETTLED * last.residual + _NOISE
        last, idle = iterate, idle + 1
        if converged or iterate.residual < best.residual:
            best, idle = iterate, 0
        if converged := converged or (best.residual < _CANCELLATION and idle >= _PATIENCE):
            break
    message = 'the residual has settled' if converged else 'no fixed point was reached'
    return best.state, FitInfo(converged, message, steps, linear_condition=condition(best.matrix))


def triangular_factor(matrix: Array) -> Array:
    """Return R of the QR decomposition, which holds all that least squares needs."""
    return np.asarray(np.linalg.qr(matrix, mode='r'))


def shortest_solution(matrix: Array, target: Array) -> Array:
    """Solve a least-squares problem with equilibrated columns, which may be dependent."""
    scale = column_norms(matrix)
    return np.linalg.lstsq(matrix / scale, target, rcond=np.finfo(float).eps)[0] / scale
