"""Splits a swarm download of LXCat into its blocks: labelled lines, and then a table between two lines of dashes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...constants import Array
from ...errors import InputError
from ...files import parse_number, printable
from ..spreadsheet import FAILED_FORMULA

_LABEL = re.compile(r"(SPECIES|PROCESS|PARAM|COMMENT|UPDATED|COLUMNS|DATABASE)\.?\s*:(.*)", re.IGNORECASE)
_REQUIRED = ("SPECIES", "PROCESS", "COLUMNS")
_RULE = re.compile(r"-{5,}")
_DIVIDER = re.compile(r"[x*]{10}")  # starts the line between databases, or between gases
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_AROUND = ' \t;,"'  # what a spreadsheet adds to a line


@dataclass
class SwarmBlock:
    """`entries` maps a label to its text, and `starts` to its line. `rows` maps a line of the table to its text."""

    path: str
    database: str
    entries: dict[str, str] = field(default_factory=dict)
    starts: dict[str, int] = field(default_factory=dict)
    rows: dict[int, str] = field(default_factory=dict)

    def place(self, label: str) -> str:
        return f"{self.path}, line {self.starts[label]}"

    def table(self) -> Array:
        """The numbers, with a column for each that COLUMNS names."""
        width = self.entries["COLUMNS"].count("|") + 1
        if not self.rows:
            raise InputError(f"{self.place('COLUMNS')}: the table under this line is empty; delete the set.")
        return np.array([_numbers(row, width, f"{self.path}, line {line}") for line, row in self.rows.items()])


def _words(row: str) -> list[str]:
    """A comma is a decimal one, unless nothing else separates the numbers."""
    words = re.split(r"[\s;]+", row.replace('"', " ").replace(", ", " ").strip())
    return words if len(words) > 1 or "." not in row else words[0].split(",")


def _numbers(row: str, width: int, place: str) -> list[float]:
    words = _words(row)
    numbers = [number for word in words if (number := parse_number(word)) is not None]
    if not len(words) == len(numbers) == width:
        raise InputError(f"{place}: expected {width} numbers, found '{printable(row[:60])}'. Mend or delete the line.")
    if word := next(filter(_THOUSANDS.fullmatch, words), None):
        raise InputError(f"{place}: the comma in '{word}' may mark thousands or decimals; write it without.")
    return numbers


def _is_row(line: str) -> bool:
    words = _words(line)
    return len(words) > 1 and all(parse_number(word) is not None for word in words)


def read_blocks(path: str, text: str) -> Iterator[SwarmBlock]:
    """Every block. Text between blocks is free, but a row of numbers there is refused."""
    lines = ((number, line.strip(_AROUND)) for number, line in enumerate(text.split("\n"), 1))
    block = SwarmBlock(path, "")
    label = ""  # of the entry that a further line continues
    for number, line in lines:
        place = f"{path}, line {number}"
        if match := _LABEL.match(line):
            label = match[1].upper()
            block = _with_entry(block, label, match[2].strip(_AROUND), number)
        elif _RULE.fullmatch(line) and block.entries:
            if missing := next((name for name in _REQUIRED if name not in block.entries), None):
                raise InputError(f"{place}: this table has no line {missing}: above it.")
            block.rows = _rows(lines, place)
            yield block
            block = SwarmBlock(path, block.database)
        elif _is_row(line):
            raise InputError(f"{place}: these numbers stand outside a table, which needs dashes above and below it.")
        elif _DIVIDER.match(line):
            label = ""
        elif label in block.entries:
            block.entries[label] = f"{block.entries[label]} {line}".strip()
    if block.entries:
        first_label = next(iter(block.entries))
        raise InputError(f"{block.place(first_label)}: this set has no table; the file may be cut short.")


def _with_entry(block: SwarmBlock, label: str, value: str, line: int) -> SwarmBlock:
    """The block that is being read, after this labelled line. A COMMENT above a block is one on a whole group."""
    if label in block.entries and label in _REQUIRED:
        raise InputError(f"{block.place(label)}: this set has no table.")
    if label == "DATABASE":
        block.database = value
    elif block.entries or label in _REQUIRED:
        block.entries[label] = f"{block.entries.get(label, '')} {value}".strip()
        block.starts.setdefault(label, line)
    return block


def _rows(lines: Iterator[tuple[int, str]], start: str) -> dict[int, str]:
    """Take the lines down to the closing dashes."""
    rows: dict[int, str] = {}
    for number, line in lines:
        if _RULE.fullmatch(line):
            return rows
        if _LABEL.match(line):
            break
        if line and (not line.startswith("#") or FAILED_FORMULA.match(line)):
            rows[number] = line
    raise InputError(f"{start}: the table that starts here has no closing line of dashes; the file may be cut short.")
