"""A sweep of the field as the tables that other codes read."""

from __future__ import annotations

import numpy as np

from ...errors import InputError, suggest
from ...files import PathLike
from ..result import Record
from . import afivo, bolsig, folder
from .sweep import FieldSweep

_WRITERS = {"bolsig": bolsig.write, "afivo": afivo.write, "tables": folder.write}
FORMATS = tuple(_WRITERS)
AXES = ("field", "mean_energy")


def export(record: Record, path: PathLike, format: str, against: str = "field", molar: bool = False) -> None:
    """Write `record` in one of `FORMATS`, or refuse before anything is written.

    `against` is the first column. With `molar`, rate and Townsend coefficients are per mole of gas.
    """
    for name, value, options in (("format", format, FORMATS), ("against", against, AXES)):
        if not isinstance(value, str) or value not in options:
            raise InputError(
                f"{name} must be one of {', '.join(options)}, not {value!r:.60}.{suggest(str(value), options)}"
            )
    if against != "field" and format != "tables":
        raise InputError(f"the {format} format is always against the field; only tables can be against {against}")
    if not isinstance(molar, bool | np.bool_):
        raise InputError(f"molar must be True or False, not {molar!r:.60}")
    if molar and format != "tables":
        raise InputError(f"the readers of the {format} format expect m3/s; only tables can be molar")
    _WRITERS[format](FieldSweep(record, format, against, bool(molar)), path)
