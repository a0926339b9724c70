"""The table of a spectrum: each mode of a single case, or the relaxation times along a sweep."""

from __future__ import annotations

import math

import numpy as np

from .record import Mode, Record
from .text_table import MISSING, Column, TextTable, condition_columns, counted, formatted, is_too_wide

_LEAST_SHARE = 0.05  # of a mode's squared norm: an l with less is not listed
_OSCILLATES = "*"
_STATUS_REMARKS = {
    "continuous": "A continuous mode stays as rough as the grid and moves with it, so its eigenvalue is no physics.",
    "truncated": "A truncated mode owes itself to the fixed terms: with two more it is gone. Raise terms.",
    "unresolved": "An unresolved mode still moved on the finest grid. It may be a true one.",
}


def distinct_modes(record: Record, case: int) -> list[tuple[int, Mode]]:
    """A case's converged modes with their indices, the longest-lived first. A conjugate pair counts once."""
    distinct: list[tuple[int, Mode]] = []
    for index, mode in enumerate(record.modes(case)):
        is_conjugate = any(np.isclose(mode.eigenvalue.conjugate(), other.eigenvalue) for _, other in distinct)
        if mode.converged and not is_conjugate:
            distinct.append((index, mode))
    return sorted(distinct, key=lambda entry: -entry[1].relaxation_time)


def mode_tables(record: Record, most_rows: int | None) -> list[TextTable]:
    """One table for a spectrum that has modes, and none for any other result."""
    if not record.has_modes or not np.isfinite(record.values["eigenvalues"]).any():
        return []
    return [_modes_of_one_case(record) if record.cases == 1 else _times_along_sweep(record, most_rows)]


def _modes_of_one_case(record: Record) -> TextTable:
    """A row for each mode."""
    modes = record.modes(0)
    times = [mode.relaxation_time if mode.converged else math.nan for mode in modes]
    columns = [
        Column("real", "1/s", formatted([mode.eigenvalue.real for mode in modes])),
        Column("imag", "1/s", formatted([mode.eigenvalue.imag for mode in modes])),
        Column("relaxation", "s", formatted(times)),
    ]
    conditions = [f"{one.symbol} = {one.cells[0]} {one.unit}".rstrip() for one in condition_columns(record, 1)]
    title = f"Modes at {', '.join(conditions)}"
    if record.perturbed_mode is not None:
        title += f", that l = {record.perturbed_mode} excites most"
        columns.append(Column("excitation", "", formatted(record.values["mode_excitation"][0, : len(modes)], 3)))
    columns += [
        Column("converged", "", ["yes" if mode.converged else f"NO: {mode.status}" for mode in modes]),
        Column("lives at", "eV", [_energy_range(mode) for mode in modes]),
        Column("shares", "", [_shares(mode) for mode in modes]),
    ]
    return TextTable.of(title, columns, _status_remarks(modes))


def _energy_range(mode: Mode) -> str:
    lowest, highest = mode.energies
    return MISSING if math.isnan(lowest) else f"{lowest:.2g} to {highest:.2g}"


def _shares(mode: Mode) -> str:
    return " ".join(f"l={l}:{share:.0%}" for l, share in enumerate(mode.shares) if share >= _LEAST_SHARE)


def _status_remarks(modes: list[Mode]) -> list[str]:
    statuses = {mode.status for mode in modes}
    return [remark for status, remark in _STATUS_REMARKS.items() if status in statuses]


def _times_along_sweep(record: Record, most_rows: int | None) -> TextTable:
    """A row for each case, with the relaxation times of its converged modes, the longest first."""
    cases = range(record.cases)[:most_rows]
    converged = [[mode for _, mode in distinct_modes(record, case)] for case in cases]
    unconverged = [[mode for mode in record.modes(case) if not mode.converged] for case in cases]
    before = condition_columns(record, most_rows)
    times = [_time_column(converged, rank) for rank in range(max(map(len, converged)))]
    after = []
    if any(unconverged):
        after.append(Column("not converged", "modes", [str(len(modes)) for modes in unconverged]))
    fitting = len(times)
    while fitting > 1 and is_too_wide([*before, *times[:fitting], *after]):
        fitting -= 1

    remarks = []
    if any(cell.endswith(_OSCILLATES) for column in times[:fitting] for cell in column.cells):
        remarks.append(f"{_OSCILLATES} A complex pair, which oscillates as it decays.")
    if fitting < len(times):
        remarks.append(f"Left out for width: {counted(len(times) - fitting, 'shorter time')}.")
    remarks += _status_remarks([mode for modes in unconverged for mode in modes])
    if record.perturbed_mode is None:
        title = "Relaxation times of the converged modes, the longest first"
    else:
        title = f"Relaxation times of the modes that l = {record.perturbed_mode} excites most, the longest first"
        remarks.append("Modes that it excites less may last longer. A run without mode lists those nearest zero.")
    remarks.append("A saved file has each mode's eigenvalue, energies and shares.")
    return TextTable.of(title, [*before, *times[:fitting], *after], remarks)


def _time_column(modes_by_case: list[list[Mode]], rank: int) -> Column:
    """The relaxation time of each case's mode of this rank, where 0 is the longest-lived."""
    modes = [modes[rank] if rank < len(modes) else None for modes in modes_by_case]
    cells = formatted([math.nan if mode is None else mode.relaxation_time for mode in modes])
    marks = [_OSCILLATES if mode is not None and mode.eigenvalue.imag != 0 else "" for mode in modes]
    return Column(f"τ_{rank + 1}", "s", [cell + mark for cell, mark in zip(cells, marks, strict=True)])
