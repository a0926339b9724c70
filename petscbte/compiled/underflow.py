"""Has the processor round to zero what would underflow.

The far entries of the factors of a short time step fall under 1e-308. On x86-64 each operation with such a subnormal
number takes about a hundred cycles, which can make a whole run ten times slower.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import platform
from collections.abc import Iterator

_Environment = ctypes.c_uint32 * 8  # the `fenv_t` of Linux on x86-64, which ends with the register MXCSR
_FLUSH_TO_ZERO = 0x8000  # its bit there


@functools.cache
def _libm() -> ctypes.CDLL | None:
    """The C library of mathematics, where its `fenv_t` is the one above."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return None
    try:
        return ctypes.CDLL("libm.so.6")
    except OSError:
        return None


@contextlib.contextmanager
def flushed_to_zero() -> Iterator[None]:
    """In this thread, and only within the block: the host gets back its own setting."""
    if (libm := _libm()) is None:
        yield
        return
    before = _Environment()
    libm.fegetenv(before)
    changed = _Environment(*before)
    changed[-1] |= _FLUSH_TO_ZERO
    try:
        libm.fesetenv(changed)
        yield
    finally:
        libm.fesetenv(before)
