"""The installer refuses bad requests before it changes anything."""

import os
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
