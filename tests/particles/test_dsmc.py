"""Particles against published values and the Galerkin solver: within three standard errors plus 0.3%."""

import csv
from pathlib import Path

import numpy as np
import pytest
from models import BULK_NAMES, PUBLISHED, PUBLISHED_NAMES, lucas_saelee, two_gases

import petscbte as bte

REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "reference" / "steady.csv"
FLUX_NAMES = ("mean_energy", "drift_velocity", "ionization_rate", "attachment_rate")
ALL_NAMES = (*FLUX_NAMES, "transverse_diffusion", "longitudinal_diffusion", *BULK_NAMES)


def assert_agree(result, expected):
    for name, value in expected.items():
        found, error = getattr(result, name), result.standard_error[name]
        margin = 3 * error + 3e-3 * np.max(np.abs(value))
        assert np.all(np.abs(found - value) <= margin), f"{name}: {found} ± {error} is not {value}"


def assert_confirmed(gas, names, terms="auto", particles=16384, **given):
    result = bte.dsmc(gas, seed=1, particles=particles, **given)
    galerkin = bte.steady(gas, terms=terms, **given | {"tolerance": 1e-3})
    assert_agree(result, {name: getattr(galerkin, name) for name in names})
    return result, galerkin


@pytest.mark.parametrize(
    ("field", "scheme"), [(1, "null-collision"), (12, "null-collision"), (24, "null-collision"), (24, "fixed-step")]
)
def test_reid_ramp(field, scheme):
    tolerance = 0.03 if field == 1 else 0.01
    given = {"gas_temperature": 0, "scheme": scheme, "tolerance": tolerance, "particles": 2048 if field == 1 else 8192}
    result = bte.dsmc(bte.Gas.builtin("reid-ramp"), field, seed=1, **given)
    assert_agree(result, dict(zip(PUBLISHED_NAMES, PUBLISHED["reid-ramp", field], strict=True)))
    assert result.error <= tolerance


@pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
@pytest.mark.parametrize("index", range(5))
def test_eight_term_reference_rows(real_gas, argon, index):
    row = [row for row in csv.DictReader(REFERENCE.read_text().splitlines()) if row["terms"] == "8"][index]
    gas = real_gas(row["file"], **{row["gas"].partition("=")[0]: 1}) if row["file"] else argon
    given = {name: float(row[name]) for name in ("field", "gas_temperature")}
    result = bte.dsmc(gas, seed=1, particles=8192, tolerance=0.03, **given)
    assert_agree(result, {name: float(row[name]) for name in (*ALL_NAMES, "mobility") if row.get(name)})


@pytest.mark.parametrize("gas", [{"ionized": 0.5}, {"ionized": 1}, {"attachment": 8e-3}], ids=str)
def test_lucas_saelee_gases(gas):
    given = {"field": 10, "gas_temperature": 0, "sharing": "uniform", "tolerance": 0.03}
    result = bte.dsmc(lucas_saelee(**gas), seed=1, particles=8192, **given)
    galerkin = bte.steady(lucas_saelee(**gas), **given | {"tolerance": 3e-4})
    assert_agree(result, {name: getattr(galerkin, name) for name in ALL_NAMES})


@pytest.mark.parametrize(("field", "degree"), [(20, 1e-3), (100, 1e-3), (20, 0.1), (100, 0.1)])
def test_coulomb_collisions(real_gas, field, degree):
    given = {
        "field": field,
        "gas_temperature": 0,
        "ionization_degree": degree,
        "tolerance": (0.01 if field > 50 else 0.03) * (2 if degree > 0.01 else 1),  # strong collisions take short steps
    }
    particles = 4096 if degree > 0.01 else 8192
    result, _ = assert_confirmed(real_gas("argon-biagi.txt"), FLUX_NAMES, particles=particles, **given)
    assert not hasattr(result, "transverse_diffusion")


@pytest.mark.parametrize(
    "given",
    [
        {"sharing": "opal"},
        {"sharing": "one-takes-all"},
        {"scattering": "screened-coulomb"},
        {"scattering": [0.3, 0.1]},
        {"excitation_temperature": 3e4},
        {"fractions": {"A": 0.6, "A*": 0.1}},
        {"magnetic_field": 2000, "field_angle": 50},
    ],
    ids=str,
)
def test_options_in_a_mixture(given):
    assert_confirmed(two_gases(), (*ALL_NAMES, "drift_vector"), field=600, **given)


@pytest.mark.parametrize(
    "given",
    [
        {"growth": "spatial"},
        {"magnetic_field": 2000, "field_angle": 50, "ionization_degree": 1e-2},
        {"ionization_degree": 1e-2, "ion_charge": 2},
    ],
    ids=str,
)
def test_options_without_diffusion(given):
    assert_confirmed(two_gases(), (*FLUX_NAMES, "drift_vector"), terms=5, field=500, **given)


def test_electrons_take_the_temperature_of_the_gas():
    gas, given = bte.Gas([bte.Elastic(3e-3, 1e-19)]), {"gas_temperature": 1000, "particles": 2048, "tolerance": 0.03}
    assert_confirmed(gas, ["mean_energy", "transverse_diffusion"], field=0, **given)


def test_the_first_four_modes(argon):
    result, galerkin = assert_confirmed(argon, ALL_NAMES, field=500, tolerance=0.004)
    energies = np.linspace(1, 30, 30)
    for l in range(4):
        expected, error = galerkin.distribution(energies, l), result.distribution_error(energies, l)
        gaps = np.abs(result.distribution(energies, l) - expected)
        assert (gaps < 3.5 * error + 3e-3 * np.abs(expected).max()).all()
        assert np.median(error) < 0.2 * np.abs(expected).max()


@pytest.mark.parametrize("given", [{}, {"frequency": 2e8, "ionization_degree": 1e-3}], ids=str)
def test_a_transient(argon, given):
    given = given | {"field": 300, "times": [1e-9, 4e-9], "initial": 5.0}
    result = bte.dsmc(argon, seed=1, particles=100_000, tolerance=0.1, **given)
    galerkin = bte.transient(argon, terms=6, tolerance=5e-3, **given)
    assert_agree(result, {name: getattr(galerkin, name) for name in (*FLUX_NAMES, "density_ratio")})


def test_standard_errors_match_the_scatter_of_thirty_seeds(argon):
    results = [bte.dsmc(argon, 1000, seed=seed, particles=4096, tolerance=0.2) for seed in range(30)]
    for name in ("mean_energy", "drift_velocity", "ionization_rate", "transverse_diffusion", *BULK_NAMES):
        scatter = np.std([getattr(one, name) for one in results], ddof=1)
        reported = np.sqrt(np.mean([one.standard_error[name] ** 2 for one in results]))
        assert 1 / 1.5 < scatter / reported < 1.5, name


@pytest.mark.filterwarnings("ignore:with particles fixed")
def test_errors_fall_as_the_inverse_root_of_the_samples(argon):
    counts, times = [4096, 32768, 262144], np.linspace(1e-10, 1e-9, 10)
    results = [bte.dsmc(argon, 500, times, initial=8.0, particles=count, seed=1) for count in counts]
    errors = [one.standard_error["drift_velocity"].mean() for one in results]
    assert np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.05)


def test_a_seed_reproduces_a_run_on_any_number_of_threads(argon):
    given = {"field": 500, "ionization_degree": 1e-3, "particles": 4096, "tolerance": 0.1}
    energies = [bte.dsmc(argon, seed=seed, threads=n, **given).mean_energy for seed, n in ((5, 1), (5, 3), (6, 1))]
    assert energies[0] == energies[1] != energies[2]


def test_a_run_of_days_says_so_first(argon):
    with pytest.raises(bte.InputError, match=r"would take about [\d,]+ days"):
        bte.dsmc(argon, 0.1, tolerance=1e-4)


def test_the_time_limit_stops_a_run(argon):
    with pytest.warns(bte.PhysicsWarning, match="would take"), pytest.raises(bte.ConvergenceError, match="time_limit"):
        bte.dsmc(argon, 100, tolerance=1e-4, time_limit=0.2, seed=1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"particles": 1e12}, "pass the limit"),
        ({"splines": 50}, "no meaning for particles"),
        ({"initial": 1.0}, "needs times"),
        ({"scheme": "fixed"}, "Did you mean 'fixed-step'"),
    ],
)
def test_bad_input_is_refused(argon, given, message):
    with pytest.raises(bte.InputError, match=message):
        bte.dsmc(argon, 100, **given)
