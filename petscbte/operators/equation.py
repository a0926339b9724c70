"""The discretised Boltzmann equation of a batch of cases: its residual and its Jacobian. Every solver uses this one.

With c the coefficients, ν the growth rate, u the row of the electron number and g that of its change:

    M ċ − L c − Γ Q(c, c) + ν G c = 0

G is the mass M, or the velocity V_z under spatial growth. More rows close the system: see `Closure`.
"""

from __future__ import annotations

from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from ..basis.harmonics import Symmetry
from ..constants import AREA, COULOMB_AREA, COULOMB_LOG_FLOOR, GAMMA, HUXLEY, TOWNSEND, Array, coulomb_logarithm
from ..inputs.conditions import Conditions
from .coefficients import relaxation_rates
from .coulomb import CoulombTerm
from .device import HOST, Device, DeviceArray
from .forms import Term
from .linear import LinearTerms
from .mixed import MixedCollisions
from .runtime import EVENTS
from .space import CLOCK, GROWTH, LOG_DENSITY, Space
from .system import System

FIELD_WEIGHT = 0.5 * TOWNSEND / AREA  # of 1 Td
GYRATION_WEIGHT = 0.5 * GAMMA * HUXLEY / AREA  # of 1 Hx
_TERMS = len(Term)
# L − νM is singular in a steady state, so what is factored is shifted by this share of the relaxation rate.
STEADY_SHIFT = 1e-8


class Closure(Enum):
    """What fixes ν. In time, d ln(density)/dτ = ν, and time is an unknown, so that a method sees the field change."""

    STEADY = "uᵀc = 1"
    NORMALISED = "ν uᵀc = gᵀc, which keeps uᵀc constant"
    HELD = "ν is held and uᵀc is free, so that without Coulomb collisions the equation in time is linear"


class Background(NamedTuple):
    """What the Jacobian needs of the states that it is taken at. A gradient's space borrows the distribution's."""

    states: DeviceArray
    growth: Array
    relaxation: Array  # the rate at which the gas exchanges the electrons' energy
    isotropic: Array  # the coefficients of l = 0, on the host
    values: DeviceArray = None  # see `CoulombTerm.values`
    strength: DeviceArray = None  # Γ
    sensitivity: DeviceArray = None  # dΓ / d(mean energy)


class Border(NamedTuple):
    """The Jacobian's entries for ν and the time: their columns, and the row and the diagonal of ν. None is zero."""

    column: DeviceArray | None
    driving: DeviceArray | None
    row: DeviceArray
    corner: DeviceArray | float


class Equation:
    """The cases of `conditions`, on one space. `terms` may be `DenseTerms`, for a steady solve on a GPU.

    Attributes:
        collisions: those of the cases' gases.
        weights: those of the terms in −L.
        tick: the seconds in one unit of τ, in time.
    """

    def __init__(
        self,
        space: Space,
        conditions: Conditions,
        device: Device = HOST,
        closure: Closure = Closure.STEADY,
        spatial: bool = False,
        terms: Any = LinearTerms,
    ) -> None:
        self.space = space
        self.conditions = conditions
        self.device = device
        self.closure = closure
        self.spatial = spatial
        self.shape = (len(conditions), space.size)
        self.collisions = MixedCollisions.of(space.radial, conditions)
        with EVENTS["assembly"]:
            self.terms: LinearTerms = terms(space, self.collisions, len(conditions), device)
            self.coulomb = CoulombTerm.of(space, device) if space.structure.coulomb else None
        self.weights = np.zeros((len(conditions), _TERMS))
        self.weights[:, Term.COLLISIONS] = -1.0
        self.set_field(conditions["field"])
        if space.structure.symmetry != Symmetry.AXIAL:
            gyration = GYRATION_WEIGHT * conditions["magnetic_field"]
            angle = np.radians(conditions["field_angle"])
            self.weights[:, Term.ROTATION_Y] = gyration * np.sin(angle)
            self.weights[:, Term.ROTATION_Z] = -gyration * np.cos(angle)
        self.tick: DeviceArray = 0.0
        self.grows_by = Term.VELOCITY if spatial else Term.MASS
        self._number = device.array(space.radial.number)
        self._energy = device.array(space.radial.energy)
        if closure is Closure.NORMALISED:
            self._growth = device.array(self.collisions.growth)
        if self.coulomb is not None:
            self.ion_charge = device.array(conditions["ion_charge"].copy())
        self._active = None
        if space.structure.ions:
            self._active = device.array(np.where(np.isin(np.arange(space.size), space.idle), 0.0, 1.0))

    def set_field(self, field: Array | float) -> None:
        """Set E/N in Td, signed; −E is along z where it is positive."""
        self.weights[:, Term.FIELD] = -FIELD_WEIGHT * field

    def times(self, term: Term, vectors: DeviceArray, weight: Array | float = 1.0) -> DeviceArray:
        """One linear term times `vectors`."""
        weights = np.zeros(self.weights.shape)
        weights[:, term] = weight
        return self._masked(self.terms.apply(weights, vectors))

    def _masked(self, vectors: DeviceArray) -> DeviceArray:
        return vectors if self._active is None else vectors * self._active

    def combination(self, growth: Array, shift: Array | float = 0.0) -> Array:
        """The weights of the terms in shift M + ν G − L."""
        weights = self.weights.copy()
        weights[:, Term.MASS] = shift
        weights[:, self.grows_by] += growth
        return weights

    def _strength(self, states: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """Γ, with lnΛ following the mean energy, and its derivative."""
        degree = self.conditions["ionization_degree"]
        energy = self.device.host(states[:, self.space.isotropic] @ self._energy)
        logarithm = coulomb_logarithm(energy, degree * self.conditions["gas_density"])
        slope = np.where(logarithm > COULOMB_LOG_FLOOR, 1.5 / energy, 0.0)
        factor = COULOMB_AREA / AREA * degree
        return self.device.array(factor * logarithm), self.device.array(factor * slope)

    def coulomb_change(self, states: DeviceArray, values: DeviceArray) -> DeviceArray:
        """Q(c, c) and the ions' term, for Γ = 1."""
        assert self.coulomb is not None
        invariants = self.coulomb.invariants
        change = self.coulomb.evaluate(values, self.ion_charge)
        return invariants.cleaned(change, invariants.carriers(states[:, self.space.isotropic]))

    def coulomb_term(self, states: DeviceArray) -> DeviceArray:
        """Γ Q(c, c), with the ions' term."""
        assert self.coulomb is not None
        return self._strength(states)[0][:, None] * self.coulomb_change(states, self.coulomb.values(states))

    def residual(self, states: DeviceArray, rates: DeviceArray | None = None) -> DeviceArray:
        """The residual of `states`, whose time derivatives are `rates`."""
        with EVENTS["residual"]:
            growth, isotropic = states[:, GROWTH], states[:, self.space.isotropic]
            states = self._masked(states)
            residual = self.terms.apply(self.combination(self.device.host(growth)), states)
            if rates is not None:
                residual += self.times(Term.MASS, self._masked(rates))
            if self.coulomb is not None:
                residual -= self.coulomb_term(states)
            if self.closure is Closure.STEADY:
                residual[:, GROWTH] = isotropic @ self._number - 1.0
                residual[:, LOG_DENSITY:] = states[:, LOG_DENSITY:]
                return self._masked(residual)
            assert rates is not None
            if self.closure is Closure.NORMALISED:
                change = self.device.xp.sum(self._growth * isotropic, axis=1)
                residual[:, GROWTH] = growth * (isotropic @ self._number) - change
            residual[:, LOG_DENSITY] = rates[:, LOG_DENSITY] - growth
            residual[:, CLOCK] = rates[:, CLOCK] - self.tick
            return self._masked(residual)

    def background(self, states: DeviceArray, for_factors: bool = True) -> Background:
        """Unless it is `for_factors`, it lacks what only they need, and the states stay on the device."""
        states = self._masked(states)
        growth = self.device.host(states[:, GROWTH])
        isotropic = relaxation = np.zeros(0)
        if for_factors:
            isotropic = self.device.host(states[:, self.space.isotropic])
            relaxation = relaxation_rates(self.collisions, isotropic)
        if self.coulomb is None:
            return Background(states, growth, relaxation, isotropic)
        return Background(states, growth, relaxation, isotropic, self.coulomb.values(states), *self._strength(states))

    def linearise(
        self,
        at: Background,
        shift: Array | float = 0.0,
        *,
        follow_logarithm: bool = True,
        field_slope: Array | None = None,
    ) -> None:
        """Take the Jacobian, with `shift` = ∂(rates)/∂(states). Transport holds lnΛ fixed. `field_slope` is in Td/s."""
        with EVENTS["jacobian"]:
            space, device = self.space, self.device
            self.at = at
            if self.closure is not Closure.STEADY:
                self.shift = device.array(np.full(self.shape[0], shift))
            self.jacobian_weights = self.combination(at.growth, shift)
            closed = space.holds_electrons and self.closure is not Closure.HELD
            column = self.times(self.grows_by, at.states) if closed else None
            driving = None if field_slope is None else self.times(Term.FIELD, at.states, -FIELD_WEIGHT * field_slope)
            row, corner = self._number, 0.0 if closed else 1.0
            if self.closure is Closure.NORMALISED:
                row = at.states[:, GROWTH][:, None] * self._number - self._growth
                corner = at.states[:, space.isotropic] @ self._number
            self.border = Border(column, driving, row, corner)
            self.heating = self.carriers = None
            if self.coulomb is not None:
                self.linearised = self.coulomb.linearise(at.values, self.ion_charge)
                if space.holds_electrons:
                    self.carriers = self.coulomb.invariants.carriers(at.states[:, space.isotropic])
                if space.holds_electrons and follow_logarithm:
                    self.heating = at.sensitivity[:, None] * self.coulomb_change(at.states, at.values)

    def coulomb_step(self, steps: DeviceArray) -> DeviceArray:
        """The Jacobian of `coulomb_change` times `steps`."""
        assert self.coulomb is not None
        change = self.coulomb.apply(self.linearised, self.coulomb.values(steps))
        return self.coulomb.invariants.cleaned(change, self.carriers)

    def coulomb_product(self, steps: DeviceArray) -> DeviceArray:
        """The Jacobian of `coulomb_term` times `steps`."""
        product = self.at.strength[:, None] * self.coulomb_step(steps)
        if self.heating is not None:
            product += self.heating * (steps[:, self.space.isotropic] @ self._energy)[:, None]
        return product

    def apply(self, steps: DeviceArray) -> DeviceArray:
        """The Jacobian times `steps`."""
        border, growth_step = self.border, steps[:, GROWTH]
        steps = self._masked(steps)
        result = self.terms.apply(self.jacobian_weights, steps)
        if self.coulomb is not None:
            result -= self.coulomb_product(steps)
        if border.driving is not None:
            result += border.driving * steps[:, CLOCK][:, None]
        result[:, GROWTH] = border.corner * growth_step
        if border.column is not None:
            result += border.column * growth_step[:, None]
            result[:, GROWTH] += self.device.xp.sum(border.row * steps[:, self.space.isotropic], axis=1)
        if self.closure is Closure.STEADY:
            result[:, LOG_DENSITY:] = steps[:, LOG_DENSITY:]
        else:
            result[:, LOG_DENSITY] = self.shift * steps[:, LOG_DENSITY] - growth_step
            result[:, CLOCK] = self.shift * steps[:, CLOCK]
        return self._masked(result)

    def frozen(self) -> System:
        """The Jacobian without its border. Of the Coulomb term it has only the isotropic potentials, held fixed."""
        weights = self.jacobian_weights.copy()
        if self.closure is Closure.STEADY and self.space.holds_electrons:
            weights[:, Term.MASS] += STEADY_SHIFT * self.at.relaxation
        system = self.terms.system(weights)
        if self.coulomb is None:
            return system
        own = np.arange(len(self.space.harmonics))
        factors = np.repeat(-self.device.host(self.at.strength)[:, None], len(own), axis=1)
        tables = self.coulomb.frozen_tables(self.linearised)
        return system._replace(couplings=system.couplings.plus(np.column_stack([own, own]), factors, tables))

    def slow_modes(self) -> tuple[Array, Array, Array]:
        """For what Coulomb collisions conserve: the test functions T, the rows TᵀJ, and guesses of the slow modes."""
        assert self.coulomb is not None
        invariants, host, count = self.coulomb.invariants, self.device.host, self.shape[0]
        tests = np.where(np.isin(np.arange(self.shape[1]), self.space.idle), 0.0, invariants.tests)
        cases = np.tile(np.arange(count), len(tests))
        rows = self.terms.apply_transposed(self.jacobian_weights, np.repeat(tests, count, axis=0), cases)
        rows = rows.reshape(len(tests), count, -1)
        rows -= host(self.at.strength * self.ion_charge)[:, None] * invariants.ion_friction[:, None]
        for unknown, column in ((GROWTH, self.border.column), (CLOCK, self.border.driving)):
            rows[:, :, unknown] = 0.0 if column is None else tests @ host(column).T
        return tests, rows, invariants.modes(self.at.isotropic)

    def destroy(self) -> None:
        self.terms.destroy()
