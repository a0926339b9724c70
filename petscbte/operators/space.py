"""Radial functions times harmonics: the layout of a state."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..basis import harmonics as sphere
from ..basis.distributions import Distributions, Store
from ..basis.harmonics import DIPOLES, ISOTROPIC, Harmonic, Symmetry, Z
from ..basis.splines import BROKEN, CUBIC, QUADRATIC
from ..constants import Array, Indices
from . import forms
from .couplings import ABSENT, Couplings
from .device import HOST, Device, DeviceArray
from .radial import Radial

GROWTH, LOG_DENSITY, CLOCK = -3, -2, -1  # the unknowns that follow a state's coefficients


class Structure(NamedTuple):
    """What decides the unknowns of a case, apart from its grid and terms."""

    symmetry: Symmetry = Symmetry.AXIAL
    coulomb: bool = False
    ions: bool = False
    continuous: bool = False  # odd l takes splines, even where no term needs their derivatives

    @property
    def odd_family(self) -> int:
        """Without Coulomb collisions no odd harmonic is differentiated, so it can be eliminated cell by cell."""
        return QUADRATIC if self.coulomb or self.continuous else BROKEN

    @property
    def most_terms(self) -> int:
        if self.symmetry >= Symmetry.CROSSED:
            return limits.TERMS_MAGNETIC_COULOMB if self.coulomb else limits.TERMS_MAGNETIC
        return limits.TERMS_COULOMB if self.coulomb else limits.TERMS


class Space:
    """The unknowns of one case: the coefficients of each harmonic; then the growth rate, ln(density) and time.

    A batch of states is an array (cases, size). `axis` selects the harmonics that a gradient along it excites.

    Attributes:
        layout: where each harmonic's four functions of the first cell stand. See `Couplings`.
        idle: the coefficients that are always zero.
        cache: what other modules make once for this space.
    """

    def __init__(self, radial: Radial, terms: int, structure: Structure, axis: int = Z) -> None:
        self.radial = radial
        self.grid = grid = radial.grid
        self.terms = terms
        self.structure = structure
        self.harmonics = sphere.sector(terms, structure.symmetry, axis)
        self.degrees = sphere.degrees(self.harmonics)
        self.families = np.where(self.degrees % 2 == 1, structure.odd_family, CUBIC)
        self.holds_electrons = self.harmonics[-1] == ISOTROPIC
        self.is_broken = structure.odd_family == BROKEN
        broken = self.families == BROKEN
        self._bounds = np.concatenate([[0], np.cumsum(np.where(broken, 3 * grid.cells, grid.size))])
        self.block = int(np.sum(~broken))  # unknowns for each spline, once the broken ones are eliminated
        self.unknowns = int(self._bounds[-1])
        self.size = self.unknowns - GROWTH
        self.layout = self._bounds[:-1, None] + np.arange(4) * np.where(broken, grid.cells, 1)[:, None]
        self.layout[self.families != CUBIC, 3] = ABSENT
        # The ions' term diverges on a spline that is not zero at x = 0.
        diverging = self._bounds[:-1][(self.degrees > 0) & structure.ions]
        self.idle = np.concatenate([self._bounds[1:][self.families == QUADRATIC] - 1, diverging])
        self.cache: dict[Any, Any] = {}

    def side(self, axis: int) -> Space:
        """The space of a gradient along `axis`, which may be this one."""
        if (key := ("side", axis)) not in self.cache:
            harmonics = sphere.sector(self.terms, self.structure.symmetry, axis)
            self.cache[key] = (
                None if harmonics == self.harmonics else Space(self.radial, self.terms, self.structure, axis)
            )
        return self.cache[key] or self

    def with_terms(self, terms: int) -> Space:
        """The space of the same grid with fewer terms, or this one."""
        if terms == self.terms:
            return self
        if terms not in self.cache:
            self.cache[terms] = Space(self.radial, terms, self.structure)
        return self.cache[terms]

    def where(self, harmonic: Harmonic) -> slice:
        """Where a state holds the coefficients of one harmonic."""
        index = self.harmonics.index(harmonic)
        return slice(int(self._bounds[index]), int(self._bounds[index + 1]))

    @cached_property
    def isotropic(self) -> slice:
        return self.where(ISOTROPIC)

    @cached_property
    def harmonic_of(self) -> Indices:
        """The harmonic that each coefficient belongs to."""
        return np.repeat(np.arange(len(self.harmonics)), np.diff(self._bounds))

    @cached_property
    def spline_of(self) -> Indices:
        """The spline that each coefficient belongs to, or the cell of a broken function."""
        within = np.arange(self.unknowns) - self._bounds[self.harmonic_of]
        return np.where(self.families[self.harmonic_of] == BROKEN, within % self.grid.cells, within)

    @cached_property
    def reversal(self) -> Array:
        """The sign that each unknown takes when the field is reversed."""
        return np.concatenate([(-1.0) ** self.degrees[self.harmonic_of], np.ones(-GROWTH)])

    @cached_property
    def linear_form(self) -> tuple[forms.Form, tuple[tuple[int, int], ...]]:
        """The linear terms on these harmonics, and the l and the family of each table of damping that they use."""
        magnetic = self.structure.symmetry != Symmetry.AXIAL
        form, degrees = forms.terms_of(self.harmonics, magnetic, self.radial.is_anisotropic)
        return form, tuple((l, self.structure.odd_family if l % 2 else CUBIC) for l in degrees)

    @cached_property
    def _dipoles(self) -> list[tuple[int, slice]]:
        return [(axis, self.where(dipole)) for axis, dipole in enumerate(DIPOLES) if dipole in self.harmonics]

    def flux_row(self, power: int = 0) -> Array:
        """The row that takes a dipole's coefficients to the mean of x n_i, times the energy to this power."""
        grid, key = self.grid, ("flux", power, self.is_broken)
        if key not in grid.cache:
            measure = grid.volumes * grid.points ** (1 + 2 * power) / np.sqrt(3)
            if self.is_broken:
                grid.cache[key] = np.einsum("cpi,cp->ic", grid.broken[:, :, :3], measure).ravel()
            else:
                grid.cache[key] = grid.row(grid.values[QUADRATIC], measure)
        return grid.cache[key]

    @cached_property
    def flux_rows(self) -> tuple[int, Array]:
        """Where the dipoles start in a state, and from there the rows (2 powers, 3 axes, unknowns) of `flux`."""
        start = min(where.start for _, where in self._dipoles)
        rows = np.zeros((2, 3, max(where.stop for _, where in self._dipoles) - start))
        for axis, where in self._dipoles:
            rows[:, axis, where.start - start : where.stop - start] = self.flux_row(0), self.flux_row(1)
        return start, rows

    def flux(self, states: DeviceArray, power: int = 0, device: Device = HOST) -> Array:
        """`flux_row` applied along x, y and z, with shape (cases, 3); zero where the space lacks that dipole."""
        start, rows = self.flux_rows
        return device.host(states[:, start : start + rows.shape[2]] @ device.array(rows[power].T))

    def velocity(self, axis: int, trial: Space, states: Array) -> Array:
        """V_i times `states` of the space `trial`."""
        if (key := (axis, trial.harmonics)) not in self.cache:
            form = forms.velocity(self.harmonics, trial.harmonics, axis)
            self.cache[key] = Couplings.of(
                form.links, form.angular[None], self.radial.tables(self.structure.odd_family)
            )
        result = np.zeros((len(states), self.size))
        self.cache[key].add_product(result, self.layout, np.ascontiguousarray(states), trial.layout)
        if len(self.idle):
            result[:, self.idle] = 0.0
        return result

    @cached_property
    def _broken(self) -> Indices:
        """The harmonics that have broken functions."""
        return np.flatnonzero(self.families == BROKEN)

    @cached_property
    def _splines(self) -> list[tuple[int, int, slice]]:
        """The others: each with its family, and where it stands."""
        own = np.flatnonzero(self.families != BROKEN).tolist()
        return [(index, int(self.families[index]), slice(*self._bounds[index : index + 2].tolist())) for index in own]

    def distributions(self, states: Array) -> Distributions:
        """`states` as splines."""
        grid = self.grid
        coefficients = np.empty((len(states), len(self.harmonics), grid.size), dtype=states.dtype)
        for index, family, where in self._splines:
            np.multiply(states[:, where], grid.scale[family], out=coefficients[:, index])
        if len(self._broken):
            coefficients[:, self._broken] = grid.join(states, self._bounds[self._broken])
        return Distributions(grid, self.harmonics, coefficients, states[:, GROWTH].copy())

    def nearest(self, given: Distributions) -> Array:
        """The states nearest to distributions of any grid and harmonics."""
        grid, states = self.grid, np.empty((len(given), self.size))
        coefficients = given.on(grid, self.harmonics).coefficients
        for index, family, where in self._splines:
            np.multiply(coefficients[:, index], grid.inverse_scale[family], out=states[:, where])
        if len(self._broken):
            grid.break_up(coefficients.take(self._broken, axis=1), states, self._bounds[self._broken])
        states[:, self.idle] = states[:, GROWTH:] = 0.0
        return states

    def adopt(self, given: Distributions) -> Array:
        """The normalised states nearest to distributions, with their growth rates."""
        states = self.nearest(given)
        states *= 1 / (states[:, self.isotropic] @ self.radial.number)[:, None]
        states[:, GROWTH] = given.growth
        return states

    def adopt_states(self, other: Space, states: Array) -> Array:
        """Likewise from normalised states. On the same grid, more terms only add harmonics in front."""
        if other.grid is not self.grid or other.structure != self.structure:
            return self.adopt(other.distributions(states))
        shared, adopted = min(self.size, other.size), np.zeros((len(states), self.size))
        adopted[:, -shared:] = states[:, -shared:]
        return adopted

    def adopt_stored(self, store: Store, cases: Indices) -> Array:
        """Likewise, for cases that `store` holds."""
        parts = list(store.get(cases))
        if len(parts) == 1 and np.array_equal(parts[0][0], np.arange(len(cases))):
            return self.adopt(parts[0][1])
        states = np.full((len(cases), self.size), np.nan)
        for where, held in parts:
            states[where] = self.adopt(held)
        return states
