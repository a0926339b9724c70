"""COMSOL's dialect of the text format.

The line of the target is a formula, such as e+Ar=>e+Ars. An excitation has a third parameter, which is 1 if
detailed balance is to give its reverse.
"""

from __future__ import annotations

from .reactions import is_reversible, split_side
from .text_numbers import TextBlock, leading_numbers


def read_formula(block: TextBlock, before: str, arrow: str, after: str) -> bool:
    """Name the block's species, if its line is such a formula."""
    electrons, targets = split_side(before) if "=" in arrow else (0, [])
    if electrons != 1 or not targets:
        return False
    electrons_after, products = split_side(after)
    block.target = targets[0]
    block.product = "" if block.transfers_momentum else " + ".join(products)
    block.reversible = is_reversible(arrow)
    block.freed = max(electrons_after - 1, 1)
    if len(targets) > 1:
        block.flaw = "has a third body in its formula, which cannot be read. Name one target, and add COMMENT: 3-body."
    parameters = leading_numbers(block.header[0]) if block.header else []
    if parameters == [1, 1] and block.keyword != "ATTACHMENT" and not any(map(leading_numbers, block.header[1:2])):
        block.flaw = "has its two scale factors of 1, but no line of parameters above them."
    if block.keyword == "EXCITATION" and len(parameters) > 2:
        block.has_reverse_flag = True
        block.reversible |= parameters[2] == 1
        if parameters[2] not in (0, 1):
            block.flaw = "has a third parameter that is neither 0 nor 1."
        elif parameters[2] and parameters[0] < 0:
            block.flaw = "has a negative loss and also asks for detailed balance, so its table may be either process's."
    return True
