"""How plots look: labels with units, colours, scales and ticks."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize, SymLogNorm
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ...constants import Array
from ..quantities import QUANTITIES
from .figures import plain

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # Okabe and Ito's, for the colour-blind
SHADES = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))  # without the palest yellow
DASHES = ("-", "--", ":", "-.")
MARKERS = ("o", "s", "^", "D", "v", "P")
GREY = "0.25"
Look = dict[str, Any]  # Matplotlib's properties of a line
FAILED: Look = {"marker": "x", "color": "#B2182B", "linestyle": "", "markersize": 6, "zorder": 5}
ZERO: Look = {"color": "0.6", "linewidth": 0.6}
BAND: Look = {"alpha": 0.2, "linewidth": 0, "label": "± one standard deviation"}
FRACTION = "fractions:"  # with a species, the name of its fraction as a condition
_LOG_SPAN = 15  # the ratio of a quantity's values, past which its axis is logarithmic
_NARROW_SPAN = {"x": 130, "y": 300}  # a logarithmic axis of a smaller ratio gets ticks at 1, 2 and 5
_LINEAR_PART = 0.6  # decades: the length of the linear part of an axis that is logarithmic but includes zero
_CONDITIONS = {
    "field": ("Reduced field", "$E/N$"),
    "mean_energy": ("Mean energy", ""),
    "gas_temperature": ("Gas temperature", r"$T_\mathrm{gas}$"),
    "gas_density": ("Gas density", "$N$"),
    "ionization_degree": ("Ionization degree", r"$n_\mathrm{e}/N$"),
    "ion_charge": ("Ion charge", "$Z$"),
    "magnetic_field": ("Reduced magnetic field", "$B/N$"),
    "field_angle": ("Angle", r"$\angle(E,B)$"),
    "frequency": ("Frequency", "$f$"),
    "excitation_temperature": ("Excitation temperature", r"$T_\mathrm{exc}$"),
    "vibrational_temperature": ("Vibrational temperature", r"$T_\mathrm{vib}$"),
    "time": ("Time", "$t$"),
}
_PREFIXED = {"s": {-12: "ps", -9: "ns", -6: "µs", -3: "ms"}, "Hz": {3: "kHz", 6: "MHz", 9: "GHz"}}


@dataclass(frozen=True)
class Label:
    """What an axis shows. `words` and `symbol` are Matplotlib text; `unit` is as in the table of quantities."""

    words: str
    symbol: str = ""
    unit: str = ""

    def axis(self, power: int = 0) -> str:
        """The label of an axis whose numbers are in units of 10^`power`."""
        unit = _typeset_unit(self.unit)
        if power:
            unit = _PREFIXED.get(self.unit, {}).get(power, f"$10^{{{power}}}$ {unit}".strip())
        parts = [self.words, self.symbol, f"({unit})" if unit else ""]
        return " ".join(part for part in parts if part)

    def equals(self, value: float) -> str:
        """Such as "f = 13.56 MHz"."""
        power = 3 * math.floor(math.log10(value) / 3) if value > 0 else 0
        if prefixed := _PREFIXED.get(self.unit, {}).get(power):
            amount = f"{value / 10.0**power:.4g} {prefixed}"
        else:
            amount = f"{_typeset_number(value)} {_typeset_unit(self.unit)}"
        return f"{self.symbol or self.words} = {amount}".rstrip()


ENERGY = Label("Energy", r"$\varepsilon$", "eV")


def label_of(name: str) -> Label:
    """The label of a condition."""
    if name.startswith(FRACTION):
        return Label(f"{plain(name.removeprefix(FRACTION))} fraction")
    if name == "pressure":  # a table's axis; a result holds the density
        return Label("Pressure", "$p$", "Pa")
    words, symbol = _CONDITIONS.get(name, (name, ""))
    return Label(words, symbol, QUANTITIES[name].unit)


def _typeset_unit(unit: str) -> str:
    """With powers in place of a solidus: 1/(V m s) becomes V⁻¹ m⁻¹ s⁻¹."""
    if "$" in unit:
        return unit
    above, _, below = unit.partition("/")
    factors = [(word, 1) for word in above.split() if word != "1"] + [(word, -1) for word in below.strip("()").split()]
    parts = []
    for word, sign in factors:
        base = word.rstrip("0123456789")
        power = sign * int(re.sub(r"\D", "", word) or 1)
        parts.append(base if power == 1 else f"{base}$^{{{power}}}$")
    return " ".join(parts)


def _typeset_number(value: float) -> str:
    if value == 0 or not math.isfinite(value) or 1e-2 <= abs(value) < 1e4:
        return f"{value:.4g}"
    mantissa, exponent = f"{value:.2e}".split("e")
    factor = "" if float(mantissa) == 1 else rf"{float(mantissa):g}\times"
    return f"${factor}10^{{{int(exponent)}}}$"


def scale_of_condition(values: Array) -> str:
    """The scale on which the values of a sweep lie most evenly: linear, log, or symlog where they include zero."""
    distinct = np.unique(values[np.isfinite(values)])
    positive = distinct[distinct > 0]
    if len(positive) < 2 or distinct[0] < 0 or positive[-1] < 8 * positive[0]:
        return "linear"
    if len(positive) == 2:
        is_even = positive[-1] < 100 * positive[0]
    else:  # the median of an even sweep lies halfway, and that of a logarithmic one near its low end
        is_even = (np.median(positive) - positive[0]) / (positive[-1] - positive[0]) > 0.3
    if is_even:
        return "linear"
    return "log" if len(positive) == len(distinct) else "symlog"


def scale_of_result(values: Array) -> str:
    """Logarithmic for positive values that span more than a decade or so, and otherwise linear."""
    finite = values[np.isfinite(values)]
    return "log" if len(finite) and 0 < finite.min() < finite.max() / _LOG_SPAN else "linear"


def set_scale(axes: Axes, axis: str, scale: str, values: Array) -> None:
    """Set the scale of the axis x or y. With symlog, it is linear only below the smallest of the values."""
    options = {}
    if scale == "symlog":
        smallest = np.abs(values[np.isfinite(values) & (values != 0)]).min()
        options = {"linthresh": 10 ** math.floor(math.log10(smallest)), "linscale": _LINEAR_PART}
    getattr(axes, f"set_{axis}scale")(scale, **options)


def set_abscissa(axes: Axes, x: Array) -> None:
    """Give a panel the whole of an abscissa, also where it has no values."""
    set_scale(axes, "x", scale_of_condition(x), x)
    axes.update_datalim(np.c_[x, x], updatey=False)


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Put names on the ordinate's 0, 1, 2 and so on, from the top."""
    axes.set_yticks(range(len(names)), names, fontsize=8.5)
    axes.set_ylim(len(names) - 0.4, -0.6)


def label_axes(axes: Axes, x_label: Label, y_label: Label) -> None:
    label_axis(axes.xaxis, x_label)
    label_axis(axes.yaxis, y_label)


def label_axis(axis: Any, label: Label) -> None:
    """Tick and label an axis whose limits are final. A power of ten that all ticks share goes into the unit."""
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "linear":
        power = _shared_power(max(-low, high) / 1.2, label)
        most_ticks = 7 if axis.axis_name == "y" else 6
        axis.set_major_locator(
            MaxNLocator(most_ticks, steps=[1, 2, 5, 10], integer=label.words in ("terms", "splines"))
        )
    elif axis.get_scale() == "log" and high < _NARROW_SPAN[axis.axis_name] * low:
        power = _shared_power(5 * low, label)
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_minor_formatter(NullFormatter())
    else:
        _tick_decades(axis, low, high)
        axis.set_label_text(label.axis())
        return
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick_text(value, axis, 10.0**power)))
    axis.set_label_text(label.axis(power))


def _shared_power(typical: float, label: Label) -> int:
    """The power of ten to take out of ticks of this size: that of a prefix, or none while the ticks stay short."""
    power = math.floor(math.log10(typical))
    if label.unit in _PREFIXED:
        return 3 * (power // 3)
    return 0 if -3 < power < 4 else power


def _tick_decades(axis: Any, low: float, high: float) -> None:
    is_symlog = axis.get_scale() == "symlog"
    if axis.axis_name == "x" and (is_symlog or high > 1e5 * low):
        axis.get_major_locator().set_params(numticks=5)
    if is_symlog:  # a tick inside the linear part would be printed over that of zero
        least = 0.99 * axis.get_transform().linthresh
        axis.set_major_locator(
            FixedLocator([tick for tick in axis.get_majorticklocs() if tick == 0 or abs(tick) > least])
        )


def _tick_text(value: float, axis: Any, unit: float) -> str:
    """On a linear axis, all ticks have the same decimals."""
    step = np.diff(axis.get_majorticklocs()).min() if axis.get_scale() == "linear" else value
    decimals = max(0, -math.floor(math.log10(step / unit) + 1e-3))
    return f"{value / unit:z.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def shading(values: Array) -> ScalarMappable:
    """Colours for the values of a condition."""
    scale = scale_of_condition(values)
    if scale == "symlog":
        return ScalarMappable(SymLogNorm(values[values > 0].min(), _LINEAR_PART, values.min(), values.max()), SHADES)
    norm = LogNorm if scale == "log" else Normalize
    return ScalarMappable(norm(values.min(), values.max()), SHADES)


def colour_bar(axes: Any, shades: ScalarMappable, label: Label) -> None:
    """Beside one panel, or beside a list of them."""
    if isinstance(axes, list):
        bar = axes[0].figure.colorbar(shades, ax=axes, pad=0.015, aspect=40, shrink=0.8)
    else:
        bar = axes.figure.colorbar(shades, cax=axes.inset_axes((1.02, 0, 0.04, 1)))
    label_axis(bar.ax.yaxis, replace(label, words="") if label.symbol else label)


def add_note(axes: Axes, text: str) -> None:
    """Small text above a panel's right corner."""
    axes.set_title(text, loc="right", fontsize=9)


def draw_line(axes: Axes, x: Array, y: Array, **look: Any) -> None:
    """A line of one value shows as a dash."""
    marker = "_" if np.isfinite(y).sum() == 1 else ""
    look.update(linewidth=1.5, marker=marker, markersize=14)
    axes.plot(x, y, **look)


def draw_points(axes: Axes, x: Array, y: Array, errors: Array | None = None, **look: Any) -> None:
    look = {"marker": "o", "markersize": 3.5, "markeredgewidth": 0.9, "zorder": 3, **look, "linestyle": ""}
    if errors is None:
        axes.plot(x, y, **look)
    else:
        axes.errorbar(x, y, np.abs(errors), elinewidth=0.8, **look)


def draw_spread(axes: Axes, x: Array, edges: Array, colour: str) -> None:
    """The band of an uncertainty, as a bar at each of some points that no line joins."""
    axes.vlines(x, edges[0], edges[1], color=colour, alpha=BAND["alpha"], label=BAND["label"], linewidth=2)
