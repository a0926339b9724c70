"""Reads measured swarm data from a CSV file whose headings name the coefficients and their units."""

from __future__ import annotations

import os
from collections.abc import Iterator

import numpy as np

from ...constants import Mask
from ...errors import InputError
from ...files import printable
from ..spreadsheet import Sheet, read_sheet
from .observables import OBSERVABLES, Observable
from .sets import MeasuredSet, checked_temperature, temperatures_in
from .units import measured_unit_size

_CONDITIONS = {"field": "Td", "gas_temperature": "K"}
_SYMBOLS = {
    "E/N": "field",
    "T": "gas_temperature",
    "W": "drift_velocity",
    "muN": "mobility",
    "NDT": "transverse_diffusion",
    "NDL": "longitudinal_diffusion",
    "DT/mu": "characteristic_energy",
    "DL/mu": "longitudinal_characteristic_energy",
    "alpha/N": "townsend_ionization",
    "eta/N": "townsend_attachment",
}


def _observables() -> dict[str, Observable]:
    """By the name of a column. A transport coefficient is the bulk one unless its name says flux."""
    transport = {name: one for name, one in OBSERVABLES.items() if one.is_transport}
    bulk = {f"bulk_{name}": one for name, one in transport.items()}
    flux = {f"flux_{name}": one.as_flux() for name, one in transport.items()}
    return OBSERVABLES | bulk | flux


def read_sets(path: str, text: str) -> list[MeasuredSet]:
    """A set for each measured column and gas temperature. A cell may be empty where nothing was measured."""
    observables = _observables()
    units = _CONDITIONS | {name: one.unit for name, one in observables.items()}
    units |= {symbol: units[name] for symbol, name in _SYMBOLS.items()}
    sheet = _by_names(read_sheet(path, units, size=measured_unit_size, gaps=True))
    measured = [name for name in sheet.columns if name in observables]
    if "field" not in sheet.columns or not measured:
        raise InputError(
            f"{path}: the header above line {sheet.lines[0]} must name the field and a measured coefficient, "
            "as in 'field (Td),drift_velocity (m/s)'."
        )
    for name in sheet.columns.keys() & _CONDITIONS:
        missing = np.isnan(sheet.columns[name])
        if missing.any():
            row = int(missing.argmax())
            raise InputError(f"{sheet.place(row)}, column {name}: the value is missing. Mend or delete the row.")
    sets = []
    for name in measured:
        values = sheet.columns[name]
        if np.isnan(values).all():
            raise InputError(f"{sheet.place(0)}: the column {name} is empty; fill or delete it.")
        for temperature, rows in _by_temperature(sheet, text):
            if (kept := rows & ~np.isnan(values)).any():
                lines = np.array(sheet.lines)[kept].tolist()
                label = printable(os.path.basename(path))
                field = sheet.columns["field"][kept]
                sets.append(MeasuredSet(label, observables[name], field, values[kept], temperature, path, lines))
    return sets


def _by_names(sheet: Sheet) -> Sheet:
    """The sheet with names in place of symbols."""
    for symbol, name in _SYMBOLS.items():
        if symbol in sheet.columns and name in sheet.columns:
            raise InputError(f"{sheet.path}: {symbol} and {name} above line {sheet.lines[0]} are the same; delete one.")
    return Sheet(sheet.path, {_SYMBOLS.get(name, name): column for name, column in sheet.columns.items()}, sheet.lines)


def _by_temperature(sheet: Sheet, text: str) -> Iterator[tuple[float | None, Mask]]:
    """Each gas temperature with its rows. Without a column, a title such as "Helium at 77 K" gives it."""
    if "gas_temperature" in sheet.columns:
        column = sheet.columns["gas_temperature"]
        for value, row in zip(*np.unique(column, return_index=True), strict=True):
            yield checked_temperature(value, sheet.place(row)), column == value
        return
    stated = None
    for number, line in enumerate(text.split("\n"), 1):
        for value in temperatures_in(line):
            place = f"{sheet.path}, line {number}"
            if stated != value and (stated is not None or number >= sheet.lines[0]):
                raise InputError(
                    f"{place}: cannot tell which rows are at {value:g} K. Add a column 'gas_temperature (K)'."
                )
            stated = checked_temperature(value, place)
    yield stated, np.full(len(sheet.lines), True)
