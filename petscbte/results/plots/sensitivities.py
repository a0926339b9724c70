"""Panels of sensitivities: against the condition that varies, or as bars for one case; and their densities."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...constants import Indices
from ..quantities import QUANTITIES
from ..ranking import leading_processes, main_quantities
from ..sensitivities import Influence, Sensitivities
from . import legends, style
from .figures import process_name
from .layout import Layout
from .style import COLOURS, DASHES, ENERGY, Label

_MOST_QUANTITIES = 3  # one row of panels
_MOST_LINES = 4
_MOST_BARS = 6
_PREFERRED = ("field", "mean_energy", "mobility", "ionization_rate")  # the others get the panels that these leave
_ENERGIES = np.geomspace(1e-6, 1.0, 3000)  # as shares of the grid's end; so many that a resonance shows
_VISIBLE = 0.01  # of a density's peak: the energy axis ends where all are lower
_WORDS = {"field": "$E/N$", "transverse_diffusion": "diffusion"}


@dataclass(frozen=True)
class Selection:
    """Which of a result's sensitivities the panels show.

    Attributes:
        cases: those of the middle line of the layout, in the order of its abscissa.
        line_name: names that line, if there are others.
        density_case: the one of the `cases` whose densities are drawn.
        processes: each quantity → the processes that matter most to it.
    """

    layout: Layout
    sensitivities: Sensitivities
    cases: Indices
    line_name: str
    density_case: int
    processes: dict[str, list[str]]

    @staticmethod
    def of(layout: Layout) -> Selection | None:
        """None where there is no sensitivity to show."""
        layer = layout.main
        sensitivities = layer.record.sensitivities
        if sensitivities is None:
            return None
        line = list(layer.lines)[(len(layer.lines) - 1) // 2]
        cases = layer.lines[line]
        line_name = ""
        if layout.line_names:
            line_name = layout.line_names[line]
        elif layout.has_lines and layout.second_label is not None:
            line_name = layout.second_label.equals(layer.second[cases[0]])

        count = _MOST_BARS if len(cases) == 1 else _MOST_LINES
        processes: dict[str, list[str]] = {}
        for quantity in sorted(main_quantities(layer.record), key=lambda name: name not in _PREFERRED):
            leading = leading_processes(sensitivities, quantity, count, cases)
            if leading and len(processes) < _MOST_QUANTITIES:
                processes[quantity] = leading
        if not processes:
            return None
        # The densities are those of the middle one of the cases in which most quantities have a sensitivity.
        is_defined = [np.isfinite(sensitivities.of(quantity)[names[0]][cases]) for quantity, names in processes.items()]
        defined = np.sum(is_defined, axis=0)
        fullest = cases[defined == defined.max()]
        return Selection(layout, sensitivities, cases, line_name, int(fullest[len(fullest) // 2]), processes)

    @property
    def looks(self) -> dict[str, style.Look]:
        """A process looks the same in every panel. When the colours start again, they get other dashes.

        The first colours may be taken by the lines of a second condition, with which the legend is shared.
        """
        drawn = dict.fromkeys(name for names in self.processes.values() for name in names[:_MOST_LINES])
        return {
            name: {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index // len(COLOURS)]}
            for index, name in enumerate(drawn, len(self.layout.line_names))
        }

    def rows(self) -> list[list[Callable[[Axes], None]]]:
        """A row of panels for the sensitivities, and one for their densities."""
        painters = (_bars if len(self.cases) == 1 else _along_abscissa, _densities)
        return [[partial(painter, selection=self, quantity=name) for name in self.processes] for painter in painters]

    def keys(self) -> list[Line2D]:
        """The entries of the figure's legend."""
        return [legends.key(process_name(name), **look) for name, look in self.looks.items()]


def _words(quantity: str) -> str:
    """For a coefficient, or for the rate of a process."""
    if quantity.partition(":")[0] not in QUANTITIES:
        return process_name(quantity)
    return _WORDS.get(quantity, quantity.replace("_", " "))


def _along_abscissa(axes: Axes, selection: Selection, quantity: str) -> None:
    layout = selection.layout
    by_process = selection.sensitivities.of(quantity)
    draw = style.draw_line if layout.has_lines else style.draw_points
    axes.axhline(0, **style.ZERO)
    for name in selection.processes[quantity]:
        draw(axes, layout.main.x[selection.cases], by_process[name][selection.cases], **selection.looks[name])
    style.set_abscissa(axes, layout.x)
    axes.autoscale_view()
    style.label_axes(axes, layout.label, Label(f"Sensitivity of\n{_words(quantity)}"))
    style.add_note(axes, selection.line_name)


def _bars(axes: Axes, selection: Selection, quantity: str) -> None:
    names = selection.processes[quantity]
    by_process = selection.sensitivities.of(quantity)
    axes.use_sticky_edges = False
    for row, name in enumerate(names):
        look = selection.looks.get(name, {"color": "0.7", "linestyle": "-"})
        hatch = "" if look["linestyle"] == "-" else "///"  # stands for the dashes of its density
        length = by_process[name][selection.density_case]
        axes.barh(row, length, 0.6, color=look["color"], hatch=hatch, edgecolor="white")
    axes.axvline(0, **style.ZERO)
    style.name_rows(axes, [process_name(name) for name in names])
    style.label_axis(axes.xaxis, Label(f"Sensitivity of {_words(quantity)}"))
    axes.locator_params("x", nbins=4)  # the names leave the panel too narrow for more


def _of_one_case(sensitivities: Sensitivities, case: int) -> Sensitivities:
    """The densities of all the cases of a long sweep would take long."""
    influence = next(one for one in reversed(sensitivities.influences) if case in one.cases)
    by_case = [field.name for field in fields(Influence) if field.name not in ("knots", "pairs")]
    parts = {name: getattr(influence, name)[influence.cases == case] for name in by_case}
    parts["cases"] = np.zeros(1, dtype=int)
    return replace(sensitivities, cases=1, influences=[replace(influence, **parts)])


def _densities(axes: Axes, selection: Selection, quantity: str) -> None:
    """The densities times the energy, so that on the logarithmic axis equal areas are equal sensitivities."""
    sensitivities = _of_one_case(selection.sensitivities, selection.density_case)
    energies = _ENERGIES * sensitivities.influences[0].knots[-1] ** 2
    names = selection.processes[quantity][:_MOST_LINES]
    curves = np.array([energies * sensitivities.density(quantity, name, energies)[0] for name in names])
    axes.axhline(0, **style.ZERO)
    for name, curve in zip(names, curves, strict=True):
        style.draw_line(axes, energies, curve, **selection.looks[name])
    heights = np.nan_to_num(np.abs(curves)).max(axis=0)
    visible = energies[heights >= _VISIBLE * heights.max()]
    axes.set(xscale="log", xlim=(visible[0] / 1.2, visible[-1] * 1.2))
    style.label_axes(axes, ENERGY, Label(f"Sensitivity per $\\ln\\,\\varepsilon$ of\n{_words(quantity)}"))
    if len(selection.cases) > 1:
        layout = selection.layout
        at = layout.label.equals(layout.main.x[selection.density_case])
        style.add_note(axes, f"{at}\n{selection.line_name}".strip())
