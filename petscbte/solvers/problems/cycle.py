"""One case's periodic state as a problem for the error control.

Harmonic balance serves where the distribution follows the field weakly, and the start-up would take many periods.
Where it follows closely, a cycle has too many harmonics, but forgets its start fast: then the map of half a period
through TS is iterated, with Anderson acceleration.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ...adapt import tuning
from ...adapt.control import Control
from ...adapt.error import Comparison, Group, counted_groups, largest
from ...adapt.grids import Grids
from ...adapt.norms import in_units_of
from ...adapt.problem import ONLY_CASE, Problem, Role, Settings, Task, Trial, Verdict, alike_cases
from ...adapt.tails import Tail, tail_cutoff
from ...algebra.options import ALGEBRAIC
from ...algebra.steady.solver import is_positive
from ...algebra.time.harmonic_balance import HarmonicBalance, resample
from ...algebra.time.interval import Interval, Outcome
from ...algebra.time.petsc_stepper import for_default_stepper, integrate_by_petsc, wants_petsc_stepper
from ...algebra.time.rosenbrock import integrate
from ...algebra.time.step_error import Goal
from ...algebra.workspace import Workspace
from ...constants import RATE, Array
from ...inputs.conditions import Conditions
from ...inputs.waveform import steady_or_cosine
from ...operators.coefficients import plain_rates
from ...operators.equation import Equation
from ...operators.space import GROWTH, LOG_DENSITY, Space
from ...results.assembly import Findings
from ...results.wanted import TWO_TERM, Wanted
from ..reporting import (
    blank_series,
    check_in_time,
    profiles_of,
    reported_series,
    resolution_of,
    warn_of_fixed,
    warn_of_uncounted,
)
from ..survey import knots_for_fields
from .series import (
    STEP_LEVELS,
    peaks_of,
    series_scales,
    series_tail,
    series_values,
    step_tolerance,
    watched_rates,
    what_is_fixed,
    with_users_integrator,
)
from .steady import isotropic_states

SHOWN = 64  # phases of half a period that a result holds
# Means are taken on phases that crowd where the field passes zero, and the distribution changes fastest.
_EVEN = np.pi * np.arange(SHOWN) / SHOWN
_OFFSET = _EVEN + np.pi / (2 * SHOWN)
CROWDED = _OFFSET + 0.45 * np.sin(2 * _OFFSET)
MEAN_WEIGHTS = (1 + 0.9 * np.cos(2 * _OFFSET)) / SHOWN
PHASES = np.r_[_EVEN, CROWDED]

_BALANCED = (3, 5, 7, 11, 15, 21, 29)  # phases of harmonic balance, by level
_LARGEST_BLOCK = 130  # phases times unknowns of a spline, past which a factorisation costs more than time steps do
# In relaxation times per half a period: from where more phases are tried first, and from where the map is iterated.
_MORE_PHASES, _FORGETS = (0.05, 0.5), 1.5
_MORE_PATIENCE = 2  # rounds for the two-term integrals: in harmonic balance they are cheap, and gain much
_MAPS = 40
_SLOWEST = 0.5  # the rate of the slowest mode, over that at which the gas exchanges energy
_PATIENCE = 20  # see `Goal`


def solve_cycle(grids: Grids, workspace: Workspace, conditions: Conditions) -> Findings:
    """The findings at the `PHASES`."""
    amplitude, estimate = conditions["field"][0], grids.estimator(conditions)
    forgetting = estimate.relaxation[0] * conditions["gas_density"][0] / (2 * conditions["frequency"][0])
    problem: Cycle | None = None
    if forgetting < _FORGETS:
        problem = Balance(grids, workspace, conditions, int(np.searchsorted(_MORE_PHASES, forgetting)))
        problem.run([amplitude * (1.0 if forgetting < _MORE_PHASES[0] else np.sqrt(2))])
    options = workspace.options
    may_retry = not options.has("snes_max_it") and (forgetting > _MORE_PHASES[0] or not options.tunes(*ALGEBRAIC))
    if problem is None or (problem.findings.failures and may_retry):
        last, problem = problem.last if problem else None, Iteration(grids, workspace, conditions, forgetting)
        problem.last = last
        problem.run([amplitude * np.sqrt(2), amplitude * min(0.5, 2 / np.sqrt(forgetting))])
    grids.keep([])
    return problem.findings


class Cycle(Problem):
    """What both routes share. `last` is the latest solution, from which the next starts."""

    def __init__(self, grids: Grids, workspace: Workspace, conditions: Conditions, settings: Settings) -> None:
        super().__init__(conditions, next(alike_cases(conditions))[0], settings)
        self.grids = grids
        self.workspace = workspace
        self.wanted = Wanted.of(conditions, grids.collisions, "periodic")
        self.amplitude = float(conditions["field"][0])
        self.angular = 2 * np.pi * float(conditions["frequency"][0])
        self.omega = self.angular / (RATE * conditions["gas_density"][0])
        self.last: Trial | None = None
        self.findings = Findings(1)
        blank_series(self.findings, self.wanted, conditions, len(PHASES))
        self.findings.store(ONLY_CASE, {"field": self.amplitude * np.cos(PHASES)[None], "series_error": [np.nan]})

    def run(self, fields: list[float]) -> None:
        """Start on knots for the steady states at these fields."""
        control = Control(self, self.grids)
        control.submit(ONLY_CASE, knots_for_fields(self.grids.estimator, self.conditions, self.wanted, fields))
        verdict = next(control.run(), None)
        self.findings.failures |= control.failures
        if verdict is not None:
            self.accept(verdict)

    @abstractmethod
    def states(self, space: Space, level: int, by_user: bool) -> Array | str:
        """The states at the `PHASES`, or why there are none."""

    def start(self, space: Space, phases: Array) -> Array:
        if self.last is None:
            estimate = self.grids.estimator(self.conditions)
            state = isotropic_states(space, estimate.log_f, estimate.growth)
            return np.repeat(state, len(phases), axis=0)
        position, states = phases / np.pi * SHOWN, self.last.extra["series"][0]
        below = position.astype(int).clip(max=SHOWN - 2)
        between = states[below] + (position - below)[:, None] * (states[below + 1] - states[below])
        return space.adopt(self.last.space.distributions(between))

    def solve(self, task: Task, by_user: bool = False) -> Trial:
        space = task.space
        if isinstance(states := self.states(space, task.step_level, by_user), str):
            return Trial.joined(space, [], {0: states}, 0.0)
        values = series_values(space, self.conditions, states[None], self.amplitude * np.cos(PHASES)[None])
        self.last = Trial(task.cases, space, states[None, :SHOWN:4], values, np.zeros(1), {"series": states[None]})
        return self.last

    def after_failure(self, case: int, reason: str, knots: Array, failures: int) -> str:
        remedy = "Change the PETSc options" if self.workspace.options.tunes(*ALGEBRAIC) else "Loosen the tolerance"
        return f"{reason}. {remedy}, or follow the start-up with transient."

    def compare(self, trials: list[Trial]) -> Comparison:
        first, of_terms = trials[0].values, trials[0].space.terms != trials[1].space.terms
        scale = series_scales(first, peaks_of(first), self.wanted, of_terms)
        names = [name for name in TWO_TERM if name in self.wanted.names]
        sizes = [scale[name].max() if of_terms else np.abs(first[name][0, SHOWN:]) @ MEAN_WEIGHTS for name in names]
        means = [np.array([[one.values[name][0, SHOWN:] @ MEAN_WEIGHTS for name in names]]) / sizes for one in trials]
        others = in_units_of(scale, [one.values for one in trials], self.wanted.compared - set(TWO_TERM), self.wanted)
        return Comparison(*others).extended(means, Group.OPTIONAL)

    def tail(self, trial: Trial) -> Tail:
        return series_tail(trial.space, trial.states, self.conditions, self.wanted, peaks_of(trial.values))

    def _error_of_cycle(self, verdict: Verdict) -> float:
        """That of the two-term integrals at every time."""
        trials = [verdict.reported, *verdict.companions]
        first = trials[0].values
        scale = series_scales(first, peaks_of(first), self.wanted, False)
        names = [name for name in TWO_TERM if name in self.wanted.names]
        errors = [verdict.errors_of([one.values[name] / scale[name] for one in trials]).max() for name in names]
        return float(np.max(errors, initial=0.0))

    def accept(self, verdict: Verdict) -> None:
        findings, conditions, options = self.findings, self.conditions, self.workspace.options
        by_user = isinstance(self, Iteration) and wants_petsc_stepper(options)
        if by_user:

            def run(step_level: int, verdict: Verdict = verdict) -> Trial:
                how = step_level, Role.REPORTED, verdict.resolution, [], verdict.gradient_terms, np.ones(1, dtype=bool)
                return self.solve(Task(ONLY_CASE, verdict.reported.space, *how, self.tolerance), by_user=True)

            if isinstance(outcome := with_users_integrator(self, verdict, run, options), Trial):
                findings.failures[0] = self.after_failure(0, outcome.failures[0], np.zeros(0), 1)
                return
            verdict = outcome
        trial, fixed = verdict.reported, what_is_fixed(verdict, options)
        counted = verdict.counted if fixed else counted_groups(verdict.by_group, self.tolerance)
        error, states = largest(verdict.by_group, counted), trial.extra["series"][0]
        values = {name: value for name, value in reported_series(trial.values).items() if name in findings.values}
        of_cycle = max(error[0], verdict.by_group[0, Group.OPTIONAL], self._error_of_cycle(verdict))
        findings.store(ONLY_CASE, values | {"error": error, "series_error": [of_cycle]} | resolution_of(trial.space, 1))
        findings.profiles.append(profiles_of(trial.space.distributions(states), ONLY_CASE, series=True))
        check_in_time(trial.space, conditions, states, findings)
        warn_of_uncounted(
            findings,
            conditions,
            verdict,
            np.where(counted, 0, verdict.by_group),
            series_scales(trial.values, peaks_of(trial.values), self.wanted, False),
        )
        if fixed:
            warn_of_fixed(findings, conditions, error, fixed)
        elif by_user and error[0] > self.tolerance:
            findings.failures[0] = f"the error is {error[0]:.1e}, from the TS options. Loosen the tolerance."


class Balance(Cycle):
    """Harmonic balance, which starts with the phases of the `first` level."""

    def __init__(self, grids: Grids, workspace: Workspace, conditions: Conditions, first: int) -> None:
        settings = Settings(len(_BALANCED) - first, optional_rounds=tuning.OPTIONAL_ROUNDS + _MORE_PATIENCE)
        super().__init__(grids, workspace, conditions, settings)
        self._first = first

    def states(self, space: Space, level: int, by_user: bool) -> Array | str:
        count = _BALANCED[min(self._first + level, len(_BALANCED) - 1)]
        if count * space.block > _LARGEST_BLOCK and self._first + level > 1:
            return "the cycle has too many harmonics"
        phases = np.pi * np.arange(count) / count
        equation = Equation(space, self.conditions.take([0] * count).with_field(self.amplitude * np.cos(phases)))
        with HarmonicBalance.on(equation, self.workspace) as newton:
            newton.set_frequency(self.omega)
            states, solved = newton.solve(self.start(space, phases), self.tolerance / 2)
            if not (solved.all() and is_positive(space, states).all()):
                return newton.failure()
            if newton.error.max() > self.tolerance / 10:
                return f"SNES stopped with an error of {newton.error.max():.1e}"
        states = resample(space, states, PHASES)
        states[:, LOG_DENSITY] = _integral(states[:SHOWN, GROWTH]) / self.omega
        return states


def _integral(values: Array) -> Array:
    """From 0 to each of the `PHASES`, of a function of period π that has these values at the even ones."""
    modes, orders = np.fft.rfft(values)[: SHOWN // 2] / SHOWN, 2 * np.arange(1, SHOWN // 2)
    waves = (np.exp(1j * np.outer(PHASES, orders)) - 1) / (1j * orders)
    return modes[0].real * PHASES + 2 * (waves @ modes[1:]).real


class Iteration(Cycle):
    """The map of half a period, which takes so many relaxation times (`forgetting`)."""

    def __init__(self, grids: Grids, workspace: Workspace, conditions: Conditions, forgetting: float) -> None:
        super().__init__(grids, workspace, conditions, Settings(STEP_LEVELS))
        self._first_step = np.full(1, np.nan)
        self._contraction = -np.expm1(-_SLOWEST * forgetting)  # the share of the way that one map goes

    def _half_period(self, space: Space, state: Array, level: int, by_user: bool) -> Outcome:
        conditions, half, tolerance = self.conditions, np.pi / self.angular, step_tolerance(self.tolerance, level)
        interval = Interval(0.0, half, np.sort(PHASES) / self.angular, steady_or_cosine(conditions, half))
        if self.last is None:
            rates = self.wanted.watched(conditions)(self.grids.estimator(conditions).plain_rates)
        else:
            rates = watched_rates(peaks_of(self.last.values), conditions, self.wanted)
        workspace = self.workspace
        if by_user:
            return integrate_by_petsc(
                workspace,
                space,
                conditions,
                state[None],
                interval,
                tolerance / 4,
                tail_cutoff(rates, 1.0, conditions.rate_floor),
            )
        goal = Goal(self.wanted, tolerance, np.zeros(1), rates, self._first_step, np.full(1, _PATIENCE))
        outcome = integrate(for_default_stepper(workspace), space, conditions, state[None], interval, goal)
        self._first_step = outcome.first_step
        return outcome

    def states(self, space: Space, level: int, by_user: bool) -> Array | str:
        state, images, defects = self.start(space, np.zeros(1))[0], [], []
        watched = self.wanted.watched(self.conditions)
        for _ in range(_MAPS):
            outcome = self._half_period(space, state, level, by_user)
            if outcome.failures:
                return outcome.failures[0]
            images.append(space.reversal * outcome.states[0])
            defects.append((images[-1] - state)[:GROWTH])
            # The mixture of the images whose defect is least; it also shows how far the fixed point still is.
            differences = np.diff(defects, axis=0).reshape(-1, space.unknowns).T
            mixing = np.linalg.lstsq(differences, defects[-1], rcond=1e-10)[0]
            following = images[-1] - mixing @ np.diff(images, axis=0).reshape(-1, space.size)
            states = np.vstack([following - state, images[-1] - state, outcome.samples[0]])
            energies = states[:, space.isotropic] @ space.radial.energy
            sizes = np.abs(
                np.column_stack([energies, np.abs(space.flux(states)).max(axis=1), watched(plain_rates(space, states))])
            )
            floors = np.r_[0.0, 0.0, np.full(sizes.shape[1] - 2, self.conditions.rate_floor)]
            changes = sizes[:2] / np.maximum(sizes[2:].max(axis=0), floors)
            change = max(changes[0].max(), changes[1, 0] / self._contraction)  # the energy is what relaxes slowly
            if change < self.tolerance / (3 * 2**level) + step_tolerance(self.tolerance, level + 1):
                return outcome.samples[0, np.argsort(np.argsort(PHASES))]
            state = following
        return f"{_MAPS} half periods did not reach a periodic state"
