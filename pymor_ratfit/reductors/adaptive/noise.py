"""The errors of the samples themselves, which close samples amplify."""

from dataclasses import dataclass

import numpy as np

from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.rational.forms.pole_residue import PoleResidue
from pymor_ratfit.rational.norms.coordinates import CauchyCoordinates
from pymor_ratfit.rational.samples import SampleSet

# The samples may bring in this fraction of the error as noise. They may always amplify the
# largest sample's noise by the first factor and, while the error is unknown, by the second.
_SHARE = 0.2
_LEAST_GAIN, _FREE_GAIN = 6.0, 30.0
# While the samples support too few states, the error looks like none. They may always bring in
# this fraction of the uncertainty, or those that would show the error would be barred.
_UNCERTAINTY_SHARE = 0.05
# Cutoffs of |B| lie between these: below, a sample is of no use whatever its noise.
_CUTOFFS = (1e-4, 0.8)
_DRAWS = 4
# Without derivatives, samples come in pairs on purpose; this keeps the second of a pair.
_PARTNER_SLACK = 10.0
# The noise of an iterative solver.
USUAL_LEVEL = 1e-6
# A twin lies this far from its sample, against their distance from the imaginary axis: so close
# that the step between them is known to ten digits, from both derivatives or from the surrogate.
_TWIN_GAP = {True: 1e-4, False: 1e-7}


@dataclass(frozen=True)
class Noise:
    """The relative error `level` of the samples, or 0 if it has not been measured.

    `error` is the absolute H2 error at stake, if known, and `uncertainty` what may be missing.
    """

    level: float = 0.0
    error: float | None = None
    uncertainty: float = 0.0

    def cutoffs(self, data: SampleSet, energies: Array) -> Array:
        """Return the least |B| at which samples with these `energies` may join `data`."""
        errors = self.level * np.minimum(energies, data.energies().max())
        ratios = errors / self.allowed(data)
        # Noise is divided by |B|, and with derivatives twice.
        cutoffs = ratios / _PARTNER_SLACK if data.derivatives is None else np.sqrt(ratios)
        return np.clip(cutoffs, *_CUTOFFS)

    def draw(self, data: SampleSet, seed: int = 0) -> SampleSet:
        """Return errors such as `data` may have; the same ones in every run."""
        phases = np.random.default_rng(seed).random((len(data), 2, *data.values.shape[:2]))
        errors = np.exp(2j * np.pi * np.moveaxis(phases, 0, -1))
        errors = self.level * np.where(data.points.imag == 0, np.sign(errors.real), errors)
        slopes = None if data.derivatives is None else data.derivatives * errors[1]
        return SampleSet(data.points, data.values * errors[0], slopes)

    def in_coordinates(self, data: SampleSet) -> Array:
        """Return the typical size of the noise in each Cauchy coordinate of `data`."""
        draws = [self.draw(data, seed) for seed in range(_DRAWS)]
        slopes = None if data.derivatives is None else np.array([x.derivatives for x in draws])
        errors = CauchyCoordinates(data.points).coordinates(
            np.array([x.values for x in draws]), slopes
        )
        return np.sqrt((errors**2).sum(axis=(0, 1, 2)) / _DRAWS)

    def may_explain(self, uncertainty: float, data: SampleSet, misfit: float) -> bool:
        """Return whether it is worth measuring, since a batch has left this `uncertainty`.

        `misfit` is what a stable model misses of `data`. With much noise, each batch adds to that.
        """
        if self.level or uncertainty < self.uncertainty / 2:
            return False
        contradictory = self.uncertainty < uncertainty < 2 * misfit
        return contradictory or uncertainty < norm(Noise(2 * USUAL_LEVEL).in_coordinates(data))

    def allowed(self, data: SampleSet) -> float:
        """Return the noise that one sample, or one coordinate, may bring in."""
        largest = self.level * data.energies().max()
        allowed = _FREE_GAIN * largest if self.error is None else _SHARE * self.error
        return max(
            allowed,
            _UNCERTAINTY_SHARE * self.uncertainty,
            _LEAST_GAIN * largest,
            np.finfo(float).tiny,
        )


def twin_shift(data: SampleSet) -> complex:
    """Return the shift at which one more sample measures the noise."""
    point = data.points[data.energies().argmax()]
    return point + point.real * _TWIN_GAP[data.derivatives is not None]


def measured_level(data: SampleSet, surrogate: PoleResidue) -> float:
    """Return the relative noise that a sample and its twin show, or 0 if none has a twin."""
    marked = np.flatnonzero(data.taken_for('noise'))
    if not len(marked) or not marked[0]:
        return 0.0
    sibling = np.abs(data.points[: marked[0]] - data.points[marked[0]]).argmin()
    if not (twins := data[np.array([sibling, marked[0]])]).values.any():
        return 0.0
    if twins.derivatives is None:
        step = np.diff(surrogate(twins.points), axis=0)[0]
    else:
        # The trapezoidal rule, less its error, which would pass for noise of 1e-12.
        gap, third = np.diff(twins.points), surrogate.derivative(twins.points[:1], 3)[0]
        step = twins.derivatives.mean(axis=2) * gap - third * gap**3 / 12
    mismatch = norm(np.diff(twins.values)[..., 0] - step) / norm(twins.values[..., 0])
    # One draw can fall far short by chance, so err towards what is usual.
    return max(mismatch, min(10 * mismatch, USUAL_LEVEL), float(np.finfo(float).eps))
