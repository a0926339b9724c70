"""The knots that a case starts with, from a rough shape of its F_0. They bear on the speed alone, never on a result."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..basis.splines import CUBIC
from ..constants import Array
from ..gas.estimate import ENERGIES, Estimate, Estimator, Shape, roughness
from ..inputs.conditions import Conditions
from ..operators.space import Space
from ..results.wanted import Wanted
from . import resonances, tuning
from .knots import BINS_PER_SPEED, FASTEST, LOG_STEP, SPEEDS, KnotDensity, even_cells
from .tails import Tail, deepest_share, superelastic_reach, tail_cutoff

_ROUNDED = (
    *("gas_temperature", "gas_density", "ionization_degree", "magnetic_field"),
    *("excitation_temperature", "vibrational_temperature"),
)
_FALL_PAST_END = 20.0  # a tail is continued as if it had fallen by so many e-folds up to its end, as a Maxwellian
_LOG_VOLUMES = np.log(2 * ENERGIES**1.5)


class FirstGuess(NamedTuple):
    """For each case: its first knots; and ln F_0 on `ENERGIES` and the net ionization rate, from which to iterate."""

    density: KnotDensity
    log_f: Array
    growth: Array


def for_steady_states(estimator: Estimator, conditions: Conditions, wanted: Wanted) -> FirstGuess:
    """The first guess of each case's steady state.

    The estimates are made for rounded conditions, at both ends of a range of fields. So cases that are near each other
    ask for the very same grid, which is then assembled once, whichever calls they come in.
    """
    steps = np.log(conditions["field"]) / np.log(tuning.FIELD_STEP)
    unrounded = np.vstack([*(conditions[name] for name in _ROUNDED), conditions.fractions.T])
    rounded = tuning.CONDITION_STEP ** np.round(np.log(unrounded) / np.log(tuning.CONDITION_STEP))
    keys = np.vstack([np.floor(steps), conditions["field_angle"], rounded]).T
    numbers: dict[bytes, int] = {}
    number_of = np.array([numbers.setdefault(key.tobytes(), len(numbers)) for key in keys])
    distinct = np.empty(len(numbers), dtype=np.intp)
    distinct[number_of] = np.arange(len(keys))
    # Only a single estimate is kept. Its rounding errors would otherwise depend on the cases that it was made with.
    accuracy = conditions["tolerance"][0], conditions.rate_floor, resonances.has_shielding(conditions)
    key = tuple(numbers), accuracy, conditions.quantities
    if (ends := estimator.kept.get(key)) is None:
        ends = _at_both_ends(estimator, conditions.take(distinct), keys[distinct], wanted)
        if len(distinct) == 1:
            estimator.keep(key, ends)
    density, log_f, growth = ends
    share = steps - keys[:, 0]
    lower, upper = log_f[:, number_of]
    return FirstGuess(
        density.take(number_of), lower + share[:, None] * (upper - lower), _between(growth[:, number_of], share)
    )


def _at_both_ends(estimator: Estimator, conditions: Conditions, keys: Array, wanted: Wanted) -> FirstGuess:
    """For the rounded conditions of these `keys`. The estimates get a first axis of the lower and the upper field."""
    count = len(keys)
    both = np.tile(keys, (2, 1))
    numbers = dict(zip(_ROUNDED, both[:, 2:].T, strict=False))
    numbers["field"] = tuning.FIELD_STEP ** (both[:, 0] + np.repeat([0, 1], count))
    doubled = conditions.take(np.tile(np.arange(count), 2))
    doubled = replace(doubled, numbers=doubled.numbers | numbers, fractions=both[:, 2 + len(_ROUNDED) :])
    estimate = estimator(doubled)
    density = for_estimate(estimator, doubled, estimate, wanted)
    density = density.at_least(resonances.first_cells(estimator.collisions, doubled, estimate, wanted.watched(doubled)))
    density = density.take(slice(count)) | density.take(slice(count, None))
    return FirstGuess(density, estimate.log_f.reshape(2, count, -1), estimate.growth.reshape(2, count))


def _between(rates: Array, share: Array) -> Array:
    """Interpolate between two rates: in the logarithm, unless their signs differ."""
    lower, upper = rates
    return np.where(lower * upper > 0, lower * np.abs(upper / lower) ** share, lower + share * (upper - lower))


def for_estimate(estimator: Estimator, conditions: Conditions, estimate: Estimate, wanted: Wanted) -> KnotDensity:
    """The knots for the estimated steady state of each case."""
    rates = wanted.watched(conditions)(estimate.plain_rates)
    cutoff = tail_cutoff(rates, conditions["tolerance"][0], conditions.rate_floor)
    return _for_shapes(estimator, conditions, estimate, cutoff)


def for_distributions(estimator: Estimator, conditions: Conditions, log_f: Array, cutoff: Array) -> KnotDensity:
    """The knots for distributions that one case passes through, with these ln F_0 on `ENERGIES` and tail cutoffs."""
    shape = Shape(log_f, estimator.variation(conditions), mean_energies(log_f))
    return _for_shapes(estimator, conditions, shape, cutoff)


def for_states(estimator: Estimator, conditions: Conditions, space: Space, states: Array, tail: Tail) -> KnotDensity:
    """Likewise for states. They may oscillate, so their upper envelope counts. What lies past their end is noise."""
    heights = np.abs(states[:, space.isotropic]) * space.grid.scale[CUBIC]
    envelopes = np.log(2 * np.maximum.accumulate(heights[:, ::-1], axis=1)[:, ::-1] + 1e-200)
    log_f = [
        np.interp(np.minimum(SPEEDS, end), space.grid.centres, envelope)
        for end, envelope in zip(tail.end, envelopes, strict=True)
    ]
    past_end = _FALL_PAST_END * np.maximum((SPEEDS / tail.end[:, None]) ** 2 - 1, 0)
    return for_distributions(estimator, conditions, np.maximum(log_f - past_end, -400), tail.cutoff)


def for_deep_tail(log_f: Array, log_share: float) -> KnotDensity:
    """The knots that resolve each row of ln F_0, down to where ln(share of the electrons) is `log_share`."""
    envelope = np.maximum.accumulate(log_f[:, ::-1], axis=1)[:, ::-1]
    fall = (envelope[:, :1] - envelope).clip(max=-log_share)
    cells = tuning.CELLS_PER_EFOLD_OF_DEEP_TAIL * np.diff(fall, axis=1, prepend=0.0)
    return KnotDensity(np.repeat(cells / BINS_PER_SPEED, BINS_PER_SPEED, axis=1), SPEEDS[fall.argmax(axis=1)])


def mean_energies(log_f: Array) -> Array:
    """From rows of ln F_0 on `ENERGIES`."""
    electrons = np.exp(log_f.clip(-300) + _LOG_VOLUMES)
    return electrons @ ENERGIES / electrons.sum(axis=1)


def _for_shapes(estimator: Estimator, conditions: Conditions, shape: Shape, cutoff: Array) -> KnotDensity:
    tolerance = conditions["tolerance"][0]
    relative_energy = ENERGIES / shape.mean_energy[:, None]
    log_share = shape.log_f + _LOG_VOLUMES + np.log(np.maximum(relative_energy, 1))  # see `tails`
    end = _end_of_tail(log_share, relative_energy, cutoff)
    end = np.sqrt(end**2 + superelastic_reach(estimator.collisions, conditions, cutoff))
    end = np.minimum(tuning.HEADROOM * end, FASTEST)
    cells = _cells(shape, log_share, relative_energy, np.log(cutoff / tolerance))
    cells = np.repeat(cells / BINS_PER_SPEED, BINS_PER_SPEED, axis=1) + even_cells(end)
    density = KnotDensity(cells * (tuning.FITTED_AT / tolerance) ** tuning.TOLERANCE_POWER, end)
    if (deepest := deepest_share(conditions.rate_floor)) < np.inf:
        return density.at_least(for_deep_tail(shape.log_f, np.log(tolerance * deepest)).cells)
    return density


def _end_of_tail(log_share: Array, relative_energy: Array, cutoff: Array) -> Array:
    """The speed at which the tail share falls to `cutoff`.

    If it then rises again for good, a trace of the electrons runs away, and the grid should end before them.
    """
    is_above = log_share > np.log(cutoff)[:, None]
    has_fallen = np.logical_or.accumulate(~is_above & (relative_energy > 1), axis=1)
    is_above &= ~(has_fallen & is_above[:, -1:])
    return SPEEDS[len(SPEEDS) - 1 - is_above[:, ::-1].argmax(axis=1)] * np.exp(LOG_STEP)


def _cells(shape: Shape, log_share: Array, relative_energy: Array, log_weakest: Array) -> Array:
    """The cells at each of `ENERGIES`. `log_weakest` is the tail share that sets the weakest wanted rate.

    The numbers here only shape the smooth weights `sets_rates`, `is_populated` and `in_bulk`, each from 0 to about 1.
    """
    in_tail = np.arange(len(ENERGIES)) > log_share.argmax(axis=1)[:, None]
    efolds = np.abs(np.diff(shape.log_f, axis=1, prepend=shape.log_f[:, :1]))
    above_weakest = np.where(in_tail, log_share - log_weakest[:, None] + efolds / 2, np.inf)
    efolds = np.minimum(efolds, np.maximum(above_weakest + 21, 0))  # far below the weakest rate, nothing needs knots
    sets_rates = 0.5 + 0.5 * np.tanh((above_weakest + 3) / 6.6)
    is_populated = np.exp(np.minimum(log_share, 0) / 5)
    in_bulk = np.where(in_tail, is_populated, np.minimum(np.sqrt(relative_energy), 1.5))
    bends = roughness(np.abs(np.gradient(shape.log_f, axis=1)) + 0.3)
    resonant = shape.variation[:, 1] * np.minimum(efolds, 1) ** 0.7
    cells = (
        tuning.CELLS_PER_EFOLD * efolds
        + tuning.CELLS_IN_BULK * in_bulk * LOG_STEP
        + tuning.CELLS_PER_VARIATION * (is_populated * shape.variation[:, 0] + sets_rates * resonant)
        + sets_rates * (tuning.CELLS_PER_EFOLD_OF_RATES * efolds + tuning.CELLS_PER_BEND * bends)
    )
    cells[:, 1:-1] = (cells[:, :-2] + 2 * cells[:, 1:-1] + cells[:, 2:]) / 4
    return cells
