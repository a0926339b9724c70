"""A batch of linear systems, described by their structure, and the same as sparse matrices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..constants import Array, Indices
from .couplings import ABSENT, Couplings
from .isotropic import Isotropic


class System(NamedTuple):
    """For each case, the `couplings`, less an isotropic matrix on each harmonic with l = 0.

    Attributes:
        size: of a vector, in which `layout` places the harmonics. Other entries are no part of the system.
        degrees: the l of each harmonic, from high to low.
        broken: whether the odd ones have no continuity between cells.
        idle: the unknowns that are held at zero.
        matrix_of: each case's matrix among the `isotropic` ones.
    """

    size: int
    layout: Indices
    degrees: Indices
    broken: bool
    idle: Indices
    couplings: Couplings
    isotropic: Isotropic | None
    matrix_of: Indices

    def transposed(self) -> System:
        isotropic = self.isotropic and self.isotropic.transposed()
        return self._replace(couplings=self.couplings.transposed(), isotropic=isotropic)

    def by_speed(self) -> Indices:
        """The unknowns that are not idle, from slow to fast, and at one speed from high l to low.

        That order keeps the band narrow, and lets an LU without pivoting eliminate the damped harmonics before l = 0.
        """
        harmonic, function = np.nonzero(self.layout != ABSENT)
        cells = np.arange(self.couplings.cells)
        is_spline = ~(self.broken & (self.degrees[harmonic] % 2 == 1))
        unknowns = (self.layout[harmonic, function, None] + cells).ravel()
        positions = np.where(is_spline, function, 0)[:, None] + cells  # a spline's number, or a broken function's cell
        ranks = (positions * len(self.layout) + harmonic[:, None]).ravel()
        unknowns, first = np.unique(unknowns, return_index=True)
        ordered = unknowns[np.argsort(ranks[first], kind="stable")]
        return ordered[~np.isin(ordered, self.idle)]

    def matrix(self, unknowns: Indices) -> sparse.csr_matrix:
        """The block-diagonal matrix of all cases, for these unknowns in this order."""
        entries = [self.couplings.entries(self.layout, self.layout)]
        if self.isotropic is not None:
            rows, columns = self.isotropic.positions
            used = self.isotropic.values.any(axis=0)
            values = -self.isotropic.values[:, used][self.matrix_of]
            entries += [(at + rows[used], at + columns[used], values) for at in self.layout[self.degrees == 0, 0]]
        position = np.full(self.size, ABSENT)
        position[unknowns] = np.arange(len(unknowns))
        rows, columns, values = (np.concatenate(parts, axis=-1) for parts in zip(*entries, strict=True))
        rows = position[rows]
        columns = position[columns]
        kept = (rows != ABSENT) & (columns != ABSENT)
        return _block_diagonal(rows[kept], columns[kept], values[:, kept], len(unknowns))


def _block_diagonal(rows: Indices, columns: Indices, values: Array, size: int) -> sparse.csr_matrix:
    """The matrix with a block of this `size` for each row of `values`. Entries that repeat are summed."""
    offsets = size * np.arange(len(values))[:, None]
    indices = (rows + offsets).ravel(), (columns + offsets).ravel()
    matrix = sparse.csr_matrix((values.ravel(), indices), shape=(size * len(values),) * 2)
    matrix.sort_indices()
    return matrix
