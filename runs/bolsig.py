"""Drives the BOLSIG+ console program that the variable BOLSIG names, as a peer for speed and accuracy."""

import os
import re
import resource
import shutil
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

DENSITY = 3.22e22
# Our name for each line of its report that is compared.
LINES = {"Mean energy": "mean_energy", "Mobility *N": "mobility", "Total ionization freq": "ionization_rate"}
# The lines of a CONDITIONS block, in the order of BOLSIG+'s manual.
CONDITIONS = {
    "field": 100,
    "angular_frequency": 0,
    "cosine": 0,
    "gas_temperature": 300,
    "excitation_temperature": 0,
    "transition_energy": 0,
    "ionization_degree": 0,
    "density": "1e18 / Plasma density",
    "ion_charge": 0,
    "ion_mass": 1,
    "coulomb_model": 1,
    "sharing": 1,
    "growth": 1,
    "maxwellian_energy": 0,
    "points": 400,
    "grid_type": 0,
    "grid_end": 200,
    "precision": 1e-10,
    "convergence": 1e-4,
    "iterations": 2000,
    "fractions": 1,
    "normalize": 1,
}
NUMBER = re.compile(r"(?<!\S)(?:-?\d+\.\d*(?:E[-+]\d+)?|NaN)(?!\S| eV)")


def available() -> bool:
    return bool(os.environ.get("BOLSIG"))


def conditions(**changes: object) -> str:
    """A CONDITIONS block."""
    assert changes.keys() <= CONDITIONS.keys(), changes
    return "\n".join(["CONDITIONS", *map(str, (CONDITIONS | changes).values()), ""])


def execute(folder: Path, script: str) -> float:
    """Run the script of this name in `folder`, and return the CPU seconds that it took."""
    one_thread = dict.fromkeys(("MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    start = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [Path(os.environ["BOLSIG"]).resolve(), script]
    subprocess.run(command, cwd=folder, env=os.environ | one_thread, check=True, stdout=subprocess.DEVNULL)
    end = resource.getrusage(resource.RUSAGE_CHILDREN)
    return end.ru_utime + end.ru_stime - start.ru_utime - start.ru_stime


def solve(
    path: Path,
    fractions: dict[str, object],
    field: np.ndarray,
    gas_temperature: object = 300.0,
    ionization_degree: object = 0.0,
    points: int = 400,
) -> tuple[dict[str, np.ndarray], float]:
    """Its coefficients for the broadcast conditions, and the CPU seconds that it took."""
    script = f"NOSCREEN\nREADCOLLISIONS\ngas.txt\n{' '.join(fractions)}\n1\n"
    cases = np.broadcast(field, gas_temperature, ionization_degree, *fractions.values())
    for strength, temperature, degree, *shares in cases:
        script += conditions(
            field=strength,
            gas_temperature=temperature,
            ionization_degree=degree,
            density=degree * DENSITY or 1e18,
            points=points,
            fractions=" ".join(map(str, shares)),
        )
        script += "RUN\n"
    script += "\n".join(["SAVERESULTS", "report.txt", *"11110000", "END", ""])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copy(path, folder / "gas.txt")
        (folder / "script.dat").write_text(script)
        seconds = execute(folder, "script.dat")
        columns = read_columns(folder / "report.txt")
    absent = np.zeros(cases.size)  # it leaves out a line that is zero in every run
    return {
        quantity: next((values for label, values in columns.items() if label.startswith(start)), absent)
        for start, quantity in LINES.items()
    }, seconds


def read_columns(path: Path) -> dict[str, np.ndarray]:
    """Label → values, from a file that is run by run, combined, against E/N or energy, or from RUN2D.

    A process's label is its title, after "Inverse" or "Energy" for its inverse rate or its energy loss.
    """
    text = _text(path)
    columns: dict[str, list[float]] = defaultdict(list)
    for block in re.split(r"\n(?: \n)+", text.rstrip("\n ")):
        lines = block.split("\n")
        if lines[0].startswith("BOLSIG+") or "Input cross section" in lines[0]:
            continue
        if text.startswith(" Rows"):
            found = [(lines[0], [number for line in lines[1:] for number in line.split()])]
        elif any(line.split()[:1] == ["R#"] for line in lines):
            found = _combined(lines)
        elif "\t" in "".join(lines[:2]):
            found = _against(lines)
        else:
            found = _line_by_line(lines)
        in_block: dict[str, list[str]] = dict(found)  # of two equal labels the later counts
        for label, values in in_block.items():
            columns[" ".join(label.split())] += map(float, values)
    return {label: np.array(values) for label, values in columns.items()}


def _text(path: Path) -> str:
    """A file's text, with the E that Fortran drops before an exponent of three digits."""
    return re.sub(r"(0\.\d+)-(?=\d{3}\b)", r"\1E-", path.read_text(errors="replace"))


def _prefix(heading: str) -> str:
    return heading.split()[0] + " " if heading.startswith(("Inverse", "Energy loss")) else ""


def _combined(lines: list[str]) -> list[tuple[str, list[str]]]:
    start = next(index for index, line in enumerate(lines) if line.split()[0] == "R#")
    legend = {line.split()[0]: line[7:] if line[0] == "A" else _prefix(lines[0]) + line for line in lines[1:start]}
    names = re.findall(r"[AC]\d+", lines[start])
    rows = [line.split()[-len(names) :] for line in lines[start + 1 :]]
    return [(legend[name], [row[index] for row in rows]) for index, name in enumerate(names)]


def _against(lines: list[str]) -> list[tuple[str, list[str]]]:
    title = "" if "\t" in lines[0] else lines.pop(0)
    heading, *values = (line.split("\t")[1] for line in lines)
    return [(_prefix(heading) + title if title else heading, values)]


def _line_by_line(lines: list[str]) -> list[tuple[str, list[str]]]:
    found = []
    prefix = ""
    for line in lines:
        if "coefficients" in line:
            prefix = _prefix(line)
        elif "\t" not in line and (number := re.search(rf"  +({NUMBER.pattern}) *$| (-\S+) *$", line)):
            found.append((prefix + line[: number.start()], [number[0]]))
    return found


def skeleton(path: Path) -> list[str]:
    """A file's lines after that of the version, with # for each number. Equal rows of numbers count once."""
    text = _text(path)
    lines = [re.sub(rf" *{NUMBER.pattern} *", "#", line) for line in text.split("\n") if not line.startswith("BOLSIG+")]
    return [line for line, before in zip(lines, ["", *lines], strict=False) if line != before or "#" not in line]
