"""A reactor whose electron distribution has a history.

The run is cut into *windows*. In each, `transient` follows the distribution in a gas that is held at its mean
composition, and the reactor then crosses the window with that distribution, interpolated in time. The mean is first
predicted from the last window. A window is repeated if the reactor finds another mean, and shortened if the gas changes
too much within it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..constants import Array
from ..errors import ConvergenceError
from ..inputs.waveform import Waveform
from ..results.result import Result
from ..solvers.transient import transient
from .columns import QUANTITIES, Row, row_of
from .gas_change import GasChange
from .phase import Phase
from .reactor import Reactor, segments

# Times the tolerance: by which the gas may change the rates across a window. Their mean errs at second order.
_DRIFT = 10.0
_MOST_ATTEMPTS = 30  # at one window
_GROWTH = 0.2, 3.0  # the least and the most factor between the lengths of two windows
_MOST_SEGMENTS = 8  # of the field in one window, which bounds what a repeat costs
_EVEN_SAMPLES = 9  # of the distribution, in each stretch between two breaks of the field
_EARLY_SHARES = np.geomspace(1e-4, 0.1, 16)  # of such a stretch: more samples, where the field has just had a kink
_INTERPOLATION_GAIN = 6.0  # by which all the samples interpolate better than every other one
_MOST_RESAMPLINGS = 4
_SAMPLES_FOR_ENERGIES = 40  # of a window, from which Cantera's energies are chosen


@dataclass(frozen=True)
class _Window:
    """The electrons from `start` on. The `times` of the `result` count from there."""

    start: float
    times: Array
    result: Result


class InTime:
    """One run. `last` is the distribution from which it starts, if any; and afterwards that at its end."""

    def __init__(self, phase: Phase, coulomb: bool, last: Result | None) -> None:
        self.phase = phase
        self.coulomb = coulomb
        self.last = last
        self._handover = phase.new_handover()

    def rows(self, waveform: Waveform, times: Array) -> Iterator[Row]:
        """Run, and yield at each of `times`, when the phase has that state."""
        self._waveform, self._times = waveform, times
        self._reactor = Reactor(self.phase)
        solution = self.phase.solution
        start, length = 0.0, np.inf
        slopes = np.zeros(len(self.phase.densities()))  # of the densities in the last window
        while True:
            end, found, length, slopes = self._next_window(start, length, slopes)
            at_end = solution.TDY
            for state, row in found:
                solution.TDY = state
                yield row
            solution.TDY = at_end
            if (start := end) >= times[-1]:
                return

    def _next_window(self, start: float, length: float, slopes: Array) -> tuple[float, list[Any], float, Array]:
        """Cross one window. Return its end, its states and rows, and the length and the slopes for the next."""
        phase, tolerance = self.phase, self.phase.tolerance
        state, first = phase.solution.TDY, phase.densities()
        stretches = segments(self._waveform, start, self._times[-1])
        end = min(start + length, stretches[:_MOST_SEGMENTS][-1][1])
        held = np.maximum(first + slopes * (end - start) / 2, first / 2)
        for _ in range(_MOST_ATTEMPTS):
            window = self._follow_electrons(start, end, held)
            self._reactor.restart(start, state)
            states, densities = self._cross(window, end)
            change = GasChange(window.result, phase, densities, held, self.coulomb)
            drift = change.drift / (_DRIFT * tolerance)
            if drift[-1] > 1:
                last = max(int(np.searchsorted(drift, 0.8)) - 1, 0)
                end = start + window.times[last] if last else start + window.times[1] * _GROWTH[0]
                held = change.mean(max(last, 1) + 1)
            elif change.mismatch > tolerance:
                held = change.mean()
            else:
                self.last = window.result
                factor = np.clip(0.7 / (drift[-1] + 1e-9), *_GROWTH)
                length = factor * (end - start) if drift[-1] > 0.1 else max(length, factor * (end - start))
                if end > start:
                    slopes = (densities[-1] - densities[-2]) / (window.times[-1] - window.times[-2])
                return end, self._reported(window, end, states, change), length, slopes
        raise ConvergenceError(
            f"the gas changes too fast for the electrons to follow, at t = {start:.3g} s", window.result
        )

    def _reported(self, window: _Window, end: float, states: list[Any], change: GasChange) -> list[Any]:
        times = self._times
        found = []
        for time in times[((times > window.start) | (window.start == 0)) & (times <= end)].tolist():
            index = int(np.abs(window.times - (time - window.start)).argmin())
            row = row_of(window.result, index, time, float(window.result.field[index]))
            row["error"] = max(row["error"], change.offsets[index])
            found.append((states[index], row))
        return found

    def _follow_electrons(self, start: float, end: float, densities: Array) -> _Window:
        """Run `transient` across the window, with samples so close that they can be interpolated."""
        field = self._waveform.between(start, end)
        samples = self._first_samples(field, start, end)
        keywords = self.phase.keywords | self.phase.conditions(densities, self.coulomb)
        keywords["quantities"] = QUANTITIES
        for _ in range(_MOST_RESAMPLINGS):
            result = transient(self.phase.gas, waveform=field, times=samples, initial=self.last, **keywords)
            errors = _interpolation_errors(samples, result, self.phase.rate_floor)
            is_rough = errors > _INTERPOLATION_GAIN * self.phase.tolerance
            if not is_rough.any():
                break
            cuts = samples[:-1][is_rough] + np.diff(samples)[is_rough] * np.array([[0.25], [0.5], [0.75]])
            samples = np.union1d(samples, cuts)
        return _Window(start, result.time, result)

    def _first_samples(self, field: Waveform, start: float, end: float) -> Array:
        """From 0 to the length of the window, with the times that are to be reported."""
        length = end - start
        edges = np.concatenate([[0.0], field.breaks, [length]])
        even = edges[:-1] + np.diff(edges) * np.linspace(0, 1, _EVEN_SAMPLES)[:, None]
        has_kink = [start + time == 0 or self._waveform.has_kink(start + time) for time in edges[:-1].tolist()]
        early = (edges[:-1] + np.diff(edges) * _EARLY_SHARES[:, None])[:, has_kink]
        reported = self._times[(self._times > start) & (self._times < end)] - start
        samples = np.unique(np.concatenate([even.ravel(), early.ravel(), reported]).clip(0, length))
        return samples[np.append(np.diff(samples) > 1e-10 * length, True)]

    def _cross(self, window: _Window, end: float) -> tuple[list[Any], Array]:
        """Take the reactor through the window. Return its states and its densities at the window's times."""
        from scipy.interpolate import PchipInterpolator

        result, handover, reactor = window.result, self._handover, self._reactor
        some = np.unique(np.linspace(0, len(window.times) - 1, _SAMPLES_FOR_ENERGIES).astype(np.intp))

        def clipped(energies: Array) -> Array:
            return np.maximum(result.distribution(energies), 0.0)

        handover.sample(lambda energies: clipped(energies)[some], float(result.max_energy))
        values = clipped(handover.energies)
        solution = self.phase.solution
        states, densities = [solution.TDY], [self.phase.densities()]
        handover.give(values[0])
        if len(window.times) == 1:
            return states, np.array(densities)
        interpolant = PchipInterpolator(window.times, values)  # which makes no positive values negative
        given = [np.nan]

        def supply(time: float) -> None:
            if time != given[0]:
                given[0] = time
                handover.give(np.maximum(interpolant(np.clip(time - window.start, 0, window.times[-1])), 0.0))

        reactor.supply = supply
        times = window.start + window.times
        for first, last, longest_step in segments(self._waveform, window.start, end):
            reactor.restart(first, longest_step=longest_step)
            while len(states) < len(times) and times[len(states)] <= last * (1 + 1e-14):
                reactor.advance(times[len(states)])
                states.append(solution.TDY)
                densities.append(self.phase.densities())
            reactor.advance(last)
        handover.give(values[-1])
        return states, np.array(densities)


def _interpolation_errors(times: Array, result: Result, rate_floor: float) -> Array:
    """For each interval, how far off an end is, if interpolated from every other sample. A rate counts by its peak."""
    from scipy.interpolate import PchipInterpolator

    errors = np.zeros(len(times))
    if len(times) > 4:
        rates = np.array(list(result.rates.values())).T
        values = np.column_stack([result.mean_energy, rates])
        peaks = np.maximum(rates.max(axis=0), rate_floor)
        scales = np.column_stack([result.mean_energy, np.broadcast_to(peaks, rates.shape)])
        known = np.union1d(np.arange(0, len(times), 2), len(times) - 1)
        errors = (np.abs(PchipInterpolator(times[known], values[known])(times) - values) / scales).max(axis=1)
    return np.maximum(errors[1:], errors[:-1])
