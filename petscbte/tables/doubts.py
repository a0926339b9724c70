"""Thousands of solves repeat their warnings and their stalls, of which a table tells one of each kind."""

from collections.abc import Callable, Iterable

from ..errors import ConvergenceError, topic_of

OnStall = Callable[[str], None]  # gets the place, the results and the remedy; it may raise to end the build


def distinct(messages: Iterable[str]) -> tuple[str, ...]:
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
