"""The lines of a script, and the values on them, which follow the rules of Fortran's list-directed input."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ..errors import InputError
from ..files import PathLike, parse_number, printable, read_text
from ..inputs.conditions import check_scalar
from ..inputs.keywords import Number

_COMMENT = re.compile(r"[/!]|(?<!\S)[#%]")
_QUOTED = re.compile(r"""(["'])(.*?)\1""")
_NAME = re.compile(rf"{_QUOTED.pattern}|[^\s,]+")
_REPEATED = re.compile(r"([1-9]\d{0,3})\*(.+)")  # 3*0.1 stands for three values
_SHOWN = 60  # characters of a line that a message quotes


@dataclass(frozen=True)
class Line:
    """One line of a script, without the blanks around it."""

    path: str
    number: int
    text: str

    def __str__(self) -> str:
        return f"{self.path}, line {self.number}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self}: {message}")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Name this line in any `InputError` of the block."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error)) from None

    @property
    def quoted(self) -> str:
        return f"'{printable(self.text[:_SHOWN])}'"

    @property
    def data(self) -> str:
        """What stands before the comment."""
        return _COMMENT.split(self.text, maxsplit=1)[0].strip()

    @property
    def continues(self) -> bool:
        """Whether an & carries its list on to the next line."""
        return "&" in self.data

    def values(self) -> list[float | None]:
        """The numbers that start the line, with None for each VAR. Any words after them are a comment."""
        data = self.data.partition("&")[0]
        if re.search(r"(^|,)\s*,", data):
            raise self.error(f"a value is missing between the commas of {self.quoted}")
        values: list[float | None] = []
        for word in data.replace(",", " ").split():
            repeated = _REPEATED.fullmatch(word)
            word = repeated[2] if repeated else word
            number = parse_number(word)
            if number is None and word != "VAR":
                break
            if number is not None and not math.isfinite(number):
                raise self.error(f"{self.quoted} holds a value that is not finite")
            values += [number] * (int(repeated[1]) if repeated else 1)
        return values

    def without_var(self, values: list[float | None]) -> list[float]:
        if None in values:
            raise self.error("VAR can stand only for a condition or a fraction")
        return [value for value in values if value is not None]

    def names(self) -> list[str]:
        """The words of the line, each perhaps in quotes."""
        return [match[2] if match[1] else match[0] for match in _NAME.finditer(self.data.replace("&", " "))]

    def unquoted_path(self) -> str:
        """The first word of the line, if it holds a slash and yet names a file as a whole; or else nothing."""
        word = self.text.split()[0]
        return word if "/" in word and os.path.isfile(word) else ""

    def file_name(self) -> str:
        """The name of a file. As in BOLSIG+, it needs quotes if it holds a space or a slash."""
        if quoted := _QUOTED.match(self.text):
            name = quoted[2].strip()
        else:
            name = self.data.removesuffix(",")
            before_slash = re.match(r"[^\s/]*(?=/\S)", self.text)
            is_path = before_slash and (os.path.isdir(name) or not re.search(r"\.\w+$", name))
            if is_path or re.search(r"""[\s,"]""", name):
                raise self.error(f"put the file's name in quotes, as it holds a slash, space or comma: {self.quoted}")
        if not name:
            raise self.error(f"expected the name of a file, found {self.quoted}")
        return name


class Lines:
    """A script's lines, which are taken one after the other."""

    def __init__(self, path: PathLike) -> None:
        texts = read_text(path).split("\n")
        self._lines = [Line(str(path), number, text.strip()) for number, text in enumerate(texts, 1)]
        self._next = 0

    def peek(self) -> Line | None:
        """The next line, which stays the next; None at the end."""
        return self._lines[self._next] if self._next < len(self._lines) else None

    def take(self) -> Line | None:
        line = self.peek()
        if line is not None:
            self._next += 1
        return line

    def peek_filled(self) -> Line | None:
        """The next line that is not blank."""
        while (line := self.peek()) and not line.text:
            self.take()
        return line

    def peek_data(self) -> Line | None:
        """The next line that is neither blank nor a comment. No line is taken."""
        following = (self._lines[index] for index in range(self._next, len(self._lines)))
        return next((line for line in following if line.data), None)

    def item(self, what: str) -> Line:
        """Take the next line of an instruction, which is to give `what`. A line that starts with ! is passed over."""
        while line := self.take():
            if line.text[:1] not in ("", "!"):
                return line
        last = next(line for line in reversed(self._lines) if line.text)
        raise last.error(f"the script ends here, where {what} should follow")

    def values(self, what: str, count: int = 1) -> tuple[Line, list[float | None]]:
        """Take exactly `count` values. They may go on over several lines, until a comment."""
        first = line = self.item(what)
        values = line.values()
        while 0 < len(values) < count and line.data == line.text and (line := self.item(what)).values():
            values += line.values()
        if len(values) != count:
            raise line.error(miscount(line, what, count, len(values)))
        return first, values

    def numbers(self, what: str, count: int) -> tuple[Line, list[float]]:
        line, values = self.values(what, count)
        return line, line.without_var(values)

    def whole_numbers(self, what: str, low: int, high: int, count: int = 1) -> tuple[Line, list[int]]:
        line, values = self.numbers(what, count)
        allowed = Number("", "", low=low, high=high, whole=True)
        with line.blamed():
            return line, [int(check_scalar(what, value, allowed)) for value in values]

    def switch(self, what: str) -> bool:
        """Take a 0 or a 1."""
        return self.whole_numbers(f"the switch '{what}'", 0, 1)[1] == [1]


def miscount(line: Line, what: str, expected: int, found: int) -> str:
    """What to say of a line with too many values or too few."""
    numbers = "number" if expected == 1 else "numbers"
    message = f"expected {expected} {numbers} for {what}, found {line.quoted}"
    if found > expected and re.search(r"\d,\d", line.data):
        return f"{message}. A comma separates numbers; write decimals with a point"
    return message
