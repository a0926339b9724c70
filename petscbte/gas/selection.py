"""Chooses the blocks of the wanted species from one or more files: one set for each gas, and no more."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from ..errors import InputError, suggest
from .lxcat import Block, LxcatFile


def parent_of(species: str, links: Iterable[tuple[str, str]], complete: Iterable[str]) -> str | None:
    """The species with elastic data from which the state `species` derives.

    That is the name before its bracket or star, as in N2(v1) or Ar*, or else the target of an excitation that leads
    to it. `links` are the pairs (target, product).
    """
    complete = set(complete)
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
    blocks = [block for file in files for block in file.blocks]
    where = " and ".join(file.path for file in files)
    for block in blocks:
        if block.target is None:
            raise InputError(
                f"{block.place}: this block "
                f"{block.flaw.rstrip('.')}{'' if block.flaw.endswith('?') else '.'} Mend or delete it."
            )
    preferred = [_find_database(name, blocks, where) for name in databases]
    links = [(block.target or "", block.product) for block in blocks if block.keyword == "EXCITATION"]
    complete = complete_gases(files)
    known = {block.target or "" for block in blocks} | {product for _, product in links}
    chosen: dict[str, list[Block]] = {}
    for name in species:
        if name not in known:
            listing = ", ".join(complete or sorted({block.target or "" for block in blocks}))
            raise InputError(f"unknown gas '{name}'.{suggest(name, known)} The gases in {where} are: {listing}")
        chosen[name] = _one_set(name, blocks, preferred, warnings)
    for name, own in list(chosen.items()):
        if not any(block.transfers_momentum for block in own):
            parent = parent_of(name, links, complete)
            if parent is None:
                place = own[0].place if own else where
                raise InputError(
                    f"{place}: {name} has no elastic data. Add its ELASTIC or EFFECTIVE block, or a file that has it."
                )
            chosen.setdefault(parent, _one_set(parent, blocks, preferred, []))
    return chosen


def _find_database(wanted: str, blocks: list[Block], where: str) -> str:
    names = sorted({block.database for block in blocks if block.database} | {block.path for block in blocks})
    exact = [
        name for name in names if wanted.casefold() in (name.casefold(), name.casefold().removesuffix(" database"))
    ]
    databases = sorted({block.database for block in blocks if block.database})
    found = exact or [name for name in databases if wanted.casefold() in name.casefold()]
    if len(found) != 1:
        raise InputError(
            f"database '{wanted}' matches {len(found) or 'none'} of those in {where}.{suggest(wanted, databases)} "
            f"They are: {', '.join(databases) or 'none; name a file instead'}"
        )
    return found[0]


def _one_set(name: str, blocks: list[Block], preferred: list[str], warnings: list[str]) -> list[Block]:
    own = [block for block in blocks if block.target == name]
    for database in preferred:
        if inside := [block for block in own if database in (block.database, block.path)]:
            own = inside
            break
    seen: dict[tuple[str, str], Block] = {}
    for block in own:
        kind = ("ELASTIC", "") if block.transfers_momentum else (block.keyword, block.product)
        first = seen.setdefault(kind, block)
        elsewhere = (first.path, first.database) != (block.path, block.database)
        if first is not block and (
            block.transfers_momentum or (elsewhere and not block.keyword.startswith("ROTATION"))
        ):
            origins = [
                b.database if first.database != block.database and b.database else b.path for b in (first, block)
            ]
            remedy = (
                f"Choose one with --database (database= in Python): '{origins[0]}' or '{origins[1]}'."
                if elsewhere
                else "Delete one."
            )
            raise InputError(
                f"{block.place}: two sets for {name} would count collisions twice; "
                f"the other {first.keyword} block is at "
                f"{first.place}. {remedy}"
            )
    databases = list(dict.fromkeys(block.database for block in own if block.database))
    if len(databases) > 1:
        warnings.append(
            f"the processes of {name} come from several databases ({', '.join(databases)}); "
            "check that they do not overlap."
        )
    return own
