"""LU factors of a matrix that is banded by splines, with far entries in l = 0 alone.

Each spline has a *block* of unknowns, of which the last few have l = 0. Elimination runs from slow to fast. Each spline
keeps one dense *panel*, with a row for each unknown of its block, and these columns:

    3 blocks before | its own | 3 blocks after | l = 0 of the splines after | likewise for its column, transposed

The last two parts start at the next spline, so that an update never needs to know where the band ends. What they hold
within the band is folded into it when their spline's turn comes. With one unknown in a block it is a plain skyline.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...compiled import Integers1, Integers2, Reals2, helper, inlined, unsigned
from ...compiled.dense import add_scaled, clear, copy, invert_negated, subtract_image, subtract_product
from ...constants import Array, Indices
from ...operators.isotropic import Isotropic
from .skyline import factor_skyline, fill_skyline, solve_skyline

START, WIDTH, RIGHT, BELOW = range(4)  # of a panel; how many splines past the band its row and its column reach


class Banded(NamedTuple):
    """The factors of each case's matrix.

    Attributes:
        block, far: the unknowns of a block, and how many of them have l = 0.
        starts: where the coefficients of each unknown of a block start in a vector.
        panels: a row for each spline; and one more, for working space.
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

    @staticmethod
    def unfilled(count: int, starts: Indices, far: int, isotropic: Isotropic) -> Banded:
        """Room for the factors of `count` cases."""
        key = "panels", len(starts), far
        if key not in isotropic.cache:
            isotropic.cache[key] = _panels(len(starts), far, isotropic)
        panels, entries = isotropic.cache[key]
        envelope = isotropic.first, isotropic.end, isotropic.origins
        return Banded(len(starts), far, starts, panels, *envelope, np.empty((count, entries)))


def _panels(block: int, far: int, isotropic: Isotropic) -> tuple[Indices, int]:
    """The table `Banded.panels`, and the entries of one case's factors."""
    panels = np.zeros((len(isotropic.first) + 1, 4), dtype=np.intp)
    if block <= 1:
        return panels, block * isotropic.entries
    panels[:-1, RIGHT:] = isotropic.past_band
    widths = 7 * block + far * (6 + panels[:, RIGHT] + panels[:, BELOW])
    widths[-1] = widths.max()
    ends = block * widths.cumsum()
    panels[:, WIDTH] = widths
    panels[1:, START] = ends[:-1]
    return panels, int(ends[-1])


@inlined
def _right(banded: Banded, i: int, j: int) -> int:
    """Where the first row of the panel i meets l = 0 of a later spline j."""
    return banded.panels[unsigned(i), START] + 7 * banded.block + (j - i - 1) * banded.far


@inlined
def _below(banded: Banded, i: int, j: int) -> int:
    """Likewise for its first column."""
    return _right(banded, i, j) + (3 + banded.panels[unsigned(i), RIGHT]) * banded.far


@inlined
def _near(banded: Banded, i: int, j: int) -> int:
    """Where the block (i, j) of the band starts."""
    return banded.panels[unsigned(i), START] + (3 + j - i) * banded.block


@helper
def _fill(banded: Banded, own: Array, bands: Array, pairs: Array, isotropic: Array) -> None:
    block, far, _, panels, first, end, origins, _ = banded
    size = len(first)
    clear(own, 0, panels[size, START])
    for i in range(size):
        step = panels[i, WIDTH]
        for pair in range(len(pairs)):
            at = panels[i, START] + pairs[pair, 0] * step + pairs[pair, 1]
            for offset in range(7):
                own[unsigned(at + offset * block)] = bands[unsigned(pair), offset, unsigned(i)]
        for k in range(far if len(isotropic) else 0):
            row, at = block - far + k, origins[i]
            own[unsigned(_near(banded, i, i) + row * step + row)] -= isotropic[unsigned(at + i)]
            for j in range(first[i], i):
                own[unsigned(_below(banded, j, i) + row * panels[unsigned(j), WIDTH] + k)] = -isotropic[
                    unsigned(at + j)
                ]
            right = _right(banded, i, i + 1) + row * step + k
            if far == 1:
                add_scaled(own, right, isotropic, at + i + 1, end[i] - i - 1, -1.0)
            for j in range(end[i] - i - 1 if far > 1 else 0):
                own[unsigned(right + j * far)] = -isotropic[unsigned(at + i + 1 + j)]


@inlined
def _fold(banded: Banded, own: Array, i: int, j: int) -> None:
    """Move what the far parts of the panel i hold for a spline j within its band."""
    block, far, step, other = banded.block, banded.far, banded.panels[i, WIDTH], banded.panels[j, WIDTH]
    for k in range(far):
        isotropic = block - far + k
        upper, right = _near(banded, i, j) + isotropic, _right(banded, i, j) + k
        lower, below = _near(banded, j, i) + isotropic * other, _below(banded, i, j) + k
        for a in range(block):
            own[unsigned(upper + a * step)] += own[unsigned(right + a * step)]
            own[unsigned(lower + a)] += own[unsigned(below + a * step)]


@helper
def _update_far(banded: Banded, own: Array, i: int) -> None:
    """Where the far rows of the spline i meet its far columns, which takes superelastic collisions."""
    block, far, panels = banded.block, banded.far, banded.panels
    step, right, below = panels[i, WIDTH], panels[i, RIGHT], panels[i, BELOW]
    for s in range(min(right, below)):
        j = i + 4 + s
        other, column, row = panels[j, WIDTH], _right(banded, i, j), _below(banded, i, j)
        skipped = (block - far) * other
        target = _near(banded, j, j) + skipped + block - far, other
        subtract_product(own, target, (row, 1, step), (column, step), (far, block, far))
        target = _right(banded, j, j + 1) + skipped, other
        subtract_product(own, target, (row, 1, step), (column + far, step), (far, block, (right - s - 1) * far))
        target = _below(banded, j, j + 1) + skipped, other
        subtract_product(own, target, (column, 1, step), (row + far, step), (far, block, (below - s - 1) * far))


@helper
def _factor_blocks(banded: Banded, own: Array, signs: Array, pivots: Array) -> None:
    """A diagonal block D becomes −D⁻¹, and the rest of its rows is multiplied by D⁻¹."""
    block, far, panels = banded.block, banded.far, banded.panels
    size = len(panels) - 1
    work = panels[size, START]
    for i in range(size):
        step, right, below = panels[i, WIDTH], panels[i, RIGHT] * far, panels[i, BELOW] * far
        diagonal, upper, after = _near(banded, i, i), _near(banded, i, i + 1), min(3, size - 1 - i)
        for j in range(i + 1, i + 1 + after):
            _fold(banded, own, i, j)
        signs[i] = signs[i] if invert_negated(own, diagonal, step, block, pivots) > 0 else -1.0
        width = 3 * (block + far) + right
        for a in range(block):
            copy(own, work + a * width, own, upper + a * step, width)
            clear(own, upper + a * step, width)
        subtract_product(own, (upper, step), (diagonal, step, 1), (work, width), (block, block, width))
        for j in range(i + 1, i + 1 + after):
            other = panels[j, WIDTH]
            lower = _near(banded, j, i), other, 1
            target = _near(banded, j, i + 1), other
            subtract_product(own, target, lower, (upper, step), (block, block, after * block))
            if right:
                target, source = (_right(banded, j, i + 4), other), (_right(banded, i, i + 4), step)
                subtract_product(own, target, lower, source, (block, block, right))
            if below:
                target, source = (_below(banded, j, i + 4), other), (_below(banded, i, i + 4), step)
                subtract_product(own, target, (_near(banded, i, j), 1, step), source, (block, block, below))
        if below:
            _update_far(banded, own, i)


@helper
def factor_case(
    banded: Banded, case: int, bands: Array, pairs: Array, isotropic: Array, signs: Array, pivots: Array
) -> None:
    """Factor the sum of `bands` (pairs, j − i + 3, i), each between a pair of a block's unknowns, less `isotropic`.

    `signs` is lowered to that of the determinant of each diagonal block. `pivots` is working space for a block.
    """
    own = banded.values[case]
    if banded.block == 1:
        fill_skyline(own, banded.first, banded.end, banded.origins, bands[0], isotropic)
        factor_skyline(own, banded.first, banded.end, banded.origins, signs)
    elif banded.block > 1:
        _fill(banded, own, bands, pairs, isotropic)
        _factor_blocks(banded, own, signs, pivots)


@helper
def _solve_blocks(banded: Banded, own: Array, work: Array) -> None:
    """`work` holds the right side, the solution, and its part of l = 0: each by spline and then by unknown."""
    block, far, panels = banded.block, banded.far, banded.panels
    size = len(panels) - 1
    x, isotropic = size * block, 2 * size * block
    clear(work, x, size * (block + far))
    for i in range(size):
        step, before, at = panels[i, WIDTH], min(i, 3), i * block
        for k in range(far):
            work[unsigned(at + block - far + k)] += work[unsigned(isotropic + i * far + k)]
        known = x + at - before * block
        subtract_image(work, at, own, _near(banded, i, i - before), step, work, known, block, before * block)
        subtract_image(work, x + at, own, _near(banded, i, i), step, work, at, block, block)
        for a in range(block if panels[i, BELOW] else 0):
            row, count = _below(banded, i, i + 4) + a * step, panels[i, BELOW] * far
            add_scaled(work, isotropic + (i + 4) * far, own, row, count, -work[unsigned(x + at + a)])
    for i in range(size - 1, -1, -1):
        step, after, at, right = panels[i, WIDTH], min(3, size - 1 - i), x + i * block, panels[i, RIGHT] * far
        if right:
            subtract_image(work, at, own, _right(banded, i, i + 4), step, work, isotropic + (i + 4) * far, block, right)
        subtract_image(work, at, own, _near(banded, i, i + 1), step, work, at + block, block, after * block)
        for k in range(far):
            work[unsigned(isotropic + i * far + k)] = work[unsigned(at + block - far + k)]


@helper
def solve_case(banded: Banded, case: int, result: Array, right: Array, work: Array) -> None:
    """Write the solution for `right` to the same places of `result`. `work` needs three times their length."""
    size, block, starts = len(banded.first), banded.block, banded.starts
    if block == 1:
        solve_skyline(banded.values[case], banded.first, banded.end, banded.origins, result, right, starts[0])
    elif block > 1:
        for a in range(block):
            for i in range(size):
                work[unsigned(i * block + a)] = right[unsigned(starts[a] + i)]
        _solve_blocks(banded, banded.values[case], work)
        for a in range(block):
            for i in range(size):
                result[unsigned(starts[a] + i)] = work[unsigned((size + i) * block + a)]
