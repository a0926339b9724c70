"""Linear solves with an equation's Jacobian, through KSP."""

from __future__ import annotations

import numpy as np

from ..operators.device import DeviceArray
from ..operators.equation import Equation
from ..operators.runtime import PETSc
from .deflation import deflate
from .options import Options

# Natural order keeps the band narrow. A pivot may be tiny and still exact, since energy exchange is so slow.
LINEAR_DEFAULTS = {
    "ksp_type": "gmres",
    "ksp_gmres_restart": 100,
    "ksp_max_it": 300,
    "pc_type": "lu",
    "pc_factor_mat_ordering_type": "natural",
    "pc_factor_zeropivot": 1e-300,
}
_LOOSENING_OPTIONS = ("ksp_type", "ksp_rtol", "ksp_atol", "ksp_norm_type", "ksp_pc_side", "pc_type")


def reason_name(reasons: type, code: int) -> str:
    """PETSc's name for a converged reason."""
    return next((name for name, value in vars(reasons).items() if value == code and name.isupper()), str(code))


def is_direct(equation: Equation, options: Options) -> bool:
    """Whether the factors alone serve: they are then those of the Jacobian, and no option needs a Krylov method."""
    return not equation.space.structure.coulomb and not options.has_any("ksp_", "pc_type", "snes_mf", "snes_type")


class LinearSolver:
    """Owns an `Equation`, and a KSP on its Jacobian.

    Attributes:
        staleness: the relative error of a solve with the factors alone; infinite until it has been measured.
    """

    def __init__(self, equation: Equation, options: Options) -> None:
        self.equation, self.options, self.device = equation, options, equation.device
        self._solution, self._right = (self.device.vec(equation.shape[0] * equation.shape[1]) for _ in range(2))
        self._direct, self.staleness = is_direct(equation, options), 0.0
        self._defaults = LINEAR_DEFAULTS | ({"ksp_type": "preonly"} if self._direct else {})
        self.ksp = self._create_ksp()
        if self._matrices()[0] is equation.jacobian:
            deflate(self.ksp, equation)

    def _create_ksp(self) -> PETSc.KSP:
        ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        ksp.setOperators(*self._matrices())
        self.options.configure(ksp, self._defaults)
        return ksp

    def _matrices(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        return self.equation.jacobian, self.equation.preconditioner.mat

    def _product(self, steps: DeviceArray) -> DeviceArray:
        return self.equation.apply(steps)

    def _read(self, vec: PETSc.Vec) -> DeviceArray:
        return self.device.read(vec, self.equation.shape)

    def _write(self, vec: PETSc.Vec, states: DeviceArray) -> None:
        self.device.write(vec, states)

    def set_linear_tolerance(self, tolerance: float) -> None:
        if not self.options.has("ksp_rtol"):
            self.ksp.setTolerances(rtol=tolerance)

    def solve_linear(self, right: DeviceArray, tolerance: float) -> tuple[DeviceArray, bool]:
        """Solve with the present Jacobian and the last preconditioner, and say whether that worked.

        Stale factors, or the user's options, may make one solve inexact. It is then repeated on its defect.
        """
        self.set_linear_tolerance(tolerance)
        solution, solved = self._solve_once(right)
        error = self.staleness if self._direct else np.inf if self.options.has(*_LOOSENING_OPTIONS) else 0.0
        for _ in range(50):
            if error <= tolerance or not solved:
                return solution, solved
            correction, solved = self._solve_once(right - self._product(solution))
            solution = solution + correction
            sizes = [np.linalg.norm(self.device.host(array), axis=1) for array in (correction, solution)]
            share = float(np.max(sizes[0] / (sizes[1] + 1e-300)))
            self.staleness = 2 * share if np.isinf(self.staleness) else self.staleness
            error = share * (self.staleness if self._direct else 0.1)
        return solution, False

    def _solve_once(self, right: DeviceArray) -> tuple[DeviceArray, bool]:
        self.ksp.setOperators(*self._matrices())
        self._write(self._right, right)
        with self.options.refusals():
            self.ksp.solve(self._right, self._solution)
        return self._read(self._solution), self.ksp.getConvergedReason() > 0

    def destroy(self) -> None:
        for owned in (self.ksp, self._solution, self._right, self.equation):
            owned.destroy()
