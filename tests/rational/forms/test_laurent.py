import numpy as np
import pytest

from pymor_ratfit.rational.forms.laurent import Laurent, descriptor_matrices
from pymor_ratfit.rational.forms.state_space import StateSpace

RANK_ONE = np.outer([0.3, -1.1, 0.7], [1.9, 0.2, -0.6])


@pytest.mark.parametrize('noise', [0, 1e-6])
def test_neither_noise_nor_round_off_adds_to_the_rank(noise):
    terms = RANK_ONE * [[[0.7]], [[1]]] + noise * np.random.default_rng(0).normal(size=(2, 3, 3))
    pole = Laurent.above_noise(terms, np.full(terms.shape, noise)).pole(0.0)
    assert len(pole.a) == 2
    assert pole(np.ones(1))[0] == pytest.approx(1.7 * RANK_ONE, abs=1e-13 + 30 * noise)


def test_a_port_in_a_small_unit_keeps_its_state():
    residue = np.array([[1, 2], [3e-15, 1e-15]])
    pole = Laurent(residue[None]).pole(0.0)
    np.testing.assert_allclose(pole(np.ones(1))[0], residue)


@pytest.mark.parametrize('unit', [1e-11, 1, 1e11])
def test_a_cubic_takes_four_states_in_any_unit_of_time(unit):
    terms = tuple(x * RANK_ONE / unit**k for k, x in enumerate([2, -1, 3], 1))
    a, b, c, d, e = descriptor_matrices(StateSpace.constant(np.zeros((3, 3)), terms))
    assert len(a) == 4
    np.testing.assert_allclose(c @ np.linalg.solve(unit * e - a, b) + d, 4 * RANK_ONE)
