"""From files to the processes of a gas: reads them, leaves out the blocks that the user names, and chooses the rest."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from .. import limits
from ..errors import InputError, suggest
from ..files import PathLike
from ..inputs.species import find_name, listed_as, stem_of
from .cross_section import Table
from .entries import numbered
from .flaws import fingerprint
from .meaning import check_block, read_process
from .naming import name_states
from .populations import LOWEST, level_of
from .processes import Attachment, Origin, Process
from .readers import read_file
from .readers.block import Block, Contents
from .readers.columns import ProcessFile
from .rotation import level_named, place_rotations
from .selection import Catalogue

_PLACE = re.compile(r"(.+):(\d{1,9})")


def read_files(paths: Sequence[PathLike]) -> list[Contents]:
    """The files' blocks, under the names of their gases and states."""
    files: dict[PathLike, Contents] = {}
    for path in paths:
        file = read_file(path)
        identity = path if isinstance(path, ProcessFile) else os.path.realpath(file.path)  # gases may share a table
        if files.setdefault(identity, file) is not file:
            raise InputError(
                f"{file.path} is given twice: two sets for a gas would count collisions twice. Give it once."
            )
    if not files:
        raise InputError("no cross-section file was given")
    named = iter(name_states([block for file in files.values() for block in file.blocks]))
    return [replace(file, blocks=[next(named) for _ in file.blocks]) for file in files.values()]


def exclude_places(files: Sequence[Contents], exclude: Sequence[str]) -> list[str]:
    """Mark the blocks that `exclude` names as FILE:LINE, and return its other entries, which are keys."""
    by_path: dict[str, list[Block]] = {}
    for block in (block for file in files for block in file.blocks):
        by_path.setdefault(block.path, []).append(block)
    keys = []
    for wanted in exclude:
        if (place := _PLACE.fullmatch(wanted)) is None:
            keys.append(wanted)
            continue
        tail = os.sep + os.path.normpath(place[1])
        paths = [path for path in by_path if os.path.realpath(path) == os.path.realpath(place[1])]
        paths = paths or [path for path in by_path if os.path.abspath(path).endswith(tail)]
        if len(paths) != 1:
            raise InputError(f"exclude: '{place[1]}' matches {len(paths) or 'none'} of the files {', '.join(by_path)}")
        line = int(place[2])
        inside = [block for block in by_path[paths[0]] if block.line <= line <= max(block.last_line, block.line)]
        if not inside:
            nearest = min(by_path[paths[0]], key=lambda block: abs(block.line - line))
            raise InputError(f"exclude: no block is at {wanted}. The nearest is at {nearest.place}.")
        inside[0].excluded = True
    return keys


@dataclass
class Loaded:
    """What the files give for some species.

    Attributes:
        processes: those of the species, and those of other states that a temperature or a reverse may call on.
        unread: for each such state whose data are flawed, the message for a run that needs them.
        other_states: the states of these species that have data but no fraction.
    """

    processes: list[Process] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unread: dict[str, str] = field(default_factory=dict)
    other_states: list[str] = field(default_factory=list)


def load(catalogue: Catalogue, species: Iterable[str], databases: Sequence[str], keys: Sequence[str]) -> Loaded:
    """The processes of `species`. A damaged block whose key is among the excluded `keys` stops nothing."""
    loaded = Loaded()
    preferred = [catalogue.find_database(name) for name in databases]
    chosen = catalogue.select(species, preferred, loaded.warnings)
    limits.check("processes", sum(map(len, chosen.values())), limits.PROCESSES)
    for blocks in chosen.values():
        _take(loaded, blocks, keys, loaded.warnings)
    for target, blocks in catalogue.by_target.items():
        if target is None or listed_as(target, chosen, catalogue.complete):
            continue
        is_level = any(level_of(target, name) not in (None, LOWEST) for name in chosen)
        if is_level or (target not in catalogue.complete and catalogue.parent(target) in chosen):
            loaded.other_states.append(target)
        leads_up = any(_leads_to_state(block, catalogue, chosen) for block in blocks)
        if not (is_level or leads_up):
            continue
        try:
            own = catalogue.one_set(target, preferred, [])
            own = [
                one
                for one in own
                if _leads_to_state(one, catalogue, chosen) or (is_level and not one.transfers_momentum)
            ]
            _take(loaded, own, keys, [])
        except InputError as error:
            if leads_up:
                raise
            loaded.unread[target] = str(error)
    taken = set(map(id, loaded.blocks))
    for block in (block for block in catalogue.blocks if block.excluded and id(block) not in taken):
        if not (block.transfers_momentum and listed_as(block.target or "", chosen, ())) and block.target:
            loaded.warnings.append(f"{block.title} is excluded, but would not be used anyway.")
    return loaded


def _leads_to_state(block: Block, catalogue: Catalogue, chosen: Mapping[str, object]) -> bool:
    """Whether a block may excite its target to one of the chosen species, on which its reverse would then act."""
    if block.keyword not in ("EXCITATION", "VIBRATIONAL"):
        return False
    for name in block.product_names:
        product = listed_as(name, chosen, catalogue.complete)
        if product and (block.reversible or product not in catalogue.complete or product != stem_of(product)):
            return True
    return False


def _take(loaded: Loaded, blocks: list[Block], keys: Sequence[str], warnings: list[str]) -> None:
    """Read one species' blocks."""
    processes: list[Process] = []
    block_keys = numbered(f"{block.target} -> {block.product}" for block in blocks)
    for block, key in zip(blocks, block_keys, strict=True):
        excluded = block.excluded or key in keys
        try:
            process = read_process(block, [] if excluded else warnings)
        except InputError as error:
            if not excluded:
                raise InputError(f"{error}{exclusion_hint(block)}") from None
            process = None
        if process or (excluded and block.product):
            processes.append(process or _placeholder(block))
    loaded.processes += _without_replaced(processes)
    loaded.blocks += blocks


def exclusion_hint(block: Block) -> str:
    """How to do without a damaged block, if a gas can."""
    option = f"--exclude '{block.path}:{block.line}'"
    return "" if block.transfers_momentum else f" To leave the block out, give {option} (exclude= in Python)."


def _placeholder(source: Block | Process) -> Process:
    """An excluded process with no cross section. It keeps its key taken, so that no other is renumbered."""
    origin = Origin(source.path, source.line) if isinstance(source, Block) else source.origin
    nothing = Table([0, 1], [0, 0])
    if isinstance(source, Process):
        return replace(source, cross_section=nothing, origin=replace(origin, excluded=True))  # type: ignore[call-arg]
    return Attachment(
        nothing, target=source.target or "", product=source.product, origin=replace(origin, excluded=True)
    )


def _without_replaced(processes: list[Process]) -> list[Process]:
    """Empty an excluded process that is a copy, or that another file replaces: an EFFECTIVE includes it only once."""
    if not any(process.origin.excluded for process in processes):
        return processes
    kept = [process for process in processes if not process.origin.excluded]
    copies = set(map(fingerprint, kept))
    paths = {process.name: process.origin.path for process in kept}
    return [
        _placeholder(one)
        if one.origin.excluded
        and (fingerprint(one) in copies or paths.get(one.name, one.origin.path) != one.origin.path)
        else one
        for one in processes
    ]


def check_ownerless(catalogue: Catalogue) -> None:
    """Refuse a block so damaged that it names no gas, since it may be any gas's."""
    for block in catalogue.by_target.get(None, []):
        try:
            check_block(block)
        except InputError as error:
            raise InputError(f"{error}{exclusion_hint(block)}") from None


def with_levels(
    processes: Sequence[Process], energies: dict[str, float], weights: dict[str, float]
) -> tuple[list[Process], dict[str, float], dict[str, float]]:
    """The processes with their rotations placed, and those of the user's energies and weights that name no rotation."""
    by_target: dict[str, list[Process]] = {}
    for process in processes:
        by_target.setdefault(process.target, []).append(process)
    labels = {target: {label for one in own for label in one.origin.levels or ()} for target, own in by_target.items()}

    def by_label(option: str, given: Mapping[str, float]) -> dict[str, dict[str, float]]:
        found: dict[str, dict[str, float]] = {}
        for name, value in given.items():
            if level := level_named(name):
                target = find_name(level[0], labels)
                if target is None or level[1] not in labels[target]:
                    known = [f"{gas}(J={label})" for gas, own in labels.items() for label in own]
                    raise InputError(f"{option}: no rotation of this gas has the level '{name}'.{suggest(name, known)}")
                found.setdefault(target, {})[level[1]] = value
        return found

    level_energies = by_label("level_energies", energies)
    level_weights = by_label("weights", weights)
    placed = {
        target: iter(place_rotations(own, level_energies.get(target, {}), level_weights.get(target, {})))
        for target, own in by_target.items()
    }
    energies, weights = (
        {name: value for name, value in one.items() if not level_named(name)} for one in (energies, weights)
    )
    return [next(placed[process.target]) for process in processes], energies, weights
