import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymor_ratfit.rational.fitters.problem import Problem
from pymor_ratfit.rational.fitters.search import Search
from pymor_ratfit.rational.forms.modes import Modes
from pymor_ratfit.rational.forms.terms import Region, TermFamily, Terms
from pymor_ratfit.rational.norms.coordinates import CauchyCoordinates, PointCoordinates
from pymor_ratfit.rational.optimize.levenberg_marquardt import StoppingCriteria
from pymor_ratfit.rational.optimize.varpro import EntryResidual, Residual
from tests.support import finite_difference_jacobian, random_matrices, response

POINTS = np.array([0.05 + 0.1j, 0.3, 0.1 + 0.5j, 0.2 + 1j, 0.5 + 2j, 2, 1 + 5j, 3 + 9j, 30])
REGION = Region(1e-6, 1e6)


def dense_coordinates():
    rng = np.random.default_rng(0)
    weight = rng.normal(size=(9, 9)) + 1j * rng.normal(size=(9, 9))
    return PointCoordinates(POINTS, lambda x: weight @ x)


@pytest.mark.parametrize(
    'coordinate_map', [CauchyCoordinates(POINTS), dense_coordinates()], ids=['cauchy', 'dense']
)
@pytest.mark.parametrize('shape', [(1, 1), (3, 1), (1, 2), (3, 2)])
@pytest.mark.parametrize('region', [None, REGION])
@pytest.mark.parametrize(
    'poles',
    [[-0.2 + 1j, -3], [-1, -1.5, -40], [-1, -1.001, -0.1 + 3j], [-0.3, -0.2 + 1j], [-2]],
    ids=['odd', 'real', 'nearly double', 'reflected points', 'linear'],
)
def test_jacobian_matches_finite_differences(coordinate_map, shape, region, poles):
    rng = np.random.default_rng(1)
    data = coordinate_map.coordinates(response(*random_matrices(12, *shape), POINTS))
    columns = Problem(coordinate_map, data).columns
    poles = np.array(poles, dtype=complex)
    directions = (
        1 + 1e-3 * rng.normal(size=(len(poles), shape[1])) * (1 + 99j * poles.imag)[:, None]
    )
    fixed = coordinate_map.coordinates(np.ones((1, len(POINTS))))
    family = TermFamily(Terms.of(Modes.of(poles, directions)), coordinate_map, region, fixed)
    point = Residual(family.basis(family.start), columns)
    expected = finite_difference_jacobian(
        lambda x: Residual(family.basis(x), columns).residual, family.start
    )
    size = np.abs(expected).max()
    np.testing.assert_allclose(point.jacobian(), expected, atol=1e-6 * size)
    model = point.linearize()
    np.testing.assert_allclose(model.gram, expected.T @ expected, atol=1e-5 * size**2)
    np.testing.assert_allclose(
        model.gradient, expected.T @ point.residual.ravel(), atol=1e-5 * size * point.norm
    )


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3), st.integers(-60, 60))
def test_the_gauss_newton_model_scales_with_the_square_of_the_data(seed, outputs, inputs, power):
    coordinate_map, gain = CauchyCoordinates(POINTS), 2.0**power
    data = coordinate_map.coordinates(response(*random_matrices(12, outputs, inputs, seed), POINTS))
    directions = np.random.default_rng(seed).normal(size=(3, inputs))
    modes = Modes.of(np.array([-0.2 + 1j, -0.4, -40]), directions)
    family = TermFamily(Terms.of(modes), coordinate_map, REGION)
    plain, scaled = (
        Residual(family.basis(family.start), Problem(coordinate_map, x).columns).linearize()
        for x in (data, gain * data)
    )
    for expected, found in zip(plain, scaled, strict=True):
        np.testing.assert_allclose(found, gain**2 * expected, rtol=1e-9)


@pytest.mark.parametrize('gap', [0, 1e-14, 1e-8, -1e-8, 1e-4, -1e-4, 1e-2, -0.5, 0.9])
def test_closed_form_of_quadratic_terms_is_accurate_at_a_double_root(gap):
    coordinate_map = CauchyCoordinates(POINTS)
    s = POINTS / 0.7
    q = (s + 1) ** 2 - gap
    expected = coordinate_map.coordinates(np.array([1 / q, s / q, 1 / q**2, s / q**2]))
    actual = coordinate_map.quadratics(np.array([[1 - gap, 2]]), np.array([0.7]))[0]
    np.testing.assert_allclose(actual[:2], expected[:2], atol=1e-13)
    np.testing.assert_allclose(actual[2:], expected[2:], atol=1e-10)


@pytest.mark.parametrize('order', [1, 4, 5])
@pytest.mark.parametrize('shape', [(1, 1), (3, 2)])
def test_search_recovers_a_system_of_its_order(order, shape):
    matrices = random_matrices(order, *shape, seed=order)
    coordinate_map = CauchyCoordinates(POINTS)
    problem = Problem(
        coordinate_map, coordinate_map.coordinates(response(*matrices, POINTS)), REGION
    )
    nothing = Modes(np.empty(0, complex), np.empty((0, shape[1])))
    fit = Search(problem, -POINTS.conj()).best([nothing], order, StoppingCriteria())
    z = 1j * np.logspace(-2, 2, 30)
    expected = response(*matrices, z)
    assert fit.terms.order == order
    np.testing.assert_allclose(
        response(*fit.state_space(), z), expected, atol=1e-10 * np.abs(expected).max()
    )


@pytest.mark.parametrize('shape', [(1, 1), (2, 2)])
def test_a_defective_pole_is_realized_without_large_entries(shape):
    rng = np.random.default_rng(2)
    a = np.array([[-1.0, 1], [0, -1]])
    b, c = rng.normal(size=(2, shape[1])), rng.normal(size=(shape[0], 2))
    coordinate_map = CauchyCoordinates(POINTS)
    problem = Problem(coordinate_map, coordinate_map.coordinates(response(a, b, c, POINTS)), REGION)
    start = Modes.of(np.array([-1 + 0.5j]), (b[1] + 0.5j * b[0])[None])
    matrices = problem.solve(start, StoppingCriteria()).state_space()
    assert max(np.abs(matrix).max() for matrix in matrices) < 20
    np.testing.assert_allclose(response(*matrices, [1j]), response(a, b, c, [1j]), atol=1e-12)


def matrix_family():
    coordinate_map = PointCoordinates(np.geomspace(0.1, 10, 15) * 1j, lambda x: x)
    data = coordinate_map.coordinates(response(*random_matrices(12, 3, 2), coordinate_map.points))
    modes = Modes.of(np.array([-0.2 + 1j, -0.4]), np.array([[1, 2j], [3, -1]]))
    fixed = coordinate_map.coordinates(np.ones((1, 15)))
    family = TermFamily(Terms.of(modes), coordinate_map, REGION, fixed)
    return family, data, Problem(coordinate_map, data).columns


def test_compressed_coordinates_keep_the_residual_and_the_gauss_newton_model():
    family, data, columns = matrix_family()
    whole = Residual(family.basis(family.start), columns)
    compressed = Residual(*family.compress(family.start, data))
    assert len(compressed.residual) < len(whole.residual)
    assert compressed.norm == pytest.approx(whole.norm)
    for found, expected in zip(compressed.linearize(), whole.linearize(), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-10 * np.abs(expected).max())


def test_the_model_under_weights_for_each_entry_matches_finite_differences():
    family, _, columns = matrix_family()
    weights = np.random.default_rng(0).uniform(0, 2, columns.shape)
    point = EntryResidual(family.basis(family.start), columns, weights)
    jacobian = finite_difference_jacobian(
        lambda x: EntryResidual(family.basis(x), columns, weights).residual, family.start
    )
    model, size = point.linearize(), np.abs(jacobian).max()
    np.testing.assert_allclose(model.gram, jacobian.T @ jacobian, atol=1e-5 * size**2)
    np.testing.assert_allclose(
        model.gradient, jacobian.T @ point.residual.ravel(), atol=1e-5 * size * point.norm
    )
