"""The units of measured coefficients, as papers and databases spell them."""

from __future__ import annotations

import re

from ...errors import InputError
from ...files import printable
from ..units import Vocabulary

# There is no millisecond, as "ms" stands for m s in these data. A heading may be in capitals.
_MEASURED = Vocabulary(
    ("Td", "mTd", "meV", "eV", "V", "km", "cm", "mm", "m", "us", "ns", "sec", "s", "K"), any_case=True
)
_MEGA = re.compile("M(m|eV|Td)")  # must not pass for milli
_SUPERSCRIPTS = str.maketrans("⁻−⁰¹²³⁴⁵⁶⁷⁸⁹µμ", "--0123456789uu", "{}")
_POWER_OF_TEN = re.compile(r"(?:1(?:\.0*)?[eE]|10\^|10(?=-))\(?([-+]?\d{1,2})\)?(?!\d)")
_LONGEST = 60  # characters of a unit


def measured_unit_size(written: str, wanted: str) -> float:
    """The size of the unit `written`, which may start with a power of ten, in the unit `wanted`.

    >>> measured_unit_size("10^6 cm/s", "m/s"), measured_unit_size("(cm.V.s)-1", "1/(V m s)")
    (10000.0, 100.0)
    """
    text = re.sub("^10(?=[⁻⁰¹²³⁴-⁹])", "10^", written.strip()).translate(_SUPERSCRIPTS)
    factor = 1.0
    if ten := _POWER_OF_TEN.match(text):
        factor = 10.0 ** int(ten[1])
        text = text[ten.end() :]
    size = _MEASURED.size(text, wanted) if len(written) <= _LONGEST and not _MEGA.search(written) else None
    if size is None:
        raise InputError(
            f"cannot convert the unit '{printable(written[:_LONGEST])}' to {wanted}. "
            "It may be made of Td, eV, V, K, m, cm, mm, s, us and ns, after a power of ten as in 10^6 cm/s."
        )
    return float(f"{factor * size:.15g}")
