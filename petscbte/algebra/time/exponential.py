"""An exponential step: one long step of M ẏ = J y with constant coefficients, as in a call of `Points.advance`.

The step multiplies each mode by R(z) in place of exp(z), with z its eigenvalue times the step. R is a polynomial in
u = (1 + γz)/(1 − γz), so one factorisation serves, and each degree costs one solve. R has second order at z = 0 and is
zero at infinity. Its other weights fit exp(z) on the modes that collisions damp, which takes a third of the solves that
steps of high order would. The fit keeps |R| ≤ 1 in the left half plane, so the step is L-stable.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial

from ... import interrupts
from ...basis.harmonics import Symmetry
from ...compiled import Reals1, Reals2, kernel
from ...compiled.dense import add_scaled, clear, copy
from ...compiled.lanes import LANES
from ...constants import RATE, Array, Indices, Mask
from ...inputs.conditions import Conditions
from ...operators.couplings import Couplings, add_links
from ...operators.equation import Background, Closure, Equation
from ...operators.linear import weights_of
from ...operators.matrices import Shell
from ...operators.runtime import EVENTS
from ...operators.space import GROWTH, LOG_DENSITY, Space, Structure
from ..linear.elimination import Elimination, Factors, solve_one
from ..options import ALGEBRAIC
from ..workspace import Workspace
from .interval import Interval, growth_of, normalised
from .source_iteration import MOST_ITERATIONS, expected_iterations, polynomial_by_band
from .two_term_lanes import polynomial_in_lanes
from .watched_step import as_one_step

# For each degree: up to which |z| oscillating modes are fitted, with what weight, and how much they are damped there.
# These gave the most digits in air, among the choices that are stable.
_OSCILLATIONS = {6: (1.8, 0.3, 0.3), 12: (3.6, 0.03, 0.03), 24: (4.8, 0.3, 0.003)}
# A high degree serves sharp waves, which it carries up to a share of itself in |z|. With that, for each degree: the
# power at which R then falls, and the faint damping that keeps it stable before.
_WAVES = {96: (0.55, 8, 0.006), 192: (0.62, 10, 0.0012)}
_SIZES = np.geomspace(0.05, 1e3, 120)  # of the z that are fitted
_DAMPED = -_SIZES * np.exp(0.3j)
_LEAST_WEIGHT = 1e-4  # that of the fast oscillations, which are fitted to zero
_ADDING_UP = 2.5  # times the root of their number: what the errors of all the solves come to, over that of one
_MOST_GROWTH = 0.5  # by which a step may change ln(density) beyond the held ν; R fits no mode that grows much


@dataclass(frozen=True)
class ExponentialSteps:
    """So many equal steps of one degree.

    `accuracy` is what any iteration may leave in all, and `most_heating` by how much they may raise ln(mean energy).
    """

    degree: int
    count: int
    accuracy: float
    most_heating: float = np.inf


def gamma_of(degree: int) -> float:
    return (1.3 if degree in _WAVES else 0.96) / degree


def _damped_modes(degree: int) -> tuple[Array, Array, Array]:
    """For a low degree: the z that are fitted, what R should be there, and their weights."""
    reach, weight, damping = _OSCILLATIONS[degree]
    z = np.concatenate([_DAMPED, 1j * _SIZES])
    wanted = np.exp(z) * np.concatenate([np.ones(len(_SIZES)), np.exp(-damping * (_SIZES / reach) ** 4)])
    weights = np.concatenate([np.ones(len(_SIZES)), weight / (1 + (_SIZES / reach) ** 8) + _LEAST_WEIGHT])
    return z, wanted, weights * (1 + np.abs(z) ** -3.0)  # the errors of slow modes add up over many steps


def _waves(degree: int) -> tuple[Array, Array, Array]:
    """Likewise for a high one, evenly round the circle |u| = 1. What is right on it is right within."""
    share, steepness, damping = _WAVES[degree]
    sizes = np.tan(np.pi / 2 * (np.arange(2 * degree) + 0.5) / (2 * degree)) / gamma_of(degree)
    relative = sizes / (share * degree)
    return 1j * sizes, np.exp(1j * sizes - damping * relative**4 - relative**steepness), 1 + (2 * relative) ** -3.0


@cache
def polynomial_weights(degree: int) -> Array:
    """Those of the powers of u in R."""
    (z, wanted, weights), gamma = (_waves if degree in _WAVES else _damped_modes)(degree), gamma_of(degree)
    u, near, vanishing = (1 + gamma * z) / (1 - gamma * z), Polynomial([-1, 1]), Polynomial([0.5, 0.5])
    fixed = vanishing * (1 + (1 / gamma - 1) / 2 * near + (1 / gamma**2 - 4 / gamma + 2) / 8 * near**2)
    free = vanishing * near**3
    basis = np.vander(u, degree - 3, increasing=True) * (free(u) * weights)[:, None]
    system = np.column_stack([basis, (wanted - fixed(u)) * weights])
    triangle = np.asarray(np.linalg.qr(np.vstack([system.real, system.imag]), mode="r"))[:-1]  # faster than `lstsq`
    return (fixed + free * Polynomial(np.linalg.solve(triangle[:, :-1], triangle[:, -1]))).coef


def suits_exponential_steps(structure: Structure) -> bool:
    """Such a step has no error estimate, and the run that it is compared with would lose a fast gyration alike."""
    return structure.symmetry == Symmetry.AXIAL and not structure.coulomb


def may_step_exponentially(workspace: Workspace, space: Space, interval: Interval) -> bool:
    """Only with constant coefficients, on the host, and where the user has tuned none of PETSc's solvers."""
    is_constant = interval.waveform is None and not len(interval.samples)
    is_ours = workspace.device.shares_matrix_memory and not workspace.options.tunes(*ALGEBRAIC)
    return is_constant and is_ours and suits_exponential_steps(space.structure)


def step_exponentially(
    workspace: Workspace, space: Space, conditions: Conditions, states: Array, seconds: float, steps: ExponentialSteps
) -> tuple[Array, Mask]:
    """The states after so many `seconds`; and which are valid, as the others changed too violently."""
    interrupts.allow()
    length = seconds * RATE * conditions["gas_density"]
    growth = growth_of(space, conditions, states)

    def step() -> Array:
        with EVENTS["step"]:
            return _apply_polynomial(workspace, space, conditions, states, growth, length, steps)

    description = f"exponential: {steps.count} x a polynomial of degree {steps.degree} in one resolvent"
    new = as_one_step(workspace.options, description, states, seconds, step)
    warming = np.log(np.divide(*(one[:, space.isotropic] @ space.radial.energy for one in (new, states))))
    is_gentle = (warming < steps.most_heating) & (np.abs(new[:, LOG_DENSITY]) < _MOST_GROWTH)
    new[:, LOG_DENSITY] += growth * length
    return new, is_gentle


def _apply_polynomial(
    workspace: Workspace,
    space: Space,
    conditions: Conditions,
    states: Array,
    growth: Array,
    length: Array,
    steps: ExponentialSteps,
) -> Array:
    """The normalised states after the time `length`, in the units of the equation, with this `growth` rate held."""
    shift = steps.count / (gamma_of(steps.degree) * length)
    weights = _weights(steps.degree, steps.count)
    new = np.full(states.shape, np.nan)

    def equation_of(cases: Indices | slice) -> Equation:
        equation = Equation(space, conditions.take(cases), closure=Closure.HELD)
        equation.linearise(Background(states[cases], growth[cases], np.zeros(0), np.zeros(0)), shift[cases])
        if not workspace.options.are_defaults:
            workspace.options.show_matrix(Shell(equation.apply, equation.shape), with_ksp=False)
        return equation

    if (iterate := _iteration_that_pays(space, conditions, states, shift, len(weights) - 1)) is not None:
        accuracy = steps.accuracy / (_ADDING_UP * np.sqrt(len(weights)))
        for batch in workspace.batches(space, len(states), dense=False):
            new[batch] = iterate(equation_of(batch), states[batch], weights, accuracy)
    left = np.flatnonzero(np.isnan(new[:, 0]))
    for cases in (left[batch] for batch in workspace.batches(space, len(left))) if len(left) else ():
        equation = equation_of(cases)
        twice_mass = equation.terms.couplings(weights_of(len(cases), mass=2 * equation.shift))
        new[cases] = _polynomial(Elimination(equation.frozen()).factors, twice_mass, states[cases], weights)
    count = len(states)
    workspace.work.update(factorisations=count, steps=steps.count * count, linear_solves=(len(weights) - 1) * count)
    new[:, GROWTH:] = 0.0
    return normalised(space, new)


def _iteration_that_pays(
    space: Space, conditions: Conditions, states: Array, shift: Array, solves: int
) -> Callable[[Equation, Array, Array, float], Array] | None:
    """None if dense factors are faster. The costs are µs for each spline, as measured in air."""
    iterations = expected_iterations(space, conditions, states, shift)
    if iterations > MOST_ITERATIONS / 2:
        return None
    count, size, block = len(states), space.grid.size, space.block
    # Superelastic collisions fill the lower half of the factors too.
    rises = (space.radial.collisions.energy_loss < 0).any()
    factoring, far = block * (1.4 + 3e-5 * size**2 * rises), block * 3e-4 * size * (1 + rises)
    local, sets = 0.04 * block**1.5, -(-count // LANES)
    dense = count * (factoring + solves * (far + local))
    if space.terms == 2:
        return polynomial_in_lanes if sets * (2 + solves * (0.15 + 0.08 * iterations)) < dense else None
    return polynomial_by_band if solves * iterations * (count * local + 0.2 * sets + 100 / size) < dense else None


@cache
def _weights(degree: int, count: int) -> Array:
    return (Polynomial(polynomial_weights(degree)) ** count).coef


@kernel
def _polynomial(factors: Factors, twice_mass: Couplings, states: Reals2, weights: Reals1) -> Array:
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
