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
_LONGEST_WAIT = 60  # calls
_BACK_OFF = 4  # the factor by which the wait for fewer knots grows after a try in vain
_SPARE = 0.25  # a cell tries only if it has used less than this share of the error that it may have
_HEATING = 0.03  # a cell counts as heating if its mean energy rises by this share in one call; its needs soon change
_WAVE_LEVEL = 3  # from this step level on, a heating cell has waves in F_0, which will soon need its knots


class Coarsening:
    """When each of `count` cells is next to try a lower step level, and fewer knots.

    Attributes:
        step_level: with which each is to start its next call. A higher level has shorter time steps.
    """

    def __init__(self, count: int) -> None:
        self.step_level = np.full(count, FIRST_LEVEL, dtype=np.int8)
        self._level_wait = np.full(count, _WAIT, dtype=np.int8)  # the calls left until a lower level is tried
        self._knots_wait = np.full(count, _WAIT, dtype=np.int8)  # likewise for fewer knots
        self._knots_pause = np.full(count, _WAIT, dtype=np.int8)  # what that wait is set to after a try

    def reset(self, cells: Indices) -> None:
        """Treat these cells as new."""
        self.step_level[cells] = FIRST_LEVEL
        for calls in (self._level_wait, self._knots_wait, self._knots_pause):
            calls[cells] = _WAIT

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
        """Note the level at which the call of these cells ended, and what became of their grids.

        Args:
            tried_fewer: the cells that started the call with fewer knots.
            has_fewer: those that ended it with clearly fewer than they had before.
            has_moved: those that ended it on another grid.
        """
        raised = cells[self.step_level[cells] < step_level]
        self.step_level[raised] = step_level
        self._level_wait[raised] = _WAIT + 1
        pause = self._knots_pause[cells].astype(int)
        longer = np.minimum(_BACK_OFF * pause, _LONGEST_WAIT)
        pause[tried_fewer] = np.where(has_fewer, _WAIT, longer)[tried_fewer]
        self._knots_pause[cells] = pause
        waits_anew = tried_fewer | has_moved
        self._knots_wait[cells[waits_anew]] = pause[waits_anew]
