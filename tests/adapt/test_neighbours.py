"""Checked cases that speak for their neighbours."""

import numpy as np
import pytest

import petscbte as bte
from petscbte.adapt.neighbours import Checks, choose_checked

FLOOR = 1e-22


def checked(log_fields, errors, rates):
    count = len(log_fields)
    where = np.column_stack([log_fields, np.zeros(count)])
    return Checks.of(where, np.array(rates)[:, None], np.array(errors), np.array(errors) / 2, np.full(count, 4))


def between(checks):
    return checks.between(np.array([0]), np.array([1]))


def test_an_error_that_vanishes_by_chance_in_one_checked_case_is_not_inherited():
    checks = between(checked([0.0, 0.3], [0.0, 4e-4], [1e-18, 1e-17]))
    assert 4e-4 < checks.inherited_errors(np.array([[0.01, 0.0]]), 1e-3)[0, 0] < 1e-3
    alone = checked([0.0], [0.0], [1e-18])
    assert alone.inherited_errors(np.array([[0.1, 0.0]]), 1e-3)[0, 0] == pytest.approx(5e-5)


@pytest.mark.parametrize("where", [[0.2, 0.0], [0.0, 0.2]])
def test_a_case_that_is_far_in_any_condition_is_checked_itself(where):
    assert np.isinf(checked([0.0], [1e-4], [1e-18]).inherited_errors(np.array([where]), 1e-3)).all()


def test_the_coarse_grid_serves_only_where_it_meets_the_tolerance():
    errors = checked([0.0, 0.0], [2e-4, 6e-4], [1e-18, 1e-18]).inherited_errors(np.zeros((2, 2)), 1e-3)
    assert errors.tolist() == [[2e-4, 6e-4], [4e-4, np.inf]]


def test_a_case_that_was_not_checked_speaks_for_none():
    checks = checked([0.0, 0.1], [1e-4, 1e-4], [1e-18, 1e-18])
    checks.table[1] = np.nan
    assert np.isinf(between(checks).inherited_errors(np.zeros((1, 2)), 1e-3)).all()


@pytest.mark.parametrize(("rate", "is_covered"), [(1e-23, True), (2e-22, False), (5e-20, True), (1e-18, False)])
def test_a_rate_that_crosses_the_floor_between_two_checked_cases_is_noticed(rate, is_covered):
    checks = between(checked([0.0, 0.3], [1e-4, 1e-4], [np.nan, 1e-19]))
    assert checks.cover(np.array([[rate]]), FLOOR).tolist() == [is_covered]


def test_each_line_of_a_sweep_has_its_own_checked_cases_and_its_ends_are_among_them():
    where = np.array([[0.05 * step, other] for other in (0.0, 1.0) for step in range(11)])
    before, after = choose_checked(where)
    assert np.flatnonzero(before == np.arange(22)).tolist() == [0, 7, 10, 11, 18, 21]
    assert (where[before, 1] == where[:, 1]).all()
    assert ((where[before, 0] <= where[:, 0]) & (where[:, 0] <= where[after, 0])).all()


@pytest.mark.parametrize("terms", [2, "auto"])
def test_every_case_of_a_dense_sweep_is_right_within_its_error_and_costs_less(real_gas, terms):
    gas, fields = real_gas("siglo-2013.txt", CH4=1), np.geomspace(8, 60, 40)
    dense = bte.steady(gas, fields, terms=terms)
    alone = [bte.steady(gas, field, terms=terms) for field in fields[::13]]
    finer = bte.steady(gas, fields, terms=terms, tolerance=3e-5)
    for name in ("mean_energy", "mobility", "longitudinal_diffusion", "bulk_drift_velocity"):
        assert (np.abs(getattr(dense, name) / getattr(finer, name) - 1) < dense.error).all()
    for name, rate in finer.rates.items():
        assert (np.abs(dense.rates[name] - rate) <= 2 * dense.error * rate)[rate > FLOOR].all()
    each_alone = np.mean([one.statistics["factorisations"] for one in alone])
    assert dense.statistics["factorisations"] / len(fields) < 0.8 * each_alone
