"""The tables that name the processes that matter most, and give the uncertainties."""

from __future__ import annotations

import numpy as np

from ..constants import Array
from ..files import printable, shortened
from .quantities import QUANTITIES
from .ranking import leading_processes, main_quantities
from .record import Record
from .sensitivities import Sensitivities
from .text_table import Column, TextTable, cells_of, condition_columns

_MOST_QUANTITIES = 6
_MOST_PROCESSES = 3  # for each quantity
_MOST_CASES = 5  # that get a column, so that the table fits a terminal
_LONGEST_NAME = 30  # characters


def sensitivity_tables(record: Record, most_rows: int | None = None) -> list[TextTable]:
    """The table of the sensitivities and that of the uncertainties, as far as the result has them."""
    quantities = main_quantities(record)[:_MOST_QUANTITIES]
    if record.sensitivities is None or not quantities:
        return []
    tables = [_sensitivity_table(record, record.sensitivities, quantities)]
    if record.sensitivities.deviations is not None:
        tables.append(_uncertainty_table(record, record.sensitivities, quantities, most_rows))
    return tables


def _symbol(name: str) -> str:
    """The heading of a quantity, a condition or a process."""
    return QUANTITIES[name].symbol if name in QUANTITIES else shortened(printable(name), _LONGEST_NAME)


def _largest_in_size(values: Array) -> float:
    """With its sign; 0 if no value is finite."""
    return float(max(values[np.isfinite(values)], key=abs, default=0.0))


def _sensitivity_table(record: Record, sensitivities: Sensitivities, quantities: list[str]) -> TextTable:
    """A row for each quantity and parameter, and a column for each of a few cases."""
    cases = np.unique(np.linspace(0, record.cases - 1, _MOST_CASES).round().astype(int))
    omits_cases = len(cases) < record.cases
    conditions = condition_columns(record, None)
    units = ", ".join(column.unit for column in conditions)
    headings = [("of", ""), ("to", "")]
    headings += [(", ".join(column.cells[case] for column in conditions), units) for case in cases]
    remarks = []
    if omits_cases:
        headings.append(("largest", ""))
        remarks.append(f"{len(cases)} of {record.cases} cases are shown; largest covers all.")

    given = [name for name in ("field", "mean_energy") if name in sensitivities.parameters]
    rows = []
    for quantity in quantities:
        by_parameter = sensitivities.of(quantity)
        label = _symbol(quantity)
        for parameter in leading_processes(sensitivities, quantity, _MOST_PROCESSES) + given:
            values = list(by_parameter[parameter][cases])
            if omits_cases:
                values.append(_largest_in_size(by_parameter[parameter]))
            rows.append([label, _symbol(parameter), *cells_of(values, "+z.3f")])
            label = ""  # only a quantity's first row names it

    error = np.fmax.reduce(record.values["sensitivity_error"], initial=0.0)
    remarks.append(
        f"Their absolute error is at most {error:.1e}. A saved file has every quantity, process and condition."
    )
    symbols = ", ".join(column.symbol for column in conditions)
    title = f"Sensitivities d ln(of) / d ln(to), by {symbols}: the processes that matter most"
    return TextTable(title, headings, rows, remarks)


def _uncertainty_table(
    record: Record, sensitivities: Sensitivities, quantities: list[str], most_rows: int | None
) -> TextTable:
    """A row for each case, and a column for each quantity."""
    uncertainty = sensitivities.uncertainty()
    columns = condition_columns(record, most_rows)
    columns += [
        Column(_symbol(name), "±%", cells_of(100 * uncertainty[name][:most_rows], ".1f")) for name in quantities
    ]
    deviations = np.unique(np.asarray(sensitivities.deviations))
    source = f"{100 * deviations[0]:.3g}% on every cross section" if len(deviations) == 1 else "the cross sections"
    remark = "These are standard deviations, to first order and for independent processes."
    return TextTable.of(f"Uncertainty from {source}", columns, [remark])
