"""Keeping the poles of a stable fit where the samples can see them.

Where the best fit is unstable, the best stable one has a pole on the imaginary axis or at infinity.
The samples then hardly notice a peak between them, or a tail past them, that ruins the model.
"""

from dataclasses import replace

import numpy as np

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.expansions import EXACT, LINEAR, Expansion, Local
from pymor_ratfit.rational.modes import Modes
from pymor_ratfit.rational.optimizer import Effort

# A pole's visibility is its decay over its distance from the points, or the points' extent over
# its modulus. At the least of these, its H2 norm is about ten times what the points see of it.
_VISIBILITIES = (1.0, 0.1, 0.01)
# Residuals that differ by less than this factor are the same to the samples.
_INDIFFERENCE = 1.01
# A pole is tested by pushing it this much further out of sight.
_PUSH = 10


def brought_into_sight(expansion: Expansion, local: Local, effort: Effort) -> Local:
    """Move the poles that are adrift into sight, and refit the others with `effort`.

    A pole is adrift if it is out of sight and the samples do not mind its going further. One
    that they pin down stays, however lightly damped or remote.
    """
    held = np.empty(0, dtype=complex)
    for _ in range(len(local.modes)):
        adrift = _adrift(expansion, local)
        if not adrift.any():
            break
        before = local
        for visibility in _VISIBILITIES:
            poles = np.where(
                adrift, _visible(expansion, before.modes.poles, visibility), before.modes.poles
            )
            keep = adrift | np.isclose(poles[:, None], held, atol=0).any(axis=1)
            bound = _tolerated(expansion, before)
            trial = effort if visibility == _VISIBILITIES[-1] else replace(effort, goal=bound)
            local = expansion.descend(Modes(poles, before.modes.directions), trial, keep)
            if local.norm <= bound:
                break
        held, local = poles[keep], local.after(before)
    return local


def _adrift(expansion: Expansion, local: Local) -> Array:
    """Mark the modes that are adrift."""
    poles = local.modes.poles
    moves = _visible(expansion, poles, _VISIBILITIES[-1] / _INDIFFERENCE) - poles
    adrift = moves != 0
    for k in np.flatnonzero(adrift):
        pushed = poles.copy()
        too_far = abs(poles[k] + moves[k]) < abs(poles[k]) and moves[k].real >= 0
        pushed[k] = _PUSH * poles[k] if too_far else poles[k].real / _PUSH + 1j * poles[k].imag
        trial = expansion.descend(Modes(pushed, local.modes.directions), LINEAR)
        adrift[k] = trial.norm <= _tolerated(expansion, local)
    return adrift


def _tolerated(expansion: Expansion, local: Local) -> float:
    return _INDIFFERENCE * local.norm + EXACT / _PUSH * expansion.size


def _visible(expansion: Expansion, poles: Array, visibility: float) -> Array:
    """Return the nearest poles that have at least the given visibility."""
    points = expansion.data.distinct[0]
    limit = np.abs(points).max() / visibility
    poles = poles * np.minimum(1, limit / np.abs(poles))
    # One point alone cannot tell a pole from an outlier, so the second nearest one counts.
    distances = [np.partition(np.abs(points - 1j * pole.imag), 1)[1] for pole in poles]
    return np.minimum(poles.real, -visibility * np.array(distances)) + 1j * poles.imag
