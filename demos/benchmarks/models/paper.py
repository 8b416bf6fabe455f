"""The test problems of Hokanson and Magruder, "Least Squares Rational Approximation"."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sps
from numpy.typing import ArrayLike

from pymor_ratfit import CauchyWeight


@dataclass(frozen=True)
class Problem:
    """Points, values and a weight."""

    z: np.ndarray
    f: np.ndarray
    weight: CauchyWeight | None = None

    def residual(self, values: ArrayLike) -> float:
        """Return the relative weighted residual of a fit's values at the points."""
        error, f = self.f - values, self.f
        if self.weight is not None:
            error, f = self.weight @ error, self.weight @ f
        return float(np.linalg.norm(error) / np.linalg.norm(f))


class Player:
    """The CD player, or any model with A, B and C in a .mat file."""

    def __init__(self, path: Path) -> None:
        file = scipy.io.loadmat(path)
        a, b, c = (sps.csr_array(file[name]).toarray().astype(float) for name in 'ABC')
        self._poles, vectors = np.linalg.eig(a)
        self._inputs, self._outputs = np.linalg.solve(vectors, b), c @ vectors

    def __call__(self, z: np.ndarray, column: int = 0) -> np.ndarray:
        """Return the transfer function from input `column` to the first output."""
        residues = self._outputs[0] * self._inputs[:, column]
        return sum(r / (z - pole) for r, pole in zip(residues, self._poles, strict=True))

    def uniform(self, count: int = 1000, column: int = 0) -> Problem:
        """Return equispaced samples from -1000i to 1000i."""
        z = 1j * np.linspace(-1000, 1000, count)
        return Problem(z, self(z, column))

    def projected(self) -> Problem:
        """Return samples on four lines right of the axis, with their Cauchy weight."""
        lines = ((0.001, 80), (0.01, 40), (0.1, 20), (1, 10))
        z = np.concatenate([x + 1j * np.linspace(-1000, 1000, count) for x, count in lines])
        return Problem(z, self(z), CauchyWeight(z))


def tangent() -> Problem:
    """Return tan(256 z) at the 1,000th roots of unity."""
    z = np.exp(2j * np.pi * np.arange(1000) / 1000)
    return Problem(z, np.tan(256 * z))
