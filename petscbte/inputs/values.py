"""Reads the text of an option: numbers with units, lists and ranges of them, names, and pairs of both."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..files import parse_number
from .units import Unreduced, quantity, written_unit


def number(text: str, unit: str | None = None) -> float:
    """One number in `unit`, or with no unit at all."""
    value = quantity(text, unit)
    if isinstance(value, Unreduced):
        raise InputError(f"expected a number in {unit} here, not '{text}'")
    return value


def whole(text: str) -> int:
    """A whole number, which may be written like 1e6. Plain digits are read exactly, as a seed must be."""
    if text.strip().isdecimal() and len(text) < 100:
        return int(text)
    if not (value := number(text)).is_integer():
        raise InputError(f"expected a whole number, not '{text}'")
    return int(value)


def numbers(text: str, unit: str | None = None) -> Any:
    """A number, or a list of numbers and ranges first:last:count, which are logarithmic unless :lin follows.

    >>> numbers("1:100:3,200:400:3:lin")
    [1.0, 10.0, 100.0, 200.0, 300.0, 400.0]
    """
    if "," not in text and ":" not in text:
        return quantity(text, unit)
    values: list[float | Unreduced] = []
    for item in text.split(","):
        values += _range(item, unit, len(values)) if ":" in item else [quantity(item, unit)]
    _check_units_are_clear(text, unit)
    return values


def _check_units_are_clear(text: str, unit: str | None) -> None:
    """Refuse 1,5,20Torr, whose first two numbers would be read as pascals."""
    items = [end for item in text.split(",") for end in item.split(":")[:2]]
    other = next((written for written in map(written_unit, items) if written not in ("", unit)), None)
    bare = next((item.strip() for item in items if parse_number(item.strip())), None)
    if other and bare:
        raise InputError(f"{bare} has no unit, but stands beside a number in {other}. Give each its unit.")


def _range(text: str, unit: str | None, before: int) -> list[Any]:
    """The values of first:last:count. `before` counts those that stand before it, for the limit on cases."""
    parts = [part.strip() for part in text.split(":")]
    if len(parts) < 3 or parts[3:] not in ([], ["lin"], ["log"]):
        raise InputError(f"a range is first:last:count or first:last:count:lin, not '{text}'")
    ends = [quantity(part, unit) for part in parts[:2]]
    unreduced = any(isinstance(end, Unreduced) for end in ends)
    if unreduced and not all(isinstance(end, Unreduced) or end == 0 for end in ends):
        raise InputError(f"only one end of the range '{text}' is a reduced field. Give both the same unit.")
    first, last = [end.times_density if isinstance(end, Unreduced) else end for end in ends]
    count = whole(parts[2])
    limits.check("values", before + count, limits.CASES)
    if count < (1 if first == last else 2) or not math.isfinite(first + last):
        raise InputError(f"the range '{text}' needs finite ends and a count of 2 or more")
    if parts[3:] != ["lin"] and min(first, last) <= 0:
        raise InputError(f"the logarithmic range '{text}' needs ends above zero; add :lin for even steps")
    spaced = np.linspace if parts[3:] == ["lin"] else np.geomspace
    values = [float(f"{value:.15g}") for value in spaced(first, last, count)]
    return [Unreduced(value, text) for value in values] if unreduced else values


def numbers_or_auto(text: str, unit: str | None = None) -> Any:
    """As `numbers`, but any of them may be the word auto."""
    items = [item.strip() if item.strip() == "auto" else numbers(item, unit) for item in text.split(",")]
    _check_units_are_clear(text, unit)
    return items[0] if len(items) == 1 else [one for item in items for one in (item if type(item) is list else [item])]


def temperatures(text: str, unit: str | None = "K") -> Any:
    """Numbers, or the word gas."""
    return "gas" if text.strip() == "gas" else numbers(text, unit)


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Split at each `separator` that no bracket of any shape encloses."""
    parts = []
    start = 0
    depth = 0
    for mark in re.finditer(rf"[()\[\]{{}}{separator}]", text):
        depth = max(depth + (mark[0] in "([{") - (mark[0] in ")]}"), 0)
        if mark[0] == separator and depth == 0:
            parts.append(text[start : mark.start()])
            start = mark.end()
    return [part.strip() for part in (*parts, text[start:])]


def names(text: str) -> list[str]:
    """Split at the commas outside brackets, since a state may be called CO2(0,1,0)."""
    return split_outside_brackets(text, ",")


def pairs(text: str, unit: str | None = None, example: str = "pairs are written like A=1,B=3") -> dict[str, float]:
    """Pairs of name=number, set apart by commas."""
    found: dict[str, float] = {}
    for item in names(text):
        name, *value = split_outside_brackets(item, "=")
        if not name or len(value) != 1:
            raise InputError(f"{example}, not '{text}'")
        if name in found:
            raise InputError(f"{name} appears twice")
        found[name] = number(value[0], unit)
    return found


def mixture(text: str) -> dict[str, float]:
    """One gas's name, or name=fraction pairs.

    >>> mixture("N2=90%,N2(v=1)=0.1")
    {'N2': 0.9, 'N2(v=1)': 0.1}
    """
    if text.strip() and len(names(text)) == len(split_outside_brackets(text, "=")) == 1:
        return {text.strip(): 1.0}
    return pairs(text, "", "a mixture is written like N2=0.79,O2=0.21")


def factor(text: str) -> dict[str, float]:
    """A key of `rates` and its factor, split at the last equals sign.

    >>> factor("N2 -> N2(v=1)=1.1")
    {'N2 -> N2(v=1)': 1.1}
    """
    key, _, value = text.rpartition("=")
    if not key.strip() or value.rstrip().endswith((")", "]")):
        raise InputError(f"a factor is written like 'N2 elastic=1.1', not '{text}'")
    return {key.strip(): number(value, "")}


def number_or_word(text: str) -> Any:
    """An energy, or else a word or a path."""
    is_number = parse_number(text) is not None or written_unit(text) in ("eV", "meV", "keV")
    return number(text, "eV") if is_number and "," not in text else text


def word_or_numbers(text: str) -> Any:
    """A word, or else a list of numbers."""
    return text if text[:1].isalpha() else np.atleast_1d(numbers(text)).tolist()
