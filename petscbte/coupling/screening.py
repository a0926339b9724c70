"""A fluid code's conditions, whose integrator leaves rounding errors and now and then a NaN."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..constants import Array
from ..inputs.keywords import ACCURACY, NUMBERS, Number
from ..inputs.waveform import SIGNED_FIELD

_ROUNDING = 1e-9  # by which a share may lie outside 0 to 1, and is clipped
_SUM_SLACK = 1e-6
_SHARE = Number("", "", high=1 + _SUM_SLACK)
_PER_CELL = {name: one for name, one in NUMBERS.items() if name not in ACCURACY} | {"field": SIGNED_FIELD}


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
        if (values := _floats(given)) is None or values.shape not in ((), (1,), (count,)):
            return given
        values = np.broadcast_to(values, count)
        bad = ~((values >= number.low) & (values <= number.high) & np.isfinite(values))
        faults.update({cell: f"{label} is {values[cell]:g}" for cell in np.flatnonzero(bad).tolist()})
        return np.where(bad, harmless, values)

    found = dict(given)
    for name in given.keys() & _PER_CELL.keys():
        number = _PER_CELL[name]
        found[name] = screened(name, given[name], number, 300.0 if np.isnan(number.default) else number.default)
    if isinstance(shares := given.get("fractions"), Mapping) and shares.keys() <= own.keys():
        table = {name: screened(f"the fraction of {name}", shares.get(name, own[name]), _SHARE, np.nan) for name in own}
        if all(np.shape(share) == (count,) for share in table.values()):
            total = np.sum(list(table.values()), axis=0)
            bad = ~(np.abs(total - 1) <= _SUM_SLACK)
            for cell in np.flatnonzero(bad).tolist():
                faults.setdefault(cell, f"the fractions sum to {total[cell]:.9g}")
            found["fractions"] = {name: np.where(bad, own[name], share) for name, share in table.items()}
    return found, faults
