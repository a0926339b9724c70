"""LoKI's names of states, in brackets at the start of a comment: [e + N2(X,v=1) <-> e + N2(X,v=2), Vibrational]."""

from __future__ import annotations

import re

from .block import LONGEST_LINE, Block, Reaction, clean
from .reactions import ARROW, is_reversible, keyword_of, split_side

_BRACKETS = re.compile(r"\[(.+?), ?([A-Za-z]{6,12})(?:, ?([-a-z ]+))?\]")


def read_brackets(block: Block) -> None:
    """Give the block the reaction that its comments state, if they do."""
    first = next((index for index, line in enumerate(block.comments) if line.startswith("[")), None)
    if first is None:
        return
    match = _BRACKETS.match(" ".join(block.comments[first : first + 3])[:LONGEST_LINE])  # a long one wraps
    if match is None or not keyword_of(match[2]) or len(sides := ARROW.split(clean(match[1]))) != 3:
        return
    electrons, targets = split_side(sides[0])
    if electrons != 1 or len(targets) != 1:
        return
    products = " + ".join(split_side(sides[2])[1])
    block.reaction = Reaction(targets[0], products, keyword_of(match[2]), is_reversible(sides[1]))
    if match[3] == "momentum-transfer" and not block.transfers_momentum:
        block.unused = "it is the momentum transfer of an inelastic process, and those scatter isotropically here"
