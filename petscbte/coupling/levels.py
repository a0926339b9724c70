"""How finely a cell takes one call of `advance`, at each *level* of the error control.

Only the end of a call is reported, and an L-stable step forgets most of its error by then. So a cell leaps there at
once. Where it cannot, and at the highest levels, it takes at least so many equal steps, which share their factors.
Their own error estimates only guard against a violent change.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..adapt.grids import BATCH_COST, cheapest_cuts
from ..algebra.time.exponential import Leaps
from ..algebra.time.step_error import Goal
from ..compiled.lanes import LANES
from ..constants import Array

LEAPS = ((6, 1), (12, 1), (24, 1), (24, 2), (96, 1), (192, 1), (192, 2))  # their degree and their count
_GENTLE = 0.5  # the most by which those may raise ln(mean energy); more comes with waves that low degrees miss alike
_VIOLENT_LEAPS = ((96, 1), (192, 1), (192, 2), (192, 4))
_ITERATED = 0.03  # of the tolerance, that the iterations of a leap may leave; mostly they leave a tenth of that
LEVELS = 9  # each has twice the least steps of the one before, from one on
_MOST_STEPS = 5000  # of one run of one cell
_GUARD, _GUARD_RATIO = 100.0, 5.0  # the tolerance of a step at the first level, in that of the result; and its fall
_FIRST_COST, _BATCHES_OF_CALL = 0.3, 4  # of a cell's call at the first level, in steady solves; and what Python adds


def guard(tolerance: float, level: int) -> float:
    """The tolerance of one step."""
    return _GUARD * tolerance / _GUARD_RATIO**level


def at_level(goal: Goal, level: int, seconds: float, tolerance: float) -> Goal:
    """With the leaps and the bounds on the steps, for a call of so many `seconds`."""
    accuracy = _ITERATED * tolerance
    gentle = [Leaps(*one, accuracy, _GENTLE) for one in LEAPS[level : level + 1]]
    violent = [Leaps(*one, accuracy) for one in _VIOLENT_LEAPS[level : level + 1]]
    return replace(goal, leaps=(*gentle, *violent), most_steps=_MOST_STEPS, longest_step=seconds / 2**level)


def shared_levels(levels: np.ndarray, size: float) -> np.ndarray:
    """Few cells go with those of a higher level, where that costs less than a batch of their own.

    `size` is the cost of a steady solve of one cell.
    """
    distinct, group, counts = np.unique(levels, return_inverse=True, return_counts=True)

    def costs(last: int) -> Array:
        cells = LANES * np.ceil(np.cumsum(counts[last::-1])[::-1] / LANES)
        return _BATCHES_OF_CALL * BATCH_COST + _FIRST_COST * size * cells * 2.0 ** distinct[last]

    ends = np.array([*cheapest_cuts(len(distinct), costs), len(distinct)])
    return distinct[ends[np.searchsorted(ends, group, side="right")] - 1]
