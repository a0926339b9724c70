"""How steady states respond to a gradient of the electron density, which gives diffusion and the bulk values."""

from __future__ import annotations

import numpy as np

from ...basis.harmonics import Symmetry, X, Y, Z
from ...constants import Mask
from ...operators.coefficients import Gradients
from ...operators.device import DeviceArray
from ...operators.equation import Equation
from ...operators.forms import Term
from ...operators.runtime import STAGES
from ...operators.space import GROWTH, Space
from .dense import DenseNewton
from .newton import Newton

_LINEAR_SHARE = 0.03  # of the tolerance, left to these solves
_ROUNDING = 1e-12
_SLOW_POINTS = 32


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


def _without_pole(right: DeviceArray, side: Space, equation: Equation, states: DeviceArray) -> DeviceArray:
    """The right side of a gradient across the field, less the grid cell in which its response has a pole.

    With two terms that response is x f_00 / (x σ + ν) at each speed. Under net attachment ν is negative, so the divisor
    passes through zero among the slowest electrons. The diffusion is then a principal value, to which that cell adds
    next to nothing; but a spline there may come out at any size.
    """
    if len(side.harmonics) > 1 or not side.is_broken or equation.spatial:
        return right
    device = equation.device
    growth = device.host(states[:, GROWTH])
    if growth.min() >= 0:
        return right
    speeds, _, channels = side.radial.momentum_transfer
    weights = side.radial.collisions.weights(equation.conditions)
    points = _SLOW_POINTS
    while True:  # the pole nearly always lies among the first few speeds
        is_damped = weights @ (speeds[:points] * channels[:, :points]) + growth[:, None] > 0
        if points >= len(speeds) or is_damped.any(axis=1).all():
            break
        points *= 8
    beside = is_damped.argmax(axis=1)[:, None] - np.arange(2)
    poles = device.array(
        np.where(is_damped[:, :1], -1, side.grid.cell_of(speeds[beside.clip(0).ravel()]).reshape(-1, 2))
    )
    cells = device.array(np.append(side.spline_of, np.full(-GROWTH, -2)))
    return device.xp.where((cells == poles[:, :1]) | (cells == poles[:, 1:]), device.xp.zeros_like(right), right)


def gradients_of(
    newton: Newton | DenseNewton, states: DeviceArray, tolerance: float, wanted: str
) -> tuple[Gradients, Mask]:
    """The responses to the `wanted` gradients, and the cases for which every solve worked.

    With K the Jacobian at fixed lnΛ, K [g; w] = V c gives the flux values, and K [h; d] = (V − w M) g the bulk ones.
    A gradient across the field excites other harmonics than the state has, so its g lies in a space of its own.
    The states and the responses are on the device.
    """
    equation = newton.equation
    device = newton.device
    space = equation.space
    found = Gradients({}, {}, has_bulk_values(space, equation.spatial))
    worked = np.ones(states.shape[0], dtype=bool)
    if not (axes := axes_of(space, equation.spatial, wanted)):
        return found, worked
    accuracy = max(_LINEAR_SHARE * tolerance, _ROUNDING)

    def solve(right: DeviceArray, side: Space) -> DeviceArray:
        if side is space:
            solution, solved = newton.solve_linear(right, accuracy)
        else:
            solution, solved = newton.solve_across(side, right, accuracy)
        if solved is not True:
            worked[:] &= solved
        return solution

    with STAGES["BTE transport"]:
        newton.linearise_for_gradients(states, accuracy)
        for axis in axes:
            side = space.side(axis)
            if axis == Y and side is not space:  # it is the last, and its factors are as large as those of the state
                newton.release()
            response = solve(_without_pole(newton.velocity(side, axis, space, states), side, equation, states), side)
            found.responses[axis] = side, response
            if found.has_bulk_values and axis != Y and "xyz"[axis] + "2" in wanted:
                right = newton.velocity(space, axis, side, response)
                if side is space:
                    right -= equation.times(Term.MASS, response, device.host(response[:, GROWTH]))
                found.second_order[axis] = solve(right, space)
    return found, worked
