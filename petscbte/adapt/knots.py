"""How closely knots are wanted along the speeds, and the knots that follow from that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..constants import Array, Indices, Mask
from ..gas.estimate import ENERGIES
from . import tuning

SPEEDS = np.sqrt(ENERGIES)  # at which an estimate of F_0 is given
LOG_STEP = np.log(SPEEDS[1] / SPEEDS[0])
BINS_PER_SPEED = 2
EDGES = SPEEDS[0] * np.exp(LOG_STEP * (np.arange(BINS_PER_SPEED * len(SPEEDS) + 1) / BINS_PER_SPEED - 0.5))
EDGES[0] = 0.0
WIDTHS = np.diff(EDGES)
FASTEST = EDGES[-1]  # 1 MeV, far past where the equation holds
MOST_CELLS = limits.SPLINES // 2 - 2  # of a grid that is to be bisected
_FEWEST_CELLS = 4


@dataclass(frozen=True)
class KnotDensity:
    """What some cases ask of a grid: so many `cells` (cases, bins) between each two `EDGES`, up to the speed `end`."""

    cells: Array
    end: Array

    @staticmethod
    def of_knots(knots: Array, end: Array, cuts: Array | float = 1.0) -> KnotDensity:
        """That of cases that want each cell between these knots cut into so many parts, and have these ends."""
        counts = np.zeros((len(end), len(knots)))
        counts[:, 1:] = cuts
        cells = np.diff(_interpolate(EDGES, knots, counts.cumsum(axis=1)), axis=1)
        cells += tuning.CELLS_PAST_END * np.diff(np.log(np.maximum(EDGES, knots[-1])))
        return KnotDensity(np.maximum(cells, even_cells(end)), end.clip(max=FASTEST))

    @staticmethod
    def joined(parts: Sequence[KnotDensity]) -> KnotDensity:
        return KnotDensity(np.concatenate([one.cells for one in parts]), np.concatenate([one.end for one in parts]))

    def take(self, cases: Indices | Mask | slice | list[int]) -> KnotDensity:
        return KnotDensity(self.cells[cases], self.end[cases])

    def __or__(self, other: KnotDensity) -> KnotDensity:
        """The density that satisfies both."""
        return KnotDensity(np.maximum(self.cells, other.cells), np.maximum(self.end, other.end))

    def at_least(self, cells: Array) -> KnotDensity:
        """With at least these cells, and the same ends."""
        return KnotDensity(np.maximum(self.cells, cells), self.end)

    def union(self) -> KnotDensity:
        """The density of one case that satisfies all."""
        return KnotDensity(self.cells.max(axis=0, keepdims=True), self.end.max(keepdims=True))

    def counts(self) -> Array:
        """How many cells each case wants in all."""
        return self.cells.sum(axis=1, where=EDGES[:-1] < self.end[:, None])

    def below(self, speeds: Array) -> Array:
        """How many cells each case wants below each of `speeds`."""
        counts = np.zeros((len(self.cells), len(EDGES)))
        counts[:, 1:] = self.cells.cumsum(axis=1)
        return _interpolate(speeds, EDGES, counts)

    def knots(self) -> Array:
        """Knots that satisfy all the cases."""
        union = self.union()
        edges = np.append(EDGES[union.end[0] > EDGES], union.end)
        return equidistributed(edges, union.below(edges)[0])


def _interpolate(x: Array, known: Array, rows: Array) -> Array:
    """Like `np.interp`, for each of `rows`."""
    position = np.interp(x, known, np.arange(len(known)))
    left = np.minimum(position.astype(np.intp), len(known) - 2)
    return rows[:, left] + (position - left) * (rows[:, left + 1] - rows[:, left])


def even_cells(end: Array) -> Array:
    """The cells (cases, bins) that lie evenly over any grid with these ends."""
    return tuning.EVEN_CELLS * WIDTHS / np.maximum(end[:, None], EDGES[1:])


def equidistributed(edges: Array, count: Array, most: int = MOST_CELLS) -> Array:
    """Knots at equal steps of `count`, which is the number of cells wanted below each of `edges`."""
    cells = int(min(max(np.ceil(count[-1] - 1e-6), _FEWEST_CELLS), most))
    return np.interp(np.arange(cells + 1) / cells * count[-1], count, edges)


def bisect(knots: Array) -> Array:
    return np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)


def merged(grids: Sequence[Array], most: int = limits.SPLINES) -> Array:
    """Knots that are everywhere as close as those of the closest of `grids`, up to the highest of their ends."""
    edges = np.unique(np.concatenate(grids))
    cells = np.max([np.diff(np.interp(edges, knots, np.arange(len(knots)))) for knots in grids], axis=0)
    return equidistributed(edges, np.append(0.0, cells.cumsum()), most)


def is_as_fine(knots: Array, other: Array, reach: float) -> bool:
    """Whether `knots` go up to the speed `reach`, and are up to there about as close as the `other` knots."""
    cells_in_each = np.diff(np.interp(other[other <= reach], knots, np.arange(len(knots))))
    return bool(knots[-1] >= reach and cells_in_each.min(initial=1.0) * tuning.SHARING_SLACK >= 1)
