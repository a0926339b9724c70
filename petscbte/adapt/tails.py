"""Where a distribution ends, and so where its grid may.

The *tail share* at the speed x is x³ f_00 × max(ε / mean energy, 1). That is about the share of the electrons, or of
their energy, that lies beyond x. A grid may end where it has fallen to a *cutoff*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..basis.splines import CUBIC
from ..constants import RATE_FLOOR, Array, Indices, Mask
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions
from ..operators.space import Space
from . import tuning

_ZIGZAG = 5  # splines, whose signs alternate if they hold noise


class Tail(NamedTuple):
    """How some solutions end. Every array has a row for each.

    Attributes:
        end: the speed at which the tail share falls to the cutoff.
        is_cut_off: it never does, as the grid is too short.
        oscillates: it never does, as it changes its sign for lack of knots.
        share: the size of the tail share at each spline.
    """

    end: Array
    is_cut_off: Mask
    oscillates: Mask
    share: Array
    cutoff: Array

    def take(self, rows: Indices | slice) -> Tail:
        return Tail(*(column[rows] for column in self))


def tail_cutoff(rates: Array, tolerance: float, floor: float) -> Array:
    """The tail share past which no rate changes by the tolerance: tolerance × weakest rate / TYPICAL_RATE.

    A rate under the `floor` counts as if it were at the floor, since a cut tail could be what keeps it there.
    """
    weakest = np.maximum(rates.min(axis=1, initial=np.inf), floor)
    return tolerance * np.minimum(weakest / tuning.TYPICAL_RATE, min(tuning.TRANSPORT_TAIL, deepest_share(floor)))


def deepest_share(floor: float) -> float:
    """The tail share down to which F_0 itself is under the error control, if the user has lowered the floor."""
    return floor / tuning.TYPICAL_RATE if floor < RATE_FLOOR else np.inf


def superelastic_reach(collisions: Collisions, conditions: Conditions, cutoff: Array) -> Array:
    """The largest gain in eV of a superelastic collision that matters. The grid must extend this far past the tail."""
    if not collisions.has_superelastic:
        return np.zeros(len(cutoff))
    matters = collisions.weights(conditions)[:, collisions.channel_of] > cutoff[:, None]
    return np.where(matters, -collisions.energy_loss, 0.0).max(axis=1, initial=0.0)


def read_tail(space: Space, states: Array, cutoff: Array, reach: Array) -> Tail:
    """How these states end. Their ends are extended by `reach` in eV."""
    grid = space.grid
    x = grid.centres
    isotropic = states[:, space.isotropic]
    mean_energy = isotropic @ space.radial.energy
    signed = isotropic * (grid.scale[CUBIC] * x**3) * np.maximum(x**2 / mean_energy[:, None], 1)
    share = np.abs(signed)
    share[:, :-2] = np.maximum(share[:, :-2], np.maximum(share[:, 1:-1], share[:, 2:]))  # a zero crossing is no end
    share[:, -2:] = share[:, -3:-2]
    splines = np.arange(grid.size)
    in_bulk = splines <= signed.argmax(axis=1)[:, None]
    is_above = share > cutoff[:, None]
    # The end follows the last true feature, such as a superelastic plateau. What has changed its sign is none.
    is_positive = np.logical_and.accumulate(in_bulk | (signed > 0), axis=1)
    last = grid.size - 1 - (in_bulk | (is_positive & is_above))[:, ::-1].argmax(axis=1)
    has_fallen = (~is_above & (splines > last[:, None])).any(axis=1)
    end = np.sqrt(x[np.minimum(last + 1, grid.size - 1)] ** 2 + reach)
    is_cut_off = (~has_fallen & is_positive[:, -3]) | (end > grid.knots[-1] * (1 + 1e-9))
    return Tail(end, is_cut_off, ~has_fallen & ~is_cut_off, share, cutoff)


def read_tail_in_time(
    space: Space, states: Array, cutoff: Array, reach: Array, hottest: Array, tolerance: float
) -> Tail:
    """Like `read_tail`, for states along a run whose largest mean energy is `hottest`.

    The tail share counts against that energy, or it would rise as the electrons cool. Waves in time are no reason to
    refine a tail, unless they carry many electrons to the end of the grid.
    """
    isotropic = states[:, space.isotropic]
    mean_energy = isotropic @ space.radial.energy
    cutoff = np.minimum(cutoff * np.maximum(hottest / mean_energy, 1), tuning.HIGHEST_CUTOFF * tolerance)
    tail = read_tail(space, states, cutoff, reach)
    overflows = tail.share[:, -3:].max(axis=1) > tuning.OVERFLOWING_TAIL
    last = isotropic[:, -_ZIGZAG:]
    zigzags = (last[:, 1:] * last[:, :-1] < 0).all(axis=1)
    is_noise = zigzags | (space.grid.max_energy > tuning.FAR_FROM_ELECTRONS * mean_energy)
    return tail._replace(is_cut_off=tail.is_cut_off | (overflows & ~is_noise), oscillates=overflows & is_noise)
