"""LoKI's names of states, in brackets at the start of a comment: [e + N2(X,v=1) <-> e + N2(X,v=2), Vibrational]."""

from __future__ import annotations

import re

from .block import LONGEST_LINE, Block, Reaction, clean
from .reactions import ARROW, is_reversible, keyword_of, split_side

_NAME = re.compile(r"[^(), ]+( ?\(.*\))?")
_BRACKETS = re.compile(r"\[(.+?), ?([A-Za-z]{6,12})(?:, ?([-a-z ]+))?\]")
_REMAINS = re.compile(r"\[e ?\+.*>|>.*, ?(Elastic|Effective|Excitation|Vibrational|Rotational|Ionization|Attachment)\]")


def read_brackets(block: Block) -> None:
    """Give the block the reaction that its comments state, if they do."""
    starts = [index for index, line in enumerate(block.comments) if "[" in line or "]" in line]
    texts = [" ".join(block.comments[index : index + 3])[:LONGEST_LINE] for index in starts]  # a long one wraps
    if not any(_take_reaction(block, text) for text in texts) and any(map(_REMAINS.search, texts)):
        block.warning = "has a reaction in brackets that cannot be read, so the states that it names are not used."


def _take_reaction(block: Block, text: str) -> bool:
    match = _BRACKETS.match(text)
    if match is None or not keyword_of(match[2]) or len(sides := ARROW.split(clean(match[1]))) != 3:
        return False
    electrons, targets = split_side(sides[0])
    if electrons != 1 or len(targets) != 1 or not _NAME.fullmatch(targets[0]):
        return False
    products = " + ".join(split_side(sides[2])[1])
    block.reaction = Reaction(targets[0], products, keyword_of(match[2]), is_reversible(sides[1]))
    if match[3] == "momentum-transfer" and not block.transfers_momentum:
        block.unused = "it is the momentum transfer of an inelastic process, and those scatter isotropically here"
    return True
