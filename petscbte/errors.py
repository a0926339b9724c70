"""What petscbte raises and warns with."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .results.result import Result


class InputError(ValueError):
    """The input is wrong or ambiguous. The message names the cause and the place."""


class ConvergenceError(RuntimeError):
    """A solve failed. `result` holds every case, with `converged` marking the failures."""

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a long run. `result` holds what had been computed."""

    def __init__(self, result: Result) -> None:
        super().__init__("interrupted")
        self.result = result


class PhysicsWarning(UserWarning):
    """A result stands, but rests on doubtful data or lies outside a model's range."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known word nearest to `word`, or nothing."""
    folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.6)
    return f" Did you mean '{folded[close[0]]}'?" if close else ""


def topic_of(message: str) -> str:
    """What a warning is about, without the numbers and the case, which change from call to call."""
    return re.sub(r"\S*\d\S*", "", re.split(r"[(:]| at ", message)[0])
