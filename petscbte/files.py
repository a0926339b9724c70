"""Reading text as people save it, and writing files so that a crash loses nothing."""

from __future__ import annotations

import codecs
import contextlib
import glob
import os
import re
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path

from . import limits
from .errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+))(?:[eEdD]([-+]?\d+)|([-+]\d{2,3}))?", re.ASCII)
_UNSEEN = dict.fromkeys("\ufeff\u200b\x1a", "") | dict.fromkeys("\u00a0\u202f", " ")
_LINE_ENDS = ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029")
MOST_LINES = limits.FILE_BYTES // 16


def read_bytes(path: PathLike) -> bytes:
    """The content of an input file, or an `InputError` that says why not."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected the path of a file, not {path!r:.60}")
    content = bytearray()
    try:
        with open(path, "rb") as file:
            limits.check(f"bytes in {path}", os.fstat(file.fileno()).st_size, limits.FILE_BYTES)
            while piece := file.read(2**20):  # a pipe does not tell its size
                content += piece
                limits.check(f"bytes in {path}", len(content), limits.FILE_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return bytes(content)


def decode(content: bytes, path: PathLike) -> str:
    """Text with Unix line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    limits.check(f"lines in {path}", max(content.count(b"\n"), content.count(b"\r")), MOST_LINES)
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    start = content[:400]
    if encoding == "utf-8" and start.count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding, errors="strict" if encoding == "utf-8" else "replace")
    except UnicodeDecodeError:  # by the line, since a merged file may mix UTF-8 and a code page
        text = "".join(map(_decode_line, content.replace(codecs.BOM_UTF8, b"").splitlines(keepends=True)))
    for old, new in (_UNSEEN | dict.fromkeys(_LINE_ENDS, "\n")).items():
        text = text.replace(old, new)
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; unpack it, or save it as plain text or CSV")
    if not text or text.isspace():
        raise InputError(f"{path} is empty; save or download it again")
    return text


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def read_text(path: PathLike) -> str:
    """The decoded content of an input file."""
    return decode(read_bytes(path), path)


def parse_number(word: str) -> float | None:
    """A number with a decimal point or comma and a C or Fortran exponent; None if `word` is no number.

    >>> parse_number("1,5D-20"), parse_number("2.0-101"), parse_number("eV")
    (1.5e-20, 2e-101, None)
    """
    word = word.replace("\u2212", "-")
    if match := _NUMBER.fullmatch(word):
        if match[3] and match[1].lstrip("+-").isdigit():  # "10-20" is a range, not 10e-20
            return None
        return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    return float(word) if re.fullmatch(r"[-+]?(nan|inf|infinity)", word, re.IGNORECASE | re.ASCII) else None


def printable(text: str) -> str:
    """`text` without control characters, so that a name from a file cannot steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " if c == "\t" else "?" for c in text)


def check_writable(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse an output that cannot be written, or that is one of the `inputs`."""
    target = Path(path)
    if "\0" in str(path):
        raise InputError(f"expected the path of a file, not {path!r:.60}")
    try:
        if target.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if target.exists() and any(os.path.exists(source) and target.samefile(source) for source in inputs):
            raise InputError(f"will not overwrite the input file {path}; choose another name for the output")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"cannot write {path}: it is read-only or not a regular file")
        probe = _draft(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a draft's path; when the block ends well, the draft replaces `path` in one step."""
    check_writable(path)
    draft = _draft(Path(path))
    try:
        yield draft
        with open(draft, "rb") as file:
            os.fsync(file.fileno())
        os.replace(draft, os.path.realpath(path))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)


def clear_drafts(path: PathLike) -> None:
    """Remove what killed runs have left half written beside `path`."""
    target = Path(os.path.realpath(path))
    for draft in target.parent.glob(f".{glob.escape(target.name[:100])}.{'[0-9a-f]' * 8}.part"):
        with contextlib.suppress(OSError):
            draft.unlink()


def _draft(target: Path) -> Path:
    target = Path(os.path.realpath(target))
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
