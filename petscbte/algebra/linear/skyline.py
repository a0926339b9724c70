"""LU factors of a scalar matrix in the envelope of `Isotropic`, without pivoting. This is a *skyline* solver.

The factors overwrite the matrix, in one flat array. Its row i runs from the column first[i] to before end[i], and the
entry (i, j) stands at origins[i] + j. An argument `row` is such an origin. Pivot rows are taken four at a time, so that
the row which they are subtracted from is read and written less often.
"""

from __future__ import annotations

from ...compiled import helper, inlined, unsigned
from ...compiled.dense import add_scaled, clear, inner, spread_four, subtract_tile
from ...compiled.lanes import LANES, load, spread, store
from ...constants import Array


@helper
def fill_skyline(factors: Array, first: Array, end: Array, origins: Array, band: Array, isotropic: Array) -> None:
    """Write the matrix: a `band` with the axes (j − i + 3, i), less `isotropic`, which may be empty."""
    size = len(first)
    clear(factors, 0, len(factors))
    add_scaled(factors, 0, isotropic, 0, len(isotropic), -1.0)
    for i in range(size):
        for j in range(max(i - 3, 0), min(i + 4, size)):
            factors[unsigned(origins[i] + j)] += band[unsigned(3 + j - i), unsigned(i)]


@inlined
def _multipliers(factors: Array, origins: Array, row: int, group: int, stop: int) -> None:
    """Turn a row's entries from the column `group` to before `stop`, at most four, into the entries of L."""
    for k in range(group, stop):
        entry = factors[unsigned(row + k)]
        for j in range(group, k):
            entry -= factors[unsigned(row + j)] * factors[unsigned(origins[unsigned(j)] + k)]
        factors[unsigned(row + k)] = entry * factors[unsigned(origins[unsigned(k)] + k)]


@inlined
def _pivot_row(factors: Array, end: Array, origins: Array, row: int, k: int, stop: int) -> tuple[float, int, int]:
    """The multiplier of the pivot row k, its origin and its end. From `stop` on, an empty row stands in."""
    return (factors[unsigned(row + k)], origins[unsigned(k)], end[unsigned(k)]) if k < stop else (0.0, 0, 0)


@inlined
def _subtract(factors: Array, end: Array, origins: Array, row: int, group: int, stop: int, start: int) -> None:
    """Subtract the pivot rows from `group` to before `stop`, at most four, from a row's columns from `start` on."""
    a, p, end_p = _pivot_row(factors, end, origins, row, group, stop)
    b, q, end_q = _pivot_row(factors, end, origins, row, group + 1, stop)
    c, r, end_r = _pivot_row(factors, end, origins, row, group + 2, stop)
    d, s, end_s = _pivot_row(factors, end, origins, row, group + 3, stop)
    last = end[unsigned(stop - 1)]
    for j in range(start, last, LANES):
        change = spread(a) * load(factors, p + j, end_p - j) + spread(b) * load(factors, q + j, end_q - j)
        change += spread(c) * load(factors, r + j, end_r - j) + spread(d) * load(factors, s + j, end_s - j)
        store(factors, row + j, last - j, load(factors, row + j, last - j) - change)


@helper
def _eliminate(factors: Array, end: Array, origins: Array, row: int, start: int, stop: int) -> None:
    """Eliminate the entries of one row from the column `start` to before `stop`."""
    for group in range(start, stop, 4):
        after = min(group + 4, stop)
        _multipliers(factors, origins, row, group, after)
        _subtract(factors, end, origins, row, group, after, after)


@helper
def _eliminate_in_four(factors: Array, end: Array, origins: Array, i: int, k: int) -> None:
    """Eliminate the four columns from k on in the four rows from i on, which so read the pivot rows only once."""
    rows = origins[i], origins[i + 1], origins[i + 2], origins[i + 3]
    p, q, r, s = rows
    for row in rows:
        _multipliers(factors, origins, row, k, k + 4)
        if end[k] < end[k + 3]:
            _subtract(factors, end, origins, row, k, k + 4, end[k])
    multipliers = (
        spread_four(factors, p + k, 1, 4),
        spread_four(factors, q + k, 1, 4),
        spread_four(factors, r + k, 1, 4),
        spread_four(factors, s + k, 1, 4),
    )
    subtract_tile(
        factors, rows, multipliers, (origins[k], origins[k + 1], origins[k + 2], origins[k + 3]), k + 4, end[k]
    )


@helper
def factor_skyline(factors: Array, first: Array, end: Array, origins: Array, signs: Array) -> None:
    """Factor in place. The diagonal of U is stored as its inverse. `signs` becomes −1 where a pivot is not positive."""
    size = len(first)
    for top in range(0, size, 4):
        # Superelastic collisions give four rows many columns in common. Those from `shared` to before `past` are
        # eliminated in all four at once.
        shared = first[top + 3] if top + 3 < size else top
        past = shared + max(top - shared, 0) // 4 * 4
        if past > shared:
            for i in range(top, top + 4):
                _eliminate(factors, end, origins, origins[i], first[i], shared)
            for k in range(shared, past, 4):
                _eliminate_in_four(factors, end, origins, top, k)
        for i in range(top, min(top + 4, size)):
            row = origins[i]
            _eliminate(factors, end, origins, row, past if past > shared else first[i], i)
            factors[row + i] = 1 / factors[row + i]
            signs[i] = signs[i] if factors[row + i] > 0 else -1.0


@helper
def solve_skyline(factors: Array, first: Array, end: Array, origins: Array, x: Array, right: Array, start: int) -> None:
    """Write the solution for `right` to x, by forward and back substitution. Both stand from `start` on.

    The three entries of a row that are nearest the diagonal are taken apart. The long sum over the others then does not
    have to wait for the unknowns that were found last.
    """
    size = len(first)
    a = b = c = 0.0  # the last three unknowns, from the nearest on
    for i in range(size):
        at = origins[i] + i
        far = i - 3 - first[i]
        value = right[unsigned(start + i)]
        if far > 0:
            value -= inner(factors, origins[i] + first[i], x, start + first[i], far)
        value -= factors[unsigned(at - min(i, 3))] * c + factors[unsigned(at - min(i, 2))] * b
        value -= factors[unsigned(at - min(i, 1))] * a
        x[unsigned(start + i)] = value
        a, b, c = value, a, b
    a = b = c = 0.0
    for i in range(size - 1, -1, -1):
        at = origins[i] + i
        after = size - 1 - i
        value = x[unsigned(start + i)] - inner(factors, at + 4, x, start + i + 4, end[i] - i - 4)
        value -= factors[unsigned(at + min(after, 3))] * c + factors[unsigned(at + min(after, 2))] * b
        value = (value - factors[unsigned(at + min(after, 1))] * a) * factors[unsigned(at)]
        x[unsigned(start + i)] = value
        a, b, c = value, a, b
