"""The radial factors of the linear operators on one grid. They depend on l alone, so all harmonics share them.

φ is the test spline and χ the trial spline. No boundary condition is imposed at either end.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..basis.quadrature import gauss
from ..basis.splines import BAND, Grid
from ..constants import AREA, KELVIN, Array, Indices
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions
from .inelastic import Entries, inelastic_entries


class Radial:
    """Radial matrices and rows of one gas on one grid.

    The collision operator is a weighted sum of *parts*: one for each channel, then one for the thermal motion of each
    species. `weights` gives their weights in each case.

    Attributes:
        isotropic: the parts of l = 0, with shape (parts, entries), at (`rows`, `columns`).
        number, energy, rates: rows that take f_00 to ∫ x² f, ∫ x⁴ f and, for each collision, ∫ x³ σ f.
        flux, energy_flux: rows that take a dipole to the mean of x n_i, and of x³ n_i.
        growth, elastic_power, inelastic_power: for each part, the row of its change of number or energy.
        clipped: like `rates`, for what was added to keep an elastic cross section from being negative.
    """

    def __init__(self, grid: Grid, collisions: Collisions) -> None:
        self.grid, self.collisions = grid, collisions
        x, (even, odd) = grid.points, grid.values
        speeds, weights, sigma, clipped = self._sample()
        measures = grid.measure(speeds, np.concatenate([sigma, clipped]) * (weights * speeds**3))
        self._measure = measures[: len(sigma)]  # x³ σ dx of each collision
        self.rates, self.clipped = np.split(grid.row(even, measures), [len(sigma)])
        self.number, self.energy = grid.row(even, grid.weights * np.stack([x**2, x**4]))
        self.flux, self.energy_flux = grid.row(odd, grid.weights * np.stack([x**3, x**5])) / np.sqrt(3)
        self.parts = len(collisions.channels) + len(collisions.elastic)
        self._bands: dict[tuple[str, int, int], Array] = {}
        self._assemble_isotropic()

    def weights(self, conditions: Conditions) -> Array:
        """The weight of each part in each case."""
        channels = self.collisions.weights(conditions)
        species = channels[:, self.collisions.channel_of[self.collisions.elastic]]
        return np.concatenate([channels, species * (KELVIN * conditions["gas_temperature"][:, None])], axis=1)

    def _sample(self) -> tuple[Array, Array, Array, Array]:
        """A quadrature that breaks at the knots and at the tables' nodes, and the cross sections on it."""
        nodes = np.sqrt(self.collisions.nodes)
        breaks = np.union1d(self.grid.knots, nodes[nodes < self.grid.knots[-1]])
        speeds, weights = (values.T.ravel() for values in gauss(breaks, 4))
        sigma, clipped = self.collisions.cross_sections(speeds**2)
        return speeds, weights, sigma / AREA, clipped / AREA

    def _assemble_isotropic(self) -> None:
        grid, collisions = self.grid, self.collisions
        value, slope = grid.values[0], grid.slopes[0]
        recoil = -collisions.mass_ratios[:, None, None] * self._measure[collisions.elastic]
        bands = np.concatenate(
            [grid.band(slope, grid.points[:, :, None] * value, recoil), grid.band(slope, slope, recoil / 2)]
        )
        owners = np.concatenate(
            [collisions.channel_of[collisions.elastic], np.arange(len(collisions.channels), self.parts)]
        )
        row, column = band_positions(grid.size)
        inside = (column >= 0) & (column < grid.size)
        elastic: Entries = (owners[:, None], (row * grid.size + column)[inside], bands[:, inside])
        entries = [elastic, *inelastic_entries(grid, collisions)]
        touched = np.zeros(grid.size**2, dtype=bool)
        for _, keys, _ in entries:
            touched[keys] = True
        pattern = np.flatnonzero(touched)
        self.rows, self.columns = np.divmod(pattern, grid.size)
        slots = np.empty(grid.size**2, dtype=np.int32)
        slots[pattern] = np.arange(len(pattern))
        shape = (self.parts, len(pattern))
        summed = [_sum_at(part * shape[1] + slots[keys], values, shape) for part, keys, values in entries]
        inelastic = sum(summed[1:], np.zeros(shape))
        self.isotropic = summed[0] + inelastic
        by_column = np.arange(self.parts)[:, None] * grid.size + self.columns
        self.growth, self.elastic_power, self.inelastic_power = (
            _sum_at(by_column, test[self.rows] * matrix, (self.parts, grid.size))
            for test, matrix in ((grid.one, inelastic), (grid.energy, summed[0]), (grid.energy, inelastic))
        )

    def damping(self, l: int) -> Array:
        """The collisions of a row l ≥ 1, −∫ x³ σ φ χ dx, as a band for each channel."""
        collisions, grid = self.collisions, self.grid
        laws = {
            index: law for index in collisions.elastic if (law := collisions.all[index].scattering).name != "isotropic"
        }
        key = ("damping", l if laws else l % 2, 0)
        if key not in self._bands:
            measure = self._measure.copy()
            for index, law in laws.items():
                measure[index] *= law.relative_transfer(grid.points.ravel() ** 2, l)[-1].reshape(grid.points.shape)
            self._bands[key] = -grid.band(grid.values[l % 2], grid.values[l % 2], collisions.by_channel(measure))
        return self._bands[key]

    def velocity(self, q: int, l: int) -> Array:
        """∫ x³ φ χ dx between a test function of degree q and a trial function of degree l = q ± 1."""
        grid, key = self.grid, ("velocity", q % 2, 0)
        if key not in self._bands:
            self._bands[key] = grid.band(grid.values[q % 2], grid.values[l % 2], grid.weights * grid.points**3)
        return self._bands[key]

    def acceleration(self, q: int, l: int) -> Array:
        """The electric field's factor.

        Odd rows are minus the transpose of even rows, so no electron leaves the grid.
        """
        grid, key = self.grid, ("acceleration", q, l)
        if key not in self._bands:
            even, odd = (q, l) if q % 2 == 0 else (l, q)
            gradient = grid.slopes[0] + (-even if odd > even else even + 1) * grid.values[0] / grid.points[:, :, None]
            pair = (gradient, grid.values[1]) if q % 2 == 0 else (grid.values[1], -gradient)
            self._bands[key] = grid.band(*pair, grid.weights * grid.points**2)
        return self._bands[key]

    @cached_property
    def momentum_transfer(self) -> tuple[Array, Array, Array]:
        """The speeds and weights of a quadrature, and there each channel's σ of the row l = 1."""
        speeds, weights, sigma, _ = self._sample()
        return speeds, weights, self.collisions.by_channel(sigma)


def band_positions(size: int) -> tuple[Indices, Indices]:
    """The row and the column of each entry of a band; some columns lie outside the matrix."""
    row = np.repeat(np.arange(size), BAND).reshape(size, BAND)
    return row, row + np.arange(BAND) - 3


def _sum_at(positions: Indices, values: Array, shape: tuple[int, int]) -> Array:
    return np.bincount(positions.ravel(), values.ravel(), shape[0] * shape[1]).reshape(shape)
