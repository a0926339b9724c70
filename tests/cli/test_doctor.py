"""The doctor passes a sound installation, and names the fault and its remedy in a broken one."""

import pytest

from petscbte.cli import doctor

OPEN_MPI = "Open MPI v4.1.4, package: Debian OpenMPI"
PETSC = {"version": [3, 18, 5], "scalar": "float64", "index_bits": 32, "cuda": False, "mpi": OPEN_MPI}


def test_this_installation_is_sound(capsys):
    status = doctor.run()
    report = capsys.readouterr().out
    assert status == 0, report
    for text in ["PETSc", "SLEPc", "NumPy", "real double", "the same in PETSc and mpi4py", "mpiexec", "CuPy", "loops"]:
        assert text in report


def test_missing_petsc4py_gets_a_remedy(tmp_path, monkeypatch, capsys):
    (tmp_path / "petsc4py.py").write_text("raise ModuleNotFoundError(\"No module named 'petsc4py'\")")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    assert doctor.run() == 1
    report = capsys.readouterr().out
    assert "No module named 'petsc4py'" in report
    assert "PETSc: run install.sh" in report


def test_a_library_that_kills_its_process_is_reported():
    assert "status 59" in doctor.probe("import os; os._exit(59)")["error"]


def test_a_library_that_hangs_is_reported(monkeypatch):
    monkeypatch.setattr(doctor, "TIMEOUT", 0.1)
    assert "no answer" in doctor.probe("import time; time.sleep(30)")["error"]


@pytest.mark.parametrize(
    ("facts", "remedy"),
    [
        ({"version": [3, 15, 5]}, "3.18 or newer"),
        ({"error": "ValueError: numpy.dtype size changed, may indicate binary incompatibility"}, "numpy<2"),
    ],
)
def test_unusable_petsc_gets_its_own_remedy(facts, remedy):
    assert remedy in doctor.check_library("PETSc", facts).remedy


@pytest.mark.parametrize("scalar", ["complex128", "float32"])
def test_scalars_must_be_real_doubles(scalar):
    assert "--with-scalar-type=real" in doctor.check_build(PETSC | {"scalar": scalar})[0].remedy


def test_mpi4py_must_load_the_mpi_of_petsc():
    assert doctor.check_mpi(PETSC, {"version": "4.1.0", "mpi": OPEN_MPI + "\0"})[-1].remedy is None
    mismatch = doctor.check_mpi(PETSC, {"version": "4.1.0", "mpi": "MPICH Version:\t4.0.2\nMPICH Release date"})[-1]
    assert mismatch.text == "Open MPI v4.1.4 in PETSc, but MPICH Version: 4.0.2 in mpi4py"
    assert "--no-binary mpi4py" in mismatch.remedy


def test_a_gpu_is_optional():
    assert doctor.check_gpu("CuPy", {"error": "CUDARuntimeError: no driver"}).remedy is None


def test_loops_that_no_folder_takes_are_a_fault():
    facts = {"is_tested": True, "kernels": 20, "missing": 1, "folder": None}
    assert "NUMBA_CACHE_DIR" in doctor.check_kernels(facts).remedy
    assert doctor.check_kernels(facts | {"missing": 0}).remedy is None
    to_compile = doctor.check_kernels(facts | {"folder": "/cache"})
    assert to_compile.remedy is None
    assert "1 of 20 are missing or damaged" in to_compile.text
