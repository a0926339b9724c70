"""The figure of a result: which panels each kind has."""

from __future__ import annotations

import itertools
import math
import re
import string
import textwrap
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...errors import InputError
from ...files import PathLike
from ..comparison import Comparison
from ..display import describe_gas, stated_conditions, unusual_choices, varies
from ..ranking import is_chosen
from ..result import Record
from . import coefficients, distributions, figures, measured, modes, style
from .coefficients import DENSITY, DIFFUSION, DRIFT, ENERGY, FIELD, MOBILITY, POWER, RATES
from .layout import AMPLITUDE, Layout, arrange, is_at_breakdown
from .sensitivities import Selection

Painter = Callable[..., None]  # of the axes and, until it is bound, the layout
_MOST_COLUMNS = 3
_LEGEND_ROW = 0.21  # inches
_MOST_PANELS = 6
_PANEL = (3.5, 2.8)  # inches: with six panels, the type stays legible at the width of a page
_OF_SWEEP = (ENERGY, DRIFT, MOBILITY, DIFFUSION, RATES, POWER)
_IN_TIME = (FIELD, ENERGY, DRIFT, RATES, DENSITY, POWER, DIFFUSION)


def plot(
    record: Record, path: PathLike | None = None, over: Record | None = None, comparisons: Sequence[Comparison] = ()
) -> Figure:
    """Draw a result, as points over the lines of another if one is given, and save it if there is a `path`.

    Rows of sensitivities follow the usual panels, and then those of the `comparisons` with measured data.
    """
    if path is not None:
        figures.check_suffix(path)
    if not all(one.cases and (one.time is None or len(one.time)) for one in (record, over or record)):
        raise InputError("cannot plot a result that holds no case or no time")
    if over is not None and _family(record) != _family(over):
        raise InputError(f"cannot draw {_family(record)} over {_family(over)}: they share no axes")
    subject = _family(record)
    if record.cycle is not None and record.cases == 1 and (over is None or over.cases == 1):
        record, over, subject = record.cycle, over and over.cycle, "the cycle"
    layout = arrange(record, over)
    own: list[Painter] = [partial(painter, layout=layout) for painter in _painters(layout)]
    chosen = Selection.of(layout)
    groups = [own, *(chosen.rows() if chosen else []), measured.painters(comparisons)]
    figure, panels, columns = _paint([group for group in groups if group] or [[_nothing]])
    if layout.shades is not None and layout.second is not None and own:
        style.colour_bar(panels[: len(own)], layout.shades, layout.second)
    keys = _keys(layout) * bool(own) + _band_key(panels)
    _add_legend(figure, keys + (chosen.keys() if chosen else []) + measured.keys(comparisons), columns)
    figure.suptitle(_title(record, subject, 42 * columns), fontsize=11)
    figure.align_ylabels([axes for axes in panels if axes.get_ylabel()])
    if path is not None:
        figures.save(figure, path)
    return figure


def _paint(groups: list[list[Painter]]) -> tuple[Figure, list[Axes], int]:
    """A figure in which each group starts a new row; its panels; and the number of its columns."""
    columns = max(math.ceil(len(group) / math.ceil(len(group) / _MOST_COLUMNS)) for group in groups)
    slots = [painter for group in groups for painter in [*group, *[None] * (-len(group) % columns)]]
    count = sum(map(len, groups))
    figure, grid = figures.new(len(slots) // columns, columns, figures.PANEL if count < 5 else _PANEL)
    figure.set_layout_engine("constrained", w_pad=0.08)
    letters = itertools.cycle(string.ascii_lowercase)
    panels = []
    for axes, painter in zip(grid.flat, slots, strict=True):
        if painter is None:
            axes.remove()
            continue
        painter(axes)
        axes.set_title(f"({next(letters)})" * (count > 1), loc="left", fontsize=10)
        panels.append(axes)
    return figure, panels, columns


def _add_legend(figure: Figure, keys: list[Line2D], columns: int) -> None:
    """Under the panels, as wide as their `columns` allow. The figure grows by the rows past the first."""
    if not keys:
        return
    longest = max(len(re.sub(r"\\mathrm|[${}]", "", str(one.get_label()))) for one in keys)
    across = min(len(keys), max(1, 45 * columns // (8 + longest)))
    figure.legend(handles=keys, loc="outside lower center", ncols=across, frameon=False)
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * (math.ceil(len(keys) / across) - 1))


def _family(record: Record) -> str:
    if record.kind in ("periodic", "spectrum"):
        return "a periodic state" if record.kind == "periodic" else "a spectrum"
    return "a steady state" if record.time is None else "a transient"


def _painters(layout: Layout) -> list[Painter]:
    record, painters = layout.layers[-1].record, list[Painter]()
    alone = all(layer.record.cases == 1 for layer in layout.layers)
    if record.kind == "spectrum":
        converged = any(mode.converged for mode in modes.all_modes(record))
        painters += [modes.plane] * bool(modes.all_modes(record))
        return painters + [modes.shapes if record.cases == 1 else modes.times] * converged
    if alone and record.time is None:
        painters += [distributions.harmonics, distributions.weighted] * distributions.has_harmonics(layout)
        painters += [coefficients.by_process] * (len(coefficients.largest_rates(layout)) > bool(painters))
        return painters + [coefficients.compared] * (len(layout.layers) > 1 and any(coefficients.differences(layout)))
    if not coefficients.shown(layout, ENERGY):
        return []
    family: list[Painter] = [distributions.family] * distributions.has_family(layout)
    offered = [*(_OF_SWEEP if record.time is None else _IN_TIME), *coefficients.on_request(record)]
    offered = [FIELD] * (is_at_breakdown(record) and layout.abscissa != "field") + offered
    panels = [one for one in offered if coefficients.shown(layout, one)]
    panels = panels[: _MOST_PANELS - len(family)]
    if len(panels) + len(family) == 5 and not is_chosen(record):  # fill two rows
        panels.pop(panels.index(POWER) if POWER in panels else -1)
    painters += [partial(coefficients.against, panel=panel) for panel in panels]
    return family + painters if record.time is None else painters + family


def _nothing(axes: Axes) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, "The solver found nothing to draw.", ha="center", transform=axes.transAxes)


def _traits(record: Record) -> list[str]:
    """What might tell a result from another, as Matplotlib text."""
    traits = [figures.plain(describe_gas(record))]
    field = (record.conditions | record.values)["field"]
    if ("time" in record.values or record.kind == "periodic") and not varies(field):
        traits.append(AMPLITUDE.equals(np.abs(field[0]).max()))
    elif not varies(field.ravel()):
        traits.append(style.label_of("field").equals(field.flat[0]))
    stated, density = stated_conditions(record), record.conditions["gas_density"]
    if _family(record) != "a steady state" and not varies(density):  # it sets the scale of time
        stated["gas_density"] = density[0]
    traits += [style.label_of(name).equals(value) for name, value in stated.items()]
    traits += map(figures.plain, unusual_choices(record))
    terms = record.requested["terms"]
    return traits + [f"{terms[0]:g} terms"] * bool(
        record.kind != "dsmc" and np.isfinite(terms[0]) and not varies(terms)
    )


def _title(record: Record, subject: str, width: int) -> str:
    parts = _traits(record)
    parts += ["DSMC"] * (record.kind == "dsmc") + ["means over a cycle"] * (subject == "a periodic state")
    if "perturbed_mode" in record.values:
        parts.append(f"the modes that $l = {record.values['perturbed_mode'][0]}$ excites most")
    if failed := int((~record.values["converged"]).sum()):
        parts.append("not converged" if record.cases == 1 else f"{failed} of {record.cases} cases not converged")
    lines = textwrap.wrap(parts[0], width, break_long_words=False)
    for part in parts[1:]:
        if len(lines[-1] + part) - 5 * (lines[-1] + part).count("$") > width:
            lines[-1] += ","
            lines.append(part)
        else:
            lines[-1] += f",  {part}"
    return "\n".join(lines)


def _keys(layout: Layout) -> list[Line2D]:
    """The legend that all panels share."""
    keys = [style.key(name, color=colour) for name, colour in zip(layout.names, style.COLOURS, strict=False)]
    own = layout.layers[-1]
    if len(layout.layers) == 2:
        mine, theirs = (_method(layer.record) + _traits(layer.record) for layer in layout.layers[::-1])
        names = [", ".join(part for part in a if part not in b) for a, b in ((mine, theirs), (theirs, mine))]
        rings = {"marker": "o", "fillstyle": "none", "markersize": 10} if own.record.kind == "spectrum" else {}
        rings |= {"linestyle": ""} if rings and own.record.cases == 1 else {}
        other = rings if layout.joined else {"marker": "o", "linestyle": "", "color": "0.7"}
        keys.append(style.key(names[0] or "this result", marker="o", markersize=4, linestyle=""))
        keys.append(style.key(names[1] or "other result", **other))
    crossed = own.record.kind != "spectrum" and (own.record.time is not None or len(layout.x) > len(layout.layers))
    return keys + [style.key("not converged", **style.FAILED)] * bool(crossed and own.failed.any())


def _band_key(panels: list[Axes]) -> list[Line2D]:
    if not any(one.get_label() == style.BAND["label"] for axes in panels for one in axes.collections):
        return []
    return [style.key(style.BAND["label"], alpha=style.BAND["alpha"], linewidth=8, solid_capstyle="butt")]


def _method(record: Record) -> list[str]:
    if record.kind == "dsmc":
        return ["DSMC (± one standard error)"]
    return ["Galerkin", *["automatic terms"] * bool(np.isnan(record.requested["terms"]).all())]
