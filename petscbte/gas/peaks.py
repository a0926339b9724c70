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
    """Peaks by rising energy.

    Attributes:
        collision: the index of the collision that has each.
        energy: of its top, in eV.
        area: above the straight line between the valleys on either side, in m² eV.
        width: its area over its height, in eV.
    """

    collision: Indices
    energy: Array
    area: Array
    width: Array


def peaks_of(collisions: Sequence[Collision]) -> Peaks:
    """The largest narrow peaks of all these collisions."""
    each = [_narrow_peaks(index, one) for index, one in enumerate(collisions) if one.kind != "elastic"]
    collision, energy, area, width = np.hstack([np.zeros((4, 0)), *each])
    largest = np.argsort(-area)[:_MOST]
    kept = largest[np.argsort(energy[largest])]
    return Peaks(collision[kept].astype(np.intp), energy[kept], area[kept], width[kept])


def _narrow_peaks(index: int, collision: Collision) -> Array:
    """Those of one collision, with a row for each field of `Peaks`."""
    nodes = collision.cross_section.nodes
    energies = nodes[nodes > max(collision.energy_loss, 0.0)]
    if len(energies) < 3:
        return np.zeros((4, 0))
    sigma = collision.above_threshold(energies)
    changes = np.r_[0.0, np.diff(sigma), 0.0]
    before = changes[:-1]  # the change up to each node
    after = changes[1:]
    top = np.flatnonzero((before > 0) & (after < 0))

    not_rising = np.flatnonzero(before <= 0)
    not_falling = np.flatnonzero(after >= 0)
    left = not_rising[np.searchsorted(not_rising, top) - 1]
    right = not_falling[np.searchsorted(not_falling, top)]
    valley = (sigma[left] + sigma[right]) / 2

    integral = np.r_[0.0, np.cumsum(np.diff(energies) * (sigma[1:] + sigma[:-1]) / 2)]
    area = integral[right] - integral[left] - valley * (energies[right] - energies[left])
    width = area / (sigma[top] - valley)
    is_narrow = (area > _LEAST_AREA) & (width < _NARROW * energies[top])
    return np.array([np.full(len(top), index), energies[top], area, width])[:, is_narrow]
