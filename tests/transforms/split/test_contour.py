import numpy as np
import pytest
from pymor.models.iosys import LTIModel
from pymor.models.transfer_function import TransferFunction

from pymor_ratfit.sampling.response import Response
from pymor_ratfit.sampling.sampler import Sampler
from pymor_ratfit.transforms.split.contour import split_near
from tests.support import heat_matrices

POINTS = np.array([2 + 2e-4j, 1 + 1j])


def lag(s):
    return 1 / (s + 1)


def kept_part(function, place, noise=0.0, seed=0, sampling_time=0):
    rng, shape = np.random.default_rng(seed), np.atleast_2d(function(5j)).shape
    fom = TransferFunction(
        *shape[::-1],
        lambda s: np.atleast_2d(function(s)) * (1 + noise * rng.normal(size=shape)),
        sampling_time=sampling_time,
    )
    sampler = Sampler(Response.of(fom))
    sampler.sample(np.array([bool(sampling_time) + 7e-4 + 4e-4j]))
    return split_near(sampler, place)[0]


@pytest.mark.parametrize(
    ('part', 'rest', 'place', 'order'),
    [
        pytest.param(lambda s: 1 / (s - 2), lag, 2.01 + 0.005j, 1, id='beside the place'),
        pytest.param(lambda s: 1 / (s - 2), np.zeros_like, 2.01, 1, id='no other pole'),
        pytest.param(lambda s: 1 / (s * s + 4) ** 2, lag, 2j, 4, id='double and undamped'),
        pytest.param(lambda s: 1 / (s - 1e-5), lag, 0, 1, id='nearly an integrator'),
        pytest.param(lambda s: 1 / (s * s + 1e-6), lag, 0, 2, id='at the first circle'),
        pytest.param(lambda s: 1 / s**2, np.zeros_like, 0, 2, id='no other terms'),
        pytest.param(
            lambda s: np.array([[1, 2], [3e-12, 1e-12]]) / (s - 2), np.zeros_like, 2, 2, id='units'
        ),
    ],
)
def test_a_part_is_isolated(part, rest, place, order):
    kept = kept_part(lambda s: part(s) + rest(s), place)
    assert len(kept.a) == order
    np.testing.assert_allclose(kept(POINTS).ravel(), np.ravel([part(s) for s in POINTS]), rtol=1e-8)


@pytest.mark.parametrize('seed', range(8))
def test_noise_does_not_make_an_undamped_pole_stable(seed):
    kept = kept_part(lambda s: 1 / (s * s + 4) + lag(s), 2j, noise=3e-6, seed=seed)
    assert np.sort(kept.poles.imag) == pytest.approx([-2, 2], rel=1e-5)


def test_a_double_integrator_that_round_off_has_scattered_is_exact():
    assert kept_part(lambda s: 1 / (s * s - 5e-14) + lag(s), 0).poles.tolist() == [0, 0]


def test_a_discrete_double_integrator_is_exact_however_large_the_circle():
    assert kept_part(lambda z: 1 / (z - 1) ** 2, 1, sampling_time=1).poles.tolist() == [1, 1]


def test_the_circles_stop_growing_once_they_lose_accuracy():
    a, b, c, e = heat_matrices(1500)
    sampler = Sampler(Response.of(LTIModel.from_matrices(a + 50 * e, b, c, None, e)))
    angle = 2 * np.pi / 1501
    pole = 50 - 12 * 1501**2 * np.sin(angle / 2) ** 2 / (2 + np.cos(angle))
    assert split_near(sampler, pole)[0].poles == pytest.approx([pole], rel=1e-6)
    assert len(sampler.samples) <= 3 * 8  # eight shifts to a circle
