"""A model as one real vector of poles, directions and constant, with its derivatives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.forms.pole_residue import PoleResidue


@dataclass(frozen=True)
class ModalModel:
    """D plus the sum of c_k b_k^T / (s - pole_k).

    Attributes
    ----------
    x
        The parameters: r for the poles, r for each input, r for each output, and then D. Each r
        hold the real modes, the real parts of the upper ones, and their imaginary parts.
    shape
        (outputs, inputs).
    pairs
        The number of conjugate pairs.
    """

    x: Array
    shape: tuple[int, int]
    pairs: int

    @classmethod
    def of(cls, modes: PoleResidue, d: Array) -> 'ModalModel':
        """Return the sum of `modes` and `d`, with the same norm for each b_k and c_k."""
        sizes = np.linalg.norm(modes.inputs, axis=1), np.linalg.norm(modes.outputs, axis=1)
        balance = np.sqrt(np.divide(*sizes, out=np.ones(len(modes)), where=sizes[0] * sizes[1] > 0))
        rows = np.vstack([modes.poles, modes.inputs.T / balance, modes.outputs.T * balance])
        real, upper = rows[:, modes.poles.imag == 0], rows[:, modes.poles.imag > 0]
        x = np.append(np.hstack([real.real, upper.real, upper.imag]), d)
        return cls(x, (len(d), d.shape[1]), upper.shape[1])

    @property
    def order(self) -> int:
        """The number r of states."""
        return (len(self.x) - self.d.size) // (1 + sum(self.shape))

    @property
    def d(self) -> Array:
        """The constant."""
        return self.x[-self.shape[0] * self.shape[1] :].reshape(self.shape)

    @cached_property
    def modes(self) -> PoleResidue:
        """The terms: the real ones, the upper ones, and their conjugates."""
        rows = self.x[: -self.d.size].reshape(-1, self.order)
        real, first, second = self._thirds(rows)
        rows = np.hstack([real, first + 1j * second, first - 1j * second])
        inputs, outputs = np.split(rows[1:], [self.shape[1]])
        return PoleResidue(rows[0], outputs.T, inputs.T)

    @property
    def poles(self) -> Array:
        """The r poles."""
        return self.modes.poles

    def __call__(self, s: Array) -> Array:
        """Return the (N, p, m) values at N finite points."""
        return self.modes(s) + self.d

    def term_sizes(self, s: Array) -> Array:
        """Return the (N, p, m) sums of the moduli of the terms, which bound round-off."""
        residues = np.abs(self.modes.outputs[:, :, None] * self.modes.inputs[:, None])
        return np.tensordot(1 / np.abs(s[:, None] - self.poles), residues, 1) + np.abs(self.d)

    def with_outputs(self, outputs: Array, d: Array) -> 'ModalModel':
        """Return the model with other (r, p) directions c_k, and another constant."""
        real, upper, _ = self._thirds(outputs.T)
        rest = np.append(np.hstack([real.real, upper.real, upper.imag]), d)
        return replace(self, x=np.append(self.x[: -len(rest)], rest))

    def in_phase(self) -> 'ModalModel':
        """Return the model with the nearest b_k whose entries have one phase, up to their sign."""
        inputs = self.modes.inputs
        phases = np.exp(0.5j * np.angle((inputs**2).sum(axis=1, keepdims=True)))
        return self.of(replace(self.modes, inputs=phases * (inputs / phases).real), self.d)

    def basis(self, s: Array) -> Array:
        """Return the (N, 2r + 1) values of 1/(s - pole), their squares and 1; s may be infinite."""
        finite = np.isfinite(s)[:, None]
        simple = finite / (np.where(finite, s[:, None], 0) - self.modes.poles)
        return np.hstack([simple, simple**2, np.ones((len(s), 1))])

    def values(self, basis: Array) -> Array:
        """Return the (N, p, m) values, given the `basis` at N points."""
        residues = self.modes.outputs[:, :, None] * self.modes.inputs[:, None]
        return np.tensordot(basis[:, : self.order], residues, 1) + basis[:, -1:, None] * self.d

    def gradients(self, basis: Array, directions: Array, linear: bool) -> Array:
        """Return for each of N points the gradient of Re <Z, H>, given (N, p, m) matrices Z.

        It is by all parameters, or only by the `linear` ones at their end: those of C and D.
        """
        modes, z = self.modes, directions.conj()
        simple, double = basis[:, None, : self.order], basis[:, None, self.order : -1]
        by_output = z @ modes.inputs.T
        rows = [by_output * simple]
        if not linear:
            by_pole = (by_output * modes.outputs.T).sum(axis=1, keepdims=True)
            rows = [by_pole * double, z.mT @ modes.outputs.T * simple, *rows]
        parts = *map(self._fold, rows), basis[:, -1:, None] * z
        return np.hstack([part.real.reshape(len(z), np.prod(part.shape[1:])) for part in parts])

    def entry_jacobian(self, basis: Array, i: int, j: int, linear: bool) -> dict[int, Array]:
        """Return the derivatives of entry (i, j) at N points, by all or the `linear` parameters.

        Each is an (N, k) block for k neighbours in `x`, keyed by the place of the first of them.
        """
        r, inputs = self.order, self.shape[1]
        b, c = self.modes.inputs[:, j], self.modes.outputs[:, i]
        blocks = {(1 + inputs + i) * r: self._fold(basis[:, :r] * b)}
        if not linear:
            blocks[0] = self._fold(basis[:, r:-1] * (b * c))
            blocks[(1 + j) * r] = self._fold(basis[:, :r] * c)
        return blocks | {len(self.x) - self.d.size + i * inputs + j: basis[:, -1:]}

    def first(self, linear: bool) -> int:
        """Return the place in `x` of the first of all parameters, or of the `linear` ones."""
        return linear * self.order * (1 + self.shape[1])

    def _fold(self, derivatives: Array) -> Array:
        """Turn derivatives by the complex modes, on the last axis, into those by real numbers."""
        real, upper, lower = self._thirds(derivatives)
        return np.concatenate([real, upper + lower, 1j * (upper - lower)], axis=-1)

    def _thirds(self, array: Array) -> list[Array]:
        return np.split(array, [self.order - 2 * self.pairs, self.order - self.pairs], axis=-1)
