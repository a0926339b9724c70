"""A folder with a file of bare numbers for each coefficient, and an index that says what they are.

The index keeps each table's SHA-256. A later export replaces or removes only files that still match it.
"""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files import PathLike, atomic, read_bytes
from ..describe import has_no_mean_drift
from ..quantities import POWERS
from .sweep import FieldSweep, Rate, encode

INDEX = "petscbte-index.json"
_COEFFICIENTS = (
    "field",
    "mean_energy",
    "drift_velocity",
    "bulk_drift_velocity",
    "mobility",
    "transverse_diffusion",
    "longitudinal_diffusion",
    "bulk_transverse_diffusion",
    "bulk_longitudinal_diffusion",
    "energy_mobility",
    "energy_diffusion",
    "ionization_rate",
    "attachment_rate",
    "townsend_ionization",
    "townsend_attachment",
)
_MOMENTS = ("mobility", "transverse_diffusion")  # Zapdos reads them from one file, after the mean energy
_SPELLED = {"->": " to ", "*": "star", "'": "prime", "^": ""}


@dataclass(frozen=True)
class _TableFile:
    """The lines of one file, with the name and the unit of each column after the first."""

    lines: list[str]
    columns: list[str]
    units: list[str]


def write(sweep: FieldSweep, path: PathLike) -> None:
    """Write the folder `path`, or replace the earlier export in it."""
    sweep.require_two_rows()
    contents: dict[str, bytes] = {}
    entries = {}
    taken: set[str] = set()
    for stem, table in _tables(sweep):
        file = _unused(stem, taken)
        taken.add(file.lower())
        if table is None:  # its name stays taken, so that no other file's name changes
            continue
        contents[file] = encode(table.lines)
        entries[file] = {
            "columns": [sweep.against, *table.columns],
            "units": [sweep.unit(sweep.against), *table.units],
            "sha256": _digest(contents[file]),
        }
    index = encode([json.dumps({"about": sweep.about(), "tables": entries}, indent=1)])
    try:
        _replace(Path(path), contents, index)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _tables(sweep: FieldSweep) -> Iterator[tuple[str, _TableFile | None]]:
    """The stem of each file that an export can have, and its table, or None if this result lacks it."""
    left_out = {sweep.against, "drift_velocity"} if has_no_mean_drift(sweep.record) else {sweep.against}
    for name in _COEFFICIENTS:
        if name not in left_out:
            yield name, _table_of(sweep, name)
    if sweep.against == "mean_energy":
        yield "electron_moments", _table_of(sweep, *_MOMENTS)
    for name in POWERS:
        yield f"power_{name}", _table_of(sweep, f"power:{name}")
    for process in sweep.processes():
        yield _plain(f"rate {process.name}"), _table_of(sweep, process.column)
    for process in sweep.processes():
        yield _plain(f"townsend {process.name}"), _townsend_table(sweep, process)


def _table_of(sweep: FieldSweep, *names: str) -> _TableFile | None:
    if not all(name in sweep for name in names):
        return None
    lines = sweep.lines(*(sweep[name] for name in names))
    return _TableFile(lines, list(names), [sweep.unit(name) for name in names])


def _townsend_table(sweep: FieldSweep, process: Rate) -> _TableFile | None:
    """A process's rate over the drift, in the rows that have a drift. One row would be no table.

    A periodic result has none: a code multiplies this coefficient by the magnitude of the flux, and the mean of that
    over a cycle is not the magnitude of the mean drift.
    """
    if sweep.record.kind == "periodic" or "drift_velocity" not in sweep or process.column not in sweep:
        return None
    values = sweep.townsend(process)
    lines = list(itertools.compress(sweep.lines(values), np.isfinite(values)))
    if len(lines) < 2:
        return None
    return _TableFile(lines, [f"townsend:{process.name}"], [sweep.unit("townsend_ionization")])


def _plain(name: str) -> str:
    """A name that every file system and input deck takes.

    >>> _plain("rate N2 -> N2(a'1)"), _plain("rate ../O2 -> O2^-")
    ('rate_N2_to_N2_aprime1', 'rate_O2_to_O2-')
    """
    for sign, word in _SPELLED.items():
        name = name.replace(sign, word)
    return "_".join(re.findall(r"[A-Za-z0-9+-]+(?:\.[0-9]+)?", name))[:100]


def _unused(stem: str, taken: set[str]) -> str:
    """A file name that differs from all those `taken`, even where the file system ignores letter case."""
    file = f"{stem}.txt"
    count = 1
    while file.lower() in taken:
        count += 1
        file = f"{stem}_{count}.txt"
    return file


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _replace(folder: Path, contents: dict[str, bytes], index: bytes) -> None:
    """Draft every file before the first one is replaced. The index is replaced last."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"cannot write {folder}: it is a file, and the format tables needs a folder")
    folder.mkdir(exist_ok=True)
    stale = [file for file in _replaceable(folder, contents) if file.name not in contents]
    with contextlib.ExitStack() as drafts:
        for name, content in ({INDEX: index} | contents).items():
            drafts.enter_context(atomic(folder / name)).write_bytes(content)
        for file in stale:
            file.unlink()


def _replaceable(folder: Path, contents: dict[str, bytes]) -> list[Path]:
    """The tables of an earlier export. Refuses if one was changed, or if another file has a name that we need."""
    earlier = _read_index(folder / INDEX)
    needed = {name.lower() for name in contents}
    files = sorted(file for file in folder.iterdir() if file.name in earlier or file.name.lower() in needed)
    for file in files:
        content = read_bytes(file) if file.is_file() and not file.is_symlink() else None
        if content is None or (content != contents.get(file.name) and _digest(content) != earlier.get(file.name)):
            why = "it was changed after it was exported" if file.name in earlier else "no export here wrote it"
            raise InputError(f"will not replace {file}: {why}. Move it, or choose another folder")
    return files


def _read_index(path: Path) -> dict[str, str]:
    if not path.exists():
        return {}
    content = read_bytes(path)
    try:
        return {name: entry["sha256"] for name, entry in json.loads(content)["tables"].items()}
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{path} is not the index of an export. Move it, or choose another folder") from None
