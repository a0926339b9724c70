"""What every time integrator takes and gives: an interval, and the states through it. Times are in seconds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...constants import Array, Indices
from ...inputs.conditions import Conditions
from ...inputs.waveform import Waveform
from ...operators.mixed import MixedCollisions
from ...operators.space import GROWTH, LOG_DENSITY, Space


@dataclass(frozen=True)
class Interval:
    """From `start` to `end`, with states wanted at the rising `samples`.

    A `waveform` takes the place of the conditions' field. That and `on_step`, which is told each step's time and
    state, need a batch of one case.
    """

    start: float
    end: float
    samples: Array = field(default_factory=lambda: np.zeros(0))
    waveform: Waveform | None = None
    on_step: Callable[[float, Array], None] | None = None

    @cached_property
    def stops(self) -> Array:
        """The times that no step may cross."""
        breaks = np.zeros(0) if self.waveform is None else self.waveform.breaks
        inside = (breaks - self.start > 8 * np.spacing(breaks)) & (self.end - breaks > 8 * np.spacing(breaks))
        return np.append(breaks[inside], self.end)

    def next_stop(self, times: Array) -> Array:
        return self.stops[self.stops[:-1].searchsorted(times, side="right")]

    def field_until(self, time: float, stop: float) -> Callable[[float], float] | None:
        """The field from `time` to the next stop, if it varies."""
        return self.waveform.within(time, stop) if self.waveform is not None and self.waveform.varies else None

    def samples_within(self, before: float, after: float) -> tuple[Indices, Array]:
        """The samples that a step reaches, and at which shares of it."""
        wanted = np.arange(*self.samples.searchsorted((before, after), side="right"))
        return wanted, (self.samples[wanted] - before) / (after - before)

    def until_sample(self, before: Array, after: Array) -> Array:
        """How long after each step the next sample or the end is; zero if the step reaches one."""
        return np.maximum(self._reported[self.samples.searchsorted(before, side="right")] - after, 0.0)

    @cached_property
    def _reported(self) -> Array:
        return np.append(self.samples, self.end)


@dataclass
class Outcome:
    """The `states` (cases, size) at the end, and the `samples` (cases, samples, size). ln(density) starts at zero.

    Attributes:
        failures: why a case did not reach the end.
        first_step, last_step: the first step that was taken, and the one that would come next.
        unresolved: see `StepError`.
    """

    states: Array
    samples: Array
    failures: dict[int, str]
    first_step: Array
    last_step: Array
    unresolved: Array

    @staticmethod
    def before(states: Array, interval: Interval, samples: Array | None = None) -> Outcome:
        states, count = states.copy(), len(states)
        states[:, LOG_DENSITY:] = 0.0
        if samples is None:
            samples = np.full((count, len(interval.samples), states.shape[1]), np.nan)
        samples[:, interval.samples <= interval.start] = states[:, None]
        return Outcome(states, samples, {}, np.full(count, np.nan), np.full(count, np.nan), np.zeros(count))


def normalised(space: Space, states: Array) -> Array:
    """In place: what the number of electrons has changed by goes to the density."""
    number = states[:, space.isotropic] @ space.radial.number
    states[:, :GROWTH] *= 1 / number[:, None]
    states[:, LOG_DENSITY] += np.log(number)
    return states


def growth_of(space: Space, conditions: Conditions, states: Array) -> Array:
    """The growth rate that the coefficients give. The cases are on the last axis but one of `states`."""
    return (MixedCollisions.of(space.radial, conditions).growth * states[..., space.isotropic]).sum(axis=-1)


def field_slope(field: Callable[[float], float], time: float, step: float, first: float, last: float) -> float:
    """In Td/s, by a difference that is short beside the `step`, and stays between `first` and `last`."""
    nudge = 1e-6 * step + 1e3 * np.spacing(time)
    before, after = max(time - nudge, first), min(time + nudge, last)
    return (field(after) - field(before)) / (after - before) if after > before else 0.0
