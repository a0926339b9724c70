"""One case's periodic state as a problem for the error control: what `balance` and `shooting` share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...adapt.control import Control
from ...adapt.error import Comparison, Group, counted_groups, largest
from ...adapt.grids import Grids
from ...adapt.norms import in_units_of
from ...adapt.problem import ONLY_CASE, Problem, Settings, Task, Trial, Verdict, alike_cases
from ...adapt.tails import Tail
from ...adapt.tuning import CHANCE
from ...algebra.options import ALGEBRAIC
from ...algebra.workspace import Workspace
from ...constants import Array
from ...inputs.conditions import Conditions
from ...inputs.waveform import Waveform
from ...operators.coefficients import Coefficients
from ...operators.space import Space
from ...results.assembly import Findings
from ...results.wanted import TWO_TERM, Wanted
from ..reporting import (
    blank_series,
    check_in_time,
    profiles_of,
    reported_series,
    resolution_of,
    warn_of_extinction,
    warn_of_fixed,
    warn_of_uncounted,
)
from ..survey import knots_for_fields
from .phases import Phases
from .series import (
    has_died_out,
    peaks_of,
    rate_differences,
    series_scales,
    series_tail,
    series_values,
    what_is_fixed,
    with_users_integrator,
)

_SAMPLED_STATES = 16  # from along a period, that choose its knots and show its tail


class Cycle(Problem):
    """The state of one case under a `waveform` that repeats with the conditions' frequency, at these `phases`.

    Attributes:
        times, fields: those of `Phases.all`.
        last: the latest solution, from which the next starts.
        findings: the results at those times. `series_error` is the error of the whole cycle.
    """

    uses_integrator = False  # whether the user's TS options apply

    def __init__(
        self,
        grids: Grids,
        workspace: Workspace,
        conditions: Conditions,
        waveform: Waveform,
        phases: Phases,
        settings: Settings,
    ) -> None:
        super().__init__(conditions, next(alike_cases(conditions))[0], settings)
        self.grids = grids
        self.workspace = workspace
        self.waveform = waveform
        self.phases = phases
        self.wanted = Wanted.of(conditions, grids.collisions, "periodic")
        self.angular_frequency = 2 * np.pi * float(conditions["frequency"][0])
        self.times = phases.all / self.angular_frequency
        self.fields = np.array([waveform.at(time) for time in self.times.tolist()])
        self.last: Trial | None = None
        self.findings = Findings(1)
        blank_series(self.findings, self.wanted, conditions, len(self.times))
        self.findings.store(ONLY_CASE, {"field": self.fields[None], "series_error": [np.nan]})

    @abstractmethod
    def states(self, space: Space, step_level: int, by_user: bool) -> Array | str:
        """The states at the `times`, or why there are none."""

    def run(self, amplitudes: Sequence[float]) -> None:
        """Fill the `findings`. The first knots are those for cosines with these amplitudes."""
        control = Control(self, self.grids)
        control.submit(ONLY_CASE, knots_for_fields(self.grids.estimator, self.conditions, self.wanted, amplitudes))
        verdict = next(control.run(), None)
        self.findings.failures |= control.failures
        if verdict is None:
            return
        outcome = self._by_user(verdict) if self.uses_integrator else verdict
        if isinstance(outcome, Trial):
            self.findings.failures[0] = self._with_remedy(outcome.failures[0])
        else:
            self._report(outcome)

    def solve(self, task: Task, by_user: bool = False) -> Trial:
        space, before = task.space, self.workspace.work.copy()
        states = self.states(space, task.step_level, by_user)
        work = self.workspace.work_on(space, before)
        if isinstance(states, str):
            return Trial.joined(space, [], {0: states}, work)
        values = series_values(space, self.conditions, states[None], self.fields[None])
        shown = self.phases.at_shown(states[None])
        sampled = shown[:, :: max(shown.shape[1] // _SAMPLED_STATES, 1)]
        self.last = Trial(task.cases, space, sampled, values, np.zeros(1), {"series": states[None]}, work=work)
        return self.last

    def after_failure(self, case: int, reason: str, knots: Array, failures: int) -> str:
        return self._with_remedy(reason)

    def _with_remedy(self, reason: str) -> str:
        remedy = "Change the PETSc options" if self.workspace.options.tunes(*ALGEBRAIC) else "Loosen the tolerance"
        return f"{reason}. {remedy}, or follow the start-up with transient."

    def _scale(self, trial: Trial, of_terms: bool = False) -> Coefficients:
        return series_scales(trial.values, peaks_of(trial.values), self.wanted, of_terms)

    def _means(self, values: Coefficients) -> Coefficients:
        return {name: self.phases.mean(value)[:, None] for name, value in values.items()}

    def compare(self, trials: list[Trial]) -> Comparison:
        """Each time counts against the peaks of the cycle, and each mean against the mean of its magnitude.

        Of the two-term integrals, only the means count.
        """
        best, wanted = trials[0], self.wanted
        of_terms = best.space.terms != trials[1].space.terms
        scale = self._scale(best, of_terms)
        series = in_units_of(scale, [one.values for one in trials], wanted.compared - set(TWO_TERM), wanted)
        sizes = self._means({name: np.abs(value) for name, value in best.values.items()})
        sizes["log_density_ratio"] = best.values["log_density_ratio"].min(axis=1, keepdims=True)
        of_means = series_scales(sizes, sizes, wanted, False)
        if of_terms:
            of_means |= {name: scale[name].max(axis=1, keepdims=True) for name in TWO_TERM}
        names = wanted.compared - {"log_density_ratio"}
        means = in_units_of(of_means, [self._means(one.values) for one in trials], names, wanted)
        return replace(series.followed_by(means), rate_errors=rate_differences(best, trials[1], scale))

    def tail(self, trial: Trial) -> Tail:
        return series_tail(trial.space, trial.states, self.conditions, self.wanted, peaks_of(trial.values))

    def _by_user(self, verdict: Verdict) -> Verdict | Trial:
        def run(step_level: int) -> Trial:
            return self.solve(verdict.task(step_level, self.tolerance), by_user=True)

        return with_users_integrator(self, verdict, run, self.workspace.options)

    def _error_of_cycle(self, verdict: Verdict) -> float:
        """That of the two-term integrals at every time."""
        trials = [verdict.reported, *verdict.companions]
        scale = self._scale(verdict.reported)
        names = [name for name in TWO_TERM if name in self.wanted.names]
        errors = [verdict.errors_of([one.values[name] / scale[name] for one in trials]).max() for name in names]
        return float(np.max(errors, initial=verdict.by_group[0, Group.OPTIONAL]))

    def _report(self, verdict: Verdict) -> None:
        findings, conditions, trial = self.findings, self.conditions, verdict.reported
        fixed = what_is_fixed(verdict, self.workspace.options)
        counted = verdict.counted if fixed else counted_groups(verdict.by_group, self.tolerance)
        error = np.maximum(largest(verdict.by_group, counted), CHANCE * self.tolerance)  # see `Shooting.states`
        values = {name: value for name, value in reported_series(trial.values).items() if name in findings.values}
        errors = {"error": error, "series_error": np.maximum(error, self._error_of_cycle(verdict))}
        findings.store(ONLY_CASE, values | errors | resolution_of(trial.space, 1))
        states = trial.extra["series"][0]
        findings.profiles.append(profiles_of(trial.space.distributions(states), ONLY_CASE, series=True))
        check_in_time(trial.space, conditions.at_times(self.times, self.fields), states, findings)
        warn_of_uncounted(findings, conditions, verdict, np.where(counted, 0, verdict.by_group), self._scale(trial))
        if has_died_out(trial.values).any():
            warn_of_extinction(findings, f"{conditions.describe(0)}, within each period and so from its start")
        if fixed:
            warn_of_fixed(findings, conditions, error, fixed)
        elif self.uses_integrator and error[0] > self.tolerance:
            findings.failures[0] = f"the error is {error[0]:.1e}, from the TS options. Loosen the tolerance."
