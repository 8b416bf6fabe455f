"""The first samples: down the frequency axis until the function's energy has been passed."""

import numpy as np

from pymor_ratfit.rational.arrays import norm
from pymor_ratfit.reductors.adaptive.shifts import LEAST_ANGLE
from pymor_ratfit.reductors.half_plane import Data

# Samples this far apart still overlap enough to see a mode between them.
_STRIDE = 30.0


def next_lower_shift(data: Data, lowest: float) -> complex | None:
    """Return the scan's next shift, or `None` if it is over.

    Far above its band, a function that falls steeply looks like a small one with poles nearby, and
    nothing in the samples hints at the rest. So the scan goes on while the energy per decade,
    |s| |G(s)|^2, does not fall towards low frequencies. At `lowest`, that means a pole at 0.
    """
    wide = data[data.points.real > np.abs(data.points) / 2]
    wide = wide[np.argsort(np.abs(wide.points))[:2]]
    moduli, value = np.abs(wide.points), wide.values[..., 0]
    if wide.derivatives is not None:
        slope = np.vdot(value, wide.points[0] * wide.derivatives[..., 0]).real
        rising = slope <= -(norm(value) ** 2) / 2
    else:
        energy = wide.energies() / np.sqrt(wide.points.real / moduli)
        rising = len(wide) == 1 or energy[0] >= energy[1]
    if not rising or (moduli[0] < lowest and not value.any()):
        return None
    if moduli[0] < lowest:
        raise ValueError(
            'The model has no H2 norm: it has a pole on the stability boundary, at frequency 0. '
            'Split off that pole, or shift the model to make it stable.'
        )
    return moduli[0] / _STRIDE * np.exp(1j * LEAST_ANGLE)
