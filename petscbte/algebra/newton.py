"""Newton's method on a batch of cases, through SNES. Each case has its own test of convergence."""

from __future__ import annotations

import numpy as np

from ..constants import RATE_FLOOR, Array, Mask
from ..operators.coefficients import RATE
from ..operators.device import DeviceArray
from ..operators.equation import Equation
from ..operators.runtime import PETSc
from .linear import LinearSolver, reason_name
from .options import Options

_FORCING = 1e-3  # the relative error of each linear solve
_LAST_STEP_SHARE = 0.02  # of Newton's last change, taken as the error that is left
_REFACTOR_ABOVE = 0.02  # a case's change of mean energy since the last factorisation
_TAIL_WEIGHT = 0.05  # with which a change of the rates counts towards that
_Reason = PETSc.SNES.ConvergedReason


class Newton(LinearSolver):
    """The SNES of one `Equation`.

    A residual's norm does not see the tail that sets the rates. So a case has converged when a step changes its mean
    energy, drift and rates by less than `-snes_stol`, which is the tolerance unless the user sets it.

    Attributes:
        change: each case's relative change in the last step.
        reason: why SNES stopped.
    """

    def __init__(self, equation: Equation, options: Options) -> None:
        super().__init__(equation, options)
        radial = equation.space.radial
        self._rows = np.vstack([radial.energy, radial.rates]).T
        self._floors = np.r_[1e-300, np.full(len(radial.rates), RATE_FLOOR / RATE)]
        self._inertia: Array | float = 0.0
        self._anchor: DeviceArray = None
        self._observed: tuple[Array, Array]

    def _create_ksp(self) -> PETSc.KSP:
        self.snes = PETSc.SNES().create(PETSc.COMM_SELF)
        self.snes.setFunction(self._function, self._right)
        self.snes.setJacobian(self._jacobian, *self._matrices())
        self.snes.setConvergenceTest(self._test)
        self.snes.setTolerances(rtol=1e-300, atol=1e-300, max_it=25)
        self.options.configure(self.snes, self._defaults | {"snes_linesearch_type": "basic"})
        self._is_newton = self.snes.getType() == "newtonls" and not self.options.has("snes_lag_jacobian")
        if self.snes.getType() == "newtonls":
            self.snes.setLineSearchPreCheck(self._damp)
        return self.snes.getKSP()

    def _rates(self, states: DeviceArray) -> DeviceArray | None:
        return None if self._anchor is None else self._inertia * (states - self._anchor)

    def _assemble(self) -> None:
        self.equation.assemble()

    def solve(self, start: Array, tolerance: float, inertia: float = 0.0) -> tuple[Array, Mask]:
        """The solution nearest to `start`, and which cases converged.

        With `inertia` = 1/Δτ, one backward Euler step.
        """
        self._inertia, self._anchor = inertia, self.device.array(start) if inertia else None
        self._step_tolerance = tolerance * (1.0 if self._is_newton else 1e-3)
        if self.options.has("snes_stol"):
            self._step_tolerance = self.snes.getTolerances()[2]
        self.set_linear_tolerance(_FORCING)
        self.staleness = np.inf
        self.change = self._unfactored = np.full(len(start), np.inf)
        self._damped = np.zeros(len(start), dtype=bool)
        self._write(self._solution, self.device.array(start))
        with self.options.refusals():
            self.snes.solve(None, self._solution)
        self.reason = self.snes.getConvergedReason()
        states = self.device.host(self._read(self._solution))
        if self.reason in (_Reason.CONVERGED_FNORM_ABS, _Reason.CONVERGED_FNORM_RELATIVE):
            self.change = self._next_change(states)
        return states, (self.change <= self._step_tolerance) | (self.reason > 0)

    @property
    def error(self) -> Array:
        """Each case's error from stopping the iteration."""
        settled = (
            self._is_newton
            and self.reason == _Reason.CONVERGED_SNORM_RELATIVE
            and not self.options.has("ksp_rtol", "ksp_type")
        )
        return self.change * (np.maximum(_LAST_STEP_SHARE, self.change.clip(max=1)) if settled else 1.0)

    def failure(self) -> str:
        """PETSc's reason for the last failure."""
        reason = f"SNES stopped with {reason_name(_Reason, self.reason)}"
        if self.reason == _Reason.DIVERGED_LINEAR_SOLVE:
            reason += f" (KSP: {reason_name(PETSc.KSP.ConvergedReason, self.ksp.getConvergedReason())})"
        return reason

    def _function(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        states = self._read(x)
        self._write(f, self.equation.residual(states, self._rates(states)))

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, jacobian: PETSc.Mat, __: PETSc.Mat) -> None:
        self.equation.linearise(self.equation.background(self._read(x)), self._inertia)
        if not self._unfactored.max() <= _REFACTOR_ABOVE:
            self._assemble()
            self._unfactored = np.zeros(len(self.change))
        jacobian.assemble()  # -snes_mf_operator takes its base point here

    def _observe(self, states: Array) -> tuple[Array, Array]:
        space = self.equation.space
        return states[:, space.isotropic].copy() @ self._rows, space.dipole_moments(space.radial.flux, states)

    def _difference(self, now: tuple[Array, Array], before: tuple[Array, Array]) -> Array:
        scalars = np.abs(now[0] - before[0]) / np.maximum(np.abs(now[0]), self._floors)
        drift = np.abs(now[1] - before[1]).max(axis=1) / (np.abs(now[1]).max(axis=1) + 1e-300)
        return np.nan_to_num(np.maximum(scalars.max(axis=1), drift), nan=np.inf)

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        observed, norm = self._observe(self.device.host(self._read(self._solution))), norms[2]
        if iteration == 0:
            self._first_norm = norm
        else:
            self.change = np.where(self._damped, np.inf, self._difference(observed, self._observed))
            warming = np.nan_to_num(np.abs(observed[0][:, 0] / self._observed[0][:, 0] - 1), nan=np.inf)
            self._unfactored = self._unfactored + np.maximum(warming, _TAIL_WEIGHT * self.change)
        self._observed = observed
        relative, absolute = snes.getTolerances()[:2]
        if not np.isfinite(norm):
            return -4  # DIVERGED_FNORM_NAN, which newer PETSc calls DIVERGED_FUNCTION_NANORINF
        if self.change.max() <= self._step_tolerance:
            return _Reason.CONVERGED_SNORM_RELATIVE
        if norm < absolute:
            return _Reason.CONVERGED_FNORM_ABS
        return _Reason.CONVERGED_FNORM_RELATIVE if norm < relative * self._first_norm else _Reason.CONVERGED_ITERATING

    def _damp(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Shorten the step of a nonlinear case whose mean energy or shape would change by much."""
        space, self._damped = self.equation.space, np.zeros(len(self.change), dtype=bool)
        if not (space.structure.coulomb or self.equation.spatial):
            return False
        states, steps = self.device.host(self._read(x))[:, space.isotropic], self._read(y)
        step = self.device.host(steps)[:, space.isotropic]
        cooling = (step @ space.radial.energy) / (states @ space.radial.energy)
        size = np.maximum(
            np.maximum(cooling / 0.3, -cooling / 0.5),
            np.linalg.norm(step, axis=1) / np.linalg.norm(states, axis=1) / 0.6,
        )
        self._damped = size > 1
        if self._damped.any():
            self._write(y, steps / self.device.array(self._shared(np.maximum(size, 1)))[:, None])
        return bool(self._damped.any())

    def _shared(self, damping: Array) -> Array:
        return damping

    def _next_change(self, states: Array) -> Array:
        """The change that one more step would make: the error of a solve that the user's own tolerances stopped."""
        on_device = self.device.array(states)
        self.equation.linearise(self.equation.background(on_device), self._inertia)
        self._assemble()
        step, solved = self.solve_linear(self.equation.residual(on_device, self._rates(on_device)), _FORCING)
        return self._difference(self._observe(states - self.device.host(step)), self._observe(states)) + (
            0 if solved else np.inf
        )

    def destroy(self) -> None:
        self.snes.destroy()
        super().destroy()
