"""The transposes of the Coulomb term's Jacobian, on the host. Each method retraces one of `CoulombTerm` backwards."""

from __future__ import annotations

import numpy as np

from ..basis.splines import POINTS
from ..constants import Array
from .coulomb import CoulombTerm, Linearised
from .coulomb_cells import POINT_VALUES


class CoulombAdjoint(CoulombTerm):
    """Gradients of the number testsᵀ Q′(c) g, with Q′(c) the Jacobian of the Coulomb term at the state c.

    `tests` and the step g are of this space. Of a harmonic's `POINT_VALUES`, the first two are f′ and f/x, and the
    other four are its running integrals.
    """

    def by_step(self, at: Linearised, tests: Array) -> Array:
        """The gradient with respect to g, which is the transposed Jacobian times `tests`."""
        tested, flux = self._tested(tests)
        values = np.einsum("ij...,i...->j...", at.isotropic, tested)
        self._add_from_nodes(values, self._potential, self._trial, at.matrix, at.vector, flux)
        return self.from_values(values)

    def by_state(self, step: Array, tests: Array) -> Array:
        """The gradient with respect to the `values` of c, for the g that has the values `step`."""
        tested, flux = self._tested(tests)
        points = step.shape[2]
        values = np.zeros((POINT_VALUES, self._state_trial.shape[1] // 2, points))
        # The last harmonic is the isotropic one, whose collisions are not taken at the nodes.
        values[2:, -1] = self._frozen.T @ (tested[:, None] * step[:2]).reshape(-1, points)
        values[:2, -1] = self._moving.T @ (tested[:, None] * step[2:]).reshape(-1, points)
        matrix, vector = self._at_nodes(self._potential, self._trial, step)
        self._add_from_nodes(values, self._state_potential, self._state_trial, matrix, vector, flux)
        return values

    def _tested(self, tests: Array) -> tuple[Array, Array]:
        """The transposes of `_rows` and of the test matrix: the weights of the factors of φ′ and φ/x, and the flux."""
        by_cell = self._tests.swapaxes(2, 3) @ self._by_cell(tests)
        tested = by_cell.reshape(*by_cell.shape[:2], 2, -1).transpose(2, 0, 1, 3).reshape(2, len(self.degrees), -1)
        flux = self._test.T @ tested.reshape(-1, tested.shape[2])
        return tested, flux.reshape(self._components, -1)

    @staticmethod
    def _add_from_nodes(
        values: Array, potential: Array, trial: Array, matrix: Array, vector: Array, flux: Array
    ) -> None:
        """Add to `values` the gradient of fluxᵀ A v at the nodes, where A comes from `potential` and v from `trial`.

        It is taken with respect to v at A = `matrix`, and with respect to A at v = `vector`.
        """
        shape = -1, *values.shape[1:]
        by_vector = np.einsum("ijn,in->jn", matrix, flux)
        by_matrix = flux[:, None] * vector
        values[:2] += (trial.T @ by_vector.reshape(len(trial), -1)).reshape(shape)
        values[2:] += (potential.T @ by_matrix.reshape(len(potential), -1)).reshape(shape)

    def from_values(self, values: Array) -> Array:
        """The transpose of `values`."""
        count = len(self.degrees)
        cells = self.grid.cells
        by_cell = values.reshape(POINT_VALUES, count, cells, -1).transpose(1, 2, 0, 3)
        sources = self._at_points.swapaxes(2, 3) @ by_cell.reshape(count, cells, POINT_VALUES * POINTS, -1)
        # The transpose of a running sum over the cells is the running sum from the other end.
        totals = np.zeros_like(sources[:, :, :4])
        totals[:, :-1, :2] = np.cumsum(sources[:, :0:-1, 4:6], axis=1)[:, ::-1]
        totals[:, 1:, 2:] = np.cumsum(sources[:, :-1, 6:], axis=1)
        return self._summed(sources[:, :, :4] + self._totals.swapaxes(2, 3) @ totals)
