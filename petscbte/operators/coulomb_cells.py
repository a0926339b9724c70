"""The Coulomb term's integrals over each cell of a grid, taken once on the host.

Within a cell, the potentials of a harmonic depend on eight numbers, its *sources*: its four spline coefficients there,
and the four running integrals that the other cells carry in. So the term's cost is linear in the cells.
"""

from __future__ import annotations

import numpy as np

from ..basis.quadrature import unit_rule
from ..basis.splines import POINTS, Grid
from ..constants import Array
from . import coulomb_kernel

POINT_VALUES = 6  # of a harmonic at a point: f′ and f/x, then its four running integrals


class CellIntegrals:
    """Potentials are evaluated at the quadrature points, never projected: this conserves momentum and energy.

    Attributes:
        gradients: φ′ and φ/x of each parity, with shape (2, cells, POINTS, 2, 4).
        measure: the weights of −x³ dx.
    """

    @classmethod
    def of(cls, grid: Grid) -> CellIntegrals:
        if cls not in grid.cache:
            grid.cache[cls] = cls(grid)
        return grid.cache[cls]

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.gradients = np.stack([grid.slopes, grid.values / grid.points[:, :, None]], axis=3)
        self.measure = -grid.volumes * grid.points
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

    def forget(self) -> None:
        """Free the running integrals, which are then computed again if they are asked for."""
        self._potentials.clear()

    def totals(self, l: int) -> Array:
        """What each cell's four coefficients add to the four running integrals."""
        return self._running(l)[1]

    def at_points(self, l: int) -> Array:
        """From a cell's sources to the `POINT_VALUES` at its points, with shape (cells, 6 × POINTS, 8)."""
        gradients = np.zeros((self.grid.cells, POINTS, 2, 8))
        gradients[..., :4] = self.gradients[l % 2]
        return np.concatenate([gradients, self._running(l)[0]], axis=2).swapaxes(1, 2).reshape(-1, 6 * POINTS, 8)

    def ion_scattering(self, l: Array | int) -> Array:
        """Fixed ions of unit charge add −l(l+1)/(2x³) f. This is that term as a factor of `measure` (φ/x) (χ/x)."""
        return np.multiply.outer(l * (l + 1) / 2, self.grid.points**-2)
