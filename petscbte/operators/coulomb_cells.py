"""The Coulomb term's integrals over each cell of a grid, taken once on the host.

Within a cell, the potentials of a harmonic depend on eight numbers, its *sources*: its four spline coefficients there,
and the four running integrals that the other cells carry in. The term is trilinear in the cell's test functions, its
trial functions and these sources, so its cost is linear in the cells.
"""

from __future__ import annotations

import numpy as np

from ..basis.quadrature import unit_rule
from ..basis.splines import POINTS, Grid
from ..constants import Array
from . import coulomb_kernel


class CellIntegrals:
    """Potentials are evaluated at the quadrature points, never projected: this conserves momentum and energy."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        gradients = np.stack([grid.slopes, grid.values / grid.points[:, :, None]], axis=3)  # (2, cells, points, 2, 4)
        self._trial = gradients
        self._test = -gradients * (grid.weights * grid.points**3)[:, :, None, None]
        self._potentials: dict[int, tuple[Array, Array]] = {}

    def _running(self, l: int) -> tuple[Array, Array]:
        """The four integrals at the points (cells, points, 4, 8 sources), and whole cells' shares (cells, 4, 4)."""
        if l in self._potentials:
            return self._potentials[l]
        grid, top = self.grid, self.grid.knots[-1]
        powers = np.array(coulomb_kernel.powers(l), dtype=float)
        nodes, weights = (values[:, None, None] for values in unit_rule(8 + l // 2))
        left, right, cells = grid.knots[:-1], grid.knots[1:], np.arange(grid.cells)
        # Below: from the left knot to each point, and to the right knot. Above: to the right knot, in ln y.
        ends = np.vstack([grid.points.T, right])
        starts = np.vstack([grid.points.T, np.where(left > 0, left, right)])
        below, span = left + nodes * (ends - left), np.log(right / starts)
        above = starts * np.exp(nodes * span)
        rules = ((ends, below, weights * (ends - left)), (starts, above, weights * span * above))
        at_points, totals = np.zeros((grid.cells, POINTS, 4, 8)), np.zeros((grid.cells, 4, 4))
        for half, (x, y, dy) in enumerate(rules):
            values = grid.local(l % 2, cells, y)
            for j in (2 * half, 2 * half + 1):
                partial = np.einsum("mnqk,nqk->kqm", values, dy * (x / y) ** powers[j])
                at_points[:, :, j, :4] = partial[:, :POINTS]
                totals[:, j] = partial[:, POINTS] * ((top / x[POINTS]) ** powers[j])[:, None]
                at_points[1 - half :, :, j, 4 + j] = (grid.points[1 - half :] / top) ** powers[j]
        self._potentials[l] = at_points, totals
        return at_points, totals

    def totals(self, l: int) -> Array:
        """What each cell's four coefficients add to the four running integrals."""
        return self._running(l)[1]

    def tensor(self, la: int, lb: int, lc: int) -> Array:
        """The term without its Gaunt coefficient, with shape (cells, 4 trial, 4 test, 8 sources)."""
        cells, kernel = self.grid.cells, np.array(coulomb_kernel.kernel(la, lb, lc), dtype=float)
        potentials = (kernel.reshape(4, 4) @ self._running(lc)[0]).reshape(cells, -1, 8)
        pairs = self._trial[lb % 2][:, :, None, :, :, None] * self._test[la % 2][:, :, :, None, None, :]
        return (pairs.reshape(cells, -1, 16).transpose(0, 2, 1) @ potentials).reshape(cells, 4, 4, 8)

    def ions(self, l: int) -> Array:
        """Scattering by fixed ions of unit charge, −l(l+1)/2 ∫ φ χ / x dx, with shape (cells, 4, 4)."""
        grid, values = self.grid, self.grid.values[l % 2]
        return -l * (l + 1) / 2 * np.einsum("kq,kqa,kqb->kab", grid.weights / grid.points, values, values)
