"""A file with one cross section in two columns, eV and m², as the particle codes WarpX and EDIPIC have.

Such a file does not say what it describes, so a case file does, in a `[[process]]`. WarpX's files hold rows alone.
EDIPIC's start with the number of rows, and may have any text after the last of them.
"""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass

from ...errors import InputError
from ...files import decode, printable, read_bytes
from ...inputs.spreadsheet import FAILED_FORMULA
from .block import LONGEST_LINE, Contents, Numbers
from .text_numbers import TextBlock, leading_numbers

_COMMENT_MARKS = ("#", "%", "!", "/")
_ROW_COUNT = re.compile(r'"?(\d{1,9})"?[\s,;]*([#%!].*)?')
_OTHER_UNIT = re.compile(
    r"(?<![a-z])(cm\W{0,2}[2²]|[mk]eV|Å|angstrom|a_?0\W{0,2}[2²]|barn|Ry\b|hartree)", re.IGNORECASE
)
_SCALE_FACTOR = re.compile(r"(?<![\d.])(1(\.0*)?[eE]|10\W{0,2})-\d\d")  # as in a heading "σ (1e-20 m2)"
_DAMAGED_ROW = re.compile(
    r"\d[eEdD]-[1-4]\d\b|^\S+[\s,;]+0([.,]0*)?([eE].00)?$"
)  # it holds what may be a cross section
_LARGEST_VALUE = 1e-12  # m²: a million times the largest cross section of a molecule at room temperature


@dataclass(frozen=True)
class ProcessFile:
    """The path of such a file, with what a case file says of it. It serves wherever a path of cross sections does."""

    path: str
    case_file: str
    kind: str
    target: str
    product: str = ""
    energy_loss: float | None = None
    mass_ratio: float | None = None

    def __fspath__(self) -> str:
        return self.path


@dataclass
class ColumnsBlock(TextBlock):
    """The rows of the file, with the case file's parameters."""

    case_file: str = ""
    energy_loss: float | None = None
    mass_ratio: float | None = None

    threshold_syntax = "energy_loss = {:g}"
    three_body_remedy = "If it is one, multiply the table by the density in cm⁻³."

    @property
    def source(self) -> str:
        return self.case_file

    def numbers(self, warnings: list[str]) -> Numbers:
        numbers = super().numbers(warnings)
        numbers.energy_loss = self.energy_loss
        numbers.mass_ratio = self.mass_ratio
        if numbers.values.max() > _LARGEST_VALUE:
            row = int(numbers.values.argmax())
            raise InputError(
                f"{self.path}, line {numbers.lines[row]}: {numbers.values[row]:g} cannot be a cross section in m². "
                "The first column must be the energy in eV, and the second the cross section."
            )
        return numbers


def read_columns(process: ProcessFile) -> Contents:
    """The one block of such a file."""
    path = process.path
    content = read_bytes(path)
    lines = [line.strip(" \t;,") for line in decode(content, path).split("\n")]
    block = ColumnsBlock(path, 1, process.kind.upper(), "", process.target, process.product, last_line=len(lines))
    block.case_file = process.case_file
    block.energy_loss = process.energy_loss
    block.mass_ratio = process.mass_ratio
    start = _end_of_heading(path, lines)
    end = len(lines)
    if count := _ROW_COUNT.fullmatch(lines[start]):
        start += 1
        end = _end_of_counted_rows(path, lines, start, int(count[1]))
    block.first_row = start + 1
    block.rows = lines[start:end]
    while block.rows and not _is_content(block.rows[-1]):
        block.rows.pop()
    if not block.rows:
        raise InputError(f"{path} has no rows of an energy in eV and a cross section in m²")
    return Contents(path, [block], sha256=hashlib.sha256(content).hexdigest())


def _is_content(line: str) -> bool:
    return bool(line) and (not line.startswith(_COMMENT_MARKS) or bool(FAILED_FORMULA.match(line)))


def _end_of_heading(path: str, lines: list[str]) -> int:
    """The index of the first line that starts with a number. Titles may stand above it, but no other units."""
    start = next((index for index, line in enumerate(lines) if leading_numbers(line[:LONGEST_LINE])), None)
    if start is None:
        raise InputError(f"{path} has no rows of an energy in eV and a cross section in m²")
    for number, line in enumerate(lines[:start], start=1):
        heading = line[:LONGEST_LINE]
        place = f"{path}, line {number}: '{printable(heading[:60])}'"
        if _OTHER_UNIT.search(heading) or (_is_content(heading) and _SCALE_FACTOR.search(heading)):
            raise InputError(f"{place} names another unit. Convert the columns to eV and m², and mend this line.")
        if _is_content(heading) and _DAMAGED_ROW.search(heading):
            raise InputError(f"{place} looks like a damaged row. Mend it, or start it with # if it is a remark.")
    return start


def _end_of_counted_rows(path: str, lines: list[str], start: int, count: int) -> int:
    """The index after the last of the rows that the line before `start` counts."""
    rows = []
    for index in range(start, len(lines)):
        if len(leading_numbers(lines[index][:LONGEST_LINE])) >= 2:
            rows.append(index)
        elif _is_content(lines[index]) and rows:
            break
    if len(rows) != count:
        raise InputError(
            f"{path}, line {start}: this counts {count} rows, but {len(rows)} follow. Mend one or the other."
        )
    return rows[-1] + 1 if rows else start
