"""The poles and input directions of a real rational function with rank-one residues."""

from dataclasses import dataclass

import numpy as np

from pymor_ratfit.rational.arrays import Array, column_norms
from pymor_ratfit.rational.frames import Frame


@dataclass(frozen=True)
class Modes:
    """K poles and their (K, m) input directions. A complex pole stands for its conjugate too."""

    poles: Array
    directions: Array

    @classmethod
    def of(cls, poles: Array, directions: Array | None = None) -> 'Modes':
        """Keep the upper half of poles that are closed under conjugation.

        The directions get unit length, and the phase that makes them as real as can be.
        """
        upper = poles.imag >= 0
        if directions is None:
            directions = np.ones((len(poles), 1))
        kept = directions[upper].astype(complex)
        kept[~kept.any(axis=1), 0] = 1
        kept /= column_norms(kept.T)[:, None]
        kept *= np.exp(-0.5j * np.angle((kept**2).sum(axis=1)))[:, None]
        return cls(poles[upper].astype(complex), kept)

    def __len__(self) -> int:
        return len(self.poles)

    def __getitem__(self, which: Array | list[int] | slice) -> 'Modes':
        return Modes(self.poles[which], self.directions[which])

    def __add__(self, other: 'Modes') -> 'Modes':
        return Modes(
            np.concatenate([self.poles, other.poles]),
            np.concatenate([self.directions, other.directions]),
        )

    @property
    def sizes(self) -> Array:
        """The number of states of each mode."""
        return np.where(self.poles.imag == 0, 1, 2)

    @property
    def order(self) -> int:
        """The number of states."""
        return int(self.sizes.sum())

    def columns(self, frame: Frame) -> Array:
        """Return the modes' (m N, order) real basis: first all real parts, then imaginary ones."""
        simple = frame.fractions(self.poles)[0]
        rows = self.directions[:, :, None] * simple[:, None]
        rows = rows.reshape(len(self), self.directions.shape[1] * simple.shape[1])
        return np.vstack([rows.real, rows[self.sizes == 2].imag]).T
