"""The few grids that a gas's cases share.

Grids end at the speeds 2^span √eV, so one span covers a factor of 4 in energy. Each span has a ladder of rungs. A rung
is a grid and its bisection: solving on both gives the error. Cases that miss the tolerance climb to a finer rung.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..basis.harmonics import Symmetry
from ..basis.splines import Grid
from ..constants import Array, Indices
from ..gas.collisions import Collisions
from ..gas.estimate import ENERGIES, Estimate, Estimator
from ..inputs.conditions import Conditions
from ..operators.coefficients import RATE
from ..operators.radial import Radial
from ..operators.runtime import EVENTS
from ..operators.space import Space, Structure
from .knots import Tail, bisect, estimated_end, first_knots, merge, read_tail, superelastic_reach, tail_cutoff

SPANS = range(-14, 11)  # up to 1 MeV, far past where the equation holds
_DESIGN_CASES = 200
_SURVIVORS = (3, 1000)  # span and height


def structures(conditions: Conditions, *more: Array) -> Iterator[tuple[Structure, Indices]]:
    """The cases, split into groups that share a structure, the resolution asked for, and the columns `more`."""
    coulomb = conditions["ionization_degree"] > 0
    columns = (
        Symmetry.of(conditions["magnetic_field"], conditions["field_angle"]),
        coulomb,
        coulomb & (conditions["ion_charge"] > 0),
    )
    settings = [conditions[name] for name in ("terms", "tolerance", "splines", "max_energy")]
    for cases in conditions.groups(*columns, *settings, *more):
        symmetry, electrons, ions = (column[cases[0]] for column in columns)
        yield Structure(Symmetry(int(symmetry)), bool(electrons), bool(ions)), cases


class Level:
    """One grid, with its operators and spaces made when first used."""

    def __init__(self, knots: Array, collisions: Collisions) -> None:
        self.knots, self._collisions = knots, collisions
        self._spaces: dict[tuple[int, Structure], Space] = {}

    @cached_property
    def radial(self) -> Radial:
        with EVENTS["assembly"]:
            return Radial(Grid(self.knots), self._collisions)

    def space(self, terms: int, structure: Structure) -> Space:
        if (terms, structure) not in self._spaces:
            self._spaces[terms, structure] = Space(self.radial, terms, structure)
        return self._spaces[terms, structure]


@dataclass(frozen=True, order=True)
class Rung:
    span: int
    height: int
    coarse: Level = field(compare=False)
    fine: Level = field(compare=False)

    @property
    def holds_survivors(self) -> bool:
        return self.height >= _SURVIVORS[1]


class Atlas:
    """The rungs made so far for one set of collisions and one tolerance."""

    def __init__(self, collisions: Collisions, tolerance: float, estimator: Estimator | None = None) -> None:
        self.collisions, self.tolerance = collisions, tolerance
        self.estimator = estimator or Estimator(collisions)
        self.rungs: dict[tuple[int, int], Rung] = {}

    def add(self, span: int, height: int, knots: Array) -> Rung:
        self.rungs[span, height] = Rung(
            span, height, Level(knots, self.collisions), Level(bisect(knots), self.collisions)
        )
        return self.rungs[span, height]

    def estimate(self, conditions: Conditions) -> tuple[Estimate, Array, Array]:
        """The estimate of these cases, their tail cutoffs, and the speeds at which their grids may end."""
        with EVENTS["estimate"]:
            estimate = self.estimator(conditions)
            cutoff = tail_cutoff(estimate.rates, self.tolerance)
            return estimate, cutoff, estimated_end(estimate.log_f, estimate.mean_energy, cutoff)

    def reach(self, conditions: Conditions, cutoff: Array) -> Array:
        if not (self.collisions.energy_loss < 0).any():
            return np.zeros(len(cutoff))
        return superelastic_reach(self.collisions, self.collisions.weights(conditions), cutoff)

    def tail(self, space: Space, conditions: Conditions, states: Array, rates: Array) -> Tail:
        """How these states end, given the rate coefficients that must be right."""
        cutoff = tail_cutoff(rates, self.tolerance)
        return read_tail(space, states, cutoff, self.reach(conditions, cutoff))

    def lowest(
        self,
        span: int,
        conditions: Conditions,
        ends: Array | None = None,
        known: tuple[Estimate, Array, Array] | None = None,
    ) -> Rung:
        """The first rung of a span.

        If it is new, it is made for these cases, whose tails may be known to reach `ends`.
        """
        if (span, 0) not in self.rungs:
            sample = slice(None, None, 1 if known else 1 + len(conditions) // _DESIGN_CASES)
            estimate, cutoff, estimated = known or self.estimate(conditions.take(sample))
            knots = first_knots(estimate, cutoff, 2.0**span, self.tolerance)
            if ends is not None:
                stretched = first_knots(estimate, cutoff, 2.0**span, self.tolerance, ends[sample] / estimated)
                knots = merge(knots, stretched)
            self.add(span, 0, knots)
        return self.rungs[span, 0]

    def for_survivors(self) -> Rung:
        """A ladder of its own for a strongly attaching gas, whose last electrons gather in narrow bands of a few eV."""
        if _SURVIVORS not in self.rungs:
            self.add(
                *_SURVIVORS,
                np.r_[np.linspace(0, 3.6, 225, endpoint=False), np.geomspace(3.6, 2.0 ** _SURVIVORS[0], 28)],
            )
        return self.rungs[_SURVIVORS]


def span_of(ends: Array) -> Indices:
    return np.ceil(np.log2(ends)).astype(np.intp).clip(SPANS[0], SPANS[-1])


def start_from(space: Space, log_f: Array, growth: Array) -> Array:
    """States from an estimate's ln F_0 and growth rate."""
    position = np.interp(np.log(space.grid.points.ravel() ** 2), np.log(ENERGIES), np.arange(len(ENERGIES)))
    below = position.astype(int).clip(max=len(ENERGIES) - 2)
    values = log_f[:, below] + (position - below) * (log_f[:, below + 1] - log_f[:, below])
    return space.adopt_isotropic(np.exp(np.maximum(values, -200)), growth / RATE)
