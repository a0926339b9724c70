"""The share of the gas that a collision acts on, and the ladders of levels that a temperature fills."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..constants import KELVIN, Array

_LARGEST_EXPONENT = 700  # exp of minus this is near the smallest float
_COLDEST = 1e-12  # eV: stands for kT at 0 K, where only the lowest level is filled


@dataclass(frozen=True)
class Ladder:
    """Levels that are filled by Boltzmann's law.

    Attributes:
        levels: the energy E in eV and the statistical weight g of each.
        temperature: the name of the condition that gives T.
    """

    levels: tuple[tuple[float, float], ...]
    temperature: str

    def shares(self, temperature: Array) -> Array:
        """g exp(−E/kT) over its sum, for each temperature in K, with the shape (cases, levels)."""
        energy, weight = np.array(self.levels).T
        thermal = np.maximum(KELVIN * temperature[:, None], _COLDEST)
        filled = weight * np.exp(-np.minimum((energy - energy.min()) / thermal, _LARGEST_EXPONENT))
        return filled / filled.sum(axis=1, keepdims=True)

    @cached_property
    def _hash(self) -> int:
        return hash((self.levels, self.temperature))

    def __hash__(self) -> int:  # every collision of a long ladder asks for it
        return self._hash


@dataclass(frozen=True)
class Population:
    """The particles that a collision acts on. Their share of the gas is a fraction, times a share of each ladder.

    Attributes:
        species: whose fraction that is.
        also: further species whose fractions are added to it.
        levels: pairs of a ladder and the indices of the levels on it that count.
        three_body: whether the share is multiplied by these species' density in cm⁻³.
        empty: whether the share is zero. The target is then no species, but the reverse collision acts on one.
    """

    species: str
    also: tuple[str, ...] = ()
    levels: tuple[tuple[Ladder, tuple[int, ...]], ...] = ()
    three_body: bool = False
    empty: bool = False

    def within(self, ladder: Ladder, *levels: int) -> Population:
        """The part of this population that is on these levels."""
        return replace(self, levels=(*self.levels, (ladder, levels)))
