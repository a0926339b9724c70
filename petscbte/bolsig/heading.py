"""The start of a file: where its cross sections came from and, if the script asks, the cross sections themselves."""

from __future__ import annotations

import numpy as np

from .. import __version__
from ..files import printable
from ..gas.cross_section import Table
from ..gas.processes import Elastic, Excitation
from ..results.export.bolsig_format import GAP, TITLE_WIDTH, one_word
from .collisions import DE_EXCITATION, EFFECTIVE, IONIZATION, ROTATION, ScriptCollision
from .report import Report

_SPECIES_RULE = "-" * 50
_TABLE_RULE = "-" * 32
_EXTRA_RATIO = 1.3  # between the energies at which BOLSIG+ lists an extrapolation
_EXTRA_UNTIL = 1e4  # eV: the last of them is the first past this
_KEYWORDS = {EFFECTIVE: "EFFECTIVE", DE_EXCITATION: "EXCITATION"}


def heading(report: Report, with_cross_sections: bool) -> list[str]:
    """Parsers count on the lines of BOLSIG+'s heading, so only the end of the first one tells who wrote the file."""
    collisions = report.collisions
    lines = [
        f"BOLSIG+ version: {report.version.date} layout, written by petscbte {__version__}",
        "Collision input data:",
    ]
    for reading in collisions.readings:
        lines += [_SPECIES_RULE, one_word(reading.species).ljust(TITLE_WIDTH), printable(reading.path)]
        lines += map(printable, reading.references)
        if ladder := collisions.ladders[collisions.species.index(reading.species)]:
            lines.append("Rotational states:")
            lines += [f"{number:3d}{report.row(*level)}" for number, level in enumerate(ladder, 1)]
    lines += GAP
    if report.version.year == 2016:  # it cannot list them
        return lines
    lines.append(" ")
    if with_cross_sections:
        for one, number in zip(collisions.all, collisions.numbers, strict=True):
            lines += [f"C{number + 1} Input cross section", *_block(report, one), *GAP]
    return lines


def _block(report: Report, one: ScriptCollision) -> list[str]:
    """A cross section in the form of an input file. A de-excitation shows the excitation that it reverses."""
    process = one.process
    species = one_word(report.collisions.species[one.species])
    target = f"X  <->  {species}" if one.kind == DE_EXCITATION else species
    lines = [_KEYWORDS.get(one.kind, one.kind.upper()), target.ljust(TITLE_WIDTH)]
    if isinstance(process, Elastic):
        lines.append(report.row(process.mass_ratio))
    elif one.levels and one.kind == ROTATION:
        lines += [report.row(*level) for level in one.levels]
    elif isinstance(process, Excitation):
        lines.append(report.row(process.energy_loss, process.weight_ratio))
    elif one.kind == IONIZATION:
        lines.append(report.row(one.energy_loss))
    sigma = process.cross_section  # type: ignore[attr-defined]
    values = sigma.values if isinstance(sigma, Table) else sigma(sigma.nodes)
    rows = report.pairs(sigma.nodes, values)
    loss = -one.energy_loss if one.kind == DE_EXCITATION else one.energy_loss
    threshold = np.array([max(loss, 0.0)])
    if sigma.nodes[0] > threshold[0] and not one.is_elastic:  # BOLSIG+ adds a row there
        rows = report.pairs(threshold, sigma(threshold)) + rows
    lines += [_TABLE_RULE, *rows, _TABLE_RULE]
    if one.reading.extrapolate and sigma.end < _EXTRA_UNTIL:
        count = int(np.log(_EXTRA_UNTIL / sigma.end) / np.log(_EXTRA_RATIO)) + 1
        energies = sigma.end * _EXTRA_RATIO ** np.arange(1, count + 1)
        lines += ["Extra points added by BOLSIG+:", *report.pairs(energies, sigma(energies))]
    return lines
