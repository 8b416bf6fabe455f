import numpy as np
import pytest

from pymor_ratfit.rational.fitters.noise import measure_noise
from pymor_ratfit.rational.norms.data import WeightedSamples
from tests.reductors.fixed.support import add_noise, response
from tests.support import random_model

COARSE, FINE = 1j * np.geomspace(0.01, 100, 50), 1j * np.linspace(0.01, 1, 4000)


@pytest.mark.parametrize('level', [1e-7, 1e-3])
@pytest.mark.parametrize(
    ('s', 'clean'),
    [(COARSE, response(random_model(8, damping=0.01), COARSE)), (FINE, np.exp(-400 * FINE))],
    ids=['sharp resonances', 'long delay'],
)
def test_the_noise_is_measured_within_a_factor_of_two(s, clean, level):
    data = WeightedSamples.of(s, add_noise(clean, level)).normalized(real=True)
    assert level / 2 < measure_noise(data) < 2 * level
