"""Drives the BOLSIG+ console program that the variable BOLSIG names, as a peer for speed and accuracy."""

import os
import resource
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

DENSITY = 3.22e22
# Our name for each line of its report that is compared.
LINES = {"Mean energy": "mean_energy", "Mobility *N": "mobility", "Total ionization freq": "ionization_rate"}


def available() -> bool:
    return bool(os.environ.get("BOLSIG"))


def _conditions(fractions: list[float], field: float, temperature: float, degree: float, points: int) -> list[object]:
    """The lines of a CONDITIONS block, in the order of BOLSIG+'s manual."""
    fields = [field, 0, 0]  # E/N, frequency, angle to B
    gas = [temperature, 0, 0]  # temperatures of the gas and of excitation, transition energy
    plasma = [degree, degree * DENSITY or 1e18, 0, 1]  # n_e/N, n_e, ion charge, ion/neutral mass ratio
    models = [1, 1, 1, 0]  # electron-electron momentum effects, equal sharing, temporal growth, no Maxwellian
    numerics = [points, 0, 200, 1e-10, 1e-4, 2000]  # automatic grid, its precision, convergence and iterations
    return [*fields, *gas, *plasma, *models, *numerics, " ".join(map(str, fractions)), 1]


def solve(
    path: Path,
    fractions: dict[str, object],
    field: np.ndarray,
    gas_temperature: object = 300.0,
    ionization_degree: object = 0.0,
    points: int = 400,
) -> tuple[dict[str, np.ndarray], float]:
    """Its coefficients for the broadcast conditions, and the CPU seconds that it took."""
    script: list[object] = ["NOSCREEN", "READCOLLISIONS", "gas.txt", " ".join(fractions), 1]
    for case in np.broadcast(field, gas_temperature, ionization_degree, *fractions.values()):
        script += ["CONDITIONS", *_conditions(list(case[3:]), *case[:3], points), "RUN"]
    script += ["SAVERESULTS", "report.txt", 1, 1, 1, 1, 0, 0, 0, 0, "END", ""]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copy(path, folder / "gas.txt")
        (folder / "script.dat").write_text("\n".join(map(str, script)))
        one_thread = dict.fromkeys(("MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        start = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = [Path(os.environ["BOLSIG"]).resolve(), "script.dat"]
        subprocess.run(command, cwd=folder, env=os.environ | one_thread, check=True, stdout=subprocess.DEVNULL)
        end = resource.getrusage(resource.RUSAGE_CHILDREN)
        report = (folder / "report.txt").read_text(errors="replace")
    runs: list[dict[str, float]] = []
    for line in report.splitlines():
        if line[:1] == "R" and line[1:].strip().isdecimal():
            runs.append(dict.fromkeys(LINES.values(), 0.0))
        for label, quantity in LINES.items():
            if runs and line.startswith(label):
                runs[-1][quantity] = float(line.split()[-1])
    values = {quantity: np.array([run[quantity] for run in runs]) for quantity in LINES.values()}
    return values, end.ru_utime + end.ru_stime - start.ru_utime - start.ru_stime
