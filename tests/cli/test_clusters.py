"""The command on a cluster: many ranks, kills, launchers of another MPI, and runs that meet at one output."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import petscbte as bte
from petscbte.coupling.chunks import ChunkedRun
from petscbte.files import sole_writer
from petscbte.gas.collisions import prepare
from petscbte.inputs.conditions import check_conditions
from petscbte.ranks import Ranks

POINTS = "points --gas Ar --terms 2 --conditions cells.csv"
STEADY = "steady --gas Ar --terms 2 --field 100"
# The first of the 25 chunks that version 0.1.0 made of `POINTS` with these fields.
RELEASED = Path(__file__).with_name("data") / "released.checkpoint"
RELEASED_FIELDS = 50 + np.arange(800) / 8
AFTER_EACH_CHUNK = """
import os, signal
from petscbte.coupling.chunks import ChunkedRun
from petscbte.cli.main import main
save = ChunkedRun._save
def save_and_act(run, chunk, findings):
    save(run, chunk, findings)
    {}
ChunkedRun._save = save_and_act
raise SystemExit(main())
"""


def write_fields(fields):
    np.savetxt("cells.csv", fields, header="field", comments="")


def chunked(gas, count, folder=None, **given):
    conditions = check_conditions({"field": np.linspace(1, 100, count), **given}, gas.fractions)
    return ChunkedRun(prepare(gas, {"field": 1})[1], conditions, folder, Ranks())


def test_eight_ranks_all_work_and_a_killed_run_resumes_on_others(folder, mpiexec, run):
    write_fields(np.random.default_rng(1).uniform(50, 150, 1000))
    telling = AFTER_EACH_CHUNK.format("os.write(1, f'<{run.ranks.rank} solved {findings.count}>'.encode())")
    whole = mpiexec(8, "-c", telling, *f"{POINTS} -o whole.h5".split())
    assert whole.returncode == 0, whole.stderr
    ranks, counts = np.array(re.findall(r"<(\d) solved (\d+)>", whole.stdout), dtype=int).T
    assert np.bincount(ranks, counts) == pytest.approx([125] * 8, abs=4)

    dying = AFTER_EACH_CHUNK.format("chunk == 21 and os.kill(os.getpid(), signal.SIGKILL)")
    assert mpiexec(2, "-c", dying, *f"{POINTS} -o a.h5".split()).returncode != 0
    resumed = run(f"{POINTS} -o a.h5 --resume")
    assert 340 < int(re.search(r"resuming with (\d+) of 1,000", resumed.err)[1]) < 850
    found, expected = bte.load("a.h5"), bte.load("whole.h5")
    assert found.rows() == expected.rows()
    assert np.array_equal(found.distribution([1.0, 5.0]), expected.distribution([1.0, 5.0]))
    assert sorted(path.name for path in folder.iterdir()) == ["a.h5", "air.txt", "cells.csv", "whole.h5"]


@pytest.mark.parametrize("ranks", [1, 26, 750, 4096])
@pytest.mark.parametrize("each", [32, 33, 100])
def test_every_rank_has_a_chunk_from_32_points_a_rank(argon, ranks, each):
    assert len(chunked(argon, ranks * each).chunks) >= ranks


def test_a_folder_of_the_first_release_resumes(run, argon):
    write_fields(RELEASED_FIELDS)
    shutil.copytree(RELEASED, "a.h5.checkpoint")
    assert "resuming with 32 of 800 points done" in run(f"{POINTS} -o a.h5 --resume").err
    found, expected = bte.load("a.h5"), bte.steady(argon, RELEASED_FIELDS[::20], terms=2)
    for name in ("mean_energy", "mobility", "bulk_longitudinal_diffusion", "ionization_rate"):
        np.testing.assert_allclose(getattr(found, name)[::20], getattr(expected, name), rtol=2e-3)
    np.testing.assert_allclose(found.distribution(5.0)[::20], expected.distribution(5.0), rtol=1e-2)


@pytest.mark.parametrize("other", [{"quantities": "mobility"}, {"vibrational_temperature": 3000}], ids=str)
def test_chunks_of_other_conditions_are_not_taken_over(argon, tmp_path, other):
    chunked(argon, 40, tmp_path)._path(0).touch()
    assert chunked(argon, 40, tmp_path).recover() == 20
    with pytest.raises(bte.InputError, match="other conditions"):
        chunked(argon, 40, tmp_path, **other).recover()


@pytest.mark.parametrize(
    ("variables", "warned"),
    [
        ({"SLURM_NTASKS": "4"}, "SLURM_NTASKS"),
        ({"PMI_SIZE": "4"}, "PMI_SIZE"),
        ({"SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "1"}, None),
    ],
)
def test_a_task_that_mpi_leaves_alone_says_so_and_goes_on(run, monkeypatch, variables, warned):
    assert run(STEADY).status == 0  # MPI starts before it could see the variables
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    done = run(f"{STEADY} -o a.csv")
    assert done.status == 0 and Path("a.csv").exists()
    assert re.findall(r"warning: (\w+) says 4 tasks, but MPI's world has 1", done.err) == [warned] * bool(warned)


@pytest.mark.parametrize("line", [f"{STEADY} -o b.csv -o a.h5", f"{POINTS} -o a.h5 --resume"])
def test_an_output_is_refused_only_while_another_run_writes_it(run, line):
    write_fields([100])
    with sole_writer("a.h5"):
        assert "another running process is writing a.h5" in run(line).refusal
        assert run(f"{STEADY} -o other.h5 -o ./other.h5").status == 0
    assert run(line).status == 0


def test_a_run_claims_its_output_while_it_solves(run, monkeypatch):
    write_fields([100])
    save, rivals = ChunkedRun._save, []

    def save_and_meet_a_rival(*arguments):
        save(*arguments)
        rivals.append(run(f"{STEADY} -o a.h5"))

    monkeypatch.setattr(ChunkedRun, "_save", save_and_meet_a_rival)
    assert run(f"{POINTS} -o a.h5").status == 0
    assert "another running process" in rivals[0].refusal


def test_unread_options_that_were_not_typed_give_a_warning(spawn):
    Path("options").write_text("-snes_monitor\n-snes_monitr # misspelt\n-log_view\n")
    done = spawn(
        f"{STEADY} -options_file options", PETSC_OPTIONS="-bte_pc_type lu -use_gpu_aware_mpi 0 -snes_max_it 40"
    )
    assert done.status == 0 and "SNES Function norm" in done.out
    assert "warning: nothing read the PETSc option -bte_pc_type, -snes_monitr from an options file or" in done.err


def test_every_sweep_works_with_its_results_on_one_rank(folder, mpiexec, argon):
    lines = [
        "steady --mean-energy 3,6 --maxwellian",
        "transient --field 50,100 --times 1e-11 --initial 5",
        "periodic --field 100,200 --frequency 1e10",
    ]
    commands = [f"{line} --gas Ar --terms 2 -o {line.split()[0]}.h5".split() for line in lines]
    done = mpiexec(2, "-c", f"from petscbte.cli.main import main; raise SystemExit(max(map(main, {commands})))")
    assert done.returncode == 0, done.stderr
    assert bte.load("steady.h5").mean_energy == pytest.approx([3, 6], rel=1e-3)
    for name in ("steady", "transient", "periodic"):
        assert (bte.load(f"{name}.h5").distribution(1.0) > 0).all()
