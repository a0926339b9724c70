"""What petscbte raises and warns with."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .results.result import Result


class InputError(ValueError):
    """The input is wrong or ambiguous. The message names the cause and the place. A command exits with status 2.

    Examples:
        >>> import petscbte as bte
        >>> try:
        ...     bte.steady(bte.Gas.builtin("Ar"))
        ... except bte.InputError as error:
        ...     "field" in str(error)
        True
    """


class ConvergenceError(RuntimeError):
    """A solve failed. With `check=False`, a solver returns its result instead. A command exits with status 3.

    Args:
        message: names the first case that failed, and why.
        result: see below.

    Attributes:
        result: every case, with `converged` marking the failures; None where the call has no result to give.

    Examples:
        No field cools electrons under the temperature of the gas:

        >>> import petscbte as bte
        >>> try:
        ...     bte.steady(bte.Gas.builtin("maxwell"), mean_energy=[0.01, 0.1], terms=2)
        ... except bte.ConvergenceError as error:
        ...     error.result.converged.tolist()
        [False, True]
    """

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a long run. It is a `KeyboardInterrupt`, so it ends a program that does not catch it.

    Args:
        result: see below.

    Attributes:
        result: what had been computed. The cases that were not finished are not `converged`.

    Examples:
        >>> import petscbte as bte
        >>> try:
        ...     result = bte.dsmc(bte.Gas.builtin("Ar"), field=100, tolerance=1e-3)
        ... except bte.Interrupted as stop:  # doctest: +SKIP
        ...     result = stop.result
    """

    def __init__(self, result: Result) -> None:
        super().__init__("interrupted")
        self.result = result


class PhysicsWarning(UserWarning):
    """A result stands, but rests on doubtful data or lies outside a model's range.

    A result also keeps these messages, as its `warnings`.

    Examples:
        >>> import warnings
        >>> import petscbte as bte
        >>> with warnings.catch_warnings(action="ignore", category=bte.PhysicsWarning):
        ...     result = bte.steady(bte.Gas.builtin("Ar"), field=100, field_angle=30, terms=2)
        >>> result.warnings
        ('field_angle has no effect without a magnetic_field.',)
    """


def suggest(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known word nearest to `word`, or nothing."""
    folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.6)
    return f" Did you mean '{folded[close[0]]}'?" if close else ""


def topic_of(message: str) -> str:
    """What a warning is about, without the numbers and the case, which change from call to call."""
    return re.sub(r"\S*\d\S*", "", re.split(r"[(:]| at ", message)[0])
