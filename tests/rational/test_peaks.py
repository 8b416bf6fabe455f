import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymor_ratfit.rational.peaks import climb_peaks, find_peaks


def resonator(damping, frequency=1.0):
    return lambda w: 1 / np.abs(1 - (w / frequency) ** 2 + 2j * damping * w / frequency)


@given(damping=st.floats(1e-6, 0.6), frequency=st.sampled_from([1e-9, 1.0, 3e11]))
def test_the_peak_of_a_resonator(damping, frequency):
    poles = frequency * np.roots([1, 2 * damping, 1])
    places, heights = find_peaks(resonator(damping, frequency), poles)
    assert places == pytest.approx([frequency * np.sqrt(1 - 2 * damping**2)], rel=1e-6)
    assert heights == pytest.approx([1 / (2 * damping * np.sqrt(1 - damping**2))], rel=1e-9)


def test_every_local_maximum_is_found_also_at_the_ends():
    w = np.linspace(0, 14, 17)
    places, heights = climb_peaks(np.cos, w, np.cos(w), tolerance=1e-12)
    assert places == pytest.approx(2 * np.pi * np.arange(3), abs=1e-5)
    assert heights == pytest.approx(1, abs=1e-12)


@given(offset=st.floats(0, 0.1))
def test_a_peak_costs_a_few_evaluations_and_one_below_the_floor_none(offset):
    asked = []

    def gain(w):
        return resonator(0.1)(w) + resonator(0.3, 9)(w) * (w > 4)

    def counted(w):
        asked.extend(w)
        return gain(w)

    w = np.arange(0, 20, 0.1) + offset
    heights = climb_peaks(counted, w, gain(w), tolerance=1e-4, floor=4)[1]
    assert heights.max() == pytest.approx(5 / np.sqrt(0.99), abs=1e-3)
    assert len(asked) <= 8 and max(asked) < 2
