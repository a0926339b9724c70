"""When a cell tries to do with a lower level, or with fewer knots.

A try that fails costs a second run, and leaves an error behind. So a cell waits between its tries, and longer after
each one that was in vain.
"""

from __future__ import annotations

import numpy as np

from ..constants import Array, Indices, Mask

FIRST_LEVEL = 1
_WAIT, _LONGEST_WAIT = 4, 60  # calls
_BACK_OFF = 4  # by which the wait for fewer knots grows
_SPARE = 0.25  # of the error that a cell may have: with more, it does not try
_AMPLE = 0.06  # likewise: with less, it tries a lower level without waiting
WAVY = 3  # from this level on, a cell that heats has waves, which will soon need its knots
_CHANGING = 0.03  # of the mean energy, in one call: a cell that heats faster soon has other needs


class Thrift:
    """Of `count` cells.

    Attributes:
        level: that each is to go on with.
    """

    def __init__(self, count: int) -> None:
        self.level, self._level_wait, self._knots_wait, self._pause = np.zeros((4, count), dtype=np.int8)
        self._lifted = np.zeros(count, dtype=bool)  # whether its last call had a higher level, for other cells' sake
        self.reset(np.arange(count))

    def reset(self, cells: Indices) -> None:
        self.level[cells], self._lifted[cells] = FIRST_LEVEL, False
        self._level_wait[cells] = self._knots_wait[cells] = self._pause[cells] = _WAIT

    def review(self, cells: Indices, used: Array, heating: Array) -> Mask:
        """Lower the levels that may be too high, and return which cells should try fewer knots.

        Their knots and steps have `used` this share of the error that they may have, and `heating` is the relative
        change of their mean energy in a call.
        """
        changing = cells[heating > _CHANGING]
        self._pause[changing], self._knots_wait[changing] = _WAIT, self._knots_wait[changing].clip(max=_WAIT)
        for wait in (self._level_wait, self._knots_wait):
            wait[cells] = (wait[cells] - 1).clip(0)
        wait, is_spare = self._level_wait[cells], used < _SPARE
        # The error of a cell that cools lies mostly with its knots.
        lower = (wait == 0) & (is_spare | (heating <= 0)) | (wait < _WAIT - 1) & (used < _AMPLE)
        lower = cells[lower & (self.level[cells] > 0) & ~self._lifted[cells]]
        self.level[lower] -= 1
        self._level_wait[lower] = _WAIT - 1
        fewer = (self._knots_wait[cells] == 0) & is_spare & ~((heating > _CHANGING) & (self.level[cells] >= WAVY))
        self._knots_wait[cells[fewer]] = _WAIT
        return fewer

    def note_level(self, cells: Indices, level: int, was_raised: Mask) -> None:
        """The level at which a call ended, because it was too low at first or not."""
        self.level[cells[was_raised]], self._level_wait[cells[was_raised]] = level, _WAIT + 1
        self._lifted[cells] = self.level[cells] < level

    def note_knots(self, cells: Indices, tried: Mask, has_fewer: Mask, has_moved: Mask) -> None:
        """How the grids with which a call ended compare with those before it, and which cells `tried` fewer knots."""
        pause = self._pause[cells].astype(int)
        pause[tried] = np.where(has_fewer, _WAIT, np.minimum(_BACK_OFF * pause, _LONGEST_WAIT))[tried]
        self._pause[cells] = pause
        self._knots_wait[cells[tried | has_moved]] = pause[tried | has_moved]
