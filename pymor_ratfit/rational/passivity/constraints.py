"""Passivity as linear constraints on a model: cuts, equalities, and a model well inside."""

from dataclasses import dataclass

import numpy as np

from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.rational.passivity.criteria import Criterion, Scattering
from pymor_ratfit.rational.passivity.hamiltonian import TOLERANCE, Profile
from pymor_ratfit.rational.passivity.modal import ModalModel


@dataclass(frozen=True)
class Cuts:
    """The conditions Re <Z, H(iw)> <= bound, for N frequencies and (N, p, m) matrices Z = u v^*.

    Every passive model meets them, whatever its poles.
    """

    frequencies: Array
    directions: Array

    @classmethod
    def at_peaks(cls, model: ModalModel, criterion: Criterion, profile: Profile) -> 'Cuts':
        """Return those that `model` violates most, at the peaks of its `profile`."""
        peaks = profile.peaks()
        frequencies = profile.frequencies[
            np.union1d(peaks[profile.violated[peaks]], profile.worst())
        ]
        levels, u, v = criterion.directions(model.values(model.basis(_points(frequencies))))
        directions = (u[..., None] * v[..., None, :].conj()).reshape(-1, *model.shape)
        return cls(np.repeat(frequencies, u.shape[1]), directions)[levels.ravel() > criterion.bound]

    def __len__(self) -> int:
        return len(self.frequencies)

    def __getitem__(self, which: Array) -> 'Cuts':
        return Cuts(self.frequencies[which], self.directions[which])

    def __add__(self, other: 'Cuts') -> 'Cuts':
        frequencies = np.append(self.frequencies, other.frequencies)
        return Cuts(frequencies, np.concatenate([self.directions, other.directions]))

    def values(self, model: ModalModel) -> Array:
        """Return the left-hand sides."""
        return _inner(self.directions, model.values(model.basis(_points(self.frequencies))))

    def gradients(self, model: ModalModel, linear: bool) -> Array:
        """Return their gradients as rows, by all parameters or the `linear` ones."""
        return model.gradients(model.basis(_points(self.frequencies)), self.directions, linear)


@dataclass(frozen=True)
class Requirements:
    """What the passive model must obey.

    Attributes
    ----------
    criterion
        The kind of passivity.
    free_constant
        Whether D may change.
    anchors
        Pairs of a real point and the (p, m) value that the model must have there.
    """

    criterion: Criterion
    free_constant: bool
    anchors: tuple[tuple[float, Array], ...] = ()

    def equalities(self, model: ModalModel, linear: bool) -> tuple[list[Array], Array]:
        """Return the gradients of the equalities as rows, and by how much `model` falls short.

        Where a fixed value on the axis is on the bound, the next term of the series there must be
        symmetric: a skew part would pass the bound nearby, however small it is. That is the term
        in 1/s for D, and the one in s for the steady state.
        """
        outputs, inputs = model.shape
        units = np.eye(outputs * inputs).reshape(-1, outputs, inputs)
        blocks = [(model.basis(np.array([s + 0j])), units, value) for s, value in self.anchors]
        if not self.free_constant:
            leading = np.arange(2 * model.order + 1) < model.order
            blocks.append((leading[None], self._skew(model.d, norm(model.d)), 0 * model.d))
        if (steady := self.steady_state) is not None:
            slope = np.concatenate([model.poles**-2, -2 * model.poles**-3, [0]])
            size = norm(model.term_sizes(np.zeros(1)))
            blocks.append((slope[None], self._skew(steady, size), 0 * model.d))
        rows = [model.gradients(basis.repeat(len(z), axis=0), z, linear) for basis, z, _ in blocks]
        gaps = [_inner(z, value - model.values(basis)) for basis, z, value in blocks]
        return rows, np.concatenate([[], *gaps])

    @property
    def steady_state(self) -> Array | None:
        """The value that the model must have at 0, if any."""
        return dict(self.anchors).get(0.0)

    def _skew(self, value: Array, size: float) -> Array:
        """Return the matrices Z that measure a skew part where `value` is on the bound."""
        levels, u, v = (x[0].real for x in self.criterion.directions(value[None]))
        tight = levels >= self.criterion.bound - TOLERANCE * size
        first, second = np.triu_indices(int(tight.sum()), 1)
        products = np.einsum('ip,jm->ijpm', u[tight], v[tight])
        return products[first, second] - products[second, first]

    def interior(self, model: ModalModel) -> ModalModel:
        """Return a model with the same A and B that is passive with room to spare.

        It meets one anchor if D is free, and none otherwise.
        """
        modes, d = model.modes, model.d
        if self.free_constant and self.anchors:
            return model.with_outputs(0 * modes.outputs, self.anchors[0][1])
        # With c_k = conj(b_k), each term is positive real.
        decay, sizes = -modes.poles.real, np.linalg.norm(modes.inputs, axis=1)
        if isinstance(self.criterion, Scattering):
            d = 0 * d if self.free_constant else d
            # Then D (I - their sum) is a contraction, if their peaks add up to 1.
            peaks = decay / model.order / np.where(sizes > 0, sizes, 1) ** 2
            return model.with_outputs(-peaks[:, None] * modes.inputs.conj() @ d.T, d)
        if self.free_constant:
            d = np.eye(len(d)) * (np.median(modes.residue_norms() / np.abs(modes.poles)) + norm(d))
        return model.with_outputs(modes.inputs.conj(), d)


def _points(frequencies: Array) -> Array:
    points = np.zeros(len(frequencies), dtype=complex)
    points.imag = frequencies  # 1j * inf would be NaN
    return points


def _inner(directions: Array, values: Array) -> Array:
    return (directions.conj() * values).real.sum(axis=(1, 2))
