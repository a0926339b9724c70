"""The rotational levels of a molecule: their energies and weights from transitions labelled by J, and their ladder."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..errors import InputError, suggest
from ..inputs.species import find_name, stem_of
from .levels import Step, energies_from, first_of_each_group, labels_of, weights_from
from .populations import Ladder
from .processes import Process, Rotation

# Nuclear-spin weights of the levels with even and with odd J. Other molecules weigh both alike.
_SPIN_WEIGHTS = {"N2": (6, 3), "H2": (1, 3), "D2": (6, 3), "F2": (1, 3)}
_LEVEL = re.compile(r"([^(]+?) ?\((?:.*,)? ?J ?= ?([\w./]+)\)")
_LARGEST_JUMP = 8  # in J; a larger one shows labels such as 101, which are not numbers
_RATIO_SLACK = 0.02  # files round the ratio of weights
_STRETCH = 2.0  # B falls by less than this along a ladder, even in hydrogen


def _level_named(name: str) -> tuple[str, str] | None:
    """The gas and the label J in a name such as H2O(J=101)."""
    match = _LEVEL.fullmatch(name[:200])
    return (match[1], match[2]) if match else None


def with_rotations_placed(
    processes: Sequence[Process], energies: Mapping[str, float], weights: Mapping[str, float]
) -> tuple[list[Process], dict[str, float], dict[str, float]]:
    """The processes with their rotations placed; and those of the user's energies and weights that name no rotation."""
    by_target: dict[str, list[Process]] = {}
    labels: dict[str, set[str]] = {}
    for process in processes:
        by_target.setdefault(process.target, []).append(process)
        labels.setdefault(process.target, set()).update(process.origin.levels or ())
    level_energies, other_energies = _split_by_label("level_energies", energies, labels)
    level_weights, other_weights = _split_by_label("weights", weights, labels)
    placed = {
        target: iter(place_rotations(group, level_energies.get(target, {}), level_weights.get(target, {})))
        for target, group in by_target.items()
    }
    return [next(placed[process.target]) for process in processes], other_energies, other_weights


def _split_by_label(
    option: str, given: Mapping[str, float], labels: Mapping[str, set[str]]
) -> tuple[dict[str, dict[str, float]], dict[str, float]]:
    """The user's numbers for rotational levels, by target and label; and the rest, by name."""
    rotational: dict[str, dict[str, float]] = {}
    others = {}
    for name, value in given.items():
        if (level := _level_named(name)) is None:
            others[name] = value
            continue
        gas, label = level
        target = find_name(gas, labels)
        if target is None or label not in labels[target]:
            known = [f"{molecule}(J={one})" for molecule in labels for one in labels[molecule]]
            raise InputError(f"{option}: no rotation of this gas has the level '{name}'.{suggest(name, known)}")
        rotational.setdefault(target, {})[label] = value
    return rotational, others


def place_rotations(
    processes: Sequence[Process], energies: Mapping[str, float], weights: Mapping[str, float]
) -> list[Process]:
    """One target's processes, with its labelled rotations on their levels. The user's mappings are by label."""
    labelled = {
        index: (process, Step(*levels, process.energy_loss, process.weight_ratio if process.states_weight else None))
        for index, process in enumerate(processes)
        if isinstance(process, Rotation) and (levels := process.origin.levels)
    }
    placed = list(processes)
    if not labelled:
        return placed
    steps = [step for _, step in labelled.values()]
    first = next(iter(labelled.values()))[0]
    if _is_rotor(steps):
        for process, step in labelled.values():
            if int(step.upper) <= int(step.lower):
                raise InputError(f"{process.title} must lead to a higher J, as reverse rotations are added anyway.")
        steps = [replace(step, ratio=_rotor_ratio(step)) if step.ratio in (None, 1) else step for step in steps]
        energy, weight = _rotor(first.target, steps)
        energy |= energies_from(energies, steps)
        weight |= weights_from(weights, steps)
    else:
        energy, weight = _any_levels(first, steps, energies, weights)
    for (index, (process, _)), step in zip(labelled.items(), steps, strict=True):
        ratio = _ratio(process, step, weight[step.upper] / weight[step.lower], bool(weights))
        placed[index] = replace(
            process, lower_energy=energy[step.lower], lower_weight=weight[step.lower], weight_ratio=ratio
        )
    return placed


def _ratio(process: Rotation, step: Step, of_levels: float, by_user: bool) -> float:
    """The ratio of weights of a transition: the file's, or else that of its levels."""
    if step.ratio is None or (by_user and not process.states_weight):
        return of_levels
    if by_user and abs(of_levels / step.ratio - 1) > _RATIO_SLACK:
        raise InputError(
            f"{process.title} states a ratio of weights of {step.ratio:g}, but weights give {of_levels:g}."
        )
    return step.ratio


def _rotor_ratio(step: Step) -> float:
    """The ratio of the degeneracies 2J + 1."""
    return (2 * int(step.upper) + 1) / (2 * int(step.lower) + 1)


def _rotor_constant(step: Step) -> float:
    """B in eV, if the levels lie at B J(J+1)."""
    lower = int(step.lower)
    upper = int(step.upper)
    return step.loss / (upper * (upper + 1) - lower * (lower + 1))


def _is_rotor(steps: Sequence[Step]) -> bool:
    """Whether the labels are the quantum number J of a linear molecule, as its losses and weights must bear out."""
    labels = labels_of(steps)
    if not all(re.fullmatch(r"0|[1-9][0-9]{0,2}", label) for label in labels) or min(map(len, labels)) > 2:
        return False
    if any(abs(int(step.upper) - int(step.lower)) > _LARGEST_JUMP for step in steps):
        return False
    rising = [step for step in steps if int(step.upper) > int(step.lower)]
    misfits = [abs(step.ratio / _rotor_ratio(step) - 1) for step in rising if step.ratio and step.ratio != 1]
    if any(misfit > _RATIO_SLACK for misfit in misfits):
        return False
    constants = list(map(_rotor_constant, rising))
    return max(constants, default=0) <= _STRETCH * min(constants, default=0)


def _rotor(target: str, steps: Sequence[Step]) -> tuple[dict[str, float], dict[str, float]]:
    """The energy in eV and the weight of each level of a linear molecule.

    A level's energy sums the losses that lead to it, which keeps detailed balance exact. A level that no transition
    reaches lies at B J(J+1).
    """
    energy: dict[str, float] = {}
    for step in sorted(steps, key=lambda step: (int(step.lower), int(step.upper))):
        lower = int(step.lower)
        start = energy.setdefault(step.lower, _rotor_constant(step) * lower * (lower + 1))
        energy.setdefault(step.upper, start + step.loss)
    spin = _SPIN_WEIGHTS.get(stem_of(target), (1, 1))
    return energy, {label: spin[int(label) % 2] * (2 * int(label) + 1) for label in energy}


def _any_levels(
    first: Rotation, steps: Sequence[Step], energies: Mapping[str, float], weights: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """Levels that follow no formula. The transitions fix them within a group; the user ties the groups together."""
    labels = labels_of(steps)
    lowest = next((label for label in labels if not label.strip("0_")), None)
    if lowest is None and len(first_of_each_group(labels, steps)) == 1:
        lowest = labels[0]
    energy = energies_from(energies, steps)
    weight = weights_from(weights, steps)
    if lowest is not None and lowest not in energy:
        energy |= energies_from({lowest: 0.0}, steps)
    if lowest is not None and lowest not in weight:
        weight |= weights_from({lowest: 1.0}, steps)
    lacks_energy = first_of_each_group([label for label in labels if label not in energy], steps)
    with_ratio = [step for step in steps if step.ratio]
    lacks_weight = first_of_each_group([label for label in labels if label not in weight], with_ratio)
    if lacks_energy or lacks_weight:
        options = [
            f"--{option} '{','.join(f'{first.target}(J={label})=...' for label in lacking[:6])}'"
            for option, lacking in (("level-energies", lacks_energy), ("weights", lacks_weight))
            if lacking
        ]
        scale = f" They count from J={lowest}, with 0 eV and the weight 1." if lowest else ""
        raise InputError(
            f"{first.title}: the rotational levels are no simple ladder in J, and the transitions do not fix the "
            f"energy and statistical weight of each. Give {' and '.join(options)} (level_energies= and weights= in "
            f"Python).{scale} Or give each block two parameter lines, with each level's energy and weight."
        )
    if not all(0 < value < math.inf for value in weight.values()):
        raise InputError(f"{first.title}: the ratios of weights of these rotations give no finite weights.")
    floor = min(energy.values())
    return {label: value - floor for label, value in energy.items()}, weight


def rotational_ladder(rotations: Sequence[Rotation]) -> tuple[Ladder, list[tuple[int, int]]]:
    """The distinct levels of a state's rotations, and the indices of the lower and upper level of each rotation."""
    levels: list[tuple[float, float]] = []
    by_label: dict[str, int] = {}

    def index_of(label: str, energy: float, weight: float) -> int:
        """Two labels are two levels. A level with no label is known by its energy and weight."""
        if label in by_label:
            return by_label[label]
        taken = set(by_label.values()) if label else set()
        alike = (index for index, level in enumerate(levels) if _is_level(level, energy, weight) and index not in taken)
        index = next(alike, len(levels))
        if index == len(levels):
            levels.append((energy, weight))
        if label:
            by_label[label] = index
        return index

    labelled = [(rotation, *(rotation.origin.levels or ("", ""))) for rotation in rotations]
    # Lower levels come first, since theirs are the energy and weight that were stated or placed.
    lowers = [index_of(label, rotation.lower_energy, rotation.lower_weight) for rotation, label, _ in labelled]
    uppers = [
        index_of(label, rotation.lower_energy + rotation.energy_loss, rotation.lower_weight * rotation.weight_ratio)
        for rotation, _, label in labelled
    ]
    return Ladder(tuple(levels), "gas_temperature"), list(zip(lowers, uppers, strict=True))


def _is_level(level: tuple[float, float], energy: float, weight: float) -> bool:
    """Whether `level` has this energy and weight, to the rounding of a file."""
    return abs(energy - level[0]) <= 1e-9 + 1e-6 * energy and abs(weight / level[1] - 1) < 1e-3
