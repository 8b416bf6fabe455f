import numpy as np
import pytest
import scipy.linalg as spla
from hypothesis import given
from hypothesis import strategies as st
from pymor.models.iosys import LTIModel
from pymor.models.transfer_function import TransferFunction

from pymor_ratfit import h2_error
from pymor_ratfit.transforms.norms import Norm
from tests.support import random_matrices, random_model, response


def measure(norm, function, poles):
    points, weights = norm.quadrature(poles)
    return np.linalg.norm(norm.weigh(points, function(points)) * np.sqrt(weights))


def resonance(damping):
    a = np.array([[-damping, 1], [-1, -damping]])
    return LTIModel.from_matrices(a, np.eye(2, 1), np.eye(1, 2))


def lag(pole=-1.0, gain=1.0, d=0.0, **options):
    return LTIModel.from_matrices(*np.reshape([pole, 1.0, gain, d], (4, 1, 1)), **options)


def band_norm(a, b, c, band):
    """From the band-limited Gramian of Gawronski and Juang."""
    eye = np.eye(len(a))
    low, high = (eye / 2 if w == np.inf else spla.logm(1j * w * eye - a).imag / np.pi for w in band)
    forcing = (high - low) @ b @ b.T
    return np.sqrt(np.trace(c @ spla.solve_continuous_lyapunov(a, -forcing - forcing.T) @ c.T))


@given(
    band=st.sampled_from([(0, np.inf), (0, 1), (0.3, 3), (2, np.inf), (1e-6, 1e6), (1, 1.01)]),
    damping=st.sampled_from([1e-4, 1e-2, 1.0]),
    seed=st.integers(0, 1000),
)
def test_band_norms_agree_with_band_limited_gramians(band, damping, seed):
    full, reduced = (random_matrices(n, 2, 3, seed + n, damping) for n in (9, 2))
    whole = band_norm(*full, band)
    measured = measure(Norm((2, 3), band=band), lambda z: response(*full, z), spla.eigvals(full[0]))
    assert measured == pytest.approx(whole, rel=1e-4)
    fom, rom = LTIModel.from_matrices(*full), LTIModel.from_matrices(*reduced)
    expected = band_norm(*(fom - rom).to_abcde_matrices('dense')[:3], band) / whole
    assert h2_error(fom, rom, band=band) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize('sampling_time', [0, 0.1])
def test_weighted_norms_agree_with_the_cascade(sampling_time):
    def model(order, outputs, inputs, d):
        a, b, c = random_matrices(order, outputs, inputs, seed=order)
        a = spla.expm(a / 5) if sampling_time else a
        d = np.full((outputs, inputs), d)
        return LTIModel.from_matrices(a, b, c, d, sampling_time=sampling_time)

    fom, rom = model(8, 2, 3, 0.0), model(3, 2, 3, 0.0)
    left, right = model(2, 4, 2, 1.0), model(4, 3, 2, 0.5)
    whole = (left * fom * right).h2_norm()
    error = h2_error(fom, rom, input_weight=right, output_weight=left)
    assert error == pytest.approx((left * (fom - rom) * right).h2_norm() / whole, rel=1e-5)
    norm = Norm((2, 3), sampling_time, None, right, left)
    matrices = fom.to_abcde_matrices('dense')[:3]
    assert measure(norm, lambda z: response(*matrices, z), fom.poles()) == pytest.approx(
        whole, 1e-4
    )


def test_scales_are_a_diagonal_matrix():
    fom, rom = random_model(6, 2, 2), random_model(2, 2, 2)
    scaled = (
        LTIModel.from_matrices(a, b * [1, 1e3], [[5], [0]] * c)
        for a, b, c, *_ in (x.to_abcde_matrices() for x in (fom, rom))
    )
    error = h2_error(fom, rom, input_weight=[1, 1e3], output_weight=np.diag([5, 0]))
    assert error == pytest.approx(h2_error(*scaled), rel=1e-6)


@pytest.mark.parametrize('band', [(0.5, 2), (0, 1), (1, np.pi), (1, np.inf)])
def test_a_discrete_band_is_in_radians_per_sample(band):
    fom, rom = lag(0.8, sampling_time=0.1), lag(0.5, d=1, sampling_time=0.1)
    z = np.exp(1j * np.linspace(band[0], min(band[1], np.pi), 20001))
    squares = np.abs([1 / (z - 0.8) - 1 / (z - 0.5) - 1, 1 / (z - 0.8)]) ** 2
    expected = np.sqrt(np.divide(*np.trapezoid(squares)))
    assert h2_error(fom, rom, band=band) == pytest.approx(expected, rel=1e-6)


def test_on_a_band_a_model_needs_neither_stability_nor_a_limit():
    fom = TransferFunction(1, 1, lambda s: np.array([[s + 1 / s]]))
    integrator = lag(0.0)  # the error is s, and the integrals are elementary
    assert h2_error(fom, integrator, band=(1, 2)) == pytest.approx(np.sqrt(14 / 5), rel=1e-6)
    assert h2_error(lag(1.0), lag(1.0, gain=3), band=(0, 5)) == pytest.approx(2)


def test_another_d_counts_where_the_norm_lets_it():
    assert h2_error(lag(), lag(d=1), band=(0, 1)) == pytest.approx(np.sqrt(4 / np.pi))
    assert h2_error(lag(), lag(d=1), band=(1, np.inf)) == np.inf
    assert h2_error(lag(), lag(d=1), input_weight=lag()) == pytest.approx(np.sqrt(2))


@pytest.mark.parametrize(
    ('options', 'error', 'message'),
    [
        ({'band': (2, 1)}, ValueError, 'reversed'),
        ({'band': (1, 1)}, ValueError, 'empty'),
        ({'band': (np.inf, np.inf)}, ValueError, 'empty'),
        ({'band': (-1, 1)}, ValueError, 'from 0 to inf'),
        ({'band': (0, np.nan)}, ValueError, 'from 0 to inf'),
        ({'band': 3}, TypeError, 'pair'),
        ({'band': (1j, 2j)}, TypeError, 'pair'),
        ({'band': (1, 40), 'sampling_time': 0.1}, ValueError, 'radians per sample'),
        ({'input_weight': [1, 2]}, ValueError, 'input_weight has the shape'),
        ({'output_weight': np.ones((1, 3))}, ValueError, 'output_weight has the shape'),
        ({'output_weight': lag()}, ValueError, 'output_weight has the shape'),
        ({'input_weight': [0]}, ValueError, 'zero'),
        ({'input_weight': lag(gain=0)}, ValueError, 'zero'),
        ({'input_weight': [np.nan]}, ValueError, 'finite'),
        ({'input_weight': [1j]}, ValueError, 'real'),
        ({'input_weight': 'low'}, TypeError, 'vector of scales'),
        ({'input_weight': lag(1.0)}, ValueError, 'must be stable'),
        ({'input_weight': lag(0.0)}, ValueError, 'must be stable'),
        ({'input_weight': resonance(0.0)}, ValueError, 'must be stable'),
        ({'input_weight': resonance(-1e-9)}, ValueError, 'the unstable pole'),
        ({'input_weight': lag(0.5, sampling_time=1)}, ValueError, 'sampling_time'),
        ({'input_weight': lag(E=np.zeros((1, 1)))}, ValueError, 'invertible E'),
        ({'input_weight': lag().transfer_function}, TypeError, 'must be an LTIModel'),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        Norm((2, 1), **options)


@pytest.mark.parametrize('sampled', [False, True])
def test_an_undamped_pole_inside_the_band_is_named(sampled):
    fom = LTIModel.from_matrices(np.array([[0, 3.0], [-3, 0]]), np.eye(2, 1), np.eye(1, 2))
    if sampled:
        fom = TransferFunction(1, 1, lambda s: np.array([[s / (s * s + 9)]]))
    with pytest.raises(ValueError, match='undamped pole inside the band, at the frequency 3'):
        h2_error(fom, lag(), band=(1, 5))
    assert np.isfinite(h2_error(fom, lag(), band=(4, 5)))
