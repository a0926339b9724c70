"""Finds the pulses, turns and jumps of a field that is a Python function, which can only be sampled.

The samples lie at the shares frac(i φ) of the run, where φ is the golden ratio. They cannot fall in step with a train
of pulses, as even samples would, and more can be added without moving the others. If their number n is a Fibonacci
number, no gap between them is wider than 1.171/n of the run.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..constants import Array, Indices

_GOLDEN = (math.sqrt(5) - 1) / 2
_COUNTS = (121_393, 317_811, 832_040, 2_178_309)  # Fibonacci numbers; the last takes Python a second or more
_EARLIEST = 1e-9  # of the run: how close to t = 0 and to a breakpoint the samples come
_EARLY_SAMPLES = 20_000  # spaced logarithmically from t = 0, as the times of a run often are
_SAMPLES_BESIDE = 24  # on each side of a breakpoint, each 1.5 times as far from it as the one before
_SAMPLES_ACROSS = 33  # that measure the width of a pulse in which only a sample or two fell
_FEATURE = 0.02  # of the peak: smaller wiggles are left to the step control
_CONSTANT = 1e-12  # of the peak: a function that varies by less has shown only rounding
_REACH = 3  # in a pulse's widths at half height: a breakpoint this near marks it, as at the foot of a Gaussian
_ADVICE = "Give the times at which pulses start and end as breakpoints, or give the field as a waveform."


@dataclass(frozen=True)
class Samples:
    """A function's `values` at rising `times`, with a warning in `doubts` if pulses may lie between them."""

    times: Array
    values: Array
    doubts: tuple[str, ...] = ()


def sample(at: Callable[[float], float], breakpoints: Array, end: float) -> Samples:
    """Sample from 0 to `end`, until every gap is narrower than the narrowest pulse that no breakpoint marks.

    One narrow pulse suggests others, so the whole run is sampled more closely. So it is if the function seems constant.
    """
    if end == 0:
        return Samples(np.zeros(1), np.array([at(0.0)]))
    times = np.zeros(0)
    values = np.zeros(0)
    for done, count in itertools.pairwise((0, *_COUNTS)):
        added = end * (np.arange(done, count) * _GOLDEN % 1)
        if not done:
            added = np.append(added, _near_edges(breakpoints, end))
        added.sort()
        times, order = np.unique(np.append(times, added), return_index=True)
        values = np.append(values, _evaluate(at, added))[order]
        gap = float(np.diff(times).max())
        inside = Samples(times[1:-1], values[1:-1])  # the value at the very start or end lasts for no time
        is_constant = np.ptp(inside.values) <= _CONSTANT * np.abs(values).max()
        narrow = None if is_constant else _narrow_pulse(at, inside, breakpoints, gap)
        if not is_constant and narrow is None:
            return Samples(times, values)
    if narrow is not None:
        seen = f"has a pulse at t = {narrow:.6g} s that is narrower than the gaps between its samples"
    elif len(breakpoints):
        return Samples(times, values)
    else:
        seen = f"seems constant, at {values[1]:g} Td"
    doubt = f"the field function {seen}. Pulses shorter than {gap:.1e} s may have been missed. {_ADVICE}"
    return Samples(times, values, (doubt,))


def _near_edges(breakpoints: Array, end: float) -> Array:
    """More times: near the start and the end, at and beside each breakpoint, and evenly between those."""
    edges = np.unique(np.r_[0.0, breakpoints, end])
    between = edges[:-1] + np.diff(edges) * np.linspace(0, 1, 8, endpoint=False)[:, None]
    count = min(_SAMPLES_BESIDE, _COUNTS[-1] // (2 * len(edges)))
    distances = end * np.geomspace(_EARLIEST, 1 / _COUNTS[0], count)
    beside = edges + np.r_[-distances, distances][:, None]
    early = end * np.geomspace(_EARLIEST, 1, _EARLY_SAMPLES)
    return np.r_[edges, between.ravel(), beside.ravel(), early].clip(0, end)


def _narrow_pulse(at: Callable[[float], float], samples: Samples, breakpoints: Array, gap: float) -> float | None:
    """The time of the first pulse or dip that no breakpoint marks, and that is narrower at half height than `gap`."""
    for pulse, foot, sign in _pulses(samples):
        first, last = _upper_half(sign * (pulse.values - foot))
        if pulse.times[last] - pulse.times[first] >= gap:
            continue
        before = pulse.times[max(first - 1, 0)]
        after = pulse.times[min(last + 1, len(pulse.times) - 1)]
        reach = _REACH * (after - before)
        if breakpoints.searchsorted(before - reach) < breakpoints.searchsorted(after + reach, side="right"):
            continue
        closer = np.union1d(np.linspace(before, after, _SAMPLES_ACROSS), pulse.times[first : last + 1])
        first, last = _upper_half(sign * (_evaluate(at, closer) - foot))
        if closer[last] - closer[first] < gap:
            return float(closer[first])
    return None


def _pulses(samples: Samples) -> Iterator[tuple[Samples, float, float]]:
    """Each pulse or dip: its samples, the value at its foot, and the sign of its height.

    The foot is the neighbouring turning point whose value differs less.
    Heights count against the function's range and not its peak, as a sample may have met only the tail of a pulse.
    """
    values = samples.values
    turns = _turning_points(values, _FEATURE * np.ptp(values)).tolist()
    bounds = [0, *turns, len(values) - 1]
    for index, top in enumerate(turns):
        feet = values[[turns[other] for other in (index - 1, index + 1) if 0 <= other < len(turns)]]
        if len(feet) == 1 and abs(values[top]) < abs(feet[0]):  # it is switched on at the start, or off at the end
            continue
        foot = float(feet[np.abs(feet - values[top]).argmin()])
        around = slice(bounds[index], bounds[index + 2] + 1)
        yield Samples(samples.times[around], values[around]), foot, math.copysign(1, values[top] - foot)


def _upper_half(heights: Array) -> tuple[int, int]:
    """The first and the last sample of a pulse that reach half its height."""
    upper = np.flatnonzero(heights >= heights.max() / 2)
    return int(upper[0]), int(upper[-1])


def _evaluate(at: Callable[[float], float], times: Array) -> Array:
    return np.fromiter(map(at, times.tolist()), float, len(times))


def _turning_points(values: Array, size: float) -> Indices:
    """Maxima and minima in turn, each of which differs from the next by more than `size`."""
    moving = np.flatnonzero(np.diff(values))
    rising = values[moving + 1] > values[moving]
    extrema = np.r_[0, moving[1:][rising[1:] != rising[:-1]], len(values) - 1]
    heights = values[extrema].tolist()
    turns = []
    lowest = 0
    highest = 0
    direction = 0
    for index, height in enumerate(heights):
        if height > heights[highest]:
            highest = index
        if height < heights[lowest]:
            lowest = index
        if direction <= 0 and height - heights[lowest] > size:
            turns.append(lowest)
            direction = 1
            highest = index
        elif direction >= 0 and heights[highest] - height > size:
            turns.append(highest)
            direction = -1
            lowest = index
    if direction:
        turns.append(highest if direction > 0 else lowest)
    return extrema[turns]


def breaks_and_jumps(at: Callable[[float], float], samples: Samples) -> tuple[Array, Array]:
    """The times at which the function leaves a straight line, and those at which it jumps."""
    times = samples.times
    values = samples.values
    size = _FEATURE * np.abs(values).max()
    corners = _corners(times, values, size)
    limits.check("turns of the field function", len(corners), limits.CASES)
    jumps = {}
    for index in np.flatnonzero(np.abs(np.diff(values)) > size).tolist():
        if (jump := _locate_jump(at, float(times[index]), float(times[index + 1]), size / 2)) is not None:
            jumps[index] = jump
    replaced = [index + side for index in jumps for side in (0, 1)]
    corners = np.setdiff1d(corners, replaced)
    return times[corners], np.array(list(jumps.values()))


def _corners(times: Array, values: Array, size: float) -> Indices:
    """The samples whose polygon stays within `size` of all the others, by the algorithm of Douglas and Peucker.

    It starts from the turning points, or else a train of n pulses would take n passes over the samples.
    """
    kept = np.union1d(_turning_points(values, size), [0, len(times) - 1]).tolist()
    pending = list(itertools.pairwise(kept))
    while pending:
        first, last = pending.pop()
        if last - first < 2:
            continue
        slope = (values[last] - values[first]) / (times[last] - times[first])
        distances = np.abs(values[first:last] - values[first] - slope * (times[first:last] - times[first]))
        farthest = int(distances.argmax())
        if distances[farthest] > size:
            kept.append(first + farthest)
            pending += [(first, first + farthest), (first + farthest, last)]
    return np.array(kept)


def _locate_jump(at: Callable[[float], float], before: float, after: float, size: float) -> float | None:
    """By bisection, the first time after a jump of more than `size`; None if the function is only steep."""
    old = at(before)
    new = at(after)
    for _ in range(64):  # enough to reach neighbouring floats
        if abs(new - old) <= size:
            return None
        middle = (before + after) / 2
        if middle in (before, after):
            break
        value = at(middle)
        if abs(value - old) > abs(new - value):
            after = middle
            new = value
        else:
            before = middle
            old = value
    return after
