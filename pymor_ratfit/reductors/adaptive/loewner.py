"""Balanced truncation from data: the Loewner pencil in orthonormal bases of the samples' span."""

import numpy as np

from pymor_ratfit.rational import blaschke
from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.frames import CauchyFrame
from pymor_ratfit.reductors.adaptive.pole_sum import PoleSum
from pymor_ratfit.reductors.half_plane import Data
import os

K = lambda n, d: float(os.environ.get(n, d))

# Singular values below this, relative to the largest, are round-off.
_ROUND_OFF = 1e-13


class Loewner:
    """The models that interpolate the data, ranked by how much each state adds to the H2 norm.

    In orthonormal bases the Loewner matrix is a projection of the Hankel operator. A state's share
    of the H2 norm is its Hankel singular value times the square root of its decay rate, so each
    basis function is scaled by the fourth root of its own.
    """

    def __init__(self, data: Data, power: float = 0.25) -> None:
        left, right = (data, data) if data.derivatives is not None else _halves(data)
        rows = _Side(left, power)
        columns = rows if right is left else _Side(right, power)
        mu, nu = rows.nodes[:, None], columns.nodes
        f, g = rows.values[..., :, None], columns.values[..., None, :]
        gaps = np.where(mu == nu, 1, mu - nu)
        loewner = (g - f) / gaps
        if data.derivatives is not None:
            diagonal = np.arange(len(nu))
            loewner[..., diagonal, diagonal] = -rows.mirrored(data.derivatives)
        # Of the two equal forms of the shifted matrix, the one with the smaller point cancels less.
        shifted = np.where(np.abs(mu) < np.abs(nu), mu * loewner - g, nu * loewner - f)
        outputs, inputs = data.values.shape[:2]
        shape = (outputs * len(mu), inputs * len(nu))
        e, a = (
            (rows.weight @ x @ columns.weight.T).real.transpose(0, 2, 1, 3).reshape(shape)
            for x in (loewner, shifted)
        )
        b = rows.coordinates.transpose(0, 2, 1).reshape(shape[0], inputs)
        c = columns.coordinates.reshape(outputs, shape[1])
        u, sigma, vt = np.linalg.svd(e, full_matrices=False)
        rank = np.count_nonzero(sigma > _ROUND_OFF * sigma.max(initial=0))
        self.singular_values = sigma[:rank]
        self._columns = columns
        floor = max(_ROUND_OFF * sigma.max(initial=0), np.finfo(float).tiny ** 0.5)
        self._whitener = (vt / np.sqrt(np.maximum(sigma, floor))[:, None]).reshape(
            len(vt), inputs, -1
        )
        u, v = u[:, :rank] / np.sqrt(sigma[:rank]), vt[:rank].T / np.sqrt(sigma[:rank])
        self._a, self._b, self._c = u.T @ a @ v, u.T @ b, c @ v

    def truncated(self, order: int) -> PoleSum:
        """Return the model of the leading `order` states, or of all if there are fewer."""
        return PoleSum.of(self._a[:order, :order], self._b[:order], self._c[:, :order])

    def largest_residues(self, poles: Array) -> Array:
        """Return how large a residue at each of `poles` the data leave room for.

        A pole adds its residue times phi phi^T to the Loewner matrix E, with phi its coordinates.
        Unless others cancel that, the residue is at most 1 / (phi^* |E|^-1 phi): the Christoffel
        function, or Capon's spectrum. Of the input directions, the worst counts.
        """
        simple = self._columns.frame.fractions(poles)[0] * self._columns.scale
        flat = self._whitener.reshape(-1, simple.shape[1]).T
        whitened = (simple.real @ flat + 1j * (simple.imag @ flat)).reshape(
            len(poles), *self._whitener.shape[:2]
        )
        gram = whitened.conj().transpose(0, 2, 1) @ whitened
        eigenvalues = np.linalg.eigvalsh(gram)
        return 1 / np.maximum(eigenvalues[:, 0], np.finfo(float).eps * eigenvalues[:, -1])


class _Side:
    """The rows or the columns of the pencil: their nodes, data, and scaled weight."""

    def __init__(self, data: Data, power: float) -> None:
        self.frame = frame = CauchyFrame(data.points)
        self.nodes = frame.nodes
        self.values = self.mirrored(data.values)
        weight = frame.combine(blaschke.peel(frame.nodes, np.eye(len(frame))).T).T
        self.scale = frame.nodes.real**power
        self.weight = weight * self.scale[:, None]
        self.coordinates = (self.values @ self.weight.T).real

    def mirrored(self, values: Array) -> Array:
        return self.frame.mirrored(values.T).T


def _halves(data: Data) -> tuple[Data, Data]:
    """Deal out the points to two sides, each to the one that says less about it so far."""
    sines = np.ones((2, len(data)))
    sides = np.zeros(len(data), dtype=int)
    for k in range(len(data)):
        sides[k] = sines[:, k].argmax()
        sines[sides[k]] *= blaschke.sines(
            blaschke.with_conjugates(data.points[k : k + 1])[0], data.points
        )
    return data[sides == 0], data[sides == 1]
