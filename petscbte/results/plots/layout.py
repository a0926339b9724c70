"""What goes along the abscissa, and which cases form a line.

A *sample* is one case at one time, as a flat index into a result's (cases, times). Of the conditions that vary, one is
the abscissa. Each set of values of the others gives a line, and the first of them, the *second condition*, its colour.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable

from ...constants import Array, Indices, Mask
from ...errors import InputError
from ..describe import by_row, varies
from ..record import Record
from .style import COLOURS, FRACTION, Label, label_of, shading

AMPLITUDE = Label("Amplitude", "$E_0/N$", "Td")
_BALANCED = 0.02  # ionization and attachment count as equal within this, as each has the error of a loose tolerance
_FEW_FIELDS = 4  # with no more than these, the abscissa is whichever condition has the most values


@dataclass(frozen=True)
class Layer:
    """One result as it is drawn.

    Attributes:
        as_points: whether it is drawn as points, and not as lines.
        x, second: for each sample, the abscissa and the second condition.
        lines: the index of each line → its samples, in the order of x.
    """

    record: Record
    as_points: bool
    x: Array
    second: Array
    lines: dict[int, Indices]

    @property
    def times(self) -> int:
        """How many samples each case has."""
        return len(self.x) // self.record.cases

    def values(self, name: str) -> Array | None:
        """A quantity for each sample, if the result has it. A name like power:field or drift_vector:0 takes a part."""
        return self._by_sample(self.record.conditions | self.record.values, name)

    def standard_errors(self, name: str) -> Array | None:
        return self._by_sample(self.record.standard_error or {}, name)

    def _by_sample(self, quantities: dict[str, Any], name: str) -> Array | None:
        quantity, _, part = name.partition(":")
        values = quantities.get(quantity)
        if values is not None and part:
            values = values.get(part) if isinstance(values, dict) else values[..., int(part)]
        return None if values is None else by_row(self.record, values).ravel()

    def band_factors(self, name: str) -> Array | None:
        """The factors (2, samples) from a quantity to the edges of its uncertainty u, if it has one.

        They are exp(∓u), so that even a wide band stays above zero.
        """
        quantity, _, part = name.partition(":")
        if quantity == "rates":
            name = part
        elif quantity == "drift_vector":
            name = f"{quantity}:{'xyz'[int(part)]}"
        return np.exp(np.outer([-1, 1], self._uncertainty[name])) if name in self._uncertainty else None

    @functools.cached_property
    def _uncertainty(self) -> dict[str, Array]:
        sensitivities = self.record.sensitivities
        return {} if sensitivities is None or sensitivities.deviations is None else sensitivities.uncertainty()

    @functools.cached_property
    def failed(self) -> Mask:
        return ~by_row(self.record, self.record.values["converged"]).ravel()


@dataclass(frozen=True)
class Layout:
    """How the samples of a figure's results are arranged.

    Attributes:
        layers: the result that lies underneath, if there is one; and then the `main` one.
        abscissa, label: the name and the label of the condition along x.
        has_lines: whether the cases form lines. Otherwise they are unrelated points.
        line_names: for a legend, where the lines are few.
        second_label: that of the second condition, if there is one.
        shades: its colours, where the lines are too many for a legend.
    """

    layers: list[Layer]
    abscissa: str
    label: Label
    has_lines: bool
    line_names: list[str]
    second_label: Label | None = None
    shades: ScalarMappable | None = None

    @property
    def main(self) -> Layer:
        return self.layers[-1]

    @property
    def is_comparison(self) -> bool:
        return len(self.layers) > 1

    @property
    def has_one_line(self) -> bool:
        """Whether only the abscissa varies. Colour is then free to tell quantities apart."""
        return self.second_label is None

    @property
    def x(self) -> Array:
        return np.concatenate([layer.x for layer in self.layers])

    def colour(self, layer: Layer, line: int) -> Any:
        return COLOURS[line] if self.shades is None else self.shades.to_rgba(layer.second[layer.lines[line][0]])


def is_at_breakdown(record: Record) -> bool:
    """Whether ionization equals attachment in every case. The field is then a result, and no abscissa."""
    if record.sensitivities is not None:
        return "field" in record.sensitivities.quantities and "mean_energy" not in record.sensitivities.parameters
    if record.kind != "steady" or not {"ionization_rate", "attachment_rate"} <= record.values.keys():
        return False
    converged = record.values["converged"]
    ionization = record.values["ionization_rate"][converged]
    attachment = record.values["attachment_rate"][converged]
    return bool(converged.any() and (np.abs(ionization - attachment) < _BALANCED * attachment).all())


def _conditions(record: Record) -> dict[str, Array]:
    """All that may differ between cases, the field first, with one number for each case."""
    conditions = {"field": (record.conditions | record.values)["field"]} | record.conditions | record.requested
    conditions |= {FRACTION + species: values for species, values in conditions.pop("fractions").items()}
    for name, requested in record.requested.items():
        is_automatic = np.isnan(requested)
        if is_automatic.any() and not is_automatic.all():  # among fixed values, auto stands at the most that it took
            conditions[name] = np.where(is_automatic, np.fmax.reduce(record.values[name][is_automatic]), requested)
    if conditions["field"].ndim > 1:  # a waveform stands at its peak
        conditions["field"] = np.fmax.reduce(np.abs(conditions["field"]), axis=1, initial=0.0)
    return conditions


def _follows(first: Array, second: Array) -> bool:
    """Whether `second` rises or falls with `first`, as a density with a pressure, and so tells nothing new."""
    order = np.argsort(first, kind="stable")
    is_tied = np.diff(first[order]) == 0
    steps = np.diff(second[order])
    return not steps[is_tied].any() and bool((steps[~is_tied] > 0).all() or (steps[~is_tied] < 0).all())


def _swept_conditions(records: list[Record]) -> dict[str, Array]:
    """The conditions that tell the cases apart, over the cases of all the records."""
    conditions = [_conditions(record) for record in records]
    varying = [[name for name, values in of_record.items() if varies(values)] for of_record in conditions]
    if all(map(is_at_breakdown, records)) and any(set(names) - {"field"} for names in varying):
        varying = [[name for name in names if name != "field"] for names in varying]
    if len(records) == 2 and all(varying) and not set(varying[0]) & set(varying[1]):
        raise InputError(f"cannot draw a sweep of {varying[1][0]} over a sweep of {varying[0][0]}: they share no axis")
    swept: dict[str, Array] = {}
    for name in dict.fromkeys(name for names in reversed(varying) for name in names):
        if not all(name in of_record and np.isfinite(of_record[name]).all() for of_record in conditions):
            if len(records) == 1:
                continue
            raise InputError(f"cannot draw these results on the same axes: one sweeps {name}, which the other lacks")
        values = np.concatenate([of_record[name] for of_record in conditions]).astype(float)
        if not any(_follows(earlier, values) for earlier in swept.values()):
            swept[name] = values
    return swept


def _time_axis(record: Record) -> tuple[Array, Label]:
    """The abscissa of each sample of a result in time. The cycles of several frequencies go by phase."""
    assert record.time is not None
    times = by_row(record, record.values.get("time", record.time[None]))
    if varies(times):
        return (times * record.conditions["frequency"][:, None]).ravel(), Label("Phase", "$f\\,t$", "periods")
    return times.ravel(), label_of("time")


def _choose_abscissa(swept: dict[str, Array]) -> str:
    counts = {name: len(np.unique(values)) for name, values in swept.items()}
    if not swept or counts.get("field", 0) > _FEW_FIELDS:
        return "field"
    return max(counts, key=counts.__getitem__)


def _by_effect(others: dict[str, Array], x: Array, energies: Array) -> dict[str, Array]:
    """The conditions, in falling order of how steadily the mean energy moves with each, between neighbours in x."""
    order = np.argsort(x)
    effects = {
        name: abs(np.nansum(np.sign(np.diff(values[order]) * np.diff(energies[order]))))
        for name, values in others.items()
    }
    return {name: others[name] for name in sorted(others, key=lambda name: -effects[name])}


def _layer(record: Record, as_points: bool, x: Array, second: Array, line_of_case: Indices) -> Layer:
    times = len(x) // record.cases
    line_of_sample = np.repeat(line_of_case, times)
    order = np.lexsort((x, line_of_sample))
    lines = np.split(order, np.flatnonzero(np.diff(line_of_sample[order])) + 1)
    by_index = {int(line_of_sample[samples[0]]): samples for samples in lines}
    return Layer(record, as_points, x, np.repeat(second, times), by_index)


def arrange(record: Record, over: Record | None) -> Layout:
    """The layout of a result, which lies `over` another if one is given."""
    records = [record] if over is None else [over, record]
    count = sum(one.cases for one in records)
    cases_of = np.split(np.arange(count), np.cumsum([one.cases for one in records])[:-1])
    others = _swept_conditions(records)  # the abscissa is taken out of them below
    if record.time is not None:
        abscissa = "time"
        xs, labels = zip(*map(_time_axis, records), strict=True)
        label = labels[0]
        if label != labels[-1]:
            raise InputError("cannot draw the cycles of several frequencies on the same axes as those of one")
    else:
        abscissa = _choose_abscissa(others)
        x = others.pop(abscissa) if others else np.concatenate([_conditions(one)["field"] for one in records])
        xs = tuple(x[cases] for cases in cases_of)
        label = AMPLITUDE if abscissa == "field" and record.kind == "periodic" else label_of(abscissa)
        if len(others) > 1 and len(np.unique(x)) > count / 2:  # unrelated points: colour by what matters most
            others = _by_effect(others, x, np.concatenate([one.values["mean_energy"] for one in records]))

    by_case = np.stack(list(others.values()) or [np.zeros(count)], axis=1)
    by_line, line_of_case = np.unique(by_case, axis=0, return_inverse=True)
    has_lines = record.time is not None or not others or 2 * len(by_line) <= count
    line_of_case = line_of_case.ravel() if has_lines else np.zeros(count, dtype=np.intp)
    layers = []
    for one, x, cases in zip(records, xs, cases_of, strict=True):
        as_points = one is record and (over is not None or one.kind == "dsmc")
        layers.append(_layer(one, as_points, x, by_case[cases, 0], line_of_case[cases]))
    if not others:
        return Layout(layers, abscissa, label, has_lines, [])
    other_labels = [label_of(name) for name in others]
    if has_lines and len(by_line) <= len(COLOURS):
        names = [", ".join(map(Label.equals, other_labels, values)) for values in by_line]
        return Layout(layers, abscissa, label, has_lines, names, other_labels[0])
    return Layout(layers, abscissa, label, has_lines, [], other_labels[0], shading(by_case[:, 0]))
