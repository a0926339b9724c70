"""The few grids that a gas's cases share, as assembly costs more than a solve."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..basis.harmonics import Symmetry, sector
from ..basis.splines import CUBIC, Grid
from ..constants import Array, Indices, Mask
from ..gas.collisions import Collisions
from ..gas.estimate import ENERGIES, Estimate, Estimator, Shape
from ..inputs.conditions import Conditions
from ..operators.radial import Radial
from ..operators.space import Space, Structure
from .knots import EDGES, Needs, bisect, estimated_needs
from .tails import SPEEDS, Tail, estimated_end, superelastic_reach, tail_cutoff

HEADROOM = 1.3  # by which a new grid reaches past the expected end of its tail, in speed
# Costs are in units of one cell of a two-term solve, about 6 µs.
_GRID_COST = 2000  # of making a pair of grids
BATCH_COST = 1000  # of the Python calls of one more solve, however few its cases
_COLLISION_COST = 0.15  # of assembling one collision on one cell
_SLACK = 1.15  # a grid serves a case that needs at most this many cells in each of its own
_LONGEST = 8.0  # and whose tail fills at least the inverse of this, in speed
_MOST_MISFIT = 3.0  # the error on a borrowed grid, over that on one made to measure
_LEAST_GAIN = 0.6  # and over that on the grid that the case leaves
_LARGEST_BORROWED, _LONGEST_BORROWED = 1.4, 2.3  # its cells and its end, over those that are needed
_LARGEST_SHARED = 2.5  # likewise the cells of a grid that is there and meets its needs, as it keeps it for long
SHEDDING = 0.8  # of the cells that a case has: if it needs fewer, it takes no larger grid that is there
_MOST_GROUPS = 12  # among which new grids are divided
_FALL = 20.0  # e-folds of a tail up to its end, at which rate it is continued
_SPARE_GRIDS = 12


def structures(conditions: Conditions) -> Iterator[tuple[Structure, Indices]]:
    """The cases, split into groups that share a structure and the resolution asked for."""
    coulomb = conditions["ionization_degree"] > 0
    columns = (
        Symmetry.of(conditions["magnetic_field"], conditions["field_angle"]),
        coulomb,
        coulomb & (conditions["ion_charge"] > 0),
    )
    settings = [conditions[name] for name in ("terms", "tolerance", "splines", "max_energy")]
    for cases in conditions.groups(*columns, *settings):
        symmetry, electrons, ions = (column[cases[0]] for column in columns)
        yield Structure(Symmetry(int(symmetry)), bool(electrons), bool(ions)), cases


def cost_of(terms: int, structure: Structure) -> float:
    """Of one cell of one steady case, roughly."""
    return (len(sector(terms, structure.symmetry)) / 2) ** 1.3 * (8 if structure.coulomb else 1)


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


@dataclass(frozen=True, eq=False)
class GridPair:
    """A grid and its bisection. Solving on both gives the error."""

    coarse: Discretisation
    fine: Discretisation

    @staticmethod
    def of(knots: Array, collisions: Collisions) -> GridPair:
        return GridPair(Discretisation(knots, collisions), Discretisation(bisect(knots), collisions))

    @property
    def cells(self) -> int:
        return len(self.coarse.knots) - 1

    @property
    def end(self) -> float:
        return float(self.coarse.knots[-1])


class Movers(NamedTuple):
    """Cases that must leave the pair that they `had`, or None. Those that `may_borrow` take a near one."""

    had: np.ndarray
    may_borrow: Mask

    def sheds(self, needs: Needs) -> tuple[Mask, Array]:
        """Which cases move to be rid of cells; and the most cells of a grid that is there, for each."""
        fewer = SHEDDING * np.array([one.cells if one else 0 for one in self.had])
        return needs.counts < fewer, np.where(needs.counts < fewer, fewer, _LARGEST_SHARED * needs.counts)


class Grids:
    """The pairs of grids made so far for one set of collisions."""

    def __init__(self, collisions: Collisions) -> None:
        self.collisions = collisions
        self.pairs: list[GridPair] = []

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self.collisions)

    def add(self, knots: Array) -> GridPair:
        known = next((pair for pair in self.pairs if np.array_equal(pair.coarse.knots, knots)), None)
        if known is None:
            self.pairs.append(known := GridPair.of(knots, self.collisions))
        return known

    def pair_of(self, grid: Grid) -> GridPair | None:
        """The pair that a grid belongs to, if it is one of ours."""
        return next((pair for pair in self.pairs if grid in (pair.fine.grid, pair.coarse.grid)), None)

    def keep(self, used: Iterable[Grid]) -> None:
        """Forget the pairs that none of these grids belongs to, but for the newest few."""
        kept = {*map(self.pair_of, used), *self.pairs[-_SPARE_GRIDS:]}
        self.pairs = [pair for pair in self.pairs if pair in kept]

    def needs(self, estimate: Estimate, conditions: Conditions, rates: Array, tolerance: float) -> Needs:
        """What estimated cases need, if these `rates` of theirs must be right."""
        return self._needs(estimate, conditions, tail_cutoff(rates, tolerance), tolerance)

    def _needs(self, estimate: Shape, conditions: Conditions, cutoff: Array, tolerance: float) -> Needs:
        end = estimated_end(estimate.log_f, estimate.mean_energy, cutoff)
        end = np.sqrt(end**2 + superelastic_reach(self.collisions, conditions, cutoff))
        return estimated_needs(estimate, cutoff, np.minimum(HEADROOM * end, EDGES[-1]), tolerance)

    def needs_on_the_way(self, conditions: Conditions, log_f: Array, cutoff: Array, tolerance: float) -> Needs:
        """What one case needs for distributions that it passes through, with these ln F_0 and tail cutoffs."""
        volumes = np.exp(log_f.clip(-300)) * ENERGIES**1.5
        means, variation = volumes @ ENERGIES / volumes.sum(axis=1), self.estimator.variation(conditions)
        return self._needs(Shape(log_f, variation, means), conditions, cutoff, tolerance)

    def needs_of_states(
        self, conditions: Conditions, space: Space, states: Array, tail: Tail, tolerance: float
    ) -> Needs:
        """Likewise from states. Their upper envelope counts, as they may oscillate; past their end is noise."""
        heights = np.abs(states[:, space.isotropic]) * space.grid.scale[CUBIC]
        envelopes = np.log(2 * np.maximum.accumulate(heights[:, ::-1], axis=1)[:, ::-1] + 1e-200)
        log_f = [
            np.interp(np.minimum(SPEEDS, end), space.grid.centres, row)
            for end, row in zip(tail.end, envelopes, strict=True)
        ]
        beyond = _FALL * np.maximum((SPEEDS / tail.end[:, None]) ** 2 - 1, 0)
        return self.needs_on_the_way(conditions, np.maximum(log_f - beyond, -400), tail.cutoff, tolerance)

    def place(
        self, needs: Needs, cost: float, batches: int, movers: Movers | None = None
    ) -> list[tuple[GridPair, Indices]]:
        """A pair of grids for each case: one that is there and wastes little, or a new one.

        `cost` is that of a cell in one case, and each pair of grids is expected to take so many `batches`.
        """
        left, own = np.arange(len(needs.end)), needs.counts
        placed = self._borrow(needs, movers) if movers else []
        most = movers.sheds(needs)[1] if movers else own
        for _, served in placed:
            left = np.setdiff1d(left, served)
        for pair in sorted(self.pairs, key=lambda pair: pair.cells):
            knots, ends = pair.coarse.knots, needs.end[left]
            near = left[
                (ends <= pair.end * _SLACK) & (pair.end <= _LONGEST * ends) & (own[left] <= _SLACK * pair.cells)
            ]
            near = near[(movers.had[near] != pair) & (pair.cells <= most[near])] if movers else near
            if len(near) == 0:
                continue
            crowded = np.diff(needs.take(near).below(knots), axis=1) > _SLACK
            served = near[~(crowded & (knots[1:] <= needs.end[near, None])).any(axis=1)]
            served = served[(pair.cells - 1.5 * own[served]) * cost * len(served) < self._cost(own[served], batches)]
            if len(served):
                placed.append((pair, served))
                left = np.setdiff1d(left, served)
        groups = self._divide(needs.take(left), cost, batches) if len(left) else []
        return placed + [(self.add(needs.take(left[group]).knots()), left[group]) for group in groups]

    def _borrow(self, needs: Needs, movers: Movers) -> list[tuple[GridPair, Indices]]:
        """For some of the cases, the pair that comes nearest to their needs.

        The cells of a fluid code follow one another through the same states, but their needs are never quite the same.
        """
        own, (sheds, most) = needs.counts, movers.sheds(needs)
        most = np.minimum(most, _LARGEST_BORROWED * own)
        misfits = np.full((len(self.pairs) + 1, len(own)), np.inf)
        misfits[-1] = _MOST_MISFIT
        for pair, misfit in zip(self.pairs, misfits, strict=False):
            reaches, had = (needs.end <= pair.end * _SLACK) & movers.may_borrow, movers.had == pair
            if (near := reaches & ~had & (pair.end <= _LONGEST_BORROWED * needs.end) & (pair.cells <= most)).any():
                misfit[near] = needs.take(near).misfits(pair.coarse.knots)
            # Each move leaves an error behind, so a case must not go to and fro between grids that are much alike.
            if (near := reaches & had & ~sheds).any():
                to_beat = _LEAST_GAIN * needs.take(near).misfits(pair.coarse.knots)
                misfits[-1, near] = np.minimum(_MOST_MISFIT, to_beat)
        best = misfits.argmin(axis=0)
        return [(pair, np.flatnonzero(best == index)) for index, pair in enumerate(self.pairs) if index in best]

    def _cost(self, cells: Array, batches: int) -> Array:
        return _GRID_COST + BATCH_COST * batches + _COLLISION_COST * len(self.collisions.all) * cells

    def _divide(self, needs: Needs, cost: float, batches: int) -> list[Indices]:
        """Cut the cases, in the order of their ends, into the groups that cost least in all."""
        order = np.argsort(needs.end, kind="stable")
        starts = np.unique(np.linspace(0, len(order), _MOST_GROUPS + 1).astype(np.intp))
        jumps = 1 + np.flatnonzero(np.diff(np.floor(np.log2(needs.end[order]))))
        starts = np.union1d(starts, jumps)
        cells, ends = np.maximum.reduceat(needs.cells[order], starts[:-1]), needs.end[order]

        def costs(last: int) -> Array:
            end = ends[starts[last + 1] - 1]
            sizes = np.maximum.accumulate(cells[last::-1, : np.searchsorted(EDGES, end)]).sum(axis=1)[::-1]
            total = self._cost(sizes, batches) + cost * sizes * (starts[last + 1] - starts[: last + 1])
            return np.where(end <= _LONGEST * ends[starts[: last + 1]], total, np.inf)

        return np.split(order, starts[cheapest_cuts(len(cells), costs)])


def cheapest_cuts(count: int, costs: Callable[[int], Array]) -> list[int]:
    """Before which of `count` items to cut their row into groups, for the least cost in all.

    `costs(last)` gives that of each group that ends on the item `last`, by its first item.
    """
    least, firsts = np.zeros(count + 1), []
    for last in range(count):
        totals = least[: last + 1] + costs(last)
        firsts.append(int(np.argmin(totals)))
        least[last + 1] = totals[firsts[-1]]
    cuts = [firsts[-1]]
    while cuts[0] > 0:
        cuts.insert(0, firsts[cuts[0] - 1])
    return cuts[1:]
