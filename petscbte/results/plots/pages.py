"""The figure of a result: which panels each kind has, its title, and the legend that its panels share."""

from __future__ import annotations

import itertools
import math
import string
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...errors import InputError
from ...files import PathLike
from ..comparison import Comparison
from ..describe import describe_gas, has_chosen_quantities, stated_conditions, unusual_choices, varies
from ..record import Record
from . import coefficients, distributions, figures, legends, measured, modes, one_case, style
from .coefficients import DENSITY, DIFFUSION, DRIFT, FIELD, MEAN_ENERGY, MOBILITY, POWER, RATES
from .layout import AMPLITUDE, Layout, arrange, is_at_breakdown
from .sensitivities import Selection

Painter = Callable[..., None]  # draws one panel. It takes the axes and, until that is bound, the layout
_MOST_COLUMNS = 3
_MOST_PANELS = 6  # of a sweep or a transient
_SMALL_PANEL = (3.5, 2.8)  # inches: with five panels or more, the type so stays legible at the width of a page
_OF_SWEEP = (MEAN_ENERGY, DRIFT, MOBILITY, DIFFUSION, RATES, POWER)
_IN_TIME = (FIELD, MEAN_ENERGY, DRIFT, RATES, DENSITY, POWER, DIFFUSION)
_STEADY = "a steady state"


def plot(
    record: Record, path: PathLike | None = None, over: Record | None = None, comparisons: Sequence[Comparison] = ()
) -> Figure:
    """Draw a result, as points over the lines of another if one is given, and save it if there is a `path`.

    Rows of sensitivities follow the usual panels, and then those of the `comparisons` with measured data.
    """
    if path is not None:
        figures.check_suffix(path)
    records = [record] if over is None else [record, over]
    if any(one.cases == 0 or (one.time is not None and len(one.time) == 0) for one in records):
        raise InputError("cannot plot a result that holds no case or no time")
    if over is not None and _subject(record) != _subject(over):
        raise InputError(f"cannot draw {_subject(record)} over {_subject(over)}: they share no axes")
    if record.cycle is not None and all(one.cases == 1 for one in records):  # the cycle itself, and not its means
        record = record.cycle
        over = None if over is None else over.cycle
        shows_means = False
    else:
        shows_means = record.kind == "periodic"

    layout = arrange(record, over)
    usual: list[Painter] = [partial(painter, layout=layout) for painter in _painters(layout)]
    selection = Selection.of(layout)
    groups = [usual, *(selection.rows() if selection else []), measured.painters(comparisons)]
    figure, panels = _paint([group for group in groups if group] or [[_nothing]])
    if usual and layout.shades is not None and layout.second_label is not None:
        style.colour_bar(panels[: len(usual)], layout.shades, layout.second_label)
    keys = _keys(layout) if usual else []
    keys += _band_keys(panels)
    keys += selection.keys() if selection else []
    legends.add_to_figure(figure, keys + measured.keys(comparisons))
    legends.add_title(figure, _gas(record), _conditions(record) + _remarks(record, shows_means))
    figure.align_ylabels([axes for axes in panels if axes.get_ylabel()])
    if path is not None:
        figures.save(figure, path)
    return figure


def _subject(record: Record) -> str:
    """Results of one subject can share a figure."""
    if record.kind == "periodic":
        return "a periodic state"
    if record.kind == "spectrum":
        return "a spectrum"
    return _STEADY if record.time is None else "a transient"


def _paint(groups: list[list[Painter]]) -> tuple[Figure, list[Axes]]:
    """A figure in which each group starts a new row, and its panels."""
    columns = max(figures.even_columns(len(group), _MOST_COLUMNS) for group in groups)
    slots: list[Painter | None] = []
    for group in groups:
        slots += group
        slots += [None] * (math.ceil(len(group) / columns) * columns - len(group))
    count = sum(map(len, groups))
    figure, grid = figures.new(len(slots) // columns, columns, figures.PANEL if count < 5 else _SMALL_PANEL)
    figure.set_layout_engine("constrained", w_pad=0.08)
    letters = itertools.cycle(string.ascii_lowercase)
    panels = []
    for axes, painter in zip(grid.flat, slots, strict=True):
        if painter is None:
            axes.remove()
            continue
        painter(axes)
        if count > 1:
            axes.set_title(f"({next(letters)})", loc="left", fontsize=10)
        panels.append(axes)
    return figure, panels


def _painters(layout: Layout) -> list[Painter]:
    record = layout.main.record
    if record.kind == "spectrum":
        return _painters_of_spectrum(record)
    if record.time is None and all(layer.record.cases == 1 for layer in layout.layers):
        return _painters_of_one_case(layout)
    return _painters_along_abscissa(layout)


def _painters_of_spectrum(record: Record) -> list[Painter]:
    found = modes.all_modes(record)
    painters: list[Painter] = [modes.eigenvalues] if found else []
    if any(mode.converged for mode in found):
        painters.append(modes.shapes if record.cases == 1 else modes.relaxation_times)
    return painters


def _painters_of_one_case(layout: Layout) -> list[Painter]:
    painters: list[Painter] = []
    if distributions.has_harmonics(layout):
        painters += [distributions.logarithmic_harmonics, distributions.linear_harmonics]
    fewest_rates = 2 if painters else 1  # one rate is worth a panel only if there is nothing else
    if len(one_case.largest_rates(layout)) >= fewest_rates:
        painters.append(one_case.rates_by_process)
    if layout.is_comparison and one_case.differences(layout):
        painters.append(one_case.relative_differences)
    return painters


def _painters_along_abscissa(layout: Layout) -> list[Painter]:
    """The coefficients of a sweep or a transient. The distributions come first in a sweep, and last in time."""
    record = layout.main.record
    if not coefficients.shown(layout, MEAN_ENERGY):
        return []
    of_distributions: list[Painter] = (
        [distributions.isotropic_parts] if distributions.chosen_distributions(layout) else []
    )
    offered = [*(_OF_SWEEP if record.time is None else _IN_TIME), *coefficients.on_request(record)]
    if is_at_breakdown(record) and layout.abscissa != "field":
        offered.insert(0, FIELD)
    panels = [panel for panel in offered if coefficients.shown(layout, panel)][: _MOST_PANELS - len(of_distributions)]
    if len(panels) + len(of_distributions) == 5 and not has_chosen_quantities(record):  # four fill two rows
        panels.remove(POWER if POWER in panels else panels[-1])
    of_coefficients: list[Painter] = [partial(coefficients.along_abscissa, panel=panel) for panel in panels]
    return of_distributions + of_coefficients if record.time is None else of_coefficients + of_distributions


def _nothing(axes: Axes) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, "The solver found nothing to draw.", ha="center", transform=axes.transAxes)


def _gas(record: Record) -> str:
    return figures.plain(describe_gas(record))


def _conditions(record: Record) -> list[str]:
    """The conditions that all cases share, as Matplotlib text."""
    texts = []
    field = (record.conditions | record.values)["field"]
    is_periodic = record.kind == "periodic" or "time" in record.values
    if is_periodic and not varies(field):
        texts.append(AMPLITUDE.equals(np.abs(field[0]).max()))
    elif not varies(field.ravel()):
        texts.append(style.label_of("field").equals(field.flat[0]))
    stated = stated_conditions(record)
    density = record.conditions["gas_density"]
    if _subject(record) != _STEADY and not varies(density):  # it sets the scale of time
        stated["gas_density"] = density[0]
    texts += [style.label_of(name).equals(value) for name, value in stated.items()]
    texts += [figures.plain(choice) for choice in unusual_choices(record.choices)]
    terms = record.requested["terms"]
    if record.kind != "dsmc" and np.isfinite(terms[0]) and not varies(terms):
        texts.append(f"{terms[0]:g} terms")
    return texts


def _remarks(record: Record, shows_means: bool) -> list[str]:
    """What the title says after the conditions."""
    remarks = []
    if record.kind == "dsmc":
        remarks.append("DSMC")
    if shows_means:
        remarks.append("means over a cycle")
    if record.perturbed_mode is not None:
        remarks.append(f"the modes that $l = {record.perturbed_mode}$ excites most")
    if failed := int((~record.values["converged"]).sum()):
        remarks.append("not converged" if record.cases == 1 else f"{failed} of {record.cases} cases not converged")
    return remarks


def _keys(layout: Layout) -> list[Line2D]:
    """The entries for the lines, for the two results of a comparison, and for failed cases."""
    keys = [legends.key(name, color=colour) for name, colour in zip(layout.line_names, style.COLOURS, strict=False)]
    if layout.is_comparison:
        keys += _comparison_keys(layout)
    record = layout.main.record
    has_abscissa = record.time is not None or any(layer.record.cases > 1 for layer in layout.layers)
    if record.kind != "spectrum" and has_abscissa and layout.main.failed.any():
        keys.append(legends.key("not converged", **style.FAILED))
    return keys


def _comparison_keys(layout: Layout) -> list[Line2D]:
    """Each result is named by what tells it from the other."""
    other, main = (layer.record for layer in layout.layers)
    of_main = [*_method(main), _gas(main), *_conditions(main)]
    of_other = [*_method(other), _gas(other), *_conditions(other)]
    main_name = ", ".join(part for part in of_main if part not in of_other) or "this result"
    other_name = ", ".join(part for part in of_other if part not in of_main) or "other result"
    look: style.Look = {}
    if not layout.has_lines:
        look = {"marker": "o", "linestyle": "", "color": "0.7"}
    elif main.kind == "spectrum":
        look = {"marker": "o", "fillstyle": "none", "markersize": 10, "linestyle": "" if main.cases == 1 else "-"}
    return [legends.key(main_name, marker="o", markersize=4, linestyle=""), legends.key(other_name, **look)]


def _method(record: Record) -> list[str]:
    if record.kind == "dsmc":
        return ["DSMC (± one standard error)"]
    return ["Galerkin", "automatic terms"] if np.isnan(record.requested["terms"]).all() else ["Galerkin"]


def _band_keys(panels: list[Axes]) -> list[Line2D]:
    """An entry for the bands of uncertainty, if a panel has one."""
    label = style.BAND["label"]
    if not any(collection.get_label() == label for axes in panels for collection in axes.collections):
        return []
    return [legends.key(label, alpha=style.BAND["alpha"], linewidth=8, solid_capstyle="butt")]
