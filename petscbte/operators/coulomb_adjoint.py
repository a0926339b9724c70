"""The transposes of the Coulomb term's Jacobian, on the host. Each method retraces one of `CoulombTerm` backwards."""

from __future__ import annotations

import numpy as np

from ..basis.splines import POINTS
from ..constants import Array
from .coulomb import CoulombTerm, Linearised
from .coulomb_cells import POINT_VALUES


class CoulombAdjoint(CoulombTerm):
    """Gradients of testsᵀ Q′(c) g, where `tests` and g are of this space."""

    def by_step(self, at: Linearised, tests: Array) -> Array:
        """With respect to g: the transposed Jacobian times `tests`."""
        tested, flux = self._tested(tests)
        values = np.einsum("ij...,i...->j...", at.isotropic, tested)
        self._add_from_nodes(values, self._potential, self._trial, at.matrix, at.vector, flux)
        return self.from_values(values)

    def by_state(self, step: Array, tests: Array) -> Array:
        """With respect to the `values` of c, for the g that has the values `step`."""
        tested, flux = self._tested(tests)
        points = step.shape[2]
        values = np.zeros((POINT_VALUES, self._state_trial.shape[1] // 2, points))
        values[2:, -1] = self._frozen.T @ (tested[:, None] * step[:2]).reshape(-1, points)
        values[:2, -1] = self._moving.T @ (tested[:, None] * step[2:]).reshape(-1, points)
        matrix, vector = self._at_nodes(self._potential, self._trial, step)
        self._add_from_nodes(values, self._state_potential, self._state_trial, matrix, vector, flux)
        return values

    def _tested(self, tests: Array) -> tuple[Array, Array]:
        """The transposes of `_rows` and of the test matrix: the weights of the factors of φ′ and φ/x, and the flux."""
        by_cell = self._tests.swapaxes(2, 3) @ self._by_cell(tests)
        tested = by_cell.reshape(*by_cell.shape[:2], 2, -1).transpose(2, 0, 1, 3).reshape(2, len(self.degrees), -1)
        return tested, (self._test.T @ tested.reshape(-1, tested.shape[2])).reshape(self._components, -1)

    @staticmethod
    def _add_from_nodes(
        values: Array, potential: Array, trial: Array, matrix: Array, vector: Array, flux: Array
    ) -> None:
        """Add the gradient of the flux: through its vector beside `matrix`, and through its matrix beside `vector`."""
        shape = -1, *values.shape[1:]
        values[:2] += (trial.T @ np.einsum("ijn,in->jn", matrix, flux).reshape(len(trial), -1)).reshape(shape)
        values[2:] += (potential.T @ (flux[:, None] * vector).reshape(len(potential), -1)).reshape(shape)

    def from_values(self, values: Array) -> Array:
        """The transpose of `values`."""
        count, cells = len(self.degrees), self.grid.cells
        by_cell = values.reshape(POINT_VALUES, count, cells, -1).transpose(1, 2, 0, 3)
        sources = self._at_points.swapaxes(2, 3) @ by_cell.reshape(count, cells, POINT_VALUES * POINTS, -1)
        totals = np.zeros_like(sources[:, :, :4])
        totals[:, :-1, :2] = np.cumsum(sources[:, :0:-1, 4:6], axis=1)[:, ::-1]
        totals[:, 1:, 2:] = np.cumsum(sources[:, :-1, 6:], axis=1)
        return self._summed(sources[:, :, :4] + self._totals.swapaxes(2, 3) @ totals)
