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
from ...inputs.keywords import CHOICES, NUMBERS
from ..describe import describe_mixture, unusual_choices
from ..quantities import QUANTITIES
from . import figures, legends, style
from .style import Label, label_of

_MAIN = {
    "field": "Reduced field",
    "mean_energy": "Mean energy",
    "mobility": "Mobility",
    "transverse_diffusion": "Transverse diffusion",
    "longitudinal_diffusion": "Longitudinal diffusion",
    "ionization_rate": "Ionization rate",
    "attachment_rate": "Attachment rate",
}
_MOST_PANELS = 5  # beside that of the error
_MOST_COLUMNS = 3
_LINEAR_PART = 20  # an axis that starts at zero is drawn as linear for about one in so many of its points


@dataclass(frozen=True)
class Slice:
    """The `values` and `errors` along a line. Its `change` is the condition in which it leaves the middle, if any."""

    change: dict[str, float]
    values: Mapping[str, Any]
    errors: Array


@dataclass(frozen=True)
class Slices:
    """Lines through a table's box, and what the figure says about them.

    Attributes:
        axis, points: the name of the condition along which the lines run, and its values.
        middle: the values of the other axes on the first of the `lines`.
        fractions: each species → its fraction at the two ends of the box.
        held: the keywords of the solver that are no axis.
    """

    axis: str
    points: Array
    middle: dict[str, float]
    lines: list[Slice]
    tolerance: float
    rate_floor: float
    fractions: Mapping[str, Array]
    held: Mapping[str, Any]


def plot(slices: Slices, path: PathLike | None) -> Figure:
    if path is not None:
        figures.check_suffix(path)
    coefficients = _coefficients(slices)[:_MOST_PANELS]
    count = len(coefficients) + 1
    columns = figures.even_columns(count, _MOST_COLUMNS)
    figure, grid = figures.new(math.ceil(count / columns), columns)
    for axes, (label, curves) in zip(grid.flat, coefficients, strict=False):
        _draw(axes, slices, curves)
        axes.set_yscale(style.scale_of_result(curves))
        style.label_axis(axes.yaxis, label)
    _draw_errors(grid.flat[count - 1], slices)
    for axes in grid.flat[count:]:
        axes.remove()
    if slices.middle:
        names = [", ".join(_stated(line.change or slices.middle)) for line in slices.lines]
        legends.add_to_figure(figure, [legends.key(name, **_look(index)) for index, name in enumerate(names)])
    legends.add_title(figure, figures.plain(_gas(slices.fractions)), _held_conditions(slices.held))
    if path is not None:
        figures.save(figure, path)
    return figure


def _gas(fractions: Mapping[str, Array]) -> str:
    return describe_mixture({species: np.atleast_1d(values) for species, values in fractions.items()})


def _stated(conditions: Mapping[str, float]) -> list[str]:
    return [label_of(name).equals(value) for name, value in conditions.items()]


def _held_conditions(held: Mapping[str, Any]) -> list[str]:
    """Those that the user gave, other than the settings of the error control."""
    physical = [name for name in (*NUMBERS, "mean_energy") if name not in ("terms", "tolerance", "rate_floor")]
    texts = _stated({name: held[name] for name in physical if isinstance(held.get(name), float)})
    texts += unusual_choices({name: held[name] for name in CHOICES if name in held})
    if "terms" in held:
        texts.append(f"{held['terms']:g} terms")
    return texts


def _coefficients(slices: Slices) -> list[tuple[Label, Array]]:
    """A label and an array (lines, points) for each scalar that has something to show, the main ones first."""
    available = slices.lines[0].values
    panels = []
    for name in dict.fromkeys([*_MAIN, *available]):
        if name not in available or QUANTITIES[name].rank:
            continue
        by_line = [line.values[name] for line in slices.lines]
        if name == "rates":
            named = {figures.plain(key): [rates[key] for rates in by_line] for key in available[name]}
        elif isinstance(available[name], Mapping):  # the power, by part or by process
            continue
        else:
            named = {_MAIN.get(name, name.replace("_", " ").capitalize()): by_line}
        unit = QUANTITIES[name].unit
        for words, values in named.items():
            curves = np.array(values)
            if unit == QUANTITIES["rates"].unit:
                curves = np.where(curves >= slices.rate_floor, curves, np.nan)
            if np.isfinite(curves).any():
                panels.append((Label(words, unit=unit), curves))
    return panels


def _draw_errors(axes: Axes, slices: Slices) -> None:
    errors = np.array([line.errors for line in slices.lines])
    errors[~np.isfinite(errors)] = np.nan
    _draw(axes, slices, errors)
    axes.axhline(slices.tolerance, color=style.FAILED["color"], linewidth=1)
    axes.annotate("tolerance", (0.03, slices.tolerance), (0, 3), axes.get_yaxis_transform(), "offset points")
    axes.set_ylim(0, 1.2 * np.nanmax(errors, initial=slices.tolerance))
    style.label_axis(axes.yaxis, Label("Relative error"))


def _draw(axes: Axes, slices: Slices, curves: Array) -> None:
    """A curve for each line, and the abscissa."""
    scale = style.scale_of_condition(slices.points)
    logarithmic_part = slices.points[len(slices.points) // _LINEAR_PART :]
    style.set_scale(axes, "x", scale, logarithmic_part)
    for index, curve in enumerate(curves):
        axes.plot(slices.points, curve, **_look(index))
    if scale == "symlog":  # the usual ticks would crowd the one at zero
        decades = np.arange(math.floor(math.log10(logarithmic_part[0])), math.log10(logarithmic_part[-1]) + 1e-9)
        axes.set_xticks([0, *10 ** decades[1 :: 1 + len(decades) // 6]])
        axes.set_xlabel(label_of(slices.axis).axis())
    axes.set_xlim(slices.points[0], slices.points[-1])
    if scale != "symlog":
        style.label_axis(axes.xaxis, label_of(slices.axis))


def _look(index: int) -> style.Look:
    """The middle line is grey. Each other axis has a colour, and is dotted at its lower end and dashed at its upper."""
    if index == 0:
        return {"color": style.GREY, "linewidth": 1.8, "zorder": 3}
    axis, end = divmod(index - 1, 2)
    return {"color": style.COLOURS[axis % len(style.COLOURS)], "linestyle": (":", "--")[end], "linewidth": 1.3}
