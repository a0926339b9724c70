"""LU factors of a matrix that is banded by splines, with far entries in l = 0 alone.

Each spline has a *block* of unknowns, of which the last few have l = 0. Elimination runs from slow to fast. For each
spline it keeps three dense panels: the inverse of the diagonal block; the rows to its right, through three more blocks
and then the far unknowns of l = 0; and likewise the columns below. With one unknown in a block it is a plain skyline.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compiled import Integers1, Integers2, Reals2, Reals4, add_scaled, helper, inlined, inner, kernel, unsigned
from ..constants import Array, Indices
from ..operators.isotropic import Isotropic
from ..operators.system import System

DIAGONAL, UPPER, LOWER, RIGHT, BELOW = range(5)  # where each panel starts; how many far splines the two have


class Banded(NamedTuple):
    """The factors of each case's matrix.

    Attributes:
        block, far: the unknowns of a block, and how many of them have l = 0.
        starts: where the coefficients of each unknown of a block start in a vector.
        first, end, origins: the envelope of `Isotropic`.
    """

    block: int
    far: int
    starts: Integers1
    panels: Integers2
    first: Integers1
    end: Integers1
    origins: Integers1
    values: Reals2


def factor(system: System, starts: Indices, bands: Array, pairs: Indices) -> tuple[Banded, Array]:
    """The factors, and the sign of the determinant of each case's diagonal blocks.

    The matrix is the sum of `bands` (cases, pairs, j − i + 3, i), each between one of the `pairs` of a block's
    unknowns, less the isotropic matrix of the `system`.
    """
    count, size = len(bands), bands.shape[3]
    block, far = len(starts), int(np.count_nonzero(system.degrees == 0))
    isotropic = system.isotropic or Isotropic.empty(size)
    panels = np.zeros((5, size), dtype=np.intp)
    total = block * isotropic.entries
    if block > 1:
        panels[RIGHT:] = np.maximum(np.stack([isotropic.end, isotropic.column_end]) - np.arange(size) - 4, 0)
        sizes = block * np.vstack([np.full(size, block), 3 * block + far * panels[RIGHT:]]).T.ravel()
        panels[:RIGHT] = (np.cumsum(sizes) - sizes).reshape(size, 3).T
        total = sizes.sum()
    banded = Banded(
        block, far, starts, panels, isotropic.first, isotropic.end, isotropic.origins, np.empty((count, total))
    )
    return banded, _factor(banded, bands, pairs, isotropic.values, system.matrix_of) if block else np.ones(
        (count, size)
    )


@inlined
def _near(panels: Array, block: int, far: int, i: int, j: int) -> tuple[int, int]:
    """Where the block (i, j) within the band starts, and the step between its rows."""
    if j > i:
        return panels[UPPER, i] + (j - i - 1) * block, 3 * block + far * panels[RIGHT, i]
    if j < i:
        return panels[LOWER, j] + (i - j - 1) * block * block, block
    return panels[DIAGONAL, i], block


@inlined
def _isotropic(panels: Array, block: int, far: int, i: int, j: int) -> tuple[int, int]:
    """Likewise for the part of any block (i, j) that links l = 0 to l = 0."""
    before = block - far
    if j > i + 3:
        step = 3 * block + far * panels[RIGHT, i]
        return panels[UPPER, i] + before * step + 3 * block + (j - i - 4) * far, step
    if i > j + 3:
        return panels[LOWER, j] + (3 * block + (i - j - 4) * far) * block + before, block
    at, step = _near(panels, block, far, i, j)
    return at + before * step + before, step


@helper
def _fill(banded: Banded, own: Array, bands: Array, pairs: Array, isotropic: Array) -> None:
    block, far, _, panels, first, end, origins, _ = banded
    size = len(first)
    for k in range(unsigned(len(own))):
        own[k] = 0.0
    for i in range(size):
        for j in range(max(i - 3, 0), min(i + 4, size)):
            at, step = (origins[i] + j, 1) if block == 1 else _near(panels, block, far, i, j)
            for pair in range(unsigned(len(pairs))):
                value = bands[pair, unsigned(3 + j - i), unsigned(i)]
                own[unsigned(at + pairs[pair, 0] * step + pairs[pair, 1])] += value
        if block == 1 and len(isotropic):
            add_scaled(own, origins[i] + first[i], isotropic, origins[i] + first[i], end[i] - first[i], -1.0)
        elif len(isotropic):
            for j in range(first[i], end[i]):
                at, step = _isotropic(panels, block, far, i, j)
                for k in range(far):
                    own[unsigned(at + k * step + k)] -= isotropic[unsigned(origins[i] + j)]


@inlined
def _subtract_four(own: Array, row: int, origins: Array, k: int, count: int) -> None:
    """Take the rows k to k + 3, each times its multiplier, from `count` entries of a row, from the column k + 4 on."""
    a, b, c, d = own[row + k], own[row + k + 1], own[row + k + 2], own[row + k + 3]
    at, p, q = unsigned(row + k + 4), unsigned(origins[k] + k + 4), unsigned(origins[k + 1] + k + 4)
    r, s = unsigned(origins[k + 2] + k + 4), unsigned(origins[k + 3] + k + 4)
    for j in range(unsigned(count)):
        own[at + j] -= a * own[p + j] + b * own[q + j] + c * own[r + j] + d * own[s + j]


@helper
def _factor_skyline(banded: Banded, own: Array, signs: Array) -> None:
    """The diagonal becomes its inverse."""
    first, end, origins = banded.first, banded.end, banded.origins
    for i in range(len(first)):
        row = origins[i]
        for group in range(first[i], i, 4):
            # Superelastic collisions make the matrix dense. Taking four rows at once saves most of the writing.
            shared = (group + 4, end[group]) if group + 4 <= i else (end[i], end[i])
            for k in range(group, min(group + 4, i)):
                own[row + k] *= own[origins[k] + k]
                add_scaled(own, row + k + 1, own, origins[k] + k + 1, min(end[k], shared[0]) - k - 1, -own[row + k])
                add_scaled(own, row + shared[1], own, origins[k] + shared[1], max(end[k] - shared[1], 0), -own[row + k])
            if shared[0] < shared[1]:
                _subtract_four(own, row, origins, group, shared[1] - shared[0])
        own[origins[i] + i] = 1 / own[origins[i] + i]
        signs[i] = np.sign(own[origins[i] + i])


@helper
def _solve_skyline(banded: Banded, own: Array, x: Array, right: Array, start: int) -> None:
    first, end, origins = banded.first, banded.end, banded.origins
    for i in range(len(first)):
        x[start + i] = right[start + i] - inner(own, origins[i] + first[i], x, start + first[i], i - first[i])
    for i in range(len(first) - 1, -1, -1):
        # The nearest entries are taken one by one, so that the long sum need not wait for the last rows.
        near = min(4, end[i] - i)
        known = inner(own, origins[i] + i + near, x, start + i + near, end[i] - i - near)
        for j in range(i + near - 1, i, -1):
            known += own[unsigned(origins[i] + j)] * x[unsigned(start + j)]
        x[start + i] = (x[start + i] - known) * own[origins[i] + i]


@helper
def _swap(values: Array, first: int, second: int, step: int, count: int) -> None:
    for k in range(0, count * step, step):
        values[first + k], values[second + k] = values[second + k], values[first + k]


@helper
def _invert(values: Array, at: int, size: int, pivots: Array) -> float:
    """Gauss–Jordan in place with partial pivoting, which skew terms need. Returns the sign of the determinant."""
    sign = 1.0
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(values[at + i * size + k]) > abs(values[at + best * size + k]):
                best = i
        pivots[k] = best
        row = at + k * size
        if best != k:
            _swap(values, row, at + best * size, 1, size)
            sign = -sign
        inverse = 1 / values[row + k]
        sign *= np.sign(inverse)
        values[row + k] = 1.0
        for j in range(unsigned(size)):
            values[unsigned(row) + j] *= inverse
        for i in range(size):
            if i != k:
                factor = values[at + i * size + k]
                values[at + i * size + k] = 0.0
                add_scaled(values, at + i * size, values, row, size, -factor)
    for k in range(size - 1, -1, -1):
        if pivots[k] != k:
            _swap(values, at + k, at + pivots[k], size, size)
    return sign


@inlined
def _subtract(values: Array, at: int, step: int, update: Array, first: int, width: int, rows: int, count: int) -> None:
    """Subtract `rows` × `count` entries of `update`, whose rows have this `width`."""
    for row in range(rows):
        add_scaled(values, at + row * step, update, first + row * width, count, -1.0)


@helper
def _update(own: Array, panels: Array, block: int, far: int, i: int, update: Array) -> None:
    """Take the product of the panels of spline i from the panels that follow."""
    size, right, below = panels.shape[1], panels[RIGHT, i], panels[BELOW, i]
    near, before = 3 * block, block - far
    width = near + far * right
    for d in range(min(3, size - 1 - i)):
        j = i + 1 + d
        for e in range(min(3, size - 1 - i)):
            at, step = _near(panels, block, far, j, i + 1 + e)
            _subtract(own, at, step, update, d * block * width + e * block, width, block, block)
        # The first far splines of i lie within the band of j.
        for t in range(min(d + 1, right)):
            at, step = _near(panels, block, far, j, i + 4 + t)
            _subtract(own, at + before, step, update, d * block * width + near + t * far, width, block, far)
        for t in range(min(d + 1, below)):
            at, step = _near(panels, block, far, i + 4 + t, j)
            _subtract(own, at + before * step, step, update, (near + t * far) * width + d * block, width, far, block)
        skipped = near + (d + 1) * far
        if right > d + 1:
            at, step = panels[UPPER, j] + near, near + far * panels[RIGHT, j]
            _subtract(own, at, step, update, d * block * width + skipped, width, block, width - skipped)
        if below > d + 1:
            at = panels[LOWER, j] + near * block
            _subtract(own, at, block, update, skipped * width + d * block, width, (below - d - 1) * far, block)
    for s in range(below):  # far rows meet far columns: the upper part by rows, and near the diagonal one by one
        first = (near + s * far) * width + near
        for t in range(max(s - 3, 0), min(s + 5, right)):
            at, step = _isotropic(panels, block, far, i + 4 + s, i + 4 + t)
            _subtract(own, at, step, update, first + t * far, width, far, far * (1 if t < s + 4 else right - t))
    for t in range(min(right, below - 4)):  # and the lower part by columns
        at = panels[LOWER, i + 4 + t] + near * block + before
        for k in range(far):
            first = (near + (t + 4) * far) * width + near + t * far + k
            for row in range((below - t - 4) * far):
                own[unsigned(at + row * block + k)] -= update[unsigned(first + row * width)]


@kernel
def _factor(banded: Banded, bands: Reals4, pairs: Integers2, matrices: Reals2, matrix_of: Integers1) -> Array:
    """The upper panel is multiplied by the inverse of the diagonal block, and the lower one stays."""
    block, far, panels, values = banded.block, banded.far, banded.panels, banded.values
    size, most = panels.shape[1], 3 * block
    for i in range(size):
        most = max(most, 3 * block + far * max(panels[RIGHT, i], panels[BELOW, i]))
    update, pivots = np.empty(most * most), np.empty(block, dtype=np.intp)
    signs = np.empty((len(values), size))
    for case in range(len(values)):
        own = values[case]
        _fill(banded, own, bands[case], pairs, matrices[min(matrix_of[case], len(matrices) - 1)])
        if block == 1:
            _factor_skyline(banded, own, signs[case])
            continue
        for i in range(size):
            width, height = 3 * block + far * panels[RIGHT, i], 3 * block + far * panels[BELOW, i]
            diagonal, upper, lower = panels[DIAGONAL, i], panels[UPPER, i], panels[LOWER, i]
            signs[case, i] = _invert(own, diagonal, block, pivots)
            rows = own[upper:lower].reshape(block, width)
            np.dot(own[diagonal:upper].reshape(block, block), rows, update[: rows.size].reshape(block, width))
            for k in range(unsigned(rows.size)):
                own[unsigned(upper) + k] = update[k]
            columns = own[lower : lower + height * block].reshape(height, block)
            np.dot(columns, rows, update[: height * width].reshape(height, width))
            _update(own, panels, block, far, i, update)
    return signs


@helper
def _solve_blocks(banded: Banded, own: Array, x: Array, solved: Array, isotropic: Array) -> None:
    """In place, on `x` by spline and then by unknown. `solved` holds one block, and `isotropic` all of l = 0."""
    block, far, panels = banded.block, banded.far, banded.panels
    near, before = 3 * block, block - far
    for i in range(panels.shape[1]):
        for a in range(block):
            solved[a] = inner(own, panels[DIAGONAL, i] + a * block, x, i * block, block)
        for a in range(block):
            x[i * block + a] = solved[a]
        at = panels[LOWER, i]
        for a in range(near):
            x[unsigned((i + 1) * block + a)] -= inner(own, at + a * block, solved, 0, block)
        at += near * block
        for t in range(panels[BELOW, i]):
            for k in range(far):
                x[(i + 4 + t) * block + before + k] -= inner(own, at + (t * far + k) * block, solved, 0, block)
    for i in range(panels.shape[1] - 1, -1, -1):
        count = far * panels[RIGHT, i]
        for a in range(block):
            at = panels[UPPER, i] + a * (near + count)
            known = inner(own, at, x, (i + 1) * block, near) + inner(own, at + near, isotropic, (i + 4) * far, count)
            x[i * block + a] -= known
        for k in range(far):
            isotropic[i * far + k] = x[i * block + before + k]


@helper
def solve_case(banded: Banded, case: int, result: Array, right: Array, work: Array) -> None:
    """Write the solution for `right` to the same places of `result`. `work` needs three times their length."""
    size, block, starts = len(banded.first), banded.block, banded.starts
    if block == 1:
        _solve_skyline(banded, banded.values[case], result, right, starts[0])
    elif block > 1:
        length = (size + 3) * block
        for k in range(size * block, length):
            work[k] = 0.0
        for a in range(block):
            for i in range(size):
                work[unsigned(i * block + a)] = right[unsigned(starts[a] + i)]
        _solve_blocks(banded, banded.values[case], work[:length], work[length : length + block], work[length + block :])
        for a in range(block):
            for i in range(size):
                result[unsigned(starts[a] + i)] = work[unsigned(i * block + a)]
