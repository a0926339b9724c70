"""The vibrational levels of one species: what fills them, and which of them each process acts on."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from ..errors import InputError
from ..inputs.species import LOWEST, is_state, level_of, plain_name
from .composition import Composition
from .entries import Entry
from .levels import Step, energies_from, first_of_each_group, labels_of, weights_from
from .populations import Ladder, Population
from .processes import Elastic, Excitation, Process, Rotation

_VIBRATIONAL_BELOW = 1.0  # eV: nearly every excitation of a molecule below this is a vibration
_ROTATIONAL_BELOW = 0.05  # eV: and nearly every one below this is a rotation
_LOSS_SLACK = 0.1  # files round losses, and give one level slightly different ones


class Vibration:
    """The levels of one species in one run. Either a temperature fills them, or they are species, or they are empty.

    Args:
        gas: the gas.
        species: the species.
        entries: the processes whose target it is.
        given: the names of the run's conditions.

    Attributes:
        entries: label of a level → the inelastic processes that start from it.
        listed: label → name, for the excited levels that are species.
        ladder: the levels, if a temperature fills them.
        index: label → its place on that ladder.
    """

    def __init__(self, gas: Composition, species: str, entries: list[Entry], given: Collection[str]) -> None:
        self.species = species
        self.entries = {LOWEST: [entry for entry in entries if not isinstance(entry.process, Elastic)]}
        self.listed: dict[str, str] = {}
        self.ladder: Ladder | None = None
        self.index: dict[str, int] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        if is_state(species) or gas._elastic_of.get(species, species) != species:
            return  # a state of another species has no levels
        self._find_levels(gas)
        processes = [entry.process for level in self.entries.values() for entry in level]
        self._steps = [step for process in processes if (step := self.step(process))]
        # In a state-resolved set, a process of the gas is meant for all its levels. Elsewhere a species stands alone.
        self._is_state_resolved = any(process.origin.vibrational for process in processes)
        if temperature := self._temperature(given):
            self._fill(gas, temperature)
        elif self.listed:
            takes = "also take" if self._is_state_resolved else "do not take"
            self.notes.append(f"the vibrational levels of {species} {takes} its other inelastic processes.")
        is_populated = self.ladder or self.listed
        if is_populated and any(process.origin.from_lowest_level and not self.step(process) for process in processes):
            self.notes.append(f"the processes that the data state for v=0 act only on that level of {species}.")

    def step(self, process: Process) -> Step | None:
        """The transition between two of these levels that a process makes, if it makes one."""
        if not isinstance(process, Excitation) or isinstance(process, Rotation) or process.energy_loss == 0:
            return None
        lower = level_of(process.target, self.species)
        uppers = [level for name in process.product_names if (level := level_of(name, self.species)) is not None]
        if lower is None or not (uppers or process.origin.vibrational):
            return None
        has_number = uppers and uppers[0]
        upper = uppers[0] if has_number else f"({process.energy_loss:g} eV)"
        return None if upper == lower else Step(lower, upper, process.energy_loss, process.weight_ratio)

    def on_level(self, label: str) -> Population:
        """The molecules on one level. With no ladder, that is all of the species."""
        whole = Population(self.species)
        return whole.within(self.ladder, self.index[label]) if self.ladder else whole

    def population(self, process: Process, label: str) -> Population:
        """What a process that starts from the level `label` acts on.

        A process of the gas as a whole, such as its ionization, acts on each level that has none of that kind.
        """
        if label != LOWEST or process.origin.from_lowest_level or self.step(process):
            return self.on_level(label)
        whole = Population(self.species)
        kind = type(process)
        if self.ladder:
            levels = [index for level, index in self.index.items() if not self._has_process(level, kind)]
            return whole if len(levels) == len(self.index) else whole.within(self.ladder, *levels)
        if not self.listed or not self._is_state_resolved:
            return whole
        also = [name for level, name in self.listed.items() if not self._has_process(level, kind)]
        return replace(whole, also=tuple(also))

    def _has_process(self, label: str, kind: type) -> bool:
        """Whether an excited level has a process of this kind, other than a transition to another level."""
        entries = self.entries.get(label, []) if label != LOWEST else []
        return any(type(entry.process) is kind and not self.step(entry.process) for entry in entries)

    def _find_levels(self, gas: Composition) -> None:
        """Add the excited levels to `entries` and `listed`."""
        excitations = [entry.process for entry in self.entries[LOWEST] if isinstance(entry.process, Excitation)]
        products = {plain_name(product) for process in excitations for product in process.product_names}
        prefix = f"{plain_name(self.species)}("

        def excited_level(state: str) -> str | None:
            """Its label. N2(v1) is a level of a gas with another name, such as N2_fit, only if that leads to it."""
            belongs = plain_name(state).startswith(prefix) or plain_name(state) in products
            label = level_of(state, self.species) if belongs else None
            return None if label == LOWEST else label

        for entry in gas._entries:
            if (label := excited_level(entry.process.target)) and not isinstance(entry.process, Elastic):
                self.entries.setdefault(label, []).append(entry)
        self.listed = {label: name for name in gas.fractions if (label := excited_level(name)) is not None}

    def _temperature(self, given: Collection[str]) -> str | None:
        """The name of the condition that fills the levels as one ladder, if any does."""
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

    def _fill(self, gas: Composition, temperature: str) -> None:
        """Set `ladder` and `index`."""
        name = self.species
        for target, error in gas._unread.items():
            if level_of(target, name) is not None:
                raise InputError(error)
        given = {label: energy for state, energy in gas._level_energies.items() if (label := level_of(state, name))}
        levels = _levels(name, self._steps, list(self.entries), given, temperature)
        self.ladder = Ladder(tuple(levels.values()), temperature)
        self.index = {label: index for index, label in enumerate(levels)}
        self.notes.append(f"{temperature} fills {len(levels)} vibrational levels of {name}.")
        for step in self._steps:
            distance = levels[step.upper][0] - levels[step.lower][0]
            if abs(distance / step.loss - 1) > _LOSS_SLACK:  # which upsets detailed balance
                self.warnings.append(
                    f"the vibrational levels of {name} do not fit together: the loss of {step.loss:g} eV from "
                    f"v={step.lower} to v={step.upper} is not the distance that the other data give."
                )
                break


def _levels(
    species: str, steps: Sequence[Step], targets: Sequence[str], given: Mapping[str, float], temperature: str
) -> dict[str, tuple[float, float]]:
    """Label → energy in eV and statistical weight, for the levels that the steps join and for the `targets`.

    `given` has the user's energies, by label. `temperature` is the condition that a refusal names.
    """
    steps = sorted(steps, key=lambda step: step.loss < 0)  # a stated reverse comes last: it has no ratio of weights
    labels = list(dict.fromkeys([LOWEST, *labels_of(steps), *targets]))
    energy = energies_from({LOWEST: 0.0, **given}, steps)
    if lacking := first_of_each_group([label for label in labels if label not in energy], steps):
        example = ",".join(f"{species}(v={label})=..." for label in lacking[:6])
        raise InputError(
            f"{temperature} cannot fill {species}(v={lacking[0]}): no transition joins it to the lowest level, so its "
            f"energy is unknown. Give --level-energies '{example}' (level_energies= in Python), or a file that does."
        )
    weight = weights_from(dict.fromkeys(first_of_each_group(labels, steps), 1.0), steps)
    return {label: (energy[label], weight[label]) for label in labels}


def _may_be_vibration(process: Process) -> bool:
    return type(process) is Excitation and _ROTATIONAL_BELOW < process.energy_loss < _VIBRATIONAL_BELOW
