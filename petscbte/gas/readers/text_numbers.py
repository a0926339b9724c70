"""Reads the parameters and the table of a text's block. A number that would be passed over is refused or named."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ...constants import Array
from ...errors import InputError
from ...files import parse_number, printable
from ...inputs.spreadsheet import FAILED_FORMULA
from .block import ROTATION_KEYWORDS, Block, Numbers

COLUMNS = re.compile(r"COLUMNS:[^(]*\(([^)]*)\)[^(]*\(([^)]*)\)", re.IGNORECASE)
_COMMENT = re.compile(r"[/!#%].*")
_WORD = re.compile(r"(?!nan|inf)[a-z]", re.IGNORECASE | re.ASCII)  # that starts no number
_OTHER_UNIT = re.compile(r"[\d.]\s*(meV|keV|cm\^?-1|K|Ry|nm)\b")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}\s")
_SETTING = re.compile(r"([A-Za-z][\w. /]{0,30}?)\s*[:=]\s*(\S.*)")
_PARAM_ENTRY = re.compile(r"([A-Za-z][\w/]*)\s*=\s*((?:[^\s;,]|,(?=\d))+)")
_PROSE = ("COMMENT", "COMMENTS", "NOTE", "UPDATED", "DATE", "YEAR", "VERSION", "REF", "REFERENCE", "REFERENCES", "DOI")
_KNOWN_SYMBOLS = ("e", "m/m", "g1/g0")  # of the line PARAM.


@dataclass
class TextBlock(Block):
    """`header` has the lines between the target and the table, and `rows` those of the table from `first_row` on."""

    header: list[str] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)
    first_row: int = 0
    has_reverse_flag: bool = False  # as the third number of the parameter line

    def numbers(self, warnings: list[str]) -> Numbers:
        lines = list(range(self.first_row, self.first_row + len(self.rows)))
        table = _plain_rows(self)
        if table is None or table.shape[1] < 2:
            lines, table = _edited_rows(self, warnings)
        shown = self.rows if len(lines) == len(self.rows) else [self.rows[line - self.first_row] for line in lines]
        numbers = Numbers(table[:, 0], table[:, 1], lines=lines, rows=shown)
        remarks: list[str] = []
        try:
            _check_bare_numbers(self)
            _take_parameters(self, numbers, remarks)
            for line in self.header:
                if (factor := _read_setting(line, remarks)) != 1:
                    numbers.values = numbers.values * factor
        except InputError as error:
            raise InputError(f"{self.title}: {error}") from None
        warnings += [f"{self.title} {remark}" for remark in remarks]
        return numbers


def _check_bare_numbers(block: TextBlock) -> None:
    """Refuse numbers that would be passed over: rows above the dashes, or the scale factors of old BOLSIG files."""
    for index, line in enumerate(block.header):
        numbers = leading_numbers(line)
        parameter_lines = 2 if _has_levels(block) else 1
        is_parameter = index < parameter_lines and (block.keyword != "ATTACHMENT" or len(numbers) == 1)
        if set(numbers) - {1.0} and not is_parameter and len(numbers) >= len(_COMMENT.sub("", line).split()):
            raise InputError(
                f"the numbers '{printable(line[:60])}' stand among its comments. Move a parameter under the target "
                "and a row into the table, or multiply the table by scale factors and delete them."
            )


def _take_parameters(block: TextBlock, numbers: Numbers, remarks: list[str]) -> None:
    """Give `numbers` the parameters that the block's kind has, and remark on any further one."""
    first = leading_numbers(block.header[0]) if block.header else []
    used = 1
    if _has_levels(block):
        numbers.levels = first[:2], leading_numbers(block.header[1])[:2]
        used = 2
    elif block.transfers_momentum:
        numbers.mass_ratio = _parameter(block, 0, "m/M", "mass ratio m/M")
    elif block.keyword == "ATTACHMENT":  # it needs no parameter, so a comment may start with a number, as 3-body does
        alone = len(first) == 1 and len(_COMMENT.sub("", block.header[0]).removesuffix("eV").split()) == 1
        numbers.energy_loss = (first[0] if alone else None) or _from_param_line(block, "E")
        used = len(first)
    else:
        numbers.energy_loss = _parameter(block, 0, "E", "energy loss in eV")
        if block.keyword != "IONIZATION":
            numbers.weight_ratio = _parameter(block, 1, "g1/g0", "energy loss in eV")
            used = 3 if block.has_reverse_flag else 2
    if unused := [number for number in first[used:] if number not in (0, 1)]:
        remarks.append(f"has the number {unused[0]:g} after its parameters, which is not used.")


def _read_setting(line: str, remarks: list[str]) -> float:
    """Check a line such as SCALING: 1 2, and return its factor on the cross section."""
    match = _SETTING.fullmatch(line)
    label, value = (match[1].upper().rstrip("."), match[2]) if match else ("", "")
    if not match or label in _PROSE:
        return 1.0
    numbers = leading_numbers(value)
    if label == "SCALING":  # particle_swarm's factors on the energies and on the values
        if len(numbers) != 2 or numbers[0] != 1 or not 0 < numbers[1] < np.inf:
            raise InputError(
                f"in '{printable(line[:60])}' the first factor must be 1 and the second positive. "
                "Multiply the energies by theirs, and the energy loss too if that is meant."
            )
        return numbers[1]
    if label == "TIMES_N" and not value.upper().startswith("CM3"):
        raise InputError(f"'{printable(line[:60])}' cannot be used. Give the table per cm⁻³, with TIMES_N: CM3.")
    if label == "PARAM":
        if re.search(r"g1/g0(?!\s*=)", value):
            remarks.append("names g1/g0 without an equals sign, so that ratio is not used.")
        for symbol, _ in _PARAM_ENTRY.findall(value):
            if symbol.lower() not in _KNOWN_SYMBOLS:
                remarks.append(f"has the parameter {symbol}, which is not used.")
    elif (units := COLUMNS.match(line)) is not None:
        if units[1].strip().lower() != "ev" or re.sub(r"[\s^*]", "", units[2].lower()) not in ("m2", "m²"):
            stated = printable(f"{units[1]} and {units[2]}")
            remarks.append(
                f"says that its columns are in {stated}. They are read as eV and m²: convert them, and mend COLUMNS."
            )
    elif numbers and len(numbers) + 1 >= len(_COMMENT.sub("", value).split()):  # numbers, and at most a unit
        remarks.append(f"has the line '{printable(line[:60])}', which is not used. If it is a remark, start it with #.")
    return 1.0


def leading_numbers(line: str, commas_separate: bool = False) -> list[float]:
    """The numbers that start a line. A comma within a number is a decimal comma, unless `commas_separate`."""
    if _WORD.match(line):
        return []
    line = _COMMENT.sub("", line).replace('"', " ")
    words = re.sub(r"[;,]" if commas_separate else r";|,\s|,$", " ", line).split()
    if len(words) == 1 and "." in words[0]:
        words = words[0].split(",")
    numbers = []
    for word in words:
        if (number := parse_number(word.removesuffix("eV"))) is None:
            break
        numbers.append(number)
    return numbers


def _has_levels(block: TextBlock) -> bool:
    """Whether this is BOLSIG+'s rotation block, with the energy and weight of both states."""
    return block.keyword in ROTATION_KEYWORDS and sum(len(leading_numbers(line)) >= 2 for line in block.header[:2]) == 2


def _parameter(block: TextBlock, column: int, symbol: str, meaning: str) -> float | None:
    """A number of the parameter line or, failing that, of the line PARAM."""
    first = _COMMENT.sub("", block.header[0]) if block.header else ""
    numbers = leading_numbers(first)
    has_split_exponent = re.search(r"\s[eE][-+]?\d", first)
    if re.match(r"[-+.,]*\d", first) and (not numbers or _OTHER_UNIT.search(first) or has_split_exponent):
        raise InputError(f"cannot read '{printable(first[:60])}' as the {meaning}. Write a plain number.")
    return numbers[column] if len(numbers) > column else _from_param_line(block, symbol)


def _from_param_line(block: TextBlock, symbol: str) -> float | None:
    """The value of a symbol in a line such as PARAM.: E = 9.2 eV."""
    for line in (line for line in block.header if line[:5].upper() == "PARAM"):
        for value in (value for name, value in _PARAM_ENTRY.findall(line) if name.lower() == symbol.lower()):
            number = parse_number(value.removesuffix("eV"))
            if number is None or (symbol == "E" and _OTHER_UNIT.search(line[line.find(value) :][: len(value) + 6])):
                raise InputError(f"cannot read {symbol} in '{printable(line[:60])}'. Write a plain number.")
            return number
    return None


def _plain_rows(block: TextBlock) -> Array | None:
    """The table, if every row is just as LXCat writes it."""
    try:
        return np.loadtxt(block.rows, comments=None, ndmin=2) if block.rows and all(block.rows) else None
    except ValueError:
        return None


def _without_comment(row: str) -> str:
    """A spreadsheet's #N/A is no comment, but a number that is missing."""
    return (row if FAILED_FORMULA.match(row) else _COMMENT.sub("", row)).strip(" \t;,")


def _edited_rows(block: TextBlock, warnings: list[str]) -> tuple[list[int], Array]:
    """The line and the first two numbers of each row."""
    rows = {line: _without_comment(row) for line, row in enumerate(block.rows, block.first_row)}
    rows = {line: row for line, row in rows.items() if row}
    commas_separate = not any(re.search(r"[\s;]", row) for row in rows.values())
    has_points = any("." in row for row in rows.values())
    table = {line: leading_numbers(row, commas_separate) for line, row in rows.items()}
    usual = Counter(map(len, table.values())).most_common(1)[0][0] if table else 0
    for line, numbers in table.items():
        row = rows[line]
        place = f"{block.path}, line {line}"
        if len(numbers) < 2 or re.search(r"\d\s+([eEdD][-+]?\d+(\s|$)|[x×*]\s*10)", row):
            raise InputError(
                f"{place}: expected an energy and a cross section, found '{printable(row[:60])}'. "
                "Mend or delete the line."
            )
        if has_points and _THOUSANDS.match(row):
            raise InputError(
                f"{place}: the comma in '{row.split()[0]}' may mark thousands or decimals; write it without."
            )
    if commas_separate and not has_points and usual > 3:
        raise InputError(f"{block.title} has commas in its numbers and between them. Separate the columns by spaces.")
    if longer := [line for line, numbers in table.items() if len(numbers) > usual]:
        warnings.append(
            f"{block.path}, line {longer[0]}: this row of {block.target} has more numbers than the others. "
            "The first two are read as energy and cross section: check that."
        )
    return list(table), np.array([numbers[:2] for numbers in table.values()]).reshape(-1, 2)
