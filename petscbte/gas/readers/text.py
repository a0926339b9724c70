"""Splits a text file of LXCat, BOLSIG+, LoKI or COMSOL into blocks.

Nothing but a file's wrong type is refused here. A block's numbers are read in `text_numbers`.
"""

from __future__ import annotations

import contextlib
import re

from ...errors import suggest
from ...files import parse_number, printable
from .block import KEYWORDS, LONGEST_LINE, Contents, clean
from .other_kinds import other_kind
from .reactions import ARROW, keyword_of
from .text_header import REMARK, SPECIES, is_other_data, read_header, starts_with_number
from .text_numbers import TextBlock

_KEYWORD = re.compile(rf"({'|'.join([*KEYWORDS, 'IONISATION'])})\s*(?:[/!#].*)?", re.IGNORECASE | re.ASCII)
_FULL_EXPONENT = re.compile(r"[eEdD]-\d\d$")
_USUAL_ROWS = 1000  # a longer search for the closing dashes could make a damaged file slow
_LOOK_BACK = 120  # lines above a stray table; a block may have 100 of comments


def read_text(path: str, text: str) -> Contents:
    """Find the blocks of a text file."""
    contents = _Scanner(path, list(map(str.strip, text.split("\n")))).contents
    if not any(block.keyword for block in contents.blocks):
        raise other_kind(path, text, "no line has a keyword such as ELASTIC or EXCITATION")
    return contents


def _is_rule(line: str) -> bool:
    """Whether this is a line of dashes, as stands above and below a table."""
    return line.startswith("-----") and not line.strip("- \t")


def _row(line: str) -> list[float]:
    """The numbers of a line that holds two or three and nothing else, or none."""
    if not line or line[0] not in "0123456789.+":
        return []
    words = REMARK.sub("", line).replace(";", " ").replace(", ", " ").split()
    numbers = [parse_number(word) for word in (words[0].split(",") if len(words) == 1 else words)[:4]]
    is_row = len(numbers) in (2, 3) and None not in numbers
    return [number for number in numbers if number is not None] if is_row else []


def _ends_with_a_whole_row(rows: list[str]) -> bool:
    """Whether the last line of a file is a row that no cut has shortened: a line end or a full exponent follows it."""
    filled = [row for row in rows if row]
    if not filled or not _row(filled[-1]):
        return False
    return not rows[-1] or _FULL_EXPONENT.search(rows[-1]) is not None


class _Scanner:
    """One pass over the lines. Everything between blocks is free text."""

    def __init__(self, path: str, lines: list[str]) -> None:
        self.lines = lines
        self.contents = Contents(path)
        self.blocks = self.contents.blocks
        self.database = ""
        self.targets: set[str | None] = set()
        self.references: list[str] = []  # that wait for the gas of the next block
        at = 0  # the index of the line that is read
        free_since = 0  # that of the first line after the last block
        while at < len(lines):
            if end := self._any_block(free_since, at):
                at = end
                free_since = end
            elif _row(lines[at]):
                at, is_table = self._stray_rows(free_since, at)
                free_since = at if is_table else free_since
            else:
                self._free_text(at)
                at += 1
        self._find_owners()

    def _new(self, at: int, keyword: str) -> TextBlock:
        return TextBlock(self.contents.path, at + 1, keyword, self.database)

    def _add(self, block: TextBlock) -> None:
        self.contents.add(block)
        if block.target:
            self.targets.add(block.target)
            while self.references:
                self.contents.cite(block.target, self.references.pop(0))

    def _any_block(self, free_since: int, at: int) -> int | None:
        """Take the block that starts on line `at`, if one does, and return where free text resumes."""
        if keyword := _KEYWORD.fullmatch(self.lines[at]):
            return self._block(at, keyword[1])
        return self._block_without_keyword(free_since, at) if self.lines[at].startswith("SPECIES:") else None

    def _block(self, start: int, keyword: str) -> int | None:
        """Take the block whose keyword is on line `start`; return where free text resumes, or None if it is prose."""
        block = self._new(start, keyword_of(keyword))
        at = self._take_lines(block, start + 1, keyword)
        if is_other_data(block):
            return at
        has_names = block.product or block.target in self.targets
        has_numbers = any(map(starts_with_number, block.header[:1])) or any(map(_row, block.rows))
        if not (keyword.isupper() or has_names or has_numbers):
            return None
        if block.target is None:
            block.flaw = block.flaw or "names no target on the line after its keyword."
        elif block.flaw and not block.header and self.blocks:  # the cut may have left N of N2
            before = self.blocks[-1].target or ""
            block.target = before if before.startswith(block.target.rstrip(" <-")) else block.target
        self._add(block)
        return at

    def _block_without_keyword(self, free_since: int, start: int) -> int | None:
        """Take a block that only its line PROCESS, or a comment's brackets, tells the kind of."""
        lines = self.lines
        if any(map(_like_keyword, lines[max(free_since, start - 4) : start])):
            return None  # its keyword is misspelt or commented out, which `_stray_rows` reports
        if not any(line.startswith("PROCESS:") for line in lines[start + 1 : start + 3]):
            return None
        for stands_above in (starts_with_number, ARROW.search):  # a parameter, and a target with its product
            if start > free_since and stands_above(lines[start - 1][:LONGEST_LINE]):
                start -= 1
        block = self._new(start, "")
        at = self._take_lines(block, start, "")
        if not is_other_data(block):
            if block.target is None and not block.flaw:
                block.flaw = "names no target in its line SPECIES."
            self._add(block)
        return at

    def _take_lines(self, block: TextBlock, start: int, keyword: str) -> int:
        """Give the block its header from line `start` on, and its rows. Return where free text resumes."""
        lines = self.lines
        at = start
        while at < len(lines) and not _is_rule(lines[at]) and not self._interrupts(at, keyword):
            at += 1
            if not keyword and at > start + 2 and lines[at : at + 1] and lines[at].startswith("SPECIES:"):
                break
        block.header = [line[:LONGEST_LINE] for line in lines[start:at] if line]
        read_header(block)
        if at == len(lines) or not _is_rule(lines[at]):
            block.flaw = "is cut short: it has no table between two lines of dashes."
        else:
            first = at + 1
            at = self._table_end(first)
            block.rows = lines[first:at]
            block.first_row = first + 1
            if at < len(lines) and _is_rule(lines[at]):
                at += 1
            elif at == len(lines) and _ends_with_a_whole_row(block.rows):
                block.warning = "has no closing line of dashes, so the file may be cut short. Check its last row."
            else:
                block.flaw = "is cut short: its table does not stand between two lines of dashes."
        block.last_line = at
        return at

    def _table_end(self, first: int) -> int:
        """The first line from `first` on that is a line of dashes or a keyword, or else the file's end."""
        lines = self.lines
        with contextlib.suppress(ValueError):  # the usual table ends as it began, and each row starts with a digit
            end = lines.index(lines[first - 1], first, first + _USUAL_ROWS)
            if min(lines[first:end]) >= "0" and max(lines[first:end])[0] <= "9":
                return end
        at = first
        while at < len(lines) and (
            lines[at][:1].isdigit() or not (_is_rule(lines[at]) or _KEYWORD.fullmatch(lines[at]))
        ):
            at += 1
        return at

    def _interrupts(self, at: int, keyword: str) -> bool:
        """Whether another block starts here, and not a comment that wraps onto a word like "excitation"."""
        other = _KEYWORD.fullmatch(self.lines[at])
        following = "".join(self.lines[at + 1 : at + 2])
        return other is not None and (
            other[1].isupper() or keyword != keyword.upper() or ARROW.split(following)[0].strip() in self.targets
        )

    def _stray_rows(self, free_since: int, start: int) -> tuple[int, bool]:
        """Where rows outside a block end, and whether they are a table: one that would silently go missing."""
        lines = self.lines
        end = start
        while end < len(lines) and (not lines[end] or _row(lines[end])):
            end += 1
        above = [line[:LONGEST_LINE] for line in lines[max(free_since, start - _LOOK_BACK) : start] if line]
        continues = not above and bool(self.blocks)
        small = any(0 < row[1] < 1e-15 for row in map(_row, lines[start:end]) if row)
        if not (continues or small or (above and _is_rule(above[-1]) and any(map(_like_keyword, above)))):
            return end, False
        block = self._new(start, "")
        block.header = above
        block.last_line = end
        block.flaw = "has rows of numbers but no keyword."
        for index, line in enumerate(above):
            if hint := _like_keyword(line):
                block.flaw = f"has the unknown keyword '{printable(line)}'.{hint}"
                commented = _KEYWORD.fullmatch(line.lstrip("#!%/ ")) is not None and line[0] in "#!%/"
                block.unused = "its keyword is commented out" if commented else ""
                block.header = above[index + 1 :]
                read_header(block)
        if continues:
            block.target = self.blocks[-1].target
            block.flaw = "has rows after its closing line of dashes."
        self._add(block)
        return end, True

    def _find_owners(self) -> None:
        """A stray table that names no target belongs to the gas that the text above it mentions."""
        for block in self.blocks:
            if isinstance(block, TextBlock) and not block.keyword and block.target is None:
                names = [match[1] if (match := SPECIES.match(line)) else ARROW.split(line)[0] for line in block.header]
                block.target = next((name.strip() for name in reversed(names) if name.strip() in self.targets), None)

    def _free_text(self, at: int) -> None:
        """Take the name of a database, or a citation, from a line between blocks."""
        label, _, rest = self.lines[at].partition(":")
        label = label.strip().upper()
        if label == "DATABASE":
            self.database = clean(rest)
        elif label == "HOW TO REFERENCE":
            self.contents.cite(self.database, " ".join([rest, *self._paragraph(at)]))
        elif label == "RECOMMENDED REFERENCE FORMAT":
            for line in self._paragraph(at):
                if line.startswith("- "):
                    self.contents.cite("", line[2:])
        elif label == "REFERENCES":  # SIGLO: above each gas
            self.references.append(" ".join([rest, *self._paragraph(at)]))

    def _paragraph(self, at: int) -> list[str]:
        """The lines that continue line `at`, up to a gap, a rule or the next label."""
        lines = []
        for line in self.lines[at + 1 : at + 30]:
            if not line or _KEYWORD.fullmatch(line) or re.match(r"x{5}|-{5}|\*{5}|(?!DOI)[A-Z ]{5,}:", line):
                break
            lines.append(line)
        return lines


def _like_keyword(line: str) -> str:
    """A suggestion if `line` is one word near a keyword, or one in capitals; else nothing."""
    word = line.strip("#!%/: ")
    if not (word.isalpha() and 5 < len(word) < 20) or word == "COMMENT":
        return ""
    if close := suggest(word, KEYWORDS):
        return close
    return f" The keywords are {', '.join(KEYWORDS)}." if word.isupper() else ""
