"""A command imports only what it needs."""

import subprocess
import sys

import pytest
from scipy import constants as reference

from petscbte import constants
from petscbte.compiled import native


def imported_by(line, folder):
    code = f"import sys; from petscbte.cli.main import main; assert main({line.split()}) == 0; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True, check=True)
    return set(run.stdout.splitlines()[-1].split())


@pytest.mark.skipif(not native.is_tested(), reason="this version of Numba keeps its own cache")
def test_a_warm_solve_imports_no_slow_package_that_it_can_do_without(tmp_path):
    line = "steady --gas Ar --field 100"
    slow = {"numba", "h5py", "matplotlib", "slepc4py", "scipy.interpolate", "scipy.constants"}
    modules = imported_by(line, tmp_path)
    if "numba" in modules:  # that run may have filled the cache
        modules = imported_by(line, tmp_path)
    assert "petsc4py.PETSc" in modules
    assert not modules & slow


def test_the_constants_are_those_of_scipy():
    """The tolerance admits CODATA 2018, which older versions of SciPy hold."""
    for name, value in {
        "CHARGE": reference.e,
        "ELECTRON_MASS": reference.m_e,
        "ATOMIC_MASS": reference.atomic_mass,
        "PERMITTIVITY": reference.epsilon_0,
        "BOLTZMANN": reference.k,
        "AVOGADRO": reference.Avogadro,
        "HARTREE": reference.value("Hartree energy in eV"),
    }.items():
        assert getattr(constants, name) == pytest.approx(value, rel=2e-9, abs=0), name
