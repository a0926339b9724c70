"""Gauss–Legendre rules."""

from functools import cache

import numpy as np

from ..constants import Array


@cache
def unit_rule(count: int) -> tuple[Array, Array]:
    """Points and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def gauss(breaks: Array, count: int) -> tuple[Array, Array]:
    """Points and weights with shape (count, intervals), on the intervals between `breaks`."""
    points, weights = unit_rule(count)
    widths = breaks[1:] - breaks[:-1]
    return breaks[:-1] + points[:, None] * widths, weights[:, None] * widths
