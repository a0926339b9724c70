"""A case whose error was measured speaks for the cases near it. Sweeps, `Points` and `Table` all use this.

A *checked* case has been through the whole error control. A neighbour is solved once, with that case's grids and terms.
With d their distance, e the checked error and k its part from the knots, the neighbour's error is taken as

    e + d × (a e + b k + c × tolerance),        (a, b, c) = NEIGHBOUR_GROWTH

The last term covers an error that is small by chance, as it changes its sign there. That is for the fine grid. The
coarse grid lies k / GRID_SHARE further off, and serves where the tolerance is met even so.

In a sweep a neighbour lies between two checked cases. Then d is the distance to the nearer one, and e and k are the
larger of theirs. In `Points` the checked case is the same cell in an earlier call.

A neighbour is checked itself if its error would miss the tolerance, if it is too far away, or if one of its rates is
too far from where that rate was checked. So a rate that has crossed the floor is always checked.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compiled import Reals2, kernel
from ..constants import Array, Indices, Mask
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions
from .tuning import (
    GRID_SHARE,
    NEIGHBOUR_BIN,
    NEIGHBOUR_DISTANCE,
    NEIGHBOUR_GROWTH,
    NEIGHBOUR_RATE_FACTOR,
    TRACE_FRACTION,
)

_SCALED = ("gas_temperature", "ionization_degree", "ion_charge", "magnetic_field", "gas_density")
_DENSITY_POWER = 0.1  # the gas density enters only through lnΛ, which is about ten, and through the shares of the gas
_ERROR, _KNOT_ERROR, _GRADIENT_TERMS, _ENDS = range(4)  # the first columns of `Checks.table`


def coordinates(conditions: Conditions, collisions: Collisions) -> Array:
    """Where each case lies: the logarithms of the field, of the other conditions, and of the shares of the gas.

    The *distance* of two cases is the largest difference of any of these.
    """
    key = collisions, "coordinates"
    if key not in conditions.derived:
        scaled = np.array([conditions[name] for name in _SCALED])
        scaled[-1] **= _DENSITY_POWER * (conditions["ionization_degree"] > 0)
        logarithms = np.log(np.concatenate([scaled + 1e-300, collisions.weights(conditions).T + TRACE_FRACTION]))
        conditions.derived[key] = np.vstack([logarithms, np.radians(conditions["field_angle"])]).T
    return np.concatenate([np.log(conditions["field"])[:, None], conditions.derived[key]], axis=1)


class Checks(NamedTuple):
    """For each of some cases, the one or two checked cases that speak for it. A row of NaN stands for none.

    A row of `table` holds the error, its part from the knots, and the terms of the gradients. Then come the
    coordinates of both checked cases, and then the lowest and the highest value at which each watched rate counted.
    """

    table: Array
    dimensions: int

    @staticmethod
    def none(count: int, collisions: Collisions, rates: int) -> Checks:
        """Room for `count` cases, which have so many watched rates."""
        dimensions = 1 + len(_SCALED) + len(collisions.channels) + 1
        return Checks(np.full((count, _ENDS + 2 * dimensions + 2 * rates), np.nan), dimensions)

    @staticmethod
    def of(where: Array, rates: Array, error: Array, knot_error: Array, gradient_terms: Indices) -> Checks:
        """Those of checked cases at the coordinates `where`. Their `rates` are NaN where they did not count."""
        return Checks(np.column_stack([error, knot_error, gradient_terms, where, where, rates, rates]), where.shape[1])

    @property
    def gradient_terms(self) -> Indices:
        return self.table[:, _GRADIENT_TERMS].astype(np.intp)

    def take(self, cases: Indices | Mask) -> Checks:
        return Checks(self.table[cases], self.dimensions)

    def between(self, before: Indices, after: Indices) -> Checks:
        """Those of cases that each lie between two of these checked cases."""
        first, second = self.table[before], self.table[after]
        middle = _ENDS + self.dimensions
        lowest = middle + self.dimensions
        highest = (lowest + first.shape[1]) // 2
        table = np.fmax(first, second)
        table[:, :_ENDS] = np.maximum(first[:, :_ENDS], second[:, :_ENDS])  # NaN if either case is not checked
        table[:, _ENDS:middle] = first[:, _ENDS:middle]
        table[:, middle:lowest] = second[:, middle:lowest]
        table[:, lowest:highest] = np.fmin(first[:, lowest:highest], second[:, lowest:highest])
        return Checks(table, self.dimensions)

    def inherited_errors(self, where: Array, tolerance: float) -> Array:
        """The errors (2, cases) of the cases at `where`, on the fine grid and on the coarse one.

        They are infinite where a case has to be checked itself.
        """
        return _inherited_errors(self.table, np.ascontiguousarray(where), tolerance)

    def cover(self, rates: Array, counted_from: float) -> Mask:
        """Whether each of a case's watched `rates` is under the floor, or near or between those that were checked."""
        return _uncovered_rates(self.table, rates, counted_from) == 0


@kernel
def _inherited_errors(table: Reals2, where: Reals2, tolerance: float) -> Array:
    count, dimensions = where.shape
    of_error, of_knots, of_tolerance = NEIGHBOUR_GROWTH
    errors = np.full((2, count), np.inf)
    for case in range(count):
        to_first = to_second = 0.0
        for axis in range(dimensions):
            to_first = max(to_first, abs(where[case, axis] - table[case, _ENDS + axis]))
            to_second = max(to_second, abs(where[case, axis] - table[case, _ENDS + dimensions + axis]))
        distance = min(to_first, to_second)
        for grid in range(2):
            added = grid * table[case, _KNOT_ERROR] / GRID_SHARE
            error, knot_error = table[case, _ERROR] + added, table[case, _KNOT_ERROR] + added
            error += distance * (of_error * error + of_knots * knot_error + of_tolerance * tolerance)
            if distance <= NEIGHBOUR_DISTANCE and error <= tolerance:
                errors[grid, case] = error
    return errors


@kernel
def _uncovered_rates(table: Reals2, rates: Reals2, counted_from: float) -> Array:
    count, watched = rates.shape
    uncovered = np.zeros(count)
    for case in range(count):
        for k in range(watched):
            lowest = table[case, k - 2 * watched] / NEIGHBOUR_RATE_FACTOR
            highest = table[case, k - watched] * NEIGHBOUR_RATE_FACTOR
            if not (rates[case, k] < counted_from or lowest <= rates[case, k] <= highest):
                uncovered[case] += 1
    return uncovered


def choose_checked(where: Array) -> tuple[Indices, Indices]:
    """For each case of a sweep, the two checked cases between which it lies. One that is to be checked has itself.

    Cases whose other conditions are nearly the same form a line along the field. Its ends are checked, and as few
    between them as leave each case near one.
    """
    before, after = np.arange(len(where)), np.arange(len(where))
    bins = np.round((where[:, 1:] - where[0, 1:]) / NEIGHBOUR_BIN)
    order = np.lexsort((where[:, 0], *bins.T))
    for line in np.split(order, 1 + np.flatnonzero(np.diff(bins[order], axis=0).any(axis=1))):
        log_fields = where[line, 0]
        first = 0
        while first < len(line) - 1:
            reach = log_fields[first] + 2 * NEIGHBOUR_DISTANCE
            last = max(int(np.searchsorted(log_fields, reach, side="right")) - 1, first + 1)
            before[line[first + 1 : last]] = line[first]
            after[line[first + 1 : last]] = line[last]
            first = last
    return before, after
