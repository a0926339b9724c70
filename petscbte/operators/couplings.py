"""Sums of (angular matrix) ⊗ (radial matrix), kept as they are: a factor for each pair of harmonics, and a table.

A *table* holds a radial matrix cell by cell, with shape (4 test functions, 4 trial functions, cells). Every loop here
runs over the cells innermost. Nothing in this module knows which physical term it serves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compiled import Integers1, Integers2, Reals2, Reals4, Reals5, helper, inlined, kernel, pasted
from ..compiled.lanes import LANES, load, spread, store
from ..constants import Array, Indices, Mask

ABSENT = -1  # in a layout, in place of the fourth function of a cell that has three


class Couplings(NamedTuple):
    """A linear map for each case of a batch: a sum over *links*, each a factor times a table between two harmonics.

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

    def among(self, links: Mask) -> Couplings:
        """With only these links."""
        return self._replace(links=self.links[links], factors=np.ascontiguousarray(self.factors[:, links]))

    def of_cases(self, cases: Indices) -> Couplings:
        return self._replace(factors=self.factors[cases], set_of=self.set_of[cases])

    def plus(self, pairs: Indices, factors: Array, tables: Array) -> Couplings:
        """With a link between each of these `pairs` of harmonics, which has a table in each case."""
        numbers = len(self.shared) + self.own.shape[1] + np.arange(len(pairs))
        links = np.vstack([self.links, np.column_stack([pairs, numbers])])
        own = np.concatenate([self.own[self.set_of], tables], axis=1)
        return Couplings(links, np.hstack([self.factors, factors]), self.shared, own, np.arange(len(own)))

    def transposed(self) -> Couplings:
        return Couplings(
            links=np.ascontiguousarray(self.links[:, [1, 0, 2]]),
            factors=np.ascontiguousarray(self.factors),
            shared=np.ascontiguousarray(self.shared.swapaxes(1, 2)),
            own=np.ascontiguousarray(self.own.swapaxes(2, 3)),
            set_of=np.ascontiguousarray(self.set_of),
        )

    def add_product(self, result: Array, test: Indices, vectors: Array, trial: Indices) -> None:
        """Add the map of `vectors` to `result`. A single row of `factors` serves them all.

        The *layouts* `test` and `trial` say where each harmonic's four functions of the first cell stand in a vector.
        Those of the next cell follow at once. A fourth function may be `ABSENT`.
        """
        _add_product(self, result, test, vectors, trial)

    def entries(self, test: Indices, trial: Indices) -> tuple[Indices, Indices, Array]:
        """Rows, columns and each case's values of the matrix, with repeats."""
        links, factors, shared, own, set_of = self.among(self.factors.any(axis=0))
        first_rows = test[links[:, 0]]
        first_columns = trial[links[:, 1]]
        link, i, j = np.nonzero((first_rows[:, :, None] != ABSENT) & (first_columns[:, None, :] != ABSENT))
        cells = np.arange(self.cells)
        tables = np.concatenate([np.broadcast_to(shared, (len(own), *shared.shape)), own], axis=1)
        values = factors[:, link, None] * tables[:, links[link, 2], i, j][set_of]
        rows = first_rows[link, i, None] + cells
        columns = first_columns[link, j, None] + cells
        return rows.ravel(), columns.ravel(), values.reshape(len(values), -1)


@pasted
def _table_of(couplings: Couplings, case: int, link: int) -> Array:
    number = couplings.links[link, 2]
    shared = len(couplings.shared)
    return couplings.shared[number] if number < shared else couplings.own[couplings.set_of[case], number - shared]


@inlined
def add_table(
    result: Array, place: tuple[int, int, int], couplings: Couplings, case: int, link: int, cell: int
) -> None:
    """Add a link's factor times its table's entries (i, j), for the `LANES` cells from this one on.

    With `place` as (at, row, step), they go to result[at + i × row + j × step].
    """
    factor = couplings.factors[case, link]
    if factor != 0:
        table = _table_of(couplings, case, link)
        cells = table.shape[2]
        count = cells - cell
        for entry in range(16):
            at = place[0] + entry // 4 * place[1] + entry % 4 * place[2]
            change = spread(factor) * load(table, entry * cells + cell, count)
            store(result, at, count, load(result, at, count) + change)


@helper
def add_links(couplings: Couplings, case: int, y: Array, test: Array, x: Array, trial: Array) -> None:
    """`Couplings.add_product` for one case: add its map of x to y."""
    links = couplings.links
    cells = couplings.shared.shape[3]
    for link in range(len(links)):
        factor = couplings.factors[case, link]
        if factor == 0:
            continue
        table = _table_of(couplings, case, link)
        rows = test[links[link, 0]]
        columns = trial[links[link, 1]]
        p, q, r, s = columns[0], columns[1], columns[2], columns[3]  # where the four trial functions start in x
        for i in range(3 if rows[3] == ABSENT else 4):
            for cell in range(0, cells, LANES):
                at = rows[i] + cell
                entry = 4 * i * cells + cell
                count = cells - cell
                image = load(table, entry, count) * load(x, p + cell, count)
                image += load(table, entry + cells, count) * load(x, q + cell, count)
                image += load(table, entry + 2 * cells, count) * load(x, r + cell, count)
                if s != ABSENT:
                    image += load(table, entry + 3 * cells, count) * load(x, s + cell, count)
                store(y, at, count, load(y, at, count) + spread(factor) * image)


@kernel
def _add_product(couplings: Couplings, result: Reals2, test: Integers2, vectors: Reals2, trial: Integers2) -> None:
    for case in range(len(vectors)):
        add_links(couplings, case % len(couplings.factors), result[case], test, vectors[case], trial)
