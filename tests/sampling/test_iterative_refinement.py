import mpmath
import numpy as np
import pytest
from pymor.bindings.scipy import ScipyLGMRESSolver, ScipySpSolveSolver
from pymor.models.iosys import LTIModel, SecondOrderModel

from demos.benchmarks.models.stiff import linked_masses
from pymor_ratfit.sampling.factorization import Factorization
from pymor_ratfit.sampling.response import Response
from tests.support import heat_matrices

SHIFT = 0.02 + 0.1j


@pytest.mark.parametrize('form', ['second order', 'first order', 'more inputs', 'own solver'])
def test_a_stiff_spring_costs_few_digits(form):
    """In double precision, 1e12 + s^2 keeps two digits of s^2."""
    fom = linked_masses(1e12, pairs=4)
    m, d, k = (x.matrix for x in (fom.M, fom.E, fom.K))
    b = np.eye(8)[:, [7, 2] if form == 'more inputs' else [7]]
    fom = SecondOrderModel.from_matrices(m, d, k, b, b.T[:1])
    if form == 'own solver':
        matrices = fom.to_lti().to_matrices(format='csc')
        fom = LTIModel.from_matrices(*matrices, shifted_system_solver=ScipySpSolveSolver())
    value, slope = Response.of(fom.to_lti() if form == 'first order' else fom).evaluate(SHIFT)
    with mpmath.workdps(40):
        m, d, k = (mpmath.matrix(x.toarray()) for x in (m, d, k))
        s = mpmath.mpc(SHIFT)
        inverse = (s**2 * m + s * d + k) ** -1
        expected = inverse[7, 7], -(inverse * (2 * s * m + d) * inverse)[7, 7]
    # Where long doubles are no longer than doubles, only the forming of the pencil is spared.
    digits = 1e14 * np.finfo(np.longdouble).eps
    np.testing.assert_allclose([value[0, 0], slope[0, 0]], np.array(expected, complex), rtol=digits)


@pytest.mark.parametrize('solver', [None, ScipyLGMRESSolver(tol=1e-4)])
def test_clean_solves_and_those_of_an_iterative_solver_are_not_repeated(solver, monkeypatch):
    a, b, c, e = heat_matrices(60)
    response = Response.of(LTIModel.from_matrices(a, b, c, E=e, shifted_system_solver=solver))
    solves, solve = [], Factorization.solve
    monkeypatch.setattr(Factorization, 'solve', lambda *x: solves.append(x) or solve(*x))
    response.evaluate(SHIFT)
    assert len(solves) == 2
