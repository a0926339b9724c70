"""How steady states respond to a gradient of the electron density, which gives diffusion and the bulk values."""

from __future__ import annotations

import numpy as np

from ...basis.harmonics import Symmetry, X, Y, Z
from ...constants import Array, Mask
from ...operators.coefficients import Gradients
from ...operators.equation import Equation
from ...operators.forms import Term
from ...operators.runtime import STAGES
from ...operators.space import GROWTH, Space
from ..linear.solver import LinearSolver
from .newton import Newton

_LINEAR_SHARE = 0.03  # of the tolerance, left to these solves
_ROUNDING = 1e-12


def axes_of(space: Space, spatial: bool, wanted: str) -> list[int]:
    """Those of the `wanted` gradients that need a solve.

    In a distribution that is symmetric about z, x stands for y too, and is the only one that spatial growth defines.
    """
    symmetric = space.structure.symmetry <= Symmetry.PARALLEL
    defined = ([X] if symmetric else []) if spatial else [Z, X] if symmetric else [Z, X, Y]
    return [axis for axis in defined if "xyz"[axis] in wanted]


def has_bulk_values(space: Space, spatial: bool) -> bool:
    """Whether they are defined, and differ from the flux values."""
    return not (spatial or space.radial.collisions.conserves_electrons)


def gradients_of(newton: Newton, states: Array, tolerance: float, wanted: str) -> tuple[Gradients, Mask]:
    """The responses to the `wanted` gradients, and the cases for which every solve worked.

    With K the Jacobian at fixed lnΛ, K [g; w] = V c gives the flux values, and K [h; d] = (V − w M) g the bulk ones.
    A gradient across the field excites other harmonics than the state has, so its g lies in a space of its own.
    """
    equation = newton.equation
    device = newton.device
    space = equation.space
    found = Gradients({}, {}, has_bulk_values(space, equation.spatial))
    worked = np.ones(len(states), dtype=bool)
    if not (axes := axes_of(space, equation.spatial, wanted)):
        return found, worked
    accuracy = max(_LINEAR_SHARE * tolerance, _ROUNDING)

    def solve(solver: LinearSolver, right: Array) -> Array:
        solution, solved = solver.solve_linear(device.array(right), accuracy)
        worked[:] &= solved
        return device.host(solution)

    with STAGES["BTE transport"]:
        background = equation.background(device.array(states))
        equation.linearise(background, follow_logarithm=False)
        newton.refresh(accuracy if newton.is_direct else np.sqrt(accuracy))  # a Krylov method mends stale factors
        for axis in axes:
            side = space.side(axis)
            right = side.velocity(axis, space, states)
            if side is space:
                response = solve(newton, right)
            else:
                if axis == Y:  # it is the last, and its factors are as large as those of the state
                    newton.inverse.release()
                across = Equation(side, equation.conditions, device, spatial=equation.spatial)
                across.linearise(background)
                with LinearSolver.on(across, newton.workspace) as solver:
                    solver.factor()
                    response = solve(solver, right)
            found.responses[axis] = side, response
            if found.has_bulk_values and axis != Y and "xyz"[axis] + "2" in wanted:
                right = space.velocity(axis, side, response)
                if side is space:
                    right -= device.host(equation.times(Term.MASS, device.array(response), response[:, GROWTH]))
                found.second_order[axis] = solve(newton, right)
    return found, worked
