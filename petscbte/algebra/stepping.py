"""Time integration of a batch of cases, through TS. Its time is in seconds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..constants import Array
from ..inputs.conditions import Conditions
from ..inputs.waveform import Waveform
from ..operators.coefficients import RATE
from ..operators.device import DeviceArray
from ..operators.equation import Equation
from ..operators.runtime import PETSc
from ..operators.space import CLOCK, GROWTH, LOG_DENSITY
from .deflation import deflate
from .linear import LINEAR_DEFAULTS, is_direct, reason_name
from .options import Options

_STEP_OPTIONS = ("ts_dt", "ts_time_step") if PETSc.Sys.getVersion() >= (3, 25) else ("ts_dt",)
BY_HAND_OPTIONS = (*_STEP_OPTIONS, "ts_adapt_type", "ts_rtol", "ts_atol")  # they take the time error out of our hands
_FIXED_STEP_TYPES = ("beuler", "cn", "theta", "alpha")
_HELD = (0.95, 1.4)  # a step that would change by a factor within these stays as it is, and so do its factors
_MOST_REUSES = 20
_LEAST_ANISOTROPY = 0.01
_SLOW_FLOOR = 0.2  # the level below the mean energy, where the mobility's integral needs the slope of f_00


class StepFailure(Exception):
    """TS gave up; the message has its reason."""


class Stepper:
    """The TS of one `Equation` that evolves. The default is an adaptive Rosenbrock method.

    Slow electrons carry waves that are hardly damped, so a method must be A-stable: BDF of third order stalls on them.
    The default is also a W-method, which keeps its order with an old Jacobian. So under a constant field it holds its
    step where it can, and one factorisation serves many steps.
    """

    def __init__(self, equation: Equation, options: Options) -> None:
        self.equation, self.options, self.device = equation, options, equation.device
        size = equation.shape[0] * equation.shape[1]
        self._solution, self._residual, self._weights = (self.device.vec(size) for _ in range(3))
        self.ts = ts = PETSc.TS().create(PETSc.COMM_SELF)
        ts.setIFunction(self._function, self._residual)
        ts.setIJacobian(self._jacobian, equation.jacobian, equation.preconditioner.mat)
        ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
        ts.setPostStep(self._after_step)
        ts.setMaxSteps(2**30)
        ts.setMaxSNESFailures(-1)
        ts.setMaxStepRejections(60)
        ts.setErrorIfStepFails(False)
        kind = options.value("ts_type") or "rosw"
        defaults = LINEAR_DEFAULTS | {"ts_type": kind, "ts_arkimex_fully_implicit": True, "ts_arkimex_type": "l2"}
        defaults |= {
            "ts_adapt_wnormtype": "infinity",
            "ts_adapt_dt_min": 1e-30,
            "snes_linesearch_type": "basic",
            "snes_max_it": 12,
        }
        defaults["ts_adapt_type"] = "none" if kind in _FIXED_STEP_TYPES and options.has(*_STEP_OPTIONS) else "basic"
        defaults["ksp_rtol"] = 1e-9 if kind == "rosw" else 1e-4
        if is_direct(equation, options):
            defaults["ksp_type"] = "preonly"
        options.configure(ts, defaults)
        deflate(ts.getSNES().getKSP(), equation)
        options.refuse("ts_max_time", "the run ends at the last of `times`")
        self._fixed = (options.value("ts_adapt_type") or defaults["ts_adapt_type"]) == "none"
        self._users_step = ts.getTimeStep() if options.has(*_STEP_OPTIONS) else None
        self._reuses = kind == "rosw" and defaults["ksp_type"] == "preonly" and not options.has("ts_rosw_type")
        self._field: Callable[[float], float] | None = None
        self.on_step: Callable[[float, Array], None] | None = None

    def begin(self, conditions: Conditions, states: Array, tolerance: float, tail_floor: Array | float) -> None:
        """Start at t = 0. The local error is held to `tolerance`, relative down to the tail level `tail_floor`."""
        equation, ts = self.equation, self.ts
        equation.set_conditions(conditions)
        self._host_clock = RATE * conditions["gas_density"]  # dτ/dt
        self._clock = self.device.array(self._host_clock)[:, None]
        self._tolerance, self._floor = tolerance, np.reshape(tail_floor, (-1, 1))
        self._anisotropy = np.full((len(states), 1), _LEAST_ANISOTROPY)
        states = self._consistent(states.copy())
        states[:, LOG_DENSITY:] = 0.0
        equation.tick = 1 / self._clock[:, 0]
        self.device.write(self._solution, self.device.array(states))
        self._weigh(states)
        if not self.options.has("snes_stol"):
            ts.getSNES().setTolerances(stol=0.03 * np.sqrt(tolerance))  # Newton squares the error of its last step
        radial = equation.space.radial
        rates = states[:, equation.space.isotropic] @ radial.rates.T
        rates *= equation.collision_weights[:, radial.collisions.channel_of]
        fastest = (np.abs(rates.sum(axis=1)) * self._host_clock).max()
        self._step = self._users_step or 0.3 * tolerance ** (1 / 3) / fastest
        ts.setTime(0.0)
        ts.setStepNumber(0)
        self._fresh, self._factored, self._age = True, (np.nan, np.nan), 0  # the step and the field of the factors

    def advance_to(self, end: float, waveform: Waveform | None = None) -> Array:
        """Step exactly to `end`, and return the states there. None of the waveform's breaks may lie between."""
        ts, start = self.ts, self.ts.getTime()
        if end - start > 8 * np.spacing(end):
            ts.setMaxTime(end)
            ts.setTimeStep(min(self._step, end - start))
            self._field = None if waveform is None else waveform.within(start, end)
            if self._fresh or (waveform is not None and waveform.has_kink(start)):
                ts.restartStep()
            self._fresh, self._start, self._end = False, start, end
            with self.options.refusals():
                ts.solve(self._solution)
            if ts.getConvergedReason() != PETSc.TS.ConvergedReason.CONVERGED_TIME:
                reason = reason_name(PETSc.TS.ConvergedReason, ts.getConvergedReason())
                raise StepFailure(f"TS stopped at t = {ts.getTime():.3g} s with {reason}")
        ts.setTime(end)
        return self._consistent(self._states())

    def _states(self) -> Array:
        return self.device.host(self.device.read(self._solution, self.equation.shape))

    def _consistent(self, states: Array) -> Array:
        """Set the growth rate, which is algebraic, from the coefficients."""
        space = self.equation.space
        states[:, GROWTH] = np.sum(
            (self.equation.collision_weights @ space.radial.growth) * states[:, space.isotropic], axis=1
        )
        return states

    def _read_and_drive(self, x: PETSc.Vec) -> tuple[DeviceArray, float]:
        """The states, and the time on their clock, to which the field is set."""
        states = self.device.read(x, self.equation.shape)
        if self._field is None:
            return states, 0.0
        time = float(states[0, CLOCK])
        self.equation.set_field(self._field(time))
        return states, time

    def _function(self, _: PETSc.TS, __: float, x: PETSc.Vec, rate: PETSc.Vec, f: PETSc.Vec) -> None:
        rates = self.device.read(rate, self.equation.shape) / self._clock
        self.device.write(f, self.equation.residual(self._read_and_drive(x)[0], rates))

    def _jacobian(
        self, ts: PETSc.TS, _: float, x: PETSc.Vec, __: PETSc.Vec, shift: float, jacobian: PETSc.Mat, ___: PETSc.Mat
    ) -> None:
        (states, time), slope, field = self._read_and_drive(x), 0.0, 0.0
        if self._field is not None:
            field, nudge = self._field(time), 1e-5 * ts.getTimeStep() + 1e3 * np.spacing(time)
            before, after = max(time - nudge, self._start), min(time + nudge, self._end)
            slope = (self._field(after) - self._field(before)) / (after - before) if after > before else 0.0
        present, self._age = (ts.getTimeStep(), field if slope == 0 else np.nan), self._age + 1
        if self._reuses and slope == 0 and present == self._factored and self._age < _MOST_REUSES:
            return
        self._factored, self._age = present, 0
        self.equation.linearise(self.equation.background(states), shift / self._host_clock, field_slope=slope)
        self.equation.assemble()
        jacobian.assemble()

    def _after_step(self, ts: PETSc.TS) -> None:
        states, time = self._states(), ts.getTime()
        if not self._fixed:  # a step that was cut to meet the end says little about the next
            cut = time + 2 * ts.getTimeStep() >= self._end
            if self._reuses and not cut and np.isfinite(self._factored[1]):
                factor = ts.getTimeStep() / self._factored[0]
                ts.setTimeStep(self._factored[0] if _HELD[0] < factor < _HELD[1] else 0.9 * ts.getTimeStep())
            self._step = max(ts.getTimeStep(), self._step if cut else 0.0)
            self._weigh(states)
        if self.on_step is not None:
            self.on_step(time, states)

    def _weigh(self, states: Array) -> None:
        """Measure each coefficient's error against f_00 near its speed, and an odd one against the anisotropy too."""
        if self.options.has("ts_rtol", "ts_atol"):
            return
        space, grid = self.equation.space, self.equation.space.grid
        isotropic, odd = states[:, space.isotropic], space.degrees % 2 == 1
        ratio = grid.centres**2 / (isotropic @ space.radial.energy)[:, None]
        level = np.where(ratio < 1, _SLOW_FLOOR, self._floor / ratio)
        floor = level / (grid.scale[0] * np.maximum(grid.centres, grid.centres[1]) ** 3)
        size = self._tolerance * np.maximum(maximum_filter1d(np.abs(isotropic), 5, axis=1), floor)
        share = np.abs(space.coefficients(states)[:, :, odd]).max(axis=(1, 2)) / np.abs(isotropic).max(axis=1)
        self._anisotropy = np.maximum(self._anisotropy, share[:, None].clip(max=1))
        weights = np.empty(states.shape)
        weights[:, :GROWTH] = (size[:, :, None] * np.where(odd, self._anisotropy, 1.0)[:, None, :]).reshape(
            len(states), -1
        )
        weights[:, GROWTH:] = 1e100, self._tolerance, 1e100
        self.device.write(self._weights, self.device.array(weights))
        self.ts.setTolerances(rtol=self._tolerance, atol=self._weights)

    def destroy(self) -> None:
        for owned in (self.ts, self._solution, self._residual, self._weights, self.equation):
            owned.destroy()
