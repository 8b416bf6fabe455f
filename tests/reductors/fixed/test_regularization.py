"""What stability may cost, and what a fit does where there are no samples."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymor_ratfit import PartialFractionReductor, VFReductor
from tests.reductors.fixed.support import add_noise, error, listen, response
from tests.support import random_model

S = 2j * np.pi * np.geomspace(3e-3, 1e4, 66)


@settings(max_examples=15)
@given(st.floats(5.3, 6.5), st.floats(-2.3, -1), st.floats(-4, -2), st.integers(0, 10**6))
def test_a_stable_impedance_with_poles_outside_the_band_is_fitted_to_its_noise(
    fast, slow, level, seed
):
    inductive = 2e-7 * S / (1 + S / 10**fast)
    cell = 0.015 + inductive + 0.01 / (1 + S / 30) + 0.03 / (1 + S / 10**slow)
    values = add_noise(cell, 10**level, seed)
    rom = PartialFractionReductor(S, values).reduce(3, feedthrough=True)
    assert np.linalg.norm(response(rom, S).ravel() - values) < 1.05 * np.linalg.norm(cell - values)


@pytest.mark.parametrize('reductor', [PartialFractionReductor, VFReductor])
@pytest.mark.parametrize('ports', [1, 2])
@pytest.mark.parametrize('seed', range(3))
def test_spare_poles_leave_the_gain_outside_a_narrow_band_moderate(reductor, ports, seed):
    s = 1j * np.linspace(2, 3, 60)
    values = add_noise(response(random_model(6, ports, ports, seed), s), 0.02, seed)
    rom = reductor(s, values).reduce(8, feedthrough=True)
    w = np.append(np.geomspace(1e-4, 1e6, 500), np.abs(rom.poles().imag))
    gains = [np.linalg.norm(x, 2, axis=(1, 2)).max() for x in (response(rom, 1j * w), values)]
    assert gains[0] < 10 * gains[1]


def test_a_large_gain_that_the_samples_pin_down_is_kept_and_named():
    s = 1j * np.geomspace(1, 100, 40)
    instance = PartialFractionReductor(s, add_noise(1 / (s + 1e-3), 1e-6))
    warnings = listen(instance)
    assert instance.reduce(1).poles() == pytest.approx(-1e-3, rel=1e-2)
    assert instance.fit.info.outside_gain == pytest.approx(1e3, rel=1e-2)
    assert len(warnings) == 1 and 'add lower ones' in warnings[0]


@pytest.mark.parametrize(
    ('polynomial', 'given', 'advice'),
    [([1], {}, 'feedthrough'), ([1e-5, 1], {'feedthrough': True}, 'linear_term')],
)
def test_a_costly_stability_comes_with_advice_that_helps(polynomial, given, advice):
    instance = PartialFractionReductor(S, np.polyval(polynomial, S) + 1 / (S + 1))
    warnings = listen(instance)
    instance.reduce(2, **given)
    assert any(f'{advice}=True' in message for message in warnings)
    warnings.clear()
    instance.reduce(2, **{advice: True})
    assert instance.fit.info.residual < 1e-12 and not warnings


W = np.logspace(-2, 2, 60)


@pytest.mark.parametrize(
    's',
    [
        W * np.exp(0.5j * np.pi),
        W * np.exp(1.5707963j),
        (W * np.exp(1.5707963j)).astype(np.complex64),
        1j * W + 1e-16,
    ],
    ids=['polar', 'typed angle', 'single precision', 'offset'],
)
def test_points_off_the_axis_by_round_off_are_fitted_like_points_on_it(s):
    fom = random_model(20)
    values = response(fom, 1j * W)
    found, right = (
        error(PartialFractionReductor(x, values).reduce(6), fom, 1j * W) for x in (s, 1j * W)
    )
    assert found == pytest.approx(right, rel=1e-2)


def test_a_huge_peak_outside_the_band_is_worth_more_than_twice_the_residual():
    s = 1j * np.linspace(1, 4, 50)
    values = np.exp(2 * s) / np.sqrt(s + 1)  # not causal, so a stable fit strains
    rom = PartialFractionReductor(s, values).reduce(7, feedthrough=True)
    w = np.append(np.geomspace(1e-4, 1e6, 500), np.abs(rom.poles().imag))
    assert np.abs(response(rom, 1j * w)).max() < 10 * np.abs(values).max()
