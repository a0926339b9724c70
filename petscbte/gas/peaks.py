"""The narrow peaks in the tables of a gas's inelastic collisions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..constants import Array, Indices
from .collision import Collision

_NARROW = 0.15  # of its energy: the most that a peak may be wide
_LEAST_AREA = 1e-25  # m² eV; a smaller peak removes under 1e-4 of the electrons that 1 Td sweeps through it
_MOST = 500  # the largest are kept


class Peaks(NamedTuple):
    """By rising energy in eV. The `area` in m² eV is that above the valleys, and the `width` that over the height."""

    collision: Indices
    energy: Array
    area: Array
    width: Array


def peaks_of(collisions: Sequence[Collision]) -> Peaks:
    found = np.hstack(
        [np.zeros((4, 0)), *(_of(index, one) for index, one in enumerate(collisions) if one.kind != "elastic")]
    )
    found = found[:, np.argsort(-found[2])[:_MOST]]
    collision, energy, area, width = found[:, np.argsort(found[1])]
    return Peaks(collision.astype(np.intp), energy, area, width)


def _of(index: int, collision: Collision) -> Array:
    x = collision.cross_section.nodes[collision.cross_section.nodes > max(collision.energy_loss, 0.0)]
    if len(x) < 3:
        return np.zeros((4, 0))
    y = collision.above_threshold(x)
    slopes = np.r_[0.0, np.diff(y), 0.0]  # before each node, and after the last
    top = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] < 0))
    not_rising, not_falling = np.flatnonzero(slopes[:-1] <= 0), np.flatnonzero(slopes[1:] >= 0)
    left, right = not_rising[np.searchsorted(not_rising, top) - 1], not_falling[np.searchsorted(not_falling, top)]
    integral, valley = np.r_[0.0, np.cumsum(np.diff(x) * (y[1:] + y[:-1]) / 2)], (y[left] + y[right]) / 2
    area = integral[right] - integral[left] - valley * (x[right] - x[left])
    width = area / (y[top] - valley)
    return np.array([np.full(len(top), index), x[top], area, width])[
        :, (area > _LEAST_AREA) & (width < _NARROW * x[top])
    ]
