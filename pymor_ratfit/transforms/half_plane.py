"""Any model as a strictly proper function on the right half-plane, weighted as its norm asks."""

from dataclasses import dataclass, replace

import numpy as np

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.forms.pole_residue import PoleResidue
from pymor_ratfit.rational.forms.state_space import StateSpace
from pymor_ratfit.rational.samples import SampleSet
from pymor_ratfit.sampling.response import Response
from pymor_ratfit.transforms.norms import Norm
from pymor_ratfit.transforms.transform import Transform


@dataclass(frozen=True)
class HalfPlane:
    """The map between a model's transfer function H and the function G that is fitted for it.

    G is the *dynamic part* H - D - `constant`, under the model's :class:`Transform`, and times the
    static factors of the weights. The *weighted* function is G times the :meth:`filters` and the
    band's window. In the H2 norm the two are one.

    Attributes
    ----------
    constant
        What a singular E or a black box adds to the model's D at infinity, as far as it is known.
    fits_constant
        Whether that is unknown, and is fitted on the band instead.
    """

    norm: Norm
    constant: Array
    fits_constant: bool

    @classmethod
    def of(
        cls, response: Response, norm: Norm, match_dc: bool, constant: Array | None = None
    ) -> 'HalfPlane':
        """Return the map for a model; `match_dc` keeps its D as it is."""
        if match_dc and tuple(map(len, _factors(norm))) != response.shape:
            raise ValueError(
                'match_dc is about all inputs and outputs, but the weights ignore some of them. '
                'Give weights of full rank, or remove those ports from the model.'
            )
        known = norm.needs_infinity or response.strictly_proper or response.structure.regular_mass
        constant = np.zeros(response.shape) if constant is None else constant
        return cls(norm, constant, not (known or match_dc))

    @property
    def transform(self) -> Transform:
        """The change of variables."""
        return self.norm.transform

    @property
    def weight_poles(self) -> Array:
        """The poles of the filters, and of :meth:`unit_constant`."""
        return np.append(self.transform.points(self.norm.poles), self.transform.poles)

    def unit_constant(self, points: Array) -> Array:
        """Return the values of the G that stands for a constant H of 1."""
        return self.transform.gain(self.transform.model_points(points)).astype(complex)

    def filters(self, points: Array) -> list[Array | None]:
        """Return the (N, q, k) factors that act on the outputs of G, and on those of its transpose.

        `None` stands for the identity.
        """
        z = self.transform.model_points(points)
        weights = self.norm.output_weight, self.norm.input_weight
        sides = [None if weight.static else weight(z) @ weight.inverse for weight in weights]
        return sides[::-1] if self.transform.transposed else sides

    def values(self, points: Array, values: Array) -> Array:
        """Return the (N, p, m) values of G at `points`, given those of the dynamic part."""
        left, right = _factors(self.norm)
        return self._oriented(left @ values @ right.T) * self.unit_constant(points)[:, None, None]

    def model_values(self, points: Array, values: Array) -> Array:
        """Undo :meth:`values`."""
        return self._unscaled(values / self.unit_constant(points)[:, None, None])

    def terms(self, terms: PoleResidue) -> PoleResidue:
        """Return the terms of G, given those of the dynamic part by :meth:`Transform.terms`."""
        left, right = _factors(self.norm)
        directions = terms.outputs @ left.T, terms.inputs @ right.T
        return PoleResidue(terms.poles, *directions[:: -1 if self.transform.transposed else 1])

    def function(self, model: StateSpace) -> StateSpace:
        """Return G for a dynamic part. Its D is the factor of :meth:`unit_constant`."""
        left, right = _factors(self.norm)
        scaled = StateSpace(model.a, model.b @ right.T, left @ model.c, left @ model.d @ right.T)
        return StateSpace(*self.transform.matrices(scaled), self._oriented(scaled.d))

    def model(self, function: StateSpace) -> StateSpace:
        """Undo :meth:`function`."""
        a, b, c, _ = self.transform.model_matrices(function.a, function.b, function.c)
        left, right = self.norm.output_weight.inverse, self.norm.input_weight.inverse
        return StateSpace(a, b @ right.T, left @ c, self._unscaled(function.d))

    def weighted(self, samples: SampleSet) -> SampleSet:
        """Return samples of the weighted function, given those of H - D."""
        z, slopes = samples.points, samples.derivatives
        values = samples.values - self.constant[..., None]
        for weight in (self.norm.output_weight, self.norm.input_weight) * self.norm.weighted:
            gains = weight.factor[None] if weight.static else weight(z)
            if slopes is not None:
                slopes = _multiply(gains, slopes)
                if not weight.static:
                    slopes = slopes + _multiply(weight.derivatives(z), values)
            values = _multiply(gains, values)
        data = self.transform.samples(replace(samples, values=values, derivatives=slopes))
        band = self.norm.interval
        window, rate = band.window(data.points), band.window_rate(data.points)
        if data.derivatives is not None:
            data = replace(data, derivatives=window * (data.derivatives + rate * data.values))
        return replace(data, values=window * data.values)

    def unweighted_values(self, terms: PoleResidue, points: Array) -> Array:
        """Return the (N, p, m) values of G, given the `terms` of the weighted function."""
        values = terms(points) / self.norm.interval.window(points)[:, None, None]
        for gains in self.filters(points):
            values = (values if gains is None else np.linalg.pinv(gains) @ values).mT
        return values

    def unweighted_terms(self, terms: PoleResidue) -> PoleResidue:
        """Return the terms of G at the same poles, given those of the weighted function.

        A pole of the window or of a filter is left with next to no residue.
        """
        with np.errstate(divide='ignore', invalid='ignore'):
            windows = self.norm.interval.window(terms.poles)[:, None]
            directions = [np.nan_to_num(terms.outputs / windows), terms.inputs]
            for k, gains in enumerate(self.filters(terms.poles)):
                if gains is not None:
                    inverses = np.linalg.pinv(np.nan_to_num(gains))
                    directions[k] = (inverses @ directions[k][..., None])[..., 0]
        return PoleResidue(terms.poles, *directions)

    def _oriented(self, matrices: Array) -> Array:
        return matrices.mT if self.transform.transposed else matrices

    def _unscaled(self, matrices: Array) -> Array:
        left, right = self.norm.output_weight.inverse, self.norm.input_weight.inverse
        return left @ self._oriented(matrices) @ right.T


def _factors(norm: Norm) -> tuple[Array, Array]:
    return norm.output_weight.factor, norm.input_weight.factor


def _multiply(gains: Array, values: Array) -> Array:
    """Return the transposed products of (N, q, p) `gains` and (p, m, N) `values`."""
    return (gains @ np.moveaxis(values, -1, 0)).T
