"""Results as JSON, CSV and data frames."""

from __future__ import annotations

import csv
import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, TextIO

from .. import __version__
from ..errors import InputError
from ..files import PathLike, atomic, printable
from .quantities import MODE_TABLES, QUANTITIES
from .result import Record, Values

FORMAT_VERSION = 1
_MODE_UNITS = {"real": "1/s", "imag": "1/s", "relaxation_time": "s", "lowest_energy": "eV", "highest_energy": "eV"}
_FORMULA = re.compile(r'(^|;)(?=[ "]*[-=+@])')


def dump_json(record: Record, stream: TextIO, about: bool = False) -> None:
    """Write {"results": [row, ...]}, with null for what is not a finite number. A file also says what it is `about`."""
    stream.write("{")
    if about:
        stream.writelines(f'"{name}": {json.dumps(value)},\n' for name, value in _header(record).items())
    stream.write('"results": [')
    for index, row in enumerate(record.rows()):
        stream.write((",\n" if index else "\n") + json.dumps(_finite(row)))
    stream.write("\n]}\n")


def _header(record: Record) -> dict[str, Any]:
    names = [*["time"] * (record.time is not None), *record.conditions, *record.values]
    units: dict[str, Any] = {name: QUANTITIES[name].unit for name in names if name not in MODE_TABLES}
    return {
        "format_version": FORMAT_VERSION,
        "petscbte_version": __version__,
        "kind": record.kind,
        "units": units | ({"modes": _MODE_UNITS} if "eigenvalues" in record.values else {}),
        "sources": [{"name": one.name, "sha256": one.sha256, "citations": one.citations} for one in record.sources],
        "gas_sha256": record.gas_digest,
        "notes": record.notes,
        "warnings": record.warnings,
        "failures": list(record.failures.values()),
    }


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _finite(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(record: Record, path: PathLike) -> None:
    with atomic(path) as draft, open(draft, "w", encoding="utf-8") as stream:
        dump_json(record, stream, about=True)


def _cells(row: Values, prefix: str = "") -> Iterator[tuple[str, str, Any]]:
    """A row's single values, each with its column's name and unit."""
    for name, value in row.items():
        unit = QUANTITIES[name].unit if name in QUANTITIES else ""
        if name == "standard_error":
            yield from _cells(value, "standard_error:")
        elif name == "sensitivity":
            yield from ((f"{name}:{of}:{to}", "", entry) for of, own in value.items() for to, entry in own.items())
        elif isinstance(value, Mapping):
            yield from ((f"{prefix}{name}:{key}", unit, entry) for key, entry in value.items())
        elif name == "diffusion_tensor":
            yield from (
                (f"{prefix}{name}:{a}{b}", unit, value[i][j]) for i, a in enumerate("xyz") for j, b in enumerate("xyz")
            )
        elif name == "drift_vector":
            yield from ((f"{prefix}{name}:{axis}", unit, entry) for axis, entry in zip("xyz", value, strict=True))
        else:
            yield prefix + name, unit, value


def flat_rows(record: Record) -> Iterator[dict[tuple[str, str], Any]]:
    """Rows of single values, by (column, unit). A spectrum has a row for each mode."""
    terms = record.values["mode_shares"].shape[-1] if "mode_shares" in record.values else 0
    for row in record.rows():
        modes = row.pop("modes", None)
        flat = {(name, unit): value for name, unit, value in _cells(row)}
        for mode in modes or []:
            shares = mode.pop("shares") + [0.0] * terms
            own = {(f"mode:{name}", _MODE_UNITS.get(name, "")): value for name, value in mode.items()}
            yield flat | own | {(f"mode:share_{l}", ""): shares[l] for l in range(terms)}
        if not modes:
            yield flat


def write_csv(record: Record, path: PathLike) -> None:
    """One header line, with units in brackets."""
    rows = flat_rows(record)
    first = list(rows) if "eigenvalues" in record.values else list(itertools.islice(rows, 1))
    columns = list(dict.fromkeys(column for row in first for column in row))
    with atomic(path) as draft, open(draft, "w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow([_text(f"{name} [{unit}]" if unit else name) for name, unit in columns])
        for part in (first, rows):
            writer.writerows([_text(row.get(column, "")) for column in columns] for row in part)


def _text(value: Any) -> Any:
    """Disarm a formula at the start of a cell, and after a semicolon, where some spreadsheets split."""
    return _FORMULA.sub(r"\1'", printable(value)) if isinstance(value, str) else value


def to_dataframe(record: Record) -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("to_dataframe needs pandas, which is not installed: pip install pandas") from None
    rows = list(flat_rows(record))
    frame = pandas.DataFrame([{name: value for (name, _), value in row.items()} for row in rows])
    frame.attrs["units"] = dict(
        column for row in (rows if "eigenvalues" in record.values else rows[:1]) for column in row
    )
    return frame
