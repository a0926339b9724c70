"""Steady cases that share a structure and a tolerance: how they start, and which of them need the error control."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..adapt import first_grid, neighbours, terms
from ..adapt.control import Control
from ..adapt.error import largest
from ..adapt.fixed_grid import is_fixed
from ..adapt.grids import GridPair, Grids
from ..adapt.knots import is_as_fine
from ..adapt.neighbours import Checks
from ..adapt.norms import scales
from ..adapt.problem import Resolution, Trial, Verdict
from ..algebra.workspace import Workspace
from ..basis.distributions import Distributions, Store
from ..constants import Array, Indices
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions
from ..operators.runtime import EVENTS
from ..operators.space import Space, Structure
from ..results.assembly import Findings
from ..results.wanted import Wanted
from .problems.steady import SteadyProblem, as_start
from .reporting import check_shielding, report, warn_of_fixed, warn_of_uncounted

Starts = Callable[[Space, Indices], Array]  # gives the states on a space, for some rows of a group of cases


def no_checks(conditions: Conditions, collisions: Collisions, count: int) -> Checks:
    """Room for the checks of `count` cases like these."""
    return Checks.none(count, collisions, len(Wanted.of(conditions, collisions, "steady").watched_resonant))


class SteadyRun:
    """The cases of `conditions`, which are the `members` of a `store` of distributions.

    Start them with `start_warm` and `start_cold`, and then `finish`. Each case that has a solution leaves its
    distribution in the store, and in `checks` the checked cases that speak for it.

    Attributes:
        resolutions: that of each case that has a solution.
        uses_coarse_grids: whether a neighbour may be solved on the coarse grid, where that is enough.
    """

    def __init__(
        self,
        grids: Grids,
        workspace: Workspace,
        conditions: Conditions,
        structure: Structure,
        store: Store,
        members: Indices,
        checks: Checks,
        advance: Callable[[int], None],
    ) -> None:
        self.grids = grids
        self.conditions = conditions
        self.store = store
        self.checks = checks
        self.members = members
        self.wanted = Wanted.of(conditions, grids.collisions, "steady")
        self.problem = SteadyProblem(grids.estimator, conditions, structure, workspace, self.wanted)
        self.findings = Findings(len(conditions))
        self.resolutions: dict[int, Resolution] = {}
        self.uses_coarse_grids = True
        self._advance = advance
        self._where = neighbours.coordinates(conditions, grids.collisions)
        self._may_inherit = not is_fixed(conditions)

    @cached_property
    def _rates(self) -> Array:
        """The watched rates of the checked cases."""
        return np.zeros((len(self.conditions), len(self.wanted.watched_resonant)))

    @cached_property
    def control(self) -> Control:
        return Control(self.problem, self.grids)

    def start_warm(self, cases: Indices) -> list[int]:
        """Solve or queue those of the cases that have a state on one of our grids, and return which those are."""
        started = []
        fixed = self.conditions.fixed("terms")
        for rows, held in self.store.get(self.members[cases]):
            if (pair := self.grids.pair_of(held.grid)) is None:
                continue
            alike = cases[rows]
            checks = self.checks.take(alike)
            resolution = Resolution(pair, held.terms)
            if held.terms != fixed and (fixed or held.terms not in terms.sequence(self.problem.structure)[1:]):
                resolution = Resolution(pair, self.control.first_terms)
                checks.table[:] = np.nan
            self._inherit_or_queue(alike, resolution, checks, _states_of(held))
            started += alike.tolist()
        return started

    def start_cold(self, cases: Indices, first_grids: GridPair | None = None) -> None:
        """Give the cases grids, and check some on each. Then solve those that lie between the checked ones."""
        if first_grids is None:
            with EVENTS["estimate"]:
                guess = first_grid.for_steady_states(self.grids.estimator, self.conditions.take(cases), self.wanted)
            placed = self.grids.place(guess.density)
            self.problem.guesses = dict(zip(cases.tolist(), zip(guess.log_f, guess.growth, strict=True), strict=True))
        else:
            placed = [(first_grids, np.arange(len(cases)))]
        self.checks.table[cases] = np.nan
        between: dict[tuple[int, int], list[int]] = {}  # the cases that lie between two checked ones
        for pair, rows in placed:
            before = after = sharing = cases[rows]
            if self._may_inherit and len(sharing) > 2:
                before, after = (sharing[ends] for ends in neighbours.choose_checked(self._where[sharing]))
            self.control.submit_at(sharing[before == sharing], Resolution(pair, self.control.first_terms))
            for case, first, second in zip(sharing.tolist(), before.tolist(), after.tolist(), strict=True):
                if first != case:
                    between.setdefault((first, second), []).append(case)
        if between:
            self._run_control()
            self._solve_between(between)

    def finish(self) -> None:
        if len(self.resolutions) < len(self.conditions) or "control" in vars(self):
            self._run_control()
            self.findings.failures |= self.control.failures
            self._advance(len(self.conditions) - len(self.resolutions))

    def _solve_between(self, between: dict[tuple[int, int], list[int]]) -> None:
        """Solve each case with the finer grid and the more terms of its two checked cases, starting between them."""
        by_resolution: dict[Resolution, list[tuple[int, int, int, bool]]] = {}
        for ends, cases in between.items():
            if any(end not in self.resolutions or self.problem.strong_attachment[end] for end in ends):
                pair = self.control.history.first_grids[ends[0]]
                self.control.submit_at(np.array(cases), Resolution(pair, self.control.first_terms))
                continue
            coarser, finer = sorted((self.resolutions[end] for end in ends), key=lambda one: one.grids.cells)
            reach = self.control.history.tail_end[list(ends)].max()
            serves_both = is_as_fine(finer.grids.coarse.knots, coarser.grids.coarse.knots, reach)
            resolution = Resolution(finer.grids, max(finer.terms, coarser.terms))
            by_resolution.setdefault(resolution, []).extend((case, *ends, serves_both) for case in cases)
        for resolution, rows in by_resolution.items():
            cases, before, after, serves_both = np.array(rows).T.copy()
            checks = self.checks.between(before, after)
            shares = self._shares(cases, before, after)
            # A case with a rate that is expected to cross the floor is checked at once.
            expected = self._rates[before] ** (1 - shares) * self._rates[after] ** shares
            checks.table[(serves_both == 0) | ~checks.cover(expected, self.wanted.counted_from)] = np.nan
            self._inherit_or_queue(cases, resolution, checks, self._states_between(shares, before, after))

    def _shares(self, cases: Indices, before: Indices, after: Indices) -> Array:
        """How far each case lies along the way from one checked case to the next, as a column."""
        log_fields = self._where[:, :1]
        return (log_fields[cases] - log_fields[before]) / np.maximum(log_fields[after] - log_fields[before], 1e-300)

    def _states_between(self, shares: Array, before: Indices, after: Indices) -> Starts:
        def states(space: Space, rows: Indices) -> Array:
            ends, position = np.unique([before[rows], after[rows]], return_inverse=True)
            first, second = space.adopt_stored(self.store, self.members[ends])[position.reshape(2, -1)]
            return first + shares[rows] * (second - first)

        return states

    def _inherit_or_queue(self, cases: Indices, resolution: Resolution, checks: Checks, starts: Starts) -> None:
        """Solve once the cases for which the `checks` speak. The others go through the error control."""
        problem, grids = self.problem, resolution.grids
        errors = checks.inherited_errors(self._where[cases], problem.tolerance)
        groups: dict[tuple[int, int], list[int]] = {}  # by the grid, 1 for the coarse one, and the gradients' terms
        for row, (fine, coarse, gradient_terms) in enumerate(
            zip(*errors.tolist(), checks.gradient_terms.tolist(), strict=True)
        ):
            if fine < np.inf and self._may_inherit:
                groups.setdefault((int(coarse < np.inf and self.uses_coarse_grids), gradient_terms), []).append(row)
        for (on_coarse, gradient_terms), listed in groups.items():
            rows = np.array(listed)
            space = (grids.coarse if on_coarse else grids.fine).space(resolution.terms, problem.structure)
            trial = problem.solve_once(cases[rows], space, starts(space, rows), gradient_terms)
            if trial.failures:
                rows = rows[trial.has(cases[rows])]
            if len(trial):
                error, speaking = errors[on_coarse, rows], checks.take(rows)
                is_right = speaking.cover(problem.watched_rates(trial), self.wanted.counted_from)
                is_right &= trial.iteration_error <= error
                self._keep(trial.take(is_right), error[is_right], resolution)
                self.checks.table[trial.cases] = speaking.table
        if left := [row for row, case in enumerate(cases.tolist()) if case not in self.resolutions]:
            rows = np.array(left)
            space = grids.coarse.space(resolution.terms, problem.structure)
            self.checks.table[cases[rows]] = np.nan
            self.control.submit_at(cases[rows], resolution, [as_start(cases[rows], space, starts(space, rows))])

    def _run_control(self) -> None:
        for verdict in self.control.run():
            error = verdict.error
            self._keep(verdict.reported, error, verdict.resolution)
            conditions = self.conditions.take(verdict.reported.cases)
            if not verdict.counted.all():
                uncounted = np.where(verdict.counted, 0.0, verdict.by_group)
                scale = scales(verdict.reported.values, self.wanted)
                warn_of_uncounted(self.findings, conditions, verdict, uncounted, scale)
                short = verdict.companions[0].take(is_short := ~verdict.counted.all(axis=1))
                own = conditions.take(np.flatnonzero(is_short))
                check_shielding(short.space, own, short.states[:, 0], self.findings, in_time=False)
            if verdict.is_fixed:
                warn_of_fixed(self.findings, conditions, error, "the grid")
            else:
                self._note_checks(verdict, error)

    def _note_checks(self, verdict: Verdict, error: Array) -> None:
        """A case speaks for others only if all its results have met the tolerance, and its root is beyond doubt."""
        cases = verdict.reported.cases
        rates = self.problem.watched_rates(verdict.reported)
        self._rates[cases] = rates.clip(0)
        rates[rates < self.wanted.counted_from] = np.nan
        knot_error = largest(verdict.parts.knots, verdict.counted)
        checks = Checks.of(self._where[cases], rates, error, knot_error, verdict.gradient_terms)
        speaks = verdict.counted.all(axis=1) & ~self.problem.strong_attachment[cases]
        speaks &= [case not in self.control.failures for case in cases.tolist()]
        self.checks.table[cases[speaks]] = checks.table[speaks]

    def _keep(self, trial: Trial, error: Array, resolution: Resolution) -> None:
        if not len(cases := trial.cases):
            return
        values = trial.values | {"error": error}
        found = report(self.findings, cases, self.conditions.take(cases), trial.space, trial.states[:, 0], values)
        self.store.put(self.members[cases], found)
        self.resolutions |= dict.fromkeys(cases.tolist(), resolution)
        self._advance(len(cases))


def _states_of(held: Distributions) -> Starts:
    return lambda space, rows: space.adopt(held if len(rows) == len(held) else held.take(rows))
