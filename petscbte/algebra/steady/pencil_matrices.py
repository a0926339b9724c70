"""The matrix A of a `Pencil`, and the solves with A − σB: assembled, or with Coulomb collisions as shells.

A is minus the steady Jacobian in 1/s, and B the mass. Vectors have the unknowns by speed, and then the growth rate.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ... import interrupts
from ...constants import RATE, Array
from ...inputs.conditions import Conditions
from ...operators.equation import Equation
from ...operators.linear import weights_of
from ...operators.matrices import Shell, aij
from ...operators.runtime import PETSc
from ...operators.space import GROWTH, Space
from ..linear.solver import LinearSolver
from ..workspace import Workspace
from .adjoint import Adjoint, Transposed

Solve = Callable[[Array], Array]
_SOLVE_SHARE = 1e-4  # of the tolerance, left to an iterative solve; A is far from normal, and magnifies that error


class EigenFailure(Exception):
    """The eigenpairs were not found; the message says why."""


class AssembledPencil:
    """Without Coulomb collisions, A is sparse.

    Attributes:
        order: the place in a state of each entry of a vector.
        mass: B.
    """

    def __init__(self, space: Space, conditions: Conditions, state: Array, workspace: Workspace) -> None:
        self.space = space
        self.conditions = conditions
        self.state = state
        self.workspace = workspace
        self._per_second = RATE * conditions["gas_density"][0]  # the equation's unit of rate
        mass = Equation(space, conditions).terms.system(weights_of(1, mass=1.0))
        self.order = np.append(mass.by_speed(), space.size + GROWTH)
        self.mass = mass.matrix(self.order)

    @cached_property
    def _equation(self) -> Equation:
        """That whose Jacobian is −A. A shift-and-invert with shells never applies it, and so saves its memory."""
        return self._linearised(0.0)

    def _linearised(self, shift: float) -> Equation:
        """The equation whose Jacobian is σB − A, for this σ in 1/s."""
        equation = Equation(self.space, self.conditions)
        background = equation.background(self.state[None].copy())
        background.relaxation[:] = 0.0  # which leaves out the small shift of a steady solve
        equation.linearise(background, shift / self._per_second)
        return equation

    def _operator(self) -> sparse.csr_matrix:
        space, inner = self.space, self.order[:-1]
        row = np.zeros(space.size)
        row[space.isotropic] = space.radial.number
        column = self._equation.border.column[0, inner, None]  # type: ignore[index]
        corner = sparse.csr_matrix(([0.0], ([0], [0])))  # stored, as PETSc's LU needs a whole diagonal
        blocks = [[self._equation.frozen().matrix(inner), column], [row[None, inner], corner]]
        return -self._per_second * sparse.bmat(blocks, format="csr")

    def mats(self, transposed: bool) -> list[PETSc.Mat]:
        """A and B, or their transposes."""
        return [self._mat(matrix.T if transposed else matrix) for matrix in (self._operator(), self.mass)]

    def _mat(self, matrix: sparse.spmatrix) -> PETSc.Mat:
        options = self.workspace.options
        with options.refusals():
            return aij(sparse.csr_matrix(matrix).sorted_indices(), mat_type=options.value("mat_type"))

    @contextlib.contextmanager
    def inverse(self, shift: float, transposed: bool = False) -> Iterator[Solve]:
        """Solves with A − σB or its transpose, by means that no option touches."""
        factors = splu((self._operator() - shift * self.mass).tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0)
        yield partial(factors.solve, trans="T" if transposed else "N")


class ShellPencil(AssembledPencil):
    """The Coulomb potentials link all speeds. So A is never formed, and a solve is the GMRES of the steady solver."""

    def mats(self, transposed: bool) -> list[PETSc.Mat]:
        def product(vectors: Array) -> Array:
            jacobian: Equation | Transposed = self._equation
            if transposed:
                jacobian = Transposed(self._equation, 1)
                jacobian.weights[:] = 1.0
            return -self._per_second * jacobian.apply(self._in_space(vectors))[:, self.order]

        operator = Shell(product, (1, len(self.order)))
        if self.workspace.options.tunes("st_pc_"):  # PETSc's own preconditioners need its entries
            return [self._mat(operator.entries()), self._mat(self.mass)]
        return [operator.mat(), self._mat(self.mass)]

    def _in_space(self, vectors: Array) -> Array:
        states = np.zeros((1, self.space.size))
        states[:, self.order] = vectors
        return states

    @contextlib.contextmanager
    def inverse(self, shift: float, transposed: bool = False) -> Iterator[Solve]:
        equation = self._linearised(shift)
        workspace = self.workspace.without_user()
        accuracy = _SOLVE_SHARE * self.conditions["tolerance"][0]
        adjoint = Adjoint(equation, workspace, accuracy)

        def solve(right: Array) -> Array:
            interrupts.allow()
            if transposed:
                solution, worked = adjoint.solve(self._in_space(right)[None])[0], adjoint.worked
            else:
                solution, worked = solver.solve_linear(self._in_space(right), accuracy)  # type: ignore[assignment]
            if not np.all(worked):
                raise EigenFailure("GMRES did not converge in the spectral transformation")
            return -solution[0, self.order] / self._per_second

        with LinearSolver.on(equation, workspace) as solver:
            solver.factor()
            yield solve
