"""The change of variables between a model and the function that is fitted in its place."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.forms.laurent import descriptor_matrices
from pymor_ratfit.rational.forms.pole_residue import PoleResidue
from pymor_ratfit.rational.forms.state_space import StateSpace
from pymor_ratfit.rational.samples import SampleSet
from pymor_ratfit.rational.stability import Spectrum
from pymor_ratfit.transforms import cayley

# A point this close to z = -1 lies at s = infinity, where no fit can use it.
_NYQUIST = 1e-7


@dataclass(frozen=True)
class Transform:
    """Maps a model's H to a function G whose stable poles lie left of the imaginary axis.

    In discrete time that is the map of :mod:`cayley`. The work of a fit grows with the inputs, not
    the outputs, so G is transposed if it then has fewer. Both steps keep degree and H2 norm.
    """

    shape: tuple[int, int]
    sampling_time: float

    @property
    def discrete(self) -> bool:
        """Whether the model is in discrete time."""
        return self.sampling_time > 0

    @property
    def transposed(self) -> bool:
        """Whether G has inputs and outputs exchanged."""
        return self.shape[1] > self.shape[0]

    @property
    def origin(self) -> float:
        """The model's point of frequency 0."""
        return float(self.discrete)

    @property
    def poles(self) -> Array:
        """The poles of :meth:`gain`, in the plane of G."""
        return np.ones(int(self.discrete))

    def points(self, z: Any) -> Any:
        """Map points or poles of the model to those of G."""
        return cayley.to_continuous(z) if self.discrete else z

    def model_points(self, s: Any) -> Any:
        """Map points or poles of G to those of the model."""
        return cayley.to_discrete(s) if self.discrete else s

    def has_image(self, z: Array) -> Array:
        """Mark the model's points that have a finite image."""
        return np.abs(z + 1) > _NYQUIST if self.discrete else np.ones(len(z), dtype=bool)

    def beyond_boundary(self, z: Array) -> Array:
        """Mark the model's points whose image lies in the open right half-plane."""
        return np.abs(z) > 1 if self.discrete else z.real > 0

    def is_stable(self, model: StateSpace) -> bool:
        """Return whether a small model is stable beyond the doubt that round-off leaves."""
        if not np.isfinite(model.a).all():
            return False
        poles = np.linalg.eigvals(model.a).astype(complex)
        return Spectrum(model.a, None, self.discrete, poles).instability is None

    def gain(self, z: Array, strictly_proper: bool = True) -> Array:
        """Return G / H at the model's points. An H with a constant term is only reparameterized."""
        return cayley.gain(z) if self.discrete and strictly_proper else np.ones(len(z))

    def samples(self, samples: SampleSet, strictly_proper: bool = True) -> SampleSet:
        """Map samples of H to those of G."""
        z, values, slopes = samples.points, samples.values, samples.derivatives
        if self.discrete:
            gain = self.gain(z, strictly_proper)
            if slopes is not None:  # dz/ds is the square of the Cayley gain
                slopes = cayley.gain(z) ** 2 * (strictly_proper * values / 2**0.5 + gain * slopes)
            values = gain * values
        if self.transposed:
            values, slopes = (
                values.swapaxes(0, 1),
                None if slopes is None else slopes.swapaxes(0, 1),
            )
        return replace(samples, points=self.points(z), values=values, derivatives=slopes)

    def terms(self, terms: PoleResidue) -> PoleResidue:
        """Map the terms of a strictly proper H to those of G, but for the transposition."""
        inputs = terms.inputs / self.gain(terms.poles)[:, None]
        return PoleResidue(self.points(terms.poles), terms.outputs, inputs)

    def model_terms(self, terms: PoleResidue) -> PoleResidue:
        """Undo :meth:`terms`."""
        poles = self.model_points(terms.poles)
        return PoleResidue(poles, terms.outputs, terms.inputs * self.gain(poles)[:, None])

    def matrices(self, model: StateSpace) -> tuple[Array, Array, Array]:
        """Return A, B and C of G for a small model, without its D."""
        a, b, c = model.a, model.b, model.c
        if self.discrete:
            a, b = cayley.continuous_matrices(a, b)
        return (a.T, c.T, b.T) if self.transposed else (a, b, c)

    def model_matrices(
        self, a: Array, b: Array, c: Array, d: Array | None = None
    ) -> tuple[Array, Array, Array, Array]:
        """Return A, B, C and D of H from those of G; `d` is `None` if H is strictly proper."""
        if self.transposed:
            a, b, c, d = a.T, c.T, b.T, None if d is None else d.T
        if self.discrete:
            a, b = cayley.discrete_matrices(a, b)
            if d is not None:
                b, d = (a + np.eye(len(a))) @ b / 2**0.5, d + c @ b / 2**0.5
        return a, b, c, np.zeros(self.shape) if d is None else d

    def require_stable(self, model: StateSpace) -> None:
        """Refuse a fit that should be stable, and is not."""
        if not self.is_stable(model):
            raise ValueError(
                'The model has a pole that round-off cannot tell from the stability boundary, so '
                'it has no usable H2 norm. Damp it, or pass split=True to ProjectedH2Reductor.'
            )

    def realize(self, model: StateSpace, stable: bool = True) -> LTIModel:
        """Return the pyMOR model of H, checked to be `stable` if asked.

        It has a singular E if there is a polynomial part.
        """
        if stable:
            self.require_stable(model)
        a, b, c, d, e = descriptor_matrices(model)
        feedthrough = d if d.any() else None
        return LTIModel.from_matrices(a, b, c, feedthrough, e, sampling_time=self.sampling_time)
