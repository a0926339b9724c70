"""Chooses the blocks of the wanted species from one or more files: one set for each gas, and no more."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable, Sequence

from ..errors import InputError, suggest
from .blocks import check_block
from .lxcat import Block, LxcatFile


def parent_of(species: str, links: Iterable[tuple[str, str]], complete: Collection[str]) -> str | None:
    """The species with elastic data from which the state `species` derives.

    That is the name before its bracket or star, as in N2(v1) or Ar*, or else the target of an excitation that leads
    to it. `links` are the pairs (target, product).
    """
    stem = re.split(r"[(\[*_]", species)[0].strip()
    if stem in complete:
        return stem
    parents = {target for target, product in links if product == species and target in complete}
    return parents.pop() if len(parents) == 1 else None


def complete_gases(files: Sequence[LxcatFile]) -> list[str]:
    """The targets that have elastic data."""
    return list(dict.fromkeys(b.target for file in files for b in file.blocks if b.transfers_momentum and b.target))


def select(
    files: Sequence[LxcatFile], species: Iterable[str], databases: Sequence[str], warnings: list[str]
) -> dict[str, list[Block]]:
    """The blocks of each of `species`, and of the parent of a state that has no elastic data of its own."""
    catalogue = Catalogue(files)
    for block in catalogue.by_target.get(None, []):
        check_block(block)
    preferred = [catalogue.find_database(name) for name in databases]
    chosen = {name: catalogue.one_set(name, preferred, warnings) for name in species}
    for name, own in list(chosen.items()):
        for block in own:
            check_block(block)
        if not any(block.transfers_momentum for block in own):
            parent = catalogue.parent(name)
            if parent is None:
                place = own[0].place if own else catalogue.where
                raise InputError(
                    f"{place}: {name} has no elastic data. Add its ELASTIC or EFFECTIVE block, or a file that has it."
                )
            if parent not in chosen:
                chosen[parent] = catalogue.one_set(parent, preferred, warnings)
    used = {origin for own in chosen.values() for block in own for origin in (block.database, block.path)}
    if preferred and used.isdisjoint(preferred):
        warnings.append(f"'{preferred[0]}' has no complete set for {', '.join(chosen)}, so other data are used.")
    return chosen


class Catalogue:
    """The blocks of some files, by target."""

    def __init__(self, files: Sequence[LxcatFile]) -> None:
        self.where = " and ".join(file.path for file in files)
        self.blocks = [block for file in files for block in file.blocks]
        self.complete = dict.fromkeys(complete_gases(files))
        self.by_target: dict[str | None, list[Block]] = {}
        self.sources: dict[str, set[str]] = {}  # the targets whose excitation leads to each product
        for block in self.blocks:
            self.by_target.setdefault(block.target, []).append(block)
            if block.keyword == "EXCITATION" and block.product and block.target:
                self.sources.setdefault(block.product, set()).add(block.target)
        self.strays = self._strays()

    def parent(self, name: str) -> str | None:
        return parent_of(name, [(target, name) for target in self.sources.get(name, ())], self.complete)

    def _strays(self) -> dict[str, list[Block]]:
        """For each gas, the blocks that seem to be its own under a mistyped name."""
        folded = {name.casefold(): name for name in self.complete}
        targets = [None, *(block.target for block in self.blocks), None]
        strays: dict[str, list[Block]] = {}
        for before, block, after in zip(targets, self.blocks, targets[2:], strict=False):
            name = block.target
            if name is None or name in self.complete or name in self.sources or self.parent(name):
                continue
            word = re.split(r"[\s<>,:]", re.sub(r"^e-?\s*\+\s*", "", name.casefold()))[0]
            if gas := folded.get(word) or (before if before == after else None):
                strays.setdefault(gas, []).append(block)
        return strays

    def find_database(self, wanted: str) -> str:
        """The database or file that the user means."""
        databases = sorted({block.database for block in self.blocks if block.database})
        paths, folded = sorted({block.path for block in self.blocks}), wanted.casefold()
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

    def one_set(self, name: str, preferred: list[str], warnings: list[str]) -> list[Block]:
        """The blocks of one species, from the first of the `preferred` databases or files that has a set for it."""
        if name not in self.by_target and name not in self.sources:
            targets = [target for target in self.by_target if target]
            raise InputError(
                f"unknown gas '{name}'.{suggest(name, [*targets, *self.sources])} "
                f"The gases in {self.where} are: {', '.join(self.complete or targets)}"
            )
        own = _prefer(self.by_target.get(name, []), preferred, warnings)
        if clash := _clash(own):
            raise InputError(_two_sets(*clash))
        origins = list(dict.fromkeys(block.database for block in own if block.database))
        ionizing = list(dict.fromkeys(block.path for block in own if block.keyword == "IONIZATION"))
        if len(origins) > 1 or len(ionizing) > 1:
            several = f"databases ({', '.join(origins)})" if len(origins) > 1 else f"files ({', '.join(ionizing)})"
            warnings.append(f"the processes of {name} come from several {several}; check that they do not overlap.")
        for block in self.strays.get(name, []):
            warnings.append(f"{block.title} is not used for {name}. If it should be, write '{name} -> product' there.")
        return own


def _is_set(blocks: list[Block]) -> bool:
    return any(block.transfers_momentum for block in blocks)


def _prefer(blocks: list[Block], preferred: list[str], warnings: list[str]) -> list[Block]:
    """Narrow one target's blocks until one set is left. A file that only adds processes joins if it is named too."""
    own = blocks
    for origin in preferred:
        inside = [block for block in own if origin in (block.database, block.path)]
        if inside and _is_set(inside) == _is_set(own):
            own = inside
            if not _clash(own):
                break
    used = {block.path for block in own}
    for path in dict.fromkeys(block.path for block in blocks if block.path not in used):
        extra = [block for block in blocks if block.path == path]
        if _is_set(extra) or _clash(own + extra):
            continue
        if path in preferred:
            own = own + extra
        else:
            warnings.append(
                f"the processes of {extra[0].target} in {path} are left out; add --database {path} to use them."
            )
    return own


def _clash(blocks: list[Block]) -> tuple[Block, Block] | None:
    """Two blocks that show two sets: both elastic, or one process from two databases or files."""
    seen: dict[tuple[str, str], Block] = {}
    for block in blocks:
        first = seen.setdefault(("ELASTIC", "") if block.transfers_momentum else (block.keyword, block.product), block)
        elsewhere = (first.path, first.database) != (block.path, block.database)
        if first is not block and block.keyword and (block.transfers_momentum or elsewhere):
            return first, block
    return None


def _two_sets(first: Block, second: Block) -> str:
    choices = [
        block.database if block.database not in ("", other.database) else block.path * (block.path != other.path)
        for block, other in ((first, second), (second, first))
    ]
    names = " or ".join(f"'{choice}'" for choice in choices if choice)
    remedy = f"Choose with --database (database= in Python): {names}. Or delete one." if names else "Delete one."
    return (
        f"{second.place}: two sets for {second.target} would count collisions twice; "
        f"the other {first.keyword} block is at {first.place}. {remedy}"
    )
