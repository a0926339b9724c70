"""Remembers where each cell's error was measured, so that a small change of its conditions needs one solve, not two."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ..constants import Array, Indices
from ..inputs.conditions import Conditions

NEARBY = 0.03  # relative change of every condition, within which an error is taken to hold
GROWTH_NEARBY = 1.5  # by which it may have grown


class Trust:
    def __init__(self, count: int) -> None:
        self._errors = np.full(count, np.nan)
        self._anchors = np.zeros((count, 0))
        self._choices: Hashable = None

    def errors(self, conditions: Conditions, cells: Indices) -> Array:
        """For each of these cells, a bound on the error on its grid under its conditions; NaN where none is known."""
        if _choices(conditions) != self._choices:
            return np.full(len(cells), np.nan)
        anchors = self._anchors[cells]
        nearby = (np.abs(_table(conditions) - anchors) <= NEARBY * np.abs(anchors)).all(axis=1)
        return np.where(nearby, GROWTH_NEARBY * self._errors[cells], np.nan)

    def record(self, conditions: Conditions, cells: Indices, errors: Array, used: Array) -> None:
        """Keep the `errors` of the cells for which no bound was `used`."""
        table, measured = _table(conditions), np.isnan(used)
        if _choices(conditions) != self._choices:
            self._choices = _choices(conditions)
            self._anchors = np.full((len(self._errors), table.shape[1]), np.nan)
        self._anchors[cells[measured]] = table[measured]
        self._errors[cells[measured]] = errors[measured]


def _choices(conditions: Conditions) -> Hashable:
    return conditions.growth, conditions.quantities


def _table(conditions: Conditions) -> Array:
    return np.nan_to_num(np.column_stack([*conditions.numbers.values(), conditions.fractions]))
