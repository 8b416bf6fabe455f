"""The Jacobians of the complex partial fractions and of the polynomial ratios."""

import numpy as np
import pytest

from pymor_ratfit import CauchyWeight
from pymor_ratfit.rational.forms.pole_family import PoleFamily
from pymor_ratfit.rational.forms.polynomials import Polynomials
from pymor_ratfit.rational.forms.ratio_family import Denominator, RatioFamily
from pymor_ratfit.rational.norms.data import WeightedSamples
from pymor_ratfit.rational.optimize.varpro import Residual
from tests.support import finite_difference_jacobian

RNG = np.random.default_rng(0)
Z = 0.05 + 1j * np.linspace(-0.7, 1.5, 14)
POLES = np.array([-0.2 + 0.8j, -0.2 - 0.8j, -0.5])
WEIGHTS = {
    'dense': RNG.normal(size=(14, 14)) + 1j * RNG.normal(size=(14, 14)),
    'diagonal': RNG.uniform(0.5, 2, 14),
    'cauchy': CauchyWeight(Z),
}


def data_of(weight, real):
    return WeightedSamples.of(Z, np.exp(-3 * Z) / (Z + 0.1), WEIGHTS[weight]).normalized(real)


def assert_jacobian(family, data):
    columns = data.coordinates(data.values[0]).T
    x = family.start + 0.01 * np.cos(np.arange(len(family.start)))
    point = Residual(family.basis(x), columns)
    expected = finite_difference_jacobian(lambda x: Residual(family.basis(x), columns).residual, x)
    size = np.abs(expected).max()
    np.testing.assert_allclose(point.jacobian(), expected, atol=1e-7 * size)
    model = point.linearize()
    np.testing.assert_allclose(model.gram, (expected.conj().T @ expected).real, atol=1e-6 * size**2)
    gradient = (expected.conj().T @ point.residual[:, 0]).real
    np.testing.assert_allclose(model.gradient, gradient, atol=1e-6 * size * point.norm)


@pytest.mark.parametrize('weight', WEIGHTS)
@pytest.mark.parametrize('polynomial_terms', [0, 2])
def test_pole_jacobian_matches_finite_differences(weight, polynomial_terms):
    data = data_of(weight, real=False)
    fixed = data.coordinates(data.points ** np.arange(polynomial_terms)[:, None])
    assert_jacobian(PoleFamily(POLES, data, None, fixed), data)


@pytest.mark.parametrize('weight', WEIGHTS)
@pytest.mark.parametrize('real', [False, True])
@pytest.mark.parametrize('adaptive', [False, True], ids=['legendre', 'arnoldi'])
@pytest.mark.parametrize('m', [0, 2, 5])
def test_ratio_jacobian_matches_finite_differences(weight, real, adaptive, m):
    data = data_of(weight, real)
    assert_jacobian(RatioFamily(Denominator.of(data, POLES, m, 3, adaptive), m), data)


@pytest.mark.parametrize('direction', [1, 1j])
def test_legendre_basis_is_numpys_on_the_segment(direction):
    x = np.linspace(-1, 1, 9)
    z = 2 + 5 * direction * x
    k = np.arange(6)[:, None]
    expected = np.polynomial.legendre.legvander(x, 5).T * np.sqrt(2 * k + 1) * direction**k
    np.testing.assert_allclose(Polynomials.legendre(z, 5, real=True)(z), expected, atol=1e-13)
