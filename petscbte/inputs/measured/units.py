"""The units of measured coefficients, as papers and databases spell them."""

from __future__ import annotations

import re
from collections import Counter

from ...constants import TOWNSEND
from ...errors import InputError
from ...files import printable

# Each unit's size, and its powers of the base units. There is no millisecond, as "ms" stands for m s in these data.
_UNITS: dict[str, tuple[float, dict[str, int]]] = {
    "Td": (TOWNSEND, {"V": 1, "m": 2}),
    "mTd": (1e-3 * TOWNSEND, {"V": 1, "m": 2}),
    "meV": (1e-3, {"V": 1}),
    "eV": (1.0, {"V": 1}),  # D/μ is given in either
    "V": (1.0, {"V": 1}),
    "km": (1e3, {"m": 1}),
    "cm": (1e-2, {"m": 1}),
    "mm": (1e-3, {"m": 1}),
    "m": (1.0, {"m": 1}),
    "us": (1e-6, {"s": 1}),
    "ns": (1e-9, {"s": 1}),
    "sec": (1.0, {"s": 1}),
    "s": (1.0, {"s": 1}),
    "K": (1.0, {"K": 1}),
}
_PLAIN = str.maketrans("⁻−⁰¹²³⁴⁵⁶⁷⁸⁹µμ", "--0123456789uu", "{}")
_POWER_OF_TEN = re.compile(r"(?:1(?:\.0*)?[eE]|10\^|10(?=-))\(?([-+]?\d{1,2})\)?(?!\d)")
_POWER = r"(?:\^?(-?\d))?"
_FACTOR = re.compile(rf"({'|'.join(_UNITS)}){_POWER}", re.IGNORECASE | re.ASCII)  # a heading may be in capitals
_FOLDED = {name.casefold(): name for name in _UNITS}
_MEGA = re.compile("M(m|eV|Td)")  # must not pass for milli
_GROUP = re.compile(rf"\(([^()/]*)\){_POWER}")
_BETWEEN = " .*·"
_LONGEST = 60


def unit_size(written: str, wanted: str) -> float:
    """The size of the unit `written` in the unit `wanted`.

    >>> unit_size("10^6 cm/s", "m/s"), unit_size("(cm.V.s)-1", "1/(V m s)")
    (10000.0, 100.0)
    """
    found = _parse(written) if len(written) <= _LONGEST and not _MEGA.search(written) else None
    goal = _parse(wanted)
    if found is None or goal is None or found[1] != goal[1]:
        raise InputError(
            f"cannot convert the unit '{printable(written[:_LONGEST])}' to {wanted}. "
            "It may be made of Td, eV, V, K, m, cm, mm, s, us and ns, after a power of ten as in 10^6 cm/s."
        )
    return float(f"{found[0] / goal[0]:.15g}")


def _parse(written: str) -> tuple[float, dict[str, int]] | None:
    """A unit's size and its powers of the base units. All that follows a solidus divides."""
    text = re.sub("^10(?=[⁻⁰¹²³⁴-⁹])", "10^", written.strip()).translate(_PLAIN)
    size = 1.0
    if ten := _POWER_OF_TEN.match(text):
        size = 10.0 ** int(ten[1])
        text = text[ten.end() :]
    powers = Counter[str]()
    for index, part in enumerate(re.sub(r"^1\s*(?=/)", "", text).split("/")):
        factors = _factors(part, -1 if index else 1)
        if factors is None:
            return None
        for name, power in factors:
            size *= _UNITS[name][0] ** power
            powers.update({base: power * own for base, own in _UNITS[name][1].items()})
    return size, {base: power for base, power in powers.items() if power}


def _factors(text: str, power: int) -> list[tuple[str, int]] | None:
    """The units of a product that is raised to `power`, each with its own power."""
    factors = []
    while text := text.lstrip(_BETWEEN):
        if match := _FACTOR.match(text):
            factors.append((_FOLDED[match[1].casefold()], power * int(match[2] or 1)))
        elif (match := _GROUP.match(text)) and (inner := _factors(match[1], power * int(match[2] or 1))):
            factors += inner
        else:
            return None
        text = text[match.end() :]
    return factors
