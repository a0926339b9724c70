"""`Plasma` in the pulse of runs/pulse.py, beside Cantera's own two-term solver on its default grid."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np

import petscbte as bte

from .bench import Bench, Timer
from .measure import against, cpu_time, speed_up

_TOWNSEND = 1e-21  # V m²
_TIMES = np.linspace(15e-9, 33e-9, 181)  # three standard deviations to either side of the peak, in steps of 0.1 ns


def _through(fields: np.ndarray, update: Callable[[float], Any]) -> Timer:
    return lambda: cpu_time(lambda: [update(field) for field in fields.tolist()], 1)[0]


def run(bench: Bench) -> None:
    if find_spec("cantera") is None:
        print("Cantera is not installed, so nothing is timed")
        return
    import pulse as example

    own = example.methane_and_air()

    def cantera_update(field: float) -> None:
        own.reduced_electric_field = _TOWNSEND * field
        own.update_electron_energy_distribution()

    fields = example.pulse(_TIMES[: bench.size(len(_TIMES), len(_TIMES) // 2)])
    two_terms = bte.Plasma(example.methane_and_air(), terms=2)
    converged = bte.Plasma(example.methane_and_air())
    timers = [_through(fields, update) for update in (two_terms.update, converged.update, cantera_update)]
    *ours, theirs = 1e3 * np.array(bench.least(*timers)) / len(fields)
    for label, milliseconds, required in zip(("two terms", "default terms"), ours, (10, 1), strict=True):
        print(
            f"update, {label}: {milliseconds:.3g} ms{speed_up(milliseconds, theirs, 'Cantera', required)}", flush=True
        )
    if not bench.is_quick:
        seconds, _ = cpu_time(example.run, 1)
        print(f"the whole pulse with default terms, in s: {against(seconds, 60, at_most=True)}", flush=True)
