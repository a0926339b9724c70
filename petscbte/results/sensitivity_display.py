"""The tables that name the processes that matter most, and give the uncertainties."""

from __future__ import annotations

import math

import numpy as np

from ..constants import Array
from ..files import printable, shortened
from .display import Table, leading_columns
from .quantities import QUANTITIES
from .ranking import leading_processes, main_quantities, peak
from .result import Record
from .sensitivities import Sensitivities

_MOST_QUANTITIES = 6
_MOST_PROCESSES = 3  # of each quantity
_MOST_CASES = 5  # that get a column, so that the table fits a terminal
_LONGEST_NAME = 30


def sensitivity_tables(record: Record, most: int | None = None) -> list[Table]:
    """None for a result without sensitivities. That of the uncertainties has at most `most` rows."""
    names = main_quantities(record)[:_MOST_QUANTITIES]
    if record.sensitivities is None or not names:
        return []
    tables = [_sensitivities(record, record.sensitivities, names)]
    if record.sensitivities.deviations is not None:
        tables.append(_uncertainties(record, record.sensitivities, names, most))
    return tables


def _symbol(name: str) -> str:
    return QUANTITIES[name].symbol if name in QUANTITIES else shortened(printable(name), _LONGEST_NAME)


def _cells(values: Array, form: str) -> list[str]:
    return ["-" if math.isnan(one) else format(one, form) for one in values.tolist()]


def _sensitivities(record: Record, found: Sensitivities, names: list[str]) -> Table:
    """A row for each quantity and parameter, and a column for each of a few cases."""
    cases = np.unique(np.linspace(0, record.cases - 1, _MOST_CASES).round().astype(int))
    is_sample = len(cases) < record.cases
    conditions = leading_columns(record, None)
    headings = [("of", ""), ("to", "")]
    for case in cases:
        headings.append((", ".join(one.cells[case] for one in conditions), ", ".join(one.unit for one in conditions)))
    headings += [("largest", "")] * is_sample
    drivers = [name for name in ("field", "mean_energy") if name in found.parameters]
    rows = []
    for name in names:
        values = found.of(name)
        for index, parameter in enumerate(leading_processes(found, name, _MOST_PROCESSES) + drivers):
            shown = np.r_[values[parameter][cases], [peak(values[parameter])] * is_sample]
            rows.append([_symbol(name) * (index == 0), _symbol(parameter), *_cells(shown, "+z.3f")])
    error = np.fmax.reduce(record.values["sensitivity_error"], initial=0.0)
    remarks = [f"Their absolute error is at most {error:.1e}. A saved file has every quantity, process and condition."]
    if is_sample:
        remarks.insert(0, f"{len(cases)} of {record.cases} cases are shown; largest covers all.")
    at = ", ".join(one.symbol for one in conditions)
    return Table(f"Sensitivities d ln(of) / d ln(to), by {at}: the processes that matter most", headings, rows, remarks)


def _uncertainties(record: Record, found: Sensitivities, names: list[str], most: int | None) -> Table:
    conditions = leading_columns(record, most)
    spreads = found.uncertainty()
    headings = [(one.symbol, one.unit) for one in conditions] + [(_symbol(name), "±%") for name in names]
    columns = [one.cells for one in conditions] + [_cells(100 * spreads[name][:most], ".1f") for name in names]
    deviations = np.unique(np.asarray(found.deviations))
    source = f"{100 * deviations[0]:.3g}% on every cross section" if len(deviations) == 1 else "the cross sections"
    remark = "These are standard deviations, to first order and for independent processes."
    return Table(f"Uncertainty from {source}", headings, [list(row) for row in zip(*columns, strict=True)], [remark])
