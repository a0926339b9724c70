"""Panels of a relaxation spectrum. A mode that is not converged is a grey cross, and has no shape or time."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ..result import Mode, Record
from . import style
from .distributions import ENERGY, single
from .layout import Layout
from .style import COLOURS, MARKERS, Label

_MOST_SHAPES = 4
_MOST_TIMES = 3


def all_modes(record: Record) -> list[Mode]:
    return [mode for case in range(record.cases) for mode in record.modes(case)]


def distinct(record: Record, case: int) -> list[tuple[int, Mode]]:
    """The converged modes with their indices, one of each conjugate pair."""
    found: list[tuple[int, Mode]] = []
    for index, mode in enumerate(record.modes(case)):
        if mode.converged and not any(np.isclose(mode.eigenvalue.conjugate(), one.eigenvalue) for _, one in found):
            found.append((index, mode))
    return found


def plane(axes: Axes, layout: Layout) -> None:
    """The eigenvalues, coloured by the l that has the largest share. Those of the other result are rings."""
    modes, keys, last = all_modes(layout.layers[-1].record), [], len(COLOURS) - 1
    values = np.array([mode.eigenvalue for mode in modes])
    degrees = np.array([min(mode.shares.argmax(), last) if mode.converged else -1 for mode in modes])
    axes.axhline(0, color="0.6", linewidth=0.6)
    for l in sorted(set(degrees.tolist()), key=lambda l: (l < 0, l)):
        look: style.Look = {"marker": "x", "color": "0.6"} if l < 0 else {"marker": MARKERS[l], "color": COLOURS[l]}
        name = "not converged" if l < 0 else f"mostly $l {'=' if l < last else '≥'} {l}$"
        axes.plot(values.real[degrees == l], values.imag[degrees == l], linestyle="", markersize=5.5, **look)
        keys.append(style.key(name, linestyle="", markersize=5.5, **look))
    for layer in layout.layers[:-1]:
        other = np.array([mode.eigenvalue for mode in all_modes(layer.record) if mode.converged], dtype=complex)
        axes.plot(other.real, other.imag, "o", color=style.GREY, fillstyle="none", markersize=10, markeredgewidth=0.8)
        values = np.r_[values, other]
    if style.magnitude(-values.real) == "log":
        style.set_scale(axes, "x", "symlog", values.real / 10)
        axes.set_xlim(1.6 * values.real.min(), values.real.max() / 1.6)
    else:
        axes.set_xlim(min(0.0, 1.1 * values.real.min()), max(0.0, 1.1 * values.real.max()))
    height = 1.25 * max(np.abs(values.imag).max(), 0.05 * np.abs(values.real).max())
    axes.set_ylim(-height, height)
    style.annotate(axes.xaxis, Label("", r"Re $\lambda$", "1/s"))
    style.annotate(axes.yaxis, Label("", r"Im $\lambda$", "1/s"))
    style.legend(axes, keys)
    if layout.layers[-1].record.cases > 1:
        axes.set_title("all cases", loc="right", fontsize=9)


def shapes(axes: Axes, layout: Layout) -> None:
    """The dominant harmonic of one case's slowest modes, made real where it is largest."""
    record, keys, reach = layout.layers[-1].record, [], 0.0
    axes.axhline(0, color="0.6", linewidth=0.6)
    for place, (index, mode) in enumerate(distinct(record, 0)[:_MOST_SHAPES]):
        profiles, l = single(record.mode_profiles, 0, index), int(mode.shares.argmax())
        assert profiles is not None
        energies = np.linspace(0, profiles.knots[-1], 800) ** 2
        parts = [np.sqrt(energies) * profiles.evaluate(energies, l, m)[0] for m in range(-l, l + 1)]
        shape = max(parts, key=lambda part: np.abs(part).max())
        shape = shape / shape[np.abs(shape).argmax()]
        reach = max(reach, energies[np.abs(shape) > 0.01].max())
        look: style.Look = {"color": COLOURS[place], "linestyle": style.DASHES[place]}
        style.draw(axes, energies, shape.real, points=False, **look)
        keys.append(style.key(Label("", r"$\tau$", "s").equals(mode.relaxation_time) + f", $l={l}$", **look))
    axes.set(xlim=(0, reach), ylim=(-1.1, 1.75), yticks=[-1, 0, 1])
    style.annotate(axes.xaxis, ENERGY)
    style.annotate(axes.yaxis, Label("", r"Re $\sqrt{\varepsilon}\,F_l$", "relative to peak"))
    style.legend(axes, keys, loc="upper center", ncols=2, fontsize=8, columnspacing=0.8)


def times(axes: Axes, layout: Layout) -> None:
    """The relaxation times of the slowest modes, and of a perturbation, along a sweep."""
    keys, drawn = {}, []
    for layer in layout.layers:
        record = layer.record
        slowest = np.full((_MOST_TIMES, record.cases), np.nan)
        for case in range(record.cases):
            own = sorted((mode.relaxation_time for _, mode in distinct(record, case)), reverse=True)[:_MOST_TIMES]
            slowest[: len(own), case] = own
        series = dict(zip(("slowest mode", "second", "third"), slowest, strict=True))
        if "perturbation_time" in record.values:
            series["perturbation"] = record.values["perturbation_time"]
        for index, (name, values) in enumerate(series.items()):
            look: style.Look = {
                "marker": MARKERS[index],
                "linestyle": style.DASHES[index] * layout.joined,
                "markersize": 3.5,
            }
            look |= {"color": COLOURS[index] if layout.single else style.GREY}
            if np.isfinite(values).any():
                keys[name] = style.key(name, **look)
                drawn.append(values)
            look |= {"linestyle": ""} if layer.points else {} if layer is layout.layers[-1] else {"marker": ""}
            for line, samples in layer.lines.items():
                colour = {"color": layout.colour(layer, line)} if layout.joined and not layout.single else {}
                axes.plot(layer.x[samples], values[samples], **(look | colour))
    style.set_scale(axes, "x", style.spacing(layout.x), layout.x)
    axes.set_yscale(style.magnitude(np.concatenate(drawn)))
    style.annotate(axes.xaxis, layout.label)
    style.annotate(axes.yaxis, Label("Relaxation time", r"$\tau$", "s"))
    style.legend(axes, list(keys.values()))
