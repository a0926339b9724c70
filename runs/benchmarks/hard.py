"""Single steady solves that are dear, beside the first release."""

from pathlib import Path
from typing import Any

import numpy as np

import petscbte as bte

from .measure import against, beside_release, cpu_time, in_child, memory
from .sweeps import gas_of

JOBS: dict[str, tuple[dict[str, Any], float, int]] = {  # the conditions, the target, and how many runs
    "air, 100 Td, two terms": ({"field": 100, "terms": 2}, 2, 15),
    "air, 100 Td, 1000 Hx": ({"field": 100, "magnetic_field": 1000}, 5, 3),
    "argon, 20 fields, n_e/N = 1e-3": ({"field": np.geomspace(1, 100, 20), "ionization_degree": 1e-3}, 5, 2),
}


def timed(folder: str, job: str) -> float:
    def gas() -> bte.Gas:
        return gas_of(folder, "air") if job.startswith("air") else bte.Gas.from_lxcat(Path(folder) / "argon-biagi.txt")

    given, _, runs = JOBS[job]
    return cpu_time(lambda: bte.steady(gas(), **given), runs)[0]


def strong_field(folder: str, given: dict[str, float]) -> tuple[float, int, float, float]:
    air = gas_of(folder, "air")
    bte.steady(air, 100, terms=2)
    seconds, result = cpu_time(lambda: bte.steady(air, 1000, check=False, **given), 1)
    return seconds, result.terms, result.error, memory()


def run(folder: Path) -> None:
    for job, (_, target, _) in JOBS.items():
        beside_release(job, timed(str(folder), job), target, timed, folder, job)
    for given in ({"ionization_degree": 1e-3}, {"magnetic_field": 1000}):
        seconds, terms, error, peak = in_child(strong_field, folder, given)
        print(
            f"air, 1000 Td, {given}: {seconds:.1f} s, {terms} terms, error {against(error, 1e-3, at_most=True)},",
            end=" ",
        )
        print(f"peak GB {against(peak / 1e9, 1.5, at_most=True)}")
