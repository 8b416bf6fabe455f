import numpy as np

from pymor_ratfit.rational.forms.state_space import StateSpace
from pymor_ratfit.rational.passivity.hamiltonian import _crossings


def test_the_crossings_of_a_stiff_model_are_found_at_both_ends():
    # The real part falls from 1/2 to -1/2 around the slow pole, and rises again at the fast one.
    corners = np.array([1e-15, 1e15])
    q = np.sqrt(corners)[:, None]
    model = StateSpace(-np.diag(corners), q, q.T * [1, -1], np.full((1, 1), 0.5))
    found = _crossings(model, 0.0)
    assert np.abs(found[:, None] / corners - 1).min(axis=0).max() < 1e-8
