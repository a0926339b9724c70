"""Units: the one table of their sizes, products of them, and numbers that carry one."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache

from ..constants import HUXLEY, KELVIN, TOWNSEND
from ..errors import InputError
from ..files import parse_number, printable

_ATMOSPHERE = 101_325.0  # Pa
_TORR = _ATMOSPHERE / 760
_ZERO_CELSIUS = 273.15  # K

# Powers of the base units, and the size of each unit that has them. An energy counts in volts, as D/μ is in either.
_SIZES: list[tuple[dict[str, int], dict[str, float]]] = [
    ({}, {"%": 1e-2, "ppm": 1e-6}),
    ({"m": 1}, {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3}),
    ({"s": 1}, {"h": 3600.0, "min": 60.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}),
    ({"s": 1}, dict.fromkeys(("us", "µs", "μs"), 1e-6)),  # with the micro sign, and with the Greek letter
    ({"s": -1}, {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}),
    ({"V": 1}, {"V": 1.0, "kV": 1e3, "MV": 1e6, "meV": 1e-3, "eV": 1.0, "keV": 1e3}),
    ({"V": 1, "m": 2}, {"mTd": 1e-3 * TOWNSEND, "Td": TOWNSEND, "kTd": 1e3 * TOWNSEND}),
    ({"T": 1}, {"T": 1.0, "mT": 1e-3, "G": 1e-4}),
    ({"T": 1, "m": 3}, {"Hx": HUXLEY}),
    ({"K": 1}, {"K": 1.0, "kK": 1e3}),
    ({"Pa": 1}, {"mPa": 1e-3, "Pa": 1.0, "hPa": 1e2, "kPa": 1e3, "MPa": 1e6, "mbar": 1e2, "bar": 1e5}),
    ({"Pa": 1}, {"atm": _ATMOSPHERE, "Torr": _TORR, "mTorr": 1e-3 * _TORR}),
    ({"deg": 1}, {"deg": 1.0, "°": 1.0, "rad": 180 / math.pi}),
]
_UNITS = {name: (size, powers) for powers, sizes in _SIZES for name, size in sizes.items()}

COLUMN_TIME_UNITS = ("ms", "us", "µs", "μs", "ns", "ps")  # the only other units that a CSV file's column may have
_COLUMN_SPELLINGS = {"m-3": "1/m3", "/m3": "1/m3", "degrees": "deg", "degree": "deg", "°": "deg", "-": "", "1": ""}

# For each unit of the solvers, the others that a number may carry on the command line or in a case file.
_ACCEPTED = {
    "": ("%", "ppm"),
    "Td": ("mTd", "kTd", "Vm2", "Vcm2"),
    "Hx": ("Tm3",),
    "K": ("kK", "eV", "meV", "°C", "degC"),
    "eV": ("meV", "keV"),
    "1/m3": ("m-3", "/m3", "cm-3", "/cm3", "1/cm3"),
    "Pa": ("mPa", "hPa", "kPa", "MPa", "mbar", "bar", "atm", "Torr", "mTorr"),
    "deg": ("°", "rad"),
    "Hz": ("kHz", "MHz", "GHz", "THz"),
    "s": (*COLUMN_TIME_UNITS, "fs", "min", "h"),
}
# Those of fields that are not yet divided by the gas density. The first of each is the SI unit.
_UNREDUCED = {"Td": ("V/m", "kV/m", "MV/m", "V/cm", "kV/cm", "V/mm", "kV/mm"), "Hx": ("T", "mT", "G")}

_POWER = r"(?:\^?(-?\d))?"
_GROUP = re.compile(rf"\(([^()/]*)\){_POWER}")
_BETWEEN_FACTORS = " .*·"
_NUMBER_AND_UNIT = re.compile(r"([-+−]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+−]?\d+)?)\s*((?:1/|[^-+−.:,\d\s]).*)")
_PLAIN = str.maketrans("⁻²³", "-23", "^*· ")


class Vocabulary:
    """Reads products of some of the units, such as V cm2 or 1/(V m s). All that follows a solidus divides."""

    def __init__(self, names: Iterable[str], any_case: bool = False) -> None:
        longest_first = sorted(names, key=len, reverse=True)
        self._by_folded = {name.casefold(): name for name in longest_first} if any_case else {}
        flags = re.ASCII | re.IGNORECASE if any_case else re.ASCII
        self._factor = re.compile(rf"({'|'.join(longest_first)}){_POWER}", flags)

    def size(self, written: str, wanted: str) -> float | None:
        """The size of the unit `written` in the unit `wanted`; None if it is unknown or measures something else."""
        found = self._parse(written)
        goal = self._parse(wanted)
        if found is None or goal is None or found[1] != goal[1]:
            return None
        return found[0] / goal[0]

    def _parse(self, text: str) -> tuple[float, dict[str, int]] | None:
        """A unit's size, and its powers of the base units."""
        size = 1.0
        powers = Counter[str]()
        for index, part in enumerate(re.sub(r"^1\s*(?=/)", "", text).split("/")):
            factors = self._factors(part, -1 if index else 1)
            if factors is None:
                return None
            for name, power in factors:
                factor_size, factor_powers = _UNITS[name]
                size *= factor_size**power
                powers.update({base: power * exponent for base, exponent in factor_powers.items()})
        return size, {base: power for base, power in powers.items() if power}

    def _factors(self, text: str, power: int) -> list[tuple[str, int]] | None:
        """The pairs (unit, power) of a product that is raised to `power`."""
        factors = []
        while text := text.lstrip(_BETWEEN_FACTORS):
            if match := self._factor.match(text):
                name = self._by_folded.get(match[1].casefold(), match[1])
                factors.append((name, power * int(match[2] or 1)))
            elif (match := _GROUP.match(text)) and (inner := self._factors(match[1], power * int(match[2] or 1))):
                factors += inner
            else:
                return None
            text = text[match.end() :]
        return factors


@cache
def unit_size(name: str, wanted: str) -> float:
    """The size of one unit in another, both of which the program itself names.

    >>> unit_size("kV/cm", "V/m"), unit_size("Vcm2", "Td")
    (100000.0, 1e+17)
    """
    size = Vocabulary(_UNITS).size(name, wanted)
    assert size is not None, f"{name} cannot be converted to {wanted}"
    is_power_of_ten = math.isclose(math.log10(size), round(math.log10(size)))
    return _rounded(size) if is_power_of_ten else size


def _rounded(value: float) -> float:
    """Without the rounding error of a product, so that 10ns is the same number as 1e-8."""
    return float(f"{value:.15g}")


def column_unit(written: str) -> str:
    """A unit in a CSV file's header, in lower case and as the reference spells it."""
    plain = written.casefold().translate(str.maketrans("⁻³", "-3", "^ "))
    return _COLUMN_SPELLINGS.get(plain, plain)


@dataclass(frozen=True)
class Unreduced:
    """A field in V/cm or tesla. Dividing `times_density` by N in 1/m3 gives it in Td or Hx."""

    times_density: float
    text: str = field(default="", compare=False)

    def __repr__(self) -> str:
        return self.text


def written_unit(text: str) -> str:
    """The unit after the number in `text`, or nothing."""
    match = None if parse_number(text.strip()) is not None else _NUMBER_AND_UNIT.fullmatch(text.strip()[:100])
    return match[2] if match else ""


def quantity(text: str, unit: str | None) -> float | Unreduced:
    """The number in `text`, converted to `unit`. With None for that, it may carry none.

    >>> quantity("13.56MHz", "Hz"), quantity("1 atm", "Pa"), quantity("79%", "")
    (13560000.0, 101325.0, 0.79)
    """
    written = written_unit(text)
    value = None if "," in text else parse_number(text.strip().removesuffix(written).strip())
    if value is None or (written and unit is None):
        raise InputError(f"expected one number, not '{printable(text[:60])}'")
    name = written.translate(_PLAIN)
    if unit is None or name in ("", unit):
        return value
    if name in _ACCEPTED[unit]:
        return _in_kelvin(value, name) if unit == "K" else _rounded(value * unit_size(name, unit))
    unreduced = _UNREDUCED.get(unit, ())
    if name in unreduced:
        return Unreduced(value * unit_size(name, unreduced[0]) / _UNITS[unit][0], text.strip())
    known = [*filter(None, [unit]), *_ACCEPTED[unit], *unreduced]
    alike = " or ".join(f"'{one}'" for one in known if one.casefold() == name.casefold())
    hint = f" Units keep their letter case: did you mean {alike}?" if alike else ""
    raise InputError(f"expected one number, not '{printable(text[:60])}'.{hint} Its unit may be: {', '.join(known)}")


def _in_kelvin(value: float, name: str) -> float:
    """A temperature in eV is kT."""
    if name in ("°C", "degC"):
        return value + _ZERO_CELSIUS
    size = unit_size(name, "eV") / KELVIN if name.endswith("eV") else unit_size(name, "K")
    return _rounded(value * size)
