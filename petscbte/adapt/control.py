"""In which order to solve: the one loop of error control, for every solver.

    1. Give the cases grids, which they share.
    2. Solve on the coarse grid. A case whose tail is cut off goes back to 1, for a longer grid.
    3. With automatic terms, repeat 2 with more of them, until their error is small.
    4. Solve on the fine grid, with shorter time steps. That gives the whole error.
    5. A case that meets the tolerance is done. Another goes back to 1 for more knots, or to 2 for shorter steps or more
       terms. One that can be refined no further is done too, and has failed.

`error` says what the errors are, and `refinement` what follows from them. This file orders the solves, and holds the
rules that need a case's past: a refinement that has stalled, a tail that oscillates on grid after grid, a rough
solution, and the limits on rounds and work.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import limits
from ..basis.harmonics import sector
from ..constants import Array, Indices, Mask
from ..operators.space import Space
from . import error, fixed_grid, refinement, terms, tuning
from .case_history import CaseHistory
from .error import Errors, Group
from .grids import Grids
from .knots import FASTEST, MOST_CELLS, KnotDensity
from .next_knots import next_knots
from .problem import Problem, Resolution, Role, Task, Trial, Verdict
from .refinement import Parts
from .tails import Tail

RUNAWAY = "electrons run away: the distribution does not end below 1 MeV. Lower the field."
_AT_ONCE = 1_000_000  # unknowns on the fine grid, of the cases that are judged together; this bounds the memory


class _Waiting(NamedTuple):
    """Cases that need new grids."""

    cases: Indices
    density: KnotDensity
    starts: Sequence[Trial]


class Control:
    """Takes the cases of a problem from `submit` to a `Verdict`.

    Attributes:
        is_automatic: whether the terms are.
        first_terms: with which a case starts, unless it is submitted with others.
        failures: why a case has no solution, or has a verdict that misses the tolerance.
    """

    def __init__(self, problem: Problem, grids: Grids) -> None:
        self.problem = problem
        self.grids = grids
        fixed = problem.conditions.fixed("terms")
        self.is_automatic = fixed is None
        least = problem.settings.least_terms
        self.first_terms = terms.first_terms(least, problem.structure) if fixed is None else int(fixed)
        limits.check("terms, with these conditions,", self.first_terms, problem.structure.most_terms)
        self.failures: dict[int, str] = {}
        self.history = CaseHistory(len(problem.conditions), problem.settings.optional_rounds)
        self._waiting: dict[tuple[int, int], list[_Waiting]] = {}  # by terms and step level
        self._placed: dict[Resolution, list[tuple[Indices, Sequence[Trial]]]] = {}

    def submit(
        self,
        cases: Indices,
        density: KnotDensity,
        terms: int | None = None,
        step_level: int = 0,
        starts: Sequence[Trial] = (),
    ) -> None:
        """Queue cases that need grids with this density of knots."""
        if len(cases):
            key = terms or self.first_terms, step_level
            self._waiting.setdefault(key, []).append(_Waiting(cases, density, starts))

    def submit_at(self, cases: Indices, resolution: Resolution, starts: Sequence[Trial] = ()) -> None:
        """Queue cases that have their grids."""
        if len(cases):
            self._placed.setdefault(resolution, []).append((cases, starts))

    def run(self) -> Iterator[Verdict]:
        """Solve and refine all that is queued."""
        while self._waiting or self._placed:
            if not self._placed:
                self._place_waiting()
            resolution = next(iter(self._placed))
            entries = self._placed.pop(resolution)
            cases = np.concatenate([cases for cases, _ in entries])
            starts = [trial for _, trials in entries for trial in trials]
            self.history.start_round(cases, resolution)
            at_once = max(_AT_ONCE // self._unknowns(resolution.grids.cells, resolution.terms), 1)
            for first in range(0, len(cases), at_once):
                for verdict in self._attempt(cases[first : first + at_once], resolution, starts):
                    if fixed_grid.is_fixed(self.problem.conditions):
                        yield from fixed_grid.solve_again(self.problem, self.grids, verdict, self.failures)
                    else:
                        yield verdict

    def _place_waiting(self) -> None:
        """Step 1. All waiting cases are placed together, so that they share few grids."""
        keys = list(self._waiting)
        entries = [(index, one) for index, key in enumerate(keys) for one in self._waiting.pop(key)]
        cases = np.concatenate([one.cases for _, one in entries])
        key_of = np.concatenate([np.full(len(one.cases), index) for index, one in entries])
        density = KnotDensity.joined([one.density for _, one in entries])
        for grids, rows in self.grids.place(density, self.history.last_grids[cases]):
            for index in sorted(set(key_of[rows].tolist())):
                starts = [trial for key, one in entries if key == index for trial in one.starts]
                self.submit_at(cases[rows[key_of[rows] == index]], Resolution(grids, *keys[index]), starts)

    def _attempt(self, cases: Indices, resolution: Resolution, starts: Sequence[Trial]) -> Iterator[Verdict]:
        """Steps 2 to 5 on one pair of grids, with more and more terms."""
        structure = self.problem.structure
        grid = resolution.grids.coarse
        fewer: list[Trial] = []  # the coarse solutions with fewer terms, from the most terms on
        for index, number in reversed(list(enumerate(self._fewer_terms(resolution.terms)))):
            role = Role(Role.FEWER + index)
            fewer.insert(0, self._solve(cases, grid.space(number, structure), role, resolution, [*fewer, *starts]))
        while len(cases):
            space = grid.space(resolution.terms, structure)
            coarse = self._solve(cases, space, Role.COARSE, resolution, [*fewer, *starts])
            if len(coarse):
                coarse = coarse.take(~self._lengthen_grids(coarse, self.problem.tail(coarse), resolution))
            if not len(coarse):
                return
            truncation = self._truncation(coarse, fewer)
            climbs = self._decide_terms(coarse.cases, truncation, resolution)
            if not climbs.all():
                climbs[~climbs] = yield from self._judge(coarse.take(~climbs), fewer, truncation[~climbs], resolution)
            cases = coarse.cases[climbs]
            fewer = [coarse, *fewer[:1]]
            resolution = resolution._replace(terms=terms.more_terms(resolution.terms, structure))

    def _fewer_terms(self, number: int) -> list[int]:
        fewer = terms.fewer_terms(number, self.problem.structure) if self.is_automatic else []
        settings = self.problem.settings
        return [one for one in fewer if one >= settings.least_terms][: settings.term_companions]

    def _solve(
        self,
        cases: Indices,
        space: Space,
        role: Role,
        resolution: Resolution,
        starts: Sequence[Trial],
        shorter_steps: bool = False,
    ) -> Trial:
        """One trial. A case that has no solution in a role that is needed is tried again elsewhere, or fails."""
        history = self.history
        gradient_terms = history.terms_of_gradients(cases, space.terms)
        wants_optional = history.wants_optional[cases]
        step_level = resolution.step_level + shorter_steps
        tolerance = self.problem.tolerance
        task = Task(cases, space, step_level, role, resolution, starts, gradient_terms, wants_optional, tolerance)
        trial = self.problem.solve(task)
        history.work[cases] += trial.work
        history.last_work[cases] = trial.work
        if role is Role.REPORTED or (role is Role.COARSE and not shorter_steps):
            for case, reason in trial.failures.items():
                self._retry(case, reason, resolution)
        return trial

    def _retry(self, case: int, reason: str, resolution: Resolution) -> None:
        self.history.failed_solves[case] += 1
        self.history.oscillations[case] = 0
        self.history.last_grids[case] = None
        knots = resolution.grids.coarse.knots
        remedy = self.problem.after_failure(case, reason, knots, int(self.history.failed_solves[case]))
        if isinstance(remedy, str):
            self.failures[case] = remedy
        else:
            self.submit(np.array([case]), remedy, resolution.terms, resolution.step_level)

    def _lengthen_grids(self, trial: Trial, tail: Tail, resolution: Resolution) -> Mask:
        """Send the cases whose tails are cut off to longer grids, and return which those are."""
        is_cut_off = trial.over_samples(tail.is_cut_off)
        if not is_cut_off.any():
            return is_cut_off
        grids = resolution.grids
        runs_away = grids.end * 1.01 > FASTEST
        gives_up = runs_away | (self.history.rounds[trial.cases] > tuning.MOST_ROUNDS)
        reason = RUNAWAY if runs_away else f"the tail still passes the grid's end, at {grids.end**2:.3g} eV."
        self.failures |= dict.fromkeys(trial.cases[is_cut_off & gives_up].tolist(), reason)
        if (moves := is_cut_off & ~gives_up).any():
            moving = trial.take(moves)
            end = np.maximum(tuning.HEADROOM * trial.over_samples(tail.end)[moves], tuning.LENGTHENING * grids.end)
            density = self.problem.anticipate(moving, KnotDensity.of_knots(grids.coarse.knots, end), is_cut_off=True)
            self.history.knot_error[moving.cases] = np.inf
            self.submit(moving.cases, density, resolution.terms, resolution.step_level, [moving])
        return is_cut_off

    def _truncation(self, coarse: Trial, fewer: list[Trial]) -> Array:
        """The error (cases, groups) of the terms. It is infinite where fewer terms found no solution."""
        if not fewer:
            return np.zeros((len(coarse), len(Group)))
        truncation = np.full((len(coarse), len(Group)), np.inf)
        compared = np.all([one.has(coarse.cases) for one in fewer], axis=0)
        if compared.any():
            best = coarse.take(compared)
            trials = [best, *(one.only(best.cases) for one in fewer)]
            truncation[compared] = error.of_terms(self.problem.compare(trials), [one.space.terms for one in trials])
        has_converged = self.history.gradient_terms[coarse.cases] > 0
        truncation[has_converged, Group.GRADIENTS] = self.history.gradient_error[coarse.cases[has_converged]]
        return truncation

    def _decide_terms(self, cases: Indices, truncation: Array, resolution: Resolution) -> Mask:
        """Step 3: which cases get more terms before their grids are compared.

        It notes the cases whose gradients have converged, so that those keep their terms. More than a few terms for the
        optional results alone spend one of their rounds.
        """
        if not self.is_automatic:
            return np.zeros(len(cases), dtype=bool)
        history = self.history
        allowed = self.problem.allowed(cases, resolution)
        gradients = truncation[:, Group.GRADIENTS]
        converges = (history.gradient_terms[cases] == 0) & ~refinement.needs_more_terms(gradients, allowed)
        history.gradient_terms[cases[converges]] = resolution.terms
        history.gradient_error[cases[converges]] = gradients[converges]
        is_cheap = resolution.terms <= tuning.FEW_TERMS
        rounds = history.optional_rounds[cases]
        if self.problem.settings.in_time and resolution.terms >= tuning.TERMS_FOR_WAVES:
            history.work[cases[refinement.has_plateau(truncation, history.truncation[cases], allowed)]] = np.inf
        has_work = self._has_work(cases, np.zeros(truncation.shape), truncation)
        hoped_for = rounds + tuning.CHEAP_ROUNDS * (rounds > 0) if is_cheap else rounds
        pursued = refinement.pursued_groups(truncation, tuning.TERMS_SHARE * allowed, has_work, hoped_for)
        largest = error.largest(truncation, pursued)
        was_good = history.good_grids[cases] == resolution.grids
        checks_grid = refinement.needs_grid_check(
            largest, history.truncation[cases], resolution.terms, history.compared_terms[cases], was_good
        )
        climbs = refinement.needs_more_terms(largest, allowed) & ~checks_grid & self._room(resolution).terms
        history.truncation[cases] = largest
        if not is_cheap:
            history.optional_rounds[cases[climbs & pursued[:, Group.OPTIONAL]]] -= 1
        return climbs

    def _has_work(self, cases: Indices, of_grids: Array, of_terms: Array) -> Mask:
        """Whether mending the resonant rates, with these errors (cases, groups), should stay within the bound.

        Where those are right, it is whether one more round would.
        """
        history, tolerance = self.history, self.problem.tolerance
        by_grids = refinement.work_to_mend(of_grids[:, Group.RESONANT] / tolerance, 1.0)
        by_terms = refinement.work_to_mend(
            of_terms[:, Group.RESONANT] / tolerance, terms.cost_power(self.problem.structure)
        )
        by_terms *= np.where(
            of_terms[:, Group.RESONANT] > tuning.CHANCE * tolerance, self.problem.settings.problems_left, 1
        )
        expected = history.work[cases] + np.maximum(by_grids, by_terms) * history.last_work[cases]
        bound = tuning.WORK_BOUND * max(tuning.FITTED_AT / tolerance, 1)
        return self.problem.settings.work_spent + expected <= bound

    def _judge(
        self, coarse: Trial, fewer: list[Trial], truncation: Array, resolution: Resolution
    ) -> Generator[Verdict, None, Mask]:
        """Steps 4 and 5. Yield the cases that are done, and return which need only more terms, and so stay here."""
        problem, history = self.problem, self.history
        asked = coarse.cases
        space = resolution.grids.fine.space(resolution.terms, problem.structure)
        fine = self._solve(asked, space, Role.REPORTED, resolution, [coarse], shorter_steps=True)
        if not len(fine):
            return np.zeros(len(asked), dtype=bool)
        cases = fine.cases
        was_solved = fine.has(asked)
        coarse = coarse.only(cases)
        history.compared_terms[cases] = resolution.terms

        tail = problem.tail(fine)
        history.tail_end[cases] = fine.over_samples(tail.end)
        oscillates = fine.over_samples(tail.oscillates)
        stays = ~self._lengthen_grids(fine, tail, resolution) & ~self._reject_spurious(cases, oscillates, resolution)
        comparison = problem.compare([fine, coarse])
        of_grids = error.of_grids(comparison)
        errors = Errors(of_grids, np.zeros(of_grids.shape), truncation[was_solved])
        allowed = problem.allowed(cases, resolution)
        pursued = refinement.pursued_groups(
            errors.sum(), allowed, self._has_work(cases, errors.knots, errors.terms), history.optional_rounds[cases]
        )
        is_good = error.largest(of_grids, error.REQUIRED) < allowed
        history.good_grids[cases] = None
        history.good_grids[cases[is_good]] = resolution.grids
        room = self._room(resolution)
        waits = problem.settings.in_time and resolution.terms < tuning.TERMS_FOR_WAVES
        if problem.settings.in_time:
            as_if_knots = room._replace(knots=np.array(True))  # the knots' error still holds that of the steps
            is_unmet = refinement.parts_to_refine(errors, pursued, as_if_knots, allowed, waits).knots
            errors = self._split_off_steps(errors, fine, coarse, stays & is_unmet, resolution)

        refine = refinement.parts_to_refine(errors, pursued, room, allowed, waits)
        is_rough = comparison.is_rough & (history.rough_rounds[cases] < tuning.ROUGH_ROUNDS) & ~refine.any()
        refine = refine._replace(knots=refine.knots | ((oscillates | is_rough) & room.knots))
        most_rounds = np.where(fine.iteration_error > problem.tolerance, tuning.UNCONVERGED_ROUNDS, tuning.MOST_ROUNDS)
        refine = Parts(*(np.array(refine) & stays & (history.rounds[cases] < most_rounds)))
        if (is_done := stays & ~refine.any()).any():
            yield self._verdict(
                fine.take(is_done), [coarse, *fewer], errors.take(is_done), oscillates[is_done], resolution
            )
        if not refine.any().any():
            return np.zeros(len(asked), dtype=bool)

        history.rough_rounds[cases[refine.knots & is_rough]] += 1
        history.optional_rounds[cases[refine.any() & pursued[:, Group.OPTIONAL] & ~oscillates]] -= 1
        if refine.terms.any():
            only_gradients = pursued & (np.arange(len(Group)) == Group.GRADIENTS)
            history.gradient_terms[cases[refinement.parts_to_refine(errors, only_gradients, room, allowed).terms]] = 0
        density = None
        if refine.knots.any():
            density = next_knots(problem, history, fine, tail, comparison, errors, pursued, is_rough, resolution)
        levels = refine.steps * refinement.levels_to_add(error.largest(errors.steps, pursued) / allowed)
        levels = np.minimum(levels, max(problem.settings.step_levels - 2 - resolution.step_level, 0))
        self._resubmit(fine, refine, levels, density, resolution)
        climbs = np.zeros(len(asked), dtype=bool)
        climbs[was_solved] = refine.terms & ~refine.knots & ~refine.steps
        return climbs

    def _reject_spurious(self, cases: Indices, oscillates: Mask, resolution: Resolution) -> Mask:
        """A tail that oscillates on grid after grid belongs to a wrong root. Treat that as a failed solve."""
        counts = self.history.oscillations[cases] = (self.history.oscillations[cases] + 1) * oscillates
        is_spurious = counts > tuning.OSCILLATING_GRIDS
        for case in cases[is_spurious].tolist():
            self._retry(case, "the distribution's tail is not positive", resolution)
        return is_spurious

    def _split_off_steps(
        self, errors: Errors, fine: Trial, coarse: Trial, among: Mask, resolution: Resolution
    ) -> Errors:
        """Find the time steps' share of the error, by one more run on the coarse grid with the shorter steps."""
        if not among.any():
            return errors
        between = self._solve(fine.cases[among], coarse.space, Role.COARSE, resolution, [coarse], shorter_steps=True)
        if not len(between):
            return errors
        by_steps = error.of_grids(self.problem.compare([between, coarse.only(between.cases)]))
        by_knots = error.of_grids(self.problem.compare([fine.only(between.cases), between]))
        rows = between.has(fine.cases)
        knots, steps = errors.knots.copy(), errors.steps.copy()
        knots[rows], steps[rows] = error.split_by_cause(knots[rows], by_steps, by_knots)
        return Errors(knots, steps, errors.terms)

    def _resubmit(
        self, fine: Trial, refine: Parts, levels: Indices, density: KnotDensity | None, resolution: Resolution
    ) -> None:
        """Queue the cases that need more knots or so many more step `levels`."""
        following = terms.more_terms(resolution.terms, self.problem.structure)
        for added_levels, more_terms in np.ndindex(int(levels.max()) + 1, 2):
            alike = (levels == added_levels) & (refine.terms == more_terms)
            number = following if more_terms else resolution.terms
            step_level = resolution.step_level + added_levels
            if density is not None and (moves := alike & refine.knots).any():
                moving = fine.take(moves)
                wanted = self.problem.anticipate(moving, density.take(moves), is_cut_off=False)
                self.submit(moving.cases, wanted, number, step_level, [moving])
            if added_levels:
                self.submit_at(fine.cases[alike & ~refine.knots], Resolution(resolution.grids, number, step_level))

    def _verdict(
        self, reported: Trial, companions: list[Trial], errors: Errors, oscillates: Mask, resolution: Resolution
    ) -> Verdict:
        """Finish these cases, and note which of them have failed."""
        cases, tolerance = reported.cases, self.problem.tolerance
        by_group = error.total(errors, reported.iteration_error, tolerance)
        companions = [trial for one in companions if len(trial := one.only(cases)) == len(cases)]
        gradient_terms = self.history.terms_of_gradients(cases, resolution.terms)
        counted = error.counted_groups(by_group, tolerance)
        was_rough = self.history.rough_rounds[cases] > 0
        verdict = Verdict(resolution, reported, companions, errors, by_group, counted, gradient_terms, was_rough)
        for row in np.flatnonzero(oscillates | ~(verdict.error <= tolerance)).tolist():
            self.failures[int(cases[row])] = verdict.why_it_failed(
                row, bool(oscillates[row]), self._worst_result(verdict, row)
            )
        return verdict

    def _worst_result(self, verdict: Verdict, row: int) -> str:
        """The one that holds a case up, by the comparison that gave the larger part of its error."""
        parts = verdict.parts
        trials = [verdict.reported, *verdict.companions]
        is_of_terms = (
            len(trials) > 2 and parts.terms[row, error.REQUIRED].max() > parts.knots[row, error.REQUIRED].max()
        )
        comparison = self.problem.compare(trials[1:3] if is_of_terms else trials[:2])
        return comparison.worst_result(row, self.grids.collisions.names)

    def _unknowns(self, cells: int, number: int) -> int:
        """On the bisection of a grid with so many cells, with this number of terms."""
        return 2 * cells * len(sector(number, self.problem.structure.symmetry))

    def _room(self, resolution: Resolution) -> Parts:
        """Which parts can be refined within the limits."""
        settings = self.problem.settings
        cells = resolution.grids.cells
        following = terms.more_terms(resolution.terms, self.problem.structure)
        more_cells = int(tuning.LEAST_GROWTH * cells)
        knots = more_cells < MOST_CELLS and self._unknowns(more_cells, resolution.terms) < settings.most_unknowns
        steps = resolution.step_level + 2 < settings.step_levels
        more = self.is_automatic and resolution.terms < following <= settings.most_terms
        return Parts(*np.array([knots, steps, more and self._unknowns(cells, following) < settings.most_unknowns]))
