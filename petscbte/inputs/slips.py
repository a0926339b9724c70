"""Conditions that are valid, but far more likely meant in another unit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .conditions import Conditions
from .keywords import NUMBERS, STATE_TEMPERATURES

_IN_KELVIN = "eV. Multiply it by 11604.5, or write the unit on the command line, as in 0.3eV"
# For each condition: the positive value below which it is doubted, and what it then looks like.
_TOO_SMALL = {
    # Swarms are measured down to 1e-4 Td, and 1e5 Td is 1e-12 V cm².
    "field": (1e-12, "V m² or V cm². One Td is 1e-21 V m²"),
    "magnetic_field": (1e-10, "T m³. One Hx is 1e-27 T m³"),
    # The coldest swarm experiments are in helium at 4 K.
    "gas_temperature": (4.0, _IN_KELVIN),
    # Below this, no level above a rotational one is filled.
    "excitation_temperature": (20.0, _IN_KELVIN),
    "vibrational_temperature": (20.0, _IN_KELVIN),
    # This is 4 atm in 1/cm3, and 0.4 Pa in 1/m3.
    "gas_density": (1e20, "1/cm3. Multiply it by 1e6; or, if the gas is that thin, give its pressure"),
}
_HIGHLY_IONIZED = 0.1
_INDUSTRIAL_BANDS = (2.45, 13.56, 27.12, 40.68)  # in GHz or MHz


def slips(conditions: Conditions) -> Iterator[str]:
    """A warning for each condition whose value looks like one in another unit."""
    for name, (least, likeness) in _TOO_SMALL.items():
        if name not in conditions.given or not conditions[name].min(initial=np.inf) < least:
            continue
        values = conditions[name]
        if name in STATE_TEMPERATURES and np.array_equal(values, conditions["gas_temperature"]):
            continue
        if name == "gas_density":  # a highly ionized gas may well be thin
            values = values[conditions["ionization_degree"] < _HIGHLY_IONIZED]
        for value in values[(values > 0) & (values < least)][:1]:
            unit = NUMBERS[name].unit
            yield f"{name} may be in the wrong unit: {value:g} is read as {unit}, but looks like {likeness}."
    if "frequency" in conditions.given:
        for value in conditions["frequency"][np.isin(conditions["frequency"], _INDUSTRIAL_BANDS)][:1]:
            yield f"frequency may be in the wrong unit: {value:g} is read as Hz, but looks like MHz or GHz."
