"""Eigenpairs of the equation, linearised about a steady state at constant electron number, through SLEPc's EPS."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..constants import Array
from ..inputs.conditions import Conditions
from ..operators.coefficients import RATE
from ..operators.equation import Equation
from ..operators.runtime import PETSc, SLEPc
from ..operators.space import GROWTH, Space
from .linear import LINEAR_DEFAULTS, reason_name
from .options import Options

_COLUMNS_AT_ONCE = 64


class EigenFailure(Exception):
    """EPS found too few eigenpairs; the message has its reason."""


class Pencil:
    """A δ = λ B δ, with λ in 1/s. A is minus the steady Jacobian, whose border keeps uᵀδ = 0, and B is the mass."""

    def __init__(self, space: Space, conditions: Conditions, state: Array, options: Options, rate: float) -> None:
        """`rate` is a typical relaxation rate in 1/s."""
        self.space, self.options, self.rate = space, options, rate
        pattern, values = space.mass
        self.mass = pattern.matrix(values)
        self.operator = -RATE * conditions["gas_density"][0] * _jacobian(space, conditions, state)

    def eigenpairs(self, count: int, left: bool = False) -> tuple[Array, Array]:
        """At least `count` eigenvalues, nearest zero or `-eps_target` first, and their vectors as rows."""
        with contextlib.ExitStack() as owned:

            def own(created: Any) -> Any:
                owned.callback(created.destroy)
                return created

            dense = isinstance(self.operator, np.ndarray)
            matrices = [own(_mat(matrix.T if left else matrix, dense)) for matrix in (self.operator, self.mass)]
            eps = own(SLEPc.EPS().create(PETSc.COMM_SELF))
            eps.setOperators(*matrices)
            eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
            eps.setDimensions(nev=count, ncv=min(max(3 * count, 32), self.space.size - 1))
            # At zero, the unpivoted factors would be those of a singular block.
            defaults = {"eps_target": 0.05 * self.rate, "eps_tol": 1e-10, "eps_max_it": 300, "st_type": "sinvert"}
            defaults |= {f"st_{name}": value for name, value in LINEAR_DEFAULTS.items() if name.startswith("pc_")}
            eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
            self.options.configure(eps, defaults)
            with self.options.refusals():
                eps.solve()
            real, imaginary = own(matrices[0].createVecRight()), own(matrices[0].createVecRight())
            values, vectors = [], []
            for index in range(min(eps.getConverged(), 2 * count)):
                values.append(eps.getEigenpair(index, real, imaginary))
                vectors.append(real.array + 1j * imaginary.array)
            if len(values) < count and not self.options.has("eps_nev"):
                reason = reason_name(SLEPc.EPS.ConvergedReason, eps.getConvergedReason())
                raise EigenFailure(f"EPS found {len(values)} of {count} eigenvalues and stopped with {reason}")
        found = np.array(values, dtype=complex)
        centre = float(self.options.value("eps_target") or 0.0)
        order = np.lexsort((-found.imag, np.abs(found - centre).astype(np.float32)))
        order = order[np.isfinite(found[order])]
        return found[order], np.reshape(vectors, (-1, self.space.size))[order]

    def integral(self, perturbation: Array) -> Array:
        """∫ δ(t) dt over all time, for δ(0) = `perturbation`."""
        right = -(self.mass @ perturbation)
        if isinstance(self.operator, np.ndarray):
            return np.linalg.solve(self.operator, right)
        return spsolve(self.operator.tocsc(), right)


def _jacobian(space: Space, conditions: Conditions, state: Array) -> Any:
    """The steady Jacobian, assembled: sparse, or dense with Coulomb collisions, whose potentials link all speeds."""
    count = _COLUMNS_AT_ONCE if space.structure.coulomb else 1
    equation = Equation(space, count)
    try:
        equation.set_conditions(conditions.take([0] * count))
        background = equation.background(np.repeat(state[None], count, axis=0))
        background.relaxation[:] = 0.0  # no shift
        equation.linearise(background)
        if space.structure.coulomb:
            blocks = [equation.apply(np.eye(count, space.size, first)) for first in range(0, space.size, count)]
            return np.vstack(blocks)[: space.size].T
        equation.assemble()
        return space.parts.pattern.matrix(equation.preconditioner.values[0].copy())
    finally:
        equation.destroy()


def _mat(matrix: Any, dense: bool) -> PETSc.Mat:
    if dense:
        array = np.array(matrix.toarray() if sparse.issparse(matrix) else matrix, order="F")
        return PETSc.Mat().createDense(array.shape, array=array, comm=PETSc.COMM_SELF)
    rows = sparse.csr_matrix(matrix)
    rows.sort_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ(rows.shape, csr=csr, comm=PETSc.COMM_SELF)


def normalised(vectors: Array, pencil: Pencil) -> Array:
    """The vectors with unit norm, and their largest coefficient real and positive."""
    coefficients = vectors[:, :GROWTH]
    largest = np.take_along_axis(coefficients, np.abs(coefficients).argmax(axis=1)[:, None], axis=1)
    vectors = vectors / largest
    return vectors / np.sqrt(np.sum(vectors.conj() * (pencil.mass @ vectors.T).T, axis=1).real)[:, None]
