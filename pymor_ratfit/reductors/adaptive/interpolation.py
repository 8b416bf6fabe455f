"""The model of high order that one set of samples gives, and what it shows of the function."""

from dataclasses import replace

import numpy as np

from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.rational.forms.pole_residue import PoleResidue
from pymor_ratfit.rational.norms import blaschke
from pymor_ratfit.rational.norms.coordinates import CauchyCoordinates
from pymor_ratfit.rational.samples import SampleSet
from pymor_ratfit.reductors.adaptive.loewner import Loewner
from pymor_ratfit.reductors.adaptive.noise import Noise

# Of the close samples that tested for a pole, only those with this much |B| are of further use.
_APART = 0.1
# A truncation keeps states down to this fraction of the first that the reduced model drops.
_DEPTH = 1e-4
# Interpolants have false resonances; one below this fraction of the error is ignored.
_FAINT = 0.01
# A function is smooth if this many states show no resonance above this fraction of the error.
_SMOOTH_STATES, _SMOOTH_PEAK = 30, 0.3


class Interpolation:
    """All that is inferred from one set of samples, for models of at most `order` within `tol`.

    Attributes
    ----------
    data
        The samples that add more than noise.
    coordinate_map, coordinates
        The orthonormal basis of their span, and the function's (p, m, N) coordinates in it.
    loewner, order, expected_error
        The interpolating models, and about the order and the H2 error of the reduced one.
    interpolant, model, stable, unstable
        The model of all states; the one to go by, which is mostly that one; and its two parts.
    resonances, oscillations
        Its lightly damped and its ringing modes, but for faint ones.
    smooth
        Whether the function has shown itself to be like a diffusion.
    misfit
        The projected H2 distance from the samples to its stable part.
    noise, noise_norm
        The samples' noise, and how much of it is in the coordinates.
    """

    def __init__(self, data: SampleSet, order: int, tol: float, noise: Noise) -> None:
        cutoffs = noise.cutoffs(data, data.energies())
        cutoffs = np.maximum(cutoffs, _APART * data.taken_for('stability'))
        self.data = data[blaschke.pivot(data.points, cutoffs, real=True)]
        self.loewner = Loewner(self.data, noise)
        sigma = self.loewner.singular_values
        tails = np.sqrt(np.cumsum(sigma[::-1] ** 2))
        self.order = max(1, min(order, int(np.count_nonzero(tails > tol * norm(sigma)))))
        dropped = sigma[self.order :]
        self.noise = replace(noise, error=norm(dropped)) if len(dropped) else noise
        self.expected_error = max(norm(dropped), tol * norm(sigma))

        points, derivatives = self.data.points, self.data.derivatives
        self.coordinates = CauchyCoordinates(points).coordinates(self.data.values, derivatives)
        self.coordinate_map = CauchyCoordinates(np.tile(points, 1 if derivatives is None else 2))

        self.interpolant = self.loewner.whole()
        self.model = self._choose_model(dropped)
        self.stable = self.model[self.model.poles.real < 0]
        self.unstable = self.model[self.model.poles.real >= 0]

        predicted = self.stable.coordinates(self.coordinate_map)
        self.noise_norm = 0.0
        if self.noise.level:  # where it drowns a coordinate, the model is the better guess
            errors = self.noise.in_coordinates(self.data)
            drowned = errors > self.noise.allowed(self.data) / 2
            self.coordinates = np.where(drowned, predicted, self.coordinates)
            self.noise_norm = norm(errors[~drowned])
        self.misfit = norm(self.coordinates - predicted)

        faint = _FAINT * (self.noise.error or 0)
        self.resonances, self.oscillations = (
            modes[modes.mode_norms() > faint]
            for modes in (self.stable.resonances(), self.stable.oscillations())
        )
        self.smooth = self._is_smooth(self.stable)

    def _choose_model(self, dropped: Array) -> PoleResidue:
        """Return the interpolant or, of a smooth function, a deep truncation that invents less.

        With many ports, the last states can be wild where no sample checks them. In a resonant
        function they may be true modes that lie far from all samples.
        """
        sigma = self.loewner.singular_values
        depth = int(np.count_nonzero(sigma > _DEPTH * dropped.max(initial=0)))
        if len(sigma) < _SMOOTH_STATES or depth == len(sigma):
            return self.interpolant
        truncated = self.loewner.truncated(depth)
        if not self._is_smooth(truncated[truncated.poles.real < 0]):
            return self.interpolant
        return min(self.interpolant, truncated, key=self._unsupported)

    def _is_smooth(self, stable: PoleResidue) -> bool:
        peak, error = stable.resonances().mode_norms().max(initial=0), self.noise.error or 0
        return len(self.loewner.singular_values) >= _SMOOTH_STATES and peak <= _SMOOTH_PEAK * error

    def _unsupported(self, model: PoleResidue) -> float:
        """Return the norm that a model has outside the samples' span, and misses inside it."""
        predicted = model[model.poles.real < 0].coordinates(self.coordinate_map)
        outside = model.reflected().outside(self.coordinate_map.nodes)
        return outside.norm() + norm(self.coordinates - predicted)
