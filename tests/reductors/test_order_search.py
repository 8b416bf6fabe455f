"""The search for an order, on errors that are given as a table."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymor_ratfit.rational.arrays import InfeasibleError
from pymor_ratfit.reductors.order_search import OrderSearch


def search_in(errors, least=1):
    """A search whose fit of order r is r, with `errors[r - 1]`; also its calls and its log."""
    calls, lines = [], []

    def fit(order):
        calls.append(order)
        if errors[order - 1] is None:
            raise InfeasibleError(f'none of order {order}')
        return order

    return OrderSearch(fit, lambda r: errors[r - 1], least, len(errors), lines.append), calls, lines


@given(st.integers(1, 300), st.floats(0.5, 0.99), st.data(), st.booleans())
def test_the_least_order_of_a_falling_error_is_found_in_few_fits(most, rate, data, close):
    wanted, guess = data.draw(st.integers(1, most)), data.draw(st.integers(0, most + 5))
    errors = [rate**r for r in range(1, most + 1)]
    search, calls, lines = search_in(errors)
    assert search.run(errors[wanted - 1], guess, close=close) == wanted
    assert len(set(calls)) == len(calls) == len(lines)
    assert len(calls) <= (6 if close else 3) * math.log2(most) + 2


@given(st.lists(st.none() | st.floats(0, 1), min_size=1, max_size=60), st.data(), st.booleans())
def test_any_errors_give_an_order_whose_predecessor_fails_or_else_the_best(errors, data, close):
    errors = [*errors, 0.9]
    least, guess = (data.draw(st.integers(1, len(errors))) for _ in range(2))
    search, calls, _ = search_in(errors, least)
    order = search.run(0.3, guess, close=close)
    assert least <= min(calls)
    if errors[order - 1] <= 0.3:
        assert order == least or errors[order - 2] is None or errors[order - 2] > 0.3
    else:
        assert max(calls) == len(errors)
        assert errors[order - 1] == min(errors[r - 1] for r in calls if errors[r - 1] is not None)


def test_a_step_to_a_high_order_follows_the_fall_of_the_error():
    search, calls, _ = search_in([10 ** (-r / 100) for r in range(1, 1001)])
    assert search.run(10**-2.705, 1) == 271
    assert max(calls) < 400  # and not 512


def test_an_infinite_tolerance_takes_the_least_order_that_has_a_fit():
    assert search_in([None] * 5 + [0.5] * 9)[0].run(math.inf, 1) == 6


def test_the_refusal_is_passed_on_if_no_order_has_a_fit():
    with pytest.raises(InfeasibleError, match='order 9'):
        search_in([None] * 9)[0].run(0.1, 1)


def test_patience_and_the_caller_end_a_search_that_gains_nothing():
    errors = [0.5, 0.2] + [0.21] * 98
    search, calls, _ = search_in(errors)
    assert search.run(0.1, 1, patience=2) == 2 and calls == [1, 2, 4, 8]
    search, calls, _ = search_in(errors)
    assert search.run(0.1, 1, exhausted=lambda: max(search.fits) > 3) == 2 and calls == [1, 2, 4]
