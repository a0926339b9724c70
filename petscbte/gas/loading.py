"""From files to the processes of a gas: reads them, leaves out the blocks that the user names, and chooses the rest."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from .. import limits
from ..errors import InputError
from ..files import PathLike
from ..inputs.species import LOWEST, level_of, listed_as, stem_of
from .cross_section import Tabulated
from .entries import numbered
from .flaws import fingerprint
from .meaning import check_block, read_process
from .naming import name_states
from .processes import Attachment, Origin, Process
from .readers import read_file
from .readers.block import Block, Contents
from .readers.columns import ProcessFile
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
        path = _file_meant(place[1], list(by_path))
        line = int(place[2])
        inside = [block for block in by_path[path] if block.line <= line <= max(block.last_line, block.line)]
        if not inside:
            nearest = min(by_path[path], key=lambda block: abs(block.line - line))
            raise InputError(f"exclude: no block is at {wanted}. The nearest is at {nearest.place}.")
        inside[0].excluded = True
    return keys


def _file_meant(wanted: str, paths: Sequence[str]) -> str:
    """The one of `paths` that is this file, or else that ends in this name."""
    tail = os.sep + os.path.normpath(wanted)
    found = [path for path in paths if os.path.realpath(path) == os.path.realpath(wanted)]
    found = found or [path for path in paths if os.path.abspath(path).endswith(tail)]
    if len(found) != 1:
        raise InputError(f"exclude: '{wanted}' matches {len(found) or 'none'} of the files {', '.join(paths)}")
    return found[0]


@dataclass
class Loaded:
    """What the files give for some species.

    Attributes:
        processes: those of the species, and those of other states that a temperature or a reverse may call on.
        blocks: those that were read for them.
        warnings: about the choice of blocks.
        unread: for each such state whose data are flawed, the message for a run that needs them.
        other_states: the states of these species that have data but no fraction.
    """

    processes: list[Process] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unread: dict[str, str] = field(default_factory=dict)
    other_states: list[str] = field(default_factory=list)

    def citations_in(self, file: Contents) -> list[str]:
        """What a file asks to have cited for the blocks that were read."""
        taken = set(map(id, self.blocks))
        return file.cited_for([block for block in file.blocks if id(block) in taken])


def load(catalogue: Catalogue, species: Iterable[str], databases: Sequence[str], keys: Sequence[str]) -> Loaded:
    """The processes of `species`. A damaged block whose key is among the excluded `keys` stops nothing."""
    loaded = Loaded()
    preferred = [catalogue.find_database(name) for name in databases]
    chosen = catalogue.select(species, preferred, loaded.warnings)
    limits.check("processes", sum(map(len, chosen.values())), limits.PROCESSES)
    for blocks in chosen.values():
        _read_blocks(loaded, blocks, keys, loaded.warnings)
    for target in catalogue.by_target:
        if target is not None and not listed_as(target, chosen, catalogue.complete):
            _load_other_state(loaded, catalogue, target, chosen, preferred, keys)
    taken = set(map(id, loaded.blocks))
    for block in catalogue.blocks:
        if not block.excluded or not block.target or id(block) in taken:
            continue
        is_second_set = block.transfers_momentum and listed_as(block.target, chosen, ())
        if not is_second_set:
            loaded.warnings.append(f"{block.title} is excluded, but would not be used anyway.")
    return loaded


def _load_other_state(
    loaded: Loaded,
    catalogue: Catalogue,
    target: str,
    chosen: Mapping[str, object],
    preferred: list[str],
    keys: Sequence[str],
) -> None:
    """Add what a run may need of a target that is no species.

    A temperature may fill it, if it is a vibrational level. And its excitation to a species has a reverse.
    """
    is_level = any(level_of(target, name) not in (None, LOWEST) for name in chosen)
    if is_level or (target not in catalogue.complete and catalogue.parent(target) in chosen):
        loaded.other_states.append(target)
    leads_up = any(_leads_to_state(block, catalogue, chosen) for block in catalogue.by_target[target])
    if not (is_level or leads_up):
        return
    try:
        needed = [
            block
            for block in catalogue.one_set(target, preferred, [])
            if _leads_to_state(block, catalogue, chosen) or (is_level and not block.transfers_momentum)
        ]
        _read_blocks(loaded, needed, keys, [])
    except InputError as error:
        if leads_up:
            raise
        loaded.unread[target] = str(error)


def _leads_to_state(block: Block, catalogue: Catalogue, chosen: Mapping[str, object]) -> bool:
    """Whether a block may excite its target to one of the chosen species, on which its reverse would then act."""
    if block.keyword not in ("EXCITATION", "VIBRATIONAL"):
        return False
    for name in block.product_names:
        product = listed_as(name, chosen, catalogue.complete)
        if product and (block.reversible or product not in catalogue.complete or product != stem_of(product)):
            return True
    return False


def _read_blocks(loaded: Loaded, blocks: list[Block], keys: Sequence[str], warnings: list[str]) -> None:
    """Add the processes of one species' blocks to `loaded`."""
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
        if process is not None:
            processes.append(process)
        elif excluded and block.product:
            processes.append(_placeholder(block))
    loaded.processes += _without_replaced(processes)
    loaded.blocks += blocks


def exclusion_hint(block: Block) -> str:
    """How to do without a damaged block, if a gas can."""
    option = f"--exclude '{block.path}:{block.line}'"
    return "" if block.transfers_momentum else f" To leave the block out, give {option} (exclude= in Python)."


def _placeholder(source: Block | Process) -> Process:
    """An excluded process with no cross section. It keeps its key taken, so that no other is renumbered."""
    origin = Origin(source.path, source.line) if isinstance(source, Block) else source.origin
    nothing = Tabulated([0, 1], [0, 0])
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

    def is_replaced(process: Process) -> bool:
        return fingerprint(process) in copies or paths.get(process.name, process.origin.path) != process.origin.path

    return [_placeholder(one) if one.origin.excluded and is_replaced(one) else one for one in processes]


def check_ownerless(catalogue: Catalogue) -> None:
    """Refuse a block so damaged that it names no gas, since it may be any gas's."""
    for block in catalogue.by_target.get(None, []):
        try:
            check_block(block)
        except InputError as error:
            raise InputError(f"{error}{exclusion_hint(block)}") from None
