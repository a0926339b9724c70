"""`petscbte steady --measured`: reads the sets, and solves at the conditions of each."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

import petscbte as bte

from ..constants import Array, Mask
from ..errors import InputError
from ..gas.mixture import Gas
from ..inputs.keywords import NUMBERS
from ..inputs.measured.sets import MeasuredSet
from ..ranks import Ranks
from ..results.comparison import Comparison
from . import terminal
from .options import flag

_SHARED = (  # the settings that the measurements take from the run
    *NUMBERS.keys() - {"field", "gas_temperature"},
    "sharing",
    "opal_width",
    "scattering",
    "device",
    "petsc_options",
)
_NOT_IN_SWARMS = ("magnetic_field", "ionization_degree")
_ALONG_A_LINE = 20  # fields, which make a plotted line look smooth
_ROUNDING = 1e-9  # by which a measured field may pass the end of the range


def read_sets(gas: Gas, settings: dict[str, Any]) -> list[MeasuredSet]:
    """The sets of all the files. Settings that leave a measurement's conditions open are refused."""
    for name in _SHARED:
        if isinstance(settings.get(name), list) and name in NUMBERS:
            raise InputError(f"--measured needs one value of {flag(name)}, not several")
    for name in _NOT_IN_SWARMS:
        if settings.get(name, 0) != 0:
            raise InputError(f"--measured compares with swarms that have no {flag(name)}; leave one of them out")
    from ..inputs.measured.reading import read_measured

    species = [name for name, fraction in gas.fractions.items() if fraction > 0]
    sets = []
    for path in settings["measured"]:
        found, warnings = read_measured(path, species)
        sets += found
        for warning in warnings:
            terminal.say("warning", warning)
    for one in sets:
        if one.gas_temperature is None and isinstance(settings.get("gas_temperature"), list):
            raise InputError(
                f"{one.path}, line {one.lines[0]}: this set states no gas temperature, and the run has several. "
                "Add it to the file, or give one --gas-temperature."
            )
    return sets


def with_fields(settings: dict[str, Any], sets: list[MeasuredSet]) -> dict[str, Any]:
    """A run that names no field gets a sweep over the measured ones."""
    if settings.keys() & {"field", "mean_energy"} or settings.get("breakdown"):
        return settings
    return settings | {"field": _spanning(np.concatenate([one.field for one in sets])).tolist()}


def _spanning(fields: Array) -> Array:
    return np.geomspace(fields.min(), fields.max(), _ALONG_A_LINE if fields.max() > fields.min() else 1)


def compare(
    gas: Gas, sets: list[MeasuredSet], settings: dict[str, Any], swept: Array, ranks: Ranks
) -> list[Comparison]:
    """Each set beside the solves at its conditions. `swept` holds the fields of the run."""
    swept = np.unique(swept[swept > 0])
    groups: dict[tuple[str, float], list[MeasuredSet]] = defaultdict(list)
    for one in sets:
        default = settings.get("gas_temperature", NUMBERS["gas_temperature"].default)
        groups[one.observable.growth, default if one.gas_temperature is None else one.gas_temperature].append(one)
    shared = {name: settings[name] for name in _SHARED if name in settings}
    compared = {}
    for (growth, temperature), members in groups.items():
        fields = _fields(members, swept)
        results = {name: np.empty(0) for one in members for name in one.observable.needs}
        if len(fields):
            own: dict[str, Any] = {"growth": growth, "gas_temperature": temperature, "quantities": list(results)}
            result = bte.steady(gas, fields, check=False, comm=ranks.comm, options_prefix="", **own, **shared)
            results = {name: np.where(result.converged, getattr(result, name), np.nan) for name in results}
            for reason in list(result._record.failures.values())[:1]:
                terminal.say("failed", f"for the measured data, first at {reason}")
        for one in members:
            compared[one] = Comparison(
                one, temperature, _inside(one, swept), fields, one.observable.of(results, fields)
            )
    for citation in dict.fromkeys(one.citation for one in sets if one.citation and compared[one].inside.any()):
        terminal.say("cite", citation)
    return [compared[one] for one in sets]


def _inside(one: MeasuredSet, swept: Array) -> Mask:
    """A sweep chooses the points within its range. One field is no range, and leaves them all."""
    if len(swept) < 2:
        return np.full(len(one.field), True)
    return (one.field >= swept[0] * (1 - _ROUNDING)) & (one.field <= swept[-1] * (1 + _ROUNDING))


def _fields(sets: list[MeasuredSet], swept: Array) -> Array:
    """The measured fields to solve at, and more between them, which smooth the plotted line."""
    measured = np.concatenate([one.field[_inside(one, swept)] for one in sets])
    if not len(measured):
        return measured
    return np.union1d(measured, _spanning(measured))
