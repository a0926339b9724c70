"""B-splines in the speed x = √(ε/eV): cubic for even l, quadratic for odd l.

Both families have `size` = cells + 3 functions, so that a state is a rectangular array; the last odd function is zero.
Cell k holds the functions k … k+3. Each function is scaled to ∫ x² φ² dx = 1.
"""

from __future__ import annotations

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import cho_solve_banded, cholesky_banded

from ..constants import Array, Indices
from .quadrature import gauss, unit_rule

POINTS = 7  # in each cell; they carry any polynomial of degree 6, the product of two cubics
BAND = 7  # a function overlaps three others on each side
_POWERS = np.vander(unit_rule(POINTS)[0], 4, increasing=True)
_SLOPES = np.pad(_POWERS[:, :3] * [1, 2, 3], ((0, 0), (1, 0)))
_FIT = np.linalg.pinv(_POWERS)
_LAGRANGE = np.linalg.inv(np.vander(2 * unit_rule(POINTS)[0] - 1, increasing=True))


def spline(knots: Array, coefficients: Array, degree: int) -> BSpline:
    """The clamped spline with these unscaled coefficients on the first axis."""
    padded = np.concatenate([np.full(degree, knots[0]), knots, np.full(degree, knots[-1])])
    return BSpline.construct_fast(padded, np.ascontiguousarray(coefficients[: len(knots) + degree - 1]), degree)


class Grid:
    """The two families of splines on `knots`, indexed by `parity` = l mod 2.

    Attributes:
        points, weights: the quadrature, with shape (cells, POINTS).
        values, slopes: a cell's four functions and their derivatives there, with shape (2, cells, POINTS, 4).
        cubics: each cell's even functions by powers of the position t within it, with shape (cells, 4 powers, 4).
        scale: what turns a coefficient into that of the plain B-spline, with shape (2, size).
    """

    def __init__(self, knots: Array) -> None:
        self.knots, self.widths = knots, np.diff(knots)
        self.cells, self.size = len(knots) - 1, len(knots) + 2
        self.points, self.weights = (np.ascontiguousarray(values.T) for values in gauss(knots, POINTS))
        self.functions = np.arange(self.cells)[:, None] + np.arange(4)
        every_fourth = (np.arange(self.size)[:, None] % 4 == np.arange(4)).astype(float)
        plain = np.stack([spline(knots, every_fourth, degree)(self.points) for degree in (3, 2)])
        plain = np.take_along_axis(plain, self.functions[None, :, None, :] % 4, axis=3)
        norms = self.row(plain**2, self.weights * self.points**2)
        norms[1, -1] = np.inf
        self.scale = norms**-0.5
        self.values = plain * self.scale[:, self.functions][:, :, None, :]
        polynomials = _FIT @ self.values
        self.slopes = _SLOPES @ polynomials / self.widths[:, None, None]
        self.cubics = polynomials[0]
        self._polynomials = np.ascontiguousarray(polynomials.transpose(0, 2, 3, 1))
        self._projections: dict[int, tuple[sparse.csc_matrix, Array]] = {}
        self._designs = WeakKeyDictionary[Grid, dict[int, sparse.csr_matrix]]()

    @property
    def max_energy(self) -> float:
        return float(self.knots[-1] ** 2)

    @cached_property
    def _inner_knots(self) -> Array:
        padded = np.pad(self.knots, 2, mode="edge")
        return np.stack([padded[:-2], padded[1:-1], padded[2:]])

    @cached_property
    def centres(self) -> Array:
        """The speed about which each cubic is centred."""
        return self._inner_knots.mean(axis=0)

    @cached_property
    def one(self) -> Array:
        """The cubic coefficients of the function 1."""
        return 1 / self.scale[0]

    @cached_property
    def energy(self) -> Array:
        """The cubic coefficients of the function x²."""
        a, b, c = self._inner_knots
        return (a * b + b * c + c * a) / 3 / self.scale[0]

    @cached_property
    def highest_power(self) -> Array:
        """Each function's coefficient of t³, or t² if odd, with t from 0 to 1 across a cell; shape (2, 4, cells)."""
        return np.stack([self._polynomials[0, 3], self._polynomials[1, 2]])

    def cell_of(self, speeds: Array) -> Indices:
        return np.searchsorted(self.knots[1:-1], speeds, side="right")

    def locate(self, speeds: Array) -> tuple[Indices, Array]:
        """The cell of each column of `speeds`, which lies within one, and their positions t in it from 0 to 1."""
        cells = self.cell_of(speeds[len(speeds) // 2])
        return cells, (speeds - self.knots[cells]) / self.widths[cells]

    def local(self, parity: int, cells: Indices, speeds: Array) -> Array:
        """The four functions of `cells` at `speeds`, whose last axis runs with `cells`; shape (4, *speeds.shape)."""
        t = (speeds - self.knots[cells]) / self.widths[cells]
        powers = self._polynomials[parity].take(cells, axis=2).reshape(4, 4, *[1] * (t.ndim - 1), -1)
        values = powers[3] * t
        for power in (2, 1):
            values += powers[power]
            values *= t
        values += powers[0]
        return values

    def row(self, test: Array, measure: Array) -> Array:
        """∫ φ dμ for each function φ. `test` is (…, cells, POINTS, 4) and `measure` (…, cells, POINTS)."""
        if test.ndim == measure.ndim == 3:  # many measures: one product for each cell
            local = (measure.transpose(1, 0, 2) @ test).transpose(1, 0, 2)
        else:
            local = (measure[..., None, :] @ test)[..., 0, :]
        row = np.zeros((*local.shape[:-2], self.size))
        for a in range(4):
            row[..., a : a + self.cells] += local[..., a]
        return row

    def band(self, test: Array, trial: Array, measure: Array) -> Array:
        """∫ φ_i χ_j dμ as an array (…, i, j − i + 3)."""
        local = np.swapaxes(measure[..., None] * test, -1, -2) @ trial
        band = np.zeros((*local.shape[:-3], self.size, BAND))
        for a in range(4):
            band[..., a : a + self.cells, 3 - a : BAND - a] += local[..., a, :]
        return band

    def measure(self, speeds: Array, weights: Array) -> Array:
        """Weights at `points` that integrate a product of two splines as the finer rule (`speeds`, `weights`) does.

        A cross section has kinks within cells. This moves them into the weights, once, for every weak form.
        `weights` is (count, speeds), and the result (count, cells, POINTS).
        """
        cells = self.cell_of(speeds)
        lagrange = (
            np.vander(2 * (speeds - self.knots[cells]) / self.widths[cells] - 1, POINTS, increasing=True) @ _LAGRANGE
        )
        spread = _rows_of(lagrange, cells * POINTS, self.points.size)
        return (spread.T @ weights.T).T.reshape(len(weights), self.cells, POINTS)

    def design(self, parity: int, speeds: Array) -> sparse.csr_matrix:
        """The matrix that takes coefficients to values at `speeds`; they are zero past the grid."""
        cells = self.cell_of(speeds)
        inside = speeds <= self.knots[-1]
        return _rows_of((self.local(parity, cells, speeds * inside) * inside).T, cells, self.size)

    @cached_property
    def mass(self) -> Array:
        """∫ x² φ χ dx of each parity, as bands."""
        return self.band(self.values, self.values, self.weights * self.points**2)

    def project(self, parity: int, values: Array) -> Array:
        """The coefficients nearest, in the norm of `mass`, to `values` at the flattened `points`, on the first axis."""
        if parity not in self._projections:
            weighted = (self.values[parity] * (self.weights * self.points**2)[:, :, None]).reshape(-1, 4)
            moments = _rows_of(weighted, np.repeat(np.arange(self.cells), POINTS), self.size).T
            lower = self.mass[parity, :, 3:].T.copy()
            lower[0, -1] = 1.0
            self._projections[parity] = moments, cholesky_banded(lower, lower=True, check_finite=False)
        moments, factor = self._projections[parity]
        return cho_solve_banded((factor, True), moments @ values, check_finite=False)

    def adopt(self, other: Grid, parity: int, coefficients: Array) -> Array:
        """The coefficients nearest to those of another grid, which lie on the first axis."""
        designs = self._designs.setdefault(other, {})
        if parity not in designs:
            designs[parity] = other.design(parity, self.points.ravel())
        return self.project(parity, designs[parity] @ coefficients)


def _rows_of(entries: Array, first: Indices, columns: int) -> sparse.csr_matrix:
    """The sparse matrix whose row r holds entries[r], starting at column first[r]."""
    count, width = entries.shape
    indices = (first[:, None] + np.arange(width)).astype(np.int32).ravel()
    pointers = np.arange(0, width * count + 1, width, dtype=np.int32)
    return sparse.csr_matrix((entries.ravel(), indices, pointers), shape=(count, columns))
