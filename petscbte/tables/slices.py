"""Lines through a table's box, for its figure."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..constants import Array
from ..results.plots.table import Slice, Slices
from .box import Box
from .columns import Column, by_quantity

_POINTS = 400


def slices_of(box: Box, columns: Sequence[Column], evaluate: Callable[[Array], tuple[Array, Array]]) -> Slices:
    """Along the first axis, in the middle of the others and at each of their ends. `evaluate` gives rows, errors."""
    first, *others = box.axes
    along = np.exp(np.linspace(box.bounds[0, 0], box.bounds[0, 1], _POINTS)) - first.offset
    along[[0, -1]] = first.low, first.high
    middle = {axis.name: float(f"{_middle(axis.low, axis.high):.2g}") for axis in others}
    middle = {axis.name: min(max(middle[axis.name], axis.low), axis.high) for axis in others}
    found = []
    for change in [{}, *({axis.name: end} for axis in others for end in (axis.low, axis.high))]:
        rows, errors = evaluate(np.array(np.broadcast_arrays(along, *(middle | change).values())))
        found.append(Slice(change, by_quantity(columns, rows, along.shape), errors))
    fractions = box.fractions(np.array([(axis.low, axis.high) for axis in box.axes]))
    return Slices(first.name, along, middle, found, box.tolerance, box.rate_floor, fractions, box.held)


def _middle(low: float, high: float) -> float:
    """The geometric mean for an axis of more than a decade."""
    return (low * high) ** 0.5 if 0 < 10 * low < high else (low + high) / 2
