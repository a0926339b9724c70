"""The layouts of BOLSIG+'s output files, line for line."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from ..constants import Array
from ..results.export import bolsig_format as form
from ..results.export.bolsig_format import GAP, TITLE_WIDTH
from .answers import Answer
from .collisions import CollisionSet
from .heading import heading
from .numbers import exponential
from .outputs import Matrices, Output, Save, Switches
from .report import Report
from .runs import Run
from .versions import Version

_RULE = "-" * 60
_ENERGY_AXIS = "Energy (eV)"
_RUN_WIDTH = 12
_ROWS_IN_A_LINE = {2016: 1, 2019: 1, 2024: 10}  # values of the first variable of RUN2D
_MATRIX_DIGITS = 4  # in the file of RUN2D, in every version
# The number A<n> of each transport coefficient in the combined layout, which leaves out two.
_COLUMN_NUMBERS = dict(zip(form.TRANSPORT, (n for n in range(1, 31) if n not in (10, 26)), strict=True))
_SIGLO_DENSITY = 3.218e22  # 1/m3: SIGLO's tables are for 1 Torr at 300 K, in centimetres
_SIGLO_TABLES = {
    "electron_mobility": ("mobility", 1e4 / _SIGLO_DENSITY),
    "mean_electron_energy": ("mean_energy", 1.0),
    "ionization_coefficient": ("townsend_ionization", 1e-2 * _SIGLO_DENSITY),
    "attachment_coefficient": ("townsend_attachment", 1e-2 * _SIGLO_DENSITY),
}
_SIGLO_FIELD = 1e-23 * _SIGLO_DENSITY  # V/cm in a Td
_SIGLO_ROW = 5  # numbers in a line
_PLASIMO_POWER = "eV*m^3*s^-1"
_PLASIMO_TABLES = {
    "mobility": ("mobility", "Mobility*N", "m^-1*V^-1*s^-1"),
    "diffusion": ("transverse_diffusion", "DiffusionCoefficient*N", "m^-1*s^-1"),
    "elastic_power": ("power:elastic", "ElasticPower", _PLASIMO_POWER),
    "inelastic_power": ("power:inelastic", "InelasticPower", _PLASIMO_POWER),
}


def paths(output: Output, version: Version) -> list[str]:
    """The files that an output will write."""
    if isinstance(output, Save) and output.layout(version) == "PLASIMO":
        return [output.path + name for name in _plasimo_names(output.runs[0].collisions)]
    return [output.path]


def contents(output: Output, answers: Mapping[Run, Answer], version: Version) -> list[list[str]]:
    """The lines of each of the output's `paths`."""
    collisions = output.runs[0].collisions
    if isinstance(output, Matrices):
        return [_matrices(Report(collisions, output.runs, answers, version, _MATRIX_DIGITS), output)]
    switches = output.switches
    runs = [run for run in output.runs if not (switches.skip_failed and answers[run].transport["error_code"])]
    report = Report(collisions, runs, answers, version)
    layout = output.layout(version)
    if layout == "PLASIMO":
        return _plasimo(report)
    return [heading(report, switches.cross_sections) + _LAYOUTS[layout](report, switches)]


def _per_process(report: Report, switches: Switches) -> dict[str, Array]:
    """The label of each kind of coefficient that is switched on → a row for each title."""
    kinds = (
        (switches.rates, form.RATE, report.rates),
        (switches.inverse_rates, "Inverse rate coefficient (m3/s)", report.inverse_rates),
        (switches.energy_losses, "Energy loss coefficient (eV m3/s)", report.energy_losses),
    )
    return {label: rows for wanted, label, rows in kinds if wanted}


def _plural(label: str) -> str:
    return label.replace("coefficient", "coefficients")


def _run_by_run(report: Report, switches: Switches) -> list[str]:
    """A block for each run, with a line for each value, and then its distribution."""
    sections: list[tuple[list[str], list[tuple[str, Array]]]] = []
    if switches.conditions:
        sections.append(([], list(report.conditions.items())))
    if switches.transport:
        sections.append(([], [(report.label(name), report.transport[name]) for name in report.nonzero]))
    for label, rows in _per_process(report, switches).items():
        sections.append(([_plural(label)], list(zip(report.collisions.titles, rows, strict=True))))
    lines = []
    for place, (run, answer) in enumerate(zip(report.runs, report.answers, strict=True)):
        lines.append(f"R{run.number:<3}")
        for title, columns in sections:
            lines += [_RULE, *title, *(form.labelled(label, report.row(values[place])) for label, values in columns)]
        if switches.distribution:
            lines += [_RULE, "Energy (eV) EEDF (eV-3/2) Anisotropy"]
            if answer.distribution is not None:
                for row in answer.distribution.tolist():
                    lines.append("\t".join(exponential(value, report.digits) for value in row))
        lines += GAP
    return lines


def _combined(report: Report, switches: Switches) -> list[str]:
    """For each kind of value, a key to its columns, and then one table with a row for each run."""
    lines = []
    if switches.conditions:
        varying = report.varying
        lines.append(" Conditions")
        columns = {}
        for number, (label, values) in enumerate(report.conditions.items(), 1):
            if label in varying:
                columns[f"A{number}"] = values
            text = label.ljust(TITLE_WIDTH) if label in varying else form.labelled(label, report.row(values[0]))
            lines.append(f"A{number:<6}{text}")
        lines += _run_table(report, {}, columns)
    if switches.transport:
        lines.append(" Transport coefficients")
        lines += [f"A{_COLUMN_NUMBERS[name]:<6}{report.label(name):<{TITLE_WIDTH}}" for name in report.nonzero]
        columns = {f"A{_COLUMN_NUMBERS[name]}": report.transport[name] for name in report.nonzero}
        lines += _run_table(report, {form.FIELD_AXIS: report.field}, columns)
    for label, rows in _per_process(report, switches).items():
        lines += [_plural(label), *(f" {title:<{TITLE_WIDTH}}" for title in report.collisions.titles)]
        axes = {form.FIELD_AXIS: report.field, _ENERGY_AXIS: report.mean_energy}
        lines += _run_table(report, axes, {f"C{number}": values for number, values in enumerate(rows, 1)})
    return lines


def _run_table(report: Report, axes: dict[str, Array], columns: dict[str, Array]) -> list[str]:
    """A row for each run, under a line of headings."""
    width = len(report.row(0))
    headings = [*axes, *(f"{name}    " for name in columns)]
    lines = ["R#".rjust(_RUN_WIDTH) + "".join(text.rjust(width) for text in headings)]
    for place, run in enumerate(report.runs):
        values = [column[place] for column in (*axes.values(), *columns.values())]
        lines.append(f"{run.number:{_RUN_WIDTH}d}{report.row(*values)}")
    return [*lines, *GAP]


def _against(report: Report, switches: Switches, by_energy: bool) -> list[str]:
    """A table of two columns for each value, against E/N or the mean energy."""
    lines = []
    varying = report.varying if switches.conditions else {}
    if switches.conditions:
        shared = {label: values[0] for label, values in report.conditions.items() if label not in varying}
        lines += [*(form.labelled(label, report.row(value)) for label, value in shared.items()), *GAP]
    transport = [(report.label(name), report.transport[name]) for name in report.nonzero if switches.transport]
    processes = [
        (title, label, values)
        for label, rows in _per_process(report, switches).items()
        for title, values in zip(report.collisions.titles, rows, strict=True)
    ]
    if processes:
        label = "Inelastic energy loss coefficient (eV m3/s)"
        processes += [(form.one_word(species), label, values) for species, values in report.inelastic_losses().items()]
    axis = _ENERGY_AXIS if by_energy else form.FIELD_AXIS
    first = report.mean_energy if by_energy else report.field
    return lines + form.tables_against(axis, partial(report.pairs, first), varying, transport, processes)


def _siglo(report: Report, _: Switches) -> list[str]:
    """The four tables of the SIGLO codes, against E/p."""
    lines = [f" {form.one_word(report.collisions.species[0])}", "3,1,1", " "]
    for title, (name, factor) in _SIGLO_TABLES.items():
        lines += [f" {title}", f"{len(report.runs):{_RUN_WIDTH}d}"]
        for values in (_SIGLO_FIELD * report.field, factor * report.transport[name]):
            for start in range(0, len(values), _SIGLO_ROW):
                lines.append("".join(exponential(value, 7) for value in values[start : start + _SIGLO_ROW]))
        lines.append(" ")
    return lines


def _plasimo_names(collisions: CollisionSet) -> list[str]:
    """What follows the script's name in each file's name, in the order of `_plasimo`."""
    stems = ["energy", *_PLASIMO_TABLES, *collisions.titles]
    stems += [f"inelastic_power_{form.one_word(species)}" for species in collisions.species]
    return ["bolsiginfo.dat", *(re.sub(r"[\s/\\]+", "_", stem) + ".lut" for stem in stems)]


def _plasimo(report: Report) -> list[list[str]]:
    """A file for each coefficient, whatever the switches say."""

    def table(legend: str, units: str, *columns: Array) -> list[str]:
        return [f"#legend {legend}", f"#units {units}", *(report.row(*row) for row in zip(*columns, strict=True))]

    coefficients = [(legend, unit, report.transport[name]) for name, legend, unit in _PLASIMO_TABLES.values()]
    coefficients += [("RateCoefficient", "m^3*s^-1", values) for values in report.rates]
    coefficients += [("InelasticPower", _PLASIMO_POWER, values) for values in report.inelastic_losses().values()]
    return [
        heading(report, with_cross_sections=True),
        table("E/N Energy", "Td eV", report.field, report.mean_energy),
        *(table(f"Energy {legend}", f"eV {unit}", report.mean_energy, values) for legend, unit, values in coefficients),
    ]


def _matrices(report: Report, output: Matrices) -> list[str]:
    """The values of both variables, then a matrix for every transport coefficient and rate."""
    count = output.row_count

    def block(title: str, rows: Iterable[Iterable[float]]) -> list[str]:
        return [f" {title}", *(report.row(*row) for row in rows), " "]

    by_field = output.row_variable == "field"
    title = report.label("field").ljust(TITLE_WIDTH) if by_field else "Mean energy(eV)"
    values = [getattr(run, output.row_variable) for run in report.runs[:count]]
    in_a_line = _ROWS_IN_A_LINE[report.version.year]
    lines = block(f"Rows: {title}", (values[start : start + in_a_line] for start in range(0, count, in_a_line)))
    if isinstance(output.column_variable, str):
        labels = {report.label(output.column_variable): TITLE_WIDTH}
    else:
        labels = {form.fraction_label(species): 0 for species in report.collisions.species}
    for label, width in labels.items():
        lines += block(f"Columns: {label.ljust(width)}", [report.conditions[label][::count]])
    columns = [] if by_field else [(report.label("field"), report.field)]
    columns += [(report.label(name), values) for name, values in report.transport.items()]
    columns += zip(report.collisions.titles, report.rates, strict=True)
    for title, matrix in columns:
        lines += block(title.ljust(TITLE_WIDTH), matrix.reshape(-1, count).T)
    return lines[:-1]


_LAYOUTS: dict[str, Callable[[Report, Switches], list[str]]] = {
    "run by run": _run_by_run,
    "combined": _combined,
    "E/N": partial(_against, by_energy=False),
    "energy": partial(_against, by_energy=True),
    "SIGLO": _siglo,
}
