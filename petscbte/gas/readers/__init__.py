"""A reader for each format of cross sections. A file's content, not its name, tells which one reads it."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
from collections.abc import Callable

from ...errors import InputError
from ...files import PathLike, decode, read_bytes
from .archive import is_zip, read_zip
from .block import Contents
from .columns import ProcessFile, read_columns

_JSON = re.compile(r'\s*(\{\s*("|\}|$)|\[\s*[{\]])')
_YAML = re.compile(r"""^["']?(phases|electron-collisions)["']?:[ \t]*(#.*|\[.*)?$""", re.MULTILINE)


def read_file(path: PathLike) -> Contents:
    """Find the blocks of a cross-section file."""
    if isinstance(path, ProcessFile):
        return read_columns(path)
    content = read_bytes(_located(path))
    contents = read_zip(str(path), content, _read) if is_zip(content) else _read(str(path), content)
    contents.sha256 = hashlib.sha256(content).hexdigest()
    return contents


def _located(path: PathLike) -> PathLike:
    """A mechanism that is not where `path` says may be one that Cantera ships."""
    if isinstance(path, str) and path.endswith(".yaml") and not os.path.exists(path):
        from .mechanism import find_data_file

        with contextlib.suppress(InputError):  # without Cantera, the file is simply missing
            return find_data_file(path) or path
    return path


def _read(path: str, content: bytes) -> Contents:
    text = decode(content, path)
    contents = _reader_for(text)(path, text)
    contents.sort_citations()
    return contents


def _reader_for(text: str) -> Callable[[str, str], Contents]:
    """Only the reader that is needed is imported."""
    if re.match(r"\s*<", text):
        from .lxcat_xml import read_xml

        return read_xml
    if _JSON.match(text):
        from .lxcat_json import read_json

        return read_json
    if _YAML.search(text):
        from .mechanism import read_mechanism

        return read_mechanism
    from .text import read_text

    return read_text
