"""The iteration of `source_iteration` with two terms, in one compiled loop, for `LANES` cases at once.

Two terms leave a scalar band, whose solves cannot use vector instructions within a case. Here they use them across the
cases. So every working array has a last axis of `LANES`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...basis.splines import BAND
from ...compiled import Integers1, Reals1, Reals2, Reals3, Reals5, helper, inlined, kernel
from ...compiled.dense import add_scaled, add_to_row, aligned, clear, copy, get_row, set_row
from ...compiled.lanes import LANES, larger, spread, total
from ...constants import Array
from ...operators.equation import Equation
from ...operators.forms import Term
from ...operators.radial import Table
from ...operators.split import ROWS, Split, split, subtract_band
from .source_iteration import MOST_ITERATIONS, Splines, defects, find_gain, splines_of

_SHIFT, _MASS, _FIELD = range(3)  # the numbers of a case: 1/(γh), that plus the growth rate, and the field's weight


class _Shared(NamedTuple):
    """Of the grid: its splines, and two tables (cells, 4, 4).

    The `field` links l = 1 to l = 0, and minus its transpose links them back. The mass of l = 1 is the identity.
    """

    mass: Reals3
    field: Reals3
    splines: Splines


class _Own(NamedTuple):
    """Of each case: rows of `numbers`, and the table of the collisions of l = 1 in the set that it has."""

    numbers: Reals2
    damping: Reals5
    set_of: Integers1


class _Lanes(NamedTuple):
    """The working arrays, each (rows, LANES). A `state` has l = 1 cell by cell, and then l = 0."""

    numbers: Array
    mixture: Array
    inverses: Array
    band: Array
    state: Array
    x: Array
    right: Array
    gain: Array
    guess: Array
    before: Array


def polynomial_in_lanes(equation: Equation, states: Array, weights: Array, accuracy: float) -> Array:
    """Σ weights_k uᵏ times `states`, as in `polynomial_by_band`."""
    space = equation.space
    assert space.is_broken and len(space.harmonics) == 2, "the compiled loops check no index"
    couplings = equation.terms.couplings(equation.jacobian_weights)
    if "lanes" not in space.cache:
        mass, field = (couplings.shared[one].transpose(2, 0, 1).copy() for one in (Table.EVEN_MASS, Table.SLOPE))
        space.cache["lanes"] = _Shared(mass, field, splines_of(space))
    field_weight = couplings.factors[:, couplings.links[:, 2] == Table.SLOPE]
    numbers = np.column_stack([equation.shift, equation.jacobian_weights[:, Term.MASS], field_weight])
    own, collisions = (
        _Own(numbers, couplings.own, couplings.set_of),
        split(space.radial, space.radial.weights(equation.conditions)),
    )
    return _polynomial(space.cache["lanes"], own, collisions, states, weights, accuracy)


@inlined
def _times_inverse(inverses: Array, cell: int, a: Any, b: Any, c: Any) -> Any:
    """H⁻¹ is symmetric, and its upper half is stored by rows."""
    at = 6 * cell
    return (
        get_row(inverses, at) * a + get_row(inverses, at + 1) * b + get_row(inverses, at + 2) * c,
        get_row(inverses, at + 1) * a + get_row(inverses, at + 3) * b + get_row(inverses, at + 4) * c,
        get_row(inverses, at + 2) * a + get_row(inverses, at + 4) * b + get_row(inverses, at + 5) * c,
    )


@inlined
def _row_times(table: Array, cell: int, i: int, x: Array) -> Any:
    """A row of a cell's table, times the cell's four splines."""
    first = spread(table[cell, i, 0]) * get_row(x, cell) + spread(table[cell, i, 1]) * get_row(x, cell + 1)
    return first + spread(table[cell, i, 2]) * get_row(x, cell + 2) + spread(table[cell, i, 3]) * get_row(x, cell + 3)


@inlined
def _column_times(table: Array, cell: int, j: int, x: Array) -> Any:
    first = spread(table[cell, 0, j]) * get_row(x, cell) + spread(table[cell, 1, j]) * get_row(x, cell + 1)
    return first + spread(table[cell, 2, j]) * get_row(x, cell + 2) + spread(table[cell, 3, j]) * get_row(x, cell + 3)


@inlined
def _row_times_odd(table: Array, cell: int, i: int, a: Any, b: Any, c: Any) -> Any:
    """Likewise times its three broken functions."""
    return spread(table[cell, i, 0]) * a + spread(table[cell, i, 1]) * b + spread(table[cell, i, 2]) * c


@helper
def _invert(inverses: Array, numbers: Array) -> None:
    """Add the mass to H, and invert it in each cell by its cofactors."""
    mass = get_row(numbers, _MASS)
    for at in range(0, len(inverses), 6):
        a, b, c = get_row(inverses, at) + mass, get_row(inverses, at + 1), get_row(inverses, at + 2)
        d, e, f = get_row(inverses, at + 3) + mass, get_row(inverses, at + 4), get_row(inverses, at + 5) + mass
        cofactors = d * f - e * e, c * e - b * f, b * e - c * d, a * f - c * c, b * c - a * e, a * d - b * b
        factor = spread(1.0) / (a * cofactors[0] + b * cofactors[1] + c * cofactors[2])
        for k, cofactor in enumerate(cofactors):
            set_row(inverses, at + k, factor * cofactor)


@helper
def _reduce(shared: _Shared, inverses: Array, numbers: Array, band: Array) -> None:
    """Add the mass of l = 0 to the `band`, and what eliminating l = 1 leaves."""
    mass, squared, table = get_row(numbers, _MASS), get_row(numbers, _FIELD) * get_row(numbers, _FIELD), shared.field
    for cell in range(len(table)):
        for j in range(4):
            own = table[cell, j]
            a, b, c = _times_inverse(inverses, cell, spread(own[0]), spread(own[1]), spread(own[2]))
            for i in range(4):
                entry = mass * spread(shared.mass[cell, i, j]) + squared * _row_times_odd(table, cell, i, a, b, c)
                add_to_row(band, BAND * (cell + i) + 3 + j - i, entry)


@helper
def _factor_band(band: Array, size: int) -> None:
    """LU without pivoting, in place. The diagonal becomes its inverse."""
    for k in range(size):
        pivot = BAND * k + 3
        set_row(band, pivot, spread(1.0) / get_row(band, pivot))
        for below in range(1, min(4, size - k)):
            at = pivot + (BAND - 1) * below
            multiplier = get_row(band, at) * get_row(band, pivot)
            set_row(band, at, multiplier)
            for j in range(1, 4):
                set_row(band, at + j, get_row(band, at + j) - multiplier * get_row(band, pivot + j))


@helper
def _reduce_right(shared: _Shared, inverses: Array, numbers: Array, even: Array, odd: Array, right: Array) -> None:
    """The right side of l = 0, once l = 1 is eliminated."""
    shift, field = get_row(numbers, _SHIFT), get_row(numbers, _FIELD)
    clear(right, 0, right.size)
    for cell in range(len(shared.field)):
        a, b, c = _times_inverse(
            inverses, cell, get_row(odd, 3 * cell), get_row(odd, 3 * cell + 1), get_row(odd, 3 * cell + 2)
        )
        for i in range(4):
            driven = field * _row_times_odd(shared.field, cell, i, a, b, c)
            add_to_row(right, cell + i, shift * (_row_times(shared.mass, cell, i, even) - driven))


@helper
def _reflect(shared: _Shared, inverses: Array, numbers: Array, even: Array, odd: Array, x: Array) -> None:
    """Replace the state y by u y = 2 x − y, given l = 0 of the solution x."""
    shift, field, table = get_row(numbers, _SHIFT), get_row(numbers, _FIELD), shared.field
    for cell in range(len(table)):
        at = 3 * cell
        a, b, c = _times_inverse(
            inverses,
            cell,
            shift * get_row(odd, at) + field * _column_times(table, cell, 0, x),
            shift * get_row(odd, at + 1) + field * _column_times(table, cell, 1, x),
            shift * get_row(odd, at + 2) + field * _column_times(table, cell, 2, x),
        )
        set_row(odd, at, a + a - get_row(odd, at))
        set_row(odd, at + 1, b + b - get_row(odd, at + 1))
        set_row(odd, at + 2, c + c - get_row(odd, at + 2))
    for i in range(len(even)):
        set_row(even, i, get_row(x, i) + get_row(x, i) - get_row(even, i))


@helper
def _solve_band(band: Array, x: Array, right: Array, gain: Array) -> None:
    a = b = c = spread(0.0)  # the last three unknowns, from the nearest on
    for i in range(len(x)):
        at = BAND * i
        value = get_row(right, i) + get_row(gain, i) - get_row(band, at) * c - get_row(band, at + 1) * b
        a, b, c = value - get_row(band, at + 2) * a, a, b
        set_row(x, i, a)
    a = b = c = spread(0.0)
    for i in range(len(x) - 1, -1, -1):
        at = BAND * i + 3
        value = get_row(x, i) - get_row(band, at + 3) * c - get_row(band, at + 2) * b
        a, b, c = (value - get_row(band, at + 1) * a) * get_row(band, at), a, b
        set_row(x, i, a)


@helper
def _gather(
    own: _Own, collisions: Split, case: int, lane: int, numbers: Array, mixture: Array, inverses: Array
) -> None:
    """Put a case in its lane. `inverses` gets the collisions in H."""
    for k in range(len(numbers)):
        numbers[k, lane] = own.numbers[case, k]
    for k in range(len(mixture)):
        mixture[k, lane] = collisions.weights[case, k]
    for entry, (i, j) in enumerate(((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))):
        for cell in range(own.damping.shape[4]):
            inverses[6 * cell + entry, lane] = -own.damping[own.set_of[case], 0, i, j, cell]


@helper
def _apply(shared: _Shared, collisions: Split, own: _Lanes, weights: Array, accuracy: float, summed: Array) -> Any:
    """Sum the powers for one set of lanes. Returns the share of the electrons that the iterations lost, or NaN."""
    numbers, mixture, inverses, band, state, x, right, gain, guess, before = own
    odd, even, shift = state[: len(state) - len(x)], state[len(state) - len(x) :], get_row(numbers, _SHIFT)
    clear(summed, 0, summed.size)
    add_scaled(summed, 0, state, 0, state.size, weights[0])
    find_gain(collisions, mixture, shared.splines, guess, even)
    copy(before, 0, guess, 0, guess.size)
    lost = lost_in_all = spread(0.0)
    for k in range(1, len(weights)):
        _reduce_right(shared, inverses, numbers, even, odd, right)
        for iteration in range(MOST_ITERATIONS + 1):
            if iteration == MOST_ITERATIONS:
                return spread(np.nan)
            _solve_band(band, x, right, guess)
            find_gain(collisions, mixture, shared.splines, gain, x)
            worst, lacking = defects(shared.splines, x, gain, guess)
            gain, guess = guess, gain
            if not total(larger(worst - spread(accuracy) * shift, spread(0.0))) > 0:
                break
        _reflect(shared, inverses, numbers, even, odd, x)
        add_scaled(summed, 0, state, 0, state.size, weights[k])
        lost += (lacking + lacking) / shift
        lost_in_all += spread(weights[k]) * lost
        for i in range(len(x)):
            latest = get_row(guess, i)
            add_to_row(guess, i, spread(1.0 if k > 1 else 2.0) * (latest - get_row(before, i)))
            set_row(before, i, latest)
    return lost_in_all


@kernel
def _polynomial(
    shared: _Shared, own: _Own, collisions: Split, states: Reals2, weights: Reals1, accuracy: float
) -> Array:
    count, size, cells = len(states), len(shared.splines.number), len(shared.mass)
    numbers, mixture, inverses = aligned(3), aligned(len(collisions.bands)), aligned(6 * cells)
    band, state, summed, lost = aligned(BAND * size), aligned(3 * cells + size), aligned(3 * cells + size), aligned(1)
    gains = aligned(size + ROWS), aligned(size + ROWS), aligned(size + ROWS)
    lanes = _Lanes(numbers, mixture, inverses, band, state, aligned(size), aligned(size), *gains)
    places = np.concatenate((np.arange(3 * cells).reshape(3, cells).T.ravel(), np.arange(3 * cells, len(state))))
    result = np.zeros(states.shape)
    for first in range(0, count, LANES):
        for lane in range(LANES):
            case = min(first + lane, count - 1)
            _gather(own, collisions, case, lane, numbers, mixture, inverses)
            for k in range(len(state)):
                state[k, lane] = states[case, places[k]]
        _invert(inverses, numbers)
        clear(band, 0, band.size)
        subtract_band(collisions, mixture, band)
        _reduce(shared, inverses, numbers, band)
        _factor_band(band, size)
        set_row(lost, 0, _apply(shared, collisions, lanes, weights, accuracy, summed))
        for lane in range(min(count - first, LANES)):
            for k in range(len(state)):
                result[first + lane, places[k]] = summed[k, lane] + lost[0, lane] * states[first + lane, places[k]]
    return result
