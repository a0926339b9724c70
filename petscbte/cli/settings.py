"""What a command's settings mean: the gas, and the cases."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..gas.mixture import Gas, builtin_mixture
from ..inputs.keywords import NUMBERS

_SWEPT = ("mean_energy", *NUMBERS)  # the first varies fastest


def gas_of(settings: dict[str, Any]) -> Gas:
    if "cross_sections" in settings:
        return Gas.from_lxcat(settings["cross_sections"], settings.get("gas"), database=settings.get("database"))
    if "gas" not in settings:
        raise InputError("name a gas: a built-in one like --gas Ar, or one of a file like -x air.txt --gas N2")
    if "database" in settings:
        raise InputError("--database chooses within a cross-section file; give one with -x")
    return builtin_mixture(settings["gas"])


def product(settings: dict[str, Any]) -> dict[str, Any]:
    """Give each list of a condition its own axis."""
    lists = [name for name in _SWEPT if isinstance(settings.get(name), list)]
    limits.check("cases", math.prod(len(settings[name]) for name in lists), limits.CASES)
    axes = {name: np.array(settings[name], dtype=object).reshape(-1, *[1] * axis) for axis, name in enumerate(lists)}
    return settings | axes
