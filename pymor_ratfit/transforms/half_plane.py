"""Any model as a strictly proper function on the right half-plane, weighted as its norm asks."""

import sys
from dataclasses import replace

import numpy as np
from pymor.models.iosys import LTIModel

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.forms.state_space import StateSpace
from pymor_ratfit.rational.samples import SampleSet
from pymor_ratfit.rational.tolerances import EXACT
from pymor_ratfit.sampling.response import Response
from pymor_ratfit.sampling.sampler import LEAST_ANGLE, Sampler
from pymor_ratfit.transforms.band import Band
from pymor_ratfit.transforms.feedthrough import first_shift, implicit_feedthrough, lowest_frequency
from pymor_ratfit.transforms.norms import Norm
from pymor_ratfit.transforms.steady_state import steady_state

Matrices = tuple[Array, Array, Array]

# In discrete time s = 1 stands for z = infinity, near which derivatives cancel. Keep this far off.
_CLEARANCE = 0.1


class HalfPlane:
    """The function G that stands for a model's transfer function H in the adaptive loop.

    G is H less its value at infinity, under the model's :class:`Transform`, and times the static
    factors of the weights. The reduced model approximates G. The loop samples the weighted function
    F, which is G times the :meth:`filters` and the band's window; in the H2 norm the two are one.

    Attributes
    ----------
    transform
        The map from H to G, and back.
    norm, band
        The norm, and its frequencies on the imaginary axis.
    fits_constant
        Whether the value at infinity is unknown, and is fitted on the band instead.
    lowest
        The lowest frequency of G that can be told from 0, or a decade below the band.
    """

    def __init__(self, sampler: Sampler, norm: Norm | None = None, match_dc: bool = False) -> None:
        self._sampler = sampler
        self._response = response = sampler.response
        self.norm = norm = norm or Norm(response.shape, response.sampling_time)
        self.transform, self.band = norm.transform, Band(*norm.interval)
        self._discrete = self.transform.discrete
        self._spent = self.affordable() <= 0
        if self._spent:
            # No solve is left, so values alone must do if they are all there is.
            sampler.derivatives = sampler.derivatives and bool(sampler.samples.has_derivative.any())
        self.fits_constant = not (norm.needs_infinity or match_dc or _rolls_off(response))
        self._gain = self._sample_gain() if match_dc else None
        self._constant = np.zeros(response.shape)
        if norm.needs_infinity:
            self._constant = implicit_feedthrough(sampler)
        scale = 1.0 if self._discrete else abs(first_shift(sampler))
        if self.band.high < np.inf:
            scale = self.band.high
        else:
            sampler.sample(np.array([first_shift(sampler)]))
        self.lowest = self.band.low / 10 or lowest_frequency(sampler) * min(1.0, self.band.high)
        self._top = max(scale, self.band.low)

    @property
    def uniform(self) -> bool:
        """Whether the norm is the H2 norm of G."""
        norm = self.norm
        return norm.band is None and norm.input_weight.static and norm.output_weight.static

    @property
    def weight_poles(self) -> Array:
        """The poles of the filters and, in discrete time, that of :meth:`unit_constant`."""
        return np.append(self.transform.points(self.norm.poles), [1.0] * self._discrete)

    def spanning_shifts(self, stride: float) -> Array:
        """Return shifts from the top of a band down to its lower end, at most `stride` apart."""
        if self.norm.band is None:
            return np.empty(0, dtype=complex)
        low = self.band.low or self._top
        count = 1 + int(np.ceil(np.log(self._top / low) / np.log(stride)))
        moduli = np.geomspace(self._top, min(low, self._top / 2), max(count, 2))
        return moduli * np.exp(1j * LEAST_ANGLE)

    def forbids(self, poles: Array) -> Array:
        """Mark those of the `poles` that are not stable which leave the model without a norm."""
        return self.band.has_undamped(poles) | self.norm.needs_stability

    def affordable(self) -> int:
        """Return how many more samples the budget allows."""
        budget = self._sampler.budget
        return sys.maxsize if budget is None else budget - len(self._sampler.samples)

    def last_batch(self) -> int:
        """Return how many samples came last, together."""
        return self._sampler.samples.last_batch

    def sample(self, points: Array, role: str = 'fit') -> None:
        """Sample G at, or close to, `points`."""
        if self._discrete:
            points = np.where(np.abs(points - 1) < _CLEARANCE, points + 2j * _CLEARANCE, points)
        self._sampler.sample(self.transform.model_points(points), role)

    def data(self) -> SampleSet:
        """Return the samples of F, in the order in which they were taken."""
        known = self._sampler.known()
        usable = self.transform.beyond_boundary(known.points)
        if not self._spent:
            # Samples that were placed for another purpose can mislead the choice of shifts.
            foreign = known.taken_for('given') | known.taken_for('projection')
            usable &= ~foreign | (known.points == first_shift(self._sampler))
        # The samples towards infinity served to find the constant, and hold little but its error.
        far = known.points[known.taken_for('infinity')].real
        if not self.norm.needs_infinity:
            usable &= ~known.taken_for('infinity')
        elif len(far) and (self._constant.any() or self._discrete):
            usable &= np.abs(known.points) < (far.min() if self._discrete else far.max() / 2)
        known = known[usable]
        known = replace(known, values=known.values - self._constant[..., None])
        data = self.transform.samples(self._weigh(known) if self.norm.weighted else known)
        if self.band.high == np.inf:
            return data
        window, rate = self.band.window(data.points), self.band.window_rate(data.points)
        if data.derivatives is not None:
            data = replace(data, derivatives=window * (data.derivatives + rate * data.values))
        return replace(data, values=window * data.values)

    def filters(self, points: Array) -> list[Array | None]:
        """Return the (N, q, k) factors that act on the outputs of G, and on those of its transpose.

        `None` stands for the identity.
        """
        z = self.transform.model_points(points)
        weights = self.norm.output_weight, self.norm.input_weight
        sides = [None if weight.static else weight(z) @ weight.inverse for weight in weights]
        return sides[::-1] if self.transform.transposed else sides

    def unit_constant(self, points: Array) -> Array:
        """Return the values of the G that stands for a constant H of 1."""
        return self.transform.gain(self.transform.model_points(points)).astype(complex)

    def steady_state(self) -> Array | None:
        """Return G at 0 if it is to be matched, without entries that are round-off of the model."""
        if self._gain is None:
            return None
        gain, peaks = self._gain - self._constant, np.abs(self._sampler.known().values).max(axis=2)
        gain = np.where(np.abs(gain) > EXACT * peaks, gain, 0)
        left, right = self.norm.output_weight.factor, self.norm.input_weight.factor
        gain = left @ gain @ right.T * self.unit_constant(np.zeros(1)).real
        return gain.T if self.transform.transposed else gain

    def matrices(self, model: LTIModel) -> Matrices:
        """Return A, B and C of the G that stands for a small model."""
        a, b, c = self.transform.matrices(model)
        left, right = self.norm.output_weight.factor, self.norm.input_weight.factor
        left, right = (right, left) if self.transform.transposed else (left, right)
        return a, b @ right.T, left @ c

    def model(self, a: Array, b: Array, c: Array, constant: Array | None = None) -> LTIModel:
        """Return the model whose G has these matrices, plus a multiple of :meth:`unit_constant`."""
        a, b, c, _ = self.transform.model_matrices(a, b, c)
        left, right = self.norm.output_weight.inverse, self.norm.input_weight.inverse
        d = self._response.feedthrough + self._constant
        if constant is not None:
            d = d + left @ (constant.T if self.transform.transposed else constant) @ right.T
        return self.transform.realize(StateSpace(a, b @ right.T, left @ c, d))

    def model_values(self, points: Array, values: Array) -> Array:
        """Return the (N, p, m) values of the model whose G has these `values` at `points`."""
        values = values / self.unit_constant(points)[:, None, None]
        left, right = self.norm.output_weight.inverse, self.norm.input_weight.inverse
        values = left @ (values.mT if self.transform.transposed else values) @ right.T
        return values + self._response.feedthrough + self._constant

    def _sample_gain(self) -> Array:
        factors = self.norm.output_weight.factor, self.norm.input_weight.factor
        if tuple(map(len, factors)) != self._response.shape:
            raise ValueError(
                'match_dc is about all inputs and outputs, but the weights ignore some of them. '
                'Give weights of full rank, or remove those ports from the model.'
            )
        if self.affordable() < 2 and not len(self._sampler.samples):
            raise ValueError('match_dc takes one more solve, so max_samples must be at least 2.')
        return steady_state(self._sampler)

    def _weigh(self, samples: SampleSet) -> SampleSet:
        """Apply the weights to samples of the model; of a static one, its factor."""
        z, values, slopes = samples.points, samples.values, samples.derivatives
        for weight in self.norm.output_weight, self.norm.input_weight:
            gains = weight.factor[None] if weight.static else weight(z)
            if slopes is not None:
                slopes = _multiply(gains, slopes)
                if not weight.static:
                    slopes = slopes + _multiply(weight.derivatives(z), values)
            values = _multiply(gains, values)
        return replace(samples, values=values, derivatives=slopes)


def _rolls_off(response: Response) -> bool:
    """Tell, without a solve, whether the model's D is likely to be its value at infinity."""
    diagonals = None if response.pencil is None else response.pencil.diagonals
    return response.strictly_proper or (diagonals is not None and bool(diagonals[-1].all()))


def _multiply(gains: Array, values: Array) -> Array:
    """Return the transposed products of (N, q, p) `gains` and (p, m, N) `values`."""
    return (gains @ np.moveaxis(values, -1, 0)).T
