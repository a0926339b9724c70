"""What makes the code easy to use and to change: types that catch slips, and no import cycle."""

import ast
import graphlib
import importlib.util
import pydoc
import subprocess
import sys
from pathlib import Path

import pytest

import petscbte as bte

ROOT = Path(bte.__file__).parents[1]


def test_no_modules_import_each_other():
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("petscbte/**/*.py")}
    graph = {}
    for name, path in modules.items():
        graph[name] = set()
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ImportFrom) and node.level:
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                graph[name] |= modules.keys() & {base, *(f"{base}.{one.name}" for one in node.names)}
    assert "petscbte.adapt.refinement" in graph["petscbte.adapt.control"]
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle


def test_help_explains_the_conditions():
    text = pydoc.render_doc(bte.steady)
    assert all(name in text for name in ("gas_temperature", "magnetic_field", "quantities", "Hx"))


def test_mypy_rejects_misspelt_conditions_and_results(tmp_path):
    pytest.importorskip("mypy")
    lines = [
        "import petscbte as bte",
        "result = bte.steady(bte.Gas.builtin('Ar'), 10, gas_temperature=300)",
        "result.mobility",
        "bte.steady(bte.Gas.builtin('Ar'), 10, gas_temprature=300)",
        "result.mobilty",
    ]
    (tmp_path / "user.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", tmp_path / "user.py"]
    found = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False).stdout
    assert [line.split(":")[1] for line in found.splitlines() if ": error:" in line] == ["4", "5"]
