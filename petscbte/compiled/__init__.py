"""Compiles the solver's few hot loops with Numba, once for each installation.

A kernel is compiled as its module is imported, for the types that it is annotated with, and kept in Numba's cache. An
array must be C-contiguous and writable.
"""

import functools
import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import numba
from numba import types
from numba.extending import is_jitted

from ..constants import Array, Indices

_Function = TypeVar("_Function", bound=Callable[..., Any])

Reals1 = Annotated[Array, types.Array(types.float64, 1, "C")]
Reals2 = Annotated[Array, types.Array(types.float64, 2, "C")]
Reals3 = Annotated[Array, types.Array(types.float64, 3, "C")]
Reals4 = Annotated[Array, types.Array(types.float64, 4, "C")]
Reals5 = Annotated[Array, types.Array(types.float64, 5, "C")]
Integers1 = Annotated[Indices, types.Array(types.intp, 1, "C")]
Integers2 = Annotated[Indices, types.Array(types.intp, 2, "C")]

_SCALARS = {int: types.intp, float: types.float64, bool: types.boolean}
# Sums may be reordered, so that they use vector instructions. NaN keeps its meaning, as it marks a case that diverged.
_FLAGS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}
unsigned: Any = numba.uint64  # an index of this type needs no test for being negative, which would stop vectorising


def _type_of(hint: Any) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    return types.BaseTuple.from_types(list(map(_type_of, get_type_hints(hint, include_extras=True).values())), hint)


def _files_of(function: Any) -> set[Path]:
    """Those that hold a function and the helpers that it calls, however indirectly."""
    called = (function.__globals__.get(name) for name in function.__code__.co_names)
    return {Path(function.__code__.co_filename)}.union(*(_files_of(one.py_func) for one in called if is_jitted(one)))


@functools.cache
def _checksum(file: Path) -> int:
    return zlib.crc32(file.read_bytes())


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It may take numbers, arrays, and a `NamedTuple` of those."""
    hints = get_type_hints(function, include_extras=True)
    signature = tuple(_type_of(hints[name]) for name in inspect.signature(function).parameters)
    # Numba's cache watches only the kernel's own file. A name that depends on the others keeps it from going stale.
    files = _files_of(function) | {Path(__file__), Path(__file__).with_name("lanes.py")}
    function.__qualname__ += f"_{sum(map(_checksum, files)):x}"
    try:
        compiled = numba.njit([signature], cache=True, **_FLAGS)(function)
    except RuntimeError:  # no folder can hold the cache
        compiled = numba.njit([signature], **_FLAGS)(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except SystemError as error:  # Numba wraps a Ctrl-C that comes as it hands back an array
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            raise cause or error from None

    return cast(_Function, call)


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. It can make no array, and so need count no references."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, **_FLAGS)(function)


def inlined(function: _Function) -> _Function:
    """Like `helper`, for a function that is called too often to pay for the call."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_FLAGS)(function)


def pasted(function: _Function) -> _Function:
    """For a function that returns part of an array, which a `helper` cannot: its text goes into the caller's."""
    return numba.njit(inline="always")(function)
