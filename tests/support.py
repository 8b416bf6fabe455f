"""Models and independent reference values that the tests share."""

from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as spla
from pymor.models.iosys import LTIModel

MODELS = Path(__file__).parents[2] / 'shared' / 'models'


def model_path(name):
    path = MODELS / f'{name}.mat'
    if not path.exists():
        pytest.skip(f'the public benchmark model {name}.mat is not in ../shared/models')
    return path


def random_matrices(order, outputs=1, inputs=1, seed=0, damping=0.1):
    """A, B, C of a stable system whose modes spread over two decades."""
    rng = np.random.default_rng(seed)
    frequencies = 10 ** rng.uniform(-1, 1, order // 2)
    blocks = [w * np.array([[-damping, 1], [-1, -damping]]) for w in frequencies]
    blocks += [-rng.uniform(0.5, 2)] * (order % 2)
    rotation = np.linalg.qr(rng.normal(size=(order, order)))[0]
    a = rotation @ spla.block_diag(*blocks) @ rotation.T
    return a, rng.normal(size=(order, inputs)), rng.normal(size=(outputs, order))


def random_model(order, outputs=1, inputs=1, seed=0, damping=0.1):
    return LTIModel.from_matrices(*random_matrices(order, outputs, inputs, seed, damping))


def finite_difference_jacobian(function, x, step=1e-6):
    steps = step * np.eye(len(x))
    return np.array([(function(x + h) - function(x - h)).ravel() / (2 * step) for h in steps]).T
