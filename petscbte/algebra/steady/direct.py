"""Newton's method without Coulomb collisions, on the host: the usual case, in which a step is one direct solve.

It solves the same `Equation` as `Newton`, through the same SNES. But a small case takes less arithmetic than the array
code there takes Python, so here each callback is a compiled loop. With A = ν G − L, the equation and its Jacobian are

    A c = 0,  uᵀc = 1            [ A   G c ]
                                 [ uᵀ   0  ]
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...compiled import Reals1, Reals2, Reals3, kernel
from ...compiled.dense import add_scaled, copy, inner
from ...constants import Array, Mask
from ...operators.equation import STEADY_SHIFT
from ...operators.forms import Term
from ...operators.linear import CompiledTerms, LinearTerms, add_terms
from ...operators.runtime import EVENTS, PETSc
from ...operators.space import GROWTH, Space
from ..linear.elimination import Elimination
from .newton import STALE, Newton

# The relaxation rate over the decay rate of the slowest mode, at most. A step leaves an error of about its change,
# times the error of ν in its factors over that decay rate.
_SLOWEST_MODE = 100.0
_MASS, _TERMS = int(Term.MASS), len(Term)


class _System(NamedTuple):
    """The equation of a batch, and what is kept of its last linearisation.

    Attributes:
        weights, grows_by: those of `Equation`.
        number, energy, exchange: the rows of f_00 that give uᵀc, the mean energy, and the power of the collisions.
        rights: (cases, 2, size): a right side, and G c.
        factored: the weights of the terms in what is factored.
        factored_growth, relaxation: the ν in those factors; and the rate at which the gas exchanges energy.
    """

    weights: Reals2
    grows_by: int
    number: Reals1
    energy: Reals1
    exchange: Reals2
    rights: Reals3
    factored: Reals2
    factored_growth: Reals1
    relaxation: Reals1


class DirectNewton(Newton):
    """See the module."""

    _system: Any
    _factors: Any
    _response: Array | None

    def solve(self, start: Array, tolerance: float, inertia: float = 0.0) -> tuple[Array, Mask]:
        assert not inertia, "backward Euler steps need `Newton`"
        self._prepare()
        return super().solve(start, tolerance)

    def _prepare(self) -> None:
        equation = self.equation
        radial = equation.space.radial
        count, size = self.shape
        rows = radial.number, radial.energy, equation.collisions.exchange
        kept = np.empty((count, 2, size)), np.empty((count, _TERMS)), np.full(count, np.nan), np.empty(count)
        self._system = _System(equation.weights, int(equation.grows_by), *rows, *kept)

    def release(self) -> None:
        self._system = self._factors = self._response = None

    def _function(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        with EVENTS["residual"]:
            f.array_w[:] = _residual(self.equation.terms.compiled, self._system, self._read(x))

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, jacobian: PETSc.Mat, __: PETSc.Mat) -> None:
        self._linearise(self._read(x), STALE if self._is_linear else 0.0)

    def _linearise(self, states: Array, allowed: float) -> None:
        """Take the Jacobian, and factor it unless ν has moved by at most `allowed` times the relaxation rate."""
        self._states = states
        self._response = None
        with EVENTS["jacobian"]:
            is_stale = _linearise(self.equation.terms.compiled, self._system, states, allowed)
        if is_stale:
            with EVENTS["factor"]:
                self._factors = Elimination(self.equation.terms.system(self._system.factored))
            self.workspace.work["factorisations"] += len(states)
            self.show_jacobian()

    def _product(self, steps: Array) -> Array:
        """Only a monitor and the tightest tolerances ask for it."""
        self.equation.linearise(self.equation.background(self._states))
        return super()._product(steps)

    def precondition(self, right: Array) -> Array:
        """The solution of the bordered system. A⁻¹ G c is solved for with the first right side, and kept."""
        system = self._system
        if self._response is None:
            system.rights[:, 0] = right
            both = self._factors.solve_several(system.rights)
            solution, self._response = both[:, 0].copy(), both[:, 1].copy()
        else:
            solution = self._factors.solve(right)
        _add_border(solution, self._response, right, system.number, self.equation.space.isotropic.start)
        return solution

    def _share_left(self, states: Array) -> Array | None:
        if not self._is_linear:
            return None
        system = self._system
        return _SLOWEST_MODE * (np.abs(states[:, GROWTH] - system.factored_growth) / system.relaxation + STEADY_SHIFT)

    def linearise_for_gradients(self, states: Array, accuracy: float) -> None:
        if getattr(self, "_system", None) is None:
            self._prepare()
        self._linearise(states, accuracy)

    def solve_once(self, right: Array) -> Array:
        self.workspace.work["linear_solves"] += len(right)
        return self.precondition(right)

    def solve_across(self, side: Space, right: Array, accuracy: float) -> tuple[Array, Mask | bool]:
        equation, work = self.equation, self.workspace.work
        work["factorisations"] += len(right)
        work["linear_solves"] += len(right)
        terms = LinearTerms(side, equation.collisions, len(right), self.device)
        with EVENTS["factor"]:
            factors = Elimination(terms.system(equation.combination(self._states[:, GROWTH])))
        return factors.solve(right), True


@kernel
def _residual(terms: CompiledTerms, system: _System, states: Reals2) -> Array:
    """`Equation.residual`, with one axis."""
    weights = system.weights.copy()
    for case in range(len(states)):
        weights[case, system.grows_by] += states[case, GROWTH]
    residual = np.zeros(states.shape)
    add_terms(terms, weights, states, residual)
    for case in range(len(states)):
        residual[case, GROWTH] = inner(states[case], terms.start, system.number, 0, len(system.number)) - 1.0
        for unknown in range(GROWTH + 1, 0):  # those of time, which are held at zero
            residual[case, unknown] = states[case, unknown]
    return residual.reshape(-1)


@kernel
def _linearise(terms: CompiledTerms, system: _System, states: Reals2, allowed: float) -> bool:
    """Write G c and the relaxation rates. If the factors are stale, write the weights for new ones, and say so."""
    count, size = states.shape
    weights, columns = np.zeros((count, _TERMS)), np.zeros((count, size))
    weights[:, system.grows_by] = 1.0
    add_terms(terms, weights, states, columns)
    is_stale = False
    for case in range(count):
        copy(system.rights[case], size, columns[case], 0, size)
        power = energy = 0.0
        for spline in range(len(system.energy)):
            magnitude = abs(states[case, terms.start + spline])
            power += system.exchange[case % len(system.exchange), spline] * magnitude
            energy += system.energy[spline] * magnitude
        system.relaxation[case] = power / energy
        is_stale |= not abs(states[case, GROWTH] - system.factored_growth[case]) <= allowed * system.relaxation[case]
    for case in range(count if is_stale else 0):
        system.factored_growth[case] = states[case, GROWTH]
        copy(system.factored[case], 0, system.weights[case], 0, _TERMS)
        system.factored[case, system.grows_by] += states[case, GROWTH]
        system.factored[case, _MASS] += STEADY_SHIFT * system.relaxation[case]
    return is_stale


@kernel
def _add_border(solution: Reals2, response: Reals2, right: Reals2, number: Reals1, start: int) -> None:
    """From x = A⁻¹ f and r = A⁻¹ G c, form the solution for [f; g]: ν = (uᵀx − g) / uᵀr, and x − ν r."""
    for case in range(len(solution)):
        excess = inner(solution[case], start, number, 0, len(number)) - right[case, GROWTH]
        growth = excess / inner(response[case], start, number, 0, len(number))
        add_scaled(solution[case], 0, response[case], 0, solution.shape[1], -growth)
        solution[case, GROWTH] = growth
        for unknown in range(GROWTH + 1, 0):
            solution[case, unknown] = right[case, unknown]
