"""One interval of time as a problem for the error control: a step of a fluid code's cells, or a window of a transient.

Each case's reported solution has *companions*: one on the coarse grid with longer steps, and where the terms are
automatic, one or two with fewer. They last from interval to interval, so the error includes what earlier ones left.
Where a case is refined they start afresh, and the error that they had shown is *carried* until the gas has relaxed it.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..adapt.control import Control
from ..adapt.grids import Discretisation, Grids
from ..adapt.knots import Needs, needs_of
from ..adapt.norms import scales
from ..adapt.policy import CHANCE, PATIENCE, SHARE
from ..adapt.problem import Problem
from ..adapt.resonances import Shadows, cusps
from ..adapt.tails import Tail, tail_cutoff
from ..adapt.terms import fewer_terms
from ..adapt.trials import Role, Trial, Verdict
from ..algebra.time.interval import Interval, Outcome
from ..algebra.time.petsc_stepper import for_default_stepper, integrate_by_petsc, wants_petsc_stepper
from ..algebra.time.rosenbrock import integrate
from ..algebra.time.step_error import Goal
from ..algebra.workspace import Workspace
from ..basis.distributions import Store
from ..constants import RATE, Array, Indices, Mask
from ..inputs.conditions import Conditions
from ..operators.coefficients import Coefficients, negative_share, relaxation_rates
from ..operators.space import Space, Structure
from ..results.wanted import TWO_TERM, Wanted, Watched
from .by_hand import is_by_hand, knots_by_hand
from .series import (
    LEVELS,
    Remeasured,
    peaks_of,
    plain_peaks,
    remeasure,
    scaled_series,
    series_scales,
    series_tail,
    series_values,
    step_tolerance,
    watched_rates,
)

LEAST_FIELD = 1e-2  # Td: for the design of grids, where nothing heats
_SPENT = 0.7  # of what the tolerance leaves, that one interval may take; so later ones have room
_LEAST_ALLOWED = 0.2  # of the tolerance
_FORGETTING = 0.5  # of the rate at which the gas exchanges energy, as the slowest mode may be slower
_KEPT = 0.5  # of the error that a dropped companion showed, which is mostly its own: the new one shows the rest again
_NEGATIVE_WEIGHT = 0.2  # so that two grids differ by under 1% of the electrons in what is negative
_SPARE_TERMS = 0.05  # of the tolerance: with a smaller error from its terms, a case goes on with fewer
_MOST_FROM_STEPS = 10.0  # times their tolerance
_UNREPORTED = 10.0  # by which the errors at an end that is not reported may be larger, but for energy and density


class Memory:
    """What `count` cases keep from one interval to the next.

    Attributes:
        stores: the distributions in each `Role`. One that is missing starts from the role before it.
        carried: the error that no companion shows any longer.
        shown: the errors (2, cases) that they do show: of knots and steps, and of terms.
        steps: the first time step in each role, or NaN.
        optional_rounds: see `Control`.
    """

    def __init__(self, count: int) -> None:
        self.stores = [Store(count) for _ in Role]
        self.carried = np.zeros(count)
        self.shown = np.zeros((2, count))
        self.steps = np.full((len(Role), count), np.nan, dtype=np.float32)
        self.optional_rounds = np.zeros(count, dtype=np.int8)

    @property
    def error(self) -> Array:
        return np.hypot(self.carried, self.shown.sum(axis=0))

    def restart(self, cases: Indices, carried: Array | float) -> None:
        """Drop the companions."""
        for store in self.stores[Role.COARSE :]:
            store.drop(cases)
        self.carried[cases] = carried
        self.shown[:, cases] = 0.0

    def states(self, cases: Indices, space: Space, role: Role) -> Array:
        states, left = np.empty((len(cases), space.size)), np.arange(len(cases))
        for store in self.stores[role::-1]:
            if (held := store.has(cases[left])).all() and len(left) == len(cases):
                return space.adopt_stored(store, cases)
            if held.any():
                states[left[held]] = space.adopt_stored(store, cases[left[held]])
                left = left[~held]
        return states


class Evolution(Problem):
    """Takes the `members` of a `memory` through an interval. The conditions' field is signed.

    Attributes:
        floors: the least peaks (cases, 1, …) against which errors are measured.
        patience: see `Goal`.
    """

    levels = LEVELS
    least_parts = 0.5
    cost = 7.0
    patience = 0
    floors: Coefficients

    def __init__(
        self,
        grids: Grids,
        conditions: Conditions,
        structure: Structure,
        workspace: Workspace,
        wanted: Wanted,
        interval: Interval,
        memory: Memory,
        members: Indices,
    ) -> None:
        super().__init__(conditions, structure)
        self.control = Control(self, grids)
        self.grids = grids
        self.workspace = workspace
        self.wanted = wanted
        self.interval = interval
        self.memory = memory
        self.members = members
        self.control.optional_rounds[:] = memory.optional_rounds[members]
        self.is_remeasured = wants_petsc_stepper(workspace.options) or is_by_hand(conditions)
        self._ends_on_sample = interval.end in interval.samples[-1:]
        self._setbacks = np.zeros(len(conditions), dtype=int)

    @abstractmethod
    def keep(self, trial: Trial, error: Array, unsettled: Array, fixed: str) -> None:
        """Report finished cases. `unsettled` is the error of the two-term integrals where `error` leaves them out."""

    @abstractmethod
    def plan_next(self, verdict: Verdict) -> None:
        """Note with what resolution the cases that were kept should start their next interval."""

    def start_on(self, cases: Indices, space: Space, role: Role) -> Array:
        return self.memory.states(self.members[cases], space, role)

    def allowed(self, cases: Indices) -> Array:
        left = np.sqrt(np.maximum(self.tolerance**2 - self.memory.carried[self.members[cases]] ** 2, 0))
        return np.maximum(_SPENT * left, _LEAST_ALLOWED * self.tolerance)

    def _floors(self, cases: Indices) -> Coefficients:
        return {name: value[cases] for name, value in self.floors.items()}

    def solve(self, cases: Indices, space: Space, level: int, role: Role) -> Trial:
        trial, reasons = self.run(cases, space, level, role)
        for case, reason in reasons.items() if role <= Role.COARSE else ():
            self._setbacks[case] += 1
            self.failed_run(case, space, level, role, reason)
        return trial

    def failed_run(self, case: int, space: Space, level: int, role: Role, reason: str) -> None:
        """A grid on which a run fails may be too poor, so the case gets one more try."""
        cases, knots = np.array([case]), space.grid.knots[:: 2 if role is Role.REPORTED else 1]
        if self._setbacks[case] > 1:
            self.fail(cases, f"{reason}. Loosen the tolerance or try another -ts_type, and see -ts_monitor.")
        else:
            self.refined(cases, by_terms=False)
            self.control.submit(cases, needs_of(knots, knots[-1:], 2.0), space.terms, level)

    def run(
        self, cases: Indices, space: Space, level: int, role: Role, by_user: bool = False
    ) -> tuple[Trial, dict[int, str]]:
        """The cases that reached the end, and why the others did not."""
        parts, reasons = [Trial.empty(space)], dict[int, str]()
        for batch in (cases[part] for part in self.workspace.batches(space, len(cases), dense=by_user)):
            conditions = self.conditions_of(batch)
            outcome, passed = self._integrate(batch, conditions, space, level, role, by_user)
            reasons |= {int(batch[index]): reason for index, reason in outcome.failures.items()}
            if (good := ~np.isin(np.arange(len(batch)), list(outcome.failures))).any():
                series = outcome.samples
                if not self._ends_on_sample:
                    series = np.concatenate([series, outcome.states[:, None]], axis=1)
                values = series_values(space, conditions, series, self._fields(conditions))
                extra = {"series": series, "unresolved": outcome.unresolved, "level": np.full(len(batch), level)}
                extra |= {"first_step": outcome.first_step, "last_step": outcome.last_step}
                samples = np.concatenate([passed, series[:, -1:]], axis=1)
                parts.append(Trial(batch, space, samples, values, np.zeros(len(batch)), extra).take(good))
        return Trial.joined(parts), reasons

    def _fields(self, conditions: Conditions) -> Array:
        interval = self.interval
        times = interval.samples if self._ends_on_sample else np.append(interval.samples, interval.end)
        if interval.waveform is None:
            return np.repeat(conditions["field"][:, None], len(times), axis=1)
        return np.array([[interval.waveform.at(time) for time in times.tolist()]])

    def watcher(self, space: Space, passed: list[Array]) -> Callable[[float, Array], None] | None:
        """What is told of each step. It may keep some states of a single case in `passed`."""
        return None

    def _integrate(
        self, cases: Indices, conditions: Conditions, space: Space, level: int, role: Role, by_user: bool
    ) -> tuple[Outcome, Array]:
        passed, floors = list[Array](), self._floors(cases)
        interval = replace(self.interval, on_step=self.watcher(space, passed))
        start, tolerance = self.start_on(cases, space, role), self.step_tolerance(level)
        rates = watched_rates(floors, conditions, self.wanted)
        if by_user:
            level_needed = tail_cutoff(rates, 1.0)
            outcome = integrate_by_petsc(
                self.workspace,
                space,
                conditions,
                start,
                interval,
                step_tolerance(self.tolerance, level) / 4,
                level_needed,
            )
        else:
            first = self.memory.steps[role, self.members[cases]].astype(float)
            patience = self.patience * (1 + level) * (self.control.optional_rounds[cases] < PATIENCE)
            goal = Goal(self.wanted, tolerance, floors["drift_vector"].max(axis=(1, 2)), rates, first, patience)
            goal = self.bounded(goal, level)
            outcome = integrate(for_default_stepper(self.workspace), space, conditions, start, interval, goal)
        return outcome, np.stack([start, *(state[None] for state in passed)], axis=1)

    def step_tolerance(self, level: int) -> float:
        return step_tolerance(self.tolerance, level)

    def bounded(self, goal: Goal, level: int) -> Goal:
        """With any bounds on the steps."""
        return goal

    def peaks(self, trial: Trial) -> Coefficients:
        return peaks_of(trial.values, self._floors(trial.cases))

    def scaled(self, trials: list[Trial]) -> tuple[list[Array], int]:
        first = trials[0]
        peaks = self.peaks(first)
        scale = series_scales(first.values, peaks, self.wanted, first.space.terms != trials[1].space.terms)
        if self.interval.waveform is not None and not self._ends_on_sample:
            for name in scale.keys() - {"mean_energy", "log_density_ratio"}:
                scale[name] = np.broadcast_to(scale[name], first.values[name].shape).copy()
                scale[name][:, -1] *= np.inf if name in TWO_TERM else _UNREPORTED
        # What the steps left unresolved shows against a run with longer ones, which cannot know of it.
        unresolved = first.extra["unresolved"] * (first.extra["level"] > trials[1].extra["level"]) / SHARE
        columns = scaled_series(scale, trials, self.wanted)
        # The moments of a simple gas can be right on any grid, even where F_0 is far from positive for lack of knots.
        weight = _NEGATIVE_WEIGHT * (first.space.terms == trials[1].space.terms)
        return [
            np.hstack(
                [weight * negative_share(one.space, one.extra["series"]), *own, unresolved[:, None] * (one is first)]
            )
            for one, own in zip(trials, columns, strict=True)
        ], columns[0][1].shape[1] + 1

    def rate_errors(self, trial: Trial, other: Trial) -> Array:
        gaps = np.abs(trial.values["rates"] - other.values["rates"]) / scales(self.peaks(trial), self.wanted)["rates"]
        return gaps.max(axis=1)

    def _cusps(self, coarse: Trial) -> tuple[Shadows, Array, Watched] | None:
        """With the largest plain rates, against which they count."""
        conditions, states = self.conditions_of(coarse.cases), coarse.extra["series"].reshape(-1, coarse.space.size)
        if (found := cusps(coarse.space, conditions, states, coarse.values["field"].ravel())) is None:
            return None
        rates = plain_peaks(self.peaks(coarse), conditions, self.wanted)
        return found.of_series(len(coarse)), rates, self.wanted.watched(conditions)

    def least_error(self, trial: Trial, other: Trial) -> Array:
        if trial.space.grid is other.space.grid or (found := self._cusps(other)) is None:
            return super().least_error(trial, other)
        return found[0].error(found[0].knots, *found[1:])

    def least_parts_of(self, coarse: Trial) -> Array:
        if (found := self._cusps(coarse)) is None:
            return super().least_parts_of(coarse)
        return found[0].least_parts(coarse.space.grid, *found[1:], self.tolerance)

    def tail(self, trial: Trial) -> Tail:
        return series_tail(trial, self.conditions_of(trial.cases), self.wanted, self.peaks(trial))

    def may_lack_steps(self, error: Array, level: int) -> Mask:
        return error < _MOST_FROM_STEPS * max(self.tolerance, self.step_tolerance(level))

    def revise(self, trial: Trial, needs: Needs, outgrown: bool) -> Needs:
        """The last state's shape may call for knots that its error does not show yet, as at resonances."""
        if outgrown:
            return needs
        last, conditions = replace(trial, states=trial.states[:, -1:]), self.conditions_of(trial.cases)
        own = self.grids.needs_of_states(conditions, trial.space, last.states[:, 0], self.tail(last), self.tolerance)
        return Needs(np.maximum(needs.cells, own.cells), needs.end)

    def refined(self, cases: Indices, by_terms: bool) -> None:
        memory, own = self.memory, self.members[cases]
        if not by_terms:
            memory.restart(own, np.hypot(memory.carried[own], _KEPT * memory.shown[0, own] + memory.shown[1, own]))
            return
        memory.carried[own] = np.hypot(memory.carried[own], memory.shown[1, own])
        memory.shown[1, own] = 0.0
        for role in (Role.FEWEST, Role.FEWER):
            memory.stores[role].drop(own)
            memory.stores[role].absorb(own, memory.stores[role - 1].part(own))

    def accept(self, verdict: Verdict) -> None:
        trial, memory, own = verdict.reported, self.memory, self.members[verdict.reported.cases]
        conditions, seconds = self.conditions_of(trial.cases), self.interval.end - self.interval.start
        shown = np.stack([verdict.parts.knots + verdict.parts.steps, verdict.parts.terms])
        relaxed = relaxation_rates(
            trial.space, trial.space.radial.weights(conditions), trial.states[:, -1, trial.space.isotropic]
        )
        remembered = np.exp(-_FORGETTING * relaxed * RATE * conditions["gas_density"] * seconds)
        carried = memory.carried[own] * (remembered if len(self.interval.samples) == 0 else 1.0)
        errors, fixed = np.hypot([verdict.error, verdict.optional], carried), ""
        counts_integrals = verdict.optional <= verdict.error
        if self.is_remeasured:
            if (users := self._remeasured(verdict, errors)) is None:
                return
            trial, errors, fixed = users.trial, users.errors, users.fixed
        if not (finite := np.isfinite(errors[0])).all():
            self.fail(trial.cases[~finite], "the solution is not finite. Loosen the tolerance.")
        unsettled = (errors[1] > self.tolerance) & ~(counts_integrals & bool(fixed))
        error = np.maximum(np.where(unsettled, errors[0], errors[1]), CHANCE * self.tolerance)
        for index in np.flatnonzero(finite & (error > self.tolerance) & (not fixed)):
            cause = "from the TS options" if self.is_remeasured else "with what earlier steps left"
            self.fail(trial.cases[[index]], f"the error is {error[index]:.1e}, {cause}. Loosen the tolerance.")
        for role, one in zip(Role, (trial, *verdict.companions), strict=False):
            one = one.like(trial.take(finite))
            memory.stores[role].put(self.members[one.cases], one.space.distributions(one.states[:, -1]))
            memory.steps[role, self.members[one.cases]] = self.next_step(one)
        for store in memory.stores[1 + len(verdict.companions) :]:
            store.drop(own)
        added = np.maximum(errors[0] - np.hypot(verdict.error, carried), 0.0)  # by the user's steps
        memory.carried[own] = np.nan_to_num(memory.carried[own] * remembered + added, posinf=0.0)
        memory.shown[:, own] = np.nan_to_num(shown, posinf=0.0)
        memory.optional_rounds[own] = np.where(counts_integrals, 0, PATIENCE)
        if finite.any():
            self.keep(trial.take(finite), error[finite], (errors[1] * unsettled)[finite], fixed)
            self.plan_next(verdict)

    def next_terms(self, verdict: Verdict) -> Indices:
        """Those with which the cases should go on: fewer, where these are more than enough."""
        terms = verdict.resolution.terms
        if not self.control.automatic or terms <= self.control.first_terms:
            return np.full(len(verdict.error), terms)
        spare = verdict.parts.terms < _SPARE_TERMS * self.tolerance
        return np.where(spare, fewer_terms(terms, self.structure)[0], terms)

    def next_step(self, trial: Trial) -> Array:
        return trial.extra["last_step"]

    def _remeasured(self, verdict: Verdict, errors: Array) -> Remeasured | None:
        """The same cases on the user's grid, or with the user's time integrator."""
        automatic, space, options = verdict.reported, verdict.reported.space, self.workspace.options
        if is_by_hand(self.conditions):
            knots = knots_by_hand(self.conditions, space.grid.knots, self.tail(automatic).end.max())[0]
            space = Discretisation(knots, self.grids.collisions).space(space.terms, self.structure)
        reasons: dict[int, str] = {}

        def run(shorter: int) -> Trial:
            level = verdict.resolution.level + 1 + shorter
            trial, failed = self.run(automatic.cases, space, level, Role.REPORTED, wants_petsc_stepper(options))
            reasons.update(failed)
            return trial

        found = remeasure(run, self.scaled, automatic, errors, options, self.tolerance)
        if found is None:
            self.fail(automatic.cases, f"{next(iter(reasons.values()))}. Try another -ts_type, and see -ts_monitor.")
        return found
