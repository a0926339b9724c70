"""Small dense algebra for compiled code, on parts of flat arrays. At these sizes BLAS costs too much to call.

A matrix is given as an array, the index of its first entry, and the step between its rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..constants import Array
from . import helper, inlined, pasted, unsigned
from .lanes import LANES, load, spread, store, total, totals

_CACHED_COLUMNS = 128  # of a product with a large block, so that its right factor stays in the cache


@pasted
def aligned(rows: int) -> Array:
    """Zeros (rows, LANES), where each row fills one line of the cache. Rows across two lines are slower to read."""
    memory = np.zeros((rows + 1) * LANES)
    skipped = -(np.intp(memory.ctypes.data) // memory.itemsize) % LANES
    return memory[skipped : skipped + rows * LANES].reshape(rows, LANES)


@inlined
def get_row(values: Array, index: int) -> Any:
    """Of an array (rows, LANES)."""
    return load(values, index * LANES, LANES)


@inlined
def set_row(values: Array, index: int, lanes: Any) -> None:
    store(values, index * LANES, LANES, lanes)


@inlined
def add_to_row(values: Array, index: int, lanes: Any) -> None:
    set_row(values, index, get_row(values, index) + lanes)


@inlined
def clear(target: Array, at: int, count: int) -> None:
    """target[at : at + count] = 0"""
    for k in range(0, count, LANES):
        store(target, at + k, count - k, spread(0.0))


@inlined
def copy(target: Array, at: int, source: Array, first: int, count: int) -> None:
    """target[at : at + count] = source[first : first + count]"""
    for k in range(0, count, LANES):
        store(target, at + k, count - k, load(source, first + k, count - k))


@inlined
def add_scaled(target: Array, at: int, source: Array, first: int, count: int, factor: float) -> None:
    """target[at : at + count] += factor * source[first : first + count]"""
    for k in range(0, count, LANES):
        left = count - k
        store(target, at + k, left, load(target, at + k, left) + spread(factor) * load(source, first + k, left))


@inlined
def inner(left: Array, at: int, right: Array, first: int, count: int) -> float:
    """left[at : at + count] @ right[first : first + count]"""
    even = odd = spread(0.0)  # two sums, so that neither waits for the other
    for k in range(0, count, 2 * LANES):
        even += load(left, at + k, count - k) * load(right, first + k, count - k)
        odd += load(left, at + k + LANES, count - k - LANES) * load(right, first + k + LANES, count - k - LANES)
    return total(even + odd)


@inlined
def _four(at: int, step: int, row: int, rows: int) -> tuple[int, int, int, int]:
    """Where four rows start, from this one on. If fewer are left, the last is repeated."""
    first = at + row * step
    second = first + step if row + 1 < rows else first
    third = second + step if row + 2 < rows else second
    return first, second, third, third + step if row + 3 < rows else third


@inlined
def subtract_image(
    y: Array, at: int, matrix: Array, start: int, step: int, x: Array, first: int, rows: int, count: int
) -> None:
    """y[at : at + rows] -= matrix @ x[first : first + count]"""
    for row in range(0, rows, 4):
        p, q, r, s = _four(start, step, row, rows)
        a = b = c = d = spread(0.0)
        for k in range(0, count, LANES):
            known = load(x, first + k, count - k)
            a += load(matrix, p + k, count - k) * known
            b += load(matrix, q + k, count - k) * known
            c += load(matrix, r + k, count - k) * known
            d += load(matrix, s + k, count - k) * known
        left = min(rows - row, 4)
        store(y, at + row, left, load(y, at + row, left) - totals(a, b, c, d))


@inlined
def spread_four(values: Array, at: int, step: int, count: int) -> Any:
    """Four entries of a row, each in all lanes; zeros if there are fewer."""
    return (
        spread(values[unsigned(at)]),
        spread(values[unsigned(at + step)] if count > 1 else 0.0),
        spread(values[unsigned(at + 2 * step)] if count > 2 else 0.0),
        spread(values[unsigned(at + 3 * step)] if count > 3 else 0.0),
    )


@inlined
def _less(values: Array, at: int, count: int, factors: Any, rows: Any) -> Any:
    rest = load(values, at, count) - factors[0] * rows[0] - factors[1] * rows[1]
    return rest - factors[2] * rows[2] - factors[3] * rows[3]


@inlined
def subtract_tile(values: Array, targets: Any, factors: Any, sources: Any, start: int, stop: int) -> None:
    """From each of four `targets` rows, take its four `factors` times the four rows of `sources`."""
    for column in range(start, stop, LANES):
        count = stop - column
        rows = (
            load(values, sources[0] + column, count),
            load(values, sources[1] + column, count),
            load(values, sources[2] + column, count),
            load(values, sources[3] + column, count),
        )
        a = _less(values, targets[0] + column, count, factors[0], rows)
        b = _less(values, targets[1] + column, count, factors[1], rows)
        c = _less(values, targets[2] + column, count, factors[2], rows)
        d = _less(values, targets[3] + column, count, factors[3], rows)
        store(values, targets[0] + column, count, a)
        store(values, targets[1] + column, count, b)
        store(values, targets[2] + column, count, c)
        store(values, targets[3] + column, count, d)


@helper
def subtract_product(
    values: Array, target: tuple[int, int], left: tuple[int, int, int], right: tuple[int, int], shape: tuple[int, ...]
) -> None:
    """target -= left @ right, all within `values`, where `shape` is (rows, depth, columns).

    `left` also has the step between its columns, so that it may be a transpose.
    """
    rows, depth, columns = shape
    for start in range(0, columns, _CACHED_COLUMNS):
        for row in range(0, rows, 4):
            targets = _four(target[0], target[1], row, rows)
            for k in range(0, depth, 4):
                p, q, r, s = _four(left[0] + k * left[2], left[1], row, rows)
                factors = (
                    spread_four(values, p, left[2], depth - k),
                    spread_four(values, q, left[2], depth - k),
                    spread_four(values, r, left[2], depth - k),
                    spread_four(values, s, left[2], depth - k),
                )
                sources = _four(right[0], right[1], k, depth)
                subtract_tile(values, targets, factors, sources, start, min(start + _CACHED_COLUMNS, columns))


@inlined
def _swap(values: Array, first: int, second: int, step: int, count: int) -> None:
    for k in range(count):
        i, j = unsigned(first + k * step), unsigned(second + k * step)
        values[i], values[j] = values[j], values[i]


@helper
def invert_negated(values: Array, at: int, step: int, size: int, pivots: Array) -> float:
    """Replace a matrix by minus its inverse, and return the sign of its determinant.

    This is Gauss–Jordan with partial pivoting, which skew terms need.
    """
    sign = 1.0
    for k in range(size):
        best, row = k, at + k * step
        for i in range(k + 1, size):
            if abs(values[unsigned(at + i * step + k)]) > abs(values[unsigned(at + best * step + k)]):
                best = i
        pivots[k] = best
        if best != k:
            _swap(values, row, at + best * step, 1, size)
            sign = -sign
        inverse = 1 / values[unsigned(row + k)]
        sign *= np.sign(inverse)
        values[unsigned(row + k)] = -1.0
        for j in range(0, size, LANES):
            store(values, row + j, size - j, load(values, row + j, size - j) * spread(inverse))
        for i in range(size):
            if i != k:
                factor = values[unsigned(at + i * step + k)]
                values[unsigned(at + i * step + k)] = 0.0
                add_scaled(values, at + i * step, values, row, size, -factor)
    for k in range(size - 1, -1, -1):
        if pivots[k] != k:
            _swap(values, at + k, at + pivots[k], step, size)
    return sign
