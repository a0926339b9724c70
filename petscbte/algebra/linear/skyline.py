"""LU factors of a scalar matrix in the envelope of `Isotropic`, without pivoting."""

from __future__ import annotations

from ...compiled import helper, inlined, unsigned
from ...compiled.dense import add_scaled, clear, inner, spread_four, subtract_tile
from ...compiled.lanes import LANES, load, spread, store
from ...constants import Array


@helper
def fill_skyline(own: Array, first: Array, end: Array, origins: Array, band: Array, isotropic: Array) -> None:
    """A `band` (j − i + 3, i), less `isotropic`, which may be empty."""
    size = len(first)
    clear(own, 0, len(own))
    add_scaled(own, 0, isotropic, 0, len(isotropic), -1.0)
    for i in range(size):
        for j in range(max(i - 3, 0), min(i + 4, size)):
            own[unsigned(origins[i] + j)] += band[unsigned(3 + j - i), unsigned(i)]


@inlined
def _multipliers(own: Array, origins: Array, row: int, group: int, stop: int) -> None:
    """Turn a row's entries in up to four columns into the multipliers of those pivot rows."""
    for k in range(group, stop):
        entry = own[unsigned(row + k)]
        for j in range(group, k):
            entry -= own[unsigned(row + j)] * own[unsigned(origins[unsigned(j)] + k)]
        own[unsigned(row + k)] = entry * own[unsigned(origins[unsigned(k)] + k)]


@inlined
def _pivot_row(own: Array, end: Array, origins: Array, row: int, k: int, stop: int) -> tuple[float, int, int]:
    """The multiplier of the row k, its origin and its end; nothing from `stop` on."""
    return (own[unsigned(row + k)], origins[unsigned(k)], end[unsigned(k)]) if k < stop else (0.0, 0, 0)


@inlined
def _subtract(own: Array, end: Array, origins: Array, row: int, group: int, stop: int, start: int) -> None:
    """Take up to four pivot rows from a row, from the column `start` on."""
    a, p, end_p = _pivot_row(own, end, origins, row, group, stop)
    b, q, end_q = _pivot_row(own, end, origins, row, group + 1, stop)
    c, r, end_r = _pivot_row(own, end, origins, row, group + 2, stop)
    d, s, end_s = _pivot_row(own, end, origins, row, group + 3, stop)
    last = end[unsigned(stop - 1)]
    for j in range(start, last, LANES):
        change = spread(a) * load(own, p + j, end_p - j) + spread(b) * load(own, q + j, end_q - j)
        change += spread(c) * load(own, r + j, end_r - j) + spread(d) * load(own, s + j, end_s - j)
        store(own, row + j, last - j, load(own, row + j, last - j) - change)


@helper
def _eliminate(own: Array, end: Array, origins: Array, row: int, start: int, stop: int) -> None:
    """The entries of one row from the column `start` to before `stop`."""
    for group in range(start, stop, 4):
        after = min(group + 4, stop)
        _multipliers(own, origins, row, group, after)
        _subtract(own, end, origins, row, group, after, after)


@helper
def _eliminate_in_four(own: Array, end: Array, origins: Array, i: int, k: int) -> None:
    """The four columns from k on, in the four rows from i on, which then read the pivot rows only once."""
    p, q, r, s = rows = origins[i], origins[i + 1], origins[i + 2], origins[i + 3]
    for row in rows:
        _multipliers(own, origins, row, k, k + 4)
        if end[k] < end[k + 3]:
            _subtract(own, end, origins, row, k, k + 4, end[k])
    factors = (
        spread_four(own, p + k, 1, 4),
        spread_four(own, q + k, 1, 4),
        spread_four(own, r + k, 1, 4),
        spread_four(own, s + k, 1, 4),
    )
    subtract_tile(own, rows, factors, (origins[k], origins[k + 1], origins[k + 2], origins[k + 3]), k + 4, end[k])


@helper
def factor_skyline(own: Array, first: Array, end: Array, origins: Array, signs: Array) -> None:
    """The diagonal becomes its inverse, and `signs` is lowered to its sign."""
    size = len(first)
    for top in range(0, size, 4):
        # Superelastic collisions give four rows many columns in common.
        shared = first[top + 3] if top + 3 < size else top
        past = shared + max(top - shared, 0) // 4 * 4
        if past > shared:
            for i in range(top, top + 4):
                _eliminate(own, end, origins, origins[i], first[i], shared)
            for k in range(shared, past, 4):
                _eliminate_in_four(own, end, origins, top, k)
        for i in range(top, min(top + 4, size)):
            row = origins[i]
            _eliminate(own, end, origins, row, past if past > shared else first[i], i)
            own[row + i] = 1 / own[row + i]
            signs[i] = signs[i] if own[row + i] > 0 else -1.0


@helper
def solve_skyline(own: Array, first: Array, end: Array, origins: Array, x: Array, right: Array, start: int) -> None:
    """The three nearest entries of a row are taken one by one, so that its long sum need not wait for the last rows."""
    size = len(first)
    a = b = c = 0.0  # the last three unknowns, from the nearest on
    for i in range(size):
        at, far = origins[i] + i, i - 3 - first[i]
        value = right[unsigned(start + i)]
        if far > 0:
            value -= inner(own, origins[i] + first[i], x, start + first[i], far)
        value -= own[unsigned(at - min(i, 3))] * c + own[unsigned(at - min(i, 2))] * b
        a, b, c = value - own[unsigned(at - min(i, 1))] * a, a, b
        x[unsigned(start + i)] = a
    a = b = c = 0.0
    for i in range(size - 1, -1, -1):
        at, after = origins[i] + i, size - 1 - i
        value = x[unsigned(start + i)] - inner(own, at + 4, x, start + i + 4, end[i] - i - 4)
        value -= own[unsigned(at + min(after, 3))] * c + own[unsigned(at + min(after, 2))] * b
        a, b, c = (value - own[unsigned(at + min(after, 1))] * a) * own[unsigned(at)], a, b
        x[unsigned(start + i)] = a
