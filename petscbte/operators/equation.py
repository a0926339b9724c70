"""The discretised Boltzmann equation of a batch of cases: its residual and its Jacobian. Every solver uses this one.

With c the coefficients, ν the growth rate, u the row of the electron number and g that of its change:

    M ċ − L c − Γ Q(c, c) + ν G c = 0

G is the mass M, or the velocity V_z under spatial growth. Two more rows close the system. A *constrained* equation
has uᵀc = 1. One that *evolves* has ν uᵀc = gᵀc, which keeps uᵀc constant, and d ln(density)/dτ = ν.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..conditions import Conditions
from ..constants import AREA, COULOMB_AREA, COULOMB_LOG_FLOOR, GAMMA, HUXLEY, TOWNSEND, Array, coulomb_logarithm
from .blocks import BlockMatrix, shell
from .coulomb import CoulombTerm, Sources
from .device import HOST, Device, DeviceArray
from .runtime import EVENTS
from .space import GROWTH, LOG_DENSITY, Space

# PETSc's LU does not pivot, and L − νM is singular. The preconditioner is shifted by this share of the collision rate.
_SHIFT = 1e-10


@dataclass(frozen=True)
class Background:
    """What the Jacobian needs of the states that it is taken at. A gradient's space borrows that of the distribution."""

    states: DeviceArray
    collision_rate: Array
    sources: Sources | None = None
    strength: DeviceArray = None  # Γ
    sensitivity: DeviceArray = None  # dΓ / d(mean energy)


class Equation:
    """`count` cases on one space, as block-diagonal PETSc matrices.

    Attributes:
        jacobian: the exact Jacobian at the last `linearise`, as a shell `Mat`.
        preconditioner: the assembled Jacobian with the Coulomb potentials frozen, as of the last `assemble`.
    """

    def __init__(self, space: Space, count: int, device: Device = HOST, *, evolves: bool = False) -> None:
        self.space, self.device, self.evolves, self.shape = space, device, evolves, (count, space.size)
        with EVENTS["assembly"]:
            self._linear = BlockMatrix(space.parts.pattern, count, device)
            self.preconditioner = BlockMatrix(space.parts.pattern, count, device, like=self._linear)
            self.mass = BlockMatrix(space.mass[0], count, device)
            self.mass.values[:] = space.mass[1]
            self.mass.update()
            self._coulomb = CoulombTerm.of(space, device) if space.structure.coulomb else None
        self._velocity: BlockMatrix | None = None
        self._number, self._energy = device.array(space.radial.number), device.array(space.radial.energy)
        self.jacobian = shell(self.apply, self.shape, device)

    def set_conditions(self, conditions: Conditions, spatial: bool = False) -> None:
        """Combine the parts for these cases, under temporal or spatial growth."""
        radial, angle = self.space.radial, np.radians(conditions["field_angle"])
        self.conditions, self.spatial = conditions, spatial
        self.collision_weights = radial.weights(conditions)
        gyration = 0.5 * GAMMA * HUXLEY / AREA * conditions["magnetic_field"]
        self._weights = np.zeros((len(conditions), radial.parts + 6))
        self._weights[:, : radial.parts] = self.collision_weights
        self._weights[:, -5:-2] = np.stack(
            [-gyration * np.sin(angle), gyration * np.cos(angle), -np.ones_like(angle)], axis=1
        )
        self._growth_row = self.collision_weights @ radial.growth
        self._growth = self.device.array(self._growth_row)
        self._rate_row = self.collision_weights[:, radial.collisions.channel_of] @ radial.rates
        self._ion_charge = self.device.array(conditions["ion_charge"].copy())
        if spatial and self._velocity is None:
            self._velocity = BlockMatrix(self.space.parts.pattern, self.shape[0], self.device, like=self._linear)
            self._velocity.values[:] = self.space.parts.values[-1]
            self._velocity.update()
        self._field: Array | float | None = None
        self.set_field(conditions["field"])

    def set_field(self, field: Array | float) -> None:
        """Set E/N in Td, signed; −E is along z where it is positive."""
        if isinstance(field, float) and isinstance(self._field, float) and field == self._field:
            return
        self._field = field
        self._weights[:, -6] = 0.5 * TOWNSEND / AREA * field
        np.matmul(self._weights, self.space.parts.values, out=self._linear.values)
        self._linear.update()

    def _growth_operator(self, states: DeviceArray) -> DeviceArray:
        return (self._velocity if self.spatial and self._velocity else self.mass) @ states

    def _strength(self, states: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """Γ, with lnΛ following the mean energy, and its derivative."""
        degree, energy = (
            self.conditions["ionization_degree"],
            self.device.host(states[:, self.space.isotropic] @ self._energy),
        )
        logarithm = coulomb_logarithm(energy, degree * self.conditions["gas_density"])
        slope = np.where(logarithm > COULOMB_LOG_FLOOR, 1.5 / energy, 0.0)
        return self.device.array(COULOMB_AREA / AREA * degree * logarithm), self.device.array(
            COULOMB_AREA / AREA * degree * slope
        )

    def residual(self, states: DeviceArray, rates: DeviceArray | None = None) -> DeviceArray:
        """The residual of `states`, whose time derivatives are `rates`."""
        with EVENTS["residual"]:
            xp, growth, isotropic = self.device.xp, states[:, GROWTH], states[:, self.space.isotropic]
            if rates is None or self.spatial:
                residual = growth[:, None] * self._growth_operator(states)
                residual = residual if rates is None else residual + self.mass @ rates
            else:
                residual = self.mass @ (rates + growth[:, None] * states)
            residual -= self._linear @ states
            if self._coulomb is not None:
                sources = self._coulomb.sources(states)
                residual -= self._strength(states)[0][:, None] * self._coulomb.evaluate(sources, self._ion_charge)
            number = isotropic @ self._number
            if self.evolves:
                assert rates is not None
                residual[:, GROWTH] = growth * number - xp.sum(self._growth * isotropic, axis=1)
                residual[:, LOG_DENSITY] = rates[:, LOG_DENSITY] - growth
            else:
                residual[:, GROWTH] = number - 1.0
                residual[:, LOG_DENSITY] = states[:, LOG_DENSITY]
            return residual

    def background(self, states: DeviceArray) -> Background:
        rate = np.abs(np.sum(self._rate_row * self.device.host(states[:, self.space.isotropic]), axis=1))
        if self._coulomb is None:
            return Background(states, rate)
        return Background(states, rate, self._coulomb.sources(states), *self._strength(states))

    def linearise(self, background: Background, shift: Array | float = 0.0, *, follow_logarithm: bool = True) -> None:
        """Take the Jacobian, with `shift` = ∂(rates)/∂(states). Transport holds lnΛ fixed."""
        with EVENTS["jacobian"]:
            self._at, self._host_shift = background, np.full(self.shape[0], shift)
            self._shift = self.device.array(self._host_shift)[:, None]
            self._growth_rate = background.states[:, GROWTH][:, None]
            self._column = self._growth_operator(background.states) if self.space.holds_electrons else None
            self._heating = None
            if self._coulomb is not None:
                assert background.sources is not None
                self._blocks = self._coulomb.linearise(background.sources, background.strength, self._ion_charge)
                if follow_logarithm and self.space.holds_electrons:
                    self._heating = background.sensitivity[:, None] * self._coulomb.evaluate(
                        background.sources, self._ion_charge
                    )

    def apply(self, steps: DeviceArray) -> DeviceArray:
        """The Jacobian times `steps`."""
        xp, space, growth_step = self.device.xp, self.space, steps[:, GROWTH]
        if self.spatial:
            result = self._growth_rate * self._growth_operator(steps) + self._shift * (self.mass @ steps)
        else:
            result = self.mass @ steps
            result *= self._growth_rate + self._shift
        result -= self._linear @ steps
        if self._coulomb is not None:
            result -= self._coulomb.apply(self._blocks, steps)
        result[:, GROWTH:] = steps[:, GROWTH:]
        if self._column is None:
            return result
        isotropic = steps[:, space.isotropic]
        result += self._column * growth_step[:, None]
        if self._heating is not None:
            result -= self._heating * (isotropic @ self._energy)[:, None]
        result[:, GROWTH] = isotropic @ self._number
        if self.evolves:
            change = growth_step * (self._at.states[:, space.isotropic] @ self._number) - xp.sum(
                self._growth * isotropic, axis=1
            )
            result[:, GROWTH] = self._growth_rate[:, 0] * result[:, GROWTH] + change
            result[:, LOG_DENSITY] = self._shift[:, 0] * steps[:, LOG_DENSITY] - growth_step
        return result

    def assemble(self) -> None:
        """Write the preconditioner of the last `linearise`."""
        with EVENTS["jacobian"]:
            self.frozen_values(self.preconditioner.values)
            self.preconditioner.update()

    def frozen_values(self, values: Array) -> None:
        """Write the preconditioner's entries (cases, entries), on the pattern of the space's parts."""
        parts, host, number = self.space.parts, self.device.host, self.space.radial.number
        growth = host(self._growth_rate)[:, 0]
        weights = -self._weights
        weights[:, -2] = self._host_shift + (0.0 if self.evolves else _SHIFT * self._at.collision_rate)
        weights[:, -1 if self.spatial else -2] += growth
        np.matmul(weights, parts.values, out=values)
        if self._coulomb is not None:
            values -= self._coulomb.frozen_entries(self._blocks)
        values[:, parts.corner] = [self._column is None, 0.0, 1.0]
        if self._column is not None:
            values[:, parts.border_column] = host(self._column)[:, :GROWTH]
            values[:, parts.border_row] = growth[:, None] * number - self._growth_row if self.evolves else number
        if self.evolves:
            total = host(self._at.states[:, self.space.isotropic]) @ number
            values[:, parts.corner] = np.stack([total, -np.ones_like(total), self._host_shift], axis=1)

    def destroy(self) -> None:
        for owned in (self._linear, self.preconditioner, self.mass, self._velocity, self.jacobian):
            if owned is not None:
                owned.destroy()
