"""The periodic state, against marching to it with backward Euler."""

import time
from pathlib import Path

import numpy as np

import petscbte as bte

from .measure import against, cpu_time, logged

_GIVEN = {"gas_temperature": 0, "terms": 2}
_NAMES = ("mean_energy", "ionization_rate", "drift_velocity")


def run(folder: Path) -> None:
    gas = bte.Gas.from_lxcat(folder / "argon-biagi.txt")
    radio, result = cpu_time(lambda: bte.periodic(gas, 100, 13.56e6, **_GIVEN), 3)
    microwave, _ = cpu_time(lambda: bte.periodic(gas, 200, 2.45e9, **_GIVEN), 3)
    exact = bte.periodic(gas, 100, 13.56e6, tolerance=2e-5, **_GIVEN).cycle
    print(f"100 Td, 13.56 MHz: {radio:.2f} s, error {_gap(result.cycle, exact).max():.1e}")
    print(f"200 Td, 2.45 GHz: {microwave:.2f} s; over that of 13.56 MHz: {against(microwave / radio, 1, at_most=True)}")
    steps, error = 256, np.inf
    while error > result.tolerance:
        steps *= 2 if error < 4 * result.tolerance else 4
        seconds, periods, error = _march(gas, exact, steps, result.splines // 2 + 2)
        print(f"  backward Euler, {steps} steps a period, {periods} periods: {seconds:.1f} s, error {error:.1e}")
    print(f"  times faster than Euler at the same tolerance: {against(seconds / radio, 10)}")


def _gap(series: bte.Result, exact: bte.Result) -> np.ndarray:
    """The largest error of each period, against the peak of each quantity."""
    cycles = [(getattr(series, name).reshape(-1, 128), getattr(exact, name)) for name in _NAMES]
    return np.max([np.abs(own - true).max(axis=1) / np.abs(true).max() for own, true in cycles], axis=0)


def _march(gas: bte.Gas, exact: bte.Result, steps: int, splines: int) -> tuple[float, int, float]:
    """Seconds of Euler's steps alone, from the steady state at the r.m.s. field until a period meets the tolerance."""
    period, most = 1 / 13.56e6, 3
    times, start = (period * np.arange(most)[:, None] + exact.time).ravel(), bte.steady(gas, 100 / 2**0.5, **_GIVEN)
    options = {"ts_type": "beuler", "ts_dt": period / steps, "snes_type": "ksponly"}
    given = {"frequency": 13.56e6, "initial": start, "splines": splines, **_GIVEN}
    results: list[bte.Result] = []
    begun = time.perf_counter()
    both = logged(lambda: results.append(bte.transient(gas, 100, times, petsc_options=options, **given)), "TSStep")
    middle = time.perf_counter()
    bte.transient(gas, 100, times, **given | {"splines": None})  # the run against which Euler's error was measured
    seconds = min(both["TSStep"][1], 2 * middle - begun - time.perf_counter())
    gaps = _gap(results[0], exact)
    periods = 1 + int(np.argmax(gaps <= max(results[0].tolerance, gaps.min())))
    return seconds * periods / most, periods, float(gaps[periods - 1])
