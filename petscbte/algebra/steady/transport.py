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
from ..linear.elimination import Elimination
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
    """
    equation, device = newton.equation, newton.device
    space, found = equation.space, Gradients({}, {}, has_bulk_values(equation.space, equation.spatial))
    accuracy, worked = max(_LINEAR_SHARE * tolerance, _ROUNDING), np.ones(len(states), dtype=bool)

    def solve(solver: LinearSolver, right: Array) -> Array:
        solution, solved = solver.solve_linear(device.array(right), accuracy)
        worked[~solved] = False
        return device.host(solution)

    with STAGES["BTE transport"]:
        axes = axes_of(space, equation.spatial, wanted)
        if not axes:
            return found, worked
        background = equation.background(device.array(states))
        equation.linearise(background, follow_logarithm=False)
        newton.refresh(np.sqrt(accuracy))  # so that one repeat on the defect is enough
        for axis in axes:
            side = space.side(axis)
            right = side.velocity(axis, space, states)
            if side is space:
                response = solve(newton, right)
            else:
                if axis == Y:  # it is the last, and as large as the distribution's own
                    newton.inverse.release()
                across = Equation(side, equation.conditions, device, spatial=equation.spatial)
                across.linearise(background)
                if newton.is_compiled:  # a KSP of its own would cost more than the solve, and only hand it on
                    response = Elimination(across.frozen()).solve(right)
                    newton.workspace.work.update(factorisations=len(states), linear_solves=len(states))
                else:
                    with LinearSolver(across, newton.workspace) as solver:
                        solver.factor(exact=True)
                        response = solve(solver, right)
            found.responses[axis] = side, response
            if found.has_bulk_values and axis != Y and "xyz"[axis] + "2" in wanted:
                right = space.velocity(axis, side, response)
                if side is space:
                    right -= device.host(equation.times(Term.MASS, device.array(response), response[:, GROWTH]))
                found.second_order[axis] = solve(newton, right)
    return found, worked
