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
from . import style
from .distributions import ENERGY
from .figures import process_name
from .layout import Layout
from .style import COLOURS, DASHES, Label

_MOST_QUANTITIES = 3  # one row of panels
_MOST_LINES = 4
_MOST_BARS = 6
_FIRST = ("field", "mean_energy", "mobility", "ionization_rate")  # the others get the panels that these leave
_ENERGIES = np.geomspace(1e-6, 1.0, 3000)  # as shares of the grid's end; so many that a resonance shows
_VISIBLE = 0.01  # of a density's peak: the energy axis ends where all are lower
_WORDS = {"field": "$E/N$", "transverse_diffusion": "diffusion"}


@dataclass(frozen=True)
class Selection:
    """What the panels show.

    Attributes:
        cases: one line of the layout, in the order of its abscissa. `line` names it if there are others.
        case: the one among them whose densities are drawn.
        processes: for each quantity, those that matter most.
    """

    layout: Layout
    found: Sensitivities
    cases: Indices
    line: str
    case: int
    processes: dict[str, list[str]]

    @staticmethod
    def of(layout: Layout) -> Selection | None:
        """None where there is no sensitivity to show."""
        layer = layout.layers[-1]
        found = layer.record.sensitivities
        if found is None:
            return None
        number = list(layer.lines)[(len(layer.lines) - 1) // 2]
        cases = layer.lines[number]
        line = ""
        if layout.joined and layout.second is not None:
            line = layout.names[number] if layout.names else layout.second.equals(layer.shade[cases[0]])
        most = _MOST_BARS if len(cases) == 1 else _MOST_LINES
        names = sorted(main_quantities(layer.record), key=lambda name: name not in _FIRST)
        leading = {name: leading_processes(found, name, most, cases) for name in names}
        processes = dict([(name, own) for name, own in leading.items() if own][:_MOST_QUANTITIES])
        if not processes:
            return None
        defined = np.sum([np.isfinite(found.of(name)[own[0]][cases]) for name, own in processes.items()], axis=0)
        fullest = cases[defined == defined.max()]
        return Selection(layout, found, cases, line, int(fullest[len(fullest) // 2]), processes)

    @property
    def looks(self) -> dict[str, style.Look]:
        """A process looks the same in every panel. When the colours start again, they get other dashes.

        The first colours may be taken by the lines of a second condition, with which the legend is shared.
        """
        drawn = dict.fromkeys(name for own in self.processes.values() for name in own[:_MOST_LINES])
        return {
            name: {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index // len(COLOURS)]}
            for index, name in enumerate(drawn, len(self.layout.names))
        }

    def rows(self) -> list[list[Callable[[Axes], None]]]:
        """A row of panels for the sensitivities, and one for their densities."""
        painters = (_bars if len(self.cases) == 1 else _against, _densities)
        return [[partial(painter, chosen=self, quantity=name) for name in self.processes] for painter in painters]

    def keys(self) -> list[Line2D]:
        """The entries of the figure's legend."""
        return [style.key(process_name(name), **look) for name, look in self.looks.items()]


def _words(quantity: str) -> str:
    if quantity.partition(":")[0] not in QUANTITIES:
        return process_name(quantity)
    return _WORDS.get(quantity, quantity.replace("_", " "))


def _label(kind: str, quantity: str) -> Label:
    return Label(f"{kind} of\n{_words(quantity)}")


def _against(axes: Axes, chosen: Selection, quantity: str) -> None:
    layout = chosen.layout
    x = layout.layers[-1].x[chosen.cases]
    values = chosen.found.of(quantity)
    axes.axhline(0, **style.ZERO)
    for name in chosen.processes[quantity]:
        style.draw(axes, x, values[name][chosen.cases], points=not layout.joined, **chosen.looks[name])
    style.set_abscissa(axes, layout.x)
    axes.autoscale_view()
    style.annotate(axes.xaxis, layout.label)
    style.annotate(axes.yaxis, _label("Sensitivity", quantity))
    axes.set_title(chosen.line, loc="right", fontsize=9)


def _bars(axes: Axes, chosen: Selection, quantity: str) -> None:
    names = chosen.processes[quantity]
    values = chosen.found.of(quantity)
    axes.use_sticky_edges = False
    for row, name in enumerate(names):
        look = chosen.looks.get(name, {"color": "0.7", "linestyle": "-"})
        hatch = "" if look["linestyle"] == "-" else "///"  # stands for the dashes of its density
        axes.barh(row, values[name][chosen.case], 0.6, color=look["color"], hatch=hatch, edgecolor="white")
    axes.axvline(0, **style.ZERO)
    style.name_rows(axes, [process_name(name) for name in names])
    style.annotate(axes.xaxis, Label(f"Sensitivity of {_words(quantity)}"))


def _alone(found: Sensitivities, case: int) -> Sensitivities:
    """The sensitivities of one case, as the densities of a long sweep would take long."""
    whole = next(one for one in reversed(found.influences) if case in one.cases)
    by_case = [field.name for field in fields(Influence) if field.name not in ("knots", "pairs")]
    parts = {name: getattr(whole, name)[whole.cases == case] for name in by_case}
    return replace(found, cases=1, influences=[replace(whole, **parts | {"cases": np.zeros(1, dtype=int)})])


def _densities(axes: Axes, chosen: Selection, quantity: str) -> None:
    """Times the energy, so that on the logarithmic axis equal areas are equal sensitivities."""
    found = _alone(chosen.found, chosen.case)
    energies = _ENERGIES * found.influences[0].knots[-1] ** 2
    names = chosen.processes[quantity][:_MOST_LINES]
    curves = np.array([energies * found.density(quantity, name, energies)[0] for name in names])
    axes.axhline(0, **style.ZERO)
    for name, curve in zip(names, curves, strict=True):
        style.draw(axes, energies, curve, points=False, **chosen.looks[name])
    axes.set_xscale("log")
    heights = np.nan_to_num(np.abs(curves)).max(axis=0)
    visible = energies[heights >= _VISIBLE * heights.max()]
    axes.set_xlim(visible[0] / 1.2, visible[-1] * 1.2)
    style.annotate(axes.xaxis, ENERGY)
    style.annotate(axes.yaxis, _label(r"Sensitivity per $\ln\,\varepsilon$", quantity))
    if len(chosen.cases) > 1:
        layout = chosen.layout
        at = layout.label.equals(layout.layers[-1].x[chosen.case])
        axes.set_title(f"{at}\n{chosen.line}".strip(), loc="right", fontsize=9)
