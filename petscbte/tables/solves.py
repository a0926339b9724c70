"""The true solves that a patch is fitted to and checked on."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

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
from ..solvers.sensitivity_request import Request
from ..solvers.steady_run import SteadyRun
from ..solvers.sweep import Sweep
from .box import Box
from .columns import Column, conditions_at, known_factors, parts_of
from .tree import Effort

_RATES = ("rates", "ionization_rate", "attachment_rate")
_TOWNSEND = ("townsend_ionization", "townsend_attachment")
_SHARED_GRID_REFINEMENT = 1.2  # times the knots of the pilots' grids, which about halves their error
# A pilot whose grid has over so many times the usual knots does not shape the shared one. Refinement overshoots, and a
# case that does need more knots finds them again.
_UNUSUAL_KNOTS = 1.4


class Terms(NamedTuple):
    """The Legendre terms of the `distribution`, and the fewer ones of its response to `gradients`, or 0 for as many.

    A rate over a narrow resonance may need a hundred terms where diffusion, which costs more, needs twenty.
    """

    distribution: float
    gradients: int = 0


@dataclass(frozen=True)
class Solves:
    """A row for each solve: its coordinates, its error, its terms, and then the four blocks of `by_column`.

    A failed solve has NaN for its error.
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

    def differences(self, other: Solves) -> Array:
        """Each column's largest relative difference from `other`, at the same points; infinite if a solve failed."""
        values, _, scales, _ = self.by_column()
        if np.isnan(self.errors + other.errors).any():
            return np.full(values.shape[1], np.inf)
        with np.errstate(invalid="ignore"):  # what is undefined, or zero on a scale of zero, does not differ
            return np.nanmax(np.abs(values - other.by_column()[0]) / scales, axis=0, initial=0.0)

    def distance(self, other: Solves) -> float:
        """The largest of the `differences`."""
        return float(self.differences(other).max())

    def by_column(self) -> list[Array]:
        """Four arrays (solves, columns).

        They are the values; their known factors (see `Column`); the scales against which `adapt.norms` measures their
        errors; and the floors from which rates count, which are 0 for all other results.
        """
        return np.split(self.rows[:, self.axes + 2 :], 4, axis=1)


class _PatchSweep(Sweep):
    """A sweep that can fix the terms of the gradients too: its `gradient_terms`, unless they are 0."""

    gradient_terms = 0

    def _solve_run(self, run: SteadyRun, is_near: Mask, request: Request | None) -> None:
        run.control.history.gradient_terms[:] = self.gradient_terms
        super()._solve_run(run, is_near, request)


class PatchSolver:
    """Makes the solves of one patch, which share nothing with those of another.

    A change of grid between two points would be a step that no polynomial follows. So all start on one grid.

    Attributes:
        knots: of that grid. While there are none, a call finds those that its cases need, and sets them.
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
        self._sweep: _PatchSweep | None = None

    def for_only(self, columns: Sequence[Column]) -> PatchSolver:
        """A new solver whose grids, terms and errors answer for these columns alone, and for the mean energy."""
        quantities = sorted({column.result for column in columns})
        return PatchSolver(self.gas, replace(self.box, held=self.box.held | {"quantities": quantities}), columns)

    def solve(self, coordinates: Array, share: float, terms: Terms | None = None) -> Solves:
        """Solve at `coordinates` (cases, axes), to a `share` of the table's tolerance, and with any given `terms`."""
        box = self.box
        asked = {"tolerance": share * box.tolerance}
        if terms:
            asked["terms"] = terms.distribution
        points = box.values(coordinates.T)
        conditions, collisions = conditions_at(self.gas, replace(box, held=box.held | asked), points)
        if self._sweep is None:
            self._sweep = _PatchSweep(collisions, Options())
        sweep = self._sweep
        sweep.gradient_terms = terms.gradients if terms else 0
        sweep.first_grids = None if self.knots is None else sweep.grids.add(self.knots)
        energies = box.keywords(points).get("mean_energy")
        with sweep.workspace.options.applied():
            if energies is None:
                findings = sweep.solve(conditions)
            else:
                findings = at_mean_energy(sweep, conditions, np.broadcast_to(energies, len(conditions)), lambda _: None)
                conditions = conditions.with_field(findings.values["field"])
        if self.knots is None and findings.profiles:
            self.knots = _shared_knots([(one.knots[::2], len(one.cases)) for one in findings.profiles])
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
        about_units = set(slips(conditions))  # these concern the box's ends, which the user chose, and not our points
        warnings = [message for message in record.warnings if message not in about_units]
        notes = self.effort.notes if terms else record.notes  # the user did not fix these terms
        self.effort = Effort(self.effort.solves + len(conditions), (*self.effort.warnings, *warnings), notes)
        numbers = self._numbers(values, Wanted.of(conditions, collisions, "steady"), points)
        placed = [axis.coordinate(along) for axis, along in zip(box.axes, points, strict=True)]
        return Solves(np.column_stack([*placed, errors, values["terms"], *numbers]), len(box.axes))

    def _numbers(self, values: Coefficients, wanted: Wanted, points: Array) -> list[Array]:
        """The four blocks of `Solves.by_column`."""
        factors = known_factors(self.box, self.columns, points)
        if not np.isfinite(values["mean_energy"]).any():
            return [factors * np.nan] * 4
        floors = {name: np.full(len(factors), wanted.counted_from if name in _RATES else 0.0) for name in values}
        with np.errstate(divide="ignore"):
            floors |= dict.fromkeys(_TOWNSEND, wanted.counted_from / np.abs(values["drift_velocity"]))
        return [
            self._columns_of(values, wanted.collisions),
            factors,
            self._columns_of(scales(values, wanted), wanted.collisions),
            np.column_stack([floors[column.quantity] for column in self.columns]),
        ]

    def _columns_of(self, values: Coefficients, collisions: Collisions) -> Array:
        found = {}
        for quantity in {column.quantity for column in self.columns}:
            parts = parts_of(quantity, collisions)
            cases = len(values[quantity])
            rows = np.broadcast_to(values[quantity].reshape(cases, -1), (cases, len(parts))).T
            found[quantity] = dict(zip(parts, rows, strict=True))
        return np.column_stack([found[column.quantity][column.part] for column in self.columns])


def finer(knots: Array, factor: float) -> Array:
    """A grid with `factor` times as many intervals, spread alike."""
    return equidistributed(knots, factor * np.arange(len(knots)))


def _shared_knots(grids: list[tuple[Array, int]]) -> Array:
    """Knots that are everywhere a little denser than those of all the usual `grids`: pairs of knots and cases."""
    usual = np.median([len(knots) for knots, count in grids for _ in range(count)])
    end = np.array([max(knots[-1] for knots, _ in grids)])
    kept = [knots for knots, _ in grids if len(knots) <= _UNUSUAL_KNOTS * usual]
    needs = [KnotDensity.of_knots(knots, end, _SHARED_GRID_REFINEMENT) for knots in kept]
    return functools.reduce(operator.or_, needs).knots()
