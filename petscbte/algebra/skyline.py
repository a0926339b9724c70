"""LU factors of a scalar matrix in the envelope of `Isotropic`, without pivoting."""

from __future__ import annotations

from ..compiled import helper, inlined, unsigned
from ..compiled.dense import add_scaled, clear, inner
from ..compiled.lanes import LANES, load, spread, store
from ..constants import Array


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
def _pivot_row(own: Array, end: Array, origins: Array, row: int, k: int, stop: int) -> tuple[float, int, int]:
    """The multiplier of the row k, where its column `stop` stands, and how many entries it has from there on."""
    return (own[unsigned(row + k)], origins[unsigned(k)] + stop, end[unsigned(k)] - stop) if k < stop else (0.0, 0, 0)


@helper
def factor_skyline(own: Array, first: Array, end: Array, origins: Array, signs: Array) -> None:
    """The diagonal becomes its inverse, and `signs` is lowered to its sign. Four rows are subtracted at once."""
    for i in range(len(first)):
        row = origins[i]
        for group in range(first[i], i, 4):
            stop = min(group + 4, i)
            for k in range(group, stop):
                entry = own[unsigned(row + k)]
                for j in range(group, k):
                    entry -= own[unsigned(row + j)] * own[unsigned(origins[unsigned(j)] + k)]
                own[unsigned(row + k)] = entry * own[unsigned(origins[unsigned(k)] + k)]
            a, p, in_p = _pivot_row(own, end, origins, row, group, stop)
            b, q, in_q = _pivot_row(own, end, origins, row, group + 1, stop)
            c, r, in_r = _pivot_row(own, end, origins, row, group + 2, stop)
            d, s, in_s = _pivot_row(own, end, origins, row, group + 3, stop)
            at, count = row + stop, end[unsigned(stop - 1)] - stop
            for j in range(0, count, LANES):
                change = spread(a) * load(own, p + j, in_p - j) + spread(b) * load(own, q + j, in_q - j)
                change += spread(c) * load(own, r + j, in_r - j) + spread(d) * load(own, s + j, in_s - j)
                store(own, at + j, count - j, load(own, at + j, count - j) - change)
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
