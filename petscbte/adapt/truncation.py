"""The numbers of terms that `terms=auto` tries, and the error of stopping at one of them."""

from __future__ import annotations

import numpy as np

from ..algebra.workspace import Settled
from ..constants import RATE_FLOOR, Array
from ..operators.coefficients import RATE, distance, flatten, scales
from ..operators.space import Space, Structure

FIRST_TERMS = 4
# In strong fields the error of a rate changes sign between 4 and 8 terms, so 6 would often agree with either by chance.
_LADDER = (2, 4, 8, 12, 16, 24, 32, 48, 64)
_SHORT_LADDER = (2, 4, 6, 8)
_UNCANCELLED_SHARE = 0.2
_STEEPEST = 0.03  # a step that seems to cut the error by more is taken for chance


def ladder(structure: Structure) -> tuple[int, ...]:
    most = structure.most_terms
    return _SHORT_LADDER if most <= _SHORT_LADDER[-1] else tuple(terms for terms in _LADDER if terms <= most)


def more_terms(terms: int, structure: Structure) -> int:
    """The next number on the ladder; at its top, the same."""
    return next((one for one in ladder(structure) if one > terms), terms)


def fewer_terms(terms: int, structure: Structure) -> int:
    return max(one for one in ladder(structure) if one < terms)


def summary(space: Space, settled: Settled) -> Array:
    """What is kept of steady states, to compare with those of more terms on the same grid: coefficients, then f_00."""
    return np.hstack([flatten(settled.values), settled.states[:, space.isotropic]])


def truncation_error(space: Space, settled: Settled, fewer: Array, before: Array) -> Array:
    """Each case's error, from the `summary` of its solution with fewer terms, and its error `before`, if finite.

    Terms converge more slowly and less evenly than knots, so the whole difference counts. A rate may also stand still
    while F_0 moves, as changes at two energies cancel. So a share of what it would change by without that counts too.
    """
    coefficients, isotropic = np.split(fewer, [-space.grid.size], axis=1)
    values, own, rows = settled.values, settled.states[:, space.isotropic], space.radial.rates.T
    plain = distance(flatten(values), coefficients, flatten(scales(values, space), values))
    plain = np.maximum(plain, _STEEPEST * np.nan_to_num(before, posinf=0.0))
    if space.radial.collisions.sharing == "one-takes-all":  # a source at rest makes F_0 singular, so it always rings
        return plain
    rates = own @ rows
    counted = np.minimum(values["rates"], RATE * rates) >= RATE_FLOOR / 2
    uncancelled = distance(np.abs(own - isotropic) @ rows, np.zeros(1), np.where(counted, rates, np.inf))
    return np.maximum(plain, _UNCANCELLED_SHARE * uncancelled)
