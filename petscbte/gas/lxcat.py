"""Splits an LXCat or BOLSIG+ text file into blocks.

Nothing but a file's wrong type is refused here. A block's numbers are read when its gas is chosen (see `blocks`),
so that a flaw in one gas stops no other.
"""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass, field

from .. import limits
from ..errors import InputError, suggest
from ..files import PathLike, decode, parse_number, printable, read_bytes

KEYWORDS = ("ELASTIC", "EFFECTIVE", "MOMENTUM", "EXCITATION", "IONIZATION", "ATTACHMENT", "ROTATION", "ROTATIONAL")

_KEYWORD = re.compile(rf"({'|'.join(KEYWORDS)})\s*(?:[/!#].*)?", re.IGNORECASE | re.ASCII)
_ARROW = re.compile(r"\s*(<->|->|↔|→)\s*")
_REMARK = re.compile(r"\s+[/!#].*")
_LABEL = re.compile(r"[A-Za-z][A-Za-z_. ]{2,}:")
_SPECIES = re.compile(r"SPECIES:\s*e\s*/\s*(.+)", re.IGNORECASE)
_REACTION = re.compile(r"PROCESS:\s*E \+ .+? (<->|->) (?:E \+ )*(.+?)(?:, \w+)?$", re.IGNORECASE)
_LEVELS = re.compile(r"(.+?)\s*\(J=\d+-J=\d+\)")


@dataclass
class Block:
    """One process as the file has it: a keyword, the lines before the table, and the table's rows.

    `target` is None where a damaged block does not tell whose it is; its `flaw` then stops every gas of the file.
    """

    path: str
    line: int
    keyword: str
    database: str
    header: list[str] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)
    first_row: int = 0
    target: str | None = None
    product: str = ""
    reversible: bool = False
    flaw: str = ""

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"

    @property
    def transfers_momentum(self) -> bool:
        return self.keyword in ("ELASTIC", "EFFECTIVE", "MOMENTUM")


@dataclass
class LxcatFile:
    """A file's blocks, its hash, and the citations that it asks for, by database ("" for the whole file)."""

    path: str
    sha256: str
    blocks: list[Block]
    citations: dict[str, list[str]]


def read_lxcat(path: PathLike) -> LxcatFile:
    """Find the blocks of a cross-section file."""
    content = read_bytes(path)
    text = decode(content, path)
    if text.lstrip().startswith("<"):
        raise InputError(f"{path}, line 1: this is XML or HTML; download the cross sections from LXCat as TXT")
    scanner = _Scanner(str(path), [line.strip() for line in text.split("\n")])
    if not any(block.keyword for block in scanner.blocks):
        raise InputError(f"{path} holds no cross sections: no line has a keyword such as ELASTIC or EXCITATION")
    return LxcatFile(str(path), hashlib.sha256(content).hexdigest(), scanner.blocks, scanner.citations)


def _is_rule(line: str) -> bool:
    return line.startswith("-----") and not line.strip("- \t")


def _is_row(line: str) -> bool:
    words = line.replace(";", " ").replace(", ", " ").split()
    return len(words) in (2, 3) and all(parse_number(word) is not None for word in words)


class _Scanner:
    """One pass over the lines. Everything between blocks is free text."""

    def __init__(self, path: str, lines: list[str]) -> None:
        self.path, self.lines = path, lines
        self.blocks: list[Block] = []
        self.citations: dict[str, list[str]] = {}
        self.database = ""
        at = free_since = 0
        while at < len(lines):
            if keyword := _KEYWORD.fullmatch(lines[at]):
                at = free_since = self._block(at, keyword[1])
                limits.check(f"processes in {path}", len(self.blocks), 100 * limits.PROCESSES)
            elif self._starts_table(at):
                at = free_since = self._stray_table(free_since, at)
            else:
                self._free_text(at)
                at += 1

    def _starts_table(self, at: int) -> bool:
        return at > 0 and _is_rule(self.lines[at - 1]) and _is_row(self.lines[at])

    def _block(self, start: int, keyword: str) -> int:
        """Take the block whose keyword is on line `start`; return where the free text resumes."""
        lines, block = self.lines, Block(self.path, start + 1, keyword.upper(), self.database)
        at = start + 1
        while at < len(lines) and not _is_rule(lines[at]):
            other = _KEYWORD.fullmatch(lines[at])
            if other and (other[1].isupper() or not keyword.isupper()):  # a comment may wrap onto "excitation"
                break
            at += 1
        block.header = [line for line in lines[start + 1 : at] if line]
        _name_species(block)
        if at == len(lines) or not _is_rule(lines[at]):
            block.flaw = "is cut short: it has no table between two lines of dashes"
        else:
            first = at = at + 1
            while at < len(lines) and (
                lines[at][:1].isdigit() or not (_is_rule(lines[at]) or _KEYWORD.fullmatch(lines[at]))
            ):
                at += 1
            block.rows, block.first_row = lines[first:at], first + 1
            if at < len(lines) and _is_rule(lines[at]):
                at += 1
            else:
                block.flaw = "is cut short: its table does not end in a line of dashes"
        if (
            block.flaw
            and not keyword.isupper()
            and not any(parse_number(w.split()[0]) is not None for w in block.header[1:2] + block.rows if w)
        ):
            return start + 1  # a lone word of prose
        if block.target is None:
            block.flaw = block.flaw or "names no target on the line after its keyword"
        self.blocks.append(block)
        return at

    def _stray_table(self, free_since: int, start: int) -> int:
        """Rows that follow no keyword: a process would silently go missing, so they are a flaw."""
        block = Block(self.path, start + 1, "", self.database, flaw="has rows of numbers but no keyword.")
        known = {other.target for other in self.blocks[-2000:]}
        for line in reversed(self.lines[free_since : start - 1][-30:]):
            block.flaw += "" if block.flaw.endswith("?") or not line.isalpha() else suggest(line, KEYWORDS)
            name = _ARROW.split(line)[0]
            if block.target is None and name in known:
                block.target = name
        if start == free_since and self.blocks:
            block.target = self.blocks[-1].target
        self.blocks.append(block)
        at = start
        while at < len(self.lines) and _is_row(self.lines[at]):
            at += 1
        return at

    def _free_text(self, at: int) -> None:
        label, _, rest = self.lines[at].partition(":")
        label = label.strip().upper()
        if label == "DATABASE":
            self.database = printable(" ".join(rest.split()))
        elif label == "HOW TO REFERENCE":
            self._cite(self.database, " ".join([rest, *self._paragraph(at)]))
        elif label == "RECOMMENDED REFERENCE FORMAT":
            for line in self._paragraph(at):
                if line.startswith("- "):
                    self._cite("", line[2:])
        elif label == "REFERENCES" and at and not _ARROW.search(self.lines[at - 1]):  # SIGLO: under the gas's name
            self._cite(self.lines[at - 1], " ".join([rest, *self._paragraph(at)]))

    def _paragraph(self, at: int) -> list[str]:
        lines = []
        for line in self.lines[at + 1 : at + 30]:
            if not line or line.startswith(("xxxxx", "-----", "*****")) or _KEYWORD.fullmatch(line):
                break
            lines.append(line)
        return lines

    def _cite(self, owner: str, text: str) -> None:
        if text.strip():
            self.citations.setdefault(owner, []).append(printable(" ".join(text.split())))


def _name_species(block: Block) -> None:
    """Read target and product from the line after the keyword or, where LXCat omits it, from SPECIES and PROCESS."""
    first = block.header[0] if block.header else ""
    if first and not _LABEL.match(first) and parse_number(first.split()[0]) is None:
        target, arrow, product = [*_ARROW.split(_REMARK.sub("", first), maxsplit=1), "", ""][:3]
        block.header = block.header[1:]
    else:
        target = next((match[1] for line in block.header if (match := _SPECIES.match(line))), "")
        arrow, product = next((match.groups() for line in block.header if (match := _REACTION.match(line))), ("", ""))
        if levels := _LEVELS.fullmatch(product):  # IST-Lisbon files N2's rotations under the group "Nitrogen"
            target = levels[1]
    block.target, block.product = printable(target.strip()) or None, printable(product.strip())
    block.reversible = arrow in ("<->", "↔")
