import numpy as np
import pytest
from scipy.interpolate import AAA

from pymor_ratfit.analysis.interpolant import PanelInterpolant

NODES = 10 + np.polynomial.legendre.leggauss(16)[0]


def response(w, damping=1e-4):
    """One resonance at 10.13, which only the second of two inputs excites."""
    s = 1j * w
    return np.array([[1 / (s + 3), 1 / (s + damping - 10.13j) + 2 / (s + 1)]])


def test_all_entries_share_one_denominator():
    """SciPy's `AAA` takes one entry at a time, so each would have its own peaks to check."""
    with pytest.raises(ValueError, match='1-D'):
        AAA(NODES, response(NODES)[0].T)
    interpolant, w = PanelInterpolant(NODES, response(NODES)), np.append(NODES, [9.5, 10.13])
    np.testing.assert_allclose(interpolant(w), response(w), rtol=1e-7)
    assert np.abs(interpolant.peaks() - 10.1301).min() < 1e-8


def test_an_undamped_pole_has_no_peak():
    assert PanelInterpolant(NODES, response(NODES, damping=0)).peaks() is None
