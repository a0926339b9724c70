"""Panels of distributions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...constants import Array, Indices
from ..display import varies
from ..distribution import Profiles
from ..result import Record
from . import style
from .layout import Layer, Layout
from .style import COLOURS, Label

ENERGY = Label("Energy", r"$\varepsilon$", "eV")
_UNIT = "eV$^{-3/2}$"
_DEGREES = 4
_SIGNS: dict[int, style.Look] = {1: {}, -1: {"linestyle": ":", "markerfacecolor": "white"}}
_MOST_POINTS = 40


@dataclass(frozen=True)
class Curve:
    energies: Array
    values: Array
    errors: Array | None = None

    def where(self, kept: Any) -> Curve:
        return Curve(self.energies[kept], self.values[kept], None if self.errors is None else self.errors[kept])


def single(profiles: list[Profiles], case: int, step: int) -> Profiles | None:
    """The distribution of one case, at one time or of one mode."""
    for one in profiles:
        for row in np.flatnonzero(one.cases == case):
            coefficients = one.coefficients[row, step] if one.coefficients.ndim == 4 else one.coefficients[row]
            if np.isfinite(coefficients).any():
                return replace(one, cases=one.cases[[row]], coefficients=coefficients[None])
    return None


def _depth(layer: Layer) -> float:
    """How far under its peak F_0 is drawn."""
    return float(np.clip(1e-4 * layer.record.conditions["tolerance"].max(), 1e-7, 1e-5))


def _curves(layer: Layer, sample: int, degrees: int) -> list[Curve]:
    """F_0 and up to `degrees` − 1 more, as far as F_0 stands clear of the noise."""
    record = layer.record
    case, step = divmod(sample, len(layer.x) // record.cases)
    own, spread = single(record.profiles, case, step), single(record.error_profiles, case, step)
    if own is None:
        return []
    knots = own.knots
    if own.histogram:
        energies = (0.75 * np.diff(knots**4) / np.diff(knots**3)) ** 2
    else:
        even = np.interp(np.linspace(0, len(knots) - 1, 300), np.arange(len(knots)), knots)[1:]
        energies = np.union1d(even, np.geomspace(1e-3, 1, 300) * knots[-1]) ** 2
    curves = [
        Curve(energies, own.evaluate(energies, l, 0)[0], None if spread is None else spread.evaluate(energies, l, 0)[0])
        for l in range(degrees)
        if (l, 0) in own.harmonics
    ]
    values, errors = curves[0].values, curves[0].errors
    if errors is not None:
        clear = values > 2 * errors
    else:
        tail = values[energies >= energies[np.abs(values) >= 1e-3 * np.abs(values).max()].max()]
        ringing = -tail[1:].min(initial=0.0)
        clear = values > max(_depth(layer) * values.max() / 10, 10 * ringing)
    if not clear.any():
        return []
    inside = energies <= energies[clear].max()
    return [replace(one, values=np.where(clear, one.values, np.nan)).where(inside) for one in curves]


def _draw(axes: Axes, layer: Layer, curve: Curve, start: float = 0.0, **look: Any) -> None:
    """Points are thinned to lie evenly on the energy axis, which is logarithmic from a `start` above zero."""
    if layer.points:
        spaced = np.geomspace if start else np.linspace
        wanted = spaced(min(start, curve.energies[-1]), curve.energies[-1], _MOST_POINTS + 1)[1:]
        curve = curve.where(np.unique(np.abs(curve.energies - wanted[:, None]).argmin(axis=1)))
    errors = curve.errors if layer.points else None
    style.draw(axes, curve.energies, curve.values, errors, points=layer.points, markersize=3, **look)


def _significant(curve: Curve) -> np.ndarray:
    """Where a curve stands clear of its errors. Its neighbours decide, as a cell's own value would favour outliers."""
    if curve.errors is None:
        return np.ones(len(curve.values), dtype=bool)
    around = np.convolve(np.nan_to_num(curve.values), np.array([1, 1, 0, 1, 1]) / 4)[2:-2]
    return (np.abs(around) > 1.5 * curve.errors) & (np.abs(curve.values) > curve.errors)


def _keys(layout: Layout, degrees: list[int], negative: bool = False) -> list[Line2D]:
    look = {
        "marker": "o" * layout.layers[-1].points,
        "markersize": 3.5,
        "linestyle": "-" * (not layout.layers[0].points),
    }
    keys = [style.key(f"$l = {l}$", color=COLOURS[l], **look) for l in degrees]
    look |= {"linestyle": ":" * bool(look["linestyle"]), "markerfacecolor": "white"}
    return [*keys, *[style.key("negative", **look)] * negative] * (len(degrees) > 1)


def _limit(axes: Axes, curves: list[Curve], depth: float, low_energy: float = 0.0) -> None:
    """Logarithmic in F, down to the level that means something."""
    values = np.concatenate([curve.values for curve in curves])
    top, lowest_peak = np.nanmax(values), min(np.nanmax(curve.values) for curve in curves)
    bottom = max(np.nanmin(values) / 2, np.clip(depth * top / 4, depth * lowest_peak, 100 * depth * lowest_peak))
    reach = max(curve.energies[curve.values >= bottom].max() for curve in curves)
    axes.set(yscale="log", ylim=(bottom, 3 * top), xscale="log" if low_energy else "linear")
    axes.set_xlim(low_energy, reach * (1.3 if low_energy else 1.03))
    style.annotate(axes.xaxis, ENERGY)


def _alone(layout: Layout) -> list[tuple[Layer, list[Curve]]]:
    found = [(layer, _curves(layer, 0, _DEGREES)) for layer in layout.layers]
    degrees = len(found[-1][1])
    return [(layer, curves[:degrees]) for layer, curves in found if curves]


def has_harmonics(layout: Layout) -> bool:
    return bool(_curves(layout.layers[-1], 0, 1))


def _worth(found: list[tuple[Layer, list[Curve]]]) -> list[int]:
    """The l that show; none does but 0 without a field."""
    own = found[-1][1]
    return [l for l, curve in enumerate(own) if (np.abs(curve.values) > 1e-6 * np.nanmax(own[0].values)).any()]


def harmonics(axes: Axes, layout: Layout) -> None:
    """One case's |F_l| on a logarithmic axis; dotted or hollow where F_l is negative."""
    found, negative = _alone(layout), False
    degrees = _worth(found)
    for layer, curves in found:
        for l, curve in enumerate(curves):
            if l not in degrees:
                continue
            for sign, look in _SIGNS.items():
                kept = (sign * curve.values > 0) & _significant(curve)
                negative |= sign < 0 and bool(kept.any())
                part = replace(curve, values=np.where(kept, sign * curve.values, np.nan))
                if kept.sum() > (not layer.points):
                    _draw(axes, layer, part, color=COLOURS[l], **look)
    _limit(axes, [found[-1][1][0]], _depth(layout.layers[-1]))
    style.annotate(axes.yaxis, Label("", "$|F_l|$" if len(degrees) > 1 else "$F_0$", _UNIT))
    style.legend(axes, _keys(layout, degrees, negative), loc="upper right")


def weighted(axes: Axes, layout: Layout) -> None:
    """One case's √ε F_l on a linear axis, which shows the signs and where the electrons are."""
    found = _alone(layout)
    degrees = _worth(found)
    density = np.sqrt(found[-1][1][0].energies) * found[-1][1][0].values
    reach = found[-1][1][0].energies[density > 3e-3 * np.nanmax(density)].max()
    axes.axhline(0, **style.ZERO)
    for layer, curves in found:
        for l, whole in enumerate(curves):
            curve = whole.where(whole.energies <= 1.05 * reach)
            root = np.sqrt(curve.energies)
            if l in degrees and len(root):
                scaled = Curve(
                    curve.energies, root * curve.values, None if curve.errors is None else root * curve.errors
                )
                _draw(axes, layer, scaled, color=COLOURS[l])
    axes.set_xlim(0, reach)
    style.annotate(axes.xaxis, ENERGY)
    style.annotate(axes.yaxis, Label("", r"$\sqrt{\varepsilon}\,F_" + ("l$" if len(degrees) > 1 else "0$"), "1/eV"))
    style.legend(axes, _keys(layout, degrees))


def _available(layer: Layer) -> Indices:
    """The samples that have a distribution."""
    held = np.zeros((layer.record.cases, len(layer.x) // layer.record.cases), dtype=bool)
    for one in layer.record.profiles:
        held[one.cases] = np.isfinite(one.coefficients[..., 0, 0]).reshape(len(one.cases), -1)
    return np.flatnonzero(held.ravel())


def has_family(layout: Layout) -> bool:
    return bool(_family(layout)[0])


def _repeats_after_half_a_period(record: Record) -> bool:
    """F_0 does in a cycle whose second half has the field of the first with the other sign, as under a cosine."""
    if "time" not in record.values or record.cases != 1 or record.values["time"].size % 2:
        return False
    phases = (record.values["time"] * record.conditions["frequency"][0]).reshape(2, -1)
    fields = record.values["field"].reshape(2, -1)
    return np.allclose(phases[1] - phases[0], 0.5) and np.allclose(fields[1], -fields[0])


def _family(layout: Layout) -> tuple[list[tuple[Layer, int, Curve]], float | None]:
    """F_0 of some samples along the one line; or of every line, and the x at which they are taken."""
    own = layout.layers[-1]
    samples = _available(own)
    if not len(samples):
        return [], None
    if _repeats_after_half_a_period(own.record):
        samples = samples[: len(samples) // 2 + 1]
    xs, across = np.unique(own.x[samples]), layout.joined and not layout.single
    shared = xs[np.isin(xs.astype(np.float32), layout.layers[0].x.astype(np.float32))]
    xs = shared if len(shared) > (not across) else xs
    if across:
        targets = xs[[-1 if layout.abscissa == "time" else len(xs) // 2]]
    else:
        most = 4 if own.points else 13 if len(xs) <= 16 else 9 if layout.abscissa == "time" else 10
        targets = xs[np.unique(np.linspace(0, len(xs) - 1, most).round().astype(int))]
    found = []
    for layer in layout.layers:
        held = _available(layer)
        for target in targets:
            nearest = held[np.abs(layer.x[held] - target) <= 1e-6 * abs(target)][: None if across else 1]
            for sample in nearest[:: 1 + len(nearest) // 17].tolist():
                found += [(layer, sample, curve) for curve in _curves(layer, sample, 1)]
    return found, targets[0] if across else None


def family(axes: Axes, layout: Layout) -> None:
    """F_0 of several cases or times."""
    found, at = _family(layout)
    xs = np.array([layer.x[sample] for layer, sample, _ in found])
    own = layout.layers[-1].x
    shades = style.shading(np.r_[xs, own[(own >= xs.min()) & (own <= xs.max())]])
    means = [float(np.nansum(c.energies**1.5 * c.values * np.gradient(np.r_[0, c.energies])[1:])) for *_, c in found]
    reaches = [curve.energies[-1] for *_, curve in found]
    start = min(means) / 6 if max(means) > 8 * min(means) or max(reaches) > 8 * min(reaches) else 0.0
    for layer, sample, curve in found:
        line = next(line for line, samples in layer.lines.items() if sample in samples)
        colour = shades.to_rgba(layer.x[sample]) if at is None else layout.colour(layer, line)
        _draw(axes, layer, curve, start, color=colour)
    _limit(axes, [curve for *_, curve in found], _depth(layout.layers[-1]), start)
    style.annotate(axes.yaxis, Label("Distribution", "$F_0$", _UNIT))
    if at is None and varies(xs):
        style.colour_bar(axes, shades, layout.label)
    else:
        axes.set_title(layout.label.equals(xs[0]), loc="right", fontsize=9)
