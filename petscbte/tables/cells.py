"""Where the cells of a lookup lie in a table's box. A cell is one set of conditions, as in the host's mesh."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..constants import Array
from ..errors import InputError, suggest
from ..gas.composition import FRACTION_SLACK
from ..inputs.keywords import NUMBERS, STATE_TEMPERATURES
from .box import FRACTION, ROUNDING, SCALES, Box, is_word, kind_of, known_fractions
from .tree import Patch, Tree, patches


def place(box: Box, given: Mapping[str, Any]) -> tuple[Array, tuple[int, ...]]:
    """A call's cells as points (axes, cells), and their shape. What else it gives must be what the table holds."""
    given = {name: value for name, value in given.items() if value is not None}
    if "fractions" in given:
        given |= {FRACTION + name: one for name, one in known_fractions(given.pop("fractions"), box.species).items()}
    for axis in box.axes:
        if axis.name not in given:
            missing = f"fractions={{'{axis.species}': ...}}" if axis.species else axis.name
            raise InputError(f"{missing} is required: the table has {axis}")
    for name in given:
        if name not in box.names and kind_of(name) not in SCALES:
            known = f"{suggest(name, [*box.names, *box.held])} Its axes are: {', '.join(box.names)}"
            raise InputError(f"'{name}' is no condition that a lookup can set.{known}")
    given = {name: one for name, one in given.items() if not (is_word(one, "gas") and box.held.get(name) == "gas")}
    arrays = {name: _numbers(name, value) for name, value in given.items()}
    try:
        shape = np.broadcast_shapes(*(one.shape for one in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {one.shape}" for name, one in arrays.items())
        raise InputError(f"the shapes do not broadcast: {shapes}") from None
    points = np.empty((len(box.axes), *shape))
    for index, name in enumerate(box.names):
        points[index] = arrays.pop(name)
    if arrays:
        _check_held(box, points, arrays)
    return points.reshape(len(box.axes), -1), shape


def _numbers(name: str, given: Any) -> Array:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number or an array of numbers, not {given!r:.60}")
    return values


def _check_held(box: Box, points: Array, given: dict[str, Array]) -> None:
    """Refuse a condition that is no axis, unless it is `given` the value that the table holds at these points."""
    held: dict[str, Any] = {name: one.default for name, one in NUMBERS.items()} | box.keywords(points)
    held |= {FRACTION + name: share for name, share in held["fractions"].items()}
    held |= {name: held["gas_temperature"] for name in STATE_TEMPERATURES if is_word(held[name], "gas")}
    replaced = {"gas_density"} if "pressure" in box.held or "pressure" in box.names else set()
    for name, values in given.items():
        wanted = math.nan if name in replaced else held.get(name, math.nan)
        values, expected = np.broadcast_arrays(values, wanted)
        slack = FRACTION_SLACK if kind_of(name) == FRACTION else ROUNDING * expected
        if np.ndim(wanted) == 0 and math.isnan(wanted):
            raise InputError(f"the table was made without {name}. Its axes are: {', '.join(box.names)}")
        differs = ~(np.abs(values - expected) <= slack) & ~np.isnan(expected)
        if differs.any():
            cell = int(np.argmax(differs))
            entry = f" (entry {cell})" if values.size > 1 else ""
            raise InputError(
                f"the table holds {name} at {expected.flat[cell]:.7g}, not {values.flat[cell]:.7g}{entry}. "
                "To vary it, make it an axis of a new table."
            )


def check_inside(box: Box, points: Array) -> None:
    """Refuse the first cell that lies outside the box."""
    for axis, values in zip(box.axes, points, strict=True):
        least, most = axis.accepted
        if len(values) and not (values.min() >= least and values.max() <= most):
            cell = int(np.argmin((values >= least) & (values <= most)))
            entry = f" (entry {cell})" if len(values) > 1 else ""
            raise InputError(
                f"{axis.name} = {values[cell]:.9g}{entry} is outside the table, which has {axis}. "
                "Widen the table, or pass check=False to have such cells flagged."
            )


def why_failed(box: Box, tree: Tree, points: Array, converged: Array) -> str:
    """The first cell that is not converged, and the failure of the patch nearest to it."""
    cell = int(np.argmin(converged))
    at = np.array([axis.coordinate(value) for axis, value in zip(box.axes, points[:, cell], strict=True)])

    def distance(patch: Patch) -> float:
        return np.abs(at - at.clip(*patch.bounds.T)).max()

    reason = min((patch for patch in patches(tree) if patch.failure), key=distance).failure
    count = f"{np.sum(~converged)} of {len(converged)} cells, first" if len(converged) > 1 else "the cell"
    return f"the table failed for {count} at {box.describe(points[:, cell])}. Near it, at {reason}"
