"""The files that a script asks for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from .lines import Line
from .runs import Key, Run
from .versions import NEW, Difference, Version

_OLD_FORMATS = ("run by run", "combined", "E/N", "energy", "SIGLO", "PLASIMO")
_NEW_FORMATS = (*_OLD_FORMATS[:2], "separate", *_OLD_FORMATS[2:])
MOST_FORMATS = len(_NEW_FORMATS)


@dataclass(frozen=True)
class Switches:
    """What SAVERESULTS is to write, in the order of its lines."""

    conditions: bool
    transport: bool
    rates: bool
    inverse_rates: bool
    energy_losses: bool
    distribution: bool
    skip_failed: bool
    cross_sections: bool


@dataclass(frozen=True)
class Save:
    """A SAVERESULTS instruction, with the runs that exist at that point. `line` names the file."""

    line: Line
    path: str
    runs: tuple[Run, ...]
    format: int
    format_line: Line
    switches: Switches

    def layout(self, version: Version) -> str:
        """The name of the format in this version."""
        formats = _NEW_FORMATS if version.year in NEW else _OLD_FORMATS
        if self.format > len(formats):
            raise self.format_line.error(f"there is no format {self.format} before 2024")
        return formats[self.format - 1]

    def differences(self) -> Iterator[Difference]:
        """Where the versions that have this format give it different meanings."""
        if self.format > len(_OLD_FORMATS):
            return
        old = _OLD_FORMATS[self.format - 1]
        new = _NEW_FORMATS[self.format - 1]
        if old != new:
            text = f"format {self.format} is '{old}' in 2016 and 2019, and '{new}' in 2024"
            yield Difference(self.format_line, NEW, text)


@dataclass(frozen=True)
class Matrices:
    """The file of a RUN2D instruction. Its runs go down each column in turn, and a column has `row_count` of them."""

    line: Line
    path: str
    runs: tuple[Run, ...]
    row_variable: str
    column_variable: Key
    row_count: int


Output = Save | Matrices
