"""Results in HDF5 files. Names from users' files are stored as text, never as keys."""

from __future__ import annotations

import contextlib
import errno
import json
import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict

import h5py
import numpy as np
from numpy.typing import ArrayLike

from .. import __version__
from ..errors import InputError
from ..files import PathLike, atomic
from ..gas.mixture import Source
from ..inputs.keywords import RESOLUTION
from .distribution import Profiles
from .quantities import BY_NAME, QUANTITIES
from .record import Record, Values
from .result import Result
from .sensitivities import Influence, Kinetics, Sensitivities

FORMAT_VERSION = 1
RESULT = "petscbte result"  # what a file holds, as its attribute `format` says
CHECKPOINT = "petscbte checkpoint"
_KINDS = ("steady", "transient", "periodic", "spectrum", "dsmc")
# The groups that hold distributions, and the attribute of a `Record` that each stands for.
_PROFILES = {"distributions": "profiles", "distribution_errors": "error_profiles", "mode_shapes": "mode_profiles"}
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524)  # the last is Linux's ENOTSUPP, which has no name here


@contextlib.contextmanager
def created(path: PathLike, what: str) -> Iterator[h5py.File]:
    """Write one of our files atomically, marked as holding `what`.

    Nobody else knows the draft, so it takes no lock, which some network file systems would refuse. The format of
    HDF5 1.8 has checksums on its metadata.
    """
    with atomic(path) as draft, h5py.File(draft, "w", libver=("v108", "v108"), locking=False) as file:
        file.attrs.update({"format": what, "format_version": FORMAT_VERSION, "petscbte_version": __version__})
        yield file


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[h5py.File]:
    """Open any HDF5 file for reading. Whatever is wrong with it becomes an `InputError`."""
    try:
        with open(path, "rb"):
            pass
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is not an HDF5 file; only a file saved as .h5 loads back")
        with _open(path) as file:
            yield file
    except InputError:
        raise
    except BlockingIOError:
        raise InputError(f"{path} is locked, as another program has it open for writing; close it there") from None
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError, MemoryError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _open(path: PathLike) -> h5py.File:
    """With a lock, unless the file system has none."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    return h5py.File(path, "r", locking=False)


@contextlib.contextmanager
def opened(path: PathLike, what: str) -> Iterator[h5py.File]:
    """Like `reading`, for a file that `created` wrote as `what`."""
    with reading(path) as file:
        holds = str(file.attrs.get("format"))
        if holds != what:
            instead = f", but a {holds}" if holds.startswith("petscbte ") else ""
            raise InputError(f"{path} is not a {what}{instead}")
        version = int(file.attrs["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, newer than the {FORMAT_VERSION} of this petscbte; upgrade it"
            )
        yield file


def write(record: Record, path: PathLike) -> None:
    with created(path, RESULT) as file:
        write_record(file, record)


def load(path: PathLike) -> Result:
    """Read back a saved result. That starts neither PETSc nor MPI.

    Args:
        path: an `.h5` file from `Result.save`, or from a command's `-o`.

    Returns:
        The whole result, with its distributions, notes and warnings.

    Raises:
        InputError: the file is missing, damaged, or no result.

    Examples:
        >>> import petscbte as bte
        >>> bte.steady(bte.Gas.builtin("Ar"), field=100, terms=2).save("argon.h5")
        >>> round(bte.load("argon.h5").mean_energy, 1)
        6.8
    """
    with opened(path, RESULT) as file:
        return Result(read_record(file))


def write_record(group: h5py.Group, record: Record) -> None:
    texts = {"kind": record.kind, "gas_sha256": record.gas_digest, **record.choices}
    group.attrs.update({name: _storable(text) for name, text in texts.items()})
    group.attrs["shape"] = np.array(record.shape, dtype=np.int64)
    tables = record.conditions | record.values
    about = {
        "conditions": list(record.conditions),
        "values": list(record.values),
        "names": {name: list(tables[name]) for name in BY_NAME if name in tables},
        "sources": [asdict(source) for source in record.sources],
        "processes": record.processes,
        "notes": record.notes,
        "warnings": record.warnings,
        "failures": record.failures,
        "statistics": record.statistics,
    }
    put(group, "about", np.bytes_(json.dumps(about)))
    _write_values(group, tables, record.shape)
    _write_values(group.create_group("requested"), record.requested, record.shape)
    if record.standard_error is not None:
        _write_values(group.create_group("standard_error", track_order=True), record.standard_error, record.shape)
    if record.time is not None and "time" not in record.values:
        put(group, "time", record.time, "s")
    if record.cycle is not None:
        write_record(group.create_group("cycle"), record.cycle)
    if record.sensitivities is not None:
        _write_sensitivities(group.create_group("sensitivities"), record.sensitivities)
    for name, attribute in _PROFILES.items():
        holder = group.create_group(name)
        for index, profiles in enumerate(getattr(record, attribute)):
            write_profiles(holder.create_group(str(index)), profiles)


def write_profiles(group: h5py.Group, profiles: Profiles) -> None:
    group.attrs["basis"] = "histogram" if profiles.histogram else "spline"
    put(group, "cases", profiles.cases)
    put(group, "harmonics", profiles.harmonics)
    put(group, "knots", profiles.knots, "eV^1/2")
    put(group, "coefficients", profiles.coefficients, "eV^-3/2")


def _write_sensitivities(group: h5py.Group, sensitivities: Sensitivities) -> None:
    """The cross sections of all collisions are joined in one array. `about` says how long each of them is."""
    about: Values = {name: getattr(sensitivities, name) for name in ("cases", "quantities", "processes", "parameters")}
    about["deviations"] = None if sensitivities.deviations is None else sensitivities.deviations.tolist()
    about["kinetics"] = [vars(kinetics) | {"table": kinetics.table.shape[1]} for kinetics in sensitivities.kinetics]
    put(group, "about", np.bytes_(json.dumps(about)))
    put(group, "cross_sections", np.hstack([kinetics.table for kinetics in sensitivities.kinetics]))
    holder = group.create_group("influences")
    for index, influence in enumerate(sensitivities.influences):
        member = holder.create_group(str(index))
        for name, value in vars(influence).items():
            put(member, name, value)


def _read_sensitivities(group: h5py.Group) -> Sensitivities:
    about = json.loads(get(group, "about").item())
    ends = np.cumsum([entry["table"] for entry in about["kinetics"]])
    tables = np.split(get(group, "cross_sections"), ends[:-1], axis=1)
    about["kinetics"] = [
        Kinetics(**entry | {"table": table}) for entry, table in zip(about["kinetics"], tables, strict=True)
    ]
    if about["deviations"] is not None:
        about["deviations"] = np.array(about["deviations"])
    members = _numbered(group["influences"])
    influences = [Influence(**{name: get(member, name) for name in member}) for member in members]
    return Sensitivities(**about, influences=influences)


def _numbered(holder: h5py.Group) -> list[h5py.Group]:
    """The groups 0, 1, 2 and so on. HDF5 itself would list 10 before 2."""
    return [holder[str(index)] for index in range(len(holder))]


def _storable(text: str) -> str:
    """HDF5 strings hold neither NUL nor a lone surrogate."""
    return text.replace("\0", "?").encode(errors="replace").decode()


def _checksum(array: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(array).data)


def put(group: h5py.Group, name: str, value: ArrayLike, units: str | None = None) -> None:
    """Write a dataset with its checksum."""
    array = np.asarray(value)
    dataset = group.create_dataset(name, data=array)
    dataset.attrs["crc32"] = np.uint32(_checksum(array))
    if units is not None:
        dataset.attrs["units"] = units


def get(group: h5py.Group, name: str) -> np.ndarray:
    """Read a dataset that `put` wrote, and check it."""
    dataset = group[name]
    array = np.asarray(dataset[()])
    if dataset.attrs["crc32"] != _checksum(array):
        raise ValueError(f"{dataset.name} does not match its checksum")
    return array


def _write_values(group: h5py.Group, values: Values, shape: tuple[int, ...], unit: str | None = None) -> None:
    """A mapping becomes a group. One whose keys are from a user's file becomes one array, beside a list of names."""
    for name, value in values.items():
        units = QUANTITIES[name].unit if unit is None else unit
        if name in BY_NAME:
            group[f"{name}_names"] = np.array([_storable(key) for key in value], dtype=h5py.string_dtype())
            value = np.stack(list(value.values()), axis=-1)
        if isinstance(value, Mapping):
            _write_values(group.create_group(name, track_order=True), dict(value), shape, units)
            group[name].attrs["units"] = units
        else:
            put(group, name, value.reshape(shape + value.shape[1:]), units)


def _read_values(group: h5py.Group, names: Iterable[str], shape: tuple[int, ...], keys: dict[str, list[str]]) -> Values:
    """The inverse of `_write_values`. `keys` has the names for each mapping that was stored as one array."""
    values: Values = {}
    for name in names:
        if isinstance(group[name], h5py.Group):
            values[name] = _read_values(group[name], group[name], shape, keys)
        elif not name.endswith("_names"):
            array = get(group, name)
            array = array.reshape(math.prod(shape), *array.shape[len(shape) :])
            values[name] = dict(zip(keys[name], np.moveaxis(array, -1, 0), strict=True)) if name in BY_NAME else array
    return values


def read_record(group: h5py.Group) -> Record:
    about = json.loads(get(group, "about").item())
    shape = tuple(group.attrs["shape"].tolist())
    if group.attrs["kind"] not in _KINDS:
        raise ValueError("it holds no known kind of result")

    def read(holder: h5py.Group, names: Iterable[str]) -> Values:
        return _read_values(holder, names, shape, about["names"])

    record = Record(
        kind=group.attrs["kind"],
        shape=shape,
        conditions=read(group, about["conditions"]),
        values=read(group, about["values"]),
        requested=read(group["requested"], RESOLUTION),
        choices={name: group.attrs[name] for name in ("growth", "sharing", "scattering")},
        profiles=[],
        sources=tuple(Source(one["name"], one["sha256"], tuple(one["citations"])) for one in about["sources"]),
        gas_digest=group.attrs["gas_sha256"],
        processes=about["processes"],
        notes=tuple(about["notes"]),
        warnings=tuple(about["warnings"]),
        failures={int(case): reason for case, reason in about["failures"].items()},
        statistics=about.get("statistics", {}),
    )
    if "time" in record.values:  # a cycle, in which each case has its own times
        record.time = record.values["time"][0]
    elif "time" in group:
        record.time = get(group, "time")
    if "cycle" in group:
        record.cycle = read_record(group["cycle"])
    if "sensitivities" in group:
        record.sensitivities = _read_sensitivities(group["sensitivities"])
    if "standard_error" in group:
        record.standard_error = read(group["standard_error"], group["standard_error"])
    for name, attribute in _PROFILES.items():
        setattr(record, attribute, [read_profiles(member) for member in _numbered(group[name])])
    return record


def read_profiles(group: h5py.Group) -> Profiles:
    harmonics = tuple((l, m) for l, m in get(group, "harmonics").tolist())
    histogram = {"histogram": True, "spline": False}[group.attrs["basis"]]
    return Profiles(get(group, "cases"), get(group, "knots"), harmonics, get(group, "coefficients"), histogram)
