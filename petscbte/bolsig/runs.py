"""The conditions of a script: a CONDITIONS block as it is written, and the runs that come of it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from ..gas.mixture import FRACTION_SLACK
from ..inputs.conditions import check_scalar
from ..inputs.keywords import NUMBERS, Number
from ..results.export.bolsig_format import CONDITIONS
from .collisions import CollisionSet
from .lines import Line, miscount
from .versions import NEW, Version

TEMPORAL, SPATIAL, NO_GROWTH, GRADIENT_EXPANSION = 1, 2, 3, 4
LINEAR_GRID, PARABOLIC_GRID, INHERITED_GRID = 1, 2, 3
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
    "ion_charge": replace(NUMBERS["ion_charge"], low=-1),
    "coulomb_model": Number("", "", high=3, whole=True),
    "sharing": Number("", "", low=1, high=2, whole=True),
    "growth": Number("", "", low=1, high=4, whole=True),
    "maxwellian_energy": _ENERGY,
    "grid_points": Number("", "", low=1, high=_MOST_GRID_POINTS, whole=True),
    "grid_type": Number("", "", high=INHERITED_GRID, whole=True),
    "mean_energy": replace(_ENERGY, low=1e-6),
}
LABELS = CONDITIONS | {"density": "Plasma or gas density (1/m3)", "mean_energy": "Mean energy (eV)"}
_LARGEST_SUM = 3.0  # of fractions; scripts count a gas twice, for its elastic and its other collisions, but no more
_STATED_GAINS = (
    "excitations with a negative energy loss are used as they stand. "
    "BOLSIG+ would reverse them too, and empty their target at a low excitation temperature."
)
_MOMENTUM_EFFECTS = (
    "the momentum effects of electron-electron collisions are included. "
    "BOLSIG+ drops them with a frequency and with growth models 2 and 4, so its transport coefficients differ."
)

Key = str | int  # the name of a condition, or the place of a fraction


@dataclass(frozen=True)
class Setting:
    """A value, or None for VAR, and the line that gives it."""

    value: float | None
    line: Line


def setting(key: Key, value: float | None, line: Line) -> Setting:
    """A setting whose value is within the range of its condition."""
    if value is not None:
        name = f"'{LABELS[key]}'" if isinstance(key, str) else "a fraction"
        with line.blamed():
            check_scalar(name, value, RANGES.get(str(key), _ANY))
    return Setting(value, line)


@dataclass(frozen=True, eq=False)
class Run:
    """One case, with its conditions in BOLSIG+'s units and codes.

    `mean_energy` is above 0 where the field is to be found. `fractions` need not sum to 1. `settings` tell the line of
    each condition.
    """

    number: int
    collisions: CollisionSet
    settings: Mapping[Key, Setting]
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
        falls_back = self.angular_frequency > 0 or self.maxwellian_energy > 0
        return TEMPORAL if falls_back and self.growth != NO_GROWTH else int(self.growth)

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
        fractions = self._fractions([value for key, value in values.items() if isinstance(key, int)], settings)
        count = len(collisions.species)
        line = self.settings[0].line
        # BOLSIG+ passes over spare fractions. That is harmless if they are zero, and not halves of decimal numbers.
        if len(fractions) < count or any(fractions[count:]) or (len(fractions) > count and "," in line.data):
            raise line.error(miscount(line, f"the fractions of {' '.join(collisions.species)}", count, len(fractions)))
        return Run(number, collisions, settings, tuple(fractions[:count]), **conditions)

    def _fractions(self, values: list[float], settings: Mapping[Key, Setting]) -> list[float]:
        """Normalising keeps a VAR as it is given, and scales the others to fill the rest, unless they are all zero."""
        if not any(values):
            raise settings[0].line.error("the fractions are all zero")
        if not self.normalize:
            return values
        held = [key for key in self.variables if isinstance(key, int)]
        others = sum(value for place, value in enumerate(values) if place not in held)
        if not others:
            return [value / sum(values) for value in values]
        rest = 1 - sum(values[place] for place in held)
        if rest < -FRACTION_SLACK:
            raise settings[held[0]].line.error(f"the fractions marked VAR sum to {1 - rest:g}, which is more than 1")
        return [value if place in held else value * max(rest, 0) / others for place, value in enumerate(values)]


def check_run(run: Run, version: Version, two_terms: bool) -> None:
    """Refuse a run that cannot be solved as its script means it, by the line at fault."""
    if run.grid_type in (LINEAR_GRID, PARABOLIC_GRID) and run.grid_end == 0:
        raise run.line("grid_end").error("a manual grid needs a maximum energy above 0")
    if not any(fraction and has for fraction, has in zip(run.fractions, run.collisions.has_elastic, strict=True)):
        raise run.settings[0].line.error("no species with an elastic cross section has a fraction above 0")
    if run.ionization_degree > 0:
        _check_coulomb(run, version)
    if run.maxwellian_energy > 0:
        _check_maxwellian(run, version)
        return
    if run.angular_frequency > 0 and not two_terms:
        raise run.line("angular_frequency").error(
            "BOLSIG+'s treatment of a frequency or a magnetic field holds for two terms only. "
            "Leave out --terms, or use petscbte periodic or petscbte steady --magnetic-field"
        )
    if run.field == 0 and not run.mean_energy:
        if run.growth_model == SPATIAL:
            raise run.line("field").error("spatial growth needs a field above zero")
        if run.gas_temperature == 0:
            raise run.line("field").error("there is no steady state at zero field and 0 K; raise one of them")


def doubts(run: Run) -> Iterator[tuple[str, Line]]:
    """Warnings where a run departs from its script, or from what BOLSIG+ makes of it."""
    if sum(run.fractions) > _LARGEST_SUM:
        yield "the fractions sum to far more than 1 and are not normalized. Are they in percent?", run.settings[0].line
    if run.excitation_temperature and run.collisions.has_stated_gains:
        yield _STATED_GAINS, run.line("excitation_temperature")
    if run.maxwellian_energy:
        return
    if run.growth_model != run.growth:
        yield "with a frequency above 0 the growth is temporal, as in BOLSIG+.", run.line("growth")
    if run.ionization_degree and (run.angular_frequency or run.growth in (SPATIAL, GRADIENT_EXPANSION)):
        yield _MOMENTUM_EFFECTS, run.line("coulomb_model")


def _check_maxwellian(run: Run, version: Version) -> None:
    line = run.line("maxwellian_energy")
    if run.mean_energy:
        raise line.error("a Maxwellian fixes the mean energy, which the series varies. Set this to 0, or vary number 3")
    setting("mean_energy", run.maxwellian_energy, line)
    for year in (2016, 2024):
        version.is_among(frozenset({year}), line, "each version defines the transport of a Maxwellian differently")


def _check_coulomb(run: Run, version: Version) -> None:
    line = run.line("density")
    version.is_among(NEW, line, "this is the plasma density in 2016 and 2019, and the gas density in 2024")
    gas_density = run.electron_density(version.year) / run.ionization_degree
    allowed = NUMBERS["gas_density"]
    if not allowed.low <= gas_density <= allowed.high:
        raise line.error(
            f"at an ionization degree of {run.ionization_degree:g} this means a gas density of {gas_density:g} 1/m3, "
            f"which must be from {allowed.low:g} to {allowed.high:g}"
        )
    if run.coulomb_model > 1:
        raise run.line("coulomb_model").error("petscbte has no modified Coulomb logarithm; set this to 1")
    if run.coulomb_model == 0 and not run.maxwellian_energy:
        raise run.line("coulomb_model").error(
            "petscbte cannot leave out the momentum effects of electron-electron collisions; set this to 1"
        )
    if run.ion_charge < 0:
        raise run.line("ion_charge").error(
            "petscbte cannot have electron-ion collisions without electron-electron collisions; set this to 0 or more"
        )
    if run.ion_charge > 0 and run.ion_mass == 0:
        raise run.line("ion_mass").error("the ions need a mass above 0")
