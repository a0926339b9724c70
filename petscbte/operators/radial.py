"""The radial factors of the linear operators on one grid. They depend on l alone, so all harmonics share them.

φ is the test function and χ the trial function. No boundary condition is imposed at either end.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from enum import IntEnum
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..basis.quadrature import gauss
from ..basis.splines import CUBIC, Grid
from ..constants import AREA, KELVIN, Array
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions
from .inelastic import inelastic_parts
from .isotropic import Runs

_Made = TypeVar("_Made")
# A state with a smaller share of the gas changes no rate above the floor, but its collisions would fill the matrix.
_EMPTY = 1e-18


class Table(IntEnum):
    """The numbers of the radial tables. Each of these is followed by its transpose, and has φ even and χ odd:

        SLOPE       ∫ x² φ′ χ dx
        OVER_SPEED  ∫ x φ χ dx
        SPEED       ∫ x³ φ χ dx

    The masses are ∫ x² φ χ dx. From `DAMPING` on follow the tables that depend on the gas.
    """

    EVEN_MASS = 0
    ODD_MASS = 1
    SLOPE = 2
    OVER_SPEED = 4
    SPEED = 6
    DAMPING = 8


class Radial:
    """Radial matrices and rows of one gas on one grid.

    The collision operator is a weighted sum of *parts*: one for each channel, then one for the thermal motion of each
    species. A *channel* holds the collisions whose targets have the same density. `weights` gives the parts' weights in
    each case.

    Attributes:
        isotropic: the parts of l = 0.
        measures: the weights of x³ σ dx at the grid's points, for each collision.
        number, energy, rates: rows that take f_00 to ∫ x² f, ∫ x⁴ f and, for each collision, ∫ x³ σ f.
        growth, elastic_power, inelastic_power: for each part, the row of its change of number or energy.
        exchange: the sum of the magnitudes of those two powers, from which the rate of energy relaxation follows.
        clipped: like `rates`, for what was added to keep an elastic cross section from being negative.
        cache: what other modules make once for this grid and gas.
    """

    def __init__(self, grid: Grid, collisions: Collisions) -> None:
        self.grid = grid
        self.collisions = collisions
        self.parts = len(collisions.channels) + len(collisions.elastic)
        even = grid.values[CUBIC]
        speeds, weights, sigma, clipped = self.sample()
        measures = grid.measure(speeds, np.concatenate([sigma, clipped]) * (weights * speeds**3))
        self.measures = measures[: len(sigma)]
        rows = grid.row(even, measures)
        self.rates = rows[: len(sigma)]
        self.clipped = rows[len(sigma) :]
        self.number, self.energy = grid.row(even, np.stack([grid.volumes, grid.volumes * grid.points**2]))
        recoil_parts = collisions.channel_of[collisions.elastic]
        thermal_parts = np.arange(len(collisions.channels), self.parts)
        elastic = Runs.of_bands(np.concatenate([recoil_parts, thermal_parts]), np.concatenate(self.elastic_bands()))
        inelastic = inelastic_parts(grid, collisions, collisions.channel_of)
        self.isotropic = Runs.joined([elastic, inelastic])
        self.growth = inelastic.tested(grid.one, self.parts)
        self.elastic_power = elastic.tested(grid.energy, self.parts)
        self.inelastic_power = inelastic.tested(grid.energy, self.parts)
        self.exchange = np.abs(self.elastic_power) + np.abs(self.inelastic_power)
        self._tables: dict[tuple[int, ...], Array] = {}
        self.cache: dict[Any, Any] = {}
        self._kept: dict[Hashable, tuple[bytes, Any]] = {}

    def weights(self, conditions: Conditions) -> Array:
        """The weight of each part in each case. It must not be changed."""
        key = self.collisions, "parts"
        if key not in conditions.derived:
            channels = self.collisions.weights(conditions)
            channels = np.where(channels < _EMPTY, 0.0, channels)
            species = channels[:, self.collisions.channel_of[self.collisions.elastic]]
            thermal = species * (KELVIN * conditions["gas_temperature"][:, None])
            conditions.derived[key] = np.concatenate([channels, thermal], axis=1)
        return conditions.derived[key]

    def kept(self, what: Hashable, key: Array, make: Callable[[], _Made]) -> _Made:
        """A cache with one entry for each `what`. `make` is called again only when the `key` has changed."""
        if what not in self._kept or self._kept[what][0] != key.tobytes():
            self._kept[what] = key.tobytes(), make()
        return self._kept[what][1]

    def sample(self) -> tuple[Array, Array, Array, Array]:
        """A quadrature that breaks at the knots and at the nodes of the cross sections.

        Returns its speeds, its weights, each collision's σ there, and what was added to keep a σ from being negative.
        """
        nodes = np.sqrt(self.collisions.nodes)
        breaks = np.union1d(self.grid.knots, nodes[nodes < self.grid.knots[-1]])
        speeds, weights = (values.T.ravel() for values in gauss(breaks, 4))
        sigma, clipped = self.collisions.cross_sections(speeds**2)
        return speeds, weights, sigma / AREA, clipped / AREA

    def elastic_bands(self) -> tuple[Array, Array]:
        """−(m/M) ∫ x³ σ φ′ (x χ + (kT/2e) χ′) dx for each species: the recoil, and the factor of kT in eV."""
        grid = self.grid
        value = grid.values[CUBIC]
        slope = grid.slopes[CUBIC]
        recoil = -self.collisions.mass_ratios[:, None, None] * self.measures[self.collisions.elastic]
        return grid.band(slope, value, recoil * grid.points), grid.band(slope, slope, recoil / 2)

    def tables(self, odd_family: int) -> Array:
        """The tables that do not depend on the gas, in the order of `Table`, with these functions for odd l."""
        key = (odd_family,)
        if key not in self._tables:
            grid = self.grid
            even = grid.values[CUBIC]
            odd = grid.family(odd_family)
            volumes = grid.volumes[None]
            slope = grid.tables(grid.slopes[CUBIC], odd, volumes)
            over_speed = grid.tables(even, odd, volumes / grid.points)
            speed = grid.tables(even, odd, volumes * grid.points)
            tables = [grid.tables(even, even, volumes), grid.tables(odd, odd, volumes)]
            for table in (slope, over_speed, speed):
                tables += [table, table.swapaxes(1, 2)]
            self._tables[key] = np.ascontiguousarray(np.concatenate(tables))
        return self._tables[key]

    @cached_property
    def is_anisotropic(self) -> bool:
        """Whether `damping` depends on l in more than its parity."""
        return any(self.collisions.all[index].scattering.name != "isotropic" for index in self.collisions.elastic)

    def transfer(self, l: int) -> Array:
        """`measures`, with the elastic cross sections of the row l ≥ 1."""
        measures = self.measures.copy()
        for index in self.collisions.elastic:
            if self.collisions.all[index].scattering.name != "isotropic":
                measures[index] *= self.share_of(index, l)
        return measures

    def share_of(self, index: int, l: int) -> Array:
        """A collision's cross section in the row l over that in the row 1, at the grid's points."""
        law = self.collisions.all[index].scattering
        points = self.grid.points
        return law.relative_transfer(points.ravel() ** 2, l)[-1].reshape(points.shape)

    def damping(self, l: int, family: int) -> Array:
        """The collisions of a row l ≥ 1, −∫ x³ σ φ χ dx, as a table for each channel."""
        if (l, family) not in self._tables:
            functions = self.grid.family(family)
            measures = -self.collisions.by_channel(self.transfer(l))
            self._tables[l, family] = self.grid.tables(functions, functions, measures)
        return self._tables[l, family]

    @cached_property
    def momentum_transfer(self) -> tuple[Array, Array, Array]:
        """The speeds and weights of a quadrature, and there each channel's σ of the row l = 1."""
        speeds, weights, sigma, _ = self.sample()
        return speeds, weights, self.collisions.by_channel(sigma)
