"""Gets a kernel ready at its first call: from the cache if it is there, and else from the compiler."""

from __future__ import annotations

import contextlib
import functools
import itertools
import marshal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

from . import cache, fingerprint, native
from .signatures import parameters_of

_Function = Callable[..., Any]

_NOTICE = "petscbte is compiling its loops for this processor. That is done once, and takes up to a minute."

_lock = threading.RLock()
_compiled_as: fingerprint.Descriptions = {}  # Numba keeps a helper's code, with the constants of its first compilation
_loop_numbers = itertools.count(1)
always_reports = False  # progress, even where standard error is no terminal


@functools.cache
def _report_once(line: str) -> None:
    _report(line)


def _report(line: str) -> None:
    """Tell a person who waits. Open MPI gives a rank a terminal for its standard output only."""
    with contextlib.suppress(AttributeError, OSError, ValueError):  # a host may have no such streams, or closed ones
        if always_reports or sys.stderr.isatty() or sys.stdout.isatty() or "ipykernel" in sys.modules:
            print(line, file=sys.stderr, flush=True)


@contextlib.contextmanager
def _progress(function: _Function) -> Iterator[None]:
    """Report the compilation within this block, if Numba starts one."""
    from numba.core import event

    class Reporter(event.Listener):
        has_started = False

        def on_start(self, _: object) -> None:
            if not self.has_started:
                self.has_started = True
                _report_once(_NOTICE)
                _report(f"  compiling loop {next(_loop_numbers)}: {name_of(function)}")

        def on_end(self, _: object) -> None:
            """The next line of progress tells of the end."""

    with event.install_listener("numba:compile", Reporter()):
        yield


def name_of(function: _Function) -> str:
    """A kernel's name, with its module."""
    return f"{function.__module__.removeprefix('petscbte.')}.{function.__name__}"


def file_of(function: _Function) -> str:
    """The name of a kernel's file in the cache."""
    version = fingerprint.of_code(function, fingerprint.describe(function))
    return f"{name_of(function)}-{fingerprint.of_platform()}.{version}"


def load(function: _Function, options: dict[str, Any]) -> _Function:
    """The compiled form of a kernel. Plain Numba steps in wherever our own way is untested or fails."""
    with _lock:
        if native.is_tested():
            try:
                return native.link(function, _machine_code(function, options))
            except Exception as error:
                if type(error).__module__.startswith("numba"):  # a mistake in the kernel, which would only recur
                    raise
                _report(f"petscbte starts more slowly, as it cannot load {name_of(function)} itself: {error}")
        return _with_plain_numba(function, options)


def _machine_code(function: _Function, options: dict[str, Any]) -> native.MachineCode:
    file = file_of(function)
    if (stored := cache.read(file)) is None:
        with cache.sole_compiler(file):
            if (stored := cache.read(file)) is None:  # else another process has compiled it meanwhile
                return _compile(function, options, file)
    return native.MachineCode(*marshal.loads(stored))


def _compile(function: _Function, options: dict[str, Any], file: str) -> native.MachineCode:
    is_current = _note_compilation(function)
    with _progress(function):
        code = native.compile_kernel(function, options)
    if is_current and cache.write(file, marshal.dumps(tuple(code))) is None:
        _report_once("No folder takes the compiled loops, so each run compiles them. Set NUMBA_CACHE_DIR to one.")
    return code


def _note_compilation(function: _Function) -> bool:
    """Return False if a program has changed a constant since a helper was compiled. Such code must not be stored."""
    described = fingerprint.describe(function).items()
    earlier = [_compiled_as.setdefault(one, description) for one, description in described]
    return earlier == [description for _, description in described]


def _with_plain_numba(function: _Function, options: dict[str, Any]) -> _Function:
    import numba

    signature = tuple(map(native.numba_type, parameters_of(function).values()))
    # Numba's cache watches only the kernel's own file. A name that depends on all the rest keeps it from going stale.
    renamed = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    renamed.__qualname__ = f"{function.__name__}_{file_of(function).rpartition('-')[2].replace('.', '_')}"
    with _progress(function):
        try:
            compiled = numba.njit([signature], cache=_note_compilation(function), **options)(renamed)
        except numba.NumbaError:
            raise
        except Exception:  # Numba's cache has no folder, no room, or a damaged file
            compiled = numba.njit([signature], **options)(renamed)

    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except SystemError as error:  # Numba wraps a Ctrl-C that comes as it hands back an array
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            raise cause or error from None

    return call
