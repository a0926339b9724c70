"""The PETSc options of one solver, and where they come from."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import threading
import traceback
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .. import interrupts
from ..compiled.underflow import flushed_to_zero
from ..errors import InputError
from ..operators.matrices import Shell
from ..operators.runtime import STAGES, PETSc
from ..warning import warn
from .watchers import MATRIX_VIEWERS, appending_to_files, idle_watchers, is_watcher

DEFAULT_PREFIX = "bte_"
ALGEBRAIC = ("snes_", "npc_", "ksp_", "pc_", "mat_")  # how the options of each kind of solver start
_ALL = (*ALGEBRAIC, "vec_", "ts_", "eps_", "st_")
# PETSc is not thread-safe, and has one database of options for the whole process. So threads solve one at a time.
_ONE_AT_A_TIME = threading.RLock()


def option_was_used(name: str) -> bool:
    """Whether PETSc has read an option, or replaced its deprecated name. Older petsc4py does not offer the call."""
    if name.lower() not in map(str.lower, PETSc.Options().getAll()):
        return True
    used = ctypes.c_int(0)
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


class Options:
    """One solver's PETSc options: PETSc's database overrides `given`, which overrides our defaults.

    The methods that ask what the user has set are valid within `applied`. They take names without the prefix.

    Attributes:
        solvers_run: "SNES" and "KSP", if one has run in the present solve.
        notes: on the watchers that had nothing to show in the last solve.
    """

    def __init__(self, given: Mapping[str, Any] | None = None, prefix: str | None = None) -> None:
        if not isinstance(given or {}, Mapping) or not isinstance(prefix or "", str) or (prefix or "").startswith("-"):
            raise InputError(
                "petsc_options must map names to values, and options_prefix must be a word with no leading dash"
            )
        self.prefix = DEFAULT_PREFIX if prefix is None else prefix
        self.given = {str(name).lstrip("-"): value for name, value in (given or {}).items()}
        self._present: set[str] = set()  # in lower case, as PETSc ignores the case
        self._unread: set[str] = set()
        self._reported: set[str] = set()
        self._emptied_files: set[str] = set()
        self.solvers_run: set[str] = set()
        self.notes: list[str] = []

    @property
    def are_defaults(self) -> bool:
        """Whether the user has set no option at all."""
        return not self._present

    def has(self, *names: str) -> bool:
        """Whether the user has set any of these options."""
        return not self._present.isdisjoint(names)

    def has_any(self, *starts: str) -> bool:
        """Whether the user has set an option whose name starts like one of these."""
        return bool(self._present) and any(name.startswith(starts) for name in self._present)

    def tunes(self, *starts: str) -> bool:
        """Like `has_any`, but monitors and viewers do not count. What a tuned solver returns must be checked."""
        return bool(self._present) and any(name.startswith(starts) and not is_watcher(name) for name in self._present)

    def value(self, name: str) -> str | None:
        """What the user has set an option to."""
        return PETSc.Options().getString(self.prefix + name) if self.has(name) else None

    def refuse(self, name: str, reason: str) -> None:
        if self.has(name):
            raise InputError(f"the PETSc option -{self.prefix}{name} has no effect here: {reason}")

    def without_user(self) -> Options:
        """Our defaults alone, for a run against which the user's choices are measured."""
        return Options(None, f"{self.prefix}reference_")

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        """Run a solve: with the options in PETSc's database, one BLAS thread, no subnormal numbers, and Ctrl-C held."""
        with (
            _ONE_AT_A_TIME,
            interrupts.held_back(),
            _inserted(self.prefix, self.given),
            _one_blas_thread(),
            flushed_to_zero(),
            STAGES["BTE solve"],
            np.errstate(all="ignore"),  # a case that diverges overflows, and is then flagged
        ):
            prefix = self.prefix.lower()
            names = map(str.lower, PETSc.Options().getAll())
            self._present = {name.removeprefix(prefix) for name in names if name.startswith(prefix)}
            self.solvers_run = set()
            if not self._present:
                self._unread, self.notes = set(), []
                yield
                return
            with appending_to_files(self.prefix, self._present, self._emptied_files):
                try:
                    yield
                finally:
                    self._note_idle_watchers()
                    ours = self._present if self.prefix else self.given  # with no prefix, the rest may be anyone's
                    self._unread = {name for name in ours if not option_was_used(self.prefix + name)}

    def _note_idle_watchers(self) -> None:
        idle = idle_watchers(self._present, self.solvers_run)
        for name in idle:
            self.value(name)  # which marks it as read
        shown = ", ".join(f"-{self.prefix}{name}" for name in idle)
        note = f"{shown} had nothing to show, as this run applied its factors directly, without such a solver."
        self.notes = [note] if idle else []

    def show_matrix(self, shell: Shell, with_ksp: bool) -> None:
        """Give a Jacobian that has just been taken to its viewers. `with_ksp`, a KSP will serve those of its own."""
        names = [name for name in MATRIX_VIEWERS if self.has(name) and not (with_ksp and name.startswith("ksp_"))]
        for name in names:
            mat = shell.mat()
            mat.setOptionsPrefix(self.prefix or None)
            try:
                with self.refusals():
                    mat.viewFromOptions(f"-{name}")
            finally:
                mat.destroy()

    def configure(self, solver: Any, defaults: Mapping[str, Any]) -> None:
        """Set a PETSc object from the options, falling back on `defaults`."""
        solver.setOptionsPrefix(self.prefix or None)
        with _inserted(self.prefix, defaults, keeps_renamed=True), self.refusals():
            solver.setFromOptions()

    def refusals(self) -> _Refusals:
        """A context that reports PETSc's objection to an option, or to a combination of them, as bad input."""
        return _Refusals(self.prefix, self._present)

    def warn_unused(self) -> None:
        """Warn, once for each, of the options that nothing read in the last solve."""
        if names := sorted(self._unread - self._reported):
            self._reported.update(names)
            shown = [name if name in self.given else f"-{self.prefix}{name}" for name in names]
            warn(f"PETSc did not use these options: {', '.join(shown)}")


class _Refusals:
    def __init__(self, prefix: str, present: set[str]) -> None:
        self.prefix = prefix
        self.present = present

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, raised: BaseException | None, __: object) -> None:
        if raised is None:
            return
        # slepc4py 3.26 hands on an error of PETSc's as the cause of a SystemError.
        is_wrapped = isinstance(raised, SystemError) and isinstance(raised.__cause__, PETSc.Error)
        error: Any = raised.__cause__ if is_wrapped else raised
        # A callback's frame holds PETSc objects, which would outlive their owner and crash PETSc at its end.
        for one in (raised, error.__cause__ or error):
            traceback.clear_frames(one.__traceback__)
        if not isinstance(error, PETSc.Error):
            return
        if error.__cause__ is not None:
            raise error.__cause__ from None
        if names := sorted(f"-{self.prefix}{name}" for name in self.present if name.startswith(_ALL)):
            lines = [line for line in str(error).splitlines() if "] " in line and "() at " not in line]
            objection = " ".join(line.partition("] ")[2] for line in lines)
            raise InputError(f"PETSc refused the options {' '.join(names)}: {objection or error}") from None


@functools.cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The matrices are too small for threads, and MPI ranks must not oversubscribe their cores."""
    threaded = [(library, count) for library in _blas_libraries() if (count := library.num_threads) != 1]
    for library, _ in threaded:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in threaded:
            library.set_num_threads(count)


@contextlib.contextmanager
def _inserted(prefix: str, values: Mapping[str, Any], keeps_renamed: bool = False) -> Iterator[None]:
    """Add the options that the database lacks, and take them out again afterwards.

    Within a solve, `keeps_renamed` leaves the new names of the user's own options for the solvers that follow.
    """
    if not values:
        yield
        return
    database = PETSc.Options()
    before = database.getAll()
    added = [prefix + name for name in values if prefix + name not in before]
    for name in added:
        value = values[name.removeprefix(prefix)]
        database[name] = str(value).lower() if isinstance(value, bool) else value
    try:
        yield
    finally:
        now = database.getAll()
        # PETSc adds the new name as it reads a deprecated one, and only some versions remove the old.
        was_renamed = any(name not in now for name in added)
        new = [name for name in now.keys() - before.keys() if name.startswith(prefix)]
        for name in added if keeps_renamed and not was_renamed else new:
            database.delValue(name)


def reason_name(reasons: type, code: int) -> str:
    """PETSc's name for a converged reason."""
    return next((name for name, value in vars(reasons).items() if value == code and name.isupper()), str(code))
