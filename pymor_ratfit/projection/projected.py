"""The small model that a Galerkin projection leaves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as spla
from pymor.models.iosys import LTIModel, SecondOrderModel

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.forms.pole_residue import PoleResidue


@dataclass(frozen=True)
class ProjectedModel:
    """C(z) K(z)^-1 B on k basis vectors, with the powers of z along the first axis.

    The `probes` are further outputs, which watch the states. A samples file holds none.
    """

    coefficients: Array  # (degree + 1, k, k)
    inputs: Array  # (k, m)
    outputs: Array  # (1 or 2, p, k)
    probes: Array  # (q, k)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> 'ProjectedModel':
        """Return the model that a samples file holds."""
        probes = np.empty((0, len(arrays['inputs'])))
        return cls(arrays['coefficients'], arrays['inputs'], arrays['outputs'], probes)

    @classmethod
    def from_terms(cls, terms: PoleResidue) -> 'ProjectedModel':
        """Return real first-order matrices with the given poles and residues."""
        model = terms.state_space()
        coefficients = np.array([-model.a, np.eye(len(model.a))])
        return cls(coefficients, model.b, model.c[None], np.empty((0, len(model.a))))

    def __len__(self) -> int:
        return len(self.inputs)

    def leading(self, size: int) -> 'ProjectedModel':
        """Return the projection onto the first `size` basis vectors."""
        return ProjectedModel(
            self.coefficients[:, :size, :size],
            self.inputs[:size],
            self.outputs[..., :size],
            self.probes[:, :size],
        )

    def states(self, z: complex) -> Array:
        """Return K(z)^-1 B."""
        return np.linalg.solve(_at(self.coefficients, z), self.inputs)

    def __call__(self, z: complex) -> Array:
        """Return the (p, m) value at one point."""
        return _at(self.outputs, z) @ self.states(z)

    def pole_residue(self, anchor: float) -> PoleResidue:
        """Return the poles and residues, by shift and invert at a point amid the poles' scales.

        That needs no inverse of the mass matrix, and resolves as many decades below as above. The
        probes follow the outputs.
        """
        size, degree = len(self), len(self.coefficients) - 1
        mass = self.coefficients[-1]
        terms = [mass] if degree == 1 else [self.coefficients[1] + anchor * mass, mass]
        solved = np.linalg.solve(_at(self.coefficients, anchor), np.hstack([*terms, self.inputs]))
        if degree == 2:  # the second half of the state is z times the first
            solved = np.vstack([solved, anchor * solved - np.eye(*solved.shape)])
        outputs = np.zeros((self.outputs.shape[1], degree * size))
        outputs[:, : len(self.outputs) * size] = np.hstack(list(self.outputs))
        outputs = np.vstack([outputs, np.pad(self.probes, ((0, 0), (0, (degree - 1) * size)))])
        matrix, scaling = spla.matrix_balance(solved[:, : degree * size], permute=False)
        scale = scaling.diagonal()
        inverted = PoleResidue.of(
            matrix, solved[:, degree * size :] / scale[:, None], outputs * scale
        )
        finite = inverted[inverted.poles != 0]
        gaps = 1 / finite.poles
        return PoleResidue(anchor - gaps, finite.outputs, finite.inputs * gaps[:, None])

    def to_model(self, feedthrough: Array, sampling_time: float) -> Any:
        """Return it as a pyMOR model of the same kind as the large one."""
        if len(self.coefficients) == 2:
            a, e = -self.coefficients[0], self.coefficients[1]
            return LTIModel.from_matrices(
                a, self.inputs, self.outputs[0], feedthrough, e, sampling_time=sampling_time
            )
        velocities = self.outputs[1] if len(self.outputs) == 2 else None
        return SecondOrderModel.from_matrices(
            *self.coefficients[::-1],
            self.inputs,
            self.outputs[0],
            velocities,
            feedthrough,
            sampling_time=sampling_time,
        )


def _at(coefficients: Array, z: complex) -> Array:
    return sum(z**power * coefficient for power, coefficient in enumerate(coefficients))  # type: ignore[return-value]
