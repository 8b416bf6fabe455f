from dataclasses import dataclass

import numpy as np
import pytest

from pymor_ratfit.rational.optimize.levenberg_marquardt import (
    Linearization,
    Stop,
    StoppingCriteria,
    minimize,
)


@dataclass
class Bowl:
    """The residual (x, `least`), whose damping is `stiffness` times too strong."""

    x: np.ndarray
    least: float
    stiffness: float

    @property
    def norm(self):
        return np.hypot(self.x[0], self.least)

    def linearize(self):
        return Linearization(self.x, np.eye(1), np.array([self.stiffness]))


def test_a_run_that_only_the_damping_holds_back_is_not_given_up():
    outcome = minimize(lambda x: Bowl(x, 1.0, 1e5), np.ones(1), StoppingCriteria(goal=1.1))
    assert outcome.converged and np.isclose(outcome.point.norm, 1)


def test_a_run_that_cannot_reach_its_goal_is_given_up():
    outcome = minimize(lambda x: Bowl(x, 1.0, 1.0), np.ones(1), StoppingCriteria(goal=0.5))
    assert outcome.stop is Stop.HOPELESS


def test_a_residual_that_is_not_a_number_has_not_converged():
    outcome = minimize(lambda x: Bowl(x, np.nan, 1.0), np.ones(1), StoppingCriteria())
    assert outcome.stop is Stop.NOT_FINITE and not outcome.converged


class WrongSlope(Bowl):
    def linearize(self):
        return super().linearize()._replace(gradient=-self.x)


@pytest.mark.parametrize(
    'evaluate',
    [
        lambda x: WrongSlope(x, 1.0, 1.0),
        lambda x: Bowl(x, 1.0 if x[0] == 1 else np.nan, 1.0),
        lambda x: Bowl(np.ones(1), 1.0, 1.0),
    ],
    ids=['wrong gradient', 'not finite nearby', 'constant'],
)
def test_a_step_that_can_never_descend_has_not_converged(evaluate):
    outcome = minimize(evaluate, np.ones(1), StoppingCriteria())
    assert outcome.stop is Stop.STALLED and not outcome.converged


def test_a_start_at_the_minimum_has_converged():
    assert minimize(lambda x: Bowl(x, 1.0, 1.0), np.zeros(1), StoppingCriteria()).converged


def test_a_caller_can_constrain_the_steps():
    def propose(point, model, damping):
        x = np.maximum(point.x - model.gradient / (1 + damping), 0.25)
        return x, model.gain(x - point.x)

    outcome = minimize(lambda x: Bowl(x, 1.0, 1.0), np.ones(1), StoppingCriteria(), propose=propose)
    assert outcome.point.x == pytest.approx([0.25])
