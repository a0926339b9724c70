"""Time integration by one of PETSc's own methods, which an option that tunes TS or SNES selects.

Nothing here is trusted: the caller measures the outcome against that of `rosenbrock`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ... import interrupts
from ...basis.splines import CUBIC
from ...constants import RATE, Array
from ...inputs.conditions import Conditions
from ...operators.device import DeviceArray
from ...operators.equation import Closure, Equation
from ...operators.runtime import PETSc
from ...operators.space import CLOCK, GROWTH, Space
from ..linear.solver import LinearSolver
from ..options import Options, reason_name
from ..workspace import Workspace
from .interval import Interval, Outcome, field_slope, growth_of

_STEP_OPTIONS = ("ts_dt", "ts_time_step") if PETSc.Sys.getVersion() >= (3, 25) else ("ts_dt",)
BY_HAND_OPTIONS = (*_STEP_OPTIONS, "ts_adapt_type", "ts_rtol", "ts_atol")  # they take the time error out of our hands
_FIXED_STEP_TYPES = ("beuler", "cn", "theta", "alpha")
_LEAST_ANISOTROPY = 0.01
_SLOW_LEVEL = 0.2  # the tail level below the mean energy, where the mobility's integral needs the slope of f_00
_MOST_STEPS = 1_000_000


def wants_petsc_stepper(options: Options) -> bool:
    return options.tunes("ts_", "snes_")


def for_default_stepper(workspace: Workspace) -> Workspace:
    """Without the user's options where they are for another integrator, which is then measured against ours."""
    return workspace.without_user() if wants_petsc_stepper(workspace.options) else workspace


def integrate_by_petsc(
    workspace: Workspace,
    space: Space,
    conditions: Conditions,
    states: Array,
    interval: Interval,
    tolerance: float,
    tail_level: Array,
) -> Outcome:
    """The local error is held to `tolerance` in every coefficient, down to each case's `tail_level`."""
    outcome = Outcome.before(states, interval)
    with PetscStepper.on(Equation(space, conditions, workspace.device, Closure.NORMALISED), workspace) as stepper:
        stepper.run(outcome, interval, tolerance, tail_level)
    return outcome


class PetscStepper(LinearSolver):
    """The TS of one `Equation`, whose cases share their steps. The default type is `rosw`."""

    def _create_ksp(self, defaults: dict[str, Any]) -> PETSc.KSP:
        options = self.options
        options.refuse("ts_max_time", "the run ends at the last of `times`")
        self.ts = ts = PETSc.TS().create(PETSc.COMM_SELF)
        self._weights = self._solution.duplicate()
        self._owned += [self._weights, ts]
        ts.setIFunction(self._function, self._right)
        ts.setIJacobian(self._jacobian, self.jacobian, self.jacobian)
        ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
        ts.setPostStep(self._after_step)
        ts.setMaxSteps(_MOST_STEPS)
        ts.setMaxSNESFailures(-1)
        ts.setMaxStepRejections(60)
        ts.setErrorIfStepFails(False)
        kind = options.value("ts_type") or "rosw"
        adapts = "none" if kind in _FIXED_STEP_TYPES and options.has(*_STEP_OPTIONS) else "basic"
        defaults = defaults | {
            "ts_type": kind,
            "ts_arkimex_fully_implicit": True,
            "ts_arkimex_type": "l2",
            "ts_adapt_type": adapts,
            "ts_adapt_wnormtype": "infinity",
            "ts_adapt_dt_min": 1e-30,
            "snes_linesearch_type": "basic",
            "snes_max_it": 12,
            "ksp_rtol": 1e-9 if kind == "rosw" else 1e-4,
        }
        options.configure(ts, defaults)
        self._is_fixed = (options.value("ts_adapt_type") or adapts) == "none"
        self._users_step = ts.getTimeStep() if options.has(*_STEP_OPTIONS) else None
        ksp = ts.getSNES().getKSP()
        ksp.setOperators(ts.getSNES().getJacobian()[0], self.jacobian)
        return ksp

    def run(self, outcome: Outcome, interval: Interval, tolerance: float, tail_level: Array) -> None:
        equation, ts, states = self.equation, self.ts, outcome.states
        space, conditions = equation.space, equation.conditions
        self._interval, self._tolerance, self._tail_level = interval, tolerance, tail_level[:, None]
        self._clock = RATE * conditions["gas_density"]  # dτ/dt
        self._anisotropy = np.full((len(states), 1), _LEAST_ANISOTROPY)
        equation.tick = self.device.array(1 / self._clock)
        states[:, GROWTH] = growth_of(space, conditions, states)
        states[:, CLOCK] = interval.start
        self.device.write(self._solution, self.device.array(states))
        self._weigh(states)
        if not self.options.has("snes_stol"):
            ts.getSNES().setTolerances(stol=0.03 * np.sqrt(tolerance))  # Newton squares the error of its last step
        rates = states[:, space.isotropic] @ space.radial.rates.T * equation.collisions.by_collision
        self._step = self._users_step or 0.3 * tolerance ** (1 / 3) / (np.abs(rates.sum(axis=1)) * self._clock).max()
        ts.setTime(interval.start)
        for stop in np.union1d(interval.stops, interval.samples[interval.samples > interval.start]).tolist():
            if failure := self._advance_to(stop):
                outcome.failures = dict.fromkeys(range(len(states)), failure)
                return
            states[:] = self.device.host(self._read(self._solution))
            states[:, GROWTH] = growth_of(space, conditions, states)
            outcome.samples[:, interval.samples == stop] = states[:, None]

    def _advance_to(self, end: float) -> str:
        """Step exactly to `end`, and say why not if that fails."""
        ts, start, waveform = self.ts, self.ts.getTime(), self._interval.waveform
        if end - start > 8 * np.spacing(end):
            ts.setMaxTime(end)
            ts.setTimeStep(min(self._step, end - start))
            self._field: Callable[[float], float] | None = self._interval.field_until(start, end)
            self._start, self._end = start, end
            if start == self._interval.start or (waveform is not None and waveform.has_kink(start)):
                ts.restartStep()
            self.options.solvers_run |= {"SNES", "KSP"}
            with self.options.refusals():
                ts.solve(self._solution)
            interrupts.allow()
            if ts.getConvergedReason() != PETSc.TS.ConvergedReason.CONVERGED_TIME:
                reason = reason_name(PETSc.TS.ConvergedReason, ts.getConvergedReason())
                return f"TS stopped at t = {ts.getTime():.3g} s with {reason}"
        ts.setTime(end)
        return ""

    def _read_and_drive(self, x: PETSc.Vec) -> DeviceArray:
        """The states, with the field set to the time on their clock."""
        states = self._read(x)
        if self._field is not None and np.isfinite(time := float(states[0, CLOCK])):
            self.equation.set_field(self._field(time))
        return states

    def _function(self, _: PETSc.TS, __: float, x: PETSc.Vec, rate: PETSc.Vec, f: PETSc.Vec) -> None:
        rates = self._read(rate) * self.equation.tick[:, None]
        self.device.write(f, self.equation.residual(self._read_and_drive(x), rates))

    def _jacobian(
        self, ts: PETSc.TS, _: float, x: PETSc.Vec, __: PETSc.Vec, shift: float, jacobian: PETSc.Mat, ___: PETSc.Mat
    ) -> None:
        states, slope = self._read_and_drive(x), None
        if self._field is not None:
            slope = np.array(
                [field_slope(self._field, float(states[0, CLOCK]), ts.getTimeStep(), self._start, self._end)]
            )
        self.equation.linearise(self.equation.background(states), shift / self._clock, field_slope=slope)
        self.factor()
        jacobian.assemble()

    def _after_step(self, ts: PETSc.TS) -> None:
        states, time = self.device.host(self._read(self._solution)), ts.getTime()
        self.workspace.work["steps"] += len(states)
        if not self._is_fixed:  # a step that was cut to meet the end says little about the next
            cut = time + 2 * ts.getTimeStep() >= self._end
            self._step = max(ts.getTimeStep(), self._step if cut else 0.0)
            self._weigh(states)
        if self._interval.on_step is not None:
            self._interval.on_step(time, states[0])
        if interrupts.is_held():
            ts.setConvergedReason(PETSc.TS.ConvergedReason.CONVERGED_USER)

    def _weigh(self, states: Array) -> None:
        """Measure each coefficient's error against f_00 near its speed, and an odd one against the anisotropy too."""
        if self.options.has("ts_rtol", "ts_atol"):
            return
        space, grid = self.equation.space, self.equation.space.grid
        isotropic, odd = states[:, space.isotropic], space.reversal[:GROWTH] < 0
        ratio = grid.centres**2 / (isotropic @ space.radial.energy)[:, None]
        level = np.where(ratio < 1, _SLOW_LEVEL, self._tail_level / ratio)
        floor = level / (grid.scale[CUBIC] * np.maximum(grid.centres, grid.centres[1]) ** 3)
        size = self._tolerance * np.maximum(_largest_nearby(np.abs(isotropic)), floor)
        share = np.abs(states[:, :GROWTH][:, odd]).max(axis=1) / np.abs(isotropic).max(axis=1)
        self._anisotropy = np.maximum(self._anisotropy, share[:, None].clip(max=1))
        weights = np.empty(states.shape)
        weights[:, :GROWTH] = size[:, space.spline_of] * np.where(odd, self._anisotropy, 1.0)
        weights[:, GROWTH:] = 1e100, self._tolerance, 1e100
        self.device.write(self._weights, self.device.array(weights))
        self.ts.setTolerances(rtol=self._tolerance, atol=self._weights)


def _largest_nearby(rows: Array) -> Array:
    """The largest of each entry and its two neighbours on either side."""
    padded = np.pad(rows, ((0, 0), (2, 2)), mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, 5, axis=1).max(axis=2)
