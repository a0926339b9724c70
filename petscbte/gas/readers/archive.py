"""A zip of cross-section files. It is unpacked in memory, never onto the disk."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath

from ... import limits
from ...errors import InputError
from .block import Contents, OtherKind, clean

_PICTURES = (".png", ".jpg", ".jpeg", ".gif", ".svg", ".pdf", ".eps")
_DOCUMENTS = (".doc", ".docx", ".xls", ".xlsx", ".odt", ".ods")
_DATA = ("", ".txt", ".dat", ".json", ".xml")  # a flaw in one of these is never passed over
_PREFERRED = {".json": 1, ".xml": 2}  # after text, where a download holds the same data in several formats
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError)


def is_zip(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def read_zip(path: str, content: bytes, read: Callable[[str, bytes], Contents]) -> Contents:
    """The blocks of all the members, each of which `read` reads. A note names those that are passed over."""
    whole = Contents(path)
    taken: dict[PurePosixPath, PurePosixPath] = {}
    others = []
    for name, packed in sorted(_unpack(path, content), key=lambda member: _PREFERRED.get(member[0].suffix.lower(), 0)):
        if name.suffix.lower() in _PREFERRED and (twin := taken.get(name.with_suffix(""))):
            whole.notes.append(f"{path}/{name} is passed over, as another format of {twin}.")
            continue
        if is_zip(packed):
            raise InputError(f"{path}/{name} is a zip within a zip; unpack it")
        try:
            member = read(f"{path}/{name}", packed)
        except InputError as error:
            is_binary = b"\0" in packed and name.suffix.lower() not in _DATA
            if not (is_binary or isinstance(error, OtherKind)):
                raise
            others.append(f"{error}.")
            continue
        taken[name.with_suffix("")] = name
        for block in member.blocks:
            whole.add(block)
        for owner, texts in member.citations.items():
            whole.citations.setdefault(owner, []).extend(texts)
    if not whole.blocks:
        raise OtherKind(" ".join([f"{path} is a zip without cross sections.", *others[:3]]))
    whole.notes += others
    return whole


def _unpack(path: str, content: bytes) -> list[tuple[PurePosixPath, bytes]]:
    try:
        # The directory is read whole, so its entries are counted first.
        limits.check(f"files in {path}", content.count(b"PK\x01\x02"), limits.ZIP_MEMBERS)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if _may_hold_data(member)]
            limits.check(f"unpacked bytes in {path}", sum(member.file_size for member in members), limits.FILE_BYTES)
            return [(PurePosixPath(clean(member.filename)), _content(path, archive, member)) for member in members]
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is not a text file; unpack it or download it again, as this zip cannot be read: {clean(error)}"
        ) from None


def _content(path: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # the others unpack without a bound
        raise InputError(f"{path} is packed by an unusual method; unpack it, or pack it as an ordinary zip")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)  # no more than the directory states, whatever the stream holds


def _may_hold_data(member: zipfile.ZipInfo) -> bool:
    name = PurePosixPath(clean(member.filename))
    hidden = name.name.startswith(".") or "__MACOSX" in name.parts
    return bool(member.file_size and name.name) and not hidden and name.suffix.lower() not in _PICTURES + _DOCUMENTS
