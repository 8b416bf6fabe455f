"""How much of the function the samples and their surrogate may still miss."""

import numpy as np

from pymor_ratfit.rational import blaschke
from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.reductors.adaptive.pole_sum import PoleSum
from pymor_ratfit.reductors.adaptive.target import Evidence, K

# Hidden modes are looked for at this damping ratio, that of a bare metal structure, and at
# frequencies this far apart on a logarithmic scale. A mode of a hundredth of the damping can hide
# ten times the norm.
_HIDDEN_DAMPING = 0.005
_FREQUENCY_STEP = 0.05
# The drift is an estimate of what is missed; the room for a mode is more nearly a bound.
_ROOM_WEIGHT = K('RW', 0.6)


class Doubt:
    """Two measures, in the H2 norm, that fail in different ways; both must be small.

    Attributes
    ----------
    drift
        What the samples do not confirm of the surrogate's last change, and what it misses of the
        samples. It is blind to a place that no new sample was near.
    frequencies, room
        The norm of the largest lightly damped mode that could hide at each frequency, weighted.
        It is blind to modes that cancel each other away from the imaginary axis.
    norm
        The larger of the two.
    """

    def __init__(self, now: Evidence, before: PoleSum) -> None:
        moduli = np.abs(now.data.points)
        band = np.log([moduli.min() / 10, moduli.max() * 10])
        self.frequencies = np.exp(np.arange(*band, _FREQUENCY_STEP))
        poles = self.frequencies * (1j - _HIDDEN_DAMPING)
        unseen = now.loewner.largest_residues(poles) * blaschke.sines(now.nodes, -poles.conj())
        self.room = _ROOM_WEIGHT * unseen / np.sqrt(-poles.real)

        # An unstable pole may stand for a stable one, so it counts in full.
        change = now.stable - before - now.unstable
        self._change = change.reflected().outside(now.nodes)
        target = now.target
        measured = slice(target.measured)
        misfit = target.data[..., measured] - now.stable.coordinates(target.frame)[..., measured]
        self.drift = float(np.hypot(self._change.norm(), norm(misfit)))
        self.norm = max(self.drift, float(self.room.max()))

    def drift_at(self, shifts: Array) -> Array:
        """Return how much of the drift a sample at each of `shifts` would measure."""
        return np.sqrt(2 * shifts.real) * np.linalg.norm(self._change(shifts), axis=(1, 2))
