"""The error that no comparison shows: the shadow of a narrow resonance.

The field sweeps electrons through a resonance, which removes some on the way, so that fewer meet its far side. That
lowers its rate by about its area over E/N. To show it takes knots that resolve the peak, and about as many terms as its
width goes into the energy gained in a free path. Short of that, two solutions agree although both are wrong.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..basis.splines import CUBIC
from ..constants import GAMMA, TOWNSEND, Array, Indices
from ..inputs.conditions import Conditions
from ..operators.space import Space

# These three were fitted to the vibrational resonances of O2, pure and in air, from 2 to 250 Td.
_DEPTH = 0.8  # times the area over E/N
_TERMS, _STEEPNESS = (
    0.6,
    2.3,
)  # times the free path over the width: the terms that show half; and how fast the rest goes
_SHOWN = 1.5  # times those terms, from which the rest falls so plainly that comparing terms shows it
_RESOLVED = 2.0  # widths of a peak, that a coarse cell may span
_HIDING = 3.0  # times that: a peak in a narrower cell shows against the fine grid
_FROM_TERMS = 12  # with fewer, if they are fixed, a shadow belongs to the truncation that `error` leaves out


@dataclass(frozen=True)
class Shadows:
    """What solutions may miss of the plain rate over each peak, for lack of `knots` and of `terms`: (cases, peaks).

    Attributes:
        cells: the cell of each peak. `parts` says into how many it must be cut.
        owners: (peaks, collisions), which sums over each collision's peaks.
    """

    knots: Array
    terms: Array
    cells: Indices
    parts: Array
    owners: Array


def shadows(space: Space, conditions: Conditions, states: Array, field: Array) -> Shadows | None:
    """Of solutions on a coarse grid; None where there can be none."""
    grid, collisions = space.grid, space.radial.collisions
    if (conditions.fixed("terms") or np.inf) < _FROM_TERMS or not len(collisions.peaks.energy):
        return None
    (owner, energy, area, width), speeds = collisions.peaks, np.sqrt(collisions.peaks.energy)
    weights, strength = collisions.weights(conditions)[:, collisions.channel_of], TOWNSEND * field[:, None]
    overlapping = np.abs(energy - energy[:, None]) < width
    depth = np.minimum(_DEPTH * (weights[:, owner] * area) @ overlapping / strength, 1.0)
    cells, within = grid.cell_of(speeds), speeds < grid.knots[-1]
    heights = np.abs(states[:, space.isotropic] * grid.scale[CUBIC])[:, np.searchsorted(grid.centres[:-1], speeds)]
    missed = depth * GAMMA * heights * within * area * energy / 2
    half = _TERMS * strength / (weights @ collisions.at_peaks * width)
    unseen = 1 / (1 + (space.terms / half) ** _STEEPNESS)
    parts = np.diff(grid.knots**2)[cells] / (_RESOLVED * width)
    by_terms = missed * unseen * (space.terms < _SHOWN * half) * (conditions.fixed("terms") is None)
    owners = owner[:, None] == np.arange(len(collisions.all))
    return Shadows(missed * (1 - unseen) * (parts > _HIDING), by_terms, cells, parts, owners)
