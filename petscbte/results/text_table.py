"""A table of text for a person to read, the columns that all such tables share, and its plain and HTML forms."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..constants import Array
from ..files import printable
from .describe import by_row, varies, varying_conditions
from .quantities import QUANTITIES
from .record import Record

MISSING = "-"  # the cell of a value that is NaN
WIDTH = 104  # characters that a table may take in a terminal
_GAP = "  "
_MOST_SPECIES = 4  # whose fractions get a column
_ROUNDED_ZERO = 1e-13  # of the largest field: what rounding leaves at the zeros of a cosine


@dataclass(frozen=True)
class Column:
    symbol: str
    unit: str
    cells: list[str]


@dataclass(frozen=True)
class TextTable:
    """Rows of text under (symbol, unit) headings, with remarks below them."""

    title: str
    headings: list[tuple[str, str]]
    rows: list[list[str]]
    remarks: list[str]

    @staticmethod
    def of(title: str, columns: Sequence[Column], remarks: list[str]) -> TextTable:
        headings = [(column.symbol, column.unit) for column in columns]
        rows = [list(row) for row in zip(*(column.cells for column in columns), strict=True)]
        return TextTable(title, headings, rows, remarks)

    def as_text(self) -> str:
        symbols_and_units = list(zip(*self.headings, strict=True))
        widths = [max(map(len, column)) for column in zip(*symbols_and_units, *self.rows, strict=True)]
        rule = ["-" * width for width in widths]
        lines = [_GAP.join(map(str.rjust, cells, widths)).rstrip() for cells in (*symbols_and_units, rule, *self.rows)]
        return "\n".join([self.title, *lines, *self.remarks])

    def as_html(self) -> str:
        """Notebooks style only the rows of a tbody, and would break a number at its minus sign."""
        head = "".join(f"<th>{html.escape(symbol)}<br>{html.escape(unit)}</th>" for symbol, unit in self.headings)
        rows = ["".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in self.rows]
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        table = (
            '<table class="tex2jax_ignore mathjax_ignore" style="white-space: nowrap">'
            f'<caption style="caption-side: top; text-align: left">{html.escape(self.title)}</caption>'
            f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        )
        return "\n".join([table, *(f"<p>{html.escape(remark)}</p>" for remark in self.remarks)])


def is_too_wide(columns: Sequence[Column]) -> bool:
    widths = [max(map(len, (column.symbol, column.unit, *column.cells))) for column in columns]
    return sum(widths) + len(_GAP) * (len(widths) - 1) > WIDTH


def counted(count: int, noun: str) -> str:
    """Such as "1 point" or "2 points"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def cells_of(values: ArrayLike, form: str) -> list[str]:
    """Numbers in this format, with a dash for NaN."""
    return [MISSING if math.isnan(value) else format(value, form) for value in np.asarray(values, dtype=float).tolist()]


def formatted(values: ArrayLike, digits: int = 5, trailing_zeros: bool = True) -> list[str]:
    """Numbers in one notation: with a power of ten and at most four digits, if any of them is large or small."""
    numbers = np.asarray(values, dtype=float)
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    if ((sizes < 1e-2) | (sizes >= 9999)).any():
        form = f".{min(digits, 4) - 1}e"
    else:
        form = f"#.{digits}g" if trailing_zeros else f".{digits}g"
    return ["0" if number == 0 else cell for number, cell in zip(numbers, cells_of(numbers, form), strict=True)]


def first_rows(record: Record, values: np.ndarray, most_rows: int | None) -> Array:
    """The values in the first rows of a table that has a row for each case and time."""
    return by_row(record, values).flat[:most_rows]


def condition_columns(record: Record, most_rows: int | None) -> list[Column]:
    """The columns that tell the rows apart: the fractions and conditions that vary, the time, and always the field."""

    def column(symbol: str, unit: str, values: Array) -> Column:
        return Column(symbol, unit, formatted(first_rows(record, values, most_rows), trailing_zeros=False))

    shown = {name: record.conditions[name] for name in varying_conditions(record)}
    shown |= {name: record.values[name] for name in ("splines", "max_energy") if varies(record.requested[name])}
    field = (record.conditions | record.values)["field"]
    if record.time is not None:
        field = np.where(np.abs(field) < _ROUNDED_ZERO * np.abs(field).max(initial=0), 0.0, field)
        if varies(field):  # it then stands before the time
            shown["field"] = field
        shown["time"] = record.values.get("time", record.time[None])
    shown["field"] = field
    fractions = [(name, values) for name, values in record.conditions["fractions"].items() if varies(values)]
    columns = [column(printable(name), "fraction", values) for name, values in fractions[:_MOST_SPECIES]]
    return columns + [column(QUANTITIES[name].symbol or name, QUANTITIES[name].unit, shown[name]) for name in shown]
