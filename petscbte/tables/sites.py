"""The points at which a region is solved. They depend on nothing but its bounds."""

from __future__ import annotations

import numpy as np

from ..constants import Array

_MOST_CORNERS = 32  # all those of five axes
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19)  # the bases of Halton's sequence, one for each axis


def _halton(first: int, count: int, axes: int) -> Array:
    indices = np.arange(first + 1, first + count + 1)
    digits = range(int(first + count).bit_length())
    return np.column_stack(
        [sum(indices // base**k % base / base ** (k + 1) for k in digits) for base in _PRIMES[:axes]]
    )


class Sites:
    """Where a region is solved: at its corners, then at points that spread evenly but crowd towards its faces."""

    def __init__(self, bounds: Array) -> None:
        self._bounds = bounds
        self._used = 0
        rounded = _halton(0, 8 * _MOST_CORNERS, len(bounds)) >= 0.5
        corners = list(dict.fromkeys(tuple(one) for corner in rounded for one in (corner, ~corner)))
        self.corners = self._placed(np.array(corners[:_MOST_CORNERS], dtype=float))

    def more(self, count: int) -> Array:
        self._used += count
        return self._placed((1 - np.cos(np.pi * _halton(self._used - count, count, len(self._bounds)))) / 2)

    def _placed(self, shares: Array) -> Array:
        return self._bounds[:, 0] * (1 - shares) + self._bounds[:, 1] * shares
