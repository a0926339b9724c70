"""The periodic state, against marching to it with backward Euler."""

from pathlib import Path

import numpy as np

import petscbte as bte

from .measure import against, cpu_time

_GIVEN = {"gas_temperature": 0, "terms": 2}
_NAMES = ("mean_energy", "ionization_rate", "drift_velocity")


def run(folder: Path) -> None:
    gas = bte.Gas.from_lxcat(folder / "argon-biagi.txt")
    radio, result = cpu_time(lambda: bte.periodic(gas, 100, 13.56e6, **_GIVEN), 3)
    microwave, _ = cpu_time(lambda: bte.periodic(gas, 200, 2.45e9, **_GIVEN), 3)
    exact = bte.periodic(gas, 100, 13.56e6, tolerance=2e-5, **_GIVEN).cycle
    reached = float(_gap(result.cycle, exact).max())
    print(f"100 Td, 13.56 MHz, default tolerance: {radio:.2f} s, error {reached:.1e}")
    print(f"200 Td, 2.45 GHz: {microwave:.2f} s; over that of 13.56 MHz: {against(microwave / radio, 1, at_most=True)}")
    steps = 2560
    for goal in (1e-3, max(reached, 1e-4)):  # first order: going further would take too long
        while (marched := _march(gas, exact, steps, result.splines, goal))[2] > goal:
            steps = 128 * int(1.05 * steps * marched[2] / goal / 128 + 1)
        seconds, periods, error = marched
        print(f"  backward Euler to {error:.1e}, {periods} periods of {steps} steps: {seconds:.1f} s,", end=" ")
        print(f"{seconds / radio:.1f} times as long")
        steps *= 10
    print(f"  times faster than Euler, which is then still less accurate: {against(seconds / radio, 10)}")


def _gap(series: bte.Result, exact: bte.Result) -> np.ndarray:
    """The largest error of each period, against the peak of each quantity."""
    cycles = [(getattr(series, name).reshape(-1, 128), getattr(exact, name)) for name in _NAMES]
    return np.max([np.abs(own - true).max(axis=1) / np.abs(true).max() for own, true in cycles], axis=0)


def _march(gas: bte.Gas, exact: bte.Result, steps: int, splines: int, goal: float) -> tuple[float, int, float]:
    """Seconds from the steady state at the r.m.s. field until a period meets the `goal`, on as many splines."""
    period, most = 1 / 13.56e6, 4
    times, start = (period * np.arange(most)[:, None] + exact.time).ravel(), bte.steady(gas, 100 / 2**0.5, **_GIVEN)
    options = {"ts_type": "beuler", "ts_dt": period / steps, "snes_type": "ksponly", "ksp_type": "preonly"}
    given = {"frequency": 13.56e6, "initial": start, "splines": splines, "max_energy": 100, "tolerance": 0.1, **_GIVEN}
    # Euler's error is measured against an adaptive run, whose time is taken out.
    both, result = cpu_time(lambda: bte.transient(gas, 100, times, petsc_options=options, **given), 1)
    adaptive, _ = cpu_time(lambda: bte.transient(gas, 100, times, **given | {"splines": None, "max_energy": None}), 1)
    gaps = _gap(result, exact)
    periods = 1 + int(np.argmax(gaps <= max(goal, gaps.min())))
    return (both - adaptive) * periods / most, periods, float(gaps[periods - 1])
