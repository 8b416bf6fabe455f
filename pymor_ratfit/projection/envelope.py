"""How large the error of a projection may still be, frequency by frequency.

The change that some Krylov steps make is the older projection's error, but only near their shift:
far from it, two projections can agree and both be wrong. A mode that is still missing does show
near the shift, though: in its static part if it lies above, and in its tail if it lies below. So
the change is continued away from the shift at the rate at which such a mode would grow towards its
pole. Each shift gives such an envelope, and the least of them counts.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.forms.pole_residue import PoleResidue

# The envelope has one level in each bin of this ratio of frequencies, and a bin has so many nodes.
_BIN, _NODES = 10 ** (1 / 3), 3
# Below this damping ratio a pole gets nodes of its own, at these multiples of its half-width.
_RESONANT = 0.3
_OFFSETS = np.sinh(0.8 * np.arange(-20, 21))
# No node comes closer to a pole than this fraction of its frequency.
_CLOSEST = 1e-7


class Norm(Protocol):
    """The norm in which errors count, as `transforms.norms` defines it."""

    transform: Any
    interval: tuple[float, float]

    def weigh(self, points: Array, values: Array) -> Array:
        """Apply the weights to (p, m, N) values at points of the model's plane."""


@dataclass(frozen=True)
class Spectrum:
    """A function's `energies`, which add up to its squared norm, at `frequencies` in `bins`."""

    frequencies: Array
    energies: Array
    bins: Array


class Bins:
    """Logarithmic bins of the frequencies of the half-plane, from `low` to `high`.

    The first also holds all that is lower, and the last all that is higher.

    Attributes
    ----------
    centres
        The frequency of each bin.
    """

    def __init__(self, low: float, high: float, norm: Norm) -> None:
        self._norm = norm
        self._edges = edges = high / _BIN ** np.arange(
            np.ceil(np.log(high / low) / np.log(_BIN)), -1, -1
        )
        self.centres = edges * _BIN**0.5
        # The energy that a function of modulus one has in each bin, and the part within the band.
        shape = (*norm.transform.shape, len(edges))
        ones = np.random.default_rng(0).choice([-1.0, 1.0], shape[:2])[..., None] * np.ones(shape)
        gains = np.maximum(self._squares(self.centres, ones), np.finfo(float).tiny ** 0.5)
        self._widths = gains * edges * (_BIN - 1) / np.pi
        lower, upper = np.append(0, edges[1:]), np.append(edges[1:], edges[-1] * _BIN)
        covered = np.clip(upper, *norm.interval) - np.clip(lower, *norm.interval)
        self._shares = covered / (upper - lower)
        self._shares[-1] = norm.interval[1] > lower[-1]

    def index(self, frequencies: Any) -> Any:
        """Return the bin of each frequency."""
        return np.clip(np.searchsorted(self._edges, frequencies, 'right') - 1, 0, None)

    def spectrum(self, function: PoleResidue, lowest: float) -> Spectrum:
        """Return the weighted energies from the frequency `lowest` on, to a digit or so."""
        poles = function.poles
        top = 10 * max(self._edges[-1], np.abs(poles).max(initial=0))
        steps = np.arange(np.ceil(_NODES * np.log(top / lowest) / np.log(_BIN)) + 1)
        sharp = poles[np.abs(poles.real) < _RESONANT * poles.imag]
        widths = np.maximum(np.abs(sharp.real), _CLOSEST * sharp.imag)[:, None]
        near = sharp.imag[:, None] + widths * (_OFFSETS + 0.1)
        near = near[(near > lowest) & (widths * np.abs(_OFFSETS) < sharp.imag[:, None] / 2)]
        w = np.sort(np.append(lowest * _BIN ** (steps / _NODES), near))
        weights = np.diff(np.concatenate([[0], (w[1:] + w[:-1]) / 2, [2 * w[-1]]])) / np.pi
        values = np.moveaxis(function(1j * w), 0, -1)
        return Spectrum(w, weights * self._squares(w, values), self.index(w))

    def levels(self, spectrum: Spectrum) -> Array:
        """Return the mean square in each bin."""
        return np.bincount(spectrum.bins, spectrum.energies, len(self._edges)) / self._widths

    def in_band(self, spectrum: Spectrum) -> Array:
        """Return the energy of each node that counts."""
        low, high = self._norm.interval
        # A band narrower than the nodes' spacing gets its share of its bin.
        inside = (spectrum.frequencies >= low) & (spectrum.frequencies <= high)
        return spectrum.energies * (
            inside if inside.sum() > _NODES else self._shares[spectrum.bins]
        )

    def norm(self, function: PoleResidue, lowest: float) -> float:
        """Return the norm of a function, to a digit or so."""
        return float(np.sqrt(self.in_band(self.spectrum(function, lowest)).sum()))

    def energies(self, levels: Array, lowest: float, in_band: bool = True) -> Array:
        """Return the energy in each bin; below `lowest` there are no poles."""
        first = self.index(lowest)
        flat = np.where(np.arange(len(levels)) < first, levels[first], levels)
        shares = self._shares if in_band else 1.0
        return np.where(shares > 0, flat, 0) * self._widths * shares

    def envelope(self, levels: Array, shift: float, rise: int, fall: int) -> Array:
        """Continue the `levels` of a change away from the `shift` at which it was made.

        A mode's term grows with the power `rise` of the frequency below its pole, and decays with
        the power `fall` above it.
        """
        k = self.index(shift)
        above, below = (
            (self.centres[k:] / shift) ** (2 * rise),
            (self.centres[: k + 1] / shift) ** (2 * fall),
        )
        downwards = np.maximum.accumulate((levels[: k + 1] * below)[::-1])[::-1] / below
        return np.append(downwards[:-1], np.maximum.accumulate(levels[k:] / above) * above)

    def _squares(self, frequencies: Array, values: Array) -> Array:
        points = self._norm.transform.model_points(1j * frequencies)
        return (np.abs(self._norm.weigh(points, values)) ** 2).sum(axis=(0, 1))


def plan_shifts(bins: Bins, energies: Array, target: float, decades: float) -> Array:
    """Return shifts that each cover some `decades` of the range whose energies exceed `target`.

    The one that covers the most energy comes first.
    """
    negligible = min(target**2 / 4, energies.sum() / 20)
    first = int(np.argmax(np.cumsum(energies) > negligible))
    last = len(energies) - 1 - int(np.argmax(np.cumsum(energies[::-1]) > negligible))
    low, high = np.log10(bins.centres[[first, last]])
    count = max(1, int(np.ceil((high - low) / decades)))
    logs = low + (high - low) * (np.arange(count) + 0.5) / count
    nearest = np.abs(np.log10(bins.centres)[:, None] - logs).argmin(axis=1)
    covered = np.bincount(nearest, energies, count)
    order = np.argsort(-covered)
    return 10 ** logs[order[covered[order] > negligible / count]]
