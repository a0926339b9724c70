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
MOST_BLOCKS = 10 * limits.PROCESSES  # in one file

_SPELLINGS = {"IONISATION": "IONIZATION"}
_KEYWORD = re.compile(rf"({'|'.join([*KEYWORDS, *_SPELLINGS])})\s*(?:[/!#].*)?", re.IGNORECASE | re.ASCII)
_ARROW = re.compile(r"(<[-–—=]{1,2}>|(?<!\^)-->|[-–—=] ?>|↔|→)")
_REMARK = re.compile(r"\s[/!#].*")
_LABEL = re.compile(r"[A-Za-z][A-Za-z_. ]{2,}:")
_SPECIES = re.compile(r"SPECIES:\s*e\s*/\s*(.+)", re.IGNORECASE)
_REACTION = re.compile(r"PROCESS:\s*E \+ .+? (<->|->) (?:E \+ )*(.+?)(?:, \w+)?$", re.IGNORECASE)
_LEVELS = re.compile(r"(.+?)\s*\(J=(\d+)(-J=\d+)?\)")
_LONGEST_LINE = 500  # characters of a header's line that are looked at
_LOOK_BACK = 120  # lines above a stray table; a block may have 100 of comments


@dataclass
class Block:
    """One process as the file has it: a keyword, the lines before the table, and the table's rows.

    `target` is None where a damaged block does not tell whose it is; its `flaw` then stops every gas of the file.
    `keyword` is empty for rows that follow none, and `disabled` marks those whose keyword is commented out.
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
    disabled: bool = False

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"

    @property
    def title(self) -> str:
        """How a message about this block starts."""
        return " ".join(
            filter(None, (f"{self.place}: the", self.keyword, "block", self.target and f"of {self.target}"))
        )

    @property
    def transfers_momentum(self) -> bool:
        return self.keyword in ("ELASTIC", "EFFECTIVE", "MOMENTUM")


@dataclass
class LxcatFile:
    """A file's blocks, its hash, and the citations that it asks for, by database or gas ("" for the whole file)."""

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


def _row(line: str) -> list[float]:
    """The numbers of a line that holds two or three and nothing else, or none."""
    if not line or line[0] not in "0123456789.+":
        return []
    words = _REMARK.sub("", line).replace(";", " ").replace(", ", " ").split()
    numbers = [parse_number(word) for word in (words[0].split(",") if len(words) == 1 else words)[:4]]
    return (
        [number for number in numbers if number is not None] if len(numbers) in (2, 3) and None not in numbers else []
    )


def _starts_with_number(line: str) -> bool:
    return bool(line) and parse_number(line.split()[0]) is not None


class _Scanner:
    """One pass over the lines. Everything between blocks is free text."""

    def __init__(self, path: str, lines: list[str]) -> None:
        self.path, self.lines = path, lines
        self.blocks: list[Block] = []
        self.citations: dict[str, list[str]] = {}
        self.database = ""
        self.targets: set[str | None] = set()
        self.references: list[str] = []  # that wait for the gas of the next block
        at = free_since = 0
        while at < len(lines):
            if (keyword := _KEYWORD.fullmatch(lines[at])) and (end := self._block(at, keyword[1])):
                at = free_since = end
            elif _row(lines[at]):
                at, is_table = self._stray_rows(free_since, at)
                free_since = at if is_table else free_since
            else:
                self._free_text(at)
                at += 1
        self._find_owners()
        self._sort_citations()

    def _add(self, block: Block) -> None:
        self.blocks.append(block)
        limits.check(f"processes in {self.path}", len(self.blocks), MOST_BLOCKS)
        if block.target:
            self.targets.add(block.target)
            while self.references:
                self._cite(block.target, self.references.pop(0))

    def _block(self, start: int, keyword: str) -> int | None:
        """Take the block whose keyword is on line `start`; return where free text resumes, or None if it is prose."""
        lines = self.lines
        block = Block(self.path, start + 1, _SPELLINGS.get(keyword.upper(), keyword.upper()), self.database)
        at = start + 1
        while at < len(lines) and not _is_rule(lines[at]) and not self._interrupts(at, keyword):
            at += 1
        block.header = [line[:_LONGEST_LINE] for line in lines[start + 1 : at] if line]
        _name_species(block)
        if at == len(lines) or not _is_rule(lines[at]):
            block.flaw = "is cut short: it has no table between two lines of dashes."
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
                block.flaw = "is cut short: its table does not stand between two lines of dashes."
        named = block.product or block.target in self.targets
        if not (
            keyword.isupper() or named or any(map(_starts_with_number, block.header[:1])) or any(map(_row, block.rows))
        ):
            return None
        if block.target is None:
            block.flaw = block.flaw or "names no target on the line after its keyword."
        elif block.flaw and not block.header and self.blocks:  # the cut may have left N of N2
            before = self.blocks[-1].target or ""
            block.target = before if before.startswith(block.target.rstrip(" <-")) else block.target
        self._add(block)
        return at

    def _interrupts(self, at: int, keyword: str) -> bool:
        """Whether another block starts here, and not a comment that wraps onto a word like "excitation"."""
        other = _KEYWORD.fullmatch(self.lines[at])
        following = "".join(self.lines[at + 1 : at + 2])
        return other is not None and (
            other[1].isupper() or not keyword.isupper() or _ARROW.split(following)[0].strip() in self.targets
        )

    def _stray_rows(self, free_since: int, start: int) -> tuple[int, bool]:
        """Where rows outside a block end, and whether they are a table: one that would silently go missing."""
        lines, end = self.lines, start
        while end < len(lines) and (not lines[end] or _row(lines[end])):
            end += 1
        above = [line[:_LONGEST_LINE] for line in lines[max(free_since, start - _LOOK_BACK) : start] if line]
        continues = not above and bool(self.blocks)
        small = any(0 < row[1] < 1e-15 for row in map(_row, lines[start:end]) if row)
        if not (continues or small or (above and _is_rule(above[-1]) and any(map(_like_keyword, above)))):
            return end, False
        block = Block(self.path, start + 1, "", self.database, above, flaw="has rows of numbers but no keyword.")
        for index, line in enumerate(above):
            if hint := _like_keyword(line):
                block.flaw = f"has the unknown keyword '{printable(line)}'.{hint}"
                block.disabled = _KEYWORD.fullmatch(line.lstrip("#!%/ ")) is not None and line[0] in "#!%/"
                block.header = above[index + 1 :]
                _name_species(block)
        if continues:
            block.target, block.flaw = self.blocks[-1].target, "has rows after its closing line of dashes."
        self._add(block)
        return end, True

    def _find_owners(self) -> None:
        """A stray table that names no target belongs to the gas that the text above it mentions."""
        for block in self.blocks:
            if not block.keyword and block.target is None:
                names = [
                    match[1] if (match := _SPECIES.match(line)) else _ARROW.split(line)[0] for line in block.header
                ]
                block.target = next((name.strip() for name in reversed(names) if name.strip() in self.targets), None)

    def _free_text(self, at: int) -> None:
        label, _, rest = self.lines[at].partition(":")
        label = label.strip().upper()
        if label == "DATABASE":
            self.database = printable(" ".join(rest[:_LONGEST_LINE].split()))
        elif label == "HOW TO REFERENCE":
            self._cite(self.database, " ".join([rest, *self._paragraph(at)]))
        elif label == "RECOMMENDED REFERENCE FORMAT":
            for line in self._paragraph(at):
                if line.startswith("- "):
                    self._cite("", line[2:])
        elif label == "REFERENCES":  # SIGLO: above each gas
            self.references.append(" ".join([rest, *self._paragraph(at)]))

    def _paragraph(self, at: int) -> list[str]:
        lines = []
        for line in self.lines[at + 1 : at + 30]:
            if not line or _KEYWORD.fullmatch(line) or re.match(r"x{5}|-{5}|\*{5}|(?!DOI)[A-Z ]{5,}:", line):
                break
            lines.append(line)
        return lines

    def _cite(self, owner: str, text: str) -> None:
        if text.strip():
            self.citations.setdefault(owner, []).append(printable(" ".join(text.split())))

    def _sort_citations(self) -> None:
        """File each of the header's citations under the database that it names, so that only those used are cited."""
        databases = {block.database for block in self.blocks}
        for text in reversed(self.citations.pop("", [])):
            name = text.partition(",")[0]
            self.citations.setdefault(name if name in databases else "", []).insert(0, text)


def _like_keyword(line: str) -> str:
    """A suggestion if `line` is one word near a keyword, or one in capitals; else nothing."""
    word = line.strip("#!%/: ")
    if not (word.isalpha() and 5 < len(word) < 20) or word == "COMMENT":
        return ""
    close = suggest(word, KEYWORDS)
    return close or f" The keywords are {', '.join(KEYWORDS)}." * word.isupper()


def _name_species(block: Block) -> None:
    """Read target and product from the line after the keyword or, where LXCat omits it, from SPECIES and PROCESS."""
    first = block.header[0] if block.header else ""
    if first and not (_LABEL.match(first) or _starts_with_number(first) or _is_rule(first)):
        parts = _ARROW.split(_REMARK.sub("", first.lstrip("#!%/ ") if block.disabled else first), maxsplit=1)
        target, arrow, product = (part.strip() for part in [*parts, "", ""][:3])
        block.header = block.header[1:]
    else:
        target = next((match[1] for line in block.header if (match := _SPECIES.match(line))), "")
        arrow, product = next((match.groups() for line in block.header if (match := _REACTION.match(line))), ("", ""))
    if block.keyword.startswith("ROTATION") and (upper := _LEVELS.fullmatch(product)):
        if upper[3]:  # IST-Lisbon files N2's rotations under the group "Nitrogen"
            target = upper[1]
        elif lower := _LEVELS.fullmatch(target):
            target, product = lower[1], f"{lower[1]}(J={lower[2]}-J={upper[2]})"
    block.target, block.product = printable(target.strip()) or None, printable(product.strip())
    block.reversible = arrow.startswith(("<", "↔"))
