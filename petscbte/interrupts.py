"""Ctrl-C, held back until a solve reaches a safe point.

Python raises it between any two instructions. In a destructor it would be lost, and while one of PETSc's objects is
half made it would crash the process at its end. A second Ctrl-C is not held back.
"""

from __future__ import annotations

import _signal  # the module behind `signal`, whose wrappers would cost a twentieth of a small solve
import contextlib
import signal
import threading
from collections.abc import Iterator

_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGALRM, signal.SIGVTALRM)  # that a host may treat as Ctrl-C
_held: list[int] = []


def _hold(number: int, _: object) -> None:
    """The handler of a signal. A second one raises at once."""
    if _held:
        allow()
    _held.append(number)


def is_held() -> bool:
    """Whether a loop within PETSc should end, so that `allow` is reached."""
    return bool(_held) and threading.current_thread() is threading.main_thread()


def take() -> bool:
    """Whether a Ctrl-C was held back. It is then forgotten here, and the caller must act on it."""
    was_held = is_held()
    if was_held:
        _held.clear()
    return was_held


def allow() -> None:
    """A safe point: raise the `KeyboardInterrupt` that was held back, if any."""
    if take():
        raise KeyboardInterrupt


@contextlib.contextmanager
def held_back() -> Iterator[None]:
    """Within this, a signal that would raise `KeyboardInterrupt` waits for `allow`, or for the end."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [number for number in _STOPPING if is_main and _signal.getsignal(number) is signal.default_int_handler]
    try:
        for number in numbers:
            _signal.signal(number, _hold)
        yield
    finally:
        for number in numbers:
            _signal.signal(number, signal.default_int_handler)
        if numbers:
            allow()
