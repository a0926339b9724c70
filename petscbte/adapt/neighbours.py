"""A case whose error was measured speaks for the cases near it. Sweeps, `Points` and `Table` all use this.

A *checked* case has been through the whole error control. A neighbour is solved once, on that case's fine grid and with
its terms. With d their distance, e the checked error and k its part from the knots, the neighbour's error is taken as

    e + d × (a e + b k + c × tolerance),        (a, b, c) = NEIGHBOUR_GROWTH

The last term covers an error that is small by chance, as it changes its sign there. In a sweep a neighbour lies between
two checked cases. Then d is the distance to the nearer one, and e and k are the larger of theirs. In `Points` it has
one: the same cell in an earlier call.

A neighbour is checked itself if that error misses the tolerance, if it is too far away, or if one of its rates is too
far from where that rate was checked. So a rate that has crossed the floor is always checked.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from ..constants import Array, Indices, Mask
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions
from . import tuning

_SCALED = ("field", "gas_temperature", "ionization_degree", "ion_charge", "magnetic_field", "gas_density")


def coordinates(conditions: Conditions, collisions: Collisions) -> Array:
    """Where each case lies: the logarithms of the field, of the other conditions, and of the shares of the gas.

    The *distance* of two cases is the largest difference of any of these.
    """
    scaled = np.array([conditions[name] for name in _SCALED])
    scaled[-1] **= np.where(conditions["ionization_degree"] > 0, 0.1, 0.0)  # N enters only lnΛ, and the shares
    shares = collisions.weights(conditions).T + tuning.TRACE_FRACTION
    logarithms = np.log(np.concatenate([scaled + 1e-300, shares]))
    return np.vstack([logarithms, np.radians(conditions["field_angle"])]).T


def dimensions(collisions: Collisions) -> int:
    """How many `coordinates` a case has."""
    return len(_SCALED) + len(collisions.channels) + 1


@dataclass(frozen=True)
class Checks:
    """For each of some cases, a checked case that may speak for it.

    Attributes:
        coordinates: of the checked case. They are NaN where there is none.
        rates: its watched rates, or NaN for those under the floor.
        error, knot_error: its error, and the part of that from the knots.
        gradient_terms: with which its gradients were solved.
    """

    coordinates: Array
    rates: Array
    error: Array
    knot_error: Array
    gradient_terms: Indices

    @staticmethod
    def none(count: int, dimensions: int, rates: int) -> Checks:
        tables = np.full((count, dimensions), np.nan, dtype=np.float32), np.zeros((count, rates))
        return Checks(*tables, np.zeros(count), np.zeros(count), np.zeros(count, dtype=np.intp))

    def take(self, cases: Indices | Mask) -> Checks:
        columns = self.coordinates, self.rates, self.error, self.knot_error, self.gradient_terms
        return Checks(*(column[cases] for column in columns))

    def put(self, cases: Indices, checks: Checks) -> None:
        for column in fields(self):
            getattr(self, column.name)[cases] = getattr(checks, column.name)

    def drop(self, cases: Indices | Mask) -> None:
        self.coordinates[cases] = np.nan

    def distance(self, where: Array) -> Array:
        """From each of the coordinates `where` to its checked case; NaN where it has none."""
        return np.abs(where - self.coordinates).max(axis=1)


def inherited_error(before: Checks, after: Checks, where: Array, tolerance: float) -> Array:
    """The error of the cases at `where`, between two checked cases each. It is infinite where those cannot say."""
    distance = np.minimum(before.distance(where), after.distance(where))
    error = np.maximum(before.error, after.error)
    knot_error = np.maximum(before.knot_error, after.knot_error)
    of_error, of_knots, of_tolerance = tuning.NEIGHBOUR_GROWTH
    error = error + distance * (of_error * error + of_knots * knot_error + of_tolerance * tolerance)
    return np.where((distance <= tuning.NEIGHBOUR_DISTANCE) & (error <= tolerance), error, np.inf)


def rates_are_covered(before: Checks, after: Checks, rates: Array, counted_from: float) -> Mask:
    """Whether each of a case's watched `rates` is under the floor, or near or between the values that were checked."""
    lowest = np.fmin(before.rates, after.rates) / tuning.NEIGHBOUR_RATE_FACTOR
    highest = np.fmax(before.rates, after.rates) * tuning.NEIGHBOUR_RATE_FACTOR
    return ((rates < counted_from) | ((rates >= lowest) & (rates <= highest))).all(axis=1)


def choose_checked(where: Array) -> tuple[Indices, Indices]:
    """For each case of a sweep, the two checked cases between which it lies. One that is to be checked has itself.

    Cases whose other conditions are nearly the same form a line along the field. Its ends are checked, and as few
    between them as leave each case near one.
    """
    before, after = np.arange(len(where)), np.arange(len(where))
    bins = np.round((where[:, 1:] - where[0, 1:]) / tuning.NEIGHBOUR_BIN)
    order = np.lexsort((where[:, 0], *bins.T))
    for line in np.split(order, 1 + np.flatnonzero(np.diff(bins[order], axis=0).any(axis=1))):
        log_fields = where[line, 0]
        first = 0
        while first < len(line) - 1:
            reach = log_fields[first] + 2 * tuning.NEIGHBOUR_DISTANCE
            last = max(int(np.searchsorted(log_fields, reach, side="right")) - 1, first + 1)
            before[line[first + 1 : last]] = line[first]
            after[line[first + 1 : last]] = line[last]
            first = last
    return before, after
