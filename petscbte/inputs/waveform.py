"""The field against time: a constant, a cosine, a table or a Python function, which may repeat."""

from __future__ import annotations

import bisect
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..constants import Array
from ..errors import InputError
from .conditions import Conditions, check_number
from .field_function import breaks_and_jumps, sample
from .keywords import NUMBERS, Number
from .spreadsheet import read_sheet

_ROUNDING = 8  # units in the last place, by which two ways to work out the same time may differ
_PERIOD_DIGITS = 1e-5  # the share by which a table's last time may miss the period, as it does when written to 6 digits
SIGNED_FIELD = Number("Td", "", low=-NUMBERS["field"].high, high=NUMBERS["field"].high)


@dataclass(frozen=True)
class Waveform:
    """E/N in Td against t in s, from 0 to the end of a run.

    No time step may cross one of the `breaks`. At those among them that are `kinks`, the field or its slope jumps.
    `peak` and `least` are the largest and the smallest magnitude. `doubts` are warnings for the result.
    """

    at: Callable[[float], float]
    breaks: Array
    kinks: Array
    peak: float
    least: float
    doubts: tuple[str, ...] = ()

    @property
    def varies(self) -> bool:
        return self.least != self.peak or len(self.breaks) > 0

    def has_kink(self, time: float) -> bool:
        nearest = np.searchsorted(self.kinks, time - 2 * math.ulp(time))
        return bool(nearest < len(self.kinks) and self.kinks[nearest] <= time + 2 * math.ulp(time))

    def between(self, start: float, end: float) -> Waveform:
        """The field from `start` to `end`, against the time since `start`."""
        inside = self.within(start, end)
        breaks, kinks = (_inside(times - start, end - start) for times in (self.breaks, self.kinks))
        # A shifted time is rounded, which must not take it across a jump. So each stretch is asked by itself.
        edges = [start, *self.kinks[np.isin(self.kinks - start, kinks)].tolist(), end]
        shifted = kinks.tolist()

        def at(t: float) -> float:
            stretch = bisect.bisect_right(shifted, t)
            return self.within(*edges[stretch : stretch + 2])(start + t) if shifted else inside(start + t)

        samples = np.linspace(np.append(0.0, breaks), np.append(breaks, end - start), 5).ravel()
        return Waveform(at, breaks, kinks, *_range(np.array([at(time) for time in samples.tolist()])))

    def within(self, start: float, end: float) -> Callable[[float], float]:
        """The field on one interval, whose ends take their values from inside it."""
        margin = min(2 * _ROUNDING * math.ulp(end), (end - start) / 2)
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


def varying_field(
    field: Any, waveform: Any, breakpoints: ArrayLike | None, end: float | None, frequency: Any = None
) -> Waveform | None:
    """The waveform that a solver's arguments give from 0 to `end`, or None if `field` is numbers.

    With a `frequency` they describe one period, which repeats. An `end` of None stands for the end of that period.
    """
    if isinstance(waveform, Waveform):  # from a caller within the package
        return waveform
    if waveform is not None and field is not None:
        raise InputError("give field or waveform, not both")
    if breakpoints is not None and not callable(field):
        raise InputError("breakpoints go with a field that is a function")
    if end is None and frequency is None:
        raise InputError("frequency (in Hz) is required")
    if waveform is None and not callable(field):
        return None
    period = math.inf if frequency is None else _period(frequency)
    span = period if end is None else min(end, period)
    if callable(field):
        once = _from_function(field, _check_breakpoints(breakpoints, period), span)
    else:
        times, fields, place = _read_table(waveform)
        for row in np.flatnonzero(np.diff(times) < 0)[:1]:
            raise InputError(f"{place(row + 1)}: times must rise, but {times[row + 1]:g} s follows {times[row]:g} s")
        once = _from_table(times if frequency is None else _one_period(times, period, place), fields, span, place)
    return once if end is None or end < period else _repeated(once, period, end)


def _period(frequency: Any) -> float:
    frequencies = check_number("frequency", frequency, NUMBERS["frequency"])
    if frequencies.size != 1:
        raise InputError("frequency must be one number where a waveform or a function describes the period")
    return 1 / frequencies.item()


def _check_breakpoints(given: ArrayLike | None, period: float) -> Array:
    breakpoints = np.unique(check_number("breakpoints", [] if given is None else given, Number("s", "")))
    limits.check("breakpoints", len(breakpoints), limits.CASES)
    for late in breakpoints[breakpoints > period * (1 + _PERIOD_DIGITS)][:1]:
        raise InputError(
            f"with frequency, breakpoints belong to the first period and repeat, but {late:g} s is past "
            f"1/frequency = {period:g} s"
        )
    return breakpoints


def _one_period(times: Array, period: float, place: Callable[[int], str]) -> Array:
    """A table's times, with the last one moved onto the end of the period."""
    if times[0] != 0 or abs(times[-1] - period) > _PERIOD_DIGITS * period:
        raise InputError(
            f"{place(0 if times[0] != 0 else len(times) - 1)}: with frequency, the waveform must span one period, "
            f"from 0 to 1/frequency = {period:.7g} s, but it covers {times[0]:.7g} to {times[-1]:.7g} s"
        )
    return np.where(times >= min(times[-1], period), period, times)


def _repeated(once: Waveform, period: float, end: float) -> Waveform:
    """One period again and again. Each period's end is a kink, as the field or its slope may jump there."""
    limits.check(
        "breaks of the repeated field (use periodic to skip the start-up)",
        end / period * (len(once.breaks) + 1),
        limits.CASES,
    )
    starts = period * np.arange(math.ceil(end / period))[:, None]
    edges = [0.0, *once.kinks.tolist(), period]

    def at(t: float) -> float:
        # Rounding must not decide on which side of a jump t falls, so a time that close to a kink is moved onto it.
        phase = t % period
        rounding = _ROUNDING / 2 * math.ulp(t)
        edge = edges[bisect.bisect_left(edges, phase - rounding)]
        return once.at(edge % period if edge <= phase + rounding else phase)

    def in_every_period(times: Array) -> Array:
        return _inside(starts + np.r_[0.0, times], end)

    return replace(once, at=at, breaks=in_every_period(once.breaks), kinks=in_every_period(once.kinks))


def _inside(times: Array, end: float) -> Array:
    """In rising order, those of `times` that are neither the start nor the end, even but for rounding."""
    return np.unique(times[(times > 0) & (times < end - _ROUNDING * math.ulp(end))])


def _read_table(waveform: Any) -> tuple[Array, Array, Callable[[int], str]]:
    """The times, the fields, and a function that names a row for a message."""
    if isinstance(waveform, str | os.PathLike):
        sheet = read_sheet(waveform, {"time": "s", "field": "Td"}, default=("time", "field"))
        if len(sheet.columns) != 2:
            raise InputError(f"{waveform}: a waveform needs the columns time and field")
        return sheet.columns["time"], sheet.columns["field"], sheet.place
    if not isinstance(waveform, tuple | list) or len(waveform) != 2:
        raise InputError("waveform must be the path of a CSV file, or a pair (times, fields)")
    times = check_number("a waveform's time", waveform[0], Number("s", "", low=-1e9))
    fields = check_number("a waveform's field", waveform[1], SIGNED_FIELD)
    if times.ndim != 1 or times.shape != fields.shape or len(times) == 0:
        raise InputError("a waveform needs as many fields as times")
    return times, fields, lambda row: f"waveform, entry {row}"


def _from_table(times: Array, fields: Array, end: float, place: Callable[[int], str]) -> Waveform:
    """Linear between rows; a repeated time is a step."""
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
    kinks = _inside(times[1:-1][turn], end)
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

    samples = sample(at, breakpoints[breakpoints <= end], end)
    corners, jumps = breaks_and_jumps(at, samples)
    given = _inside(breakpoints, end)
    jumps = jumps[jumps > math.ulp(end)]  # `within` takes care of a jump at t = 0
    kinks = np.union1d(given, _apart_from(given, _inside(jumps, end)))
    breaks = np.union1d(kinks, _apart_from(kinks, _inside(corners, end)))
    return Waveform(at, breaks, kinks, *_range(samples.values), samples.doubts)


def _apart_from(fixed: Array, times: Array) -> Array:
    """Those of `times` that differ from each of the rising `fixed` by more than rounding."""
    margins = _ROUNDING * np.spacing(times)
    return times[fixed.searchsorted(times - margins) == fixed.searchsorted(times + margins, side="right")]


def _range(values: Array) -> tuple[float, float]:
    check_number("the waveform's field", values, SIGNED_FIELD)
    return float(np.abs(values).max()), 0.0 if values.min() < 0 < values.max() else float(np.abs(values).min())


def stops_of(times: Array, waveform: Waveform) -> Array:
    """`times`, and the waveform's breaks except those that only rounding sets apart from one of them."""
    breaks = waveform.breaks[(waveform.breaks > 0) & (waveform.breaks < times[-1])]
    return np.union1d(times, _apart_from(times, breaks))
