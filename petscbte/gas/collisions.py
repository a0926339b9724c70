"""A gas as the solvers see it: every collision, forward and reverse, with the population that it acts on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..constants import KELVIN, Array
from ..errors import InputError
from ..inputs.conditions import Conditions, check_conditions
from ..inputs.keywords import STATE_TEMPERATURES
from ..inputs.slips import slips
from .cross_section import CrossSection, Reverse
from .mixture import Gas
from .processes import Attachment, Elastic, Excitation, Ionization, Rotation
from .scattering import Scattering, scattering_laws

ROOM_TEMPERATURE = 300.0  # K: the populations that a measured EFFECTIVE cross section includes


@dataclass(frozen=True)
class Population:
    """The share of the gas that a collision acts on.

    That is the fraction of `species`, or one `level` of its `levels` (energy, weight), filled by Boltzmann's law at
    the condition named by `temperature`.
    """

    species: str
    three_body: bool = False
    levels: tuple[tuple[float, float], ...] = ()
    level: int = 0
    temperature: str = "gas_temperature"

    def boltzmann_share(self, temperature: Array) -> Array:
        energy, weight = np.array(self.levels).T
        thermal = np.maximum(KELVIN * temperature[:, None], 1e-12)
        filled = weight * np.exp(-np.minimum((energy - energy.min()) / thermal, 700))
        return filled[:, self.level] / filled.sum(axis=1)


@dataclass(frozen=True)
class Collision:
    """One row of `rates`.

    `kind` is elastic, excitation (superelastic if the loss is negative), ionization or attachment.
    """

    name: str
    kind: str
    cross_section: CrossSection
    population: Population
    energy_loss: float = 0.0
    mass_ratio: float = 0.0
    opal_width: float = 0.0
    scattering: Scattering = field(default_factory=Scattering)

    def above_threshold(self, energies: Array) -> Array:
        """σ in m² as given. EFFECTIVE is not yet reduced: see `Collisions.cross_sections`."""
        try:
            return self.cross_section(energies)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None


class Collisions:
    """The collisions of a gas under one run's choices.

    Collisions that act on the same population form a *channel*: they share one weight in each case, so their
    operators are summed once.
    """

    def __init__(self, gas: Gas, conditions: Conditions) -> None:
        self.gas, self.sharing, self.notes = gas, conditions.sharing, list[str]()
        self.species = list(gas.fractions)
        self._conditions = conditions.take(slice(0, 0))
        found = [collision for name in self.species for collision in self._of_species(name)]
        repeats: Counter[str] = Counter()
        self.all: list[Collision] = []
        for collision in found:
            repeats[collision.name] += 1
            count = repeats[collision.name]
            self.all.append(replace(collision, name=f"{collision.name} #{count}") if count > 1 else collision)
        self.names = [collision.name for collision in self.all]
        self.energy_loss = np.array([collision.energy_loss for collision in self.all])
        self.channels = list(dict.fromkeys(collision.population for collision in self.all))
        position = {population: index for index, population in enumerate(self.channels)}
        self.channel_of = np.array([position[collision.population] for collision in self.all])
        self.elastic, self.ionization, self.attachment = (
            np.flatnonzero([collision.kind == kind for collision in self.all])
            for kind in ("elastic", "ionization", "attachment")
        )
        self.mass_ratios = np.array([self.all[index].mass_ratio for index in self.elastic])
        self.conserves_electrons = len(self.ionization) + len(self.attachment) == 0
        self.three_body = np.array([collision.population.three_body for collision in self.all])
        self.forward_of = np.array(
            [index - isinstance(one.cross_section, Reverse) for index, one in enumerate(self.all)]
        )

    def check(self, conditions: Conditions) -> None:
        """Refuse the cases that this gas cannot describe."""

    def doubts(self, conditions: Conditions) -> Iterator[str]:
        """The warnings that depend on the conditions."""
        yield from slips(conditions)

    def _of_species(self, name: str) -> list[Collision]:
        gas, whole = self.gas, Population(name)
        owner = gas._elastic_of[name]
        elastic = next(p for p in gas.processes if isinstance(p, Elastic) and p.target == owner)
        if owner != name:
            self.notes.append(f"{name} has no elastic cross section and uses that of {owner}.")
        law = scattering_laws(self._conditions.scattering, self.species)[name]
        found = [
            Collision(
                f"{name} elastic",
                "elastic",
                elastic.cross_section,
                whole,
                mass_ratio=elastic.mass_ratio,
                scattering=law,
            )
        ]
        own = [process for process in gas.processes if process.target == name]
        ladder = _ladder([process for process in own if isinstance(process, Rotation)])
        for process in own:
            if isinstance(process, Excitation):
                found += self._excitation(process, ladder)
            elif isinstance(process, Ionization):
                width = self._conditions.opal_width or process.opal_width or process.energy_loss
                found.append(
                    Collision(
                        process.name, "ionization", process.cross_section, whole, process.energy_loss, opal_width=width
                    )
                )
            elif isinstance(process, Attachment):
                found.append(
                    Collision(process.name, "attachment", process.cross_section, Population(name, process.three_body))
                )
                if process.three_body:
                    self.notes.append(
                        f"{process.name} is three-body attachment, multiplied by the density of {name} in 1/cm3."
                    )
        return found

    def _excitation(self, process: Excitation, ladder: tuple[tuple[float, float], ...]) -> list[Collision]:
        """The excitation, and its reverse where the upper state is populated."""
        target, product, loss = process.target, process.product, process.energy_loss
        lower, upper = Population(target), None
        heated = "excitation_temperature" in self._conditions.given
        if isinstance(process, Rotation):
            lower = Population(target, levels=ladder, level=_nearest(ladder, process.lower_energy))
            upper = replace(lower, level=_nearest(ladder, process.lower_energy + loss))
        elif loss > 0 and product != target and product in self.species:
            stated = any(
                isinstance(p, Excitation) and (p.target, p.product) == (product, target) for p in self.gas.processes
            )
            if not stated and (process.reversible or heated):
                upper = Population(product)
            elif not stated:
                self.notes.append(f"{process.name} has no reverse process; write '<->' in its block to add one.")
        elif loss > 0 and heated:
            lower = Population(
                target, levels=((0.0, 1.0), (loss, process.weight_ratio)), temperature="excitation_temperature"
            )
            upper = replace(lower, level=1)
        elif process.reversible:
            self.notes.append(
                f"the reverse of {process.name} needs a fraction of {product}, or an excitation_temperature."
            )
        forward = Collision(process.name, "excitation", process.cross_section, lower, loss)
        if upper is None:
            return [forward]
        name = f"{product} -> {target}" if product else f"{target} de-excitation ({loss:g} eV)"
        return [
            forward,
            Collision(name, "excitation", Reverse(process.cross_section, loss, process.weight_ratio), upper, -loss),
        ]

    @cached_property
    def nodes(self) -> Array:
        """Every energy at which some cross section has a kink."""
        return np.unique(np.concatenate([self.energy_loss.clip(0), *(c.cross_section.nodes for c in self.all)]))

    @cached_property
    def _included(self) -> Array:
        """For each elastic collision, the weight with which its table includes each other collision."""
        included = np.zeros((len(self.elastic), len(self.all)))
        effective = {p.target for p in self.gas.processes if isinstance(p, Elastic) and p.effective}
        for row, index in zip(included, self.elastic, strict=True):
            owner = self.gas._elastic_of[self.all[index].population.species]
            for column, other in enumerate(self.all):
                acts_on = other.population
                if owner not in effective or acts_on.species != owner or other.kind == "elastic":
                    continue
                if acts_on.levels and acts_on.temperature == "gas_temperature":
                    row[column] = acts_on.boltzmann_share(np.array([ROOM_TEMPERATURE]))[0]
                elif not isinstance(other.cross_section, Reverse):
                    row[column] = 1.0
        return included

    def cross_sections(self, energies: Array) -> tuple[Array, Array]:
        """σ in m² of every collision at rising energies, and what was added to each EFFECTIVE to clip it at zero."""
        values = np.zeros((len(self.all), len(energies)))
        firsts = np.searchsorted(energies, self.energy_loss.clip(0), side="right").tolist()
        for row, collision, first in zip(values, self.all, firsts, strict=True):
            if first < len(energies):
                row[first:] = collision.above_threshold(energies[first:])
        elastic = values[self.elastic] - self._included @ values
        values[self.elastic] = elastic.clip(0)
        return values, (-elastic).clip(0)

    def by_channel(self, rows: Array) -> Array:
        """Sum the rows of the collisions, on the first axis, within each channel."""
        members = np.arange(len(self.channels))[:, None] == self.channel_of
        return (members.astype(float) @ rows.reshape(len(rows), -1)).reshape(len(members), *rows.shape[1:])

    def rate_factors(self, conditions: Conditions) -> Array:
        """The factor on each collision's rate coefficient: a density in cm⁻³ if it is three-body, else 1."""
        factors = np.ones((len(conditions), len(self.all)))
        for index in np.flatnonzero(self.three_body):
            factors[:, index] = self._density(self.all[index].population, conditions)
        return factors

    def weights(self, conditions: Conditions) -> Array:
        """The weight of each channel in each case, with shape (cases, channels)."""
        weights = np.empty((len(conditions), len(self.channels)))
        for column, population in zip(weights.T, self.channels, strict=True):
            column[:] = conditions.fractions[:, self.species.index(population.species)]
            if population.three_body:
                column *= self._density(population, conditions)
            if population.levels:
                column *= population.boltzmann_share(conditions[population.temperature])
        return weights

    def _density(self, population: Population, conditions: Conditions) -> Array:
        return conditions.fractions[:, self.species.index(population.species)] * conditions["gas_density"] * 1e-6


def _ladder(rotations: list[Rotation]) -> tuple[tuple[float, float], ...]:
    """The distinct levels (energy, weight) of a species' rotations."""
    levels: list[tuple[float, float]] = []
    for process in rotations:
        upper = (process.lower_energy + process.energy_loss, process.lower_weight * process.weight_ratio)
        for energy, weight in ((process.lower_energy, process.lower_weight), upper):
            if not any(
                abs(energy - known) <= 1e-9 + 1e-6 * energy and abs(weight / same - 1) < 1e-3 for known, same in levels
            ):
                levels.append((energy, weight))
    return tuple(levels)


def _nearest(levels: tuple[tuple[float, float], ...], energy: float) -> int:
    return min(range(len(levels)), key=lambda index: abs(levels[index][0] - energy))


def choices_of(conditions: Conditions) -> Hashable:
    """Everything in the conditions that changes the list of collisions."""
    temperatures = tuple(name for name in STATE_TEMPERATURES if name in conditions.given)
    return conditions.sharing, conditions.opal_width, repr(conditions.scattering), temperatures


def prepare(gas: Gas, given: Mapping[str, Any], **how: Any) -> tuple[Conditions, Collisions]:
    """Check a solver's gas and conditions. `how` goes to `check_conditions`."""
    if not isinstance(gas, Gas):
        raise InputError(f"expected a Gas, such as Gas.builtin('Ar'), not {gas!r:.60}")
    conditions = check_conditions(given, gas.fractions, **how)
    if "field" not in conditions.given:
        raise InputError("field (E/N in Td) is required")
    collisions = Collisions(gas, conditions)
    collisions.check(conditions)
    return conditions, collisions
