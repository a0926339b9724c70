"""Thousands of solves repeat their warnings, of which a table keeps one of each kind."""

from collections.abc import Iterable

from ..errors import topic_of


def distinct(messages: Iterable[str]) -> tuple[str, ...]:
    first: dict[str, str] = {}
    for message in messages:
        first.setdefault(topic_of(message), message)
    return tuple(first.values())
