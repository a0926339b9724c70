"""Linear solves with an equation's Jacobian, through KSP, each checked by its defect."""

from __future__ import annotations

import weakref
from typing import Any, Self

import numpy as np

from ... import interrupts
from ...constants import Array, Mask
from ...operators.device import DeviceArray
from ...operators.equation import Equation
from ...operators.matrices import shell
from ...operators.runtime import PETSc
from ..options import ALGEBRAIC
from ..workspace import Workspace
from .preconditioner import LU_DEFAULTS, Inverse, Preconditioner

_KRYLOV = {"ksp_type": "gmres", "ksp_gmres_restart": 100, "ksp_max_it": 300}
_REFINEMENTS = 50
_PATIENCE = 4  # of them, within which the error must halve
# With Coulomb collisions our inverse is not exact, and may understate a defect by about this factor.
_COULOMB_MARGIN = 10.0


class LinearSolver:
    """Owns an `Equation`, and a KSP on its Jacobian.

    Attributes:
        is_direct: whether the KSP does no more than apply our own factors, which are those of the Jacobian.
        is_compiled: whether those are also on the host, so that compiled loops may use them.
        is_tuned: whether the user changed the solver, so that nothing is known of what it returns.
    """

    def __init__(self, equation: Equation, workspace: Workspace) -> None:
        interrupts.allow()
        self.equation = equation
        self.workspace = workspace
        self.options = options = workspace.options
        self.device = device = equation.device
        self.is_tuned = options.tunes(*ALGEBRAIC)
        self.is_direct = equation.coulomb is None and not (self.is_tuned or options.has_any("ksp_"))
        # A second Ctrl-C may come before `with` has begun. PETSc would destroy these after Python's end, and crash.
        self._owned: list[Any] = [equation]
        self.destroy = weakref.finalize(self, _destroy, self._owned)
        self.jacobian = self._own(shell(self._product, equation.shape, device))
        self._solution, self._right = map(self._own, self.jacobian.createVecs())
        self._staleness = np.inf  # the relative error of a solve with the factors alone, once it has been measured
        self._reference: Inverse | None = None
        replaced = options.tunes("pc_", "mat_") or not device.shares_matrix_memory
        self.is_compiled = self.is_direct and not replaced
        defaults = ({"ksp_type": "preonly"} if self.is_direct else _KRYLOV) | (LU_DEFAULTS if replaced else {})
        try:
            self.ksp = self._own(self._create_ksp(defaults))
        except BaseException:
            self.destroy()
            raise
        self.inverse: Inverse = self._own(self._make_inverse(options, self.ksp.getPC() if replaced else None))
        pc = self._own(PETSc.PC()).createPython(Preconditioner(self.inverse, self._counter()), PETSc.COMM_SELF)
        pc.setOperators(self.ksp.getOperators()[0], self.jacobian)
        self.ksp.setPC(pc)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy()

    def _own(self, created: Any) -> Any:
        self._owned.append(created)
        return created

    def _counter(self) -> Any:
        work, cases = self.workspace.work, self.equation.shape[0]
        return lambda: work.update(linear_solves=cases)

    def _create_ksp(self, defaults: dict[str, Any]) -> PETSc.KSP:
        ksp = self._own(PETSc.KSP()).create(PETSc.COMM_SELF)
        ksp.setOperators(self.jacobian, self.jacobian)
        self.options.configure(ksp, defaults)
        return ksp

    def _make_inverse(self, *arguments: Any) -> Inverse:
        return Inverse(self.equation, *arguments)

    def _product(self, steps: DeviceArray) -> DeviceArray:
        return self.equation.apply(steps)

    def _read(self, vec: PETSc.Vec) -> DeviceArray:
        return self.device.read(vec, self.equation.shape)

    def factor(self, exact: bool = False, known: Any = None) -> None:
        """Take the factors of the last `linearise`, unless they are `known`. If it stays, they are `exact`."""
        if known is None:
            self.inverse.factor()
            self.workspace.work["factorisations"] += len(self.equation.conditions)
        else:
            self.inverse.factors = known
        self._staleness = 0.0 if exact else np.inf
        if self._reference is not None:
            self._reference.release()

    def set_linear_tolerance(self, tolerance: float) -> None:
        if not self.options.has("ksp_rtol"):
            self.ksp.setTolerances(rtol=tolerance)

    def solve_once(self, right: DeviceArray) -> DeviceArray:
        """What the KSP gives, unchecked."""
        self.device.write(self._right, right)
        with self.options.refusals():
            self.ksp.solve(self._right, self._solution)
        return self._read(self._solution)

    def solve_linear(self, right: DeviceArray, accuracy: float) -> tuple[DeviceArray, Mask]:
        """Solve with the present Jacobian, and say which cases are right to this relative `accuracy`.

        Stale factors, or the user's options, may make one solve inexact. It is then repeated on its defect.
        """
        self.ksp.setOperators(self.jacobian, self.jacobian)
        self.set_linear_tolerance(accuracy / _COULOMB_MARGIN)
        solution = self.solve_once(right)
        error = np.full(self.equation.shape[0], self._staleness if self.is_direct else np.inf)
        errors = [error]
        for _ in range(_REFINEMENTS):
            gains = len(errors) <= _PATIENCE or (error < errors[-_PATIENCE] / 2) | np.isinf(errors[-_PATIENCE])
            if not ((error > accuracy) & gains).any():
                break
            defect = right - self._product(solution)
            if self.is_direct:
                correction = self.solve_once(defect)
                solution = solution + correction
                share = self._relative(correction, solution)
                if np.isinf(self._staleness):
                    self._staleness = 2 * np.nanmax(share, initial=0.0)
                error = share * min(self._staleness, 1.0)
            else:
                error = self._relative(self._trusted_inverse().apply(defect), solution)
                error *= _COULOMB_MARGIN if self.is_tuned and self.equation.coulomb else 1.0
                if (error > accuracy).any():
                    solution = solution + self.solve_once(defect)
            errors.append(error)
        return solution, error <= accuracy

    def _relative(self, change: DeviceArray, solution: DeviceArray) -> Array:
        sizes = [np.linalg.norm(self.device.host(array), axis=1) for array in (change, solution)]
        return sizes[0] / (sizes[1] + 1e-300)

    def _trusted_inverse(self) -> Inverse:
        """Our default preconditioner, which measures a defect whatever the user's does."""
        if not self.options.tunes("pc_", "mat_"):
            return self.inverse
        if self._reference is None:
            defaults, pc = self.options.without_user(), None
            if not self.device.shares_matrix_memory:
                pc = PETSc.PC().create(PETSc.COMM_SELF)
                defaults.configure(pc, LU_DEFAULTS)
            self._reference = self._own(self._make_inverse(defaults, pc))
        if self._reference.factors is None:
            self._reference.factor()
        return self._reference


def _destroy(owned: list[Any]) -> None:
    while owned:
        owned.pop().destroy()
