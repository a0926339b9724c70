"""Marks the functions that the CPU and the CUDA kernels share. Outside a kernel they are plain Python."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])


def inline(function: _Function) -> _Function:
    return register_jitable(forceinline=True, fastmath={"contract", "arcp", "nsz"})(function)
