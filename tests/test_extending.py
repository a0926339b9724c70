"""Each step of docs/contributing.md whose omission would give a wrong number, checked for every condition and result.

A new condition needs an entry in `CHANGES`. A new result is found through `Quantities`.
"""

import functools

import numpy as np
import pytest
from models import two_gases

import petscbte as bte
from petscbte.adapt.neighbours import coordinates
from petscbte.gas.collisions import prepare
from petscbte.inputs.keywords import ACCURACY, NUMBERS
from petscbte.particles.model import build_tables
from petscbte.results.quantities import QUANTITIES
from petscbte.solvers.problems import sensitivities

pytestmark = pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
USUAL = {"field": 100, "terms": 2}
# For each condition: two values that give clearly different steady states, and the other conditions that this needs.
CHANGES = {
    "field": ([100, 200], {}),
    "gas_temperature": ([300, 1e5], {"field": 1}),
    "gas_density": ([1e18, 1e26], {"ionization_degree": 1e-3}),
    "ionization_degree": ([1e-4, 1e-3], {}),
    "ion_charge": ([1, 10], {"ionization_degree": 1e-2}),
    "magnetic_field": ([500, 1000], {}),
    "field_angle": ([30, 60], {"magnetic_field": 1000}),
    "excitation_temperature": ([5000, 20000], {}),
    "vibrational_temperature": ([2000, 20000], {"field": 5}),
}
STAND_INS = ("pressure", "electron_density")  # each becomes another condition as it is checked
RESULTS = [name for name, quantity in QUANTITIES.items() if "steady" in quantity.of]
RESULTS_IN_TIME = [name for name, quantity in QUANTITIES.items() if "time" in quantity.of]


@functools.cache
def gas():
    """One in which every condition matters."""
    vibration = bte.Excitation(0.2, ([0.2, 1, 4], [0, 1e-20, 0]), target="B", product="B(v=1)")
    return bte.Gas([*two_gases().processes, vibration], {"A": 0.7, "B": 0.3})


def two_cases(name):
    values, others = CHANGES[name]
    return USUAL | others | {name: values}


def numbers_of(result, name):
    value = getattr(result, name)
    return np.array(list(value.values()) if isinstance(value, dict) else value)


def test_every_condition_is_tried_here():
    assert NUMBERS.keys() - {*ACCURACY, *STAND_INS, "frequency"} == CHANGES.keys()


@pytest.mark.parametrize("name", CHANGES)
def test_condition_acts_alike_in_a_steady_state_and_in_time(name):
    with bte.Points(gas(), 2, **two_cases(name)) as cells:
        steady = cells.steady()
        cooling_time = steady.mean_energy / (steady.power["field"] * steady.gas_density)
        later = cells.advance(cooling_time.min())
    assert getattr(steady, name).tolist() == CHANGES[name][0]
    assert abs(np.diff(np.log(steady.drift_velocity))) > 5e-3
    assert later.mean_energy == pytest.approx(steady.mean_energy, rel=2e-3)
    assert later.drift_velocity == pytest.approx(steady.drift_velocity, rel=2e-3)


@pytest.mark.parametrize("name", CHANGES)
def test_cases_that_differ_in_a_condition_do_not_share_an_error_estimate(name):
    first, second = coordinates(*prepare(gas(), two_cases(name)))
    assert np.abs(first - second).max() > 0.1


@pytest.mark.parametrize("name", sorted(CHANGES.keys() - {"field"}))  # the field is no part of these tables
def test_condition_reaches_the_particles(name):
    cases, collisions = prepare(gas(), two_cases(name))
    likely = np.ones(len(collisions.all))
    first, second = (build_tables(collisions, cases.take([case]), 1.0, likely).model for case in (0, 1))
    assert not all(map(np.array_equal, first, second))


@pytest.mark.parametrize("name", CHANGES)
def test_condition_has_a_sensitivity(name):
    conditions = two_cases(name) | {name: CHANGES[name][0][0], "quantities": ["drift_velocity"]}
    assert abs(bte.steady(gas(), **conditions, sensitivities=True).sensitivity("drift_velocity")[name]) > 1e-5


def test_condition_without_a_derivative_is_not_given_a_zero(monkeypatch):
    monkeypatch.setattr(sensitivities, "_MAY_HAVE_NO_EFFECT", ())
    with pytest.raises(KeyError, match="ionization_degree"):
        bte.steady(gas(), **USUAL, sensitivities=True)


def test_result_without_a_seed_is_not_given_zero_sensitivities(monkeypatch):
    monkeypatch.setitem(QUANTITIES, "thermal_diffusion", QUANTITIES["mean_energy"])
    with pytest.raises(NotImplementedError, match="thermal_diffusion"):
        bte.steady(two_gases(), **USUAL, sensitivities=True)


@pytest.mark.parametrize("name", RESULTS)
def test_steady_result_is_the_same_when_asked_for_alone(name):
    alone = numbers_of(bte.steady(gas(), **USUAL, quantities=name), name)
    among_all = numbers_of(bte.steady(gas(), **USUAL), name)
    assert np.isfinite(alone).all()
    assert np.abs(alone - among_all).max() <= 2e-3 * np.abs(among_all).max()


def test_results_in_time_are_marked_as_signed_if_they_turn_with_the_field():
    """The means of `periodic` rest on that mark."""
    given = {"times": [1e-9], "initial": 2.0, "terms": 2, "quantities": RESULTS_IN_TIME}
    forward = bte.transient(gas(), waveform=([0, 1e-9], [100, 100]), **given)
    backward = bte.transient(gas(), waveform=([0, 1e-9], [-100, -100]), **given)
    for name in RESULTS_IN_TIME:
        expected = numbers_of(forward, name)
        if QUANTITIES[name].signed:
            expected = -expected
        assert np.abs(numbers_of(backward, name) - expected).max() <= 2e-3 * np.abs(expected).max(), name
