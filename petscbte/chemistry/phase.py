"""A Cantera plasma phase as the solvers see it: its conditions, and the distribution that it is given."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..constants import AVOGADRO, RATE_FLOOR, TOWNSEND, Array
from ..errors import InputError, suggest
from ..gas.mixture import Gas
from ..gas.phase import nominal_fractions
from ..gas.readers.mechanism import import_cantera, read_solution
from ..inputs.keywords import NAMES, NUMBERS
from ..inputs.species import by_known_names
from ..results.result import Result
from .handover import Handover

_FROM_THE_PHASE = (
    *("densities", "fractions", "gas_density", "pressure", "gas_temperature"),
    *("electron_density", "ionization_degree"),
)
_FEWEST_ELECTRONS = 1.0  # 1/m³. With none at all, the Coulomb term would come and go


class Phase:
    """`solution`, with the `gas` and the user's `keywords` of its solves.

    Attributes:
        electron: the index of the electron among the species.
        heavy: the names of all its species but the electron.
    """

    def __init__(self, solution: Any, gas: Gas | None, keywords: dict[str, Any]) -> None:
        if not isinstance(solution, import_cantera().Solution):
            raise InputError(f"expected a cantera.Solution, not {solution!r:.60}")
        if solution.thermo_model != "plasma":
            raise InputError(f"the phase {solution.name} is {solution.thermo_model}; it needs `thermo: plasma`")
        self.keywords = {name: _checked(name, value) for name, value in keywords.items() if value is not None}
        self.solution = solution
        self.gas = _gas_of(solution) if gas is None else gas
        self.electron_name = solution.electron_species_name
        self.electron = solution.species_index(self.electron_name)
        self.heavy = [name for index, name in enumerate(solution.species_names) if index != self.electron]
        self._order = np.append(np.delete(np.arange(solution.n_species), self.electron), self.electron)

    @property
    def tolerance(self) -> float:
        return float(self.keywords.get("tolerance", NUMBERS["tolerance"].default))

    @property
    def rate_floor(self) -> float:
        return float(self.keywords.get("rate_floor", RATE_FLOOR))

    def new_handover(self) -> Handover:
        return Handover(self.solution, self.tolerance, self.rate_floor)

    def set_field(self, field: float) -> None:
        self.solution.reduced_electric_field = TOWNSEND * abs(field)

    def densities(self) -> Array:
        """In 1/m³: those of `heavy`, and last that of the electrons. Cantera's are in kmol/m³."""
        return 1e3 * AVOGADRO * self.solution.concentrations[self._order]

    def targets(self, result: Result) -> dict[str, int]:
        """For each process of a result whose species the phase has, the place of that species among `heavy`."""
        species = {name: process["species"] for name, process in result._record.processes.items()}
        places = by_known_names({name: index for index, name in enumerate(self.heavy)}, set(species.values()))
        return {name: places[target] for name, target in species.items() if target in places}

    def conditions(self, densities: Array, coulomb: bool) -> dict[str, Any]:
        """The keywords of a solver for these `densities`."""
        found = {"densities": dict(zip(self.heavy, densities[:-1].tolist(), strict=True))}
        electrons = max(densities[-1], _FEWEST_ELECTRONS) if coulomb else None
        return found | {"gas_temperature": self.solution.T, "electron_density": electrons}


def _checked(name: str, value: Any) -> Any:
    """A keyword that every solve is to get. The solvers check its value."""
    if name in _FROM_THE_PHASE:
        raise InputError(f"Plasma takes no {name}, which the phase sets; coulomb=True uses its electrons")
    if name in ("field", "frequency"):
        raise InputError(f"give {name} to {'update or ' if name == 'field' else ''}run, not to Plasma")
    if name not in (*NAMES, "petsc_options", "options_prefix"):
        raise InputError(f"unknown condition '{name}'.{suggest(name, NAMES)}")
    if name not in NUMBERS:
        return value
    if np.size(value) != 1:
        raise InputError(f"{name} must be one value, as a phase has one state")
    return np.asarray(value).item()


def _gas_of(solution: Any) -> Gas:
    """Like `Gas.from_cantera`, in any state of the phase. Every solve gives densities, so its fractions go unused."""
    contents, warnings = read_solution(solution)
    gas = Gas._from_files([contents], nominal_fractions(solution, contents))
    gas._warnings = (*warnings, *gas._warnings)
    return gas


def hand_over(handover: Handover, result: Result) -> None:
    """Give the phase the distribution of a steady result of one case."""
    (profiles,) = result._record.profiles
    distribution = profiles.steady_function()
    values = handover.sample(lambda energies: distribution(energies)[None], profiles.knots[-1] ** 2)
    handover.give(values[0])
