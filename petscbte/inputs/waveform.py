"""The field against time: a constant, a cosine, a table or a Python function."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..constants import Array
from ..errors import InputError
from .conditions import Conditions, check_number
from .keywords import NUMBERS, Number
from .spreadsheet import read_sheet

_SAMPLES = 100_000  # at which a function is searched for pulses
_FEATURE = 0.02  # of the peak: a function's smaller wiggles are left to the step control
SIGNED_FIELD = Number("Td", "", low=-NUMBERS["field"].high, high=NUMBERS["field"].high)


@dataclass(frozen=True)
class Waveform:
    """E/N in Td against t in s, from 0 to the end of a run.

    No time step may cross one of the `breaks`. At those among them that are `kinks`, the field or its slope jumps.
    `peak` and `least` are the largest and the smallest magnitude.
    """

    at: Callable[[float], float]
    breaks: Array
    kinks: Array
    peak: float
    least: float

    @property
    def varies(self) -> bool:
        return self.least != self.peak or len(self.breaks) > 0

    def has_kink(self, time: float) -> bool:
        nearest = np.searchsorted(self.kinks, time - 2 * math.ulp(time))
        return bool(nearest < len(self.kinks) and self.kinks[nearest] <= time + 2 * math.ulp(time))

    def within(self, start: float, end: float) -> Callable[[float], float]:
        """The field on one interval, whose ends take their values from inside it."""
        if len(self.kinks) == 0:
            return self.at
        margin = min(4 * math.ulp(end), (end - start) / 2)
        return lambda t: self.at(min(max(t, start + margin), end - margin))


def check_times(given: ArrayLike | None) -> Array:
    """The times at which results are wanted."""
    if given is None:
        raise InputError("times (in s) is required")
    times = np.atleast_1d(check_number("times", given, Number("s", "", high=1e9)))
    if times.ndim != 1 or len(times) == 0:
        raise InputError("times must be a list of one or more times in s")
    limits.check("times", len(times), limits.CASES)
    for index in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise InputError(f"times must rise, but {times[index + 1]:g} s follows {times[index]:g} s (entry {index + 1})")
    return times


def steady_or_cosine(conditions: Conditions, end: float) -> Waveform:
    """The field of one case: constant, or field·cos(2π f t)."""
    amplitude, frequency, none = float(conditions["field"][0]), conditions.fixed("frequency"), np.zeros(0)
    if frequency is None:
        return Waveform(lambda _: amplitude, none, none, amplitude, amplitude)
    limits.check("quarter periods (use periodic to skip the start-up)", 4 * frequency * end, limits.CASES)
    breaks = np.arange(1, 4 * frequency * end) / (4 * frequency)
    return Waveform(lambda t: amplitude * math.cos(2 * math.pi * frequency * t), breaks, none, amplitude, 0.0)


def varying_field(field: Any, waveform: Any, breakpoints: ArrayLike | None, end: float) -> Waveform | None:
    """The waveform that a solver's arguments give, or None if `field` is numbers."""
    if waveform is not None and field is not None:
        raise InputError("give field or waveform, not both")
    if breakpoints is not None and not callable(field):
        raise InputError("breakpoints go with a field that is a function")
    if callable(field):
        return _from_function(
            field,
            np.ravel(check_number("breakpoints", [] if breakpoints is None else breakpoints, Number("s", ""))),
            end,
        )
    if waveform is None:
        return None
    if isinstance(waveform, str | os.PathLike):
        sheet = read_sheet(waveform, {"time": "s", "field": "Td"}, default=("time", "field"))
        if len(sheet.columns) != 2:
            raise InputError(f"{waveform}: a waveform needs the columns time and field")
        return _from_table(sheet.columns["time"], sheet.columns["field"], end, sheet.place)
    if not isinstance(waveform, tuple | list) or len(waveform) != 2:
        raise InputError("waveform must be the path of a CSV file, or a pair (times, fields)")
    times = check_number("a waveform's time", waveform[0], Number("s", "", low=-1e9))
    fields = check_number("a waveform's field", waveform[1], SIGNED_FIELD)
    if times.ndim != 1 or times.shape != fields.shape or len(times) == 0:
        raise InputError("a waveform needs as many fields as times")
    return _from_table(times, fields, end, lambda row: f"waveform, entry {row}")


def _from_table(times: Array, fields: Array, end: float, place: Callable[[int], str]) -> Waveform:
    """Linear between rows; a repeated time is a step."""
    for row in np.flatnonzero(np.diff(times) < 0)[:1]:
        raise InputError(f"{place(row + 1)}: times must rise, but {times[row + 1]:g} s follows {times[row]:g} s")
    if times[0] > 0 or times[-1] < end * (1 - 1e-12):
        raise InputError(
            f"{place(0 if times[0] > 0 else len(times) - 1)}: "
            f"the waveform covers {times[0]:g} to {times[-1]:g} s, which "
            f"leaves a gap in the run from 0 to {end:g} s. Add rows."
        )
    spans, rises = np.diff(times), np.diff(fields)
    turn = np.abs(rises[1:] * spans[:-1] - rises[:-1] * spans[1:]) > 1e-12 * np.abs(fields).max() * (
        spans[1:] + spans[:-1]
    )
    turn |= (spans[1:] == 0) | (spans[:-1] == 0)
    kinks = np.unique(times[1:-1][turn])
    kinks = kinks[(kinks > 0) & (kinks < end)]
    used = np.r_[np.interp([0, end], times, fields), fields[(times >= 0) & (times <= end)]]
    return Waveform(lambda t: float(np.interp(t, times, fields)), kinks, kinks, *_range(used))


def _from_function(function: Callable[[float], Any], breakpoints: Array, end: float) -> Waveform:
    """Sample a function closely, and break the run wherever it leaves a straight line or jumps."""

    def at(t: float) -> float:
        value = function(t)
        try:
            if abs(number := float(value)) <= SIGNED_FIELD.high:
                return number
        except (TypeError, ValueError):
            pass
        raise InputError(f"the field function gave {value!r:.40} at t = {t:g} s; it must give one finite number of Td")

    edges = np.unique(np.r_[0.0, breakpoints[breakpoints < end], end])
    between = (edges[:-1] + np.diff(edges) * np.linspace(0, 1, 9)[:, None]).ravel()
    times = np.unique(np.r_[np.linspace(0, end, _SAMPLES + 1), end * np.geomspace(1e-9, 1, _SAMPLES // 5), between])
    values = np.array([at(t) for t in times.tolist()])
    feature, kept, pending = _FEATURE * np.abs(values).max(), [], [(0, len(times) - 1)]
    while pending:
        first, last = pending.pop()
        gaps = np.abs(values[first:last] - np.interp(times[first:last], times[[first, last]], values[[first, last]]))
        if len(gaps) and gaps.max() > feature:
            kept.append(middle := first + int(np.argmax(gaps)))
            pending += [(first, middle), (middle, last)]
    jumps = [
        _locate_jump(at, times[index], times[index + 1], feature)
        for index in np.flatnonzero(np.abs(np.diff(values)) > feature)
    ]
    kinks = np.unique(np.r_[edges[1:-1], [jump for jump in jumps if jump is not None and 0 < jump < end]])
    return Waveform(at, np.union1d(times[kept], kinks), kinks, *_range(values))


def _locate_jump(at: Callable[[float], float], before: float, after: float, size: float) -> float | None:
    for _ in range(64):
        middle = (before + after) / 2
        before, after = (
            (before, middle) if abs(at(middle) - at(before)) > abs(at(after) - at(middle)) else (middle, after)
        )
    return float(after) if abs(at(after) - at(before)) > size / 2 else None


def _range(values: Array) -> tuple[float, float]:
    check_number("the waveform's field", values, SIGNED_FIELD)
    return float(np.abs(values).max()), 0.0 if values.min() < 0 < values.max() else float(np.abs(values).min())


def stops_of(times: Array, waveform: Waveform) -> Array:
    """`times`, and the waveform's breaks except those that only rounding sets apart from one of them."""
    breaks = waveform.breaks[(waveform.breaks > 0) & (waveform.breaks < times[-1])]
    after = np.searchsorted(times, breaks).clip(max=len(times) - 1)
    gap = np.minimum(np.abs(times[after] - breaks), np.abs(times[(after - 1).clip(0)] - breaks))
    breaks = breaks[gap > 2 * np.spacing(breaks)]
    return np.union1d(times, breaks)
