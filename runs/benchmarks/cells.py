"""`Points`: air cells from 10 to 500 Td, each with its own temperature and composition, with two terms."""

import time
from pathlib import Path
from typing import Any

import bolsig
import numpy as np

import petscbte as bte

from .measure import against, cpu_time, in_child, memory, worst
from .sweeps import AIR


def _conditions(count: int, seed: int = 0) -> dict[str, Any]:
    generator = np.random.default_rng(seed)
    field, oxygen = 10 * 50 ** generator.random(count), generator.uniform(0.1, 0.3, count)
    fractions = {"N2": 1 - oxygen, "O2": oxygen}
    return {"field": field, "gas_temperature": generator.uniform(300, 1500, count), "fractions": fractions}


def updates(folder: Path) -> None:
    for count, degree, sample in ((5_000, 0.0, 50), (500, 1e-4, 5)):
        _updates(folder / "air-phelps.txt", count, degree, sample)


def _updates(path: Path, count: int, degree: float, sample: int) -> None:
    gas, given = bte.Gas.from_lxcat(path, AIR), _conditions(count)
    field = given["field"]
    some = {"gas_temperature": given["gas_temperature"][:sample], "ionization_degree": degree}
    some |= {
        "field": 1.01 * field[:sample],
        "fractions": {name: one[:sample] for name, one in given["fractions"].items()},
    }
    with bte.Points(gas, count, terms=2, ionization_degree=degree, **given) as cells:
        cold, _ = cpu_time(cells.steady, 1)
        warm, result = cpu_time(lambda: cells.steady(1.01 * field), 1)
        cells.steady(1.02 * field)
        ramp, _ = cpu_time(lambda: [cells.steady(1.01**step * field) for step in range(3, 7)], 1)
        steps = [cpu_time(lambda dt=dt: cells.advance(dt, 1.07 * field), 1)[0] for dt in (1e-12, 1e-12, 1e-11)]
    exact = bte.steady(gas, terms=2, tolerance=1e-5, **some)
    error = max(worst(getattr(result, name)[:sample], getattr(exact, name), 1e-22) for name in bolsig.LINES.values())
    print(f"{count:,} cells, ionization degree {degree:g}, ms a cell:")
    print(f"  first call {1e3 * cold / count:.2f}; after 1% more field {1e3 * warm / count:.2f}", end=" ")
    print(f"(error {error:.0e}); mean along a ramp of 1% steps {1e3 * ramp / 4 / count:.2f}")
    print(f"  advance by 1e-12 s {1e3 * steps[1] / count:.2f}; by 1e-11 s {1e3 * steps[2] / count:.2f}")
    if bolsig.available():
        peer = bolsig.solve(path, some.pop("fractions"), **some)[1] / sample
        print(f"  BOLSIG+, 400 points {1e3 * peer:.1f}; the update is faster by {against(peer * count / warm, 30)}")
        print(f"  the ramp by {peer * count * 4 / ramp:.0f}, advance by 1e-12 s by {peer * count / steps[1]:.0f}")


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


def leaked(folder: str) -> float:
    """The bytes that 1,000 updates of 20 cells add, after the first 100."""
    gas, given = bte.Gas.from_lxcat(Path(folder) / "air-phelps.txt", AIR), _conditions(20)
    with bte.Points(gas, 20, terms=2, **given) as cells:
        sizes = []
        for updates in (100, 1000):
            for step in range(updates):
                cells.steady(given["field"] * (1 + 0.05 * np.sin(step * np.pi / 10)))
            sizes.append(memory("VmRSS"))
        return sizes[1] - sizes[0]


def scaling(folder: Path) -> None:
    (one, small), (two, _) = (in_child(timed_cells, folder, 10_000, ranks=ranks) for ranks in (1, 2))
    print(f"10,000 cells, wall time: {one:.1f} s on one rank, {two:.1f} s on two; faster by {against(one / two, 1.8)}")
    seconds, large = in_child(timed_cells, folder, 100_000)
    print(f"100,000 cells: {seconds:.0f} s; growth of the time {against(seconds / one, 11, at_most=True)}")
    print(f"  of the memory {against(large / small, 11, at_most=True)}")
    print(f"  peak kB a cell: {small / 1e7:.1f} of 10,000; of 100,000 {against(large / 1e8, 20, at_most=True)}")
    print(f"1,000 updates add {in_child(leaked, folder) / 1e3:.0f} kB")
