"""What READCOLLISIONS loads: the processes of some species from one file."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError
from ..files import read_bytes
from ..gas.mixture import Gas
from ..gas.processes import Attachment, Process
from .lines import Line


@dataclass(frozen=True)
class Request:
    """A READCOLLISIONS instruction."""

    path: str
    file_line: Line
    species: list[str]
    species_line: Line
    extrapolate: bool


@dataclass(frozen=True)
class Reading:
    """The processes of one species from one file, in the file's order.

    Attributes:
        species: as the script spells it.
        known_as: as the file spells it.
        show_rotations: whether the file has the word SHOWROT, which gives each rotation its own number in the output.
    """

    path: str
    species: str
    known_as: str
    processes: tuple[Process, ...]
    extrapolate: bool
    show_rotations: bool
    citations: tuple[str, ...]
    warnings: tuple[str, ...]


def load(request: Request, earlier: Sequence[Reading]) -> list[Reading]:
    """Read the species of `request`. One that was loaded `earlier` gets the file's processes in addition."""
    with request.file_line.blamed():
        show_rotations = bool(re.search(rb"(?m)^(?:\xef\xbb\xbf)?[ \t]*SHOWROT", read_bytes(request.path)))
    try:
        return [_reading(request, species, earlier, show_rotations) for species in request.species]
    except InputError as error:
        raise request.species_line.error(_for_scripts(str(error))) from None


def _reading(request: Request, species: str, earlier: Sequence[Reading], show_rotations: bool) -> Reading:
    path = request.path
    gas = _gas(request, species, earlier)
    known_as = next(iter(gas.fractions))
    processes = [one for one in gas.processes if gas._species_of(one.target) == known_as and one.origin.path == path]
    if not processes and any(one.species == species for one in earlier):
        raise InputError(f"{path} has no process of {species}")
    warnings = [_for_scripts(text) for text in gas._warnings]
    if any(isinstance(process, Attachment) and process.three_body for process in processes):
        warnings.append(
            f"{request.species_line}: the three-body attachment of {species} is used as it stands, as in BOLSIG+. "
            f"Multiply its rate by the density of {species} in 1/cm3; the totals and the distribution lack it."
        )
    citations = tuple(text for source in gas._sources if source.name == path for text in source.citations)
    return Reading(
        path, species, known_as, tuple(processes), request.extrapolate, show_rotations, citations, tuple(warnings)
    )


def _gas(request: Request, species: str, earlier: Sequence[Reading]) -> Gas:
    """A gas whose first species is this one, from all the files that name it, so that two sets are noticed.

    A species without elastic data is read only beside another, which may be in an earlier file.
    """
    files = [*(one.path for one in earlier if one.species == species), request.path]
    try:
        return Gas.from_lxcat(files, species)
    except InputError:
        hosts = [(request.path, name) for name in request.species] + [(one.path, one.species) for one in earlier]
        for path, host in hosts:
            with contextlib.suppress(InputError):
                gas = Gas.from_lxcat(files + [path] * (path not in files), {species: 0, host: 1})
                if _is_mentioned(gas, request.path):
                    return gas
        raise


def _is_mentioned(gas: Gas, path: str) -> bool:
    """Whether the file has the gas's first species, as a target or a product."""
    names = {name for one in gas.processes if one.origin.path == path for name in (one.target, one.product)}
    return next(iter(gas.fractions)) in map(gas._species_of, names)


def _for_scripts(message: str) -> str:
    """A message of the readers may advise an option that only other commands have."""
    return message + " For a script, edit the file in place of that option." * (" --" in message)
