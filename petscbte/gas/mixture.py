"""The public `Gas`: how one is made, and what it can be asked."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..constants import Array
from ..errors import InputError, suggest
from ..files import PathLike
from ..inputs.species import by_own_spelling
from . import builtin, rates
from .composition import FRACTION_SLACK as FRACTION_SLACK
from .composition import Composition, checked_fractions, state_names
from .composition import Source as Source
from .entries import checked_numbers
from .flaws import fold_alike
from .loading import check_ownerless, exclude_places, load, read_files
from .processes import Process
from .readers.block import Contents
from .rotation import with_rotations_placed
from .selection import Catalogue


class Gas(Composition):
    """A mixture of neutral species, with the processes by which electrons collide with them.

    Most gases come from `Gas.from_lxcat`, `Gas.from_cantera` or `Gas.builtin`. This call makes one from your own
    cross sections. An excited state with no `Elastic` uses its parent's.

    Args:
        processes: `Elastic`, `Excitation`, `Ionization` and `Attachment` processes.
        fractions: species → mole fraction, with a sum of 1. A gas of one target needs none. A species may have the
            fraction 0 here, and another in each case of a solver.
        superelastic: whether every excitation whose product is a species gets its reverse, by detailed balance.
        weights: state → statistical weight, for the excitations that state no ratio of weights.
        level_energies: state → energy in eV, for the levels whose energy the transitions leave open.
        exclude: the keys in `rates` of processes to leave out, each with its reverse.
        scale: key in `rates` → a factor on that cross section and on its reverse.

    Attributes:
        fractions (dict[str, float]): species → mole fraction.
        processes (tuple): the processes of these species.

    Raises:
        InputError: if a name is unknown, the fractions do not sum to 1, or over 5% of the gas has no elastic data.

    Examples:
        >>> from petscbte import Elastic, Excitation
        >>> Gas([Elastic(1e-5, 6e-20), Excitation(0.2, lambda energy: 1e-19 * (energy - 0.2))])
        <Gas gas=1: 2 processes>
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
        super().__init__(given, fractions, bool(superelastic), weights, level_energies, _excluded(exclude), scale)

    @classmethod
    def builtin(cls, name: str) -> Gas:
        """A gas that needs no file.

        Args:
            name: `Ar`, the analytic fit of Phelps and Petrović; or a model gas of the literature's benchmarks:
                `reid-ramp`, `maxwell` (a constant collision frequency) or `hard-sphere`.

        Returns:
            The pure gas.

        Examples:
            >>> [process.name for process in Gas.builtin("Ar").processes]
            ['Ar elastic', 'Ar -> Ar*', 'Ar -> Ar+']
        """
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
        r"""Read a gas from files of cross sections.

        Args:
            paths: one file or several: LXCat's text, JSON or XML, LoKI's or COMSOL's text, Cantera's YAML, or a zip of
                those. A file's content tells its format.
            fractions: species → mole fraction, or one species' name. It may be left out if the files hold one gas.
            database: where a gas has several sets, the database or file to take it from; or several, by preference.
            superelastic: as for `Gas`.
            weights: as for `Gas`.
            level_energies: as for `Gas`, in eV.
            exclude: as for `Gas`; or FILE:LINE, which also leaves out a block that is damaged.
            scale: as for `Gas`.

        Returns:
            The gas. Every result that uses it repeats its warnings and citations.

        Raises:
            InputError: if the data of a chosen species are damaged or ambiguous. The message names the line.

        Examples:
            >>> import pathlib, tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     path = pathlib.Path(folder, "toy.txt")
            ...     _ = path.write_text("ELASTIC\nX\n1.4e-5\n-----\n0 6e-20\n1000 2e-20\n-----\n")
            ...     Gas.from_lxcat(path, {"X": 1.0})
            <Gas X=1: 1 processes>
        """
        return cls._from_files(
            read_files(_as_list(paths)),
            fractions,
            databases=[str(name) for name in _as_list(database)],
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

        Args:
            solution: a `cantera.Solution` with `thermo: plasma`, loaded from a file.
            fractions: species → mole fraction, or one species' name. By default they are the phase's present ones,
                scaled so that those of the gas's species sum to 1.
            superelastic: as for `Gas`.
            weights: as for `Gas`.
            exclude: as for `Gas`.
            scale: as for `Gas`.

        Returns:
            The gas, whose species keep the phase's names. Every target is one of them, even at the fraction 0. So is
            every species with the composition of a target that has elastic data.

        Raises:
            InputError: if Cantera is not installed, or the phase has no elastic data.

        Examples:
            >>> import cantera
            >>> Gas.from_cantera(cantera.Solution("example_data/air-plasma-Phelps.yaml"))
            <Gas O2=0.21, N2=0.79: 43 processes>
        """
        from .phase import phase_fractions
        from .readers.mechanism import read_solution

        contents, warnings = read_solution(solution)
        chosen = phase_fractions(solution, contents, fractions, warnings)
        gas = cls._from_files(
            [contents], chosen, superelastic=superelastic, weights=weights, exclude=exclude, scale=scale
        )
        gas._warnings = (*warnings, *gas._warnings)
        return gas

    @classmethod
    def _from_files(
        cls,
        files: Sequence[Contents],
        fractions: Mapping[str, float] | str | None,
        *,
        databases: Sequence[str] = (),
        weights: Mapping[str, float] | None = None,
        level_energies: Mapping[str, float] | None = None,
        exclude: str | Iterable[str] | None = None,
        **choices: Any,
    ) -> Gas:
        """The gas of files that have been read. `choices` are the other keywords of `Gas`."""
        excluded_keys = exclude_places(files, _excluded(exclude))
        catalogue = Catalogue(files)
        check_ownerless(catalogue)
        if fractions is None and not catalogue.complete:
            fractions = next(iter(catalogue.names), "")  # so that the refusal says what is wrong with it, and where
        if isinstance(fractions, str):
            fractions = {fractions: 1.0}
        chosen = by_own_spelling(checked_fractions(fractions, list(catalogue.complete)), catalogue.names)

        loaded = load(catalogue, chosen, databases, excluded_keys)
        if not loaded.processes:
            problem = f"{catalogue.where}: {', '.join(chosen)} has no elastic data."
            raise InputError(" ".join([problem, *loaded.warnings[:3]]))
        processes, other_energies, other_weights = with_rotations_placed(
            loaded.processes,
            checked_numbers("level_energies", level_energies, zero_allowed=True),
            checked_numbers("weights", weights, zero_allowed=False),
        )
        gas = cls(
            processes, chosen, weights=other_weights, level_energies=other_energies, exclude=excluded_keys, **choices
        )

        gas._sources = tuple(Source(file.path, file.sha256, tuple(loaded.citations_in(file))) for file in files)
        gas._warnings = (*fold_alike(loaded.warnings), *gas._warnings)
        gas._notes = tuple(note for file in files for note in file.notes)
        gas._unread = loaded.unread
        gas._other_states = loaded.other_states
        return gas

    def maxwellian_rates(self, mean_energy: ArrayLike, **conditions: Any) -> dict[str, Array]:
        """The rate coefficients of a Maxwellian, to compare with those of the true distribution.

        Args:
            mean_energy: in eV, which is 3/2 of the electron temperature. It may be an array.
            **conditions: as for `rates_of`.

        Returns:
            The rate coefficients in m³/s, keyed like a result's `rates`, each with the shape of `mean_energy`.

        Examples:
            >>> print(f"{Gas.builtin('Ar').maxwellian_rates(6.0)['Ar -> Ar+']:.2e}")
            8.36e-16
        """
        return rates.maxwellian_rates(self, mean_energy, conditions)

    def rates_of(self, distribution: Any, **conditions: Any) -> dict[str, Array]:
        """The rate coefficients of a given distribution, such as a measured one: k = √(2e/m) ∫ ε σ F_0 dε.

        F_0 is the function in eV^-3/2 that `Result.distribution` gives, for which a Maxwellian is exp(-ε/T).
        It may carry any factor, since it is divided here by ∫ √ε F_0 dε. Divide a distribution in 1/eV by √ε first.

        Args:
            distribution: F_0, as a function of the energy in eV or as a pair (energies, values). A pair is exponential
                between positive values and else linear. It keeps its first value down to 0 eV, and is zero past its
                end; a warning says where that leaves out over 1% of a rate.
            **conditions: those that add reverse processes, such as `vibrational_temperature`; and the density or
                pressure, for three-body attachment.

        Returns:
            The rate coefficients in m³/s, keyed like a result's `rates`.

        Examples:
            >>> import numpy as np
            >>> druyvesteyn = lambda energy: np.exp(-((energy / 8) ** 2))
            >>> print(f"{Gas.builtin('Ar').rates_of(druyvesteyn)['Ar -> Ar+']:.2e}")
            7.27e-17
        """
        return rates.distribution_rates(self, distribution, conditions)

    def __repr__(self) -> str:
        mixture = ", ".join(f"{name}={fraction:g}" for name, fraction in self.fractions.items())
        return f"<Gas {mixture}: {len(self.processes)} processes>"


def _as_list(given: Any) -> list[Any]:
    """None, one thing or several, as a list."""
    if given is None:
        return []
    is_several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    return list(given) if is_several else [given]


def _excluded(given: Any) -> list[str]:
    texts = _as_list(given)
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"exclude must be one text or several, not {given!r:.60}")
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
    citations = (builtin.ARGON_CITATION,) if "Ar" in gas.fractions else ()
    gas._sources = (Source("built-in", citations=citations),)
    gas._warnings = ()
    return gas
