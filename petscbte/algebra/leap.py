"""One long step of a linear equation with constant coefficients, M ẏ = J y, as in a call of `Points.advance`.

The step multiplies each mode by R(z) in place of exp(z), with z its eigenvalue times the step. R is a polynomial in
u = (1 + γz)/(1 − γz), so one factorisation serves, and each degree costs one solve. R has second order at z = 0 and is
zero at infinity. Its other weights fit exp(z) on the modes that collisions damp, which takes a third of the solves that
steps of high order would. The fit keeps |R| ≤ 1 in the left half plane, so the step is L-stable.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import Polynomial

from ..compiled import Reals1, Reals2, kernel
from ..compiled.dense import add_scaled, clear, copy
from ..constants import Array
from ..operators.couplings import Couplings, add_links
from ..operators.equation import Equation
from ..operators.linear import weights_of
from .elimination import Elimination, Factors, solve_one

# For each degree: up to which |z| oscillating modes are fitted, with what weight, and how much they are damped there.
# These gave the most digits in air, among the choices that are stable.
_OSCILLATIONS = {6: (1.8, 0.3, 0.3), 12: (3.6, 0.03, 0.03), 24: (4.8, 0.3, 0.003)}
_SIZES = np.geomspace(0.05, 1e3, 120)  # of the z that are fitted
_DAMPED = -_SIZES * np.exp(0.3j)
_LEAST_WEIGHT = 1e-4  # that of the fast oscillations, which are fitted to zero


def gamma_of(degree: int) -> float:
    return 0.96 / degree


@cache
def leap_weights(degree: int) -> Array:
    """Those of the powers of u in R."""
    (reach, weight, damping), gamma = _OSCILLATIONS[degree], gamma_of(degree)
    z = np.concatenate([_DAMPED, 1j * _SIZES])
    wanted = np.exp(z) * np.concatenate([np.ones(len(_SIZES)), np.exp(-damping * (_SIZES / reach) ** 4)])
    weights = np.concatenate([np.ones(len(_SIZES)), weight / (1 + (_SIZES / reach) ** 8) + _LEAST_WEIGHT])
    weights *= 1 + np.abs(z) ** -3.0  # the errors of slow modes add up over many steps
    u, near, vanishing = (1 + gamma * z) / (1 - gamma * z), Polynomial([-1, 1]), Polynomial([0.5, 0.5])
    fixed = vanishing * (1 + (1 / gamma - 1) / 2 * near + (1 / gamma**2 - 4 / gamma + 2) / 8 * near**2)
    free = vanishing * near**3
    basis, rest = u[:, None] ** np.arange(degree - 3) * (free(u) * weights)[:, None], (wanted - fixed(u)) * weights
    fitted = np.linalg.lstsq(np.vstack([basis.real, basis.imag]), np.concatenate([rest.real, rest.imag]), rcond=None)
    return (fixed + free * Polynomial(fitted[0])).coef


def leap(equation: Equation, factors: Elimination, states: Array, degree: int, count: int) -> Array:
    """The coefficients after `count` steps, whose 1/(γh) is the shift of the `equation` and of its `factors`."""
    twice_mass = equation.terms.couplings(weights_of(len(states), mass=2 * equation.shift))
    return _leap(factors.factors, twice_mass, states, (Polynomial(leap_weights(degree)) ** count).coef)


@kernel
def _leap(factors: Factors, twice_mass: Couplings, states: Reals2, weights: Reals1) -> Array:
    """u y = 2 (M/(γh) − J)⁻¹ M y/(γh) − y"""
    size, layout = states.shape[1], factors.layout
    power, following, right, work = np.empty(size), np.empty(size), np.empty(size), np.empty(3 * size)
    result = np.zeros(states.shape)
    for case in range(len(states)):
        copy(power, 0, states[case], 0, size)
        add_scaled(result[case], 0, power, 0, size, weights[0])
        for weight in weights[1:]:
            clear(right, 0, size)
            add_links(twice_mass, case, right, layout, power, layout)
            solve_one(factors, case, following, right, work)
            add_scaled(following, 0, power, 0, size, -1.0)
            power, following = following, power
            add_scaled(result[case], 0, power, 0, size, weight)
    return result
