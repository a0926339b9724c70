"""Distributions in the form in which they pass between grids, solvers and files: splines times harmonics."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..constants import Array, Indices, Mask
from .harmonics import ISOTROPIC, Harmonics, degrees
from .splines import CUBIC, QUADRATIC, Grid

_NONE = -1  # the batch, and the number of the grid, of a case that a `Store` does not hold
_MOST_ROWS = 4  # that a batch may keep for each one that is in use. Cutting it down more often would cost copies


@dataclass(frozen=True, eq=False)
class Distributions:
    """Rows of distributions on one grid.

    Attributes:
        coefficients: (rows, harmonics, splines), of the plain B-splines.
        growth: each row's growth rate, in the units of the equation.
    """

    grid: Grid
    harmonics: Harmonics
    coefficients: Array
    growth: Array

    @staticmethod
    def isotropic_from(grid: Grid, values: Array, growth: Array | float = 0.0) -> Distributions:
        """From values (rows, points) of f_00 at the grid's flattened points."""
        coefficients = grid.project(CUBIC, values) * grid.scale[CUBIC]
        return Distributions(grid, (ISOTROPIC,), coefficients[:, None], np.full(len(values), growth))

    def __len__(self) -> int:
        return len(self.coefficients)

    @property
    def terms(self) -> int:
        """How many values of l they have. The first harmonic has the highest."""
        return self.harmonics[0][0] + 1

    @property
    def isotropic(self) -> Array:
        return self.coefficients[:, self.harmonics.index(ISOTROPIC)]

    def take(self, rows: Indices | Mask | slice) -> Distributions:
        return Distributions(self.grid, self.harmonics, self.coefficients[rows], self.growth[rows])

    def on(self, grid: Grid, harmonics: Harmonics) -> Distributions:
        """The nearest distributions on another grid, with other harmonics."""
        if grid is self.grid and harmonics == self.harmonics:
            return self
        old_place = {harmonic: place for place, harmonic in enumerate(self.harmonics)}
        coefficients = np.zeros((len(self), len(harmonics), grid.size))
        for parity in (CUBIC, QUADRATIC):
            places = [place for place, (l, m) in enumerate(harmonics) if l % 2 == parity and (l, m) in old_place]
            if not places:
                continue
            part = self.coefficients[:, [old_place[harmonics[place]] for place in places]]
            if grid is not self.grid:
                part = grid.adopt(self.grid, parity, part * self.grid.inverse_scale[parity]) * grid.scale[parity]
            coefficients[:, places] = part
        return Distributions(grid, harmonics, coefficients, self.growth)

    def normalised(self) -> Distributions:
        """Each scaled to one electron: ∫ x² f_00 dx = 1."""
        grid = self.grid
        number = self.isotropic @ (grid.row(grid.values[CUBIC], grid.volumes) * grid.one)
        return replace(self, coefficients=self.coefficients / number[:, None, None])

    def reversed(self) -> Distributions:
        """As the opposite field would have made them."""
        return replace(self, coefficients=self.coefficients * (-1.0) ** degrees(self.harmonics)[:, None])


class Store:
    """The last distribution of each of `count` cases, on whatever grid it was found.

    What one call of `put` brings stays together as a *batch*. Each case remembers its batch, and its row there.
    """

    def __init__(self, count: int) -> None:
        self._batches: dict[int, Distributions] = {}
        self._members: dict[int, int] = {}  # how many rows of each batch are still in use
        self._batch_of = np.full(count, _NONE)
        self._row_of = np.zeros(count, dtype=np.intp)
        self._next = 0

    @property
    def last(self) -> Distributions:
        """What was last `put`."""
        return self._batches[self._next - 1]

    def has(self, cases: Indices) -> Mask:
        return self._batch_of[cases] != _NONE

    def put(self, cases: Indices, distributions: Distributions) -> None:
        """Keep a row of `distributions` for each of these cases, in place of what they had."""
        self.drop(cases)
        if len(cases):
            self._batches[self._next] = distributions
            self._members[self._next] = len(cases)
            self._batch_of[cases] = self._next
            self._row_of[cases] = np.arange(len(cases))
            self._next += 1

    def drop(self, cases: Indices) -> None:
        """Forget these cases. A batch that is then mostly unused is cut down, so that memory stays bounded."""
        if not self._batches:
            return
        counts = Counter(self._batch_of[cases].tolist())
        self._batch_of[cases] = _NONE
        for batch, count in counts.items():
            if batch == _NONE:
                continue
            self._members[batch] -= count
            if self._members[batch] == 0:
                del self._batches[batch], self._members[batch]
            elif _MOST_ROWS * self._members[batch] < len(self._batches[batch]):
                left = np.flatnonzero(self._batch_of == batch)
                self._batches[batch] = self._batches[batch].take(self._row_of[left])
                self._row_of[left] = np.arange(len(left))

    def get(self, cases: Indices) -> Iterator[tuple[Indices, Distributions]]:
        """For each grid and set of harmonics: positions within `cases`, and the distributions that are held there."""
        batch_of = self._batch_of[cases]
        alike: dict[tuple[Grid, Harmonics], list[tuple[Indices, Distributions]]] = {}
        for batch in sorted(set(batch_of.tolist()) - {_NONE}):
            where = (batch_of == batch).nonzero()[0]
            held = self._batches[batch].take(self._row_of[cases[where]])
            alike.setdefault((held.grid, held.harmonics), []).append((where, held))
        for (grid, harmonics), parts in alike.items():
            if len(parts) == 1:
                yield parts[0]
                continue
            where = np.concatenate([positions for positions, _ in parts])
            coefficients = np.concatenate([held.coefficients for _, held in parts])
            growth = np.concatenate([held.growth for _, held in parts])
            yield where, Distributions(grid, harmonics, coefficients, growth)

    def grid_numbers(self, cases: Indices) -> Indices:
        """A number for each case that is the same for cases on the same grid, and −1 for one that is not held."""
        numbers = {grid: index for index, grid in enumerate(dict.fromkeys(self.grids))}
        batches, position = np.unique(self._batch_of[cases], return_inverse=True)
        of_batches = [_NONE if one == _NONE else numbers[self._batches[one].grid] for one in batches.tolist()]
        return np.array(of_batches)[position]

    @property
    def grids(self) -> list[Grid]:
        """The grid of each batch, with repeats."""
        return [held.grid for held in self._batches.values()]
