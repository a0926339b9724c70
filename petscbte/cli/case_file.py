"""Case files: the options of a solver command, as TOML."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from ..files import printable, read_text
from ..gas.cross_section import LARGEST
from ..gas.processes import Elastic, Excitation, Ionization
from ..gas.readers.block import clean
from ..gas.readers.columns import ProcessFile
from ..inputs.conditions import check_number
from ..inputs.keywords import CHOICES, NUMBERS
from ..inputs.units import Unreduced
from ..inputs.values import number
from .options import OPTIONS, Option

# These are relative to the case file.
_PATHS = ("cross_sections", "waveform", "conditions", "initial", "measured", "output", "plot")
# These keep their letter case.
_NAMES = (*_PATHS, "database", "gas", "quantities", "exclude", "scale", "weights", "level_energies", "fraction")
_WORD = re.compile(r"(^|[,:])\s*[A-Za-z][-A-Za-z]*\s*(?=$|,)")  # may have any letter case, which a unit may not
_PROCESS_HEADING = re.compile(r"""[ \t]*\[\[[ \t"']*process[ \t"']*\]\]""", re.IGNORECASE)
_PROCESS_KEYS = ("kind", "target", "product", "energy_loss", "mass_ratio", "table")
_PARAMETER_UNITS = {"energy_loss": "eV", "mass_ratio": None}
_PARAMETER_OF = {
    "elastic": "mass_ratio",
    "effective": "mass_ratio",
    "excitation": "energy_loss",
    "ionization": "energy_loss",
    "attachment": "energy_loss",  # its threshold, which may be left out
}
_SYNTAX = "Write key = value, with decimal points, true or false, lists in [brackets], and text in 'single quotes'."


def read_case(path: str, command: str, options: Mapping[str, Option] = OPTIONS) -> dict[str, Any]:
    """The settings of a case file, as the command line would give them. Tables, such as `gas`, stand last."""
    text = read_text(path)
    tables = ("petsc_options", *(name for name, option in options.items() if option.entries))
    settings: dict[str, Any] = {}
    processes: list[ProcessFile] = []
    for key, given in _parse(path, text).items():
        name = _name(key)
        if name == "process":
            processes += _processes(path, text, given)
            continue
        inner_keys = given if name in tables and isinstance(given, dict) else ()
        if inner := next((inner for inner in inner_keys if _name(inner) in options), None):
            raise InputError(f"{_place(path, text, inner)}: {inner} stands in the table [{key}]; move it above.")
        try:
            if name in settings:
                raise InputError("it is set twice; delete one")
            settings[name] = _setting(name, given, command, os.path.dirname(path), options)
        except ValueError as error:
            raise InputError(f"{_place(path, text, key)}: {printable(key[:60])}: {error}") from None
    if processes:
        settings["cross_sections"] = [*settings.get("cross_sections", []), *processes]
    return settings


def _processes(path: str, text: str, given: Any) -> list[ProcessFile]:
    """The tables `[[process]]`, each of which describes a file of two columns."""
    if not isinstance(given, list) or not given or not all(isinstance(table, dict) for table in given):
        raise InputError(f"{_place(path, text, 'process')}: each process stands under its own heading [[process]]")
    headings = [row for row, line in enumerate(text.split("\n"), start=1) if _PROCESS_HEADING.match(line)]
    processes = []
    for index, table in enumerate(given):
        place = f"{path}, line {headings[index]}" if len(headings) == len(given) else f"{path}, process {index + 1}"
        try:
            processes.append(_process(path, table))
        except InputError as error:
            raise InputError(f"{place}: in this [[process]], {error}") from None
    return processes


def _process(path: str, table: dict[str, Any]) -> ProcessFile:
    entries = {_name(key): value for key, value in table.items()}
    if len(entries) < len(table):
        raise InputError("a key is set twice; delete one")
    for name, value in entries.items():
        if name not in _PROCESS_KEYS:
            hint = " Settings stand above it." if name in OPTIONS else suggest(name[:60], _PROCESS_KEYS)
            raise InputError(f"{printable(name[:60])} is unknown.{hint} Its keys are: {', '.join(_PROCESS_KEYS)}")
        if name not in _PARAMETER_UNITS and not (isinstance(value, str) and value.strip()):
            raise InputError(f"{name} must be a text in quotes")
    for name in ("kind", "target", "table"):
        if name not in entries:
            raise InputError(f"{name} is missing")
    kind = entries["kind"].strip().lower().replace("ionisation", "ionization")
    if kind not in _PARAMETER_OF:
        raise InputError(
            f"the kind '{printable(kind[:40])}' is unknown.{suggest(kind[:40], _PARAMETER_OF)} "
            f"It may be: {', '.join(_PARAMETER_OF)}"
        )
    parameter = _PARAMETER_OF[kind]
    for name in ("energy_loss", "product") if parameter == "mass_ratio" else ("mass_ratio",):
        if name in entries:
            raise InputError(f"{name} has no meaning for the kind {kind}")
    values = {}
    if parameter in entries:
        try:
            values[parameter] = number(str(entries[parameter]), _PARAMETER_UNITS[parameter])
        except InputError as error:
            raise InputError(f"{parameter}: {error}") from None
        _check_parameter(kind, values[parameter])
    elif kind != "attachment":
        raise InputError(f"{parameter} is missing, which the kind {kind} needs")
    table_path = _path("table", entries["table"].strip(), os.path.dirname(path))
    return ProcessFile(table_path, path, kind, clean(entries["target"]), clean(entries.get("product", "")), **values)


def _check_parameter(kind: str, value: float) -> None:
    """Refuse here, where the line is known, a mass ratio or an energy loss that the process would refuse."""
    if kind == "attachment":
        if not 0 <= value <= LARGEST:
            raise InputError(f"energy_loss is the threshold in eV, and cannot be {value:g}")
    else:
        {"excitation": Excitation, "ionization": Ionization}.get(kind, Elastic)(value, 0.0)


def _parse(path: str, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        reason, _, where = str(error).partition(" (at ")
        line = int(match[1]) if (match := re.match(r"line (\d+)", where)) else text.rstrip().count("\n") + 1
        if reason.startswith(("Cannot overwrite", "Cannot declare")):
            raise InputError(f"{path}, line {line}: this key is set twice; delete one") from None
        shown = printable(text.split("\n")[line - 1].strip()[:60])
        raise InputError(f"{path}, line {line}: cannot read `{shown}` ({reason[:80]}). {_SYNTAX}") from None


def _name(key: str) -> str:
    """The option that a key stands for, in any letter case and with dashes or spaces."""
    return re.sub(r"[\s-]+", "_", key.casefold().strip("- "))


def _place(path: str, text: str, key: str) -> str:
    """The file, and the line that sets `key`. The TOML parser keeps no lines, so it is searched for."""
    match = re.search(rf"""^[ \t\["']*{re.escape(key)}["' \t]*[=\].]""", text, re.MULTILINE)
    return f"{path}, line {text.count(chr(10), 0, match.start()) + 1}" if match else path


def _setting(name: str, given: Any, command: str, folder: str, options: Mapping[str, Option]) -> Any:
    """The value of one key. Paths in it start at `folder`."""
    if name == "petsc_options":
        if not isinstance(given, dict) or not all(isinstance(value, str | int | float) for value in given.values()):
            raise InputError("expected a table of options like snes_rtol = 1e-8 or snes_monitor = true")
        return given
    if name not in options:
        hint = " Settings stand under no [heading]." if isinstance(given, dict) else ""
        raise InputError(f"unknown key.{suggest(name[:60], [*options, 'petsc_options', 'process'])}{hint}")
    option = options[name]
    if isinstance(given, dict) and not option.entries:
        raise InputError("expected a value, not a table. Settings stand under no [heading].")
    if command not in option.commands:
        raise InputError(f"it belongs to {' and '.join(option.commands)}, not to {command}")
    if given in ([], {}, ""):
        raise InputError("it is empty; give a value or delete the line")
    items = given if option.repeats and isinstance(given, list) else [given]
    values = [_value(name, option, item) for item in items]
    if name in _PATHS:
        values = [_path(name, one, folder) if isinstance(one, str) else one for one in values]
    _check(name, values[0])
    return values if option.repeats else values[0]


def _value(name: str, option: Option, given: Any) -> Any:
    """One TOML value, turned into text and read as the command line would read it."""
    if option.parse is None:
        if not isinstance(given, bool):
            raise InputError("expected true or false")
        return given
    if isinstance(given, bool):
        raise InputError("expected a value, not true or false")
    if isinstance(given, dict) and option.entries:
        return {key: option.entries(str(value)) for key, value in given.items()}
    if isinstance(given, list | dict) and (option.parse is str or name in _PATHS):
        raise InputError("expected one value")
    if name == "quantities" and isinstance(given, list):  # a key of rates may hold commas
        return [str(one).strip() for one in given]
    if isinstance(given, list) and name != "gas" and any(isinstance(one, str) and "," in one for one in given):
        raise InputError("a comma stands within a value; write decimal points")
    text = (",".join(map(str, given)) if isinstance(given, list) else str(given)).strip()
    return option.parse(text if name in _NAMES else _WORD.sub(lambda word: word[0].lower(), text))


def _path(name: str, given: str, folder: str) -> str:
    if name == "initial" and given.lower() == "steady":
        return "steady"
    if printable(given) != given:
        raise InputError("a backslash in double quotes starts an escape; write the path in 'single quotes'")
    return os.path.join(folder, os.path.expanduser(given.replace("\\", "/")))


def _check(name: str, value: Any) -> None:
    """Refuse here, where the line is known, what the solver would refuse."""
    if name in NUMBERS:
        entries = np.ravel(np.array(value, dtype=object))
        check_number("it", [one for one in entries if not isinstance(one, str | Unreduced)], NUMBERS[name])
    elif name in CHOICES and value not in CHOICES[name]:
        choices = CHOICES[name]
        raise InputError(f"expected {' or '.join(choices)}, not '{printable(value[:40])}'.{suggest(value, choices)}")
