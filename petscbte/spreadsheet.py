"""Reads a CSV file of numbers as spreadsheets save it: any separator, a title above the header, empty rows, any
case.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from .constants import Array
from .errors import InputError, suggest
from .files import PathLike, parse_number, printable, read_text

_SEPARATORS = (";", "\t", ",", "|", " ")
_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_TIME_UNITS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_SPELLINGS = {"m-3": "1/m3", "/m3": "1/m3", "degrees": "deg", "degree": "deg", "°": "deg", "-": "", "1": ""}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_HEADER_WITHIN = 200  # lines


@dataclass(frozen=True)
class Sheet:
    """Columns by name, and the line of the file that each row is on. A column of `words` holds strings."""

    path: str
    columns: dict[str, np.ndarray]
    lines: list[int]

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"


def read_sheet(
    path: PathLike, units: Mapping[str, str], *, words: tuple[str, ...] = (), default: tuple[str, ...] = ()
) -> Sheet:
    """Read columns whose names are among those of `units`. A file with no header has the columns `default`."""
    lines = read_text(path).split("\n")
    start, separator, header = _find_header(str(path), lines, units, default)
    names, factors = zip(
        *(_column(f"{path}, line {max(start, 1)}", cell, units) if cell else ("", 1.0) for cell in header), strict=True
    )
    for name in names:
        if name and names.count(name) > 1:
            raise InputError(f"{path}, line {start}: the column '{name}' appears twice")
    rows, numbers = [], []
    for number, cells in _rows(str(path), lines, start, separator):
        if any(cells[len(names) :]) or (
            not all(names) and any(cell and not name for cell, name in zip(cells, names, strict=False))
        ):
            hint = " If these are decimal commas, separate the columns by semicolons." * (separator == ",")
            raise InputError(f"{path}, line {number}: a value stands in a column that has no name.{hint}")
        if cells[: len(header)] != header:  # joined files repeat their header
            rows.append(cells + [""] * (len(names) - len(cells)))
            numbers.append(number)
    if not rows:
        raise InputError(f"{path} has no rows under its header on line {start}")
    sheet = Sheet(str(path), {}, numbers)
    for index, (name, factor) in enumerate(zip(names, factors, strict=True)):
        if name:
            cells = [row[index] for row in rows]
            sheet.columns[name] = (
                np.char.lower(cells) if name in words else factor * _numbers(sheet, name, cells, separator)
            )
    return sheet


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line)
    return [
        cell.strip()
        for cell in (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            if '"' in line
            else line.split(separator)
        )
    ]


def _rows(path: str, lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines[start:], start + 1):
        try:
            cells = _split(line, separator)
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        if any(cells) and not cells[0].startswith("#"):
            yield number, cells


def _find_header(
    path: str, lines: list[str], units: Mapping[str, str], default: tuple[str, ...]
) -> tuple[int, str, list[str]]:
    """The index of the first line of data, the separator, and the header's cells.

    The header is the line that names the most known columns, before the first line of numbers.
    """
    best: tuple[float, int, str, list[str]] = (0, 0, ",", [])
    for index, line in enumerate(line[:10_000] for line in lines[:_HEADER_WITHIN]):
        splits = [(separator, _split(line.lstrip("# "), separator)) for separator in _SEPARATORS]
        numeric = [
            (s, cells)
            for s, cells in splits
            if any(cells) and all(parse_number(cell) is not None for cell in cells if cell)
        ]
        if numeric and not line.lstrip().startswith("#"):
            if best[0] >= 1:
                break
            if fitting := [
                separator for separator, cells in numeric if default and len(cells) == len(default) and not best[3]
            ]:
                return index, fitting[0], list(default)
            if best[3]:
                break
        for separator, cells in [] if numeric else splits:
            known = sum(_match(cell, units) is not None for cell in cells)
            if separator == " " and known < len(cells):
                continue
            score = known + 0.5 * (any(cells) and not line.lstrip().startswith("#")) + 0.01 * min(len(cells), 2)
            if any(cells) and score > 0.1 and (score > best[0] or (score == best[0] and index + 1 > best[1])):
                best = (score, index + 1, separator, cells)
    if not best[3]:
        raise InputError(f"{path} has no header line. It must name its columns, from: {', '.join(units)}")
    return best[1:]


def _match(cell: str, units: Mapping[str, str]) -> tuple[str, str | None] | None:
    """The known name in a header cell, and the unit written after it."""
    unit = _UNIT.fullmatch(cell)
    for text, written in [(cell, None), *([(unit[1], unit[2])] if unit else [])]:
        folded = re.sub(r"[\s-]+", "_", text.casefold())
        alike = [text] if text in units else [name for name in units if name.casefold().replace("-", "_") == folded]
        if len(alike) == 1:
            return alike[0], written
    return None


def _column(place: str, cell: str, units: Mapping[str, str]) -> tuple[str, float]:
    if (match := _match(cell, units)) is None:
        raise InputError(
            f"{place}: unknown column '{printable(cell[:60])}'.{suggest(cell, units)} The columns may be: "
            f"{', '.join(units)}"
        )
    name, written = match
    if written is None:
        return name, 1.0
    plain = written.casefold().translate(str.maketrans("⁻³", "-3", "^ "))
    if units[name] == "s" and plain in _TIME_UNITS:
        return name, _TIME_UNITS[plain]
    if _SPELLINGS.get(plain, plain) != units[name].casefold():
        expected = f"be in {units[name]}" if units[name] else "have no unit"
        raise InputError(
            f"{place}: the column '{printable(cell)}' must {expected}.{suggest(cell, set(units) - {name})}"
        )
    return name, 1.0


def _numbers(sheet: Sheet, name: str, cells: list[str], separator: str) -> Array:
    try:
        values = np.array([float(cell.replace("_", "?")) for cell in cells])
    except ValueError:
        values = np.array([np.nan if (number := parse_number(cell)) is None else number for cell in cells])
        commas = [row for row, cell in enumerate(cells) if "," in cell]
        # Only a semicolon marks a file as using decimal commas. Elsewhere another value must show which is meant.
        unclear = all(_THOUSANDS.fullmatch(cells[row]) for row in commas)
        if commas and unclear and (separator != ";" or any("." in cell for cell in cells)):
            raise InputError(
                f"{sheet.place(commas[0])}: the comma in '{cells[commas[0]]}' may mark thousands or "
                "decimals; write it without."
            ) from None
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        problem = (
            f"'{printable(cells[row][:40])}' is not a finite number"
            if cells[row]
            else "the value is missing, which leaves a gap"
        )
        raise InputError(f"{sheet.place(row)}, column {name}: {problem}. Mend or delete the row.")
    return values
