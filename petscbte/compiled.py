"""Compiles the solver's few hot loops with Numba, once for each installation.

A kernel is compiled as its module is imported, for the types that it is annotated with, and kept in Numba's cache. An
array must be C-contiguous and writable.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import numba
from numba import types

from .constants import Array, Indices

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


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It may take numbers, arrays, and a `NamedTuple` of those."""
    hints = get_type_hints(function, include_extras=True)
    signature = tuple(_type_of(hints[name]) for name in inspect.signature(function).parameters)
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


@inlined
def add_scaled(target: Array, at: int, source: Array, first: int, count: int, factor: float) -> None:
    """target[at : at + count] += factor * source[first : first + count]"""
    for k in range(unsigned(count)):
        target[unsigned(at) + k] += factor * source[unsigned(first) + k]


@inlined
def inner(left: Array, at: int, right: Array, first: int, count: int) -> float:
    """left[at : at + count] @ right[first : first + count]"""
    total = 0.0
    for k in range(unsigned(count)):
        total += left[unsigned(at) + k] * right[unsigned(first) + k]
    return total
