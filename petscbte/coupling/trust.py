"""Remembers where each cell's error was measured, so that a small change of its conditions needs one solve, not two."""

from __future__ import annotations

import numpy as np

from ..constants import Array
from ..inputs.conditions import Conditions

NEARBY = 0.03  # relative change of every condition, within which an error is taken to hold
GROWTH_NEARBY = 1.5  # by which it may have grown


class Trust:
    def __init__(self, count: int) -> None:
        self._errors, self._anchors, self._growth = np.full(count, np.nan), np.zeros((count, 0)), ""

    def errors(self, conditions: Conditions) -> Array:
        """For each cell, a bound on the error on its grid under these conditions; NaN where none is known."""
        table = _table(conditions)
        if table.shape != self._anchors.shape or conditions.growth != self._growth:
            return np.full(len(table), np.nan)
        nearby = (np.abs(table - self._anchors) <= NEARBY * self._anchors).all(axis=1)
        return np.where(nearby, GROWTH_NEARBY * self._errors, np.nan)

    def record(self, conditions: Conditions, errors: Array, used: Array) -> None:
        """Keep the `errors` of the cells for which no bound was `used`."""
        table, measured = _table(conditions), np.isnan(used)
        self._anchors = table if measured.all() else np.where(measured[:, None], table, self._anchors)
        self._errors, self._growth = np.where(measured, errors, self._errors), conditions.growth


def _table(conditions: Conditions) -> Array:
    return np.nan_to_num(np.column_stack([*conditions.numbers.values(), conditions.fractions]))
