"""Tables in files, on the command line and over ranks."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import petscbte as bte
from petscbte.cli.main import main
from petscbte.tables import build
from petscbte.tables.box import SCALES, Scale

pytestmark = pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
DATA = Path(__file__).with_name("data")
ARGON = "table --gas Ar --field 20:400 --terms 2 -o ar.h5"


def arrays(path):
    with h5py.File(path) as file:
        return {name: one[()].tobytes() for name, one in file.items()}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder, and return its status and what it said."""
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), capsys.readouterr().err)


@pytest.fixture(scope="module")
def argon_file(tmp_path_factory):
    table = bte.Table(bte.Gas.builtin("Ar"), field=(20, 400), terms=2)
    table.build()
    table.save(path := tmp_path_factory.mktemp("argon") / "ar.h5")
    return path


def test_a_finished_table_needs_neither_petsc_nor_mpi_nor_the_solver(table, tmp_path):
    table.save(tmp_path / "t.h5")
    code = """
import json, sys, petscbte
table = petscbte.Table.load("t.h5")
table.export("folder", "c")
rates = table(field=30, fractions={"Q": 0.01}).rates
heavy = "petsc4py", "mpi4py", "petscbte.solvers"
print(json.dumps([rates, [name for name in sys.modules if name.startswith(heavy)]]))
"""
    rates, imported = json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path))
    assert rates == table(field=30, fractions={"Q": 0.01}).rates and imported == []


def test_the_first_format_still_loads():
    table = bte.Table.load(DATA / "table-1.h5")
    exact = bte.steady(bte.Gas.builtin("maxwell"), mean_energy=0.06, terms=2)
    assert table(mean_energy=0.06).field == pytest.approx(exact.field, rel=1e-3)
    assert table.finished and table.axes == {"mean_energy": (0.036, 0.1)} and "no field" in table.failures[0]


def test_a_partial_table_goes_on_with_its_gas_and_ends_the_same(gas, argon, tmp_path, monkeypatch):
    monkeypatch.setitem(SCALES, "field", Scale(10.0, 1.0))  # one first patch, which its solves must cut
    partial, whole = (bte.Table(argon, field=(2, 300), terms=2) for _ in range(2))
    partial(2)
    assert any(getattr(node, "inherited", np.zeros(0)).size for node in partial._tree.values())
    partial.save(path := tmp_path / "partial.h5")
    alone = bte.Table.load(path)
    assert alone(2).rates == partial(2).rates
    with pytest.raises(bte.InputError, match="needs its gas"):
        alone(300)
    with pytest.raises(bte.InputError, match="partial"):
        alone.export(tmp_path / "folder", "c")
    with pytest.raises(bte.InputError, match="other cross sections"):
        bte.Table.load(path, gas)
    for name, one in (("resumed.h5", bte.Table.load(path, argon)), ("whole.h5", whole)):
        one.build()
        one.save(tmp_path / name)
    assert arrays(tmp_path / "resumed.h5") == arrays(tmp_path / "whole.h5")


def test_a_wrong_or_damaged_file_is_refused(argon_file, argon, tmp_path):
    bte.steady(argon, 100, terms=2).save(path := tmp_path / "t.h5")
    with pytest.raises(bte.InputError, match="not a petscbte table, but a petscbte result"):
        bte.Table.load(path)
    path.write_bytes(argon_file.read_bytes())
    with h5py.File(path, "r+") as file:
        file["coefficients"][3] += 1e-9
    with pytest.raises(bte.InputError, match="damaged"):
        bte.Table.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(bte.InputError, match="upgrade"):
        bte.Table.load(path)


def test_the_figure_has_the_slices_and_the_error(table):
    figure = table.plot()
    assert figure.get_suptitle().startswith("Q, ") and "2 terms" in figure.get_suptitle()
    panels = {axes.get_ylabel().split(" (")[0]: axes for axes in figure.axes}
    field, energy = panels["Mean energy"].lines[2].get_data()
    assert energy == pytest.approx(table(field, fractions={"Q": 0.02}).mean_energy)
    assert panels["Relative error"].lines[2].get_ydata() == pytest.approx(table(field, fractions={"Q": 0.02}).error)


def test_two_ranks_build_the_same_table_as_one(mpiexec, argon_file, tmp_path):
    done = mpiexec(2, "-m", "petscbte", *ARGON.split(), cwd=tmp_path)
    assert done.returncode == 0 and done.stderr.count("will take roughly") == done.stderr.count("wrote") == 1
    assert arrays(tmp_path / "ar.h5") == arrays(argon_file)


def test_an_interrupted_command_resumes(run, argon_file, monkeypatch):
    grow, grown = build.grow, []

    def interrupted_at_the_second(*arguments):
        grown.append(arguments[3])
        if len(grown) == 2:
            raise KeyboardInterrupt
        return grow(*arguments)

    monkeypatch.setattr(build, "grow", interrupted_at_the_second)
    status, said = run(ARGON)
    assert status == 130 and "--resume" in said and not Path("ar.h5").exists()
    assert "differs in the conditions" in run(f"{ARGON} --resume --gas-temperature 400")[1]
    status, said = run(f"{ARGON} --resume")
    assert status == 0 and "resuming with 1 patches" in said and "Phelps" in said and grown.count(grown[0]) == 1
    assert arrays("ar.h5") == arrays(argon_file) and [file.name for file in Path().iterdir()] == ["ar.h5"]


def test_a_case_file_with_units_and_a_fraction(run):
    Path("case.toml").write_text(
        'gas = {Ar = 1, maxwell = 0}\nfield = "25kV/cm:30kV/cm"\npressure = "1atm"\nterms = 2\n'
        'quantities = ["mobility"]\noutput = "t.h5"\n[fraction]\nmaxwell = "1%:2%"\n'
    )
    assert run("table --case case.toml")[0] == 0
    axes = bte.Table.load("t.h5").axes
    assert axes["fractions:maxwell"] == (0.01, 0.02) and axes["field"] == pytest.approx((102.2, 122.6), rel=1e-3)


def test_plot_and_export_take_a_table(run, argon_file):
    assert run(f"plot {argon_file} -o t.svg")[0] == run(f"export {argon_file} --format c -o folder")[0] == 0
    assert Path("t.svg").stat().st_size > 10_000 and "cite: A. V. Phelps" in Path("folder/table.txt").read_text()
    assert "in the format c, not 'bolsig'" in run(f"export {argon_file} --format bolsig -o x")[1]
    assert "--molar is for a result" in run(f"export {argon_file} --format c --molar -o x")[1]
    assert "will not overwrite" in run(f"plot {argon_file} -o {argon_file}")[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--field 1:10", "-o FILE.h5 is required"),
        ("--field 1:10 -o t.csv", "saved as .h5"),
        ("--field 1:10:5 -o t.h5", "--field: expected one number or a range low:high"),
        ("--field 1:10 --fraction Ar -o t.h5", "written like O2=0.1:0.3"),
        ("--field 1:10 --splines 40 -o t.h5", "no option --splines"),
        ("--field 1:10 -o t.h5 -snes_monitor", "no option -snes_monitor"),
        ("--field 1V/cm:2V/cm --pressure 1:10 -o t.h5", "must be in Td where the gas density varies"),
    ],
)
def test_bad_commands_are_refused_in_one_line(run, options, message):
    status, said = run(f"table --gas Ar {options}")
    assert status == 2 and message in said and said.count("\n") == 1
