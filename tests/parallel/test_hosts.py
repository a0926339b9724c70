"""petscbte inside the MPI programs of `hosts.py`. Each must end in time, with status 0 and no complaint."""

import subprocess
import sys
from pathlib import Path

import pytest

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
