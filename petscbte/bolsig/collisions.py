"""The collisions that a script has loaded, as BOLSIG+ numbers and populates them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..constants import KELVIN, Array
from ..gas.cross_section import CrossSection, Reverse, Table
from ..gas.processes import Attachment, Elastic, Excitation, Ionization, Process, Rotation
from ..inputs.species import plain_name
from ..results.export.bolsig_format import process_title
from .loading import Reading

ELASTIC, EFFECTIVE, EXCITATION, ROTATION = "Elastic", "Effective (momentum)", "Excitation", "Rotation"
DE_EXCITATION, IONIZATION, ATTACHMENT = "De-excitation", "Ionization", "Attachment"
_HELD_UNTIL = 1e6  # eV, past any grid: without extrapolation a table keeps its last value
_NEGLIGIBLE = 1e-16  # a smaller population is lost in rounding, and its collisions would only cost time
_COLDEST = 1e-12  # eV: kT at 0 K, which avoids a division by zero

Level = tuple[float, float]  # energy in eV, and statistical weight


@dataclass(frozen=True, eq=False)
class Collision:
    """One cross section.

    Attributes:
        kind: BOLSIG+'s word for it.
        species: the place of its target among the fractions.
        process: what the file says. A de-excitation has the excitation that it reverses.
        inverse: the cross section of BOLSIG+'s inverse rate coefficient, if it has one.
        levels: the lower and the upper state, if a temperature populates them.
    """

    kind: str
    species: int
    reading: Reading
    process: Process
    cross_section: CrossSection
    energy_loss: float = 0.0
    inverse: CrossSection | None = None
    levels: tuple[Level, Level] | None = None

    @property
    def is_elastic(self) -> bool:
        return self.kind in (ELASTIC, EFFECTIVE)


@dataclass(frozen=True)
class Populations:
    """For each collision, the shares of its species that are in its lower and its upper state."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]


class CollisionSet:
    """Everything that is loaded at some point of a script. Sets from files of the same content are equal.

    Attributes:
        has_stated_gains: whether a file gives an excitation a negative energy loss.
        grouped: for each collision, whether it is a rotation that shares its title with the others of its species.
        numbers: for each collision, the place of its title.
        ladders: for each species, the distinct levels of its rotations.
    """

    def __init__(self, readings: Sequence[Reading]) -> None:
        self.readings = tuple(readings)
        paths = [one.path for one in readings]  # which readings share a file decides the order of the collisions
        self._content = tuple((one.digest, paths.index(one.path), one.species, one.extrapolate) for one in readings)
        self.species = list(dict.fromkeys(reading.species for reading in readings))
        self.warnings = [warning for reading in readings for warning in reading.warnings]
        self.all = self._collisions()
        self.has_stated_gains = any(one.kind == EXCITATION and one.energy_loss < 0 for one in self.all)
        self.grouped = [one.kind == ROTATION and not one.reading.show_rotations for one in self.all]
        self.titles, self.numbers = self._numbered()
        self.ladders = [self._ladder(place) for place in range(len(self.species))]
        self.mass_ratios = np.zeros(len(self.species))
        self.has_elastic = [False] * len(self.species)
        for one in self.all:
            if isinstance(one.process, Elastic):
                self.mass_ratios[one.species] = one.process.mass_ratio
                self.has_elastic[one.species] = True
        self._populations: dict[tuple[float, float, float], Populations] = {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CollisionSet) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def _collisions(self) -> list[Collision]:
        """In the order of loading. An excitation with <-> to a loaded state gives that state a de-excitation."""
        own = [[self._collision(reading, process) for process in reading.processes] for reading in self.readings]
        for forward in [one for part in own for one in part]:
            if (place := self._upper_reading(forward.process)) is not None:
                own[place].append(self._de_excitation(forward, self.readings[place]))
        found: list[Collision] = []
        for reading, part in zip(self.readings, own, strict=True):
            found += sorted(part, key=lambda one: (one.reading.path != reading.path, one.process.origin.line))
        return found

    def _upper_reading(self, process: Process) -> int | None:
        """The place among the readings of the state to which <-> leads, if that is loaded."""
        if not isinstance(process, Excitation) or isinstance(process, Rotation):
            return None
        if not process.reversible or process.energy_loss <= 0:
            return None
        products = set(map(plain_name, process.product_names)) - {plain_name(process.target)}
        return next((place for place, one in enumerate(self.readings) if plain_name(one.known_as) in products), None)

    def _de_excitation(self, forward: Collision, upper: Reading) -> Collision:
        assert isinstance(forward.process, Excitation)
        return replace(
            forward,
            kind=DE_EXCITATION,
            species=self.species.index(upper.species),
            cross_section=Reverse(forward.cross_section, forward.energy_loss, forward.process.weight_ratio),
            energy_loss=-forward.energy_loss,
            inverse=forward.cross_section,
        )

    def _collision(self, reading: Reading, process: Process) -> Collision:
        assert isinstance(process, Elastic | Excitation | Ionization | Attachment)
        sigma = process.cross_section if reading.extrapolate else _held(process.cross_section)
        plain = Collision(ATTACHMENT, self.species.index(reading.species), reading, process, sigma)
        if isinstance(process, Attachment):
            return plain
        if isinstance(process, Elastic):
            return replace(plain, kind=EFFECTIVE if process.effective else ELASTIC)
        loss = process.energy_loss
        if isinstance(process, Ionization):
            return replace(plain, kind=IONIZATION, energy_loss=loss)
        excitation = replace(plain, kind=EXCITATION, energy_loss=loss)
        if loss <= 0:  # already a superelastic collision, so no temperature adds one
            return replace(excitation, inverse=Reverse(sigma, loss, process.weight_ratio))
        if self._upper_reading(process) is not None:  # BOLSIG+ moves the weight ratio to the de-excitation
            return replace(excitation, inverse=Reverse(sigma, loss, 1.0))
        energy, weight = 0.0, 1.0
        if isinstance(process, Rotation):
            excitation = replace(excitation, kind=ROTATION)
            energy, weight = process.lower_energy, process.lower_weight
        levels = ((energy, weight), (energy + loss, weight * process.weight_ratio))
        return replace(excitation, inverse=Reverse(sigma, loss, process.weight_ratio), levels=levels)

    def _numbered(self) -> tuple[list[str], list[int]]:
        groups: dict[int | Collision, list[Collision]] = {}  # by species where they share a title
        keys = [one.species if grouped else one for one, grouped in zip(self.all, self.grouped, strict=True)]
        for key, one in zip(keys, self.all, strict=True):
            groups.setdefault(key, []).append(one)
        titles = []
        for number, (key, (first, *others)) in enumerate(groups.items(), 1):
            species = self.species[first.species]
            if key is not first:
                titles.append(process_title(number, species, f"{ROTATION}  ({1 + len(others)})"))
            elif first.is_elastic or first.kind == ATTACHMENT:
                titles.append(process_title(number, species, first.kind))
            else:
                energy = -first.energy_loss if first.kind == DE_EXCITATION else first.energy_loss
                titles.append(process_title(number, species, first.kind, energy))
        places = {key: place for place, key in enumerate(groups)}
        return titles, [places[key] for key in keys]

    def _ladder(self, species: int) -> list[Level]:
        ladder: list[Level] = []
        for one in self.all:
            for level in one.levels if one.levels and one.kind == ROTATION and one.species == species else ():
                if _place(level, ladder) is None:
                    ladder.append(level)
        return ladder

    @cached_property
    def kinks(self) -> Array:
        """The energies at which some cross section is not smooth."""
        parts = [np.array([one.energy_loss for one in self.all])]
        parts += [sigma.nodes for one in self.all for sigma in (one.cross_section, one.inverse) if sigma]
        return np.unique(np.concatenate(parts).clip(0))

    def sampled(self, energies: Array) -> tuple[Array, Array]:
        """The cross section of each collision at `energies`, and that of its inverse."""
        forward = [_sampled(one.cross_section, one.energy_loss, energies) for one in self.all]
        inverse = [_sampled(one.inverse, -one.energy_loss, energies) for one in self.all]
        return np.array(forward), np.array(inverse)

    def momentum_parts(self, populations: Populations, with_attachment: bool, forward: Array, inverse: Array) -> Array:
        """What each collision adds to its species' momentum transfer. Of EFFECTIVE that is what the others leave."""
        parts = np.array(populations.lower)[:, None] * forward + np.array(populations.upper)[:, None] * inverse
        if not with_attachment:
            parts[[one.kind == ATTACHMENT for one in self.all]] = 0.0
        for index, total in enumerate(self.all):
            if total.kind == EFFECTIVE:
                others = [one.species == total.species and not one.is_elastic for one in self.all]
                parts[index] = (parts[index] - parts[others].sum(axis=0)).clip(0)
        return parts

    def populations(self, gas_temperature: float, excitation_temperature: float, transition: float) -> Populations:
        """Each excitation is a system of two levels, and the rotations of a species are one system.

        At an excitation temperature of 0, no excitation has its upper state filled, and rotations follow the gas.
        """
        key = (gas_temperature, excitation_temperature, transition)
        if key not in self._populations:
            temperatures = (gas_temperature, excitation_temperature or gas_temperature, transition)
            rotational = [boltzmann_shares(ladder, *temperatures) if ladder else [] for ladder in self.ladders]
            pairs = []
            for one in self.all:
                pair = [1.0, 0.0]
                if one.levels and one.kind == ROTATION:
                    pair = [
                        rotational[one.species][_place(level, self.ladders[one.species]) or 0] for level in one.levels
                    ]
                elif one.levels and excitation_temperature:
                    pair = boltzmann_shares(one.levels, *temperatures)
                pairs.append(pair)
            self._populations[key] = Populations(*zip(*pairs, strict=True))
        return self._populations[key]


def boltzmann_shares(levels: Sequence[Level], gas: float, excitation: float, transition: float) -> list[float]:
    """The shares of `levels` by BOLSIG+'s law, with the temperatures of the `gas` and of `excitation` in K.

    The former holds well below the `transition` energy, and the latter well above it.
    """
    energies, weights = np.array(levels).T
    low, high = (-(energies - transition) / max(KELVIN * kelvin, _COLDEST) for kelvin in (gas, excitation))
    exponents: Array = high
    if transition > 0:
        exponents = np.logaddexp(low, high) if excitation > gas else -np.logaddexp(-low, -high)
    filled = weights * np.exp(exponents - exponents.max())
    shares = filled / filled.sum()
    return np.where(shares < _NEGLIGIBLE, 0.0, shares).tolist()


def _place(level: Level, ladder: list[Level]) -> int | None:
    """Where the level is in the ladder. Sums of rounded energies differ a little, and so do products of weights."""
    for place, (energy, weight) in enumerate(ladder):
        if abs(level[0] - energy) <= 1e-6 * energy and abs(level[1] - weight) <= 1e-3 * weight:
            return place
    return None


def _sampled(sigma: CrossSection | None, threshold: float, energies: Array) -> Array:
    if sigma is None:
        return np.zeros(len(energies))
    return np.where(energies > threshold, sigma(energies), 0.0)


def _held(sigma: CrossSection) -> CrossSection:
    if not isinstance(sigma, Table) or sigma.end >= _HELD_UNTIL:
        return sigma
    return Table(np.r_[sigma.nodes, _HELD_UNTIL], np.r_[sigma.values, sigma.values[-1]])
