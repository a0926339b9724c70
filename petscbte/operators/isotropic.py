"""Matrices of l = 0, in which a collision links a speed to a distant one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from ..basis.splines import BAND
from ..compiled import Integers1, Integers2, Reals1, Reals2, helper, kernel
from ..compiled.dense import add_scaled, inner
from ..constants import Array, Indices

PART, ROW, COLUMN, LENGTH = range(4)  # the columns of `Runs.runs`


@dataclass(frozen=True)
class Runs:
    """Sparse matrices, the *parts*, as runs of entries along their rows.

    `runs` has rows of (part, row, first column, length), whose entries follow one another in `values`.
    """

    runs: Indices
    values: Array

    @staticmethod
    def of_bands(parts: Indices, bands: Array) -> Runs:
        """From band matrices, whose entries (i, j) stand at [matrix, i, j − i + 3]. `parts` has the part of each."""
        size = bands.shape[1]
        columns = np.arange(size)[:, None] + np.arange(BAND) - 3
        inside = (columns >= 0) & (columns < size)
        runs = np.empty((len(parts), size, 4), dtype=np.intp)
        runs[:, :, PART] = parts[:, None]
        runs[:, :, ROW:] = np.column_stack([np.arange(size), columns[:, 0].clip(0), inside.sum(axis=1)])
        return Runs(runs.reshape(-1, 4), bands[:, inside].ravel())

    @staticmethod
    def of_dense(part: int, matrix: Array) -> Runs:
        """From a matrix, or from its first rows."""
        filled = matrix != 0
        rows = np.flatnonzero(filled.any(axis=1))
        first = filled[rows].argmax(axis=1)
        end = matrix.shape[1] - filled[rows, ::-1].argmax(axis=1)
        columns = np.arange(matrix.shape[1])
        inside = (columns >= first[:, None]) & (columns < end[:, None])
        return Runs(np.column_stack([np.full(len(rows), part), rows, first, end - first]), matrix[rows][inside])

    @staticmethod
    def joined(several: Sequence[Runs]) -> Runs:
        """All their runs together. Runs that overlap add up."""
        return Runs(np.concatenate([one.runs for one in several]), np.concatenate([one.values for one in several]))

    def tested(self, test: Array, parts: int) -> Array:
        """testᵀ A for each part A."""
        return _tested(self.runs, self.values, test, parts)

    def stacked(self, parts: int, size: int) -> sparse.csr_matrix:
        """One sparse matrix (parts × size, size), with the parts one below another."""
        part, row, first, length = self.runs.T
        starts = np.cumsum(length) - length  # of the runs in `values`
        rows = np.repeat(part * size + row, length)
        columns = np.arange(len(self.values)) + np.repeat(first - starts, length)
        return sparse.csr_matrix((self.values, (rows, columns)), (parts * size, size))

    def mixed(self, weights: Array, size: int) -> Isotropic:
        """The sum of the parts for each row of `weights`."""
        first, end = _envelope(self.runs, np.abs(weights).sum(axis=0), size)
        sums = Isotropic(first, end, np.zeros((len(weights), np.sum(end - first))))
        _mix(sums.values, sums.origins, self.runs, self.values, weights)
        return sums


@dataclass(frozen=True)
class Isotropic:
    """Matrices whose row i is dense from column `first`[i] to before `end`[i], with `values` (matrices, entries).

    These bounds are their *envelope*. Both rise with i and include the band of the splines, so an LU factorisation
    fills nothing outside them.
    """

    first: Indices
    end: Indices
    values: Array

    @staticmethod
    @lru_cache(maxsize=64)
    def empty(size: int) -> Isotropic:
        """The band alone, with no values."""
        rows = np.arange(size)
        return Isotropic(np.maximum(rows - 3, 0), np.minimum(rows + 4, size), np.zeros((1, 0)))

    @cached_property
    def origins(self) -> Indices:
        """The entry (i, j) stands at origins[i] + j."""
        return np.cumsum(self.end - self.first) - self.end

    @property
    def entries(self) -> int:
        return int(self.origins[-1] + self.end[-1])

    @cached_property
    def positions(self) -> tuple[Indices, Indices]:
        """The row and the column of each entry."""
        rows = np.repeat(np.arange(len(self.first)), self.end - self.first)
        return rows, np.arange(len(rows)) - self.origins[rows]

    @cached_property
    def column_end(self) -> Indices:
        """The row before which each column ends."""
        return np.searchsorted(self.first, np.arange(len(self.first)), side="right")

    @cached_property
    def past_band(self) -> Indices:
        """How many entries (size, 2) each row and each column has after the band."""
        return np.maximum(np.array([self.end, self.column_end]) - np.arange(4, len(self.end) + 4), 0).T

    @cached_property
    def cache(self) -> dict[Any, Any]:
        """What other modules make once for this envelope."""
        return {}

    def transposed(self) -> Isotropic:
        first = np.searchsorted(self.end, np.arange(len(self.end)), side="right")
        other = Isotropic(first, self.column_end, self.values)
        rows, columns = other.positions
        return replace(other, values=self.values.take(self.origins[columns] + rows, axis=1))

    def add_product(self, result: Array, vectors: Array, start: int, matrix_of: Indices, factors: Array) -> None:
        """Add each case's factor times its matrix times its coefficients, which stand from `start` on."""
        _add_product(result, vectors, start, self.first, self.end, self.origins, self.values, matrix_of, factors)


@kernel
def _tested(runs: Integers2, values: Reals1, test: Reals1, parts: int) -> Array:
    size = len(test)
    result = np.zeros(parts * size)
    at = 0
    for run in range(len(runs)):
        length = runs[run, LENGTH]
        add_scaled(result, runs[run, PART] * size + runs[run, COLUMN], values, at, length, test[runs[run, ROW]])
        at += length
    return result.reshape(parts, size)


@kernel
def _envelope(runs: Integers2, weights: Reals1, size: int) -> tuple[Indices, Indices]:
    """The smallest envelope of `Isotropic` that holds the parts whose `weights` are not zero."""
    first = np.empty(size, dtype=np.intp)
    end = np.empty(size, dtype=np.intp)
    for row in range(size):
        first[row] = max(row - 3, 0)
        end[row] = min(row + 4, size)
    for run in range(len(runs)):
        if weights[runs[run, PART]] != 0:
            row = runs[run, ROW]
            first[row] = min(first[row], runs[run, COLUMN])
            end[row] = max(end[row], runs[run, COLUMN] + runs[run, LENGTH])
    for row in range(1, size):
        end[row] = max(end[row], end[row - 1])
        first[size - 1 - row] = min(first[size - 1 - row], first[size - row])
    return first, end


@kernel
def _mix(result: Reals2, origins: Integers1, runs: Integers2, values: Reals1, weights: Reals2) -> None:
    for matrix in range(len(result)):
        own = result[matrix]
        at = 0
        for run in range(len(runs)):
            weight = weights[matrix, runs[run, PART]]
            length = runs[run, LENGTH]
            if weight != 0:
                add_scaled(own, origins[runs[run, ROW]] + runs[run, COLUMN], values, at, length, weight)
            at += length


@helper
def add_rows(
    y: Array, x: Array, start: int, first: Array, end: Array, origins: Array, matrix: Array, factor: float
) -> None:
    """`Isotropic.add_product` for one case."""
    for row in range(len(first)):
        length = end[row] - first[row]
        y[start + row] += factor * inner(matrix, origins[row] + first[row], x, start + first[row], length)


@kernel
def _add_product(
    result: Reals2,
    vectors: Reals2,
    start: int,
    first: Integers1,
    end: Integers1,
    origins: Integers1,
    values: Reals2,
    matrix_of: Integers1,
    factors: Reals1,
) -> None:
    for case in range(len(vectors)):
        add_rows(result[case], vectors[case], start, first, end, origins, values[matrix_of[case]], factors[case])
