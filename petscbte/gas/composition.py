"""Checks what a gas is made of: its fractions, and whose elastic data each species uses."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..errors import InputError, suggest
from ..inputs.species import by_own_spelling, listed_as
from .entries import checked_numbers
from .populations import LOWEST, level_of
from .processes import Excitation, Process
from .selection import parent_of

FRACTION_SLACK = 1e-6


def state_names(processes: Iterable[Process]) -> dict[str, None]:
    """The names that may be species: the targets, and their excited states."""
    return dict.fromkeys(name for process in processes for name in (process.target, *_excited_states(process)))


def _excited_states(process: Process) -> Sequence[str]:
    """The names that a process shows to be states of its target."""
    return process.product_names if isinstance(process, Excitation) else process.origin.states


def checked_level_energies(given: Any, processes: Sequence[Process]) -> dict[str, float]:
    energies = checked_numbers("level_energies", given, zero_allowed=True)
    known = state_names(processes) if energies else {}
    energies = by_own_spelling(energies, known)
    for name in energies:
        if not listed_as(name, known, ()) or all(level_of(name, one.target) in (None, LOWEST) for one in processes):
            raise InputError(
                f"level_energies: '{name}' is no excited vibrational level of this gas.{suggest(name, known)}"
            )
    return energies


def checked_fractions(given: Mapping[str, float] | None, gases: list[str]) -> dict[str, float]:
    if given is None:
        if len(gases) == 1:
            return {gases[0]: 1.0}
        if not gases:
            raise InputError("there is no elastic data: a gas needs an ELASTIC or EFFECTIVE cross section")
        raise InputError(f"say which gases to use, with their fractions. There are: {', '.join(gases)}")
    try:
        fractions = {name: float(value) for name, value in given.items()}
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise InputError(f"fractions must map each species to a number, not {given!r:.80}") from None
    for name, value in fractions.items():
        if not isinstance(name, str):
            raise InputError(f"fractions must be keyed by the names of species, not by {name!r:.40}")
        if not 0 <= value <= 1 + FRACTION_SLACK:
            raise InputError(f"the fraction of {name} must be from 0 to 1, not {value:g}")
    if abs(sum(fractions.values()) - 1) > FRACTION_SLACK:
        raise InputError(f"the fractions sum to {sum(fractions.values()):.9g}, not 1")
    return fractions


def elastic_owners(processes: list[Process], species: list[str], complete: Mapping[str, int]) -> dict[str, str]:
    """For each species that has any, the one whose elastic cross section it uses."""
    links = [(one.target, name) for one in processes for name in _excited_states(one)]
    known = state_names(processes)
    owners = {}
    for name in species:
        if not listed_as(name, known, ()):
            raise InputError(
                f"unknown gas '{name}'.{suggest(str(name), known)} The processes have: {', '.join(sorted(known))}"
            )
        own = [target for target in complete if listed_as(target, species, complete) == name]
        if sum(complete[target] for target in own) > 1:
            raise InputError(f"{name} has two elastic cross sections; give each species its own `target`")
        if owner := name if own else parent_of(name, links, complete):
            owners[name] = owner
    products = {product for _, product in links}
    for name in {one.target for one in processes if not one.origin.path} - complete.keys() - products - set(species):
        if parent_of(name, links, complete) is None:
            raise InputError(
                f"the target '{name}' has no elastic data, "
                f"so its processes would be left out.{suggest(name, complete)} "
                f"Give each process a `target` from: {', '.join(complete)}"
            )
    return owners
