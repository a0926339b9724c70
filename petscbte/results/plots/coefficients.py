"""Panels of coefficients: against a condition or time, by process, and against another result's."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...constants import Array
from ..display import rate_floors, varies
from ..quantities import QUANTITIES
from ..ranking import is_chosen
from ..result import Record
from . import style
from .figures import process_name
from .layout import Layer, Layout
from .style import COLOURS, DASHES, MARKERS, Label

_MOST_PROCESSES = 14
_HUGE = 1e100  # a density ratio past which a logarithmic axis overflows
_MOST_POINTS = 40  # along a line, but for those with error bars


@dataclass(frozen=True)
class Panel:
    """Quantities that share an axis, each with its entry in the legend."""

    words: str
    symbol: str
    quantities: dict[str, str]
    has_floor: bool = False

    def floor(self, record: Record) -> float:
        """Under this, the values of a result are noise."""
        return _rate_floor(record) if self.has_floor else 0.0

    @property
    def label(self) -> Label:
        return Label(self.words, self.symbol, QUANTITIES[next(iter(self.quantities)).partition(":")[0]].unit)


FIELD = Panel("Reduced field", "$E/N$", {"field": ""})
ENERGY = Panel("Mean energy", "", {"mean_energy": ""})
DRIFT = Panel(
    "Drift velocity", "", {"drift_velocity": "flux", "bulk_drift_velocity": "bulk", "drift_vector:0": r"$E\times B$"}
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
)
RATES = Panel(
    "Rate coefficient", "", {"ionization_rate": "ionization", "attachment_rate": "attachment"}, has_floor=True
)
DENSITY = Panel("Electron density", "$n/n_0$", {"density_ratio": ""})
POWER = Panel(
    "Power",
    "$P/N$",
    {"power:field": "from the field", "power:inelastic": "inelastic loss", "power:elastic": "elastic loss"},
)
_TOWNSEND = {"townsend_ionization": r"ionization $\alpha/N$", "townsend_attachment": r"attachment $\eta/N$"}
TOWNSEND = Panel("Townsend coefficient", "", _TOWNSEND)
_ON_REQUEST = (
    TOWNSEND,
    Panel("Energy mobility", r"$\mu_\varepsilon N$", {"energy_mobility": ""}),
    Panel("Energy diffusion", r"$ND_\varepsilon$", {"energy_diffusion": ""}),
)


def _rate_floor(record: Record) -> float:
    """The highest of any case, so that no noise is drawn."""
    return float(rate_floors(record).max(initial=0.0))


def on_request(record: Record) -> list[Panel]:
    """The panels that only a result gets whose `quantities` were chosen."""
    if not is_chosen(record):
        return []
    rates = {f"rates:{key}": process_name(key) for key in record.values.get("rates", ())}
    return [*_ON_REQUEST, *[Panel("Rate coefficient", "", rates, has_floor=True)] * bool(rates)]


def _series(layer: Layer, panel: Panel, name: str) -> Array | None:
    values = layer.values(name)
    if values is None:
        return None
    floor = 0.0 if layer.record.kind == "dsmc" else panel.floor(layer.record) / 100
    values = values * (-1.0 if panel is POWER and panel.quantities[name].endswith("loss") else 1.0)
    return np.where((np.abs(values) < _HUGE) & (values > floor if panel.has_floor else True), values, np.nan)


def shown(layout: Layout, panel: Panel) -> list[str]:
    """The panel's quantities that the result has, and that are worth a line."""
    layer, names = layout.layers[-1], list[str]()
    for name in panel.quantities:
        values = _series(layer, panel, name)
        if values is None or not (np.abs(values) > panel.floor(layer.record)).any():
            continue
        flux = layer.values(name.removeprefix("bulk_")) if name.startswith("bulk_") else None
        alike = flux is not None and not (np.abs(values - flux) > 0.01 * np.abs(flux)).any()
        sideways = name == "drift_vector:0" and not layer.record.conditions["magnetic_field"].any()
        constant = panel is FIELD and layout.abscissa == "time" and not varies(values.reshape(layer.record.cases, -1).T)
        constant |= panel is DENSITY and not (np.abs(values - 1) > 1e-4).any()
        crowded = len(names) >= (4 if layout.single else 2 if layout.shades is None else 1)
        if not (alike or sideways or constant or crowded):
            names.append(name)
    return names


def against(axes: Axes, layout: Layout, panel: Panel) -> None:
    """The panel's quantities along the layout's abscissa."""
    names, keys, drawn = shown(layout, panel), [], []
    for index, name in enumerate(names):
        look = {"linestyle": DASHES[index], "marker": MARKERS[index], "color": COLOURS[index]}
        if panel is DIFFUSION and layout.single:
            look |= {"linestyle": DASHES[name.startswith("bulk")], "color": COLOURS["longitudinal" in name]}
        for layer in layout.layers:
            if (values := _series(layer, panel, name)) is not None:
                _draw(axes, layout, layer, values, layer.values(name, errors=True), look)
                if (band := layer.band(name)) is not None:
                    _draw_band(axes, layout, layer, values * band, look["color"])
                drawn.append(values)
        text = r"along $-E$" if name == "drift_velocity" and "drift_vector:0" in names else panel.quantities[name]
        keys.append(_key(layout, text, look))
    _scale(axes, layout, panel, np.concatenate(drawn))
    _mark_failures(axes, layout, _series(layout.layers[-1], panel, names[0]))
    style.annotate(axes.xaxis, layout.label)
    style.annotate(axes.yaxis, panel.label if len(names) > 1 else _sole_label(panel, names[0]))
    style.legend(axes, keys * (len(names) > 1))


def _key(layout: Layout, text: str, look: style.Look) -> Line2D:
    lines = layout.joined and not layout.layers[0].points
    look = look | ({} if lines else {"linestyle": ""}) | ({} if layout.single else {"color": style.GREY})
    return style.key(text, markersize=4, **(look | ({"marker": ""} if lines and len(layout.layers) == 1 else {})))


def _sole_label(panel: Panel, name: str) -> Label:
    """With one quantity, the axis names it in place of a legend."""
    words = panel.quantities[name].capitalize()
    if panel is RATES:
        return replace(panel.label, words=f"{words} rate")
    if panel is DIFFUSION:
        return replace(panel.label, words=words)
    if panel is TOWNSEND:
        return replace(panel.label, words=f"Townsend {panel.quantities[name]}")
    if name.startswith("rates:"):
        return replace(panel.label, words=f"Rate of {panel.quantities[name]}")
    if panel is DRIFT and name != "drift_velocity":
        return replace(panel.label, words=f"Drift velocity, {panel.quantities[name]}")
    return replace(panel.label, words=f"Power {words.lower()}") if panel is POWER else panel.label


def _scale(axes: Axes, layout: Layout, panel: Panel, values: Array) -> None:
    """Every panel gets the whole abscissa. A logarithmic ordinate ends where the values stop meaning something."""
    style.set_abscissa(axes, layout.x)
    in_time = layout.abscissa == "time"
    signed = in_time and (panel in (FIELD, DRIFT) or (panel is POWER and np.nanmin(values) < -1e-6 * np.nanmax(values)))
    sizes = values[values > 0] if panel in (POWER, DENSITY) and (values > 0).any() else values
    axes.set_yscale("linear" if signed else style.magnitude(sizes))
    axes.autoscale_view()
    if axes.get_yscale() == "log":
        axes.set_yscale("log", nonpositive="mask" if panel is POWER else "clip")
        top = np.nanmax(sizes)
        floor = 1e-5 * top if panel is POWER else panel.floor(layout.layers[-1].record) or 1 / _HUGE
        if np.nanmin(sizes) < floor:
            axes.set_ylim(floor, top * (top / floor) ** 0.05)


def _draw(axes: Axes, layout: Layout, layer: Layer, values: Array, errors: Array | None, look: style.Look) -> None:
    if not layout.joined:
        many = len(values) > 300
        colours = {"c": layer.shade, "cmap": style.SHADES, "norm": layout.shades and layout.shades.norm}
        on_top = layer is layout.layers[-1]
        options: style.Look = colours if on_top else {"color": "0.7"}
        size = (3 if many else 16) * (1 if on_top else 3)
        axes.scatter(layer.x, values, s=size, marker=look["marker"], linewidths=0, rasterized=many, **options)
        if errors is not None:
            axes.errorbar(layer.x, values, errors, linestyle="", color=style.GREY, elinewidth=0.8)
        return
    for line, samples in layer.lines.items():
        own = look if layout.single else look | {"color": layout.colour(layer, line)}
        x, y = layer.x[samples], values[samples]
        if layer.points:
            step = slice(None, None, 1 if errors is not None else -(-len(x) // _MOST_POINTS))
            style.draw(axes, x[step], y[step], None if errors is None else errors[samples], points=True, **own)
            continue
        style.draw(axes, x, y, points=False, **own)
        if len(layout.layers) == 1:
            finite = np.r_[False, np.isfinite(y), False]
            marked = np.full(len(x), True) if len(x) <= 16 else ~finite[:-2] & ~finite[2:]
            dots: style.Look = {**own, "markersize": 2.8, "marker": "o"}
            style.draw(axes, x[marked], y[marked], points=True, **dots)


def _draw_band(axes: Axes, layout: Layout, layer: Layer, edges: Array, colour: str) -> None:
    """Unrelated points get bars."""
    if not layout.joined:
        axes.vlines(layer.x, *edges, color=style.GREY, **style.BAND).set_linewidth(2)
        return
    for line, samples in layer.lines.items():
        own = colour if layout.single else layout.colour(layer, line)
        axes.fill_between(layer.x[samples], *edges[:, samples], color=own, **style.BAND)


def _mark_failures(axes: Axes, layout: Layout, values: Array | None) -> None:
    """A cross on a failed case, or on the axis where it has no value; in time, where its line ends."""
    layer = layout.layers[-1]
    if values is None or not layer.failed.any():
        return
    failed = np.flatnonzero(layer.failed)
    if layout.abscissa == "time":
        rows = failed.reshape(-1, len(layer.x) // layer.record.cases)
        failed = np.array([row[np.flatnonzero(np.isfinite(values[row])).max(initial=0)] for row in rows])
    lost = failed[np.isnan(values[failed])]
    axes.plot(layer.x[failed], values[failed], **style.FAILED)
    axes.set_ylim(axes.get_ylim())
    axes.plot(layer.x[lost], np.full(len(lost), 0.03), transform=axes.get_xaxis_transform(), **style.FAILED)


def largest_rates(layout: Layout) -> list[str]:
    """The processes of one case that are worth showing, the fastest first. Ionization and attachment always are."""
    record = layout.layers[-1].record
    floor = _rate_floor(record)
    rates = {name: value.item() for name, value in record.values.get("rates", {}).items() if value.item() > floor}
    names = sorted(rates, key=lambda name: -rates[name])
    growth = [name for name in names if record.processes[name]["kind"] in ("ionization", "attachment")][:4]
    kept = {*growth, *[name for name in names if name not in growth][: _MOST_PROCESSES - len(growth)]}
    return [name for name in names if name in kept]


def by_process(axes: Axes, layout: Layout) -> None:
    """One case's rate coefficients."""
    names, record = largest_rates(layout), layout.layers[-1].record
    for layer in layout.layers:
        for row, name in enumerate(names):
            rate, error = layer.values(f"rates:{name}"), layer.values(f"rates:{name}", errors=True)
            if rate is not None and layer is not layout.layers[-1]:
                axes.plot(rate, [row], marker="|", markersize=12, markeredgewidth=1.5, color=COLOURS[0])
            elif rate is not None:
                axes.errorbar(rate, [row], xerr=error, marker="o", markersize=4.5, elinewidth=0.8, color=COLOURS[0])
            if rate is not None and (band := layer.band(f"rates:{name}")) is not None:
                axes.fill_betweenx([row - 0.35, row + 0.35], *(rate * band), color=COLOURS[0], **style.BAND)
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.set_xlim(low / 1.5, high * 1.5)
    style.name_rows(axes, [process_name(name) for name in names])
    style.annotate(axes.xaxis, RATES.label)
    if len(names) < len(record.values["rates"]):
        axes.set_title(f"{len(names)} of {len(record.values['rates'])} processes", loc="right", fontsize=9)


def differences(layout: Layout) -> Iterator[tuple[str, float, float]]:
    """One case's coefficients over the other result's, less one, with their standard errors, in percent."""
    other, layer = layout.layers
    for panel in (ENERGY, DRIFT, MOBILITY, DIFFUSION, RATES):
        floor = panel.floor(other.record)
        for name, words in panel.quantities.items():
            mine, theirs, error = layer.values(name), other.values(name), layer.values(name, errors=True)
            if ":" not in name and mine is not None and theirs is not None and abs(theirs.item()) > floor:
                spread = 0.0 if error is None else 100 * abs(error.item() / theirs.item())
                noun = {DRIFT.words: "drift", RATES.words: "rate"}.get(panel.words, panel.words.lower())
                if np.isfinite(mine.item()):
                    yield f"{words} {noun}".strip(), 100 * (mine.item() / theirs.item() - 1), spread


def compared(axes: Axes, layout: Layout) -> None:
    names, gaps, errors = zip(*differences(layout), strict=True)
    axes.axvline(0, color=COLOURS[0], linewidth=1.5)
    axes.errorbar(gaps, range(len(names)), xerr=errors, fmt="o", markersize=4.5, elinewidth=0.8, color=COLOURS[0])
    style.name_rows(axes, names)
    style.annotate(axes.xaxis, Label("Relative difference", "", "%"))
