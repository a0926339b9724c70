"""A gas's processes under their keys in `rates`, with what the user has chosen for each: weights, scale, exclusion."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..errors import InputError, suggest
from ..inputs.species import find_name, plain_name
from .processes import Elastic, Excitation, Process, Rotation

_WEIGHT_SLACK = 0.02  # files round the ratio of weights
_LARGEST_FACTOR = 1e30  # past any change of units, and far from overflow


@dataclass(frozen=True)
class Entry:
    """A process and the keys of it and its reverse, which do not depend on what else is left out."""

    process: Process
    key: str
    reverse_key: str = ""
    scale: float = 1.0
    excluded: bool = False


def numbered(names: Iterable[str]) -> list[str]:
    """The names, with #2, #3 and so on after those that repeat."""
    counts: Counter[str] = Counter()
    keys = []
    for name in names:
        counts[name] += 1
        keys.append(f"{name} #{counts[name]}" if counts[name] > 1 else name)
    return keys


def make_entries(processes: Sequence[Process]) -> list[Entry]:
    """Each process with its key and that of its reverse."""
    entries = []
    for process, key in zip(processes, numbered(process.name for process in processes), strict=True):
        reverse = process.reverse_name + key.removeprefix(process.name) if isinstance(process, Excitation) else ""
        if reverse == key:  # as for Kr -> Kr
            reverse += " (reverse)"
        entries.append(Entry(process, key, reverse, excluded=process.origin.excluded))
    return entries


def checked_numbers(option: str, given: Any, zero_allowed: bool) -> dict[str, float]:
    """A mapping of names to numbers that are positive, or also zero."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{option} must map names to numbers, not {given!r:.60}")
    numbers = {}
    for name, value in given.items():
        try:
            numbers[name] = math.nan if isinstance(value, bool | str) else float(value)
        except (TypeError, ValueError, OverflowError):
            numbers[name] = math.nan
        if not (0 < numbers[name] <= _LARGEST_FACTOR or (zero_allowed and numbers[name] == 0)):
            kind = "a number of 0 or more" if zero_allowed else "a positive number"
            raise InputError(f"{option}: '{name}' must be {kind}, not {value!r:.40}")
    return numbers


def with_weights(processes: Sequence[Process], weights: Mapping[str, float]) -> list[Process]:
    """The processes, with the ratio of weights that the states' `weights` give where the file has none."""
    if not weights:
        return list(processes)
    excitations = [one for one in processes if isinstance(one, Excitation) and not isinstance(one, Rotation)]
    given = _weights_by_plain_name(weights, excitations)
    known = _with_stated_ratios(given, excitations)
    changed = {id(one): _weighted(one, given, known) for one in excitations if not one.states_weight}
    return [changed.get(id(process), process) for process in processes]


def _weights_by_plain_name(weights: Mapping[str, float], excitations: Sequence[Excitation]) -> dict[str, float]:
    """The user's weights under every name that the excitations have for those states."""
    states = dict.fromkeys(name for process in excitations for name in (process.target, *process.product_names))
    given: dict[str, float] = {}
    for wanted, weight in weights.items():
        if (name := find_name(wanted, states)) is None:
            raise InputError(f"weights: no excitation of this gas has the state '{wanted}'.{suggest(wanted, states)}")
        if given.setdefault(plain_name(name), weight) != weight:
            raise InputError(f"weights: {name} is given twice")
    for process in excitations:
        if shared := _product_weight(process, given):
            given |= dict.fromkeys(map(plain_name, process.product_names), shared)
    return given


def _with_stated_ratios(given: Mapping[str, float], excitations: Sequence[Excitation]) -> dict[str, float]:
    """The user's weights, and those that follow from the ratios that the data state. The two must agree."""
    known = dict(given)
    for process in excitations:
        if not (process.states_weight and process.product and process.energy_loss > 0):
            continue
        upper = plain_name(process.product)
        lower_weight = known.get(plain_name(process.target), 1.0)
        if upper in given and abs(given[upper] / lower_weight / process.weight_ratio - 1) > _WEIGHT_SLACK:
            raise InputError(_conflict(process, given[upper] / lower_weight))
        known.setdefault(upper, lower_weight * process.weight_ratio)
    return known


def _conflict(process: Excitation, ratio: float) -> str:
    return (
        f"weights give {process.name} a ratio of {ratio:g}, but its data state {process.weight_ratio:g}. "
        f"They serve only where the data have none; {process.target} counts 1 unless it is given too."
    )


def _product_weight(process: Excitation, weights: Mapping[str, float]) -> float | None:
    return next((weights[name] for name in map(plain_name, process.product_names) if name in weights), None)


def _weighted(process: Excitation, given: Mapping[str, float], known: Mapping[str, float]) -> Excitation:
    """The excitation with the ratio of its states' weights.

    A target with no weight counts 1. A product with no weight keeps the ratio 1.
    """
    upper = _product_weight(process, known)
    if upper is None or (_product_weight(process, given) is None and plain_name(process.target) not in given):
        return process
    ratio = upper / known.get(plain_name(process.target), 1.0)
    return replace(process, weight_ratio=ratio, origin=replace(process.origin, states_weight=True))


def with_choices(entries: Sequence[Entry], exclude: Sequence[str], scale: Mapping[str, float]) -> list[Entry]:
    """The entries, scaled and excluded by key. The key of a reverse stands for its process."""
    chosen = list(entries)
    if not exclude and not scale:
        return chosen
    index_of = {entry.reverse_key: index for index, entry in enumerate(entries) if entry.reverse_key}
    index_of |= {entry.key: index for index, entry in enumerate(entries)}
    for wanted in exclude:
        index = _find_key("exclude", wanted, index_of)
        if isinstance(entries[index].process, Elastic):
            raise InputError(f"exclude: a gas cannot do without {entries[index].key}; scale can change it")
        chosen[index] = replace(chosen[index], excluded=True)
    scaled: dict[int, str] = {}
    for wanted, factor in scale.items():
        index = _find_key("scale", wanted, index_of)
        if scaled.setdefault(index, wanted) != wanted:
            raise InputError(f"scale: '{scaled[index]}' and '{wanted}' are one process, which takes one factor")
        if chosen[index].excluded:
            raise InputError(f"scale: '{wanted}' is excluded, so a factor has no effect")
        if factor == 0 and isinstance(entries[index].process, Elastic):
            raise InputError(f"scale: a gas cannot do without {entries[index].key}, so its factor must be positive")
        chosen[index] = replace(chosen[index], scale=factor)
    return chosen


def _loosely(key: str) -> str:
    """A key without what a user may spell another way."""
    name, _, number = key.partition("#")
    states = [plain_name(state.strip()) for state in re.split(r"<?->", name)]
    return re.sub(r"\s", "", "->".join(states) + "#" + number).casefold()


def _find_key(option: str, wanted: str, index_of: Mapping[str, int]) -> int:
    """The index of the entry that the user's key means."""
    if wanted in index_of:
        return index_of[wanted]
    loose = _loosely(wanted)
    alike = [key for key in index_of if _loosely(key) == loose]
    if len(alike) > 1:
        raise InputError(f"{option}: '{wanted}' may be {' or '.join(map(repr, alike))}")
    if not alike:
        raise InputError(
            f"{option}: this gas has no process '{wanted}'.{suggest(wanted, index_of)} petscbte inspect lists the keys."
        )
    return index_of[alike[0]]
