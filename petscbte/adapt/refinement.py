"""What to refine. Every function here is pure, and takes arrays with a row for each case.

`pursued_groups` says which results may still ask for refinement. On the coarse grid, `needs_more_terms` adds terms
until their error is small. Once the fine grid is solved too, `parts_to_refine` chooses among knots, time steps and
terms, and `cell_cuts` places the new knots where `error_shares` finds the error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..basis.distributions import Distributions
from ..basis.harmonics import degrees
from ..constants import Array, Indices, Mask
from . import tuning
from .error import PARTS, REQUIRED, Errors, Group, largest
from .tails import Tail

_KNOTS = Errors._fields.index("knots")


class Parts(NamedTuple):
    """A choice among the parts of the error, for each case or for all alike."""

    knots: Mask
    steps: Mask
    terms: Mask

    def any(self) -> Mask:
        return self.knots | self.steps | self.terms


def pursued_groups(error: Array, allowed: Array, has_work_left: Mask, optional_rounds: Indices) -> Mask:
    """The groups (cases, groups) whose `error` may cause a refinement.

    The required groups always may, and the resonant rates while work is left and those are roughly right. The optional
    results may once all of these are right, if their remaining rounds can be enough:
    error ≤ allowed × OPTIONAL_GAIN^rounds.
    """
    pursued = np.empty(error.shape, dtype=bool)
    pursued[:] = REQUIRED
    pursued[:, Group.RESONANT] = has_work_left & (largest(error, REQUIRED) <= tuning.OVERSHADOWED * allowed)
    is_within_reach = error[:, Group.OPTIONAL] <= allowed * tuning.OPTIONAL_GAIN ** np.maximum(optional_rounds, 0)
    pursued[:, Group.OPTIONAL] = has_work_left & is_within_reach & (largest(error, pursued) <= allowed)
    return pursued


def work_to_mend(excess: Array, cost_power: float) -> Array:
    """The work that brings an error from `excess` times the tolerance down to it, over the work of the last solve.

    If the error falls as the square of the resolution, that must grow by √excess, and the work by the `cost_power` of
    that. ROUND_OVER_SOLVE counts the other solves of the round.
    """
    return tuning.ROUND_OVER_SOLVE * np.sqrt(excess.clip(1, tuning.MOST_EXCESS)) ** cost_power


def has_stalled(error: Array, before: Array) -> Mask:
    """Whether a refinement has not helped."""
    return error > tuning.STALLED * before


def has_plateau(truncation: Array, before: Array, allowed: Array) -> Mask:
    """Whether only the resonant rates still need terms, and gain nothing from them."""
    resonant = truncation[:, Group.RESONANT]
    return (
        has_stalled(resonant, before) & (resonant > allowed) & (largest(truncation, REQUIRED) < tuning.CHANCE * allowed)
    )


def needs_more_terms(truncation: Array, allowed: Array) -> Mask:
    """Whether an error of the terms leaves too little for that of the grid, which is not known yet."""
    return truncation > tuning.TERMS_SHARE * allowed


def needs_grid_check(truncation: Array, before: Array, terms: int, last_compared: Indices, was_good: Mask) -> Mask:
    """Whether to compare the grids before adding more terms.

    On too coarse a grid, more terms change the results without end. So once there are more than a few, and the last did
    not help, the grids are compared. That is expensive, so it waits for about three times the terms of the last time,
    and is not repeated on grids that were good then.
    """
    is_due = (terms >= tuning.FEW_TERMS) & (terms > 3 * last_compared - tuning.FEW_TERMS)
    return has_stalled(truncation, before) & is_due & ~was_good


def parts_to_refine(errors: Errors, pursued: Mask, room: Parts, allowed: Array, waits: bool = False) -> Parts:
    """Which parts to refine, of those that have `room` within the limits.

    In each pursued group that misses the allowed error, the parts with room share what the others leave, and those
    above an even share are refined. So whenever the sum is too large and can be mended, at least one part is. If the
    others leave nothing, the case cannot be mended, unless its knots are so poor that they spoil the other estimates.

    With `waits`, a part is left alone while another is far larger. That suits runs in time, where too few terms carry
    sharp waves that would call for knots and steps which the right solution does not need.
    """
    parts = np.array(errors)  # (parts, cases, groups)
    is_open = np.array(room)[:, None, None] & (parts > 0)
    left = allowed[:, None] - np.where(is_open, 0.0, parts).sum(axis=0)
    is_unmet = pursued & (parts.sum(axis=0) > allowed[:, None])
    is_large = is_open & (parts * is_open.sum(axis=0) > left) & (left > 0)
    if waits:
        is_large &= parts * tuning.OVERSHADOWED > np.where(is_open & pursued, parts, 0.0).max(axis=(0, 2))[:, None]
    is_large[_KNOTS] |= is_open[_KNOTS] & (
        errors.knots > np.maximum(allowed[:, None], errors.terms / tuning.KNOT_MARGIN)
    )
    return Parts(*(is_large & is_unmet).any(axis=2))


def levels_to_add(excess: Array) -> Indices:
    """The step levels for cases whose steps leave `excess` times the allowed error."""
    return np.where(excess > tuning.FAR_OFF, 2, 1)


def knot_reduction(errors: Errors, pursued: Mask, allowed: Array) -> Array:
    """The factor by which new knots should cut their error, so that the other parts may stay as they are."""
    left = np.maximum(allowed[:, None] - errors.steps - errors.terms, allowed[:, None] / PARTS)
    return largest(errors.knots / left, pursued)


def cell_cuts(shares: Array, reduction: Array, least: Array | float = 1.0) -> Array:
    """Into how many parts, at `least`, to cut each cell, so that the error falls by the `reduction` at the least cost.

    A cell with the error e that is cut into n parts keeps e / n^p, with p = KNOT_ORDER. The fewest cells in all have
    n ∝ e^(1/(p+1)), and a few iterations find the common factor.
    """
    order = tuning.KNOT_ORDER
    shares = shares / (shares.max(axis=1, keepdims=True) + 1e-300) + 1e-12
    aim = tuning.KNOT_MARGIN * np.minimum(reduction, tuning.MOST_CUTS**order)
    errors = shares / shares.sum(axis=1, keepdims=True) * aim[:, None]  # their sum is to become 1
    proportions = errors ** (1 / (order + 1))
    factor = np.ones((len(errors), 1))
    for _ in range(6):
        cuts = np.maximum(factor * proportions, least)
        factor *= (errors / cuts**order).sum(axis=1, keepdims=True) ** (1 / order)
    return np.minimum(cuts, tuning.MOST_CUTS)


def error_shares(fine: Distributions, tail: Tail, tolerance: float) -> Array:
    """How much of the error lies in each coarse cell (rows, cells), from distributions on the fine grid.

    With s what the bisection added in a cell, its square is ∫ x² s² dx / ∫ x² f² dx in the bulk. The tail sets the
    rates, so as far as it does, TAIL_WEIGHT × (s / f_00)² is added.
    """
    grid = fine.grid
    surplus = _surplus(fine)
    volumes = np.diff(grid.knots[::2] ** 3) / 3
    parities = degrees(fine.harmonics) % 2
    squares = np.zeros((len(fine), len(volumes)))
    for parity in (0, 1):
        chosen = parities == parity
        norms = ((fine.coefficients[:, chosen] * grid.inverse_scale[parity]) ** 2).sum(axis=(1, 2))
        squares += (surplus[:, chosen] ** 2).sum(axis=1) * volumes / (norms[:, None] + 1e-300)
    splines = grid.functions[::2] + 1  # those that peak in each coarse cell
    height = np.abs(fine.isotropic)[:, splines[:, :3]].max(axis=2)
    relative = np.minimum(surplus[:, -1] / (height + 1e-300), 1.0)
    share = tail.share[:, splines[:, 0]]
    weakest = np.where(tail.oscillates, tail.cutoff, tail.cutoff / tolerance)[:, None]
    sets_rates = share / (share + weakest) * (grid.knots[:-1:2] <= 1.1 * tail.end[:, None])
    return np.sqrt(np.nan_to_num(squares + tuning.TAIL_WEIGHT * relative**2 * sets_rates))


def towards_wrong_rates(shares: Array, fine: Distributions, measures: Array, wrong: Array) -> Array:
    """Move the `shares` (cases, cells) of the error towards the cells in which the collisions of wrong rates happen.

    A narrow resonance burns a hole in F_0, which needs knots there and nowhere else. `measures` (collisions, cells)
    has each fine cell's ∫ x³ σ dx, and `wrong` (cases, collisions) each rate's part in the error, from 0 to 1.
    """
    count, cells = shares.shape
    measures = measures[:, ::2] + measures[:, 1::2]
    heights = np.abs(fine.isotropic[:, 2:-1:2]).reshape(count, -1, cells).max(axis=1)
    surplus = _surplus(fine)[:, -1].reshape(count, -1, cells).max(axis=1)
    rates = heights @ measures.T + 1e-300
    local = surplus * ((wrong**2 / rates) @ measures)
    blame = tuning.RATE_BLAME * wrong.max(axis=1, keepdims=True)
    return (1 - blame) * _normalised(shares) + blame * _normalised(local)


def _normalised(shares: Array) -> Array:
    return shares / (shares.sum(axis=1, keepdims=True) + 1e-300)


def _surplus(fine: Distributions) -> Array:
    """What bisection added to each harmonic in each coarse cell: the jump of the highest power at the new knot."""
    grid = fine.grid
    highest = np.empty((len(fine), len(fine.harmonics), grid.cells))
    parities = degrees(fine.harmonics) % 2
    for parity in (0, 1):
        powers = grid.polynomials[parity, :, 3 - parity] * grid.inverse_scale[parity, grid.functions]
        coefficients = fine.coefficients[:, parities == parity]
        highest[:, parities == parity] = sum(powers[:, j] * coefficients[:, :, j : j + grid.cells] for j in range(4))
    return np.abs(highest[:, :, 1::2] - highest[:, :, ::2])
