"""Steady states against reference values, closed forms and finer solves."""

import csv
from pathlib import Path

import numpy as np
import pytest
from models import KELVIN, MASS_RATIO, PUBLISHED, PUBLISHED_NAMES, largest_gap, maxwell_energy, two_gases
from scipy import integrate, special

import petscbte as bte

REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "reference" / "steady.csv"
quiet = pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")


@quiet
def test_every_reference_row(real_gas, argon):
    rows = list(csv.DictReader(REFERENCE.read_text().splitlines()))
    assert len(rows) > 30
    for row in rows:
        file, mixture = row.pop("file"), dict(pair.split("=") for pair in row.pop("gas").split(","))
        gas = real_gas(file, **{name: float(share) for name, share in mixture.items()}) if file else argon
        given = {name: float(row.pop(name)) for name in ("field", "gas_temperature", "ionization_degree", "terms")}
        result = bte.steady(gas, tolerance=1e-4, **given)
        for name, value in row.items():
            if value:
                assert getattr(result, name) == pytest.approx(float(value), rel=2e-4, abs=0), (file, given, name)


@pytest.mark.parametrize(("name", "field"), PUBLISHED)
def test_published_model_gases(name, field):
    result = bte.steady(bte.Gas.builtin(name), field, gas_temperature=0, tolerance=1e-4)
    assert [getattr(result, one) for one in PUBLISHED_NAMES] == pytest.approx(PUBLISHED[name, field], rel=2e-3)


def test_zero_field_gives_the_maxwellian_of_the_gas(argon):
    result, thermal = bte.steady(argon, 0, gas_temperature=500, tolerance=1e-6), KELVIN * 500
    energies = thermal * np.linspace(0.1, 8, 20)
    maxwellian = 2 / np.sqrt(np.pi) / thermal**1.5 * np.exp(-energies / thermal)
    assert result.distribution(energies) == pytest.approx(maxwellian, rel=1e-5)
    assert result.drift_velocity == 0
    assert result.transverse_diffusion / result.mobility == pytest.approx(thermal, rel=1e-6)


def test_hard_spheres_in_a_cold_gas_give_the_druyvesteyn_distribution():
    result = bte.steady(bte.Gas.builtin("hard-sphere"), 2, gas_temperature=0, terms=2, tolerance=1e-6)
    width = 2e-21 / 5e-20 / np.sqrt(3 * MASS_RATIO)
    energies = width * np.linspace(0.05, 2.5, 20)
    exact = 2 / special.gamma(0.75) / width**1.5 * np.exp(-((energies / width) ** 2))
    assert result.distribution(energies) == pytest.approx(exact, rel=1e-5)


def test_maxwell_gas_energy_in_a_warm_gas():
    result = bte.steady(bte.Gas.builtin("maxwell"), [0.1, 1], gas_temperature=1000, tolerance=1e-6)
    assert result.mean_energy == pytest.approx(maxwell_energy(np.array([0.1, 1]), 1000), rel=1e-6)


@quiet
def test_distribution_converges_at_fourth_order():
    gas, energies = bte.Gas.builtin("hard-sphere"), np.linspace(0, 2, 400) ** 2
    solve = {"field": 1, "gas_temperature": 300, "terms": 2, "max_energy": 6}
    exact, *coarse = (bte.steady(gas, splines=3 + n, **solve).distribution(energies) for n in (1024, 32, 64, 128))
    errors = [np.linalg.norm(one - exact) for one in coarse]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(4, abs=0.4)


@pytest.mark.parametrize("options", [{}, {"ionization_degree": 1e-3}, {"growth": "spatial"}, {"sharing": "opal"}])
def test_power_balance_closes(options):
    power = bte.steady(two_gases(), [5, 300], terms=4, **options).power
    assert np.abs(sum(power.values()) / power["field"]).max() < 1e-4
    assert -power["growth"][1] > 1e-3 * power["field"][1]


def test_distribution_is_normalised_and_gives_the_mean_energy(argon):
    result, x = bte.steady(argon, 100), np.linspace(0, 12, 20001)
    values = result.distribution(x**2)
    assert integrate.simpson(2 * x**2 * values, x=x) == pytest.approx(1, abs=1e-8)
    assert integrate.simpson(2 * x**4 * values, x=x) == pytest.approx(result.mean_energy, rel=1e-8)


SIGLO = "Ar CF4 CH4 Cl2 CO2 Cu F2 H2 HCl He Hg Kr N2 Ne O2 SF6 SiH4 Xe".split()  # noqa: SIM905


@quiet
@pytest.mark.parametrize("name", SIGLO)
def test_siglo_gases_meet_the_tolerance_and_their_error(real_gas, name):
    gas, lowest = real_gas("siglo-2013.txt", **{name: 1}), 1 if name in ("F2", "Cl2", "SF6") else 0.01
    fields = np.geomspace(lowest, 2000, 8)
    result, finer = (bte.steady(gas, fields, terms=2, tolerance=tolerance) for tolerance in (1e-3, 3e-5))
    true = largest_gap(result, finer)
    assert (true < 1e-3).all()
    assert (true < 3 * result.error + finer.error).all()


@quiet
def test_automatic_terms_meet_the_tolerance(real_gas):
    gas, fields = real_gas("air-phelps.txt", N2=1), [20, 100, 1000]
    result, finer = bte.steady(gas, fields), bte.steady(gas, fields, terms=64, tolerance=1e-4)
    assert (largest_gap(result, finer) < np.minimum(1e-3, 3 * result.error + finer.error)).all()
    assert result.ionization_rate[1] == pytest.approx(8.257e-19, rel=2e-3, abs=0)
    assert bte.steady(gas, 100, terms=2).ionization_rate == pytest.approx(5.880e-19, rel=1e-3, abs=0)


@quiet
@pytest.mark.parametrize(("name", "field"), [("CO2", 1180), ("HCl", 692)])
def test_terms_that_agree_by_chance_do_not_end_the_search(real_gas, name, field):
    """Here some rates are the same with 6 and 8 terms, or with 12 and 16, and yet off by over 1e-3."""
    gas = real_gas("siglo-2013.txt", **{name: 1})
    assert largest_gap(bte.steady(gas, field), bte.steady(gas, field, terms=48, tolerance=2e-4)) < 1e-3


@quiet
def test_strong_attachment_gives_the_root_that_decays_most_slowly(real_gas):
    """Other roots are positive wherever F_0 is large. At 0.49 Td, a transient of 3 µs from 3 eV ends on 0.53271 eV."""
    gas = real_gas("siglo-2013.txt", SF6=1)
    result = bte.steady(gas, np.geomspace(0.01, 2000, 48)[:18], terms=2, check=False)
    assert result.converged[15:].all()
    assert result.mean_energy[15] == pytest.approx(0.53271, rel=1e-3)
    assert (np.diff(result.mean_energy[result.converged]) > 0).all()


def test_a_grid_by_hand_is_used_and_its_error_told(argon):
    with pytest.warns(bte.PhysicsWarning, match="fixed by hand"):
        result = bte.steady(argon, 100, terms=2, splines=20, max_energy=60)
    assert (result.splines, result.max_energy) == (20, pytest.approx(60))
    assert 1 <= result.error / largest_gap(result, bte.steady(argon, 100, terms=2, tolerance=1e-5)) < 3


def test_conditions_broadcast(argon):
    result = bte.steady(argon, [1, 10, 100], gas_temperature=[[300], [3000]], terms=2)
    assert result.mean_energy.shape == (2, 3)
    alone = bte.steady(argon, 10, gas_temperature=3000, terms=2).mean_energy
    assert isinstance(alone, float)
    assert result.mean_energy[1, 1] == pytest.approx(alone, rel=1e-3)


def test_a_failure_is_raised_or_marked():
    gas = bte.Gas([bte.Elastic(1e-4, lambda e: 1e-19 / (1 + e) ** 1.5)])
    with pytest.raises(bte.ConvergenceError, match=r"field = 1000 Td.*run away"):
        bte.steady(gas, [0.01, 1000], terms=2)
    result = bte.steady(gas, [0.01, 1000], terms=2, check=False)
    assert result.converged.tolist() == [True, False]
    assert np.isnan(result.mean_energy).tolist() == [False, True]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"field": -1}, "field must be a number from 0"),
        ({"field": np.nan}, "not nan"),
        ({"field": 0, "gas_temperature": 0}, "no steady state"),
        ({"field": 1, "ionization_degree": 1.5}, "ionization_degree must be a number from 0 to 1"),
        ({"field": 1, "ionization_degree": -1e-3}, "ionization_degree must be a number from 0 to 1"),
        ({"field": 1, "temperature": 3}, "Did you mean 'gas_temperature'"),
        ({"field": 1, "frequency": 1e6}, "use periodic"),
        ({"field": [1, 2], "gas_temperature": [1, 2, 3]}, "do not broadcast"),
        ({"field": 1, "terms": 1000}, "terms must be"),
        ({}, "either field"),
    ],
)
def test_bad_conditions_are_refused(argon, given, message):
    with pytest.raises(bte.InputError, match=message):
        bte.steady(argon, **given)


def test_air_breaks_down_where_ionization_equals_attachment(real_gas):
    air = real_gas("air-phelps.txt", N2=0.79, O2=0.21)
    result = bte.steady(air, breakdown=True, pressure=101325, terms=[2, "auto"])
    assert result.field == pytest.approx([117, 114], abs=0.6)
    assert result.ionization_rate == pytest.approx(result.attachment_rate, rel=1e-3, abs=0)


def test_a_gas_that_cannot_break_down_is_refused(argon):
    with pytest.raises(bte.InputError, match="the gas has no attachment"):
        bte.steady(argon, breakdown=True)


@pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
def test_a_trace_of_runaways_does_not_hide_the_steady_state(real_gas):
    assert bte.steady(real_gas("siglo-2013.txt", Cu=1.0), 2000).mean_energy == pytest.approx(4.4737, rel=1e-3)


def test_a_resonance_narrower_than_the_cells_is_not_missed(real_gas):
    """Coarse grids agree with each other, and with more terms, on a rate that is 0.2% too high."""
    air, given = real_gas("air-phelps.txt", N2=0.79, O2=0.21), {"field": 25, "quantities": ["O2 -> O2(v1)"]}
    result, finer = bte.steady(air, **given), bte.steady(air, terms=48, tolerance=2e-5, **given)
    assert finer.splines > 400
    assert result.rates["O2 -> O2(v1)"] == pytest.approx(finer.rates["O2 -> O2(v1)"], rel=1e-3, abs=0)


def test_pilots_spare_a_long_sweep_the_fewest_terms(argon):
    fields = np.geomspace(1, 10, 256)
    result, some = bte.steady(argon, fields), bte.steady(argon, fields[::4])
    assert result.mean_energy[::4] == pytest.approx(some.mean_energy, rel=1e-3)
    assert result.statistics["factorisations"] / 256 < 0.9 * some.statistics["factorisations"] / 64
