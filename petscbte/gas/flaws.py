"""Warnings about a gas's processes that hold in every run."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from .cross_section import Table
from .entries import Entry
from .processes import Ionization, Process, unit_doubt

_MOST_ALIKE = 3  # warnings that are given one by one
_MOST_NAMES = 8  # in one message


def fold_alike(messages: Iterable[str]) -> list[str]:
    """The messages, with one for many that differ only in their numbers and in a `quoted` reaction."""
    groups: dict[str, list[str]] = {}
    for message in messages:
        groups.setdefault(re.sub(r"`[^`]*`|\d+(\.\d+)?", "", message), []).append(message)
    folded = []
    for first, *others in groups.values():
        lines = [place[1] for other in others if (place := re.search(r", (?:line|process) (\d+)", other))]
        is_many = len(lines) == len(others) >= _MOST_ALIKE
        folded += [f"{first} The same holds for the blocks at {some(lines)}."] if is_many else [first, *others]
    return folded


def some(names: Sequence[str]) -> str:
    """The first few of `names`, and how many more there are."""
    return ", ".join(names[:_MOST_NAMES]) + f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)


def doubts_about(entries: Sequence[Entry]) -> Iterator[str]:
    """The warnings about the processes that are used, alone and against each other."""
    seen: dict[tuple[str, float, bytes], Process] = {}
    for entry in entries:
        process = entry.process
        yield from process.origin.doubts
        if not process.origin.path and (doubt := unit_doubt(process)):
            yield f"{process.name} {doubt}"
        if process.origin.path and (first := seen.setdefault(fingerprint(process), process)) is not process:
            yield (
                f"{process.title} repeats that of line {first.origin.line}. "
                f"Both count: if it is a copy, give --exclude '{entry.key}'."
            )
    ionizations = Counter(entry.process.target for entry in entries if isinstance(entry.process, Ionization))
    for entry in entries:
        if entry.process.origin.is_total and ionizations[entry.process.target] > 1:
            yield (
                f"{entry.process.title} is called the total, but the gas has other ionizations, and all are added up. "
                f"If it is their sum, ionization counts twice: give --exclude '{entry.key}'."
            )


def fingerprint(process: Process) -> tuple[str, float, bytes]:
    """What two copies of a file's block have in common."""
    table = process.cross_section  # type: ignore[attr-defined]
    numbers = table.nodes.tobytes() + table.values.tobytes() if isinstance(table, Table) else str(id(table)).encode()
    return process.name, getattr(process, "energy_loss", 0.0), numbers
