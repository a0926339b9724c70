"""One case a call, as in a chemistry code or a plain loop, against the release."""

from typing import Any

import petscbte as bte

from .bench import Bench
from .in_time import THREE
from .measure import cpu_time, speed_up
from .sweeps import FIELDS, GASES, gas_of

_STEPS = 100  # of 1% each, from 50 to 135 Td
_CELLS: dict[str, dict[str, Any]] = {
    "two terms": {"terms": 2},
    "default terms, three quantities": {"quantities": THREE},
}


def timed_cell(folder: str, name: str, given: dict[str, Any]) -> float:
    with bte.Points(gas_of(folder, name), 1, **given) as cell:
        cell.steady(50)
        return cpu_time(lambda: [cell.steady(50 * 1.01**step) for step in range(1, _STEPS + 1)], 1)[0]


def timed_loop(folder: str, name: str) -> float:
    """The gas is new, so the time includes all that is prepared for it."""
    gas = gas_of(folder, name)
    return cpu_time(lambda: [bte.steady(gas, field, terms=2) for field in FIELDS], 1)[0]


def timed_afterglow(folder: str) -> float:
    """The second step of a hot air cell after its field is switched off, with Coulomb collisions."""
    temperatures: dict[str, Any] = {"gas_temperature": 1500, "excitation_temperature": 1500}
    with bte.Points(gas_of(folder, "air"), 1, terms=2, pressure=1e5, ionization_degree=1e-5, **temperatures) as cell:
        cell.steady(200)
        cell.advance(1e-10, 0)
        return cpu_time(lambda: cell.advance(1e-8, 0), 1)[0]


def _report(label: str, seconds: list[float], calls: int, required: float, aim: float | None = None) -> None:
    ours, release = (1e3 * one / calls for one in seconds)
    print(f"{label}: {ours:.4g} ms a call{speed_up(ours, release, 'the release', required, aim)}", flush=True)


def cell(bench: Bench) -> None:
    for label, given in _CELLS.items():
        for name in GASES:
            _report(f"{name}, {label}", bench.with_release(timed_cell, name, given), _STEPS, required=6, aim=20)


def loop(bench: Bench) -> None:
    for name in GASES:
        _report(f"{name}, two terms", bench.with_release(timed_loop, name), len(FIELDS), required=5, aim=15)


def afterglow(bench: Bench) -> None:
    _report("air, n_e/N = 1e-5, 10 ns without a field", bench.with_release(timed_afterglow), 1, required=10)
