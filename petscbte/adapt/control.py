"""The one loop of error control: solve, compare, and refine the range, the terms, the knots or the time steps.

A solver states its `Problem`, and `Control` moves its cases between resolutions as `policy` decides.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..basis.distributions import Distributions
from ..basis.harmonics import sector
from ..constants import Array, Indices, Mask
from ..inputs.conditions import Conditions
from ..operators.coefficients import Coefficients
from ..operators.space import Space, Structure
from . import policy
from .grids import HEADROOM, GridPair, Grids, cost_of
from .knots import FASTEST, MOST_CELLS, Needs, blamed, indicators, needs_of, parts_for
from .norms import largest
from .policy import Errors
from .tails import Tail
from .terms import automatic_terms, fewer_terms, more_terms

_ROUNDS = 40  # of refinement for one case; only a failure takes so many
_UNSETTLED_ROUNDS = 4  # while the iteration stops too early, which no refinement mends but by giving it more runs
_STEADY_FROM = 12  # terms, from which each step changes the results less than the last, unless the grid is too poor
_LONGER = 1.5  # in speed, at least: the next grid of a case whose tail was cut off
_BATCHES_OF_LADDER = 6  # solves on a pair of grids, about, until the terms are found
_AT_ONCE = 2_000_000  # unknowns, of the cases that are compared together
RUNAWAY = "electrons run away: the distribution does not end below 1 MeV. Lower the field."


class Role(IntEnum):
    """Which of a case's solutions is meant."""

    REPORTED = 0  # on the fine grid, with the shorter steps
    COARSE = 1
    FEWER = 2  # on the coarse grid, with fewer terms
    FEWEST = 3  # and with fewer again


class Resolution(NamedTuple):
    """A higher `level` has shorter time steps. The reported solution has the next."""

    grids: GridPair
    terms: int
    level: int = 0


@dataclass(frozen=True)
class Trial:
    """The solutions of some `cases` on one space. Every array has an entry for each, also within `extra`.

    `states` is (cases, samples, size): one state, or several from along the way. `stopping` is the iteration's error.
    """

    cases: Indices
    space: Space
    states: Array
    values: Coefficients
    stopping: Array
    extra: dict[Any, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cases)

    def take(self, some: Mask | Indices) -> Trial:
        if some.dtype == bool and some.all():
            return self
        values, extra = ({name: one[some] for name, one in own.items()} for own in (self.values, self.extra))
        return Trial(self.cases[some], self.space, self.states[some], values, self.stopping[some], extra)

    def like(self, other: Trial) -> Trial:
        """Those of the cases that `other` has too."""
        return self if np.array_equal(self.cases, other.cases) else self.take(np.isin(self.cases, other.cases))

    def in_order_of(self, cases: Indices) -> Trial:
        order = np.argsort(self.cases)
        return self.take(order[np.searchsorted(self.cases[order], cases[np.isin(cases, self.cases)])])

    @staticmethod
    def empty(space: Space) -> Trial:
        return Trial(np.zeros(0, dtype=np.intp), space, np.zeros((0, 1, space.size)), {}, np.zeros(0))

    @staticmethod
    def joined(parts: list[Trial]) -> Trial:
        parts = [one for one in parts if len(one)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        cases, states, stopping = (
            np.concatenate([getattr(one, name) for one in parts]) for name in ("cases", "states", "stopping")
        )
        values = {name: np.concatenate([one.values[name] for one in parts]) for name in parts[0].values}
        extra = {name: np.concatenate([one.extra[name] for one in parts]) for name in parts[0].extra}
        return Trial(cases, parts[0].space, states, values, stopping, extra)


@dataclass(frozen=True)
class Verdict:
    """What is known of finished cases. `optional` is their error with the optional results, counted or not."""

    resolution: Resolution
    reported: Trial
    companions: list[Trial]  # by `Role`, from COARSE on
    parts: Errors
    error: Array
    optional: Array


class Problem(ABC):
    """What `Control` needs to know of a solver.

    Attributes:
        levels: how many lengths of time step there are; one if there is no time.
        cost: of a case, in steady solves.
        least_parts: into which a first refinement cuts a cell; under 1 where the needs of a case move.
        lower_terms: with how many solutions of fewer terms a first one is compared.
        least_terms, most_unknowns: that any solution must have; that it may have, as splines times harmonics.
    """

    levels = 1
    cost = 1.0
    least_parts = 1.0
    least_terms = 2
    lower_terms = 2
    most_unknowns = limits.UNKNOWNS

    def __init__(self, grids: Grids, conditions: Conditions, structure: Structure) -> None:
        self.conditions = conditions
        self.structure = structure
        self.tolerance = float(conditions["tolerance"][0])
        self.control = Control(self, grids)

    @abstractmethod
    def solve(self, cases: Indices, space: Space, level: int, role: Role) -> Trial:
        """The cases that were solved, in order. The problem deals with the others, and may submit them again."""

    @abstractmethod
    def scaled(self, trials: list[Trial]) -> tuple[list[Array], int]:
        """Each trial's results (cases, columns), in units of the first's; and how many last columns are optional."""

    @abstractmethod
    def tail(self, trial: Trial) -> Tail:
        """How the states end, with a row for each sample of each case."""

    @abstractmethod
    def accept(self, verdict: Verdict) -> None:
        """Keep finished cases, whether or not they met the tolerance."""

    @abstractmethod
    def fail(self, cases: Indices, reason: str) -> None: ...

    def allowed(self, cases: Indices) -> Array:
        """The error that these cases may have."""
        return np.full(len(cases), self.tolerance)

    def fields(self, trial: Trial) -> list[Distributions]:
        """What the knots must resolve, with the rows of `tail`."""
        return [trial.space.distributions(trial.states.reshape(-1, trial.space.size))]

    def revise(self, trial: Trial, needs: Needs, outgrown: bool) -> Needs:
        """Learn that these cases get other knots, and add what else they will need."""
        return needs

    def refined(self, cases: Indices, by_terms: bool) -> None:  # noqa: B027
        """Learn that these cases will be solved again: with only more terms, or else with other knots or steps."""

    def least_error(self, trial: Trial, other: Trial) -> Array:
        """The error of `trial` that `other`, with fewer knots or terms, shows even if their results agree by chance."""
        return np.zeros(len(trial))

    def rate_errors(self, trial: Trial, other: Trial) -> Array | None:
        """The relative differences (cases, collisions) of the wanted rates, if they help to place knots."""
        return None

    def least_parts_of(self, coarse: Trial) -> Array:
        """Into how many parts (cases, cells) a refinement must cut each cell, whatever the solution shows."""
        return np.zeros((len(coarse), coarse.space.grid.cells))

    def may_lack_steps(self, error: Array, level: int) -> Mask:
        """Whether time steps could be the cause of such an error, which takes a run to find out."""
        return np.ones(len(error), dtype=bool)

    def is_spurious(self, trial: Trial, oscillating: Mask) -> Mask:
        """Take over any cases whose tails oscillate for another reason than a lack of knots."""
        return np.zeros(len(trial), dtype=bool)


class Control:
    """Takes a problem's cases from `submit` to `Problem.accept` or `Problem.fail`."""

    def __init__(self, problem: Problem, grids: Grids) -> None:
        self.problem = problem
        self.grids = grids
        self.structure = structure = problem.structure
        count, fixed = len(problem.conditions), problem.conditions.fixed("terms")
        self.automatic = fixed is None
        self.first_terms = automatic_terms(problem.least_terms, structure) if fixed is None else int(fixed)
        limits.check("terms, with these conditions,", self.first_terms, structure.most_terms)
        self._waiting: dict[tuple[int, int], list[tuple[Indices, Needs]]] = {}
        self._placed: dict[Resolution, list[Indices]] = {}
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
                self._attempt(part, resolution)

    def _place_waiting(self) -> None:
        while self._waiting:
            (terms, level), parts = self._waiting.popitem()
            cases = np.concatenate([cases for cases, _ in parts])
            needs = Needs(*(np.concatenate([getattr(one, name) for _, one in parts]) for name in ("cells", "end")))
            for grids, own in self.place(needs, terms):
                self.submit_at(cases[own], Resolution(grids, terms, level))

    def place(self, needs: Needs, terms: int) -> list[tuple[GridPair, Indices]]:
        """Grids for cases that start with these terms, and may go on to more."""
        likely = more_terms(terms, self.structure) if self.automatic else terms
        batches = _BATCHES_OF_LADDER if self.automatic else 2
        return self.grids.place(needs, self.problem.cost * cost_of(likely, self.structure), batches)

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
        self._add_terms(coarse.take(more), lower, resolution)
        if not more.all():
            self._compare(coarse.take(~more), lower, truncation[:, ~more], resolution)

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
        compared = np.all([np.isin(coarse.cases, one.cases) for one in lower], axis=0)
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
        truncation, coarse = truncation[:, np.isin(coarse.cases, best.cases)], coarse.like(best)
        cases, allowed, tail = best.cases, problem.allowed(best.cases), problem.tail(best)
        gaps = self._refinement_errors(best, coarse)
        is_optional = _counted(gaps + truncation, allowed, self.optional_rounds[cases])[1]
        errors = Errors(_either(gaps, is_optional), np.zeros(len(best)), _either(truncation, is_optional))
        error = policy.total(errors, problem.tolerance, best.stopping)
        oscillating = _largest(tail.oscillating, best)
        going = ~self._outgrown(best, resolution, tail) & ~problem.is_spurious(best, oscillating)
        if (
            problem.levels > 1
            and (unmet := going & (error > allowed) & problem.may_lack_steps(errors.knots, level)).any()
        ):
            errors = self._with_steps(errors, best, coarse, unmet, is_optional, level)
        room = self._room(resolution)
        refine = policy.to_refine(errors, Errors(*(np.full(len(best), one) for one in room)), allowed)
        refine = refine._replace(knots=refine.knots | (oscillating & room.knots))
        rounds = np.where(best.stopping > problem.tolerance, _UNSETTLED_ROUNDS, _ROUNDS)
        refine = Errors(*(np.array(refine) & going & (self._rounds[cases] < rounds)))
        if (done := going & ~np.any(refine, axis=0)).any():
            error = np.where(oscillating, np.maximum(error, 1.01 * problem.tolerance), error)
            parts, optional = Errors(*np.array(errors)[:, done]), np.maximum(gaps[1] + truncation[1], error)
            companions = [one.like(best.take(done)) for one in (coarse, *lower)]
            problem.accept(Verdict(resolution, best.take(done), companions, parts, error[done], optional[done]))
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
        own, share = np.isin(best.cases, timed.cases), np.zeros(len(best))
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
                policy.stalled(errors.knots, before), 2.0, np.where(np.isinf(before), problem.least_parts, 1.0)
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
