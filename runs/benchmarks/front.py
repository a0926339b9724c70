"""A front crosses air cells, which it heats from thermal equilibrium and leaves to cool.

FRONT_CELLS sets how many of the 1,000 cells are followed, from the middle. Default terms take a fortieth of those.
"""

import os
from pathlib import Path
from typing import Any

import bolsig
import numpy as np

import petscbte as bte

from .in_time import ATMOSPHERE, THREE
from .measure import against, cpu_time, in_child, memory
from .sweeps import AIR, gas_of

_CALLS, _STEP = 200, 1e-11
_GIVEN: dict[str, Any] = {"pressure": ATMOSPHERE, "excitation_temperature": 300}
_CELLS = int(os.environ.get("FRONT_CELLS", 1000))
_MANY = 100_000


def fields_of(count: int) -> np.ndarray:
    """With shape (calls, cells)."""
    delays = 50 + (500 - count // 2 + np.arange(count)) / 10
    return 300 * np.exp(-(((np.arange(_CALLS)[:, None] - delays) / 15) ** 2))


def cross(air: bte.Gas, count: int, **given: Any) -> tuple[list[float], list[bte.Result]]:
    """Each call's seconds, and its result."""
    with bte.Points(air, count, **_GIVEN, **given) as cells:
        cells.steady(0)
        calls = [
            cpu_time(lambda field=field: cells.advance(_STEP, field, check=False), 1) for field in fields_of(count)
        ]
    return [seconds for seconds, _ in calls], [result for _, result in calls]


def against_transient(air: bte.Gas, results: list[bte.Result], cell: int) -> float:
    """The largest gap over the sum of both errors: in energy, and in drift and ionization against their peaks."""
    edges, fields = _STEP * np.arange(_CALLS + 1), fields_of(len(results[0].error))[:, cell]
    waveform, start = (np.repeat(edges, 2)[1:-1], np.repeat(fields, 2)), bte.steady(air, 0, terms=2, **_GIVEN)
    given = {"initial": start, "terms": 2, "quantities": THREE[:2], **_GIVEN}
    exact, ratios = bte.transient(air, waveform=waveform, times=edges[1:], tolerance=3e-4, **given), []
    for name in ("mean_energy", *THREE[:2]):
        own, true = np.array([getattr(one, name)[cell] for one in results]), getattr(exact, name)
        allowed = np.array([one.error[cell] for one in results]) + exact.error
        ratios.append(np.max(np.abs(own - true) / allowed / (true if name == "mean_energy" else true.max())))
    return max(ratios)


def bytes_of_many(folder: str) -> float:
    """The peak bytes that a steady state and a step add for each of many cells from 50 to 300 Td."""
    air, fields = gas_of(folder, "air"), np.linspace(50, 300, _MANY)
    bte.steady(air, 100, terms=2)
    before = memory("VmRSS")
    with bte.Points(air, _MANY, terms=2, **_GIVEN) as cells:
        cells.steady(fields)
        cells.advance(_STEP / 10, 1.01 * fields)
    return (memory() - before) / _MANY


def run(folder: Path) -> None:
    air, peer = gas_of(folder, "air"), np.nan
    if bolsig.available():
        peer = bolsig.solve(folder / "air-phelps.txt", AIR, np.geomspace(1, 1000, 30))[1] / 30
        print(f"BOLSIG+ on 400 points: {1e3 * peer:.0f} ms a field")
    jobs: tuple[tuple[str, int, dict[str, Any]], ...] = (
        ("two terms", _CELLS, {"terms": 2}),
        ("default terms, three quantities", max(_CELLS // 40, 1), {"quantities": THREE}),
    )
    for label, count, given in jobs:
        seconds, results = cross(air, count, **given)
        each, failed = np.mean(seconds) / count, sum(np.sum(~one.converged) for one in results)
        print(f"{count} cells, {label}: {1e3 * each:.1f} ms a step of a cell; the slowest call {max(seconds):.1f} s")
        print(f"  {failed} failures", flush=True)
        if "terms" in given:
            print(f"  faster than BOLSIG+ by {against(peer / each, 20)}")
            ratio = against_transient(air, results, count // 2)
            print(f"  the middle cell against transient, in errors: {against(ratio, 1, at_most=True)}", flush=True)


def many(folder: Path) -> None:
    print(f"peak kB a cell of {_MANY:,}: {against(in_child(bytes_of_many, folder) / 1e3, 20, at_most=True)}")
