"""What a command's settings mean: the gas, and the cases."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..gas.mixture import Gas, builtin_mixture
from ..inputs.conditions import check_conditions
from ..inputs.keywords import NUMBERS
from ..inputs.units import Unreduced
from .options import flag

_MAPPINGS = ("weights", "level_energies", "scale")  # the options of a gas that take NAME=VALUE, and may repeat
_SWEPT = ("mean_energy", *NUMBERS)  # the settings that may be lists; the first varies fastest


def gas_of(settings: dict[str, Any]) -> Gas:
    """The gas of the cross-section files, or without any a built-in one."""
    choices: dict[str, Any] = {name: _joined(name, settings[name]) for name in _MAPPINGS if name in settings}
    choices["superelastic"] = settings.get("superelastic", False)
    choices["exclude"] = [key for keys in settings.get("exclude", []) for key in keys]
    if "cross_sections" in settings:
        database = settings.get("database")
        return Gas.from_lxcat(settings["cross_sections"], settings.get("gas"), database=database, **choices)
    if "gas" not in settings:
        raise InputError("name a gas: a built-in one like --gas Ar, or one of a file like -x air.txt --gas N2")
    if "database" in settings:
        raise InputError("--database chooses within a cross-section file; give one with -x")
    return builtin_mixture(settings["gas"], **choices)


def _joined(name: str, mappings: list[dict[str, float]]) -> dict[str, float]:
    """One mapping from those of an option that repeats."""
    joined: dict[str, float] = {}
    for mapping in mappings:
        if repeated := joined.keys() & mapping.keys():
            raise InputError(f"{flag(name)}: '{min(repeated)}' is given twice")
        joined |= mapping
    return joined


def product(settings: dict[str, Any]) -> dict[str, Any]:
    """Give each list of a condition its own axis, so that the cases are all their combinations."""
    lists = [name for name in _SWEPT if isinstance(settings.get(name), list)]
    limits.check("cases", math.prod(len(settings[name]) for name in lists), limits.CASES)
    axes = {}
    for later_axes, name in enumerate(lists):
        shape = (-1,) + (1,) * later_axes
        axes[name] = np.array(settings[name], dtype=object).reshape(shape)
    return reduced(settings | axes)


def reduced(settings: dict[str, Any]) -> dict[str, Any]:
    """Divide the fields that are given in V/cm or tesla by the gas density of each case."""
    settings = dict(settings)
    for name in ("field", "magnetic_field"):
        values = np.asarray(settings.get(name, 0.0))
        unreduced = [one for one in values.flat if isinstance(one, Unreduced)] if values.dtype == object else []
        if not unreduced:
            continue
        if not settings.keys() & {"pressure", "gas_density"}:
            raise InputError(f"{flag(name)} {unreduced[0]} needs --pressure or --gas-density, to be divided by it")
        given: dict[str, Any] = {
            key: settings[key] for key in ("pressure", "gas_density", "gas_temperature") if key in settings
        }
        cases = check_conditions(given, {"gas": 1.0}, most=limits.POINTS)
        density = cases["gas_density"].reshape(cases.shape)
        settings[name] = np.vectorize(_over_density, otypes=[float])(values, density)[()]
    return settings


def _over_density(value: float | Unreduced, density: float) -> float:
    return value.times_density / density if isinstance(value, Unreduced) else value
