"""The numbers of terms that `terms=auto` tries."""

from __future__ import annotations

from ..basis.harmonics import Symmetry
from ..operators.space import Structure

_SEQUENCE = (2, 4, 6, 8, 12, 16, 20, 24, 32, 48, 64, 96, 128)


def sequence(structure: Structure) -> list[int]:
    return [terms for terms in _SEQUENCE if terms <= structure.most_terms]


def cost_power(structure: Structure) -> float:
    """The power of the terms with which the work grows. Across a magnetic field, each l has harmonics of every m."""
    return 2.0 if structure.symmetry <= Symmetry.PARALLEL else 5.0


def more_terms(terms: int, structure: Structure) -> int:
    """The next number of the sequence; at its end, the same."""
    return next((one for one in sequence(structure) if one > terms), terms)


def fewer_terms(terms: int, structure: Structure) -> list[int]:
    """The one or two numbers below, with which a solution is compared; falling."""
    return [one for one in reversed(sequence(structure)) if one < terms][:2]


def first_terms(least: int, structure: Structure, held: int = 0) -> int:
    """The first number that is at least `held`, and has one of at `least` so many below it to compare with."""
    enough = [one for one in sequence(structure) if one >= least][1:]
    return next((one for one in enough if one >= held), sequence(structure)[-1])
