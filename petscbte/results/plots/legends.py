"""Legends and titles that cover no curve and stay inside their figure."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from ...constants import Array
from .figures import any_characters
from .style import GREY, Look

# Matplotlib's places for a legend, the most wanted first. Each has its (x, y) as shares of the room around the legend.
_PLACES: dict[Any, tuple[float, float]] = {
    "upper right": (1.0, 1.0),
    "upper left": (0.0, 1.0),
    "lower right": (1.0, 0.0),
    "lower left": (0.0, 0.0),
    "upper center": (0.5, 1.0),
    "lower center": (0.5, 0.0),
    "center right": (1.0, 0.5),
    "center left": (0.0, 0.5),
}
_LOOK: Look = {"fontsize": 8.5, "edgecolor": "none", "handlelength": 2.0, "labelspacing": 0.3, "title_fontsize": 8.5}
_SHRINKING = 1.15  # the layout, which is made only when the figure is drawn, may shrink a panel by this factor
_MARGIN = 0.05  # of the panel, around a legend
_LEAST_ROOM = 0.3  # of the panel's height, that the curves keep under a legend
_STEPS = np.linspace(0, 1, 20)[:, None, None]  # along each segment of a line, at which it is looked for
_TITLE_SIZE = 11  # points
_ROW_HEIGHT = 0.21  # inches, of a line of the title or a row of the figure's legend
_KEY_WIDTH = 0.7  # inches that an entry of that legend takes beside its text
_EDGES = 0.3  # inches of the figure's width that text leaves free


def key(label: str, **look: Any) -> Line2D:
    """An entry of a legend."""
    look.setdefault("color", GREY)
    return Line2D([], [], label=label, **look)


def add_to_panel(axes: Axes, keys: Sequence[Line2D], **options: Any) -> None:
    """Put a legend where nothing is drawn. If there is no such place, raise the top of the panel until there is.

    Matplotlib's own "best" place is only the one that covers least. The panel must hold all its curves by now.
    """
    if not keys:
        return
    legend = axes.legend(handles=keys, loc="upper right", **(_LOOK | options))
    legend.set_in_layout(False)
    with any_characters():
        size = _SHRINKING * np.divide(legend.get_window_extent().size, axes.get_window_extent().size) + _MARGIN
    points = _drawn_points(axes)
    heights_under = {}  # for each place along the top, how high the curves rise there
    for place, position in _PLACES.items():
        corner = (1 - size) * np.array(position)
        is_within = (points >= corner) & (points <= corner + size)
        if not is_within.all(axis=1).any():
            legend.set_loc(place)
            return
        if place.startswith("upper"):
            heights_under[place] = min(points[is_within[:, 0], 1].max(), 1.0)
    place = min(heights_under, key=heights_under.__getitem__)
    legend.set_loc(place)
    top = heights_under[place] / max(1 - size[1], _LEAST_ROOM)
    axes.set_ylim(top=(axes.transAxes - axes.transData).transform((0, top))[1])


def _drawn_points(axes: Axes) -> Array:
    """Points (count, 2) all along what a panel shows, as shares of its width and height."""
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # this settles the automatic limits
    found = [np.empty((0, 2))]
    for vertices, transform, is_joined in _shapes(axes):
        points = (transform - axes.transAxes).transform(vertices)
        points[np.isinf(points)] = np.nan  # as a logarithmic axis makes of zero
        found.append(points)
        if is_joined:
            found.append((points[:-1] + _STEPS * np.diff(points, axis=0)).reshape(-1, 2))
    points = np.concatenate(found)
    return points[np.isfinite(points).all(axis=1)]


def _shapes(axes: Axes) -> Iterator[tuple[Any, Any, bool]]:
    """The vertices of each line, scatter, band and error bar; their transform; and whether lines join them."""
    for line in axes.lines:
        vertices = np.array(line.get_xydata(), dtype=float)
        yield vertices, line.get_transform(), line.get_linestyle() != "None"
    for collection in axes.collections:
        if isinstance(collection, PathCollection):
            yield np.ma.filled(collection.get_offsets(), np.nan), axes.transData, False
        else:
            yield from ((path.vertices, axes.transData, True) for path in collection.get_paths())


def _width(figure: Figure, text: str, size: float | None = None) -> float:
    """In inches, as Matplotlib will set it."""
    sample = Text(text=text, fontsize=size, figure=figure)
    with any_characters():
        return sample.get_window_extent().width / figure.dpi


def add_to_figure(figure: Figure, keys: Sequence[Line2D]) -> None:
    """Put a legend under the panels, in as many columns as fit. The figure grows by the rows past the first."""
    if not keys:
        return
    widest = max(_width(figure, str(entry.get_label())) for entry in keys) + _KEY_WIDTH
    figure.set_figwidth(max(figure.get_figwidth(), widest + _EDGES))
    columns = int(np.clip((figure.get_figwidth() - _EDGES) // widest, 1, len(keys)))
    figure.legend(handles=keys, loc="outside lower center", ncols=columns, frameon=False)
    figure.set_figheight(figure.get_figheight() + _ROW_HEIGHT * (math.ceil(len(keys) / columns) - 1))


def add_title(figure: Figure, gas: str, details: Sequence[str]) -> None:
    """Name the gas and then the details, on as many lines as they need. A line breaks only between details."""
    room = figure.get_figwidth() - _EDGES
    characters = len(gas) * room / max(_width(figure, gas, _TITLE_SIZE), 1e-9)
    lines = textwrap.wrap(gas, max(int(0.9 * characters), 1), break_long_words=False) or [""]
    for detail in details:
        longer = f"{lines[-1]},  {detail}"
        if _width(figure, longer, _TITLE_SIZE) <= room:
            lines[-1] = longer
        else:
            lines[-1] += ","
            lines.append(detail)
    figure.suptitle("\n".join(lines), fontsize=_TITLE_SIZE)
    figure.set_figheight(figure.get_figheight() + _ROW_HEIGHT * (len(lines) - 1))
