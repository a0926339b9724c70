"""The examples that use a table."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

RUNS = Path(__file__).parents[2] / "runs"


def test_the_glow_has_the_jacobian_of_its_equations():
    glow = runpy.run_path(str(RUNS / "metastables.py"))
    table, state = glow["make_table"](), np.array([45.0, 1e-8, 5e-6])
    steps = 1e-5 * np.diag(state)
    differences = [glow["change"](0, state + step, table) - glow["change"](0, state - step, table) for step in steps]
    assert glow["jacobian"](0, state, table) == pytest.approx(
        np.transpose(differences) / (2e-5 * state), rel=1e-5, abs=0
    )


def test_the_discharge_is_the_same_with_a_table(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(sys, "argv", ["", "--cells", "24", "--steps", "12", "--table", "--plot", f"{tmp_path}/d.png"])
    runpy.run_path(str(RUNS / "discharge.py"), run_name="__main__")
    points, new, again = map(float, re.findall(r"multiplied by (\d+\.\d+)", capfd.readouterr().out))
    assert points > 1.1 and new == again == pytest.approx(points, rel=2e-3)
