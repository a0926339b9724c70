"""Fixtures for all tests."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import comparisons
import pytest
from hypothesis import HealthCheck, settings

import petscbte as bte

SHARED = Path(__file__).resolve().parents[2] / "shared"
MPI_FOLDER = "OMPI_MCA_orte_tmpdir_base"

# Each of these takes ten seconds or more, needs no LXCat file, and repeats what a quicker test covers in the main.
SLOW = (
    "test_paper.py",
    "test_the_discharge_example_is_the_same_on_one_rank_and_two",
    "test_checks_pass_on_every_rank[2]",
    "test_a_long_transient_ends_on_the_cycle[{'terms': 2,",
    "test_cells_follow_their_fields_between_grids[{'terms': 2, 'ionization_degree'",
    "test_each_option_serves_every_solver[magnetic_field,ionization_degree",
    "test_a_beam_gets_its_terms_and_tells_what_they_leave_unsettled",
    "test_the_same_on_a_processor_without_masks",
    "test_dsmc_repeats_with_a_seed_and_agrees_with_the_galerkin_solver",
    "test_standard_errors_match_the_scatter_of_thirty_seeds",
    "test_result_is_the_same_from_either_file_on_any_ranks[2-",
    "advance ts_type bdf-0.001",
)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    # This comes before collection, so a test module may import the comparisons by name.
    patch = pytest.MonkeyPatch()
    config.add_cleanup(patch.undo)
    comparisons.install(patch)

    # Open MPI 4 removes its folder in /tmp as it ends, even while another process starts. So each gets its own.
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    os.environ[MPI_FOLDER] = folder.name


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if any(name in item.nodeid for name in SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def lxcat():
    """The folder of real cross-section files. They may not be redistributed, so tests that need them can skip."""
    if not (SHARED / "lxcat").is_dir():
        (pytest.fail if os.environ.get("PETSCBTE_REQUIRE_LXCAT") else pytest.skip)("../shared/lxcat is absent")
    return SHARED / "lxcat"


@pytest.fixture(scope="session")
def real_gas(lxcat):
    """real_gas("air-phelps.txt", N2=0.79, O2=0.21)"""
    return cache(lambda file, **fractions: bte.Gas.from_lxcat(lxcat / file, fractions or None))


@pytest.fixture(scope="session")
def argon():
    return bte.Gas.builtin("Ar")


@pytest.fixture(scope="session")
def launcher():
    """The path of mpiexec."""
    found = shutil.which("mpiexec", path=os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]]))
    return found or pytest.skip("mpiexec is not installed")


@pytest.fixture(scope="session")
def launcher_environment():
    """An environment in which mpiexec starts quickly, also as root and with more ranks than cores."""
    # Once this process has started MPI, its variables would make the launcher take itself for a rank.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("OMPI_", "PMI"))}
    return environment | {
        MPI_FOLDER: os.environ[MPI_FOLDER],
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",  # Open MPI 4
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # Open MPI 5
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "OMPI_MCA_pml": "ob1",  # with the next, shared memory only: probing for networks is slow
        "OMPI_MCA_btl": "^tcp,openib,ofi,uct",
    }


@pytest.fixture(scope="session")
def mpiexec(launcher, launcher_environment):
    """mpiexec(2, "-m", "petscbte", ...) runs Python on two ranks and returns the `CompletedProcess`, with text."""

    def run(ranks, *python_args, timeout=120, cwd=None):
        command = [launcher, "-n", str(ranks), sys.executable, *map(str, python_args)]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, env=launcher_environment, cwd=cwd, text=True, **pipes) as process:
            try:
                out, err = process.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                process.terminate()  # unlike a kill, this lets the launcher end its ranks
                pytest.fail(f"{ranks} ranks hung for {timeout} s: {process.communicate()[1]}")
        return subprocess.CompletedProcess(command, process.returncode, out, err)

    return run
