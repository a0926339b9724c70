"""One interval of time as a problem for the error control: a call of `Points.advance`, or a window of a transient.

A case's reported solution has *companions*: one on the coarse grid with longer steps, and with automatic terms, one or
two with fewer. They run on from interval to interval, so their distance from it includes what earlier intervals left.

Where a case is refined, its companions start afresh from the reported solution. The error that they had shown is then
*carried*, and fades as the gas relaxes the electrons. The reported error is √(shown² + carried²).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...adapt import error, first_grid, resonances, terms, tuning
from ...adapt.control import Control
from ...adapt.error import Comparison, Group
from ...adapt.grids import Grids
from ...adapt.knots import KnotDensity
from ...adapt.norms import in_units_of
from ...adapt.problem import Problem, Resolution, Role, Settings, Task, Trial, Verdict
from ...adapt.tails import Tail, tail_cutoff
from ...algebra.time.interval import Interval, Outcome
from ...algebra.time.petsc_stepper import for_default_stepper, integrate_by_petsc, wants_petsc_stepper
from ...algebra.time.rosenbrock import integrate
from ...algebra.time.step_error import Goal
from ...algebra.workspace import Workspace
from ...basis.distributions import Store
from ...constants import RATE, Array, Indices, Mask
from ...inputs.conditions import Conditions
from ...operators.coefficients import Coefficients, negative_share, relaxation_rates
from ...operators.mixed import MixedCollisions
from ...operators.space import Space, Structure
from ...results.wanted import Wanted
from ..survey import LEAST_FIELD, knots_for_fields
from .series import (
    has_died_out,
    peaks_of,
    plain_peaks,
    rate_differences,
    series_scales,
    series_tail,
    series_values,
    step_tolerance,
    watched_rates,
    what_is_fixed,
    with_users_integrator,
)

_MOST_FAILURES = 2  # grids on which a run may fail, before its case is given up
_SPENT = 0.7  # of what the carried error leaves of the tolerance, that one interval may take; so later ones have room
_LEAST_ALLOWED = 0.2  # of the tolerance
_CARRIED_SHARE = 0.5  # of what a dropped coarse companion showed; the rest was its own, and the new one shows it again
_SPARE_TERMS = 0.05  # of the tolerance: with a smaller error from its terms, a case goes on with fewer


class Memory:
    """What `count` cases keep from one interval to the next.

    Attributes:
        stores: the distributions in each `Role`. One that is missing starts from the role before it.
        carried: the error that no companion shows any longer.
        shown_by_grids, shown_by_terms: the errors that they do show.
        steps: the first time step in each role, or NaN.
        optional_rounds: see `Settings`. A case whose two-term integrals missed the tolerance has none left.
    """

    def __init__(self, count: int) -> None:
        self.stores = [Store(count) for _ in Role]
        self.carried, self.shown_by_grids, self.shown_by_terms = np.zeros((3, count))
        self.steps = np.full((len(Role), count), np.nan, dtype=np.float32)
        self.optional_rounds = np.full(count, tuning.OPTIONAL_ROUNDS, dtype=np.int8)

    @property
    def error(self) -> Array:
        return np.hypot(self.carried, self.shown_by_grids + self.shown_by_terms)

    def states(self, cases: Indices, space: Space, role: Role) -> Array:
        states = np.empty((len(cases), space.size))
        left = np.arange(len(cases))
        for store in self.stores[role::-1]:
            if (is_held := store.has(cases[left])).any():
                states[left[is_held]] = space.adopt_stored(store, cases[left[is_held]])
                left = left[~is_held]
        return states


class Finished(NamedTuple):
    """Cases that have reached the end of the interval.

    Attributes:
        by_group: their errors (cases, groups) with what is carried. `error` is the largest of those that are `counted`.
        fixed: see `what_is_fixed`.
        scale: what the errors are measured against.
    """

    verdict: Verdict
    by_group: Array
    counted: Mask
    error: Array
    fixed: str
    scale: Coefficients

    @property
    def uncounted(self) -> Array:
        return np.where(self.counted, 0.0, self.by_group)


class Evolution(Problem):
    """Takes the `members` of a `memory` through an interval. The conditions' field is signed.

    Queue the cases with `control`, and then call `run`.

    Attributes:
        least_peaks: (cases, 1, …), against which errors are measured where the interval's own peaks are lower.
    """

    least_peaks: Coefficients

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
        settings: Settings,
    ) -> None:
        super().__init__(conditions, structure, settings._replace(optional_rounds=memory.optional_rounds[members]))
        self.grids = grids
        self.workspace = workspace
        self.wanted = wanted
        self.watched = wanted.watched(conditions)
        self.interval = interval
        self.memory = memory
        self.members = members
        self.control = Control(self, grids)
        self.ends_on_sample = interval.end in interval.samples[-1:]
        self._times = interval.samples if self.ends_on_sample else np.append(interval.samples, interval.end)

    # ---- What a subclass may change ----

    def goal(self, cases: Indices, goal: Goal, step_level: int, wants_optional: Mask) -> Goal:
        """Add to the `goal` of a run whatever else its step level means."""
        return goal

    def watcher(self, space: Space, passed: list[Array]) -> Callable[[float, Array], None] | None:
        """What is told of each step. It may keep some states of a single case in `passed`."""
        return None

    def peaks(self, trial: Trial) -> Coefficients:
        return peaks_of(trial.values, self._least_peaks(trial.cases))

    def scale(self, trials: list[Trial]) -> Coefficients:
        """What the errors of the first trial are measured against."""
        best = trials[0]
        return series_scales(best.values, self.peaks(best), self.wanted, best.space.terms != trials[1].space.terms)

    def starts(self, task: Task) -> Array:
        """The companions go on from where they were, unless their case has been refined."""
        is_refined = self._has_new_grids(task.cases, task.resolution)
        states = np.empty((len(task.cases), task.space.size))
        for rows, role in ((is_refined, Role.REPORTED), (~is_refined, task.role)):
            if rows.any():
                states[rows] = self.memory.states(self.members[task.cases[rows]], task.space, role)
        return states

    # ---- The problem ----

    def _least_peaks(self, cases: Indices) -> Coefficients:
        return {name: value[cases] for name, value in self.least_peaks.items()}

    def _has_new_grids(self, cases: Indices, resolution: Resolution) -> Mask:
        """Whether these cases now have other knots or steps than they started the interval with."""
        history = self.control.history
        return (history.first_grids[cases] != resolution.grids) | (history.first_levels[cases] != resolution.step_level)

    def _carried(self, cases: Indices, resolution: Resolution) -> Array:
        """The error of earlier intervals that the companions do not show at this resolution."""
        memory, members = self.memory, self.members[cases]
        has_new_grids = self._has_new_grids(cases, resolution)
        has_new_terms = has_new_grids | (self.control.history.first_terms[cases] != resolution.terms)
        dropped = np.where(has_new_grids, _CARRIED_SHARE * memory.shown_by_grids[members], 0.0)
        dropped += np.where(has_new_terms, memory.shown_by_terms[members], 0.0)
        return np.hypot(memory.carried[members], dropped)

    def allowed(self, cases: Indices, resolution: Resolution) -> Array:
        left = np.sqrt(np.maximum(self.tolerance**2 - self._carried(cases, resolution) ** 2, 0))
        return np.maximum(_SPENT * left, _LEAST_ALLOWED * self.tolerance)

    def solve(self, task: Task, by_user: bool = False) -> Trial:
        """The cases that reach the end. The last of their `states` is that at the end, and the first the start."""
        work = self.workspace.work.copy()
        parts, failures = [], dict[int, str]()
        for rows in self.workspace.batches(task.space, len(task.cases), dense=by_user):
            batch = task._replace(cases=task.cases[rows], wants_optional=task.wants_optional[rows])
            trial = self._solve_batch(batch, by_user)
            failures |= trial.failures
            parts.append(trial)
        return Trial.joined(task.space, parts, failures, self.workspace.work_on(task.space, work) / len(task.cases))

    def _solve_batch(self, task: Task, by_user: bool) -> Trial:
        cases, space = task.cases, task.space
        conditions = self.conditions.take(cases)
        start = self.starts(task)
        passed: list[Array] = []
        interval = replace(self.interval, on_step=self.watcher(space, passed))
        outcome = self._integrate(task, conditions, start, interval, by_user)
        failures = {int(cases[row]): reason for row, reason in outcome.failures.items()}
        has_ended = np.array([case not in failures for case in cases.tolist()])
        if not has_ended.any():
            return Trial.joined(space, [], failures, 0.0)
        series = outcome.samples
        if not self.ends_on_sample:
            series = np.concatenate([series, outcome.states[:, None]], axis=1)
        values = series_values(space, conditions, series, self._fields(conditions))
        extra = {
            "series": series,
            "times": np.tile(self._times, (len(cases), 1)),
            "step_level": np.full(len(cases), task.step_level),
            "unresolved": outcome.unresolved,
            "first_step": outcome.first_step,
            "last_step": outcome.last_step,
        }
        states = np.stack([start, *(state[None] for state in passed), series[:, -1]], axis=1)
        trial = Trial(cases, space, states, values, np.zeros(len(cases)), extra).take(has_ended)
        return replace(trial, failures=failures)

    def _integrate(
        self, task: Task, conditions: Conditions, start: Array, interval: Interval, by_user: bool
    ) -> Outcome:
        peaks = self._least_peaks(task.cases)
        rates = watched_rates(peaks, conditions, self.wanted)
        tolerance = step_tolerance(self.tolerance, task.step_level)
        if by_user:
            tail_share = tail_cutoff(rates, 1.0, conditions.rate_floor)
            return integrate_by_petsc(
                self.workspace, task.space, conditions, start, interval, tolerance / 4, tail_share
            )
        first_step = self.memory.steps[task.role, self.members[task.cases]].astype(float)
        drift = peaks["drift_vector"].max(axis=(1, 2))
        goal = Goal(self.wanted, tolerance, drift, rates, first_step, np.zeros(len(start), dtype=np.intp))
        goal = self.goal(task.cases, goal, task.step_level, task.wants_optional)
        return integrate(for_default_stepper(self.workspace), task.space, conditions, start, interval, goal)

    def _fields(self, conditions: Conditions) -> Array:
        """The field (cases, times) at the samples, and at the end."""
        interval, times = self.interval, self._times
        if interval.waveform is None:
            return np.repeat(conditions["field"][:, None], len(times), axis=1)
        return np.array([[interval.waveform.at(time) for time in times.tolist()]])

    def compare(self, trials: list[Trial]) -> Comparison:
        best, other = trials[:2]
        scale = self.scale(trials)
        comparison = in_units_of(scale, [one.values for one in trials], self.wanted.compared, self.wanted)
        if best.space.terms != other.space.terms:
            return comparison
        # The moments of a simple gas can be right on any grid, even where F_0 is far from positive for lack of knots.
        negative = [tuning.NEGATIVE_WEIGHT * negative_share(one.space, one.extra["series"]) for one in trials]
        negative = [one * ~has_died_out(best.values) for one in negative]
        comparison = comparison.extended(negative, Group.MAIN)
        hidden = np.zeros((len(best), len(Group)))
        # What the steps left unresolved in the two-term integrals cannot show against a run with longer steps.
        hidden[:, Group.OPTIONAL] = best.extra["unresolved"] * (best.extra["step_level"] > other.extra["step_level"])
        cuts: Array | float = 0.0
        collisions = self.grids.collisions
        if best.space.grid is not other.space.grid and collisions.is_resonant[self.watched.involved].any():
            conditions = self.conditions.take(best.cases)
            watched = self.watched.of_cases(best.cases)
            rates = plain_peaks(self.peaks(other), conditions, self.wanted)
            states = other.extra["series"].reshape(-1, other.space.size)
            at_peaks = resonances.hidden_rates(other.space, conditions, states, other.values["field"].ravel(), False)
            by_knots = at_peaks.largest_of_series(len(other)).knots
            hidden = np.maximum(hidden, resonances.hidden_error(by_knots, collisions, rates, watched))
            cuts = resonances.peak_cuts(by_knots, other.space, rates, watched, self.tolerance)
        rate_errors = rate_differences(best, other, scale)
        return replace(
            comparison, hidden=hidden * ~has_died_out(best.values)[:, :1], rate_errors=rate_errors, peak_cuts=cuts
        )

    def tail(self, trial: Trial) -> Tail:
        return series_tail(trial.space, trial.states, self.conditions.take(trial.cases), self.wanted, self.peaks(trial))

    def after_failure(self, case: int, reason: str, knots: Array, failures: int) -> KnotDensity | str:
        """A grid on which a run fails may be too poor, above all for electrons that cool towards the gas."""
        if failures > _MOST_FAILURES:
            return f"{reason}. Loosen the tolerance or try another -ts_type, and see -ts_monitor."
        conditions = self.conditions.take([case])
        cold = knots_for_fields(self.grids.estimator, conditions, self.wanted, [LEAST_FIELD])
        return KnotDensity.of_knots(knots, knots[-1:], 2.0).at_least(cold.cells)

    def anticipate(self, trial: Trial, density: KnotDensity, is_cut_off: bool) -> KnotDensity:
        """The shape of the last state may call for knots that its error does not show yet, as at resonances."""
        if is_cut_off:
            return density
        last = replace(trial, states=trial.states[:, -1:])
        conditions = self.conditions.take(trial.cases)
        shape = first_grid.for_states(self.grids.estimator, conditions, trial.space, last.states[:, 0], self.tail(last))
        return density.at_least(shape.cells)

    # ---- From the verdicts to the memory ----

    def run(self) -> Iterator[Finished]:
        """Solve all that is queued, and remember the cases as they finish. `control.failures` has those that fail."""
        for verdict in self.control.run():
            checked = verdict
            if wants_petsc_stepper(self.workspace.options):
                if isinstance(outcome := self._by_user(verdict), Trial):
                    message = f"{next(iter(outcome.failures.values()))}. Try another -ts_type, and see -ts_monitor."
                    self.control.failures |= dict.fromkeys(verdict.reported.cases.tolist(), message)
                    continue
                checked = outcome
            is_finite = np.isfinite(error.largest(checked.by_group, error.REQUIRED))
            for case in checked.reported.cases[~is_finite].tolist():
                self.control.failures[case] = "the solution is not finite. Loosen the tolerance."
            if is_finite.any():
                yield self._finish(checked.take(is_finite), (checked.error - verdict.error)[is_finite])

    def _by_user(self, verdict: Verdict) -> Verdict | Trial:
        def run(step_level: int) -> Trial:
            return self.solve(verdict.task(step_level, self.tolerance), by_user=True)

        return with_users_integrator(self, verdict, run, self.workspace.options)

    def _finish(self, verdict: Verdict, added_by_user: Array) -> Finished:
        cases = verdict.reported.cases
        carried = self._carried(cases, verdict.resolution)
        faded = carried * self._fading(verdict.reported)
        by_group = np.hypot(verdict.by_group, (carried if len(self.interval.samples) else faded)[:, None])
        fixed = what_is_fixed(verdict, self.workspace.options)
        counted = verdict.counted if fixed else verdict.counted & error.counted_groups(by_group, self.tolerance)
        total = error.largest(by_group, counted)
        for row in [] if fixed else np.flatnonzero(total > self.tolerance).tolist():
            cause = "from the TS options" if added_by_user[row] > 0 else "with what earlier steps left"
            message = f"the error is {total[row]:.1e}, {cause}. Loosen the tolerance."
            self.control.failures.setdefault(int(cases[row]), message)
        self._remember(verdict, counted, faded + added_by_user)
        return Finished(verdict, by_group, counted, total, fixed, self.scale([verdict.reported, verdict.companions[0]]))

    def _fading(self, trial: Trial) -> Array:
        """The share of an error at the start of the interval that is left at its end."""
        conditions = self.conditions.take(trial.cases)
        collisions = MixedCollisions.of(trial.space.radial, conditions)
        rate = (
            relaxation_rates(collisions, trial.states[:, -1, trial.space.isotropic]) * RATE * conditions["gas_density"]
        )
        return np.exp(-tuning.FADING * rate * (self.interval.end - self.interval.start))

    def _remember(self, verdict: Verdict, counted: Mask, carried: Array) -> None:
        memory = self.memory
        members = self.members[verdict.reported.cases]
        trials = [verdict.reported, *verdict.companions]
        for role in Role:
            if role < len(trials):
                memory.stores[role].put(members, trials[role].space.distributions(trials[role].states[:, -1]))
                memory.steps[role, members] = self.next_step(trials[role])
            else:
                memory.stores[role].drop(members)
        memory.carried[members] = carried
        memory.shown_by_grids[members] = error.largest(verdict.parts.knots + verdict.parts.steps, counted)
        memory.shown_by_terms[members] = error.largest(verdict.parts.terms, counted)
        memory.optional_rounds[members] = np.where(counted[:, Group.OPTIONAL], tuning.OPTIONAL_ROUNDS, 0)

    def next_step(self, trial: Trial) -> Array:
        """The first time step of the next interval."""
        return trial.extra["last_step"]

    def next_terms(self, finished: Finished) -> Indices:
        """The terms with which the cases should go on: fewer, where these are more than enough."""
        now = finished.verdict.resolution.terms
        if not self.control.is_automatic or now <= self.control.first_terms:
            return np.full(len(finished.error), now)
        has_spare = error.largest(finished.verdict.parts.terms, finished.counted) < _SPARE_TERMS * self.tolerance
        return np.where(has_spare, terms.fewer_terms(now, self.structure)[0], now)
