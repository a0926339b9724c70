"""Panels of distributions: the harmonics of one case, or F_0 of several cases or times."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...constants import Array, Indices, Mask
from ..describe import varies
from ..distribution import Profiles
from ..record import Record
from . import legends, style
from .layout import Layer, Layout
from .style import COLOURS, ENERGY, Label, Look

_UNIT = "eV$^{-3/2}$"
_MOST_HARMONICS = 4
_NEGATIVE: Look = {"linestyle": ":", "markerfacecolor": "white"}
_MOST_POINTS = 40  # of a curve that is drawn as points
_ENERGIES = 300  # of a smooth curve: so many follow the knots, and as many lie evenly on a logarithmic axis
_FAINT_HARMONIC = 1e-6  # of the peak of F_0: a smaller harmonic is not drawn
_VISIBLE = 3e-3  # of the peak of √ε F_0: a linear energy axis ends where it is lower
_WIDE_SPREAD = 8  # curves whose energies differ by more than this factor get a logarithmic energy axis
_MOST_LINES = 17  # of a sweep, whose distributions are drawn


@dataclass(frozen=True)
class Curve:
    """One F_l, with its standard errors if it comes from particles."""

    energies: Array
    values: Array
    errors: Array | None = None

    def where(self, kept: Mask | Indices) -> Curve:
        return Curve(self.energies[kept], self.values[kept], None if self.errors is None else self.errors[kept])

    def times(self, factor: Array) -> Curve:
        return Curve(self.energies, factor * self.values, None if self.errors is None else factor * self.errors)

    def mean_energy(self) -> float:
        """Roughly, for a curve of F_0."""
        widths = np.gradient(np.r_[0, self.energies])[1:]
        return float(np.nansum(self.energies**1.5 * self.values * widths))


def profile_of(profiles: list[Profiles], case: int, step: int) -> Profiles | None:
    """The distribution of one case, at one time or of one mode; None if the solver did not get there."""
    for group in profiles:
        for row in np.flatnonzero(group.cases == case):
            coefficients = group.coefficients[row, step] if group.coefficients.ndim == 4 else group.coefficients[row]
            if np.isfinite(coefficients).any():
                return replace(group, cases=group.cases[[row]], coefficients=coefficients[None])
    return None


def _depth(layer: Layer) -> float:
    """The share of its peak down to which F_0 is drawn: seven decades at the default tolerance, and five if loose."""
    return float(np.clip(1e-4 * layer.record.conditions["tolerance"].max(), 1e-7, 1e-5))


def _energies(profile: Profiles) -> Array:
    """Where to evaluate it: at the centre of mass of each cell of a histogram, or all along a spline."""
    knots = profile.knots
    if profile.histogram:
        return (0.75 * np.diff(knots**4) / np.diff(knots**3)) ** 2
    with_knots = np.interp(np.linspace(0, len(knots) - 1, _ENERGIES), np.arange(len(knots)), knots)[1:]
    return np.union1d(with_knots, np.geomspace(1e-3, 1, _ENERGIES) * knots[-1]) ** 2


def _is_above_noise(isotropic: Curve, depth: float) -> Mask:
    """The noise of a histogram is its standard error. That of a spline shows in how far its tail dips below zero."""
    values = isotropic.values
    if isotropic.errors is not None:
        return values > 2 * isotropic.errors
    end_of_bulk = np.flatnonzero(np.abs(values) >= 1e-3 * np.abs(values).max())[-1]
    dip = -values[end_of_bulk + 1 :].min(initial=0.0)
    return values > max(depth * values.max() / 10, 10 * dip)


def _curves(layer: Layer, sample: int, count: int) -> list[Curve]:
    """Up to `count` harmonics of a sample, from F_0 on, as far as F_0 stands above the noise."""
    case, step = divmod(sample, layer.times)
    profile = profile_of(layer.record.profiles, case, step)
    if profile is None:
        return []
    error_profile = profile_of(layer.record.error_profiles, case, step)
    energies = _energies(profile)
    curves = []
    for l in range(count):
        if (l, 0) in profile.harmonics:
            errors = None if error_profile is None else error_profile.evaluate(energies, l, 0)[0]
            curves.append(Curve(energies, profile.evaluate(energies, l, 0)[0], errors))
    is_clear = _is_above_noise(curves[0], _depth(layer))
    if not is_clear.any():
        return []
    is_before_end = energies <= energies[is_clear].max()
    return [replace(curve, values=np.where(is_clear, curve.values, np.nan)).where(is_before_end) for curve in curves]


def _draw(axes: Axes, layer: Layer, curve: Curve, lowest_energy: float = 0.0, **look: Any) -> None:
    """Points are thinned to lie evenly on the energy axis, which is logarithmic if its `lowest_energy` is not 0."""
    if not layer.as_points:
        style.draw_line(axes, curve.energies, curve.values, **look)
        return
    spaced = np.geomspace if lowest_energy else np.linspace
    wanted = spaced(min(lowest_energy, curve.energies[-1]), curve.energies[-1], _MOST_POINTS + 1)[1:]
    thinned = curve.where(np.unique(np.abs(curve.energies - wanted[:, None]).argmin(axis=1)))
    style.draw_points(axes, thinned.energies, thinned.values, thinned.errors, markersize=3, **look)


def _set_limits(axes: Axes, curves: list[Curve], depth: float, lowest_energy: float = 0.0) -> None:
    """Make the ordinate logarithmic, and end it about `depth` under the peaks of these curves of F_0."""
    values = np.concatenate([curve.values for curve in curves])
    highest_peak = np.nanmax(values)
    lowest_peak = min(np.nanmax(curve.values) for curve in curves)
    deepest = depth * np.clip(highest_peak / 4, lowest_peak, 100 * lowest_peak)
    bottom = max(np.nanmin(values) / 2, deepest)
    highest_energy = max(curve.energies[curve.values >= bottom].max() for curve in curves)
    axes.set(yscale="log", ylim=(bottom, 3 * highest_peak))
    if lowest_energy:
        axes.set(xscale="log", xlim=(lowest_energy, 1.3 * highest_energy))
    else:
        axes.set_xlim(0, 1.03 * highest_energy)


def has_harmonics(layout: Layout) -> bool:
    return bool(_curves(layout.main, 0, 1))


class _Harmonics(NamedTuple):
    """What is drawn of a single case: the main result's F_0, the l that show, and each layer's curve for those."""

    isotropic: Curve
    degrees: list[int]
    curves: list[tuple[Layer, int, Curve]]

    @staticmethod
    def of(layout: Layout) -> _Harmonics:
        main = _curves(layout.main, 0, _MOST_HARMONICS)
        faintest = _FAINT_HARMONIC * np.nanmax(main[0].values)
        degrees = [l for l, curve in enumerate(main) if (np.abs(curve.values) > faintest).any()]
        curves = [
            (layer, l, curve)
            for layer in layout.layers
            for l, curve in enumerate(_curves(layer, 0, _MOST_HARMONICS))
            if l in degrees
        ]
        return _Harmonics(main[0], degrees, curves)


def _keys(layout: Layout, degrees: list[int], has_negative: bool = False) -> list[Line2D]:
    if len(degrees) == 1:
        return []
    marker = "o" if layout.main.as_points else ""
    has_lines = not layout.layers[0].as_points
    look: Look = {"marker": marker, "markersize": 3.5, "linestyle": "-" if has_lines else ""}
    keys = [legends.key(f"$l = {l}$", color=COLOURS[l], **look) for l in degrees]
    if has_negative:
        keys.append(legends.key("negative", **(look | _NEGATIVE | {"linestyle": ":" if has_lines else ""})))
    return keys


def _is_significant(curve: Curve) -> Mask:
    """Where a curve stands clear of its errors. Its neighbours decide, as a cell's own value would favour outliers."""
    if curve.errors is None:
        return np.ones(len(curve.values), dtype=bool)
    mean_of_neighbours = np.convolve(np.nan_to_num(curve.values), np.array([1, 1, 0, 1, 1]) / 4)[2:-2]
    return (np.abs(mean_of_neighbours) > 1.5 * curve.errors) & (np.abs(curve.values) > curve.errors)


def logarithmic_harmonics(axes: Axes, layout: Layout) -> None:
    """One case's |F_l| on a logarithmic axis; dotted or hollow where F_l is negative."""
    harmonics = _Harmonics.of(layout)
    has_negative = False
    for layer, l, curve in harmonics.curves:
        for sign, look in ((1, {}), (-1, _NEGATIVE)):
            has_sign = (sign * curve.values > 0) & _is_significant(curve)
            if has_sign.sum() >= (1 if layer.as_points else 2):
                part = replace(curve, values=np.where(has_sign, sign * curve.values, np.nan))
                _draw(axes, layer, part, color=COLOURS[l], **look)
                has_negative |= sign < 0
    _set_limits(axes, [harmonics.isotropic], _depth(layout.main))
    style.label_axes(axes, ENERGY, Label("", "$|F_l|$" if len(harmonics.degrees) > 1 else "$F_0$", _UNIT))
    legends.add_to_panel(axes, _keys(layout, harmonics.degrees, has_negative))


def linear_harmonics(axes: Axes, layout: Layout) -> None:
    """One case's √ε F_l on a linear axis, which shows the signs and where the electrons are."""
    harmonics = _Harmonics.of(layout)
    electrons = harmonics.isotropic.times(np.sqrt(harmonics.isotropic.energies))
    highest_energy = electrons.energies[electrons.values > _VISIBLE * np.nanmax(electrons.values)].max()
    axes.axhline(0, **style.ZERO)
    for layer, l, curve in harmonics.curves:
        visible = curve.where(curve.energies <= 1.05 * highest_energy)
        if len(visible.energies):
            _draw(axes, layer, visible.times(np.sqrt(visible.energies)), color=COLOURS[l])
    axes.set_xlim(0, highest_energy)
    subscript = "l" if len(harmonics.degrees) > 1 else "0"
    style.label_axes(axes, ENERGY, Label("", rf"$\sqrt{{\varepsilon}}\,F_{subscript}$", "1/eV"))
    legends.add_to_panel(axes, _keys(layout, harmonics.degrees))


def _solved_samples(layer: Layer) -> Indices:
    """The samples that have a distribution."""
    is_solved = np.zeros((layer.record.cases, layer.times), dtype=bool)
    for group in layer.record.profiles:
        is_solved[group.cases] = np.isfinite(group.coefficients[..., 0, 0]).reshape(len(group.cases), -1)
    return np.flatnonzero(is_solved.ravel())


def _repeats_after_half_a_period(record: Record) -> bool:
    """F_0 does in a cycle whose second half has the field of the first with the other sign, as under a cosine."""
    if "time" not in record.values or record.cases != 1 or record.values["time"].size % 2:
        return False
    phases = (record.values["time"] * record.conditions["frequency"][0]).reshape(2, -1)
    fields = record.values["field"].reshape(2, -1)
    return np.allclose(phases[1] - phases[0], 0.5) and np.allclose(fields[1], -fields[0])


def _compares_lines(layout: Layout) -> bool:
    """Whether F_0 is drawn for each line at one x, and not for several x along the one line."""
    return layout.has_lines and not layout.has_one_line


def _chosen_abscissae(layout: Layout) -> Array:
    """The values of x at which F_0 is drawn. Those that a result underneath has too are preferred."""
    samples = _solved_samples(layout.main)
    if _repeats_after_half_a_period(layout.main.record):
        samples = samples[: len(samples) // 2 + 1]
    xs = np.unique(layout.main.x[samples])
    if not len(xs):
        return xs
    shared = xs[np.isin(xs.astype(np.float32), layout.layers[0].x.astype(np.float32))]
    if len(shared) >= (1 if _compares_lines(layout) else 2):
        xs = shared
    if _compares_lines(layout):
        return xs[[-1 if layout.abscissa == "time" else len(xs) // 2]]
    if layout.main.as_points:
        count = 4
    elif len(xs) <= 16:
        count = 13
    else:
        count = 9 if layout.abscissa == "time" else 10
    return xs[np.unique(np.linspace(0, len(xs) - 1, count).round().astype(int))]


def chosen_distributions(layout: Layout) -> list[tuple[Layer, int, Curve]]:
    """The samples of a sweep or a transient whose F_0 is drawn, each with its layer and its curve."""
    xs = _chosen_abscissae(layout)
    chosen = []
    for layer in layout.layers:
        solved = _solved_samples(layer)
        for x in xs:
            samples = solved[np.abs(layer.x[solved] - x) <= 1e-6 * abs(x)]
            samples = samples[:: 1 + len(samples) // _MOST_LINES] if _compares_lines(layout) else samples[:1]
            chosen += [(layer, sample, curve) for sample in samples.tolist() for curve in _curves(layer, sample, 1)]
    return chosen


def isotropic_parts(axes: Axes, layout: Layout) -> None:
    """F_0 of several cases or times."""
    chosen = chosen_distributions(layout)
    curves = [curve for _, _, curve in chosen]
    xs = np.array([layer.x[sample] for layer, sample, _ in chosen])
    between = layout.main.x[(layout.main.x >= xs.min()) & (layout.main.x <= xs.max())]
    shades = style.shading(np.concatenate([xs, between]))
    means = [curve.mean_energy() for curve in curves]
    ends = [curve.energies[-1] for curve in curves]
    is_wide = max(means) > _WIDE_SPREAD * min(means) or max(ends) > _WIDE_SPREAD * min(ends)
    lowest_energy = min(means) / 6 if is_wide else 0.0
    for layer, sample, curve in chosen:
        if _compares_lines(layout):
            colour = layout.colour(layer, next(line for line, samples in layer.lines.items() if sample in samples))
        else:
            colour = shades.to_rgba(layer.x[sample])
        _draw(axes, layer, curve, lowest_energy, color=colour)
    _set_limits(axes, curves, _depth(layout.main), lowest_energy)
    style.label_axes(axes, ENERGY, Label("Distribution", "$F_0$", _UNIT))
    if not _compares_lines(layout) and varies(xs):
        style.colour_bar(axes, shades, layout.label)
    else:
        style.add_note(axes, layout.label.equals(xs[0]))
