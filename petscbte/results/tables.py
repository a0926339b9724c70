"""Results as JSON, CSV and data frames."""

from __future__ import annotations

import csv
import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TextIO

from .. import __version__
from ..errors import InputError
from ..files import PathLike, atomic, printable
from .quantities import MODE_TABLES, QUANTITIES
from .record import Record, Values

FORMAT_VERSION = 1
_MODE_UNITS = {"real": "1/s", "imag": "1/s", "relaxation_time": "s", "lowest_energy": "eV", "highest_energy": "eV"}
# Where a spreadsheet would see a formula: at the start of a cell, or after a semicolon, at which some of them split.
_FORMULA = re.compile(r'(^|;)(?=[ "]*[-=+@])')


class _Heading(NamedTuple):
    name: str
    unit: str = ""


def write_json(record: Record, path: PathLike) -> None:
    with atomic(path) as draft, open(draft, "w", encoding="utf-8") as stream:
        dump_json(record, stream, _json_header(record))


def dump_json(record: Record, stream: TextIO, header: Mapping[str, Any]) -> None:
    """Write one object: the entries of the `header`, and then "results" with a row on each line."""
    stream.write("{")
    for name, value in header.items():
        stream.write(f'"{name}": {json.dumps(value)},\n')
    stream.write('"results": [')
    separator = "\n"
    for row in record.rows():
        stream.write(separator + json.dumps(_with_nulls(row)))
        separator = ",\n"
    stream.write("\n]}\n")


def _json_header(record: Record) -> dict[str, Any]:
    """What a file says about its rows."""
    names = [*record.conditions, *record.values]
    if record.time is not None:
        names.insert(0, "time")
    units: dict[str, Any] = {name: QUANTITIES[name].unit for name in names if name not in MODE_TABLES}
    if record.has_modes:
        units["modes"] = _MODE_UNITS
    return {
        "format_version": FORMAT_VERSION,
        "petscbte_version": __version__,
        "kind": record.kind,
        "units": units,
        "sources": [{"name": one.name, "sha256": one.sha256, "citations": one.citations} for one in record.sources],
        "gas_sha256": record.gas_digest,
        "notes": record.notes,
        "warnings": record.warnings,
        "failures": list(record.failures.values()),
    }


def _with_nulls(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become None, at any depth."""
    if isinstance(value, dict):
        return {name: _with_nulls(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [_with_nulls(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cells(row: Values, prefix: str = "") -> Iterator[tuple[_Heading, Any]]:
    """Each single value of a nested row, under a heading such as rates:N2 elastic or drift_vector:x."""
    for name, value in row.items():
        unit = QUANTITIES[name].unit if name in QUANTITIES else ""
        if name == "standard_error":
            yield from _cells(value, "standard_error:")
        elif name == "sensitivity":
            for quantity, by_parameter in value.items():
                for parameter, entry in by_parameter.items():
                    yield _Heading(f"{name}:{quantity}:{parameter}"), entry
        elif isinstance(value, Mapping | list):
            for part, entry in _parts(value):
                yield _Heading(f"{prefix}{name}:{part}", unit), entry
        else:
            yield _Heading(prefix + name, unit), value


def _parts(value: Mapping[str, Any] | list[Any]) -> Iterator[tuple[str, Any]]:
    """The entries of a mapping by their keys, or the components of a vector or a tensor by their axes."""
    if isinstance(value, Mapping):
        yield from value.items()
        return
    for axis, entry in zip("xyz", value, strict=True):
        if isinstance(entry, list):
            yield from ((axis + second_axis, component) for second_axis, component in _parts(entry))
        else:
            yield axis, entry


def _flat_rows(record: Record) -> Iterator[dict[_Heading, Any]]:
    """Rows of single values. A spectrum has a row for each mode."""
    for row in record.rows():
        modes = row.pop("modes", [])
        cells = dict(_cells(row))
        if not modes:
            yield cells
        for mode in modes:
            yield cells | _mode_cells(mode, record.values["mode_shares"].shape[-1])


def _mode_cells(mode: Values, terms: int) -> dict[_Heading, Any]:
    """Every mode gets a share for each of the `terms`, also where its own case had fewer."""
    shares = mode.pop("shares")
    cells = {_Heading(f"mode:{name}", _MODE_UNITS.get(name, "")): value for name, value in mode.items()}
    return cells | {_Heading(f"mode:share_{l}"): shares[l] if l < len(shares) else 0.0 for l in range(terms)}


def _headings(record: Record) -> list[_Heading]:
    """The first row has them all, except in a spectrum, whose first case may have failed and have no modes."""
    rows = itertools.islice(_flat_rows(record), None if record.has_modes else 1)
    return list(dict.fromkeys(heading for row in rows for heading in row))


def write_csv(record: Record, path: PathLike) -> None:
    """One header line, with units in brackets."""
    headings = _headings(record)
    with atomic(path) as draft, open(draft, "w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow([_without_formulas(f"{name} [{unit}]" if unit else name) for name, unit in headings])
        for row in _flat_rows(record):
            writer.writerow([_without_formulas(row.get(heading, "")) for heading in headings])


def _without_formulas(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return _FORMULA.sub(r"\1'", printable(cell)) if isinstance(cell, str) else cell


def to_dataframe(record: Record) -> Any:
    """The columns of the CSV file, with their units in `attrs`."""
    try:
        import pandas
    except ImportError:
        raise InputError("to_dataframe needs pandas, which is not installed: pip install pandas") from None
    frame = pandas.DataFrame([{heading.name: value for heading, value in row.items()} for row in _flat_rows(record)])
    frame.attrs["units"] = dict(_headings(record))
    return frame
