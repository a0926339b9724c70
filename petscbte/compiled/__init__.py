"""Compiles the solver's few hot loops with Numba, once for each installation and kind of processor.

A kernel is compiled, or loaded from the cache, when it is first called. It takes only the types that it is annotated
with. An array must be C-contiguous and writable.
"""

import functools
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

import numpy as np

from ..constants import Array, Indices
from .deferred import Helper
from .signatures import ArrayOf

_Function = TypeVar("_Function", bound=Callable[..., Any])

Reals1 = Annotated[Array, ArrayOf("float64", 1)]
Reals2 = Annotated[Array, ArrayOf("float64", 2)]
Reals3 = Annotated[Array, ArrayOf("float64", 3)]
Reals4 = Annotated[Array, ArrayOf("float64", 4)]
Reals5 = Annotated[Array, ArrayOf("float64", 5)]
Integers1 = Annotated[Indices, ArrayOf("intp", 1)]
Integers2 = Annotated[Indices, ArrayOf("intp", 2)]

# Sums may be reordered, so that they use vector instructions. NaN keeps its meaning, as it marks a case that diverged.
_FLAGS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_FLAGS = _FLAGS | {"_nrt": False, "no_cpython_wrapper": True}
unsigned: Any = np.uint64  # an index of this type needs no test for being negative, which would stop vectorising

KERNELS: dict[Callable[..., Any], Callable[[], Any]] = {}  # for each that has been imported, the call that loads it


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls.

    It may take numbers, arrays and `NamedTuple`s of those, and return numbers, arrays and plain tuples of those.
    """

    @functools.cache
    def compiled() -> Callable[..., Any]:
        from .loading import load

        return load(function, _FLAGS)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled()(*arguments)

    KERNELS[function] = compiled
    return cast(_Function, call)


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. It can make no array, and so need count no references."""
    return cast(_Function, Helper(function, _HELPER_FLAGS))


def inlined(function: _Function) -> _Function:
    """Like `helper`, for a function that is called too often to pay for the call."""
    return cast(_Function, Helper(function, _HELPER_FLAGS | {"forceinline": True}))


def pasted(function: _Function) -> _Function:
    """For a function that returns part of an array, which a `helper` cannot: its text goes into the caller's."""
    return cast(_Function, Helper(function, {"inline": "always"}))
