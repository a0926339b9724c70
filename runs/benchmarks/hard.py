"""Single steady solves in air that are expensive, beside the release."""

from typing import Any

import petscbte as bte

from .bench import Bench
from .measure import against, cpu_time, in_child, memory
from .sweeps import gas_of

JOBS: dict[str, dict[str, Any]] = {
    "100 Td, two terms": {"field": 100, "terms": 2},
    "100 Td, 1000 Hx": {"field": 100, "magnetic_field": 1000},
}
STRONG_FIELDS: dict[str, dict[str, Any]] = {  # which a quick run leaves out
    "1000 Td, n_e/N = 1e-3": {"field": 1000, "ionization_degree": 1e-3},
    "1000 Td, 1000 Hx": {"field": 1000, "magnetic_field": 1000},
}


def timed(folder: str, given: dict[str, Any]) -> float:
    return cpu_time(lambda: bte.steady(gas_of(folder, "air"), check=False, **given), 1)[0]


def terms_error_and_peak(folder: str, given: dict[str, Any]) -> tuple[int, float, float]:
    result = bte.steady(gas_of(folder, "air"), check=False, **given)
    return result.terms, result.error, memory()


def run(bench: Bench) -> None:
    for job, given in JOBS.items():
        bench.no_slower(job, timed, given)
    if bench.is_quick:
        return
    for job, given in STRONG_FIELDS.items():
        bench.no_slower(job, timed, given)
        terms, error, peak = in_child(terms_error_and_peak, bench.folder, given)
        print(f"  {terms} terms, error {against(error, 1e-3, at_most=True)}", end=", ")
        print(f"peak GB {against(peak / 1e9, 1.5, at_most=True)}", flush=True)
