"""`Points`: air cells from 10 to 500 Td, each with its own temperature and composition, with two terms."""

import time
from pathlib import Path
from typing import Any

import bolsig
import numpy as np

import petscbte as bte

from .bench import Bench
from .measure import against, cpu_time, in_child, memory, worst
from .sweeps import AIR, gas_of

_FIRST = "the first steady"
_RAMP = "six steady, each at 1% more field"
CALLS = (_FIRST, _RAMP, "advance by 1e-12, 1e-12 and 1e-11 s")


def _conditions(count: int, seed: int = 0) -> dict[str, Any]:
    generator = np.random.default_rng(seed)
    field, oxygen = 10 * 50 ** generator.random(count), generator.uniform(0.1, 0.3, count)
    fractions = {"N2": 1 - oxygen, "O2": oxygen}
    return {"field": field, "gas_temperature": generator.uniform(300, 1500, count), "fractions": fractions}


def timed_update(folder: str, count: int, degree: float, call: str) -> float:
    """The seconds of one of the `CALLS`, after the calls that lead up to it."""
    given = _conditions(count)
    field = given["field"]
    with bte.Points(gas_of(folder, "air"), count, terms=2, ionization_degree=degree, **given) as cells:
        first, _ = cpu_time(cells.steady, 1)
        if call == _FIRST:
            return first
        if call == _RAMP:
            return cpu_time(lambda: [cells.steady(1.01**step * field) for step in range(1, 7)], 1)[0]
        return cpu_time(lambda: [cells.advance(seconds, 1.01 * field) for seconds in (1e-12, 1e-12, 1e-11)], 1)[0]


def _error_of_update(folder: Path, count: int, degree: float) -> float:
    air = gas_of(folder, "air")
    given = _conditions(count) | {"terms": 2, "ionization_degree": degree}
    with bte.Points(air, count, **given) as cells:
        cells.steady()
        result = cells.steady(1.01 * given["field"])
    exact = bte.steady(air, tolerance=1e-5, **given | {"field": 1.01 * given["field"]})
    return max(worst(getattr(result, name), getattr(exact, name), 1e-22) for name in bolsig.LINES.values())


def updates(bench: Bench) -> None:
    for count, degree in ((bench.size(5_000, 300), 0.0), (bench.size(200, 4), 1e-4)):
        print(f"{count:,} cells, ionization degree {degree:g}:")
        for call in CALLS:
            bench.no_slower(f"  {call}", timed_update, count, degree, call)
        error = _error_of_update(bench.folder, bench.size(20, 3), degree)
        print(f"  error after 1% more field: {against(error, 1e-3, at_most=True)}", flush=True)


def timed_cells(folder: str, count: int) -> tuple[float, float]:
    """Wall seconds of a first call and two updates of `count` cells over all ranks, and the bytes that they added."""
    from mpi4py import MPI

    world, gas = MPI.COMM_WORLD, bte.Gas.from_lxcat(Path(folder) / "air-phelps.txt", AIR)
    bte.steady(gas, 100, terms=2)
    given, before = _conditions(count // world.size, world.rank), memory("VmRSS")
    with bte.Points(gas, count // world.size, terms=2, comm=world, **given) as cells:
        start = time.perf_counter()
        for factor in (1.0, 1.01, 1.02):
            cells.steady(factor * given["field"])
        return time.perf_counter() - start, memory() - before


def leaked(folder: str, count: int) -> float:
    """The bytes that `count` updates of 20 cells add, after the first 100."""
    gas, given = bte.Gas.from_lxcat(Path(folder) / "air-phelps.txt", AIR), _conditions(20)
    with bte.Points(gas, 20, terms=2, **given) as cells:
        sizes = []
        for updates in (100, count):
            for step in range(updates):
                cells.steady(given["field"] * (1 + 0.05 * np.sin(step * np.pi / 10)))
            sizes.append(memory("VmRSS"))
        return sizes[1] - sizes[0]


def scaling(bench: Bench) -> None:
    updates = bench.size(1000, 100)
    print(f"{updates:,} updates add {in_child(leaked, bench.folder, updates) / 1e3:.0f} kB", flush=True)
    if bench.is_quick:  # with fewer cells, fixed costs hide the scaling
        return
    (one, small), (two, _) = (in_child(timed_cells, bench.folder, 10_000, ranks=ranks) for ranks in (1, 2))
    print(f"10,000 cells, wall time: {one:.1f} s on one rank, {two:.1f} s on two; faster by {against(one / two, 1.8)}")
    seconds, large = in_child(timed_cells, bench.folder, 100_000)
    print(f"100,000 cells: {seconds:.0f} s; growth of the time {against(seconds / one, 11, at_most=True)}")
    print(f"  of the memory {against(large / small, 11, at_most=True)}")
    print(f"  peak kB a cell: {small / 1e7:.1f} of 10,000; of 100,000 {against(large / 1e8, 20, at_most=True)}")
