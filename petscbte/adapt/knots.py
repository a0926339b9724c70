"""Where knots are needed: first from an estimate, then from a solution.

The factors here were fitted for the least work on sweeps in real gases. They bear on speed only, never on accuracy.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .. import limits
from ..basis.distributions import Distributions
from ..basis.harmonics import degrees
from ..constants import Array, Indices, Mask
from ..gas.estimate import ENERGIES, Shape, roughness
from .tails import SPEEDS, STEP, Tail, estimated_level

_SPLIT = 2  # bins of a need in each of an estimate
EDGES = SPEEDS[0] * np.exp(STEP * (np.arange(_SPLIT * len(SPEEDS) + 1) / _SPLIT - 0.5))
EDGES[0] = 0.0
FASTEST = EDGES[-1]  # 1 MeV, far past where the equation holds
MOST_CELLS = limits.SPLINES // 2 - 2  # of a grid that is to be bisected

_FITTED_AT = 1e-3  # the tolerance
_SPREAD = 5.4  # cells that lie evenly over any grid
_BEYOND = 12.0  # cells in each factor e of speed, past the end of a grid that was too short
_ORDER = 3  # at which the error falls with the width of a cell, where cross sections have kinks
_MARGIN = 3.0  # by which a refinement aims below the tolerance
_MOST_PARTS = 8  # into which one refinement cuts a cell
_BLAME = 0.85  # of a rate's error, that is laid on the cells where its collisions happen
_TAIL_WEIGHT = 0.3  # of the tail's local relative error, beside the bulk's error in norm


@dataclass(frozen=True)
class Needs:
    """What some cases ask of a grid: so many `cells` (cases, bins) between each two `EDGES`, up to the speed `end`."""

    cells: Array
    end: Array

    def take(self, cases: Indices | Mask | slice | list[int]) -> Needs:
        return Needs(self.cells[cases], self.end[cases])

    def __or__(self, other: Needs) -> Needs:
        return Needs(np.maximum(self.cells, other.cells), np.maximum(self.end, other.end))

    def together(self) -> Needs:
        """The needs of one case that has those of all."""
        return Needs(self.cells.max(axis=0, keepdims=True), self.end.max(keepdims=True))

    @property
    def counts(self) -> Array:
        """How many cells each case needs in all."""
        return np.sum(self.cells * (EDGES[:-1] < self.end[:, None]), axis=1)

    def below(self, speeds: Array) -> Array:
        """How many cells each case needs below each of `speeds`."""
        counts = np.concatenate([np.zeros((len(self.cells), 1)), np.cumsum(self.cells, axis=1)], axis=1)
        return _interpolate(speeds, EDGES, counts)

    def misfits(self, knots: Array) -> Array:
        """Each case's error on these knots, over that on its own. A cell's error grows as its width to the fourth."""
        crowding = np.diff(self.below(knots), axis=1)
        return np.sum(crowding**4, axis=1, where=knots[1:] <= self.end[:, None]) / self.counts

    def knots(self) -> Array:
        """Knots that meet the needs of all the cases."""
        whole = self.together()
        edges = np.append(EDGES[whole.end[0] > EDGES], whole.end)
        return evenly(edges, whole.below(edges)[0])


def _interpolate(x: Array, known: Array, rows: Array) -> Array:
    """Like `np.interp`, for each of `rows`."""
    position = np.interp(x, known, np.arange(len(known)))
    left = position.astype(np.intp).clip(max=len(known) - 2)
    return rows[:, left] + (position - left) * (rows[:, left + 1] - rows[:, left])


def evenly(edges: Array, count: Array, most: int = MOST_CELLS) -> Array:
    """Knots at equal steps of `count`, the number of cells wanted below each of `edges`."""
    cells = int(np.clip(np.ceil(count[-1] - 1e-6), 4, most))
    return np.interp(np.linspace(0, count[-1], cells + 1), count, edges)


def bisect(knots: Array) -> Array:
    return np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)


def merged(grids: Sequence[Array]) -> Array:
    """Knots that are everywhere as close as those of the closest of `grids`, up to the highest of their ends."""
    edges = np.unique(np.concatenate(grids))
    cells = np.max([np.diff(np.interp(edges, knots, np.arange(len(knots)))) for knots in grids], axis=0)
    return evenly(edges, np.r_[0.0, np.cumsum(cells)], limits.SPLINES)


def _spread(end: Array) -> Array:
    return _SPREAD * np.diff(EDGES) / np.maximum(end[:, None], EDGES[1:])


def estimated_needs(estimate: Shape, cutoff: Array, end: Array, tolerance: float) -> Needs:
    """Cells follow the decay of F_0, its bends, and the cross sections' variation, as far as they set a result."""
    level = estimated_level(estimate.log_f, estimate.mean_energy)
    in_tail = np.arange(len(ENERGIES)) > np.argmax(level, axis=1)[:, None]
    decay = np.abs(np.diff(estimate.log_f, axis=1, prepend=estimate.log_f[:, :1]))  # e-folds of F_0
    height = np.where(in_tail, level - np.log(cutoff / tolerance)[:, None] + decay / 2, np.inf)
    decay = np.minimum(decay, np.maximum(height + 21, 0))  # far below the weakest rate, nothing needs knots
    sets_rates = special.expit((height + 3) / 3.3)
    populated = np.exp(np.minimum(level, 0) / 5)
    bulk = np.where(in_tail, populated, np.sqrt(ENERGIES / estimate.mean_energy[:, None]).clip(max=1.5))
    bends = roughness(np.abs(np.gradient(estimate.log_f, axis=1)) + 0.3)
    resonances = estimate.variation[:, 1] * decay.clip(max=1) ** 0.7
    cells = (
        0.15 * decay
        + 3.0 * bulk * STEP
        + 2.0 * populated * estimate.variation[:, 0]
        + sets_rates * (0.42 * decay + 2.8 * bends + 2.0 * resonances)
    )
    cells[:, 1:-1] = (cells[:, :-2] + 2 * cells[:, 1:-1] + cells[:, 2:]) / 4
    cells = np.repeat(cells / _SPLIT, _SPLIT, axis=1) + _spread(end)
    return Needs(cells * (_FITTED_AT / tolerance) ** 0.2, end)


def needs_of(knots: Array, end: Array, parts: Array | float = 1.0) -> Needs:
    """The needs of cases that want each cell between these knots cut into so many `parts`."""
    parts = np.broadcast_to(parts, (len(end), len(knots) - 1))
    counts = np.concatenate([np.zeros((len(end), 1)), np.cumsum(parts, axis=1)], axis=1)
    cells = np.diff(_interpolate(EDGES, knots, counts), axis=1)
    cells += _BEYOND * np.diff(np.log(np.maximum(EDGES, knots[-1])))
    return Needs(np.maximum(cells, _spread(end)), end.clip(max=FASTEST))


def _surplus(fine: Distributions) -> Array:
    """What bisection added to each harmonic in each pair of cells: the jump of the highest derivative, as a value."""
    grid, highest = fine.grid, np.empty((len(fine), len(fine.harmonics), fine.grid.cells))
    for parity in (0, 1):
        own = degrees(fine.harmonics) % 2 == parity
        plain = grid.polynomials[parity, :, 3 - parity] / np.maximum(grid.scale[parity, grid.functions], 1e-300)
        part = fine.coefficients[:, own]
        highest[:, own] = sum(plain[:, j] * part[:, :, j : j + grid.cells] for j in range(4))
    return np.abs(highest[:, :, 1::2] - highest[:, :, ::2])


def indicators(fields: Sequence[Distributions], tail: Tail, tolerance: float) -> Array:
    """Each coarse cell's share (rows, cells) of the error, from solutions on the fine grid; then any gradients.

    The bulk counts by its error in norm. The tail, which sets the rates, counts by its local relative error.
    """
    grid, surpluses = fields[0].grid, [_surplus(field) for field in fields]
    volumes, shares = np.diff(grid.knots[::2] ** 3) / 3, 0.0
    for field, surplus in zip(fields, surpluses, strict=True):
        parities = degrees(field.harmonics) % 2
        for parity in np.unique(parities):
            own, scale = parities == parity, grid.scale[parity]
            norms = np.sum(field.coefficients[:, own] ** 2 / np.where(scale > 0, scale**2, np.inf), axis=(1, 2))
            shares = shares + np.sum(surplus[:, own] ** 2, axis=1) * volumes / (norms[:, None] + 1e-300)
    own_splines = grid.functions[::2] + 1
    height = np.abs(fields[0].isotropic)[:, own_splines[:, :3]].max(axis=2)
    level = tail.level[:, own_splines[:, 0]]
    floor = np.where(tail.oscillating, tail.cutoff, tail.cutoff / tolerance)[:, None]
    relative = np.minimum(surpluses[0][:, -1] / (height + 1e-300), 1.0)
    reached = grid.knots[:-1:2] <= tail.end[:, None] * 1.1
    return np.nan_to_num(shares + _TAIL_WEIGHT * relative**2 * level / (level + floor) * reached)


def blamed(shares: Array, fine: Distributions, measures: Array, errors: Array) -> Array:
    """The `shares` (cases, cells) of `indicators`, moved towards where the rates that are wrong come from.

    A narrow resonance burns a hole in F_0, which needs knots there and nowhere else. `measures` (collisions, cells) has
    each fine cell's ∫ x³ σ dx, and `errors` (cases, collisions) each rate's part in the case's error, from 0 to 1.
    """
    count, measures = len(shares), measures[:, ::2] + measures[:, 1::2]
    heights = np.abs(fine.isotropic[:, 2:-1:2]).reshape(count, -1, shares.shape[1]).max(axis=1)
    surplus = _surplus(fine)[:, -1].reshape(count, -1, shares.shape[1]).max(axis=1)
    local = surplus * ((errors**2 / (heights @ measures.T + 1e-300)) @ measures)
    blame = _BLAME * errors.max(axis=1, keepdims=True)
    general, local = (one / (one.sum(axis=1, keepdims=True) + 1e-300) for one in (np.sqrt(shares), local))
    return ((1 - blame) * general + blame * local) ** 2


def parts_for(shares: Array, excess: Array, least: Array | float = 1.0) -> Array:
    """Into how many parts to cut each cell, at `least`, so that each case's error falls by its `excess` at least cost.

    A cell cut into n parts keeps 1/n^p of its error. The cheapest choice has n ∝ error^(1/(p+1)).
    """
    shares = (shares / (shares.max(axis=1, keepdims=True) + 1e-300)) ** 0.5 + 1e-12
    errors = shares / shares.sum(axis=1, keepdims=True) * _MARGIN * excess.clip(max=_MOST_PARTS**_ORDER)[:, None]
    wishes, factor = errors ** (1 / (_ORDER + 1)), np.ones((len(errors), 1))
    for _ in range(6):
        parts = np.maximum(factor * wishes, least)
        factor *= np.sum(errors / parts**_ORDER, axis=1, keepdims=True) ** (1 / _ORDER)
    return parts.clip(max=_MOST_PARTS)
