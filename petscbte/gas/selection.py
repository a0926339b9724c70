"""Chooses the blocks of the wanted species from one or more files: one set for each gas, and no more."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence

from ..errors import InputError, suggest
from ..inputs.species import listed_as, parent_of, plain_name, stem_of, vibrational_level
from .readers.block import ROTATION_KEYWORDS, Block, Contents

_LONGEST_GAS = 20  # letters of a name in which a typing error is looked for


class Catalogue:
    """The blocks of some files. A *set* is a target's blocks with one elastic cross section among them.

    Attributes:
        where: the files, for a message.
        by_target: target → its blocks.
        excited_from: state → the targets that lead to it.
        complete: the targets that have a set.
        names: all that may be species.
        spellings: a state's `plain_name` → the files' names for it.
        strays: gas → the blocks that seem to belong to it under a mistyped name.
    """

    def __init__(self, files: Sequence[Contents]) -> None:
        self.where = " and ".join(file.path for file in files)
        self.blocks = [block for file in files for block in file.blocks]
        self.by_target: dict[str | None, list[Block]] = {}
        self.excited_from: dict[str, set[str]] = {}
        for block in self.blocks:
            if block.excluded and (block.transfers_momentum or block.target is None):
                continue
            self.by_target.setdefault(block.target, []).append(block)
            if block.target:
                excites = block.keyword in ("EXCITATION", "VIBRATIONAL")
                for name in block.product_names if excites else block.states:
                    self.excited_from.setdefault(name, set()).add(block.target)
        self.complete = dict.fromkeys(name for name, blocks in self.by_target.items() if name and _is_set(blocks))
        self.names = dict.fromkeys([*filter(None, self.by_target), *self.excited_from])
        self.spellings: dict[str, list[str]] = {}
        for name in self.names:
            self.spellings.setdefault(plain_name(name), []).append(name)
        self.strays = self._strays()

    def parent(self, name: str) -> str | None:
        """The gas whose elastic data this state would use, if there is one."""
        spellings = self.spellings.get(plain_name(name), [])
        links = [(target, name) for spelling in spellings for target in self.excited_from.get(spelling, ())]
        return parent_of(name, links, self.complete)

    def select(self, species: Iterable[str], preferred: list[str], warnings: list[str]) -> dict[str, list[Block]]:
        """The blocks of each of `species`, and of the parent of a state that has no elastic data of its own."""
        listed = list(species)
        chosen: dict[str, list[Block]] = {}
        for name in listed:  # which grows by the parents
            chosen[name] = self.one_set(name, preferred, warnings, listed)
            if not _is_set(chosen[name]) and (parent := self.parent(name)) and parent not in listed:
                listed.append(parent)
        used = {origin for blocks in chosen.values() for block in blocks for origin in (block.database, block.path)}
        if preferred and used.isdisjoint(preferred):
            warnings.append(f"'{preferred[0]}' has no complete set for {', '.join(chosen)}, so other data are used.")
        return chosen

    def _strays(self) -> dict[str, list[Block]]:
        folded = {name.casefold(): name for name in self.complete}
        targets = [None, *(block.target for block in self.blocks), None]
        strays: dict[str, list[Block]] = {}
        for before, block, after in zip(targets, self.blocks, targets[2:], strict=False):
            name = block.target
            if name is None or name in self.complete or name in self.excited_from:
                continue
            if parent := self.parent(name):
                # Nothing leads to this state, and only a comment, which may be mistyped, says that it is one.
                is_ion = re.search(r"\([-+]", name)
                gas = parent if block.filed_under and not vibrational_level(name) and not is_ion else None
            else:
                # The name may start with that of a gas, or the block may stand between two of one gas.
                word = re.split(r"[\s<>,:]", re.sub(r"^e-?\s*\+\s*", "", name.casefold()))[0]
                between = before if before == after and before in self.complete else None
                gas = folded.get(word) or between or self._gas_by_product(block, name)
            if gas:
                strays.setdefault(gas, []).append(block)
        return strays

    def _gas_by_product(self, block: Block, target: str) -> str | None:
        """The gas that a block leads to a state or ion of, unless its target may be a molecule that breaks up."""
        gas = stem_of(block.product).rstrip("^+-")
        keeps_molecule = block.keyword in ("VIBRATIONAL", *ROTATION_KEYWORDS)
        is_formula = " " in target or "+" in target[:-1]
        return gas if gas in self.complete and (_is_typo(target, gas) or keeps_molecule or is_formula) else None

    def find_database(self, wanted: str) -> str:
        """The database or file that the user means."""
        databases = sorted({block.database for block in self.blocks if block.database})
        paths = sorted({block.path for block in self.blocks})
        folded = wanted.casefold()
        found = (
            [name for name in databases if folded in (name.casefold(), name.casefold().removesuffix(" database"))]
            or [path for path in paths if os.path.abspath(wanted) == os.path.abspath(path)]
            or [path for path in paths if wanted == os.path.basename(path)]
            or [name for name in databases if folded in name.casefold()]
        )
        if len(found) != 1:
            raise InputError(
                f"database '{wanted}' matches {len(found) or 'none'} of those in {self.where}."
                f"{suggest(wanted, databases)} They are: {', '.join(databases) or 'none; name a file instead'}"
            )
        return found[0]

    def one_set(self, name: str, preferred: list[str], warnings: list[str], listed: Sequence[str] = ()) -> list[Block]:
        """One of the `listed` species' blocks, from the first `preferred` database or file that has a set for it."""
        if plain_name(name) not in self.spellings:
            targets = [target for target in self.by_target if target]
            raise InputError(
                f"unknown gas '{name}'.{suggest(name, self.names)} "
                f"The gases in {self.where} are: {', '.join(self.complete or targets)}"
            )
        spellings = self.spellings[plain_name(name)] if listed else [name]
        same = [one for one in spellings if listed_as(one, listed or [name], self.complete) == name]
        blocks = [block for one in same for block in self.by_target.get(one, [])]
        chosen = _prefer(blocks, preferred, warnings)
        if clash := _clash(chosen):
            message = _two_sets(*clash)
            lacking = [origin for origin in preferred if (inside := _within(origin, blocks)) and not _is_set(inside)]
            if lacking and clash[0].transfers_momentum:
                message = f"'{lacking[0]}' has no elastic data for {name}, so it is no complete set. {message}"
            raise InputError(message)
        if several := _mixed_origins(chosen):
            warnings.append(f"the processes of {name} come from several {several}; check that they do not overlap.")
        for block in self.strays.get(name, []):
            if block.target not in listed and not block.excluded:
                remedy = "mend the state in its comment" if block.filed_under else f"write '{name} -> product' there"
                warnings.append(f"{block.title} is not used for {name}. If it should be, {remedy}.")
        return chosen


def _mixed_origins(blocks: list[Block]) -> str:
    """The databases of these blocks, or else the files of their ionizations, if there are several; else nothing."""
    databases = dict.fromkeys(block.database for block in blocks if block.database)
    if len(databases) > 1:
        return f"databases ({', '.join(databases)})"
    files = dict.fromkeys(block.source for block in blocks if block.keyword == "IONIZATION" and not block.excluded)
    return f"files ({', '.join(files)})" if len(files) > 1 else ""


def _is_typo(name: str, gas: str) -> bool:
    """Whether `name` is `gas` with one small letter added or changed. A digit or a capital makes another molecule."""
    shortened = {name[:at] + name[at + 1 :] for at, letter in enumerate(name[:_LONGEST_GAS]) if letter.islower()}
    shortened_gas = {gas[:at] + gas[at + 1 :] for at in range(len(gas[:_LONGEST_GAS]))}
    return gas in shortened or not shortened.isdisjoint(shortened_gas)


def _is_set(blocks: list[Block]) -> bool:
    return any(block.transfers_momentum for block in blocks)


def _within(origin: str, blocks: list[Block]) -> list[Block]:
    """The blocks of one database or file."""
    return [block for block in blocks if origin in (block.database, block.path)]


def _prefer(blocks: list[Block], preferred: list[str], warnings: list[str]) -> list[Block]:
    """Narrow one target's blocks until one set is left. A source that only adds processes joins if it is named too."""
    kept = blocks
    for origin in preferred:
        inside = _within(origin, kept)
        if inside and _is_set(inside) == _is_set(kept):
            kept = inside
            if not _clash(kept):
                break
    for origin in preferred:
        taken = set(map(id, kept))
        extra = [block for block in _within(origin, blocks) if id(block) not in taken]
        if not _is_set(_within(origin, blocks)) and not _clash(kept + extra):
            kept = kept + extra
    used = {block.path for block in kept}
    for path in dict.fromkeys(block.path for block in blocks if block.path not in used):
        extra = [block for block in blocks if block.path == path]
        if not _is_set(extra) and not _clash(kept + extra):
            warnings.append(
                f"the processes of {extra[0].target} in {path} are left out; add --database {path} to use them."
            )
    return kept


def _clash(blocks: list[Block]) -> tuple[Block, Block] | None:
    """Two blocks that show two sets: both elastic, or one process from two databases or files."""
    seen: dict[tuple[str, str], Block] = {}
    for block in blocks:
        if block.excluded or block.unused:
            continue
        process = ("ELASTIC", "") if block.transfers_momentum else (block.keyword, block.product)
        first = seen.setdefault(process, block)
        elsewhere = (first.source, first.database) != (block.source, block.database)
        if first is not block and block.keyword and (block.transfers_momentum or elsewhere):
            return first, block
    return None


def _distinction(block: Block, other: Block) -> str:
    """What --database would take to choose `block` over `other`: its database, its file, or nothing."""
    if block.database not in ("", other.database):
        return block.database
    return block.path if block.path != other.path else ""


def _two_sets(first: Block, second: Block) -> str:
    """The refusal of two blocks that clash."""
    choices = [_distinction(first, second), _distinction(second, first)]
    names = " or ".join(f"'{choice}'" for choice in choices if choice)
    exclude = f"--exclude '{second.path}:{second.line}'"
    choose = f"Choose with --database (database= in Python): {names}. Or give {exclude}."
    remedy = choose if names else f"Delete one, or give {exclude}."
    return (
        f"{second.place}: two sets for {second.target} would count collisions twice; "
        f"the other {first.keyword} block is at {first.place}. {remedy}"
    )
