"""Many steady states of one gas: how they start, and which of them need the whole error control."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..adapt import first_grid, neighbours, terms
from ..adapt.control import Control
from ..adapt.error import largest
from ..adapt.fixed_grid import is_fixed
from ..adapt.grids import GridPair, Grids, GridStore
from ..adapt.knots import is_as_fine
from ..adapt.neighbours import Checks
from ..adapt.problem import Resolution, Role, Task, Trial, Verdict, alike_cases
from ..algebra.options import Options
from ..algebra.workspace import SolverPool, Workspace
from ..basis.distributions import Store
from ..constants import Array, Indices
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions, is_identity
from ..operators.device import HOST, Device
from ..operators.runtime import EVENTS
from ..operators.space import Structure
from ..results.assembly import Findings
from ..results.quantities import QUANTITIES
from ..results.wanted import Wanted
from .problems.sensitivities import add_sensitivities
from .problems.steady import SteadyProblem, as_start
from .reporting import report, warn_of_fixed
from .sensitivity_request import Request

FAINT_FIELD = 1e-9  # Td: too weak to heat, so it gives the mobility's limit at zero field
_AT_ONCE = 1000  # cases that are started together; this bounds the memory


class Warm(NamedTuple):
    """What earlier solves left: `states` to start from, and perhaps the `checks` of the errors on their grids.

    A solve drops the states that it has replaced, and brings the checks up to date.
    """

    states: Store
    checks: Checks | None = None


class Sweep:
    """Steady solves of one gas. Later solves may join the grids of earlier ones.

    Assembled grids and idle PETSc solvers are kept with the collisions, and so with the gas.

    Attributes:
        first_grids: if set, the pair on which every case starts. A case leaves it only to meet its tolerance.
    """

    def __init__(self, collisions: Collisions, options: Options, device: Device = HOST) -> None:
        if Sweep not in collisions.cache:
            collisions.cache[Sweep] = GridStore(collisions), SolverPool()
        store, pool = collisions.cache[Sweep]
        self.collisions = collisions
        self.workspace = Workspace(options, device, pool)
        self.grids = Grids(store)
        self.first_grids: GridPair | None = None

    def solve(
        self,
        conditions: Conditions,
        advance: Callable[[int], None] = lambda _: None,
        warm: Warm | None = None,
        request: Request | None = None,
    ) -> tuple[Findings, Store]:
        """Solve every case, and return the findings and the distributions. A negative field points the other way."""
        asked = conditions
        conditions = conditions.with_field(np.maximum(np.abs(asked["field"]), FAINT_FIELD))
        findings, found = Findings(len(conditions)), Store(len(conditions))
        for structure, alike in alike_cases(conditions):
            if len(alike) > _AT_ONCE:  # the cases of one part should be able to share grids
                alike = alike[np.argsort(conditions["field"][alike])] if warm is None else warm.states.in_order(alike)
            for first in range(0, len(alike), _AT_ONCE):
                cases = alike[first : first + _AT_ONCE]
                run = SteadyRun(self, conditions.take(cases), structure, advance)
                run.solve(warm, cases)
                if request is not None:
                    add_sensitivities(request, run.problem, self.grids, run.resolutions, run.findings, run.found)
                if is_identity(cases, len(conditions)):
                    findings, found = run.findings, run.found
                else:
                    findings.absorb(cases, run.findings)
                    found.absorb(cases, run.found)
        complete(findings, found, asked, self.collisions)
        return findings, found


class SteadyRun:
    """Cases that share a structure and a tolerance, from their starts to their findings.

    Attributes:
        found: the distributions.
        resolutions: that of each case that has a solution.
        checks: for each case that met the tolerance, the checked case that speaks for it, which may be itself.
    """

    def __init__(
        self,
        sweep: Sweep,
        conditions: Conditions,
        structure: Structure,
        advance: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.sweep = sweep
        self.conditions = conditions
        self.wanted = Wanted.of(conditions, sweep.collisions, "steady")
        self.problem = SteadyProblem(sweep.grids.estimator, conditions, structure, sweep.workspace, self.wanted)
        self.findings = Findings(len(conditions))
        self.found = Store(len(conditions))
        self.resolutions: dict[int, Resolution] = {}
        self._advance = advance
        self._control: Control | None = None
        self._where = neighbours.coordinates(conditions, sweep.collisions)
        self._may_inherit = not is_fixed(conditions)

    @property
    def control(self) -> Control:
        """It is made when first needed, which a warm case mostly does not."""
        if self._control is None:
            self._control = Control(self.problem, self.sweep.grids)
        return self._control

    def solve(self, warm: Warm | None = None, members: Indices | None = None) -> None:
        """Solve all the cases, which are these `members` of what is `warm`."""
        if warm is None or warm.checks is None:
            self.checks = no_checks(self.conditions, self.sweep.collisions, len(self.conditions))
        else:
            self.checks = warm.checks.take(members)
        is_cold = np.ones(len(self.conditions), dtype=bool)
        if warm is not None:
            is_cold[self._start_warm(warm.states, members)] = False
        if is_cold.any():
            self._solve_cold(is_cold.nonzero()[0])
        if self._control is not None:
            self._run_control()
            self.findings.failures |= self.control.failures
            self._advance(len(self.conditions) - len(self.resolutions))
        if warm is not None:
            warm.states.drop(members[self.found.holds])
            if warm.checks is not None:
                warm.checks.put(members, self.checks)

    def _start_warm(self, states: Store, members: Indices) -> list[int]:
        """Solve or queue the cases that have a state on one of our grids, and return which those are."""
        started = []
        structure = self.problem.structure
        fixed = self.conditions.fixed("terms")
        for cases, held in states.get(members):
            if (pair := self.sweep.grids.pair_of(held.grid)) is None:
                continue
            is_usable = held.terms == fixed if fixed else held.terms in terms.sequence(structure)[1:]
            resolution = Resolution(pair, held.terms if is_usable else self.control.first_terms)
            space = pair.fine.space(resolution.terms, structure)
            if not is_usable:
                self.checks.drop(cases)
            checks = self.checks.take(cases)
            self._inherit_or_queue(as_start(cases, space, space.adopt(held)), resolution, checks, checks)
            started += cases.tolist()
        return started

    def _solve_cold(self, cases: Indices) -> None:
        """Give the cases grids, and check some on each. Then solve those that lie between the checked ones."""
        sweep, control = self.sweep, self.control
        self.checks.drop(cases)
        if sweep.first_grids is None:
            with EVENTS["estimate"]:
                density = first_grid.for_steady_states(sweep.grids.estimator, self.conditions.take(cases), self.wanted)
            placed = sweep.grids.place(density)
        else:
            placed = [(sweep.first_grids, np.arange(len(cases)))]
        between: dict[tuple[int, int], list[int]] = {}  # the cases that lie between two checked ones
        for pair, rows in placed:
            sharing = cases[rows]
            before = after = sharing
            if self._may_inherit and len(sharing) > 2:
                before, after = (sharing[rows] for rows in neighbours.choose_checked(self._where[sharing]))
            control.submit_at(sharing[before == sharing], Resolution(pair, control.first_terms))
            for case, ends in zip(sharing.tolist(), zip(before.tolist(), after.tolist(), strict=True), strict=True):
                if ends[0] != case:
                    between.setdefault(ends, []).append(case)
        if between:
            self._run_control()
            self._solve_between(between)

    def _solve_between(self, between: dict[tuple[int, int], list[int]]) -> None:
        """Solve each case with the finer grid and the more terms of its two checked cases, starting between them."""
        by_resolution: dict[tuple[Resolution, bool], list[tuple[int, int, int]]] = {}
        for ends, cases in between.items():
            if not all(end in self.resolutions and not self.problem.strong_attachment[end] for end in ends):
                pair = self.control.history.first_grids[ends[0]]
                self.control.submit_at(np.array(cases), Resolution(pair, self.control.first_terms))
                continue
            coarser, finer = sorted((self.resolutions[end] for end in ends), key=lambda one: one.grids.cells)
            is_checked = finer.grids is coarser.grids or self._serves_both(finer, coarser, ends)
            resolution = Resolution(finer.grids, max(finer.terms, coarser.terms))
            by_resolution.setdefault((resolution, is_checked), []).extend((case, *ends) for case in cases)
        for (resolution, is_checked), rows in by_resolution.items():
            cases, before, after = np.array(rows).T.copy()
            space = resolution.grids.fine.space(resolution.terms, self.problem.structure)
            log_fields = self._where[:, 0]
            span = np.maximum(log_fields[after] - log_fields[before], 1e-300)
            share = ((log_fields[cases] - log_fields[before]) / span)[:, None]
            states = (1 - share) * space.adopt_stored(self.found, before) + share * space.adopt_stored(
                self.found, after
            )
            start = as_start(cases, space, states)
            if is_checked:
                self._inherit_or_queue(start, resolution, self.checks.take(before), self.checks.take(after))
            else:
                self.control.submit_at(cases, resolution, [start])

    def _serves_both(self, finer: Resolution, coarser: Resolution, ends: tuple[int, int]) -> bool:
        """Whether the `finer` grid is as good as the other one, as far as the tails of both checked cases reach."""
        knots = coarser.grids.coarse.knots
        reach = max(self.control.history.tail_end[end] for end in ends)
        return is_as_fine(finer.grids.coarse.knots, knots[: np.searchsorted(knots, reach) + 1].clip(max=reach))

    def _inherit_or_queue(self, start: Trial, resolution: Resolution, before: Checks, after: Checks) -> None:
        """Solve once the cases for which the checks speak. The others go through the error control."""
        problem, cases = self.problem, start.cases
        error = neighbours.inherited_error(before, after, self._where[cases], problem.tolerance)
        inherits = (error < np.inf) & self._may_inherit
        if inherits.any():
            gradient_terms = np.maximum(before.gradient_terms, after.gradient_terms)
            how = 0, Role.REPORTED, resolution, [start], gradient_terms[inherits], inherits[inherits]
            trial = problem.solve(Task(cases[inherits], start.space, *how, problem.tolerance))
            inherits = trial.has(cases)
            if len(trial):
                rates = problem.watched_rates(trial)
                checks = before.take(inherits), after.take(inherits)
                is_right = neighbours.rates_are_covered(*checks, rates, self.wanted.counted_from)
                is_right &= trial.iteration_error <= error[inherits]
                inherits[inherits] = is_right
                if is_right.any():
                    self._keep(trial.take(is_right), error[inherits], resolution)
        if before is not after:  # of the two, the one with the larger error goes on to speak for the case
            for checks, is_larger in ((before, before.error >= after.error), (after, before.error < after.error)):
                self.checks.put(cases[inherits & is_larger], checks.take(inherits & is_larger))
        if not inherits.all():
            self.checks.drop(cases[~inherits])
            self.control.submit_at(cases[~inherits], resolution, [start])

    def _run_control(self) -> None:
        for verdict in self.control.run():
            self._keep(verdict.reported, verdict.error, verdict.resolution)
            if verdict.is_fixed:
                warn_of_fixed(self.findings, self.conditions.take(verdict.reported.cases), verdict.error, "the grid")
            else:
                self._note_checks(verdict)

    def _note_checks(self, verdict: Verdict) -> None:
        trial = verdict.reported
        rates = self.problem.watched_rates(trial)
        rates[rates < self.wanted.counted_from] = np.nan
        knot_error = largest(verdict.parts.knots, verdict.counted)
        checks = Checks(self._where[trial.cases], rates, verdict.error, knot_error, verdict.gradient_terms)
        speaks = verdict.counted.all(axis=1) & ~self.problem.strong_attachment[trial.cases]
        speaks &= [case not in self.control.failures for case in trial.cases.tolist()]
        self.checks.put(trial.cases[speaks], checks.take(speaks))

    def _keep(self, trial: Trial, error: Array, resolution: Resolution) -> None:
        cases = trial.cases
        values = trial.values | {"error": error}
        self.found.put(
            cases, report(self.findings, cases, self.conditions.take(cases), trial.space, trial.states[:, 0], values)
        )
        self.resolutions |= dict.fromkeys(cases.tolist(), resolution)
        self._advance(len(cases))


def no_checks(conditions: Conditions, collisions: Collisions, count: int) -> Checks:
    """Room for the checks of `count` cases like these."""
    rates = len(Wanted.of(conditions, collisions, "steady").watched(conditions).is_resonant)
    return Checks.none(count, neighbours.dimensions(collisions), rates)


def complete(findings: Findings, found: Store, asked: Conditions, collisions: Collisions) -> None:
    """Turn what was found at fields of at least `FAINT_FIELD` into the findings of the conditions that were `asked`."""
    if "mean_energy" not in findings.values:  # every case failed, or there is none; the quantities are then NaN
        wanted = Wanted.of(asked, collisions, "steady")
        names = [name for name in QUANTITIES if name in wanted.names]
        if asked.growth == "spatial":
            names = [name for name in names if QUANTITIES[name].gradients in ("", "x")]
        findings.add_blanks(names, len(wanted.rates))
    if asked["field"].min(initial=np.inf) < FAINT_FIELD:
        _to_asked_field(findings, found, asked["field"])


def _to_asked_field(findings: Findings, found: Store, asked: Array) -> None:
    """Scale what is linear in a faint field down to the field that was asked for, and give it that field's sign."""
    backward = np.flatnonzero(asked < 0)
    for rows, held in found.get(backward):
        found.put(backward[rows], held.reversed())
    values = findings.values
    ratio = np.clip(asked / FAINT_FIELD, -1.0, 1.0)
    for name in values:
        if QUANTITIES[name].signed:
            values[name] = (values[name].T * ratio).T + 0.0  # adding zero turns −0 into 0
    if "power" in values:
        values["power"][:, 0] *= ratio**2
    for name in values.keys() & {"townsend_ionization", "townsend_attachment"}:  # a rate over no drift is not defined
        values[name] = np.where(ratio != 0, values[name] / np.abs(ratio), np.nan)
    for index, profiles in enumerate(findings.profiles):
        is_odd = np.array([l % 2 == 1 for l, _ in profiles.harmonics])
        factors = np.where(is_odd, ratio[profiles.cases, None, None], 1.0)
        if (factors != 1).any():
            findings.profiles[index] = replace(profiles, coefficients=profiles.coefficients * factors)
