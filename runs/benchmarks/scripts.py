"""Many scripts of one field each in one command, beside a process of BOLSIG+ for each."""

import resource
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import bolsig
import numpy as np

from .bench import Bench
from .measure import ENVIRONMENT, against, worst

FIELDS = np.geomspace(10, 1000, 100)
# The file, its species, their fractions, and the grid points, which only BOLSIG+ uses.
GASES = {"argon": ("siglo-2013.txt", "Ar", "1", 200), "air": ("air-phelps.txt", "N2 O2", "0.79 0.21", 200)}


def _write_scripts(scratch: Path, species: str, fractions: str, points: int) -> list[str]:
    names = []
    for number, field in enumerate(FIELDS):
        script = f"NOSCREEN\nREADCOLLISIONS\ngas.txt\n{species}\n1\n"
        script += bolsig.conditions(field=field, fractions=fractions, points=points)
        script += "\n".join(["RUN", "SAVERESULTS", f"{number}.out", *"111100000", "END", ""])
        names.append(f"{number}.dat")
        (scratch / names[-1]).write_text(script)
    return names


def _command(scratch: Path, names: list[str]) -> float:
    """The CPU seconds of one command for all the scripts, from the start of its process."""
    start = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "petscbte", "bolsig", *names]
    subprocess.run(command, cwd=scratch, env=ENVIRONMENT, check=True, capture_output=True)
    end = resource.getrusage(resource.RUSAGE_CHILDREN)
    return end.ru_utime + end.ru_stime - start.ru_utime - start.ru_stime


def _mean_energies(scratch: Path) -> np.ndarray:
    outputs = (bolsig.read_columns(scratch / f"{number}.out") for number in range(len(FIELDS)))
    return np.concatenate([columns["Mean energy (eV)"] for columns in outputs])


def _peer(scratch: Path, names: list[str]) -> float:
    return sum(bolsig.execute(scratch, script) for script in names) if bolsig.available() else np.nan


def run(bench: Bench) -> None:
    for gas, (file, species, fractions, points) in list(GASES.items())[: bench.size(len(GASES), 1)]:
        with tempfile.TemporaryDirectory() as name:
            scratch = Path(name)
            shutil.copy(bench.folder / file, scratch / "gas.txt")
            names = _write_scripts(scratch, species, fractions, points)
            seconds, peer = bench.least(partial(_command, scratch, names), partial(_peer, scratch, names))
            print(f"{gas}, {len(names)} scripts in one command, with its start: {seconds:.2f} s", flush=True)
            if not bolsig.available():
                continue
            theirs = _mean_energies(scratch)  # as BOLSIG+ had the last turn
            _command(scratch, names)
            print(
                f"  BOLSIG+ on {points} points: {peer:.2f} s; ratio {against(seconds / peer, 1, at_most=True)}; "
                f"the mean energies differ by {worst(_mean_energies(scratch), theirs):.1e}",
                flush=True,
            )
