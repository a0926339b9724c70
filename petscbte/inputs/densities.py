"""A host's densities in 1/m³, whose integrator leaves rounding errors in them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..constants import Array, Mask
from ..errors import InputError, suggest
from .keywords import NUMBERS
from .species import by_known_names

ROUNDING = 1e-6  # of the gas density: a density that is negative by less counts as zero


class Composition(NamedTuple):
    """What `densities` amount to.

    Attributes:
        fractions: of each species of the gas. They sum to less than 1 where there are `unknown` species.
        unknown: the species that the gas lacks and that are there, from the most abundant on.
    """

    gas_density: Array
    fractions: dict[str, Array]
    unknown: tuple[str, ...]


def without_rounding(name: str, density: Array, gas_density: Array) -> Array:
    """`density`, with zero for what rounding has made negative."""
    is_wrong = density < -ROUNDING * gas_density
    if is_wrong.any():
        value = np.broadcast_to(density, is_wrong.shape)[is_wrong][0]
        raise InputError(f"{name} must not be negative, but is {value:g} 1/m3{_entry(is_wrong)}")
    return np.maximum(density, 0.0)


def composition_of(densities: Mapping[str, Array], species: Collection[str]) -> Composition:
    """From finite densities of one shape, and the species of the gas."""
    table = np.array(list(densities.values()))
    total = np.maximum(table, 0.0).sum(axis=0)
    allowed = NUMBERS["gas_density"]
    if (is_wrong := ~((total >= allowed.low) & (total <= allowed.high))).any():
        span = f"from {allowed.low:g} to {allowed.high:g} 1/m3"
        raise InputError(f"the densities must sum to {span}, not {total[is_wrong].flat[0]:g}{_entry(is_wrong)}")
    if (table < -ROUNDING * total).any():
        for name, density in densities.items():
            without_rounding(f"the density of {name}", density, total)
    rows, is_known = _rows_of(tuple(densities), tuple(species))
    shares = np.maximum(table, 0.0) / total
    largest = np.where(is_known, 0.0, shares.reshape(len(shares), -1).max(axis=1, initial=0.0))
    names = list(densities)
    unknown = tuple(names[row] for row in np.argsort(-largest)[: np.count_nonzero(largest)].tolist())
    fractions = {name: shares[rows[name]] if name in rows else np.zeros(total.shape) for name in species}
    if (is_wrong := np.sum(list(fractions.values()), axis=0) == 0).any():
        raise InputError(
            f"the densities hold no species of the gas{_entry(is_wrong)}, but others such as {unknown[0]}."
            f"{suggest(str(unknown[0]), species)} The gas has: {', '.join(species)}"
        )
    return Composition(total, fractions, unknown)


@lru_cache(maxsize=16)
def _rows_of(names: tuple[str, ...], species: tuple[str, ...]) -> tuple[dict[str, int], Mask]:
    """The place of each species among the host's `names`, and which of those are species. A host asks in every call."""
    rows = by_known_names({name: row for row, name in enumerate(names)}, species)
    return rows, np.array([name in species for name in rows])


def _entry(is_wrong: Array) -> str:
    return f" (entry {np.flatnonzero(is_wrong)[0]})" if is_wrong.size > 1 else ""
