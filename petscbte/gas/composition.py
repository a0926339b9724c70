"""What a gas is made of: its species, their fractions, their processes, and whose elastic data each one uses."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..constants import Array
from ..errors import InputError, suggest
from ..inputs.species import LOWEST, by_own_spelling, level_of, listed_as, parent_of, plain_name
from .cross_section import HeldTabulated, Tabulated
from .entries import checked_numbers, make_entries, with_choices, with_weights
from .flaws import data_warnings, fold_alike
from .processes import Elastic, Excitation, Origin, Process

FRACTION_SLACK = 1e-6  # by which the fractions may miss a sum of 1
MINOR_SHARE = 0.05  # of the gas may lack elastic data; the mobility is then off by about as much
_DIGEST_PROBES = np.geomspace(1e-3, 1e3, 61)  # eV above its threshold, at which a formula is hashed


@dataclass(frozen=True)
class Source:
    """Where cross sections came from: a file and its SHA-256, and the citations that it asks for."""

    name: str
    sha256: str = ""
    citations: tuple[str, ...] = ()


class Composition:
    """The data of a `Gas`, which do not depend on the conditions of a run.

    The names with an underscore are hidden from users, and shared within the package.

    Attributes:
        fractions: species → fraction.
        processes: those whose target is a species, without the excluded ones.
        _entries: every process under its key: also those of states that are no species, and borrowed elastic data.
        _used: the entries of `processes`.
        _complete: for each target that has elastic data, how many such processes it has.
        _elastic_of: species → the species whose elastic data it uses.
        _minor: the species that have no elastic data to use.
        _unread, _other_states: see `loading.Loaded`.
        _kept: see `collisions.collisions_of`.
    """

    def __init__(
        self,
        processes: list[Process],
        fractions: Mapping[str, float] | None,
        superelastic: bool,
        weights: Mapping[str, float] | None,
        level_energies: Mapping[str, float] | None,
        exclude: Sequence[str],
        scale: Mapping[str, float] | None,
    ) -> None:
        self._superelastic = superelastic
        self._complete = Counter(process.target for process in processes if isinstance(process, Elastic))
        self._known_species: dict[str, str | None] = {}  # what `_species_of` has found

        targets = list(dict.fromkeys(process.target for process in processes))
        self.fractions = by_own_spelling(checked_fractions(fractions, targets), state_names(processes))
        self._elastic_of = _elastic_owners(processes, list(self.fractions), self._complete)
        for parent in list(self._elastic_of.values()):
            self.fractions.setdefault(parent, 0.0)
            self._elastic_of[parent] = parent
        self._minor = [name for name in self.fractions if name not in self._elastic_of]

        self._level_energies = _checked_level_energies(level_energies, processes)
        self._has_weights = bool(weights)
        processes = with_weights(processes, checked_numbers("weights", weights, zero_allowed=False))
        entries = make_entries(processes + self._borrowed_elastic(processes))
        self._entries = with_choices(entries, exclude, checked_numbers("scale", scale, zero_allowed=True))
        given = self._entries[: len(processes)]
        self._used = [entry for entry in given if self._species_of(entry.process.target) and not entry.excluded]
        self.processes = tuple(entry.process for entry in self._used)
        self._check_minor(np.array([[self.fractions[name] for name in self._minor]]))

        self._sources: tuple[Source, ...] = (Source("Python"),)
        self._notes: tuple[str, ...] = ()
        self._unread: dict[str, str] = {}
        self._other_states: list[str] = []
        self._kept: dict[Any, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle leaves out what the solvers keep with the gas."""
        return vars(self) | {"_kept": {}}

    def _borrowed_elastic(self, processes: Sequence[Process]) -> list[Process]:
        """A copy of its parent's elastic process for each state that has none."""
        elastic = {process.target: process for process in processes if isinstance(process, Elastic)}
        return [
            replace(elastic[parent], target=name, origin=Origin(elastic[parent].origin.path))
            for name, parent in self._elastic_of.items()
            if parent != name
        ]

    def _species_of(self, name: str) -> str | None:
        """The species that a process's name for a state stands for, if it is one."""
        if name not in self._known_species:
            self._known_species[name] = listed_as(name, self.fractions, self._complete)
        return self._known_species[name]

    def _state(self, name: str) -> str:
        """One name for all the spellings of a state."""
        return self._species_of(name) or plain_name(name)

    def _check_minor(self, fractions: Array) -> None:
        """Refuse too much of the species that have no elastic data. `fractions` has the shape (cases, `_minor`)."""
        total = fractions.sum(axis=1)
        too_much = np.flatnonzero(total > MINOR_SHARE + FRACTION_SLACK)
        if len(too_much) == 0:
            return
        case = too_much[0]
        name = self._minor[fractions[case].argmax()]
        origin = next((process.origin for process in self.processes if process.target == name), Origin())
        place = f"{origin.place}: " if origin.place else ""
        remedy = "Add its ELASTIC or EFFECTIVE block, or a file that has it" if origin.path else "Add an Elastic"
        entry = f" (entry {case})" if len(total) > 1 else ""
        raise InputError(
            f"{place}{name} has no elastic data. {remedy}. Without, such species may make up {MINOR_SHARE:.0%} "
            f"of the gas, not {100 * total[case]:.3g}%{entry}"
        )

    @cached_property
    def _warnings(self) -> tuple[str, ...]:
        """The warnings about the data, which every result repeats."""
        return tuple(fold_alike(data_warnings(self._used)))

    @cached_property
    def _digest(self) -> str:
        """A hash of the processes, which does not depend on the file's format or on the fractions.

        Checkpoints and tables store it, so it must never change for a given gas.
        """
        digest = hashlib.sha256()
        choices = sorted(
            (entry.key, entry.scale, entry.excluded) for entry in self._entries if entry.scale != 1 or entry.excluded
        )
        if choices or self._superelastic or self._level_energies:
            digest.update(f"{choices}{self._superelastic}{sorted(self._level_energies.items())}".encode())
        between_levels = [
            entry.process
            for entry in self._entries
            if entry.process.origin.vibrational and not entry.excluded and not self._species_of(entry.process.target)
        ]
        for process in sorted([*self.processes, *between_levels], key=lambda process: process.target):
            digest.update(_as_bytes(process))
        return digest.hexdigest()


def _as_bytes(process: Process) -> bytes:
    """A process's kind, parameters and cross section."""
    parameters = {field.name: getattr(process, field.name) for field in fields(process) if field.name != "origin"}
    sigma = parameters.pop("cross_section")
    heading = f"{type(process).__name__}{sorted(parameters.items())}".encode()
    if isinstance(sigma, Tabulated):
        tail = b"held" if isinstance(sigma, HeldTabulated) else b""
        return heading + sigma.nodes.tobytes() + sigma.values.tobytes() + tail
    # The samples are rounded, as the last digit of a formula depends on the machine.
    samples = sigma(_DIGEST_PROBES + max(parameters.get("energy_loss", 0.0), 0.0))
    return heading + " ".join(f"{value:.7e}" for value in samples).encode()


def state_names(processes: Iterable[Process]) -> dict[str, None]:
    """The names that may be species, as an ordered set: the targets, and their excited states."""
    return dict.fromkeys(name for process in processes for name in (process.target, *_excited_states(process)))


def _excited_states(process: Process) -> Sequence[str]:
    """The names that a process shows to be states of its target."""
    return process.product_names if isinstance(process, Excitation) else process.origin.states


def _checked_level_energies(given: Any, processes: Sequence[Process]) -> dict[str, float]:
    energies = checked_numbers("level_energies", given, zero_allowed=True)
    known = state_names(processes) if energies else {}
    energies = by_own_spelling(energies, known)
    for name in energies:
        is_excited_level = any(level_of(name, process.target) not in (None, LOWEST) for process in processes)
        if not (listed_as(name, known, ()) and is_excited_level):
            raise InputError(
                f"level_energies: '{name}' is no excited vibrational level of this gas.{suggest(name, known)}"
            )
    return energies


def checked_fractions(given: Mapping[str, float] | None, gases: list[str]) -> dict[str, float]:
    """The user's fractions as numbers that sum to 1. They may be left out if there is only one of `gases`."""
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


def _elastic_owners(processes: list[Process], species: list[str], complete: Mapping[str, int]) -> dict[str, str]:
    """Species → the one whose elastic cross section it uses: itself, or its parent. Those with neither are left out."""
    links = [(process.target, name) for process in processes for name in _excited_states(process)]
    known = state_names(processes)
    owners = {}
    for name in species:
        if not listed_as(name, known, ()):
            raise InputError(
                f"unknown gas '{name}'.{suggest(str(name), known)} The processes have: {', '.join(sorted(known))}"
            )
        count = sum(complete[target] for target in complete if listed_as(target, species, complete) == name)
        if count > 1:
            raise InputError(f"{name} has two elastic cross sections; give each species its own `target`")
        if owner := name if count else parent_of(name, links, complete):
            owners[name] = owner
    _check_targets(processes, species, links, complete)
    return owners


def _check_targets(
    processes: list[Process], species: list[str], links: list[tuple[str, str]], complete: Collection[str]
) -> None:
    """Refuse a process made in Python whose target belongs to no gas, which is most likely a forgotten `target`."""
    known = {*complete, *species, *(state for _, state in links)}
    for name in {process.target for process in processes if not process.origin.path} - known:
        if parent_of(name, links, complete) is None:
            raise InputError(
                f"the target '{name}' has no elastic data, "
                f"so its processes would be left out.{suggest(name, complete)} "
                f"Give each process a `target` from: {', '.join(complete)}"
            )
