"""What comes before a solve: starting the command, and reading a file."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bolsig

import petscbte as bte

from .measure import ENVIRONMENT, against, cpu_time
from .sweeps import FIELDS


def files(folder: Path) -> None:
    path = folder / "combustion-compilation.txt"
    once, _ = cpu_time(lambda: bte.Gas.from_lxcat(path, "N2"), 15)
    text = path.read_text(errors="replace")
    with tempfile.TemporaryDirectory() as scratch:
        larger = Path(scratch) / "larger.txt"
        larger.write_text("\n".join([text, *(re.sub(r"\bN2", f"X{copy}", text) for copy in range(9))]))
        tenfold, _ = cpu_time(lambda: bte.Gas.from_lxcat(larger, "N2"))
    print(f"{path.name}: {1e3 * once:.0f} ms; ten times the file takes {against(tenfold / once, 12, at_most=True)}")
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
