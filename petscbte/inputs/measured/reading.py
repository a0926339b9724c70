"""Reads a file of measured swarm data in whichever format it has."""

from __future__ import annotations

import re
from collections.abc import Collection

from ...errors import InputError
from ...files import read_text
from . import lxcat, sheet
from .sets import MeasuredSet

_LXCAT = re.compile(r'^[ \t"]*(PROCESS|COLUMNS)\s*:', re.MULTILINE | re.IGNORECASE)
_CROSS_SECTION = re.compile(r"^(ELASTIC|EFFECTIVE|MOMENTUM|EXCITATION|IONIZATION|ATTACHMENT)\s*$", re.MULTILINE)
_MOST_REASONS = 3  # that an error repeats


def read_measured(path: str, species: Collection[str]) -> tuple[list[MeasuredSet], list[str]]:
    """The file's sets for the gas that is made of `species`, and warnings. A CSV file is taken to be of that gas."""
    text = read_text(path)
    if keyword := _CROSS_SECTION.search(text):
        line = text.count("\n", 0, keyword.start()) + 1
        raise InputError(f"{path}, line {line}: this is a cross section, not swarm data. Give it with -x.")
    if not _LXCAT.search(text):
        return sheet.read_sets(path, text), []
    sets, warnings = lxcat.read_sets(path, text, species)
    if not sets:
        raise InputError(" ".join([f"{path} holds no set that can be compared.", *warnings[:_MOST_REASONS]]))
    return sets, warnings
