"""A rational function through some of a panel's values, to spare the solves around a resonance."""

import numpy as np
import scipy.linalg as spla

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.forms.pole_residue import LEAST_DAMPING

# Of a panel's sixteen nodes, these are interpolated. The others fit the denominator, and check it.
_SUPPORT = [0, 3, 6, 9, 12, 15]


class PanelInterpolant:
    """The barycentric form of degree 5, with one denominator, for (p, m, 16) `values` at `w`.

    SciPy's `AAA` fits one entry at a time, so each would have its own peaks to check by solves.
    """

    def __init__(self, w: Array, values: Array) -> None:
        self._nodes, self._values = w[_SUPPORT], values[..., _SUPPORT]
        self.others = np.delete(w, _SUPPORT)
        differences = np.delete(values, _SUPPORT, axis=-1)[..., None] - self._values[..., None, :]
        loewner = differences / (self.others[:, None] - self._nodes)
        rows = np.linalg.svd(loewner.reshape(-1, len(_SUPPORT)), full_matrices=False)[2]
        self._weights = rows[-1].conj()

    def __call__(self, w: Array) -> Array:
        """Return the (p, m, N) values at N frequencies."""
        gaps = w - self._nodes[:, None]
        terms = self._weights[:, None] / np.where(gaps == 0, np.spacing(w), gaps)
        return self._values @ terms / terms.sum(axis=0)

    def peaks(self) -> Array | None:
        """Return the frequencies that lie beside a pole, or `None` if one may be undamped."""
        low, width = self._nodes.min(), np.ptp(self._nodes)
        arrow = np.diag(np.append(0j, (self._nodes - low) / width))
        arrow[0, 1:], arrow[1:, 0] = self._weights, 1
        poles = spla.eigvals(arrow, np.diag(np.arange(len(arrow)) > 0).astype(float))
        near = (np.abs(poles.real - 0.5) < 0.6) & (np.abs(poles.imag) < 0.1)
        if (width * np.abs(poles[near].imag) < LEAST_DAMPING * low).any():
            return None
        w = low + width * (poles.real + np.abs(poles.imag))[near]  # on the flank, which is steepest
        return w[w > 0]
