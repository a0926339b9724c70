"""`Points`: the cells of a fluid code, each with its own conditions and its own distribution."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..adapt.neighbours import Checks
from ..adapt.problem import Role
from ..algebra.options import Options
from ..basis.distributions import Store
from ..constants import Array, Indices
from ..errors import ConvergenceError, InputError
from ..files import PathLike
from ..gas.collisions import choices_of, collisions_of
from ..gas.mixture import Gas
from ..initial import MEAN_ENERGY, thermal_energy
from ..inputs.conditions import Conditions, check_conditions, check_number, check_scalar, check_steady, overridden
from ..inputs.keywords import (
    ACCURACY,
    NAMES,
    NUMBERS,
    RESOLUTION,
    Keywords,
    KeywordsWithField,
    Number,
    lists_conditions,
)
from ..inputs.species import by_known_names
from ..inputs.waveform import SIGNED_FIELD
from ..operators.device import device_named
from ..operators.runtime import check_running
from ..ranks import Ranks
from ..results.assembly import Findings, build_record, deliver
from ..results.result import Result
from ..solvers.calls import device_notes
from ..solvers.sweep import Sweep, Warm, no_checks
from . import checkpoint
from .advance import Cells, advance
from .screening import set_apart, without_rounding
from .smooth import SmoothCells

_WARM_WITHIN = 0.4  # a cell whose ln(field) has changed by more is better off with a fresh grid


@lists_conditions(KeywordsWithField)
class Points:
    """The cells of a fluid code on this MPI rank. Each keeps its distribution and conditions from call to call.

    Every method is collective over `comm`, and a rank may have no cells. A `with` block closes them at its end.

    Args:
        gas: the cross sections and fractions.
        count: the number of this rank's cells.
        comm: the MPI communicator; the world by default.
        initial: the mean energy in eV of the Maxwellian from which `advance` starts a cell that has no state yet.
            By default it is that of the gas.
        smooth: for stiff integrators. `steady` then seldom changes a cell's knots and terms, and says so in the
            result's `regridded`. Between such changes its results are a smooth function of the conditions, to 1e-8.
        device: "cpu" or "cuda".
        petsc_options: options for TS, SNES, KSP and PC, without dash or prefix.
        options_prefix: the prefix under which PETSc's database sets them; "bte_" by default.
        **conditions: those listed below, as numbers or as arrays with an entry for each cell. `terms`, `tolerance`,
            `rate_floor`, `splines` and `max_energy` are each one value for all the cells.

    Raises:
        InputError: if an argument is wrong on any rank.

    Examples:
        >>> import petscbte as bte
        >>> with bte.Points(bte.Gas.builtin("Ar"), count=2, terms=2) as cells:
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
        smooth: bool = False,
        device: str = "cpu",
        petsc_options: Mapping[str, Any] | None = None,
        options_prefix: str | None = None,
        **conditions: Unpack[KeywordsWithField],
    ) -> None:
        self._ranks = Ranks.of_world(comm)
        with self._ranks.together():
            if not isinstance(gas, Gas):
                raise InputError(f"expected a Gas, such as Gas.builtin('Ar'), not {gas!r:.60}")
            self._gas = gas
            self._count = int(check_scalar("count", count, Number("", "", high=limits.POINTS, whole=True)))
            self._initial = None if initial is None else self._per_cell("initial", initial, MEAN_ENERGY)
            if not isinstance(smooth, bool | np.bool_):
                raise InputError(f"smooth must be True or False, not {smooth!r:.40}")
            self._smooth = SmoothCells(self._count) if smooth else None
            self._strongest_field = 0.0  # so far. Beside it, a faint field is the tail of a pulse and no wrong unit
            self._options = Options(petsc_options, options_prefix)
            self._device = device_named(device)
            self._checks: Checks | None = None
            self._checked_choices: Hashable = None
            self._conditions: Conditions | None = None  # as last checked, if no cell had a fault
            self._given: dict[str, Any] = {}
            self._cells = Cells(self._count)
            self._lag = np.zeros(self._count)
            self._solved_at = np.full(self._count, np.nan)  # the field of each cell's state
            self._sweep: Sweep | None = None
            self._choices: Hashable = None
            self._warned: set[str] = set()
            self._closed = False
            self._keep(*self._check(conditions, None))
        self._offset = sum(self._ranks.gather(self._count)[: self._ranks.rank])

    @property
    def count(self) -> int:
        """The number of this rank's cells."""
        return self._count

    @property
    def offset(self) -> int:
        """The number of cells on the ranks before this one."""
        return self._offset

    def steady(self, field: ArrayLike | None = None, *, check: bool = True, **conditions: Unpack[Keywords]) -> Result:
        """Solve for each cell's steady state, starting from its last state.

        A cell that misses the tolerance takes the new state all the same. One with no solution keeps its last state,
        and its values are NaN.

        Args:
            field: E/N in Td, one number or one for each cell; by default the last. A negative one points the other way.
            check: whether to raise if a cell fails. Otherwise `converged` marks it, and a cell whose conditions are
                NaN or out of range counts as one with no solution.
            **conditions: those that have changed. They are kept for later calls.

        Returns:
            A `Result` as that of `petscbte.steady`, with an entry for each of this rank's cells.

        Raises:
            InputError: if an argument is wrong on any rank.
            ConvergenceError: with `check`, if a cell fails on any rank. Its `result` has this rank's cells.

        Examples:
            >>> import petscbte as bte
            >>> cells = bte.Points(bte.Gas.builtin("Ar"), count=2, terms=2)
            >>> cells.steady(field=[100, -100]).drift_velocity.round(-3)
            array([ 78000., -78000.])
        """

        def solve(sweep: Sweep, cases: Conditions, members: Indices) -> Findings:
            check_steady(cases)
            store, fields = self._cells.stores[Role.REPORTED], cases["field"]
            before = self._solved_at[members]
            is_near = (np.abs(np.log(fields / before)) < _WARM_WITHIN) | (fields == before)
            warm = Warm(store, self._checks_for(cases), members, is_near)
            findings = sweep.solve(cases, warm=warm) if self._smooth is None else self._smooth.solve(sweep, cases, warm)
            has_state = findings.values["terms"] > 0
            solved = members[has_state]
            self._cells.replace_states(solved, findings.values["error"][has_state])
            self._solved_at[solved] = fields[has_state]
            self._lag[solved] = 0.0
            return findings

        return self._call("steady", solve, field, conditions, check)

    def advance(
        self, dt: float, field: ArrayLike | None = None, *, check: bool = True, **conditions: Unpack[Keywords]
    ) -> Result:
        """Advance every cell by `dt` under constant conditions, in as many steps as the tolerance needs.

        A cell with no solution keeps its state, and its `lag` grows by `dt`. A call that Ctrl-C ends counts as made,
        and the cells that it did not reach lag likewise.

        Args:
            dt: the time step in s, the same for all the cells.
            field: E/N in Td, one number or one for each cell; by default the last. A negative one points the other way.
            check: as in `Points.steady`.
            **conditions: those that have changed. They are kept for later calls.

        Returns:
            A `Result` as one time of `transient`, with an entry for each of this rank's cells. `density_ratio` is the
                growth over this `dt`, and `lag` the time in s that a cell has missed.

        Raises:
            InputError: if an argument is wrong on any rank, or the grid is fixed by `splines` or `max_energy`.
            ConvergenceError: with `check`, if a cell fails on any rank. Its `result` has this rank's cells.

        Examples:
            >>> import petscbte as bte
            >>> cells = bte.Points(bte.Gas.builtin("Ar"), count=2, initial=5.0, pressure=1e5, terms=2)
            >>> cells.advance(1e-9, field=[100, -100]).mean_energy.round(1)
            array([6.8, 6.8])
        """

        def solve(sweep: Sweep, cases: Conditions, members: Indices) -> Findings:
            seconds = check_scalar("dt", dt, Number("s", "", low=1e-30, high=1e9))
            cases.refuse("growth", "describes a steady state, and has no meaning in time")
            cases.refuse("frequency", "has no meaning here: give the present field in each call")
            for name in RESOLUTION[1:]:
                cases.refuse(name, "cannot be fixed for advance, whose cells move between grids")
            energies = np.ones(len(members)) if self._initial is None else self._initial[members]
            if self._initial is None:
                new = np.flatnonzero(~self._cells.stores[Role.REPORTED].has(members))
                energies[new] = thermal_energy(cases.take(new))
            self._cells.has_stepped[:] = False
            try:
                findings = advance(sweep.grids, sweep.workspace, cases, members, self._cells, seconds, energies)
            except KeyboardInterrupt:
                self._count_step(seconds)
                raise
            self._count_step(seconds)
            return findings

        return self._call("advance", solve, field, conditions, check)

    def _checks_for(self, conditions: Conditions) -> Checks:
        """Where each cell's error was last measured. A check holds only for the same results and the same accuracy."""
        accuracy = np.array([conditions[name][:1] for name in ACCURACY]).tobytes()
        choices = conditions.growth, conditions.quantities, accuracy
        if self._checks is None or choices != self._checked_choices:
            assert self._sweep is not None
            self._checks = no_checks(conditions, self._sweep.collisions, self._count)
            self._checked_choices = choices
        return self._checks

    def _count_step(self, seconds: float) -> None:
        self._solved_at[self._cells.has_stepped] = np.nan
        self._lag[~self._cells.has_stepped] += seconds
        self._checks = None

    def _call(
        self,
        kind: str,
        solve: Callable[[Sweep, Conditions, Indices], Findings],
        field: ArrayLike | None,
        conditions: Mapping[str, Any],
        check: bool,
    ) -> Result:
        """Check the conditions, `solve` the cells whose own are good, and deliver the result."""
        started = time.perf_counter()
        with self._solving():
            given, cases, faults = self._check({**conditions, **({} if field is None else {"field": field})}, check)
            members = np.setdiff1d(np.arange(self._count), list(faults)) if faults else np.arange(self._count)
            before = self._given, self._conditions
            sweep = self._keep(given, cases, faults)
            sweep.workspace.work.clear()
            try:
                findings = solve(sweep, cases.take(members), members)
            except InputError:
                self._given, self._conditions = before
                raise
            if faults:
                of_members, findings = findings, Findings(self._count, failures=dict(faults))
                findings.absorb(members, of_members)
            sweep.grids.keep(grid for store in self._cells.stores for grid in store.grids)
        findings.work = sweep.workspace.work.copy()
        findings.notes += [*self._options.notes, *device_notes(sweep.workspace, len(members))]
        findings.seconds = time.perf_counter() - started
        if kind == "advance":
            self._tell_of_lag(findings)
        return self._deliver(kind, cases, findings, check, faults)

    def _tell_of_lag(self, findings: Findings) -> None:
        findings.values["lag"] = self._lag.copy()
        for cell in np.flatnonzero(np.isnan(findings.values["mean_energy"])).tolist():
            findings.failures[cell] = (
                f"{findings.failures[cell].rstrip('.')}. It keeps its state, and lags by {self._lag[cell]:.3g} s."
            )
        if self._lag.any():
            message = f"cell {self._offset + self._lag.argmax()} is {self._lag.max():.3g} s behind. See lag."
            findings.doubt("lag", 1.0, f"cells that were not advanced kept their states, and lag in time: {message}")

    def save(self, path: PathLike) -> None:
        """Write every rank's cells and conditions to one HDF5 file, from which `load` continues.

        Args:
            path: the file. It is replaced only once the new one is complete.

        Raises:
            InputError: if the file cannot be written.

        Examples:
            >>> import petscbte as bte
            >>> bte.Points(bte.Gas.builtin("Ar"), count=2, field=100).save("cells.h5")
        """
        with self._solving():
            given = self._given if self._smooth is None else self._given | {"smooth": True}
            own = checkpoint.Cells(self._count, given, self._initial, self._solved_at, self._snapshots(), self._notes())
        checkpoint.write(path, self._gas, own, self._ranks)

    @classmethod
    def load(cls, path: PathLike, gas: Gas, *, comm: Any = None, count: int | None = None, **settings: Any) -> Self:
        """Continue from a file of `save`, on any number of ranks. Cells keep their order, rank after rank.

        Args:
            path: the file.
            gas: the gas that the cells were saved with.
            comm: the MPI communicator; the world by default.
            count: the number of this rank's cells. By default, ranks get the cells that they had, or even shares if
                the number of ranks has changed.
            **settings: arguments of the constructor, which override the saved ones.

        Returns:
            The cells, with their distributions and their conditions.

        Raises:
            InputError: if the file is no checkpoint, is of another gas, or has another number of cells in all.

        Examples:
            >>> import petscbte as bte
            >>> argon = bte.Gas.builtin("Ar")
            >>> bte.Points(argon, count=2, field=[1, 100], terms=2).save("cells.h5")
            >>> bte.Points.load("cells.h5", argon).steady().mean_energy.round(2)
            array([2.37, 6.82])
        """
        ranks = Ranks.of_world(comm)
        own = checkpoint.read(path, gas, count, ranks, settings)
        saved: dict[str, Any] = {"initial": own.initial, **own.given}
        conditions = {name: saved.pop(name) for name in list(saved) if name in NAMES}
        points = cls(
            gas,
            own.count,
            comm=comm,
            **saved,
            **set_apart(conditions, gas.fractions, own.count)[0]
            | {name: settings[name] for name in conditions.keys() & settings},
        )
        with points._solving():
            points._given |= {
                name: _copy(conditions[name]) for name in conditions.keys() & {"fractions", "densities", *NUMBERS}
            }
            points._conditions = None
            points._restore(own.snapshots)
            points._solved_at = own.solved_at
            points._cells.carried, points._lag = (np.nan_to_num(own.notes[name]) for name in checkpoint.NOTES)
        return points

    def close(self) -> None:
        """Free the cells and their operators. Any later solve or `save` raises an `InputError`.

        Examples:
            >>> import petscbte as bte
            >>> cells = bte.Points(bte.Gas.builtin("Ar"), count=2)
            >>> cells.close()
        """
        self._cells = Cells(0)
        self._sweep = None
        self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextlib.contextmanager
    def _solving(self) -> Iterator[None]:
        check_running()
        with self._ranks.together(), self._options.applied():
            if self._closed:
                raise InputError("these Points are closed")
            yield

    def _per_cell(self, name: str, given: Any, number: Number) -> Array:
        values = check_number(name, given, number)
        if values.shape not in ((), (1,), (self._count,)):
            raise InputError(f"{name} has the shape {values.shape}, but this rank has {self._count} cells")
        return values if values.shape == (self._count,) else np.full(self._count, values)

    def _check(self, new: Mapping[str, Any], check: bool | None) -> tuple[dict[str, Any], Conditions, dict[int, str]]:
        """The kept conditions with the `new` ones, as given and as checked; and unless `check`, the bad cells.

        Where `check` is None, no call has come yet, and no field is needed.
        """
        if new.keys() == {"field"} and self._conditions is not None and "field" in self._conditions.given:
            with contextlib.suppress(InputError):  # the usual call needs no other condition checked again
                field = self._per_cell("field", new["field"], SIGNED_FIELD)
                return {**self._given, **new}, self._conditions.with_field(field), {}
        given = {name: value for name, value in overridden(self._given, new).items() if value is not None}
        if isinstance(new.get("fractions"), Mapping):
            given["fractions"] = self._given.get("fractions", {}) | by_known_names(
                new["fractions"], self._gas.fractions
            )
        for name in ACCURACY:
            if np.size(given.get(name, 0)) != 1:
                raise InputError(f"{name} must be one value for all the cells")
        if "field" not in given and check is not None:
            raise InputError("field (E/N in Td) is required")
        plain, faults = without_rounding(given), dict[int, str]()
        if check is False:
            plain, faults = set_apart(plain, self._gas.fractions, self._count)
        field = self._per_cell("field", plain.get("field", 0.0), SIGNED_FIELD)
        plain |= {"field": np.abs(field)} if "field" in given else {}
        cases = check_conditions(plain, self._gas.fractions, shape=(self._count,), most=limits.POINTS)
        return given, cases.with_field(field), faults

    def _keep(self, given: dict[str, Any], conditions: Conditions, faults: dict[int, str]) -> Sweep:
        """Remember the conditions, as copies. If they call for other operators, make those and move the cells over."""
        if self._sweep is None or choices_of(conditions) != self._choices:
            snapshots = self._snapshots()
            self._sweep = Sweep(collisions_of(self._gas, conditions), self._options, self._device)
            self._choices = choices_of(conditions)
            self._checks = None
            self._smooth = self._smooth and SmoothCells(self._count)
            self._restore(snapshots)
        self._sweep.collisions.check(conditions)
        is_kept = {
            name: name in ("scattering", "quantities") or value is self._given.get(name)
            for name, value in given.items()
        }
        self._given = {name: value if is_kept[name] else _copy(value) for name, value in given.items()}
        self._conditions = None if faults else conditions
        return self._sweep

    def _snapshots(self) -> list[checkpoint.Snapshot]:
        if self._sweep is None:
            return []
        store, grids = self._cells.stores[Role.REPORTED], self._sweep.grids
        return [checkpoint.Snapshot.of(cells, held, grids) for cells, held in store.get(np.arange(self._count))]

    def _notes(self) -> dict[str, Array]:
        return dict(zip(checkpoint.NOTES, (self._cells.error, self._lag), strict=True))

    def _restore(self, snapshots: list[checkpoint.Snapshot]) -> None:
        assert self._sweep is not None
        self._cells.replace_states(np.arange(self._count), self._cells.error)
        self._cells.stores[Role.REPORTED] = store = Store(self._count)
        for one in snapshots:
            store.put(one.profiles.cases, one.restored(self._sweep.grids))

    def _deliver(
        self, kind: str, conditions: Conditions, findings: Findings, check: bool, faults: dict[int, str]
    ) -> Result:
        assert self._sweep is not None
        findings.failures = {
            cell: f"{reason} (cell {self._offset + cell})" for cell, reason in findings.failures.items()
        }
        self._strongest_field = np.abs(conditions["field"]).max(initial=self._strongest_field)
        record = build_record(kind, self._sweep.collisions, conditions, findings, strongest_field=self._strongest_field)
        record.failures |= {cell: findings.failures[cell] for cell in faults}
        for shown in (record.conditions, record.conditions["fractions"]) if faults else ():
            for values in shown.values():
                if not isinstance(values, Mapping):  # the harmless ones in these cells were never theirs
                    values[list(faults)] = np.nan
        try:
            with self._ranks.together():
                if self._count:
                    self._options.warn_unused()
                return deliver(record, check, self._warned)
        except ConvergenceError as error:
            error.result = Result(record)
            raise


def _copy(value: Any) -> Any:
    """The host may overwrite its arrays before the next call."""
    if isinstance(value, str | float):
        return value
    if isinstance(value, Mapping):
        return {name: _copy(entry) for name, entry in value.items()}
    return np.array(value, dtype=float)
