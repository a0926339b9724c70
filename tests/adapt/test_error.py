"""What the error is."""

import numpy as np
import pytest

from petscbte.adapt import error
from petscbte.adapt.error import Comparison, Errors, Group


def test_each_group_has_the_largest_error_of_its_results_and_nan_is_infinite():
    groups = np.array([Group.MAIN, Group.RESONANT, Group.MAIN, Group.OPTIONAL])
    found = error.by_group(np.array([[1.0, -3.0, -2.0, np.nan]]), groups)
    assert found.tolist() == [[2.0, 0.0, 3.0, np.inf]]


def test_the_error_of_the_grids_is_half_their_difference_or_what_is_hidden():
    values, groups = [np.array([[1.0, 1.0]]), np.array([[1.2, 1.0]])], np.array([Group.MAIN, Group.RESONANT])
    hidden = np.array([[0.01, 0.0, 0.3, 0.0]])
    assert error.of_grids(Comparison(values, groups, hidden=hidden))[0] == pytest.approx([0.1, 0.0, 0.3, 0.0])


@pytest.mark.parametrize("order", [0.75, 1, 2, 5])
@pytest.mark.parametrize("terms", [(8, 6, 4), (16, 12, 8), (48, 32, 24)])
def test_the_error_of_the_terms_follows_a_power_law_and_never_flatters_it(order, terms):
    values = [np.array([1.0 / one**order]) for one in terms]
    ratio = (error.truncation_error(values, terms) / values[0])[0]
    assert ratio == pytest.approx(1, abs=0.05) if order <= 2 else ratio > 1
    assert error.truncation_error(values[:2], terms[:2]) > 0.999 * values[0]


def test_two_numbers_of_terms_that_agree_by_chance_are_not_believed():
    values = [np.array([1.0]), np.array([1.0]), np.array([2.0])]
    assert error.truncation_error(values, (16, 12, 8)) == pytest.approx(0.2)


def test_changes_of_opposite_sign_do_not_cancel_in_a_rate():
    fine, coarse, rate_row = np.array([[1.0, 1.0]]), np.array([[1.1, 0.9]]), np.array([[1.0, 1.0]])
    assert error.uncancelled_rates(fine, coarse, rate_row)[0] == pytest.approx([0.05 * 0.2])


@pytest.mark.parametrize(
    ("parts", "iteration", "expected"),
    [((0, 0, 0), 0, 1e-4), ((2e-4, 1e-4, 3e-4), 0, 6e-4), ((2e-4, 0, 0), 9e-4, 9e-4)],
)
def test_the_parts_add_up_to_no_less_than_chance_or_the_iterations_error(parts, iteration, expected):
    errors = Errors(*np.array(parts, dtype=float).reshape(3, 1, 1))
    assert error.total(errors, np.array([iteration]), 1e-3)[0] == pytest.approx([expected])


def test_only_groups_that_may_be_given_up_are_left_out_of_the_error():
    assert error.counted_groups(np.array([[2.0, 2.0, 2.0, 0.5]]), 1.0).tolist() == [[True, True, False, True]]


def test_the_error_is_split_between_knots_and_steps_as_their_changes_are():
    knots, steps = error.split_by_cause(np.array([8.0, 8.0]), np.array([3.0, 0.0]), np.array([1.0, 0.0]))
    assert (knots.tolist(), steps.tolist()) == ([2.0, 8.0], [6.0, 0.0])


def test_a_poor_fixed_grid_is_not_judged_by_its_bisection_alone():
    found = error.of_fixed_grid(np.array([1e-6, 1e-6]), np.array([2e-4, 0.1]), np.array([1e-4, 1e-4]))
    assert found == pytest.approx([1.25e-6, 0.1001])
