"""Coulomb collisions: a two-term sweep, and how their cost grows with the grid."""

import tracemalloc
from pathlib import Path
from typing import Any

import petscbte as bte

from .bench import Bench
from .measure import against, cpu_time, logged, speed_up
from .sweeps import COULOMB_FIELDS, PEER

_FILE = "argon-biagi.txt"


def timed_sweep(folder: Path | str, given: dict[str, Any]) -> float:
    path = Path(folder) / _FILE
    return cpu_time(lambda: bte.steady(bte.Gas.from_lxcat(path), COULOMB_FIELDS, ionization_degree=1e-3, **given), 1)[0]


def run(bench: Bench) -> None:
    peer, ours = bench.least(
        lambda: bench.bolsig_time(_FILE, {"Ar": 1}, COULOMB_FIELDS, ionization_degree=1e-3),
        lambda: timed_sweep(bench.folder, {"terms": 2}),
    )
    print(f"argon, 20 fields, n_e/N = 1e-3, two terms: {ours:.3f} s{speed_up(ours, peer, PEER, 30, 60)}", flush=True)
    bench.no_slower("the same with default terms", timed_sweep, {})


def growth(bench: Bench) -> None:
    gas = bte.Gas.from_lxcat(bench.folder / _FILE)
    small, large = (_cost(gas, splines) for splines in (64, 640))
    for splines, (seconds, size, iterations) in ((64, small), (640, large)):
        print(f"{splines} splines: {1e6 * seconds:.0f} µs a call, {size / 1e6:.1f} MB, {iterations:.1f} iterations")
    print(f"  growth of the time: {against(large[0] / small[0], 12, at_most=True)}")
    print(f"  of the memory: {against(large[1] / small[1], 12, at_most=True)}")
    print(f"  of the Krylov iterations: {against(large[2] / small[2], 1, at_most=True)}")


def _cost(gas: bte.Gas, splines: int) -> tuple[float, float, float]:
    """The term's seconds for each call, its peak bytes, and the Krylov iterations for each linear solve.

    A grid by hand is solved with its bisection, after an automatic grid whose share is taken out.
    """

    def solve(degree: float = 1e-3, **grid: Any) -> None:
        bte.steady(gas, 20, terms=2, ionization_degree=degree, **grid)

    def peak(degree: float) -> int:
        tracemalloc.start()
        solve(degree, splines=splines)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    events = "BTECoulomb", "KSPSolve", "KSPGMRESOrthog"
    both = logged(lambda: [solve(splines=splines) for _ in range(10)], *events)
    automatic = logged(lambda: [solve() for _ in range(10)], *events)
    (calls, seconds), (solves, _), (iterations, _) = (both[name] - automatic[name] for name in events)
    return seconds / calls, peak(1e-3) - peak(0.0), iterations / solves
