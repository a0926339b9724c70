"""Panels of coefficients against a condition, or against time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...constants import Array
from ..describe import has_chosen_quantities, rate_floors, varies
from ..quantities import QUANTITIES
from ..record import Record
from . import legends, style
from .figures import process_name
from .layout import Layer, Layout
from .style import COLOURS, DASHES, MARKERS, Label, Look

_HUGE = 1e100  # a density ratio past which a logarithmic axis overflows
_MOST_POINTS = 40  # that are drawn of a line, unless they have error bars
_MOST_DOTS = 16  # a line of up to so many cases has a dot on each
_MANY_POINTS = 300  # a scatter of more gets small markers, and is stored as pixels
_DISTINCT_BULK = 0.01  # a bulk value is drawn where it differs from the flux value by more than this share
_LEAST_GROWTH = 1e-4  # the electron density is drawn if it changes by more than this share
_CONSTANT = 1e-5  # a quantity that varies by a smaller share gets an axis of ±1%, and not one that magnifies its noise
_POWER_DEPTH = 1e-5  # of the largest power, at which a logarithmic axis ends


@dataclass(frozen=True)
class Panel:
    """Quantities that share an ordinate.

    Attributes:
        quantities: each one's name → its entry in the legend.
        alone: the words on the ordinate if only one of them is drawn, with {} for that entry.
        has_floor: whether they are rate coefficients, which are noise under the floor of the error control.
    """

    words: str
    symbol: str
    quantities: dict[str, str]
    alone: str = ""
    has_floor: bool = False

    def floor(self, record: Record) -> float:
        """The highest of any case, so that no noise is drawn."""
        return float(rate_floors(record).max(initial=0.0)) if self.has_floor else 0.0

    @property
    def label(self) -> Label:
        quantity = next(iter(self.quantities)).partition(":")[0]
        return Label(self.words, self.symbol, QUANTITIES[quantity].unit)

    def label_of(self, name: str) -> Label:
        """With one quantity, the ordinate names it in place of a legend."""
        if not self.alone or name == "drift_velocity":  # a drift velocity is the flux value unless it says otherwise
            return self.label
        words = self.alone.format(self.quantities[name])
        return replace(self.label, words=words[0].upper() + words[1:])


FIELD = Panel("Reduced field", "$E/N$", {"field": ""})
MEAN_ENERGY = Panel("Mean energy", "", {"mean_energy": ""})
DRIFT = Panel(
    "Drift velocity",
    "",
    {"drift_velocity": "flux", "bulk_drift_velocity": "bulk", "drift_vector:0": r"$E\times B$"},
    alone="Drift velocity, {}",
)
MOBILITY = Panel("Mobility", r"$\mu N$", {"mobility": ""})
DIFFUSION = Panel(
    "Diffusion",
    "$ND$",
    {
        "transverse_diffusion": "transverse",
        "longitudinal_diffusion": "longitudinal",
        "bulk_transverse_diffusion": "bulk transverse",
        "bulk_longitudinal_diffusion": "bulk longitudinal",
    },
    alone="{}",
)
RATES = Panel(
    "Rate coefficient",
    "",
    {"ionization_rate": "ionization", "attachment_rate": "attachment"},
    alone="{} rate",
    has_floor=True,
)
DENSITY = Panel("Electron density", "$n/n_0$", {"density_ratio": ""})
POWER = Panel(
    "Power",
    "$P/N$",
    {"power:field": "from the field", "power:inelastic": "inelastic loss", "power:elastic": "elastic loss"},
    alone="Power {}",
)
_ON_REQUEST = (
    Panel(
        "Townsend coefficient",
        "",
        {"townsend_ionization": r"ionization $\alpha/N$", "townsend_attachment": r"attachment $\eta/N$"},
        alone="Townsend {}",
    ),
    Panel("Energy mobility", r"$\mu_\varepsilon N$", {"energy_mobility": ""}),
    Panel("Energy diffusion", r"$ND_\varepsilon$", {"energy_diffusion": ""}),
)


def on_request(record: Record) -> list[Panel]:
    """The panels that a result gets only if the user chose its `quantities`."""
    if not has_chosen_quantities(record):
        return []
    panels = list(_ON_REQUEST)
    if rates := {f"rates:{key}": process_name(key) for key in record.values.get("rates", ())}:
        panels.append(Panel("Rate coefficient", "", rates, alone="Rate of {}", has_floor=True))
    return panels


def _drawn_values(layer: Layer, panel: Panel, name: str) -> Array | None:
    """A quantity for each sample, with losses of power as positive numbers, and with NaN for what cannot be drawn."""
    values = layer.values(name)
    if values is None:
        return None
    if name in ("power:inelastic", "power:elastic"):
        values = -values
    is_drawn = np.abs(values) < _HUGE
    if panel.has_floor:  # a line goes on a little below the axis, so that it leaves the panel with its true slope
        is_drawn &= values > (0.0 if layer.record.kind == "dsmc" else panel.floor(layer.record) / 100)
    return np.where(is_drawn, values, np.nan)


def _is_worth_a_line(layout: Layout, panel: Panel, name: str) -> bool:
    layer = layout.main
    values = _drawn_values(layer, panel, name)
    if values is None or not (np.abs(values) > panel.floor(layer.record)).any():
        return False
    if name.startswith("bulk_"):
        flux = layer.values(name.removeprefix("bulk_"))
        return flux is None or bool((np.abs(values - flux) > _DISTINCT_BULK * np.abs(flux)).any())
    if name == "drift_vector:0":
        return bool(layer.record.conditions["magnetic_field"].any())
    if name == "field" and layout.abscissa == "time":
        return varies(values.reshape(layer.record.cases, -1).T)
    if name == "density_ratio":
        return bool((np.abs(values - 1) > _LEAST_GROWTH).any())
    return True


def shown(layout: Layout, panel: Panel) -> list[str]:
    """The panel's quantities that are worth a line. The more lines each of them has, the fewer are shown."""
    names = [name for name in panel.quantities if _is_worth_a_line(layout, panel, name)]
    if layout.has_one_line:
        return names[:4]
    return names[:2] if layout.shades is None else names[:1]


def along_abscissa(axes: Axes, layout: Layout, panel: Panel) -> None:
    names = shown(layout, panel)
    keys = []
    drawn = []
    for index, name in enumerate(names):
        look = {"linestyle": DASHES[index], "marker": MARKERS[index], "color": COLOURS[index]}
        if panel is DIFFUSION and layout.has_one_line:  # a bulk value has the colour of its flux value
            look["linestyle"] = "--" if name.startswith("bulk") else "-"
            look["color"] = COLOURS[1] if "longitudinal" in name else COLOURS[0]
        for layer in layout.layers:
            values = _drawn_values(layer, panel, name)
            if values is None:
                continue
            draw = _draw_lines if layout.has_lines else _draw_scatter
            draw(axes, layout, layer, values, layer.standard_errors(name), look)
            if (factors := layer.band_factors(name)) is not None:
                _draw_band(axes, layout, layer, values * factors, look["color"])
            drawn.append(values)
        is_beside_cross_drift = name == "drift_velocity" and "drift_vector:0" in names
        keys.append(_key(layout, r"along $-E$" if is_beside_cross_drift else panel.quantities[name], look))
    _set_scales(axes, layout, panel, np.concatenate(drawn))
    _mark_failures(axes, layout, _drawn_values(layout.main, panel, names[0]))
    style.label_axes(axes, layout.label, panel.label if len(names) > 1 else panel.label_of(names[0]))
    if len(names) > 1:
        legends.add_to_panel(axes, keys)


def _key(layout: Layout, text: str, look: Look) -> Line2D:
    """An entry that shows only what tells the quantities apart in this layout."""
    look = dict(look)
    if not layout.has_lines or layout.layers[0].as_points:
        look["linestyle"] = ""
    elif not layout.is_comparison:
        look["marker"] = ""
    if not layout.has_one_line:
        look["color"] = style.GREY
    return legends.key(text, markersize=4, **look)


def _set_scales(axes: Axes, layout: Layout, panel: Panel, values: Array) -> None:
    """Every panel gets the whole abscissa. A logarithmic ordinate ends where the values stop meaning something."""
    style.set_abscissa(axes, layout.x)
    has_negative_power = panel is POWER and np.nanmin(values) < -1e-6 * np.nanmax(values)
    is_signed = layout.abscissa == "time" and (panel in (FIELD, DRIFT) or has_negative_power)
    if panel in (POWER, DENSITY) and (values > 0).any():
        values = values[values > 0]
    axes.set_yscale("linear" if is_signed else style.scale_of_result(values))
    axes.autoscale_view()
    if axes.get_yscale() != "log":
        low, high = axes.get_ylim()
        if high - low < _CONSTANT * abs(high):
            axes.set_ylim(low - 0.01 * abs(low), high + 0.01 * abs(high))
        return
    axes.set_yscale("log", nonpositive="mask" if panel is POWER else "clip")
    top = np.nanmax(values)
    bottom = _POWER_DEPTH * top if panel is POWER else max(panel.floor(layout.main.record), 1 / _HUGE)
    if np.nanmin(values) < bottom:
        axes.set_ylim(bottom, top * (top / bottom) ** 0.05)


def _draw_scatter(axes: Axes, layout: Layout, layer: Layer, values: Array, errors: Array | None, look: Look) -> None:
    """Unrelated points, coloured by the second condition. Those of a result underneath are larger, and grey."""
    are_many = len(values) > _MANY_POINTS
    size = 3 if are_many else 16
    options: Look = {"s": 3 * size, "color": "0.7"}
    if layer is layout.main:
        options = {"s": size, "c": layer.second, "cmap": style.SHADES, "norm": layout.shades and layout.shades.norm}
    axes.scatter(layer.x, values, marker=look["marker"], linewidths=0, rasterized=are_many, **options)
    if errors is not None:
        axes.errorbar(layer.x, values, errors, linestyle="", color=style.GREY, elinewidth=0.8)


def _draw_lines(axes: Axes, layout: Layout, layer: Layer, values: Array, errors: Array | None, look: Look) -> None:
    for line, samples in layer.lines.items():
        if not layout.has_one_line:
            look = look | {"color": layout.colour(layer, line)}
        x = layer.x[samples]
        y = values[samples]
        if layer.as_points and errors is not None:
            style.draw_points(axes, x, y, errors[samples], **look)
        elif layer.as_points:
            stride = math.ceil(len(x) / _MOST_POINTS)
            style.draw_points(axes, x[::stride], y[::stride], **look)
        else:
            style.draw_line(axes, x, y, **look)
            if not layout.is_comparison:
                _draw_dots(axes, x, y, look)


def _draw_dots(axes: Axes, x: Array, y: Array, look: Look) -> None:
    """On each case of a short line. On a long one, only on a case between two gaps, which the line cannot show."""
    is_finite = np.pad(np.isfinite(y), 1)
    is_isolated = ~is_finite[:-2] & ~is_finite[2:]
    has_dot = is_isolated | (len(x) <= _MOST_DOTS)
    style.draw_points(axes, x[has_dot], y[has_dot], color=look["color"], markersize=2.8)


def _draw_band(axes: Axes, layout: Layout, layer: Layer, edges: Array, colour: str) -> None:
    if not layout.has_lines:
        style.draw_spread(axes, layer.x, edges, style.GREY)
        return
    for line, samples in layer.lines.items():
        line_colour = colour if layout.has_one_line else layout.colour(layer, line)
        axes.fill_between(layer.x[samples], *edges[:, samples], color=line_colour, **style.BAND)


def _mark_failures(axes: Axes, layout: Layout, values: Array | None) -> None:
    """A cross on a failed case, or on the axis where it has no value; in time, where its line ends."""
    layer = layout.main
    if values is None or not layer.failed.any():
        return
    failed = np.flatnonzero(layer.failed)
    if layout.abscissa == "time":
        by_case = failed.reshape(-1, layer.times)
        failed = np.array([samples[np.flatnonzero(np.isfinite(values[samples])).max(initial=0)] for samples in by_case])
    axes.plot(layer.x[failed], values[failed], **style.FAILED)
    axes.set_ylim(axes.get_ylim())  # the crosses on the axis must not move it
    without_value = layer.x[failed[np.isnan(values[failed])]]
    axes.plot(without_value, np.full(len(without_value), 0.03), transform=axes.get_xaxis_transform(), **style.FAILED)
