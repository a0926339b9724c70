"""The true solves that a patch is fitted to and checked on."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..adapt.knots import KnotDensity, equidistributed
from ..adapt.norms import scales
from ..algebra.options import Options
from ..constants import Array, Mask
from ..gas.collisions import Collisions
from ..gas.mixture import Gas
from ..inputs.slips import slips
from ..operators.coefficients import Coefficients
from ..results.assembly import build_record
from ..results.wanted import Wanted
from ..solvers.field_search import at_mean_energy
from ..solvers.sweep import Sweep
from .box import Box
from .columns import Column, conditions_at, known_factors, parts_of
from .tree import Effort

_RATES = ("rates", "ionization_rate", "attachment_rate")
_FINER = 1.2  # cells of the shared grid for each of the first call's, which about halves the error
_UNUSUAL = 1.4  # times the usual knots. Refinement overshoots, and a case that does need more finds them again
_TOWNSEND = ("townsend_ionization", "townsend_attachment")


@dataclass(frozen=True)
class Solves:
    """A row for each solve: its coordinates, its error, its terms, and four numbers for each column.

    The last are the `values`; their known `factors`; the `scales` of their errors, as `adapt.norms` has them; and the
    `floors` from which rates count, which are 0 for all else. A failed solve has NaN for its error.
    """

    rows: Array
    axes: int

    def __len__(self) -> int:
        return len(self.rows)

    def __add__(self, other: Solves) -> Solves:
        return Solves(np.vstack([self.rows, other.rows]), self.axes)

    def take(self, some: Mask) -> Solves:
        return Solves(self.rows[some], self.axes)

    def within(self, bounds: Array) -> Solves:
        return self.take(((self.coordinates >= bounds[:, 0]) & (self.coordinates <= bounds[:, 1])).all(axis=1))

    @property
    def coordinates(self) -> Array:
        return self.rows[:, : self.axes]

    @property
    def errors(self) -> Array:
        return self.rows[:, self.axes]

    @property
    def terms(self) -> Array:
        return self.rows[:, self.axes + 1]

    def distance(self, other: Solves) -> float:
        """The largest relative difference from `other`, which has the same points; infinite if a solve failed."""
        (values, _, scales, _), others = self.by_column(), other.by_column()[0]
        with np.errstate(invalid="ignore"):  # what is undefined, or zero on a scale of zero, does not differ
            largest = float(np.nanmax(np.abs(values - others) / scales, initial=0.0))
        return np.inf if np.isnan(self.errors + other.errors).any() else largest

    def by_column(self) -> list[Array]:
        """The values, factors, scales and floors, each as an array (solves, columns)."""
        return np.split(self.rows[:, self.axes + 2 :], 4, axis=1)


class Solver:
    """The solves of one patch, which share nothing with those of another.

    A change of grid between two points would be a step that no polynomial follows. So all start on one grid.

    Attributes:
        knots: of that grid. Without any, a call finds what its cases need, and sets them.
        effort: of all the calls so far.
        failure: where and why a solve found no values, if any did.
    """

    def __init__(self, gas: Gas, box: Box, columns: Sequence[Column]) -> None:
        self.gas = gas
        self.box = box
        self.columns = columns
        self.knots: Array | None = None
        self.effort = Effort()
        self.failure = ""
        self._sweep: Sweep | None = None

    def solve(self, coordinates: Array, share: float, terms: float | None = None) -> Solves:
        """At coordinates (cases, axes), to a `share` of the table's tolerance, and with so many `terms` if given."""
        box = self.box
        asked = {"tolerance": share * box.tolerance} | ({"terms": terms} if terms else {})
        points = box.values(coordinates.T)
        conditions, collisions = conditions_at(self.gas, replace(box, held=box.held | asked), points)
        sweep = self._sweep = self._sweep or Sweep(collisions, Options())
        sweep.first_grids = None if self.knots is None else sweep.grids.add(self.knots)
        energies = box.keywords(points).get("mean_energy")
        with sweep.workspace.options.applied():
            if energies is None:
                findings = sweep.solve(conditions)
            else:
                findings = at_mean_energy(sweep, conditions, np.broadcast_to(energies, len(conditions)), lambda _: None)
                conditions = conditions.with_field(findings.values["field"])
        if self.knots is None and findings.profiles:
            self.knots = _finer_than([(one.knots[::2], len(one.cases)) for one in findings.profiles])
        values = findings.values
        errors = np.where(np.isfinite(values["mean_energy"]), values["error"], np.nan)
        for case, reason in findings.failures.items():
            if not errors[case] > asked["tolerance"]:  # it failed for another reason than its error
                errors[case] = np.nan
            if np.isnan(errors[case]):
                self.failure = f"{box.describe(points[:, case])}: {reason}"
        if "mean_energy" in box.names:  # the search for the field stops near the energy, so fit where it did stop
            axis = box.names.index("mean_energy")
            points[axis] = np.where(np.isnan(errors), points[axis], values["mean_energy"])
        record = build_record("steady", collisions, conditions, findings)
        doubts = [one for one in record.warnings if one not in set(slips(conditions))]  # the user chose only the ends
        notes = self.effort.notes if terms else record.notes  # the user did not fix these terms
        self.effort = Effort(self.effort.solves + len(conditions), (*self.effort.warnings, *doubts), notes)
        numbers = self._numbers(values, Wanted.of(conditions, collisions, "steady"), points)
        placed = [axis.coordinate(own) for axis, own in zip(box.axes, points, strict=True)]
        return Solves(np.column_stack([*placed, errors, values["terms"], *numbers]), len(box.axes))

    def _numbers(self, values: Coefficients, wanted: Wanted, points: Array) -> list[Array]:
        factors = known_factors(self.box, self.columns, points)
        if not np.isfinite(values["mean_energy"]).any():
            return [factors * np.nan] * 4
        floors = {name: np.zeros(factors.shape[:1]) + wanted.counted_from * (name in _RATES) for name in values}
        with np.errstate(divide="ignore"):
            floors |= dict.fromkeys(_TOWNSEND, wanted.counted_from / np.abs(values["drift_velocity"]))
        found, sizes = (self._columns_of(one, wanted.collisions) for one in (values, scales(values, wanted)))
        return [found, factors, sizes, np.column_stack([floors[one.quantity] for one in self.columns])]

    def _columns_of(self, values: Coefficients, collisions: Collisions) -> Array:
        found = {}
        for quantity in {column.quantity for column in self.columns}:
            parts, own = parts_of(quantity, collisions), values[quantity]
            rows = np.broadcast_to(own.reshape(len(own), -1), (len(own), len(parts))).T
            found[quantity] = dict(zip(parts, rows, strict=True))
        return np.column_stack([found[column.quantity][column.part] for column in self.columns])


def finer(knots: Array, factor: float) -> Array:
    """So many times the cells, spread alike."""
    return equidistributed(knots, factor * np.arange(len(knots)))


def _finer_than(grids: list[tuple[Array, int]]) -> Array:
    """From each grid's knots and the number of its cases."""
    usual = np.median([len(knots) for knots, count in grids for _ in range(count)])
    end = np.array([max(knots[-1] for knots, _ in grids)])
    needs = [KnotDensity.of_knots(knots, end, _FINER) for knots, _ in grids if len(knots) <= _UNUSUAL * usual]
    return functools.reduce(operator.or_, needs).knots()
