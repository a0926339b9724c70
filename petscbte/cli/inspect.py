"""`petscbte inspect`: what cross-section files hold, and what is wrong with it."""

from __future__ import annotations

import json
import math
import os
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from ..files import check_writable
from ..gas.blocks import join_processes, read_process
from ..gas.lxcat import Block, LxcatFile, read_lxcat
from ..gas.processes import Attachment, Elastic, Ionization, Process, Rotation
from ..gas.selection import Catalogue
from ..results.display import Table
from . import terminal

_MOST_PANELS = 64
_MOST_LABELS = 60  # in one legend
_DECADES = 6  # of cross section in a panel
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))


@dataclass(frozen=True)
class _Entry:
    """A process that could be read, under its name in `rates`."""

    name: str
    block: Block
    process: Any


@dataclass(frozen=True)
class _Species:
    """`elastic` names the species whose elastic data this one uses, if any."""

    name: str
    elastic: str | None
    databases: list[str]
    entries: list[_Entry]
    errors: list[str]
    warnings: list[str]


def run(paths: list[str], gases: list[str], plot: str | None, as_json: bool) -> int:
    """List the files' contents, or only those of `gases`. Flaws are reported, and do not change the exit status."""
    if plot is not None:
        from ..results.plots import figures

        figures.check_suffix(plot)
        check_writable(plot, paths)
    files = [read_lxcat(path) for path in paths]
    known = dict.fromkeys(block.target for file in files for block in file.blocks if block.target)
    for name in gases:
        if name not in known:
            raise InputError(f"unknown gas '{name}'.{suggest(name, known)} The files have: {', '.join(known)}")
    found = [(file, _survey(file, gases)) for file in files]
    reports = [_report(file, species) for file, species in found]
    if as_json:
        print(json.dumps({"files": reports}, indent=1))
    else:
        for index, table in enumerate(table for report in reports for table in _tables(report)):
            print(end="\n" * bool(index))
            terminal.show(table)
    if plot is not None:
        _plot(found, plot)
        terminal.say("wrote", plot)
    return 0


def _survey(file: LxcatFile, gases: list[str]) -> list[_Species]:
    catalogue = Catalogue([file])
    return [_species(catalogue, name) for name in catalogue.by_target if name and (not gases or name in gases)]


def _species(catalogue: Catalogue, name: str) -> _Species:
    blocks, errors, warnings = catalogue.by_target[name], list[str](), list[str]()
    several = False
    try:
        catalogue.one_set(name, [], warnings)
    except InputError as error:
        several = True
        errors.append(str(error))
    sets: dict[str, list[tuple[Block, Process]]] = {}
    for block in blocks:
        try:
            if process := read_process(block, warnings):
                sets.setdefault(block.database * several, []).append((block, process))
        except InputError as error:
            errors.append(str(error))
    entries = []
    for read in sets.values():
        try:
            join_processes(read, warnings)
        except InputError as error:
            errors.append(str(error))
        repeats = Counter[str]()
        for block, process in read:
            repeats[process.name] += 1
            count = repeats[process.name]
            entries.append(_Entry(process.name + f" #{count}" * (count > 1), block, process))
    databases = list(dict.fromkeys(block.database for block in blocks if block.database))
    elastic = name if name in catalogue.complete else catalogue.parent(name)
    return _Species(name, elastic, databases, entries, errors, warnings)


def _kind(process: Process) -> str:
    if isinstance(process, Elastic):
        return "effective" if process.effective else "elastic"
    if isinstance(process, Attachment):
        return "three-body attachment" if process.three_body else "attachment"
    return {Ionization: "ionization", Rotation: "rotation"}.get(type(process), "excitation")


def _process(entry: _Entry) -> dict[str, Any]:
    energies = entry.process.cross_section.nodes
    return {
        "kind": _kind(entry.process),
        "name": entry.name,
        "energy_loss": getattr(entry.process, "energy_loss", None),
        "mass_ratio": getattr(entry.process, "mass_ratio", None),
        "points": len(energies),
        "energy_range": [float(energies[0]), float(energies[-1])],
        "database": entry.block.database,
        "line": entry.block.line,
    }


def _flaw(path: str, gas: str | None, severity: str, message: str) -> dict[str, Any]:
    place = re.match(rf"{re.escape(path)}, line (\d+): ", message)
    line, text = (int(place[1]), message[place.end() :]) if place else (None, message)
    return {"severity": severity, "gas": gas, "line": line, "message": text}


def _report(file: LxcatFile, species: list[_Species]) -> dict[str, Any]:
    flaws = []
    for block in (block for block in file.blocks if block.target is None and not block.disabled):
        flaws.append(
            _flaw(file.path, None, "error", f"{block.title} {block.flaw} It stops every gas: mend or delete it.")
        )
    stopped = bool(flaws)
    for one in species:
        flaws += [_flaw(file.path, one.name, "error", message) for message in one.errors]
        flaws += [_flaw(file.path, one.name, "warning", message) for message in one.warnings]
    databases = list(dict.fromkeys(name for one in species for name in one.databases))
    owners = ["", *databases, *(one.name for one in species)] if species else []
    gases = [
        {
            "name": one.name,
            "complete": one.elastic == one.name,
            "elastic_from": one.elastic,
            "refused": stopped or bool(one.errors),
            "databases": one.databases,
            "processes": [_process(entry) for entry in one.entries],
        }
        for one in species
    ]
    return {
        "path": file.path,
        "sha256": file.sha256,
        "databases": databases,
        "citations": list(dict.fromkeys(text for owner in owners for text in file.citations.get(owner, []))),
        "gases": gases,
        "flaws": sorted(flaws, key=lambda flaw: flaw["line"] or 0),
    }


def _tables(report: dict[str, Any]) -> list[Table]:
    """Each gas's processes; then the summary and the flaws, which so stay on the screen."""
    path, gases, flaws = report["path"], report["gases"], report["flaws"]
    tables = [_process_table(path, gas) for gas in gases if gas["processes"]]
    rows = [[gas["name"], str(len(gas["processes"])), _status(gas), ", ".join(gas["databases"])] for gas in gases]
    headings = [("gas", ""), ("processes", ""), ("set", ""), ("database", "")][: 3 + bool(report["databases"])]
    citations = [f"cite: {text}" for text in report["citations"]]
    tables.append(Table(f"Gases in {path}", headings, [row[: len(headings)] for row in rows], citations))
    lines = [
        f"{flaw['severity']}: " + f"line {flaw['line']}: " * bool(flaw["line"]) + flaw["message"] for flaw in flaws
    ]
    return [*tables, Table(f"{'Flaws' if flaws else 'No flaws'} in {path}", [], [], lines)]


def _status(gas: dict[str, Any]) -> str:
    parent = gas["elastic_from"]
    status = "complete" if gas["complete"] else f"uses the elastic data of {parent}" if parent else "no elastic data"
    return status + ", refused for its flaws" * gas["refused"]


def _process_table(path: str, gas: dict[str, Any]) -> Table:
    headings = [("kind", ""), ("name in rates", ""), ("loss", "eV"), ("points", ""), ("from", "eV"), ("to", "eV")]
    headings += [("line", ""), *[("database", "")] * (len(gas["databases"]) > 1)]
    rows = []
    for one in gas["processes"]:
        loss = "" if one["energy_loss"] is None else f"{one['energy_loss']:g}"
        ends = (f"{energy:g}" for energy in one["energy_range"])
        row = [one["kind"], one["name"], loss, str(one["points"]), *ends, str(one["line"]), one["database"]]
        rows.append(row[: len(headings)])
    return Table(f"{gas['name']} in {path}", headings, rows, [])


def _plot(found: list[tuple[LxcatFile, list[_Species]]], path: str) -> None:
    from ..results.plots import figures

    panels = [
        (one.name + f" ({os.path.basename(file.path)})" * (len(found) > 1), one.entries)
        for file, species in found
        for one in species
        if one.entries
    ]
    if len(panels) > _MOST_PANELS:
        terminal.say("note", f"the plot shows {_MOST_PANELS} of {len(panels)} gases; choose others with --gas.")
    panels = panels[:_MOST_PANELS]
    columns = max(round(math.sqrt(len(panels) / 1.5)), 1)
    figure, grid = figures.new(max(math.ceil(len(panels) / columns), 1), columns)
    legends = np.zeros(grid.size)  # inches
    for index, (axes, (title, entries)) in enumerate(zip(grid.flat, panels, strict=False)):
        legends[index] = _draw(axes, title, entries)
    for axes in grid.ravel()[len(panels) :]:
        axes.set_axis_off()
    width, height = figure.get_size_inches()
    figure.set_size_inches(width + legends.reshape(grid.shape).max(axis=0).sum() + 0.5 * columns, height * 1.15)
    figures.save(figure, path)


def _curve(process: Any) -> tuple[np.ndarray, np.ndarray]:
    """The table as it is interpolated, from the energy loss to its last point."""
    table = process.cross_section
    nodes = table.nodes[table.nodes > 0]
    first = max(getattr(process, "energy_loss", 0.0), min(nodes[0], 1e-2), 1e-6)
    energies = np.union1d(np.geomspace(first, max(nodes[-1], first), 300), np.r_[nodes, nodes * (1 - 1e-9)])
    energies = energies[energies >= first]
    return energies, table(energies)


def _draw(axes: Any, title: str, entries: list[_Entry]) -> float:
    """Draw one gas, and return the width of its legend in inches."""
    from ..results.plots.figures import plain

    peaks, count = list[float](), 0
    for entry in entries:
        energies, values = _curve(entry.process)
        label = entry.name.removeprefix(f"{entry.block.target} ")
        label = label if len(label) <= 40 else label[:39] + "…"
        if getattr(entry.process, "three_body", False):
            values, label = values * 1e19, f"{label} at 1e19 cm⁻³"
        if isinstance(entry.process, Elastic):
            style = {"color": "black", "linewidth": 1.8, "linestyle": _DASHES[(len(peaks) - count) % len(_DASHES)]}
            label = label.replace("elastic", _kind(entry.process))
        else:
            style = {"color": f"C{count % 10}", "linewidth": 1.1, "linestyle": _DASHES[count // 10 % len(_DASHES)]}
            count += 1
        axes.plot(energies, values, label=plain(label), **style)
        peaks.append(values.max())
    highest = max(max(peaks), 1e-60)
    lowest = max(min(min(peak for peak in [*peaks, highest] if peak > 0), highest / 100), highest / 10**_DECADES)
    axes.set(ylim=(lowest / 10, highest * 2), xscale="log", yscale="log", title=plain(title))
    axes.set(xlabel="energy (eV)", ylabel="cross section (m²)")
    if len(axes.figure.axes) > 9:  # minor ticks take most of the drawing time
        axes.minorticks_off()
    shown = axes.get_lines()[:_MOST_LABELS]
    legend = axes.legend(
        handles=shown,
        title=f"the first {len(shown)} of {len(entries)}" if len(shown) < len(entries) else None,
        loc="upper left",
        bbox_to_anchor=(1.01, 1.0),
        ncols=math.ceil(len(shown) / 20),
        fontsize=7,
        title_fontsize=7,
        frameon=False,
        labelspacing=0.3,
        borderaxespad=0,
        handlelength=2.8,
        columnspacing=1,
    )
    return legend.get_window_extent().width / axes.figure.dpi
