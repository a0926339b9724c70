"""The table that a person reads: in a terminal, at the Python prompt, or in a notebook."""

from __future__ import annotations

import html
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..conditions import NUMBERS
from .quantities import QUANTITIES
from .result import Record

_SHOWN = (
    "mean_energy",
    "drift_velocity",
    "mobility",
    "transverse_diffusion",
    "longitudinal_diffusion",
    "ionization_rate",
    "attachment_rate",
    "density_ratio",
    "perturbation_time",
    "terms",
    "error",
)
_ALWAYS_STATED = ("gas_temperature", "frequency", "excitation_temperature")


@dataclass(frozen=True)
class Table:
    """Text cells under (symbol, unit) headings."""

    title: str
    headings: list[tuple[str, str]]
    rows: list[list[str]]
    remarks: list[str]


def varying_conditions(record: Record) -> list[str]:
    """The conditions that differ between the cases."""
    return [
        name
        for name, value in record.conditions.items()
        if name != "fractions" and len(value) and (value != value[0]).any()
    ]


def describe_gas(record: Record) -> str:
    fractions = {name: value for name, value in record.conditions["fractions"].items() if value.any()}
    if len(fractions) == 1 or any((value != value[0]).any() for value in fractions.values()):
        return ", ".join(fractions)
    return ", ".join(f"{100 * value[0]:.4g}% {name}" for name, value in fractions.items())


def describe_conditions(record: Record) -> list[str]:
    """The conditions that all cases share, where they are worth stating."""
    varying, stated = varying_conditions(record), []
    for name, value in record.conditions.items():
        if name in NUMBERS and name not in (*varying, "tolerance", "field") and len(value):
            magnetic = name == "field_angle" and record.conditions["magnetic_field"].any()
            if name in _ALWAYS_STATED or value[0] != NUMBERS[name].default or magnetic:
                stated.append(f"{QUANTITIES[name].symbol} = {value[0]:.4g} {QUANTITIES[name].unit}".rstrip())
    usual = ("temporal", "equal", "isotropic")
    return stated + [f"{value} {name}" for name, value in record.choices.items() if value not in usual]


def _number(value: Any, digits: int = 5) -> str:
    if isinstance(value, int):
        return str(value)
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "inf"
    plain = value == 0 or 1e-3 <= abs(value) < 1e4
    return f"{value:.{digits}g}" if plain and digits > 2 else f"{value:.{min(digits, 4) - 1}e}"


def tables(record: Record, most: int | None = None) -> list[Table]:
    """The main coefficients of at most `most` rows; for a spectrum, also the modes of each case."""
    varying = varying_conditions(record)
    leading = list(dict.fromkeys([*varying, *(["time"] if record.time is not None else []), "field"]))
    hidden = {name for name in ("ionization_rate", "attachment_rate") if not np.nan_to_num(record.values[name]).any()}
    hidden |= {"density_ratio"} if len(hidden) == 2 else set()
    hidden |= {"drift_velocity"} if record.kind == "periodic" else set()
    names = [
        *leading,
        *(name for name in _SHOWN if name in record.values and name not in hidden and name not in leading),
    ]
    sideways = (
        "drift_vector" in record.values and record.conditions["magnetic_field"].any() and record.kind != "periodic"
    )
    rows, mode_tables = [], []
    for row in itertools.islice(record.rows(), most):
        cells = {name: _number(row[name], 2 if name == "error" else 5) for name in names}
        for name, error in row.get("standard_error", {}).items():
            if name in cells and row[name] and math.isfinite(error):
                cells[name] += f" ±{100 * abs(error / row[name]):.2g}%"
        cells["error"] += "" if row["converged"] else " FAILED"
        rows.append([*cells.values(), *([_number(row["drift_vector"][0])] if sideways else [])])
        if row.get("modes"):
            mode_tables.append(
                _mode_table(
                    ", ".join(f"{QUANTITIES[n].symbol} = {row[n]:g} {QUANTITIES[n].unit}".rstrip() for n in leading),
                    row,
                )
            )
    headings = [(QUANTITIES[name].symbol, QUANTITIES[name].unit) for name in names] + [("E×B drift", "m/s")] * bool(
        sideways
    )
    total = record.cases * (1 if record.time is None else len(record.time))
    remarks = [f"... and {total - len(rows)} more rows"] * (total > len(rows))
    if record.kind == "dsmc":
        remarks.append("± and error are relative standard errors.")
    elif not np.isnan(record.requested["terms"]).all():
        remarks.append("error leaves out the truncation in terms, which were fixed.")
    kind = {"periodic": "means over a cycle", "spectrum": "steady state", "steady": "steady state", "dsmc": "DSMC"}.get(
        record.kind, record.kind
    )
    return [
        Table(f"{describe_gas(record)}: {', '.join([kind, *describe_conditions(record)])}", headings, rows, remarks),
        *mode_tables,
    ]


def _mode_table(where: str, row: dict[str, Any]) -> Table:
    excited, rows = "perturbed_mode" in row, []
    for mode in row["modes"]:
        shares = " ".join(f"l={l}:{share:.0%}" for l, share in enumerate(mode["shares"]) if share >= 0.05)
        time = _number(mode["relaxation_time"]) if mode["converged"] else "-"
        verdict = "yes" if mode["converged"] else "NO"
        rows.append(
            [
                _number(mode["real"]),
                _number(mode["imag"]),
                time,
                *([_number(mode["excitation"], 3)] if excited else []),
                verdict,
                shares,
            ]
        )
    headings = [
        ("real", "1/s"),
        ("imag", "1/s"),
        ("relaxation", "s"),
        *[("excitation", "")] * excited,
        ("converged", ""),
        ("shares", ""),
    ]
    spurious = not all(mode["converged"] for mode in row["modes"])
    title = f"Modes at {where}" + (f", that l = {row.get('perturbed_mode')} excites most" if excited else "")
    return Table(
        title, headings, rows, ["A mode that is not converged moved with the grid, and is no physics."] * spurious
    )


def as_text(record: Record, most: int | None = 20) -> str:
    blocks = []
    for table in tables(record, most):
        lines = [*map(list, zip(*table.headings, strict=True)), *table.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = [
            "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)).rstrip() for line in lines
        ]
        text.insert(2, "  ".join("-" * width for width in widths))
        blocks.append("\n".join([table.title, *text, *table.remarks]))
    return "\n\n".join(blocks)


def as_html(record: Record) -> str:
    parts = []
    for table in tables(record, 30):
        head = "".join(f"<th>{html.escape(symbol)}<br>{html.escape(unit)}</th>" for symbol, unit in table.headings)
        body = "".join(
            "<tr>" + "".join(f"<td>{html.escape(cell)}</td>" for cell in row) + "</tr>" for row in table.rows
        )
        parts.append(
            f'<table class="tex2jax_ignore"><caption>{html.escape(table.title)}</caption><tr>{head}</tr>{body}</table>'
        )
        parts += [f"<p>{html.escape(remark)}</p>" for remark in table.remarks]
    return "\n".join(parts)
