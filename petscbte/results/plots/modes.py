"""Panels of a relaxation spectrum. A mode that is not converged is a cross, and has no shape or time."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ...constants import Array
from ..describe import varies
from ..mode_display import distinct_modes
from ..record import Mode, Record
from . import legends, style
from .distributions import profile_of
from .layout import Layout
from .style import COLOURS, DASHES, ENERGY, MARKERS, Label, Look

_MOST_SHAPES = 4
_MOST_TIMES = 3
_HIGHEST_L = len(COLOURS) - 1  # that has a look of its own
_VISIBLE = 0.01  # of a shape's peak: the energy axis ends where all are lower


def all_modes(record: Record) -> list[Mode]:
    return [mode for case in range(record.cases) for mode in record.modes(case)]


def _kind(mode: Mode) -> int:
    """The l that holds most of a converged mode. One that is not converged comes after all l."""
    return min(int(mode.shares.argmax()), _HIGHEST_L) if mode.converged else _HIGHEST_L + 1


def _name_and_look(kind: int) -> tuple[str, Look]:
    if kind > _HIGHEST_L:
        return "not converged", {"marker": "x", "color": "0.6"}
    relation = "=" if kind < _HIGHEST_L else "≥"
    return f"mostly $l {relation} {kind}$", {"marker": MARKERS[kind], "color": COLOURS[kind]}


def eigenvalues(axes: Axes, layout: Layout) -> None:
    """The complex plane. Markers tell each mode's main l, and in a sweep colours tell the cases apart.

    The eigenvalues of a result that lies underneath are rings.
    """
    main = layout.main
    modes = all_modes(main.record)
    values = np.array([mode.eigenvalue for mode in modes])
    kinds = np.array([_kind(mode) for mode in modes])
    x = np.array([main.x[case] for case in range(main.record.cases) for _ in main.record.modes(case)])
    shades = style.shading(main.x) if varies(main.x) else None
    axes.axhline(0, **style.ZERO)
    keys = []
    for kind in np.unique(kinds).tolist():
        name, look = _name_and_look(kind)
        chosen = kinds == kind
        if shades is None:
            axes.plot(values.real[chosen], values.imag[chosen], linestyle="", markersize=5.5, **look)
        else:
            axes.scatter(values.real[chosen], values.imag[chosen], 30, shades.to_rgba(x[chosen]), marker=look["marker"])
            look["color"] = style.GREY
        keys.append(legends.key(name, linestyle="", markersize=5.5, **look))
    if layout.is_comparison:
        rings = np.array([mode.eigenvalue for mode in all_modes(layout.layers[0].record) if mode.converged], complex)
        axes.plot(rings.real, rings.imag, "o", color=style.GREY, fillstyle="none", markersize=10, markeredgewidth=0.8)
        values = np.concatenate([values, rings])
    _frame(axes, values)
    style.label_axes(axes, Label("", r"Re $\lambda$", "1/s"), Label("", r"Im $\lambda$", "1/s"))
    legends.add_to_panel(axes, keys)
    if shades is not None:
        style.colour_bar(axes, shades, layout.label)


def _frame(axes: Axes, values: Array) -> None:
    """Set limits that hold these eigenvalues, with the real axis in the middle."""
    if style.scale_of_result(-values.real) == "log":
        style.set_scale(axes, "x", "symlog", values.real / 10)
        axes.set_xlim(1.6 * values.real.min(), values.real.max() / 1.6)
    else:
        axes.set_xlim(min(0.0, 1.1 * values.real.min()), max(0.0, 1.1 * values.real.max()))
    height = 1.25 * max(np.abs(values.imag).max(), 0.05 * np.abs(values.real).max())
    axes.set_ylim(-height, height)


def shapes(axes: Axes, layout: Layout) -> None:
    """The main harmonic of each of one case's longest-lived modes, scaled so that its peak is real and 1."""
    record = layout.main.record
    axes.axhline(0, **style.ZERO)
    keys = []
    highest_energy = 0.0
    for rank, (index, mode) in enumerate(distinct_modes(record, 0)[:_MOST_SHAPES]):
        profile = profile_of(record.mode_profiles, 0, index)
        assert profile is not None
        l = int(mode.shares.argmax())
        energies = np.linspace(0, profile.knots[-1], 800) ** 2
        by_order = [np.sqrt(energies) * profile.evaluate(energies, l, m)[0] for m in range(-l, l + 1)]
        shape = max(by_order, key=lambda values: np.abs(values).max())
        shape = shape / shape[np.abs(shape).argmax()]
        highest_energy = max(highest_energy, energies[np.abs(shape) > _VISIBLE].max())
        look: Look = {"color": COLOURS[rank], "linestyle": DASHES[rank]}
        style.draw_line(axes, energies, shape.real, **look)
        keys.append(legends.key(Label("", r"$\tau$", "s").equals(mode.relaxation_time) + f", $l={l}$", **look))
    axes.set(xlim=(0, highest_energy), ylim=(-1.1, 1.1))
    style.label_axes(axes, ENERGY, Label("", r"Re $\sqrt{\varepsilon}\,F_l$", "relative to peak"))
    legends.add_to_panel(axes, keys, ncols=2, fontsize=8, columnspacing=0.8)


def _times_by_name(record: Record) -> dict[str, Array]:
    """The longest relaxation times of each case, numbered as in the printed table; and that of a perturbation.

    No name says "slowest": a mode that the run did not ask for, or did not converge, may be slower than all of them.
    """
    longest = np.full((_MOST_TIMES, record.cases), np.nan)
    for case in range(record.cases):
        for rank, (_, mode) in enumerate(distinct_modes(record, case)[:_MOST_TIMES]):
            longest[rank, case] = mode.relaxation_time
    which = "" if record.perturbed_mode is None else f" of those excited by $l = {record.perturbed_mode}$"
    times = {rf"$\tau_{rank + 1}${which}": values for rank, values in enumerate(longest)}
    if record.perturbed_mode is not None:
        times["the perturbation itself"] = record.values["perturbation_time"]
    return times


def relaxation_times(axes: Axes, layout: Layout) -> None:
    """The relaxation times along a sweep."""
    keys = {}
    drawn = []
    for layer in layout.layers:
        for index, (name, times) in enumerate(_times_by_name(layer.record).items()):
            look: Look = {
                "marker": MARKERS[index],
                "markersize": 3.5,
                "linestyle": DASHES[index] if layout.has_lines else "",
                "color": COLOURS[index] if layout.has_one_line else style.GREY,
            }
            if np.isfinite(times).any():
                keys[name] = legends.key(name, **look)
                drawn.append(times)
            if layer.as_points:
                look["linestyle"] = ""
            elif layer is not layout.main:
                look["marker"] = ""
            for line, samples in layer.lines.items():
                if layout.has_lines and not layout.has_one_line:
                    look["color"] = layout.colour(layer, line)
                axes.plot(layer.x[samples], times[samples], **look)
    style.set_scale(axes, "x", style.scale_of_condition(layout.x), layout.x)
    axes.set_yscale(style.scale_of_result(np.concatenate(drawn)))
    style.label_axes(axes, layout.label, Label("Relaxation time", r"$\tau$", "s"))
    legends.add_to_panel(axes, list(keys.values()))
