"""Panels of measured swarm data: the points over the solver's line, and their deviations."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...files import shortened
from ..comparison import Comparison
from . import style
from .figures import plain
from .style import COLOURS, DASHES, MARKERS, Label

_LONGEST_NAME = 40  # characters of a set's name in the legend
_MARKER: style.Look = {"fillstyle": "none", "markersize": 4.5}


def painters(comparisons: Sequence[Comparison]) -> list[Callable[[Axes], None]]:
    """A panel for each measured coefficient, and one of all the deviations."""
    looks = _looks(comparisons)
    symbols = dict.fromkeys(one.measured.observable.symbol for one in looks)
    panels: list[Callable[[Axes], None]] = [
        partial(_points, looks={one: look for one, look in looks.items() if one.measured.observable.symbol == symbol})
        for symbol in symbols
    ]
    return panels + [partial(_deviations, looks=looks)] * bool(looks)


def keys(comparisons: Sequence[Comparison]) -> list[Line2D]:
    """The entries of the figure's legend."""
    found = []
    for one, look in _looks(comparisons).items():
        name = plain(shortened(one.measured.name, _LONGEST_NAME))
        found.append(style.key(f"{name}: {_symbol(one)}, {one.gas_temperature:g} K", linestyle="", **look))
    return found


def _looks(comparisons: Sequence[Comparison]) -> dict[Comparison, style.Look]:
    """For each set that has points to draw. When the colours start again, they get other markers."""
    looks = {}
    for index, one in enumerate(one for one in comparisons if one.inside.any()):
        rounds, colour = divmod(index, len(COLOURS))
        looks[one] = _MARKER | {"color": COLOURS[colour], "marker": MARKERS[(colour + rounds) % len(MARKERS)]}
    return looks


def _symbol(one: Comparison) -> str:
    return re.sub(r"_(\w+)", r"$_\\mathrm{\1}$", one.measured.observable.symbol)


def _points(axes: Axes, looks: dict[Comparison, style.Look]) -> None:
    """Sets of one definition and gas temperature share a line."""
    lines = {f"{one.measured.observable.taken_as}, {one.gas_temperature:g} K": one for one in looks}
    line_keys = []
    for index, (words, one) in enumerate(lines.items()):
        dashes = DASHES[index % len(DASHES)]
        style.draw(axes, one.fields, one.curve, points=False, color=style.GREY, linestyle=dashes)
        line_keys.append(style.key(words, linestyle=dashes))
    for one, look in looks.items():
        style.draw(axes, one.field, one.values, points=True, **look)
    values = np.concatenate([one.values for one in looks])
    axes.set_yscale(style.magnitude(values[values != 0]))
    if axes.get_yscale() == "log":  # a computed rate may fall by many more decades than the measured one
        axes.set_ylim(max(axes.get_ylim()[0], values[values > 0].min() / 10), None)
    first = next(iter(looks))
    observable = first.measured.observable
    _finish(axes, looks, Label(observable.words.capitalize(), _symbol(first), observable.unit))
    style.legend(axes, line_keys[: len(DASHES)])


def _deviations(axes: Axes, looks: dict[Comparison, style.Look]) -> None:
    axes.axhline(0, **style.ZERO)
    for one, look in looks.items():
        style.draw(axes, one.field, 100 * one.deviations, points=True, **look)
    _finish(axes, looks, Label("Deviation from measured", "", "%"))


def _finish(axes: Axes, looks: dict[Comparison, style.Look], label: Label) -> None:
    fields = np.concatenate([one.fields for one in looks])
    axes.set_xscale(style.magnitude(fields))
    style.annotate(axes.xaxis, style.label_of("field"))
    style.annotate(axes.yaxis, label)
