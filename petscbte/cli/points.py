"""`petscbte points`: reads a table of conditions, and has it solved in chunks that a killed run can resume."""

from __future__ import annotations

import bisect
from collections.abc import Callable
from typing import Any

import h5py
import numpy as np

from .. import limits
from ..errors import InputError, suggest
from ..files import parse_number, printable
from ..gas.collisions import prepare
from ..gas.mixture import Gas
from ..inputs.conditions import Conditions, check_conditions, check_steady
from ..inputs.keywords import CHOICES, NUMBERS, OPAL_WIDTH, RESOLUTION
from ..inputs.spreadsheet import read_sheet
from ..ranks import Ranks
from ..results import hdf5
from ..results.result import Result
from . import terminal
from .options import flag
from .settings import reduced

_SHARED = (*CHOICES, "opal_width")  # columns that must hold one value
Place = Callable[[int], str]  # where a point stands in the file


def run_points(
    gas: Gas,
    given: dict[str, Any],
    checkpoint: str | None,
    hdf5_outputs: list[str],
    ranks: Ranks,
    progress: Callable[[float, float], None],
) -> Result | None:
    """The first rank gets the result, without distributions: those go straight to the `hdf5_outputs`."""
    from ..algebra.options import Options
    from ..coupling.chunks import ChunkedRun
    from ..operators.device import device_named

    given = dict(given)
    with ranks.together():
        path = given.pop("conditions", None)
        resume = given.pop("resume", False)
        options = Options(given.pop("petsc_options", None), "")
        device = device_named(given.pop("device", "cpu"))
        if path is None:
            raise InputError("--conditions FILE is required: a table with a row for each point")
        if resume and checkpoint is None:
            raise InputError("--resume needs the -o of the run to continue")
        merged, count, place = _merge(path, gas, given)
        conditions, collisions = prepare(gas, merged, shape=(count,), most=limits.POINTS)
        _check_steady(conditions, place)
        run = ChunkedRun(collisions, conditions, checkpoint, ranks)
    done = run.recover() if resume else 0
    if resume:
        terminal.say("note", f"resuming with {done:,} of {count:,} points done.")
    try:
        record = run.solve(options, device, hdf5_outputs, progress)
    except KeyboardInterrupt as stop:
        if checkpoint is not None:
            stop.add_note("To continue, give the same command with --resume.")
        raise
    options.warn_unused()
    if record is None:
        return None
    record.failures = {row: f"{place(row)}: {reason}" for row, reason in record.failures.items()}
    return Result(record)


def _check_steady(conditions: Conditions, place: Place) -> None:
    """Refuse the first point that has no steady state."""

    def refusal(last: int) -> str:
        try:
            check_steady(conditions.take(slice(last + 1)))
        except InputError as error:
            return str(error)
        return ""

    if refusal(len(conditions) - 1):
        row = bisect.bisect(range(len(conditions)), False, key=lambda last: bool(refusal(last)))
        raise InputError(f"{place(row)}: {refusal(row)}")


def _merge(path: str, gas: Gas, options: dict[str, Any]) -> tuple[dict[str, Any], int, Place]:
    """The file's columns with the options, which hold for every point; the number of points; and their places."""
    units = {name: one.unit for name, one in NUMBERS.items()} | dict.fromkeys(CHOICES, "")
    units |= {"opal_width": OPAL_WIDTH.unit} | dict.fromkeys(gas.fractions, "")
    try:
        columns, place = _read_hdf5(path, units) if h5py.is_hdf5(path) else _read_csv(path, units)
    except InputError as error:
        if " may be: " not in str(error):  # that is, unless it lists the columns that are known
            raise
        raise InputError(f"{error}. Any other species must be in --gas too.") from None
    if "field" not in columns and "field" not in options:
        raise InputError(f"{path} has no column field (E/N in Td); add one, or give --field")
    count = len(next(iter(columns.values())))
    for name, value in options.items():
        if name in columns:
            raise InputError(f"{name} is both a column of {path} and the option {flag(name)}; keep one")
        if isinstance(value, list) and name not in ("scattering", "quantities"):
            raise InputError(f"{flag(name)} takes one value here; make it a column of {path} to vary it")
    shared = {name: columns.pop(name) for name in _SHARED if name in columns}
    for name, column in shared.items():
        differs = column != column[0]
        if differs.any():
            row = int(np.argmax(differs))
            raise InputError(f"{place(row)}: {name} must be the same at every point; split the file")

    fractions = {name: columns.pop(name) for name in gas.fractions if name in columns}
    merged = options | columns | {name: column[0].item() for name, column in shared.items()} | {"fractions": fractions}
    try:
        merged = reduced(merged)
        check_conditions(merged, gas.fractions, shape=(count,), most=limits.POINTS)
    except InputError as error:
        message, found, entry = str(error).partition(" (entry ")
        raise InputError(f"{place(int(entry[:-1]))}: {message}" if found else f"{path}: {message}") from None
    return merged, count, place


def _read_csv(path: str, units: dict[str, str]) -> tuple[dict[str, np.ndarray], Place]:
    sheet = read_sheet(path, units, words=(*CHOICES, *RESOLUTION))
    for name in sheet.columns.keys() & RESOLUTION:
        entries = [entry if entry == "auto" else parse_number(entry) for entry in sheet.columns[name].tolist()]
        if None in entries:
            raise InputError(f"{sheet.place(entries.index(None))}, column {name}: expected a number or auto")
        sheet.columns[name] = np.array(entries, dtype=object)
    return sheet.columns, sheet.place


def _read_hdf5(path: str, units: dict[str, str]) -> tuple[dict[str, np.ndarray], Place]:
    """A dataset for each column, at the root or, for species, in the group `fractions`."""
    columns = {}
    with hdf5.reading(path) as file:
        nested = file.get("fractions") if isinstance(file.get("fractions"), h5py.Group) else {}
        at_root = [(name, data) for name, data in file.items() if not nested or name != "fractions"]
        for name, data in [*at_root, *nested.items()]:
            if name not in units:
                known = f"{suggest(name, units)} They may be: {', '.join(units)}"
                raise InputError(f"{path}: unknown dataset '{printable(name)}'.{known}")
            if not isinstance(data, h5py.Dataset) or data.ndim > 1 or not data.size:
                raise InputError(f"{path}: {name} must be one value, or a list with a value for each point")
            if (unit := data.attrs.get("units", units[name])) not in (units[name], units[name].encode()):
                raise InputError(f"{path}: {name} must be in '{units[name]}', not in '{printable(str(unit))}'")
            limits.check(f"points in {path}", data.size, limits.POINTS)
            text = h5py.check_string_dtype(data.dtype)
            columns[name] = np.atleast_1d(np.array(data.asstr()[()], dtype=str) if text else data[()])
    lengths = {len(column) for column in columns.values()} - {1}
    if not columns or len(lengths) > 1:
        raise InputError(f"{path} needs datasets of one length, named from: {', '.join(units)}")
    count = max(lengths, default=1)
    return {name: np.broadcast_to(one, count) for name, one in columns.items()}, lambda row: f"{path}, entry {row}"
