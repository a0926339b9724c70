"""A folder with a table's data, and the sources that read it from C, C++ and Fortran.

The data file is little-endian. It has `MAGIC`; seven 32-bit integers (the version, and the numbers of axes, columns,
nodes, patches, basis functions and bytes of text); the tolerance; the arrays of the `Layout` in their order, as doubles
and 32-bit integers; a name and a unit for each axis and column, each ended by a zero byte; and the CRC-32 of all that.
"""

from __future__ import annotations

import contextlib
import math
import struct
import zlib
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

from ..errors import InputError
from ..files import PathLike, atomic, printable, read_bytes
from ..inputs.keywords import CHOICES, NUMBERS
from .layout import Layout
from .storage import Definition

MAGIC = b"petscbte table\0\0"
VERSION = 1
DATA = "table.dat"
INDEX = "table.txt"
SOURCES = ("petscbte_table.h", "petscbte_table.c", "petscbte_tables.f90")
_MARK = MAGIC.rstrip(b"\0")  # every file of an export has this near its start
_NEAR_START = 40


def encode(definition: Definition, layout: Layout) -> bytes:
    named = [(one.name, one.unit) for one in definition.box.axes] + [(one.name, one.unit) for one in definition.columns]
    text = b"".join(printable(word).encode() + b"\0" for pair in named for word in pair)
    sizes = [*map(len, (layout.axes, layout.powers, layout.nodes, layout.spans, layout.degrees)), len(text)]
    arrays = (one.astype("<f8" if one.dtype.kind == "f" else "<i4").tobytes() for one in layout)
    content = b"".join([MAGIC, struct.pack("<7id", VERSION, *sizes, definition.box.tolerance), *arrays, text])
    return content + struct.pack("<I", zlib.crc32(content))


def _shown(name: str, value: object) -> str:
    return f"{value:.10g} {NUMBERS[name].unit}".rstrip() if name in NUMBERS and isinstance(value, float) else str(value)


def _index(definition: Definition, remarks: Sequence[str]) -> bytes:
    box = definition.box
    defaults: dict[str, object] = {name: one.default for name, one in NUMBERS.items() if not math.isnan(one.default)}
    defaults |= {name: options[0] for name, options in CHOICES.items()}
    replaced = set(box.names)
    if "pressure" in {*box.names, *box.held}:
        replaced.add("gas_density")
    held = {name: value for name, value in defaults.items() if name not in replaced} | box.held
    held |= {f"fraction of {name}": share for name, share in box.held_fractions.items()}
    held |= {f"share of {name} in the rest of the gas": share for name, share in box.proportions.items()}
    lines = [f"{_MARK.decode()}: what {DATA} holds", "", f"SHA-256 of the gas: {definition.gas_digest}"]
    lines += [f"cross sections: {source.name} {source.sha256}".rstrip() for source in definition.sources]
    lines += [*remarks, "", "Held:", *(f"  {name} = {_shown(name, value)}" for name, value in held.items())]
    lines += ["", "Axes, in the order of a cell's conditions:", *(f"  {axis}" for axis in box.axes)]
    lines += ["", "Quantities:", *(f"  {one.name}  [{one.unit}]" for one in definition.columns)]
    return "".join(printable(line) + "\n" for line in lines).encode()


def export(definition: Definition, layout: Layout, remarks: Sequence[str], path: PathLike) -> None:
    """Write the folder. Every file is drafted before the first is replaced, and only an earlier export's may be."""
    folder = Path(path)
    reader = resources.files(__package__) / "reader"
    contents = {DATA: encode(definition, layout), INDEX: _index(definition, remarks)}
    contents |= {name: (reader / name).read_bytes() for name in SOURCES}
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"cannot write {folder}: it is a file, and the format c needs a folder")
        for file in (folder / name for name in contents):
            if file.exists() and _MARK not in read_bytes(file)[:_NEAR_START]:
                raise InputError(f"will not replace {file}: no export wrote it. Move it, or choose another folder")
        folder.mkdir(exist_ok=True)
        with contextlib.ExitStack() as drafts:
            for name, content in contents.items():
                drafts.enter_context(atomic(folder / name)).write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
