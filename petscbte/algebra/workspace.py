"""What every solve of one call shares: the options, the device, the count of the work, and idle PETSc solvers."""

from __future__ import annotations

import weakref
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

from ..operators.device import HOST, Device
from ..operators.space import Space
from .options import Options

# For the memory of a batch:
_FAR_SHARE = 0.3  # of the splines, that an inelastic collision spans in a typical gas
_ADJOINT_ENTRIES = 8  # that an adjoint solve and its products work on, for each unknown
_COULOMB_ENTRIES = 300  # that the Coulomb term works on, for each unknown
_COULOMB_WORK = 2e6, 120  # of the Coulomb term: for each factorisation, and in a solve for each unknown and term
# An idle solver holds about ten vectors, so these two keep the pool under about 25 MB.
_MOST_IDLE_SOLVERS = 64
_MOST_IDLE_UNKNOWNS = 300_000


class SolverPool:
    """Idle solvers with their SNES, TS or KSP. Making those anew costs more than a small solve.

    A solver holds nothing of its last equation but the size, so one that is reused gives the same numbers.
    """

    def __init__(self) -> None:
        self._idle: dict[Hashable, Any] = {}  # from the oldest to the newest
        self._unknowns = 0
        weakref.finalize(self, _destroy_all, self._idle)

    def take(self, key: Hashable) -> Any:
        """The idle solver that was given under this key, or None."""
        solver = self._idle.pop(key, None)
        if solver is not None:
            self._unknowns -= solver.unknowns
        return solver

    def give(self, key: Hashable, solver: Any) -> None:
        """Keep a solver, and destroy the oldest while there are too many."""
        if key in self._idle:
            self.take(key).destroy()
        self._idle[key] = solver
        self._unknowns += solver.unknowns
        while len(self._idle) > _MOST_IDLE_SOLVERS or self._unknowns > _MOST_IDLE_UNKNOWNS:
            self.take(next(iter(self._idle))).destroy()


def _destroy_all(solvers: dict[Hashable, Any]) -> None:
    while solvers:
        solvers.popitem()[1].destroy()


@dataclass(frozen=True)
class Workspace:
    """`work` counts the factorisations, linear solves and time steps, case by case."""

    options: Options
    device: Device = HOST
    pool: SolverPool = field(default_factory=SolverPool)
    work: Counter[str] = field(default_factory=Counter)

    def without_user(self) -> Workspace:
        return replace(self, options=self.options.without_user())

    def work_on(self, space: Space, before: Counter[str]) -> float:
        """About how many multiplications the factorisations and solves on `space` have taken since `work` was `before`.

        It is a measure of the cost that is the same in every run, as seconds would not be.
        """
        splines, block = space.grid.size, space.block
        factorisation = splines * block * (4 * block**2 + 100 * block + 0.5 * block * splines + 300)
        solve = splines * block * (20 * block + 0.6 * splines + 60)
        if space.structure.coulomb:
            factorisation += _COULOMB_WORK[0]
            solve += _COULOMB_WORK[1] * space.unknowns * space.terms
        factorisations = self.work["factorisations"] - before["factorisations"]
        return factorisations * factorisation + (self.work["linear_solves"] - before["linear_solves"]) * solve

    def batches(self, space: Space, count: int, adjoints: int = 0, dense: bool = True) -> list[slice]:
        """Cut `count` cases, each with so many `adjoints`, into even batches whose factors fit the device.

        Unless `dense`, only the band of the factors counts.
        """
        if count == 1:
            return [slice(0, 1)]
        splines = space.grid.size
        entries = 7.0 * splines * space.block**2
        if dense:
            triangles = 2 if space.radial.collisions.has_superelastic else 1
            entries += triangles * _FAR_SHARE * space.block * splines**2
        if space.structure.coulomb:
            entries += _COULOMB_ENTRIES * space.unknowns
        entries += _ADJOINT_ENTRIES * adjoints * space.size
        most = int(min(max(self.device.batch_entries / entries, 1), self.device.batch_cases))
        return even_slices(count, most)


def even_slices(count: int, most: int) -> list[slice]:
    """Cut `count` cases into as few even batches of at `most` so many as will do."""
    parts = -(-count // most)
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
