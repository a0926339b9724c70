"""Eigenpairs of the equation, linearised about a steady state at constant electron number, through SLEPc's EPS."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from ... import interrupts
from ...constants import Array
from ...inputs.conditions import Conditions
from ...operators import runtime
from ...operators.runtime import PETSc
from ...operators.space import GROWTH, Space
from ..linear.preconditioner import LU_DEFAULTS
from ..options import Options, reason_name
from ..workspace import Workspace
from .pencil_matrices import AssembledPencil, EigenFailure, ShellPencil, Solve

_TARGET = 0.05  # of the relaxation rate; at zero, the unpivoted factors would be those of a singular block
_RESIDUAL_SHARE = 0.01  # of the tolerance
_EPS_DEFAULTS = {"eps_tol": 1e-10, "eps_max_it": 300, "st_type": "sinvert"}
_OTHER_CHOICES = (
    *(f"eps_{end}_{part}" for end in ("largest", "smallest") for part in ("magnitude", "real", "imaginary")),
    *("eps_target_real", "eps_target_imaginary", "eps_all", "eps_interval"),
)


def refuse_other_eigenvalues(options: Options) -> None:
    """The ends of the spectrum belong to the grid, and the error control follows the modes nearest a target."""
    for name in _OTHER_CHOICES:
        options.refuse(
            name,
            "spectrum finds the eigenvalues nearest to zero or to -eps_target, as the extreme ones only reflect the "
            "grid. For any others, give the matrices of Operators to an EPS of your own",
        )


class _ShiftedInverse:
    """The context of the `python` PC that solves with A − σB for a `ShellPencil`."""

    def __init__(self, solve: Solve) -> None:
        self.solve = solve

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self.solve(x.array_r)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == "ascii":
            viewer.printfASCII("  GMRES on the shell Jacobian, with the banded LU of its frozen part\n")


class Pencil:
    """A δ = λ B δ, with λ in 1/s. A is minus the steady Jacobian, whose border keeps uᵀδ = 0, and B is the mass.

    The matrices have the unknowns by speed, and then ν. Vectors are taken and given in the layout of the space.
    """

    def __init__(self, space: Space, conditions: Conditions, state: Array, workspace: Workspace, rate: float) -> None:
        """`rate` is a typical relaxation rate in 1/s."""
        self.space = space
        self.workspace = workspace
        self.tolerance = conditions["tolerance"][0]
        self._target = _TARGET * rate
        self._matrices = (ShellPencil if space.structure.coulomb else AssembledPencil)(
            space, conditions, state, workspace
        )
        self._order = self._matrices.order
        self._mass = self._matrices.mass

    def mass(self, vectors: Array) -> Array:
        """B times each row."""
        return self._in_space((self._mass @ vectors[:, self._order].T).T)

    def _in_space(self, ordered: Array) -> Array:
        vectors = np.zeros((len(ordered), self.space.size), dtype=ordered.dtype)
        vectors[:, self._order] = ordered
        return vectors

    def eigenpairs(self, count: int, left: bool = False) -> tuple[Array, Array]:
        """At least `count` eigenvalues, nearest zero or `-eps_target` first, and their vectors as rows."""
        options = self.workspace.options
        values, vectors, reason = self._solve(count, left)
        interrupts.allow()
        if options.tunes("eps_", "st_"):
            true = self._residuals(values, vectors, left) <= _RESIDUAL_SHARE * self.tolerance
            reason += f", and {np.sum(~true)} more whose residuals are large" * (not true.all())
            values, vectors = values[true], vectors[true]
        if len(values) < (1 if options.has("eps_nev") else count):
            raise EigenFailure(f"EPS found {len(values)} of {count} eigenvalues and stopped with {reason}")
        centre = float(options.value("eps_target") or 0.0)
        order = np.lexsort((-values.imag, np.abs(values - centre).astype(np.float32)))
        return values[order], self._in_space(vectors[order])

    def _solve(self, count: int, left: bool) -> tuple[Array, Array, str]:
        options, SLEPc = self.workspace.options, runtime.SLEPc
        with contextlib.ExitStack() as owned:

            def own(created: Any) -> Any:
                owned.callback(created.destroy)
                return created

            matrices = [own(mat) for mat in self._matrices.mats(left)]
            eps = own(SLEPc.EPS().create(PETSc.COMM_SELF))
            eps.setOperators(*matrices)
            eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
            eps.setDimensions(nev=count, ncv=min(max(3 * count, 32), len(self._order) - 1))
            eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
            defaults = _EPS_DEFAULTS | {"eps_target": self._target}
            if matrices[0].getType() == "python":
                shift = float(options.value("eps_target") or self._target)
                pc = own(own(own(eps.getST()).getKSP()).getPC())
                pc.setType("python")
                pc.setPythonContext(_ShiftedInverse(owned.enter_context(self._matrices.inverse(shift, left))))
                defaults |= {"st_matmode": "shell", "st_ksp_type": "preonly"}
            else:
                defaults |= {f"st_{name}": value for name, value in LU_DEFAULTS.items()}
            options.configure(eps, defaults)
            with options.refusals():
                eps.solve()
            self.workspace.work.update(factorisations=1, linear_solves=eps.getST().getKSP().getIterationNumber())
            real, imaginary = own(matrices[0].createVecRight()), own(matrices[0].createVecRight())
            values, vectors = [], []
            for index in range(min(eps.getConverged(), 2 * count)):
                values.append(eps.getEigenpair(index, real, imaginary))
                vectors.append(real.array + 1j * imaginary.array)
            reason = reason_name(SLEPc.EPS.ConvergedReason, eps.getConvergedReason())
        finite = np.isfinite(values)
        return np.array(values, dtype=complex)[finite], np.reshape(vectors, (-1, len(self._order)))[finite], reason

    def _residuals(self, values: Array, vectors: Array, left: bool) -> Array:
        """|(λ − σ)(A − σB)⁻¹ B v − v| over |v|, which is about the eigenvalue's relative error. A plain one is not."""
        with self._matrices.inverse(self._target, left) as solve:
            solved = [solve(one.real.copy()) + 1j * solve(one.imag.copy()) for one in (self._mass @ vectors.T).T]
        images = (values - self._target) * np.reshape(solved, vectors.shape).T
        defects = np.linalg.norm((images - vectors.T)[:-1], axis=0) / np.linalg.norm(vectors[:, :-1], axis=1)
        return defects * np.abs(values - self._target) / np.abs(values)

    def integral(self, perturbation: Array) -> Array:
        """∫ δ(t) dt over all time, for δ(0) = `perturbation`."""
        with self._matrices.inverse(1e-7 * self._target) as solve:
            return self._in_space(solve(-(self._mass @ perturbation[self._order]))[None])[0]


def normalised(vectors: Array, pencil: Pencil) -> Array:
    """The vectors with unit norm, and their largest coefficient real and positive."""
    coefficients = vectors[:, :GROWTH]
    vectors = vectors / np.take_along_axis(coefficients, np.abs(coefficients).argmax(axis=1)[:, None], axis=1)
    return vectors / np.sqrt(np.sum(vectors.conj() * pencil.mass(vectors), axis=1).real)[:, None]
