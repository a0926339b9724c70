"""Linear solves with an equation's Jacobian, through KSP."""

from __future__ import annotations

import weakref
from typing import Any, Self

import numpy as np

from ... import interrupts
from ...constants import Array, Mask
from ...operators.device import DeviceArray
from ...operators.equation import Equation
from ...operators.matrices import Shell
from ...operators.runtime import PETSc
from ..options import ALGEBRAIC
from ..workspace import Workspace
from .preconditioner import LU_DEFAULTS, Inverse

_DIRECT = {"ksp_type": "preonly"}
_KRYLOV = {"ksp_type": "gmres", "ksp_gmres_restart": 100, "ksp_max_it": 300}
_DIRECT_ROUNDING = 1e-6  # a steady state's factors are nearly singular, and lose up to ten digits
_MOST_CORRECTIONS = 50  # of one solve by its defect
_CORRECTIONS_TO_HALVE = 4  # within which the error must halve, or they stop
_COULOMB_MARGIN = 10.0  # with Coulomb collisions our inverse is not exact, and may understate a defect by this factor


class LinearSolver:
    """A KSP on the Jacobian of an `Equation`. Subclasses add a SNES or a TS around it.

    Use it as `with Solver.on(equation, workspace) as solver`. Where the user has set no option, the PETSc objects go to
    the workspace's pool at the end, and serve the next equation of the same size.

    Attributes:
        is_tuned: whether the user changed the solver, so that nothing is known of what it returns.
        is_direct: whether the KSP only applies the factors, which are those of the whole Jacobian.
    """

    equation: Equation
    inverse: Inverse
    cases_are_linked = False  # whether the batch is one problem, and no set of independent cases

    def __init__(self, equation: Equation, workspace: Workspace) -> None:
        self.options = options = workspace.options
        self.device = device = equation.device
        self.shape = equation.shape
        self.unknowns = equation.shape[0] * equation.shape[1]
        self.is_tuned = options.tunes(*ALGEBRAIC)
        self.is_direct = equation.coulomb is None and not self.is_tuned
        self._uses_petsc_pc = options.tunes("pc_", "mat_") or not device.shares_matrix_memory
        # A second Ctrl-C may come before `with` has begun. PETSc would destroy these after Python's end, and crash.
        self._owned: list[Any] = []
        self.destroy = weakref.finalize(self, _destroy, self._owned)
        if not device.shares_matrix_memory:
            options.refuse("vec_type", "device=cuda needs PETSc's CUDA vectors")
        self._shell = Shell(self._product, equation.shape, device, options.value("vec_type"), self.cases_are_linked)
        self.jacobian = self._own(self._shell.mat())
        defaults = (_DIRECT if self.is_direct else _KRYLOV) | (LU_DEFAULTS if self._uses_petsc_pc else {})
        try:
            with options.refusals():
                self._solution, self._right = map(self._own, self._shell.createVecs(self.jacobian))
            self.ksp = self._own(self._create_ksp(defaults))
        except BaseException:
            self.destroy()
            raise
        self._petsc_pc = self._own(self.ksp.getPC()) if self._uses_petsc_pc else None
        pc = self._own(PETSc.PC()).createPython(_Preconditioner(self), PETSc.COMM_SELF)
        pc.setOperators(self.ksp.getOperators()[0], self.jacobian)
        self.ksp.setPC(pc)

    @classmethod
    def on(cls, equation: Equation, workspace: Workspace) -> Self:
        """A solver for this equation: an idle one, or else a new one."""
        interrupts.allow()
        key: Any = cls, equation.shape, equation.coulomb is None, equation.device
        solver = workspace.pool.take(key) if workspace.options.are_defaults else None
        solver = solver or cls(equation, workspace)
        solver._key = key
        solver.equation = equation
        solver.workspace = workspace
        solver.options = workspace.options
        solver.inverse = solver._make_inverse(workspace.options, solver._petsc_pc)
        solver._reference = None
        return solver

    _key: Any
    _reference: Inverse | None
    workspace: Workspace

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        pool = self.workspace.pool
        self.release()
        self.equation.destroy()
        del self.equation, self.workspace, self.inverse, self._reference  # so that an idle solver keeps no gas alive
        if error is None and self.options.are_defaults:
            pool.give(self._key, self)
        else:
            self.destroy()

    def _own(self, created: Any) -> Any:
        self._owned.append(created)
        return created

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
        return self.device.read(vec, self.shape)

    def precondition(self, right: DeviceArray) -> DeviceArray:
        """What the PC does."""
        return self.inverse.apply(right)

    def release(self) -> None:
        """Free the factors, and whatever else is of this equation."""
        self.inverse.release()
        if self._reference is not None:
            self._reference.destroy()
            self._reference = None

    def factor(self, known: Any = None) -> None:
        """Factor the Jacobian of the equation's last `linearise`, unless its factors are `known`."""
        if known is None:
            self.inverse.factor()
            self.workspace.work["factorisations"] += len(self.equation.conditions)
        else:
            self.inverse.factors = known
        self.show_jacobian()
        if self._reference is not None:
            self._reference.release()

    def show_jacobian(self) -> None:
        if not self.options.are_defaults:
            self.options.show_matrix(self._shell, self.solves_with_ksp)

    @property
    def solves_with_ksp(self) -> bool:
        """Whether the KSP runs. Otherwise a compiled loop applies the factors."""
        return True

    def set_linear_tolerance(self, tolerance: float) -> None:
        if not (self.is_direct or self.options.has("ksp_rtol")):
            self.ksp.setTolerances(rtol=tolerance)

    def solve_once(self, right: DeviceArray) -> DeviceArray:
        """What the KSP gives, unchecked."""
        self.device.write(self._right, right)
        self.options.solvers_run.add("KSP")
        with self.options.refusals():
            self.ksp.solve(self._right, self._solution)
        return self._read(self._solution)

    def solve_linear(self, right: DeviceArray, accuracy: float) -> tuple[DeviceArray, Mask | bool]:
        """Solve with the Jacobian that was last factored, and say which cases are right to this relative `accuracy`.

        A direct solve is exact but for its rounding. Any other is checked by its defect, and repeated on that defect
        while it gains.
        """
        if self.is_direct:
            solution = self.solve_once(right)
            if accuracy < _DIRECT_ROUNDING:
                solution = solution + self.solve_once(right - self._product(solution))
            return solution, True
        self.ksp.setOperators(self.jacobian, self.jacobian)
        self.set_linear_tolerance(accuracy / _COULOMB_MARGIN)
        solution = self.solve_once(right)
        errors: list[Array] = []
        for _ in range(_MOST_CORRECTIONS):
            defect = right - self._product(solution)
            errors.append(self._relative(self._trusted_inverse().apply(defect), solution))
            if self.is_tuned and self.equation.coulomb is not None:
                errors[-1] *= _COULOMB_MARGIN
            unfinished = errors[-1] > accuracy
            if len(errors) > _CORRECTIONS_TO_HALVE:
                unfinished &= errors[-1] < errors[-_CORRECTIONS_TO_HALVE] / 2
            if not unfinished.any():
                break
            solution = solution + self.solve_once(defect)
        return solution, errors[-1] <= accuracy

    def _relative(self, change: DeviceArray, solution: DeviceArray) -> Array:
        sizes = [np.linalg.norm(self.device.host(array), axis=1) for array in (change, solution)]
        return sizes[0] / (sizes[1] + 1e-300)

    def _trusted_inverse(self) -> Inverse:
        """Our default preconditioner, which measures a defect whatever the user's does."""
        if not self.options.tunes("pc_", "mat_"):
            return self.inverse
        if self._reference is None:
            defaults = self.options.without_user()
            pc = None
            if not self.device.shares_matrix_memory:
                pc = PETSc.PC().create(PETSc.COMM_SELF)
                defaults.configure(pc, LU_DEFAULTS)
            self._reference = self._make_inverse(defaults, pc)
        if self._reference.factors is None:
            self._reference.factor()
        return self._reference


class _Preconditioner:
    """The context of the `python` PC, which applies a solver's `Inverse`."""

    def __init__(self, solver: LinearSolver) -> None:
        self.solver = solver

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        solver = self.solver
        solver.workspace.work["linear_solves"] += solver.shape[0]
        solver.device.write(y, solver.precondition(solver.device.read(x, solver.shape)))

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if self.solver.inverse.pc is not None:
            self.solver.inverse.pc.view(viewer)
        elif viewer.getType() == "ascii":
            viewer.printfASCII("  banded LU by splines, after eliminating any broken odd harmonics\n")


def _destroy(owned: list[Any]) -> None:
    while owned:
        owned.pop().destroy()
