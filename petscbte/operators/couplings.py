"""Sums of (angular matrix) ⊗ (radial matrix), kept as they are: a factor for each pair of harmonics, and a table.

A *table* holds a radial matrix cell by cell, with shape (4 test functions, 4 trial functions, cells). Every loop here
runs over the cells innermost. Nothing in this module knows which physical term it serves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compiled import Integers1, Integers2, Reals2, Reals4, Reals5, helper, kernel, unsigned
from ..constants import Array, Indices, Mask

ABSENT = -1


class Couplings(NamedTuple):
    """A linear map of each case of a batch.

    Attributes:
        links: rows of (test harmonic, trial harmonic, table). Tables count through `shared`, then through `own`.
        factors: (cases, links).
        shared: the tables that all cases have.
        own: (sets, tables, 4, 4, cells), those that differ between the cases. `set_of` has each case's set.
    """

    links: Integers2
    factors: Reals2
    shared: Reals4
    own: Reals5
    set_of: Integers1

    @staticmethod
    def of(links: Indices, factors: Array, tables: Array) -> Couplings:
        """With the same tables in every case."""
        return Couplings(links, factors, tables, tables[None, :0], np.zeros(len(factors), dtype=np.intp))

    @property
    def cells(self) -> int:
        return self.shared.shape[-1]

    def among(self, links: Mask | Indices, sign: float = 1.0) -> Couplings:
        return self._replace(links=self.links[links], factors=np.ascontiguousarray(sign * self.factors[:, links]))

    def of_cases(self, cases: Indices) -> Couplings:
        return self._replace(factors=self.factors[cases], set_of=self.set_of[cases])

    def plus(self, pairs: Indices, factors: Array, tables: Array) -> Couplings:
        """With a link between each of these `pairs` of harmonics, which has a table in each case."""
        numbers = len(self.shared) + self.own.shape[1] + np.arange(len(pairs))
        links = np.vstack([self.links, np.column_stack([pairs, numbers])])
        own = np.concatenate([self.own[self.set_of], tables], axis=1)
        return Couplings(links, np.hstack([self.factors, factors]), self.shared, own, np.arange(len(own)))

    def transposed(self) -> Couplings:
        parts = self.links[:, [1, 0, 2]], self.factors, self.shared.swapaxes(1, 2), self.own.swapaxes(2, 3)
        return Couplings(*map(np.ascontiguousarray, (*parts, self.set_of)))

    def add_product(self, result: Array, test: Indices, vectors: Array, trial: Indices) -> None:
        """Add the map of `vectors` to `result`.

        The *layouts* `test` and `trial` say where each harmonic's four functions of the first cell stand in a vector.
        Those of the next cell follow at once. A fourth function may be `ABSENT`.
        """
        _add_product(self, result, test, vectors, trial)

    def entries(self, test: Indices, trial: Indices) -> tuple[Indices, Indices, Array]:
        """Rows, columns and each case's values of the matrix, with repeats."""
        links, factors, shared, own, set_of = self.among(self.factors.any(axis=0))
        rows, columns = test[links[:, 0]], trial[links[:, 1]]
        link, i, j = np.nonzero((rows[:, :, None] != ABSENT) & (columns[:, None, :] != ABSENT))
        cells = np.arange(self.cells)
        tables = np.concatenate([np.broadcast_to(shared, (len(own), *shared.shape)), own], axis=1)
        values = factors[:, link, None] * tables[:, links[link, 2], i, j][set_of]
        rows, columns = rows[link, i, None] + cells, columns[link, j, None] + cells
        return rows.ravel(), columns.ravel(), values.reshape(len(values), -1)


@helper
def add_table(result: Array, at: int, row: int, step: int, couplings: Couplings, case: int, link: int) -> None:
    """Add a link's factor times its table's entry (i, j, cell) to result[at + i × row + j × step + cell]."""
    number, factor = couplings.links[link, 2], couplings.factors[case, link]
    if factor == 0:
        return
    shared = len(couplings.shared)
    table = couplings.shared[number] if number < shared else couplings.own[couplings.set_of[case], number - shared]
    for i in range(4):
        for j in range(4):
            first = unsigned(at + i * row + j * step)
            for c in range(unsigned(table.shape[2])):
                result[first + c] += factor * table[i, j, c]


@helper
def _add_link(y: Array, test: Array, x: Array, trial: Array, table: Array, factor: float) -> None:
    cells = unsigned(table.shape[2])
    j0, j1, j2, j3 = unsigned(trial[0]), unsigned(trial[1]), unsigned(trial[2]), unsigned(trial[3])
    for i in range(3 if test[3] == ABSENT else 4):
        at, t = unsigned(test[i]), table[i]
        if trial[3] == ABSENT:
            for c in range(cells):
                y[at + c] += factor * (t[0, c] * x[j0 + c] + t[1, c] * x[j1 + c] + t[2, c] * x[j2 + c])
        else:
            for c in range(cells):
                total = t[0, c] * x[j0 + c] + t[1, c] * x[j1 + c] + t[2, c] * x[j2 + c] + t[3, c] * x[j3 + c]
                y[at + c] += factor * total


@helper
def add_links(couplings: Couplings, case: int, y: Array, test: Array, x: Array, trial: Array) -> None:
    """`Couplings.add_product` for one case."""
    links, shared, own = couplings.links, couplings.shared, couplings.own[couplings.set_of[case]]
    for link in range(len(links)):
        number, factor = links[link, 2], couplings.factors[case, link]
        if factor != 0:
            table = shared[number] if number < len(shared) else own[number - len(shared)]
            _add_link(y, test[links[link, 0]], x, trial[links[link, 1]], table, factor)


@kernel
def _add_product(couplings: Couplings, result: Reals2, test: Integers2, vectors: Reals2, trial: Integers2) -> None:
    for case in range(len(vectors)):
        add_links(couplings, case, result[case], test, vectors[case], trial)
