"""Solves with the transpose of a steady Jacobian, through KSP, for many right sides in each case."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...constants import Array
from ...operators.coulomb_adjoint import CoulombAdjoint
from ...operators.equation import Equation
from ...operators.space import GROWTH
from ...operators.system import System
from ..linear.elimination import Elimination
from ..linear.preconditioner import Inverse
from ..linear.solver import LinearSolver
from ..workspace import Workspace

_FAINTEST = 1e-18  # of its peak: the least weight of an unknown, under which the distribution is rounding noise


class Transposed:
    """The transposed Jacobian of an equation's last `linearise`, on the host, for `count` vectors in each case.

    An adjoint solution λ says how much an electron at each speed adds to a result. For a rare process, it grows with
    the speed as fast as the distribution falls, so that its norm means nothing. KSP therefore solves for W λ, where the
    diagonal matrix W of `weights` is the envelope of the distribution. The operator is then W Jᵀ W⁻¹.

    It has those attributes of an `Equation` that a `LinearSolver` needs.
    """

    def __init__(self, equation: Equation, count: int) -> None:
        self.equation = equation
        self.count = count
        self.device = equation.device
        self.coulomb = equation.coulomb
        self.conditions = equation.conditions
        space = equation.space
        cases = equation.shape[0]
        self.shape = cases * count, space.size
        self.cases = np.repeat(np.arange(cases), count)
        envelope = np.maximum.accumulate(np.abs(equation.at.isotropic)[:, ::-1], axis=1)[:, ::-1]
        self.weights = np.ones((cases, 1, space.size))
        self.weights[:, 0, :GROWTH] = np.maximum(envelope / envelope[:, :1], _FAINTEST)[:, space.spline_of]

    def by_case(self, vectors: Array) -> Array:
        """The same vectors with the axes (cases, count, size)."""
        return vectors.reshape(-1, self.count, self.shape[1])

    def frozen(self) -> System:
        """The system that the preconditioner factors."""
        return self.equation.frozen().transposed()

    def apply(self, scaled: Array) -> Array:
        """W Jᵀ W⁻¹ times `scaled`. This is the transpose of `Equation.apply`, term by term."""
        equation = self.equation
        space = equation.space
        border = equation.border
        tests = self.by_case(scaled) / self.weights
        tests[:, :, space.idle] = 0.0
        linear = equation.terms.apply_transposed(equation.jacobian_weights, tests.reshape(self.shape), self.cases)
        result = self.by_case(linear)
        if self.coulomb is not None:
            coulomb = CoulombAdjoint.of(space, self.device)
            for index in range(self.count):
                change = coulomb.by_step(equation.linearised, cleaned(equation, tests[:, index]))
                result[:, index] -= equation.at.strength[:, None] * change
        if equation.heating is not None:  # lnΛ follows the mean energy
            result[:, :, space.isotropic] -= tests @ equation.heating[:, :, None] * space.radial.energy
        result[:, :, GROWTH:] = tests[:, :, GROWTH:]
        if border.column is not None:
            result[:, :, space.isotropic] += tests[:, :, GROWTH, None] * border.row
            result[:, :, GROWTH] = (tests @ border.column[:, :, None])[:, :, 0]
        result[:, :, space.idle] = 0.0
        return (result * self.weights).reshape(self.shape)

    def destroy(self) -> None:
        """The equation belongs to the caller."""


def cleaned(equation: Equation, tests: Array) -> Array:
    """The transpose of `Invariants.cleaned`, which keeps the Coulomb term from changing number or energy."""
    assert equation.coulomb is not None
    return equation.coulomb.invariants.cleaned_transposed(tests, equation.carriers)


class TransposedInverse(Inverse):
    """The preconditioner of `Transposed`: the transpose of `Inverse`, with the same correction for its slow modes."""

    equation: Any  # a `Transposed`
    slow_modes: list[Array] | None = None

    def apply(self, right: Array) -> Array:
        transposed = self.equation
        right = transposed.by_case(right) / transposed.weights
        if self.slow_modes is None:
            return (self._bordered(right) * transposed.weights).reshape(transposed.shape)
        tests, rows, modes = self.slow_modes
        slow = right @ modes
        solution = self._bordered(right - slow @ rows) + slow @ tests.T
        return (solution * transposed.weights).reshape(transposed.shape)

    def _bordered(self, right: Array) -> Array:
        """Solve with the factors. The row and column of the growth rate are then added by their Schur complement."""
        equation = self.equation.equation
        border = equation.border
        solution = self.factors.solve_several(right)
        solution[:, :, GROWTH:] = right[:, :, GROWTH:]
        if border.column is not None:
            if self._border is not border:
                row = np.zeros((len(right), 1, right.shape[2]))
                row[:, :, equation.space.isotropic] = border.row
                self._border = border
                self._response = self.factors.solve_several(row)
            column = border.column[:, :, None]
            growth = (solution @ column - right[:, :, GROWTH, None]) / (self._response @ column)
            solution -= self._response * growth
            solution[:, :, GROWTH] = growth[:, :, 0]
        return solution


class _Solver(LinearSolver):
    """A `LinearSolver` with the transposed preconditioner."""

    inverse: TransposedInverse
    slow_modes: list[Array] | None = None

    def _make_inverse(self, *arguments: Any) -> Inverse:
        inverse = TransposedInverse(self.equation, *arguments)
        inverse.slow_modes = self.slow_modes
        return inverse


class Adjoint:
    """The solves Jᵀ λ = right of one equation. They share their factors, which leave out how lnΛ follows the state.

    Attributes:
        worked: the cases in which every solve so far has met the `accuracy`.
    """

    def __init__(self, equation: Equation, workspace: Workspace, accuracy: float) -> None:
        self.equation = equation
        self.workspace = workspace
        self.accuracy = accuracy
        self.worked = np.ones(equation.shape[0], dtype=bool)
        self._factors: Elimination | None = None

    def solve(self, right: Array) -> Array:
        """The solutions λ for right sides (cases, count, size)."""
        transposed: Any = Transposed(self.equation, right.shape[1])
        with _Solver.on(transposed, self.workspace) as solver:
            solver.slow_modes = None if self.equation.coulomb is None else self._slow_modes
            solver.inverse.slow_modes = solver.slow_modes
            solver.factor(known=self._factors)
            if isinstance(solver.inverse.factors, Elimination):
                self._factors = solver.inverse.factors
            scaled, solved = solver.solve_linear((right * transposed.weights).reshape(transposed.shape), self.accuracy)
        self.worked &= np.broadcast_to(solved, len(scaled)).reshape(right.shape[:2]).all(axis=1)
        return transposed.by_case(scaled) / transposed.weights

    @cached_property
    def _slow_modes(self) -> list[Array]:
        forward = Inverse(self.equation, self.workspace.options)
        forward.factor()
        return forward.find_slow_modes()
