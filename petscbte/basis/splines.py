"""Functions of the speed x = √(ε/eV): cubic B-splines for even l, and piecewise quadratics for odd l.

The two families of splines have `size` = cells + 3 functions, of which the last quadratic one is zero. Cell k holds the
functions k … k+3. The third family is *broken*: three polynomials in each cell, with no continuity between cells.
Each function is scaled to ∫ x² φ² dx = 1. A *plain* B-spline is not scaled, so that the plain ones sum to 1.

A *cell* lies between two knots. A *measure* holds the weights of an integral at each cell's quadrature points.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..compiled import Integers1, Reals1, Reals2, Reals3, kernel
from ..constants import Array, Indices
from .quadrature import gauss, unit_rule

CUBIC, QUADRATIC, BROKEN = 0, 1, 2  # the families; that of a spline is l mod 2
POINTS = 7  # in each cell; they carry any polynomial of degree 6, the product of two cubics
BAND = 7  # a function overlaps three others on each side
# 1, t, t² and t³ at the quadrature points of the unit cell, and their derivatives.
_POWERS = np.vander(unit_rule(POINTS)[0], 4, increasing=True)
_SLOPES = np.pad(_POWERS[:, :3] * [1, 2, 3], ((0, 0), (1, 0)))


def _lagrange(nodes: Array) -> Array:
    """The coefficients (powers, nodes) of Lagrange's polynomials. LAPACK's rounding would depend on its threads."""
    others = [np.delete(nodes, index) for index in range(len(nodes))]
    return np.array([np.poly(roots)[::-1] / np.prod(node - roots) for node, roots in zip(nodes, others, strict=True)]).T


_LAGRANGE = _lagrange(2 * unit_rule(POINTS)[0] - 1)


class Grid:
    """The families of functions on `knots`.

    Attributes:
        points, weights: the quadrature, with shape (cells, POINTS).
        volumes: the measure x² dx.
        functions: the numbers of each cell's four splines.
        values, slopes: a cell's four splines and their derivatives there, with shape (2, cells, POINTS, 4).
        polynomials: those splines by powers of the position t within the cell, with shape (2, cells, 4 powers, 4).
        scale: what turns a coefficient into that of the plain B-spline, with shape (2, size).
        cache: what other modules make once for this grid.
    """

    def __init__(self, knots: Array) -> None:
        self.knots = np.array(knots, dtype=float)
        self.widths = np.diff(knots)
        self.cells = len(knots) - 1
        self.size = len(knots) + 2
        self.points, self.weights = (np.ascontiguousarray(values.T) for values in gauss(knots, POINTS))
        self.volumes = self.weights * self.points**2
        self.functions = np.arange(self.cells)[:, None] + np.arange(4)
        plain = np.stack([_plain_polynomials(self.knots, degree) for degree in (3, 2)])
        norms = self.row((_POWERS @ plain) ** 2, self.volumes)
        norms[QUADRATIC, -1] = np.inf  # so that the function which is zero gets the scale 0
        self.scale = norms**-0.5
        self.inverse_scale = np.sqrt(np.where(np.isinf(norms), 0.0, norms))
        self.polynomials = np.ascontiguousarray(plain * self.scale[:, self.functions][:, :, None, :])
        self.values = _POWERS @ self.polynomials
        self.slopes = _SLOPES @ self.polynomials / self.widths[:, None, None]
        self.cache: dict[Any, Any] = {}
        self._factors: dict[int, Array] = {}

    @property
    def max_energy(self) -> float:
        return float(self.knots[-1] ** 2)

    @cached_property
    def broken(self) -> Array:
        """Like `values`, for the broken family, whose functions are orthonormal. The fourth is zero."""
        functions = np.zeros((self.cells, POINTS, 4))
        for degree in range(3):  # by Gram–Schmidt, from 1, t and t²
            new = np.broadcast_to(_POWERS[:, degree], self.points.shape)
            for known in np.moveaxis(functions[:, :, :degree], 2, 0):
                new = new - known * np.sum(self.volumes * known * new, axis=1, keepdims=True)
            functions[:, :, degree] = new / np.sqrt(np.sum(self.volumes * new**2, axis=1, keepdims=True))
        return functions

    def family(self, family: int) -> Array:
        """The values of a family's functions."""
        return self.broken if family == BROKEN else self.values[family]

    @cached_property
    def _inner_knots(self) -> Array:
        """The three knots (3, size) within the support of each cubic. The ends of the grid repeat."""
        first, last = self.knots[[0, -1]]
        padded = np.concatenate([(first, first), self.knots, (last, last)])
        return np.stack([padded[:-2], padded[1:-1], padded[2:]])

    @cached_property
    def centres(self) -> Array:
        """The speed about which each cubic is centred."""
        return self._inner_knots.mean(axis=0)

    @cached_property
    def one(self) -> Array:
        """The cubic coefficients of the function 1."""
        return 1 / self.scale[CUBIC]

    @cached_property
    def energy(self) -> Array:
        """The cubic coefficients of the function x², by Marsden's identity."""
        a, b, c = self._inner_knots
        return (a * b + b * c + c * a) / 3 / self.scale[CUBIC]

    def cell_of(self, speeds: Array) -> Indices:
        """The cell that each speed lies in. Past the end of the grid, that is the last."""
        return np.searchsorted(self.knots[1:-1], speeds, side="right")

    def local(self, parity: int, cells: Indices, speeds: Array) -> Array:
        """The four splines of `cells` at `speeds`, whose last axis runs with `cells`; shape (4, *speeds.shape)."""
        t = (speeds - self.knots[cells]) / self.widths[cells]
        powers = self.polynomials[parity].transpose(1, 2, 0).take(cells, axis=2).reshape(4, 4, *[1] * (t.ndim - 1), -1)
        values = powers[3] * t  # by Horner's rule
        for power in (2, 1):
            values += powers[power]
            values *= t
        values += powers[0]
        return values

    def row(self, test: Array, measure: Array) -> Array:
        """∫ φ dμ for each spline φ. `test` is (…, cells, POINTS, 4) and `measure` (…, cells, POINTS)."""
        if test.ndim == measure.ndim == 3:  # many measures: one product for each cell
            local = (measure.transpose(1, 0, 2) @ test).transpose(1, 0, 2)
        else:
            local = (measure[..., None, :] @ test)[..., 0, :]
        row = np.zeros((*local.shape[:-2], self.size))
        for a in range(4):
            row[..., a : a + self.cells] += local[..., a]
        return row

    def tables(self, test: Array, trial: Array, measures: Array) -> Array:
        """∫ φ_i χ_j dμ within each cell, for `measures` (count, cells, POINTS), as an array (count, i, j, cells)."""
        return _tables(*map(np.ascontiguousarray, (test, trial, measures))).reshape(-1, 4, 4, self.cells)

    def band(self, test: Array, trial: Array, measures: Array) -> Array:
        """∫ φ_i χ_j dμ between splines, as an array (count, i, j − i + 3)."""
        local = self.tables(test, trial, measures)
        band = np.zeros((len(local), self.size, BAND))
        for a in range(4):
            band[:, a : a + self.cells, 3 - a : BAND - a] += local[:, a].transpose(0, 2, 1)
        return band

    def measure(self, speeds: Array, weights: Array) -> Array:
        """Weights at `points` that integrate a product of two splines as the finer rule (`speeds`, `weights`) does.

        A cross section has kinks within cells. This moves them into the weights, once, for every weak form.
        `speeds` rise, `weights` is (count, speeds), and the result (count, cells, POINTS).
        """
        cells = self.cell_of(speeds)
        position = 2 * (speeds - self.knots[cells]) / self.widths[cells] - 1
        bounds = np.searchsorted(cells, np.arange(self.cells + 1))
        return _moments(position, np.ascontiguousarray(weights), bounds) @ _LAGRANGE

    def design(self, parity: int, speeds: Array) -> sparse.csr_matrix:
        """The matrix that takes coefficients to values at `speeds`; they are zero past the grid."""
        cells = self.cell_of(speeds)
        inside = speeds <= self.knots[-1]
        entries = (self.local(parity, cells, speeds * inside) * inside).T
        columns = (cells[:, None] + np.arange(4)).ravel()
        pointers = np.arange(0, len(columns) + 1, 4)
        return sparse.csr_matrix((entries.ravel(), columns, pointers), shape=(len(speeds), self.size))

    def project(self, parity: int, values: Array) -> Array:
        """The splines nearest, under the weight x², to `values` (…, points) at the flattened `points`."""
        weighted = values.reshape(-1, self.cells, POINTS) * self.volumes
        return self._from_moments(parity, self.row(self.values[parity], weighted)).reshape(*values.shape[:-1], -1)

    def adopt(self, other: Grid, parity: int, coefficients: Array) -> Array:
        """The splines nearest to those of another grid, whose coefficients are (…, other.size)."""
        speeds = self.points.ravel()
        cells = other.cell_of(speeds)
        position = (speeds - other.knots[cells]) / other.widths[cells]
        tests = self.values[parity] * (self.volumes * (self.points <= other.knots[-1]))[:, :, None]
        rows = np.ascontiguousarray(coefficients.reshape(-1, other.size))
        moments = _mixed_moments(tests, cells, position, other.polynomials[parity], rows)
        return self._from_moments(parity, moments).reshape(*coefficients.shape[:-1], self.size)

    @cached_property
    def _overlap(self) -> Array:
        """∫ x² ψ_i χ_j dx of the broken functions with the quadratic splines, with shape (3, 3, cells)."""
        return self.tables(self.broken, self.values[QUADRATIC], self.volumes[None])[0, :3, :3].copy()

    def break_up(self, coefficients: Array, states: Array, starts: Indices) -> None:
        """Write plain quadratic splines (rows, harmonics, size) to `states`, as broken functions. That is exact.

        A harmonic stands in a state from its entry of `starts` on: its first function in every cell, then its second,
        and then its third.
        """
        _break_up(self._overlap, self.inverse_scale[QUADRATIC], np.ascontiguousarray(coefficients), states, starts)

    def join(self, states: Array, starts: Indices) -> Array:
        """The reverse: the plain quadratic splines nearest to broken functions."""
        moments = _broken_moments(self._overlap, np.ascontiguousarray(states), starts)
        coefficients = self._from_moments(QUADRATIC, moments.reshape(-1, self.size))
        return coefficients.reshape(moments.shape) * self.scale[QUADRATIC]

    def _from_moments(self, parity: int, moments: Array) -> Array:
        """The splines f with these `moments` ∫ x² φ f dx, one for each row. This is a solve with the mass matrix."""
        if parity not in self._factors:
            lower = self.band(self.values[parity], self.values[parity], self.volumes[None])[0, :, 3:].T.copy()
            lower[0, -1] = 1.0  # the last cubic has this norm anyway; the last quadratic is zero
            self._factors[parity] = lapack.dpbtrf(lower, lower=True)[0]
        if len(moments) == 0:
            return moments
        return lapack.dpbtrs(self._factors[parity], moments.T, lower=True, overwrite_b=True)[0].T


@kernel
def _plain_polynomials(knots: Reals1, degree: int) -> Array:
    """The clamped B-splines of each cell by powers of t, from the recurrence of Cox and de Boor."""
    cells = len(knots) - 1
    result = np.zeros((cells, 4, 4))
    for cell in range(cells):
        own = result[cell]
        own[0, 0] = 1.0
        for order in range(1, degree + 1):
            for j in range(order - 1, -1, -1):  # a spline of the lower order feeds two of this one
                left = knots[max(cell + j + 1 - order, 0)]
                span = knots[min(cell + j + 1, cells)] - left
                offset = (knots[cell] - left) / span
                slope = (knots[cell + 1] - knots[cell]) / span
                for power in range(order, -1, -1):
                    rising = offset * own[power, j] + (slope * own[power - 1, j] if power else 0.0)
                    own[power, j + 1] += rising
                    own[power, j] -= rising
    return result


@kernel
def _break_up(overlap: Reals3, scale: Reals1, coefficients: Reals3, states: Reals2, starts: Integers1) -> None:
    cells = overlap.shape[2]
    for row in range(len(states)):
        for k, start in enumerate(starts):
            own = coefficients[row, k] * scale
            for i in range(3):
                broken = states[row, start + i * cells :]
                a, b, c = overlap[i, 0], overlap[i, 1], overlap[i, 2]  # with the cell's three splines
                for cell in range(cells):
                    broken[cell] = a[cell] * own[cell] + b[cell] * own[cell + 1] + c[cell] * own[cell + 2]


@kernel
def _broken_moments(overlap: Reals3, states: Reals2, starts: Integers1) -> Array:
    """∫ x² φ f dx for each quadratic spline φ, and each broken function f that `starts` in a row of `states`."""
    cells = overlap.shape[2]
    moments = np.zeros((len(states), len(starts), cells + 3))
    for row in range(len(states)):
        for k, start in enumerate(starts):
            for i, j in np.ndindex(3, 3):
                own = moments[row, k, j:]
                broken = states[row, start + i * cells :]
                weights = overlap[i, j]
                for cell in range(cells):
                    own[cell] += weights[cell] * broken[cell]
    return moments


@kernel
def _tables(test: Reals3, trial: Reals3, measures: Reals3) -> Array:
    count, cells, _ = measures.shape
    result = np.zeros((count, 16, cells))
    for index in range(count):
        for cell in range(cells):
            for i in range(4):
                for j in range(4):
                    total = 0.0
                    for point in range(POINTS):
                        total += measures[index, cell, point] * test[cell, point, i] * trial[cell, point, j]
                    result[index, 4 * i + j, cell] = total
    return result


@kernel
def _moments(position: Reals1, weights: Reals2, bounds: Integers1) -> Array:
    """Σ weight × positionᵖ over the points of each cell, which lie between its `bounds`."""
    result = np.zeros((len(weights), len(bounds) - 1, POINTS))
    for index in range(len(weights)):
        for cell in range(len(bounds) - 1):
            for point in range(bounds[cell], bounds[cell + 1]):
                term = weights[index, point]
                if term != 0:
                    for power in range(POINTS):
                        result[index, cell, power] += term
                        term *= position[point]
    return result


@kernel
def _mixed_moments(tests: Reals3, cells: Integers1, position: Reals1, polynomials: Reals3, rows: Reals2) -> Array:
    """∫ x² φ f dx for each spline φ of this grid, and each of the `rows` f of another grid.

    This grid's points lie in these `cells` of the other, at this `position` within them. `tests` is φ times the weights
    there. The mixed mass matrix is built first: a row has `counts` entries, from the column `first` on.
    """
    size = len(tests) + 3
    first = np.empty(size, dtype=np.intp)
    width = 0
    for spline in range(size):
        first[spline] = cells[max(spline - 3, 0) * POINTS]
        width = max(width, cells[min(spline + 1, size - 3) * POINTS - 1] + 4 - first[spline])
    matrix = np.zeros((size, width))
    counts = np.zeros(size, dtype=np.intp)
    for point in range(len(cells)):
        own = point // POINTS
        other = cells[point]
        t = position[point]
        for j in range(4):
            value = 0.0
            for power in range(3, -1, -1):
                value = value * t + polynomials[other, power, j]
            for i in range(4):
                counts[own + i] = other + j + 1 - first[own + i]
                matrix[own + i, counts[own + i] - 1] += tests[own, point % POINTS, i] * value
    result = np.empty((len(rows), size))
    for row in range(len(rows)):
        for spline in range(size):
            total = 0.0
            for k in range(counts[spline]):
                total += matrix[spline, k] * rows[row, first[spline] + k]
            result[row, spline] = total
    return result
