"""PETSc's options that only watch a solve: monitors, viewers and reports. They change no method and no number."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Iterator

from ..errors import InputError
from ..operators.runtime import PETSc

_WATCHER = re.compile(r"_(monitor|view|converged_r(eason|ate)|test_jacobian|error_(relative|absolute|backward))")
_TO_FILE = re.compile(r"(?P<kind>ascii|binary|):(?P<path>[^:]+)(:(?P<format>[^:]*))?")  # and with no mode after that
_STREAMS = ("stdout", "stderr")
MATRIX_VIEWERS = ("mat_view", "ksp_view_mat", "ksp_view_pmat")
_SOLVER_OF = {"snes": "SNES", "npc": "SNES", "ksp": "KSP", "pc": "KSP"}  # by the first word of an option


def is_watcher(name: str) -> bool:
    return bool(_WATCHER.search(name))


def idle_watchers(names: Iterable[str], solvers_run: set[str]) -> list[str]:
    """Those options among `names` that watch a SNES or a KSP, where none has run."""
    watchers = [name for name in names if is_watcher(name) and name not in MATRIX_VIEWERS]
    return sorted(name for name in watchers if _SOLVER_OF.get(name.partition("_")[0]) not in (None, *solvers_run))


@contextlib.contextmanager
def appending_to_files(prefix: str, names: Iterable[str], emptied: set[str]) -> Iterator[None]:
    """Make the watchers among these options append to their files, which are emptied unless they are in `emptied`.

    A call makes many solvers, and each would otherwise empty the file as it opens it.
    """
    database = PETSc.Options()
    values = database.getAll()
    wanted = {(prefix + name).lower() for name in names if is_watcher(name)}
    changed = {}
    for name, value in values.items():
        target = _TO_FILE.fullmatch(value or "") if name.lower() in wanted else None
        if target is None or target["path"] in _STREAMS:
            continue
        if target["path"] not in emptied:
            _empty(target["path"], name)
            emptied.add(target["path"])
        changed[name] = f"{target['kind'] or 'ascii'}:{target['path']}:{target['format'] or ''}:append"
    for name, value in changed.items():
        database[name] = value
    try:
        yield
    finally:
        for name in changed:
            database[name] = values[name]
            database.getString(name)  # setting an option anew would leave it marked as unread


def _empty(path: str, option: str) -> None:
    try:
        with open(path, "wb"):
            pass
    except OSError as error:
        raise InputError(f"-{option}: cannot write {path}: {error.strerror}") from None
