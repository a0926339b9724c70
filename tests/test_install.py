"""The installer refuses bad requests before it changes anything, and asks for root only where it must."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

INSTALLER = Path(__file__).parents[1] / "install.sh"


def refusal(folder, *arguments, **variables):
    venv = folder / "venv"
    environment = os.environ | {"PETSC_FROM": "existing", "PYTHON": sys.executable} | variables
    command = ["bash", INSTALLER, "--venv", venv, *arguments]
    child = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert child.returncode == 2
    assert not venv.exists()
    return child.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["absent.whl"], "no such wheel"), (["--extra"], "unknown option"), (["--extras"], "needs a list")],
)
def test_bad_arguments(tmp_path, arguments, message):
    assert message in refusal(tmp_path, *arguments)


def test_unknown_route(tmp_path):
    assert "existing, debian or source" in refusal(tmp_path, PETSC_FROM="conda")


def test_petsc4py_without_slepc4py_is_not_replaced(tmp_path):
    (tmp_path / "slepc4py.py").write_text("raise ImportError")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    assert "no slepc4py" in refusal(tmp_path, PETSC_FROM="", PYTHONPATH=path)


PYTHON = """
case "$*" in
"-m venv"*) mkdir -p "$3/bin"; cp "$0" "$3/bin/python"; : >"$3/bin/activate" ;;
*"pip install slepc4py") : >built ;;
"-c import petsc4py"*) test -e built ;;
esac"""


def commands_run(folder, present, *arguments, route="source", broken=()):
    """Run the installer for a user who is not root, on a mock Debian with only the programs in `present` added."""
    programs = folder / "bin"
    programs.mkdir()
    for name in ("dirname", "mkdir", "cp", "sed", "awk", "grep"):
        (programs / name).symlink_to(shutil.which(name))
    mocks = dict.fromkeys(("apt-get", "apt-cache", "dpkg", "dpkg-query", "sleep", *present), "")
    mocks |= dict.fromkeys(broken, "grep -q 'apt-get install' log")
    for name, body in (mocks | {"id": "echo 1000", "python3": PYTHON}).items():
        (programs / name).write_text(f'#!/bin/sh\necho "{name} $*" >>log\n{body}\n')
        (programs / name).chmod(0o755)
    command = [shutil.which("bash"), INSTALLER, "--venv", folder / "venv", *arguments]
    environment = {"PATH": str(programs), "PETSC_FROM": route}
    child = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert child.returncode == 0, child.stderr
    return (folder / "log").read_text(), child.stderr


@pytest.mark.parametrize(("present", "route"), [(["sudo"], "source"), ([], "source"), ([], "")])
def test_a_source_build_with_mpicc_needs_no_root(tmp_path, present, route):
    log, _ = commands_run(tmp_path, ["mpicc", *present], route=route)
    assert "pip install slepc4py" in log
    assert "sudo" not in log and "apt-get" not in log


def test_an_mpicc_without_its_headers_gets_them(tmp_path):
    log, _ = commands_run(tmp_path, ["sudo"], broken=["mpicc"])
    assert "libopenmpi-dev" in log and "pip install slepc4py" in log


@pytest.mark.parametrize(
    ("extras", "present", "packages"),
    [
        ("test", [], ["gcc libc6-dev g++ gfortran"]),
        ("pandas,dev", ["cc", "c++"], ["gfortran"]),
        ("test", ["cc", "c++", "gfortran"], []),
        ("pandas", [], []),
    ],
)
def test_only_the_tests_get_compilers(tmp_path, extras, present, packages):
    log, _ = commands_run(tmp_path, ["mpicc", "sudo", *present], "--extras", extras)
    assert [line.partition("recommends ")[2] for line in log.splitlines() if "apt-get install" in line] == packages


def test_compilers_that_cannot_be_installed_are_named(tmp_path):
    _, said = commands_run(tmp_path, ["mpicc", "cc", "c++"], "--extras", "test")
    assert "install gfortran" in said
