"""The figure of `petscbte inspect`: a panel of cross sections for each gas."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..files import shortened
from ..gas.entries import Entry
from ..gas.processes import Elastic
from ..results.plots import figures
from . import terminal

_MOST_PANELS = 64
_MOST_LABELS = 60  # in one legend
_DECADES = 6  # of cross section in a panel
_COLOURS = 10  # in Matplotlib's cycle
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))


def plot_gases(panels: list[tuple[str, list[Entry]]], path: str) -> None:
    """Draw each panel's processes under its title."""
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


def _draw(axes: Any, title: str, entries: list[Entry]) -> float:
    """Draw one gas, and return the width of its legend in inches."""
    peaks: list[float] = []
    inelastic = 0  # curves so far
    for entry in entries:
        energies, values = _curve(entry.process)
        label = shortened(entry.key.removeprefix(f"{entry.process.target} "), 40)
        if getattr(entry.process, "three_body", False):
            values = values * 1e19
            label = f"{label} at 1e19 cm⁻³"
        if isinstance(entry.process, Elastic):
            dashes = _DASHES[(len(peaks) - inelastic) % len(_DASHES)]
            style = {"color": "black", "linewidth": 1.8, "linestyle": dashes}
            if entry.process.effective:
                label = label.replace("elastic", "effective")
        else:
            dashes = _DASHES[inelastic // _COLOURS % len(_DASHES)]
            style = {"color": f"C{inelastic % _COLOURS}", "linewidth": 1.1, "linestyle": dashes}
            inelastic += 1
        axes.plot(energies, values, label=figures.plain(label), **style)
        peaks.append(values.max())
    # Show the weakest process, within 2 to `_DECADES` decades of the strongest.
    highest = max(max(peaks), 1e-60)
    weakest = min(peak for peak in [*peaks, highest] if peak > 0)
    lowest = np.clip(weakest, highest / 10**_DECADES, highest / 100)
    axes.set(ylim=(lowest / 10, highest * 2), xscale="log", yscale="log", title=figures.plain(title))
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
