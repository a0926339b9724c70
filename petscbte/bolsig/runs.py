"""The conditions of a script: a CONDITIONS block as it is written, and the runs that come of it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..gas.mixture import FRACTION_SLACK
from ..inputs.conditions import check_scalar
from ..inputs.keywords import NUMBERS, Number
from ..results.export.bolsig_format import CONDITIONS
from .collisions import CollisionSet
from .lines import Line, miscount
from .versions import NEW

# BOLSIG+'s codes of the growth models.
TEMPORAL = 1
SPATIAL = 2
NO_GROWTH = 3
GRADIENT_EXPANSION = 4
# Its codes of the grids; 0 is the automatic one.
LINEAR_GRID = 1
PARABOLIC_GRID = 2
INHERITED_GRID = 3  # that of the run before, in a series

ONLY_IONS = -1  # the ion charge that turns off electron-electron collisions
LEAST_OF_A_SERIES = 1e-6  # Td or eV: where BOLSIG+ starts a series that cannot start at 0
_FAINTEST = 1e-44  # of the peak of F_0: it needs a rate floor near the least that the solver takes
_MOST_GRID_POINTS = 100_000  # they only set the rows of a distribution in a file
_HIGHEST_FREQUENCY = 1e-7  # m3/s: ω/N of the strongest magnetic field that the solver takes
_ANY = Number("", "")
_ENERGY = Number("eV", "", high=1e4)
RANGES = {
    "field": NUMBERS["field"],
    "angular_frequency": Number("m3/s", "", high=_HIGHEST_FREQUENCY),
    "cosine": Number("", "", low=-1, high=1),
    "gas_temperature": NUMBERS["gas_temperature"],
    "excitation_temperature": NUMBERS["gas_temperature"],
    "transition_energy": _ENERGY,
    "ionization_degree": NUMBERS["ionization_degree"],
    "ion_charge": replace(NUMBERS["ion_charge"], low=ONLY_IONS),
    "coulomb_model": Number("", "", high=3, whole=True),
    "sharing": Number("", "", low=1, high=2, whole=True),
    "growth": Number("", "", low=1, high=4, whole=True),
    "maxwellian_energy": _ENERGY,
    "grid_points": Number("", "", low=1, high=_MOST_GRID_POINTS, whole=True),
    "grid_type": Number("", "", high=INHERITED_GRID, whole=True),
    "mean_energy": replace(_ENERGY, low=LEAST_OF_A_SERIES),
}
LABELS = CONDITIONS | {"density": "Plasma or gas density (1/m3)", "mean_energy": "Mean energy (eV)"}
# These act only in some runs, and `checks` has them checked there. The tolerance replaces the last three.
_CHECKED_LATER = (
    *("field", "cosine", "transition_energy", "density", "ion_charge", "ion_mass", "coulomb_model", "grid_end"),
    *("precision", "convergence", "most_iterations"),
)

LineWarning = tuple[str, Line]  # a warning, and the line that it is about
Key = str | int  # the name of a condition, or the place of a fraction


@dataclass(frozen=True)
class Setting:
    """A value, or None for VAR, and the line that gives it."""

    value: float | None
    line: Line


def setting(key: Key, value: float | None, line: Line) -> Setting:
    """A setting. If it acts in every run, its value is within the range of its condition."""
    if value is not None and isinstance(key, int) and -FRACTION_SLACK <= value < 0:
        value = 0.0  # the rounding of a program that takes one fraction as the rest of 1
    if value is not None and key not in _CHECKED_LATER:
        check_range(key, value, line)
    return Setting(value, line)


def check_range(key: Key, value: float, line: Line) -> None:
    name = f"'{LABELS[key]}'" if isinstance(key, str) else "a fraction"
    with line.blamed():
        check_scalar(name, value, RANGES.get(str(key), _ANY))


@dataclass(frozen=True, eq=False)
class Run:
    """One case, with its conditions in BOLSIG+'s units and codes.

    `mean_energy` is above 0 where the field is to be found. `fractions` need not sum to 1. `settings` tell the line of
    each condition. `warnings` tell where the script may not mean what it is taken to.
    """

    number: int
    collisions: CollisionSet
    settings: Mapping[Key, Setting]
    warnings: tuple[LineWarning, ...]
    fractions: tuple[float, ...]
    field: float
    angular_frequency: float
    cosine: float
    gas_temperature: float
    excitation_temperature: float
    transition_energy: float
    ionization_degree: float
    density: float
    ion_charge: float
    ion_mass: float
    coulomb_model: float
    sharing: float
    growth: float
    maxwellian_energy: float
    grid_points: float
    grid_type: float
    grid_end: float
    precision: float
    convergence: float
    most_iterations: float
    mean_energy: float = 0.0

    def line(self, name: str) -> Line:
        return self.settings[name].line

    @property
    def growth_model(self) -> int:
        """The model that acts. With ω/N or a Maxwellian, BOLSIG+ takes the temporal one for models 2 and 4."""
        if self.growth == SPATIAL and self.field == 0 and not self.mean_energy:
            return TEMPORAL
        falls_back = self.angular_frequency > 0 or self.maxwellian_energy > 0
        return TEMPORAL if falls_back and self.growth != NO_GROWTH else int(self.growth)

    @property
    def tail_share(self) -> float:
        """The share of its peak down to which F_0 is written: the precision, as far as the solver can follow it."""
        return min(max(self.precision, _FAINTEST), 1.0)

    @property
    def momentum_effects(self) -> bool:
        """Whether the Coulomb model has electron–electron collisions act on F_1."""
        return self.coulomb_model in (1, 3)

    @property
    def modified_logarithm(self) -> bool:
        """Whether the Coulomb model corrects lnΛ for the collisions with neutrals."""
        return self.coulomb_model in (2, 3)

    def electron_density(self, year: int) -> float:
        """In 1/m³, for the Coulomb logarithm."""
        return self.density * self.ionization_degree if year in NEW else self.density


@dataclass(frozen=True)
class Block:
    """A CONDITIONS block: the conditions by name, then the fractions by their places."""

    settings: Mapping[Key, Setting]
    normalize: bool

    @property
    def variables(self) -> list[Key]:
        return [key for key, one in self.settings.items() if one.value is None]

    def run(self, number: int, collisions: CollisionSet, given: Mapping[Key, Setting]) -> Run:
        """The run in which `given` fills or replaces conditions."""
        settings = {**self.settings, **given}
        values: dict[Key, float] = {}
        for key, one in settings.items():
            if one.value is None:
                raise one.line.error("this VAR has no value for the runs that follow; give it a number")
            values[key] = one.value
        conditions = {key: value for key, value in values.items() if isinstance(key, str)}
        fractions = [value for key, value in values.items() if isinstance(key, int)]
        warnings = self._spare_fractions(fractions, collisions.species)
        if len(collisions.species) == 1:
            warnings += self._lone_fraction(fractions[0])
            fractions = [1.0]
        else:
            fractions = self._fractions(fractions[: len(collisions.species)], settings)
        if conditions["field"] < 0 and "mean_energy" not in conditions:
            warnings.append(("the field is negative, and only its magnitude counts.", settings["field"].line))
        conditions["field"] = abs(conditions["field"])
        return Run(number, collisions, settings, tuple(warnings), tuple(fractions), **conditions)

    def _spare_fractions(self, values: list[float], species: list[str]) -> list[LineWarning]:
        """BOLSIG+ passes over them. That is refused where they may be the halves of numbers with decimal commas."""
        line = self.settings[0].line
        names = " ".join(species)
        has_decimal_commas = re.search(r"\d,\d", line.data) and "." not in line.data
        if len(values) < len(species) or (len(values) > len(species) and has_decimal_commas):
            raise line.error(miscount(line, f"the fractions of {names}", len(species), len(values)))
        if any(values[len(species) :]):
            return [(f"there are more fractions than species ({names}). As in BOLSIG+, the rest is not used.", line)]
        return []

    def _lone_fraction(self, value: float) -> list[LineWarning]:
        if value == 1 or (self.normalize and value > 0):
            return []
        return [("a single species has the fraction 1, whatever this line says, as in BOLSIG+.", self.settings[0].line)]

    def _fractions(self, values: list[float], settings: Mapping[Key, Setting]) -> list[float]:
        """Normalising keeps a VAR as it is given, and scales the others to fill the rest, unless they are all zero."""
        if not any(values):
            raise settings[0].line.error("the fractions are all zero")
        if not self.normalize:
            return values
        held = [key for key in self.variables if isinstance(key, int) and key < len(values)]
        others = sum(value for place, value in enumerate(values) if place not in held)
        if not others:
            return [value / sum(values) for value in values]
        rest = 1 - sum(values[place] for place in held)
        if rest < -FRACTION_SLACK:
            raise settings[held[0]].line.error(f"the fractions marked VAR sum to {1 - rest:g}, which is more than 1")
        return [value if place in held else value * max(rest, 0) / others for place, value in enumerate(values)]
