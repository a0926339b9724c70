"""What to refine, and which cases share a grid."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from petscbte.adapt import refinement
from petscbte.adapt.error import Errors, Group
from petscbte.adapt.grids import sharing_groups
from petscbte.adapt.knots import KnotDensity, is_as_fine
from petscbte.adapt.refinement import Parts

ONE = np.ones(1)


def refined(parts, room=(True, True, True), pursued=True):
    errors = Errors(*np.array(parts, dtype=float).reshape(3, 1, 1))
    return [bool(one[0]) for one in refinement.parts_to_refine(errors, np.array([[pursued]]), Parts(*room), ONE)]


def test_parts_that_are_each_small_and_together_too_large_are_refined():
    assert refined((0.45, 0.3, 0.3)) == [True, False, False]
    assert refined((0.45, 0.3, 0.2)) == [False, False, False]


def test_a_group_that_is_given_up_refines_nothing():
    assert refined((5, 5, 5), pursued=False) == [False, False, False]


@given(st.lists(st.floats(0, 5), min_size=3, max_size=3), st.lists(st.booleans(), min_size=3, max_size=3))
def test_something_is_refined_wherever_that_is_needed_and_can_help(parts, room):
    chosen = refined(parts, room)
    without_room = sum(part for part, has_room in zip(parts, room, strict=True) if not has_room)
    if np.sum(parts) <= 1 or without_room < 1:
        assert any(chosen) == (np.sum(parts) > 1)
    assert all(has_room for has_room, one in zip(room, chosen, strict=True) if one)


def test_poor_knots_are_refined_even_at_the_limit_of_the_terms():
    assert refined((900, 0, 1600), room=(True, True, False)) == [True, False, False]
    assert refined((0.5, 0, 1600), room=(True, True, False)) == [False, False, False]


@pytest.mark.parametrize(
    ("main", "optional", "rounds", "expected"),
    [(0.5, 50, 3, True), (0.5, 100, 3, False), (0.5, 5, 1, False), (2, 5, 3, False)],
)
def test_optional_results_are_pursued_last_and_only_if_their_rounds_could_do(main, optional, rounds, expected):
    pursued = refinement.pursued_groups(np.array([[main, 0, 0, optional]]), ONE, np.array([True]), np.array([rounds]))
    assert pursued[0, Group.OPTIONAL] == expected


def test_resonant_rates_are_pursued_while_work_is_left():
    pursued = refinement.pursued_groups(np.full((2, 4), 9.0), np.ones(2), np.array([True, False]), np.zeros(2, int))
    assert pursued.tolist() == [[True, True, True, False], [True, True, False, False]]


def test_terms_that_do_not_help_cast_doubt_on_the_grid_but_not_at_every_number():
    def doubts(now, before, terms, compared):
        return bool(
            refinement.needs_grid_check(
                np.array([now]), np.array([before]), terms, np.array([compared]), np.array([False])
            )[0]
        )

    assert doubts(0.9, 1.0, 20, 8)
    assert not any([doubts(0.3, 1.0, 16, 8), doubts(0.9, 1.0, 6, 0), doubts(0.9, 1.0, 12, 8)])


def test_knots_go_where_the_error_is():
    cuts = refinement.cell_cuts(np.array([[1e-6, 1.0, 1e-6]]), np.array([10.0]))[0]
    assert cuts[0] == cuts[2] == 1
    assert 10 < cuts[1] ** 3 < 100


def test_cases_share_a_grid_only_with_those_of_like_needs():
    ends = [1.0, 30.0, 1.1, 33.0]
    density = KnotDensity.joined([KnotDensity.of_knots(np.linspace(0, end, 41), np.array([end])) for end in ends])
    assert [group.tolist() for group in sharing_groups(density)] == [[0, 2], [1, 3]]


def test_a_grid_serves_for_another_only_if_it_is_as_long_and_as_fine():
    coarse, fine = np.linspace(0, 2, 11), np.linspace(0, 1.5, 31)
    assert [is_as_fine(fine, coarse, 1.4), is_as_fine(fine, coarse, 1.8), is_as_fine(coarse, fine, 1.4)] == [
        True,
        False,
        False,
    ]
