"""What a kinetics model gives and takes: densities, the power of each process, and a tail that is not negative."""

import csv
import json

import numpy as np
import pytest
from gas.samples import AIR, write

import petscbte as bte
from petscbte.cli.main import main
from petscbte.constants import KELVIN

QUICK = {"terms": 2, "tolerance": 1e-2}
DENSITIES = {"N2": 2.4e22, "O2": 8e21}
SAME_GAS = {"fractions": {"N2": 0.75, "O2": 0.25}, "gas_density": 3.2e22}


@pytest.fixture(scope="module")
def air(tmp_path_factory):
    return bte.Gas.from_lxcat(write(AIR, tmp_path_factory.mktemp("gas") / "air.txt"), {"N2": 0.79, "O2": 0.21})


def _advanced(gas, **conditions):
    with bte.Points(gas, 2, initial=3, **conditions) as cells:
        return cells.advance(1e-11, [60, 90])


SOLVERS = {
    "steady": lambda gas, **given: bte.steady(gas, [30, 300], electron_density=1e16, **given),
    "transient": lambda gas, **given: bte.transient(gas, 100, [1e-11, 1e-10], initial=3, **given),
    "periodic": lambda gas, **given: bte.periodic(gas, 200, 1e9, **given),
    "spectrum": lambda gas, **given: bte.spectrum(gas, 100, count=1, **given),
    "advance": _advanced,
}


@pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
@pytest.mark.parametrize("solver", SOLVERS)
def test_densities_are_fractions_and_the_processes_sum_to_the_power(air, solver):
    result, same = (SOLVERS[solver](air, **given, **QUICK) for given in ({"densities": DENSITIES}, SAME_GAS))
    np.testing.assert_allclose(result.mean_energy, same.mean_energy, rtol=1e-6)
    for part, is_elastic in (("elastic", True), ("inelastic", False)):
        total = sum(power for key, power in result.process_power.items() if key.endswith(" elastic") == is_elastic)
        np.testing.assert_allclose(total, result.power[part], rtol=1e-8)


def test_an_ionization_takes_its_energy_and_files_keep_that(argon, tmp_path):
    result = bte.steady(argon, 200, quantities=["process_power", "rates"], **QUICK)
    loss = next(one.energy_loss for one in argon.processes if isinstance(one, bte.Ionization))
    power = result.process_power["Ar -> Ar+"]
    assert power == pytest.approx(-loss * result.rates["Ar -> Ar+"], rel=1e-3, abs=0)
    for suffix in ("h5", "csv", "json"):
        result.save(tmp_path / f"result.{suffix}")
    assert bte.load(tmp_path / "result.h5").process_power == result.process_power
    assert json.dumps(power) in (tmp_path / "result.json").read_text()
    (row,) = csv.DictReader(line for line in (tmp_path / "result.csv").read_text().splitlines() if line[0] != "#")
    (stored,) = (value for name, value in row.items() if "process_power" in name and "Ar -> Ar+" in name)
    assert float(stored) == pytest.approx(power, rel=1e-6, abs=0)


def test_particles_take_densities_and_refuse_process_power(air):
    given = {"field": 100, "times": [1e-9], "seed": 1, "particles": 3200, "tolerance": 0.3}
    result, same = (bte.dsmc(air, **gas, **given) for gas in ({"densities": DENSITIES}, SAME_GAS))
    assert result.mean_energy == pytest.approx(same.mean_energy, rel=1e-6)
    with pytest.raises(bte.InputError, match="does not give") as refusal:
        bte.dsmc(air, quantities="process_power", **given)
    assert str(refusal.value).count("process_power") == 1


def test_a_species_that_the_gas_lacks_only_counts_in_the_density(argon):
    with pytest.warns(bte.PhysicsWarning, match="50.0% is X"):
        thinned = bte.steady(argon, 50, densities={"Ar": 1e22, "X": 1e22, "Y": -1e3}, **QUICK)
    pure = bte.steady(argon, 100, **QUICK)
    assert thinned.drift_velocity == pytest.approx(pure.drift_velocity, rel=1e-2)
    assert thinned.ionization_rate == pytest.approx(pure.ionization_rate / 2, rel=1e-2, abs=0)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"densities": {"Ar": 1e22, "X": -1e20}}, "density of X must not be negative"),
        ({"densities": {"Ar": 1e22}, "pressure": 100}, "densities or pressure"),
        ({"electron_density": 1e15, "ionization_degree": 1e-6}, "not both"),
        ({"electron_density": 1e25}, "over the gas density"),
    ],
)
def test_bad_densities_are_refused(argon, given, message):
    with pytest.raises(bte.InputError, match=message):
        bte.steady(argon, 10, **given)


def test_bad_cells_are_set_apart_and_a_dying_field_is_no_wrong_unit(argon):
    given = {"densities": {"Ar": [1e22, np.nan, 1e22]}, "electron_density": [-1, 0, np.inf]}
    with bte.Points(argon, 3, **QUICK) as cells:
        assert cells.steady(50, check=False, **given).converged.tolist() == [True, False, False]
        assert not cells.steady(1e-19, densities={"Ar": 1e22}, electron_density=0).warnings


def test_the_command_line_takes_the_electron_density(tmp_path):
    path = tmp_path / "result.h5"
    options = "--gas Ar --field 10 --terms 2 --tolerance 1e-2 --gas-density 1e22 --electron-density 1e17"
    assert main(["steady", *options.split(), "-o", str(path)]) == 0
    assert bte.load(path).ionization_degree == pytest.approx(1e-5)


def test_the_steady_tail_is_never_negative_and_holds_the_rates(argon):
    result = bte.steady(argon, [1, 5, 100], **QUICK)
    energies = np.linspace(0, 12, 4001) ** 2
    for case, values in enumerate(result.distribution(energies)):
        assert values.min() == 0
        for key, rate in argon.rates_of((energies, values)).items():
            assert rate == pytest.approx(result.rates[key][case], rel=1e-2, abs=1e-24)


def test_a_lower_floor_resolves_thermal_excitation(argon):
    result = bte.steady(argon, 0, gas_temperature=4000, excitation_temperature="gas", rate_floor=1e-31, terms=2)
    exact = argon.maxwellian_rates(1.5 * KELVIN * 4000)
    key = min((key for key in exact if exact[key] > 1e-31), key=exact.get)
    assert exact[key] < 1e-27
    assert result.rates[key] == pytest.approx(exact[key], rel=1e-3, abs=0)
    assert result.distribution(13) == pytest.approx(
        result.distribution(0) * np.exp(-13 / (KELVIN * 4000)), rel=0.05, abs=0
    )
