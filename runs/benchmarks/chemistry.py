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


def _through(fields: np.ndarray, phase: Any, update: Callable[[float], Any]) -> Timer:
    """The gas changes at each step too, as in a reactor: 1e-4 of it becomes excited in all."""
    steps = []
    for step, field in enumerate(fields.tolist()):
        fractions = phase.X
        fractions[phase.species_index("N2(C)")] = 1e-4 * step / len(fields)
        steps.append((fractions, field))

    def cross() -> None:
        for fractions, field in steps:
            phase.X = fractions
            update(field)

    return lambda: cpu_time(cross, 1)[0]


def run(bench: Bench) -> None:
    if find_spec("cantera") is None:
        print("Cantera is not installed, so nothing is timed")
        return
    import pulse as example

    own = example.methane_and_air()

    def cantera_update(field: float) -> None:
        own.reduced_electric_field = _TOWNSEND * field
        own.update_electron_energy_distribution()

    fields = example.pulse(_TIMES)
    timers = []
    for terms in (2, "auto"):
        phase = example.methane_and_air()
        timers.append(_through(fields, phase, bte.Plasma(phase, terms=terms).update))
    firsts = [1e3 * timer() / len(fields) for timer in timers]  # in which the grids are built
    *ours, theirs = 1e3 * np.array(bench.least(*timers, _through(fields, own, cantera_update))) / len(fields)
    for label, first, later, required in zip(("two terms", "default terms"), firsts, ours, (10, 1), strict=True):
        comparison = speed_up(later, theirs, "Cantera", required)
        print(f"update, {label}: {first:.3g} ms in the first pulse, then {later:.3g} ms{comparison}", flush=True)
    if not bench.is_quick:
        seconds, _ = cpu_time(example.run, 1)
        print(f"the whole pulse with default terms, in s: {against(seconds, 60, at_most=True)}", flush=True)
