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

# The columns of `Banded.panels`: where a panel starts in a case's factors; the length of its rows; and how many splines
# past the band its row and its column reach.
START, WIDTH, RIGHT, BELOW = range(4)


class Banded(NamedTuple):
    """The factors of each case's matrix.

    Attributes:
        block, far: the unknowns of a block, and how many of them have l = 0.
        starts: where the coefficients of each unknown of a block start in a vector.
        panels: a row for each spline; and one more, for working space.
        first, end, origins: the envelope of `Isotropic`.
        values: (cases, entries), each case's panels, one after another.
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
    """Where the first row of the panel i holds its column's entry in l = 0 of a later spline j."""
    return _right(banded, i, j) + (3 + banded.panels[unsigned(i), RIGHT]) * banded.far


@inlined
def _near(banded: Banded, i: int, j: int) -> int:
    """Where the block (i, j) of the band starts."""
    return banded.panels[unsigned(i), START] + (3 + j - i) * banded.block


@helper
def _fill(banded: Banded, factors: Array, bands: Array, pairs: Array, isotropic: Array) -> None:
    """Write the matrix of `factor_case` into the panels."""
    block, far, _, panels, first, end, origins, _ = banded
    size = len(first)
    clear(factors, 0, panels[size, START])
    for i in range(size):
        step = panels[i, WIDTH]
        for pair in range(len(pairs)):
            at = panels[i, START] + pairs[pair, 0] * step + pairs[pair, 1]
            for offset in range(7):
                factors[unsigned(at + offset * block)] = bands[unsigned(pair), offset, unsigned(i)]
        if len(isotropic) == 0:
            continue
        at = origins[i]
        after = end[i] - i - 1  # the entries to the right of the diagonal
        for k in range(far):
            row = block - far + k
            factors[unsigned(_near(banded, i, i) + row * step + row)] -= isotropic[unsigned(at + i)]
            for j in range(first[i], i):
                below = _below(banded, j, i) + row * panels[unsigned(j), WIDTH] + k
                factors[unsigned(below)] = -isotropic[unsigned(at + j)]
            right = _right(banded, i, i + 1) + row * step + k
            if far == 1:
                add_scaled(factors, right, isotropic, at + i + 1, after, -1.0)
            else:
                for j in range(after):
                    factors[unsigned(right + j * far)] = -isotropic[unsigned(at + i + 1 + j)]


@inlined
def _fold(banded: Banded, factors: Array, i: int, j: int) -> None:
    """Add to the band what the far parts of the panel i hold for a spline j that lies within the band."""
    block = banded.block
    far = banded.far
    step = banded.panels[i, WIDTH]
    later_step = banded.panels[j, WIDTH]
    for k in range(far):
        isotropic = block - far + k
        upper = _near(banded, i, j) + isotropic
        right = _right(banded, i, j) + k
        lower = _near(banded, j, i) + isotropic * later_step
        below = _below(banded, i, j) + k
        for a in range(block):
            factors[unsigned(upper + a * step)] += factors[unsigned(right + a * step)]
            factors[unsigned(lower + a)] += factors[unsigned(below + a * step)]


@helper
def _update_far(banded: Banded, factors: Array, i: int) -> None:
    """Subtract the product of the far column and the far row of the spline i from the later panels.

    Only superelastic collisions give a spline a far column.
    """
    block = banded.block
    far = banded.far
    step = banded.panels[i, WIDTH]
    right = banded.panels[i, RIGHT]
    below = banded.panels[i, BELOW]
    for s in range(min(right, below)):
        j = i + 4 + s
        later_step = banded.panels[j, WIDTH]
        column = _right(banded, i, j)
        row = _below(banded, i, j)
        skipped = (block - far) * later_step  # the rows of the panel j that have l > 0
        target = _near(banded, j, j) + skipped + block - far, later_step
        subtract_product(factors, target, (row, 1, step), (column, step), (far, block, far))
        target = _right(banded, j, j + 1) + skipped, later_step
        subtract_product(factors, target, (row, 1, step), (column + far, step), (far, block, (right - s - 1) * far))
        target = _below(banded, j, j + 1) + skipped, later_step
        subtract_product(factors, target, (column, 1, step), (row + far, step), (far, block, (below - s - 1) * far))


@helper
def _factor_blocks(banded: Banded, factors: Array, signs: Array, pivots: Array) -> None:
    """Block LU in place. A diagonal block D becomes −D⁻¹, and the rest of its rows is multiplied by D⁻¹."""
    block = banded.block
    far = banded.far
    panels = banded.panels
    size = len(panels) - 1
    work = panels[size, START]
    for i in range(size):
        step = panels[i, WIDTH]
        right = panels[i, RIGHT] * far
        below = panels[i, BELOW] * far
        diagonal = _near(banded, i, i)
        upper = _near(banded, i, i + 1)
        after = min(3, size - 1 - i)  # the later splines within the band
        for j in range(i + 1, i + 1 + after):
            _fold(banded, factors, i, j)

        # Invert the diagonal block, and multiply the rest of its rows by that.
        signs[i] = signs[i] if invert_negated(factors, diagonal, step, block, pivots) > 0 else -1.0
        width = 3 * (block + far) + right
        for a in range(block):
            copy(factors, work + a * width, factors, upper + a * step, width)
            clear(factors, upper + a * step, width)
        subtract_product(factors, (upper, step), (diagonal, step, 1), (work, width), (block, block, width))

        # Subtract the Schur complement from the later panels.
        for j in range(i + 1, i + 1 + after):
            later_step = panels[j, WIDTH]
            lower = _near(banded, j, i), later_step, 1
            target = _near(banded, j, i + 1), later_step
            subtract_product(factors, target, lower, (upper, step), (block, block, after * block))
            if right:
                target = _right(banded, j, i + 4), later_step
                source = _right(banded, i, i + 4), step
                subtract_product(factors, target, lower, source, (block, block, right))
            if below:
                target = _below(banded, j, i + 4), later_step
                source = _below(banded, i, i + 4), step
                subtract_product(factors, target, (_near(banded, i, j), 1, step), source, (block, block, below))
        if below:
            _update_far(banded, factors, i)


@helper
def factor_case(
    banded: Banded, case: int, bands: Array, pairs: Array, isotropic: Array, signs: Array, pivots: Array
) -> None:
    """Factor the sum of `bands` (pairs, j − i + 3, i), each between a pair of a block's unknowns, less `isotropic`.

    `signs` becomes −1 where the determinant of a diagonal block is not positive. `pivots` is working space for a block.
    """
    factors = banded.values[case]
    if banded.block == 1:
        fill_skyline(factors, banded.first, banded.end, banded.origins, bands[0], isotropic)
        factor_skyline(factors, banded.first, banded.end, banded.origins, signs)
    elif banded.block > 1:
        _fill(banded, factors, bands, pairs, isotropic)
        _factor_blocks(banded, factors, signs, pivots)


@helper
def _solve_blocks(banded: Banded, factors: Array, work: Array) -> None:
    """Forward and then back substitution.

    `work` holds the right side, the solution, and its part of l = 0. Each runs by spline, and then by unknown.
    """
    block = banded.block
    far = banded.far
    panels = banded.panels
    size = len(panels) - 1
    x = size * block  # where the solution starts
    isotropic = 2 * size * block
    clear(work, x, size * (block + far))
    for i in range(size):
        step = panels[i, WIDTH]
        before = min(i, 3)
        at = i * block
        for k in range(far):
            work[unsigned(at + block - far + k)] += work[unsigned(isotropic + i * far + k)]
        known = x + at - before * block
        subtract_image(work, at, factors, _near(banded, i, i - before), step, work, known, block, before * block)
        subtract_image(work, x + at, factors, _near(banded, i, i), step, work, at, block, block)
        below = panels[i, BELOW] * far
        if below:
            for a in range(block):
                row = _below(banded, i, i + 4) + a * step
                add_scaled(work, isotropic + (i + 4) * far, factors, row, below, -work[unsigned(x + at + a)])
    for i in range(size - 1, -1, -1):
        step = panels[i, WIDTH]
        after = min(3, size - 1 - i)
        at = x + i * block
        right = panels[i, RIGHT] * far
        if right:
            subtract_image(
                work, at, factors, _right(banded, i, i + 4), step, work, isotropic + (i + 4) * far, block, right
            )
        subtract_image(work, at, factors, _near(banded, i, i + 1), step, work, at + block, block, after * block)
        for k in range(far):
            work[unsigned(isotropic + i * far + k)] = work[unsigned(at + block - far + k)]


@helper
def solve_case(banded: Banded, case: int, result: Array, right: Array, work: Array) -> None:
    """Write the solution for `right` to the same places of `result`. `work` needs three times their length."""
    size = len(banded.first)
    block = banded.block
    starts = banded.starts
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
