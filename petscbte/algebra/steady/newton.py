"""Newton's method on a batch of cases, through SNES. Each case has its own test of convergence."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...constants import RATE, RATE_FLOOR, Array, Mask
from ...operators.device import DeviceArray
from ...operators.equation import Equation
from ...operators.runtime import PETSc
from ...operators.space import GROWTH
from ..linear.solver import LinearSolver
from ..options import reason_name
from ..workspace import Workspace

_MOST_STEPS = 25
_FORCING = 1e-3  # the relative error of each linear solve
_LAST_STEP_SHARE = 0.02  # of the last change, the least that is taken as the error that is left
_ITERATION_SHARE = 0.1  # of the tolerance, that may be left
_STALE = 0.02  # factors are renewed once the mean energy has moved by this share, or ν by this share of the relaxation
_TAIL_WEIGHT = 0.05  # with which a change of the rates counts towards that
_SLOW = 0.2  # and once a step cuts the change to no less than this share
_TUNED_MARGIN = 1e-3  # on the tolerance: under other solvers, a small step need not mean that little is left
_COOLING, _WARMING, _RESHAPING = 0.3, 0.5, 0.6  # the most that one step of a nonlinear case may change, relatively
_NOT_FINITE = -4  # DIVERGED_FNORM_NAN, which newer PETSc calls DIVERGED_FUNCTION_NANORINF
_Reason = PETSc.SNES.ConvergedReason
Observed = tuple[Array, Array]  # the mean energy and the rates; the drift


class Newton(LinearSolver):
    """The SNES of one `Equation`.

    A residual's norm does not see the tail that sets the rates. So a case has converged when a step changes its mean
    energy, drift and rates little enough: by less than `-snes_stol`, if the user sets it.

    Attributes:
        error: each case's relative error from stopping the iteration.
        reason: why SNES stopped.
    """

    def __init__(self, equation: Equation, workspace: Workspace) -> None:
        super().__init__(equation, workspace)
        radial = equation.space.radial
        self._rows = np.vstack([radial.energy, radial.rates]).T
        self._floors = np.concatenate([[1e-300], np.full(len(radial.rates), RATE_FLOOR / RATE)])
        self._is_linear = equation.coulomb is None and not equation.spatial  # but for the factor ν
        self._inertia = 0.0
        self._anchor: DeviceArray = None
        self._observed: Observed
        self._step_tolerance = 0.0
        self._change = self._moved = self._contraction = np.full(equation.shape[0], np.inf)

    def _create_ksp(self, defaults: dict[str, Any]) -> PETSc.KSP:
        self.snes = snes = self._own(PETSc.SNES()).create(PETSc.COMM_SELF)
        snes.setFunction(self._function, self._right)
        snes.setJacobian(self._jacobian, self.jacobian, self.jacobian)
        snes.setConvergenceTest(self._test)
        snes.setTolerances(rtol=1e-300, atol=1e-300, max_it=_MOST_STEPS)
        self.options.configure(snes, defaults | {"snes_linesearch_type": "basic"})
        if snes.getType() == "newtonls":
            snes.setLineSearchPreCheck(self._damp)
        ksp = snes.getKSP()
        ksp.setOperators(snes.getJacobian()[0], self.jacobian)
        return ksp

    def _rates(self, states: DeviceArray) -> DeviceArray | None:
        return None if self._anchor is None else self._inertia * (states - self._anchor)

    def solve(self, start: Array, tolerance: float, inertia: float = 0.0) -> tuple[Array, Mask]:
        """The solution nearest to `start`, and which cases converged.

        With `inertia` = 1/Δτ, one backward Euler step.
        """
        self._inertia = inertia
        self._anchor = self.device.array(start) if inertia else None
        self._step_tolerance = tolerance * (_TUNED_MARGIN if self.is_tuned else 1.0)
        if self.options.has("snes_stol"):
            self._step_tolerance = self.snes.getTolerances()[2]
        self.set_linear_tolerance(_FORCING)
        self._change = self._moved = np.full(len(start), np.inf)
        self._contraction = np.zeros(len(start))
        self._damped = np.zeros(len(start), dtype=bool)
        self.device.write(self._solution, self.device.array(start))
        with self.options.refusals():
            self.snes.solve(None, self._solution)
        self.reason = self.snes.getConvergedReason()
        states = self.device.host(self._read(self._solution))
        stopped = self._is_settled() | (self.reason > 0)
        if self.is_tuned:
            self.error = self._next_change(states)
            self.was_checked = bool(np.isfinite(self.error).all())
            return states, (stopped | (self.error <= self._step_tolerance)) & np.isfinite(self.error)
        self.error = self._left()
        return states, stopped

    def _left(self) -> Array:
        """The error that the last step leaves: its square, the rest of a geometric series, or a least share."""
        series = self._contraction / (1 - self._contraction.clip(max=0.9))
        return self._change * np.maximum(np.maximum(_LAST_STEP_SHARE, self._change.clip(max=1)), series)

    def _is_settled(self) -> Mask:
        if self.is_tuned:
            return self._change <= self._step_tolerance
        return self._left() <= _ITERATION_SHARE * self._step_tolerance

    def failure(self) -> str:
        """PETSc's reason for the last failure."""
        reason = f"SNES stopped with {reason_name(_Reason, self.reason)}"
        if self.reason == _Reason.DIVERGED_LINEAR_SOLVE:
            reason += f" (KSP: {reason_name(PETSc.KSP.ConvergedReason, self.ksp.getConvergedReason())})"
        elif self.reason > 0:
            checked = not self.is_tuned or self.was_checked
            reason = "Newton's method found a root that is not positive" if checked else "KSP leaves a large defect"
        return reason

    def _function(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        states = self._read(x)
        self.device.write(f, self.equation.residual(states, self._rates(states)))

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, jacobian: PETSc.Mat, __: PETSc.Mat) -> None:
        self.equation.linearise(self.equation.background(self._read(x)), self._inertia)
        self.refresh(_STALE)
        jacobian.assemble()  # -snes_mf_operator takes its base point here

    def refresh(self, allowed: float) -> None:
        """Factor the equation's last `linearise`, unless the states have moved by less than `allowed` since then."""
        at, moved = self.equation.at, self._moved
        if self._is_linear and np.isfinite(moved).all():
            moved = np.abs(at.growth - self._factored_growth) / at.relaxation
        slow = (self._contraction > _SLOW) & (self._change > self._step_tolerance)
        if self.inverse.factors is None or not np.max(moved) <= allowed or slow.any():
            self.factor()
            self._moved = np.zeros(len(moved))
            self._factored_growth: Array = at.growth.copy()
        self._staleness = np.inf

    def _observe(self, states: Array) -> Observed:
        space = self.equation.space
        return states[:, space.isotropic] @ self._rows, space.flux(states)

    def _sizes(self, observed: Observed) -> Observed:
        """What a change is measured against."""
        return np.maximum(np.abs(observed[0]), self._floors), np.abs(observed[1]).max(axis=1, keepdims=True) + 1e-300

    def _difference(self, now: Observed, before: Observed) -> Array:
        changes = [np.abs(new - old) / size for new, old, size in zip(now, before, self._sizes(now), strict=True)]
        largest = np.maximum(changes[0].max(axis=1), changes[1].max(axis=1))
        return np.where(np.isnan(largest), np.inf, largest)

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        observed, norm = self._observe(self.device.host(self._read(self._solution))), norms[2]
        if iteration == 0:
            self._first_norm = norm
        else:
            change = np.where(self._damped, np.inf, self._difference(observed, self._observed))
            self._contraction = np.where(np.isfinite(change), change / (self._change + 1e-300), 0.0)
            self._change = change
            warming = np.abs(observed[0][:, 0] / self._observed[0][:, 0] - 1)
            self._moved = self._moved + np.maximum(warming, _TAIL_WEIGHT * change.clip(max=1e300))
        self._observed = observed
        relative, absolute = snes.getTolerances()[:2]
        if not np.isfinite(norm):
            return _NOT_FINITE
        if self._is_settled().all():
            return _Reason.CONVERGED_SNORM_RELATIVE
        if norm < absolute:
            return _Reason.CONVERGED_FNORM_ABS
        return _Reason.CONVERGED_FNORM_RELATIVE if norm < relative * self._first_norm else _Reason.CONVERGED_ITERATING

    def _damp(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Shorten the step of a nonlinear case whose mean energy or shape would change by much."""
        if self._is_linear:
            return False
        space, steps = self.equation.space, self._read(y)
        state, step = (self.device.host(one[:, space.isotropic]) for one in (self._read(x), steps))
        cooling = (step @ space.radial.energy) / (state @ space.radial.energy)
        reshaping = np.linalg.norm(step, axis=1) / np.linalg.norm(state, axis=1)
        excess = np.max([cooling / _COOLING, -cooling / _WARMING, reshaping / _RESHAPING], axis=0)
        self._damped = excess > 1
        if self._damped.any():
            self.device.write(y, steps / self.device.array(self._shared(np.maximum(excess, 1)))[:, None])
        return bool(self._damped.any())

    def _shared(self, damping: Array) -> Array:
        return damping

    def _next_change(self, states: Array) -> Array:
        """The change that an exact step would still make: the error of a solve with the user's options."""
        if not np.isfinite(states[:, :GROWTH]).all():
            return np.full(len(states), np.inf)
        on_device = self.device.array(states)
        self.equation.linearise(self.equation.background(on_device), self._inertia)
        self.refresh(0.0)
        step, solved = self.solve_linear(self.equation.residual(on_device, self._rates(on_device)), 10 * _FORCING)
        change = self._difference(self._observe(states - self.device.host(step)), self._observe(states))
        return np.where(solved, change, np.inf)
