"""What READCOLLISIONS loads: the processes of some species from one file."""

from __future__ import annotations

import contextlib
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from ..errors import InputError
from ..files import decode, read_bytes
from ..gas.mixture import Gas
from ..gas.processes import Attachment, Process
from .lines import Line

_KEPT_GASES = 64  # that are read already; a script reads one for each of its species
_SHOWROT = re.compile(rb"(?m)^(?:\xef\xbb\xbf)?[ \t]*SHOWROT")
_MOST_REFERENCE_LINES = 100  # that BOLSIG+ copies after the first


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
        digest: the SHA-256 of the file.
        species: as the script spells it.
        known_as: as the file spells it.
        show_rotations: whether the file has the word SHOWROT, which gives each rotation its own number in the output.
        references: the lines that BOLSIG+ copies from the file into its heading.
    """

    path: str
    digest: str
    species: str
    known_as: str
    processes: tuple[Process, ...]
    extrapolate: bool
    show_rotations: bool
    references: tuple[str, ...]
    warnings: tuple[str, ...]


def load(request: Request, earlier: Sequence[Reading]) -> list[Reading]:
    """Read the species of `request`. One that was loaded `earlier` gets the file's processes in addition."""
    with request.file_line.blamed():
        content = read_bytes(request.path)
    try:
        return [_reading(request, species, earlier, content) for species in request.species]
    except InputError as error:
        raise request.species_line.error(_for_scripts(str(error))) from None


def _reading(request: Request, species: str, earlier: Sequence[Reading], content: bytes) -> Reading:
    path = request.path
    digest = hashlib.sha256(content).hexdigest()
    gas = _gas(request, digest, species, earlier)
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
    return Reading(
        path,
        digest,
        species,
        known_as,
        tuple(processes),
        request.extrapolate,
        show_rotations=_SHOWROT.search(content) is not None,
        references=_references(content, path, known_as),
        warnings=tuple(warnings),
    )


def _references(content: bytes, path: str, species: str) -> tuple[str, ...]:
    """The text of each block that has the line COMMENT, then the species, and ends at a line of dashes."""
    try:
        text = decode(content, path)
    except InputError:  # an archive, which BOLSIG+ does not read
        return ()
    start = rf"^[ \t]*COMMENT.*\n[ \t]*{re.escape(species)}[ \t]*(?:<?->.*)?\n"
    body = rf"(.*)\n((?:(?![ \t]*-----).*\n){{0,{_MOST_REFERENCE_LINES}}})"
    lines = []
    for first, others in re.findall(start + body, text, re.MULTILINE):
        title = "How to reference in publications:"
        if not first.startswith("References"):
            title += f" {first}"
        lines += [title, *others.split("\n")[:-1]]
    return tuple(line.rstrip() for line in lines)


def _gas(request: Request, digest: str, species: str, earlier: Sequence[Reading]) -> Gas:
    """A gas whose first species is this one, from all the files that name it, so that two sets are noticed.

    A species without elastic data is read only beside another, which may be in an earlier file.
    """
    requested = (request.path, digest)
    files = (*((one.path, one.digest) for one in earlier if one.species == species), requested)
    try:
        return _read(files, species)
    except InputError:
        hosts = [(requested, name) for name in request.species] + [
            ((one.path, one.digest), one.species) for one in earlier
        ]
        for file, host in hosts:
            with contextlib.suppress(InputError):
                gas = _read(files if file in files else (*files, file), species, host)
                if _is_mentioned(gas, request.path):
                    return gas
        raise


@lru_cache(maxsize=_KEPT_GASES)
def _read(files: tuple[tuple[str, str], ...], species: str, host: str | None = None) -> Gas:
    """`files` are pairs of path and digest, so that a file that has changed is read again."""
    return Gas.from_lxcat([path for path, _ in files], species if host is None else {species: 0, host: 1})


def _is_mentioned(gas: Gas, path: str) -> bool:
    """Whether the file has the gas's first species, as a target or a product."""
    names = {name for one in gas.processes if one.origin.path == path for name in (one.target, one.product)}
    return next(iter(gas.fractions)) in map(gas._species_of, names)


def _for_scripts(message: str) -> str:
    """A message of the readers may advise an option that only other commands have."""
    return f"{message} For a script, edit the file in place of that option." if " --" in message else message
