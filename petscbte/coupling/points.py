"""`Points`: the cells of a fluid code, each with its own conditions and its own distribution."""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..algebra.options import Options
from ..algebra.workspace import Workspace
from ..constants import Array
from ..errors import ConvergenceError, InputError
from ..files import PathLike
from ..gas.collisions import Collisions
from ..gas.mixture import Gas
from ..initial import MEAN_ENERGY, thermal_energy
from ..inputs.conditions import Conditions, check_conditions, check_number, check_scalar, check_steady, overridden
from ..inputs.keywords import NUMBERS, RESOLUTION, Number
from ..inputs.waveform import SIGNED_FIELD
from ..operators.device import device_named
from ..ranks import Ranks
from ..results.assembly import Findings, build_record, deliver
from ..results.result import Result
from ..solvers.marching import March
from ..solvers.refinement import Placed
from ..solvers.steady import Sweep
from . import checkpoint
from .trust import Trust

_WARM_WITHIN = 1.5  # a cell whose field changed by more than this factor is better off with a fresh estimate


class Points:
    """This rank's `count` cells. Each keeps its distribution and its conditions from one call to the next.

    Every method is collective over `comm`, which is the world unless given; a rank may have no cells. Conditions are
    those of `steady`, as numbers or as arrays with an entry for each cell; `terms` and `tolerance` hold for all cells.
    `initial` is the mean energy in eV of the Maxwellian from which `advance` starts a cell that has no state yet;
    by default that of the gas. The other arguments are those of `steady`.

    >>> with Points(Gas.builtin("Ar"), count=2, terms=2) as cells:
    ...     cells.steady(field=[1, 100]).mean_energy.round(2)
    array([2.37, 6.82])
    """

    def __init__(
        self,
        gas: Gas,
        count: int,
        *,
        comm: Any = None,
        initial: ArrayLike | None = None,
        device: str = "cpu",
        petsc_options: Mapping[str, Any] | None = None,
        options_prefix: str | None = None,
        **conditions: Any,
    ) -> None:
        self._ranks = Ranks.of_world(comm)
        with self._ranks.together():
            if not isinstance(gas, Gas):
                raise InputError(f"expected a Gas, such as Gas.builtin('Ar'), not {gas!r:.60}")
            self._gas = gas
            self._count = int(check_scalar("count", count, Number("", "", high=limits.POINTS, whole=True)))
            self._initial = None if initial is None else self._per_cell("initial", initial, MEAN_ENERGY)
            self._workspace = Workspace(Options(petsc_options, options_prefix), device_named(device))
            weakref.finalize(self, self._workspace.destroy)  # also at exit, while PETSc still runs
            self._given: dict[str, Any] = {}
            self._placed: list[Placed] = []
            self._solved_at = np.full(self._count, np.nan)  # the field of each cell's state
            self._sweep: Sweep | None = None
            self._choices: tuple[Any, ...] = ()
            self._warned: set[str] = set()
            self._closed = False
            self._keep(*self._check(conditions))
        self._offset = sum(self._ranks.gather(self._count)[: self._ranks.rank])

    @property
    def count(self) -> int:
        """The number of this rank's cells."""
        return self._count

    @property
    def offset(self) -> int:
        """The number of cells on the ranks before this one."""
        return self._offset

    def steady(self, field: ArrayLike | None = None, *, check: bool = True, **conditions: Any) -> Result:
        """Each cell's steady state, from its last state. A cell that fails keeps that, and its values are NaN."""
        with self._solving():
            given, cases = self._check(conditions | ({} if field is None else {"field": field}), needs_field=True)
            check_number("field", given["field"], replace(SIGNED_FIELD, low=0.0))
            check_steady(cases)
            sweep = self._keep(given, cases)
            change = np.abs(np.log(cases["field"] / self._solved_at))
            near = (change < np.log(_WARM_WITHIN)) | (cases["field"] == self._solved_at)
            errors = self._trust.errors(cases)
            findings, placed = sweep.solve(
                cases, warm=[one.take(near[one.cases]) for one in self._placed], errors=errors
            )
            self._trust.record(cases, findings.values["error"], errors)
            self._update(placed, cases["field"])
        return self._deliver("steady", cases, findings, check)

    def advance(self, dt: float, field: ArrayLike | None = None, *, check: bool = True, **conditions: Any) -> Result:
        """Advance every cell by `dt` seconds under constant conditions, in as many steps as the tolerance needs.

        `field` may be negative, which reverses it. `density_ratio` is the growth over this `dt`.
        """
        with self._solving():
            seconds = check_scalar("dt", dt, Number("s", "", low=1e-30, high=1e9))
            given, cases = self._check(conditions | ({} if field is None else {"field": field}), needs_field=True)
            cases.refuse("growth", "describes a steady state, and has no meaning in time")
            cases.refuse("frequency", "has no meaning here: give the present field in each call")
            for name in RESOLUTION[1:]:
                cases.refuse(name, "cannot be fixed for advance, whose cells move between grids")
            fresh = np.ones(self._count, dtype=bool)
            for one in self._placed:
                fresh[one.cases] = False
            new = np.flatnonzero(fresh)
            energies = thermal_energy(cases.take(new)) if self._initial is None else self._initial[new]
            sweep = self._keep(given, cases)
            signed = cases.with_field(np.broadcast_to(given["field"], self._count))
            march = March(sweep.atlas(self._tolerance), self._workspace, signed, seconds)
            march.run(self._placed, new, energies)
            self._update(march.placed, np.full(self._count, np.nan))
            self._trust = Trust(self._count)
        return self._deliver("advance", signed, march.findings, check)

    def save(self, path: PathLike) -> None:
        """Write every rank's cells and conditions to one HDF5 file, atomically."""
        with self._solving():
            own = checkpoint.Cells(self._count, self._given, self._initial, self._solved_at, self._snapshots())
        checkpoint.write(path, self._gas, own, self._ranks)

    @classmethod
    def load(cls, path: PathLike, gas: Gas, *, comm: Any = None, count: int | None = None, **settings: Any) -> Self:
        """Continue from `save`, on any number of ranks. Cells keep their order, rank after rank.

        Without `count`, ranks get the cells that they had, or even shares if their number has changed. `settings` are
        those of the constructor, and override the saved ones.
        """
        ranks = Ranks.of_world(comm)
        own = checkpoint.read(path, gas, count, ranks, settings)
        saved: dict[str, Any] = {"initial": own.initial, **own.given}
        points = cls(gas, own.count, comm=comm, **saved)
        with points._solving():
            points._restore(own.snapshots)
            points._solved_at = own.solved_at
        return points

    def close(self) -> None:
        """Destroy the PETSc objects and forget the cells."""
        self._workspace.destroy()
        self._placed, self._sweep, self._closed = [], None, True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextlib.contextmanager
    def _solving(self) -> Iterator[None]:
        with self._ranks.together(), self._workspace.options.applied():
            if self._closed:
                raise InputError("these Points are closed")
            try:
                yield
            except InputError:
                raise
            except BaseException:
                self._workspace.destroy()  # its solvers were stopped halfway
                raise

    def _per_cell(self, name: str, given: Any, number: Number) -> Array:
        values = check_number(name, given, number)
        if values.shape not in ((), (1,), (self._count,)):
            raise InputError(f"{name} has the shape {values.shape}, but this rank has {self._count} cells")
        return np.broadcast_to(values, self._count)

    def _check(self, new: dict[str, Any], needs_field: bool = False) -> tuple[dict[str, Any], Conditions]:
        """The kept conditions with the `new` ones, as given and as checked; the latter has the field's magnitude."""
        given = {name: value for name, value in overridden(self._given, new).items() if value is not None}
        if isinstance(new.get("fractions"), Mapping):
            given["fractions"] = self._given.get("fractions", {}) | dict(new["fractions"])
        for name in (*RESOLUTION, "tolerance"):
            if np.size(given.get(name, 0)) != 1:
                raise InputError(f"{name} must be one value for all the cells")
        if "field" in given:
            given["field"] = self._per_cell("field", given["field"], SIGNED_FIELD)
        elif needs_field:
            raise InputError("field (E/N in Td) is required")
        plain = given | ({"field": np.abs(given["field"])} if "field" in given else {})
        return given, check_conditions(plain, self._gas.fractions, shape=(self._count,), most=limits.POINTS)

    def _keep(self, given: dict[str, Any], conditions: Conditions) -> Sweep:
        """Remember the conditions, as copies. If they call for other operators, make those and move the cells over."""
        self._tolerance = float(np.ravel(given.get("tolerance", NUMBERS["tolerance"].default))[0])
        heated = "excitation_temperature" in conditions.given
        choices = self._tolerance, conditions.sharing, conditions.opal_width, repr(conditions.scattering), heated
        if self._sweep is None or choices != self._choices:
            snapshots, sweep = self._snapshots(), Sweep(Collisions(self._gas, conditions), self._workspace)
            self._sweep, self._choices, self._trust = sweep, choices, Trust(self._count)
            self._restore(snapshots)
        self._given = {name: value if name == "scattering" else _copy(value) for name, value in given.items()}
        return self._sweep

    def _snapshots(self) -> list[checkpoint.Snapshot]:
        return [checkpoint.Snapshot.of(one) for one in self._placed]

    def _restore(self, snapshots: list[checkpoint.Snapshot]) -> None:
        assert self._sweep is not None
        self._placed = checkpoint.restore(snapshots, self._sweep.atlas(self._tolerance)) if snapshots else []

    def _update(self, placed: list[Placed], fields: Array) -> None:
        """Take the new states. A cell that has none keeps its old one."""
        kept = np.ones(self._count, dtype=bool)
        for one in placed:
            kept[one.cases] = False
        self._placed = Placed.joined([*placed, *(one.take(kept[one.cases]) for one in self._placed)])
        self._solved_at = np.where(kept, self._solved_at, fields)

    def _deliver(self, kind: str, conditions: Conditions, findings: Findings, check: bool) -> Result:
        assert self._sweep is not None
        findings.failures = {
            cell: f"{reason} (cell {self._offset + cell})" for cell, reason in findings.failures.items()
        }
        record = build_record(kind, self._sweep.collisions, conditions, findings)
        try:
            with self._ranks.together():
                if self._count:
                    self._workspace.options.warn_unused()
                return deliver(record, check, self._warned)
        except ConvergenceError as error:
            error.result = Result(record)
            raise


def _copy(value: Any) -> Any:
    """The host may overwrite its arrays before the next call."""
    if isinstance(value, Mapping):
        return {name: _copy(entry) for name, entry in value.items()}
    return value if isinstance(value, str) else np.array(value, dtype=float)
