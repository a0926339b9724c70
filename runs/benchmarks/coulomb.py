"""Coulomb collisions: a two-term sweep, and how their cost grows with the grid."""

import tracemalloc
from pathlib import Path
from typing import Any

import bolsig
import numpy as np

import petscbte as bte

from .measure import against, cpu_time, logged
from .sweeps import coefficients, errors


def run(folder: Path) -> None:
    path = folder / "argon-biagi.txt"
    gas, given = bte.Gas.from_lxcat(path), {"field": np.geomspace(1, 100, 20), "ionization_degree": 1e-3}
    exact = bte.steady(gas, terms=2, tolerance=1e-5, **given)
    seconds, result = cpu_time(lambda: bte.steady(bte.Gas.from_lxcat(path), terms=2, **given))
    print(f"argon, 20 fields, two terms: {seconds:.3f} s; errors {errors(coefficients(result), exact)}")
    if bolsig.available():
        values, peer = bolsig.solve(path, {"Ar": 1}, **given)
        print(f"  BOLSIG+: {peer:.2f} s; errors {errors(values, exact)}; faster by {against(peer / seconds, 20)}")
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
