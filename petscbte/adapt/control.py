"""The one loop of error control: solve, compare, and refine the range, the terms, the knots or the time steps.

A solver states its `Problem`, and `Control` moves its cases between resolutions as `policy` decides.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import limits
from ..basis.harmonics import sector
from ..constants import Array, Indices, Mask
from . import policy
from .grids import BATCH_COST, HEADROOM, GridPair, Grids, Movers, cost_of
from .knots import FASTEST, MOST_CELLS, Needs, blamed, indicators, needs_of, parts_for
from .norms import largest
from .policy import Errors
from .problem import Problem
from .tails import Tail
from .terms import automatic_terms, fewer_terms, more_terms
from .trials import Resolution, Role, Trial, Verdict

_ROUNDS = 40  # of refinement for one case; only a failure takes so many
_UNSETTLED_ROUNDS = 4  # while the iteration stops too early, which no refinement mends but by giving it more runs
_STEADY_FROM = 12  # terms, from which each step changes the results less than the last, unless the grid is too poor
_LONGER = 1.5  # in speed, at least: the next grid of a case whose tail was cut off
_TERMS_TRIED = 3  # numbers of terms that a case tries, about
_BATCHES_OF_VERDICT = 2  # what a solve on the fine grid and its judgement cost in Python
_FINE_COST = 2.5  # of a solve on the fine grid, over one on the coarse
_AT_ONCE = 2_000_000  # unknowns, of the cases that are compared together
RUNAWAY = "electrons run away: the distribution does not end below 1 MeV. Lower the field."


class Control:
    """Takes a problem's cases from `submit` to `Problem.accept` or `Problem.fail`."""

    def __init__(self, problem: Problem, grids: Grids) -> None:
        self.problem = problem
        self.grids = grids
        grids.collisions.weights(problem.conditions)  # once, for all the cases that will be taken from them
        self.structure = structure = problem.structure
        count, fixed = len(problem.conditions), problem.conditions.fixed("terms")
        self.automatic = fixed is None
        self.first_terms = automatic_terms(problem.least_terms, structure) if fixed is None else int(fixed)
        limits.check("terms, with these conditions,", self.first_terms, structure.most_terms)
        self._waiting: dict[tuple[int, int], list[tuple[Indices, Needs]]] = {}
        self._placed: dict[Resolution, list[Indices]] = {}
        self.last_grids = np.full(count, None)
        self._rounds = np.zeros(count, dtype=int)
        self.optional_rounds = np.zeros(count, dtype=int)
        self._optional_rungs = np.zeros(count, dtype=int)  # likewise for more terms
        self._before = np.full(count, np.inf)  # the error of the knots before their last refinement

    def submit(self, cases: Indices, needs: Needs, terms: int | None = None, level: int = 0) -> None:
        """Queue cases that have no grid yet."""
        if len(cases):
            self._waiting.setdefault((terms or self.first_terms, level), []).append((cases, needs))

    def submit_at(self, cases: Indices, resolution: Resolution) -> None:
        if len(cases):
            self._placed.setdefault(resolution, []).append(cases)

    def run(self) -> None:
        while self._waiting or self._placed:
            if not self._placed:
                self._place_waiting()
            resolution = next(iter(self._placed))
            cases = np.concatenate(self._placed.pop(resolution))
            size = resolution.grids.cells * cost_of(resolution.terms, self.structure) * 8
            for part in np.array_split(cases, min(len(cases), 1 + int(len(cases) * size / _AT_ONCE))):
                self._rounds[part] += 1
                self.last_grids[part] = resolution.grids
                self._attempt(part, resolution)

    def _place_waiting(self) -> None:
        while self._waiting:
            (terms, level), parts = self._waiting.popitem()
            cases = np.concatenate([cases for cases, _ in parts])
            needs = Needs(*(np.concatenate([getattr(one, name) for _, one in parts]) for name in ("cells", "end")))
            for grids, own in self.place(needs, terms, cases):
                self.submit_at(cases[own], Resolution(grids, terms, level))

    def place(self, needs: Needs, terms: int, cases: Indices | None = None) -> list[tuple[GridPair, Indices]]:
        """Grids for cases that start with these terms, and may go on to more."""
        likely = more_terms(terms, self.structure) if self.automatic else terms
        batches = self.problem.uses * (_TERMS_TRIED if self.automatic else 1)
        movers = None
        if self.problem.borrows and cases is not None:
            movers = Movers(self.last_grids[cases], self._rounds[cases] <= 1)
        return self.grids.place(needs, self.problem.cost * cost_of(likely, self.structure), batches, movers)

    def _attempt(self, cases: Indices, resolution: Resolution, lower: list[Trial] | None = None) -> None:
        """Solve on the coarse grid, and pass on the cases whose range and terms will do.

        `lower` may hold the solutions with fewer terms.
        """
        problem, (grids, terms, level) = self.problem, resolution
        if lower is None:
            fewer = [one for one in fewer_terms(terms, self.structure) if self.automatic and one >= problem.least_terms]
            fewer = fewer[: problem.lower_terms]
            spaces = {
                Role(Role.FEWER + index): grids.coarse.space(one, self.structure) for index, one in enumerate(fewer)
            }
            lower = [problem.solve(cases, spaces[role], level, role) for role in reversed(spaces)][::-1]
        coarse = problem.solve(cases, grids.coarse.space(terms, self.structure), level, Role.COARSE)
        if not len(coarse) or not len(coarse := coarse.take(~self._outgrown(coarse, resolution, problem.tail(coarse)))):
            return
        truncation, helps = self._truncation(coarse, lower)
        share = policy.TERMS_SHARE * problem.allowed(coarse.cases)
        rounds = self.optional_rounds[coarse.cases]
        is_cheap = terms < _STEADY_FROM
        rungs = self._optional_rungs[coarse.cases] - policy.RUNGS * is_cheap
        rounds = np.where(rounds < policy.PATIENCE, rungs, rounds)
        counted, is_optional = _counted(truncation, share, rounds)
        more = (counted > share) & helps & self._room(resolution).terms
        self._optional_rungs[coarse.cases[more & is_optional]] += not is_cheap
        if more.any() and self._is_cheaper_together(np.count_nonzero(~more), resolution):
            more |= helps
        self._add_terms(coarse.take(more), lower, resolution)
        if not more.all():
            self._compare(coarse.take(~more), lower, truncation[:, ~more], resolution)

    def _is_cheaper_together(self, count: int, resolution: Resolution) -> bool:
        """Whether so many cases that have enough terms cost less with the next number than in batches of their own."""
        now, then = (
            cost_of(one, self.structure) for one in (resolution.terms, more_terms(resolution.terms, self.structure))
        )
        added = then + _FINE_COST * (then - now)
        return count * self.problem.cost * resolution.grids.cells * added < _BATCHES_OF_VERDICT * BATCH_COST

    def _errors(self, trials: list[Trial], estimate: Callable[[list[Array]], Array]) -> Array:
        """The largest of each case's `estimate` as an array (2, cases): without optional results, and with them."""
        values, optional = self.problem.scaled(trials)
        errors = estimate(values)
        found = np.stack([largest(errors[:, : errors.shape[1] - optional]), largest(errors)])
        return np.maximum(found, self.problem.least_error(*trials[:2]))

    def _refinement_errors(self, fine: Trial, coarse: Trial) -> Array:
        return self._errors([fine, coarse], lambda values: policy.refinement_error(*values))

    def _truncation(self, coarse: Trial, lower: list[Trial]) -> tuple[Array, Mask]:
        """The errors of the terms; and where the last terms helped, for otherwise the grid may be to blame."""
        errors, helps = np.full((2, len(coarse)), np.inf if lower else 0.0), np.ones(len(coarse), dtype=bool)
        compared = np.all([one.has(coarse.cases) for one in lower], axis=0)
        if lower and compared.any():  # where fewer terms found no solution, the error stays infinite
            trials = [own := coarse.take(compared), *(one.like(own) for one in lower)]
            terms = [one.space.terms for one in trials]

            def estimate(values: list[Array]) -> Array:
                if len(terms) > 2 and terms[-1] >= _STEADY_FROM:
                    helps[compared] = largest(values[0] - values[1]) <= largest(values[1] - values[2]) / policy.STALLED
                return policy.terms_error(values, terms)

            errors[:, compared] = self._errors(trials, estimate)
        return errors, helps

    def _add_terms(self, coarse: Trial, lower: list[Trial], resolution: Resolution) -> None:
        if len(coarse):
            self.problem.refined(coarse.cases, by_terms=True)
            following = resolution._replace(terms=more_terms(resolution.terms, self.structure))
            self._attempt(coarse.cases, following, [coarse, lower[0]])

    def _compare(self, coarse: Trial, lower: list[Trial], truncation: Array, resolution: Resolution) -> None:
        """Solve on the fine grid. Accept the cases that meet the tolerance, and refine the others."""
        problem, (grids, terms, level) = self.problem, resolution
        best = problem.solve(coarse.cases, grids.fine.space(terms, self.structure), level + 1, Role.REPORTED)
        if not len(best):
            return
        truncation, coarse = truncation[:, best.has(coarse.cases)], coarse.like(best)
        cases, allowed, tail = best.cases, problem.allowed(best.cases), problem.tail(best)
        gaps = self._refinement_errors(best, coarse)
        is_optional = _counted(gaps + truncation, allowed, self.optional_rounds[cases])[1]
        errors = Errors(_either(gaps, is_optional), np.zeros(len(best)), _either(truncation, is_optional))
        error = policy.total(errors, problem.tolerance, best.stopping)
        oscillating = _largest(tail.oscillating, best)
        going = ~self._outgrown(best, resolution, tail) & ~problem.is_spurious(best, oscillating)
        may_lack_steps = problem.may_lack_steps(errors.knots, level) | policy.stalled(errors.knots, self._before[cases])
        if problem.levels > 1 and (unmet := going & (error > allowed) & may_lack_steps).any():
            errors = self._with_steps(errors, best, coarse, unmet, is_optional, level)
        room = self._room(resolution)
        refine = policy.to_refine(errors, Errors(*(np.full(len(best), one) for one in room)), allowed)
        refine = refine._replace(knots=refine.knots | (oscillating & room.knots))
        rounds = np.where(best.stopping > problem.tolerance, _UNSETTLED_ROUNDS, _ROUNDS)
        refine = Errors(*(np.array(refine) & going & (self._rounds[cases] < rounds)))
        if (done := going & ~np.any(refine, axis=0)).any():
            error = np.where(oscillating, np.maximum(error, 1.01 * problem.tolerance), error)
            parts, optional = Errors(*np.array(errors)[:, done]), np.maximum(gaps[1] + truncation[1], error)
            reported = best.take(done)
            companions = [one.like(reported) for one in (coarse, *lower)]
            problem.accept(Verdict(resolution, reported, companions, parts, error[done], optional[done]))
            for index in np.flatnonzero(done & ~(error <= problem.tolerance)):
                problem.fail(cases[[index]], self._why(best, errors, error, index))
        self.optional_rounds[cases[np.any(refine, axis=0) & is_optional & ~oscillating]] += 1
        self._refine(best, coarse, tail, errors, refine, resolution)
        self._add_terms(coarse.take(refine.terms & ~refine.knots & ~refine.steps), lower, resolution)

    def _with_steps(
        self, errors: Errors, best: Trial, coarse: Trial, among: Mask, is_optional: Mask, level: int
    ) -> Errors:
        """Split the error between knots and time steps, by one more run on the coarse grid with the shorter steps."""
        timed = self.problem.solve(best.cases[among], coarse.space, level + 1, Role.COARSE)
        if not len(timed):
            return errors
        own, share = timed.has(best.cases), np.zeros(len(best))
        by_steps, by_knots = (
            _either(self._refinement_errors(first, second), is_optional[own])
            for first, second in ((timed, coarse.take(own)), (best.take(own), timed))
        )
        share[own] = np.nan_to_num(by_steps / (by_steps + by_knots))
        return Errors(errors.knots * (1 - share), errors.knots * share, errors.terms)

    def _room(self, resolution: Resolution) -> Errors:
        """Which parts can be refined within the limits."""
        grids, terms, level = resolution
        following = more_terms(terms, self.structure)
        now, then = (len(sector(one, self.structure.symmetry)) * 2 * grids.cells for one in (terms, following))
        knots = grids.cells * 1.2 < MOST_CELLS and now * 1.3 < self.problem.most_unknowns
        room = (
            knots,
            level + 2 < self.problem.levels,
            self.automatic and following > terms and then < self.problem.most_unknowns,
        )
        return Errors(*np.array(room))

    def _why(self, best: Trial, errors: Errors, error: Array, index: int) -> str:
        remedy = "Loosen the tolerance" + ", or fix terms" * bool(errors.terms[index] > errors.knots[index])
        if best.stopping[index] >= error[index]:
            remedy = "Tighten the PETSc options"
        used = f"{best.space.grid.size} splines and {best.space.terms} terms"
        return f"the error is still {error[index]:.1e} with {used}. {remedy}."

    def _outgrown(self, trial: Trial, resolution: Resolution, tail: Tail) -> Mask:
        """Send the cases whose tails pass the end of the grid to a longer one."""
        short, grids = _largest(tail.short, trial), resolution.grids
        if not short.any():
            return short
        cases = trial.cases[short]
        if grids.end * 1.01 > FASTEST or self._rounds[cases].max() > _ROUNDS:
            self.problem.fail(cases, RUNAWAY)
            return short
        end = np.maximum(HEADROOM * _largest(tail.end, trial)[short], _LONGER * grids.end)
        self._before[cases] = np.inf
        self.submit(
            cases, self.problem.revise(trial.take(short), needs_of(grids.coarse.knots, end), True), *resolution[1:]
        )
        return short

    def _refine(self, best: Trial, coarse: Trial, tail: Tail, errors: Errors, refine: Errors, now: Resolution) -> None:
        problem, cases = self.problem, best.cases
        problem.refined(cases[refine.knots | refine.steps], by_terms=False)
        if refine.knots.any():
            before = self._before[cases]
            fields = problem.fields(best)
            shares = _largest(indicators(fields, tail, problem.tolerance), best)
            if (of_rates := problem.rate_errors(best, coarse)) is not None:
                of_rates = np.nan_to_num(policy.SHARE * of_rates / errors.knots[:, None]).clip(max=1)
                shares = blamed(shares, fields[0], best.space.radial.measures.sum(axis=2), of_rates)
            least = np.where(
                policy.stalled(errors.knots, before),
                problem.stalled_parts,
                np.where(np.isinf(before), problem.least_parts, 1.0),
            )
            # An error that only `least_error` knows of has its own remedy, and asks little of the other cells.
            shown = largest(policy.refinement_error(*problem.scaled([best, coarse])[0]))
            excess = policy.excess_of_knots(
                errors._replace(knots=np.minimum(errors.knots, shown)), problem.allowed(cases)
            )
            parts = parts_for(shares, np.maximum(excess, 1), least[:, None])
            end = np.minimum(HEADROOM * _largest(tail.end, best), now.grids.end)
            needs = needs_of(now.grids.coarse.knots, end, np.maximum(parts, problem.least_parts_of(coarse)))
            self._before[cases] = np.where(errors.knots > problem.tolerance / 3, errors.knots, np.inf)
        for steps, terms in np.ndindex(2, 2):
            own = (refine.steps == steps) & (refine.terms == terms)
            following = more_terms(now.terms, self.structure) if terms else now.terms
            if (moved := own & refine.knots).any():
                revised = problem.revise(best.take(moved), needs.take(moved), False)
                self.submit(cases[moved], revised, following, now.level + steps)
            self.submit_at(cases[own & refine.steps & ~refine.knots], Resolution(now.grids, following, now.level + 1))


def _counted(errors: Array, allowed: Array, rounds: Indices) -> tuple[Array, Mask]:
    """Of errors (2, cases), those that count; and where that is the one with the optional results.

    They count once the others are right, for as long as there is hope for them after so many `rounds`.
    """
    is_optional = (errors[0] <= allowed) & ~policy.gives_up(errors[1], allowed, rounds)
    return _either(errors, is_optional), is_optional


def _either(errors: Array, is_optional: Mask) -> Array:
    """Of errors (2, cases), the one with the optional results or the one without."""
    return np.where(is_optional, errors[1], errors[0])


def _largest(rows: Array, trial: Trial) -> Array:
    """For each case, the largest over its samples."""
    return rows.reshape(len(trial), -1, *rows.shape[1:]).max(axis=1)
