"""Lists the collisions of a gas: decides which population each process acts on, and which ones get a reverse."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..inputs.conditions import Conditions
from ..inputs.species import LOWEST, stem_of
from .collision import Collision
from .composition import Composition
from .cross_section import Reverse
from .entries import Entry
from .flaws import some
from .populations import Ladder, Population
from .processes import Attachment, Elastic, Excitation, Ionization, Rotation
from .rotation import rotational_ladder
from .scattering import scattering_laws
from .vibration import Vibration

ROOM_TEMPERATURE = 300.0  # K: the populations that a measured EFFECTIVE cross section includes


class Listing:
    """The collisions of a gas under the choices of one run, excluded ones too.

    Attributes:
        collisions: species by species. A reverse follows the collision that it is made from.
        used: the entries that gave them.
        notes, warnings: what to tell the user of the choices that were made.
        fills_a_ladder: whether a temperature fills the vibrational levels of any species.
    """

    def __init__(self, gas: Composition, conditions: Conditions) -> None:
        self.gas = gas
        self.conditions = conditions
        self.collisions: list[Collision] = []
        self.used: list[Entry] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.fills_a_ladder = False
        self._has_excitation_temperature = "excitation_temperature" in conditions.given
        self._stated_transitions = {
            (gas._state(entry.process.target), gas._state(entry.process.product))
            for entry in gas._entries
            if isinstance(entry.process, Excitation) and not isinstance(entry.process, Rotation)
        }
        self._scattering = scattering_laws(conditions.scattering, list(gas.fractions))
        self._borrowers: dict[str, list[str]] = {}  # a species → the states that use its elastic data
        self._unreversed: dict[str, None] = {}  # the excitations into a species that get no reverse
        for name in gas.fractions:
            self._add_species(name)
        self._add_lone_reverses()
        self.notes += self._notes_on_states()
        if "vibrational_temperature" in conditions.given and not self.fills_a_ladder:
            raise InputError(
                "vibrational_temperature has no effect: no species has vibrational levels that it could fill. "
                "Those are products named like N2(v1) or N2(v=1), which have no fractions of their own. "
                "excitation_temperature acts on every excitation."
            )

    def idle(self) -> Iterator[Entry]:
        """The processes that act on nothing in this run."""
        used = {id(entry) for entry in self.used}
        return (entry for entry in self.gas._entries if id(entry) not in used)

    def _notes_on_states(self) -> Iterator[str]:
        """One of each kind, as a mechanism has dozens of states."""
        if self._unreversed:
            subject = "each of " if len(self._unreversed) > 1 else ""
            yield f"{subject}{some(list(self._unreversed))} has no reverse process; superelastic adds one."
        for owner, states in self._borrowers.items():
            subject = "each of " if len(states) > 1 else ""
            yield f"{subject}{some(states)} has no elastic cross section and uses that of {owner}."

    def _add_species(self, name: str) -> None:
        entries = [entry for entry in self.gas._entries if self.gas._species_of(entry.process.target) == name]
        for entry in entries:
            if isinstance(entry.process, Elastic):
                self._add_elastic(name, entry, entry.process)
        vibration = Vibration(self.gas, name, entries, self.conditions.given)
        self.notes += vibration.notes
        self.warnings += vibration.warnings
        self.fills_a_ladder |= vibration.ladder is not None
        for label in vibration.index or [LOWEST]:
            self._add_level(vibration, label)

    def _add_elastic(self, name: str, entry: Entry, process: Elastic) -> None:
        if (owner := self.gas._elastic_of[name]) != name:
            self._borrowers.setdefault(owner, []).append(name)
        collision = Collision(entry.key, "elastic", process.cross_section, Population(name))
        self._add(entry, replace(collision, mass_ratio=process.mass_ratio, scattering=self._scattering[name]))

    def _add_level(self, vibration: Vibration, label: str) -> None:
        """Add the inelastic processes that start from one vibrational level."""
        entries = vibration.entries.get(label, [])
        in_effective = 1.0 if label == LOWEST else 0.0  # only that level is filled at room temperature
        ladder, transitions = rotational_ladder([one.process for one in entries if isinstance(one.process, Rotation)])
        rotations = iter(transitions)
        for entry in entries:
            process = entry.process
            population = vibration.population(process, label)
            if isinstance(process, Rotation):
                lower, upper = next(rotations)
                shares = in_effective * ladder.shares(np.array([ROOM_TEMPERATURE]))[0]
                pair = population.within(ladder, lower), population.within(ladder, upper)
                self._add_excitation(entry, *pair, shares[lower], shares[upper])
            elif isinstance(process, Excitation):
                self._add_excitation(entry, *self._populations(process, vibration, population), in_effective)
            else:
                self._add_nonconservative(entry, population, in_effective)

    def _product(self, process: Excitation) -> str | None:
        """The species that an excitation leads up to, if it does."""
        product = next(filter(None, map(self.gas._species_of, process.product_names)), None)
        leads_up = process.energy_loss > 0 and product != self.gas._species_of(process.target)
        return product if leads_up else None

    def _has_stated_reverse(self, process: Excitation) -> bool:
        """Whether the data hold the reverse as a process, so that detailed balance must not add it again."""
        lower = self.gas._state(process.target)
        return any((self.gas._state(name), lower) in self._stated_transitions for name in process.product_names)

    def _asks_for_reverse(self, process: Excitation) -> bool:
        by_data = process.reversible or process.origin.reversible
        return by_data or self._has_excitation_temperature or self.gas._superelastic

    def _populations(
        self, process: Excitation, vibration: Vibration, lower: Population
    ) -> tuple[Population, Population | None]:
        """The populations that an excitation and its reverse act on. The second is None if it gets no reverse."""
        if vibration.ladder and (step := vibration.step(process)):
            has_reverse = step.loss < 0 or self._has_stated_reverse(process)
            return lower, None if has_reverse else vibration.on_level(step.upper)
        if product := self._product(process):
            return lower, self._excited_species(process, product)
        if process.energy_loss > 0 and self._has_excitation_temperature:
            two_levels = Ladder(((0.0, 1.0), (process.energy_loss, process.weight_ratio)), "excitation_temperature")
            return lower.within(two_levels, 0), lower.within(two_levels, 1)
        if process.reversible and not vibration.listed:
            self.notes.append(
                f"the reverse of {process.name} needs a fraction of {process.product}, or an excitation_temperature."
            )
        return lower, None

    def _excited_species(self, process: Excitation, product: str) -> Population | None:
        """The population of the reverse of an excitation whose product is a species; None if it gets no reverse."""
        if self._has_stated_reverse(process):
            return None
        if not self._asks_for_reverse(process):
            self._unreversed[process.name] = None
            return None
        if not (process.states_weight or process.reversible or process.origin.vibrational):
            self.notes.append(f"the reverse of {process.name} takes both states to have one weight; see weights.")
        return Population(product)

    def _add_lone_reverses(self) -> None:
        """Add each reverse that acts on a species, but leads down to a state that has no fraction."""
        for entry in list(self.idle()):
            process = entry.process
            if type(process) is not Excitation or not (product := self._product(process)):
                continue
            if self._has_stated_reverse(process) or not self._asks_for_reverse(process):
                continue
            # What only breaks a molecule up, such as O3 -> O2, has no reverse unless its data say so.
            is_state = self.gas._elastic_of.get(product) != product or stem_of(product) == stem_of(process.target)
            if is_state or process.reversible or process.origin.reversible:
                self._add_excitation(entry, Population(product, empty=True), Population(product))

    def _add_excitation(
        self,
        entry: Entry,
        lower: Population,
        upper: Population | None,
        in_effective: float = 0.0,
        reverse_in_effective: float = 0.0,
    ) -> None:
        """Add an excitation of `lower`; and its reverse, if that has a population `upper`."""
        process = entry.process
        assert isinstance(process, Excitation)
        loss = process.energy_loss
        collisions = [Collision(entry.key, "excitation", process.cross_section, lower, loss, in_effective=in_effective)]
        if upper is not None:
            sigma = Reverse(process.cross_section, loss, process.weight_ratio)
            reverse = Collision(entry.reverse_key, "excitation", sigma, upper, -loss, is_reverse=True)
            collisions.append(replace(reverse, in_effective=reverse_in_effective))
        self._add(entry, *collisions)

    def _add_nonconservative(self, entry: Entry, population: Population, in_effective: float) -> None:
        """Add an ionization or an attachment."""
        process = entry.process
        assert isinstance(process, Ionization | Attachment)
        collision = Collision(entry.key, "attachment", process.cross_section, population, in_effective=in_effective)
        if isinstance(process, Ionization):
            width = self.conditions.opal_width or process.opal_width or process.energy_loss
            collision = replace(collision, kind="ionization", energy_loss=process.energy_loss, opal_width=width)
        elif process.three_body:
            collision = replace(collision, population=replace(population, three_body=True))
            if not entry.excluded:
                self.notes.append(
                    f"{process.name} is three-body attachment, "
                    f"multiplied by the density of {population.species} in 1/cm3."
                )
        self._add(entry, collision)

    def _add(self, entry: Entry, *collisions: Collision) -> None:
        """Add the collisions of one entry, with the user's factor or exclusion."""
        self.used.append(entry)
        if entry.scale != 1 or entry.excluded:
            collisions = tuple(replace(one, scale=entry.scale, excluded=entry.excluded) for one in collisions)
        self.collisions += collisions
