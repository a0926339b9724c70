"""The units that a number may carry on the command line and in a case file."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

from ..constants import HUXLEY, KELVIN, TOWNSEND
from ..errors import InputError
from ..files import parse_number, printable

_ATMOSPHERE = 101_325.0  # Pa
_TORR = _ATMOSPHERE / 760
_ZERO_CELSIUS = 273.15  # K
TIME_UNITS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
# For each unit of the solvers, the size of the others in it. A temperature in eV is kT.
_SIZES: dict[str, dict[str, float]] = {
    "": {"%": 1e-2, "ppm": 1e-6},
    "Td": {"mTd": 1e-3, "kTd": 1e3, "Vm2": 1 / TOWNSEND, "Vcm2": 1e-4 / TOWNSEND},
    "Hx": {"Tm3": 1 / HUXLEY},
    "K": {"kK": 1e3, "eV": 1 / KELVIN, "meV": 1e-3 / KELVIN},
    "eV": {"meV": 1e-3, "keV": 1e3},
    "1/m3": {"m-3": 1.0, "/m3": 1.0, "cm-3": 1e6, "/cm3": 1e6, "1/cm3": 1e6},
    "Pa": {"mPa": 1e-3, "hPa": 1e2, "kPa": 1e3, "MPa": 1e6, "mbar": 1e2, "bar": 1e5, "atm": _ATMOSPHERE}
    | {"Torr": _TORR, "mTorr": 1e-3 * _TORR},
    "deg": {"°": 1.0, "rad": 180 / math.pi},
    "Hz": {"kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12},
    "s": TIME_UNITS | {"fs": 1e-15, "min": 60.0, "h": 3600.0},
}
# Fields that are not yet divided by the gas density, in V/m and in tesla.
_FIELDS = {
    "Td": {"V/m": 1.0, "kV/m": 1e3, "MV/m": 1e6, "V/cm": 1e2, "kV/cm": 1e5, "V/mm": 1e3, "kV/mm": 1e6},
    "Hx": {"T": 1.0, "mT": 1e-3, "G": 1e-4},
}
_REDUCED = {"Td": TOWNSEND, "Hx": HUXLEY}
_CELSIUS = ("°C", "degC")
_NUMBER_AND_UNIT = re.compile(r"([-+−]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+−]?\d+)?)\s*((?:1/|[^-+−.:,\d\s]).*)")
_PLAIN = str.maketrans("⁻²³", "-23", "^*· ")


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
    if name in _SIZES[unit]:
        return float(f"{value * _SIZES[unit][name]:.15g}")  # so that 10ns is the same number as 1e-8
    if name in _FIELDS.get(unit, {}):
        return Unreduced(value * _FIELDS[unit][name] / _REDUCED[unit], text.strip())
    if unit == "K" and name in _CELSIUS:
        return value + _ZERO_CELSIUS
    known = [*filter(None, [unit]), *_SIZES[unit], *_FIELDS.get(unit, {}), *_CELSIUS * (unit == "K")]
    alike = " or ".join(f"'{one}'" for one in known if one.casefold() == name.casefold())
    hint = f" Units keep their letter case: did you mean {alike}?" if alike else ""
    raise InputError(f"expected one number, not '{printable(text[:60])}'.{hint} Its unit may be: {', '.join(known)}")
