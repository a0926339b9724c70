"""Where a distribution ends, and so where its grid may."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from ..basis.splines import CUBIC
from ..constants import RATE_FLOOR, Array, Indices, Mask
from ..gas.collisions import Collisions
from ..gas.estimate import ENERGIES
from ..inputs.conditions import Conditions
from ..operators.space import Space

SPEEDS = np.sqrt(ENERGIES)  # of an estimate
STEP = np.log(SPEEDS[1] / SPEEDS[0])
_TYPICAL_RATE = 1e-15  # m³/s: a rate coefficient over this is about the share of the electrons that causes it
_BULK_LEVEL = 1e-3  # down to which transport feels the tail
_ROUNDING_LEVEL = 1e-13


def tail_cutoff(rates: Array, tolerance: float) -> Array:
    """The *tail level*, x³ f_00 times ε over the mean energy, past which none of `rates` changes by the tolerance."""
    weakest = np.maximum(rates.min(axis=1, initial=np.inf), RATE_FLOOR)
    return np.maximum(tolerance * np.minimum(weakest / _TYPICAL_RATE, _BULK_LEVEL), _ROUNDING_LEVEL)


def superelastic_reach(collisions: Collisions, conditions: Conditions, cutoff: Array) -> Array:
    """The largest gain in eV of a superelastic collision that matters. The grid must extend this far past the tail."""
    gains = -collisions.energy_loss.clip(max=0)
    if not gains.any():
        return np.zeros(len(cutoff))
    return (gains * (collisions.weights(conditions)[:, collisions.channel_of] > cutoff[:, None])).max(axis=1)


def estimated_level(log_f: Array, mean_energy: Array) -> Array:
    """The logarithm of the tail level, from ln F_0 at an estimate's energies."""
    return log_f + np.log(2 * ENERGIES**1.5) + np.maximum(np.log(ENERGIES) - np.log(mean_energy)[:, None], 0)


def estimated_end(log_f: Array, mean_energy: Array, cutoff: Array) -> Array:
    """The speed at which an estimate's tail level falls to `cutoff`.

    If it then rises again for good, a trace of the electrons runs away, and the grid should end before them.
    """
    above = estimated_level(log_f, mean_energy) > np.log(cutoff)[:, None]
    fallen = np.logical_or.accumulate(~above & (mean_energy[:, None] < ENERGIES), axis=1)
    above &= ~(fallen & above[:, -1:])
    return SPEEDS[len(SPEEDS) - 1 - np.argmax(above[:, ::-1], axis=1)] * np.exp(STEP)


@dataclass(frozen=True)
class Tail:
    """How some solutions end.

    `end` is the speed at which the tail level falls to the cutoff. Where it never does, the grid is too `short`, or
    the tail is `oscillating` for want of knots. `level` holds the tail level at each spline.
    """

    end: Array
    short: Mask
    oscillating: Mask
    level: Array
    cutoff: Array

    def take(self, rows: Indices | slice) -> Tail:
        return Tail(*(getattr(self, one.name)[rows] for one in fields(self)))


def read_tail(space: Space, states: Array, cutoff: Array, reach: Array) -> Tail:
    grid, isotropic = space.grid, states[:, space.isotropic]
    x, energy = grid.centres, isotropic @ space.radial.energy
    level = isotropic * (grid.scale[CUBIC] * x**3) * np.maximum(x**2 / energy[:, None], 1)
    size = np.abs(level)
    size[:, :-2] = np.maximum(size[:, :-2], np.maximum(size[:, 1:-1], size[:, 2:]))
    size[:, -2:] = size[:, -3:-2]
    in_tail = np.arange(grid.size) > np.argmax(level, axis=1)[:, None]
    # The end follows the last true feature, such as a superelastic plateau; what changes sign is none.
    positive = np.logical_and.accumulate(~in_tail | (level > 0), axis=1)
    standing = positive & (size > cutoff[:, None]) | ~in_tail
    last = grid.size - 1 - np.argmax(standing[:, ::-1], axis=1)
    fallen = (~(size > cutoff[:, None]) & (np.arange(grid.size) > last[:, None])).any(axis=1)
    end = np.sqrt(x[np.minimum(last + 1, grid.size - 1)] ** 2 + reach)
    short = (~fallen & positive[:, -3]) | (end > grid.knots[-1] * (1 + 1e-9))
    return Tail(end, short, ~fallen & ~short, size, cutoff)
