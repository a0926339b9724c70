"""The PETSc options of one solver, and where they come from."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import re
import traceback
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .. import interrupts
from ..errors import InputError, PhysicsWarning
from ..operators.runtime import STAGES, PETSc

DEFAULT_PREFIX = "bte_"
ALGEBRAIC = ("snes_", "npc_", "ksp_", "pc_", "mat_")  # how the options of each kind of solver start
_ALL = (*ALGEBRAIC, "ts_", "eps_", "st_")
_WATCHES = re.compile(r"_(monitor|view|converged_reason)")  # such an option changes no number


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def option_was_used(name: str) -> bool:
    """Whether PETSc has read an option, or replaced its deprecated name. Older petsc4py does not offer the call."""
    if name.lower() not in map(str.lower, PETSc.Options().getAll()):
        return True
    used = ctypes.c_int(0)
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


class Options:
    """One solver's PETSc options: PETSc's database overrides `given`, which overrides our defaults."""

    def __init__(self, given: Mapping[str, Any] | None = None, prefix: str | None = None) -> None:
        if not isinstance(given or {}, Mapping) or not isinstance(prefix or "", str) or (prefix or "").startswith("-"):
            raise InputError(
                "petsc_options must map names to values, and options_prefix must be a word with no leading dash"
            )
        self.prefix = DEFAULT_PREFIX if prefix is None else prefix
        self.given = {str(name).lstrip("-"): value for name, value in (given or {}).items()}
        self._present: set[str] = set()  # without the prefix, in lower case as PETSc ignores it
        self._unread: set[str] = set()
        self._told: set[str] = set()

    def has(self, *names: str) -> bool:
        """Whether the user set any of these options. Valid within `applied`."""
        return not self._present.isdisjoint(names)

    def has_any(self, *starts: str) -> bool:
        """Like `has`, for every option whose name starts like one of these."""
        return any(name.startswith(starts) for name in self._present)

    def tunes(self, *starts: str) -> bool:
        """Like `has_any`, but not for options that only watch. What such a solver returns must then be checked."""
        return any(name.startswith(starts) and not _WATCHES.search(name) for name in self._present)

    def value(self, name: str) -> str | None:
        """What the user set an option to. Valid within `applied`."""
        return PETSc.Options().getString(self.prefix + name) if self.has(name) else None

    def refuse(self, name: str, reason: str) -> None:
        if self.has(name):
            raise InputError(f"the PETSc option -{self.prefix}{name} has no effect here: {reason}")

    def without_user(self) -> Options:
        """Our defaults alone, for a run against which the user's choices are measured."""
        return Options(None, f"{self.prefix}reference_")

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        """Run a solve: with the options in PETSc's database, one BLAS thread, and Ctrl-C at safe points only."""
        with (
            interrupts.held_back(),
            _inserted(self.prefix, self.given),
            _thread_pools().limit(limits=1, user_api="blas"),
            STAGES["BTE solve"],
        ):
            names = (name.lower() for name in PETSc.Options().getAll())
            self._present = {name[len(self.prefix) :] for name in names if name.startswith(self.prefix.lower())}
            try:
                with np.errstate(all="ignore"):  # a diverging case overflows, and is then flagged
                    yield
            finally:
                ours = self._present if self.prefix else self.given  # with no prefix, the rest may be anyone's
                self._unread = {name for name in ours if not option_was_used(self.prefix + name)}

    def configure(self, solver: Any, defaults: Mapping[str, Any]) -> None:
        """Set a PETSc object from the options, falling back on `defaults`."""
        solver.setOptionsPrefix(self.prefix or None)
        with _inserted(self.prefix, defaults), self.refusals():
            solver.setFromOptions()

    @contextlib.contextmanager
    def refusals(self) -> Iterator[None]:
        """Report PETSc's objection to an option, or to a combination of them, as bad input."""
        try:
            yield
        except BaseException as raised:
            # slepc4py 3.26 hands on an error of PETSc's as the cause of a SystemError.
            is_wrapped = isinstance(raised, SystemError) and isinstance(raised.__cause__, PETSc.Error)
            error: Any = raised.__cause__ if is_wrapped else raised
            # A callback's frame holds PETSc objects, which would outlive their owner and crash PETSc at its end.
            for one in (raised, error.__cause__ or error):
                traceback.clear_frames(one.__traceback__)
            if not isinstance(error, PETSc.Error):
                raise
            own = sorted(f"-{self.prefix}{name}" for name in self._present if name.startswith(_ALL))
            if error.__cause__ is not None:
                raise error.__cause__ from None
            if not own:
                raise
            lines = [
                line.partition("] ")[2] for line in str(error).splitlines() if "] " in line and "() at " not in line
            ]
            raise InputError(f"PETSc refused the options {' '.join(own)}: {' '.join(lines) or error}") from None

    def warn_unused(self) -> None:
        """Warn, once for each, of the options that nothing read in the last solve."""
        if names := sorted(self._unread - self._told):
            self._told.update(names)
            shown = [name if name in self.given else f"-{self.prefix}{name}" for name in names]
            warnings.warn(f"PETSc did not use these options: {', '.join(shown)}", PhysicsWarning, stacklevel=4)


@contextlib.contextmanager
def _inserted(prefix: str, values: Mapping[str, Any]) -> Iterator[None]:
    """Add the options that the database lacks, and take them out again afterwards."""
    database = PETSc.Options()
    present = database.getAll() if values else {}
    added = [prefix + name for name in values if prefix + name not in present]
    for name in added:
        value = values[name.removeprefix(prefix)]
        database[name] = str(value).lower() if isinstance(value, bool) else value
    try:
        yield
    finally:
        now = database.getAll() if added else {}
        renamed = any(name not in now for name in added)  # PETSc replaces a deprecated name as it reads it
        for name in now.keys() - present.keys() if renamed else added:
            database.delValue(name)


def reason_name(reasons: type, code: int) -> str:
    """PETSc's name for a converged reason."""
    return next((name for name, value in vars(reasons).items() if value == code and name.isupper()), str(code))
