"""Stand-ins for what kernels call. Each makes the real thing, and so imports Numba, only when Numba asks its type."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any


class Helper:
    """Stands for `numba.njit(**options)(function)`. The attributes have the names that Numba looks for."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.py_func = function
        self.targetoptions = options

    @functools.cached_property
    def _dispatcher(self) -> Any:
        import numba

        return numba.njit(**self.targetoptions)(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        import numba

        return numba.typeof(self._dispatcher)


class Intrinsic:
    """Stands for the function of this name in `intrinsics.py`."""

    def __init__(self, name: str) -> None:
        self.name = name

    @functools.cached_property
    def _numba_type_(self) -> Any:
        from . import intrinsics, native

        return native.type_of_global(getattr(intrinsics, self.name))
