"""The points at which a region is solved. They depend on nothing but its bounds, so that every build repeats."""

from __future__ import annotations

import numpy as np
from scipy.stats import qmc

from ..constants import Array

_MOST_CORNERS = 32  # all those of five axes
_DRAWS_PER_CORNER = 8  # enough to meet every corner of five axes


def _halton(axes: int) -> qmc.Halton:
    """Halton's sequence in the unit cube, after its first point, which is the origin."""
    return qmc.Halton(axes, scramble=False).fast_forward(1)


class Sites:
    """Coordinates (points, axes) in a region with these `bounds` (axes, 2).

    Attributes:
        corners: in pairs of opposite ones, so that the first few already span the region.
    """

    def __init__(self, bounds: Array) -> None:
        self._bounds = bounds
        self._sequence = _halton(len(bounds))
        drawn = _halton(len(bounds)).random(_DRAWS_PER_CORNER * _MOST_CORNERS) >= 0.5
        corners = list(dict.fromkeys(tuple(one) for corner in drawn for one in (corner, ~corner)))
        self.corners = self._placed(np.array(corners[:_MOST_CORNERS], dtype=float))

    def more(self, count: int) -> Array:
        """The next interior points: (1 − cos πu)/2 of Halton's u, which crowds towards the faces as Chebyshev's do."""
        return self._placed((1 - np.cos(np.pi * self._sequence.random(count))) / 2)

    def _placed(self, shares: Array) -> Array:
        return self._bounds[:, 0] * (1 - shares) + self._bounds[:, 1] * shares
