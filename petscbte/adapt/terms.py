"""The numbers of terms that `terms=auto` tries."""

from __future__ import annotations

from ..operators.space import Structure

_LADDER = (2, 4, 6, 8, 12, 16, 20, 24, 32, 48, 64, 96, 128)


def ladder(structure: Structure) -> tuple[int, ...]:
    return tuple(terms for terms in _LADDER if terms <= structure.most_terms)


def more_terms(terms: int, structure: Structure) -> int:
    """The next number on the ladder; at its top, the same."""
    return next((one for one in ladder(structure) if one > terms), terms)


def fewer_terms(terms: int, structure: Structure) -> list[int]:
    """The one or two numbers below, with which a solution is compared; falling."""
    return [one for one in reversed(ladder(structure)) if one < terms][:2]


def automatic_terms(least: int, structure: Structure, held: int = 0) -> int:
    """The first number that holds `held` terms, and has one of at `least` so many below it to compare with."""
    enough = [one for one in ladder(structure) if one >= least][1:]
    return next((one for one in enough if one >= held), ladder(structure)[-1])
