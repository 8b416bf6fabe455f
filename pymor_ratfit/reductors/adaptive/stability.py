"""Poles that the samples confirm where a model with an H2 norm has none."""

import numpy as np

from pymor_ratfit.rational import blaschke
from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.reductors.adaptive.pole_sum import LEAST_DAMPING
from pymor_ratfit.reductors.adaptive.target import Evidence

# Interpolants have false unstable poles, but a new sample this near (by |B|) moves those by about
# their distance from the axis. A true one moves by less than this fraction of it.
_NEAR = 0.5
_STILL = 1e-3


def forbidden_poles(now: Evidence, before: Evidence, new: Array) -> Array:
    """Return the poles on or right of the imaginary axis that the `new` samples left in place."""
    poles = np.append(now.stable.poles, now.unstable.poles)
    earlier = np.append(before.stable.poles, before.unstable.poles)
    moved = np.abs(poles[:, None] - earlier).min(axis=1, initial=np.inf)
    undamped = np.maximum(np.abs(poles.real), moved) < LEAST_DAMPING * np.abs(poles)
    unstable = moved < _STILL * poles.real
    unstable[unstable] = blaschke.sines(blaschke.with_conjugates(new)[0], poles[unstable]) < _NEAR
    return poles[undamped | unstable]
