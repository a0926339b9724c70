"""The discretised Boltzmann equation of a batch of cases: its residual and its Jacobian. Every solver uses this one.

With c the coefficients, ν the growth rate, u the row of the electron number and g that of its change:

    M ċ − L c − Γ Q(c, c) + ν G c = 0

G is the mass M, or the velocity V_z under spatial growth. More rows close the system. A *constrained* equation
has uᵀc = 1. One that *evolves* has ν uᵀc = gᵀc, which keeps uᵀc constant, and d ln(density)/dτ = ν.
Its time is an unknown too, so that a Rosenbrock method sees how the field changes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..constants import AREA, COULOMB_AREA, COULOMB_LOG_FLOOR, GAMMA, HUXLEY, TOWNSEND, Array, coulomb_logarithm
from ..inputs.conditions import Conditions
from .blocks import BlockMatrix, shell
from .coulomb import CoulombTerm, Sources
from .device import HOST, Device, DeviceArray
from .runtime import EVENTS
from .space import CLOCK, GROWTH, LOG_DENSITY, Space

# PETSc's LU does not pivot, and L − νM is singular. The preconditioner is shifted by this share of the relaxation.
_SHIFT = 1e-8
_FIELD, _VELOCITY = -5, -1  # among `Parts.values`
_FIELD_WEIGHT = 0.5 * TOWNSEND / AREA


@dataclass(frozen=True)
class Background:
    """What the Jacobian needs of the states that it is taken at.

    A gradient's space borrows that of the distribution.
    """

    states: DeviceArray
    relaxation: Array  # the rate at which the gas exchanges the electrons' energy
    isotropic: Array  # the coefficients of l = 0, on the host
    sources: Sources | None = None
    strength: DeviceArray = None  # Γ
    sensitivity: DeviceArray = None  # dΓ / d(mean energy)


class Equation:
    """`count` cases on one space, as block-diagonal PETSc matrices.

    Attributes:
        jacobian: the exact Jacobian at the last `linearise`, as a shell `Mat`.
        preconditioner: the assembled Jacobian with the Coulomb potentials frozen, as of the last `assemble`.
        tick: the seconds in one unit of τ, for an equation that evolves.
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
        self._single: dict[int, BlockMatrix] = {}
        self.tick: DeviceArray = 0.0
        self._number, self._energy = device.array(space.radial.number), device.array(space.radial.energy)
        self.jacobian = shell(self.apply, self.shape, device)

    def set_conditions(self, conditions: Conditions, spatial: bool = False) -> None:
        """Combine the parts for these cases, under temporal or spatial growth."""
        radial, angle = self.space.radial, np.radians(conditions["field_angle"])
        self.conditions, self.spatial = conditions, spatial
        self.collision_weights = radial.weights(conditions)
        gyration = 0.5 * GAMMA * HUXLEY / AREA * conditions["magnetic_field"]
        self._weights = np.zeros((len(conditions), radial.parts + 5))
        self._weights[:, : radial.parts] = self.collision_weights
        self._weights[:, _FIELD + 1 : _VELOCITY] = np.stack(
            [-gyration * np.sin(angle), gyration * np.cos(angle), -np.ones_like(angle)], axis=1
        )
        self._growth_row = self.collision_weights @ radial.growth
        self._growth = self.device.array(self._growth_row)
        self._exchange_row = self.collision_weights @ (np.abs(radial.elastic_power) + np.abs(radial.inelastic_power))
        self._ion_charge = self.device.array(conditions["ion_charge"].copy())
        self._field: Array | float | None = None
        self.set_field(conditions["field"])

    def set_field(self, field: Array | float) -> None:
        """Set E/N in Td, signed; −E is along z where it is positive."""
        if isinstance(field, float) and isinstance(self._field, float) and field == self._field:
            return
        self._field = field
        self._weights[:, _FIELD] = _FIELD_WEIGHT * field
        np.matmul(self._weights, self.space.parts.values, out=self._linear.values)
        self._linear.update()

    def _growth_operator(self, states: DeviceArray) -> DeviceArray:
        return (self._part(_VELOCITY) if self.spatial else self.mass) @ states

    def _part(self, index: int) -> BlockMatrix:
        """One of the space's parts as a matrix of its own, made when first needed."""
        if index not in self._single:
            self._single[index] = part = BlockMatrix(
                self.space.parts.pattern, self.shape[0], self.device, like=self._linear
            )
            part.values[:] = self.space.parts.values[index]
            part.update()
        return self._single[index]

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
                invariants = self._coulomb.invariants
                change = self._coulomb.evaluate(self._coulomb.sources(states), self._ion_charge)
                residual -= self._strength(states)[0][:, None] * invariants.cleaned(
                    change, invariants.carriers(isotropic)
                )
            number = isotropic @ self._number
            if self.evolves:
                assert rates is not None
                residual[:, GROWTH] = growth * number - xp.sum(self._growth * isotropic, axis=1)
                residual[:, LOG_DENSITY] = rates[:, LOG_DENSITY] - growth
                residual[:, CLOCK] = rates[:, CLOCK] - self.tick
            else:
                residual[:, GROWTH] = number - 1.0
                residual[:, LOG_DENSITY:] = states[:, LOG_DENSITY:]
            return residual

    def background(self, states: DeviceArray) -> Background:
        isotropic = self.device.host(states[:, self.space.isotropic])
        size = np.abs(isotropic)
        rate = np.sum(self._exchange_row * size, axis=1) / (size @ self.space.radial.energy)
        if self._coulomb is None:
            return Background(states, rate, isotropic)
        return Background(states, rate, isotropic, self._coulomb.sources(states), *self._strength(states))

    def linearise(
        self,
        background: Background,
        shift: Array | float = 0.0,
        *,
        follow_logarithm: bool = True,
        field_slope: float = 0.0,
    ) -> None:
        """Take the Jacobian, with `shift` = ∂(rates)/∂(states). Transport holds lnΛ fixed. `field_slope` is in Td/s."""
        with EVENTS["jacobian"]:
            self._at, self._host_shift = background, np.full(self.shape[0], shift)
            self._shift = self.device.array(self._host_shift)[:, None]
            self._growth_rate = background.states[:, GROWTH][:, None]
            self._column = self._growth_operator(background.states) if self.space.holds_electrons else None
            self._heating = self._driving = self._carriers = None
            if self.space.structure.driven:
                self._driving = float(-_FIELD_WEIGHT * field_slope) * (self._part(_FIELD) @ background.states)
            if self._coulomb is not None:
                assert background.sources is not None
                self._blocks = self._coulomb.linearise(background.sources, background.strength, self._ion_charge)
                if self.space.holds_electrons:
                    self._carriers = self._coulomb.invariants.carriers(background.states[:, self.space.isotropic])
                if follow_logarithm and self.space.holds_electrons:
                    change = self._coulomb.evaluate(background.sources, self._ion_charge)
                    change = self._coulomb.invariants.cleaned(change, self._carriers)
                    self._heating = background.sensitivity[:, None] * change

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
            result -= self._coulomb.invariants.cleaned(self._coulomb.apply(self._blocks, steps), self._carriers)
        result[:, GROWTH:] = steps[:, GROWTH:]
        if self._column is None:
            return result
        isotropic = steps[:, space.isotropic]
        result += self._column * growth_step[:, None]
        if self._driving is not None:
            result += self._driving * steps[:, CLOCK][:, None]
        if self._heating is not None:
            result -= self._heating * (isotropic @ self._energy)[:, None]
        result[:, GROWTH] = isotropic @ self._number
        if self.evolves:
            change = growth_step * (self._at.states[:, space.isotropic] @ self._number) - xp.sum(
                self._growth * isotropic, axis=1
            )
            result[:, GROWTH] = self._growth_rate[:, 0] * result[:, GROWTH] + change
            result[:, LOG_DENSITY] = self._shift[:, 0] * steps[:, LOG_DENSITY] - growth_step
            result[:, CLOCK] = self._shift[:, 0] * steps[:, CLOCK]
        return result

    def slow_modes(self) -> tuple[Array, Array, Array]:
        """For what Coulomb collisions conserve: the test functions T, the rows TᵀJ, and guesses of the slow modes."""
        assert self._coulomb is not None
        invariants, host, rows = self._coulomb.invariants, self.device.host, []
        ions = host(self._at.strength * self._ion_charge)[:, None]
        for test, friction in zip(invariants.tests, invariants.ion_friction, strict=True):
            each = self.device.array(np.tile(test, (self.shape[0], 1)))
            row = self._growth_rate * self._growth_operator(each) + self._shift * (self.mass @ each)
            rows.append(host(row - self._linear.transposed_times(each)) - ions * friction)
            for unknown, column in ((GROWTH, self._column), (CLOCK, self._driving)):
                rows[-1][:, unknown] = 0.0 if column is None else host(column) @ test
        return invariants.tests, np.array(rows), invariants.modes(self._at.isotropic)

    def assemble(self) -> None:
        """Write the preconditioner of the last `linearise`."""
        with EVENTS["jacobian"]:
            self.frozen_values(self.preconditioner.values)
            self.preconditioner.update()

    def frozen_values(self, values: Array) -> None:
        """Write the preconditioner's entries (cases, entries), on the pattern of the space's parts."""
        parts, host, number = self.space.parts, self.device.host, self.space.radial.number
        growth = host(self._growth_rate)[:, 0]
        shift = self._host_shift + (0.0 if self.evolves else _SHIFT * self._at.relaxation)
        np.negative(self._linear.values, out=values)
        values[:, parts.mass] += np.outer(shift if self.spatial else shift + growth, self.space.mass[1])
        if self.spatial:
            values += np.outer(growth, parts.values[_VELOCITY])
        if self._coulomb is not None:
            values -= self._coulomb.frozen_entries(self._blocks)
        values[:, parts.corner] = [self._column is None, 1.0, 1.0, 0.0]
        if self._driving is not None:
            values[:, parts.clock_column] = host(self._driving)[:, :GROWTH]
        if self._column is not None:
            values[:, parts.border_column] = host(self._column)[:, :GROWTH]
            values[:, parts.border_row] = growth[:, None] * number - self._growth_row if self.evolves else number
        if self.evolves:
            total = self._at.isotropic @ number
            values[:, parts.corner] = np.array([total, self._host_shift, self._host_shift, np.full(len(total), -1.0)]).T

    def destroy(self) -> None:
        for owned in (self._linear, self.preconditioner, self.mass, self.jacobian, *self._single.values()):
            owned.destroy()
