"""`petscbte points`: a row for each point, in the order of the input, however the run was spread or stopped."""

import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from gas.samples import write

import petscbte as bte
from petscbte.coupling.chunks import ChunkedRun

POINTS = "points -x air.txt --gas N2=0.79,O2=0.21 --terms 2"
COUNT = 100  # four chunks
_RANDOM = np.random.default_rng(1)
CELLS = {
    "field": _RANDOM.uniform(20, 400, COUNT),
    "gas_temperature": _RANDOM.uniform(300, 900, COUNT),
    "N2": (_NITROGEN := _RANDOM.uniform(0.5, 1, COUNT)),
    "O2": 1 - _NITROGEN,
}
KILL = """
import itertools, os, pathlib, signal
calls = itertools.count(1)
def cut_short(_):
    if next(calls) == {}:
        os.truncate(next(pathlib.Path().rglob("*.part")), 1000)
        os.kill(os.getpid(), signal.SIGKILL)
os.fsync = cut_short
"""


def write_hdf5(path, columns):
    with h5py.File(path, "w") as file:
        file.update(columns)


@pytest.fixture
def whole(run):
    """The result of an uninterrupted run on one rank."""
    np.savetxt("cells.csv", np.transpose([*CELLS.values()]), delimiter=",", header=",".join(CELLS), comments="")
    assert run(f"{POINTS} --conditions cells.csv -o whole.h5").status == 0
    return bte.load("whole.h5")


def assert_same(path, whole):
    result = bte.load(path)
    assert result.rows() == whole.rows()
    assert np.array_equal(result.distribution([1.0, 5.0]), whole.distribution([1.0, 5.0]))
    assert [*Path().glob("*.checkpoint"), *Path().glob("*.part")] == []


def test_points_agree_with_steady_in_input_order(whole):
    gas, fractions = bte.Gas.from_lxcat("air.txt", {"N2": 0.79, "O2": 0.21}), {"N2": CELLS["N2"], "O2": CELLS["O2"]}
    expected = bte.steady(gas, CELLS["field"], gas_temperature=CELLS["gas_temperature"], fractions=fractions, terms=2)
    assert np.array_equal(whole.field, CELLS["field"])
    np.testing.assert_allclose(whole.mobility, expected.mobility, rtol=2e-3)
    np.testing.assert_allclose(whole.distribution(1.0), expected.distribution(1.0), rtol=1e-2)


@pytest.mark.parametrize(("ranks", "conditions"), [(1, "in.h5"), (2, "cells.csv"), (3, "in.h5")])
def test_result_is_the_same_from_either_file_on_any_ranks(spawn, whole, ranks, conditions):
    write_hdf5("in.h5", CELLS)
    assert spawn(f"{POINTS} --conditions {conditions} -o a.h5 --json", ranks=ranks).rows == whole.rows()
    assert_same("a.h5", whole)


@pytest.mark.parametrize(("write_number", "done"), [(3, 50), (5, 100)], ids=["in a chunk", "in the output"])
def test_run_killed_while_it_writes_resumes(run, spawn, whole, write_number, done):
    line = f"{POINTS} --conditions cells.csv -o {write('an earlier result', 'a.h5')}"
    assert spawn(line, before=KILL.format(write_number)).status == -signal.SIGKILL
    assert Path("a.h5").read_text() == "an earlier result"
    assert "another gas or other conditions" in run(f"{line} --tolerance 1e-2 --resume").refusal
    assert f"resuming with {done} of 100 points done" in run(f"{line} --resume").err
    assert_same("a.h5", whole)


def test_ctrl_c_says_how_to_continue(run, whole, monkeypatch):
    line, save = f"{POINTS} --conditions cells.csv -o a.h5", ChunkedRun._save

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(ChunkedRun, "_save", save_and_stop)
        stopped = run(line)
    assert (stopped.status, stopped.err) == (
        130,
        "error: interrupted. To continue, give the same command with --resume.\n",
    )
    assert "resuming with 25 of 100" in run(f"{line} --resume").err
    assert_same("a.h5", whole)


def test_tables_are_cut_where_a_file_has_every_point(run, whole):
    out = run(f"{POINTS} --conditions cells.csv -o a.csv --rates").out
    assert "... and 80 more rows" in out and out.count("N2 elastic") == 20
    assert len(Path("a.csv").read_text().splitlines()) == 1 + COUNT


def test_hdf5_takes_single_values_words_and_a_group_of_fractions(run):
    write_hdf5("in.h5", {"field": [50, 100], "growth": "spatial", "fractions/N2": 0.5, "fractions/O2": 0.5})
    rows = run(f"{POINTS} --conditions in.h5 --gas-temperature 400 --json").rows
    found = [(row["field"], row["growth"], row["fractions"]["O2"], row["gas_temperature"]) for row in rows]
    assert found == [(50, "spatial", 0.5, 400), (100, "spatial", 0.5, 400)]


def test_failed_point_is_named_by_its_line(run):
    write("[petsc_options]\nsnes_max_it = 0\n", "case.toml")
    write("Run 1\nfield\n\n50\n", "in.csv")
    done = run(f"{POINTS} --case case.toml --conditions in.csv --json")
    assert (done.status, done.column("converged")) == (3, [False]) and "failed: in.csv, line 4: field = 50" in done.err


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("field,gas_temperature\n1,0\n0,300\n0,0\n0,0", "", "in.csv, line 4: there is no steady state"),
        ("gas_temperature\n300\n", "", "in.csv has no column field"),
        ("field,Ar\n1,0\n", "", "Any other species must be in --gas too"),
        ("field\n1\n", "--field 2", "field is both a column of in.csv and the option --field"),
        ("field\n1\n", "--gas-temperature 300,400", "--gas-temperature takes one value here"),
        ("field,growth\n1,temporal\n2,spatial\n", "", "line 3: growth must be the same at every point"),
        ("field\n1\n", "--resume", "--resume needs the -o"),
        ("field\n1\n", "-o in.csv", "will not overwrite the input file"),
        ({"feild": [1.0]}, "", "unknown dataset 'feild'. Did you mean 'field'?"),
        ({"field": [1, np.nan]}, "", "in.h5, entry 1: field must be a number"),
        ({"field": [1, 2], "gas_temperature": [1, 2, 3]}, "", "datasets of one length"),
        ({"field": [[1, 2]]}, "", "a list with a value for each point"),
    ],
)
def test_bad_conditions_are_refused(run, content, options, message):
    path = write(content, "in.csv") if isinstance(content, str) else "in.h5"
    if path == "in.h5":
        write_hdf5(path, content)
    assert message in run(f"{POINTS} --conditions {path} {options}").refusal
