"""Rate coefficients of a Maxwellian, for comparison with those of the true distribution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..basis.quadrature import gauss
from ..constants import GAMMA, Array
from ..inputs.conditions import check_conditions, check_number
from ..inputs.keywords import Number
from .collisions import Collisions
from .mixture import Gas


def maxwellian(energies: Array, mean_energy: Array | float) -> Array:
    """F_0 in eV^-3/2."""
    temperature = mean_energy / 1.5
    return 2 / np.sqrt(np.pi) / temperature**1.5 * np.exp(-np.minimum(energies / temperature, 700))


def maxwellian_rates(gas: Gas, mean_energy: ArrayLike, given: Mapping[str, Any]) -> dict[str, Array]:
    """k = γ ∫ ε σ F_0 dε for each collision, with the shape of `mean_energy`."""
    means = check_number("mean_energy", mean_energy, Number("eV", "", low=1e-9, high=1e5))
    conditions = check_conditions(given, gas.fractions, shape=means.shape)
    collisions = Collisions(gas, conditions)
    low, high = 1e-4 * means.min(initial=1.0), 100 * means.max(initial=1.0)
    breaks = np.union1d(
        np.geomspace(low, high, int(40 * np.log10(high / low))), collisions.nodes[collisions.nodes < high]
    )
    speeds, weights = (values.T.ravel() for values in gauss(np.sqrt(breaks), 4))
    integrands = 2 * GAMMA * weights * speeds**3 * collisions.cross_sections(speeds**2)[0]
    rates = np.array([integrands @ maxwellian(speeds**2, mean) for mean in means.flat]).reshape(means.size, -1)
    rates = np.where(rates > 1e-200, rates, 0.0) * collisions.rate_factors(conditions)
    return {name: column.reshape(means.shape)[()] for name, column in zip(collisions.names, rates.T, strict=True)}
