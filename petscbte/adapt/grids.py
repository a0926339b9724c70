"""Grids with their operators, and which cases share one. Assembling a grid costs more than solving a case on it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..basis.splines import Grid
from ..constants import Array, Indices
from ..gas.collisions import Collisions
from ..gas.estimate import Estimator
from ..operators.radial import Radial
from ..operators.space import Space, Structure
from . import tuning
from .knots import EDGES, KnotDensity, bisect

_KEPT_BYTES = 50e6  # of the operators that a gas keeps between calls
_MOST_USED_ONCE = 12  # pairs that are kept for a second use. Most refined grids never get one
_SPARE_PAIRS = 12  # that `Grids.keep` leaves beside those in use


class Discretisation:
    """One grid, with its operators and spaces made when first used."""

    def __init__(self, knots: Array, collisions: Collisions) -> None:
        self.knots = knots
        self._collisions = collisions
        self._spaces: dict[tuple[int, Structure], Space] = {}

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.knots)

    @cached_property
    def radial(self) -> Radial:
        return Radial(self.grid, self._collisions)

    def space(self, terms: int, structure: Structure) -> Space:
        if (terms, structure) not in self._spaces:
            self._spaces[terms, structure] = Space(self.radial, terms, structure)
        return self._spaces[terms, structure]

    def size_in_bytes(self) -> float:
        """About how much memory the operators take: those of each collision, the dense matrix of l = 0, and spaces."""
        cells = len(self.knots)
        per_cell = 3000 + 400 * len(self._collisions.all) + 16 * cells
        for (_, structure), space in self._spaces.items():
            per_cell += len(space.harmonics) * (8000 if structure.coulomb else 100)
        return cells * per_cell


@dataclass(frozen=True, eq=False)
class GridPair:
    """A grid and its bisection. Solving on both gives the error."""

    coarse: Discretisation
    fine: Discretisation

    @property
    def cells(self) -> int:
        return len(self.coarse.knots) - 1

    @property
    def end(self) -> float:
        return float(self.coarse.knots[-1])


class GridStore:
    """The assembled grids of one gas, by their knots. It only saves work: no choice of knots depends on it."""

    def __init__(self, collisions: Collisions) -> None:
        self.collisions = collisions
        self._pairs: dict[bytes, GridPair] = {}  # from the least recently used on
        self._used_once: list[bytes] = []  # the keys of the newest pairs that no second call has asked for

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self.collisions)

    def pair(self, knots: Array) -> GridPair:
        """The pair whose coarse grid has these knots."""
        key = knots.tobytes()
        pair = self._pairs.pop(key, None)
        if pair is None:
            self.trim()
            pair = GridPair(Discretisation(knots, self.collisions), Discretisation(bisect(knots), self.collisions))
            self._used_once.append(key)
            if len(self._used_once) > _MOST_USED_ONCE:
                self._pairs.pop(self._used_once.pop(0), None)
        elif key in self._used_once:
            self._used_once.remove(key)
        self._pairs[key] = pair
        return pair

    def trim(self) -> None:
        """Forget the pairs that were used longest ago, until the rest are within the bound on their memory."""
        total = 0.0
        for key, pair in reversed(list(self._pairs.items())):
            total += pair.coarse.size_in_bytes() + pair.fine.size_in_bytes()
            if total > _KEPT_BYTES:
                del self._pairs[key]


class Grids:
    """The pairs of grids that one call of a solver has used, or one `Points`. Later cases may join them."""

    def __init__(self, store: GridStore) -> None:
        self.store = store
        self.collisions = store.collisions
        self._pairs: dict[bytes, GridPair] = {}

    @property
    def estimator(self) -> Estimator:
        return self.store.estimator

    def add(self, knots: Array) -> GridPair:
        key = knots.tobytes()
        if key not in self._pairs:
            self._pairs[key] = self.store.pair(knots)
        return self._pairs[key]

    def adopt(self, pair: GridPair) -> None:
        """Take in a pair of the same gas, which may have been forgotten."""
        self._pairs[pair.coarse.knots.tobytes()] = pair

    def pair_of(self, grid: Grid) -> GridPair | None:
        """The pair to which `grid` belongs, if it is one of these."""
        for knots in (grid.knots, grid.knots[::2]):
            if (pair := self._pairs.get(knots.tobytes())) and grid in (pair.coarse.grid, pair.fine.grid):
                return pair
        return None

    def keep(self, used: Iterable[Grid]) -> None:
        """Forget the pairs to which none of these grids belongs, but for the newest few."""
        if len(self._pairs) > _SPARE_PAIRS:
            kept = {*map(self.pair_of, set(used)), *list(self._pairs.values())[-_SPARE_PAIRS:]}
            self._pairs = {key: pair for key, pair in self._pairs.items() if pair in kept}

    def place(self, density: KnotDensity, unfit: np.ndarray | None = None) -> list[tuple[GridPair, Indices]]:
        """Pairs of grids, each with the cases that are to use it. No case gets the pair that has proved `unfit` for it.

        A case joins the smallest pair that is there and suits it. The others get new pairs, which they share.
        """
        placed = []
        counts = density.counts()
        is_left = np.ones(len(counts), dtype=bool)
        for pair in sorted(self._pairs.values(), key=lambda pair: pair.cells):
            may_suit = is_left & (density.end <= pair.end * tuning.SHARING_SLACK)
            may_suit &= pair.end <= tuning.SHARING_ENDS * density.end
            may_suit &= (counts <= tuning.SHARING_SLACK * pair.cells) & (pair.cells <= tuning.SHARING_WASTE * counts)
            if unfit is not None:
                may_suit &= unfit != pair
            if may_suit.any():
                cases = np.flatnonzero(may_suit)
                cases = cases[_is_fine_enough(pair.coarse.knots, density.take(cases))]
                is_left[cases] = False
                placed += [(pair, cases)] if len(cases) else []
        left = np.flatnonzero(is_left)
        for group in sharing_groups(density.take(left)):
            placed.append((self.add(density.take(left[group]).knots()), left[group]))
        return placed


def _is_fine_enough(knots: Array, density: KnotDensity) -> Array:
    """For each case, whether no cell between these knots is too wide for it."""
    is_too_wide = np.diff(density.below(knots), axis=1) > tuning.SHARING_SLACK
    return ~(is_too_wide & (knots[1:] <= density.end[:, None])).any(axis=1)


def sharing_groups(density: KnotDensity) -> list[Indices]:
    """Cut the cases, in the order of their ends, into groups that each share a grid.

    A group grows while its grid has at most SHARING_WASTE times the cells that its cases want on average, and their
    ends lie within a factor of SHARING_ENDS.
    """
    if len(density.end) == 1:
        return [np.zeros(1, dtype=np.intp)]
    groups = []
    order = np.argsort(density.end, kind="stable")
    counts = density.counts()
    while len(order):
        unions = np.maximum.accumulate(density.cells[order], axis=0)
        shared = unions.sum(axis=1, where=EDGES[:-1] < density.end[order, None])
        is_wasteful = shared * np.arange(1, len(order) + 1) > tuning.SHARING_WASTE * counts[order].cumsum()
        is_wasteful |= density.end[order] > tuning.SHARING_ENDS * density.end[order[0]]
        size = int(is_wasteful.argmax()) or len(order)
        groups.append(order[:size])
        order = order[size:]
    return groups
