"""The table that a person reads: in a terminal, at the Python prompt, or in a notebook."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..constants import RATE_FLOOR, Array
from ..files import printable
from ..inputs.keywords import NUMBERS
from .quantities import IN_TIME, KEYED, QUANTITIES
from .ranking import is_chosen
from .result import Mode, Record, Values

_SHOWN = (
    "mean_energy",
    "drift_velocity",
    "mobility",
    "transverse_diffusion",
    "longitudinal_diffusion",
    "ionization_rate",
    "attachment_rate",
    "density_ratio",
    "perturbation_time",
    "terms",
    "error",
)
_EXPENDABLE = ("longitudinal_diffusion", "transverse_diffusion", "terms", "mobility")  # the first goes first
_ALWAYS_STATED = ("gas_temperature", "frequency", "excitation_temperature", "vibrational_temperature")
_KINDS = {"periodic": "means over a cycle", "transient": "transient", "dsmc": "DSMC"}
_STATUS = {
    "continuous": "A continuous mode stays as rough as the grid and moves with it, so its eigenvalue is no physics.",
    "truncated": "A truncated mode owes itself to the fixed terms: with two more it is gone. Raise terms.",
    "unresolved": "An unresolved mode still moved on the finest grid. It may be a true one.",
}
_WIDTH = 104
_MOST_SPECIES = 4  # whose fractions get a column


@dataclass(frozen=True)
class Table:
    """Text cells under (symbol, unit) headings."""

    title: str
    headings: list[tuple[str, str]]
    rows: list[list[str]]
    remarks: list[str]


@dataclass(frozen=True)
class _Column:
    symbol: str
    unit: str
    cells: list[str]

    @property
    def width(self) -> int:
        return max(map(len, (self.symbol, self.unit, *self.cells)))


def varies(values: np.ndarray) -> bool:
    """Whether the cases differ. NaN equals NaN."""
    return not np.array_equal(values[1:], values[:-1], equal_nan=True)


def rate_floors(record: Record) -> Array:
    """For each case, the rate coefficient in m³/s under which rates are outside the error control."""
    return record.conditions.get("rate_floor", np.full(record.cases, RATE_FLOOR))


def varying_conditions(record: Record) -> list[str]:
    """The conditions that differ between the cases."""
    return [name for name, value in record.conditions.items() if name != "fractions" and varies(value)]


def describe_gas(record: Record) -> str:
    fractions = {name: value for name, value in record.conditions["fractions"].items() if value.any() or not len(value)}
    if len(fractions) == 1 or not record.cases or any(map(varies, fractions.values())):
        return printable(", ".join(fractions))
    return printable(", ".join(f"{100 * value[0]:.4g}% {name}" for name, value in fractions.items()))


def stated_conditions(record: Record) -> dict[str, float]:
    """The conditions that all cases share, where they are worth stating."""
    skipped, stated = (*varying_conditions(record), "tolerance", "field"), {}
    for name, value in record.conditions.items():
        if name in NUMBERS and name not in skipped and len(value):
            magnetic = name == "field_angle" and record.conditions["magnetic_field"].any()
            if name in _ALWAYS_STATED or value[0] != NUMBERS[name].default or magnetic:
                stated[name] = float(value[0])
    return stated


def unusual_choices(record: Record) -> list[str]:
    usual = ("temporal", "equal", "isotropic")
    return [printable(f"{value} {name}") for name, value in record.choices.items() if value not in usual]


def describe_conditions(record: Record) -> list[str]:
    stated = [(QUANTITIES[name], value) for name, value in stated_conditions(record).items()]
    return [f"{one.symbol} = {value:.4g} {one.unit}".rstrip() for one, value in stated] + unusual_choices(record)


def by_row(record: Record, values: np.ndarray) -> Array:
    """One number for each case, or each case and time, with the shape (cases, times or 1)."""
    steps = 1 if record.time is None else len(record.time)
    return np.broadcast_to(values[:, None] if values.ndim == 1 else values, (record.cases, steps))


def _first(record: Record, values: np.ndarray, most: int | None) -> Array:
    return by_row(record, values).flat[:most]


def _formatted(values: ArrayLike, digits: int = 5, pad: bool = True) -> list[str]:
    """A column in one notation. With `pad`, trailing zeros stay."""
    numbers = np.asarray(values, dtype=float)
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    plain = ((sizes >= 1e-2) & (sizes < 9999)).all()
    form = f"{'#' * pad}.{digits}g" if plain else f".{min(digits, 4) - 1}e"
    return ["-" if math.isnan(one) else format(one, form) if one else "0" for one in numbers.tolist()]


def _rates(record: Record, values: Array, floors: Array) -> list[str]:
    """Under the floor of the error control, a Galerkin rate may be noise."""
    faint = (np.abs(values) < floors) & (record.kind != "dsmc")
    return [f"<{floor:g}" if low else text for low, floor, text in zip(faint, floors, _formatted(values), strict=True)]


def leading_columns(record: Record, most: int | None) -> list[_Column]:
    """The columns that tell the rows apart."""
    given = {name: record.conditions[name] for name in varying_conditions(record)}
    given |= {name: record.values[name] for name in ("splines", "max_energy") if varies(record.requested[name])}
    fractions = [(name, value) for name, value in record.conditions["fractions"].items() if varies(value)]
    field = (record.conditions | record.values)["field"]
    if record.time is not None:
        field = np.where(np.abs(field) < 1e-13 * np.abs(field).max(initial=0), 0.0, field)  # the zeros of a cosine
        given |= {"field": field} if varies(field) else {}
        given["time"] = record.values.get("time", record.time[None])
    columns = [(printable(name), "fraction", value) for name, value in fractions[:_MOST_SPECIES]]
    for name, value in (given | {"field": field}).items():
        quantity = QUANTITIES[name]
        columns.append((quantity.symbol or name, quantity.unit, value))
    return [
        _Column(symbol, unit, _formatted(_first(record, value, most), pad=False)) for symbol, unit, value in columns
    ]


def _column(record: Record, name: str, most: int | None) -> _Column:
    values = _first(record, record.values[name], most)
    floors = _first(record, rate_floors(record), most)
    cells = _rates(record, values, floors) if name.endswith("_rate") else _formatted(values)
    if name == "terms":
        cells = [str(int(one)) if one > 0 else "-" for one in values]
    elif name == "error":
        cells = ["-" if math.isnan(one) else f"{one:.1e}" for one in values]
        converged = _first(record, record.values["converged"], most)
        cells = [
            cell if good else f"{cell} FAILED".removeprefix("- ") for cell, good in zip(cells, converged, strict=True)
        ]
    elif record.standard_error and name in record.standard_error:
        errors = _first(record, record.standard_error[name], most)
        cells = [cell + _margin(value, error) for cell, value, error in zip(cells, values, errors, strict=True)]
    return _Column(QUANTITIES[name].symbol, QUANTITIES[name].unit, cells)


def _margin(value: float, error: float) -> str:
    if not (value and math.isfinite(value) and math.isfinite(error)):
        return ""
    percent = 100 * abs(error / value)
    return f" ±{percent:.{2 if percent < 1 else 1 if percent < 10 else 0}f}%"


def has_no_mean_drift(record: Record) -> bool:
    """Whether this is a periodic state whose drift cancels over the cycle, as it does under a cosine."""
    return record.kind == "periodic" and not np.nan_to_num(record.values.get("drift_velocity", 0.0)).any()


def _coefficients(record: Record, most: int | None) -> dict[str, _Column]:
    values, columns = record.values, {}
    hidden = {name for name in ("ionization_rate", "attachment_rate") if not np.any(values.get(name, 0) > 0)}
    hidden |= {"density_ratio"} if len(hidden) == 2 else set()
    hidden |= {"drift_velocity"} if has_no_mean_drift(record) else set()
    hidden |= {"terms"} if record.kind == "dsmc" else set()
    chosen = is_chosen(record)
    scalars = [name for name, one in QUANTITIES.items() if one.of and not one.rank and name not in KEYED]
    hidden = {"complex_mobility", *(() if chosen else hidden)}
    for name in dict.fromkeys([*scalars * chosen, *_SHOWN]):
        if name in values and name not in hidden:
            columns[name] = _column(record, name, most)
            if name == "mean_energy" and "complex_mobility" in values:
                for part in ("real", "imag"):
                    cells = _formatted(_first(record, getattr(values["complex_mobility"], part), most))
                    columns[part] = _Column(f"{part[:2].title()} μN", QUANTITIES["mobility"].unit, cells)
            if name == "drift_velocity" and "drift_vector" in values and record.conditions["magnetic_field"].any():
                sideways = _first(record, values["drift_vector"][..., 0], most)
                columns["sideways"] = _Column("E×B drift", "m/s", _formatted(sideways))
    return columns


def _table(title: str, columns: list[_Column], remarks: list[str]) -> Table:
    rows = [list(row) for row in zip(*(column.cells for column in columns), strict=True)]
    rates = [cell for column in columns if column.unit == QUANTITIES["rates"].unit for cell in column.cells]
    if floors := dict.fromkeys(cell[1:] for cell in rates if cell.startswith("<")):
        remarks = [*remarks, f"Rates under {' or '.join(floors)} m3/s are outside the error control."]
    return Table(title, [(column.symbol, column.unit) for column in columns], rows, remarks)


def tables(record: Record, most: int | None = None) -> list[Table]:
    """The main coefficients of at most `most` rows; for a spectrum, also the modes of each case."""
    leading, columns = leading_columns(record, most), _coefficients(record, most)
    shown, dropped = len(leading[0].cells), []
    for name in _EXPENDABLE:
        wide = sum(column.width + 2 for column in (*leading, *columns.values())) - 2 > _WIDTH
        if wide and name in columns and not (name == "terms" and varies(record.requested["terms"])):
            dropped.append(columns.pop(name).symbol)
    total = by_row(record, record.values["converged"]).size
    remarks = [f"... and {total - shown} more row{'s' * (total - shown > 1)}"] * (total > shown)
    remarks += [f"Left out for width: {', '.join(dropped)}. A saved file has every quantity."] * bool(dropped)
    if record.kind == "dsmc":
        remarks.append("± and error are relative standard errors.")
    elif not np.isnan(record.requested["terms"]).all():
        remarks.append("error leaves out the truncation in terms, which were fixed.")
    if record.kind in IN_TIME and columns.keys() & {"mobility", "transverse_diffusion"}:
        remarks.append("μN and N·D_T are those that this F_0 would give in a steady field, with two terms.")
    if "perturbation_time" in columns:
        remarks.append("τ is perturbation_time, the lifetime of the perturbation itself.")
    title = (
        f"{describe_gas(record)}: {', '.join([_KINDS.get(record.kind, 'steady state'), *describe_conditions(record)])}"
    )
    found = [_table(title, [*leading, *columns.values()], remarks)]
    for case in range(shown if "eigenvalues" in record.values else 0):
        if modes := record.modes(case):
            title = "Modes at " + ", ".join(f"{one.symbol} = {one.cells[case]} {one.unit}".rstrip() for one in leading)
            if "perturbed_mode" in record.values:
                title += f", that l = {record.values['perturbed_mode'][case]} excites most"
            found.append(_mode_table(title, modes))
    return found


def _mode_table(title: str, modes: list[Mode]) -> Table:
    shares = [" ".join(f"l={l}:{share:.0%}" for l, share in enumerate(mode.shares) if share >= 0.05) for mode in modes]
    columns = [
        _Column("real", "1/s", _formatted([mode.eigenvalue.real for mode in modes])),
        _Column("imag", "1/s", _formatted([mode.eigenvalue.imag for mode in modes])),
        _Column(
            "relaxation", "s", _formatted([mode.relaxation_time if mode.converged else math.nan for mode in modes])
        ),
        _Column("converged", "", ["yes" if mode.converged else f"NO: {mode.status}" for mode in modes]),
        _Column(
            "lives at", "eV", ["{:.2g} to {:.2g}".format(*mode.energies).replace("nan to nan", "-") for mode in modes]
        ),
        _Column("shares", "", shares),
    ]
    if excitations := [mode.excitation for mode in modes if mode.excitation is not None]:
        columns.insert(3, _Column("excitation", "", _formatted(excitations, 3)))
    return _table(
        title, columns, [text for status, text in _STATUS.items() if any(one.status == status for one in modes)]
    )


def rates_table(record: Record, most: int | None = None) -> Table:
    """A row for each process, in each of at most `most` cases (and times)."""
    names = list(record.values.get("rates", ()))
    if not names:
        return Table("No rate coefficient was among the quantities.", [], [], [])

    def spread(table: Values) -> Array:
        return np.stack([_first(record, table[name], most) for name in names], axis=-1).ravel()

    leading = leading_columns(record, most)
    if varies(record.requested["terms"]):
        leading.append(_column(record, "terms", most))
    columns = [replace(one, cells=[cell for cell in one.cells for _ in names]) for one in leading]
    columns.append(_Column("process", "", list(map(printable, names)) * len(leading[0].cells)))
    floors = np.repeat(_first(record, rate_floors(record), most), len(names))
    columns.append(_Column("rate", "m3/s", _rates(record, spread(record.values["rates"]), floors)))
    if record.standard_error and "rates" in record.standard_error:
        columns.append(_Column("standard error", "m3/s", _formatted(spread(record.standard_error["rates"]), 2)))
    if "maxwellian_rates" in record.values:
        columns.append(_Column("Maxwellian", "m3/s", _formatted(spread(record.values["maxwellian_rates"]))))
    return _table("Rate coefficients, not weighted by the fractions", columns, [])


def all_tables(record: Record, most: int | None = None) -> list[Table]:
    """`tables`, and those of the sensitivities."""
    from .sensitivity_display import sensitivity_tables  # which builds on this module

    return tables(record, most) + sensitivity_tables(record, most)


def as_text(record: Record, most: int | None = 20) -> str:
    blocks = []
    for table in all_tables(record, most):
        lines = [*map(list, zip(*table.headings, strict=True)), *table.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = [
            "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)).rstrip() for line in lines
        ]
        text.insert(2, "  ".join("-" * width for width in widths))
        blocks.append("\n".join([table.title, *text, *table.remarks]))
    return "\n\n".join(blocks)


def as_html(record: Record) -> str:
    """Notebooks style only the rows of a tbody, and would break a number at its minus sign."""
    parts = []
    for table in all_tables(record, 30):
        head = "".join(f"<th>{html.escape(symbol)}<br>{html.escape(unit)}</th>" for symbol, unit in table.headings)
        body = "".join(
            "<tr>" + "".join(f"<td>{html.escape(cell)}</td>" for cell in row) + "</tr>" for row in table.rows
        )
        parts.append(
            '<table class="tex2jax_ignore mathjax_ignore" style="white-space: nowrap">'
            f'<caption style="caption-side: top; text-align: left">{html.escape(table.title)}</caption>'
            f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        )
        parts += [f"<p>{html.escape(remark)}</p>" for remark in table.remarks]
    return "\n".join(parts)
