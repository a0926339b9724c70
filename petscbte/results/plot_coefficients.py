"""Panels of coefficients: against a condition or time, by process, and against another result's."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from ..constants import RATE_FLOOR, Array
from . import plot_style as style
from .display import varies
from .figures import plain
from .plot_layout import Layer, Layout
from .plot_style import COLOURS, DASHES, MARKERS, Label
from .quantities import QUANTITIES

_MOST_PROCESSES = 14
_MOST_POINTS = 40  # along a line, but for those with error bars


@dataclass(frozen=True)
class Panel:
    """Quantities that share an axis, each with its entry in the legend."""

    words: str
    symbol: str
    quantities: dict[str, str]
    floor: float = 0.0  # under which values are noise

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
RATES = Panel("Rate coefficient", "", {"ionization_rate": "ionization", "attachment_rate": "attachment"}, RATE_FLOOR)
DENSITY = Panel("Electron density", "$n/n_0$", {"density_ratio": ""})
POWER = Panel(
    "Power",
    "$P/N$",
    {"power:field": "from the field", "power:elastic": "elastic loss", "power:inelastic": "inelastic loss"},
)


def _series(layer: Layer, panel: Panel, name: str) -> Array | None:
    values = layer.values(name)
    if values is None:
        return None
    floor = 0.0 if layer.record.kind == "dsmc" else panel.floor / 100
    values = values * (-1.0 if panel.quantities[name].endswith("loss") else 1.0)
    return np.where(np.isfinite(values) & (values > floor if panel.floor else True), values, np.nan)


def shown(layout: Layout, panel: Panel) -> list[str]:
    """The panel's quantities that the result has, and that are worth a line."""
    layer, names = layout.layers[-1], []
    for name in panel.quantities:
        values = _series(layer, panel, name)
        if values is None or not (np.abs(values) > panel.floor).any():
            continue
        flux = layer.values(name.removeprefix("bulk_")) if name.startswith("bulk_") else None
        alike = flux is not None and not (np.abs(values - flux) > 0.01 * np.abs(flux)).any()
        sideways = name == "drift_vector:0" and not layer.record.conditions["magnetic_field"].any()
        constant = panel is FIELD and not varies(values.reshape(layer.record.cases, -1).T)
        constant |= panel is DENSITY and not (np.abs(values - 1) > 1e-4).any()
        crowded = len(names) >= (4 if layout.single else 2 if layout.shades is None else 1) and panel is not POWER
        if not (alike or sideways or constant or crowded):
            names.append(name)
    return names


def against(axes: Axes, layout: Layout, panel: Panel) -> None:
    """The panel's quantities along the layout's abscissa."""
    names, keys, drawn = shown(layout, panel), [], []
    for index, name in enumerate(names):
        look = {"linestyle": DASHES[index], "marker": MARKERS[index], "color": COLOURS[index]}
        for layer in layout.layers:
            if (values := _series(layer, panel, name)) is not None:
                _draw(axes, layout, layer, values, layer.values(name, errors=True), look)
                drawn.append(values)
        lines = layout.joined and not layout.layers[0].points
        look |= {} if lines else {"linestyle": ""}
        look |= {} if layout.layers[-1].points or not lines else {"marker": ""}
        look |= {} if layout.single else {"color": style.GREY}
        text = panel.quantities[name]
        keys.append(
            style.key(r"along $-E$" if text == "flux" and "drift_vector:0" in names else text, markersize=4, **look)
        )
    everything = np.concatenate(drawn)
    in_time = layout.abscissa == "time"
    scale = "linear" if in_time and panel in (FIELD, DRIFT) else style.magnitude(everything)
    if panel is POWER and not in_time and np.nanmax(everything) > 0:
        scale = style.magnitude(everything[everything > 0])
    style.set_scale(axes, "x", style.spacing(layout.x), layout.x)
    style.set_scale(axes, "y", scale, everything)
    if scale == "log":
        top, bottom = np.nanmax(everything), everything[everything > 0].min()
        floor = panel.floor or (1e-7 * top if panel is POWER else 0.0)
        if bottom < floor:
            axes.set_ylim(floor, top * (top / floor) ** 0.05)
    _mark_failures(axes, layout, _series(layout.layers[-1], panel, names[0]))
    style.annotate(axes.xaxis, layout.label)
    style.annotate(axes.yaxis, panel.label)
    telling = len(names) > 1 or panel in (RATES, DIFFUSION, POWER) or names[0].startswith("bulk")
    style.legend(
        axes, keys * telling, **({} if layout.joined else {"loc": "lower right" if panel is RATES else "best"})
    )


def _draw(axes: Axes, layout: Layout, layer: Layer, values: Array, errors: Array | None, look: dict[str, str]) -> None:
    if not layout.joined:
        many = len(values) > 300
        colours = {"c": layer.shade, "cmap": style.SHADES, "norm": layout.shades and layout.shades.norm}
        own = layer is layout.layers[-1]
        options = colours if own else {"color": "0.7"}
        size = (3 if many else 16) * (1 if own else 3)
        axes.scatter(layer.x, values, s=size, marker=look["marker"], linewidths=0, rasterized=many, **options)  # type: ignore[arg-type]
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
            style.draw(axes, x[marked], y[marked], points=True, **(own | {"markersize": 2.8}))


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
    rates = {name: value.item() for name, value in record.values.get("rates", {}).items() if value.item() > RATE_FLOOR}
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
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.set_xlim(low / 3, high * 3)
    labels = [
        plain(name.replace("->", "→") if len(name) < 28 else name[:26].replace("->", "→") + "…") for name in names
    ]
    axes.set_yticks(range(len(names)), labels, fontsize=8.5)
    axes.set_ylim(len(names) - 0.4, -0.6)
    style.annotate(axes.xaxis, RATES.label)
    if len(names) < len(record.values["rates"]):
        axes.set_title(f"{len(names)} of {len(record.values['rates'])} processes", loc="right", fontsize=9)


def differences(layout: Layout) -> Iterator[tuple[str, float, float]]:
    """One case's coefficients over the other result's, less one, with their standard errors, in percent."""
    other, layer = layout.layers
    for panel in (ENERGY, DRIFT, MOBILITY, DIFFUSION, RATES):
        for name, words in panel.quantities.items():
            mine, theirs, error = layer.values(name), other.values(name), layer.values(name, errors=True)
            if ":" not in name and mine is not None and theirs is not None and abs(theirs.item()) > panel.floor:
                spread = 0.0 if error is None else 100 * abs(error.item() / theirs.item())
                noun = {DRIFT.words: "drift", RATES.words: "rate"}.get(panel.words, panel.words.lower())
                if np.isfinite(mine.item()):
                    yield f"{words} {noun}".strip(), 100 * (mine.item() / theirs.item() - 1), spread


def compared(axes: Axes, layout: Layout) -> None:
    names, gaps, errors = zip(*differences(layout), strict=True)
    axes.axvline(0, color=COLOURS[0], linewidth=1.5)
    axes.errorbar(gaps, range(len(names)), xerr=errors, fmt="o", markersize=4.5, elinewidth=0.8, color=COLOURS[0])
    axes.set_yticks(range(len(names)), names, fontsize=8.5)
    axes.set_ylim(len(names) - 0.4, -0.6)
    style.annotate(axes.xaxis, Label("Relative difference", "", "%"))
