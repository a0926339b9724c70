"""LXCat's JSON: a table of states, and processes that refer to them."""

from __future__ import annotations

import json
import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError
from .block import Block, Contents, FieldsBlock, Reaction, clean
from .loki import read_brackets
from .other_kinds import other_kind
from .reactions import is_of_an_ion, keyword_of, split_particles

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')
_PARAMETERS = {"massRatio": "mass_ratio", "statisticalWeightRatio": "weight_ratio"}
# A process may have several tags; the first of these decides.
_KINDS = ("Effective", "Ionization", "Attachment", "Elastic", "Electronic", "Vibrational", "Rotational", "Excitation")
_MALFORMED = (KeyError, TypeError, AttributeError, ValueError, IndexError, OverflowError)
_MOST_OF_A_KIND = 9  # particles on one side of a reaction


def read_json(path: str, text: str) -> Contents:
    """The blocks of a download. They are counted by process, since a file may be one line."""
    document = _parse(path, text)
    if not (isinstance(document, dict) and isinstance(document.get("processes"), list) and "states" in document):
        raise other_kind(path, text, "it is JSON, but has no `states` and `processes` as LXCat's has")
    contents = Contents(path)
    by_state: dict[str, list[Block]] = {}
    for process in document["processes"]:
        before = len(contents.blocks)
        try:
            for info in _datasets(process):
                _add(contents, by_state, document, process["reaction"], info)
        except InputError:
            raise
        except _MALFORMED as error:
            problem = f"lacks {clean(error)}" if isinstance(error, KeyError) else "has a field of the wrong type"
            raise InputError(f"{path}, process {before + 1}: it {problem}. Download the file again.") from None
    if not contents.blocks:
        raise other_kind(path, "", "none of its processes is a collision of an electron")
    for name, blocks in by_state.items():
        _share_name(name, blocks)
    return contents


def _share_name(name: str, blocks: list[Block]) -> None:
    """Where only some processes of a state have brackets, the others take the state's name from those."""
    reactions = [block.reaction for block in blocks if block.reaction]
    short = min((one.lower for one in reactions if one.lower != name), key=len, default=name)
    for block, reaction in zip(blocks, reactions, strict=True):
        if reaction.lower == name:
            block.reaction = replace(reaction, lower=short)


def _parse(path: str, text: str) -> Any:
    """The document. Its depth is checked first, since the parser recurses."""
    marks = np.frombuffer(re.sub(r"[^\[\]{}]+", "", _STRING.sub("", text)).encode(), np.uint8)
    depths = np.cumsum(np.where(np.isin(marks, list(b"[{")), np.int8(1), np.int8(-1)), dtype=np.int32)
    limits.check(f"levels of nesting in {path}", depths.max(initial=0), limits.NESTING)

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            keys = sorted(key for key, _ in pairs)
            twice = next(key for key, following in pairwise(keys) if key == following)
            raise ValueError(f"the key '{clean(twice)[:60]}' stands twice in one object")
        return found

    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        place = f"{path}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: this JSON is damaged or cut short ({error.msg}). Download it again.") from None
    except ValueError as error:
        raise InputError(f"{path}: this JSON is damaged: {clean(error)[:120]}. Download it again.") from None


def _datasets(process: dict[str, Any]) -> list[dict[str, Any]]:
    """The tables of one reaction."""
    info = process["info"]
    if not info:
        raise KeyError("data")
    return info if isinstance(info, list) else [info]


def _add(
    contents: Contents,
    by_state: dict[str, list[Block]],
    document: dict[str, Any],
    reaction: dict[str, Any],
    info: dict[str, Any],
) -> None:
    """Add the block of one table. `by_state` collects the blocks by the full name of their target."""
    electrons, targets = _side(document["states"], reaction["lhs"])
    electrons_after, products = _side(document["states"], reaction["rhs"])
    if is_of_an_ion(electrons, targets):
        return
    tags = reaction["typeTags"]
    fallback = "Excitation" if "Dissociative" in tags else ""
    keyword = keyword_of(next((kind for kind in _KINDS if kind in tags), fallback))
    block = FieldsBlock(contents.path, len(contents.blocks) + 1, keyword, "", counted_in="process")
    block.target = targets[0].partition("(")[0]
    block.reversible = {True: True, False: False}[reaction["reversible"]]  # anything else is malformed
    block.freed = max(electrons_after - electrons, 1)
    block.comments = [clean(comment) for comment in info.get("comments", [])]
    block.reaction = Reaction(targets[0], " + ".join(products), keyword, block.reversible)
    read_brackets(block)  # whose names are shorter, and are those of the text download
    if not keyword or info.get("type", "CrossSection") != "CrossSection":
        block.unused = f"its kind ({clean(', '.join([*tags, info.get('type', '')]))}) is none that can be used"
    elif (electrons, len(targets)) != (1, 1):
        block.flaw = "is no collision of one electron with one target."
    elif info["data"].get("type", "LUT") != "LUT":
        block.flaw = f"has data of the type {clean(info['data']['type'])}, but only tables are read."
    else:
        _take_numbers(block, info)
    if sets := info.get("isPartOf", [])[:1]:
        key = sets[0]
        owner = document.get("sets", {}).get(key, {}) if isinstance(key, str) else key
        _take_database(contents, block, owner.get("contributor", ""))
    by_state.setdefault(targets[0], []).append(block)
    contents.add(block)


def _take_numbers(block: FieldsBlock, info: dict[str, Any]) -> None:
    rows = info["data"]["values"]
    energy_unit, area_unit = info["data"]["units"]
    block.units = str(energy_unit), str(area_unit)
    if all(isinstance(row, list) and len(row) == 2 for row in rows):
        block.energies = [row[0] for row in rows]
        block.values = [row[1] for row in rows]
    else:
        block.flaw = "has a row that is not an energy and a cross section."
    given = info.get("parameters", {})
    block.parameters = {_PARAMETERS[name]: value for name, value in given.items() if name in _PARAMETERS}
    block.unknown = [name for name in given if name not in _PARAMETERS]
    if not block.transfers_momentum:
        block.parameters["energy_loss"] = info["threshold"]


def _take_database(contents: Contents, block: FieldsBlock, contributor: Any) -> None:
    details = contributor if isinstance(contributor, dict) else {"name": contributor}
    block.database = clean(details.get("name", ""))
    if block.database not in contents.citations:
        contents.cite(block.database, clean(details.get("howToReference", "")))


def _side(states: dict[str, Any], entries: list[dict[str, Any]]) -> tuple[int, list[str]]:
    """The number of electrons on one side of a reaction, and the other particles."""
    names = []
    for entry in entries:
        names += [_name(states[entry["state"]])] * min(int(entry["count"]), _MOST_OF_A_KIND)
    return split_particles(names)


def _name(state: dict[str, Any]) -> str:
    """A state's name in LoKI's form, such as N2(X^1S_g^+,v=0,J=2)."""
    level = state["serialized"]
    gas = (level["composition"]["summary"] if "composition" in level else level["particle"]).strip()
    if not gas:
        raise KeyError("the name of a state")
    labels = []
    for key, prefix in (("electronic", ""), ("vibrational", "v="), ("rotational", "J=")):
        if key not in level:
            break
        lumped = level[key] if isinstance(level[key], list) else [level[key]]
        labels.append(prefix + "|".join(one["summary"].replace(",", "") for one in lumped))
        level = lumped[0] if len(lumped) == 1 else {}
    return clean(f"{gas}({','.join(labels)})" if labels else gas)
