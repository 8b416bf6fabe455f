from types import SimpleNamespace

import numpy as np
import pytest

from pymor_ratfit.rational.samples import SampleSet
from pymor_ratfit.reductors.adaptive.indicators import ErrorIndicators
from pymor_ratfit.reductors.adaptive.scan import mirror_images, next_lower_shift
from pymor_ratfit.reductors.adaptive.shifts import batch_size, gap_shifts, greedy_shifts
from pymor_ratfit.reductors.adaptive.validation import missing_norm, validation_shifts
from tests.reductors.adaptive.support import chain, ray, sampled, surrogate_of, with_mode
from tests.support import random_matrices, response


def assessed(matrices, points):
    now = surrogate_of(matrices, points)
    return now, ErrorIndicators(now, now.stable)


def test_a_pair_is_mirrored_once_and_a_real_pole_off_the_real_axis():
    pair, real = mirror_images(np.array([-1 + 5j, -1 - 5j, -2]))
    assert pair == pytest.approx(1 + 5j)
    assert abs(real) == pytest.approx(2) and real.real > real.imag > 1


def test_greedy_shifts_go_to_the_band_that_the_samples_do_not_resolve():
    matrices = random_matrices(4, damping=0.5)
    for frequency in np.linspace(100, 200, 20):
        matrices = with_mode(matrices, frequency, 1.0)
    points = np.append(ray(0.1, 10, 5), ray(100, 200, 2))
    shifts = greedy_shifts(*assessed(matrices, points), points, 2, 4)
    assert len(shifts) == 4 and (shifts.real > 0).all()
    assert shifts.imag.min() > 70 and (shifts.imag < 280).sum() >= 3  # one may look above it
    every = np.append(points, shifts)
    distances = np.abs((shifts[:, None] - every) / (shifts[:, None] + every.conj()))
    assert np.sort(distances, axis=1)[:, 1].min() > 0.3


def test_a_gap_shift_halves_the_wide_gap_on_a_logarithmic_scale():
    taken = np.array([1, 2, 200, 400]) * np.exp(0.6j)

    def shifts(bounds):
        indicators = SimpleNamespace(grid=np.array([1.5, 30, 300]), bound=np.array(bounds))
        return np.abs(gap_shifts(indicators, taken, 3))

    assert shifts([0.01, 0.05, 0.01]) == pytest.approx([20])
    assert not len(shifts([0.05, 0.01, 0.01])), 'the worst gap is narrow'


@pytest.mark.parametrize(('modulus', 'goes_on'), [(100.0, True), (0.01, False)])
def test_the_scan_goes_on_until_it_is_below_the_pole(modulus, goes_on):
    data = sampled((-np.eye(1), np.eye(1), np.eye(1)), ray(modulus, modulus, 1))
    shift = next_lower_shift(data, 1e-13)
    assert abs(shift) < modulus / 10 if goes_on else shift is None


@pytest.mark.parametrize(
    ('count', 'width', 'size'), [(1, 1, 2), (40, 1, 6), (40, 4, 8), (3, 16, 3), (20, 16, 16)]
)
def test_a_batch_grows_with_the_samples_and_fills_the_pool(count, width, size):
    values = np.ones((1, 1, count))
    assert batch_size(SampleSet(ray(1, 10, count), values, values), width) == size


def test_validation_finds_the_echo_that_distant_samples_miss():
    matrices = chain(60, 0.01, 0.002, 0, 60)
    now, indicators = assessed(matrices, ray(0.3, 5, 4, angle=1.0))
    shifts = validation_shifts(now, indicators.grid)
    assert len(shifts) and (shifts.real < 0.01 * shifts.imag).all() and shifts.imag.max() < 2.1
    w = np.linspace(0, 4, 801)[1:]
    errors = np.abs(response(*matrices, 1j * w)[0, 0] - now.stable(1j * w)[:, 0, 0])
    truth = np.sqrt(np.trapezoid(errors**2, w) / np.pi)
    assert 0.3 < missing_norm(now, sampled(matrices, shifts)) / truth < 3


def test_validation_finds_nothing_where_nothing_is_missing():
    matrices = random_matrices(6)
    now, indicators = assessed(matrices, ray(0.1, 10, 5))
    samples = sampled(matrices, validation_shifts(now, indicators.grid))
    assert len(samples) and missing_norm(now, samples) < 1e-9 * now.stable.norm()
