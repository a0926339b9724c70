"""What goes along the abscissa, and which cases form a line."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable

from ...constants import Array, Indices
from ...errors import InputError
from ..display import by_row, varies
from ..result import Record
from .figures import plain
from .style import COLOURS, Label, label_of, shading

AMPLITUDE = Label("Amplitude", "$E_0/N$", "Td")
_BALANCED = 0.02  # the two rates each have the error of a loose tolerance
_FRACTION = "fraction of "


@dataclass(frozen=True)
class Layer:
    """A record as it is drawn. A sample is a flat index into its (cases, times)."""

    record: Record
    points: bool  # or lines
    x: Array  # by sample
    shade: Array  # by sample: the second variable
    lines: dict[int, Indices]  # the number of a line → its samples in the order of x

    def values(self, name: str, errors: bool = False) -> Array | None:
        """A quantity by sample. `power:field` names an entry of a table, and `drift_vector:0` a component."""
        record, (head, _, part) = self.record, name.partition(":")
        found = (record.standard_error or {} if errors else record.conditions | record.values).get(head)
        if found is not None and part:
            found = found.get(part) if isinstance(found, dict) else found[..., int(part)]
        return None if found is None else by_row(record, found).ravel()

    def band(self, name: str) -> Array | None:
        """The factors (2, samples) from a quantity to the edges of its uncertainty, if it has one.

        The uncertainty is that of the logarithm, so even a wide band stays above zero.
        """
        head, _, part = name.partition(":")
        key = part if head == "rates" else f"{head}:{'xyz'[int(part)]}" if head == "drift_vector" else name
        return np.exp(np.outer([-1, 1], self._uncertainty[key])) if key in self._uncertainty else None

    @functools.cached_property
    def _uncertainty(self) -> dict[str, Array]:
        found = self.record.sensitivities
        return {} if found is None or found.deviations is None else found.uncertainty()

    @functools.cached_property
    def failed(self) -> np.ndarray:
        return ~by_row(self.record, self.record.values["converged"]).ravel()


@dataclass(frozen=True)
class Layout:
    """The result is the last of the `layers`. Without `joined`, the cases are unrelated points."""

    layers: list[Layer]
    abscissa: str
    label: Label
    joined: bool
    names: list[str]  # of the lines, where a legend can hold them
    second: Label | None = None
    shades: ScalarMappable | None = None  # of the second variable, where no legend can

    @property
    def single(self) -> bool:
        """Whether colour is free to tell quantities apart."""
        return self.second is None

    @property
    def x(self) -> Array:
        return np.concatenate([layer.x for layer in self.layers])

    def colour(self, layer: Layer, line: int) -> Any:
        return COLOURS[line] if self.shades is None else self.shades.to_rgba(layer.shade[layer.lines[line][0]])


def is_at_breakdown(record: Record) -> bool:
    """Whether ionization equals attachment in every case. The field is then a result, and no abscissa."""
    if record.sensitivities is not None:
        return "field" in record.sensitivities.quantities and "mean_energy" not in record.sensitivities.parameters
    if record.kind != "steady" or not {"ionization_rate", "attachment_rate"} <= record.values.keys():
        return False
    solved = record.values["converged"]
    gain, loss = (record.values[name][solved] for name in ("ionization_rate", "attachment_rate"))
    return bool(solved.any() and (np.abs(gain - loss) < _BALANCED * loss).all())


def _variables(record: Record) -> dict[str, Array]:
    """What may differ between cases, the field first."""
    found = {"field": (record.conditions | record.values)["field"]} | record.conditions | record.requested
    found |= {_FRACTION + name: value for name, value in found.pop("fractions").items()}
    for name, asked in record.requested.items():
        if (auto := np.isnan(asked)).any() and not auto.all():  # among fixed values, auto goes by the most that it took
            found[name] = np.where(auto, np.fmax.reduce(record.values[name][auto]), asked)
    if found["field"].ndim > 1:  # a waveform goes by its peak
        found["field"] = np.fmax.reduce(np.abs(found["field"]), axis=1, initial=0.0)
    return found


def _label(name: str) -> Label:
    return Label(f"{plain(name.removeprefix(_FRACTION))} fraction") if name.startswith(_FRACTION) else label_of(name)


def _follows(first: Array, second: Array) -> bool:
    """Whether `second` rises or falls with `first`, as a density with a pressure, and so tells nothing new."""
    order = np.argsort(first, kind="stable")
    same, steps = np.diff(first[order]) == 0, np.diff(second[order])
    return not steps[same].any() and bool((steps[~same] > 0).all() or (steps[~same] < 0).all())


def _swept(records: list[Record]) -> dict[str, Array]:
    """The variables that tell the cases apart, over the cases of all the records."""
    tables = [_variables(record) for record in records]
    own = [[name for name, value in table.items() if varies(value)] for table in tables]
    if all(map(is_at_breakdown, records)) and any(set(names) - {"field"} for names in own):
        own = [[name for name in names if name != "field"] for names in own]
    if len(own) == 2 and all(own) and not set(own[0]) & set(own[1]):
        raise InputError(f"cannot draw a sweep of {own[1][0]} over a sweep of {own[0][0]}: they share no axis")
    swept: dict[str, Array] = {}
    for name in dict.fromkeys(name for names in own[::-1] for name in names):
        if not all(name in table and np.isfinite(table[name]).all() for table in tables):
            if len(records) == 1:
                continue
            raise InputError(f"cannot draw these results on the same axes: one sweeps {name}, which the other lacks")
        values = np.concatenate([table[name] for table in tables]).astype(float)
        if not any(_follows(earlier, values) for earlier in swept.values()):
            swept[name] = values
    return swept


def _influence(variable: Array, x: Array, energies: Array) -> float:
    """How steadily the mean energy moves with a variable, between neighbours in x."""
    order = np.argsort(x)
    return abs(np.nansum(np.sign(np.diff(variable[order]) * np.diff(energies[order]))))


def _times(record: Record) -> tuple[Array, Label]:
    """By sample. The cycles of several frequencies go by phase."""
    assert record.time is not None
    times = by_row(record, record.values.get("time", record.time[None]))
    if varies(times):
        return (times * record.conditions["frequency"][:, None]).ravel(), Label("Phase", "$f\\,t$", "periods")
    return times.ravel(), label_of("time")


def arrange(record: Record, over: Record | None) -> Layout:
    records = [record] if over is None else [over, record]
    swept, cuts = _swept(records), np.cumsum([one.cases for one in records])
    if record.time is not None:
        xs, labels = zip(*map(_times, records), strict=True)
        if labels[0] != labels[-1]:
            raise InputError("cannot draw the cycles of several frequencies on the same axes as those of one")
        abscissa, label = "time", labels[0]
    else:
        counts = {name: len(np.unique(values)) for name, values in swept.items()}
        abscissa = "field" if counts.get("field", 0) > 4 or not swept else max(counts, key=counts.__getitem__)
        x = swept.pop(abscissa) if swept else np.concatenate([_variables(one)["field"] for one in records])
        xs, label = tuple(np.split(x, cuts[:-1])), _label(abscissa)
        if abscissa == "field" and record.kind == "periodic":
            label = AMPLITUDE
    if record.time is None and len(swept) > 1 and len(np.unique(np.concatenate(xs))) > cuts[-1] / 2:
        energies = np.concatenate([one.values["mean_energy"] for one in records])
        swept = dict(sorted(swept.items(), key=lambda item: -_influence(item[1], np.concatenate(xs), energies)))
    table = np.stack([*swept.values(), np.zeros(cuts[-1])], axis=1)
    rows, numbers = np.unique(table, axis=0, return_inverse=True)
    numbers = numbers.ravel()
    joined = record.time is not None or not swept or 2 * len(rows) <= len(table)
    named = joined and len(rows) <= len(COLOURS)
    names = [", ".join(_label(name).equals(value) for name, value in zip(swept, row, strict=False)) for row in rows[:6]]
    layers = []
    for one, x, own in zip(records, xs, np.split(np.arange(cuts[-1]), cuts[:-1]), strict=True):
        steps = len(x) // one.cases
        lines = np.repeat(numbers[own] * joined, steps)
        order = np.lexsort((x, lines))
        parts = np.split(order, np.flatnonzero(np.diff(lines[order])) + 1)
        points = one is record and (over is not None or one.kind == "dsmc")
        layers.append(Layer(one, points, x, np.repeat(table[own, 0], steps), {int(lines[p[0]]): p for p in parts}))
    if not swept:
        return Layout(layers, abscissa, label, joined, [])
    shades = None if named else shading(table[:, 0])
    return Layout(layers, abscissa, label, joined, names * named, _label(next(iter(swept))), shades)
