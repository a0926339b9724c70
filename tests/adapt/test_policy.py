"""The one policy of error control."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from petscbte.adapt import policy
from petscbte.adapt.grids import cheapest_cuts
from petscbte.adapt.knots import parts_for
from petscbte.adapt.policy import Errors

ALL = Errors(*np.ones((3, 1), dtype=bool))


def errors(*parts):
    return Errors(*np.array(parts, dtype=float)[:, None])


def refined(parts, refinable=ALL):
    return [bool(one[0]) for one in policy.to_refine(errors(*parts), refinable, 1.0)]


def test_parts_that_are_each_small_and_together_too_large_are_refined():
    assert refined((0.45, 0.3, 0.3)) == [True, False, False]
    assert refined((0.45, 0.3, 0.2)) == [False, False, False]


@given(st.lists(st.floats(0, 5), min_size=3, max_size=3), st.lists(st.booleans(), min_size=3, max_size=3))
def test_something_is_refined_exactly_where_that_is_needed_and_can_help(parts, refinable):
    chosen = refined(parts, Errors(*np.array(refinable)[:, None]))
    fixed = sum(part for part, can in zip(parts, refinable, strict=True) if not can)
    assert any(chosen) == (np.sum(parts) > 1 > fixed)
    assert all(can for can, one in zip(refinable, chosen, strict=True) if one)


def test_no_error_under_chance_is_claimed_nor_one_under_the_iterations():
    assert policy.total(errors(0, 0, 0), 1e-3) == pytest.approx(1e-4)
    assert policy.total(errors(2e-4, 1e-4, 3e-4), 1e-3) == pytest.approx(6e-4)
    assert policy.total(errors(2e-4, 0, 0), 1e-3, stopping=9e-4) == pytest.approx(9e-4)


@pytest.mark.parametrize("order", [0.75, 1, 2, 5])
@pytest.mark.parametrize("terms", [(8, 6, 4), (16, 12, 8), (48, 32, 24)])
def test_the_error_of_the_terms_follows_a_power_law_and_never_flatters_it(order, terms):
    values = [np.array([1.0 / one**order]) for one in terms]
    ratio = (policy.terms_error(values, terms) / values[0])[0]
    assert ratio == pytest.approx(1, abs=0.05) if order <= 2 else ratio > 1
    assert policy.terms_error(values[:2], terms[:2]) > 0.999 * values[0]


def test_optional_results_get_a_few_rounds_and_only_if_those_could_do():
    sizes, rounds = np.array([50, 100, 5, 5]), np.array([0, 0, 1, 2])
    assert policy.gives_up(sizes, 1.0, rounds).tolist() == [
        False,
        True,
        False,
        True,
    ]


def test_knots_go_where_the_error_is():
    parts = parts_for(np.array([[1e-12, 1.0, 1e-12]]), np.array([10.0]))[0]
    assert parts[0] == parts[2] == 1
    assert 10 < parts[1] ** 3 < 100


def test_cases_are_grouped_at_the_least_cost():
    sizes = np.array([1, 1, 1, 10, 10, 100])
    assert cheapest_cuts(len(sizes), lambda last: 5 + sizes[last] * np.arange(last + 1, 0, -1)) == [3, 5]
