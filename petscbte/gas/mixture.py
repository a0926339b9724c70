"""A gas: its processes and the fractions of its species."""

from __future__ import annotations

import hashlib
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..constants import Array
from ..errors import InputError, suggest
from ..files import PathLike
from . import builtin
from .blocks import read_processes
from .cross_section import Table
from .lxcat import LxcatFile, read_lxcat
from .processes import Elastic, Excitation, Process, unit_doubt
from .selection import complete_gases, parent_of, select

FRACTION_SLACK = 1e-6


@dataclass(frozen=True)
class Source:
    """Where cross sections came from: a file and its SHA-256, and the citations that it asks for."""

    name: str
    sha256: str = ""
    citations: tuple[str, ...] = ()


class Gas:
    """Electron–neutral processes, and the fraction of each species.

    `fractions` maps target names to numbers that sum to 1; a gas of one target needs none. A species may have the
    fraction 0 here and another in each case or cell. An excited state with no `Elastic` uses its parent's.

    >>> Gas.builtin("Ar").fractions
    {'Ar': 1.0}
    """

    def __init__(self, processes: Iterable[Process], fractions: Mapping[str, float] | None = None) -> None:
        given = list(processes) if isinstance(processes, Iterable) else []
        if not given or not all(isinstance(process, Process) for process in given):
            raise InputError("a Gas takes a list of Elastic, Excitation, Ionization and Attachment processes")
        limits.check("processes", len(given), limits.PROCESSES)
        targets = list(dict.fromkeys(process.target for process in given))
        self.fractions = _fractions(fractions, targets)
        self._elastic_of = _elastic_owners(given, list(self.fractions))
        for parent in self._elastic_of.values():
            self.fractions.setdefault(parent, 0.0)
            self._elastic_of = {parent: parent} | self._elastic_of
        self.processes = tuple(process for process in given if process.target in self.fractions)
        self._sources: tuple[Source, ...] = (Source("Python"),)

    @cached_property
    def _warnings(self) -> tuple[str, ...]:
        """Doubts about the data, which every result repeats."""
        return tuple(f"{process.name} {doubt}" for process in self.processes if (doubt := unit_doubt(process)))

    @classmethod
    def builtin(cls, name: str) -> Gas:
        """`Ar` (the fit of Phelps and Petrović), or a model gas: `reid-ramp`, `maxwell` or `hard-sphere`."""
        return builtin_mixture({name: 1.0})

    @classmethod
    def from_lxcat(
        cls,
        paths: PathLike | Sequence[PathLike],
        fractions: Mapping[str, float] | str | None = None,
        *,
        database: str | Sequence[str] | None = None,
    ) -> Gas:
        """Read a gas from one LXCat text file or several.

        Args:
            paths: the files.
            fractions: species → fraction, or one species' name. It may be left out if the files hold one gas.
            database: where a gas has several sets, the database or file to take it from; or several, by preference.
        """
        files = _read_files(paths)
        if fractions is None and not complete_gases(files):
            fractions = files[0].blocks[0].target or ""  # `select` says what is wrong with it, and where
        chosen = _fractions({fractions: 1.0} if isinstance(fractions, str) else fractions, complete_gases(files))
        warnings: list[str] = []
        blocks = select(files, chosen, [str(name) for name in _several(database)], warnings)
        limits.check("processes", sum(map(len, blocks.values())), limits.PROCESSES)
        gas = cls([process for own in blocks.values() for process in read_processes(own, warnings)], chosen)
        sources = []
        for file in files:
            used = [block for own in blocks.values() for block in own if block.path == file.path]
            owners = dict.fromkeys(["", *(block.database for block in used), *(block.target or "" for block in used)])
            citations = dict.fromkeys(text for owner in owners for text in file.citations.get(owner, []))
            sources.append(Source(file.path, file.sha256, tuple(citations) if used else ()))
        gas._sources, gas._warnings = tuple(sources), tuple(warnings)
        return gas

    def maxwellian_rates(self, mean_energy: ArrayLike, **conditions: Any) -> dict[str, Array]:
        """Rate coefficients in m³/s of a Maxwellian with this mean energy in eV, keyed like a result's `rates`."""
        from .maxwellian import maxwellian_rates

        return maxwellian_rates(self, mean_energy, conditions)

    @cached_property
    def _digest(self) -> str:
        """A hash of the processes, which does not depend on the file's form or on the fractions."""
        digest, probe = hashlib.sha256(), np.geomspace(1e-3, 1e3, 61)
        for process in sorted(self.processes, key=lambda process: process.target):
            values = {field.name: getattr(process, field.name) for field in fields(process)}
            sigma = values.pop("cross_section")
            digest.update(f"{type(process).__name__}{sorted(values.items())}".encode())
            if isinstance(sigma, Table):
                digest.update(sigma.nodes.tobytes() + sigma.values.tobytes())
            else:  # rounded, as the last digit of a formula depends on the machine
                samples = sigma(probe + max(values.get("energy_loss", 0.0), 0.0))
                digest.update(" ".join(f"{value:.7e}" for value in samples).encode())
        return digest.hexdigest()

    def __repr__(self) -> str:
        mixture = ", ".join(f"{name}={fraction:g}" for name, fraction in self.fractions.items())
        return f"<Gas {mixture}: {len(self.processes)} processes>"


def _several(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


def _read_files(paths: PathLike | Sequence[PathLike]) -> list[LxcatFile]:
    files: dict[str, LxcatFile] = {}
    for file in map(read_lxcat, _several(paths)):
        if files.setdefault(os.path.realpath(file.path), file) is not file:
            raise InputError(
                f"{file.path} is given twice: two sets for a gas would count collisions twice. Give it once."
            )
    if not files:
        raise InputError("no cross-section file was given")
    return list(files.values())


def builtin_mixture(fractions: Mapping[str, float]) -> Gas:
    """A mixture of built-in gases, and of their excited states."""
    processes = {name: make() for name, make in builtin.GASES.items()}
    states = {process.product for own in processes.values() for process in own if isinstance(process, Excitation)}
    for name in fractions:
        if name not in processes and (not name or name not in states):
            raise InputError(
                f"unknown gas '{name}'.{suggest(str(name), processes)} The built-in gases are: {', '.join(processes)}. "
                "Others need a cross-section file from www.lxcat.net: give it with -x, or to Gas.from_lxcat."
            )
    gas = Gas([process for own in processes.values() for process in own], fractions)
    gas._sources = (Source("built-in", citations=(builtin.ARGON_CITATION,) if "Ar" in gas.fractions else ()),)
    gas._warnings = ()
    return gas


def _fractions(given: Mapping[str, float] | None, gases: list[str]) -> dict[str, float]:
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


def _elastic_owners(processes: list[Process], species: list[str]) -> dict[str, str]:
    """For each species, the one whose elastic cross section it uses."""
    complete = Counter(process.target for process in processes if isinstance(process, Elastic))
    links = [(process.target, process.product) for process in processes if isinstance(process, Excitation)]
    known = {process.target for process in processes} | {product for _, product in links if product}
    owners = {}
    for name in species:
        if name not in known:
            raise InputError(
                f"unknown gas '{name}'.{suggest(str(name), known)} The processes have: {', '.join(sorted(known))}"
            )
        if complete[name] > 1:
            raise InputError(f"{name} has two elastic cross sections; give each species its own `target`")
        owner = name if name in complete else parent_of(name, links, complete)
        if owner is None:
            raise InputError(f"{name} has no elastic data: it needs an Elastic process")
        owners[name] = owner
    for name in {process.target for process in processes} - complete.keys() - {product for _, product in links}:
        if parent_of(name, links, complete) is None:
            raise InputError(
                f"the target '{name}' has no elastic data, "
                f"so its processes would be left out.{suggest(name, complete)} "
                f"Give each process a `target` from: {', '.join(complete)}"
            )
    return owners
