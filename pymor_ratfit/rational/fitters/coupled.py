"""Fits whose residual is multiplied, at each point, by a matrix from either side.

Such weights couple the outputs, so all coefficients form one column of one least-squares problem.
"""

from dataclasses import dataclass

import numpy as np

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.optimize.levenberg_marquardt import Outcome, StoppingCriteria
from pymor_ratfit.rational.optimize.varpro import (
    Basis,
    Derivatives,
    Parameterization,
    Residual,
    variable_projection,
)


@dataclass(frozen=True)
class Coupling:
    """Maps the value F at each of N points to `left @ F @ right.T`, by square (N, ., .) matrices.

    It acts on (..., p, m, M) real coordinates. The first 2 N of them are the real and imaginary
    parts of the values in turn, and any others stay as they are.
    """

    left: Array
    right: Array

    def __call__(self, coordinates: Array) -> Array:
        """Return the weighted coordinates."""
        count = 2 * len(self.left)
        values = np.ascontiguousarray(coordinates[..., :count]).view(complex)
        values = np.einsum('nik,...kln->...iln', self.left, values)
        values = np.ascontiguousarray(np.einsum('njl,...iln->...ijn', self.right, values))
        return np.concatenate([values.view(float), coordinates[..., count:]], axis=-1)

    def adjoint(self) -> 'Coupling':
        """Return the transposed map."""
        return Coupling(self.left.conj().swapaxes(1, 2), self.right.conj().swapaxes(1, 2))

    def descend(
        self, family: Parameterization, data: Array, criteria: StoppingCriteria
    ) -> Outcome[Residual]:
        """Fit unweighted (p, m, M) `data` in this norm, by variable projection."""
        coupled = _CoupledFamily(family, self, data.shape)
        outcome = variable_projection(coupled, self(data).reshape(-1, 1), criteria)
        point = outcome.point  # with one column per output again
        point.coefficients = point.coefficients.reshape(-1, len(data))
        point.residual = point.residual.reshape(len(data), -1).T
        return outcome


class _CoupledFamily:
    def __init__(self, family: Parameterization, coupling: Coupling, shape: tuple) -> None:
        self._family, self._coupling, self._shape = family, coupling, shape
        self.start, self.bounds = family.start, family.bounds

    def basis(self, x: Array) -> '_CoupledBasis':
        return _CoupledBasis(self._family.basis(x), self._coupling, self._shape)


class _CoupledBasis:
    """One weighted column for each column of a basis and each output."""

    def __init__(self, basis: Basis, coupling: Coupling, shape: tuple) -> None:
        self._basis, self._coupling, self._shape = basis, coupling, shape
        self.matrix = self._weigh(np.einsum('ij,rn->nijr', np.eye(shape[0]), basis.matrix)).T

    def derivatives(self, coefficients: Array, residual: Array) -> Derivatives:
        outputs = self._shape[0]
        pulled = self._coupling.adjoint()(residual.reshape(self._shape)).reshape(outputs, -1).T
        inner = self._basis.derivatives(coefficients.reshape(-1, outputs), pulled)
        left = inner.left
        if (blocks := inner.blocks) is not None:
            filled = np.einsum('bgkn,bc->bgkcn', blocks, np.eye(len(blocks)))
            left = np.concatenate([left, filled.reshape(-1, *left.shape[1:])])
        moves = self._weigh(inner.right.swapaxes(1, 2) @ left[inner.shared])
        count = len(moves)
        adjoint = inner.adjoint.reshape(count, -1, 1)
        return Derivatives(moves[:, None], np.ones((count, 1, 1)), adjoint, inner.rates)

    def _weigh(self, functions: Array) -> Array:
        """Return one weighted row for each of several functions."""
        weighted = self._coupling(functions.reshape(-1, *self._shape))
        return weighted.reshape(len(weighted), -1)
