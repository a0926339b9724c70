"""A set of measured points, and the checks that hold for every format."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ...constants import Array
from ...errors import InputError
from ...files import parse_number
from ..conditions import check_scalar
from ..keywords import NUMBERS
from .observables import Observable

_IN_KELVIN = re.compile(r"(?<![\w.,])(\d+(?:[.,]\d+)?) ?K(?!\w)")


@dataclass(frozen=True, eq=False)
class MeasuredSet:
    """One coefficient against the field in Td, at one gas temperature in K, which is None if the file does not say.

    `lines` has the line of each point in the file at `path`. `citation` is what that file asks for.
    """

    name: str
    observable: Observable
    field: Array
    values: Array
    gas_temperature: float | None
    path: str
    lines: list[int]
    citation: str = ""

    def __post_init__(self) -> None:
        highest = NUMBERS["field"].high
        self._refuse(
            ~((self.field > 0) & (self.field <= highest)), f"the field must be above 0 and at most {highest:g} Td"
        )
        self._refuse(~np.isfinite(self.values), "the measured value is not a finite number")
        if not self.observable.less:
            self._refuse(self.values < 0, f"{self.observable.symbol} cannot be negative")

    def _refuse(self, bad: Array, reason: str) -> None:
        if bad.any():
            raise InputError(f"{self.path}, line {self.lines[bad.argmax()]}: {reason}. Mend or delete the row.")


def checked_temperature(value: float, place: str) -> float:
    """A gas temperature in K that the solver takes."""
    return check_scalar(f"{place}: the gas temperature", value, NUMBERS["gas_temperature"])


def temperatures_in(remark: str) -> set[float]:
    """The temperatures that a remark names.

    >>> temperatures_in("Smith 1961, at 77 K")
    {77.0}
    """
    return {value for word in _IN_KELVIN.findall(remark) if (value := parse_number(word)) is not None}
