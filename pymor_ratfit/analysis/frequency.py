"""A model on the boundary of its stable region: its values there and, if it is small, its poles."""

from typing import Any

import numpy as np

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.forms.schur import SchurForm, has_regular_mass
from pymor_ratfit.rational.stability import Spectrum
from pymor_ratfit.sampling.models import fresh_copy
from pymor_ratfit.sampling.response import Response
from pymor_ratfit.sampling.sampler import Sampler
from pymor_ratfit.transforms.feedthrough import implicit_feedthrough
from pymor_ratfit.transforms.split.dense import dense_descriptor

# Below this fraction of a stiff model's fastest pole, its Schur form may miss terms unnoticed.
_RESOLVED = 1e-13


class FrequencyResponse:
    """A model less its `constant`, as a function of points on the boundary of its stable region.

    `name` is that of the user's argument. Unless `at_infinity`, the model need have no value there.

    Attributes
    ----------
    response
        The checked model.
    constant
        The value at infinity: D, and what a singular E or a black box hides. Without
        `at_infinity` it is D alone.
    exact_constant
        Whether `constant` was read from the model, not estimated from samples.
    poles
        The finite poles; none for a large model or a black box.
    instability
        What was seen of a pole that is not stable, to follow "it has"; otherwise `None`.
    """

    def __init__(self, model: Any, mu: Any, name: str, at_infinity: bool = True) -> None:
        self.response = response = Response.of(model, mu, name)
        self.poles: Array = np.empty(0, dtype=complex)
        self.instability: str | None = None
        self._sampler = Sampler(response, derivatives=False)
        self._form: SchurForm | None = None
        self._resolved = 0.0
        if (dense := dense_descriptor(fresh_copy(model, mu))) is not None:
            a, e = dense.a, None if np.array_equal(dense.e, np.eye(len(dense.a))) else dense.e
            self._form = form = SchurForm(a, dense.b, dense.c, e) if has_regular_mass(e) else None
            computed = None if form is None else form.poles
            spectrum = Spectrum(a, e, bool(response.sampling_time), computed)
            self.poles, self.instability = spectrum.poles, spectrum.instability
            self._resolved = spectrum.stiff * _RESOLVED * np.abs(self.poles).max(initial=0)
        self.exact_constant = response.strictly_proper or len(self.poles) == response.order
        self._implicit = np.zeros(response.shape)
        if at_infinity and not self.exact_constant:
            self._implicit = implicit_feedthrough(self._sampler)
        self.constant = response.feedthrough + self._implicit

    @property
    def stable(self) -> bool:
        """False if one of `poles` is not stable."""
        return self.instability is None

    def __call__(self, points: Array) -> Array:
        """Return the (p, m, N) values at N points."""
        values = np.full((*self.response.shape, len(points)), np.nan, dtype=complex)
        if self._form is not None and (quick := np.abs(points) >= self._resolved).any():
            values[..., quick] = np.moveaxis(self._form(points[quick], settled_only=True), 0, -1)
        if (missing := np.isnan(values).any(axis=(0, 1))).any():
            values[..., missing] = self._solve(points[missing])
        return values - self._implicit[..., None]

    def _solve(self, points: Array) -> Array:
        """Return H - D where no Schur form gives it."""
        return self._sampler.at(points).values
