import numpy as np
import pytest
import scipy.linalg as spla

from pymor_ratfit.rational.stability import Spectrum


@pytest.mark.parametrize('multiplicity', [2, 3, 4])
@pytest.mark.parametrize('rate', [2.0**-10, 1, 2.0**10])
@pytest.mark.parametrize('form', ['companion', 'cascade'])
def test_a_repeated_pole_is_stable_even_if_it_is_computed_exactly(form, rate, multiplicity):
    a = np.eye(multiplicity, k=1) - np.eye(multiplicity)
    if form == 'companion':
        a = spla.companion(np.poly(a))
    assert Spectrum(rate * a, None, False, np.linalg.eigvals(rate * a)).instability is None
    assert Spectrum(-rate * a, None, False, np.linalg.eigvals(-rate * a)).instability is not None
