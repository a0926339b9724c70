"""The tables of a result that a person reads: in a terminal, at the Python prompt, or in a notebook."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..constants import Array
from ..files import printable
from .describe import (
    by_row,
    describe_conditions,
    describe_gas,
    has_chosen_quantities,
    has_no_mean_drift,
    rate_floors,
    varies,
)
from .mode_display import mode_tables
from .quantities import IN_TIME, QUANTITIES
from .record import Record, Values
from .sensitivity_display import sensitivity_tables
from .text_table import (
    MISSING,
    Column,
    TextTable,
    cells_of,
    condition_columns,
    counted,
    first_rows,
    formatted,
    is_too_wide,
)

_USUAL_COLUMNS = (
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
# A table that is too wide loses these columns, in this order.
_EXPENDABLE = ("longitudinal_diffusion", "transverse_diffusion", "terms", "mobility")
_SUBJECTS = {"periodic": "means over a cycle", "transient": "transient", "dsmc": "DSMC"}
_ROWS_AT_PROMPT = 20
_ROWS_IN_NOTEBOOK = 30


def as_text(record: Record) -> str:
    return "\n\n".join(table.as_text() for table in tables(record, _ROWS_AT_PROMPT))


def as_html(record: Record) -> str:
    return "\n".join(table.as_html() for table in tables(record, _ROWS_IN_NOTEBOOK))


def tables(record: Record, most_rows: int | None = None) -> list[TextTable]:
    """The table of the main coefficients, and those of the modes or the sensitivities if the result has any."""
    return [_main_table(record, most_rows), *mode_tables(record, most_rows), *sensitivity_tables(record, most_rows)]


def _main_table(record: Record, most_rows: int | None) -> TextTable:
    """A row for each case, or for each case and time."""
    conditions = condition_columns(record, most_rows)
    coefficients = _coefficient_columns(record, most_rows)
    dropped = []
    for name in _EXPENDABLE:
        tells_rows_apart = name == "terms" and varies(record.requested["terms"])
        if name in coefficients and not tells_rows_apart and is_too_wide([*conditions, *coefficients.values()]):
            dropped.append(coefficients.pop(name).symbol)

    remarks = []
    hidden_rows = by_row(record, record.values["converged"]).size - len(conditions[0].cells)
    if hidden_rows > 0:
        remarks.append(f"... and {counted(hidden_rows, 'more row')}")
    if dropped:
        remarks.append(f"Left out for width: {', '.join(dropped)}. A saved file has every quantity.")
    if record.kind == "dsmc":
        remarks.append("± and error are relative standard errors.")
    elif not np.isnan(record.requested["terms"]).all():
        remarks.append("error leaves out the truncation in terms, which were fixed.")
    if record.kind in IN_TIME and coefficients.keys() & {"mobility", "transverse_diffusion"}:
        remarks.append("μN and N·D_T are those that this F_0 would give in a steady field, with two terms.")
    if "perturbation_time" in coefficients:
        remarks.append("τ is perturbation_time, the lifetime of the perturbation itself.")

    columns = [*conditions, *coefficients.values()]
    subject = ", ".join([_SUBJECTS.get(record.kind, "steady state"), *describe_conditions(record)])
    return TextTable.of(f"{describe_gas(record)}: {subject}", columns, remarks + _floor_remarks(columns))


def _shown_coefficients(record: Record) -> list[str]:
    """Every scalar that the user chose; or else the usual ones, without those that say nothing here."""
    if has_chosen_quantities(record):
        scalars = [name for name in record.values if _is_real_scalar(name, record.values[name])]
        chosen = [name for name in QUANTITIES if name in scalars]
        return [name for name in dict.fromkeys([*chosen, *_USUAL_COLUMNS]) if name in record.values]
    hidden = {name for name in ("ionization_rate", "attachment_rate") if not np.any(record.values.get(name, 0) > 0)}
    if len(hidden) == 2:  # the number of electrons cannot change
        hidden.add("density_ratio")
    if has_no_mean_drift(record):
        hidden.add("drift_velocity")
    if record.kind == "dsmc":
        hidden.add("terms")
    return [name for name in _USUAL_COLUMNS if name in record.values and name not in hidden]


def _is_real_scalar(name: str, values: Array | Values) -> bool:
    """Whether a result is a coefficient that fits one cell."""
    quantity = QUANTITIES[name]
    return bool(quantity.of) and quantity.rank == 0 and isinstance(values, np.ndarray) and np.isrealobj(values)


def _coefficient_columns(record: Record, most_rows: int | None) -> dict[str, Column]:
    """By name. The complex mobility follows the mean energy, and the E×B drift follows the drift."""

    def cells(values: Array) -> list[str]:
        return formatted(first_rows(record, values, most_rows))

    values = record.values
    columns = {}
    for name in _shown_coefficients(record):
        columns[name] = _column(record, name, most_rows)
        if name == "mean_energy" and "complex_mobility" in values:
            unit = QUANTITIES["complex_mobility"].unit
            columns["real mobility"] = Column("Re μN", unit, cells(values["complex_mobility"].real))
            columns["imaginary mobility"] = Column("Im μN", unit, cells(values["complex_mobility"].imag))
        if name == "drift_velocity" and "drift_vector" in values and record.conditions["magnetic_field"].any():
            columns["E×B drift"] = Column("E×B drift", "m/s", cells(values["drift_vector"][..., 0]))
    return columns


def _column(record: Record, name: str, most_rows: int | None) -> Column:
    values = first_rows(record, record.values[name], most_rows)
    if name == "terms":
        cells = [str(int(terms)) if terms > 0 else MISSING for terms in values]
    elif name == "error":
        cells = _error_cells(values, first_rows(record, record.values["converged"], most_rows))
    elif name.endswith("_rate"):
        cells = _rate_cells(record, values, first_rows(record, rate_floors(record), most_rows))
    else:
        cells = formatted(values)
    if record.standard_error and name in record.standard_error:
        errors = first_rows(record, record.standard_error[name], most_rows)
        cells = [cell + _margin(value, error) for cell, value, error in zip(cells, values, errors, strict=True)]
    return Column(QUANTITIES[name].symbol, QUANTITIES[name].unit, cells)


def _error_cells(errors: Array, converged: Array) -> list[str]:
    cells = cells_of(errors, ".1e")
    for row in np.flatnonzero(~converged):
        cells[row] = "FAILED" if cells[row] == MISSING else f"{cells[row]} FAILED"
    return cells


def _rate_cells(record: Record, rates: Array, floors: Array) -> list[str]:
    """A rate under the floor of the error control may be noise, so its cell gives the floor. DSMC has no floor."""
    cells = formatted(rates)
    if record.kind != "dsmc":
        for row in np.flatnonzero(np.abs(rates) < floors):
            cells[row] = f"<{floors[row]:g}"
    return cells


def _floor_remarks(columns: list[Column]) -> list[str]:
    """A remark that explains the cells like <1e-22, if there are any."""
    rates = [cell for column in columns if column.unit == QUANTITIES["rates"].unit for cell in column.cells]
    floors = dict.fromkeys(cell.removeprefix("<") for cell in rates if cell.startswith("<"))
    return [f"Rates under {' or '.join(floors)} m3/s are outside the error control."] if floors else []


def _margin(value: float, standard_error: float) -> str:
    """Such as " ±0.15%", with about two digits."""
    if value == 0 or not math.isfinite(value) or not math.isfinite(standard_error):
        return ""
    percent = 100 * abs(standard_error / value)
    if percent < 1:
        return f" ±{percent:.2f}%"
    return f" ±{percent:.1f}%" if percent < 10 else f" ±{percent:.0f}%"


def rates_table(record: Record, most_rows: int | None = None) -> TextTable:
    """A row for each process, for each of the first `most_rows` rows of the main table."""
    processes = list(record.values.get("rates", ()))
    if not processes:
        return TextTable("No rate coefficient was among the quantities.", [], [], [])

    def in_rows(by_process: Values) -> Array:
        return np.stack([first_rows(record, by_process[name], most_rows) for name in processes], axis=-1).ravel()

    conditions = condition_columns(record, most_rows)
    if varies(record.requested["terms"]):
        conditions.append(_column(record, "terms", most_rows))
    floors = first_rows(record, rate_floors(record), most_rows)
    columns = [replace(column, cells=[cell for cell in column.cells for _ in processes]) for column in conditions]
    columns.append(Column("process", "", [printable(name) for _ in floors for name in processes]))
    rates = in_rows(record.values["rates"])
    columns.append(Column("rate", "m3/s", _rate_cells(record, rates, np.repeat(floors, len(processes)))))
    if record.standard_error and "rates" in record.standard_error:
        columns.append(Column("standard error", "m3/s", formatted(in_rows(record.standard_error["rates"]), 2)))
    if "maxwellian_rates" in record.values:
        columns.append(Column("Maxwellian", "m3/s", formatted(in_rows(record.values["maxwellian_rates"]))))
    return TextTable.of("Rate coefficients, not weighted by the fractions", columns, _floor_remarks(columns))
