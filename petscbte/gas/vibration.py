"""The vibrational levels of one species: what fills them, and which of them each process acts on."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from ..errors import InputError
from ..inputs.species import is_state, plain_name
from .entries import Entry
from .mixture import Gas
from .populations import LOWEST, Ladder, Population, level_of, misfits, vibrational_ladder, vibrational_step
from .processes import Elastic, Excitation, Process

_VIBRATIONAL_BELOW = 1.0  # eV: nearly every excitation of a molecule below this is a vibration
_ROTATIONAL_BELOW = 0.05  # eV: and nearly every one below this is a rotation


class Vibration:
    """The levels of `species`, whose own processes are `own`, in a run with the conditions named in `given`.

    Attributes:
        entries: the inelastic processes that start from each level, by its label.
        listed: the excited levels that are species of their own, by label.
        ladder, index: the levels and each label's place among them, where a temperature fills them.
    """

    def __init__(self, gas: Gas, species: str, own: list[Entry], given: Collection[str]) -> None:
        self.species = species
        self.entries = {LOWEST: [entry for entry in own if not isinstance(entry.process, Elastic)]}
        self.listed: dict[str, str] = {}
        self.ladder: Ladder | None = None
        self.index: dict[str, int] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        if is_state(species) or gas._elastic_of.get(species, species) != species:
            return  # it is a state of another species, and has no levels of its own
        self._find_levels(gas)
        processes = [entry.process for level in self.entries.values() for entry in level]
        self._steps = [step for process in processes if (step := vibrational_step(process, species))]
        # In a state-resolved set a process of the gas is meant for all its levels. Elsewhere a species stands alone.
        self._is_resolved = any(process.origin.vibrational for process in processes)
        if temperature := self._temperature(given):
            self._fill(gas, temperature)
        elif self.listed:
            takes = "also take" if self._is_resolved else "do not take"
            self.notes.append(f"the vibrational levels of {species} {takes} its other inelastic processes.")
        if (self.ladder or self.listed) and any(
            one.origin.from_lowest_level and not vibrational_step(one, species) for one in processes
        ):
            self.notes.append(f"the processes that the data state for v=0 act only on that level of {species}.")

    def _find_levels(self, gas: Gas) -> None:
        excitations = [entry.process for entry in self.entries[LOWEST] if isinstance(entry.process, Excitation)]
        products = {plain_name(product) for process in excitations for product in process.product_names}
        prefix = f"{plain_name(self.species)}("

        def excited_level(state: str) -> str | None:
            """A level of N2 is one of N2_fit only if that gas leads to it."""
            belongs = plain_name(state).startswith(prefix) or plain_name(state) in products
            label = level_of(state, self.species) if belongs else None
            return None if label == LOWEST else label

        for entry in gas._entries:
            if (label := excited_level(entry.process.target)) and not isinstance(entry.process, Elastic):
                self.entries.setdefault(label, []).append(entry)
        self.listed = {label: name for name in gas.fractions if (label := excited_level(name)) is not None}

    def _temperature(self, given: Collection[str]) -> str | None:
        """The condition that fills the levels as one ladder, if any does."""
        if "vibrational_temperature" not in given:
            climbs = any(step.lower != LOWEST and step.loss > 0 for step in self._steps)
            fills = "excitation_temperature" in given and climbs and not self.listed
            return "excitation_temperature" if fills else None
        if self._steps and not self.listed:
            return "vibrational_temperature"
        if self.listed:
            self.warnings.append(
                f"vibrational_temperature does not act on {self.species}, whose levels have fractions."
            )
        elif likely := [entry.key for entry in self.entries[LOWEST] if _may_be_vibration(entry.process)]:
            self.warnings.append(
                f"vibrational_temperature does not act on {self.species}: {likely[0]} may be a vibration, but no "
                f"product is named like {self.species}(v1). excitation_temperature acts on every excitation."
            )
        return None

    def _fill(self, gas: Gas, temperature: str) -> None:
        name = self.species
        for target, error in gas._unread.items():
            if level_of(target, name) is not None:
                raise InputError(error)
        given = {label: energy for state, energy in gas._level_energies.items() if (label := level_of(state, name))}
        self.ladder, self.index = vibrational_ladder(name, self._steps, list(self.entries), given, temperature)
        self.notes.append(f"{temperature} fills {len(self.index)} vibrational levels of {name}.")
        for step in misfits(self._steps, self.ladder, self.index)[:1]:
            self.warnings.append(
                f"the vibrational levels of {name} do not fit together: the loss of {step.loss:g} eV from "
                f"v={step.lower} to v={step.upper} is not the distance that the other data give."
            )

    def on_level(self, label: str) -> Population:
        whole = Population(self.species)
        return whole.within(self.ladder, self.index[label]) if self.ladder else whole

    def population(self, process: Process, label: str) -> Population:
        """What a process of the level `label` acts on. The gas's act on each level that has none of their kind."""
        if label != LOWEST or process.origin.from_lowest_level or vibrational_step(process, self.species):
            return self.on_level(label)
        whole = Population(self.species)
        if self.ladder:
            levels = [index for one, index in self.index.items() if not self._has_own(one, type(process))]
            return whole if len(levels) == len(self.index) else whole.within(self.ladder, *levels)
        also = (
            name for one, name in self.listed.items() if self._is_resolved and not self._has_own(one, type(process))
        )
        return replace(whole, also=tuple(also))

    def _has_own(self, label: str, kind: type) -> bool:
        own = (entry.process for entry in self.entries.get(label, []) if label != LOWEST)
        return any(type(process) is kind and not vibrational_step(process, self.species) for process in own)


def _may_be_vibration(process: Process) -> bool:
    return type(process) is Excitation and _ROTATIONAL_BELOW < process.energy_loss < _VIBRATIONAL_BELOW
