"""How plots look: labels with units, colours, scales and legends."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize, SymLogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ...constants import Array
from ..quantities import QUANTITIES

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # Okabe and Ito
SHADES = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))
DASHES = ("-", "--", ":", "-.")
MARKERS = ("o", "s", "^", "D", "v", "P")
GREY = "0.25"
Look = dict[str, Any]  # the properties of a line
FAILED: Look = {"marker": "x", "color": "#B2182B", "linestyle": "", "markersize": 6, "zorder": 5}
ZERO: Look = {"color": "0.6", "linewidth": 0.6}
BAND: Look = {"alpha": 0.2, "linewidth": 0, "label": "± one standard deviation"}
_LOG_SPAN = 15  # the ratio of a quantity's values, past which its axis is logarithmic
_SYMBOLS = {
    "field": ("Reduced field", "$E/N$"),
    "gas_temperature": ("Gas temperature", r"$T_\mathrm{gas}$"),
    "gas_density": ("Gas density", "$N$"),
    "pressure": ("Pressure", "$p$"),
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
        factor = f"$10^{{{power}}}$ " * bool(power)
        unit = _PREFIXED.get(self.unit, {}).get(power) or (factor + _typeset(self.unit)).strip()
        return " ".join(filter(None, (self.words, self.symbol, unit and f"({unit})")))

    def equals(self, value: float) -> str:
        power = 3 * math.floor(math.log10(value) / 3) if value > 0 else 0
        prefixed = _PREFIXED.get(self.unit, {}).get(power)
        amount = f"{value / 10.0**power:.4g} {prefixed}" if prefixed else f"{number(value)} {_typeset(self.unit)}"
        return f"{self.symbol or self.words} = {amount}".rstrip()


def label_of(name: str) -> Label:
    """The label of a condition."""
    return Label(*_SYMBOLS.get(name, (name, "")), QUANTITIES[name].unit)


def _typeset(unit: str) -> str:
    """Units with powers in place of a solidus."""
    if "$" in unit:
        return unit
    above, _, below = unit.partition("/")
    words = [(word, 1) for word in above.split() if word != "1"] + [(word, -1) for word in below.strip("()").split()]
    parts = []
    for word, sign in words:
        power = sign * int(re.sub(r"\D", "", word) or 1)
        parts.append(word.rstrip("0123456789") + f"$^{{{power}}}$" * (power != 1))
    return " ".join(parts)


def number(value: float) -> str:
    if value == 0 or not math.isfinite(value) or 1e-2 <= abs(value) < 1e4:
        return f"{value:.4g}"
    mantissa, exponent = f"{value:.2e}".split("e")
    factor = "" if float(mantissa) == 1 else rf"{float(mantissa):g}\times"
    return f"${factor}10^{{{int(exponent)}}}$"


def spacing(values: Array) -> str:
    """The scale on which a variable's values lie most evenly: linear, log, or symlog where they include zero."""
    distinct = np.unique(values[np.isfinite(values)])
    positive = distinct[distinct > 0]
    if len(positive) < 2 or distinct[0] < 0 or positive[-1] < 8 * positive[0]:
        return "linear"
    low, middle, high = positive[0], np.median(positive), positive[-1]
    if high < 100 * low if len(positive) == 2 else (middle - low) / (high - low) > 0.3:
        return "linear"
    return "log" if len(positive) == len(distinct) else "symlog"


def magnitude(values: Array) -> str:
    """The scale that suits a quantity's values."""
    finite = values[np.isfinite(values)]
    return "log" if len(finite) and 0 < finite.min() < finite.max() / _LOG_SPAN else "linear"


def set_scale(axes: Axes, which: str, scale: str, values: Array) -> None:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    options = {"linthresh": 10 ** math.floor(math.log10(sizes.min())), "linscale": 0.6} if scale == "symlog" else {}
    getattr(axes, f"set_{which}scale")(scale, **options)


def set_abscissa(axes: Axes, x: Array) -> None:
    """Give a panel the whole of an abscissa, also where it has no values."""
    set_scale(axes, "x", spacing(x), x)
    axes.update_datalim(np.c_[x, x], updatey=False)


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Put names on the ordinate's 0, 1, 2 and so on, from the top."""
    axes.set_yticks(range(len(names)), names, fontsize=8.5)
    axes.set_ylim(len(names) - 0.4, -0.6)


def annotate(axis: Any, label: Label) -> None:
    """Tick and label an axis whose limits are final. A common power of ten goes into the unit."""
    low, high = sorted(axis.get_view_interval())
    narrow = axis.get_scale() == "log" and high < (130 if axis.axis_name == "x" else 300) * low
    if axis.get_scale() != "linear" and not narrow:
        if axis.axis_name == "x" and (axis.get_scale() == "symlog" or high > 1e5 * low):
            axis.get_major_locator().set_params(numticks=5)
        if axis.get_scale() == "symlog":  # a tick inside the linear part would be printed over that of zero
            least = 0.99 * axis.get_transform().linthresh
            ticks = [tick for tick in axis.get_majorticklocs() if tick == 0 or abs(tick) > least]
            axis.set_major_locator(FixedLocator(ticks))
        axis.set_label_text(label.axis())
        return
    power = math.floor(math.log10(5 * low if narrow else max(-low, high) / 1.2))
    power = 3 * (power // 3) if label.unit in _PREFIXED else power * (not -3 < power < 4)
    if narrow:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_major_locator(
            MaxNLocator(
                7 if axis.axis_name == "y" else 6, steps=[1, 2, 5, 10], integer=label.words in ("terms", "splines")
            )
        )
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, axis, 10.0**power)))
    axis.set_label_text(label.axis(power))


def _tick(value: float, axis: Any, unit: float) -> str:
    """On a linear axis, all ticks have the same decimals."""
    step = np.diff(axis.get_majorticklocs()).min() if axis.get_scale() == "linear" else value
    decimals = max(0, -math.floor(math.log10(step / unit) + 1e-3))
    return f"{round(value / unit, decimals) + 0.0:.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def shading(values: Array) -> ScalarMappable:
    """Colours for a variable's values."""
    low, high, scale = values.min(), values.max(), spacing(values)
    if scale == "symlog":
        return ScalarMappable(SymLogNorm(values[values > 0].min(), 0.6, low, high), SHADES)
    return ScalarMappable((LogNorm if scale == "log" else Normalize)(low, high), SHADES)


def colour_bar(axes: Any, shades: ScalarMappable, label: Label) -> None:
    """Beside one axes, or beside a list of them."""
    several = isinstance(axes, list)
    figure = (axes[0] if several else axes).figure
    if several:
        bar = figure.colorbar(shades, ax=axes, pad=0.015, aspect=40, shrink=0.8)
    else:
        bar = figure.colorbar(shades, cax=axes.inset_axes((1.02, 0, 0.04, 1)))
    annotate(bar.ax.yaxis, Label("" if label.symbol else label.words, label.symbol, label.unit))


def key(label: str, **style: Any) -> Line2D:
    """An entry of a legend."""
    style.setdefault("color", GREY)
    return Line2D([], [], label=label, **style)


def legend(axes: Axes, keys: Sequence[Line2D], **options: Any) -> None:
    if keys:
        defaults: Look = {"loc": "best", "fontsize": 8.5, "edgecolor": "none", "handlelength": 2.0, "labelspacing": 0.3}
        axes.legend(handles=keys, **(defaults | options)).set_in_layout(False)


def draw(axes: Axes, x: Array, y: Array, error: Array | None = None, *, points: bool, **style: Any) -> None:
    """A line, or points with their error bars."""
    if not points:
        lone = np.isfinite(y).sum() == 1
        style.update(linewidth=1.5, marker="_" if lone else "", markersize=14)
        axes.plot(x, y, **style)
        return
    style = {"marker": "o", "markersize": 3.5, "markeredgewidth": 0.9, "zorder": 3, **style, "linestyle": ""}
    if error is None:
        axes.plot(x, y, **style)
    else:
        axes.errorbar(x, y, np.abs(error), elinewidth=0.8, **style)
