"""The solves of a leap with two terms, for `LANES` cases abreast, and with no dense factors.

A fine grid with inelastic and superelastic collisions makes the factors dense. But within one solve of a short leap,
few electrons have such a collision. So only the band is factored, and what the far entries bring, the *gain*, is
iterated. Every array here has a last axis of `LANES` cases.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..basis.splines import BAND, CUBIC
from ..compiled import Integers1, Reals1, Reals2, Reals3, Reals5, helper, inlined, kernel
from ..compiled.dense import add_scaled, aligned, clear, copy
from ..compiled.lanes import LANES, larger, load, magnitude, spread, store, total
from ..constants import Array
from ..inputs.conditions import Conditions
from ..operators.equation import Equation
from ..operators.forms import Term
from ..operators.radial import Table
from ..operators.space import Space
from ..operators.split import ROWS, Split, far_product, split, subtract_band

_FEWEST_ITERATIONS, _MOST_ITERATIONS = 3.0, 30  # that a thin tail takes; after which dense factors take over
_SHIFT, _MASS, _FIELD = range(3)  # the numbers of a case: 1/(γh), that plus the growth rate, and the field's weight
_ITERATED = 3e-3  # by which the iterations of a solve cut the error of their guess, about
_FAINT = 1e-9  # of the electrons: in a thinner tail the gain needs no relative accuracy, as no rate above the floor does
_EMPTY = 1e-17  # of the electrons, in a spline whose collisions bring nothing


class _Shared(NamedTuple):
    """Of the grid: tables (cells, 4, 4), and for each spline its ∫ x² φ dx and its `Grid.scale`.

    The `field` links l = 1 to l = 0, and minus its transpose links them back. The mass of l = 1 is the identity.
    """

    mass: Reals3
    field: Reals3
    number: Reals1
    scale: Reals1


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


def pays_abreast(space: Space, conditions: Conditions, states: Array, shift: Array, solves: int) -> bool:
    """Whether that is possible, and faster than dense factors. The costs are µs for each spline, as measured in air."""
    if space.terms != 2 or not space.is_broken:
        return False
    radial, collisions, size = space.radial, space.radial.collisions, space.grid.size
    inelastic = collisions.weights(conditions)[:, collisions.channel_of] * (collisions.energy_loss != 0)
    frequency = np.sum(inelastic * (states[:, space.isotropic] @ radial.rates.T), axis=1).clip(1e-300)
    iterations = max(1 + np.log(1 / _ITERATED) / np.log1p(shift / frequency).min(), _FEWEST_ITERATIONS)
    abreast = -(-len(states) // LANES) * (5 + solves * (0.15 + 0.08 * iterations))
    rises = (collisions.energy_loss < 0).any()  # superelastic collisions fill the lower half of the factors too
    dense = len(states) * (1.4 + 3e-5 * size**2 * rises + solves * (0.03 + 3e-4 * size * (1 + rises)))
    return bool(abreast < dense and iterations < _MOST_ITERATIONS / 2)


def polynomial_abreast(equation: Equation, states: Array, weights: Array, accuracy: float) -> Array:
    """Σ weights_k uᵏ times `states`, as in `leap`.

    Each solve has this relative `accuracy` at every speed. Cases that do not reach it get NaN.
    """
    space, grid = equation.space, equation.space.grid
    couplings = equation.terms.couplings(equation.jacobian_weights)
    if "abreast" not in space.cache:
        mass, field = (couplings.shared[one].transpose(2, 0, 1).copy() for one in (Table.EVEN_MASS, Table.SLOPE))
        space.cache["abreast"] = _Shared(mass, field, space.radial.number, grid.scale[CUBIC])
    field_weight = couplings.factors[:, couplings.links[:, 2] == Table.SLOPE]
    numbers = np.column_stack([equation.shift, equation.jacobian_weights[:, Term.MASS], field_weight])
    own, collisions = _Own(numbers, couplings.own, couplings.set_of), split(space.radial, equation.mixtures)
    return _polynomial(space.cache["abreast"], own, collisions, states, weights, accuracy, _FAINT / grid.knots[-1] ** 3)


@inlined
def _at(values: Array, row: int) -> Any:
    return load(values, row * LANES, LANES)


@inlined
def _put(values: Array, row: int, lanes: Any) -> None:
    store(values, row * LANES, LANES, lanes)


@inlined
def _add(values: Array, row: int, lanes: Any) -> None:
    _put(values, row, _at(values, row) + lanes)


@inlined
def _times_inverse(inverses: Array, cell: int, a: Any, b: Any, c: Any) -> Any:
    """H⁻¹ is symmetric, and its upper half is stored by rows."""
    at = 6 * cell
    return (
        _at(inverses, at) * a + _at(inverses, at + 1) * b + _at(inverses, at + 2) * c,
        _at(inverses, at + 1) * a + _at(inverses, at + 3) * b + _at(inverses, at + 4) * c,
        _at(inverses, at + 2) * a + _at(inverses, at + 4) * b + _at(inverses, at + 5) * c,
    )


@inlined
def _row_times(table: Array, cell: int, i: int, x: Array) -> Any:
    """A row of a cell's table, times the cell's four splines."""
    first = spread(table[cell, i, 0]) * _at(x, cell) + spread(table[cell, i, 1]) * _at(x, cell + 1)
    return first + spread(table[cell, i, 2]) * _at(x, cell + 2) + spread(table[cell, i, 3]) * _at(x, cell + 3)


@inlined
def _column_times(table: Array, cell: int, j: int, x: Array) -> Any:
    first = spread(table[cell, 0, j]) * _at(x, cell) + spread(table[cell, 1, j]) * _at(x, cell + 1)
    return first + spread(table[cell, 2, j]) * _at(x, cell + 2) + spread(table[cell, 3, j]) * _at(x, cell + 3)


@inlined
def _row_times_odd(table: Array, cell: int, i: int, a: Any, b: Any, c: Any) -> Any:
    """Likewise times its three broken functions."""
    return spread(table[cell, i, 0]) * a + spread(table[cell, i, 1]) * b + spread(table[cell, i, 2]) * c


@helper
def _invert(inverses: Array, numbers: Array) -> None:
    """Add the mass to H, and invert it in each cell by its cofactors."""
    mass = _at(numbers, _MASS)
    for at in range(0, len(inverses), 6):
        a, b, c = _at(inverses, at) + mass, _at(inverses, at + 1), _at(inverses, at + 2)
        d, e, f = _at(inverses, at + 3) + mass, _at(inverses, at + 4), _at(inverses, at + 5) + mass
        cofactors = d * f - e * e, c * e - b * f, b * e - c * d, a * f - c * c, b * c - a * e, a * d - b * b
        factor = spread(1.0) / (a * cofactors[0] + b * cofactors[1] + c * cofactors[2])
        for k, cofactor in enumerate(cofactors):
            _put(inverses, at + k, factor * cofactor)


@helper
def _reduce(shared: _Shared, inverses: Array, numbers: Array, band: Array) -> None:
    """Add the mass of l = 0 to the `band`, and what eliminating l = 1 leaves."""
    mass, squared, table = _at(numbers, _MASS), _at(numbers, _FIELD) * _at(numbers, _FIELD), shared.field
    for cell in range(len(table)):
        for j in range(4):
            own = table[cell, j]
            a, b, c = _times_inverse(inverses, cell, spread(own[0]), spread(own[1]), spread(own[2]))
            for i in range(4):
                entry = mass * spread(shared.mass[cell, i, j]) + squared * _row_times_odd(table, cell, i, a, b, c)
                _add(band, BAND * (cell + i) + 3 + j - i, entry)


@helper
def _factor_band(band: Array, size: int) -> None:
    """LU without pivoting, in place. The diagonal becomes its inverse."""
    for k in range(size):
        pivot = BAND * k + 3
        _put(band, pivot, spread(1.0) / _at(band, pivot))
        for below in range(1, min(4, size - k)):
            at = pivot + (BAND - 1) * below
            multiplier = _at(band, at) * _at(band, pivot)
            _put(band, at, multiplier)
            for j in range(1, 4):
                _put(band, at + j, _at(band, at + j) - multiplier * _at(band, pivot + j))


@helper
def _reduce_right(shared: _Shared, inverses: Array, numbers: Array, even: Array, odd: Array, right: Array) -> None:
    """The right side of l = 0, once l = 1 is eliminated."""
    shift, field = _at(numbers, _SHIFT), _at(numbers, _FIELD)
    clear(right, 0, right.size)
    for cell in range(len(shared.field)):
        a, b, c = _times_inverse(inverses, cell, _at(odd, 3 * cell), _at(odd, 3 * cell + 1), _at(odd, 3 * cell + 2))
        for i in range(4):
            driven = field * _row_times_odd(shared.field, cell, i, a, b, c)
            _add(right, cell + i, shift * (_row_times(shared.mass, cell, i, even) - driven))


@helper
def _reflect(shared: _Shared, inverses: Array, numbers: Array, even: Array, odd: Array, x: Array) -> None:
    """Replace the state y by u y = 2 x − y, given l = 0 of the solution x."""
    shift, field, table = _at(numbers, _SHIFT), _at(numbers, _FIELD), shared.field
    for cell in range(len(table)):
        at = 3 * cell
        a, b, c = _times_inverse(
            inverses,
            cell,
            shift * _at(odd, at) + field * _column_times(table, cell, 0, x),
            shift * _at(odd, at + 1) + field * _column_times(table, cell, 1, x),
            shift * _at(odd, at + 2) + field * _column_times(table, cell, 2, x),
        )
        _put(odd, at, a + a - _at(odd, at))
        _put(odd, at + 1, b + b - _at(odd, at + 1))
        _put(odd, at + 2, c + c - _at(odd, at + 2))
    for i in range(len(even)):
        _put(even, i, _at(x, i) + _at(x, i) - _at(even, i))


@helper
def _solve_band(band: Array, x: Array, right: Array, gain: Array) -> None:
    a = b = c = spread(0.0)  # the last three unknowns, from the nearest on
    for i in range(len(x)):
        at = BAND * i
        value = _at(right, i) + _at(gain, i) - _at(band, at) * c - _at(band, at + 1) * b
        a, b, c = value - _at(band, at + 2) * a, a, b
        _put(x, i, a)
    a = b = c = spread(0.0)
    for i in range(len(x) - 1, -1, -1):
        at = BAND * i + 3
        value = _at(x, i) - _at(band, at + 3) * c - _at(band, at + 2) * b
        a, b, c = (value - _at(band, at + 1) * a) * _at(band, at), a, b
        _put(x, i, a)


@helper
def _populated(shared: _Shared, x: Array) -> int:
    """The spline before which the electrons end."""
    for i in range(len(x) - 1, -1, -1):
        if total(magnitude(_at(x, i))) * shared.number[i] > _EMPTY:
            return i + 1
    return 0


@helper
def _defects(shared: _Shared, x: Array, gain: Array, guess: Array, floor: float) -> Any:
    """What the `guess` of the gain lacked: at most, over the upper envelope of x; and in all, as electrons."""
    envelope, worst, lacking = spread(floor), spread(0.0), spread(0.0)
    for i in range(len(x) - 1, -1, -1):
        defect = _at(gain, i) - _at(guess, i)
        envelope = larger(envelope, magnitude(_at(x, i)) * spread(shared.scale[i]))
        worst = larger(worst, magnitude(defect) / (envelope * spread(shared.number[i])))
        lacking += defect * spread(1 / shared.scale[i])
    return worst, lacking


@helper
def _gather(own: _Own, collisions: Split, case: int, lane: int, numbers: Array, mixture: Array, inverses: Array) -> None:
    """Put a case in its lane. `inverses` gets the collisions in H."""
    for k in range(len(numbers)):
        numbers[k, lane] = own.numbers[case, k]
    for k in range(len(mixture)):
        mixture[k, lane] = collisions.weights[case, k]
    for entry, (i, j) in enumerate(((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))):
        for cell in range(own.damping.shape[4]):
            inverses[6 * cell + entry, lane] = -own.damping[own.set_of[case], 0, i, j, cell]


@helper
def _apply(
    shared: _Shared, collisions: Split, own: _Lanes, weights: Array, accuracy: float, floor: float, summed: Array
) -> Any:
    """Sum the powers for one set of lanes. Returns the share of the electrons that the iterations lost, or NaN."""
    numbers, mixture, inverses, band, state, x, right, gain, guess, before = own
    odd, even, shift = state[: len(state) - len(x)], state[len(state) - len(x) :], _at(numbers, _SHIFT)
    clear(summed, 0, summed.size)
    add_scaled(summed, 0, state, 0, state.size, weights[0])
    far_product(collisions, mixture, guess, even, _populated(shared, even))
    copy(before, 0, guess, 0, guess.size)
    lost = lost_in_all = spread(0.0)
    for k in range(1, len(weights)):
        _reduce_right(shared, inverses, numbers, even, odd, right)
        for iteration in range(_MOST_ITERATIONS + 1):
            if iteration == _MOST_ITERATIONS:
                return spread(np.nan)
            _solve_band(band, x, right, guess)
            far_product(collisions, mixture, gain, x, _populated(shared, x))
            worst, lacking = _defects(shared, x, gain, guess, floor)
            gain, guess = guess, gain
            if not total(larger(worst - spread(accuracy) * shift, spread(0.0))) > 0:
                break
        _reflect(shared, inverses, numbers, even, odd, x)
        add_scaled(summed, 0, state, 0, state.size, weights[k])
        lost += (lacking + lacking) / shift
        lost_in_all += spread(weights[k]) * lost
        for i in range(len(x)):  # the gain goes on as it went; the first solve led only half as far as the others
            latest = _at(guess, i)
            _add(guess, i, spread(1.0 if k > 1 else 2.0) * (latest - _at(before, i)))
            _put(before, i, latest)
    return lost_in_all


@kernel
def _polynomial(
    shared: _Shared, own: _Own, collisions: Split, states: Reals2, weights: Reals1, accuracy: float, floor: float
) -> Array:
    count, size, cells = len(states), len(shared.number), len(shared.mass)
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
        _put(lost, 0, _apply(shared, collisions, lanes, weights, accuracy, floor, summed))
        for lane in range(min(count - first, LANES)):
            for k in range(len(state)):
                result[first + lane, places[k]] = summed[k, lane] + lost[0, lane] * states[first + lane, places[k]]
    return result
