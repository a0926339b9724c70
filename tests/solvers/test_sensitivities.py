"""Sensitivities against central differences, sum rules, and their own densities."""

import json

import numpy as np
import pytest
from scipy.integrate import trapezoid

import petscbte as bte

FRACTIONS = {"A": 0.7, "B": 0.3}
GRID = {"terms": 4, "splines": 30, "max_energy": 50, "tolerance": 1e-4}
pytestmark = pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")


def gas(three_body=True, **scale):
    def table(*rows):
        return [row[0] for row in rows], [1e-20 * row[1] for row in rows]

    processes = [
        bte.Elastic(1e-4, table((0, 3), (2, 9), (100, 5)), target="A"),
        bte.Excitation(0.3, table((0.3, 0), (1, 0.6), (4, 0.1), (100, 0)), target="A", product="A(v=1)"),
        bte.Excitation(6.0, table((6, 0), (10, 1), (100, 1)), target="A", product="A*"),
        bte.Ionization(11.0, table((11, 0), (40, 2), (100, 2)), target="A", product="A^+"),
        bte.Elastic(5e-5, table((0, 6), (100, 6)), target="B"),
        bte.Excitation(
            0.02, table((0.02, 0), (0.1, 0.3), (3, 0.1), (100, 0)), target="B", product="B(rot)", reversible=True
        ),
        bte.Attachment(table((3, 0), (5, 0.02), (8, 0)), target="B", product="C^-"),
        bte.Attachment(table((0, 0), (0.2, 1e-20), (2, 0)), target="B", product="B^-", three_body=True),
    ]
    return bte.Gas(processes if three_body else processes[:-1], FRACTIONS, scale=scale)


def value(result, quantity):
    name, _, component = quantity.partition(":")
    if quantity in result.rates:
        return result.rates[quantity]
    return np.asarray(getattr(result, name))[tuple(map("xyz".index, component))]


def changed(result, conditions, parameter, factor):
    """The steady state with one parameter multiplied by a factor."""
    if parameter in result.rates:
        return bte.steady(gas(**{parameter: factor}), **conditions)
    if parameter == "fractions:B":
        return bte.steady(gas(), **conditions, fractions={"A": 1 - 0.3 * factor, "B": 0.3 * factor})
    return bte.steady(
        gas(), **conditions | {parameter: factor * conditions.get(parameter, getattr(result, parameter, 0))}
    )


OPTIONS = {
    "plain": ({}, ["A -> A*", "B -> C^-", "field", "gas_density", "fractions:B"]),
    "two terms at a pressure": ({"terms": 2, "pressure": 1e5}, ["B elastic", "pressure", "gas_temperature"]),
    "spatial growth": ({"growth": "spatial"}, ["A -> A^+", "field"]),
    "spatial growth in a crossed field": ({"growth": "spatial", "magnetic_field": 500, "terms": 2}, ["A -> A^+"]),
    "parallel field": ({"magnetic_field": 500, "field_angle": 0}, ["A elastic", "magnetic_field"]),
    "crossed field": ({"magnetic_field": 500}, ["A elastic", "magnetic_field"]),
    "oblique field": ({"magnetic_field": 500, "field_angle": 50, "terms": 3}, ["A -> A*", "field_angle"]),
    "anisotropic": ({"scattering": {"A": "screened-coulomb"}, "sharing": "one-takes-all"}, ["A elastic", "A -> A^+"]),
    "opal": ({"sharing": "opal", "opal_width": 3}, ["A -> A^+"]),
    "vibration": ({"vibrational_temperature": 3000}, ["A -> A(v=1)", "vibrational_temperature"]),
    "following the gas": ({"excitation_temperature": "gas", "gas_temperature": 2000}, ["gas_temperature"]),
    "Coulomb": (
        {"ionization_degree": 1e-3, "ion_charge": 1},
        ["A -> A*", "ionization_degree", "ion_charge", "gas_density"],
    ),
    "Coulomb and crossed field": ({"ionization_degree": 1e-3, "magnetic_field": 500, "terms": 2}, ["A elastic"]),
}


@pytest.mark.parametrize(("option", "parameters"), OPTIONS.values(), ids=OPTIONS)
def test_they_are_the_derivatives_of_the_discrete_solution(option, parameters):
    conditions, step = {"field": 120} | GRID | option, 3e-4
    result = bte.steady(gas(), **conditions, sensitivities=True)
    quantities = [name for name in result._record.sensitivities.quantities if value(result, name)]
    assert len(quantities) > 15
    for parameter in parameters:
        more, less = (changed(result, conditions, parameter, np.exp(sign * step)) for sign in (1, -1))
        for name in quantities:
            difference = np.log(value(more, name) / value(less, name)) / (2 * step)
            assert result.sensitivity(name)[parameter] == pytest.approx(difference, abs=1e-5), (name, parameter)
    energies = np.linspace(0, 50**0.5, 4001) ** 2
    for process in set(parameters) & result.rates.keys():
        for name in {"mobility", "ionization_rate", "transverse_diffusion", process} & set(quantities):
            integral = trapezoid(result.sensitivity_density(name, process, energies), energies)
            assert integral == pytest.approx(result.sensitivity(name)[process], abs=2e-4), (name, process)


def test_scaling_all_cross_sections_is_scaling_the_field():
    result = bte.steady(gas(three_body=False), [80, 300], sensitivities=True)
    processes = result._record.sensitivities.processes
    powers = {"mean_energy": 0, "drift_velocity": 0, "bulk_drift_velocity": 0, "ionization_rate": 1, "A -> A*": 1}
    powers |= dict.fromkeys(["mobility", "transverse_diffusion", "bulk_longitudinal_diffusion"], -1)
    for name, power in powers.items():
        found = result.sensitivity(name)
        assert sum(found[one] for one in (*processes, "field")) == pytest.approx([power] * 2, abs=1e-4)


@pytest.mark.parametrize("held", [{"mean_energy": 2.0}, {"breakdown": True}], ids=str)
def test_a_held_condition_moves_the_field(held):
    conditions, step = {"terms": 2, "tolerance": 1e-5} | held, 0.02
    result = bte.steady(gas(), **conditions, sensitivities=True)
    for parameter in ("A -> A*", *held.keys() - {"breakdown"}):
        more, less = (changed(result, conditions, parameter, np.exp(sign * step)) for sign in (1, -1))
        for name in ("field", "mobility", "ionization_rate"):
            difference = np.log(value(more, name) / value(less, name)) / (2 * step)
            assert result.sensitivity(name)[parameter] == pytest.approx(difference, abs=3e-3)
    assert "field" not in result.sensitivity("mobility")
    energies = np.linspace(0, 8, 2001) ** 2
    integral = trapezoid(result.sensitivity_density("field", "A -> A*", energies), energies)
    assert integral == pytest.approx(result.sensitivity("field")["A -> A*"], abs=1e-4)


def test_their_error_is_controlled(real_gas):
    air = real_gas("air-phelps.txt", N2=0.79, O2=0.21)
    found, finer = (bte.steady(air, 150, sensitivities=True, tolerance=one, terms=4) for one in (1e-3, 1e-5))
    assert found.sensitivity_error <= 1e-2
    assert finer.sensitivity_error <= 1e-4
    for name in found._record.sensitivities.quantities:
        assert found.sensitivity(name) == pytest.approx(finer.sensitivity(name), abs=found.sensitivity_error)


def test_a_rate_under_the_floor_has_none():
    result = bte.steady(gas(), [2, 120], terms=2, sensitivities=True)
    assert np.isnan(result.sensitivity("ionization_rate")["field"]).tolist() == [True, False]
    assert np.isnan(result.sensitivity_density("ionization_rate", "A elastic", 1.0)).tolist() == [True, False]


def test_diffusion_has_none_in_the_cases_that_do_not_define_it():
    result = bte.steady(gas(), 120, terms=2, growth="spatial", magnetic_field=[0, 500], uncertainty=0.1)
    assert np.isnan(result.sensitivity("transverse_diffusion")["field"]).tolist() == [False, True]
    assert np.isfinite(result.uncertainty["mobility"]).all()
    assert "nan" not in str(result)


def test_petsc_factors_serve_the_adjoints_too():
    ours, petsc = (
        bte.steady(gas(), 120, terms=2, sensitivities=True, petsc_options=one) for one in ({}, {"pc_type": "lu"})
    )
    for name in ("ionization_rate", "bulk_longitudinal_diffusion"):
        assert petsc.sensitivity(name) == pytest.approx(ours.sensitivity(name), abs=1e-3)


def test_uncertainty_adds_in_quadrature_and_warns_where_it_is_large():
    result = bte.steady(gas(), 120, terms=2, uncertainty={"A elastic": 0.03, "A -> A*": 0.04})
    found = result.sensitivity("ionization_rate")
    assert result.uncertainty["ionization_rate"] == pytest.approx(
        np.hypot(0.03 * found["A elastic"], 0.04 * found["A -> A*"])
    )
    assert not any("first order" in message for message in result.warnings)
    with pytest.warns(bte.PhysicsWarning, match="first order misleads: the uncertainty of ionization_rate"):
        bte.steady(gas(), 50, terms=2, uncertainty=0.2)


def test_files_keep_all_of_it(tmp_path):
    result = bte.steady(gas(), [[100], [200]], terms=2, gas_temperature=[300, 600], uncertainty=0.05)
    for suffix in ("h5", "json", "csv"):
        result.save(tmp_path / f"result.{suffix}")
    loaded = bte.load(tmp_path / "result.h5")
    assert np.isfinite([*result.sensitivity("mobility").values(), result.uncertainty["mobility"]]).all()
    np.testing.assert_equal(loaded.sensitivity("mobility"), result.sensitivity("mobility"))
    np.testing.assert_equal(loaded.uncertainty, result.uncertainty)
    densities = [one.sensitivity_density("mobility", "A elastic", [0.5, 1, 2]) for one in (loaded, result)]
    assert densities[0].shape == (2, 2, 3)
    assert np.array_equal(*densities)
    row = json.loads((tmp_path / "result.json").read_text())["results"][3]
    assert row["sensitivity"]["mobility"]["A elastic"] == result.sensitivity("mobility")["A elastic"][1, 1]
    assert {"uncertainty:mobility", "sensitivity:mobility:field"} <= set(
        (tmp_path / "result.csv").read_text().split(",")
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bte.steady(gas(), 100, uncertainty=10), "uncertainty must be a number from 0 to 1"),
        (lambda: bte.steady(gas(), 100, uncertainty={"A elastc": 0.1}), "no process.*A elastic"),
        (lambda: bte.steady(gas(), 100, terms=2).sensitivity("mobility"), "sensitivities=True"),
        (lambda: bte.steady(gas(), 100, terms=2, sensitivities=True).sensitivity("mobilty"), "mobility"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(bte.InputError, match=message):
        call()


def test_a_formula_is_not_asked_for_values_below_its_threshold(argon):
    result = bte.steady(argon, 300, terms=2, sensitivities=True)
    energies = np.linspace(0, result.max_energy**0.5, 2001) ** 2
    integral = trapezoid(result.sensitivity_density("ionization_rate", "Ar -> Ar*", energies), energies)
    assert integral == pytest.approx(result.sensitivity("ionization_rate")["Ar -> Ar*"], abs=1e-3)
