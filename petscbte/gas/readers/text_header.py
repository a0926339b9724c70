"""Reads the names in the lines above a text's table: the target, the product, and the kind where no keyword is."""

from __future__ import annotations

import re

from ...files import parse_number, printable
from .comsol import read_formula
from .loki import read_brackets
from .reactions import ARROW, is_reversible, keyword_of
from .text_numbers import TextBlock

REMARK = re.compile(r"\s[/!#].*")
SPECIES = re.compile(r"SPECIES:\s*e\s*/\s*(.+)", re.IGNORECASE)
_LABEL = re.compile(r"[A-Za-z][A-Za-z_. ]{2,}:")
_ION = re.compile(r"SPECIES:[^/]*[-+][^/]*/", re.IGNORECASE)
_ELECTRON = re.compile(r"SPECIES:\s*e\^?-?\s*/", re.IGNORECASE)
_PROCESS = re.compile(r"PROCESS:\s*E \+ .+? (<->|->) ((?:E \+ )*)(.+?)(?:, ([\w -]+))?$", re.IGNORECASE)
_AGAINST_FIELD = re.compile(r"COLUMNS:[^|]*(\(Td\)|field|temperature)", re.IGNORECASE)
_AGAINST_ANGLE = re.compile(r"COLUMNS:.*(angle|differential)", re.IGNORECASE)


def starts_with_number(line: str) -> bool:
    return bool(line) and parse_number(line.split()[0]) is not None


def is_other_data(block: TextBlock) -> bool:
    """Whether the block holds an ion's cross section or swarm data, which a download may mix with what is read."""
    return any(_AGAINST_FIELD.match(line) or (_ION.match(line) and not _ELECTRON.match(line)) for line in block.header)


def read_header(block: TextBlock) -> None:
    """Name the block's species from its first line or, where LXCat omits that, from SPECIES and PROCESS."""
    first = block.header[0] if block.header else ""
    process = next(filter(None, map(_PROCESS.match, block.header)), None)
    block.freed = max(process[2].count("+") - 1, 1) if process else 1
    names_species = first and not (_LABEL.match(first) or starts_with_number(first) or first.startswith("-----"))
    if names_species:
        block.header = block.header[1:]
    block.comments = [line.removeprefix("COMMENT:").strip() for line in block.header]
    if not block.keyword and not block.flaw:
        block.keyword = keyword_of(process[4] or "") if process else ""
    read_brackets(block)
    if not block.keyword and not block.flaw:
        block.keyword = block.reaction.keyword if block.reaction else ""
        if not block.keyword and not block.unused:
            block.unused = "its line PROCESS names no kind that can be used"
    if any(map(_AGAINST_ANGLE.match, block.header[-2:])):
        block.unused = "it is not integrated over the angles"
    if names_species:
        parts = ARROW.split(REMARK.sub("", first.lstrip("#!%/ ") if block.unused else first), maxsplit=1)
        parts = [printable(part.strip()) for part in parts]
        target, arrow, product = parts if len(parts) == 3 else (parts[0], "", "")
        if read_formula(block, target, arrow, product):
            return
    else:
        target = next((match[1] for line in block.header if (match := SPECIES.match(line))), "")
        arrow, product = (process[1], process[3]) if process else ("", "")
    block.target = printable(target.strip()) or None
    block.product = printable(product.strip())
    block.reversible = is_reversible(arrow)
