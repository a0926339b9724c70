"""Eigenpairs of the equation, linearised about a steady state at constant electron number, through SLEPc's EPS."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ... import interrupts
from ...constants import RATE, Array
from ...inputs.conditions import Conditions
from ...operators import runtime
from ...operators.equation import Equation
from ...operators.linear import weights_of
from ...operators.matrices import aij
from ...operators.runtime import PETSc
from ...operators.space import GROWTH, Space
from ..linear.preconditioner import LU_DEFAULTS
from ..options import reason_name
from ..workspace import Workspace

_COLUMNS_AT_ONCE = 64
_TARGET = 0.05  # of the relaxation rate; at zero, the unpivoted factors would be those of a singular block
_RESIDUAL_SHARE = 0.01  # of the tolerance


class EigenFailure(Exception):
    """EPS found too few eigenpairs; the message has its reason."""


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
        equation = _linearised(space, conditions, state, 1)
        system = equation.frozen()
        self._order = np.append(system.by_speed(), space.size + GROWTH)
        self._mass = equation.terms.system(weights_of(1, mass=1.0)).matrix(self._order)
        if space.structure.coulomb:  # whose potentials link all speeds
            many = _linearised(space, conditions, state, _COLUMNS_AT_ONCE)
            blocks = []
            for at in range(0, space.size, _COLUMNS_AT_ONCE):
                interrupts.allow()
                blocks.append(many.apply(np.eye(_COLUMNS_AT_ONCE, space.size, at)))
            jacobian = np.vstack(blocks)[np.ix_(self._order, self._order)].T
        else:
            row = np.zeros(space.size)
            row[space.isotropic] = space.radial.number
            inner = self._order[:-1]
            column = equation.border.column[0, inner, None]  # type: ignore[index]
            corner = sparse.csr_matrix(([0.0], ([0], [0])))
            jacobian = sparse.bmat([[system.matrix(inner), column], [row[None, inner], corner]], format="csr")
        self._operator = -RATE * conditions["gas_density"][0] * jacobian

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

            dense = isinstance(self._operator, np.ndarray)
            matrices = [own(_mat(matrix.T if left else matrix, dense)) for matrix in (self._operator, self._mass)]
            eps = own(SLEPc.EPS().create(PETSc.COMM_SELF))
            eps.setOperators(*matrices)
            eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
            eps.setDimensions(nev=count, ncv=min(max(3 * count, 32), len(self._order) - 1))
            defaults = {"eps_target": self._target, "eps_tol": 1e-10, "eps_max_it": 300, "st_type": "sinvert"}
            eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
            options.configure(eps, defaults | {f"st_{name}": value for name, value in LU_DEFAULTS.items()})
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

    def _inverse(self, shift: float, left: bool = False) -> Callable[[Array], Array]:
        """Solves with A − shift B, by factors that no option touches."""
        if isinstance(self._operator, np.ndarray):
            return partial(
                linalg.lu_solve, linalg.lu_factor(self._operator - shift * self._mass.toarray()), trans=int(left)
            )
        factors = splu((self._operator - shift * self._mass).tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0)
        return partial(factors.solve, trans="T" if left else "N")

    def _residuals(self, values: Array, vectors: Array, left: bool) -> Array:
        """|(λ − σ)(A − σB)⁻¹ B v − v| over |v|, which is about the eigenvalue's relative error. A plain one is not."""
        solve, weighted = self._inverse(self._target, left), self._mass @ vectors.T
        images = (values - self._target) * (solve(weighted.real.copy()) + 1j * solve(weighted.imag.copy()))
        defects = np.linalg.norm((images - vectors.T)[:-1], axis=0) / np.linalg.norm(vectors[:, :-1], axis=1)
        return defects * np.abs(values - self._target) / np.abs(values)

    def integral(self, perturbation: Array) -> Array:
        """∫ δ(t) dt over all time, for δ(0) = `perturbation`."""
        return self._in_space(self._inverse(1e-7 * self._target)(-(self._mass @ perturbation[self._order]))[None])[0]


def _linearised(space: Space, conditions: Conditions, state: Array, count: int) -> Equation:
    equation = Equation(space, conditions.take([0] * count))
    background = equation.background(np.repeat(state[None], count, axis=0))
    background.relaxation[:] = 0.0  # no shift
    equation.linearise(background)
    return equation


def _mat(matrix: Any, dense: bool) -> PETSc.Mat:
    if dense:
        array = np.array(matrix.toarray() if sparse.issparse(matrix) else matrix, order="F")
        return PETSc.Mat().createDense(array.shape, array=array, comm=PETSc.COMM_SELF)
    return aij(sparse.csr_matrix(matrix).sorted_indices())


def normalised(vectors: Array, pencil: Pencil) -> Array:
    """The vectors with unit norm, and their largest coefficient real and positive."""
    coefficients = vectors[:, :GROWTH]
    vectors = vectors / np.take_along_axis(coefficients, np.abs(coefficients).argmax(axis=1)[:, None], axis=1)
    return vectors / np.sqrt(np.sum(vectors.conj() * pencil.mass(vectors), axis=1).real)[:, None]
