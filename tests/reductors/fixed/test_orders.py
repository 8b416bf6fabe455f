"""`tol`, and the residual over the orders."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymor.models.iosys import LTIModel

from pymor_ratfit import PartialFractionReductor, VFReductor
from tests.passivity import least_hermitian_part
from tests.reductors.fixed.support import REDUCTORS, add_noise, error, listen, response
from tests.support import random_model

S = 1j * np.logspace(-2, 2, 70)
DIFFUSION = 1 / np.sqrt(S + 0.1)


@pytest.mark.parametrize('reductor', REDUCTORS)
def test_tol_gives_the_least_order_that_meets_it(reductor):
    instance = reductor(S, DIFFUSION)
    warnings = listen(instance)
    rom = instance.reduce(tol=1e-3)
    assert not warnings
    lower = reductor(S, DIFFUSION).reduce(rom.order - 1)
    misses = [np.linalg.norm(response(x, S).ravel() - DIFFUSION) for x in (rom, lower)]
    assert misses[0] <= 1e-3 * np.linalg.norm(DIFFUSION) < misses[1]


@pytest.mark.parametrize('reductor', [PartialFractionReductor, VFReductor])
@pytest.mark.parametrize(('order', 'ports', 'noise'), [(5, 1, 1e-3), (6, 2, 1e-2), (3, 1, 0)])
def test_an_unreachable_tol_stops_at_the_order_that_meets_the_noise(reductor, order, ports, noise):
    fom = random_model(order, ports, ports)
    instance = reductor(S, add_noise(response(fom, S), noise))
    warnings = listen(instance)
    rom = instance.reduce(tol=1e-18)
    assert rom.order == order
    assert error(rom, fom, S) < max(noise, 1e-12)
    assert any('was not reached' in x and 'noise' in x for x in warnings)


def test_r_bounds_the_order_that_tol_may_take():
    instance = VFReductor(S, DIFFUSION)
    warnings = listen(instance)
    assert instance.reduce(3, tol=1e-9).order == 3
    assert any('Raise r' in x for x in warnings)


@pytest.mark.parametrize('reductor', REDUCTORS)
@pytest.mark.slow
def test_a_higher_order_never_has_a_larger_residual(reductor):
    ports = 2 if reductor is VFReductor else 1
    values = add_noise(response(random_model(3, ports, ports), S[::2]), 0.03)
    instance, misses = reductor(S[::2], values), []
    for r in range(2, 9):
        rom = instance.reduce(r)
        assert rom.order == r and (rom.poles().real < 0).all()
        misses.append(np.linalg.norm(response(rom, S[::2]) - values))
    assert (np.diff(misses) <= 1e-10 * misses[0]).all()


@pytest.mark.slow
def test_the_slow_fall_of_the_residual_of_an_echo_is_not_taken_for_noise():
    s = 1j * np.linspace(0.01, 1, 300)
    instance = VFReductor(s, 1 / (s + 1) + 0.1 * np.exp(-300 * s))
    instance.reduce(tol=1e-3, feedthrough=True)
    assert instance.fit.info.residual <= 1e-3


@settings(max_examples=6)
@given(st.integers(0, 99), st.integers(1, 2), st.booleans(), st.booleans(), st.booleans())
def test_tol_holds_under_the_constraints(seed, ports, match_dc, passive, discrete):
    rng = np.random.default_rng(seed)
    j, r, b = (rng.normal(size=(8, k)) for k in (8, 8, ports))
    fom = LTIModel.from_matrices(j - j.T - r @ r.T / 8, b, b.T, 0.1 * np.eye(ports))
    s, origin = S[::2], np.array([float(discrete)])
    values, gain = response(fom, s), response(fom, np.zeros(1))[0].real
    points = (1 + s) / (1 - s) if discrete else s
    rom = PartialFractionReductor(points, values, sampling_time=float(discrete)).reduce(
        tol=0.05,
        feedthrough=True,
        match_dc=gain if match_dc else False,
        passive='immittance' if passive else None,
    )
    assert np.linalg.norm(response(rom, points) - values) <= 0.05 * np.linalg.norm(values)
    assert not match_dc or np.allclose(response(rom, origin)[0], gain, rtol=1e-9)
    assert not passive or least_hermitian_part(rom) >= -1e-9


@pytest.mark.parametrize('tol', [1e-3, 1e-20])
def test_the_search_goes_on_to_the_rank_of_the_steady_state(tol):
    s = S[35:]
    values = np.ones((3, 3)) / (s[:, None, None] + 1)
    gain = np.ones((3, 3)) + 1e-3 * np.eye(3)
    rom = PartialFractionReductor(s, values).reduce(tol=tol, match_dc=gain)
    assert rom.order == 3
    np.testing.assert_allclose(response(rom, [0])[0], gain, rtol=1e-10)


def test_a_steady_state_that_costs_the_tolerance_is_named():
    instance = PartialFractionReductor(S, 1 / (S + 1))
    warnings = listen(instance)
    assert instance.reduce(1, tol=1e-3, match_dc=2.0).order == 1
    assert any('leave out match_dc' in x for x in warnings)


def test_the_search_logs_each_order():
    instance = PartialFractionReductor(S, DIFFUSION)
    lines = []
    with mock.patch.object(instance.logger, 'info', lines.append):
        order = instance.reduce(tol=1e-3).order
    assert all(any(x.startswith(f'Order {r}: ') for x in lines) for r in (1, 2, order - 1, order))
