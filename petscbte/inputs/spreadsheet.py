"""Reads a CSV file of numbers as spreadsheets save it: any separator and case, a title, empty rows."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..constants import Array
from ..errors import InputError, suggest
from ..files import PathLike, parse_number, printable, read_text
from .units import COLUMN_TIME_UNITS, column_unit, unit_size

_SEPARATORS = (";", "\t", ",", "|", " ")
_BRACKETED = r"[(\[]((?:[^()\[\]]|\([^()\[\]]*\))*)[)\]]"  # a unit may hold brackets, as 1/(m s) does
_UNIT = re.compile(rf"(.*?){_BRACKETED}")
_SPACED_CELL = re.compile(rf'"[^"]*"|\S+(?:\s{_BRACKETED})?')
_NO_UNIT = ("", "-", "--", "–", "—", "−")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
FAILED_FORMULA = re.compile(r"#(N/A|NV|NA|[^\W\d][\w/]*[!?])")  # as in #DIV/0! or #WERT!
_REMARKS = re.compile(r"(remark|comment|note|label)s?", re.IGNORECASE)  # columns that are passed over
_UNIT_IN_PROSE = re.compile(r"\b([mnpuµμ]s|k?V/c?m)\b")
_HEADER_WITHIN = 200  # lines
_LONGEST_LABEL = 50  # lines of a quoted cell
_QUOTED = re.compile(r'(?:^|(?<=[;\t,| ]))"(?:[^"]|"")*+("?)')  # the group is empty if the cell stays open
_STARTS_A_ROW = re.compile(r"\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?[;\t,|]")
_LONGEST = 200  # characters of a name or a word
UnitSize = Callable[[str, str], float]  # (written, wanted) → the size of the first unit in the second


@dataclass(frozen=True)
class Sheet:
    """Columns by name, and the line of the file that each row is on. A column of `words` holds strings."""

    path: str
    columns: dict[str, np.ndarray]
    lines: list[int]

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"


def read_sheet(
    path: PathLike,
    units: Mapping[str, str],
    *,
    words: tuple[str, ...] = (),
    default: tuple[str, ...] = (),
    size: UnitSize | None = None,
    gaps: bool = False,
) -> Sheet:
    """Read columns whose names are among those of `units`. A file with no header has the columns `default`.

    With `size`, every column must state a unit, which that function converts. With `gaps`, an empty cell is NaN.
    """
    lines = _join_quoted(str(path), read_text(path).split("\n"))
    start, separator, header = _find_header(str(path), lines, units, default)
    row_lines, cells = _cells(str(path), lines, start, separator, header)
    if row_lines and (labelled := _with_units(header, [column[0] for column in cells], units)):
        header = labelled
        start = row_lines.pop(0)
        cells = [column[1:] for column in cells]
    kept = [index for index, cell in enumerate(header) if _match(cell, units) or not _REMARKS.fullmatch(cell)]
    if any(header[index] for index in kept):
        header = [header[index] for index in kept]
        cells = [cells[index] for index in kept]
    found = [_column(f"{path}, line {max(start, 1)}", cell, units, size) if cell else ("", 1.0) for cell in header]
    names = [name for name, _ in found]
    for name in names:
        if name and names.count(name) > 1:
            raise InputError(f"{path}, line {start}: the column '{name}' appears twice; delete one")
    if not row_lines:
        raise InputError(f"{path} has no rows under its header on line {start}")
    sheet = Sheet(str(path), {}, row_lines)
    for index, ((name, factor), column) in enumerate(zip(found, cells, strict=True)):
        if name in words:
            sheet.columns[name] = np.array([cell[:_LONGEST].lower() for cell in column])
        elif name:
            sheet.columns[name] = factor * _numbers(sheet, name, column, gaps)
        elif any(column) and not (index == 0 and _counts_rows(column)):
            raise _nameless(sheet.place(next(row for row, cell in enumerate(column) if cell)), separator)
    numeric = [column for name, column in zip(names, cells, strict=True) if name and name not in words]
    _refuse_thousands(sheet, numeric, separator == ";" and len(header) > 1)
    return sheet


def _stays_open(text: str) -> bool:
    """Whether a quoted cell is still open at the end of `text`."""
    return any(not match[1] for match in _QUOTED.finditer(text))


def _join_quoted(path: str, lines: list[str]) -> list[str]:
    """Put each row whose quoted cell holds line breaks on its first line. The others become empty, so numbers hold."""
    lines = list(lines)
    for first, line in enumerate(lines):
        if line.count('"') % 2 == 0 or line.lstrip().startswith("#") or not _stays_open(line):
            continue
        for last in range(first + 1, min(first + _LONGEST_LABEL, len(lines))):
            line += " " + lines[last]
            if '"' in lines[last] and not _stays_open(line):
                if any(map(_STARTS_A_ROW.match, lines[first + 1 : last + 1])) and _STARTS_A_ROW.match(lines[first]):
                    _refuse_swallowed_rows(path, lines, first, last)
                lines[first : last + 1] = [line, *[""] * (last - first)]
                break
    return lines


def _refuse_swallowed_rows(path: str, lines: list[str], first: int, last: int) -> None:
    """A stray quote would make one label of the rows down to the next one."""
    separator = _STARTS_A_ROW.findall(lines[first])[0][-1]
    before = lines[first].partition('"')[0].count(separator)
    if any(_STARTS_A_ROW.match(line) and line.count(separator) >= before for line in lines[first + 1 : last + 1]):
        raise InputError(f"{path}, line {first + 1}: a quote opens here and takes in the rows below it; close it.")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell[0].strip('"') for cell in _SPACED_CELL.finditer(line)]
    if '"' in line:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    return [cell.strip() for cell in line.split(separator)]


def _is_comment(cells: list[str]) -> bool:
    """Whether a row starts with #, and not with what a spreadsheet writes for a failed formula or a narrow cell."""
    too_narrow = len(cells[0]) > 2 and not cells[0].strip("#") and _all_numbers(cells[1:])
    return cells[0].startswith("#") and not too_narrow and not FAILED_FORMULA.fullmatch(cells[0])


def _cells(
    path: str, lines: list[str], start: int, separator: str, header: list[str]
) -> tuple[list[int], list[list[str]]]:
    """The line of each row, and the cells by column."""
    row_lines = []
    flat = []
    width = len(header)
    folded = [cell.casefold() for cell in header]
    for number, line in enumerate(lines[start:], start + 1):
        try:
            cells = _split(line, separator)
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}. Mend or delete the row.") from None
        if not any(cells):
            continue
        if not cells[0][:1].isdigit() and (_is_comment(cells) or [cell.casefold() for cell in cells[:width]] == folded):
            continue  # joined files repeat their header
        if len(cells) != width:
            if any(cells[width:]):
                raise _nameless(f"{path}, line {number}", separator)
            cells = (cells + [""] * width)[:width]
        row_lines.append(number)
        flat += cells
    return row_lines, [flat[index::width] for index in range(width)]


def _nameless(place: str, separator: str) -> InputError:
    hint = " If these are decimal commas, separate the columns by semicolons." if separator == "," else ""
    return InputError(f"{place}: a value stands in a column that has no name. Name the column or delete it.{hint}")


def _counts_rows(column: list[str]) -> bool:
    """Whether this is the index that pandas or R writes."""
    return column[0] in ("0", "1") and all(cell == str(row) for row, cell in enumerate(column, int(column[0])))


def _with_units(header: list[str], row: list[str], units: Mapping[str, str]) -> list[str] | None:
    """The header joined to `row`, if that is a row of units."""
    known = {unit.casefold() for unit in (*units.values(), *COLUMN_TIME_UNITS) if unit}
    bare = [inner[1] if (inner := re.fullmatch(_BRACKETED, cell[:_LONGEST])) else cell for cell in row]
    written = ["" if cell in _NO_UNIT else cell for cell in bare]
    has_none = not any(written) and not any(units[match[0]] for cell in header if (match := _match(cell, units)))
    has_known_unit = not known.isdisjoint(map(column_unit, written))
    has_number = any(parse_number(cell) is not None for cell in row)
    if has_number or not (has_known_unit or has_none):
        return None
    return [f"{name} ({unit})" if unit and name else name for name, unit in zip(header, written, strict=True)]


def _find_header(
    path: str, lines: list[str], units: Mapping[str, str], default: tuple[str, ...]
) -> tuple[int, str, list[str]]:
    """The index of the first line of data, the separator, and the header's cells.

    The header is the last line that names a known column before the numbers start. Failing that it is the last line
    of text, which `_column` then refuses with a suggestion.
    """
    named: tuple[int, str, list[str]] | None = None
    text: tuple[int, str, list[str]] | None = None
    rows: list[tuple[int, str, list[str]]] = []  # of numbers, above any header
    for number, line in enumerate((line[:20_000].strip(" ") for line in lines[:_HEADER_WITHIN]), 1):
        comment = line.startswith("#") and not FAILED_FORMULA.match(line)
        splits = {separator: _split(line.lstrip("# "), separator) for separator in _SEPARATORS}
        known = {separator: _count_known(cells, units) for separator, cells in splits.items()}
        separator = max(splits, key=lambda one: (known[one], 0 if one == " " else len(splits[one])))
        cells = splits[separator]
        if not any(cells) or (comment and known[separator] < sum(map(bool, cells))):
            continue
        if known[separator] and (separator != " " or known[separator] == len(cells)):
            if any(parse_number(cell) is not None for cell in cells):
                raise InputError(
                    f"{path}, line {number}: a name stands beside a number, but only columns are read. "
                    "Put the names in one row, or start this line with #."
                )
            if named and (cells == named[2] or (comment and not lines[named[0] - 1].lstrip().startswith("#"))):
                continue
            named = (number, separator, cells)
        elif named and any(parse_number(cell) is not None for cell in splits[named[1]]):
            break
        elif numeric := [(number, one, cells) for one, cells in splits.items() if _all_numbers(cells)]:
            rows += numeric
        elif not rows:
            text = (number, separator, cells)
    if named:
        for number, separator, cells in rows:
            if number < named[0] and (separator, len(cells)) == (named[1], len(named[2])):
                raise InputError(
                    f"{path}, line {number}: this row stands above the header on line {named[0]}; move it."
                )
        return named
    if text:
        return text
    for number, separator, cells in rows:
        fits = default and number == rows[0][0] and len(cells) == len(default)
        if fits and not any(map(_UNIT_IN_PROSE.search, lines[: number - 1])):
            return number - 1, separator, list(default)
    raise InputError(f"{path} has no header line. It must name its columns, from: {', '.join(units)}")


def _count_known(cells: list[str], units: Mapping[str, str]) -> int:
    return sum(_match(cell, units) is not None for cell in cells if (cell and not cell[0].isdigit()) or cell in units)


def _all_numbers(cells: list[str]) -> bool:
    return any(cells) and all(parse_number(cell) is not None for cell in cells if cell)


def _match(cell: str, units: Mapping[str, str]) -> tuple[str, str | None] | None:
    """The known name in a header cell, and the unit written after it."""
    unit = _UNIT.fullmatch(cell[:_LONGEST])
    for text, written in [(cell, None), *([(unit[1].strip(), unit[2])] if unit else [])]:
        folded = re.sub(r"[\s-]+", "_", text.casefold())
        alike = [text] if text in units else [name for name in units if name.casefold().replace("-", "_") == folded]
        if len(alike) == 1:
            return alike[0], written
    return None


def _column(place: str, cell: str, units: Mapping[str, str], size: UnitSize | None) -> tuple[str, float]:
    """The name of the column under this header cell, and the factor that converts its unit."""
    if (match := _match(cell, units)) is None:
        bare = cell[:_LONGEST].partition(" (")[0].partition(" [")[0]
        raise InputError(
            f"{place}: unknown column '{printable(cell[:60])}'.{suggest(bare, units)} The columns may be: "
            f"{', '.join(units)}"
        )
    name, written = match
    if size is not None:
        if written is None:
            raise InputError(f"{place}: the column '{printable(cell)}' needs its unit, as in '{name} ({units[name]})'.")
        try:
            return name, size(written, units[name])
        except InputError as error:
            raise InputError(f"{place}, column '{printable(cell)}': {error}") from None
    if written is None:
        return name, 1.0
    plain = column_unit(written)
    if units[name] == "s" and plain in COLUMN_TIME_UNITS:
        return name, unit_size(plain, "s")
    if plain != units[name].casefold():
        expected = f"be in {units[name]}" if units[name] else "have no unit"
        raise InputError(
            f"{place}: the column '{printable(cell)}' must {expected}.{suggest(cell, set(units) - {name})}"
        )
    return name, 1.0


def _refuse_thousands(sheet: Sheet, columns: list[list[str]], semicolons: bool) -> None:
    """Refuse 1,500 or 1.500 unless the file shows that this mark is its decimal one.

    Other numbers show that. Where none does, semicolons imply decimal commas, and other separators decimal points.
    """
    if not semicolons and not any("," in "".join(column) for column in columns):
        return
    unambiguous = [cell for column in columns for cell in column if not _THOUSANDS.fullmatch(cell)]
    decimal_marks = {mark for mark in ".," if any(mark in cell for cell in unambiguous)}
    decimal_marks = decimal_marks or {"," if semicolons else "."}
    for column in columns:
        for row, cell in enumerate(column):
            if _THOUSANDS.fullmatch(cell) and decimal_marks != {cell[-4]}:
                raise InputError(
                    f"{sheet.place(row)}: the {'comma' if cell[-4] == ',' else 'point'} in '{cell}' may mark thousands "
                    f"or decimals; write {cell[:-4]}{cell[-3:]} or {cell}0."
                )


def _numbers(sheet: Sheet, name: str, cells: list[str], gaps: bool) -> Array:
    """A column's cells as finite numbers. Python would read 1_000 as one, which no spreadsheet means."""
    try:
        values = np.array([float(cell.replace("_", "?")) for cell in cells])
    except ValueError:
        values = np.array([np.nan if (number := parse_number(cell)) is None else number for cell in cells])
    bad = ~np.isfinite(values)
    if gaps:
        bad &= np.array(cells) != ""
    if bad.any():
        row = int(bad.argmax())
        problem = "the value is missing, which leaves a gap"
        if cells[row]:
            problem = f"'{printable(cells[row][:40])}' is not a finite number"
        raise InputError(f"{sheet.place(row)}, column {name}: {problem}. Mend or delete the row.")
    return values
