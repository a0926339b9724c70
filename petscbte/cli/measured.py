"""`petscbte steady --measured`: reads the sets, and solves at the conditions of each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

import petscbte as bte

from ..constants import Array, Mask
from ..errors import InputError
from ..gas.mixture import Gas
from ..inputs.keywords import NUMBERS
from ..inputs.measured.sets import MeasuredSet
from ..ranks import Ranks
from ..results.comparison import Comparison, uncertainty_band
from . import terminal
from .options import flag

_TAKEN_FROM_RUN = (  # the settings that the solves for the measured data share with the run
    *NUMBERS.keys() - {"field", "gas_temperature"},
    "sharing",
    "opal_width",
    "scattering",
    "uncertainty",
    "device",
    "petsc_options",
)
_NOT_IN_SWARMS = ("magnetic_field", "ionization_degree")
_FIELDS_OF_A_LINE = 20  # so many make a plotted line look smooth
_ROUNDING = 1e-9  # the share by which a measured field may pass the end of the range


def read_sets(gas: Gas, settings: dict[str, Any]) -> list[MeasuredSet]:
    """The sets of all the files. Settings that leave a measurement's conditions open are refused."""
    for name in _TAKEN_FROM_RUN:
        if isinstance(settings.get(name), list) and name in NUMBERS:
            raise InputError(f"--measured needs one value of {flag(name)}, not several")
    for name in _NOT_IN_SWARMS:
        if settings.get(name, 0) != 0:
            raise InputError(f"--measured compares with swarms that have no {flag(name)}; leave one of them out")
    from ..inputs.measured.reading import read_measured

    species = [name for name, fraction in gas.fractions.items() if fraction > 0]
    sets = []
    for path in settings["measured"]:
        sets_of_file, warnings = read_measured(path, species)
        sets += sets_of_file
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
    """Fields that lie evenly on a logarithmic axis, from the lowest of these to the highest."""
    count = _FIELDS_OF_A_LINE if fields.max() > fields.min() else 1
    return np.geomspace(fields.min(), fields.max(), count)


def compare(
    gas: Gas, sets: list[MeasuredSet], settings: dict[str, Any], swept_fields: Array, ranks: Ranks
) -> list[Comparison]:
    """Each set beside the solves at its conditions. Sets of the same growth and gas temperature share one solve."""
    swept_fields = np.unique(swept_fields[swept_fields > 0])
    temperature_of_run = settings.get("gas_temperature", NUMBERS["gas_temperature"].default)
    groups: dict[tuple[str, float], list[MeasuredSet]] = defaultdict(list)
    for measured in sets:
        temperature = temperature_of_run if measured.gas_temperature is None else measured.gas_temperature
        groups[measured.observable.growth, temperature].append(measured)

    keywords = {name: settings[name] for name in _TAKEN_FROM_RUN if name in settings}
    keywords |= {"check": False, "comm": ranks.comm, "options_prefix": ""}
    comparisons: dict[MeasuredSet, Comparison] = {}
    for (growth, temperature), members in groups.items():
        conditions = {"growth": growth, "gas_temperature": temperature}
        comparisons.update(_compare_group(gas, members, swept_fields, keywords | conditions))
    used = [measured for measured in sets if comparisons[measured].inside.any()]
    for citation in dict.fromkeys(measured.citation for measured in used if measured.citation):
        terminal.say("cite", citation)
    return [comparisons[measured] for measured in sets]


def _compare_group(
    gas: Gas, sets: list[MeasuredSet], swept_fields: Array, keywords: dict[str, Any]
) -> Iterator[tuple[MeasuredSet, Comparison]]:
    """Solve at the measured fields, and at more between them, which smooth the plotted line."""
    fields = np.concatenate([measured.field[_inside(measured, swept_fields)] for measured in sets])
    needed = list(dict.fromkeys(name for measured in sets for name in measured.observable.needs))
    results = {name: np.empty(0) for name in needed}
    sensitivities = None
    if len(fields):
        fields = np.union1d(fields, _spanning(fields))
        result = bte.steady(gas, fields, quantities=needed, **keywords)
        results = {name: np.where(result.converged, getattr(result, name), np.nan) for name in needed}
        sensitivities = result._record.sensitivities
        if result._record.failures:
            terminal.say("failed", f"for the measured data, first at {next(iter(result._record.failures.values()))}")
    for measured in sets:
        curve = measured.observable.of(results, fields)
        band = None if sensitivities is None else uncertainty_band(measured.observable, results, fields, sensitivities)
        inside = _inside(measured, swept_fields)
        yield measured, Comparison(measured, keywords["gas_temperature"], inside, fields, curve, band)


def _inside(measured: MeasuredSet, swept_fields: Array) -> Mask:
    """A sweep chooses the points within its range. One field is no range, and leaves them all."""
    if len(swept_fields) < 2:
        return np.full(len(measured.field), True)
    lowest = swept_fields[0] * (1 - _ROUNDING)
    highest = swept_fields[-1] * (1 + _ROUNDING)
    return (measured.field >= lowest) & (measured.field <= highest)
