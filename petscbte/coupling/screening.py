"""A fluid code's conditions, whose integrator leaves rounding errors and now and then a NaN."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import limits
from ..constants import Array
from ..errors import InputError
from ..inputs.conditions import check_conditions
from ..inputs.densities import ROUNDING
from ..inputs.keywords import ACCURACY, NUMBERS, Number
from ..inputs.species import by_known_names
from ..inputs.waveform import SIGNED_FIELD

_ROUNDING = 1e-9  # by which a share may lie outside 0 to 1, and is clipped
_SUM_SLACK = 1e-6
_SHARE = Number("", "", high=1 + _SUM_SLACK)
_RANGES = {name: one for name, one in NUMBERS.items() if name not in (*ACCURACY, "electron_density")} | {
    "field": SIGNED_FIELD
}


def _floats(given: Any) -> Array | None:
    """None for what the usual checks will refuse as a whole."""
    try:
        values = np.asarray(given)
    except ValueError:
        return None
    return values.astype(float) if values.dtype.kind in "iuf" else None


def _clipped(given: Any) -> Any:
    if (values := _floats(given)) is None:
        return given
    return np.where(np.abs(values - values.clip(0, 1)) <= _ROUNDING, values.clip(0, 1), values)


def without_rounding(given: dict[str, Any]) -> dict[str, Any]:
    """With fractions and ionization degrees that rounding has pushed out of their range put back."""
    found = {name: _clipped(value) if name == "ionization_degree" else value for name, value in given.items()}
    if isinstance(given.get("fractions"), Mapping):
        found["fractions"] = {name: _clipped(share) for name, share in given["fractions"].items()}
    return found


def set_apart(given: dict[str, Any], own: Mapping[str, float], count: int) -> tuple[dict[str, Any], dict[int, str]]:
    """The conditions with harmless values in the cells that have bad ones, and what is wrong in each of those."""
    faults: dict[int, str] = {}

    def screened(label: str, given: Any, number: Number, harmless: float) -> Any:
        if (values := _per_cell(given, count)) is None:
            return given
        bad = ~((values >= number.low) & (values <= number.high) & np.isfinite(values))
        faults.update({cell: f"{label} is {values[cell]:g}" for cell in np.flatnonzero(bad).tolist()})
        return np.where(bad, harmless, values)

    found = dict(given)
    for name in given.keys() & _RANGES.keys():
        number = _RANGES[name]
        found[name] = screened(name, given[name], number, 300.0 if np.isnan(number.default) else number.default)
    if isinstance(shares := given.get("fractions"), Mapping) and shares.keys() <= own.keys():
        table = {name: screened(f"the fraction of {name}", shares.get(name, own[name]), _SHARE, np.nan) for name in own}
        if all(np.shape(share) == (count,) for share in table.values()):
            total = np.sum(list(table.values()), axis=0)
            bad = ~(np.abs(total - 1) <= _SUM_SLACK)
            for cell in np.flatnonzero(bad).tolist():
                faults.setdefault(cell, f"the fractions sum to {total[cell]:.9g}")
            found["fractions"] = {name: np.where(bad, own[name], share) for name, share in table.items()}
    if isinstance(densities := given.get("densities"), Mapping):
        found["densities"] = _screened_densities(densities, own, count, faults)
    if "electron_density" in given:
        gas_density = _gas_density(found)
        if (values := _per_cell(given["electron_density"], count)) is not None and gas_density is not None:
            bad = ~((values >= -ROUNDING * gas_density) & (values <= gas_density))
            faults.update({cell: f"electron_density is {values[cell]:g}" for cell in np.flatnonzero(bad).tolist()})
            found["electron_density"] = np.where(bad, 0.0, values)
    return found, faults


def _per_cell(given: Any, count: int) -> Array | None:
    values = _floats(given)
    return None if values is None or values.shape not in ((), (1,), (count,)) else np.broadcast_to(values, count)


def _screened_densities(given: Mapping[str, Any], own: Mapping[str, float], count: int, faults: dict[int, str]) -> Any:
    """A bad cell gets the default density of the gas's own mixture, and is added to `faults`."""
    densities = {name: _per_cell(one, count) for name, one in by_known_names(given, own).items()}
    table = {name: values for name, values in densities.items() if values is not None}
    if len(table) < len(given) or not table:
        return given
    total = np.sum([values.clip(0) for values in table.values()], axis=0)
    allowed = NUMBERS["gas_density"]
    bad = ~((total >= allowed.low) & (total <= allowed.high))
    faults.update({cell: f"the densities sum to {total[cell]:g}" for cell in np.flatnonzero(bad).tolist()})
    for name, values in table.items():
        is_wrong = ~np.isfinite(values) | (values < -ROUNDING * total)
        faults.update(
            {cell: f"the density of {name} is {values[cell]:g}" for cell in np.flatnonzero(is_wrong).tolist()}
        )
        bad |= is_wrong
    return {
        name: np.where(bad, allowed.default * own.get(name, 0.0), table.get(name, 0.0)) for name in {**own, **table}
    }


def _gas_density(given: Mapping[str, Any]) -> Array | None:
    """None if the conditions that set it will be refused."""
    names = "densities", "gas_density", "pressure", "gas_temperature"
    species = dict.fromkeys(given["densities"], 0.0) if isinstance(given.get("densities"), Mapping) else {"gas": 1.0}
    try:
        return check_conditions({name: given.get(name) for name in names}, species, most=limits.POINTS)["gas_density"]
    except InputError:
        return None
