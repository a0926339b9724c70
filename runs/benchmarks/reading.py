"""What comes before a solve: starting the command, and reading a file."""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import bolsig

import petscbte as bte

from .measure import ENVIRONMENT, against, cpu_time
from .sweeps import FIELDS


def _larger_text(text: str) -> str:
    return "\n".join([text, *(re.sub(r"\bN2", f"X{copy}", text) for copy in range(9))])


def _larger_json(text: str) -> str:
    """The same file with nine more gases, each with its own states."""
    document = json.loads(text)
    for copy in range(9):
        other = json.loads(re.sub(r'"(\d{8})"', rf'"{copy}-\1"', re.sub(r"\bAr\b", f"X{copy}", text)))
        for part in ("states", "sets", "references"):
            document[part] |= other[part]
        document["processes"] += other["processes"]
    return json.dumps(document, indent=2)


def _larger_xml(text: str) -> str:
    groups = text[text.index("<group ") : text.index("</groups>")]
    return text.replace("</groups>", "".join(groups.replace(">O2<", f">X{copy}<") for copy in range(9)) + "</groups>")


def _growth(path: Path, gas: str, enlarge: Callable[[str], str]) -> float:
    """Print how the time to read a file grows with its size, and return that of the file itself."""
    once, _ = cpu_time(lambda: bte.Gas.from_lxcat(path, gas), 15)
    with tempfile.TemporaryDirectory() as scratch:
        larger = Path(scratch) / path.name
        larger.write_text(enlarge(path.read_text(errors="replace")))
        tenfold, _ = cpu_time(lambda: bte.Gas.from_lxcat(larger, gas))
    print(f"{path.name}: {1e3 * once:.0f} ms; ten times the file takes {against(tenfold / once, 12, at_most=True)}")
    return once


def files(folder: Path) -> None:
    path = folder / "combustion-compilation.txt"
    once = _growth(path, "N2", _larger_text)
    for name, gas, enlarge in (("argon-lisbon.json", "Ar", _larger_json), ("itikawa.xml", "O2", _larger_xml)):
        _growth(folder / name, gas, enlarge)
    if bolsig.available():
        peer = bolsig.solve(folder / "siglo-2013.txt", {"N2": 1}, FIELDS)[1]
        print(f"  over BOLSIG+'s sweep in N2: {against(once / peer, 0.1, at_most=True)}")


def start_up(_: Path) -> None:
    def wall(*command: str) -> float:
        start = time.perf_counter()
        subprocess.run(command, env=ENVIRONMENT, check=True, capture_output=True)
        return time.perf_counter() - start

    imports = sys.executable, "-c", "import numpy, scipy.interpolate; from petsc4py import PETSc"
    whole = sys.executable, "-m", "petscbte", "steady", "--gas", "Ar", "--field", "100"
    bare, ours = map(min, zip(*((wall(*imports), wall(*whole)) for _ in range(7)), strict=True))
    print(f"wall time: bare imports {bare:.2f} s, the command {ours:.2f} s: {against(ours / bare, 2, at_most=True)}")
