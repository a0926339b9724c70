"""`petscbte inspect`: what cross-section files hold, and what is wrong with it."""

from __future__ import annotations

import json
import os
import re
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, suggest
from ..files import check_writable
from ..gas.entries import Entry, make_entries
from ..gas.flaws import data_warnings
from ..gas.loading import read_files
from ..gas.meaning import read_process
from ..gas.processes import Attachment, Elastic, Ionization, Process, Rotation
from ..gas.readers.block import Block, Contents
from ..gas.rotation import place_rotations
from ..gas.selection import Catalogue
from ..inputs.species import find_name
from ..results.text_table import TextTable
from . import terminal


@dataclass(frozen=True)
class _Species:
    """What one file holds for one target. `elastic` names the species whose elastic data it uses, if any."""

    name: str
    elastic: str | None
    databases: list[str]
    entries: list[tuple[Block, Entry]]
    errors: list[str]
    warnings: list[str]


def run(paths: list[str], gases: list[str], plot: str | None, as_json: bool) -> int:
    """List the files' contents, or only those of `gases`. Flaws are reported, and do not change the exit status."""
    if plot is not None:
        from ..results.plots import figures

        figures.check_suffix(plot)
        check_writable(plot, paths)
    files = read_files(paths)
    known = dict.fromkeys(block.target for file in files for block in file.blocks if block.target)
    for name in gases:
        if find_name(name, known) is None:
            raise InputError(f"unknown gas '{name}'.{suggest(name, known)} The files have: {', '.join(known)}")
    chosen = [find_name(name, known) or name for name in gases]
    found = [(file, _survey(file, chosen)) for file in files]
    reports = [_report(file, species) for file, species in found]
    if as_json:
        print(json.dumps({"files": reports}, indent=1))
    else:
        for index, table in enumerate(table for report in reports for table in _tables(report)):
            if index:
                print()
            terminal.show(table)
    if plot is not None:
        from .inspect_plot import plot_gases

        panels = []
        for file, species in found:
            suffix = f" ({os.path.basename(file.path)})" if len(found) > 1 else ""
            panels += [(one.name + suffix, [entry for _, entry in one.entries]) for one in species if one.entries]
        plot_gases(panels, plot)
        terminal.say("wrote", plot)
    return 0


def _survey(file: Contents, gases: list[str]) -> list[_Species]:
    catalogue = Catalogue([file])
    return [_species(catalogue, name) for name in catalogue.by_target if name and (not gases or name in gases)]


def _species(catalogue: Catalogue, name: str) -> _Species:
    """Read one target's blocks, and collect the errors that a solver command would stop at."""
    blocks = catalogue.by_target[name]
    errors: list[str] = []
    warnings: list[str] = []
    has_several_sets = False
    try:
        catalogue.one_set(name, [], warnings)
    except InputError as error:
        has_several_sets = True
        errors.append(str(error))
    sets: dict[str, list[tuple[Block, Process]]] = {}
    for block in blocks:
        try:
            if process := read_process(block, warnings):
                sets.setdefault(block.database if has_several_sets else "", []).append((block, process))
        except InputError as error:
            errors.append(str(error))
    entries: list[tuple[Block, Entry]] = []
    for read in sets.values():
        processes = [process for _, process in read]
        try:
            place_rotations(processes, {}, {})
        except InputError as error:
            errors.append(str(error))
        keyed = make_entries(processes)
        warnings += data_warnings(keyed)
        entries += zip((block for block, _ in read), keyed, strict=True)
    databases = list(dict.fromkeys(block.database for block in blocks if block.database))
    elastic = name if name in catalogue.complete else catalogue.parent(name)
    return _Species(name, elastic, databases, entries, errors, warnings)


def _kind(process: Process) -> str:
    if isinstance(process, Elastic):
        return "effective" if process.effective else "elastic"
    if isinstance(process, Attachment):
        return "three-body attachment" if process.three_body else "attachment"
    return {Ionization: "ionization", Rotation: "rotation"}.get(type(process), "excitation")


def _process(block: Block, entry: Entry) -> dict[str, Any]:
    energies = entry.process.cross_section.nodes  # type: ignore[attr-defined]
    return {
        "kind": _kind(entry.process),
        "name": entry.key,
        "energy_loss": getattr(entry.process, "energy_loss", None),
        "mass_ratio": getattr(entry.process, "mass_ratio", None),
        "points": len(energies),
        "energy_range": [float(energies[0]), float(energies[-1])],
        "database": block.database,
        "line": block.line,
    }


def _flaw(path: str, gas: str | None, severity: str, message: str) -> dict[str, Any]:
    """A message in the form of --json, with its line apart from its text."""
    place = re.match(rf"{re.escape(path)}, (?:line|process) (\d+): ", message)
    line, text = (int(place[1]), message[place.end() :]) if place else (None, message)
    return {"severity": severity, "gas": gas, "line": line, "message": text}


def _report(file: Contents, species: list[_Species]) -> dict[str, Any]:
    """What --json prints for one file. The tables are made from it too."""
    ownerless = [block for block in file.blocks if block.target is None and not block.unused]
    flaws = [
        _flaw(file.path, None, "error", f"{block.title} {block.flaw} It stops every gas: mend or delete it.")
        for block in ownerless
    ]
    for one in species:
        flaws += [_flaw(file.path, one.name, "error", message) for message in one.errors]
        flaws += [_flaw(file.path, one.name, "warning", message) for message in one.warnings]
    databases = list(dict.fromkeys(name for one in species for name in one.databases))
    names = {one.name for one in species}
    flaws += [_flaw(file.path, None, "note", note) for note in file.notes]
    gases = [
        {
            "name": one.name,
            "complete": one.elastic == one.name,
            "elastic_from": one.elastic,
            "refused": bool(ownerless or one.errors),
            "databases": one.databases,
            "processes": [_process(*entry) for entry in one.entries],
        }
        for one in species
    ]
    return {
        "path": file.path,
        "sha256": file.sha256,
        "counted_in": file.blocks[0].counted_in,
        "databases": databases,
        "citations": file.cited_for([block for block in file.blocks if block.target in names]),
        "gases": gases,
        "flaws": sorted(flaws, key=lambda flaw: flaw["line"] or 0),
    }


def _tables(report: dict[str, Any]) -> list[TextTable]:
    """Each gas's processes; then the summary and the flaws, which so stay on the screen."""
    path = report["path"]
    counted_in = report["counted_in"]
    tables = [_process_table(path, gas, counted_in) for gas in report["gases"] if gas["processes"]]
    lines = []
    for flaw in report["flaws"]:
        place = f"{counted_in} {flaw['line']}: " if flaw["line"] else ""
        lines.append(f"{flaw['severity']}: {place}{flaw['message']}")
    return [*tables, _gas_table(report), TextTable(f"{'Flaws' if lines else 'No flaws'} in {path}", [], [], lines)]


def _gas_table(report: dict[str, Any]) -> TextTable:
    headings = [("gas", ""), ("processes", ""), ("set", "")]
    if report["databases"]:
        headings.append(("database", ""))
    rows = [
        [gas["name"], str(len(gas["processes"])), _status(gas), ", ".join(gas["databases"])][: len(headings)]
        for gas in report["gases"]
    ]
    return TextTable(f"Gases in {report['path']}", headings, rows, [f"cite: {text}" for text in report["citations"]])


def _status(gas: dict[str, Any]) -> str:
    if gas["complete"]:
        status = "complete"
    elif gas["elastic_from"]:
        status = f"uses the elastic data of {gas['elastic_from']}"
    else:
        status = "no elastic data"
    return f"{status}, refused for its flaws" if gas["refused"] else status


def _process_table(path: str, gas: dict[str, Any], counted_in: str) -> TextTable:
    headings = [("kind", ""), ("key in rates", ""), ("loss", "eV"), ("m/M", ""), ("points", "")]
    headings += [("from", "eV"), ("to", "eV"), (counted_in, "")]
    if len(gas["databases"]) > 1:
        headings.append(("database", ""))
    rows = []
    for one in gas["processes"]:
        parameters = ("" if one[name] is None else f"{one[name]:g}" for name in ("energy_loss", "mass_ratio"))
        ends = (f"{energy:g}" for energy in one["energy_range"])
        row = [one["kind"], one["name"], *parameters, str(one["points"]), *ends, str(one["line"]), one["database"]]
        rows.append(row[: len(headings)])
    return TextTable(f"{gas['name']} in {path}", headings, rows, [])
