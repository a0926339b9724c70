"""A front crosses air cells, which it heats from thermal equilibrium and leaves to cool.

A run follows the middle ones of its 1,000 cells. With default terms it follows fewer.
"""

from typing import Any

import numpy as np

import petscbte as bte

from .bench import Bench
from .in_time import ATMOSPHERE, THREE
from .measure import against, cpu_time
from .sweeps import gas_of

STEP = 1e-11
CONDITIONS: dict[str, Any] = {"pressure": ATMOSPHERE, "excitation_temperature": 300}
_CALLS = 200
_QUICK_CALLS = 72  # by which the field in the middle cells has risen to 7 Td


def fields_of(count: int, calls: int = _CALLS) -> np.ndarray:
    """With shape (calls, cells)."""
    delays = 50 + (500 - count // 2 + np.arange(count)) / 10
    return 300 * np.exp(-(((np.arange(calls)[:, None] - delays) / 15) ** 2))


def cross(air: bte.Gas, count: int, calls: int = _CALLS, **given: Any) -> tuple[list[float], list[bte.Result]]:
    """Each call's seconds, and its result."""
    with bte.Points(air, count, **CONDITIONS, **given) as cells:
        cells.steady(0)
        steps = [
            cpu_time(lambda field=field: cells.advance(STEP, field, check=False), 1)
            for field in fields_of(count, calls)
        ]
    return [seconds for seconds, _ in steps], [result for _, result in steps]


def against_transient(air: bte.Gas, results: list[bte.Result], cell: int) -> float:
    """The largest gap over the sum of both errors: in energy, and in drift and ionization against their peaks."""
    edges, fields = STEP * np.arange(_CALLS + 1), fields_of(len(results[0].error))[:, cell]
    waveform, start = (np.repeat(edges, 2)[1:-1], np.repeat(fields, 2)), bte.steady(air, 0, terms=2, **CONDITIONS)
    given = {"initial": start, "terms": 2, "quantities": THREE[:2], **CONDITIONS}
    exact, ratios = bte.transient(air, waveform=waveform, times=edges[1:], tolerance=3e-4, **given), []
    for name in ("mean_energy", *THREE[:2]):
        own, true = np.array([getattr(one, name)[cell] for one in results]), getattr(exact, name)
        allowed = np.array([one.error[cell] for one in results]) + exact.error
        ratios.append(np.max(np.abs(own - true) / allowed / (true if name == "mean_energy" else true.max())))
    return max(ratios)


def timed(folder: str, count: int, calls: int, given: dict[str, Any]) -> float:
    seconds, results = cross(gas_of(folder, "air"), count, calls, **given)
    if failed := sum(np.sum(~one.converged) for one in results):
        raise SystemExit(f"{failed} steps of cells failed in the front, with {bte.__file__}")
    return sum(seconds)


def run(bench: Bench) -> None:
    jobs: list[tuple[str, int, dict[str, Any]]] = [
        ("two terms", bench.size(200, 4), {"terms": 2}),
        ("default terms, three quantities", bench.size(10, 1), {"quantities": THREE}),
    ]
    calls = bench.size(_CALLS, _QUICK_CALLS)
    for label, count, given in jobs:
        seconds = bench.no_slower(f"{count} cells, {calls} calls, {label}", timed, count, calls, given)
        print(f"  {1e3 * seconds / count / calls:.1f} ms a step of a cell", flush=True)
    if not bench.is_quick:
        air = gas_of(bench.folder, "air")
        _, results = cross(air, 20, terms=2)
        ratio = against_transient(air, results, 10)
        print(f"the middle one of 20 cells against transient, in errors: {against(ratio, 1, at_most=True)}")
