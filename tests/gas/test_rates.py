"""The rates of a given distribution."""

import math

import numpy as np
import pytest
from gas.samples import CLEAN, block, read

import petscbte as bte
from petscbte.constants import GAMMA

TEMPERATURE = 4.0  # eV
STEP = bte.Gas([bte.Elastic(1e-5, 5e-20), bte.Ionization(10, 2e-20)])
MEAN_SPEED = GAMMA * math.sqrt(4 * TEMPERATURE / math.pi)
EXACT = {
    "gas elastic": 5e-20 * MEAN_SPEED,
    "gas ionization (10 eV)": 2e-20 * MEAN_SPEED * (1 + 10 / TEMPERATURE) * math.exp(-10 / TEMPERATURE),
}
COARSE = np.linspace(0, 150, 11)
FORMS = {
    "function": lambda energy: 3e18 * np.exp(-energy / TEMPERATURE),
    "function of one number": lambda energy: math.exp(-energy / TEMPERATURE),
    "pair": (COARSE, 1e-3 * np.exp(-COARSE / TEMPERATURE)),
    "two columns": np.column_stack([COARSE, np.exp(-COARSE / TEMPERATURE)]),
}


@pytest.mark.parametrize("form", FORMS)
def test_maxwellian_with_any_factor_gives_the_closed_form(form):
    assert STEP.rates_of(FORMS[form]) == pytest.approx(EXACT, rel=1e-7)


def test_narrow_beam_is_resolved():
    beam = 2e-20 * GAMMA * math.sqrt(50)
    for distribution in (lambda energy: np.exp(-(((energy - 50) / 0.05) ** 2)), ([49.99, 50, 50.01], [0, 1, 0])):
        assert STEP.rates_of(distribution)["gas ionization (10 eV)"] == pytest.approx(beam, rel=1e-5)


def test_distribution_of_a_result_gives_its_rates(argon):
    result = bte.steady(argon, 200, terms=2)
    energies = np.linspace(0, 150, 1501)
    assert argon.rates_of((energies, result.distribution(energies).clip(0))) == pytest.approx(result.rates, rel=1e-3)


def test_conditions_act_as_for_a_maxwellian():
    gas = read(CLEAN + block("ATTACHMENT", "Ar -> Ar2^-", "COMMENT: 3-body", [(0, 1e-40), (9, 0)]))
    given = {"pressure": 100, "excitation_temperature": 3000}
    rates = gas.rates_of(FORMS["function"], **given)
    assert "Ar* -> Ar" in rates
    assert rates == pytest.approx(gas.maxwellian_rates(1.5 * TEMPERATURE, **given), rel=1e-6)


def test_table_that_ends_too_soon_is_warned_of():
    with pytest.warns(bte.PhysicsWarning, match="zero past 9 eV.*gas ionization"):
        assert STEP.rates_of(([0, 9], [1, 0.1]))["gas ionization (10 eV)"] == 0


def test_distribution_per_ev_is_warned_of():
    with pytest.warns(bte.PhysicsWarning, match="looks like √ε F_0"):
        STEP.rates_of(lambda energy: 2 * np.sqrt(energy / np.pi) / TEMPERATURE**1.5 * np.exp(-energy / TEMPERATURE))


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        (3.0, "a function of eV, or a pair"),
        (([0, 1, 2], [1, 0]), "of one length"),
        (([0, 1, 2], [1, -0.1, 0]), r"is -0.1 at 1 eV \(entry 1\)"),
        (([0, 2, 1], [1, 1, 0]), "must rise"),
        (([0, 1], [0, 0]), "zero at every energy"),
        (lambda energy: 1 - energy, "the distribution is -"),
        (lambda energy: 1 / (1 + energy), "has not died away"),
    ],
)
def test_bad_distribution_is_refused(distribution, message):
    with pytest.raises(bte.InputError, match=message):
        STEP.rates_of(distribution)
