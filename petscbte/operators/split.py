"""The collisions of l = 0, split into the band of the splines and the far entries outside it.

The far entries are sparse. Cases share them, so that one pass through memory serves several cases.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..basis.splines import BAND
from ..compiled import Integers1, Integers2, Reals1, Reals2, helper, kernel, unsigned
from ..compiled.dense import add_scaled, add_to_row, clear, get_row
from ..compiled.lanes import spread
from ..constants import Array, Indices
from .isotropic import COLUMN, LENGTH, PART, ROW, Isotropic, Runs
from .radial import Radial

ROWS = 4  # of a strip; `far_product` keeps a sum for each in a register
_DIGITS = 12  # to which the weights of two parts must be in proportion, for them to be summed


class Split(NamedTuple):
    """For each case, a weighted sum of a few matrices. Their far entries are stored in *strips* of `ROWS` rows.

    Attributes:
        weights: (cases, matrices).
        bands: (matrices, i, j − i + 3), with the last two axes as one.
        bounds: (matrices, strips + 1), where each strip starts in the next two.
        columns, values: a strip's rising columns that hold anything, and the `ROWS` entries of each.
    """

    weights: Reals2
    bands: Reals2
    bounds: Integers2
    columns: Integers1
    values: Reals2

    def near(self) -> Isotropic:
        """Each case's band, without the far entries."""
        empty = Isotropic.empty(self.bands.shape[1] // BAND)
        rows, columns = empty.positions
        return Isotropic(empty.first, empty.end, self.weights @ self.bands[:, BAND * rows + BAND // 2 + columns - rows])


def split(radial: Radial, mixtures: Array) -> Split:
    """The collisions of cases whose parts have the weights `mixtures` (cases, parts)."""
    weights, shares = _in_proportion(mixtures)
    key = np.round(np.log(shares + 1e-300), _DIGITS)
    matrices = radial.kept("split", key, lambda: _split(radial.isotropic, shares, radial.grid.size))
    return Split(weights, *matrices)


def _in_proportion(mixtures: Array) -> tuple[Array, Array]:
    """Weights (cases, groups) and shares (groups, parts), whose product is `mixtures`.

    Most parts rise and fall with the fraction of their species, so there are few groups.
    """
    if (mixtures == mixtures[0]).all():
        return np.ones((len(mixtures), 1)), mixtures[:1].copy()
    used = np.flatnonzero(mixtures.any(axis=0))
    sizes = mixtures[:, used].max(axis=0)
    patterns: dict[bytes, list[int]] = {}
    for index, pattern in enumerate(np.round(np.log(mixtures[:, used] / sizes + 1e-300), _DIGITS).T):
        patterns.setdefault((pattern + 0.0).tobytes(), []).append(index)  # the sum turns −0 into 0
    shares = np.zeros((len(patterns), mixtures.shape[1]))
    for row, members in zip(shares, patterns.values(), strict=True):
        row[used[members]] = sizes[members] / sizes[members[0]]
    return mixtures.take([used[members[0]] for members in patterns.values()], axis=1), shares


def _split(parts: Runs, shares: Array, size: int) -> tuple[Array, Indices, Indices, Array]:
    """The fields of `Split` after its weights, with a matrix for each row of `shares`."""
    strips = parts.runs[:, ROW] // ROWS
    order = np.argsort(strips, kind="stable")
    starts = np.cumsum(parts.runs[:, LENGTH]) - parts.runs[:, LENGTH]
    bounds = np.searchsorted(strips[order], np.arange(math.ceil(size / ROWS) + 1))
    return _sum_strips(parts.runs[order], starts[order], bounds, parts.values, shares, size)


@kernel
def _sum_strips(
    runs: Integers2, starts: Integers1, runs_of: Integers1, entries: Reals1, shares: Reals2, size: int
) -> tuple[Array, Indices, Indices, Array]:
    """Sum each strip's runs, from `runs_of`[strip] on, in a dense array. Take out its band, and then what is left."""
    strips = len(runs_of) - 1
    reach = BAND // 2
    bands = np.zeros((len(shares), BAND * size))
    bounds = np.zeros((len(shares), strips + 1), dtype=np.intp)
    columns = np.empty(len(entries), dtype=np.intp)
    values = np.empty((len(entries), ROWS))
    dense = np.zeros((ROWS, size))
    at = 0
    for group in range(len(shares)):
        bounds[group, 0] = at
        for strip in range(strips):
            for run in range(runs_of[strip], runs_of[strip + 1]):
                share = shares[group, runs[run, PART]]
                if share != 0:
                    first = runs[run, ROW] % ROWS * size + runs[run, COLUMN]
                    add_scaled(dense, first, entries, starts[run], runs[run, LENGTH], share)
            for row in range(strip * ROWS, min((strip + 1) * ROWS, size)):
                for column in range(max(row - reach, 0), min(row + reach + 1, size)):
                    bands[group, BAND * row + reach + column - row] = dense[row % ROWS, column]
                    dense[row % ROWS, column] = 0.0
            for column in range(size):
                if dense[0, column] or dense[1, column] or dense[2, column] or dense[3, column]:
                    columns[at] = column
                    for row in range(ROWS):
                        values[at, row] = dense[row, column]
                    at += 1
            clear(dense, 0, dense.size)
            bounds[group, strip + 1] = at
    return bands, bounds, columns[:at].copy(), values[:at].copy()


@helper
def subtract_band(own: Split, weights: Array, band: Array) -> None:
    """Subtract the band of the collisions from `band`, for `LANES` cases at once with `weights` (matrices, LANES)."""
    for matrix in range(len(own.bands)):
        for k in range(len(band)):
            add_to_row(band, k, get_row(weights, matrix) * spread(-own.bands[matrix, k]))


@helper
def far_product(far: Split, weights: Array, result: Array, x: Array, end: int) -> None:
    """Write the far entries times x to `result`, for `LANES` cases at once. The columns from `end` on are left out."""
    clear(result, 0, result.size)
    for matrix in range(len(far.bounds)):
        weight = get_row(weights, matrix)
        for strip in range(far.bounds.shape[1] - 1):
            a = b = c = d = spread(0.0)  # the sums of the strip's four rows
            for k in range(unsigned(far.bounds[matrix, strip]), unsigned(far.bounds[matrix, strip + 1])):
                if far.columns[k] >= end:
                    break
                known = get_row(x, far.columns[k])
                a += spread(far.values[k, 0]) * known
                b += spread(far.values[k, 1]) * known
                c += spread(far.values[k, 2]) * known
                d += spread(far.values[k, 3]) * known
            for row, total in enumerate((a, b, c, d)):
                add_to_row(result, strip * ROWS + row, weight * total)
