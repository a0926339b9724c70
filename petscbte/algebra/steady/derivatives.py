"""The derivatives of steady coefficients by every cross section and condition, from adjoint solves.

A steady state c and its responses g and h to a gradient solve R_k = 0, each after those before it. For a coefficient y,
the adjoints λ_k solve the transposed system from the last back to the first, with ∂ ln y/∂(c, g, h) on the right. Then
for any parameter p, d ln y/dp = ∂ ln y/∂p − Σ λ_kᵀ ∂R_k/∂p, which needs no more solves.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...constants import Array, Indices, Mask
from ...inputs.conditions import Conditions
from ...operators.by_collision import ByCollision
from ...operators.coulomb_adjoint import CoulombAdjoint
from ...operators.equation import Equation
from ...operators.forms import Term
from ...operators.linear import weights_of
from ...operators.seeds import RESPONSE, SECOND, Block, Seeds
from ...operators.space import GROWTH, Space
from ..workspace import Workspace
from .adjoint import Adjoint, cleaned
from .solver import SteadyStates

_ACCURACY = 0.01  # of the tolerance. It is so small as KSP controls a norm, in which the high harmonics hardly count


@dataclass(frozen=True)
class Solved:
    """The `states` of one block, and the `adjoints` (cases, count, size) of the `quantities` that depend on it."""

    equation: Equation
    states: Array
    quantities: Indices
    adjoints: Array

    def by_quantity(self) -> Iterator[tuple[int, Array]]:
        """Each quantity, with its adjoints (cases, size)."""
        return zip(self.quantities.tolist(), self.adjoints.swapaxes(0, 1), strict=True)


@dataclass(frozen=True)
class Derivatives:
    """−Σ λᵀ ∂R/∂ ln p, the part of each sensitivity that comes through the solution, for each case and quantity.

    Attributes:
        worked: the cases in which every adjoint solve converged.
        collisions: with p each collision's weight, on a last axis.
        conditions: with p each condition, while those weights are held.
        overlaps: see `ByCollision.overlaps`.
        blocks: the solutions and their adjoints. That of the steady state comes first.
    """

    worked: Mask
    collisions: Array
    conditions: dict[str, Array]
    overlaps: Array
    blocks: list[Solved]


def differentiate(
    workspace: Workspace, space: Space, conditions: Conditions, steady: SteadyStates, seeds: Seeds, tolerance: float
) -> Derivatives:
    """Solve the adjoint equations for these `seeds`, and multiply the solutions by each ∂R/∂ ln p."""
    chain = _Chain(workspace, space, conditions, steady, _ACCURACY * tolerance)
    blocks = chain.solve(seeds)[::-1]
    of_state = blocks[0]
    collisions = space.radial.collisions
    count = len(collisions.all)
    forms = ByCollision.of(space.radial)
    isotropic = np.zeros((len(conditions), seeds.count, count + len(collisions.elastic)))
    by_condition = defaultdict[str, Array](lambda: np.zeros(isotropic.shape[:2]))
    overlaps = forms.overlaps(space, of_state.adjoints, of_state.states)
    for block in blocks:
        block_space = block.equation.space
        if block is not of_state:
            overlaps[:, :, block.quantities] += forms.overlaps(block_space, block.adjoints, block.states)
        if block_space.holds_electrons:
            isotropic[:, block.quantities] += forms.isotropic(block_space, block.adjoints, block.states)
        for name, change in _changes(block, is_state=block is of_state):
            by_condition[name][:, block.quantities] -= (block.adjoints @ change[:, :, None])[:, :, 0]
    weights = space.radial.weights(conditions)[:, None]
    by_collision = (isotropic[:, :, :count] + forms.damping(overlaps)) * weights[:, :, collisions.channel_of]
    # The thermal motion of a species is in proportion to its elastic cross section, and to the gas temperature.
    thermal = isotropic[:, :, count:] * weights[:, :, len(collisions.channels) :]
    by_collision[:, :, collisions.elastic] += thermal
    by_condition["gas_temperature"] = thermal.sum(axis=2)
    worked = np.all([adjoint.worked for adjoint in chain.adjoints.values()], axis=0)
    return Derivatives(worked, by_collision, dict(by_condition), overlaps, blocks)


def _changes(block: Solved, is_state: bool) -> Iterator[tuple[str, Array]]:
    """∂R/∂ ln p of a block, for the conditions that act otherwise than through the weights of collisions."""
    equation = block.equation
    states = block.states
    weights = equation.weights
    yield "field", equation.times(Term.FIELD, states, weights[:, Term.FIELD])

    def rotated(about_y: Array, about_z: Array) -> Array:
        return equation.terms.apply(weights_of(len(states), rotation_y=about_y, rotation_z=about_z), states)

    if equation.conditions["magnetic_field"].any():
        across = weights[:, Term.ROTATION_Y]  # ∝ B sin(angle)
        along = weights[:, Term.ROTATION_Z]  # ∝ −B cos(angle)
        angle = np.radians(equation.conditions["field_angle"])
        yield "magnetic_field", rotated(across, along)
        yield "field_angle", rotated(-angle * along, angle * across)
    if (coulomb := equation.coulomb) is not None:
        at = equation.at
        change = equation.coulomb_change(states, at.values) if is_state else equation.coulomb_step(states)
        # Λ² ∝ T³/n_e, so lnΛ adds −(1/3) dΓ/d ln(mean energy) to dΓ/d ln n_e.
        screening = -at.sensitivity * (at.isotropic @ equation.space.radial.energy) / 3
        yield "ionization_degree", -(at.strength + screening)[:, None] * change
        yield "gas_density", -screening[:, None] * change
        ions = coulomb.apply(coulomb.linearise(0 * at.values, equation.ion_charge), coulomb.values(states))
        yield "ion_charge", -at.strength[:, None] * ions


class _Chain:
    """The back substitution through the blocks: the second order, then the responses, and last the steady state.

    Each block's adjoints add to the right sides of the blocks that it depends on. Those are gathered in the `Seeds`.
    """

    def __init__(
        self, workspace: Workspace, space: Space, conditions: Conditions, steady: SteadyStates, accuracy: float
    ) -> None:
        self.space = space
        self.states = steady.states
        self.gradients = steady.gradients
        self.adjoints: dict[Space, Adjoint] = {}
        for own in dict.fromkeys([space, *(side for side, _ in self.gradients.responses.values())]):
            equation = Equation(own, conditions, spatial=conditions.growth == "spatial")
            if own is space:
                self.background = equation.background(self.states)
            equation.linearise(self.background, follow_logarithm=False)
            self.adjoints[own] = Adjoint(equation, workspace, accuracy)

    def solve(self, seeds: Seeds) -> list[Solved]:
        """The blocks that some quantity depends on, in the order in which they were solved."""
        self._state_right = seeds.of_state
        self._right = seeds.of_gradients
        second_order = [self._second_order(axis) for axis in self.gradients.second_order if self._needs(SECOND, axis)]
        responses = [self._response(axis) for axis in self.gradients.responses if self._needs(RESPONSE, axis)]
        adjoint = self.adjoints[self.space]
        adjoint.equation.linearise(self.background)  # now with the change of lnΛ
        needed = self._state_right.any(axis=(0, 2))
        adjoints = np.zeros(self._state_right.shape)
        adjoints[:, needed] = adjoint.solve(self._state_right[:, needed])
        return [*second_order, *responses, Solved(adjoint.equation, self.states, np.arange(seeds.count), adjoints)]

    def _needs(self, order: int, axis: int) -> bool:
        return (order, axis) in self._right

    def _second_order(self, axis: int) -> Solved:
        """The block K h = (V − w M) g, where w is the growth rate of the response g."""
        side, response = self.gradients.responses[axis]
        block = self._solve((SECOND, axis), self.space, self.gradients.second_order[axis])
        response_right = self._right.setdefault((RESPONSE, axis), {})
        for quantity, tests in block.by_quantity():
            right = side.velocity(axis, self.space, tests)
            if side is self.space:
                times_mass = block.equation.times(Term.MASS, tests)
                right -= response[:, GROWTH, None] * times_mass
                right[:, GROWTH] = -np.sum(times_mass * response, axis=1)
            response_right[quantity] = response_right.get(quantity, 0.0) + right
        return block

    def _response(self, axis: int) -> Solved:
        """The block K g = V c."""
        side, response = self.gradients.responses[axis]
        block = self._solve((RESPONSE, axis), side, response)
        for quantity, tests in block.by_quantity():
            self._state_right[:, quantity] += self.space.velocity(axis, side, tests)
        return block

    def _solve(self, block: Block, space: Space, states: Array) -> Solved:
        """The adjoints of a gradient's block. Its operator K depends on the state, whose right sides so gain a term."""
        right = self._right[block]
        adjoint = self.adjoints[space]
        adjoints = adjoint.solve(np.stack(list(right.values()), axis=1))
        solved = Solved(adjoint.equation, states, np.array(list(right)), adjoints)
        for quantity, tests in solved.by_quantity():
            self._state_right[:, quantity] -= self._by_state(adjoint.equation, np.ascontiguousarray(tests), states)
        return solved

    def _by_state(self, equation: Equation, tests: Array, steps: Array) -> Array:
        """The gradient of testsᵀ K(c) steps with respect to the state c, through its growth and the Coulomb term."""
        space = self.space
        at = self.background
        gradient = np.zeros(self.states.shape)
        grown = equation.times(equation.grows_by, tests)
        if equation.space is space:
            gradient += steps[:, GROWTH, None] * grown
        gradient[:, GROWTH] = np.sum(grown * steps, axis=1)
        if equation.coulomb is not None:
            of_block = CoulombAdjoint.of(equation.space, equation.device)
            of_state = CoulombAdjoint.of(space, equation.device)
            values = of_block.by_state(of_block.values(steps), cleaned(equation, tests))
            gradient -= at.strength[:, None] * of_state.from_values(values)
            by_mean_energy = at.sensitivity * np.sum(tests * equation.coulomb_step(steps), axis=1)  # through lnΛ
            gradient[:, space.isotropic] -= by_mean_energy[:, None] * space.radial.energy
            gradient[:, space.idle] = 0.0
        return gradient
