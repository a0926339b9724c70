"""Where the grid ends and where its knots go: first from an estimate, then from a solution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .. import limits
from ..constants import RATE_FLOOR, Array, Indices, Mask
from ..gas.collisions import Collisions
from ..gas.estimate import ENERGIES, Estimate, roughness
from ..operators.space import Space

_SPEEDS = np.sqrt(ENERGIES)
_STEP = np.log(_SPEEDS[1] / _SPEEDS[0])
_RUNG_COST = 1000  # of the PETSc objects and the Python calls that two more grids need
_ORDER = 3  # at which the error falls with the width of a cell, where cross sections have kinks
_MARGIN = 3.6  # by which a refinement aims below the tolerance
_TYPICAL_RATE = 1e-15  # m³/s: a rate coefficient over this is about the share of the electrons that causes it


def tail_cutoff(rates: Array, tolerance: float) -> Array:
    """The *tail level*, x³ f_00 times ε over the mean energy, past which no coefficient changes by the tolerance."""
    weakest = np.maximum(rates.min(axis=1), RATE_FLOOR)
    return np.maximum(tolerance * np.minimum(weakest / _TYPICAL_RATE, 1e-3), 1e-13)


def superelastic_reach(collisions: Collisions, weights: Array, cutoff: Array) -> Array:
    """The largest gain in eV of a superelastic collision that matters. The grid must extend this far past the tail."""
    gains = -collisions.energy_loss.clip(max=0)
    return (gains * (weights[:, collisions.channel_of] > cutoff[:, None])).max(axis=1)


def _estimated_level(log_f: Array, mean_energy: Array) -> Array:
    return log_f + np.log(2 * ENERGIES**1.5 * np.maximum(ENERGIES / mean_energy[:, None], 1))


def estimated_end(log_f: Array, mean_energy: Array, cutoff: Array) -> Array:
    """The speed at which an estimate's tail level falls to `cutoff`."""
    above = _estimated_level(log_f, mean_energy) > np.log(cutoff)[:, None]
    return _SPEEDS[len(_SPEEDS) - 1 - np.argmax(above[:, ::-1], axis=1)] * np.exp(_STEP)


def _cells_wanted(estimate: Estimate, floor: Array) -> Array:
    """How many cells each case wants in each bin. `floor` is the tail level that sets its weakest rate.

    The factors were fitted for the least work on sweeps in real gases. They bear on speed only, never on accuracy.
    """
    level = _estimated_level(estimate.log_f, estimate.mean_energy)
    in_tail = np.arange(len(ENERGIES)) > np.argmax(level, axis=1)[:, None]
    decay = np.abs(np.diff(estimate.log_f, axis=1, prepend=estimate.log_f[:, :1]))  # e-folds of F_0
    height = np.where(in_tail, level - np.log(floor)[:, None] + decay / 2, np.inf)
    decay = np.minimum(decay, np.maximum(height + 21, 0))  # far below the floor, nothing needs knots
    sets_rates, populated = special.expit((height + 3) / 3.3), np.exp(np.minimum(level, 0) / 5)
    bulk = np.where(in_tail, populated, np.sqrt(ENERGIES / estimate.mean_energy[:, None]).clip(max=1.5))
    bends = roughness(np.abs(np.gradient(estimate.log_f, axis=1)) + 0.3)
    resonances = estimate.variation[:, 1] * decay.clip(max=1) ** 0.7
    return (
        0.15 * decay
        + 3.0 * bulk * _STEP
        + 2.0 * populated * estimate.variation[:, 0]
        + sets_rates * (0.42 * decay + 2.8 * bends + 2.0 * resonances)
    )


def shared_spans(estimate: Estimate, floor: Array, spans: Indices, case_cost: float, grid_cost: float) -> Indices:
    """Move the cases of a span to a higher one, wherever the knots that they add cost less than grids of their own.

    The costs are those of one cell, in units of solving a plain case on it.
    """
    wanted, spans = _cells_wanted(estimate, floor), spans.copy()

    def cost(cases: Mask) -> float:
        cells = 5 + wanted[cases].max(axis=0)[2.0 ** spans[cases].max() > _SPEEDS].sum()
        return _RUNG_COST + cells * (case_cost * cases.sum() + grid_cost)

    upper, *lower = np.unique(spans).tolist()[::-1]
    for span in lower:
        own, above = spans == span, spans == upper
        if upper - span <= 3 and cost(own | above) < cost(own) + cost(above):
            spans[own] = upper
        else:
            upper = span
    return spans


def first_knots(estimate: Estimate, cutoff: Array, top: float, tolerance: float, stretch: Array | float = 1.0) -> Array:
    """Knots up to the speed `top` that should serve every estimated case, with its speeds multiplied by `stretch`."""
    cells = _cells_wanted(estimate, cutoff / tolerance)
    shifts = np.broadcast_to(np.rint(np.log(stretch) / _STEP).astype(int), len(cells))
    bins = (np.arange(len(ENERGIES)) - shifts[:, None]).clip(0, len(ENERGIES) - 1)
    cells = np.convolve(np.take_along_axis(cells, bins, axis=1).max(axis=0), [0.25, 0.5, 0.25], "same")
    edges = np.r_[0.0, _SPEEDS * np.exp(_STEP / 2)]
    count = np.r_[0.0, np.cumsum(cells + 5.4 * _SPEEDS / top * _STEP)] * (1e-3 / tolerance) ** 0.2
    return _evenly(np.r_[edges[edges < top], top], np.r_[count[edges < top], np.interp(top, edges, count)])


@dataclass(frozen=True)
class Tail:
    """How a batch of solutions ends.

    `end` is the speed at which the tail level falls to the cutoff. Where it never does, the grid is too `short`, or
    the tail is `ringing` for want of knots. `level` holds the tail level at each spline.
    """

    end: Array
    short: Mask
    ringing: Mask
    level: Array
    cutoff: Array


def read_tail(space: Space, states: Array, cutoff: Array, reach: Array) -> Tail:
    grid, isotropic = space.grid, states[:, space.isotropic]
    x, energy = grid.centres, isotropic @ space.radial.energy
    level = isotropic * (grid.scale[0] * x**3) * np.maximum(x**2 / energy[:, None], 1)
    size = np.abs(level)
    size[:, :-2] = np.maximum(size[:, :-2], np.maximum(size[:, 1:-1], size[:, 2:]))
    size[:, -2:] = size[:, -3:-2]
    in_tail = np.arange(grid.size) > np.argmax(level, axis=1)[:, None]
    # The end follows the last true feature, such as a superelastic plateau; ringing changes sign, and is none.
    positive = np.logical_and.accumulate(~in_tail | (level > 0), axis=1)
    standing = positive & (size > cutoff[:, None]) | ~in_tail
    last = grid.size - 1 - np.argmax(standing[:, ::-1], axis=1)
    fallen = (~(size > cutoff[:, None]) & (np.arange(grid.size) > last[:, None])).any(axis=1)
    end = np.sqrt(x[np.minimum(last + 1, grid.size - 1)] ** 2 + reach)
    short = (~fallen & positive[:, -3]) | (end > grid.knots[-1] * (1 + 1e-9))
    return Tail(end, short, ~fallen & ~short, size, cutoff)


def bisect(knots: Array) -> Array:
    return np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)


def _surplus(space: Space, states: Array) -> Array:
    """What bisection added to each harmonic in each pair of cells: the jump of the highest derivative, as a value."""
    grid, local = space.grid, space.coefficients(states)[:, space.grid.functions]
    highest = np.einsum("hmk,bkmh->bkh", grid.highest_power[space.degrees % 2], local)
    return np.abs(highest[:, 1::2] - highest[:, ::2])


def indicators(fields: Sequence[tuple[Space, Array]], tail: Tail, tolerance: float) -> Array:
    """Each coarse cell's share (cases, cells) of the error, from the solution and its gradients on the fine grid.

    The bulk counts by its error in norm. The tail, which sets the rates, counts by its local relative error.
    """
    space, states = fields[0]
    grid = space.grid
    volumes, shares = np.diff(grid.knots[::2] ** 3) / 3, 0.0
    for own, field in fields:
        squares, norms = np.abs(_surplus(own, field)) ** 2, np.sum(np.abs(own.coefficients(field)) ** 2, axis=1)
        for parity in np.unique(own.degrees % 2):
            alike = own.degrees % 2 == parity
            shares = shares + squares[:, :, alike].sum(axis=2) * volumes / (
                norms[:, alike].sum(axis=1, keepdims=True) + 1e-300
            )
    own_splines = grid.functions[::2] + 1
    height = np.abs(states[:, space.isotropic] * grid.scale[0])[:, own_splines[:, :3]].max(axis=2)
    level = tail.level[:, own_splines[:, 0]]
    floor = np.where(tail.ringing, tail.cutoff, tail.cutoff / tolerance)[:, None]
    relative = np.minimum(_surplus(space, states)[:, :, -1] / (height + 1e-300), 1.0)
    reached = grid.knots[:-1:2] <= tail.end[:, None] * 1.1
    return np.nan_to_num(shares + 0.3 * relative**2 * level / (level + floor) * reached)


def refine(knots: Array, shares: Array, excess: Array) -> Array:
    """Closer knots, as few as cut each case's error by its `excess` over the tolerance.

    A cell cut into n parts keeps 1/n^p of its error. The cheapest choice has n ∝ error^(1/(p+1)), and at least 1.
    """
    shares = (shares / (shares.max(axis=1, keepdims=True) + 1e-300)) ** 0.5 + 1e-12
    errors = shares / shares.sum(axis=1, keepdims=True) * _MARGIN * excess.clip(1, 1e3)[:, None]
    wishes, factor = errors ** (1 / (_ORDER + 1)), np.ones((len(errors), 1))
    for _ in range(6):
        parts = np.maximum(factor * wishes, 1.0)
        factor *= np.sum(errors / parts**_ORDER, axis=1, keepdims=True) ** (1 / _ORDER)
    count = np.r_[0.0, np.cumsum(parts.max(axis=0).clip(max=8))]
    return _evenly(knots, count * min((limits.SPLINES // 2 - 2) / count[-1], 1.0))


def _evenly(edges: Array, count: Array) -> Array:
    """Knots at equal steps of `count`, the number of cells wanted below each of `edges`."""
    return np.interp(np.linspace(0, count[-1], max(int(np.ceil(count[-1] - 1e-6)), 4) + 1), count, edges)


def merge(*grids: Array) -> Array:
    """Knots that are everywhere as close as those of the closest of `grids`, up to the highest of their ends."""
    edges = np.unique(np.concatenate(grids))
    cells = np.max([np.diff(np.interp(edges, knots, np.arange(len(knots)))) for knots in grids], axis=0)
    return _evenly(edges, np.r_[0.0, np.cumsum(cells)])
