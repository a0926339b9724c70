"""The names of species and states: what a name says of its gas and level, and which known name a user means."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import TypeVar

from ..errors import InputError

LOWEST = "0"  # the label of every gas's lowest vibrational level
_Value = TypeVar("_Value")
# A gas, perhaps its ground state X, the level's label, and perhaps a remark such as (0.29eV).
_LEVEL = re.compile(
    r"([^(\[+]+?) ?\((?:X[^,()]*, ?)?(?:v ?= ?0+ ?- ?)?(?:v(?:ib)? ?=? ?((?:\d[\d+n ,]*)?)(?:res)?|(\d{3}))\)"
    r"(?: ?\([\d.]+ ?eV\))?",
    re.IGNORECASE,
)
_LONGEST = 200  # characters of a name that are looked at


@lru_cache(maxsize=4096)
def vibrational_level(name: str) -> tuple[str, str] | None:
    """The gas and the label of the level that `name` stands for, if it is one of the ground electronic state.

    >>> {vibrational_level(name) for name in ("N2(v1)", "N2(X,v=1)", "N2 (v=0 - v=1)", "N2(v1res)")}
    {('N2', '1')}
    >>> vibrational_level("N2(A3,v0-4)")
    """
    match = _LEVEL.fullmatch(name[:_LONGEST])
    return (match[1], (match[2] or match[3] or "").replace(" ", "")) if match else None


def is_lowest(label: str) -> bool:
    """Whether a vibrational level's label is 0, 000 or the like."""
    return bool(label) and not label.strip("0,")


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """One spelling for all those of a state: N2(v=1) for N2(v1), and N2 for N2(X) and N2(X,v=0)."""
    if level := vibrational_level(name):
        gas, label = level
        return gas if is_lowest(label) else f"{gas}(v={label})"
    return name.removesuffix("(X)").replace(" (", "(")


def find_name(wanted: str, known: Collection[str]) -> str | None:
    """The known name that `wanted` is: as it stands, spelt another way, or in another letter case if only one fits."""
    if wanted in known:
        return wanted
    plain = plain_name(wanted)
    if spellings := [name for name in known if plain_name(name) == plain]:
        return min(spellings, key=len)
    alike = [name for name in known if plain_name(name).casefold() == plain.casefold()]
    if len({plain_name(name) for name in alike}) > 1:
        raise InputError(f"'{wanted}' may be {' or '.join(sorted(alike))}; write it in the right letter case")
    return min(alike, key=len, default=None)


def by_known_names(given: Mapping[str, _Value], known: Collection[str]) -> dict[str, _Value]:
    """`given` under the known names. A name that is none of them stays, for the caller to refuse."""
    found: dict[str, _Value] = {}
    spelt: dict[str, str] = {}
    for wanted, value in given.items():
        name = (find_name(wanted, known) if isinstance(wanted, str) else None) or wanted
        if name in found:
            raise InputError(f"{name} appears twice, as '{spelt[name]}' and as '{wanted}'")
        found[name] = value
        spelt[name] = wanted
    return found


def stem_of(name: str) -> str:
    """The gas that a state belongs to by its name: what stands before the bracket or star of N2(v1) or Ar*."""
    return re.split(r"[(\[*_]", name)[0].strip()


def is_state(name: str) -> bool:
    """Whether a name is that of an excited state, by its bracket or star."""
    return not set("([*").isdisjoint(plain_name(name))


def level_of(name: str, gas: str) -> str | None:
    """The label of the vibrational level of `gas` that `name` is, if it is one.

    >>> level_of("N2(v1)", "N2"), level_of("N2", "N2"), level_of("O2(v1)", "N2")
    ('1', '0', None)
    """
    if name in (gas, f"{gas}(X)"):
        return LOWEST
    level = vibrational_level(name)
    if level is None or is_state(gas) or stem_of(level[0]) != stem_of(gas):
        return None
    return LOWEST if is_lowest(level[1]) else level[1]


def parent_of(state: str, links: Iterable[tuple[str, str]], complete: Collection[str]) -> str | None:
    """The species from which an excited state derives, among those with elastic data, which are in `complete`.

    That is the name before its bracket or star, as in N2(v1) or Ar*, or else the target of an excitation that leads
    to it. `links` are the pairs (target, product).
    """
    stem = stem_of(state)
    if stem in complete:
        return stem
    parents = {target for target, product in links if plain_name(product) == plain_name(state) and target in complete}
    return parents.pop() if len(parents) == 1 else None


def listed_as(name: str, species: Collection[str], complete: Collection[str]) -> str | None:
    """Which of the `species` a file's `name` is. Two names that each have elastic data, in `complete`, stay apart."""
    if name in species:
        return name
    plain = plain_name(name)
    alike = (one for one in species if plain_name(one) == plain and not (one in complete and name in complete))
    return next(alike, None)


def by_own_spelling(given: Mapping[str, _Value], known: Collection[str]) -> dict[str, _Value]:
    """As `by_known_names`, but an excited level keeps the user's spelling, since a file may have several."""
    found = by_known_names(given, known)
    respelt = {}
    for wanted, (name, value) in zip(given, found.items(), strict=True):
        is_level = name in known and plain_name(wanted) == plain_name(name) and vibrational_level(name)
        respelt[wanted if is_level else name] = value
    return respelt
