"""Rate coefficients of a given distribution: k = γ ∫ ε σ F_0 dε, with γ = √(2e/m) and ∫ √ε F_0 dε = 1."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..basis.quadrature import gauss
from ..constants import GAMMA, RATE_FLOOR, Array
from ..errors import InputError
from ..inputs.conditions import check_conditions, check_number
from ..inputs.keywords import Number
from ..warning import warn
from .collisions import Collisions
from .composition import Composition
from .cross_section import DistributionFormula
from .flaws import some
from .maxwellian import maxwellian

_MEAN_ENERGY = Number("eV", "", low=1e-9, high=1e5)
_ENERGY_RANGE = (1e-7, 1e6)  # eV: over which a function is integrated
_INTERVALS = 40  # in a decade of energy; a Maxwellian's rates are then exact to rounding
_MOST_INTERVALS = 2560  # in a decade, for a function with narrow features
_TOLERANCE = 1e-4  # on the change of a function's rates when the intervals are halved
_TAIL_SHARE = 0.01  # of a rate may lie past a distribution's end with no warning, as for a cross section's
_UNDERFLOW = 1e-200  # m³/s: below this, a rate is only the floor of `maxwellian`


class _Quadrature:
    """Gauss's rule in the speed √ε, between the given energies and the kinks of the cross sections.

    Attributes:
        energies: its points, in eV.
        number: the weights whose product with F_0 there is ∫ √ε F_0 dε.
        rates: for each collision, the weights whose product with F_0 is γ ∫ ε σ F_0 dε.
    """

    def __init__(self, collisions: Collisions, breaks: Array) -> None:
        breaks = np.union1d(breaks, collisions.nodes[collisions.nodes < breaks.max()])
        points, weights = gauss(np.sqrt(breaks), 4)
        speeds = points.T.ravel()
        self.energies = speeds**2
        self.number = 2 * weights.T.ravel() * speeds**2
        self.rates = GAMMA * self.number * speeds * collisions.cross_sections(self.energies)[0]


def _geometric(low: float, high: float, per_decade: int = _INTERVALS) -> Array:
    return np.geomspace(low, high, max(int(per_decade * np.log10(high / low)), 2))


def _by_key(collisions: Collisions, rates: Array, shape: tuple[int, ...]) -> dict[str, Array]:
    """`rates`, which has a row for each case, under the keys of a result."""
    return {name: column.reshape(shape)[()] for name, column in zip(collisions.names, rates.T, strict=True)}


def maxwellian_rates(gas: Composition, mean_energy: ArrayLike, given: Mapping[str, Any]) -> dict[str, Array]:
    """The rates of Maxwellians, with the shape of `mean_energy`."""
    means = check_number("mean_energy", mean_energy, _MEAN_ENERGY)
    conditions = check_conditions(given, gas.fractions, shape=means.shape)
    collisions = Collisions(gas, conditions)
    rule = _Quadrature(collisions, _geometric(1e-4 * means.min(initial=1.0), 100 * means.max(initial=1.0)))
    rates = np.array([rule.rates @ maxwellian(rule.energies, mean) for mean in means.flat]).reshape(means.size, -1)
    rates = np.where(rates > _UNDERFLOW, rates, 0.0)
    return _by_key(collisions, rates * collisions.rate_factors(conditions), means.shape)


def distribution_rates(gas: Composition, distribution: Any, given: Mapping[str, Any]) -> dict[str, Array]:
    """The rates of one F_0, which is a function of eV or a pair (energies, values)."""
    conditions = check_conditions(given, gas.fractions)
    collisions = Collisions(gas, conditions)
    if callable(distribution):
        rates = _rates_of_function(collisions, distribution)
    else:
        rates = _rates_of_table(collisions, *_checked_table(distribution))
    return _by_key(collisions, rates * collisions.rate_factors(conditions), conditions.shape)


def _electrons(rule: _Quadrature, values: Array) -> float:
    """∫ √ε F_0 dε, by which the rates are divided."""
    number = float(rule.number @ values)
    if number == 0:
        raise InputError("the distribution is zero at every energy that was sampled; give it as (energies, values)")
    return number


def _warn_of_convention(rule: _Quadrature, values: Array) -> None:
    """The other common convention is √ε F_0, in 1/eV, whose plain integral is 1 and which vanishes at 0 eV."""
    plain_integral = (rule.number / np.sqrt(rule.energies)) @ values
    if abs(plain_integral - 1) < 0.02 < abs(rule.number @ values - 1) and values[0] < 0.5 * values.max():
        warn(
            "the distribution looks like √ε F_0, in 1/eV, as its integral over the energy is 1. "
            "It is read as F_0, in eV^-3/2: divide it by √ε if so."
        )


def _rates_of_function(collisions: Collisions, function: Callable[[Any], Any]) -> Array:
    """The intervals are halved until the rates settle, since a function may hide a narrow beam."""
    formula = DistributionFormula(function)
    previous = np.full(len(collisions.names), np.inf)
    per_decade = _INTERVALS
    while True:
        rule = _Quadrature(collisions, _geometric(*_ENERGY_RANGE, per_decade))
        values = formula(rule.energies)
        is_last = per_decade >= _MOST_INTERVALS
        per_decade *= 2
        if not values.any() and not is_last:
            continue
        rates = rule.rates @ values / _electrons(rule, values)
        change = np.max(np.abs(rates - previous) / np.maximum(rates, RATE_FLOOR))
        if change <= _TOLERANCE or is_last:
            break
        previous = rates
    if change > _TOLERANCE:
        warn(f"the rates of this function are unsettled by {change:.1g}; give it as (energies, values) instead.")
    last_decade = rule.energies > _ENERGY_RANGE[1] / 10
    if rule.number[last_decade] @ values[last_decade] > _TOLERANCE * _electrons(rule, values):
        raise InputError(f"the distribution has not died away by {_ENERGY_RANGE[1]:g} eV, so it cannot be normalised")
    _warn_of_convention(rule, values)
    return rates


def _checked_table(distribution: Any) -> tuple[Array, Array]:
    try:
        table = np.array(distribution, dtype=float)
    except (TypeError, ValueError, OverflowError):
        table = np.empty(0)
    if table.ndim == 2 and len(table) != 2:  # as np.loadtxt gives it
        table = table.T
    if table.ndim != 2 or len(table) != 2 or table.shape[1] < 2:
        raise InputError("distribution must be a function of eV, or a pair (energies, values) of one length, 2 or more")
    energies, values = table
    is_valid = (np.isfinite(table) & (table >= 0)).all(axis=0)
    if not is_valid.all():
        index = is_valid.argmin()
        raise InputError(
            f"the distribution is {values[index]:g} at {energies[index]:g} eV (entry {index}); "
            "both must be finite and not negative"
        )
    if (np.diff(energies) < 0).any() or energies[-1] == energies[0] or energies[-1] > _ENERGY_RANGE[1]:
        raise InputError(f"the energies of the distribution must rise, and end below {_ENERGY_RANGE[1]:g} eV")
    return energies, values


def _interpolate(points: Array, energies: Array, values: Array) -> Array:
    """Exponential between two positive values, which is exact for a Maxwellian; else linear."""
    positive = values > 0
    exponential = np.exp(np.interp(points, energies, np.log(np.where(positive, values, 1.0))))
    return np.where(np.interp(points, energies, ~positive) == 0, exponential, np.interp(points, energies, values))


def _rates_of_table(collisions: Collisions, energies: Array, values: Array) -> Array:
    end = energies[-1]
    rule = _Quadrature(collisions, np.concatenate([[0.0], energies, _geometric(1e-6 * end, 100 * end)]))
    inside = np.where(rule.energies <= end, _interpolate(rule.energies, energies, values), 0.0)
    number = _electrons(rule, inside)
    rates = rule.rates @ inside / number
    # To tell whether the table ends too soon, continue the slope of its last two points.
    falls = values[-2] > values[-1] > 0 and energies[-2] < end
    decay = np.log(values[-2] / values[-1]) / (end - energies[-2]) if falls else 1 / end
    tail = np.where(rule.energies > end, values[-1] * np.exp(-decay * np.abs(rule.energies - end)), 0.0)
    missing = rule.rates @ tail / number > np.maximum(_TAIL_SHARE * rates, RATE_FLOOR)
    if missing.any():
        keys = some([collisions.names[index] for index in np.flatnonzero(missing)])
        warn(f"the distribution is zero past {end:g} eV, but its tail there would add over 1% to {keys}.")
    _warn_of_convention(rule, inside)
    return rates
