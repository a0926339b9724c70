"""What READCOLLISIONS loads: the processes of some species from one file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError
from ..files import read_text
from ..gas.mixture import Gas
from ..gas.processes import Attachment, Process
from .lines import Line


@dataclass(frozen=True)
class Reading:
    """The processes of one species from one file, in the file's order.

    With `show_rotations`, which the word SHOWROT in the file sets, each rotation has its own number in the output.
    """

    path: str
    species: str
    processes: tuple[Process, ...]
    extrapolate: bool
    show_rotations: bool
    citations: tuple[str, ...]
    warnings: tuple[str, ...]


def load(
    path: str, file_line: Line, species: list[str], species_line: Line, extrapolate: bool, earlier: Sequence[Reading]
) -> list[Reading]:
    """Read `species` from `path`. A species that was loaded `earlier` gets the file's processes in addition."""
    try:
        show_rotations = bool(re.search(r"^\s*SHOWROT", read_text(path), re.MULTILINE))
    except InputError as error:
        raise file_line.error(str(error)) from None
    readings = []
    for name in species:
        before = [one for one in earlier if one.species == name]
        try:
            gas = _gas([*(one.path for one in before), path], name, earlier)
        except InputError as error:
            raise species_line.error(str(error)) from None
        known = sum(len(one.processes) for one in before)
        processes = tuple(process for process in gas.processes if process.target == name)[known:]
        if known and not processes:
            raise species_line.error(f"{path} has no process of {name}")
        citations = tuple(text for source in gas._sources if source.name == path for text in source.citations)
        warnings = list(gas._warnings)
        if any(isinstance(process, Attachment) and process.three_body for process in processes):
            warnings.append(
                f"{species_line}: the three-body attachment of {name} is used as it stands, as in BOLSIG+. "
                f"Multiply its rate by the density of {name} in 1/cm3; the totals and the distribution lack it."
            )
        readings.append(Reading(path, name, processes, extrapolate, show_rotations, citations, tuple(warnings)))
    return readings


def _gas(files: list[str], species: str, earlier: Sequence[Reading]) -> Gas:
    """The gas of one species. An excited state is read only with its parent, which an earlier file may hold."""
    try:
        return Gas.from_lxcat(files, species)
    except InputError as error:
        others = list(dict.fromkeys(one.path for one in earlier if one.path not in files))
        if not others or "no elastic data" not in str(error):
            raise
    return Gas.from_lxcat([*others, *files], species)
