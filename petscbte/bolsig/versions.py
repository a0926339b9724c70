"""Which version of BOLSIG+ a script was written for, as far as the script tells."""

from __future__ import annotations

import re
from dataclasses import dataclass

from .lines import Line

YEARS = (2016, 2019, 2024)
OLD = frozenset({2016, 2019})
NEW = frozenset({2024})
_SINCE_2019 = frozenset({2019, 2024})
_ONLY_2016 = frozenset({2016})
_DATES = {2016: "03/2016", 2019: "11/2019", 2024: "07/2024"}
_DEFAULT = 2019  # its files hold all that those of 2016 hold
_GAS_DENSITIES = 1e21  # 1/m3: from 0.03 Torr up, and more than most plasma densities


@dataclass(frozen=True)
class Clue:
    """A line that only the versions of `years` would have."""

    line: Line
    years: frozenset[int]


class Version:
    """Gathers the clues of a script, and answers the questions on which versions differ.

    Comments and values decide. The count of the switches of SAVERESULTS only narrows what they leave open, since a
    script may have one too many, and the manual of 2024 itself shows one too few.
    """

    def __init__(self, given: int | None) -> None:
        self._given = given
        self._clues: list[Clue] = []
        self._by_count: set[frozenset[int]] = set()
        self._has_gas_density = False

    def see_density(self, line: Line, value: float | None) -> None:
        """The eighth condition. The first word counts, as a comment may go on to tell its history."""
        if word := re.search(r"\b(gas|neutral)\b|\b(plasma|electron)\b", line.text, re.IGNORECASE):
            self._clues.append(Clue(line, NEW if word[1] else OLD))
        self._has_gas_density |= value is None or value >= _GAS_DENSITIES

    def see_coulomb_model(self, line: Line, value: float | None) -> None:
        if (value or 0) > 1 or re.search(r"modified\s+coulomb", line.text, re.IGNORECASE):
            self._clues.append(Clue(line, NEW))

    def see_format(self, line: Line, value: int) -> None:
        if stated := re.search(r"\b([34])\s*=\s*E/N", line.text, re.IGNORECASE):
            self._clues.append(Clue(line, OLD if stated[1] == "3" else NEW))
        if value == 7:  # there were only six before
            self._clues.append(Clue(line, NEW))

    def see_switches(self, has_eighth: bool, spare_line: bool) -> None:
        """The eighth switch came after 2016. Later versions take any line for it, and so need a `spare_line`."""
        self._by_count.add(_SINCE_2019 if has_eighth else OLD if spare_line else _ONLY_2016)

    @property
    def _possible(self) -> frozenset[int]:
        if self._given is not None:
            return frozenset({self._given})
        years = frozenset(YEARS).intersection(*(clue.years for clue in self._clues))
        if not years:
            return frozenset(YEARS)
        for counted in (_SINCE_2019, OLD, _ONLY_2016):
            if counted in self._by_count and not (counted <= OLD and self._has_gas_density):
                years = years & counted or years
        return years

    @property
    def year(self) -> int:
        """The version whose labels the files get."""
        possible = self._possible
        return _DEFAULT if _DEFAULT in possible else max(possible)

    @property
    def date(self) -> str:
        return _DATES[self.year]

    def is_among(self, years: frozenset[int], line: Line, difference: str) -> bool:
        """Whether the script is for one of `years`. If it does not tell, ask, with the `difference` on `line`."""
        possible = self._possible
        if possible <= years or possible.isdisjoint(years):
            return possible <= years
        old, new = self._first_clue(OLD), self._first_clue(NEW)
        cause = "The script does not tell which it is for"
        if old and new:
            cause = f"Line {old.number} is as in 2019, but line {new.number} as in 2024"
        choices = " or ".join(map(str, sorted(possible)))
        raise line.error(f"{difference}. {cause}: give --bolsig-version {choices}")

    def doubts(self) -> list[str]:
        """A warning if the script contradicts the version that was given."""
        line = self._first_clue(OLD if self._given in NEW else NEW)
        if self._given is None or line is None:
            return []
        return [f"{line}: this line is that of another version, but the script is read as for {self._given}."]

    def _first_clue(self, years: frozenset[int]) -> Line | None:
        return next((clue.line for clue in self._clues if clue.years == years), None)
