"""The default time integrator: the Rosenbrock method Rodas5P, as a `python` TS.

It is L-stable and of fifth order, and needs one real factorisation for a step. Each case of a batch
has its own steps, so the TS's time is that of the slowest.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ... import interrupts
from ...constants import RATE, Array, Indices, Mask
from ...inputs.conditions import Conditions
from ...operators.equation import FIELD_WEIGHT, Closure, Equation
from ...operators.forms import Term
from ...operators.runtime import EVENTS, PETSc
from ...operators.space import CLOCK, GROWTH, LOG_DENSITY, Space
from ..linear.solver import LinearSolver
from ..options import ALGEBRAIC
from ..workspace import Workspace
from .coulomb_stages import coulomb_stages
from .exponential import may_step_exponentially, step_exponentially
from .interval import Interval, Outcome, field_slope, growth_of, normalised
from .rodas import BETWEEN, GAMMA, ORDER, RATES, RESULT, STATES, TIMES, linear_stages
from .step_error import Goal, StepError
from .watched_step import Method, is_watched

_DESCRIPTION = "Rodas5P, a Rosenbrock method; each case has its own steps, and the time is that of the slowest"
_SAFETY = 0.85
_SHRINK, _GROW = 0.15, 8.0  # the most by which one step differs from the last
_HELD = 1.4  # a step that could grow by less stays as it is, and so do its factors
_STALE_GROWTH = 0.05  # by which the held ν may be off, over one step
_LINEAR_SHARE = 0.01  # of the tolerance, left to an iterative solve of a stage, as the next stages magnify its error
_REJECTIONS = 25  # in a row
_BLOWN_UP = 100.0  # the number or the energy of |F_0| over that of F_0, from which a run has failed
# Once attachment has taken so many e-folds, the errors of those electrons may outlive the rest, and negative ones would
# end the run. So F_0 is then clipped, from this ratio on. The error control sees that against a finer grid.
_DEPLETED, _CLIPPED_FROM = -7.0, 1.3
_FEWEST_TO_SPLIT = 8  # cases: once half of a larger batch is done, the others go on in a batch of their own


@dataclass
class _Cases:
    """Where each case of a run stands. Times are in seconds."""

    states: Array
    time: Array
    step: Array
    rejections: Indices
    steps: Indices

    def take(self, some: Indices) -> _Cases:
        return _Cases(*(getattr(self, one.name)[some] for one in fields(self)))

    def put(self, some: Indices, part: _Cases) -> None:
        for one in fields(self):
            getattr(self, one.name)[some] = getattr(part, one.name)


def integrate(
    workspace: Workspace,
    space: Space,
    conditions: Conditions,
    states: Array,
    interval: Interval,
    goal: Goal,
    samples: Array | None = None,
) -> Outcome:
    """Take each case through the interval. One that is hard goes on alone, and holds up no other.

    A caller that wants the `samples` even after an interrupt passes the array for them.
    """
    outcome = Outcome.before(states, interval, samples)
    going = np.arange(len(states) if interval.end > interval.start else 0)
    for steps in goal.exponential_steps if may_step_exponentially(workspace, space, interval) else ():
        if len(going):
            own = conditions.take(going) if len(going) < len(states) else conditions
            new, valid = step_exponentially(
                workspace, space, own, outcome.states[going], interval.end - interval.start, steps
            )
            outcome.states[going[valid]], going = new[valid], going[~valid]
    if len(going):
        _take_steps(workspace, space, conditions, going, interval, StepError(space, conditions, states, goal), outcome)
    outcome.states[:, GROWTH] = growth_of(space, conditions, outcome.states)
    if len(interval.samples):
        outcome.samples[..., GROWTH] = growth_of(space, conditions, outcome.samples.swapaxes(0, 1)).T
    return outcome


def _take_steps(
    workspace: Workspace,
    space: Space,
    conditions: Conditions,
    cases: Indices,
    interval: Interval,
    error: StepError,
    outcome: Outcome,
) -> None:
    count, first = (
        len(conditions),
        np.where(np.isnan(error.goal.first_step), error.collision_time, error.goal.first_step),
    )
    run = _Cases(outcome.states, np.full(count, interval.start), first, *np.zeros((2, count), dtype=np.intp))
    is_held = not space.structure.coulomb or _may_compile(workspace)
    closure = Closure.HELD if is_held else Closure.NORMALISED
    for going in (cases[batch] for batch in workspace.batches(space, len(cases))):
        while len(going):
            part = run.take(going)
            with Rosenbrock.on(Equation(space, conditions.take(going), workspace.device, closure), workspace) as solver:
                solver.run(part, going, interval, error, outcome)
            run.put(going, part)
            going = going[(part.time < interval.end) & ~np.isin(going, list(outcome.failures))]
    outcome.last_step, outcome.unresolved = run.step, error.unresolved


def _may_compile(workspace: Workspace) -> bool:
    """Whether one compiled loop may take all the stages of a step, as they are on the host and no KSP is tuned."""
    return workspace.device.shares_matrix_memory and not workspace.options.tunes(*ALGEBRAIC)


class Rosenbrock(LinearSolver):
    """The TS of one `Equation`. Without Coulomb collisions that is linear, and each stage is one direct solve."""

    def _create_ksp(self, defaults: dict[str, Any]) -> PETSc.KSP:
        self.ts = ts = self._own(PETSc.TS()).createPython(Method(self._step, _DESCRIPTION), PETSc.COMM_SELF)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setMaxSteps(2**30)
        if is_watched(self.options):
            self.options.configure(ts, {})
        return super()._create_ksp(defaults)

    def run(self, cases: _Cases, numbers: Indices, interval: Interval, error: StepError, outcome: Outcome) -> None:
        """Step until the interval's end, or until few cases are left. `numbers` are theirs in the last two."""
        self._cases, self._numbers, self._interval, self._error, self._outcome = (
            cases,
            numbers,
            interval,
            error,
            outcome,
        )
        self._clock = RATE * self.equation.conditions["gas_density"]  # dτ/dt
        self.equation.tick = self.device.array(1 / self._clock)
        self._is_compiled = _may_compile(self.workspace)
        self._alive = np.ones(len(numbers), dtype=bool)
        self._factored = np.full(len(numbers), np.nan)  # the steps that the factors are of, if they can serve again
        self._factored_field = np.nan
        self._accuracy = _LINEAR_SHARE * min(error.goal.tolerance, self.equation.conditions["tolerance"][0])
        self.set_linear_tolerance(self._accuracy)
        self._combinations = [self.device.array(np.array(rows)) for rows in zip(STATES, RATES, strict=False)]
        self.device.write(self._solution, self.device.array(cases.states))
        self.ts.setTime(cases.time.min())
        self.ts.setTimeStep(min(cases.step.min(), interval.end - cases.time.min()))
        self.ts.setMaxTime(interval.end)
        with self.options.refusals():
            self.ts.solve(self._solution)
        interrupts.allow()

    @property
    def solves_with_ksp(self) -> bool:
        return not self._is_compiled

    def _step(self) -> None:
        with EVENTS["step"]:
            self._try_step()
        self._tell_ts()

    def _try_step(self) -> None:
        """In every case that is not done."""
        cases, interval = self._cases, self._interval
        going = self._alive & (cases.time < interval.end)
        stop = interval.next_stop(cases.time)
        goal = self._error.goal
        if goal.steps_to_stops:
            cases.step = np.where(going & (cases.rejections == 0), stop - cases.time, cases.step)
        cases.step = cases.step.clip(max=goal.longest_step)
        left = np.where(going, stop - cases.time, cases.step)
        pieces = np.ceil(left / cases.step * (1 - 1e-9) - 0.1).clip(
            1
        )  # equal steps to the stop, so factors serve again
        step = left / pieces
        after = np.where(pieces == 1, stop, cases.time + step)
        stages = self._stages(step, float(stop[0]))
        new = cases.states + (RESULT @ stages.reshape(len(stages), -1)).reshape(cases.states.shape)
        size = self._error.of_step(
            self._numbers,
            new,
            stages[-1],
            interval.until_sample(cases.time, after),
            self.equation.weights[:, Term.FIELD],
            going,
        )
        if goal.steps_to_stops:
            size[np.isfinite(size)] = 1.0
        accepted = going & (size <= 1)
        self.workspace.work["steps"] += int(going.sum())
        self._keep(accepted, new, stages, after)
        factor = np.clip(_SAFETY * size ** (-1 / ORDER), _SHRINK, np.where(cases.rejections > 0, 1.0, _GROW))
        factor[(factor > _SAFETY) & (factor < _HELD) & accepted & np.isfinite(self._factored)] = 1.0
        was_cut = accepted & (pieces == 1) & (factor >= 1)  # then the step says little about the next
        cases.step = np.where(going, np.maximum(factor * step, cases.step * was_cut), cases.step)
        cases.rejections = (cases.rejections + 1) * (going & ~accepted)
        cases.steps += going
        has_stalled = cases.step < np.spacing(cases.time)
        self._give_up(going & (has_stalled | (cases.rejections > _REJECTIONS)), "DIVERGED_STEP_REJECTED")
        self._give_up(going & (cases.steps > goal.most_steps), "too many steps")

    def _stages(self, step: Array, stop: float) -> Array:
        """The stages (stages, cases, size) of a step of this length in s."""
        equation, device, states = self.equation, self.device, self._cases.states
        xp, length = device.xp, step * self._clock
        field = self._interval.field_until(float(self._cases.time[0]), stop)
        states[:, CLOCK] = self._cases.time
        self._linearise(length, field, stop)
        if self._is_compiled:
            changes = np.zeros(0)
            if field is not None:
                time, seconds = float(self._cases.time[0]), float(step[0])
                fields = [field(time + share * seconds) - self._factored_field for share in TIMES.tolist()]
                changes = -FIELD_WEIGHT * np.array([*fields, self._slope * seconds])
            step_of = equation, self.inverse.factors, states, length, changes
            if equation.coulomb is None:
                stages, solves = linear_stages(*step_of), len(TIMES) * len(states)
            else:
                stages, solves = coulomb_stages(*step_of, self._accuracy)
            self.workspace.work["linear_solves"] += solves
            return stages
        start, per_length = device.array(states), device.array(-1 / length)[:, None]
        stages = xp.empty((len(RATES), *states.shape), dtype=xp.float64)
        state, rate = start, xp.zeros_like(start)
        for index, combination in enumerate(self._combinations):
            if index:
                sums = xp.reshape(combination @ xp.reshape(stages[:index, ...], (index, -1)), (2, *states.shape))
                state, rate = start + sums[0, ...], sums[1, ...] * per_length
            if field is not None:
                equation.set_field(field(float(state[0, CLOCK])))
            stages[index, ...] = self._solve(-equation.residual(state, rate))
        return device.host(stages)

    def _linearise(self, length: Array, field: Callable[[float], float] | None, stop: float) -> None:
        equation, states, time = self.equation, self._cases.states, float(self._cases.time[0])
        growth = np.sum(equation.collisions.growth * states[:, equation.space.isotropic], axis=1)
        now, slope = (
            (0.0, 0.0)
            if field is None
            else (field(time), field_slope(field, time, length[0] / self._clock[0], time, stop))
        )
        same = (np.abs(length / self._factored - 1) < 1e-9).all() and (now, slope) == (self._factored_field, 0.0)
        if same and (np.abs(growth - states[:, GROWTH]) * length < _STALE_GROWTH).all():
            return
        states[:, GROWTH] = growth
        if field is not None:
            equation.set_field(now)
        background = equation.background(self.device.array(states))
        if self._is_compiled:  # the loop takes the change of the field and of lnΛ itself
            equation.linearise(background, 1 / (GAMMA * length), follow_logarithm=False)
        else:
            equation.linearise(background, 1 / (GAMMA * length), field_slope=np.array([slope]) if slope else None)
        self.factor()
        self._factored = length if equation.coulomb is None and not slope else np.full(len(length), np.nan)
        self._factored_field = now
        self._slope = slope

    def _solve(self, right: Any) -> Any:
        """A solve that fails gives NaN, and so has its step rejected."""
        if self.is_tuned:
            solution, solved = self.solve_linear(right, self._accuracy)
            return solution * self.device.array(np.where(solved, np.ones(self.shape[0]), np.nan))[:, None]
        solution = self.solve_once(right)
        return solution if self.ksp.getConvergedReason() > 0 else solution * np.nan

    def _keep(self, accepted: Mask, new: Array, stages: Array, after: Array) -> None:
        cases, outcome, space = self._cases, self._outcome, self.equation.space
        for index in np.flatnonzero(accepted) if len(self._interval.samples) else ():
            wanted, shares = self._interval.samples_within(cases.time[index], after[index])
            if not len(wanted):
                continue
            weights = np.outer(shares, STATES[-1]) + (shares * (1 - shares))[:, None] * (
                shares[:, None] ** [0, 1, 2] @ BETWEEN
            )
            between = normalised(space, cases.states[index] + weights @ stages[:, index])
            outcome.samples[self._numbers[index], wanted] = between
        starting = accepted & np.isnan(outcome.first_step[self._numbers])
        outcome.first_step[self._numbers[starting]] = (after - cases.time)[starting]
        is_depleted = cases.states[:, LOG_DENSITY] < _DEPLETED
        moments = np.column_stack([space.radial.number, space.radial.energy])
        magnitude = (np.abs(new[:, space.isotropic]) @ moments / (new[:, space.isotropic] @ moments)).max(axis=1)
        if (clips := is_depleted & (magnitude > _CLIPPED_FROM)).any():
            new[clips, space.isotropic] = new[clips, space.isotropic].clip(min=0)
        self._give_up(accepted & ~is_depleted & (magnitude > _BLOWN_UP), "F_0 far from positive")
        cases.states[accepted] = normalised(space, new[accepted])
        cases.time[accepted] = after[accepted]
        if accepted[0] and self._interval.on_step is not None:
            self._interval.on_step(float(after[0]), cases.states[0].copy())

    def _give_up(self, cases: Mask, reason: str) -> None:
        for index in np.flatnonzero(cases & (self._cases.time < self._interval.end)) if cases.any() else ():
            self._outcome.failures[int(self._numbers[index])] = (
                f"TS stopped at t = {self._cases.time[index]:.3g} s with {reason}"
            )
            self._alive[index] = False

    def _tell_ts(self) -> None:
        cases = self._cases
        going = self._alive & (cases.time < self._interval.end)
        self.ts.setTime(cases.time[going].min(initial=self._interval.end))
        self.ts.setTimeStep(cases.step[going if going.any() else slice(None)].min())
        if is_watched(self.options):
            self.device.write(self._solution, self.device.array(cases.states))
        is_mostly_done = going.any() and len(going) >= _FEWEST_TO_SPLIT and 2 * going.sum() <= len(going)
        if is_mostly_done or interrupts.is_held():
            self.ts.setConvergedReason(PETSc.TS.ConvergedReason.CONVERGED_USER)
