"""Reactions written as formulas, such as e + N2 -> 2e + N2+, which several formats share."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ...inputs.values import split_outside_brackets
from .block import KEYWORDS

ARROW = re.compile(r"(<[-–—=]{1,2}>|(?<!\^)-->|[-–—=] ?>|↔|→)")
_ELECTRONS = re.compile(r"(\d?) ?[eE](?:\^?-)?")
_SPELLINGS = {"IONISATION": "IONIZATION", "ELECTRONIC": "EXCITATION", "DISSOCIATION": "EXCITATION"}


def keyword_of(kind: str) -> str:
    """The keyword for a kind of process as a file calls it, or nothing."""
    word = kind.strip().upper()
    return word if word in KEYWORDS else _SPELLINGS.get(word, "")


def is_reversible(arrow: str) -> bool:
    return arrow.startswith(("<", "↔"))


def is_of_an_ion(electrons: int, others: list[str]) -> bool:
    """Whether these reactants are an ion and its target."""
    return electrons == 0 and any(sign in name for name in others for sign in "+-")


def split_side(side: str) -> tuple[int, list[str]]:
    """The number of electrons on one side of a formula, and the other particles.

    >>> split_side("2e+O++O"), split_side("e + N2(A3Su+,v=0)")
    ((2, ['O+', 'O']), (1, ['N2(A3Su+,v=0)']))
    """
    terms: list[str] = []
    for term in split_outside_brackets(side, "+"):
        if term:
            terms.append(term)
        elif terms:  # the sign was a charge
            terms[-1] += "+"
    return split_particles(terms)


def split_particles(terms: Iterable[str]) -> tuple[int, list[str]]:
    """The number of electrons among `terms`, and the other particles."""
    electrons = 0
    others = []
    for term in terms:
        if match := _ELECTRONS.fullmatch(term):
            electrons += int(match[1] or 1)
        else:
            others.append(term)
    return electrons, others
