"""The share of the gas that a collision acts on, and the ladders of levels that a temperature fills."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..constants import KELVIN, Array
from ..errors import InputError
from ..inputs.species import is_lowest, is_state, stem_of, vibrational_level
from .levels import Step, energies_from, first_of_each_group, labels_of, weights_from
from .processes import Excitation, Process, Rotation

LOWEST = "0"  # the label of every gas's lowest vibrational level
_LOSS_SLACK = 0.1  # files round losses, and give one level slightly different ones
_LARGEST_EXPONENT = 700  # exp of minus this is near the smallest float


@dataclass(frozen=True)
class Ladder:
    """Levels (energy in eV, statistical weight), filled by Boltzmann's law at the condition named by `temperature`."""

    levels: tuple[tuple[float, float], ...]
    temperature: str

    def shares(self, temperature: Array) -> Array:
        """The share of each level, with the shape (cases, levels)."""
        energy, weight = np.array(self.levels).T
        thermal = np.maximum(KELVIN * temperature[:, None], 1e-12)
        filled = weight * np.exp(-np.minimum((energy - energy.min()) / thermal, _LARGEST_EXPONENT))
        return filled / filled.sum(axis=1, keepdims=True)

    @cached_property
    def _hash(self) -> int:
        return hash((self.levels, self.temperature))

    def __hash__(self) -> int:  # every collision of a long ladder asks for it
        return self._hash


@dataclass(frozen=True)
class Population:
    """The fraction of `species` and of those in `also`, times the share of some levels of each ladder in `levels`.

    An `empty` one is a state that has no fraction. Its process is kept because the reverse acts on a species.
    """

    species: str
    also: tuple[str, ...] = ()
    levels: tuple[tuple[Ladder, tuple[int, ...]], ...] = ()
    three_body: bool = False
    empty: bool = False

    def within(self, ladder: Ladder, *levels: int) -> Population:
        """The part of this population that is on these levels."""
        return replace(self, levels=(*self.levels, (ladder, levels)))


def rotational_ladder(rotations: Sequence[Rotation]) -> tuple[Ladder, list[tuple[int, int]]]:
    """The distinct levels of a state's rotations, and the lower and upper level of each rotation."""
    levels: list[tuple[float, float]] = []
    by_label: dict[str, int] = {}

    def index_of(label: str, energy: float, weight: float) -> int:
        if label in by_label:
            return by_label[label]
        taken = set(by_label.values()) if label else set()
        alike = (
            index
            for index, (known, same) in enumerate(levels)
            if abs(energy - known) <= 1e-9 + 1e-6 * energy and abs(weight / same - 1) < 1e-3 and index not in taken
        )
        index = next(alike, len(levels))
        levels.extend([(energy, weight)] * (index == len(levels)))
        by_label.update({label: index} if label else {})
        return index

    labels = [one.origin.levels or ("", "") for one in rotations]
    # Lower levels come first, since theirs are the energy and weight that were stated or placed.
    lowers = [index_of(own[0], one.lower_energy, one.lower_weight) for one, own in zip(rotations, labels, strict=True)]
    uppers = [
        index_of(own[1], one.lower_energy + one.energy_loss, one.lower_weight * one.weight_ratio)
        for one, own in zip(rotations, labels, strict=True)
    ]
    return Ladder(tuple(levels), "gas_temperature"), list(zip(lowers, uppers, strict=True))


def level_of(name: str, gas: str) -> str | None:
    """The label of the vibrational level of `gas` that `name` is, if it is one."""
    if name in (gas, f"{gas}(X)"):
        return LOWEST
    level = vibrational_level(name)
    if level is None or is_state(gas) or stem_of(level[0]) != stem_of(gas):
        return None
    return LOWEST if is_lowest(level[1]) else level[1]


def vibrational_step(process: Process, gas: str) -> Step | None:
    """The step that a process takes on the vibrational ladder of `gas`, if it takes one."""
    if not isinstance(process, Excitation) or isinstance(process, Rotation) or process.energy_loss == 0:
        return None
    lower = level_of(process.target, gas)
    uppers = [level for name in process.product_names if (level := level_of(name, gas)) is not None]
    if lower is None or not (uppers or process.origin.vibrational):
        return None
    upper = uppers[0] if uppers and uppers[0] else f"({process.energy_loss:g} eV)"  # the level has no number
    return None if upper == lower else Step(lower, upper, process.energy_loss, process.weight_ratio)


def misfits(steps: Sequence[Step], ladder: Ladder, index: Mapping[str, int]) -> list[Step]:
    """The steps whose loss is not the distance between their levels, so that they upset detailed balance."""
    distances = (ladder.levels[index[step.upper]][0] - ladder.levels[index[step.lower]][0] for step in steps)
    return [step for step, gap in zip(steps, distances, strict=True) if abs(gap / step.loss - 1) > _LOSS_SLACK]


def vibrational_ladder(
    gas: str, steps: Sequence[Step], targets: Sequence[str], given: Mapping[str, float], temperature: str
) -> tuple[Ladder, dict[str, int]]:
    """The ladder that the steps span, and the index of each label on it.

    `targets` are the labels that other processes start from. `given` has the user's energies, by label.
    """
    steps = sorted(steps, key=lambda step: step.loss < 0)  # a stated reverse has no ratio of weights
    labels = list(dict.fromkeys([LOWEST, *labels_of(steps), *targets]))
    energy = energies_from({LOWEST: 0.0, **given}, steps)
    if lacking := first_of_each_group([label for label in labels if label not in energy], steps):
        example = ",".join(f"{gas}(v={label})=..." for label in lacking[:6])
        raise InputError(
            f"{temperature} cannot fill {gas}(v={lacking[0]}): no transition joins it to the lowest level, so its "
            f"energy is unknown. Give --level-energies '{example}' (level_energies= in Python), or a file that does."
        )
    weight = weights_from(dict.fromkeys(first_of_each_group(labels, steps), 1.0), steps)
    ladder = Ladder(tuple((energy[label], weight[label]) for label in labels), temperature)
    return ladder, {label: index for index, label in enumerate(labels)}
