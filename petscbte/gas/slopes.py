"""How the weight of each channel of collisions changes with each condition. Sensitivities need these."""

from __future__ import annotations

import numpy as np

from ..constants import KELVIN, Array
from ..inputs.conditions import Conditions
from .collisions import Collisions
from .populations import Ladder, Population


def weight_slopes(collisions: Collisions, conditions: Conditions) -> tuple[dict[str, Array], dict[str, Array]]:
    """The logarithmic derivatives of `Collisions.weights`, and of `Collisions.rate_factors`.

    Each maps a condition to d ln(weight) / d ln(condition), with the shape (cases, channels).
    A fraction is named like "fractions:O2". It grows at the expense of the others, in proportion.
    """
    three_body = np.tile([float(channel.three_body) for channel in collisions.channels], (len(conditions), 1))
    of_fractions = {
        f"fractions:{name}": np.column_stack([_by_fraction(one, conditions, name) for one in collisions.channels])
        for name in conditions.species
    }
    # The factor of a three-body collision is its targets' density: their fraction times the gas density.
    of_factors = {name: slope * three_body for name, slope in of_fractions.items()} | {"gas_density": three_body}
    of_weights = {name: of_fractions.get(name, 0.0) + slope for name, slope in of_factors.items()}
    for column, population in enumerate(collisions.channels):
        for ladder, levels in population.levels:
            slopes = of_weights.setdefault(ladder.temperature, np.zeros(three_body.shape))
            slopes[:, column] += _by_temperature(ladder, list(levels), conditions[ladder.temperature])
    return of_weights, of_factors


def _by_fraction(population: Population, conditions: Conditions, growing: str) -> Array:
    """d ln(Σ x_i) / d ln x_g, over the population's species i, where dx_i = −x_i dx_g / (1 − x_g) for i ≠ g."""
    members = np.isin(conditions.species, (population.species, *population.also))
    is_growing = np.array(conditions.species) == growing
    fractions = conditions.fractions
    grown = fractions[:, is_growing]
    others = fractions[:, ~is_growing].sum(axis=1, keepdims=True)
    changes = np.where(is_growing, grown, -fractions * grown / others)  # NaN where no other can give way
    total = fractions[:, members].sum(axis=1)
    return changes[:, members].sum(axis=1) / np.where(total > 0, total, np.inf)


def _by_temperature(ladder: Ladder, levels: list[int], temperature: Array) -> Array:
    """d ln(share) / d ln T = (⟨E⟩ over these levels − ⟨E⟩ over all) / kT, by Boltzmann's law."""
    shares = ladder.shares(temperature)
    energies = np.array(ladder.levels)[:, 0]
    excess = shares[:, levels] @ energies[levels] / shares[:, levels].sum(axis=1) - shares @ energies
    return excess / np.where(temperature > 0, KELVIN * temperature, np.inf)
