"""A gas: its processes and the fractions of its species."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..constants import Array
from ..errors import InputError, suggest
from ..files import PathLike
from ..inputs.species import by_own_spelling, listed_as, plain_name
from . import builtin
from .composition import FRACTION_SLACK, checked_fractions, checked_level_energies, elastic_owners, state_names
from .cross_section import HeldTable, Table
from .entries import checked_numbers, make_entries, with_choices, with_weights
from .flaws import doubts_about, fold_alike
from .loading import check_ownerless, exclude_places, load, read_files, with_levels
from .processes import Elastic, Origin, Process
from .readers.block import Contents
from .selection import Catalogue

MINOR_SHARE = 0.05  # of the gas may lack elastic data; the mobility is then off by about as much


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

    Args:
        superelastic: give every excitation whose product is a species its reverse.
        weights: state → statistical weight, for the excitations that state no ratio of weights.
        level_energies: state → eV, for the levels whose energy the transitions leave open.
        exclude: the keys in `rates` of processes to leave out, each with its reverse.
        scale: key in `rates` → a factor on that cross section and on its reverse.

    >>> Gas.builtin("Ar").fractions
    {'Ar': 1.0}
    """

    def __init__(
        self,
        processes: Iterable[Process],
        fractions: Mapping[str, float] | None = None,
        *,
        superelastic: bool = False,
        weights: Mapping[str, float] | None = None,
        level_energies: Mapping[str, float] | None = None,
        exclude: str | Iterable[str] | None = None,
        scale: Mapping[str, float] | None = None,
    ) -> None:
        given = list(processes) if isinstance(processes, Iterable) else []
        if not given or not all(isinstance(process, Process) for process in given):
            raise InputError("a Gas takes a list of Elastic, Excitation, Ionization and Attachment processes")
        if not isinstance(superelastic, bool | np.bool_):
            raise InputError(f"superelastic must be True or False, not {superelastic!r:.40}")
        limits.check("processes", len(given), limits.PROCESSES)
        self._superelastic = bool(superelastic)
        self._complete = Counter(process.target for process in given if isinstance(process, Elastic))
        self._known_species: dict[str, str | None] = {}
        targets = list(dict.fromkeys(process.target for process in given))
        self.fractions = by_own_spelling(checked_fractions(fractions, targets), state_names(given))
        self._elastic_of = elastic_owners(given, list(self.fractions), self._complete)
        for parent in list(self._elastic_of.values()):
            self.fractions.setdefault(parent, 0.0)
            self._elastic_of[parent] = parent
        self._minor = [name for name in self.fractions if name not in self._elastic_of]
        self._level_energies = checked_level_energies(level_energies, given)
        self._has_weights = bool(weights)
        given = with_weights(given, checked_numbers("weights", weights, zero_allowed=False))
        elastic = {process.target: process for process in given if isinstance(process, Elastic)}
        borrowed = [
            replace(elastic[owner], target=name, origin=Origin(elastic[owner].origin.path))
            for name, owner in self._elastic_of.items()
            if owner != name
        ]
        factors = checked_numbers("scale", scale, zero_allowed=True)
        self._entries = with_choices(make_entries(given + borrowed), _texts("exclude", exclude), factors)
        self._used = [
            entry
            for entry in self._entries[: len(given)]
            if self._species_of(entry.process.target) and not entry.excluded
        ]
        self.processes = tuple(entry.process for entry in self._used)
        self._check_minor(np.array([[self.fractions[name] for name in self._minor]]))
        self._sources: tuple[Source, ...] = (Source("Python"),)
        self._notes: tuple[str, ...] = ()
        self._unread: dict[str, str] = {}  # these two are explained in `Loaded`
        self._other_states: list[str] = []
        self._kept: dict[Any, Any] = {}  # see `collisions_of`

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle leaves out what the solvers keep with the gas."""
        return vars(self) | {"_kept": {}}

    def _species_of(self, name: str) -> str | None:
        """The species that a process's name for a state stands for, if it is one."""
        if name not in self._known_species:
            self._known_species[name] = listed_as(name, self.fractions, self._complete)
        return self._known_species[name]

    def _state(self, name: str) -> str:
        """One name for all those of a state."""
        return self._species_of(name) or plain_name(name)

    def _check_minor(self, fractions: Array) -> None:
        """Refuse too much of the species that have no elastic data; `fractions` has a row for each case."""
        total = fractions.sum(axis=1)
        for case in np.flatnonzero(total > MINOR_SHARE + FRACTION_SLACK)[:1]:
            name = self._minor[fractions[case].argmax()]
            origin = next((one.origin for one in self.processes if one.target == name), Origin())
            remedy = "Add its ELASTIC or EFFECTIVE block, or a file that has it" if origin.path else "Add an Elastic"
            raise InputError(
                f"{origin.place}: " * bool(origin.place)
                + f"{name} has no elastic data. {remedy}. Without, such species may make up {MINOR_SHARE:.0%} "
                + f"of the gas, not {100 * total[case]:.3g}%"
                + f" (entry {case})" * (len(total) > 1)
            )

    @cached_property
    def _warnings(self) -> tuple[str, ...]:
        """Doubts about the data, which every result repeats."""
        return tuple(fold_alike(doubts_about(self._used)))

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
        superelastic: bool = False,
        weights: Mapping[str, float] | None = None,
        level_energies: Mapping[str, float] | None = None,
        exclude: str | Iterable[str] | None = None,
        scale: Mapping[str, float] | None = None,
    ) -> Gas:
        """Read a gas from one file or several: LXCat's text, JSON or XML, LoKI's or COMSOL's text, or a zip of those.

        Args:
            paths: the files.
            fractions: species → fraction, or one species' name. It may be left out if the files hold one gas.
            database: where a gas has several sets, the database or file to take it from; or several, by preference.
            superelastic, weights, level_energies, scale: as for `Gas`.
            exclude: as for `Gas`; or FILE:LINE, which also leaves out a block that is damaged.
        """
        return cls._from_files(
            read_files(_several(paths)),
            fractions,
            database=database,
            superelastic=superelastic,
            weights=weights,
            level_energies=level_energies,
            exclude=exclude,
            scale=scale,
        )

    @classmethod
    def from_cantera(
        cls,
        solution: Any,
        fractions: Mapping[str, float] | str | None = None,
        *,
        superelastic: bool = False,
        weights: Mapping[str, float] | None = None,
        exclude: str | Iterable[str] | None = None,
        scale: Mapping[str, float] | None = None,
    ) -> Gas:
        """Read the electron collisions of a Cantera plasma phase: its reactions, and its `electron-collisions`.

        The species keep the phase's names. Every target is one of them, and so is every species with the composition
        of a target that has elastic data, even where its fraction is 0.

        Args:
            solution: a `cantera.Solution` with `thermo: plasma`.
            fractions: species → fraction, or one species' name. By default they are the phase's present mole
                fractions, scaled so that those of the gas's species sum to 1.
            superelastic: as for `Gas`.
            weights: as for `Gas`.
            exclude: as for `Gas`.
            scale: as for `Gas`.

        Example:
            >>> import cantera
            >>> phase = cantera.Solution("example_data/air-plasma-Phelps.yaml")
            >>> Gas.from_cantera(phase)
            <Gas O2=0.21, N2=0.79: 43 processes>
        """
        from .readers.mechanism import phase_fractions, read_solution

        contents, warnings = read_solution(solution)
        gas = cls._from_files(
            [contents],
            phase_fractions(solution, contents, fractions, warnings),
            superelastic=superelastic,
            weights=weights,
            exclude=exclude,
            scale=scale,
        )
        gas._warnings = (*warnings, *gas._warnings)
        return gas

    @classmethod
    def _from_files(
        cls,
        files: Sequence[Contents],
        fractions: Mapping[str, float] | str | None = None,
        *,
        database: str | Sequence[str] | None = None,
        superelastic: bool = False,
        weights: Mapping[str, float] | None = None,
        level_energies: Mapping[str, float] | None = None,
        exclude: str | Iterable[str] | None = None,
        scale: Mapping[str, float] | None = None,
    ) -> Gas:
        """`from_lxcat`, for files that have been read."""
        keys = exclude_places(files, _texts("exclude", exclude))
        catalogue = Catalogue(files)
        check_ownerless(catalogue)
        if fractions is None and not catalogue.complete:
            fractions = next(iter(catalogue.names), "")  # so that the refusal says what is wrong with it, and where
        chosen = checked_fractions(
            {fractions: 1.0} if isinstance(fractions, str) else fractions, list(catalogue.complete)
        )
        chosen = by_own_spelling(chosen, catalogue.names)
        loaded = load(catalogue, chosen, [str(name) for name in _several(database)], keys)
        if not loaded.processes:
            raise InputError(
                " ".join([f"{catalogue.where}: {', '.join(chosen)} has no elastic data.", *loaded.warnings[:3]])
            )
        processes, energies, state_weights = with_levels(
            loaded.processes,
            checked_numbers("level_energies", level_energies, zero_allowed=True),
            checked_numbers("weights", weights, zero_allowed=False),
        )
        gas = cls(
            processes,
            chosen,
            superelastic=superelastic,
            weights=state_weights,
            level_energies=energies,
            exclude=keys,
            scale=scale,
        )
        taken = set(map(id, loaded.blocks))
        cited = [file.cited_for([block for block in file.blocks if id(block) in taken]) for file in files]
        gas._sources = tuple(Source(file.path, file.sha256, tuple(own)) for file, own in zip(files, cited, strict=True))
        gas._warnings = (*fold_alike(loaded.warnings), *gas._warnings)
        gas._notes = tuple(note for file in files for note in file.notes)
        gas._unread = loaded.unread
        gas._other_states = loaded.other_states
        return gas

    def maxwellian_rates(self, mean_energy: ArrayLike, **conditions: Any) -> dict[str, Array]:
        """Rate coefficients in m³/s of a Maxwellian with this mean energy in eV, keyed like a result's `rates`."""
        from .maxwellian import maxwellian_rates

        return maxwellian_rates(self, mean_energy, conditions)

    @cached_property
    def _digest(self) -> str:
        """A hash of the processes, which does not depend on the file's form or on the fractions."""
        digest, probe = hashlib.sha256(), np.geomspace(1e-3, 1e3, 61)
        # Checkpoints store this hash, so what a gas has only with newer options and formats is added only then.
        ladder = [entry.process for entry in self._entries if entry.process.origin.vibrational and not entry.excluded]
        ladder = [process for process in ladder if self._species_of(process.target) is None]
        choices = sorted(
            (entry.key, entry.scale, entry.excluded) for entry in self._entries if entry.scale != 1 or entry.excluded
        )
        if choices or self._superelastic or self._level_energies:
            digest.update(f"{choices}{self._superelastic}{sorted(self._level_energies.items())}".encode())
        for process in sorted([*self.processes, *ladder], key=lambda process: process.target):
            values = {field.name: getattr(process, field.name) for field in fields(process) if field.name != "origin"}
            sigma = values.pop("cross_section")
            digest.update(f"{type(process).__name__}{sorted(values.items())}".encode())
            if isinstance(sigma, Table):
                digest.update(sigma.nodes.tobytes() + sigma.values.tobytes())
                if isinstance(sigma, HeldTable):
                    digest.update(b"held")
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


def _texts(option: str, given: Any) -> list[str]:
    texts = _several(given)
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"{option} must be one text or several, not {given!r:.60}")
    return texts


def builtin_mixture(fractions: Mapping[str, float], **choices: Any) -> Gas:
    """A mixture of built-in gases, and of their excited states. `choices` are the keywords of `Gas`."""
    processes = [process for make in builtin.GASES.values() for process in make()]
    known = state_names(processes)
    fractions = by_own_spelling(fractions, known)
    for name in fractions:
        if name not in known:
            raise InputError(
                f"unknown gas '{name}'.{suggest(str(name), builtin.GASES)} "
                f"The built-in gases are: {', '.join(builtin.GASES)}. "
                "Others need a cross-section file from www.lxcat.net: give it with -x, or to Gas.from_lxcat."
            )
    gas = Gas(processes, fractions, **choices)
    gas._sources = (Source("built-in", citations=(builtin.ARGON_CITATION,) if "Ar" in gas.fractions else ()),)
    gas._warnings = ()
    return gas
