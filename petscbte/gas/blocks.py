"""Turns the blocks of an LXCat file into processes, and says what is wrong with those that it cannot."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..constants import Array
from ..errors import InputError
from ..files import parse_number, printable
from .cross_section import Table
from .lxcat import Block
from .processes import Attachment, Elastic, Excitation, Ionization, Process, Rotation

_COMMENT = re.compile(r"[/!#%].*")
_THREE_BODY = re.compile(r"(3|three)[- ]?body|TIMES_N:\s*CM3", re.IGNORECASE)
_THREE_BODY_BELOW = 1e-32  # m²: tables per cm⁻³ hold values near 1e-40
_QUANTUM_NUMBERS = re.compile(r"J=(\d+)\D+J=(\d+)")
# Nuclear-spin weights of the levels with even and with odd J. Other molecules weigh both alike.
_SPIN_WEIGHTS = {"N2": (6, 3), "H2": (1, 3), "D2": (6, 3), "F2": (1, 3)}


def read_processes(blocks: list[Block], warnings: list[str]) -> list[Process]:
    """The processes of one target's blocks. Doubts are appended to `warnings`."""
    processes = [read_process(block, warnings) for block in blocks]
    numbered = {
        index: (int(match[1]), int(match[2]))
        for index, (block, process) in enumerate(zip(blocks, processes, strict=True))
        if isinstance(process, Rotation) and not _has_levels(block) and (match := _quantum_numbers(block))
    }
    _stack_rotations(processes, numbered)
    return processes


def read_process(block: Block, warnings: list[str]) -> Process:
    """The process of one block, or an `InputError` that names the line."""
    what = f"{block.place}: the {' '.join(filter(None, (block.keyword, 'block')))}" + (
        f" of {block.target}" * bool(block.target)
    )
    if block.flaw:
        raise InputError(
            f"{what} {block.flaw.rstrip('.')}{'' if block.flaw.endswith('?') else '.'} Mend or delete it, "
            "or download the file again."
        )
    energies, values = _table(block, warnings)
    try:
        process = _build(block, Table(energies, values), warnings)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    largest = np.interp([5.0, 10.0, 20.0, 50.0, 100.0], energies, values, right=0).max()
    if largest > 1e-17 or values.max() > 1e-12:
        unit = "Å² (1e-20 m²)" if values.max() > 1e-9 else "cm²"
        warnings.append(
            f"{what} reaches {values.max():.3g}, which looks like {unit}. It is read as m²: convert it if so."
        )
    return process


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
    ratio = _parameter(block, 1, "g1/g0", "") or 1.0
    if block.keyword != "EXCITATION" and _quantum_numbers(block):
        return Rotation(loss, table, target=target, product=product, weight_ratio=ratio)
    return Excitation(loss, table, target=target, product=product, reversible=block.reversible, weight_ratio=ratio)


def _numbers(line: str) -> list[float]:
    """The numbers that start a line. A comma is a decimal comma where that leaves two or more columns."""
    line = _COMMENT.sub("", line).replace('"', " ")
    words = re.sub(r";|,\s|,$", " ", line).split()
    if len(words) == 1 and parse_number(words[0]) is None:
        words = words[0].split(",")
    numbers = []
    for word in words:
        if (number := parse_number(word)) is None:
            break
        numbers.append(number)
    return numbers


def _has_levels(block: Block) -> bool:
    """Whether this is BOLSIG+'s rotation block, with the energy and weight of both states."""
    return block.keyword.startswith("ROTATION") and [len(_numbers(line)) >= 2 for line in block.header[:2]] == [
        True,
        True,
    ]


def _quantum_numbers(block: Block) -> re.Match[str] | None:
    return _QUANTUM_NUMBERS.search(f"{block.target} {block.product}")


def _parameter(block: Block, column: int, symbol: str, required: str) -> float:
    """A number of the parameter line or, failing that, of the line PARAM.; 0 if absent and not `required`."""
    numbers = _numbers(block.header[0]) if block.header else []
    if len(numbers) > column:
        return numbers[column]
    for line in block.header:
        match = re.match(rf"PARAM\.?:.*?\b{symbol}\s*=\s*([^\s;]+)", line, re.IGNORECASE)
        if match and (number := parse_number(match[1].rstrip(","))) is not None:
            return number
    if required:
        raise InputError(f"the {required} is missing. Give it on the line after the target, or delete the block.")
    return 0.0


def _table(block: Block, warnings: list[str]) -> tuple[Array, Array]:
    lines, pairs = [], []
    for line, row in enumerate(block.rows, block.first_row):
        try:
            energy, value = map(float, row.split())
        except ValueError:
            if not _COMMENT.sub("", row).strip(" \t;,"):
                continue
            numbers = _numbers(row)
            if len(numbers) == 1 and row.count(",") == 1:
                numbers = _numbers(row.replace(",", " ")) if "e" in row.lower() and "." in row else numbers
            if len(numbers) < 2:
                raise InputError(
                    f"{block.path}, line {line}: expected an energy and a cross section, "
                    f"found '{printable(row[:60])}'. "
                    "Mend or delete the line."
                ) from None
            energy, value = numbers[:2]
        if not (0 <= energy < np.inf and 0 <= value < np.inf):
            raise InputError(
                f"{block.path}, line {line}: '{printable(row[:60])}' holds a negative, "
                "infinite or NaN value. Mend or delete the line."
            )
        lines.append(line)
        pairs.append((energy, value))
    if len(pairs) < 2:
        raise InputError(
            f"{block.place}: the {block.keyword} block of {block.target} is cut short: "
            "its table needs two or more rows."
        )
    energies, values = np.array(pairs).T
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


def _stack_rotations(processes: list[Process], numbered: dict[int, tuple[int, int]]) -> None:
    """Place transitions J → J′ that give only their loss on a ladder of levels.

    A level's energy sums the losses that lead to it, which keeps detailed balance exact. A level that no transition
    reaches lies at B J(J+1), as for a rigid rotor.
    """
    energy: dict[int, float] = {}
    for index, (lower, upper) in sorted(numbered.items(), key=lambda item: item[1]):
        process = processes[index]
        assert isinstance(process, Rotation)
        if upper <= lower:
            raise InputError(f"the rotation {process.name} must lead to a higher J")
        constant = process.energy_loss / (upper * (upper + 1) - lower * (lower + 1))
        start = energy.setdefault(lower, constant * lower * (lower + 1))
        energy.setdefault(upper, start + process.energy_loss)
        weight = _SPIN_WEIGHTS.get(process.target, (1, 1))[lower % 2] * (2 * lower + 1)
        ratio = process.weight_ratio if process.weight_ratio != 1 else (2 * upper + 1) / (2 * lower + 1)
        processes[index] = replace(process, lower_energy=start, lower_weight=weight, weight_ratio=ratio)
