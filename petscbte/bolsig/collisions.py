"""The collisions that a script has loaded, as BOLSIG+ numbers and populates them.

It differs from `petscbte.gas` in that every excitation has an inverse rate, even where its upper state is empty; each
is a system of two levels, also where the levels of a vibration form a ladder; and two temperatures can fill the levels.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..constants import KELVIN, Array
from ..gas.cross_section import CrossSection, Reverse, Table
from ..gas.populations import Ladder
from ..gas.processes import Attachment, Elastic, Excitation, Ionization, Process, Rotation
from ..gas.rotation import rotational_ladder
from ..inputs.species import plain_name
from ..results.export.bolsig_format import process_title
from .loading import Reading

# The kinds of collision, as BOLSIG+ writes them.
ELASTIC = "Elastic"
EFFECTIVE = "Effective (momentum)"
EXCITATION = "Excitation"
ROTATION = "Rotation"
DE_EXCITATION = "De-excitation"
IONIZATION = "Ionization"
ATTACHMENT = "Attachment"

_HELD_UNTIL = 1e6  # eV, past any grid: without extrapolation a table keeps its last value
_NEGLIGIBLE = 1e-16  # a smaller population is lost in rounding, and its collisions would only cost time
_COLDEST = 1e-12  # eV: kT at 0 K, which avoids a division by zero

Level = tuple[float, float]  # energy in eV, and statistical weight
_GROUND: Level = (0.0, 1.0)


@dataclass(frozen=True, eq=False)
class ScriptCollision:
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
        self._rotational_levels: dict[ScriptCollision, tuple[int, int]] = {}  # their places in the species' ladder
        self.ladders = [self._place_rotations(place) for place in range(len(self.species))]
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

    def _collisions(self) -> list[ScriptCollision]:
        """In the order of loading. An excitation with <-> to a loaded state gives that state a de-excitation."""
        by_reading = [[self._collision(one, process) for process in one.processes] for one in self.readings]
        for forward in list(itertools.chain(*by_reading)):
            if (place := self._upper_reading(forward.process)) is not None:
                by_reading[place].append(self._de_excitation(forward, self.readings[place]))
        found: list[ScriptCollision] = []
        for reading, part in zip(self.readings, by_reading, strict=True):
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

    def _de_excitation(self, forward: ScriptCollision, upper: Reading) -> ScriptCollision:
        assert isinstance(forward.process, Excitation)
        return replace(
            forward,
            kind=DE_EXCITATION,
            species=self.species.index(upper.species),
            cross_section=Reverse(forward.cross_section, forward.energy_loss, forward.process.weight_ratio),
            energy_loss=-forward.energy_loss,
            inverse=forward.cross_section,
        )

    def _collision(self, reading: Reading, process: Process) -> ScriptCollision:
        assert isinstance(process, Elastic | Excitation | Ionization | Attachment)
        sigma = process.cross_section if reading.extrapolate else _held(process.cross_section)
        plain = ScriptCollision(ATTACHMENT, self.species.index(reading.species), reading, process, sigma)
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
        energy, weight = _GROUND
        if isinstance(process, Rotation):
            excitation = replace(excitation, kind=ROTATION)
            energy, weight = process.lower_energy, process.lower_weight
        levels = ((energy, weight), (energy + loss, weight * process.weight_ratio))
        return replace(excitation, inverse=Reverse(sigma, loss, process.weight_ratio), levels=levels)

    def _numbered(self) -> tuple[list[str], list[int]]:
        """The titles C1, C2, … of the output, and for each collision the place of its title."""
        groups: dict[int | ScriptCollision, list[ScriptCollision]] = {}  # by species where they share a title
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

    def _place_rotations(self, species: int) -> list[Level]:
        """Note the levels of each rotation of a species, and return them in the order in which its file names them."""
        rotations = {
            one: one.process
            for one in self.all
            if one.species == species and one.kind == ROTATION and isinstance(one.process, Rotation)
        }
        ladder, ends = rotational_ladder(list(rotations.values()))
        order = list(dict.fromkeys(itertools.chain(*ends)))
        for one, (lower, upper) in zip(rotations, ends, strict=True):
            self._rotational_levels[one] = (order.index(lower), order.index(upper))
        return [ladder.levels[index] for index in order]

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
                if one.kind == ROTATION:
                    pair = [rotational[one.species][place] for place in self._rotational_levels[one]]
                elif one.levels and excitation_temperature:
                    pair = boltzmann_shares(one.levels, *temperatures)
                pairs.append(pair)
            self._populations[key] = Populations(*zip(*pairs, strict=True))
        return self._populations[key]


def boltzmann_shares(levels: Sequence[Level], gas: float, excitation: float, transition: float) -> list[float]:
    """The shares of `levels` by BOLSIG+'s law, with the temperatures of the `gas` and of `excitation` in K.

    The former holds well below the `transition` energy U in eV, and the latter well above it. With the Boltzmann factor
    b = exp(−(ε − U)/kT) of each temperature, a level's share goes as its weight times b_gas + b_excitation if the gas
    is the colder, and else times 1/(1/b_gas + 1/b_excitation). At U = 0, only the excitation temperature counts.
    """
    if transition > 0:
        energies, weights = np.array(levels).T
        thermal = max(KELVIN * excitation, _COLDEST)
        low = (transition - energies) / max(KELVIN * gas, _COLDEST)
        high = (transition - energies) / thermal
        exponents = np.logaddexp(low, high) if excitation > gas else -np.logaddexp(-low, -high)
        levels = list(zip(-thermal * exponents, weights, strict=True))  # which Boltzmann's plain law fills alike
    shares = Ladder(tuple(levels), "excitation_temperature").shares(np.array([excitation]))[0]
    return np.where(shares < _NEGLIGIBLE, 0.0, shares).tolist()


def _sampled(sigma: CrossSection | None, threshold: float, energies: Array) -> Array:
    if sigma is None:
        return np.zeros(len(energies))
    return np.where(energies > threshold, sigma(energies), 0.0)


def _held(sigma: CrossSection) -> CrossSection:
    """A table that keeps its last value, as in a script that does not extrapolate."""
    if not isinstance(sigma, Table) or sigma.end >= _HELD_UNTIL:
        return sigma
    return Table(np.r_[sigma.nodes, _HELD_UNTIL], np.r_[sigma.values, sigma.values[-1]])
