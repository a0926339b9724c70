"""The files that hold machine code. No failure here stops a solve: what cannot be read or kept is compiled again."""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import os
import stat
import time
from collections.abc import Iterator
from pathlib import Path

_DIGEST_BYTES = 32
_VERSIONS_KEPT = 4  # of one kernel on one platform, so that a few installations or branches can share a folder
_LONGEST_WAIT = 300.0  # s for another process. One kernel compiles in under 20 s, so that process has been stopped.
_POLL = 0.05  # s


def folders() -> list[Path]:
    """All of these are read, and the first that takes a file is written to."""
    found = [Path(__file__).parent / "__pycache__" / "kernels"]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        found.insert(0, Path(chosen, "petscbte"))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(user_cache):
        found.append(Path(user_cache, "petscbte"))
    return [*found, _temporary_folder()]


def _temporary_folder() -> Path:
    return Path(os.environ.get("TMPDIR") or "/tmp", f"petscbte-kernels-{os.getuid()}")


def _is_trusted(folder: Path) -> bool:
    """Another user could have made the temporary folder, and put code there for us to run."""
    if folder != _temporary_folder():
        return True
    status = folder.lstat()
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022


def _writable_folders() -> Iterator[Path]:
    for folder in folders():
        try:
            folder.mkdir(mode=0o700 if folder == _temporary_folder() else 0o777, parents=True, exist_ok=True)
            is_usable = _is_trusted(folder) and os.access(folder, os.W_OK)
        except OSError:
            continue
        if is_usable:
            yield folder


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def read(name: str) -> bytes | None:
    """The content of the first file of this name that is whole."""
    for folder in folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes() if _is_trusted(folder) else b""
            if stored[:_DIGEST_BYTES] == _checksum(name, stored[_DIGEST_BYTES:]):
                return stored[_DIGEST_BYTES:]
    return None


def write(name: str, content: bytes) -> Path | None:
    """Store a file, whose name ends in ".version". Return its folder, or None if no folder takes it."""
    for folder in _writable_folders():
        draft = folder / f".{os.urandom(8).hex()}.part"
        try:
            draft.write_bytes(_checksum(name, content) + content)
            draft.replace(folder / name)
        except OSError:
            continue
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
        with contextlib.suppress(OSError):
            versions = [path for path in folder.iterdir() if path.stem == Path(name).stem]
            for old in sorted(versions, key=os.path.getmtime)[:-_VERSIONS_KEPT]:
                old.unlink()
        return folder
    return None


def check() -> Path | None:
    """The folder that a new kernel would go to, found by writing a file of a kernel's size."""
    name = f"check-{os.getpid()}.0"
    folder = write(name, bytes(100_000))
    if folder is not None:
        (folder / name).unlink(missing_ok=True)
    return folder


@contextlib.contextmanager
def sole_compiler(name: str) -> Iterator[None]:
    """Wait while another process compiles the file of this name. The system drops its lock however it ends."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, StopIteration):  # without a folder or without locks, each process compiles
            marker = next(_writable_folders()) / f".{Path(name).stem}.lock"
            descriptor = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, descriptor)
            deadline = time.monotonic() + _LONGEST_WAIT
            while not _lock(descriptor) and time.monotonic() < deadline:
                time.sleep(_POLL)
        yield


def _lock(descriptor: int) -> bool:
    """Unlike `flock`, this lock holds between the nodes of NFS, and a forked child does not inherit it."""
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True
