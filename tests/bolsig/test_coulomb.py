"""The four Coulomb models and ions alone, against two-term integrals, closed forms and BOLSIG+ itself."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from bolsig.scripts import CHARGE_OVER_MASS, KELVIN, MASS_RATIO, NU, block, each, ramp
from numpy.testing import assert_allclose
from scipy import constants
from scipy.integrate import cumulative_trapezoid, trapezoid

import petscbte as bte
from runs import bolsig as peer

ENERGY, MOBILITY, LOGARITHM = "Mean energy (eV)", "Mobility *N (1/m/V/s)", "Coulomb logarithm"
POWER = "Power /N (eV m3/s)"
CLOSE = 2e-3  # the tolerance, and the rounding of two numbers to four digits
SPEEDS = np.linspace(1e-3, 20, 40_000)  # √eV
ENERGIES = SPEEDS**2
GAMMA = np.sqrt(2 * CHARGE_OVER_MASS)


def ion_cross_section(degree, logarithm):
    """Rutherford's, for momentum transfer, times the ions' share of N."""
    return degree * logarithm * (constants.e / constants.epsilon_0) ** 2 / (16 * np.pi * ENERGIES**2)


def average(values, distribution):
    """∫ values F_0 dε, over ∫ √ε F_0 dε."""
    return trapezoid(values * distribution, ENERGIES) / trapezoid(SPEEDS * distribution, ENERGIES)


def test_without_momentum_effects_frequent_collisions_leave_the_mobility_of_a_lorentz_gas(columns):
    """F_0 is a Maxwellian in both models. Only in model 1 does it drift as a whole, which is slower by 32/(9π)."""
    Path("gases.txt").write_text(block("ELASTIC", "H", ["1e-4"], (0, 1e-19), (2e4, 1e-19)))
    cases = [{"coulomb_model": 0}, {"coulomb_model": 1}]
    found = columns(each(cases, "H", fractions=1, field=1, ionization_degree=1))
    lorentz = 2 * GAMMA / (3 * 1e-19 * np.sqrt(np.pi * found[ENERGY] / 1.5))
    assert_allclose(found[MOBILITY], lorentz * [1, 9 * np.pi / 32], rtol=CLOSE)


@pytest.mark.parametrize("keyword", ["IONIZATION", "ATTACHMENT"])
def test_without_momentum_effects_the_growth_still_damps_the_drift(columns, keyword):
    """Where electrons hardly meet, the models agree, although ν/ν_m is some percent here."""
    parameters = ["5"] if keyword == "IONIZATION" else []
    elastic = block("ELASTIC", "G", ["1e-3"], (0, 1e-19), (2e4, 1e-19))
    Path("gases.txt").write_text(elastic + block(keyword, "G", parameters, *ramp(5, 2e-20)))
    cases = [{"coulomb_model": 0}, {"coulomb_model": 1}]
    found = columns(each(cases, "G", fractions=1, field=700, ionization_degree=1e-8))
    growth = found[f"Total {keyword.lower()} freq. /N (m3/s)"]
    assert (growth > 0.01 * found["Total collision freq. /N (m3/s)"]).all()
    for values in (found[ENERGY], found[MOBILITY], growth):
        assert_allclose(values[0], values[1], rtol=CLOSE)


def test_without_momentum_effects_the_ions_still_scatter_and_recoil(columns):
    found = columns(each([{}], "M", fractions=1, field=30, ionization_degree=1e-3, ion_charge=1, coulomb_model=0))
    thermal = found[ENERGY][0] / 1.5
    total = NU / (GAMMA * SPEEDS) + ion_cross_section(1e-3, found[LOGARITHM][0])
    mobility = GAMMA / 3 * average(ENERGIES / (thermal * total), np.exp(-ENERGIES / thermal))
    assert found[MOBILITY][0] < 0.98 * CHARGE_OVER_MASS / NU
    assert_allclose(found[MOBILITY], mobility, rtol=5e-3)  # F_0 is nearly a Maxwellian
    losses = found["Elastic power loss /N (eV m3/s)"] + found["e-i power loss /N (eV m3/s)"]
    assert_allclose(losses, found[POWER], rtol=CLOSE)


def test_ions_alone_give_the_distribution_of_davydov(columns):
    """With elastic collisions only, ln F_0 = −∫ dε / (kT + E²/(6 (m/M) ε Q²)), where Q includes the ions."""
    found = columns(each([{}], "M", fractions=1, field=30, ionization_degree=1e-4, ion_charge=-1))
    total = NU / (GAMMA * SPEEDS) + ion_cross_section(1e-4, found[LOGARITHM][0])
    temperature = KELVIN * 300 + 30e-21**2 / (6 * MASS_RATIO * ENERGIES * total**2)
    distribution = np.exp(-cumulative_trapezoid(1 / temperature, ENERGIES, initial=0))
    assert_allclose(found[ENERGY], average(SPEEDS**3, distribution), rtol=CLOSE)
    assert_allclose(found[MOBILITY], GAMMA / 3 * average(ENERGIES / (temperature * total), distribution), rtol=CLOSE)


def test_the_modified_logarithm_weakens_the_collisions(columns):
    """It acts as the electron density at which the standard logarithm is as small."""
    elastic = block("ELASTIC", "P", ["1e-5"], (0, 3e-20), (2e4, 3e-20))
    Path("gases.txt").write_text(elastic + block("EXCITATION", "P", ["11"], *ramp(11, 1e-20)))
    plasma = {"ionization_degree": 1e-4, "density": "1e23 / plasma", "coulomb_model": 3}
    found = columns(each([plasma], "P", fractions=1, field=2))
    debye = np.sqrt(constants.epsilon_0 * found[ENERGY][0] / (1.5 * constants.e * 1e23))
    standard = 12 * np.pi * 1e23 * debye**3
    plasma_frequency = constants.e * np.sqrt(1e23 / (constants.epsilon_0 * constants.m_e))
    ratio = np.sqrt(1.5) * found["Total collision freq. /N (m3/s)"][0] * 1e27 / plasma_frequency
    modified = (standard + ratio) / (1 + ratio)
    assert_allclose(found[LOGARITHM], np.log(modified), rtol=CLOSE)
    densities = [1e27 * (standard / modified) ** 2, 1e27]
    result = bte.steady(bte.Gas.from_lxcat("gases.txt", "P"), 2, terms=2, ionization_degree=1e-4, gas_density=densities)
    assert_allclose(found[ENERGY], result.mean_energy[0], rtol=CLOSE)
    assert abs(result.mean_energy[1] / result.mean_energy[0] - 1) > 5 * CLOSE


def test_a_failure_without_momentum_effects_names_the_scripts_field(command, monkeypatch):
    monkeypatch.setattr(bte, "steady", partial(bte.steady, petsc_options={"snes_max_it": 0}))
    status, _, errors = command(each([{}], ionization_degree=1e-3, coulomb_model=0))
    assert status == 3 and "field = 100 Td" in errors and "ionization_degree" not in errors


@pytest.mark.skipif(not peer.available(), reason="BOLSIG does not name the program")
def test_every_model_agrees_with_bolsig(columns, folder):
    cases = [*({"coulomb_model": model} for model in range(4)), {"ion_charge": -1}, {"growth": 2}]
    text = each(cases, field=20, ionization_degree=1e-4, density="1e21 / plasma", ion_charge=1, points=200) + "END\n"
    Path("in.dat").write_text(text)
    peer.execute(folder, "in.dat")
    theirs = peer.read_columns(Path("out.dat"))
    ours = columns(text)
    for label in (ENERGY, MOBILITY, LOGARITHM):
        assert_allclose(ours[label], theirs[label], rtol=4e-3, err_msg=label)
