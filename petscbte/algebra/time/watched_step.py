"""Our own time steps as a `python` TS, so that PETSc's monitors, viewers and log see them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ...constants import Array
from ...operators.device import HOST
from ...operators.runtime import PETSc
from ..options import Options


@dataclass
class Method:
    """The context of a `python` TS. `take_step` must also set the time of the TS."""

    take_step: Callable[[], None]
    description: str

    def step(self, _: PETSc.TS) -> None:
        self.take_step()

    def view(self, _: PETSc.TS, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == "ascii":
            viewer.printfASCII(f"  {self.description}\n")


def is_watched(options: Options) -> bool:
    return options.has_any("ts_", "help")


def as_one_step(options: Options, description: str, states: Array, seconds: float, step: Callable[[], Array]) -> Array:
    """Return `step()`, which takes `states` through so many `seconds`. If the user watches TS, it is a step of one."""
    if not is_watched(options):
        return step()
    solution = HOST.vec(states.size)

    def take_step() -> None:
        HOST.write(solution, step())
        ts.setTime(seconds)

    ts = PETSc.TS().createPython(Method(take_step, description), PETSc.COMM_SELF)
    try:
        HOST.write(solution, states)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        options.configure(ts, {})
        ts.setTimeStep(seconds)
        ts.setMaxTime(seconds)
        with options.refusals():
            ts.solve(solution)
        return HOST.read(solution, states.shape)
    finally:
        ts.destroy()
        solution.destroy()
