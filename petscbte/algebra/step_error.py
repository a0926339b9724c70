"""The error of one time step, measured in what is reported and not in every coefficient.

Slow electrons collide so seldom that they carry waves, which no energy, drift or rate feels. Only the two-term
integrals do, so those are followed for a limited number of steps, and what is then left unresolved is told.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..constants import GAMMA, RATE, RATE_FLOOR, Array, Indices, Mask
from ..inputs.conditions import Conditions
from ..operators.coefficients import plain_rates, two_term_rows
from ..operators.space import LOG_DENSITY, Space
from ..results.wanted import TWO_TERM, Wanted
from .leap import Leaps

# An error far from the next reported time is partly forgotten by then. It still counts by at least this much:
_DRIFT_WEIGHT, _RATE_WEIGHT = 0.03, 0.1
_SHAPE_WEIGHT = 0.05  # of the error of F_0 itself, which the moments of a simple gas need not feel at all
LEAST_DRIFT = 1e-6  # of the thermal speed
_SLOW = 0.1, 1.0  # the speeds, over the thermal one, whose least collision frequency is the rate of forgetting


@dataclass(frozen=True)
class Goal:
    """How accurate the steps of a batch must be.

    Attributes:
        tolerance: of one step.
        drift, rates: the least sizes against which errors count; the rates are those of `Wanted.watched`.
        first_step: in s, or NaN where none is known.
        patience: for how many steps the two-term integrals may set the length.
        leaps: through the whole interval, which are tried in turn before any step.
    """

    wanted: Wanted
    tolerance: float
    drift: Array
    rates: Array
    first_step: Array
    patience: Indices
    most_steps: float = np.inf
    longest_step: float = np.inf
    leaps: tuple[Leaps, ...] = ()


class StepError:
    """For the cases of one run.

    Attributes:
        collision_time: of each case at its start, in s.
        unresolved: the relative error that the steps have left in the two-term integrals.
    """

    def __init__(self, space: Space, conditions: Conditions, states: Array, goal: Goal) -> None:
        self.space = space
        self.goal = goal
        radial = space.radial
        self._watched = goal.wanted.watched(conditions)
        self._energy = states[:, space.isotropic] @ radial.energy
        self._conditions = conditions
        self._integrals_wanted = np.array([name in goal.wanted.names for name in TWO_TERM])
        frequencies = self._watched.weights @ radial.rates / radial.number
        self._clock = RATE * conditions["gas_density"]
        self._frequencies = frequencies * self._clock[:, None]
        self.collision_time = 1 / np.sum(self._frequencies * radial.number * np.abs(states[:, space.isotropic]), axis=1)
        self._drift = np.maximum(goal.drift, GAMMA * np.abs(space.flux(states)).max(axis=1))
        self._rates = np.maximum(goal.rates, RATE_FLOOR)
        self._patience = goal.patience.astype(int)
        self.unresolved = np.zeros(len(states))

    @cached_property
    def _rows(self) -> Array:
        """Of the two-term integrals, with shape (cases, 2, splines)."""
        rows = two_term_rows(self.space, self._conditions, self._energy)
        return np.stack([np.broadcast_to(row, (len(self._energy), row.shape[1])) for row in rows], axis=1)

    def of_step(self, cases: Indices, new: Array, error: Array, wait: Array, field: Array, going: Mask) -> Array:
        """Each case's `error` in its `new` state, over the tolerance. The next reported time is `wait` seconds later.

        Until then collisions damp what slow electrons carry, or the `field`, as a weight of `Term`, sweeps it away.
        """
        space, radial, watched = self.space, self.space.radial, self._watched.of_cases(cases)
        number, number_error = (one[:, space.isotropic] @ radial.number for one in (new, error))
        new = new / number[:, None]
        density_error = (error[:, LOG_DENSITY] + number_error / number) / np.maximum(np.abs(new[:, LOG_DENSITY]), 1)
        error = (error - new * number_error[:, None]) / number[:, None]
        energy, energy_error = (one[:, space.isotropic] @ radial.energy for one in (new, error))
        drift, drift_error = (GAMMA * np.abs(space.flux(one)).max(axis=1) for one in (new, error))
        rates, rates_error = (np.abs(watched(plain_rates(space, one))) for one in (new, error))
        thermal = np.sqrt(np.abs(energy))
        drift = np.maximum(np.maximum(drift, self._drift[cases]), LEAST_DRIFT * GAMMA * thermal)
        rates = np.maximum(rates, self._rates[cases])
        slow = (space.grid.centres > _SLOW[0] * thermal[:, None]) & (space.grid.centres < _SLOW[1] * thermal[:, None])
        slowest = np.where(slow, self._frequencies[cases], 1e300).min(axis=1)
        swept = np.minimum(np.abs(field) * self._clock[cases] / thermal, 1 / self.collision_time[cases])
        remembered = np.exp(-wait * np.maximum(slowest, swept) / 2)
        parts = (
            np.abs(energy_error / energy),
            np.abs(density_error),
            _SHAPE_WEIGHT * (np.abs(error[:, space.isotropic]) @ radial.number),
            drift_error / drift * np.maximum(remembered, _DRIFT_WEIGHT),
            (rates_error / rates).max(axis=1, initial=0.0) * np.maximum(remembered, _RATE_WEIGHT),
        )
        size = np.where((number > 0) & (energy > 0), np.max(parts, axis=0), np.inf) / self.goal.tolerance
        if self._integrals_wanted.any():
            size = self._with_integrals(cases, size, new, error, energy, remembered * going)
        size = np.where(np.isnan(size), np.inf, np.maximum(size, 1e-10))
        accepted = going & (size <= 1)
        self._drift[cases[accepted]] = drift[accepted]
        return size

    def _with_integrals(
        self, cases: Indices, size: Array, new: Array, error: Array, energy: Array, weight: Array
    ) -> Array:
        rows, isotropic = self._rows[cases], self.space.isotropic
        values, errors = (np.abs(rows @ one[:, isotropic, None])[:, :, 0] for one in (new, error))
        values[:, 0] = np.maximum(values[:, 0], 0.1 * values[:, 1] / energy)  # as in `norms.scales`
        relative = (errors / values)[:, self._integrals_wanted].max(axis=1) * weight
        own, follows = relative / self.goal.tolerance, self._patience[cases] > 0
        self._patience[cases] -= follows & (own > np.maximum(size, 0.1))
        lost = ~follows & (size <= 1)
        self.unresolved[cases[lost]] = np.maximum(self.unresolved[cases[lost]], relative[lost])
        return np.where(follows, np.maximum(size, own), size)
