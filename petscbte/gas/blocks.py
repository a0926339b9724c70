"""Turns the blocks of an LXCat file into processes, and says what is wrong with those that it cannot."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from ..constants import Array
from ..errors import InputError
from ..files import parse_number, printable
from .cross_section import LARGEST, Table
from .lxcat import Block
from .processes import Attachment, Elastic, Excitation, Ionization, Process, Rotation, unit_doubt

_COMMENT = re.compile(r"[/!#%].*")
_THREE_BODY = re.compile(r"(3|three)[- ]?body|TIMES_N:\s*CM3", re.IGNORECASE)
_THREE_BODY_BELOW = 1e-32  # m²: tables per cm⁻³ hold values near 1e-40
_QUANTUM_NUMBERS = re.compile(r"J=(\d{1,4})\D+J=(\d{1,4})")
_OTHER_UNIT = re.compile(r"[\d.]\s*(meV|keV|cm\^?-1|K|Ry|nm)\b")
_COLUMNS = re.compile(r"COLUMNS:[^(]*\(([^)]*)\)[^(]*\(([^)]*)\)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}\s")
# Nuclear-spin weights of the levels with even and with odd J. Other molecules weigh both alike.
_SPIN_WEIGHTS = {"N2": (6, 3), "H2": (1, 3), "D2": (6, 3), "F2": (1, 3)}


def read_processes(blocks: list[Block], warnings: list[str]) -> list[Process]:
    """The processes of one target's blocks. Doubts are appended to `warnings`."""
    read = [(block, process) for block in blocks if (process := read_process(block, warnings))]
    return join_processes(read, warnings)


def join_processes(read: list[tuple[Block, Process]], warnings: list[str]) -> list[Process]:
    """Look for repeats among one target's processes, and put its rotations on their levels."""
    seen: dict[tuple[str, float, bytes], Block] = {}
    for block, process in read:
        table = process.cross_section  # type: ignore[attr-defined]
        key = (process.name, getattr(process, "energy_loss", 0.0), table.nodes.tobytes() + table.values.tobytes())
        if (first := seen.setdefault(key, block)) is not block:
            warnings.append(f"{block.title} repeats that of line {first.line}. Both count: delete one if it is a copy.")
    return _stack_rotations(read)


def read_process(block: Block, warnings: list[str]) -> Process | None:
    """The process of one block, None if it is left out with a warning, or an `InputError` that names the line."""
    if block.disabled:
        warnings.append(f"{block.title} is left out, as its keyword is commented out.")
        return None
    check_block(block)
    if block.keyword == "ROTATIONAL" and not any(re.match(r"[-+.\d]|PARAM.*=", line) for line in block.header):
        warnings.append(
            f"{block.title} gives no energy loss and is left out, which matters at low fields. "
            "To use it, write the loss in eV on the line above SPECIES."
        )
        return None
    energies, values = _table(block, warnings)
    try:
        _check_header(block)
        process = _build(block, Table(energies, values), warnings)
    except InputError as error:
        raise InputError(f"{block.title}: {str(error).rstrip('.')}.") from None
    if doubt := unit_doubt(process) or _stated_units(block):
        warnings.append(f"{block.title} {doubt}")
    if (loss := getattr(process, "energy_loss", 0.0)) >= energies[-1]:
        warnings.append(f"{block.title} ends at {energies[-1]:g} eV, below its energy loss of {loss:g} eV; check both.")
    return process


def check_block(block: Block) -> None:
    """Refuse a block whose outline is damaged."""
    if block.flaw and not block.disabled:
        raise InputError(f"{block.title} {block.flaw} Mend or delete it, or download the file again.")


def _stated_units(block: Block) -> str:
    for match in filter(None, map(_COLUMNS.match, block.header)):
        if match[1].strip().lower() != "ev" or re.sub(r"[\s^*]", "", match[2].lower()) not in ("m2", "m²"):
            units = printable(f"{match[1]} and {match[2]}")
            return f"says that its columns are in {units}. They are read as eV and m²: convert them, and mend COLUMNS."
    return ""


def _check_header(block: Block) -> None:
    """Refuse numbers that would be passed over: rows above the dashes, or the scale factors of old BOLSIG files."""
    for index, line in enumerate(block.header):
        numbers = _numbers(line)
        is_parameter = index <= _has_levels(block) and (block.keyword != "ATTACHMENT" or len(numbers) == 1)
        only_numbers = len(numbers) >= len(_COMMENT.sub("", line).split())
        if not is_parameter and only_numbers and set(numbers) - {1.0}:
            raise InputError(
                f"the numbers '{printable(line[:60])}' stand among its comments. Move a parameter under the target "
                "and a row into the table, or multiply the table by scale factors and delete them."
            )


def _build(block: Block, table: Table, warnings: list[str]) -> Process:
    target, product = block.target or "", block.product
    if block.transfers_momentum:
        mass_ratio = _parameter(block, 0, r"m/M", "mass ratio m/M")
        return Elastic(mass_ratio, table, target=target, effective=block.keyword != "ELASTIC")
    if block.keyword == "ATTACHMENT":
        says, tiny = any(map(_THREE_BODY.search, block.header)), 0 < table.values.max() < _THREE_BODY_BELOW
        if tiny and not says:
            warnings.append(
                f"{block.place}: this attachment of {target} is tiny, like a three-body table, "
                "and is used as it stands. "
                "Add the line 'COMMENT: 3-body' to have it multiplied by the density."
            )
        if says and table.values.max() >= _THREE_BODY_BELOW:
            warnings.append(
                f"{block.title} mentions three bodies, but is too large for a table per cm⁻³. "
                "It is used as it stands, at every density: delete the comment if that is meant."
            )
        return Attachment(table, target=target, product=product, three_body=says and tiny)
    if _has_levels(block):
        (lower, lower_weight), (upper, upper_weight) = (_numbers(line)[:2] for line in block.header[:2])
        if not lower_weight > 0:
            raise InputError("the lower state's statistical weight must be positive")
        ratio = upper_weight / lower_weight
        return Rotation(
            upper - lower,
            table,
            target=target,
            product=product,
            weight_ratio=ratio,
            lower_energy=lower,
            lower_weight=lower_weight,
        )
    loss = _parameter(block, 0, "E", "energy loss in eV")
    if block.keyword == "IONIZATION":
        return Ionization(loss, table, target=target, product=product)
    ratio = _parameter(block, 1, "g1/g0", "")
    ratio = ratio if ratio or block.reversible else 1.0
    if block.keyword != "EXCITATION" and _quantum_numbers(block):
        return Rotation(loss, table, target=target, product=product, weight_ratio=ratio)
    return Excitation(loss, table, target=target, product=product, reversible=block.reversible, weight_ratio=ratio)


def _numbers(line: str, commas_separate: bool = False) -> list[float]:
    """The numbers that start a line. A comma within a number is a decimal comma, unless `commas_separate`."""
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


def _has_levels(block: Block) -> bool:
    """Whether this is BOLSIG+'s rotation block, with the energy and weight of both states."""
    return block.keyword.startswith("ROTATION") and sum(len(_numbers(line)) >= 2 for line in block.header[:2]) == 2


def _quantum_numbers(block: Block) -> re.Match[str] | None:
    return _QUANTUM_NUMBERS.search(f"{block.target} {block.product}")


def _parameter(block: Block, column: int, symbol: str, required: str) -> float:
    """A number of the parameter line or, failing that, of the line PARAM.; 1 if absent and not `required`."""
    first = _COMMENT.sub("", block.header[0]) if block.header else ""
    numbers = _numbers(first)
    if re.match(r"[-+.,]*\d", first) and (
        not numbers or _OTHER_UNIT.search(first) or re.search(r"\s[eE][-+]?\d", first)
    ):
        raise InputError(f"cannot read '{printable(first[:60])}' as the {required}. Write a plain number.")
    if len(numbers) > column:
        return numbers[column]
    for line in block.header:
        match = re.match(rf"PARAM\.?:.*?\b{symbol}\s*=\s*([^\s;]+)", line, re.IGNORECASE)
        if match and not _OTHER_UNIT.search(line) and (number := parse_number(match[1].rstrip(","))) is not None:
            return number
    if required:
        raise InputError(f"the {required} is missing. Give it on the line after the target, or delete the block.")
    return 1.0


def _plain_rows(block: Block) -> Array | None:
    """The table, if every row is just as LXCat writes it."""
    try:
        return np.loadtxt(block.rows, comments=None, ndmin=2) if block.rows and all(block.rows) else None
    except ValueError:
        return None


def _edited_rows(block: Block, warnings: list[str]) -> tuple[list[int], Array]:
    """The line and the first two numbers of each row."""
    rows = {line: _COMMENT.sub("", row).strip(" \t;,") for line, row in enumerate(block.rows, block.first_row)}
    rows = {line: row for line, row in rows.items() if row}
    commas_separate = not any(re.search(r"[\s;]", row) for row in rows.values())
    has_points = any("." in row for row in rows.values())
    table = {line: _numbers(row, commas_separate) for line, row in rows.items()}
    usual = Counter(map(len, table.values())).most_common(1)[0][0] if table else 0
    for line, numbers in table.items():
        row, place = rows[line], f"{block.path}, line {line}"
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


def _table(block: Block, warnings: list[str]) -> tuple[Array, Array]:
    lines, rows = list(range(block.first_row, block.first_row + len(block.rows))), _plain_rows(block)
    if rows is None or rows.shape[1] < 2:
        lines, rows = _edited_rows(block, warnings)
    energies, values = rows[:, :2].T
    for index in np.flatnonzero(~((energies >= 0) & (energies <= LARGEST) & (values >= 0) & (values <= LARGEST)))[:1]:
        raise InputError(
            f"{block.path}, line {lines[index]}: '{printable(block.rows[lines[index] - block.first_row][:60])}' "
            "holds a negative, huge or NaN value. Mend or delete the line."
        )
    if len(rows) < 2:
        raise InputError(f"{block.title} is cut short: its table needs two or more rows. Mend or delete it.")
    falls = np.flatnonzero(np.diff(energies) < 0)
    if len(falls) == 0:
        return energies, values
    place = f"{block.path}, line {lines[falls[0] + 1]}"
    if (np.diff(energies) <= 0).all():
        warnings.append(f"{place}: the energies of this table of {block.target} fall; it was reversed.")
        return energies[::-1], values[::-1]
    late = (energies < np.maximum.accumulate(energies)).sum()
    early = (energies > np.minimum.accumulate(energies[::-1])[::-1]).sum()
    if min(late, early) > max(3, len(energies) // 5):
        raise InputError(
            f"{place}: many energies are out of order, as if two tables had been joined. Keep one, or sort it."
        )
    warnings.append(f"{place}: an energy in this table of {block.target} is out of order; the table was sorted.")
    order = np.argsort(energies, kind="stable")
    return energies[order], values[order]


def _stack_rotations(read: list[tuple[Block, Process]]) -> list[Process]:
    """Place transitions J → J′ that give only their loss on a ladder of levels.

    A level's energy sums the losses that lead to it, which keeps detailed balance exact. A level that no transition
    reaches lies at B J(J+1), as for a rigid rotor.
    """
    processes, energy = [process for _, process in read], dict[int, float]()
    numbered = [
        (int(match[1]), int(match[2]), index)
        for index, (block, process) in enumerate(read)
        if isinstance(process, Rotation) and not _has_levels(block) and (match := _quantum_numbers(block))
    ]
    for lower, upper, index in sorted(numbered):
        block, process = read[index]
        assert isinstance(process, Rotation)
        if upper <= lower:
            raise InputError(f"{block.title} must lead to a higher J. Delete it: reverse rotations are added anyway.")
        constant = process.energy_loss / (upper * (upper + 1) - lower * (lower + 1))
        start = energy.setdefault(lower, constant * lower * (lower + 1))
        energy.setdefault(upper, start + process.energy_loss)
        weight = _SPIN_WEIGHTS.get(process.target, (1, 1))[lower % 2] * (2 * lower + 1)
        ratio = process.weight_ratio if process.weight_ratio != 1 else (2 * upper + 1) / (2 * lower + 1)
        processes[index] = replace(process, lower_energy=start, lower_weight=weight, weight_ratio=ratio)
    return processes
