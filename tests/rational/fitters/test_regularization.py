"""The limit on the gain outside a band, in problems of other kinds than a plain fit of samples."""

from dataclasses import dataclass

import numpy as np
import pytest

from pymor_ratfit.rational.fitters.coupled import Coupling
from pymor_ratfit.rational.fitters.problem import LINEAR, Problem, problem_of
from pymor_ratfit.rational.fitters.regularization import GainLimit, limit_gain
from pymor_ratfit.rational.fitters.steady_state import SteadyStateProblem
from pymor_ratfit.rational.forms.modes import Modes
from pymor_ratfit.rational.forms.terms import Region
from pymor_ratfit.rational.norms.data import WeightedSamples
from pymor_ratfit.rational.optimize.levenberg_marquardt import StoppingCriteria
from tests.support import response

S = 1j * np.linspace(1, 2, 40)
AXIS = 1j * np.append(np.geomspace(1e-3, 1e4, 2000), np.linspace(5.9, 6.1, 400))
PORTS = np.array([[1.0, 0.5], [-0.5, -0.25]])[..., None]
NOISE = 0.01 * np.random.default_rng(0).normal(size=(2, 2, 40, 2)) @ [1, 1j]
VALUES = PORTS * (1 / (S + 1) + 1 / (S**2 + 0.01 * S + 36)) + NOISE
MODES = Modes.of(np.array([-1, -0.005 + 6j]), np.array([[1, 0.5], [1, 0.5]]))
MIXING = np.array([[1, 0.5], [0, 1]])


@dataclass(frozen=True)
class Mixed(Problem):
    def descend(self, family, criteria):
        sides = (np.tile(x + 0j, (len(S), 1, 1)) for x in (MIXING, np.eye(2)))
        return Coupling(*sides).descend(family, self.data, criteria)


def pose(kind):
    samples = WeightedSamples(S, VALUES, weight=np.ones(len(S)), real=True)
    problem = problem_of(samples, shape(S) if kind == 'fixed' else None, Region(1e-9, 1e9))
    if kind == 'steady':
        return SteadyStateProblem.of(problem, PORTS[..., 0], MODES)
    return Mixed(**vars(problem)) if kind == 'mixed' else problem


def shape(points):
    return 2 / (2 - points[None])


def values(solution, points):
    constant = solution.fixed_coefficients.sum(axis=0)[..., None] * shape(points)
    return response(*solution.state_space(), points) + constant


@pytest.mark.parametrize('kind', ['plain', 'fixed', 'mixed', 'steady'])
def test_a_peak_that_the_band_hardly_sees_is_brought_within_the_limit(kind):
    problem = pose(kind)
    limit = GainLimit((1, 2), lambda s: 3 * np.abs(shape(s)[0]), shape if kind == 'fixed' else None)
    wild = problem.solve(MODES, LINEAR)
    tame = limit_gain(problem, wild, limit, 1.05 * wild.norm)
    excesses = [
        (np.linalg.norm(values(x, AXIS), 2, axis=(0, 1)) / limit.allowed(AXIS)).max()
        for x in (wild, tame)
    ]
    assert excesses[0] > 5 and excesses[1] <= 1.01
    misfit = np.tensordot(MIXING if kind == 'mixed' else np.eye(2), values(tame, S) - VALUES, 1)
    assert tame.norm == pytest.approx(np.linalg.norm(misfit), rel=1e-4)
    assert tame.norm <= 1.05 * wild.norm
    if kind == 'steady':
        np.testing.assert_allclose(values(tame, np.zeros(1)), PORTS, rtol=1e-6)


def test_a_gain_that_the_samples_demand_leaves_the_fit_as_it_is():
    problem = pose('plain')
    solution = problem.solve(MODES[:1], StoppingCriteria())
    limit = GainLimit((0, np.inf), lambda s: np.full(len(s), 1e-3))
    assert limit_gain(problem, solution, limit, 1.01 * solution.norm) is solution
