"""petscbte inside the MPI programs of `hosts.py`. Each must end in time, with status 0 and no complaint."""

import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from petscbte import InputError
from petscbte.cli import job

HOSTS = Path(__file__).with_name("hosts.py")


@pytest.mark.parametrize(
    ("host", "ranks"),
    [
        ("some_ranks", 3),
        ("some_ranks_after_petsc", 2),
        ("some_ranks_then_mpi_finalize", 2),
        ("petsc_after_us", 2),
        ("mpi_finalize", 2),
        ("petsc_finalize_then_mpi_finalize", 2),
    ],
)
def test_host_runs_to_its_end(mpiexec, host, ranks):
    run = mpiexec(ranks, HOSTS, host, timeout=60)
    assert (run.returncode, run.stdout.count("passed"), run.stderr) == (0, ranks, "")


def test_plain_python_can_start_mpiexec_after_a_solve(launcher, launcher_environment):
    command = [sys.executable, HOSTS, "child_mpiexec", launcher]
    run = subprocess.run(command, env=launcher_environment, capture_output=True, text=True, timeout=60)
    assert (run.returncode, run.stdout) == (0, "passed\n"), run.stderr


def test_a_solve_leaves_the_hosts_signal_handlers(launcher_environment):
    command = [sys.executable, HOSTS, "own_signal_handlers"]
    run = subprocess.run(command, env=launcher_environment, capture_output=True, text=True, timeout=60)
    assert (run.returncode, run.stdout, run.stderr) == (0, "passed\n", "")


def test_a_command_that_a_rank_starts_runs_alone(mpiexec, tmp_path):
    run = mpiexec(2, HOSTS, "system_on_each_rank", tmp_path, timeout=60)
    assert (run.returncode, run.stdout.count("passed"), run.stderr) == (0, 2, "")


def test_a_command_of_an_mpi_program_without_a_launcher_runs_alone(launcher_environment, tmp_path):
    command = [sys.executable, HOSTS, "system_on_each_rank", tmp_path]
    run = subprocess.run(command, env=launcher_environment, capture_output=True, text=True, timeout=60)
    assert (run.returncode, run.stdout, run.stderr) == (0, "passed\n", "")


@pytest.mark.parametrize(
    ("loads_mpi", "choice", "tables"),
    [(False, "", 1), (False, "1", 2), (True, "0", 1)],
    ids=["a wrapper spreads", "told to run alone", "told to join"],
)
def test_ranks_behind_a_wrapper(mpiexec, loads_mpi, choice, tables):
    command = f"PETSCBTE_ALONE={choice} {shlex.quote(sys.executable)} -m petscbte steady --gas Ar --terms 2 --field 1,9"
    load = "import mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI" if loads_mpi else ""
    run = mpiexec(2, "-c", f"{load}\nimport os; raise SystemExit(bool(os.system({command!r})))", timeout=60)
    assert (run.returncode, run.stdout.count("steady state")) == (0, tables), run.stderr
    assert "warning" not in run.stderr


def test_a_choice_that_is_neither_is_refused(monkeypatch):
    monkeypatch.setenv(job.ALONE, "yes")
    with pytest.raises(InputError, match="PETSCBTE_ALONE must be 1 to run alone or 0"):
        job.leave_foreign_job()
