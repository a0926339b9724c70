"""What a build tells its caller. Thousands of solves repeat their warnings and stalls, so it tells one of each kind."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ..errors import ConvergenceError, topic_of

OnStall = Callable[[str], None]  # gets the place, the results and the remedy; it may raise to end the build
_MOST_NAMED = 6


class Forecast(NamedTuple):
    """The `seconds` that a build will take, and sentences on the `cause` if a few results take most of them."""

    seconds: float
    cause: str


def listed(results: Sequence[str]) -> str:
    """The first few of these names, for a message."""
    named = ", ".join(f"'{name}'" for name in results[:_MOST_NAMED]) or "some result"
    if len(results) > _MOST_NAMED:
        named += f" and {len(results) - _MOST_NAMED} more"
    return named


def distinct(messages: Iterable[str]) -> tuple[str, ...]:
    """The first message on each topic."""
    first: dict[str, str] = {}
    for message in messages:
        first.setdefault(topic_of(message), message)
    return tuple(first.values())


def stall_handler(stops: bool, warn: Callable[[str], None], how_to_go_on: str) -> OnStall:
    """A function of a stall's reason, which either `stops` the build or warns the first time."""
    has_warned = False

    def handle(reason: str) -> None:
        nonlocal has_warned
        message = f"the table stalls at {reason}"
        if stops:
            raise ConvergenceError(f"{message} {how_to_go_on}")
        if not has_warned:
            has_warned = True
            warn(message)

    return handle
