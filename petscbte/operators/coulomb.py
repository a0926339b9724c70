"""Coulomb collisions Q(f, f) and their Jacobian, matrix-free, for a batch of cases.

All that runs during a solve is written against the array API, and serves NumPy and CuPy alike. Arrays end in the axes
(cases, cells), so that their long axes are innermost.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from ..basis import harmonics as sphere
from ..basis.harmonics import Harmonics
from ..constants import Array
from .coulomb_cells import CellIntegrals
from .coulomb_kernel import allowed
from .device import Device, DeviceArray
from .invariants import Invariants
from .runtime import EVENTS
from .space import GROWTH, Space

# From this l on, a harmonic collides with the isotropic part alone. The symmetry of that rule keeps the invariants.
_FULLY_COUPLED = 16


@dataclass(frozen=True)
class Sources:
    """A batch of distributions as the term sees them: (harmonics, 8, cases, cells). See `coulomb_cells`."""

    values: DeviceArray
    frozen: dict[Harmonics, DeviceArray] = field(default_factory=dict)  # Q(·, f), kept for each space that asked


@dataclass(frozen=True)
class Blocks:
    """The Jacobian within each cell, (4 × harmonics, 8 × harmonics, cases, cells), and its frozen part."""

    exact: DeviceArray
    frozen: DeviceArray


@cache
def _couplings(own: Harmonics, state: Harmonics) -> tuple[list[tuple[int, int, int]], Array]:
    """The triples that the selection rules leave, grouped by (degree of a, degree of b, harmonic c of the state).

    Returns the groups, and the matrix of Gaunt coefficients from a group to the pairs (a, b) of `own`.
    """
    gaunt, groups, entries = sphere.gaunt(own, own, state), dict[tuple[int, int, int], int](), []
    for (a, first), (b, second), (c, third) in itertools.product(enumerate(own), enumerate(own), enumerate(state)):
        colliding = second[0], third[0]
        if (max(colliding) < _FULLY_COUPLED or min(colliding) == 0) and allowed(*first, *second, *third):
            entries.append((a * len(own) + b, groups.setdefault((first[0], second[0], c), len(groups)), gaunt[a, b, c]))
    matrix = np.zeros((len(own) ** 2, len(groups)))
    for pair, group, value in entries:
        matrix[pair, group] = value
    return list(groups), matrix


class CoulombTerm:
    """The term on one space. Potentials come from states of the distribution's own space, which may be another."""

    @classmethod
    def of(cls, space: Space, device: Device) -> CoulombTerm:
        if ("coulomb", device) not in space.cache:
            space.cache["coulomb", device] = cls(space, device)
        return space.cache["coulomb", device]

    def __init__(self, space: Space, device: Device) -> None:
        self.device, self.xp, self.harmonics = device, device.xp, space.harmonics
        self.shape, self.cells = space.shape, space.grid.cells
        state = sphere.sector(space.terms, space.structure.symmetry)
        integrals, array = CellIntegrals(space.grid), device.array
        groups, gaunt = _couplings(space.harmonics, state)
        tensor = cache(integrals.tensor)
        # With the state in the potentials, b is the trial function; with it in the trial function, b is the source.
        self._frozen = array(np.stack([tensor(la, lb, state[c][0]).reshape(-1, 16, 8) for la, lb, c in groups]))
        self._moving = array(np.stack([tensor(la, state[c][0], lb).reshape(-1, 4, 32) for la, lb, c in groups]))
        self._gaunt, self._group_state = array(gaunt), array(np.array([c for _, _, c in groups]))
        self._totals = array(
            np.stack([integrals.totals(l).transpose(1, 2, 0)[:, :, None] for l in space.degrees]).copy()
        )
        self._active = array(space.active.T[:, None, :].astype(float)) if space.structure.ions else None
        self._ions = None
        if space.structure.ions:
            ions = np.stack([integrals.ions(l).transpose(1, 2, 0) for l in space.degrees])
            self._ions = array(np.einsum("aijk,ab->aibjk", ions, np.eye(len(ions)))[:, :, :, :, None, :].copy())
        self._scatter = _scatter(space)
        self.invariants = Invariants(space, device)

    def sources(self, states: DeviceArray) -> Sources:
        """Each cell's coefficients and running integrals."""
        xp, (splines, harmonics), cells = self.xp, self.shape, self.cells
        coefficients = xp.permute_dims(xp.reshape(states[:, :GROWTH], (-1, splines, harmonics)), (2, 0, 1))
        if self._active is not None:
            coefficients = coefficients * self._active
        values = xp.zeros((harmonics, 8, states.shape[0], cells), dtype=xp.float64)
        for m in range(4):
            values[:, m, :, :] = coefficients[:, :, m : m + cells]
        totals = xp.sum(self._totals * values[:, None, :4, :, :], axis=2)
        values[:, 4:6, :, 1:] = xp.cumulative_sum(totals[:, :2, :, :-1], axis=3)
        values[:, 6:, :, :-1] = xp.flip(xp.cumulative_sum(xp.flip(totals[:, 2:, :, 1:], axis=3), axis=3), axis=3)
        return Sources(values)

    def _by_group(self, sources: Sources) -> DeviceArray:
        """The state's sources for each group of couplings, as (groups, cells, 8, cases)."""
        return self.xp.take(self.xp.permute_dims(sources.values, (0, 3, 1, 2)), self._group_state, axis=0)

    def _sum_groups(self, products: DeviceArray, shape: tuple[int, int, int], order: tuple[int, ...]) -> DeviceArray:
        """Sum the groups into pairs of harmonics, and order the axes as (a, test, b, trial or source, cases, cells)."""
        xp, count = self.xp, self.shape[1]
        summed = self._gaunt @ xp.reshape(products, (products.shape[0], -1))
        return xp.permute_dims(xp.reshape(summed, (count, count, self.cells, *shape)), order)

    def _frozen_blocks(self, sources: Sources, ion_charge: DeviceArray) -> DeviceArray:
        if self.harmonics not in sources.frozen:
            xp, count, cases = self.xp, self.shape[1], sources.values.shape[2]
            blocks = xp.empty((count, 4, count, 4, cases, self.cells), dtype=xp.float64)
            blocks[...] = self._sum_groups(self._frozen @ self._by_group(sources), (4, 4, cases), (0, 4, 1, 3, 5, 2))
            if self._ions is not None:
                blocks += self._ions * ion_charge[:, None]
            sources.frozen[self.harmonics] = blocks
        return sources.frozen[self.harmonics]

    def evaluate(self, sources: Sources, ion_charge: DeviceArray) -> DeviceArray:
        """Q(f, f) and the ions' term, for Γ = 1."""
        with EVENTS["coulomb"]:
            blocks = self._frozen_blocks(sources, ion_charge)
            return self._gather(self.xp.sum(blocks * sources.values[:, :4, :, :], axis=(2, 3)))

    def linearise(self, sources: Sources, strength: DeviceArray, ion_charge: DeviceArray) -> Blocks:
        """Γ (Q(·, f) + Q(f, ·)), with the ions' term."""
        with EVENTS["coulomb"]:
            xp, count, cases = self.xp, self.shape[1], sources.values.shape[2]
            frozen = self._frozen_blocks(sources, ion_charge) * strength[:, None]
            trial = xp.permute_dims(self._by_group(sources)[:, :, :4, :] * strength, (0, 1, 3, 2))
            exact = xp.empty((count, 4, count, 8, cases, self.cells), dtype=xp.float64)
            exact[...] = self._sum_groups(trial @ self._moving, (cases, 4, 8), (0, 4, 1, 5, 3, 2))
            exact[:, :, :, :4, :, :] += frozen
            return Blocks(xp.reshape(exact, (4 * count, 8 * count, cases, self.cells)), frozen)

    def apply(self, blocks: Blocks, steps: DeviceArray) -> DeviceArray:
        """The Jacobian times `steps`."""
        with EVENTS["coulomb"]:
            xp, sources = self.xp, self.sources(steps).values
            products = xp.sum(blocks.exact * xp.reshape(sources, (-1, *sources.shape[2:])), axis=1)
            return self._gather(xp.reshape(products, (-1, 4, *sources.shape[2:])))

    def _gather(self, local: DeviceArray) -> DeviceArray:
        """Add the cells' rows (harmonics, 4, cases, cells) into the layout of states."""
        xp, (splines, harmonics), cases = self.xp, self.shape, local.shape[2]
        rows = xp.zeros((harmonics, cases, splines), dtype=xp.float64)
        for m in range(4):
            rows[:, :, m : m + self.cells] += local[:, m, :, :]
        if self._active is not None:
            rows *= self._active
        result = xp.zeros((cases, splines * harmonics - GROWTH), dtype=xp.float64)
        result[:, :GROWTH] = xp.reshape(xp.permute_dims(rows, (1, 2, 0)), (cases, -1))
        return result

    def frozen_entries(self, blocks: Blocks) -> Array:
        """The banded part Q(·, f) as entries (cases, entries) of the space's pattern, on the host."""
        frozen = self.device.host(blocks.frozen)
        return (self._scatter @ np.moveaxis(frozen, 4, 5).reshape(-1, frozen.shape[4])).T


def _scatter(space: Space) -> Any:
    """The matrix that adds blocks (a, test, b, trial, cell) into the entries of the space's pattern."""
    position = (space.grid.functions.T * space.shape[1]) + np.arange(space.shape[1])[:, None, None]
    keys = (position[:, :, None, None, :] * space.size + position).ravel()
    pattern = space.parts.pattern
    slots = pattern.find(keys).clip(max=len(pattern.keys) - 1)
    active = space.active.ravel()[position]
    kept = (pattern.keys[slots] == keys) & (active[:, :, None, None, :] & active).ravel()
    return sparse.csc_matrix(
        (kept.astype(float), slots, np.arange(len(keys) + 1)), shape=(len(pattern.keys), len(keys))
    )
