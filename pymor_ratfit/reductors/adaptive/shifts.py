"""Where to sample next."""

import numpy as np

from pymor_ratfit.rational import blaschke
from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.reductors.adaptive.doubt import Doubt
from pymor_ratfit.reductors.adaptive.pole_sum import LEAST_DAMPING
from pymor_ratfit.reductors.adaptive.target import Evidence, K

# A shift and its conjugate cost one factorization, so shifts keep this angle from the real axis.
# There the pair says nearly as much as two real shifts.
LEAST_ANGLE = K('ANG', 0.6)
# Where the surrogate has no pole, a shift of this angle surveys about an octave. One is on offer
# at every so many of the doubt's frequencies.
_SURVEY_ANGLE = 1.2
_SURVEY_STRIDE = 10
# Beyond its own width, a shift answers for this fraction of its frequency, and relieves a wider one.
_REACH = K('WID', 0.06)
_RELIEF = K('REL', 0.15)
# A shift's worth is the doubt near it, times this power of its independence of the samples.
_NOVELTY_POWER = K('NV', 0.75)
# Below this independence, a shift is not worth a solve.
_LEAST_NOVELTY = K('LN', 1e-3)


def mirrored(poles: Array) -> Array:
    """Return the shifts that go with stable `poles`."""
    shifts = -poles[poles.imag >= 0].conj()
    angles = np.clip(np.angle(shifts), LEAST_ANGLE, np.arccos(LEAST_DAMPING))
    return np.abs(shifts) * np.exp(1j * angles)


def next_shifts(evidence: Evidence, doubt: Doubt, count: int, taken: Array) -> Array:
    """Return up to `count` shifts, away from those `taken`, that address most of the doubt."""
    # An unstable pole may be true, so go beside it: to a new side in each round.
    unstable = evidence.unstable.reflected().poles
    unstable = -unstable[unstable.imag >= 0].conj()
    beside = unstable + unstable.real * np.exp(1j * len(taken)) / 2
    frequencies = doubt.frequencies
    candidates = np.concatenate(
        [
            mirrored(evidence.stable.poles),
            beside.real + 1j * np.abs(beside.imag),
            frequencies[::_SURVEY_STRIDE] * np.exp(1j * _SURVEY_ANGLE),
        ]
    )

    def nearness(shifts: Array, others: Array, reach: float) -> Array:
        widths = shifts.real[:, None] + reach * others
        return 1 / (1 + ((others - shifts.imag[:, None]) / widths) ** 2)

    near = nearness(candidates, frequencies, _REACH)
    novelty = blaschke.sines(blaschke.with_conjugates(taken)[0], candidates)
    room, drift = doubt.room, K('DW', 1) * doubt.drift_at(candidates)
    chosen = []
    while len(chosen) < count and novelty.max() > _LEAST_NOVELTY:
        worth = np.maximum((near * room).max(axis=1), drift) * novelty**_NOVELTY_POWER
        shift = candidates[[np.where(novelty > _LEAST_NOVELTY, worth, -1).argmax()]]
        chosen.append(shift[0])
        novelty = novelty * blaschke.sines(blaschke.with_conjugates(shift)[0], candidates)
        room = room * (1 - nearness(shift, frequencies, _RELIEF)[0])
    return np.array(chosen, dtype=complex)
