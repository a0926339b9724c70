"""The error of one time step, measured in what is reported and not in every coefficient.

Slow electrons collide so seldom that they carry waves, which no energy, drift or rate feels. Only the two-term
integrals do, so those are followed for a limited number of steps, and what is then left unresolved is told.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...compiled import Integers1, Reals1, Reals2, Reals3, helper, kernel
from ...compiled.dense import inner
from ...constants import GAMMA, LOG_FEWEST_SURVIVORS, RATE, Array, Indices, Mask
from ...inputs.conditions import Conditions
from ...operators.coefficients import plain_rates, two_term_rows
from ...operators.space import LOG_DENSITY, Space
from ...results.wanted import LEAST_SHARE, TWO_TERM, Wanted
from .exponential import ExponentialSteps

# An error far from the next reported time is partly forgotten by then. It still counts by at least this much:
_DRIFT_WEIGHT, _RATE_WEIGHT = 0.03, 0.1
_SHAPE_WEIGHT = 0.05  # of the error of F_0 itself, which the moments of a simple gas need not feel at all
LEAST_DRIFT = 1e-6  # of the thermal speed
_IDLE = 0.1  # of the tolerance: a smaller error of the integrals does not set the step
_UNCONTROLLED = 0.03  # the error of a step in energy and number, once the electrons have died out
_LEAST_SIZE = 1e-10  # so that the next step is finite
_SLOW = 0.1, 1.0  # the speeds, over the thermal one, whose least collision frequency is the rate of forgetting


@dataclass(frozen=True)
class Goal:
    """How accurate the steps of a batch must be.

    Attributes:
        tolerance: of one step.
        drift, rates: the least sizes against which errors count; the rates are those of `Wanted.watched`.
        first_step: in s, or NaN where none is known.
        integral_steps: for how many steps the two-term integrals may set the length.
        exponential_steps: through the whole interval, which are tried in turn before any step.
        steps_to_stops: whether each step goes to the interval's next stop, whatever its error.
    """

    wanted: Wanted
    tolerance: float
    drift: Array
    rates: Array
    first_step: Array
    integral_steps: Indices
    most_steps: float = np.inf
    longest_step: float = np.inf
    exponential_steps: tuple[ExponentialSteps, ...] = ()
    steps_to_stops: bool = False


class _Scales(NamedTuple):
    """What the errors of each case are measured against, and what is kept from step to step.

    Attributes:
        frequencies, fastest: of collisions in 1/s, for each spline and on average at the start.
        drift, rates: the least sizes, as in `Goal`.
        integrals: the rows (cases, 2, splines) of the two-term integrals, which are `counted` or not.
    """

    speeds: Reals1
    number: Reals1
    energy: Reals1
    frequencies: Reals2
    fastest: Reals1
    drift: Reals1
    rates: Reals2
    integrals: Reals3
    counted: Reals1
    integral_steps: Integers1
    unresolved: Reals1
    least_share: float


class StepError:
    """For the cases of one run.

    Attributes:
        collision_time: of each case at its start, in s.
        unresolved: the relative error that the steps have left in the two-term integrals.
    """

    def __init__(self, space: Space, conditions: Conditions, states: Array, goal: Goal) -> None:
        self.space = space
        self.goal = goal
        radial, isotropic, count = space.radial, states[:, space.isotropic], len(states)
        self._watched = goal.wanted.watched(conditions)
        self._clock = RATE * conditions["gas_density"]
        frequencies = self._watched.weights @ radial.rates / radial.number * self._clock[:, None]
        self.collision_time = 1 / np.sum(frequencies * radial.number * np.abs(isotropic), axis=1)
        self.unresolved = np.zeros(count)
        counted = np.array([name in goal.wanted.names for name in TWO_TERM], dtype=float)
        integrals = np.zeros((count, 2, space.grid.size))
        if counted.any():
            integrals[:, 0], integrals[:, 1] = two_term_rows(space, conditions, isotropic @ radial.energy)
        drift = np.maximum(goal.drift, GAMMA * np.abs(space.flux(states)).max(axis=1))
        rates = np.ascontiguousarray(np.maximum(goal.rates, conditions.rate_floor))
        shared = space.grid.centres, radial.number, radial.energy
        own = (
            frequencies,
            1 / self.collision_time,
            drift,
            rates,
            integrals,
            counted,
            goal.integral_steps.astype(np.intp),
        )
        self._scales = _Scales(*shared, *own, self.unresolved, LEAST_SHARE)

    def of_step(self, cases: Indices, new: Array, error: Array, wait: Array, field: Array, going: Mask) -> Array:
        """Each case's `error` in its `new` state, over the tolerance. The next reported time is `wait` seconds later.

        Until then collisions damp what slow electrons carry, or the `field`, as a weight of `Term`, sweeps it away.
        """
        space, both = self.space, np.concatenate([new, error])
        rates = self._watched.of_cases(np.concatenate([cases, cases]))(plain_rates(space, both))
        values = both[:, space.isotropic].copy(), GAMMA * space.flux(both), rates, both[:, LOG_DENSITY].copy()
        return _sizes(self._scales, cases, *values, wait, field * self._clock[cases], 1.0 * going, self.goal.tolerance)


@helper
def _relative(values: Array, errors: Array, gained: float, least: float) -> tuple[float, float]:
    """The largest of a vector's values, or `least`; and against that, its largest error once it is normalised."""
    size, error = least, 0.0
    for k in range(len(values)):
        size, error = max(size, abs(values[k])), max(error, abs(errors[k] - gained * values[k]))
    return size, error / size


@helper
def _of_integrals(scales: _Scales, case: int, new: Array, error: Array, gained: float, energy: float) -> float:
    """The larger relative error of the two-term integrals that count."""
    rows, count = scales.integrals[case], len(new)
    mobility, diffusion = inner(rows, 0, new, 0, count), inner(rows, count, new, 0, count)
    if diffusion == 0:
        return 0.0
    least = scales.least_share * abs(diffusion) / energy
    of_mobility = abs(inner(rows, 0, error, 0, count) - gained * mobility) / max(abs(mobility), least)
    of_diffusion = abs(inner(rows, count, error, 0, count) / diffusion - gained)
    return max(scales.counted[0] * of_mobility, scales.counted[1] * of_diffusion)


@helper
def _with_integrals(scales: _Scales, case: int, error: float, of_integrals: float, tolerance: float) -> float:
    """The error over the tolerance. The integrals count in it until a case's `integral_steps` are spent."""
    if scales.integral_steps[case] > 0:
        scales.integral_steps[case] -= of_integrals > max(error, _IDLE * tolerance)
        error = max(error, of_integrals)
    elif error <= tolerance:
        scales.unresolved[case] = max(scales.unresolved[case], of_integrals)
    return max(error / tolerance, _LEAST_SIZE) if error >= 0 else np.inf


@kernel
def _sizes(
    scales: _Scales,
    cases: Integers1,
    isotropic: Reals2,
    drifts: Reals2,
    rates: Reals2,
    log_densities: Reals1,
    wait: Reals1,
    acceleration: Reals1,
    going: Reals1,
    tolerance: float,
) -> Array:
    """The four arrays of values have a row for each case's state, and then one for each case's error."""
    count, splines = len(cases), len(scales.number)
    sizes = np.full(count, np.inf)
    for new, case in enumerate(cases):
        error = count + new
        number = inner(isotropic[new], 0, scales.number, 0, splines)
        gained = inner(isotropic[error], 0, scales.number, 0, splines) / number
        energy = inner(isotropic[new], 0, scales.energy, 0, splines) / number
        if not (
            number > 0 and 0 < energy < np.inf and np.isfinite(gained + drifts[error].sum() + log_densities[error])
        ):
            continue
        thermal, slowest, shape, moment = np.sqrt(energy), np.inf, 0.0, 0.0
        for i in range(splines):
            change = (isotropic[error, i] - gained * isotropic[new, i]) / number
            shape += abs(change) * scales.number[i]
            moment += change * scales.energy[i]
            if _SLOW[0] * thermal < scales.speeds[i] < _SLOW[1] * thermal:
                slowest = min(slowest, scales.frequencies[case, i])
        swept = min(abs(acceleration[new]) / thermal, scales.fastest[case])
        remembered = np.exp(-wait[new] * max(slowest, swept) / 2) if wait[new] > 0 else 1.0
        least_drift = max(scales.drift[case], LEAST_DRIFT * GAMMA * thermal)
        drift, of_drift = _relative(drifts[new], drifts[error], gained, number * least_drift)
        of_rates = 0.0
        for k in range(rates.shape[1]):
            rate = max(abs(rates[new, k]), number * scales.rates[case, k])
            of_rates = max(of_rates, abs(rates[error, k] - gained * rates[new, k]) / rate)
        size = max(
            abs(moment) / energy,
            abs(log_densities[error] + gained) / max(abs(log_densities[new]), 1.0),
            _SHAPE_WEIGHT * shape,
            of_drift * max(remembered, _DRIFT_WEIGHT),
            of_rates * max(remembered, _RATE_WEIGHT),
        )
        of_integrals = _of_integrals(scales, case, isotropic[new], isotropic[error], gained, energy)
        if log_densities[new] < LOG_FEWEST_SURVIVORS:
            sizes[new] = max(abs(moment) / energy, abs(gained), _LEAST_SIZE) / _UNCONTROLLED
        else:
            sizes[new] = _with_integrals(scales, case, size, of_integrals * remembered * going[new], tolerance)
        if going[new] and sizes[new] <= 1:
            scales.drift[case] = drift / number
    return sizes
