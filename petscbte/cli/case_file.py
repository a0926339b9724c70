"""Case files: the options of a solver command, as TOML."""

from __future__ import annotations

import os
import re
import tomllib
from typing import Any

from ..errors import InputError, suggest
from ..files import printable, read_text
from .options import OPTIONS, Option

_PATHS = ("cross_sections", "waveform", "conditions", "initial", "output", "plot")  # relative to the case file


def read_case(path: str, command: str) -> dict[str, Any]:
    """The settings of a case file, as the command line would give them. A table `petsc_options` may stand last."""
    text = read_text(path)
    try:
        entries = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: {error}. Write key = value, with decimal points, and text in 'quotes'.") from None
    settings: dict[str, Any] = {}
    for key, given in entries.items():
        name = re.sub(r"[\s-]+", "_", key.casefold())
        try:
            if name in settings:
                raise InputError("it is set twice")
            settings[name] = _setting(name, given, command, os.path.dirname(path))
        except InputError as error:
            raise InputError(f"{_place(path, text, key)}: {printable(key)}: {error}") from None
    return settings


def _place(path: str, text: str, key: str) -> str:
    match = re.search(rf"""^[ \t\["']*{re.escape(key)}["' \t]*[=\].]""", text, re.MULTILINE)
    return f"{path}, line {text.count(chr(10), 0, match.start()) + 1}" if match else path


def _setting(name: str, given: Any, command: str, folder: str) -> Any:
    if name == "petsc_options" and isinstance(given, dict):
        return given
    if name not in OPTIONS:
        raise InputError(f"unknown key.{suggest(name, [*OPTIONS, 'petsc_options'])}")
    option = OPTIONS[name]
    if command not in option.commands:
        raise InputError(f"it belongs to {' and '.join(option.commands)}, not to {command}")
    items = given if option.repeats and isinstance(given, list) else [given]
    values = [_value(name, option, item) for item in items]
    if name in _PATHS:
        values = [os.path.join(folder, one) if isinstance(one, str) and one != "steady" else one for one in values]
    return values if option.repeats else values[0]


def _value(name: str, option: Option, given: Any) -> Any:
    if (option.parse is None) != isinstance(given, bool):
        raise InputError("expected true or false" if option.parse is None else "expected a value, not true or false")
    if option.parse is None:
        return given
    if isinstance(given, dict):
        if name != "gas":
            raise InputError("expected a value, not a table")
        given = [f"{species}={fraction}" for species, fraction in given.items()]
    return option.parse(",".join(map(str, given)) if isinstance(given, list) else str(given))
