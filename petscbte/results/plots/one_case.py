"""Panels of a single case's coefficients: its rates by process, and its differences from another result."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from . import style
from .coefficients import DIFFUSION, DRIFT, MEAN_ENERGY, MOBILITY, RATES
from .figures import process_name
from .layout import Layout
from .style import COLOURS, Label

_MOST_PROCESSES = 14
_MOST_GROWTH_PROCESSES = 4  # ionizations and attachments, which are shown however slow they are
_COMPARED = (
    (MEAN_ENERGY, "mean energy"),
    (DRIFT, "drift"),
    (MOBILITY, "mobility"),
    (DIFFUSION, "diffusion"),
    (RATES, "rate"),
)
_POINT: style.Look = {"marker": "o", "linestyle": "", "markersize": 4.5, "elinewidth": 0.8, "color": COLOURS[0]}


def largest_rates(layout: Layout) -> list[str]:
    """The processes that are worth showing, the fastest first."""
    record = layout.main.record
    rates = {name: rate.item() for name, rate in record.values.get("rates", {}).items()}
    names = sorted((name for name in rates if rates[name] > RATES.floor(record)), key=lambda name: -rates[name])
    growth = [name for name in names if record.processes[name]["kind"] in ("ionization", "attachment")]
    growth = growth[:_MOST_GROWTH_PROCESSES]
    others = [name for name in names if name not in growth][: _MOST_PROCESSES - len(growth)]
    return [name for name in names if name in growth or name in others]


def rates_by_process(axes: Axes, layout: Layout) -> None:
    """A row for each process. The rate of a result underneath is an upright stroke."""
    names = largest_rates(layout)
    for layer in layout.layers:
        for row, name in enumerate(names):
            rate = layer.values(f"rates:{name}")
            if rate is None:
                continue
            if layer is layout.main:
                axes.errorbar(rate, [row], xerr=layer.standard_errors(f"rates:{name}"), **_POINT)
            else:
                axes.plot(rate, [row], marker="|", markersize=12, markeredgewidth=1.5, color=COLOURS[0])
            if (factors := layer.band_factors(f"rates:{name}")) is not None:
                axes.fill_betweenx([row - 0.35, row + 0.35], *(rate * factors), color=COLOURS[0], **style.BAND)
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.set_xlim(low / 1.5, high * 1.5)
    style.name_rows(axes, [process_name(name) for name in names])
    style.label_axis(axes.xaxis, RATES.label)
    total = len(layout.main.record.values["rates"])
    if len(names) < total:
        style.add_note(axes, f"{len(names)} of {total} processes")


class Difference(NamedTuple):
    """By how many percent a coefficient exceeds that of the result underneath, and the standard error of that."""

    name: str
    percent: float
    standard_error: float


def differences(layout: Layout) -> list[Difference]:
    """For each main coefficient that both results have."""
    other, main = layout.layers
    found = []
    for panel, noun in _COMPARED:
        for name, adjective in panel.quantities.items():
            value = main.values(name)
            reference = other.values(name)
            if name == "drift_vector:0" or value is None or reference is None:
                continue
            if np.isfinite(value.item()) and abs(reference.item()) > panel.floor(other.record):
                error = main.standard_errors(name)
                relative_error = 0.0 if error is None else abs(error.item() / reference.item())
                excess = value.item() / reference.item() - 1
                found.append(Difference(f"{adjective} {noun}".strip(), 100 * excess, 100 * relative_error))
    return found


def relative_differences(axes: Axes, layout: Layout) -> None:
    names, percents, errors = zip(*differences(layout), strict=True)
    axes.axvline(0, color=COLOURS[0], linewidth=1.5)
    axes.errorbar(percents, range(len(names)), xerr=errors, **_POINT)
    style.name_rows(axes, names)
    style.label_axis(axes.xaxis, Label("Relative difference", "", "%"))
