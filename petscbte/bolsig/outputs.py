"""The files that a script asks for."""

from __future__ import annotations

from dataclasses import dataclass

from .lines import Line
from .runs import Key, Run
from .versions import NEW, Version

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
        """The name of the format."""
        if self.format <= 2:
            return _OLD_FORMATS[self.format - 1]
        old = _OLD_FORMATS[self.format - 1] if self.format <= len(_OLD_FORMATS) else "none"
        new = _NEW_FORMATS[self.format - 1]
        difference = f"format {self.format} is '{old}' in 2016 and 2019, and '{new}' in 2024"
        name = new if version.is_among(NEW, self.format_line, difference) else old
        if name == "none":
            raise self.format_line.error(f"there is no format {self.format} before 2024")
        if name == "separate":
            raise self.format_line.error("petscbte cannot write the format 'separate'; the E/N tables are format 4")
        return name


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
