"""Splines times harmonics: the layout of a state, and the one assembler of (angular matrix) ⊗ (radial matrix)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .. import limits
from ..basis import harmonics as sphere
from ..basis.harmonics import DIPOLES, ISOTROPIC, Harmonic, Harmonics, Symmetry, Y, Z
from ..basis.splines import Grid
from ..constants import Array, Indices
from .radial import Radial, band_positions

GROWTH, LOG_DENSITY, CLOCK = -3, -2, -1  # the unknowns that follow a state's coefficients


@dataclass(frozen=True, order=True)
class Structure:
    """What decides the unknowns and the sparsity of a case, apart from its grid and terms."""

    symmetry: Symmetry = Symmetry.AXIAL
    coulomb: bool = False
    ions: bool = False
    driven: bool = False  # the field varies in time

    @property
    def most_terms(self) -> int:
        if self.symmetry >= Symmetry.CROSSED:
            return limits.TERMS_MAGNETIC_COULOMB if self.coulomb else limits.TERMS_MAGNETIC
        return limits.TERMS_COULOMB if self.coulomb else limits.TERMS


@dataclass(frozen=True)
class Pattern:
    """The entries of a square sparse matrix, as sorted keys row * size + column."""

    size: int
    keys: Indices

    def find(self, keys: Indices) -> Indices:
        return np.searchsorted(self.keys, keys)

    @cached_property
    def csr(self) -> tuple[Indices, Indices]:
        return self.find(np.arange(self.size + 1) * self.size), self.keys % self.size

    def matrix(self, values: Array) -> sparse.csr_matrix:
        """The SciPy matrix with these entries."""
        return sparse.csr_matrix((values, *self.csr[::-1]), shape=(self.size, self.size))


@dataclass(frozen=True)
class Parts:
    """Matrices on one pattern, whose weighted sums are the operator and its preconditioner.

    `values` has a row for each of: the collision parts of `Radial`; the field along z; the rotations about y and z;
    the identity on unused unknowns; and the velocity along z.
    """

    pattern: Pattern
    values: Array
    mass: Indices  # where the entries of `Space.mass` lie
    border_row: Indices  # where the row of GROWTH meets the coefficients of l = 0
    border_column: Indices  # where the column of GROWTH meets the coefficients
    clock_column: Indices  # likewise for CLOCK, if the field varies
    corner: Indices  # the diagonal of GROWTH, LOG_DENSITY and CLOCK, then (LOG_DENSITY, GROWTH)


class Space:
    """The unknowns of one case: coefficients by spline, then by harmonic; the growth rate, ln(density) and time.

    A batch of states is an array (cases, size). `axis` selects the harmonics that a gradient along it excites.
    """

    def __init__(self, radial: Radial, terms: int, structure: Structure, axis: int = Z) -> None:
        self.radial, self.grid, self.terms, self.structure = radial, radial.grid, terms, structure
        self.harmonics = sphere.sector(terms, structure.symmetry, axis)
        self.degrees = sphere.degrees(self.harmonics)
        self.shape = (self.grid.size, len(self.harmonics))
        self.unknowns = self.shape[0] * self.shape[1]
        self.size = self.unknowns - GROWTH
        self.holds_electrons = ISOTROPIC in self.harmonics
        self.active = np.ones(self.shape, dtype=bool)
        self.active[-1, self.degrees % 2 == 1] = False
        if structure.ions:  # their term diverges on a spline that is not zero at x = 0
            self.active[0, self.degrees > 0] = False
        self.cache: dict[Any, Any] = {}

    def side(self, axis: int) -> Space:
        """The space of a gradient along `axis`, which may be this one."""
        harmonics = sphere.sector(self.terms, self.structure.symmetry, axis)
        if harmonics == self.harmonics:
            return self
        if harmonics not in self.cache:
            self.cache[harmonics] = Space(self.radial, self.terms, self.structure, axis)
        return self.cache[harmonics]

    def where(self, harmonic: Harmonic) -> slice:
        """Where a state holds the coefficients of one harmonic."""
        return slice(self.harmonics.index(harmonic), self.unknowns, len(self.harmonics))

    @cached_property
    def isotropic(self) -> slice:
        return self.where(ISOTROPIC)

    def coefficients(self, states: Array) -> Array:
        """The coefficients of states, with shape (…, splines, harmonics)."""
        return states[..., : self.unknowns].reshape(*states.shape[:-1], *self.shape)

    def dipole_moments(self, row: Array, states: Array) -> Array:
        """`row` applied to the dipoles along x, y and z, with shape (cases, 3); zero where the space lacks one."""
        moments = np.zeros((len(states), 3))
        for axis, dipole in enumerate(DIPOLES):
            if dipole in self.harmonics:
                moments[:, axis] = states[:, self.where(dipole)] @ row
        return moments

    def adopt(self, grid: Grid, harmonics: Harmonics, coefficients: Array, growth: Array | float = 0.0) -> Array:
        """Normalised states nearest to `coefficients` (cases, splines, harmonics) of another grid and harmonics."""
        states = np.zeros((len(coefficients), self.size))
        for parity in (0, 1):
            shared = [one for one in self.harmonics if one[0] % 2 == parity and one in harmonics]
            moved = coefficients[:, :, [harmonics.index(one) for one in shared]].transpose(1, 0, 2)
            if shared and grid is not self.grid:
                moved = self.grid.adopt(grid, parity, moved.reshape(grid.size, -1))
                moved = moved.reshape(self.grid.size, len(states), -1)
            for index, one in enumerate(shared):
                states[:, self.where(one)] = moved[:, :, index].T
        states[:, : self.unknowns] *= self.active.ravel()
        states /= (states[:, self.isotropic] @ self.radial.number)[:, None]
        states[:, GROWTH] = growth
        return states

    def adopt_states(self, other: Space, states: Array) -> Array:
        """`states` of another space, moved to this one."""
        return self.adopt(other.grid, other.harmonics, other.coefficients(states), states[:, GROWTH])

    def adopt_isotropic(self, values: Array, growth: Array | float = 0.0) -> Array:
        """Normalised isotropic states from values (cases, points) of f_00 at the grid's flattened points."""
        return self.adopt(self.grid, (ISOTROPIC,), self.grid.project(0, values.T).T[:, :, None], growth)

    def entries(
        self, angular: Array, radial: Callable[[int, int], Array], trial: Space | None = None
    ) -> tuple[Indices, Array]:
        """Keys and values of angular[a, b] × radial(l_a, l_b).

        The bands may have leading axes, which the values keep.
        """
        trial = trial or self
        a, b = np.nonzero(angular)
        if len(a) == 0:
            return np.zeros(0, dtype=np.intp), np.zeros(0)
        bands = np.stack(
            [radial(int(q), int(l)) for q, l in zip(self.degrees[a], trial.degrees[b], strict=True)], axis=-3
        )
        row, column = band_positions(self.grid.size)
        rows, columns = row * self.shape[1] + a[:, None, None], column * trial.shape[1] + b[:, None, None]
        used = (bands != 0).reshape(-1, *rows.shape).any(axis=0)
        if self.structure.ions:
            used &= self.active.ravel()[rows] & trial.active.ravel()[columns.clip(0, trial.unknowns - 1)]
        return (rows * trial.size + columns)[used], (bands * angular[a, b][:, None, None])[..., used]

    def _mass_entries(self, angular: Array) -> tuple[Indices, Array]:
        return self.entries(angular, lambda q, _: self.grid.mass[q % 2])

    @cached_property
    def mass(self) -> tuple[Pattern, Array]:
        """M, on a pattern of its own."""
        keys, values = self._mass_entries(np.eye(self.shape[1]))
        order = np.argsort(keys)
        return Pattern(self.size, keys[order]), values[order]

    def velocity(self, axis: int, trial: Space) -> sparse.coo_matrix:
        """V_i, which takes a state of `trial` to this space."""
        key = ("velocity", axis, trial.harmonics)
        if key not in self.cache:
            keys, values = self.entries(
                sphere.direction(self.harmonics, trial.harmonics, axis), self.radial.velocity, trial
            )
            self.cache[key] = sparse.coo_matrix((values, np.divmod(keys, trial.size)), shape=(self.size, trial.size))
        return self.cache[key]

    @cached_property
    def parts(self) -> Parts:
        radial, size, count = self.radial, self.size, self.radial.parts
        along_z = sphere.direction(self.harmonics, self.harmonics, Z)
        idle = np.flatnonzero(~self.active)
        pieces: list[tuple[Any, tuple[Indices, Array]]] = [
            (
                slice(len(radial.collisions.channels)),
                self.entries(np.diag(self.degrees > 0), lambda l, _: radial.damping(l)),
            ),
            (count, self.entries(along_z, radial.acceleration)),
            (count + 3, (idle * (size + 1), np.ones(len(idle)))),
            (count + 4, self.entries(along_z, radial.velocity)),
        ]
        if self.structure.symmetry != Symmetry.AXIAL:
            pieces += [(count + axis, self._mass_entries(sphere.rotation(self.harmonics, axis))) for axis in (Y, Z)]
        border_row = border_column = np.zeros(0, dtype=np.intp)
        if self.holds_electrons:
            position = np.arange(size)[self.isotropic]
            pieces.append((slice(count), (position[radial.rows] * size + position[radial.columns], radial.isotropic)))
            border_row, border_column = self.unknowns * size + position, np.arange(self.unknowns) * size + self.unknowns
        clock_column = np.arange(self.unknowns * self.structure.driven) * size + size - 1
        corner = self.unknowns * (size + 1) + np.array([0, size + 1, 2 * size + 2, size])
        marked = self.mass[0].keys, border_row, border_column, clock_column, corner
        keys = [*(keys for _, (keys, _) in pieces), *marked]
        if self.structure.coulomb:
            keys.append(self._overlap_keys())
        merged = np.sort(np.concatenate(keys), kind="stable")
        pattern = Pattern(size, merged[np.diff(merged, prepend=-1) > 0])
        values = np.zeros((count + 5, len(pattern.keys)))
        for part, (own, entries) in pieces:
            values[part, pattern.find(own)] = entries
        return Parts(pattern, values, *map(pattern.find, marked))

    def _overlap_keys(self) -> Indices:
        """The keys of a banded block between every two harmonics, which Coulomb collisions may couple."""
        grid, everywhere = self.grid, np.ones((self.shape[1],) * 2)
        overlaps = grid.band(grid.values[:, None], grid.values[None, :], grid.weights)
        return self.entries(everywhere, lambda q, l: overlaps[q % 2, l % 2])[0]
