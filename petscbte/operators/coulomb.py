"""Coulomb collisions Q(f, f) and their Jacobian, matrix-free, for a batch of cases.

Q is bilinear, so one routine serves: the Jacobian Q(·, f) + Q(f, ·), which takes f to 2 Q(f, f). Collisions with the
isotropic part of f are taken harmonic by harmonic, so that its rounding errors do not drown a faint anisotropy. Those
with the rest are taken at nodes on the sphere.

All that runs during a solve is written against the array API, and serves NumPy and CuPy alike. The last axis of an
array, its *points*, runs over cells, the quadrature within them, and cases.
"""

from __future__ import annotations

import weakref
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..basis import harmonics as sphere
from ..basis.harmonics import Harmonics, Nodes
from ..basis.splines import POINTS
from ..constants import Array
from .coulomb_angles import isotropic_kernels, potential_matrix, test_matrix, trial_matrix
from .coulomb_cells import POINT_VALUES, CellIntegrals
from .device import Device, DeviceArray
from .invariants import Invariants
from .on_device import OnDevice
from .runtime import EVENTS
from .space import GROWTH, Space

_MOST_CELLS_KEPT = 1000  # on a larger grid the integrals take too much memory to be kept for other terms


@dataclass(frozen=True)
class Linearised:
    """The Jacobian at a batch of distributions, for Γ = 1.

    Attributes:
        isotropic: (2, POINT_VALUES, harmonics, points), from a harmonic's values to what multiplies its φ′ and φ/x.
        matrix, vector: those of `coulomb_angles` for the anisotropic part, at the nodes.
    """

    isotropic: DeviceArray
    matrix: DeviceArray
    vector: DeviceArray


@lru_cache(maxsize=16)
def _angles(own: Harmonics, state: Harmonics) -> tuple[int, list[Array]]:
    """The flux's components, and the matrices: test, trial and potential of `own`; trial and potential of `state`."""
    nodes = Nodes.for_product(own, own, state)
    directions = 2 if any(m for _, m in own) else 1
    matrices = [test_matrix(own, nodes, directions).reshape(2 * len(own), -1)]
    for harmonics in (own, state):
        for make in (trial_matrix, potential_matrix):
            matrix = make(harmonics, nodes, directions)
            matrices.append(matrix.reshape(-1, matrix.shape[-2] * len(harmonics)))
    for matrix in matrices[3:]:  # the isotropic harmonic, which is the last, is taken apart
        matrix[:, len(state) - 1 :: len(state)] = 0.0
    return 1 + directions, matrices


class CoulombTerm(OnDevice):
    """The term on one space. The distributions that it is taken at are of their own space, which may be another."""

    def __init__(self, space: Space, device: Device) -> None:
        super().__init__(space, device)
        self.xp = device.xp
        self.grid = space.grid
        self.degrees = space.degrees
        self.integrals = integrals = CellIntegrals.of(space.grid)
        self.invariants = Invariants(weakref.proxy(space), integrals, device)  # a cycle would keep the space alive
        array, degrees = device.array, space.degrees.tolist()
        self._components, matrices = _angles(space.harmonics, sphere.sector(space.terms, space.structure.symmetry))
        self._test, self._trial, self._potential, self._state_trial, self._state_potential = map(array, matrices)
        frozen, moving = (kernel[degrees] for kernel in isotropic_kernels(space.terms))
        self._frozen = array(frozen.transpose(1, 2, 0, 3).reshape(-1, 4))
        self._moving = array(moving.transpose(1, 3, 0, 2).reshape(-1, 2))
        self._at_points = array(np.stack([integrals.at_points(l) for l in degrees]))
        self._totals = array(np.stack([integrals.totals(l) for l in degrees]))
        if space.grid.cells > _MOST_CELLS_KEPT:
            integrals.forget()
        tests = (integrals.gradients * integrals.measure[:, :, None, None]).transpose(0, 1, 4, 3, 2)
        self._tests = array(tests.reshape(2, -1, 4, 2 * POINTS)[space.degrees % 2])
        self._ions = array(integrals.ion_scattering(space.degrees)[..., None]) if space.structure.ions else None

    def values(self, states: DeviceArray) -> DeviceArray:
        """What the term needs of states: an array (POINT_VALUES, harmonics, points)."""
        xp, cells, count = self.xp, self.grid.cells, len(self.degrees)
        sources = self._by_cell(states, 8)
        totals = self._totals @ sources[:, :, :4, :]
        sources[:, 1:, 4:6, :] = xp.cumulative_sum(totals[:, :-1, :2, :], axis=1)
        sources[:, :-1, 6:, :] = xp.flip(xp.cumulative_sum(xp.flip(totals[:, 1:, 2:, :], axis=1), axis=1), axis=1)
        values = xp.reshape(self._at_points @ sources, (count, cells, POINT_VALUES, -1))
        return xp.reshape(xp.permute_dims(values, (2, 0, 1, 3)), (POINT_VALUES, count, -1))

    def _by_cell(self, states: DeviceArray, room: int = 4) -> DeviceArray:
        """Each cell's four coefficients, as an array (harmonics, cells, room, cases)."""
        xp, cells, count, cases = self.xp, self.grid.cells, len(self.degrees), states.shape[0]
        coefficients = xp.permute_dims(xp.reshape(states[:, :GROWTH], (cases, count, -1)), (1, 2, 0))
        local = xp.zeros((count, cells, room, cases), dtype=xp.float64)
        for m in range(4):
            local[:, :, m, :] = coefficients[:, m : m + cells, :]
        return local

    def linearise(self, values: DeviceArray, ion_charge: DeviceArray) -> Linearised:
        """At the distributions with these `values`, with the ions' term."""
        with EVENTS["coulomb"]:
            xp, count = self.xp, len(self.degrees)
            frozen = xp.reshape(self._frozen @ values[2:, -1, :], (2, 2, count, -1))
            moving = xp.reshape(self._moving @ values[:2, -1, :], (2, 4, count, -1))
            if self._ions is not None:
                frozen[1, 1, :, :] += xp.reshape(self._ions * ion_charge, (count, -1))
            at_nodes = self._at_nodes(self._state_potential, self._state_trial, values)
            return Linearised(xp.concat([frozen, moving], axis=1), *at_nodes)

    def _at_nodes(self, potential: DeviceArray, trial: DeviceArray, values: DeviceArray) -> tuple[DeviceArray, ...]:
        xp, points, components = self.xp, values.shape[2], self._components
        matrix = potential @ xp.reshape(values[2:, :, :], (-1, points))
        vector = trial @ xp.reshape(values[:2, :, :], (-1, points))
        return xp.reshape(matrix, (components, components + 1, -1)), xp.reshape(vector, (components + 1, -1))

    def apply(self, at: Linearised, values: DeviceArray) -> DeviceArray:
        """The Jacobian times the states with these `values`."""
        with EVENTS["coulomb"]:
            xp, contract, points = self.xp, self.device.contract, values.shape[2]
            matrix, vector = self._at_nodes(self._potential, self._trial, values)
            flux = contract(at.matrix, vector)
            flux += contract(matrix, at.vector)
            tested = contract(at.isotropic, values)
            tested += xp.reshape(self._test @ xp.reshape(flux, (-1, points)), tested.shape)
            return self._rows(tested)

    def apply_frozen(self, at: Linearised, step: DeviceArray) -> DeviceArray:
        """The part of the Jacobian that `frozen_tables` has, times one `step` (1, size) that all the cases share."""
        xp, count = self.xp, len(self.degrees)
        values = self.values(step)[:2, :, :, None]
        factors = xp.reshape(at.isotropic[:, :2, :, :], (2, 2, count, values.shape[2], -1))
        return self._rows(xp.reshape(xp.sum(factors * values, axis=1), (2, count, -1)))

    def evaluate(self, values: DeviceArray, ion_charge: DeviceArray) -> DeviceArray:
        """Q(f, f) and the ions' term, for Γ = 1."""
        return self.apply(self.linearise(values, 2 * ion_charge), values) / 2

    def _rows(self, tested: DeviceArray) -> DeviceArray:
        """Integrate what multiplies φ′ and φ/x, into the layout of states."""
        xp, cells, count = self.xp, self.grid.cells, len(self.degrees)
        by_cell = xp.permute_dims(xp.reshape(tested, (2, count, cells, -1)), (1, 2, 0, 3))
        return self._summed(self._tests @ xp.reshape(by_cell, (count, cells, 2 * POINTS, -1)))

    def _summed(self, local: DeviceArray) -> DeviceArray:
        """The transpose of `_by_cell`."""
        xp, (count, cells, _, cases) = self.xp, local.shape
        rows = xp.zeros((count, self.grid.size, cases), dtype=xp.float64)
        for m in range(4):
            rows[:, m : m + cells, :] += local[:, :, m, :]
        result = xp.zeros((cases, count * self.grid.size - GROWTH), dtype=xp.float64)
        result[:, :GROWTH] = xp.permute_dims(xp.reshape(rows, (-1, cases)), (1, 0))
        return result

    def frozen_tables(self, at: Linearised) -> Array:
        """The isotropic potentials acting on each harmonic, as tables (cases, harmonics, 4, 4, cells) on the host."""
        grid, gradients = self.grid, self.integrals.gradients
        factors = self.device.host(at.isotropic[:, :2, :, :]).reshape(2, 2, len(self.degrees), grid.cells, POINTS, -1)
        measures = np.moveaxis(factors, 5, 2) * self.integrals.measure
        tables = np.zeros((measures.shape[2], len(self.degrees), 4, 4, grid.cells))
        for parity, test, trial in np.ndindex(2, 2, 2):
            own = self.degrees % 2 == parity
            part = measures[test, trial][:, own].reshape(-1, grid.cells, POINTS)
            part = grid.tables(gradients[parity, :, :, test], gradients[parity, :, :, trial], part)
            tables[:, own] += part.reshape(len(tables), own.sum(), 4, 4, grid.cells)
        return tables
