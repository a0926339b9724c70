"""What tables, plots and exports all ask of a result: its gas, and which conditions vary or are worth stating."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..constants import RATE_FLOOR, Array
from ..files import printable
from ..inputs.keywords import NUMBERS
from .quantities import QUANTITIES
from .record import Record

_ALWAYS_STATED = ("gas_temperature", "frequency", "excitation_temperature", "vibrational_temperature")
_NEVER_STATED = ("field", "tolerance")  # the field has a column of its own, and the error speaks for the tolerance
_DEFAULT_CHOICES = ("temporal", "equal", "isotropic")  # of growth, sharing and scattering


def varies(values: np.ndarray) -> bool:
    """Whether the values differ along their first axis. NaN equals NaN."""
    return not np.array_equal(values[1:], values[:-1], equal_nan=True)


def by_row(record: Record, values: np.ndarray) -> Array:
    """One number for each case and time, with the shape (cases, times). A result without times counts as one time."""
    times = 1 if record.time is None else len(record.time)
    if values.ndim == 1:
        values = values[:, None]
    return np.broadcast_to(values, (record.cases, times))


def rate_floors(record: Record) -> Array:
    """For each case, the rate coefficient in m³/s under which rates are outside the error control."""
    return record.conditions.get("rate_floor", np.full(record.cases, RATE_FLOOR))


def has_chosen_quantities(record: Record) -> bool:
    """Whether the user chose the results with `quantities`, so that each of them is worth showing."""
    usual = {"rates", "ionization_rate" if record.kind == "dsmc" else "power"}  # particles give no power
    return not usual <= record.values.keys()


def has_no_mean_drift(record: Record) -> bool:
    """Whether this is a periodic state whose drift cancels over the cycle, as it does under a cosine."""
    return record.kind == "periodic" and not np.nan_to_num(record.values.get("drift_velocity", 0.0)).any()


def varying_conditions(record: Record) -> list[str]:
    """The conditions that differ between the cases, other than the fractions."""
    return [name for name, values in record.conditions.items() if name != "fractions" and varies(values)]


def stated_conditions(record: Record) -> dict[str, float]:
    """The conditions that all cases share and that a title should state, mostly as they differ from their defaults."""
    skipped = (*varying_conditions(record), *_NEVER_STATED)
    stated = {}
    for name, values in record.conditions.items():
        if name not in NUMBERS or name in skipped or len(values) == 0:
            continue
        angle_matters = name == "field_angle" and record.conditions["magnetic_field"].any()
        if name in _ALWAYS_STATED or values[0] != NUMBERS[name].default or angle_matters:
            stated[name] = float(values[0])
    return stated


def unusual_choices(choices: Mapping[str, str]) -> list[str]:
    """Those of growth, sharing and scattering that are not the default, in words such as "spatial growth"."""
    return [printable(f"{choice} {name}") for name, choice in choices.items() if choice not in _DEFAULT_CHOICES]


def describe_conditions(record: Record) -> list[str]:
    """The stated conditions and the unusual choices, in words such as "T = 300 K"."""
    numbers = [
        f"{QUANTITIES[name].symbol} = {value:.4g} {QUANTITIES[name].unit}".rstrip()
        for name, value in stated_conditions(record).items()
    ]
    return numbers + unusual_choices(record.choices)


def describe_gas(record: Record) -> str:
    return describe_mixture(record.conditions["fractions"])


def describe_mixture(fractions: Mapping[str, Array]) -> str:
    """Such as "79% N2, 21% O2", from each species' fraction in every case. Where those vary, only the names."""
    present = {name: values for name, values in fractions.items() if values.any() or len(values) == 0}
    is_fixed = all(len(values) > 0 and not varies(values) for values in present.values())
    if len(present) == 1 or not is_fixed:
        return printable(", ".join(present))
    return printable(", ".join(f"{100 * values[0]:.4g}% {name}" for name, values in present.items()))
