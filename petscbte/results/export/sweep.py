"""What every export shares: cases that form one table, checked and in order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import __version__
from ...constants import AVOGADRO, Array
from ...errors import InputError
from ...files import PathLike, atomic, printable
from ..describe import describe_conditions, describe_gas, varying_conditions
from ..quantities import QUANTITIES
from ..result import Record, Result
from .bolsig_format import SMALLEST

_TOWNSEND_RATES = {"townsend_ionization": "ionization_rate", "townsend_attachment": "attachment_rate"}
_MOLAR_UNITS = {"m3/s": "m3/(mol s)", "m2": "m2/mol"}  # of the coefficients that a code multiplies by a gas's density


@dataclass(frozen=True)
class Rate:
    """One process, by its key in `rates`."""

    name: str
    species: str
    kind: str
    energy_loss: float

    @property
    def column(self) -> str:
        """The name of its rate coefficient in a `FieldSweep`."""
        return f"rates:{self.name}"


class FieldSweep:
    """A result whose cases differ only in the field, by rising field. Every column that it gives is finite."""

    def __init__(self, record: Record, format: str, against: str, molar: bool = False) -> None:
        _check_cases(record, format)
        self.record = record
        self.format = format
        self.against = against
        self.molar = molar
        self._values = record.conditions | record.values
        self._order = np.argsort(self._values["field"], kind="stable")
        self.field: Array = self._values["field"][self._order]
        self._labels = self._rising("field")
        if against != "field":
            self._labels = self._rising(against)

    def __len__(self) -> int:
        return len(self.field)

    def __contains__(self, name: str) -> bool:
        table, _, key = name.partition(":")
        return table in self._values and (not key or key in self._values[table])

    def __getitem__(self, name: str) -> Array:
        """A quantity's column. `power:field` names an entry of a table."""
        table, _, key = name.partition(":")
        if name not in self:
            raise InputError(
                f"the {self.format} format needs {printable(name)}, which this {self.record.kind} result lacks. "
                "If it was solved for some quantities only, add this one to them; or use the format tables"
            )
        values = (self._values[table][key] if key else self._values[table])[self._order]
        if name in _TOWNSEND_RATES and _TOWNSEND_RATES[name] in self:  # no events at zero field give 0/0
            values = np.where(self[_TOWNSEND_RATES[name]] == 0, 0.0, values)
        if not np.isfinite(values).all():
            row = np.argmin(np.isfinite(values))
            raise InputError(
                f"cannot export {printable(name)}: it has no finite value at {self.field[row]:g} Td. "
                "Solve without that field"
            )
        return values * AVOGADRO if self.unit(name) in _MOLAR_UNITS.values() else values

    def townsend(self, process: Rate) -> Array:
        """A process's Townsend coefficient over N, k/|W|, with the flux drift W. It is NaN where there is no drift."""
        speed = np.abs(self["drift_velocity"])
        has_drift = (self.field != 0) & (speed > 0)  # at zero field, the drift that particles give is only noise
        return self[process.column] / np.where(has_drift, speed, np.nan)

    def unit(self, name: str) -> str:
        """The unit of a quantity's column."""
        unit = QUANTITIES[name.partition(":")[0]].unit
        return _MOLAR_UNITS.get(unit, unit) if self.molar else unit

    def condition(self, name: str) -> float:
        """The value that all cases share; 0 for a condition that was not set."""
        return float(self._values[name][0]) if name in self else 0.0

    @property
    def fractions(self) -> dict[str, float]:
        return {species: float(values[0]) for species, values in self.record.conditions["fractions"].items()}

    def processes(self) -> list[Rate]:
        """Every process of the gas. A result that was solved for some quantities only may lack their rates."""
        return [
            Rate(name, about["species"], about["kind"], about["energy_loss"])
            for name, about in self.record.processes.items()
        ]

    def require_steady(self) -> None:
        """Refuse what a format that holds one scalar mobility in a constant field would misstate."""
        if self.record.kind == "periodic":
            raise InputError(f"the {self.format} format holds no means over a cycle; use the format tables")
        if self.condition("magnetic_field"):
            raise InputError(f"the {self.format} format cannot hold a result in a magnetic field; use tables")

    def require_two_rows(self) -> None:
        if len(self) < 2:
            raise InputError(f"the {self.format} format is for interpolation, and needs at least two fields")

    def lines(self, *columns: Array) -> list[str]:
        """Rows of the first column and these, separated by tabs."""
        return ["\t".join([label, *map(number, row)]) for label, *row in zip(self._labels, *columns, strict=True)]

    def about(self) -> list[str]:
        """Where the numbers came from and what they assume, in single lines."""
        record = self.record
        result = Result(record)
        density = f"N = {self.condition('gas_density'):.4g} 1/m3"
        conditions = dict.fromkeys([record.kind, *describe_conditions(record), density])
        lines = [f"Written by petscbte {__version__}", f"{describe_gas(record)}: {', '.join(conditions)}"]
        per = "mole" if self.molar else "molecule"
        lines.append(f"Note: rates are per {per} of gas, in {self.unit('rates')}.")
        if record.kind == "periodic":
            lines.append("Note: values are means over a cycle, and the field is the amplitude, or largest magnitude.")
        labelled = {
            "Source": result.sources,
            "Cite": result.citations,
            "Note": record.notes,
            "Warning": record.warnings,
        }
        lines += [f"{label}: {text}" for label, texts in labelled.items() for text in texts]
        return [printable(" ".join(line.split())) for line in lines]

    def _rising(self, name: str) -> list[str]:
        """A quantity as the text of the first column. Refuse it unless it still rises strictly once it is rounded."""
        labels = [number(value) for value in self[name]]
        rises = np.diff(np.array(labels, dtype=float)) > 0
        if rises.all():
            return labels
        row = int(np.argmin(rises))
        if name == "field":
            raise InputError(f"cannot export: the field {self.field[row]:g} Td occurs more than once")
        low, high = (f"{float(labels[i]):.8g} {QUANTITIES[name].unit} at {self.field[i]:g} Td" for i in (row, row + 1))
        raise InputError(
            f"cannot tabulate against {name}, which does not rise with the field: it is {low} and {high}. "
            "Export against field, or solve for fields over which it rises"
        )


def _check_cases(record: Record, format: str) -> None:
    if record.time is not None or record.kind == "transient":
        raise InputError(f"the {format} format cannot hold a result in time; save it as .csv or .h5")
    if record.cases == 0:
        raise InputError("cannot export a result that has no cases")
    if record.failures:
        raise InputError(
            f"cannot export: {len(record.failures)} of {record.cases} cases failed, "
            f"first at {next(iter(record.failures.values()))}"
        )
    varying = [name for name in varying_conditions(record) if name not in ("field", "mean_energy", "tolerance")]
    if any((values != values[0]).any() for values in record.conditions["fractions"].values()):
        varying.append("fractions")
    if varying:
        raise InputError(
            f"the {format} format holds a sweep of the field alone, but the cases differ in {' and '.join(varying)}. "
            "Solve and export one sweep at a time, or save the result as .csv"
        )


def number(value: float) -> str:
    """Eight digits that C, Fortran and Python all read."""
    return f"{value if abs(value) >= SMALLEST else 0.0:.7E}"


def encode(lines: list[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode("ascii", "backslashreplace")


def write_lines(path: PathLike, lines: list[str]) -> None:
    with atomic(path) as draft:
        draft.write_bytes(encode(lines))
