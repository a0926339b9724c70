"""What every solver returns."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..constants import Array
from ..errors import InputError, suggest
from ..files import PathLike
from ..gas.mixture import Source
from ..inputs.conditions import check_number, check_scalar
from ..inputs.keywords import Number
from .distribution import Profiles
from .quantities import MODE_STATUS, MODE_TABLES, ORDER, QUANTITIES, Quantities
from .sensitivities import Sensitivities

Values = dict[str, Any]  # name → an array, or a table of such
SUFFIXES = (".h5", ".hdf5", ".csv", ".json")
_INDEX = Number("", "", low=-1e6, whole=True)


@dataclass(eq=False, repr=False)
class Record:
    """The content of a result, which the package's own writers use.

    Every array in `values`, `conditions`, `requested` and `standard_error` starts with one axis of cases, the flattened
    `shape`. Where there is a `time`, what varies with it has that axis next.
    """

    kind: str  # steady, transient, periodic, spectrum or dsmc
    shape: tuple[int, ...]
    conditions: Values
    values: Values
    requested: Values  # terms, splines and max_energy as asked for; NaN where left to the solver
    choices: dict[str, str]  # growth, sharing and scattering
    profiles: list[Profiles]
    sources: tuple[Source, ...]
    gas_digest: str
    processes: dict[str, dict[str, Any]]  # key of `rates` → its species, kind and energy_loss
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    failures: dict[int, str] = dataclasses.field(default_factory=dict)  # case → why it did not converge
    time: Array | None = None
    standard_error: Values | None = None
    cycle: Record | None = None  # of a periodic state; its `values` hold each case's own times
    mode_profiles: list[Profiles] = dataclasses.field(default_factory=list)
    error_profiles: list[Profiles] = dataclasses.field(default_factory=list)  # standard errors of `profiles`
    statistics: dict[str, float] = dataclasses.field(default_factory=dict)
    sensitivities: Sensitivities | None = None

    @property
    def cases(self) -> int:
        return math.prod(self.shape)

    def rows(self) -> Iterator[Values]:
        """Plain Python values: a row for each case, or each case and time."""
        merged = _ordered(self.conditions | self.values)
        columns = {name: value for name, value in merged.items() if name not in MODE_TABLES}
        if self.standard_error is not None:
            columns["standard_error"] = _ordered(self.standard_error)
        found = self.sensitivities
        tables = {} if found is None else found.tables()
        for case in range(self.cases):
            for step in [None] if self.time is None else range(len(self.time)):
                row: Values = {} if step is None or self.time is None else {"time": float(self.time[step])}
                row |= _pick(columns, case, step) | self.choices | _pick(tables, case, None)
                if "eigenvalues" in self.values:
                    row["modes"] = [mode._row() for mode in self.modes(case)]
                yield row

    def modes(self, case: int) -> list[Mode]:
        eigenvalues, _, shares, converged = (self.values[name][case] for name in MODE_TABLES[:4])
        excitation = self.values["mode_excitation"][case].tolist() if "mode_excitation" in self.values else None
        terms, count = self.values["terms"][case], len(eigenvalues)
        status = self.values["mode_status"][case] if "mode_status" in self.values else converged.astype(int)
        energies = self.values["mode_energies"][case] if "mode_energies" in self.values else np.full((count, 2), np.nan)
        return [
            Mode(
                complex(value),
                shares[index, :terms],
                bool(converged[index]),
                excitation and excitation[index],
                (self, case, index),
                MODE_STATUS[status[index]],
                tuple(energies[index].tolist()),
            )
            for index, value in enumerate(eigenvalues)
            if np.isfinite(value)
        ]


@dataclass(frozen=True, eq=False)
class Mode:
    """One relaxation mode, which evolves as exp(`eigenvalue` t), in 1/s.

    `shares` is the part of its squared norm in each l. Its `status` is converged, continuous or unresolved, and
    `energies` is the range in eV that holds 90% of it. `excitation` is its amplitude in the perturbation that
    `mode=` asked for, relative to that perturbation.
    """

    eigenvalue: complex
    shares: Array
    converged: bool
    excitation: float | None
    _origin: tuple[Record, int, int] = dataclasses.field(repr=False)
    status: str = "unresolved"
    energies: tuple[float, float] = (math.nan, math.nan)

    @property
    def relaxation_time(self) -> float:
        """−1 / Re(eigenvalue), in s."""
        return -1 / self.eigenvalue.real if self.eigenvalue.real else math.inf

    def shape(self, energies: ArrayLike, l: int = 0, m: int = 0) -> Any:
        """The mode's complex F_l at these energies in eV, with an arbitrary common factor."""
        record, case, index = self._origin
        own = [profiles for profiles in record.mode_profiles if case in profiles.cases]
        return _evaluate(own, record.cases, energies, l, m)[case, index][()]

    def _row(self) -> Values:
        row = {"real": self.eigenvalue.real, "imag": self.eigenvalue.imag, "shares": self.shares.tolist()}
        row |= {"converged": self.converged, "relaxation_time": self.relaxation_time}
        row |= {"status": self.status, "lowest_energy": self.energies[0], "highest_energy": self.energies[1]}
        return row if self.excitation is None else row | {"excitation": self.excitation}


class Result(Quantities):
    """Coefficients and distributions, with the conditions that gave them.

    Each quantity is an attribute with the broadcast shape of the conditions, followed by an axis of `time` where there
    is one; scalar conditions give scalars. What a solver does not define is absent. Solvers and `load` make results.
    """

    growth: str
    sharing: str
    scattering: str
    standard_error: dict[str, Any]
    uncertainty: dict[str, Any]  # quantity → its relative standard deviation
    cycle: Result
    modes: list[Any]  # of `Mode`; with several cases, such a list for each

    def __init__(self, record: Record) -> None:
        self._record = record

    if not TYPE_CHECKING:  # so that a type checker rejects a misspelt name

        def __getattr__(self, name: str) -> Any:
            return self._lookup(name)

    def _lookup(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        record = self._record
        if name in record.choices:
            return record.choices[name]
        if name in record.values or name in record.conditions:
            value = (record.values if name in record.values else record.conditions)[name]
            return self._shaped(np.array(labels)[value] if (labels := QUANTITIES[name].labels) else value)
        if name == "time" and record.time is not None:
            return record.time
        if name == "standard_error" and record.standard_error is not None:
            return self._shaped(record.standard_error)
        if name == "uncertainty" and record.sensitivities and record.sensitivities.deviations is not None:
            return self._shaped(record.sensitivities.uncertainty())
        if name == "cycle" and record.cycle is not None:
            return Result(record.cycle)
        if name == "modes" and "eigenvalues" in record.values:
            modes = [record.modes(case) for case in range(record.cases)]
            return modes if record.shape else modes[0]
        hint = suggest(name, self._names())
        if name in QUANTITIES and QUANTITIES[name].of:
            hint = " Either quantities left it out, or this solver does not define it."
        raise AttributeError(f"this {record.kind} result has no '{name}'.{hint}")

    def _names(self) -> list[str]:
        record = self._record
        optional: Values = {"time": record.time, "standard_error": record.standard_error, "cycle": record.cycle}
        optional["uncertainty"] = record.sensitivities and record.sensitivities.deviations
        optional["modes"] = record.values.get("eigenvalues")
        return [
            *record.conditions,
            *record.values,
            *record.choices,
            *(name for name in optional if optional[name] is not None),
        ]

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._names()})

    def _shaped(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: self._shaped(entry) for name, entry in value.items()}
        shaped = value.reshape(self._record.shape + value.shape[1:])
        return shaped.item() if shaped.ndim == 0 else shaped

    @property
    def kind(self) -> str:
        """The solver: steady, transient, periodic, spectrum or dsmc."""
        return self._record.kind

    @property
    def units(self) -> dict[str, str]:
        """The unit of each quantity."""
        return {name: QUANTITIES[name].unit for name in self._names() if name in QUANTITIES}

    @property
    def requested(self) -> dict[str, Any]:
        """`terms`, `splines` and `max_energy` as they were asked for; NaN where the solver chose."""
        return self._shaped(self._record.requested)

    @property
    def statistics(self) -> dict[str, float]:
        """The `factorisations`, `linear_solves` and time `steps` of all the cases, and the `seconds` of the call."""
        return dict(self._record.statistics)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the run assumed."""
        return self._record.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the run warned of."""
        return self._record.warnings

    @property
    def citations(self) -> tuple[str, ...]:
        """The references that the cross sections' files ask for."""
        return tuple(dict.fromkeys(text for source in self._record.sources for text in source.citations))

    @property
    def sources(self) -> dict[str, str]:
        """Each cross-section file's name → its SHA-256."""
        return {source.name: source.sha256 for source in self._record.sources}

    def distribution(self, energies: ArrayLike, l: int = 0, m: int = 0) -> Any:
        """F_l in eV^-3/2 at these energies in eV, with ∫ F_0 √ε dε = 1. The energies' axes come last.

        `m` selects the other real harmonics that a magnetic field excites. A case that lacks this `l` gives NaN.
        A steady F_0 is never negative: from where its tail is no longer resolved, every F_l is zero.
        """
        is_steady = self.kind in ("steady", "spectrum")
        values = _evaluate(self._record.profiles, self._record.cases, energies, l, m, is_steady)
        return values.reshape(self._record.shape + values.shape[1:])[()]

    def distribution_error(self, energies: ArrayLike, l: int = 0) -> Any:
        """The standard error of `distribution`, which only DSMC has."""
        if self.kind != "dsmc":
            raise InputError(f"a {self.kind} result has no standard errors; see its `error`")
        return Result(dataclasses.replace(self._record, profiles=self._record.error_profiles)).distribution(energies, l)

    def _sensitivities(self) -> Sensitivities:
        if self._record.sensitivities is None:
            raise InputError("this result has no sensitivities; ask steady for them with sensitivities=True")
        return self._record.sensitivities

    def sensitivity(self, quantity: str) -> dict[str, Any]:
        """d ln(quantity) / d ln(parameter), for a factor on each process's cross section and for each condition.

        `quantity` is a result's name, a key of `rates`, or a component like "drift_vector:x". Where it is zero, or is a
        rate under the floor of the error control, they are NaN.
        """
        return self._shaped(self._sensitivities().of(quantity))

    def sensitivity_density(self, quantity: str, process: str, energies: ArrayLike) -> Any:
        """At which energies in eV a cross section matters: per eV, so that its integral is the `sensitivity`."""
        points = check_number("energies", energies, Number("eV", ""))
        values = self._sensitivities().density(quantity, process, points.ravel())
        return values.reshape(self._record.shape + points.shape)[()]

    def rows(self) -> list[dict[str, Any]]:
        """A dictionary for each case, or each case and time, as in a JSON file."""
        return list(self._record.rows())

    def save(self, path: PathLike) -> None:
        """Write an `.h5` file, which `load` reads back whole, or a `.csv` or `.json` table. The write is atomic."""
        from . import hdf5, tables

        suffix = check_suffix(path)
        {".csv": tables.write_csv, ".json": tables.write_json}.get(suffix, hdf5.write)(self._record, path)

    def plot(self, path: PathLike | None = None, *, over: Result | None = None) -> Any:
        """Draw the result, `over` another if given; save it if a `path` is given; and return the Matplotlib figure."""
        from .plots.pages import plot

        if not isinstance(over, Result | None):
            raise InputError(f"over must be a result, not {over!r:.60}")
        return plot(self._record, path, None if over is None else over._record)

    def export(self, path: PathLike, format: str, *, against: str = "field", molar: bool = False) -> None:
        """Write tables for another code: `bolsig`, `afivo`, or `tables` (a folder, `against` field or mean_energy).

        With `molar`, the rate and Townsend coefficients of `tables` are per mole of gas, and not per molecule.
        """
        from .export import export

        export(self._record, path, format, against, molar)

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with the columns of the CSV file."""
        from .tables import to_dataframe

        return to_dataframe(self._record)

    def _repr_html_(self) -> str:
        from .display import as_html

        return as_html(self._record)

    def __repr__(self) -> str:
        from .display import as_text

        return as_text(self._record)


def check_suffix(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"cannot tell the format of {path}: its name must end in .h5, .csv or .json")
    return suffix


def _evaluate(
    profiles: list[Profiles], cases: int, energies: ArrayLike, l: int, m: int, is_steady: bool = False
) -> Array:
    points = check_number("energies", energies, Number("eV", ""))
    l, m = int(check_scalar("l", l, _INDEX)), int(check_scalar("m", m, _INDEX))
    if not profiles:
        raise InputError("this result holds no distribution")
    terms = 1 + max(max(one.harmonics)[0] for one in profiles)
    if not 0 <= l < terms or abs(m) > l:
        raise InputError(f"l must be from 0 to {terms - 1}, as the result has {terms} terms, and |m| at most l")
    evaluate = Profiles.evaluate_steady if is_steady else Profiles.evaluate
    parts = [evaluate(one, points.ravel(), l, m) for one in profiles]
    values = np.full((cases, *parts[0].shape[1:]), np.nan, dtype=parts[0].dtype)
    for one, part in zip(profiles, parts, strict=True):
        values[one.cases] = part
    return values.reshape(values.shape[:-1] + points.shape)


def _ordered(values: Values) -> Values:
    late = {"terms": 1000, "splines": 1001, "max_energy": 1002}
    return dict(sorted(values.items(), key=lambda item: late.get(item[0], ORDER[item[0]])))


def _pick(values: Mapping[str, Any], case: int, step: int | None, rank: int | None = None) -> Values:
    row = {}
    for name, value in values.items():
        if isinstance(value, Mapping):
            row[name] = _pick(value, case, step, None if name == "standard_error" else 0)
        else:
            in_time = step is not None and value.ndim > 1 + (QUANTITIES[name].rank if rank is None else rank)
            entry = (value[case, step] if in_time else value[case]).tolist()
            row[name] = {"real": entry.real, "imag": entry.imag} if isinstance(entry, complex) else entry
    return row
