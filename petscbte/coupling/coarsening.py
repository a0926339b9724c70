"""When a cell of `Points.advance` tries a lower step level, or fewer knots.

The error control only ever refines. A cell whose transient has passed would keep what it no longer needs, so now and
then it starts a call with less. A try that fails costs a second run. So a cell waits between its tries, and for fewer
knots it waits longer after each try in vain.
"""

from __future__ import annotations

import numpy as np

from ..constants import Array, Indices, Mask
from .step_levels import FIRST_LEVEL

# All of these were chosen for the least time in the benchmark of a front.
_WAIT = 4  # calls between two tries
_LONGEST_WAIT = 60
_BACK_OFF = 4  # by which the wait for fewer knots grows
_SPARE = 0.25  # of the error that a cell may have: with more, it does not try
_HEATING = 0.03  # of the mean energy, in one call: a cell that heats faster soon has other needs
_WAVE_LEVEL = 3  # from this level on, a cell that heats has waves, which will soon need its knots


class Coarsening:
    """The schedule of `count` cells.

    Attributes:
        step_level: with which each is to start its next call.
    """

    def __init__(self, count: int) -> None:
        self._table = np.zeros((count, 4), dtype=np.int8)
        self.step_level, self._level_wait, self._knots_wait, self._knots_pause = self._table.T
        self.reset(np.arange(count))

    def reset(self, cells: Indices) -> None:
        self._table[cells] = FIRST_LEVEL, _WAIT, _WAIT, _WAIT

    def before_call(self, cells: Indices, used: Array, heating: Array) -> Mask:
        """Lower the step levels that may be too high, and return which cells should try fewer knots.

        Their knots and steps have `used` this share of the error that they may have. `heating` is the relative change
        of their mean energy in a call.
        """
        is_heating = heating > _HEATING
        self._knots_pause[cells[is_heating]] = _WAIT
        self._knots_wait[cells[is_heating]] = self._knots_wait[cells[is_heating]].clip(max=_WAIT)
        for wait in (self._level_wait, self._knots_wait):
            wait[cells] = (wait[cells] - 1).clip(0)
        has_spare = used < _SPARE
        is_cooling = heating <= 0  # the error of such a cell lies mostly with its knots
        lowered = cells[(self._level_wait[cells] == 0) & (has_spare | is_cooling) & (self.step_level[cells] > 0)]
        self.step_level[lowered] -= 1
        self._level_wait[lowered] = _WAIT - 1
        has_waves = is_heating & (self.step_level[cells] >= _WAVE_LEVEL)
        tries_fewer = (self._knots_wait[cells] == 0) & has_spare & ~has_waves
        self._knots_wait[cells[tries_fewer]] = _WAIT
        return tries_fewer

    def after_call(self, cells: Indices, step_level: int, tried_fewer: Mask, has_fewer: Mask, has_moved: Mask) -> None:
        """Note the level at which the call ended, and how the cells' grids compare with those before it."""
        raised = cells[self.step_level[cells] < step_level]
        self.step_level[raised] = step_level
        self._level_wait[raised] = _WAIT + 1
        pause = self._knots_pause[cells].astype(int)
        pause[tried_fewer] = np.where(has_fewer, _WAIT, np.minimum(_BACK_OFF * pause, _LONGEST_WAIT))[tried_fewer]
        self._knots_pause[cells] = pause
        self._knots_wait[cells[tried_fewer | has_moved]] = pause[tried_fewer | has_moved]
