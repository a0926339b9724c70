"""Lists the collisions of a gas: decides which population each process acts on, and which ones get a reverse."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..inputs.conditions import Conditions
from ..inputs.species import stem_of
from .collision import Collision
from .cross_section import Reverse
from .entries import Entry
from .mixture import Gas
from .populations import (
    LOWEST,
    Ladder,
    Population,
    rotational_ladder,
    vibrational_step,
)
from .processes import Attachment, Elastic, Excitation, Ionization, Rotation
from .scattering import scattering_laws
from .vibration import Vibration

ROOM_TEMPERATURE = 300.0  # K: the populations that a measured EFFECTIVE cross section includes


class Listing:
    """The collisions of a gas under the choices of `conditions`, excluded ones too, and what is to be said of them."""

    def __init__(self, gas: Gas, conditions: Conditions) -> None:
        self.gas = gas
        self.conditions = conditions
        self.heated = "excitation_temperature" in conditions.given
        self.collisions: list[Collision] = []
        self.used: list[Entry] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.stated_reverses = {
            (gas._state(one.target), gas._state(one.product))
            for entry in gas._entries
            if isinstance(one := entry.process, Excitation) and not isinstance(one, Rotation)
        }
        self.fills_a_ladder = False
        self.laws = scattering_laws(conditions.scattering, list(gas.fractions))
        for name in gas.fractions:
            self._add_species(name)
        self._add_lone_reverses()
        if "vibrational_temperature" in conditions.given and not self.fills_a_ladder:
            raise InputError(
                "vibrational_temperature has no effect: no species has vibrational levels that it could fill. "
                "Those are products named like N2(v1) or N2(v=1), which have no fractions of their own. "
                "excitation_temperature acts on every excitation."
            )

    def _add_species(self, name: str) -> None:
        own = [entry for entry in self.gas._entries if self.gas._species_of(entry.process.target) == name]
        for entry in (entry for entry in own if isinstance(entry.process, Elastic)):
            self._add_elastic(name, entry)
        vibration = Vibration(self.gas, name, own, self.conditions.given)
        self.notes += vibration.notes
        self.warnings += vibration.warnings
        self.fills_a_ladder |= vibration.ladder is not None
        for label in vibration.index or [LOWEST]:
            entries = vibration.entries.get(label, [])
            rotations = [entry.process for entry in entries if isinstance(entry.process, Rotation)]
            ladder, ends = rotational_ladder(rotations)
            levels = iter(ends)
            for entry in entries:
                lower = vibration.population(entry.process, label)
                if isinstance(entry.process, Rotation):
                    self._add_rotation(entry, lower, ladder, next(levels), label == LOWEST)
                elif isinstance(entry.process, Excitation):
                    upper = self._upper(entry.process, vibration, lower)
                    self._add_pair(entry, *upper, float(label == LOWEST), 0.0)
                else:
                    self._add_other(entry, lower, float(label == LOWEST))

    def _add_elastic(self, name: str, entry: Entry) -> None:
        process = entry.process
        assert isinstance(process, Elastic)
        if (owner := self.gas._elastic_of[name]) != name:
            self.notes.append(f"{name} has no elastic cross section and uses that of {owner}.")
        collision = Collision(entry.key, "elastic", process.cross_section, Population(name))
        self._add(entry, replace(collision, mass_ratio=process.mass_ratio, scattering=self.laws[name]))

    def _product(self, process: Excitation) -> str | None:
        """The species that an excitation leads up to, if it does."""
        found = next(filter(None, map(self.gas._species_of, process.product_names)), None)
        return found if process.energy_loss > 0 and found != self.gas._species_of(process.target) else None

    def _has_stated_reverse(self, process: Excitation) -> bool:
        lower = self.gas._state(process.target)
        return any((self.gas._state(name), lower) in self.stated_reverses for name in process.product_names)

    def _asks_for_reverse(self, process: Excitation) -> bool:
        return process.reversible or process.origin.reversible or self.heated or self.gas._superelastic

    def _upper(
        self, process: Excitation, vibration: Vibration, lower: Population
    ) -> tuple[Population, Population | None]:
        """The populations that an excitation and its reverse act on; None if it gets no reverse."""
        if vibration.ladder and (step := vibrational_step(process, vibration.species)):
            has_reverse = step.loss < 0 or self._has_stated_reverse(process)
            return lower, None if has_reverse else vibration.on_level(step.upper)
        if product := self._product(process):
            if self._has_stated_reverse(process):
                return lower, None
            if self._asks_for_reverse(process):
                if not process.states_weight and not process.reversible and not process.origin.vibrational:
                    self.notes.append(
                        f"the reverse of {process.name} takes both states to have one weight; see weights."
                    )
                return lower, Population(product)
            self.notes.append(f"{process.name} has no reverse process; superelastic adds one.")
        elif process.energy_loss > 0 and self.heated:
            two_levels = Ladder(((0.0, 1.0), (process.energy_loss, process.weight_ratio)), "excitation_temperature")
            return lower.within(two_levels, 0), lower.within(two_levels, 1)
        elif process.reversible and not vibration.listed:
            self.notes.append(
                f"the reverse of {process.name} needs a fraction of {process.product}, or an excitation_temperature."
            )
        return lower, None

    def _add_lone_reverses(self) -> None:
        """Add the reverse that acts on a species, where the state that it leads down to has no fraction."""
        used = {id(entry) for entry in self.used}
        for entry in self.gas._entries:
            process = entry.process
            if id(entry) in used or type(process) is not Excitation or not (product := self._product(process)):
                continue
            if self._has_stated_reverse(process) or not self._asks_for_reverse(process):
                continue
            # What only breaks a molecule up, such as O3 -> O2, has no reverse unless its data say so.
            is_state = self.gas._elastic_of.get(product) != product or stem_of(product) == stem_of(process.target)
            if is_state or process.reversible or process.origin.reversible:
                self._add_pair(entry, Population(product, empty=True), Population(product), 0.0, 0.0)

    def _add_rotation(self, entry: Entry, on: Population, ladder: Ladder, ends: tuple[int, int], counts: bool) -> None:
        lower, upper = ends
        at_room = ladder.shares(np.array([ROOM_TEMPERATURE]))[0] * counts
        self._add_pair(entry, on.within(ladder, lower), on.within(ladder, upper), at_room[lower], at_room[upper])

    def _add_pair(
        self, entry: Entry, lower: Population, upper: Population | None, included: float, reverse_included: float
    ) -> None:
        process = entry.process
        assert isinstance(process, Excitation)
        loss = process.energy_loss
        collisions = [Collision(entry.key, "excitation", process.cross_section, lower, loss, in_effective=included)]
        if upper is not None:
            sigma = Reverse(process.cross_section, loss, process.weight_ratio)
            reverse = Collision(entry.reverse_key, "excitation", sigma, upper, -loss, is_reverse=True)
            collisions.append(replace(reverse, in_effective=reverse_included))
        self._add(entry, *collisions)

    def _add_other(self, entry: Entry, on: Population, included: float) -> None:
        process = entry.process
        assert isinstance(process, Ionization | Attachment)
        collision = Collision(entry.key, "attachment", process.cross_section, on, in_effective=included)
        if isinstance(process, Ionization):
            width = self.conditions.opal_width or process.opal_width or process.energy_loss
            collision = replace(collision, kind="ionization", energy_loss=process.energy_loss, opal_width=width)
        elif process.three_body:
            collision = replace(collision, population=replace(on, three_body=True))
            if not entry.excluded:
                self.notes.append(
                    f"{process.name} is three-body attachment, multiplied by the density of {on.species} in 1/cm3."
                )
        self._add(entry, collision)

    def _add(self, entry: Entry, *collisions: Collision) -> None:
        self.used.append(entry)
        chosen = entry.scale != 1 or entry.excluded
        self.collisions += [
            replace(one, scale=entry.scale, excluded=entry.excluded) if chosen else one for one in collisions
        ]

    def idle(self) -> Iterator[Entry]:
        """The processes that act on nothing in this run."""
        used = {id(entry) for entry in self.used}
        return (entry for entry in self.gas._entries if id(entry) not in used)
