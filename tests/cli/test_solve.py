"""The solver commands give the library's numbers, as tables and as files."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from gas.samples import write

import petscbte as bte
from petscbte.cli.options import SOLVERS

ARGON = "--gas Ar --terms 2"
AIR = "-x air.txt --gas N2=0.79,O2=0.21 --terms 2"
PARTICLES = "dsmc --gas Ar --field 300 --particles 4000 --tolerance 0.05 --seed 1 --threads 1"


def is_png(path):
    return Path(path).read_bytes().startswith(b"\x89PNG")


def test_table_goes_to_standard_output_and_notes_to_standard_error(run):
    done = run("steady --gas Ar --field 100")
    title, symbols, units, _, row = done.out.splitlines()
    assert (done.status, title) == (0, "Ar: steady state, T = 300 K")
    assert (symbols.split()[:3], units.split()[:3]) == (["E/N", "energy", "drift"], ["Td", "eV", "m/s"])
    assert [float(cell) for cell in row.split()[:3]] == pytest.approx([100, 6.8105, 7.794e4], rel=1e-3)
    assert done.err.startswith("cite: A. V. Phelps")


def test_sweep_writes_the_same_numbers_to_every_output(run):
    done = run(f"steady {AIR} --field 10:1000:3 -o a.h5 -o a.csv -o a.json --plot a.png --json")
    expected = bte.steady(bte.Gas.from_lxcat("air.txt", {"N2": 0.79, "O2": 0.21}), field=[10, 100, 1000], terms=2)
    assert done.status == 0 and list(json.loads(done.out)) == ["results"] and is_png("a.png")
    assert done.column("mobility") == pytest.approx(expected.mobility, rel=1e-9)
    assert done.rows == bte.load("a.h5").rows() == json.loads(Path("a.json").read_text())["results"]
    table = csv.DictReader(Path("a.csv").read_text().splitlines())
    assert [float(row["mean_energy [eV]"]) for row in table] == done.column("mean_energy")


def test_lists_give_their_product_with_the_field_fastest(run):
    rows = run(f"steady {ARGON} --ionization-degree 0,1e-3 --field 1:5:2:lin --json").rows
    assert [(row["field"], row["ionization_degree"]) for row in rows] == [(1, 0), (5, 0), (1, 1e-3), (5, 1e-3)]
    assert rows[3]["mean_energy"] < 0.8 * rows[1]["mean_energy"]


CONDITIONS = [
    {"gas_temperature": 77, "pressure": 100, "ionization_degree": 1e-3, "ion_charge": 2},
    {"gas_density": 1e25, "ionization_degree": 1e-4, "tolerance": 1e-2},
    {"magnetic_field": 500, "field_angle": 45},
    {"growth": "spatial", "sharing": "opal", "opal_width": 5},
    {"excitation_temperature": 30000, "scattering": "screened-coulomb"},
    {"splines": 80, "max_energy": 70},
]


@pytest.mark.parametrize("conditions", CONDITIONS, ids=",".join)
def test_options_are_the_keywords(run, argon, conditions):
    options = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in conditions.items())
    (row,) = run(f"steady {ARGON} --field 300 {options} --json").rows
    expected = bte.steady(argon, field=300, terms=2, **conditions)
    assert (row["mobility"], row["ionization_rate"]) == pytest.approx(
        (expected.mobility, expected.ionization_rate), rel=1e-9, abs=0
    )


def test_mean_energy_finds_the_field_and_rates_stand_beside_a_maxwellian_s(run, argon):
    done = run(f"steady {ARGON} --mean-energy 7 --maxwellian")
    field, *_, rate, maxwellian = next(line for line in done.out.splitlines() if "Ar -> Ar+" in line).split()
    expected = bte.steady(argon, field=float(field), terms=2)
    assert expected.mean_energy == pytest.approx(7, rel=2e-3)
    assert float(rate) == pytest.approx(expected.ionization_rate, rel=3e-3, abs=0)
    assert float(maxwellian) == pytest.approx(argon.maxwellian_rates(7)["Ar -> Ar+"], rel=1e-2, abs=0)


def test_grid_fixed_by_hand_warns_once_and_does_not_fail(run):
    done = run(f"steady {ARGON} --field 10 --splines 10 --max-energy 30 --json")
    assert (done.status, done.column("converged")) == (0, [True])
    assert done.err.count("warning: with the grid fixed by hand") == 1


def test_failed_case_gives_status_3_and_the_others_are_written(run):
    done = run(f"steady {ARGON} --mean-energy 1e-4,3 -o a.h5 --plot a.png")
    result = bte.load("a.h5")
    assert done.status == 3 and done.out.count("FAILED") == 1 and is_png("a.png")
    assert re.search("failed: .*no field gives a mean energy of 0.0001 eV", done.err)
    assert result.converged.tolist() == [False, True] and result.mean_energy[1] == pytest.approx(3, rel=1e-3)


def test_transient_has_a_row_for_each_time_and_ends_in_the_steady_state(run, argon):
    done = run(f"transient {ARGON} --field 100 --initial 1.0 --times 0,1e-9:1e-6:4 --json")
    assert done.column("time") == [0, 1e-9, 1e-8, 1e-7, 1e-6] and "the default 3.22e+22" in done.err
    energies = done.column("mean_energy")
    assert (energies[0], energies[-1]) == pytest.approx((1, bte.steady(argon, 100, terms=2).mean_energy), rel=2e-3)


def test_perturbation_decays_towards_the_steady_state(run):
    line = "transient --gas Ar --field 10 --terms 4 --initial steady --perturb 2 --times 0,1e-9,1e-8 -o a.h5"
    assert run(line).status == 0
    result = bte.load("a.h5")
    anisotropy = result.distribution(5.0, l=2) / result.distribution(5.0)
    assert anisotropy[0] == pytest.approx(np.sqrt(5), rel=1e-2) and abs(anisotropy[2]) < 0.02 < anisotropy[1]


def test_waveform_starts_from_a_saved_result(run):
    (steady,) = run(f"steady {ARGON} --field 100 -o start.h5 --json").rows
    write("time (ns),field\n0,100\n1,100\n1,-100\n9,-100\n", "pulse.csv")
    held, turned = run(f"transient {ARGON} --waveform pulse.csv --initial start.h5 --times 5e-10,5e-9 --json").rows
    assert held["drift_velocity"] == pytest.approx(steady["drift_velocity"], rel=3e-3)
    assert turned["field"] == -100 and turned["drift_velocity"] < -0.5 * steady["drift_velocity"]


def test_periodic_row_holds_the_means_of_the_cycle(run):
    (row,) = run(f"periodic {ARGON} --field 100 --frequency 13.56e6 -o a.h5 --json").rows
    assert row["mean_energy"] == pytest.approx(bte.load("a.h5").cycle.mean_energy.mean(), rel=1e-3)
    assert row["frequency"] == 13.56e6 and "longitudinal_diffusion" not in row


def test_spectrum_lists_modes_nearest_zero_first(run):
    (row,) = run("spectrum --gas Ar --field 10 --terms 4 --count 3 --json").rows
    assert [mode["real"] for mode in row["modes"]] == pytest.approx([-4.122e6, -6.121e6, -1.857e7], rel=3e-3)
    assert all(mode["converged"] and len(mode["shares"]) == 4 for mode in row["modes"])


def test_dsmc_repeats_with_a_seed_and_agrees_with_the_galerkin_solver(run, argon):
    (row,) = run(f"{PARTICLES} --json").rows
    assert abs(row["mean_energy"] - bte.steady(argon, 300).mean_energy) < 4 * row["standard_error"]["mean_energy"]
    assert f"{row['mean_energy']:.4f} ±" in run(f"{PARTICLES} --compare --plot a.svg").out
    assert "Galerkin" in Path("a.svg").read_text()


def test_saved_result_is_plotted_and_exported(run):
    energies = run(f"steady {AIR} --field 30,100,300 -o run.h5 --json").column("mean_energy")
    assert run("plot run.h5 -o run.png").status == 0 and is_png("run.png")
    assert run("export run.h5 --format tables --against mean-energy -o tables").status == 0
    assert np.loadtxt(next(Path("tables").glob("mobility*")))[:, 0] == pytest.approx(energies)
    assert run("export run.h5 --format bolsig -o run.dat").status == 0
    assert "Mean energy (eV)" in Path("run.dat").read_text()
    assert "will not overwrite the input file air.txt" in run("export run.h5 --format bolsig -o air.txt").refusal


@pytest.mark.parametrize("command", SOLVERS)
def test_help_offers_only_what_the_command_takes(run, command):
    text = run(f"{command} --help").out
    assert ("--frequency" in text) == (command in ("transient", "periodic", "dsmc"))
    assert ("--splines" in text) == ("PETSc" in text) == (command != "dsmc")


def test_ascii_terminal_gets_the_table(spawn):
    done = spawn(f"steady {ARGON} --field 100", LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0")
    assert done.status == 0 and "muN" in done.out and "?" not in done.out and "6.82" in done.out
