"""Transients, periodic states and single steps of a cell, beside the release and against finer runs."""

from typing import Any

import numpy as np

import petscbte as bte

from .bench import Bench
from .measure import against, cpu_time
from .sweeps import gas_of

ATMOSPHERE = 101325
THREE = ["drift_velocity", "ionization_rate", "attachment_rate"]
PULSE = [0, 2e-9, 8e-9, 1e-8, 3e-8], [0, 200, 200, 0, 0]
_FINER, _FINER_PULSE = 1e-4, 3e-4  # with automatic terms, the pulse would take too long at the first


def pulse(folder: str, **given: Any) -> bte.Result:
    times = np.linspace(5e-10, 3e-8, 60)
    return bte.transient(gas_of(folder, "air"), waveform=PULSE, times=times, pressure=ATMOSPHERE, **given)


def afterglow(folder: str, **given: Any) -> bte.Result:
    argon = gas_of(folder, "Ar")
    return bte.transient(argon, 0, np.geomspace(1e-9, 1e-2, 15), initial=bte.steady(argon, 100, **given), **given)


def periodic(folder: str, frequency: float, **given: Any) -> bte.Result:
    return bte.periodic(gas_of(folder, "Ar"), 141, frequency, pressure=133, **given)


def switch(folder: str, fields: tuple[float, float], seconds: float, **given: Any) -> bte.Result:
    with bte.Points(gas_of(folder, "air"), 1, pressure=ATMOSPHERE, **given) as cell:
        cell.steady(fields[0])
        return cell.advance(seconds, fields[1])


JOBS: dict[str, tuple[Any, dict[str, Any]]] = {
    "pulse, two terms": (pulse, {"terms": 2}),
    "pulse": (pulse, {}),
    "pulse, three quantities": (pulse, {"quantities": THREE}),
    "afterglow, two terms": (afterglow, {"terms": 2}),
    "13.56 MHz": (periodic, {"frequency": 13.56e6}),
    "2.45 GHz": (periodic, {"frequency": 2.45e9}),
    "2.45 GHz, three quantities": (periodic, {"frequency": 2.45e9, "quantities": THREE}),
    "cell switched on": (switch, {"fields": (0, 100), "seconds": 1e-12, "terms": 2}),
    "cell switched off": (switch, {"fields": (100, 0), "seconds": 1e-10, "terms": 2}),
}
_LONGEST = ("pulse", "2.45 GHz")  # a quick run has these only with three quantities


def timed(folder: str, job: str) -> float:
    return cpu_time(lambda: JOBS[job][0](folder, **JOBS[job][1]), 1)[0]


def gap(result: bte.Result, finer: bte.Result, start: bte.Result | None = None) -> float:
    """The largest error: of the energy against itself, and of the drift and each rate against its peak.

    The peak of a cell's single step may lie at its `start`.
    """

    def series(one: bte.Result) -> dict[str, Any]:
        return {name: getattr(one, name) for name in THREE} | dict(getattr(one, "rates", {}))

    gaps, own, before = (
        [np.max(np.abs(result.mean_energy / finer.mean_energy - 1))],
        series(result),
        series(finer if start is None else start),
    )
    for name, true in series(finer).items():
        peak = max(np.max(np.abs(true)), np.max(np.abs(before[name])))
        if peak > (1.0 if name == THREE[0] else 1e-22):
            gaps.append(np.max(np.abs(own[name] - true)) / peak)
    return max(gaps)


def run(bench: Bench) -> None:
    for job in JOBS:
        if not (bench.is_quick and job in _LONGEST):
            bench.no_slower(job, timed, job)


def accuracy(bench: Bench) -> None:
    folder = str(bench.folder)
    for job, (solve, given) in JOBS.items():
        if bench.is_quick and solve is not switch:
            continue
        tolerance = _FINER_PULSE if solve is pulse and "terms" not in given else _FINER
        result, finer = solve(folder, **given), solve(folder, **given, tolerance=tolerance)
        if solve is periodic:
            result, finer = result.cycle, finer.cycle
        start = None
        if solve is switch:
            start = bte.steady(gas_of(folder, "air"), given["fields"][0], terms=2, pressure=ATMOSPHERE)
        worst = against(gap(result, finer, start), 1e-3, at_most=True)
        print(f"{job}: against a tolerance of {tolerance:g}, {worst}", flush=True)
