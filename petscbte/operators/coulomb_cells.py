"""The Coulomb term's integrals over each cell of a grid, taken once on the host.

The Rosenbluth potentials of a harmonic f at the speed x follow from four *running integrals* ∫ (x/y)ᵖ f(y) dy. Two run
over y < x and two over y > x, with the powers p of `coulomb_kernel.powers`.

Within a cell they depend on eight numbers, the harmonic's *sources*: its four spline coefficients there, and the four
running integrals that the other cells carry in. So the term's cost is linear in the cells.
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
        grid = self.grid
        top = grid.knots[-1]  # what is carried from cell to cell is scaled to x = top
        powers = np.array(coulomb_kernel.powers(l), dtype=float)
        nodes, weights = (values[:, None, None] for values in unit_rule(8 + l // 2))  # more for the steeper powers
        left = grid.knots[:-1]
        right = grid.knots[1:]

        # A rule is (x, y, dy). Its x are the cell's points, and last the knot at which the integral spans the cell.
        ends = np.vstack([grid.points.T, right])
        from_left_knot = ends, left + nodes * (ends - left), weights * (ends - left)
        # Towards the right knot the rule is even in ln y. No cell lies before the first, so its span is left empty.
        starts = np.vstack([grid.points.T, np.where(left > 0, left, right)])
        span = np.log(right / starts)
        above = starts * np.exp(nodes * span)
        to_right_knot = starts, above, weights * span * above

        at_points = np.zeros((grid.cells, POINTS, 4, 8))
        totals = np.zeros((grid.cells, 4, 4))
        for (x, y, dy), integrals, carried_into in (
            (from_left_knot, (0, 1), slice(1, None)),
            (to_right_knot, (2, 3), slice(None)),
        ):
            values = grid.local(l % 2, np.arange(grid.cells), y)
            for j in integrals:
                partial = np.einsum("mnqk,nqk->kqm", values, dy * (x / y) ** powers[j])
                at_points[:, :, j, :4] = partial[:, :POINTS]
                totals[:, j] = partial[:, POINTS] * ((top / x[POINTS]) ** powers[j])[:, None]
                at_points[carried_into, :, j, 4 + j] = (grid.points[carried_into] / top) ** powers[j]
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
        integrals, _ = self._running(l)
        return np.concatenate([gradients, integrals], axis=2).swapaxes(1, 2).reshape(-1, POINT_VALUES * POINTS, 8)

    def ion_scattering(self, l: Array | int) -> Array:
        """Fixed ions of unit charge add −l(l+1)/(2x³) f. This is that term as a factor of `measure` (φ/x) (χ/x)."""
        return np.multiply.outer(l * (l + 1) / 2, self.grid.points**-2)
