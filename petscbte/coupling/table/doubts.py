"""Thousands of solves repeat their warnings, of which a table keeps one of each kind."""

import re
from collections.abc import Iterable


def topic(message: str) -> str:
    """A warning without its numbers and its place."""
    return re.sub(r"\S*\d\S*", "", re.split(r"[(:]| at ", message)[0])


def distinct(messages: Iterable[str]) -> tuple[str, ...]:
    first: dict[str, str] = {}
    for message in messages:
        first.setdefault(topic(message), message)
    return tuple(first.values())
