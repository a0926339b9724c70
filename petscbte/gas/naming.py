"""Decides which gas, and which of its states, each block acts on.

A file may put a block under a group such as "Nitrogen", and name the states only in its product, as in
N2 (v=1-v=2), or in a comment's brackets. Which names are gases shows only when all the files are known.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..inputs.species import is_lowest
from ..inputs.values import split_outside_brackets
from .readers.block import ROTATION_KEYWORDS, Block, Reaction

_FULL_NAME = re.compile(r"([^(]+?) ?\((.*)\)")
_TRANSITION = re.compile(r"([^(]+?) ?\(([vJ]) ?= ?([\w./]+) ?- ?\2 ?= ?([\w./]+)\)")
_ROTATIONAL_LEVEL = re.compile(r"([^(]+?) ?\(J ?= ?([\w./]+)\)")
_GROUND = re.compile(r"|gnd|ground|X(\W.*|\d.*)?")


@dataclass(frozen=True)
class State:
    """The parts of a name such as N2(X,v=0,J=2). Those that it lacks are empty."""

    molecule: str
    electronic: str = ""
    vibrational: str = ""
    rotational: str = ""

    @classmethod
    def named(cls, name: str) -> State:
        match = _FULL_NAME.fullmatch(name)
        if match is None or " + " in name:
            return cls(name)
        parts = dict.fromkeys(("", "v=", "J="), "")
        prefix = ""
        for part in split_outside_brackets(match[2], ","):
            prefix = part[:2] if part[:2] in parts else prefix  # v=0,1,0 is one label
            separator = "," if parts[prefix] else ""
            parts[prefix] += separator + part.removeprefix(prefix)
        return cls(match[1], *parts.values())


def name_states(blocks: Sequence[Block]) -> list[Block]:
    """The blocks, with the target and product under which the rest of the package knows them."""
    stated = [(block, _reaction(block)) for block in blocks]
    if not any(reaction for _, reaction in stated):
        return list(blocks)
    names = _Names([(block, State.named(reaction.lower) if reaction else None) for block, reaction in stated])
    return [names.rename(block, reaction) if reaction else block for block, reaction in stated]


def _reaction(block: Block) -> Reaction | None:
    """The states of a block: those in its brackets, or those that its product shows."""
    if block.target is None or block.reaction:
        return block.reaction if block.target else None
    rotates = block.keyword in ROTATION_KEYWORDS
    if match := _TRANSITION.fullmatch(block.product):
        molecule, symbol, lower, upper = match.groups()
        if rotates if symbol == "J" else block.keyword in ("VIBRATIONAL", "EXCITATION"):
            return Reaction(f"{molecule}({symbol}={lower})", f"{molecule}({symbol}={upper})", block.keyword, False)
    if rotates and _ROTATIONAL_LEVEL.fullmatch(block.target) and _ROTATIONAL_LEVEL.fullmatch(block.product):
        return Reaction(block.target, block.product, block.keyword, False)
    return None


def _is_level_of(upper: State, lower: State) -> bool:
    is_level = bool(upper.vibrational or upper.rotational)
    return is_level and (upper.molecule, upper.electronic) == (lower.molecule, lower.electronic)


class _Names:
    """Which targets are gases, which molecule each of them is, and what their ground states are called."""

    def __init__(self, blocks: list[tuple[Block, State | None]]) -> None:
        elastic = [(block, state) for block, state in blocks if block.transfers_momentum and block.target]
        states: dict[tuple[str | None, str, str], set[State]] = {}
        for block, state in elastic:
            states.setdefault((block.target, block.path, block.database), set()).update([state] if state else [])
        # A target whose elastic blocks in one set are those of several states is a group, such as "Nitrogen".
        groups = {target for (target, *_), found in states.items() if len(found) > 1}
        self.gases = {block.target for block, _ in elastic} - groups
        self.gases_of: dict[str, set[str]] = {}  # molecule → the gases that are it under another name
        self.ground: dict[str, set[str]] = {}  # molecule → the labels of its ground state
        for block, state in elastic:
            if state and block.target in self.gases and "(" not in (block.target or ""):
                self.gases_of.setdefault(state.molecule, set()).add(block.target or "")
                self.ground.setdefault(state.molecule, set()).add(state.electronic)
        # Without such a block, the ground state is X if there is one, or else the state that most processes start from.
        counts = Counter((state.molecule, state.electronic) for _, state in blocks if state)
        for molecule, label in sorted(counts, key=lambda key: (not _GROUND.fullmatch(key[1]), -counts[key])):
            if label:
                self.ground.setdefault(molecule, {label})

    def _gas(self, target: str, molecule: str) -> str:
        """The gas of a block that stands under `target`, and whose reaction names `molecule`."""
        if target in self.gases:
            return target
        renamed = self.gases_of.get(molecule, set())
        return next(iter(renamed)) if molecule not in self.gases and len(renamed) == 1 else molecule

    def _name(self, gas: str, state: State) -> str:
        """A state's name without its rotation, and without the labels that only say it is the lowest."""
        in_ground = _GROUND.fullmatch(state.electronic) or state.electronic in self.ground.get(state.molecule, ())
        labels = [] if in_ground else [state.electronic]
        if state.vibrational and not (in_ground and is_lowest(state.vibrational)):
            labels.append(f"v={state.vibrational}")
        return f"{gas}({','.join(labels)})" if labels else gas

    def rename(self, block: Block, reaction: Reaction) -> Block:
        """The block with the target, the product and the keyword that its reaction calls for."""
        lower = State.named(reaction.lower)
        upper = State.named(reaction.upper)
        stated = block.target or ""
        names_a_state = "(" in stated and not _ROTATIONAL_LEVEL.fullmatch(stated)
        gas = lower.molecule if names_a_state else self._gas(stated, lower.molecule)
        target = stated if names_a_state else self._name(gas, lower)
        keyword = block.keyword
        product = self._name(gas, upper) if upper.molecule == lower.molecule else reaction.upper
        if block.transfers_momentum:
            product = ""
        elif lower.rotational and upper.rotational and product == target:
            keyword = keyword if keyword in ROTATION_KEYWORDS else "ROTATIONAL"
            product = f"{gas}(J={lower.rotational}-J={upper.rotational})"
            product = block.product if _TRANSITION.fullmatch(block.product) else product
        elif lower.rotational:
            flaw = "starts from one rotational level and leaves its ladder, which cannot be used."
            block = replace(block, flaw=block.flaw or flaw)
        if {keyword, reaction.keyword} & {"VIBRATIONAL", *ROTATION_KEYWORDS} and not _is_level_of(upper, lower):
            block = replace(block, warning=f"leads from {reaction.lower} to {reaction.upper}, which is no level of it.")
        # The file's own name for the product is the key in `rates`, unless it is that of a transition between levels.
        is_refiled = target != stated
        has_name = block.product and keyword not in (*ROTATION_KEYWORDS, "VIBRATIONAL")
        is_unnamed = not block.product and block.counted_in == "line" and block.keyword != "VIBRATIONAL"
        keeps_product = (has_name or is_unnamed) and not is_refiled
        return replace(
            block,
            keyword=keyword,
            target=target,
            filed_under=stated if is_refiled else "",
            product=block.product if keeps_product else product,
            reaction=replace(reaction, upper=product if keyword not in ROTATION_KEYWORDS else reaction.upper),
        )
