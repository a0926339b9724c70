"""Asking for some results only, and what a call reports of its work."""

import numpy as np
import pytest
from models import two_gases

import petscbte as bte

pytestmark = pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
CALLS = {
    "steady": lambda **given: bte.steady(two_gases(), 100, **given),
    "transient": lambda **given: bte.transient(two_gases(), 100, [1e-9, 1e-8], initial=2.0, terms=2, **given),
    "periodic": lambda **given: bte.periodic(two_gases(), 100, 1e9, terms=2, **given),
    "advance": lambda **given: bte.Points(two_gases(), 1, initial=2.0, terms=2, **given).advance(1e-9, 100),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_only_those_are_reported_and_they_are_right(call):
    some, full = call(quantities=["attachment_rate", "A -> A*"]), call()
    assert list(some.rates) == ["A -> A*"]
    assert not any(hasattr(some, name) for name in ("mobility", "transverse_diffusion", "ionization_rate", "power"))
    assert some.attachment_rate == pytest.approx(full.attachment_rate, abs=2e-3 * np.max(full.attachment_rate))
    assert some.rates["A -> A*"] == pytest.approx(full.rates["A -> A*"], abs=2e-3 * np.max(full.rates["A -> A*"]))
    assert some.mean_energy == pytest.approx(full.mean_energy, rel=2e-3)
    assert some.statistics.keys() == {"factorisations", "linear_solves", "steps", "seconds"}
    assert some.statistics["linear_solves"] >= some.statistics["factorisations"] > 0


def test_fewer_results_take_fewer_terms_and_solves(real_gas):
    air = real_gas("air-phelps.txt", N2=0.79, O2=0.21)
    some, full = bte.steady(air, 600, quantities=["mobility", "ionization_rate"]), bte.steady(air, 600)
    assert some.terms < full.terms / 2
    assert some.statistics["linear_solves"] < full.statistics["linear_solves"] / 4
    assert some.ionization_rate == pytest.approx(full.ionization_rate, rel=some.error + full.error, abs=0)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"quantities": ["mobilty"]}, "mobilty.*Did you mean"),
        ({"quantities": ["density_ratio"]}, "does not give"),
        ({"quantities": []}, "one or more names"),
        ({"quantities": ["bulk_drift_velocity"], "growth": "spatial"}, "does not define"),
    ],
)
def test_a_name_that_cannot_be_given_is_refused(argon, given, message):
    with pytest.raises(bte.InputError, match=message):
        bte.steady(argon, 10, **given)


@pytest.mark.parametrize(("name", "field"), [("CO2", 934), ("HCl", 203.5), ("HCl", 435.8)])
def test_one_quantity_alone_does_not_agree_by_chance(real_gas, name, field):
    """Here attachment changes little between two numbers of terms, and yet is off by over 1e-3."""
    gas, only = real_gas("siglo-2013.txt", **{name: 1}), {"quantities": ["attachment_rate"]}
    exact = bte.steady(gas, field, terms=64, tolerance=1e-4, **only).attachment_rate
    assert bte.steady(gas, field, **only).attachment_rate == pytest.approx(exact, rel=1e-3, abs=0)


def test_what_was_left_out_is_not_taken_for_a_misspelling(argon):
    with pytest.raises(AttributeError, match="quantities left it out"):
        bte.steady(argon, 100, terms=2, quantities="mobility").ionization_rate  # noqa: B018
