"""How the weight of each channel of collisions changes with each condition."""

from __future__ import annotations

import numpy as np

from ..constants import KELVIN, Array
from ..inputs.conditions import Conditions
from .collisions import Collisions
from .populations import Ladder, Population


def weight_slopes(collisions: Collisions, conditions: Conditions) -> tuple[dict[str, Array], dict[str, Array]]:
    """d ln(weight) / d ln(condition) as arrays (cases, channels); and the part that `rate_factors` has too.

    A fraction is named "fractions:O2". It grows at the expense of the others, in proportion.
    """
    three_body = np.tile([float(one.three_body) for one in collisions.channels], (len(conditions), 1))
    shares = {
        f"fractions:{name}": np.column_stack([_by_fraction(one, conditions, name) for one in collisions.channels])
        for name in conditions.species
    }
    factors = {name: slope * three_body for name, slope in shares.items()} | {"gas_density": three_body}
    weights = {name: shares.get(name, 0.0) + slope for name, slope in factors.items()}
    for column, population in enumerate(collisions.channels):
        for ladder, levels in population.levels:
            slopes = weights.setdefault(ladder.temperature, np.zeros(three_body.shape))
            slopes[:, column] += _by_temperature(ladder, list(levels), conditions[ladder.temperature])
    return weights, factors


def _by_fraction(population: Population, conditions: Conditions, growing: str) -> Array:
    members = np.isin(conditions.species, (population.species, *population.also))
    is_growing = np.array(conditions.species) == growing
    fractions = conditions.fractions
    own, others = fractions[:, is_growing], fractions[:, ~is_growing].sum(axis=1, keepdims=True)
    changes = np.where(is_growing, own, -fractions * own / others)  # not a number where there is no other to give way
    total = fractions[:, members].sum(axis=1)
    return changes[:, members].sum(axis=1) / np.where(total > 0, total, np.inf)


def _by_temperature(ladder: Ladder, levels: list[int], temperature: Array) -> Array:
    """By Boltzmann's law, it is the mean energy of these levels less that of all, over kT."""
    shares, energies = ladder.shares(temperature), np.array(ladder.levels)[:, 0]
    excess = shares[:, levels] @ energies[levels] / shares[:, levels].sum(axis=1) - shares @ energies
    return excess / np.where(temperature > 0, KELVIN * temperature, np.inf)
