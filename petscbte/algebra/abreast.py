"""The solves of a leap with two terms, for `LANES` cases abreast, and with no dense factors.

A fine grid with inelastic and superelastic collisions makes the factors dense. But within one solve of a short leap,
few electrons have such a collision. So only the band is factored, and what the far entries bring, the *gain*, is
iterated. Every array here has a last axis of `LANES` cases.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..basis.splines import BAND, CUBIC
from ..compiled import Integers1, Reals1, Reals2, Reals3, Reals5, helper, inlined, kernel
from ..compiled.dense import add_scaled, aligned, clear, copy
from ..compiled.lanes import LANES, larger, load, magnitude, spread, store, total
from ..constants import Array
from ..inputs.conditions import Conditions
from ..operators.couplings import Couplings
from ..operators.equation import Equation
from ..operators.radial import Table
from ..operators.space import Space
from ..operators.split import ROWS, Far, far_product, split
from .elimination import Elimination

_FEWEST_ITERATIONS, _MOST_ITERATIONS = 3.0, 30  # that a thin tail takes; after which dense factors take over
_ITERATED = 3e-3  # by which the iterations of a solve cut the error of their guess, about
_FAINT = 1e-9  # of the electrons: in a thinner tail the gain needs no relative accuracy, as no rate above the floor does
_EMPTY = 1e-17  # of the electrons, in a spline whose collisions bring nothing


class _Shared(NamedTuple):
    """Of the grid: tables (cells, 4, 4), and for each spline its ∫ x² φ dx and its `Grid.scale`."""

    mass: Reals3
    into_even: Reals3
    into_odd: Reals3
    number: Reals1
    scale: Reals1


class _Own(NamedTuple):
    """Of each case: the factors of `Elimination`; and `numbers`, the shift and the weights of the two field tables."""

    bands: Reals2
    origins: Integers1
    inverses: Reals5
    numbers: Reals2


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
    near, far = split(space.radial, equation.mixtures)
    factors = Elimination(replace(equation.terms.local_system(equation.jacobian_weights), isotropic=near)).factors
    fields = _of_field(factors.into_even), _of_field(factors.into_odd)
    if "abreast" not in space.cache:
        tables = factors.into_even.shared[Table.EVEN_MASS], *(one.shared[one.links[0, 2]] for one in fields)
        by_cell = (np.ascontiguousarray(table.transpose(2, 0, 1)) for table in tables)
        space.cache["abreast"] = _Shared(*by_cell, space.radial.number, grid.scale[CUBIC])  # type: ignore[call-arg]
    numbers = np.column_stack([equation.shift, *(one.factors for one in fields)])
    own = _Own(factors.banded.values, factors.banded.origins, factors.inverse.own, numbers)
    floor = _FAINT / grid.knots[-1] ** 3
    return _polynomial(space.cache["abreast"], own, far, states, weights, accuracy, floor)


def _of_field(couplings: Couplings) -> Couplings:
    """With two terms the field has one link each way."""
    return couplings.among(np.isin(couplings.links[:, 2], (Table.SLOPE, Table.SLOPE + 1)))


@inlined
def _at(values: Array, row: int) -> Any:
    return load(values, row * LANES, LANES)


@inlined
def _put(values: Array, row: int, lanes: Any) -> None:
    store(values, row * LANES, LANES, lanes)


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
def _row_times(table: Array, cell: int, row: int, x: Array) -> Any:
    """A row of a cell's table, times the cell's four splines."""
    first = spread(table[cell, row, 0]) * _at(x, cell) + spread(table[cell, row, 1]) * _at(x, cell + 1)
    return first + spread(table[cell, row, 2]) * _at(x, cell + 2) + spread(table[cell, row, 3]) * _at(x, cell + 3)


@helper
def _reduce_right(shared: _Shared, inverses: Array, numbers: Array, even: Array, odd: Array, right: Array) -> None:
    """The right side of l = 0, once l = 1 is eliminated. The mass of the broken functions is the identity."""
    shift, field, table = _at(numbers, 0), _at(numbers, 1), shared.into_even
    clear(right, 0, right.size)
    for cell in range(len(table)):
        a, b, c = _times_inverse(inverses, cell, _at(odd, 3 * cell), _at(odd, 3 * cell + 1), _at(odd, 3 * cell + 2))
        for i in range(4):
            driven = spread(table[cell, i, 0]) * a + spread(table[cell, i, 1]) * b + spread(table[cell, i, 2]) * c
            _put(right, cell + i, _at(right, cell + i) + shift * (_row_times(shared.mass, cell, i, even) + field * driven))


@helper
def _reflect(shared: _Shared, inverses: Array, numbers: Array, even: Array, odd: Array, x: Array) -> None:
    """Replace the state y by u y = 2 x − y, given l = 0 of the solution x."""
    shift, field, table = _at(numbers, 0), _at(numbers, 2), shared.into_odd
    for cell in range(len(table)):
        at = 3 * cell
        a, b, c = _times_inverse(
            inverses,
            cell,
            shift * _at(odd, at) + field * _row_times(table, cell, 0, x),
            shift * _at(odd, at + 1) + field * _row_times(table, cell, 1, x),
            shift * _at(odd, at + 2) + field * _row_times(table, cell, 2, x),
        )
        _put(odd, at, a + a - _at(odd, at))
        _put(odd, at + 1, b + b - _at(odd, at + 1))
        _put(odd, at + 2, c + c - _at(odd, at + 2))
    for i in range(len(even)):
        _put(even, i, _at(x, i) + _at(x, i) - _at(even, i))


@helper
def _solve_band(band: Array, x: Array, right: Array, gain: Array) -> None:
    """`band` holds the factors of `factor_skyline`, in rows of equal length."""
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
def _measure(shared: _Shared, x: Array, gain: Array, guess: Array, floor: float, defects: Array) -> None:
    """What the `guess` of the gain lacked: at most, over the upper envelope of x; and in all, as electrons."""
    envelope, worst, lacking = spread(floor), spread(0.0), spread(0.0)
    for i in range(len(x) - 1, -1, -1):
        defect = _at(gain, i) - _at(guess, i)
        envelope = larger(envelope, magnitude(_at(x, i)) * spread(shared.scale[i]))
        worst = larger(worst, magnitude(defect) / (envelope * spread(shared.number[i])))
        lacking += defect * spread(1 / shared.scale[i])
    _put(defects, 0, worst)
    _put(defects, 1, lacking)


@helper
def _gather(own: _Own, case: int, lane: int, band: Array, inverses: Array, numbers: Array) -> None:
    size = len(own.origins)
    for i in range(size):
        for j in range(max(i - 3, 0), min(i + 4, size)):
            band[BAND * i + 3 + j - i, lane] = own.bands[case, own.origins[i] + j]
    for entry, (i, j) in enumerate(((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))):
        for cell in range(size - 3):
            inverses[6 * cell + entry, lane] = own.inverses[case, 0, i, j, cell]
    for k in range(len(numbers)):
        numbers[k, lane] = own.numbers[case, k]


@kernel
def _polynomial(
    shared: _Shared, own: _Own, far: Far, states: Reals2, weights: Reals1, accuracy: float, floor: float
) -> Array:
    count, size, cells = len(states), len(shared.number), len(shared.mass)
    band, inverses, numbers, mixture = aligned(BAND * size), aligned(6 * cells), aligned(3), aligned(len(far.bounds))
    state, summed = aligned(3 * cells + size), aligned(3 * cells + size)
    odd, even = state[: 3 * cells], state[3 * cells :]
    x, right, defects = aligned(size), aligned(size), aligned(2)
    gain, guess, before = aligned(size + ROWS), aligned(size + ROWS), aligned(size + ROWS)
    places = np.concatenate((np.arange(3 * cells).reshape(3, cells).T.ravel(), np.arange(3 * cells, len(state))))
    result = np.zeros(states.shape)
    for first in range(0, count, LANES):
        for lane in range(LANES):
            case = min(first + lane, count - 1)
            _gather(own, case, lane, band, inverses, numbers)
            for k in range(len(state)):
                state[k, lane] = states[case, places[k]]
            for k in range(len(mixture)):
                mixture[k, lane] = far.weights[case, k]
        clear(summed, 0, summed.size)
        add_scaled(summed, 0, state, 0, state.size, weights[0])
        far_product(far, mixture, guess, even, _populated(shared, even))
        copy(before, 0, guess, 0, guess.size)
        lost, lost_in_all, settled = spread(0.0), spread(0.0), True
        for k in range(1, len(weights)):
            _reduce_right(shared, inverses, numbers, even, odd, right)
            for _ in range(_MOST_ITERATIONS):
                _solve_band(band, x, right, guess)
                far_product(far, mixture, gain, x, _populated(shared, x))
                _measure(shared, x, gain, guess, floor, defects)
                gain, guess = guess, gain
                settled = not (defects[0] > accuracy * numbers[0]).any()
                if settled:
                    break
            if not settled:
                break
            _reflect(shared, inverses, numbers, even, odd, x)
            add_scaled(summed, 0, state, 0, state.size, weights[k])
            lost += spread(2.0) * _at(defects, 1) / _at(numbers, 0)
            lost_in_all += spread(weights[k]) * lost
            for i in range(size):  # the gain goes on as it went; the first solve led only half as far as the others
                latest = _at(guess, i)
                _put(guess, i, latest + spread(1.0 if k > 1 else 2.0) * (latest - _at(before, i)))
                _put(before, i, latest)
        _put(defects, 1, lost_in_all if settled else spread(np.nan))
        for lane in range(min(count - first, LANES)):
            for k in range(len(state)):
                result[first + lane, places[k]] = summed[k, lane] + defects[1, lane] * states[first + lane, places[k]]
    return result
