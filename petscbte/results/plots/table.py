"""The figure of a table: its main coefficients and its error, along slices of its box."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...constants import Array
from ...files import PathLike
from ..quantities import QUANTITIES
from . import figures, style
from .style import Label

_SHOWN = {
    "field": "Reduced field",
    "mean_energy": "Mean energy",
    "mobility": "Mobility",
    "transverse_diffusion": "Transverse diffusion",
    "longitudinal_diffusion": "Longitudinal diffusion",
    "ionization_rate": "Ionization rate",
    "attachment_rate": "Attachment rate",
}
_MOST_PANELS = 5  # beside that of the error
_COLUMNS = 3
_LINEAR_PART = 20  # an axis that starts at zero is drawn as linear for about one in so many of its points


@dataclass(frozen=True)
class Slice:
    """The `values` and `errors` along a line. Its `change` is the condition in which it leaves the middle, if any."""

    change: dict[str, float]
    values: Mapping[str, Any]
    errors: Array


@dataclass(frozen=True)
class Slices:
    """Lines along the `axis`, at its `points`. The first goes through the `middle` of the other axes."""

    axis: str
    points: Array
    middle: dict[str, float]
    lines: list[Slice]
    tolerance: float
    rate_floor: float


def plot(slices: Slices, path: PathLike | None) -> Figure:
    if path is not None:
        figures.check_suffix(path)
    panels = _panels(slices)[:_MOST_PANELS]
    errors = np.array([line.errors for line in slices.lines])
    panels.append((Label("Relative error"), np.where(np.isfinite(errors), errors, np.nan)))
    figure, grid = figures.new(math.ceil(len(panels) / _COLUMNS), min(len(panels), _COLUMNS))
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    for axes, (label, curves) in zip(grid.flat, panels, strict=False):
        _draw(axes, slices, curves)
        if curves is panels[-1][1]:
            axes.axhline(slices.tolerance, color=style.FAILED["color"], linewidth=1)
            axes.annotate("tolerance", (0.03, slices.tolerance), (0, 3), axes.get_yaxis_transform(), "offset points")
            axes.set_ylim(0, 1.2 * np.nanmax(curves, initial=slices.tolerance))
        elif np.isfinite(curves).any():
            axes.set_yscale(style.magnitude(curves))
        if axes.get_xscale() == "symlog":
            axes.set_xlabel(_label(slices.axis).axis())
        else:
            style.annotate(axes.xaxis, _label(slices.axis))
        style.annotate(axes.yaxis, label)
    if slices.middle:
        keys = [
            style.key(", ".join(_label(name).equals(value) for name, value in (line.change or slices.middle).items()))
            for line in slices.lines
        ]
        for index, key in enumerate(keys):
            key.set(**_look(index))
        figure.legend(handles=keys, loc="outside upper center", ncols=min(len(keys), 5), frameon=False, fontsize=9)
    if path is not None:
        figures.save(figure, path)
    return figure


def _panels(slices: Slices) -> list[tuple[Label, Array]]:
    """A label and an array (lines, points) for each coefficient that has something to show, the main ones first."""
    first, found = slices.lines[0].values, []
    for name in dict.fromkeys([*_SHOWN, *first]):
        if name in first and name != "power" and not QUANTITIES[name].rank:
            for key in first[name] if name == "rates" else [None]:
                curves = np.array([line.values[name][key] if key else line.values[name] for line in slices.lines])
                unit = QUANTITIES[name].unit
                if unit == QUANTITIES["rates"].unit:
                    curves = np.where(curves >= slices.rate_floor, curves, np.nan)
                words = figures.plain(key) if key else _SHOWN.get(name, name.replace("_", " ").capitalize())
                found.append((Label(words, unit=unit), curves))
    return [panel for panel in found if np.isfinite(panel[1]).any()]


def _draw(axes: Axes, slices: Slices, curves: Array) -> None:
    scale, logarithmic = style.spacing(slices.points), slices.points[len(slices.points) // _LINEAR_PART :]
    style.set_scale(axes, "x", scale, logarithmic)
    if scale == "symlog":  # the usual ticks would crowd the one at zero
        decades = np.arange(math.floor(math.log10(logarithmic[0])), math.log10(logarithmic[-1]) + 1e-9)
        axes.set_xticks([0, *10 ** decades[1 :: 1 + len(decades) // 6]])
    for index, curve in enumerate(curves):
        axes.plot(slices.points, curve, **_look(index))
    axes.set_xlim(slices.points[0], slices.points[-1])


def _look(index: int) -> style.Look:
    """Each other axis has a colour, and is dotted at its lower end."""
    if index == 0:
        return {"color": style.GREY, "linewidth": 1.8, "zorder": 3}
    axis, end = divmod(index - 1, 2)
    return {"color": style.COLOURS[axis % len(style.COLOURS)], "linestyle": (":", "--")[end], "linewidth": 1.3}


def _label(axis: str) -> Label:
    if axis == "mean_energy":
        return Label(_SHOWN[axis], unit=QUANTITIES[axis].unit)
    if axis == "pressure":
        return Label("Pressure", "$p$", "Pa")
    species = axis.partition(":")[2]
    return Label(f"Fraction of {figures.plain(species)}") if species else style.label_of(axis)
