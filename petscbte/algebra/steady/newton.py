"""Newton's method on a batch of cases, through SNES. Each case has its own test of convergence."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...compiled import Reals1, Reals2, kernel
from ...compiled.dense import inner
from ...constants import RATE, Array, Mask
from ...operators.device import DeviceArray
from ...operators.equation import Equation
from ...operators.runtime import PETSc
from ...operators.space import GROWTH, Space
from ..linear.solver import LinearSolver
from ..options import reason_name
from ..workspace import Workspace

_MOST_STEPS = 25
FORCING = 1e-3  # the relative error of each linear solve
_LEAST_LEFT = 0.02  # of the last change: the least that is taken as the error that is left
ITERATION_SHARE = 0.1  # of the tolerance, that may be left
STALE = 0.02  # factors are renewed once the mean energy has moved by this share, or ν by this share of the relaxation
_TAIL_WEIGHT = 0.05  # with which a change of the rates counts towards that
_SLOW = 0.2  # they are also renewed once a step cuts the change to no less than this share
_TUNED_MARGIN = 1e-3  # on the tolerance: under other solvers, a small step need not mean that little is left
# The most by which one step of a nonlinear case may lower the mean energy, raise it, or change f_00 in norm.
_MOST_COOLING, _MOST_WARMING, _MOST_RESHAPING = 0.3, 0.5, 0.6
_NOT_FINITE = -4  # DIVERGED_FNORM_NAN, which newer PETSc calls DIVERGED_FUNCTION_NANORINF
_Reason = PETSc.SNES.ConvergedReason
_DRIFT = 3  # the last columns of what is observed


class Progress(NamedTuple):
    """How far the iteration of each case has come.

    Attributes:
        change: the largest relative change of the mean energy, a rate or the drift in the last step.
        contraction: that change over the one before it.
        left: the error that is left.
        moved: how far the state has moved since the Jacobian was factored.
        damping: by which the last step was shortened.
    """

    change: Reals1
    contraction: Reals1
    left: Reals1
    moved: Reals1
    damping: Reals1

    @staticmethod
    def before_first_step(count: int) -> Progress:
        table = np.empty((5, count))
        table.T[:] = np.inf, 0.0, np.inf, np.inf, 1.0
        return Progress(*table)


class Newton(LinearSolver):
    """The SNES of one `Equation`.

    The norm of a residual does not see the tail that sets the rates. So a case has converged when a step changes its
    mean energy, drift and rates little enough: by less than `-snes_stol`, if the user sets it. Where the cases are
    linked, each change counts against the largest value in the batch.

    Attributes:
        error: each case's relative error from stopping the iteration.
        reason: why SNES stopped.
    """

    def __init__(self, equation: Equation, workspace: Workspace) -> None:
        super().__init__(equation, workspace)
        self._progress = Progress.before_first_step(self.shape[0])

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

    @property
    def _is_linear(self) -> bool:
        """Whether the equation is linear but for the factor ν."""
        return self.equation.coulomb is None and not self.equation.spatial

    def solve(self, start: Array, tolerance: float, inertia: float = 0.0) -> tuple[Array, Mask]:
        """The solution nearest to `start`, and which cases converged.

        With `inertia` = 1/Δτ, it is that of one backward Euler step.
        """
        self._inertia = inertia
        self._before_step = self.device.array(start) if inertia else None
        self._tolerance = tolerance * (_TUNED_MARGIN if self.is_tuned else ITERATION_SHARE)
        if self.options.has("snes_stol"):
            self._tolerance = self.snes.getTolerances()[2]
        self._least_rate = self.equation.conditions.rate_floor / RATE
        self._progress = Progress.before_first_step(len(start))
        self.set_linear_tolerance(FORCING)
        self.device.write(self._solution, self.device.array(start))
        self.options.solvers_run |= {"SNES", "KSP"}
        with self.options.refusals():
            self.snes.solve(None, self._solution)
        self.reason = self.snes.getConvergedReason()
        states = self.device.host(self._read(self._solution))
        stopped = self._has_converged() | (self.reason > 0)
        if not self.is_tuned:
            self.error = self._progress.left
            return states, stopped
        self.error = self._next_change(states)
        return states, (stopped | (self.error <= self._tolerance)) & np.isfinite(self.error)

    def _has_converged(self) -> Mask:
        return (self._progress.change if self.is_tuned else self._progress.left) <= self._tolerance

    def failure(self) -> str:
        """Why a case of the last solve has no solution."""
        if self.reason > 0:
            if self.is_tuned and not np.isfinite(self.error).all():
                return "KSP leaves a large defect"
            return "Newton's method found a root that is not positive"
        reason = f"SNES stopped with {reason_name(_Reason, self.reason)}"
        if self.reason == _Reason.DIVERGED_LINEAR_SOLVE:
            reason += f" (KSP: {reason_name(PETSc.KSP.ConvergedReason, self.ksp.getConvergedReason())})"
        return reason

    def _time_derivative(self, states: DeviceArray) -> DeviceArray | None:
        return None if self._before_step is None else self._inertia * (states - self._before_step)

    def _function(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        states = self._read(x)
        self.device.write(f, self.equation.residual(states, self._time_derivative(states)))

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, jacobian: PETSc.Mat, __: PETSc.Mat) -> None:
        self.equation.linearise(self.equation.background(self._read(x)), self._inertia)
        progress = self._progress
        is_slow = (progress.contraction > _SLOW) & (progress.change > self._tolerance / ITERATION_SHARE)
        self.refresh(0.0 if is_slow.any() else STALE)
        jacobian.assemble()  # -snes_mf_operator takes its base point here

    def refresh(self, allowed: float) -> None:
        """Factor the equation's last `linearise`, unless the states have moved by at most `allowed` since the last."""
        at = self.equation.at
        if self.inverse.factors is not None:
            moved = self._progress.moved
            if self._is_linear and moved[0] < np.inf:
                moved = np.abs(at.growth - self._factored_growth) / at.relaxation
            if moved.max() <= allowed:
                return
        self.factor()
        self._factored_growth: Array = at.growth
        self._progress.moved[:] = 0.0

    def linearise_for_gradients(self, states: DeviceArray, accuracy: float) -> None:
        """Take the Jacobian at fixed lnΛ, for solves of this `accuracy`. A Krylov method makes up for stale factors."""
        self.equation.linearise(self.equation.background(states), follow_logarithm=False)
        self.refresh(accuracy if self.is_direct else np.sqrt(accuracy))

    def solve_across(self, side: Space, right: DeviceArray, accuracy: float) -> tuple[DeviceArray, Mask | bool]:
        """Like `solve_linear`, with that Jacobian on the harmonics of a gradient across the field."""
        across = Equation(side, self.equation.conditions, self.device, spatial=self.equation.spatial)
        across.linearise(self.equation.at)
        with LinearSolver.on(across, self.workspace) as solver:
            solver.factor()
            return solver.solve_linear(right, accuracy)

    def velocity(self, test: Space, axis: int, trial: Space, vectors: DeviceArray) -> DeviceArray:
        """`Space.velocity`, which runs on the host."""
        return self.device.array(test.velocity(axis, trial, self.device.host(vectors)))

    def _observe(self, states: Array) -> Array:
        space = self.equation.space
        first_dipole, flux_rows = space.flux_rows
        return _observed(
            states, space.isotropic.start, space.radial.energy, space.radial.rates, first_dipole, flux_rows[0]
        )

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        states = self.device.host(self._read(self._solution))
        observed = self._observe(states)
        norm = norms[2]
        if iteration == 0:
            self._first_norm = norm
        else:
            record_step(self._progress, observed, self._last_observed, self._least_rate, self.cases_are_linked)
            if (share := self._share_left(states)) is not None:
                np.fmin(self._progress.left, share * self._progress.change, out=self._progress.left)
        self._last_observed: Array = observed
        if not norm < np.inf:
            return _NOT_FINITE
        if iteration and self._has_converged().all():
            return _Reason.CONVERGED_SNORM_RELATIVE
        relative, absolute = snes.getTolerances()[:2]
        if norm < absolute:
            return _Reason.CONVERGED_FNORM_ABS
        return _Reason.CONVERGED_FNORM_RELATIVE if norm < relative * self._first_norm else _Reason.CONVERGED_ITERATING

    def _share_left(self, states: Array) -> Array | None:
        """A bound on the share of its change that the last step has left, if one is known."""
        return None

    def _damp(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Shorten the step of a nonlinear case whose mean energy or shape would change by much."""
        if self._is_linear:
            return False
        space = self.equation.space
        steps = self._read(y)
        state = self.device.host(self._read(x)[:, space.isotropic])
        step = self.device.host(steps[:, space.isotropic])
        cooling = (step @ space.radial.energy) / (state @ space.radial.energy)
        reshaping = np.linalg.norm(step, axis=1) / np.linalg.norm(state, axis=1)
        excess = np.max([cooling / _MOST_COOLING, -cooling / _MOST_WARMING, reshaping / _MOST_RESHAPING], axis=0)
        damping = self._progress.damping
        damping[:] = np.fmax(excess.max() if self.cases_are_linked else excess, 1.0)
        if damping.max() == 1:
            return False
        self.device.write(y, steps / self.device.array(damping)[:, None])
        return True

    def _next_change(self, states: Array) -> Array:
        """The change that an exact step would still make. It is the error of a solve with the user's options."""
        if not np.isfinite(states[:, :GROWTH]).all():
            return np.full(len(states), np.inf)
        on_device = self.device.array(states)
        self.equation.linearise(self.equation.background(on_device), self._inertia)
        self.refresh(0.0)
        residual = self.equation.residual(on_device, self._time_derivative(on_device))
        step, solved = self.solve_linear(residual, 10 * FORCING)
        progress = Progress.before_first_step(len(states))
        stepped = self._observe(states - self.device.host(step))
        record_step(progress, stepped, self._observe(states), self._least_rate, self.cases_are_linked)
        return np.where(solved, progress.change, np.inf)


@kernel
def _observed(states: Reals2, start: int, energy: Reals1, rates: Reals2, first_dipole: int, flux: Reals2) -> Array:
    """For each state, whose f_00 stands at `start`: its mean energy, its rates, and the components of its drift."""
    observed = np.empty((len(states), 1 + len(rates) + _DRIFT))
    for case in range(len(states)):
        observed[case, 0] = inner(states[case], start, energy, 0, len(energy))
        for k in range(len(rates)):
            observed[case, 1 + k] = inner(states[case], start, rates[k], 0, len(energy))
        for axis in range(_DRIFT):
            observed[case, axis - _DRIFT] = inner(states[case], first_dipole, flux[axis], 0, flux.shape[1])
    return observed


@kernel
def record_step(progress: Progress, now: Reals2, before: Reals2, least_rate: float, linked: bool) -> None:
    """Update the `progress` from what was observed after a step and before it.

    With the change δ and the contraction q, the error left is δ max(δ, q/(1 − q), `_LEAST_LEFT`). Those are the cases
    of quadratic and of linear convergence, and a floor.
    """
    count, columns = now.shape
    for case in range(count):
        change = 0.0
        for column in range(columns):
            is_drift = column >= columns - _DRIFT
            size = 1e-300 if is_drift or column == 0 else least_rate
            for other in range(0 if linked else case, count if linked else case + 1):
                for component in range(columns - _DRIFT if is_drift else column, columns if is_drift else column + 1):
                    size = max(size, abs(now[other, component]))
            relative = abs(now[case, column] - before[case, column]) / size
            change = max(change, relative) if relative >= 0 else np.inf
        if progress.damping[case] > 1:
            change = np.inf
        contraction = change / (progress.change[case] + 1e-300) if change < np.inf else 0.0
        series = contraction / (1 - min(contraction, 0.9))
        progress.change[case] = change
        progress.contraction[case] = contraction
        progress.left[case] = change * max(min(change, 1.0), series, _LEAST_LEFT)
        progress.moved[case] += max(abs(now[case, 0] / before[case, 0] - 1), _TAIL_WEIGHT * min(change, 1e300))
