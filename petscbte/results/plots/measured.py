"""Panels of measured swarm data: the points over the solver's line, and their deviations."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter

from ...constants import Array
from ..comparison import Comparison
from . import legends, style
from .figures import plain
from .style import COLOURS, DASHES, MARKERS, Label, Look

_LONGEST_NAME = 40  # characters of a set's name in the legend
_MARKER: Look = {"fillstyle": "none", "markersize": 4.5}
_OUTLIER = 10  # a deviation of so many times the median would flatten the others on a linear axis
_LEAST_LINEAR = 1.0  # %, up to which the axis of deviations stays linear in any case


def painters(comparisons: Sequence[Comparison]) -> list[Callable[[Axes], None]]:
    """A panel for each measured coefficient, and one of all the deviations."""
    looks = _looks(comparisons)
    if not looks:
        return []
    by_coefficient: dict[str, dict[Comparison, Look]] = {}
    for comparison, look in looks.items():
        by_coefficient.setdefault(comparison.measured.observable.symbol, {})[comparison] = look
    return [
        *(partial(_coefficient, looks=group) for group in by_coefficient.values()),
        partial(_deviations, looks=looks),
    ]


def keys(comparisons: Sequence[Comparison]) -> list[Line2D]:
    """The entries of the figure's legend."""
    entries = []
    for comparison, look in _looks(comparisons).items():
        name = plain(comparison.measured.name, _LONGEST_NAME)
        text = f"{name}: {_symbol(comparison)}, {comparison.gas_temperature:g} K"
        entries.append(legends.key(text, linestyle="", **look))
    return entries


def _looks(comparisons: Sequence[Comparison]) -> dict[Comparison, Look]:
    """For each set that has points to draw. When the colours start again, they get other markers."""
    drawn = [comparison for comparison in comparisons if comparison.inside.any()]
    looks = {}
    for index, comparison in enumerate(drawn):
        repeat, colour = divmod(index, len(COLOURS))
        looks[comparison] = _MARKER | {"color": COLOURS[colour], "marker": MARKERS[(colour + repeat) % len(MARKERS)]}
    return looks


def _symbol(comparison: Comparison) -> str:
    return re.sub(r"_(\w+)", r"$_\\mathrm{\1}$", comparison.measured.observable.symbol)


def _coefficient(axes: Axes, looks: dict[Comparison, Look]) -> None:
    """Sets of one definition and gas temperature share a computed line, and its band."""
    lines = {f"{one.measured.observable.taken_as}, {one.gas_temperature:g} K": one for one in looks}
    line_keys = []
    for index, (name, comparison) in enumerate(lines.items()):
        dashes = DASHES[index % len(DASHES)]
        style.draw_line(axes, comparison.fields, comparison.curve, color=style.GREY, linestyle=dashes)
        line_keys.append(legends.key(name, linestyle=dashes))
        if comparison.band is not None and len(comparison.fields) > 1:
            axes.fill_between(comparison.fields, *comparison.band, color=style.GREY, **style.BAND)
        elif comparison.band is not None:
            style.draw_spread(axes, comparison.fields, comparison.band, style.GREY)
    for comparison, look in looks.items():
        style.draw_points(axes, comparison.measured_fields, comparison.measured_values, **look)
    values = np.concatenate([comparison.measured_values for comparison in looks])
    axes.set_yscale(style.scale_of_result(values[values != 0]))
    if axes.get_yscale() == "log":  # a computed rate may fall by many more decades than the measured one
        axes.set_ylim(max(axes.get_ylim()[0], values[values > 0].min() / 10), None)
    first = next(iter(looks))
    observable = first.measured.observable
    _label_fields(axes, looks)
    style.label_axis(axes.yaxis, Label(observable.words.capitalize(), _symbol(first), observable.unit))
    legends.add_to_panel(axes, line_keys[: len(DASHES)])


def _deviations(axes: Axes, looks: dict[Comparison, Look]) -> None:
    """Each point has a bar for the uncertainty of its computed value, if there is one."""
    axes.axhline(0, **style.ZERO)
    for comparison, look in looks.items():
        style.draw_points(axes, comparison.measured_fields, 100 * comparison.deviations, **look)
        if comparison.band is not None:
            edges = 100 * comparison.deviations_of(comparison.band)
            style.draw_spread(axes, comparison.measured_fields, edges, look["color"])
    _label_fields(axes, looks)
    label = Label("Deviation from measured", "", "%")
    linear_range = _linear_range(100 * np.concatenate([comparison.deviations for comparison in looks]))
    if linear_range is None:
        style.label_axis(axes.yaxis, label)
        return
    axes.set_yscale("symlog", linthresh=linear_range, linscale=1.5)
    axes.autoscale()
    low, high = axes.get_ylim()
    decades = linear_range * 10.0 ** np.arange(math.log10(max(-low, high) / linear_range) + 1)
    axes.yaxis.set_major_locator(FixedLocator([*-decades, 0, *decades]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "\N{MINUS SIGN}")))
    axes.set_ylabel(label.axis())
    style.add_note(axes, f"logarithmic past ±{linear_range:g}%")


def _linear_range(deviations: Array) -> float | None:
    """If there are outliers: the power of ten that holds most deviations, past which the axis turns logarithmic."""
    sizes = np.abs(deviations[np.isfinite(deviations)])
    if not len(sizes):
        return None
    typical = max(np.percentile(sizes, 50, method="lower"), _LEAST_LINEAR)
    return 10.0 ** math.ceil(math.log10(typical)) if sizes.max() > _OUTLIER * typical else None


def _label_fields(axes: Axes, looks: dict[Comparison, Look]) -> None:
    axes.set_xscale(style.scale_of_result(np.concatenate([comparison.fields for comparison in looks])))
    style.label_axis(axes.xaxis, style.label_of("field"))
