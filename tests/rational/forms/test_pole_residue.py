import numpy as np
import pytest

from pymor_ratfit.rational.forms.pole_residue import PoleResidue
from tests.support import random_matrices, response


@pytest.mark.parametrize('order', [1, 2, 7])
def test_the_real_realization_has_the_same_values_in_any_order_of_the_terms(order):
    a, b, c = random_matrices(order, 2, 3)
    model = PoleResidue.of(a, b, c)[np.random.default_rng(0).permutation(order)].state_space()
    assert all(np.isrealobj(x) for x in (model.a, model.b, model.c))
    assert model.a.shape == a.shape and not np.triu(model.a, 2).any()
    s = 1j * np.arange(5.0)
    assert response(model.a, model.b, model.c, s) == pytest.approx(response(a, b, c, s))
