"""The content of a result, as the package's own solvers, writers and plots see it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..constants import Array
from ..errors import InputError
from ..gas.mixture import Source
from ..inputs.conditions import check_number, check_scalar
from ..inputs.keywords import RESOLUTION, Number
from .distribution import Profiles
from .quantities import MODE_STATUS, MODE_TABLES, ORDER, QUANTITIES
from .sensitivities import Sensitivities

Values = dict[str, Any]  # name → an array, or a mapping of such, as `rates` is
ENERGIES = Number("eV", "")
_WHOLE_NUMBER = Number("", "", low=-1e6, whole=True)


@dataclass(eq=False, repr=False)
class Record:
    """Every array in `values`, `conditions`, `requested` and `standard_error` starts with one axis of cases.

    That axis is the flattened `shape`. Where there is a `time`, what varies with it has that axis next.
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

    @property
    def has_modes(self) -> bool:
        return "eigenvalues" in self.values

    @property
    def perturbed_mode(self) -> int | None:
        """The l whose perturbation chose the modes of a spectrum, if one did."""
        return int(self.values["perturbed_mode"][0]) if "perturbed_mode" in self.values else None

    def rows(self) -> Iterator[Values]:
        """Plain Python values: a row for each case, or for each case and time."""
        merged = _in_column_order(self.conditions | self.values)
        columns = {name: value for name, value in merged.items() if name not in MODE_TABLES}
        errors = _in_column_order(self.standard_error or {})
        sensitivities = {} if self.sensitivities is None else self.sensitivities.tables()
        steps = [None] if self.time is None else range(len(self.time))
        for case in range(self.cases):
            for step in steps:
                row: Values = {} if self.time is None else {"time": float(self.time[step])}
                row |= _row_of(columns, case, step)
                if self.standard_error is not None:
                    row["standard_error"] = _row_of(errors, case, step)
                row |= self.choices
                row |= _entry(sensitivities, case, None, rank=0)
                if self.has_modes:
                    row["modes"] = [mode._row() for mode in self.modes(case)]
                yield row

    def modes(self, case: int) -> list[Mode]:
        """The modes that were found for one case of a spectrum."""
        tables = {name: self.values[name][case] for name in MODE_TABLES if name in self.values}
        count = len(tables["eigenvalues"])
        status = tables.get("mode_status", tables["mode_converged"].astype(int))  # older files lack these two
        energies = tables.get("mode_energies", np.full((count, 2), np.nan))
        return [
            Mode(
                eigenvalue=complex(tables["eigenvalues"][index]),
                shares=tables["mode_shares"][index, : self.values["terms"][case]],
                converged=bool(tables["mode_converged"][index]),
                excitation=float(tables["mode_excitation"][index]) if "mode_excitation" in tables else None,
                _origin=(self, case, index),
                status=MODE_STATUS[status[index]],
                energies=tuple(energies[index].tolist()),
            )
            for index in np.flatnonzero(np.isfinite(tables["eigenvalues"])).tolist()
        ]


@dataclass(frozen=True, eq=False)
class Mode:
    """One relaxation mode of a steady state, as `Result.modes` lists them.

    Attributes:
        eigenvalue: λ in 1/s. The mode evolves as exp(λt).
        shares: the part of its squared norm that lies in each l.
        converged: whether its eigenvalue is right to the tolerance.
        excitation: its amplitude in the perturbation that `mode` asked for, whose norm is 1; otherwise None.
        status: converged, continuous, truncated or unresolved.
        energies: the range in eV that holds 90% of it.
    """

    eigenvalue: complex
    shares: Array
    converged: bool
    excitation: float | None
    _origin: tuple[Record, int, int] = dataclasses.field(repr=False)  # with the case, and the mode's index in it
    status: str = "unresolved"
    energies: tuple[float, float] = (math.nan, math.nan)

    @property
    def relaxation_time(self) -> float:
        """−1 / Re λ, in s."""
        return -1 / self.eigenvalue.real if self.eigenvalue.real else math.inf

    def shape(self, energies: ArrayLike, l: int = 0, m: int = 0) -> Any:
        """The mode's complex F_l, up to a factor that all its harmonics share.

        Args:
            energies: in eV.
            l: the degree of the harmonic.
            m: its order, which only a magnetic field excites.

        Returns:
            An array with the shape of `energies`.
        """
        record, case, index = self._origin
        profiles = [one for one in record.mode_profiles if case in one.cases]
        return evaluate_profiles(profiles, record.cases, energies, l, m)[case, index][()]

    def _row(self) -> Values:
        row = {
            "real": self.eigenvalue.real,
            "imag": self.eigenvalue.imag,
            "shares": self.shares.tolist(),
            "converged": self.converged,
            "relaxation_time": self.relaxation_time,
            "status": self.status,
            "lowest_energy": self.energies[0],
            "highest_energy": self.energies[1],
        }
        return row if self.excitation is None else row | {"excitation": self.excitation}


def evaluate_profiles(
    profiles: list[Profiles], cases: int, energies: ArrayLike, l: int, m: int, is_steady: bool = False
) -> Array:
    """F_lm with the shape (cases, [times or modes], energies), after a check of the user's arguments."""
    points = check_number("energies", energies, ENERGIES)
    l = int(check_scalar("l", l, _WHOLE_NUMBER))
    m = int(check_scalar("m", m, _WHOLE_NUMBER))
    if not profiles:
        raise InputError("this result holds no distribution")
    terms = 1 + max(degree for one in profiles for degree, _ in one.harmonics)
    if not 0 <= l < terms or abs(m) > l:
        raise InputError(f"l must be from 0 to {terms - 1}, as the result has {terms} terms, and |m| at most l")
    evaluate = Profiles.evaluate_steady if is_steady else Profiles.evaluate
    parts = [evaluate(one, points.ravel(), l, m) for one in profiles]
    values = np.full((cases, *parts[0].shape[1:]), np.nan, dtype=parts[0].dtype)
    for one, part in zip(profiles, parts, strict=True):
        values[one.cases] = part
    return values.reshape(values.shape[:-1] + points.shape)


def _in_column_order(values: Values) -> Values:
    """In the order of `QUANTITIES`, but with the terms and the grid that were used at the end."""
    return {name: values[name] for name in sorted(values, key=lambda name: (name in RESOLUTION, ORDER[name]))}


def _row_of(columns: Values, case: int, step: int | None) -> Values:
    return {name: _entry(values, case, step, QUANTITIES[name].rank) for name, values in columns.items()}


def _entry(values: Array | Mapping[str, Any], case: int, step: int | None, rank: int) -> Any:
    """One case's value, which has `rank` axes, as plain Python. If it varies in time, it is taken at this `step`."""
    if isinstance(values, Mapping):
        return {key: _entry(part, case, step, rank) for key, part in values.items()}
    varies_in_time = step is not None and values.ndim > 1 + rank
    entry = (values[case, step] if varies_in_time else values[case]).tolist()
    return {"real": entry.real, "imag": entry.imag} if isinstance(entry, complex) else entry
