"""Turns a block of any format into a process, and says what is wrong with one that it cannot."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..constants import GAMMA, RATE_FLOOR, Array
from ..errors import InputError
from ..files import printable
from ..inputs.species import is_lowest
from .cross_section import LARGEST, HeldTabulated, Tabulated
from .flaws import unit_warning
from .naming import State
from .processes import Attachment, Elastic, Excitation, Ionization, Origin, Process, Rotation
from .readers.block import ROTATION_KEYWORDS, Block, Numbers

_THREE_BODY = re.compile(r"(3|three)[- ]?body|TIMES_N:\s*CM3", re.IGNORECASE)
_THREE_BODY_BELOW = 1e-32  # m²: tables per cm⁻³ hold values near 1e-40
_TOTAL = re.compile(r"(.*\()?total[ -]ioni[sz]ation", re.IGNORECASE)  # starts a comment, or is a product's state
_FORWARD_PEAKED = re.compile(r"dipole integral", re.IGNORECASE)
_LEVELS = re.compile(r"J ?= ?([\w./]+).*?J ?= ?([\w./]+)")
_THERMAL = 0.1  # eV: a table that starts below this covers the electrons of a gas at room temperature
_NOTABLE = 0.1  # of a table's peak: less than this below a threshold is the usual foot of the curve


def read_process(block: Block, omissions: list[str]) -> Process | None:
    """The process of one block, or an `InputError` that names the place.

    A block that is left out gives None, and a warning in `omissions`. The warnings about a process go into its
    `origin`, since they matter only if a run uses it.
    """
    if block.unused:
        omissions.append(f"{block.title} is left out, as {block.unused}.")
        return None
    check_block(block)
    warnings = [f"{block.title} {block.warning}"] if block.warning else []
    numbers = block.numbers(warnings)
    if block.keyword == "ROTATIONAL" and numbers.energy_loss is None and numbers.levels is None:
        omissions.append(
            f"{block.title} gives no energy loss and is left out, which matters at low fields. "
            "To use it, write the loss in eV on the line above SPECIES."
        )
        return None
    energies, values = _rising(block, numbers, warnings)
    try:
        process = _build(block, numbers, energies, values, warnings)
    except InputError as error:
        raise InputError(f"{block.title}: {str(error).rstrip('.')}.") from None
    if warning := unit_warning(process) or _range_warning(block, process, numbers):
        warnings.append(f"{block.title} {warning}")
    if block.keyword == "IONIZATION" and block.freed > 1:
        warnings.append(f"{block.title} frees {block.freed} electrons, but counts as freeing one.")
    if isinstance(process, Rotation) and any(map(_FORWARD_PEAKED.search, block.comments)):
        warnings.append(
            f"{block.title} is a dipole's integral cross section, which scatters forward. "
            "It scatters isotropically here, which makes the mobility too low."
        )
    # The process is new, and `replace` would check it all over again.
    object.__setattr__(process, "origin", replace(_origin(block, numbers), doubts=tuple(warnings)))
    return process


def check_block(block: Block) -> None:
    """Refuse a block whose outline is damaged."""
    if block.flaw and not block.unused:
        raise InputError(f"{block.title} {block.flaw} Mend or delete it, or download the file again.")


def _origin(block: Block, numbers: Numbers) -> Origin:
    reaction = block.reaction
    return Origin(
        block.path,
        block.line,
        block.place,
        block.title,
        upper=reaction.upper if reaction else "",
        reversible=bool(reaction and reaction.reversible),
        vibrational="VIBRATIONAL" in (block.keyword, reaction and reaction.keyword),
        from_lowest_level=bool(reaction and is_lowest(State.named(reaction.lower).vibrational)),
        states_weight=bool(numbers.weight_ratio),
        levels=None if numbers.levels else _rotational_levels(block),
        is_total=block.keyword == "IONIZATION" and any(map(_TOTAL.match, [block.product, *block.comments])),
        excluded=block.excluded,
        states=block.states,
    )


def _rotational_levels(block: Block) -> tuple[str, str] | None:
    match = _LEVELS.search(f"{block.target} {block.product}") if block.keyword in ROTATION_KEYWORDS else None
    return (match[1], match[2]) if match else None


def _required(value: float | None, meaning: str, block: Block) -> float:
    if value is None:
        where = "on the line after the target" if block.last_line else "among its parameters"
        raise InputError(f"the {meaning} is missing. Give it {where}")
    return value


def _build(block: Block, numbers: Numbers, energies: Array, values: Array, warnings: list[str]) -> Process:
    """The process of the block's kind."""
    target = block.target or ""
    product = block.product
    tabulate = HeldTabulated if block.holds_last_value else Tabulated
    if block.keyword == "ATTACHMENT":
        table = tabulate(energies, values, threshold=max(numbers.energy_loss or 0.0, 0.0))
        return Attachment(table, target=target, product=product, three_body=_is_three_body(block, table, warnings))
    table = tabulate(energies, values)
    if block.transfers_momentum:
        mass_ratio = _required(numbers.mass_ratio, "mass ratio m/M", block)
        return Elastic(mass_ratio, table, target=target, effective=block.keyword != "ELASTIC")
    if numbers.levels:
        (lower, lower_weight), (upper, upper_weight) = numbers.levels
        if not lower_weight > 0:
            raise InputError("the lower state's statistical weight must be positive")
        return Rotation(
            upper - lower,
            table,
            target=target,
            product=product,
            weight_ratio=upper_weight / lower_weight,
            lower_energy=lower,
            lower_weight=lower_weight,
        )
    loss = _required(numbers.energy_loss, "energy loss in eV", block)
    if block.keyword == "IONIZATION":
        return Ionization(loss, table, target=target, product=product)
    ratio = numbers.weight_ratio
    # A ratio of 0 is a placeholder in some files. It is refused only where the reverse is asked for.
    if ratio is None or (ratio == 0 and not block.reversible):
        ratio = 1.0
    if _rotational_levels(block):
        return Rotation(loss, table, target=target, product=product, weight_ratio=ratio)
    return Excitation(loss, table, target=target, product=product, reversible=block.reversible, weight_ratio=ratio)


def _is_three_body(block: Block, table: Tabulated, warnings: list[str]) -> bool:
    """Whether an attachment's table is per cm⁻³ of gas: a comment must say so, and its size must bear that out."""
    says = any(map(_THREE_BODY.search, block.comments))
    tiny = 0 < table.values.max() < _THREE_BODY_BELOW
    if tiny and not says:
        warnings.append(
            f"{block.place}: this attachment of {block.target} is tiny, like a three-body table, "
            f"and is used as it stands. {block.three_body_remedy}"
        )
    if says and table.values.max() >= _THREE_BODY_BELOW:
        warnings.append(
            f"{block.title} mentions three bodies, but is too large for a table per cm⁻³. "
            "It is used as it stands, at every density: delete the comment if that is meant."
        )
    return says and tiny


def _range_warning(block: Block, process: Process, numbers: Numbers) -> str:
    """What to say where a table and its threshold do not fit together; else nothing."""
    table = process.cross_section  # type: ignore[attr-defined]
    threshold = getattr(process, "energy_loss", numbers.energy_loss) or 0.0
    first = table.nodes[0]
    last = table.nodes[-1]
    if isinstance(process, Elastic) or threshold < 0:
        return ""
    if threshold >= last:
        return f"ends at {last:g} eV, below its energy loss of {threshold:g} eV; check both."
    if isinstance(process, Attachment):
        if table.values[table.nodes < threshold].max(initial=0) > _NOTABLE * table.values.max():
            return f"has large values below its threshold of {threshold:g} eV, which are taken as zero; check both."
    elif threshold == 0:
        return "has an energy loss of 0, so it takes no energy from electrons. Give the loss, or exclude the process."
    matters = GAMMA * np.sqrt(first) * table.values[0] > RATE_FLOOR
    if isinstance(process, Attachment) and threshold == 0 and first > _THERMAL and matters:
        return (
            f"starts at {first:g} eV with {table.values[0]:.3g} m² and states no threshold, so that value is held "
            f"down to 0 eV. If it is zero there, state the threshold, as in '{block.threshold_syntax.format(first)}'."
        )
    return ""


def _rising(block: Block, numbers: Numbers, warnings: list[str]) -> tuple[Array, Array]:
    """The table in the order of its energies."""
    energies = numbers.energies
    values = numbers.values

    def place(row: int) -> str:
        return f"{block.path}, line {numbers.lines[row]}" if numbers.lines else f"{block.place}, row {row + 1}"

    in_range = (np.minimum(energies, values) >= 0) & (np.maximum(energies, values) <= LARGEST)
    if not in_range.all():
        row = int(in_range.argmin())
        shown = printable(numbers.rows[row][:60]) if numbers.rows else f"{energies[row]:g} {values[row]:g}"
        raise InputError(f"{place(row)}: '{shown}' holds a negative, huge or NaN value. Mend or delete the line.")
    if len(energies) < 2:
        raise InputError(f"{block.title} is cut short: its table needs two or more rows. Mend or delete it.")
    falls = (energies[1:] < energies[:-1]).nonzero()[0]
    if len(falls) == 0:
        return energies, values
    where = place(falls[0] + 1)
    if (np.diff(energies) <= 0).all():
        warnings.append(f"{where}: the energies of this table of {block.target} fall; it was reversed.")
        return energies[::-1], values[::-1]
    # Count the rows that would have to move up, or else those that would have to move down.
    late = (energies < np.maximum.accumulate(energies)).sum()
    early = (energies > np.minimum.accumulate(energies[::-1])[::-1]).sum()
    if min(late, early) > max(3, len(energies) // 5):
        raise InputError(
            f"{where}: many energies are out of order, as if two tables had been joined. Keep one, or sort it."
        )
    warnings.append(f"{where}: an energy in this table of {block.target} is out of order; the table was sorted.")
    order = np.argsort(energies, kind="stable")
    return energies[order], values[order]
