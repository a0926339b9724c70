"""Results in HDF5 files. Names from users' files are stored as text, never as keys."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import h5py
import numpy as np

from .. import __version__
from ..errors import InputError
from ..files import PathLike, atomic
from ..gas.mixture import Source
from .distribution import Profiles
from .quantities import BY_NAME, QUANTITIES
from .result import Record, Result, Values

FORMAT_VERSION = 1
RESULT, CHECKPOINT = "petscbte result", "petscbte checkpoint"


def stamp(file: h5py.File, what: str) -> None:
    file.attrs.update({"format": what, "format_version": FORMAT_VERSION, "petscbte_version": __version__})


@contextlib.contextmanager
def opened(path: PathLike, what: str) -> Iterator[h5py.File]:
    """Open one of our files for reading. Whatever is wrong with it becomes an `InputError`."""
    try:
        with open(path, "rb"):
            pass
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not h5py.is_hdf5(path):
        raise InputError(f"{path} is not an HDF5 file; only a file saved as .h5 loads back")
    try:
        with h5py.File(path, "r") as file:
            if (found := file.attrs.get("format")) != what:
                raise InputError(
                    f"{path} is not a {what}" + (f", but a {found}" if found in (RESULT, CHECKPOINT) else "")
                )
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, newer than the {FORMAT_VERSION} of this petscbte; upgrade it"
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def write(record: Record, path: PathLike) -> None:
    with atomic(path) as draft, h5py.File(draft, "w") as file:
        stamp(file, RESULT)
        write_record(file, record)


def load(path: PathLike) -> Result:
    """Read back a result that was saved as `.h5`."""
    with opened(path, RESULT) as file:
        return Result(read_record(file))


def write_record(group: h5py.Group, record: Record) -> None:
    group.attrs.update({"kind": record.kind, "shape": np.array(record.shape, dtype=np.int64), **record.choices})
    group.attrs["gas_sha256"] = record.gas_digest
    about = {
        "conditions": list(record.conditions),
        "values": list(record.values),
        "sources": [asdict(source) for source in record.sources],
        "processes": record.processes,
        "notes": record.notes,
        "warnings": record.warnings,
        "failures": record.failures,
    }
    group["about"] = json.dumps(about)
    _write_values(group, record.conditions | record.values, record.shape)
    _write_values(group.create_group("requested"), record.requested, record.shape)
    if record.standard_error is not None:
        _write_values(group.create_group("standard_error"), record.standard_error, record.shape)
    if record.time is not None and "time" not in record.values:
        _write_values(group, {"time": record.time}, (len(record.time),))
    if record.cycle is not None:
        write_record(group.create_group("cycle"), record.cycle)
    for name, profiles in (("distributions", record.profiles), ("mode_shapes", record.mode_profiles)):
        holder = group.create_group(name)
        for index, one in enumerate(profiles):
            write_profiles(holder.create_group(str(index)), one)


def write_profiles(group: h5py.Group, profiles: Profiles) -> None:
    group.attrs["basis"] = "histogram" if profiles.histogram else "spline"
    group.update({"cases": profiles.cases, "knots": profiles.knots, "harmonics": np.array(profiles.harmonics)})
    group["coefficients"] = profiles.coefficients
    group["knots"].attrs["units"], group["coefficients"].attrs["units"] = "eV^1/2", "eV^-3/2"


def _write_values(group: h5py.Group, values: Values, shape: tuple[int, ...], unit: str | None = None) -> None:
    for name, value in values.items():
        units = QUANTITIES[name].unit if unit is None else unit
        if name in BY_NAME:
            group[f"{name}_names"] = np.array(list(value), dtype=h5py.string_dtype())
            value = np.stack(list(value.values()), axis=-1)
        if isinstance(value, Mapping):
            _write_values(group.create_group(name, track_order=True), dict(value), shape, units)
        else:
            group[name] = value.reshape(shape + value.shape[1:])
        group[name].attrs["units"] = units


def _read_values(group: h5py.Group, names: Any, shape: tuple[int, ...]) -> Values:
    values: Values = {}
    for name in names:
        if isinstance(group[name], h5py.Group):
            values[name] = _read_values(group[name], group[name], shape)
        elif not name.endswith("_names"):
            array = np.asarray(group[name][()])
            values[name] = array.reshape(int(np.prod(shape)), *array.shape[len(shape) :])
            if name in BY_NAME:
                values[name] = dict(
                    zip(group[f"{name}_names"].asstr()[()], np.moveaxis(values[name], -1, 0), strict=True)
                )
    return values


def read_record(group: h5py.Group) -> Record:
    about, shape = json.loads(group["about"][()]), tuple(group.attrs["shape"].tolist())
    values = _read_values(group, about["values"], shape)
    profiles = {
        name: [_read_profiles(group[name][str(index)]) for index in range(len(group[name]))]
        for name in ("distributions", "mode_shapes")
    }
    return Record(
        group.attrs["kind"],
        shape,
        _read_values(group, about["conditions"], shape),
        values,
        _read_values(group["requested"], ("terms", "splines", "max_energy"), shape),
        {name: group.attrs[name] for name in ("growth", "sharing", "scattering")},
        profiles["distributions"],
        tuple(Source(one["name"], one["sha256"], tuple(one["citations"])) for one in about["sources"]),
        group.attrs["gas_sha256"],
        about["processes"],
        notes=tuple(about["notes"]),
        warnings=tuple(about["warnings"]),
        failures={int(case): reason for case, reason in about["failures"].items()},
        time=values["time"][0] if "time" in values else group["time"][()] if "time" in group else None,
        standard_error=_read_values(group["standard_error"], group["standard_error"], shape)
        if "standard_error" in group
        else None,
        cycle=read_record(group["cycle"]) if "cycle" in group else None,
        mode_profiles=profiles["mode_shapes"],
    )


def _read_profiles(group: h5py.Group) -> Profiles:
    harmonics = tuple((l, m) for l, m in group["harmonics"][()].tolist())
    return Profiles(
        group["cases"][()],
        group["knots"][()],
        harmonics,
        group["coefficients"][()],
        group.attrs["basis"] == "histogram",
    )
