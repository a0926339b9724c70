"""Reading text as people save it, and writing files so that a crash loses nothing."""

from __future__ import annotations

import codecs
import contextlib
import fcntl
import glob
import os
import re
import secrets
import stat
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from . import limits
from .errors import InputError

PathLike = str | os.PathLike[str]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE | re.ASCII)
# A mantissa; then an exponent after E or D, or one of two or three digits after only its sign, as Fortran may write it.
_NUMBER = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+))(?:[eEdD]([-+]?\d+)|([-+]\d{2,3}))?", re.ASCII)
_INVISIBLE = dict.fromkeys("\ufeff\u200b\x1a", "") | dict.fromkeys("\u00a0\u202f", " ")
_LINE_ENDS = ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029")
MOST_LINES = limits.FILE_BYTES // 16  # each line takes memory of its own, so short ones need a limit too
_STEM = 100  # letters of a file's name that its hidden companions repeat; a name may have only 255 bytes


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
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    start = content[:400]
    if encoding == "utf-8" and start.count(0) > len(start) / 3:  # UTF-16 without its mark
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding, errors="strict" if encoding == "utf-8" else "replace")
    except UnicodeDecodeError:  # by the line, since a merged file may mix UTF-8 and a code page
        text = "".join(map(_decode_line, content.replace(codecs.BOM_UTF8, b"").splitlines(keepends=True)))
    for old, new in (_INVISIBLE | dict.fromkeys(_LINE_ENDS, "\n")).items():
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
    return float(word) if _NOT_FINITE.fullmatch(word) else None


def printable(text: str) -> str:
    """`text` without control characters, so that a name from a file cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else "?" for character in text.replace("\t", " "))


def shortened(text: str, most: int) -> str:
    """`text` in at most this many characters."""
    return text if len(text) <= most else text[: most - 1] + "…"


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
    """Yield a draft's path; when the block ends well, the draft replaces `path` in one step.

    A file that is replaced keeps its mode and, where we may set it, its group.
    """
    check_writable(path)
    target = Path(os.path.realpath(path))
    draft = _draft(target)
    try:
        earlier = target.stat() if target.exists() else None
        if earlier is not None:
            draft.touch(mode=0o600)  # nobody reads the draft who could not read the file
        yield draft
        with open(draft, "rb") as file:
            if earlier is not None:
                _give_access(file.fileno(), earlier)
            os.fsync(file.fileno())
        os.replace(draft, target)
        sync_folder(target.parent)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)


def _give_access(descriptor: int, earlier: os.stat_result) -> None:
    """Some file systems have neither groups nor modes, and refuse both calls."""
    with contextlib.suppress(OSError):
        os.fchown(descriptor, -1, earlier.st_gid)
    with contextlib.suppress(OSError):
        os.fchmod(descriptor, stat.S_IMODE(earlier.st_mode))


def sync_folder(folder: Path) -> None:
    """Make a new name in `folder` survive a power cut, on the file systems that can."""
    sync = getattr(os, "fdatasync", os.fsync)  # only the names matter; macOS lacks the cheaper call
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def sole_writer(path: PathLike) -> Iterator[None]:
    """Claim the output `path` for the block, or refuse if another live process has claimed it.

    The claim is a lock on a hidden file beside it. The system drops that lock when its process dies, however it dies.
    """
    target = Path(os.path.realpath(path))
    marker = target.with_name(f".{target.name[:_STEM]}.{zlib.crc32(os.fsencode(target.name)):08x}.lock")
    with contextlib.ExitStack() as stack:
        try:
            while not _lock(marker, stack):
                pass
        except BlockingIOError:
            raise InputError(
                f"another running process is writing {path}; wait for it, or give each run its own output"
            ) from None
        except OSError:  # a file system without locks cannot tell, which is no reason to refuse
            pass
        stack.callback(_remove, marker)
        yield


def _lock(marker: Path, stack: contextlib.ExitStack) -> bool:
    """Lock `marker` until `stack` closes. False if its last holder removed it meanwhile, so that the lock is void."""
    descriptor = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
    stack.callback(os.close, descriptor)
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    try:
        return os.path.samestat(os.fstat(descriptor), marker.stat())
    except FileNotFoundError:
        return False


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def clear_drafts(path: PathLike) -> None:
    """Remove what killed runs have left half written beside `path`."""
    target = Path(os.path.realpath(path))
    for draft in target.parent.glob(f".{glob.escape(target.name[:_STEM])}.{'[0-9a-f]' * 8}.part"):
        _remove(draft)


def _draft(target: Path) -> Path:
    """A new hidden name beside `target`, on its file system, so that a rename can replace it in one step."""
    target = Path(os.path.realpath(target))
    return target.with_name(f".{target.name[:_STEM]}.{secrets.token_hex(4)}.part")
