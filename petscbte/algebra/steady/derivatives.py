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

_ACCURACY = 0.01  # of the tolerance: in norm, and the smaller harmonics count too


@dataclass(frozen=True)
class Solved:
    """The `states` of one block, and the `adjoints` (cases, count, size) of the `quantities` that depend on it."""

    equation: Equation
    states: Array
    quantities: Indices
    adjoints: Array


@dataclass(frozen=True)
class Derivatives:
    """−Σ λᵀ ∂R/∂ ln p, for each case and quantity.

    Attributes:
        collisions: on a last axis, by each collision's weight.
        conditions: by each condition, with those weights held.
        overlaps: see `ByCollision.overlaps`.
        blocks: the state's comes first.
    """

    worked: Mask
    collisions: Array
    conditions: dict[str, Array]
    overlaps: Array
    blocks: list[Solved]


def differentiate(
    workspace: Workspace, space: Space, conditions: Conditions, steady: SteadyStates, seeds: Seeds, tolerance: float
) -> Derivatives:
    chain = _Chain(workspace, space, conditions, steady, _ACCURACY * tolerance)
    blocks = chain.solve(seeds)[::-1]
    radial, collisions = space.radial, space.radial.collisions
    forms, count = ByCollision.of(radial), len(collisions.all)
    isotropic = np.zeros((len(conditions), seeds.count, count + len(collisions.elastic)))
    by_condition = defaultdict[str, Array](lambda: np.zeros(isotropic.shape[:2]))
    overlaps = forms.overlaps(space, blocks[0].adjoints, blocks[0].states)
    for block in blocks:
        own = block.equation.space, block.adjoints, block.states
        if block is not blocks[0]:
            overlaps[:, :, block.quantities] += forms.overlaps(*own)
        if block.equation.space.holds_electrons:
            isotropic[:, block.quantities] += forms.isotropic(*own)
        for name, change in _changes(block, is_state=block is blocks[0]):
            by_condition[name][:, block.quantities] -= (block.adjoints @ change[:, :, None])[:, :, 0]
    weights = radial.weights(conditions)[:, None]
    thermal = isotropic[:, :, count:] * weights[:, :, len(collisions.channels) :]
    by_collision = (isotropic[:, :, :count] + forms.damping(overlaps)) * weights[:, :, collisions.channel_of]
    by_collision[:, :, collisions.elastic] += thermal
    by_condition["gas_temperature"] = thermal.sum(axis=2)
    worked = np.all([adjoint.worked for adjoint in chain.adjoints.values()], axis=0)
    return Derivatives(worked, by_collision, dict(by_condition), overlaps, blocks)


def _changes(block: Solved, is_state: bool) -> Iterator[tuple[str, Array]]:
    """∂R/∂ ln p of a block, for the conditions that act otherwise than through the weights of collisions."""
    equation, states = block.equation, block.states
    weights, conditions, at = equation.weights, equation.conditions, equation.at
    yield "field", equation.times(Term.FIELD, states, weights[:, Term.FIELD])
    if conditions["magnetic_field"].any():
        across, along = weights[:, Term.ROTATION_Y], weights[:, Term.ROTATION_Z]
        angle = np.radians(conditions["field_angle"])
        for name, y, z in (("magnetic_field", across, along), ("field_angle", -angle * along, angle * across)):
            yield name, equation.terms.apply(weights_of(len(states), rotation_y=y, rotation_z=z), states)
    if (coulomb := equation.coulomb) is not None:
        change = equation.coulomb_change(states, at.values) if is_state else equation.coulomb_step(states)
        screening = -at.sensitivity * (at.isotropic @ equation.space.radial.energy) / 3  # as Λ² ∝ T³/n_e
        yield "ionization_degree", -(at.strength + screening)[:, None] * change
        yield "gas_density", -screening[:, None] * change
        ions = coulomb.apply(coulomb.linearise(0 * at.values, equation.ion_charge), coulomb.values(states))
        yield "ion_charge", -at.strength[:, None] * ions


class _Chain:
    """The back substitution. `_right` gathers each block's right sides, by quantity."""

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
        self._state_right, self._right = seeds.of_state, seeds.of_gradients
        space, blocks = self.space, []
        for axis, states in self.gradients.second_order.items():
            side, response = self.gradients.responses[axis]
            for block in self._solve((SECOND, axis), space, states):
                blocks.append(block)
                for quantity, tests in zip(block.quantities.tolist(), block.adjoints.swapaxes(0, 1), strict=True):
                    right = side.velocity(axis, space, tests)
                    if side is space:
                        massed = block.equation.times(Term.MASS, tests)
                        right -= response[:, GROWTH, None] * massed
                        right[:, GROWTH] = -np.sum(massed * response, axis=1)
                    own = self._right.setdefault((RESPONSE, axis), {})
                    own[quantity] = own.get(quantity, 0.0) + right
        for axis, (side, states) in self.gradients.responses.items():
            for block in self._solve((RESPONSE, axis), side, states):
                blocks.append(block)
                for quantity, tests in zip(block.quantities.tolist(), block.adjoints.swapaxes(0, 1), strict=True):
                    self._state_right[:, quantity] += space.velocity(axis, side, tests)
        adjoint, adjoints = self.adjoints[space], np.zeros(self._state_right.shape)
        adjoint.equation.linearise(self.background)
        needed = self._state_right.any(axis=(0, 2))
        adjoints[:, needed] = adjoint.solve(self._state_right[:, needed])
        return [*blocks, Solved(adjoint.equation, self.states, np.arange(seeds.count), adjoints)]

    def _solve(self, block: Block, space: Space, states: Array) -> Iterator[Solved]:
        """A gradient's block, if a quantity depends on it. Its operator depends on the state, so that gains too."""
        if right := self._right.get(block):
            adjoint = self.adjoints[space]
            solved = Solved(
                adjoint.equation, states, np.array(list(right)), adjoint.solve(np.stack([*right.values()], 1))
            )
            for quantity, tests in zip(right, solved.adjoints.swapaxes(0, 1), strict=True):
                self._state_right[:, quantity] -= self._by_state(adjoint.equation, np.ascontiguousarray(tests), states)
            yield solved

    def _by_state(self, equation: Equation, tests: Array, steps: Array) -> Array:
        """The gradient of testsᵀ K(c) steps with respect to the state c."""
        space, at, gradient = self.space, self.background, np.zeros(self.states.shape)
        grown = equation.times(equation.grows_by, tests)
        if equation.space is space:
            gradient += steps[:, GROWTH, None] * grown
        gradient[:, GROWTH] = np.sum(grown * steps, axis=1)
        if equation.coulomb is not None:
            own, main = (CoulombAdjoint.of(one, equation.device) for one in (equation.space, space))
            values = own.by_state(own.values(steps), cleaned(equation, tests))
            gradient -= at.strength[:, None] * main.from_values(values)
            strengthened = at.sensitivity * np.sum(tests * equation.coulomb_step(steps), axis=1)
            gradient[:, space.isotropic] -= strengthened[:, None] * space.radial.energy
            gradient[:, space.idle] = 0.0
        return gradient
