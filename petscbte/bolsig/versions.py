"""Which version of BOLSIG+ a script was written for, as far as the script tells."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass

from ..errors import InputError
from .lines import Line

YEARS = (2016, 2019, 2024)
VARIABLE = "BOLSIG_VERSION"
OLD = frozenset({2016, 2019})
NEW = frozenset({2024})
_SINCE_2019 = frozenset({2019, 2024})
_ONLY_2016 = frozenset({2016})
_DATES = {2016: "03/2016", 2019: "11/2019", 2024: "07/2024"}
_PREFERRED = (2019, 2024, 2016)  # the files of 2019 hold all that those of 2016 hold
_GAS_DENSITIES = 1e21  # 1/m3: from 0.03 Torr up, and more than most plasma densities


def chosen_year(given: object) -> int | None:
    """The version that the caller gives, or else that of the environment, if any. It may be a year or a date."""
    name = "the version"
    if given is None:
        name = VARIABLE
        given = os.environ.get(VARIABLE, "").strip()
        if not given:
            return None
    for year, date in _DATES.items():
        if str(given) in (str(year), date):
            return year
    raise InputError(f"{name} must be 2016, 2019 or 2024, not {given!r:.40}")


@dataclass(frozen=True)
class Version:
    """The version as which a script is read."""

    year: int

    @property
    def date(self) -> str:
        return _DATES[self.year]


@dataclass(frozen=True)
class Sign:
    """A line that only the versions of `years` would have."""

    line: Line
    years: frozenset[int]


@dataclass(frozen=True)
class Difference:
    """A line that has a meaning of its own in the versions of `years`. `text` tells the meanings."""

    line: Line
    years: frozenset[int]
    text: str


class Signs:
    """Gathers the signs of a script's version.

    Comments decide. The count of the switches of SAVERESULTS only narrows what they leave open, since a script may
    have one too many, and the manual of 2024 itself shows one too few.
    """

    def __init__(self) -> None:
        self._signs: list[Sign] = []
        self._by_count: set[frozenset[int]] = set()
        self._has_gas_density = False
        self._has_modified_logarithm = False

    def see_density(self, line: Line, value: float | None) -> None:
        """The eighth condition. The first word counts, as a comment may go on to tell its history."""
        if word := re.search(r"\b(gas|neutral)\b|\b(plasma|electron)\b", line.text, re.IGNORECASE):
            self._signs.append(Sign(line, NEW if word[1] else OLD))
        self._has_gas_density |= value is None or value >= _GAS_DENSITIES

    def see_coulomb_model(self, line: Line, value: float | None) -> None:
        """Models 2 and 3, with the modified Coulomb logarithm, came in 2019."""
        mentioned = re.search(r"modified\s+coulomb", line.text, re.IGNORECASE) is not None
        self._has_modified_logarithm |= mentioned or (value or 0) > 1

    def see_format(self, line: Line) -> None:
        if stated := re.search(r"\b([34])\s*=\s*E/N", line.text, re.IGNORECASE):
            self._signs.append(Sign(line, OLD if stated[1] == "3" else NEW))

    def see_switches(self, has_eighth: bool, spare_line: bool) -> None:
        """The eighth switch came after 2016. Later versions take any line for it, and so need a `spare_line`."""
        if has_eighth:
            self._by_count.add(_SINCE_2019)
        else:
            self._by_count.add(OLD if spare_line else _ONLY_2016)

    @property
    def likely(self) -> list[int]:
        """The versions that the signs leave open, with the preferred one first. Signs that conflict cancel."""
        years = frozenset(YEARS).intersection(*(sign.years for sign in self._signs)) or frozenset(YEARS)
        if self._has_modified_logarithm:
            years -= _ONLY_2016
        for counted in (_SINCE_2019, OLD, _ONLY_2016):
            if counted in self._by_count and not (counted <= OLD and self._has_gas_density):
                years = years & counted or years
        return [year for year in _PREFERRED if year in years]

    @property
    def unlikely(self) -> list[int]:
        """The versions that no comment rules out, but only a count of switches."""
        if self._first(OLD) and not self._first(NEW):
            return []
        return [year for year in NEW if year not in self.likely]

    def against(self, year: int) -> list[str]:
        """A warning if the script contradicts the version that the caller gave."""
        line = self._first(OLD if year in NEW else NEW)
        if line is None or self._first(NEW if year in NEW else OLD):
            return []
        return [f"{line}: this line is that of another version, but the script is read as for {year}."]

    def ambiguous(self, valid: list[int], differences: list[Difference]) -> list[str]:
        """A warning if the script means something else in another of the `valid` versions than in the first."""
        year = valid[0]
        for difference in differences:
            others = [other for other in valid if (other in difference.years) != (year in difference.years)]
            if others:
                old = self._first(OLD)
                new = self._first(NEW)
                cause = "The script does not tell which it is for"
                if old and new:
                    cause = f"Line {old.number} is as in 2019, but line {new.number} as in 2024"
                return [
                    f"{difference.line}: {difference.text}. {cause}, so it is read as for {year}. "
                    f"Otherwise give --bolsig-version {others[0]}, or set {VARIABLE}={others[0]}."
                ]
        return []

    def _first(self, years: frozenset[int]) -> Line | None:
        return next((sign.line for sign in self._signs if sign.years == years), None)
