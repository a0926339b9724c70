"""The numbers that scripts get, against closed forms, balances and the solver's own results."""

from pathlib import Path

import numpy as np
import pytest
from bolsig.scripts import CHARGE_OVER_MASS, KELVIN, MASS_RATIO, NU, block, conditions, each, ramp, read, save, series
from numpy.testing import assert_allclose

import petscbte as bte
from petscbte.bolsig.collisions import boltzmann_shares
from runs.bolsig import read_columns

ENERGY, MOBILITY, DIFFUSION = "Mean energy (eV)", "Mobility *N (1/m/V/s)", "Diffusion coefficient *N (1/m/s)"
ENERGY_MOBILITY, FREQUENCY = "Energy mobility *N (1/m/V/s)", "Momentum frequency /N (m3/s)"
IONIZATION, POWER = "Total ionization freq. /N (m3/s)", "Power /N (eV m3/s)"
LOSSES = [f"{name} /N (eV m3/s)" for name in ("Elastic power loss", "Inelastic power loss", "Growth power")]
ION_LOSS = "e-i power loss /N (eV m3/s)"
CLOSE = 1.5e-3  # the tolerance, and the rounding to four digits


def test_frequency_and_magnetic_field_at_a_constant_collision_frequency(columns):
    omega = NU * np.array([0.1, 3, 3, 3])
    cosine = np.array([0, 0, -0.6, 1])
    cases = [{"angular_frequency": one, "cosine": other} for one, other in zip(omega, cosine, strict=True)]
    found = columns(each(cases, "M", fractions=1, field=20))
    along, across = CHARGE_OVER_MASS / NU, CHARGE_OVER_MASS / (NU + 1j * omega)
    power = (across.real * (1 - cosine**2) + along * cosine**2) * 20e-21**2
    energy = 1.5 * KELVIN * 300 + power / (2 * MASS_RATIO * NU)
    expected = {
        ENERGY: energy,
        MOBILITY: along,
        "Re/perp mobility *N (1/m/V/s)": across.real,
        "Im/Hall mobility *N (1/m/V/s)": across.imag,
        DIFFUSION: 2 / 3 * energy * along,
        ENERGY_MOBILITY: 5 / 3 * along,
        FREQUENCY: NU,
        POWER: power,
        LOSSES[0]: power,
    }
    for label, values in expected.items():
        assert_allclose(found[label], values, rtol=CLOSE, err_msg=label)


def test_a_run_gives_the_solvers_results(columns):
    found = columns(each([{"field": 60}, {"field": 300}], growth=4, sharing=2), "--terms", "4")
    gas = bte.Gas.from_lxcat("gases.txt", {"A": 0.75, "B": 0.25})
    result = bte.steady(gas, field=[60, 300], terms=4, sharing="one-takes-all", tolerance=1e-4)
    expected = {
        ENERGY: result.mean_energy,
        DIFFUSION: result.transverse_diffusion,
        "Bulk mobility *N (1/m/V/s)": result.bulk_drift_velocity / (1e-21 * result.field),
        "Bulk L diffusion coef. *N (1/m/s)": result.bulk_longitudinal_diffusion,
        "Townsend attach. coef. eta/N (m2)": result.townsend_attachment,
        IONIZATION: result.ionization_rate,
        LOSSES[0]: -result.power["elastic"],
        LOSSES[1]: -result.power["inelastic"],
        "C3 A Excitation 8.00 eV": result.rates["A -> A*"],
        "C6 B Effective (momentum)": sum(rate for name, rate in result.rates.items() if name[0] == "B"),
    }
    for label, values in expected.items():
        assert_allclose(found[label], values, rtol=CLOSE, err_msg=label)


def test_the_power_is_spent_under_every_growth_model(columns):
    found = columns(each([{"growth": model} for model in (1, 2, 3)], field=300, excitation_temperature=9000))
    assert_allclose(sum(found[label] for label in LOSSES), found[POWER], rtol=CLOSE)
    assert (found[LOSSES[2]][:2] > 0.1 * found[POWER][:2]).all() and found[LOSSES[2]][2] == found[IONIZATION][2] == 0
    # The drift under spatial growth is μE − (α − η)D.
    gradient = found["Townsend ioniz. coef. alpha/N (m2)"][1] - found["Townsend attach. coef. eta/N (m2)"][1]
    drift = found[MOBILITY][1] * 3e-19 - gradient * found[DIFFUSION][1]
    assert_allclose(drift * 3e-19, found[POWER][1], rtol=CLOSE)


def test_the_ions_recoil(columns):
    cases = [{"ion_mass": 1}, {"ion_mass": 10}]
    found = columns(each(cases, "M", fractions=1, field=5, ionization_degree=1e-4, ion_charge=1))
    assert found[ION_LOSS][0] > 0.3 * found[POWER][0] and found[ENERGY][1] > 1.3 * found[ENERGY][0]
    assert_allclose(found[LOSSES[0]] + found[ION_LOSS], found[POWER], rtol=2 * CLOSE)
    assert_allclose(found[FREQUENCY], NU, rtol=5e-3)


def test_the_ions_cool_electrons_that_only_excited_states_heat(columns):
    found = columns(
        each([{}], "A", fractions=1, field=0, excitation_temperature=600, ionization_degree=1e-4, ion_charge=1)
    )
    assert found[ION_LOSS] > found[LOSSES[0]] > 0
    assert_allclose(found[LOSSES[0]] + found[ION_LOSS], -found[LOSSES[1]], rtol=0.01)


def test_the_eighth_condition_has_the_meaning_of_its_version(columns):
    def logarithm(density):
        found = columns(each([{}], "M", fractions=1, maxwellian_energy=3, ionization_degree=1e-4, density=density))
        return found["Coulomb logarithm"]

    debye = np.sqrt(8.8541878e-12 * 2 / (1.6021766e-19 * 1e18))  # m, at kT = 2 eV
    for density in ("1e18 / Plasma density", "1e22 / Gas density"):
        assert_allclose(logarithm(density), np.log(12 * np.pi * 1e18 * debye**3), rtol=CLOSE)


def test_equal_temperatures_give_equilibrium_and_detailed_balance(columns):
    common = {"field": 0, "gas_temperature": 2000, "transition_energy": 0.02, "fractions": "1 1"}
    found = columns(each([{"excitation_temperature": 2000}], "A R", **common))
    assert_allclose(found[ENERGY], 1.5 * KELVIN * 2000, rtol=CLOSE)
    assert_allclose(found["Inverse C6 R Rotation (2)"], found["C6 R Rotation (2)"], rtol=CLOSE)
    boltzmann = 2 * np.exp(-0.3 / (KELVIN * 2000))
    vibration = "C2 A Excitation 0.30 eV"
    assert_allclose(boltzmann * found[f"Inverse {vibration}"], found[vibration], rtol=CLOSE)


def test_rotations_can_be_shown_apart(columns):
    together = columns(each([{}], "R", fractions=1, maxwellian_energy=0.1))
    Path("gases.txt").write_text("SHOWROT\n" + Path("gases.txt").read_text())
    apart = columns(each([{}], "R", fractions=1, maxwellian_energy=0.1))
    filled = np.array([1, 5, 9]) * np.exp(-np.array([0, 0.01, 0.04]) / (KELVIN * 300))
    weighted = filled[0] * apart["C2 R Rotation 0.010 eV"] + filled[1] * apart["C3 R Rotation 0.030 eV"]
    assert_allclose(together["C2 R Rotation (2)"], weighted / filled.sum(), rtol=CLOSE)


@pytest.mark.parametrize(("gas", "excitation"), [(300, 3000), (3000, 300)])
def test_the_transition_energy_parts_the_two_temperatures(gas, excitation):
    for lower, temperature in ((0, gas), (2, excitation)):
        shares = boltzmann_shares([(lower, 1), (lower + 0.1, 3)], gas, excitation, transition=1)
        assert_allclose(shares[1] / shares[0], 3 * np.exp(-0.1 / (KELVIN * temperature)), rtol=1e-9)


def test_the_transition_energy_reaches_the_solver(columns):
    cases = [{"transition_energy": 0}, {"transition_energy": 5}, {"excitation_temperature": 300}]
    hot, parted, cold = columns(each(cases, "A", fractions=1, field=1, excitation_temperature=4000))[ENERGY]
    assert_allclose(parted, cold, rtol=CLOSE)
    assert hot > 2 * cold


def test_effective_stays_the_total_with_superelastic_collisions(columns):
    """The power and mobility come from the solver, and the diffusion from integrals of the total cross section."""
    cases = [{"angular_frequency": 0}, {"angular_frequency": 1e-20}]
    found = columns(each(cases, "B", fractions=1, excitation_temperature=2e4, growth=3))
    assert_allclose(found["Total collision freq. /N (m3/s)"], found["C2 B Effective (momentum)"], rtol=CLOSE)
    for label in (MOBILITY, DIFFUSION, ENERGY_MOBILITY):
        assert_allclose(found[label][0], found[label][1], rtol=CLOSE)


def test_a_loaded_state_is_de_excited_and_has_no_elastic_collisions(columns):
    found = columns(each([{"fractions": "0.5 0.5"}], "A A*", maxwellian_energy=6))
    balance = found["C3 A Excitation 8.00 eV"] * np.exp(8 / 4) / 3
    assert_allclose(found["C5 A* De-excitation 8.00 eV"], balance, rtol=CLOSE)
    solved = columns(each([{"fractions": "0.5 0.5"}], "A A*"))
    assert_allclose(sum(solved[label] for label in LOSSES), solved[POWER], rtol=CLOSE)
    assert_allclose(solved[LOSSES[0]], 0.5 * solved["Energy C1 A Elastic"], rtol=CLOSE)


def test_fractions_that_are_not_normalised_scale_the_gas(columns):
    found = columns(each([{"field": 100}, {"field": 200, "fractions": "1.5 0.5", "normalize": 0}]))
    for label, factor in ((ENERGY, 1), (MOBILITY, 0.5), (IONIZATION, 2), ("C4 A Ionization 12.00 eV", 1)):
        assert_allclose(found[label][1], factor * found[label][0], rtol=2 * CLOSE)


def test_maxwellian_rates_and_transport_by_version(columns):
    text = read("A R") + conditions(fractions="0 1", density=1e18) + series(0.7, 30, 2, variable=3) + save()
    found = {year: columns(text, "--bolsig-version", year) for year in ("2016", "2019", "2024")}
    rates = bte.Gas.from_lxcat("gases.txt", "A").maxwellian_rates([0.7, 30])
    assert_allclose(found["2019"]["C4 A Ionization 12.00 eV"], rates["A ionization (12 eV)"], rtol=CLOSE)
    # Hard spheres: the ratios are those of the Lorentz gas to the first Chapman-Enskog approximation.
    assert_allclose(found["2016"][MOBILITY] / found["2019"][MOBILITY], 32 / (9 * np.pi), rtol=CLOSE)
    assert_allclose(found["2019"][FREQUENCY], 4 / 3 * found["2019"]["Total collision freq. /N (m3/s)"], rtol=CLOSE)
    assert_allclose(found["2019"][ENERGY_MOBILITY], 4 / 3 * found["2016"][MOBILITY], rtol=CLOSE)
    assert_allclose(found["2024"][ENERGY_MOBILITY], 5 / 3 * found["2019"][MOBILITY], rtol=CLOSE)


def test_tables_are_held_or_extrapolated_and_three_body_attachment_is_unscaled(command, columns):
    def run(extrapolate):
        return read("S", extrapolate) + conditions(fractions=1, maxwellian_energy=9) + "RUN\n" + save()

    held, falling = columns(run(0)), columns(run(1))
    speed = np.sqrt(8 / np.pi * CHARGE_OVER_MASS * 6)
    assert_allclose(held["C1 S Elastic"], 1e-19 * speed, rtol=CLOSE)
    assert falling["C1 S Elastic"] < 0.8 * held["C1 S Elastic"]
    assert_allclose(held["C2 S Attachment"], 1e-40 * speed, rtol=CLOSE)
    assert "line 3: the three-body attachment of S is used as it stands" in command(run(0))[2]


def test_a_series_in_the_mean_energy_finds_its_fields(columns):
    found = columns(read("M") + conditions(fractions=1, field="VAR") + series(1, 3, 2, variable=2) + save())
    power = 2 * MASS_RATIO * NU * (np.array([1, 3]) - 1.5 * KELVIN * 300)
    assert_allclose(found["Electric field / N (Td)"], 1e21 * np.sqrt(power * NU / CHARGE_OVER_MASS), rtol=CLOSE)


def test_a_series_below_the_coldest_mean_energy_starts_at_that_of_the_gas(command):
    start = read("M") + conditions(fractions=1) + series(0, 0.06, 4, variable=2)
    status, _, errors = command(start + save() + save("good", switches="11111010"))
    assert status == 0 and "line 30). Such runs get the results of 0.03878 eV" in errors
    found = read_columns(Path("out.dat"))
    assert_allclose(found[ENERGY], [1.5 * KELVIN * 300] * 2 + [0.04, 0.06], rtol=CLOSE)
    assert found["Error code"].tolist() == [7, 7, 0, 0]
    assert read_columns(Path("good"))[ENERGY].tolist() == [0.04, 0.06]


def test_spatial_growth_may_start_at_zero_field(columns):
    found = columns(read("M") + conditions(fractions=1, growth=2) + series(0, 10, 2) + save())
    heating = CHARGE_OVER_MASS * np.array([0, 10e-21]) ** 2 / (2 * MASS_RATIO * NU**2)
    assert_allclose(found[ENERGY], 1.5 * KELVIN * 300 + heating, rtol=CLOSE)


def test_a_narrow_superelastic_peak_ionizes_as_the_solver_finds(columns):
    """The ionization comes from a plateau 20 mean energies out, with a sharp edge."""
    sections = [
        block("ELASTIC", "P", ["1e-4"], (0, 1e-19), (2e4, 1e-19)),
        block("EXCITATION", "P <-> P*", ["11.5"], *ramp(11.5, 1e-21, 1.5)),
        block("IONIZATION", "P", ["10"], *ramp(10, 2e-20)),
    ]
    Path("gases.txt").write_text("".join(sections))
    found = columns(each([{"field": 1}], "P P*", fractions="0.99999 1e-5"))
    result = bte.steady(bte.Gas.from_lxcat("gases.txt", {"P": 0.99999, "P*": 1e-5}), 1, terms=2, tolerance=1e-4)
    assert_allclose(found[IONIZATION], result.ionization_rate, rtol=CLOSE)
