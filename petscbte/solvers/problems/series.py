"""Coefficients against time: what their errors are measured against. Their values have the axes (cases, times, …)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...adapt.error import REQUIRED, largest
from ...adapt.norms import scales
from ...adapt.problem import Problem, Trial, Verdict
from ...adapt.tails import Tail, read_tail_in_time, superelastic_reach, tail_cutoff
from ...algebra.options import Options
from ...algebra.time.petsc_stepper import BY_HAND_OPTIONS
from ...algebra.time.step_error import LEAST_DRIFT
from ...constants import GAMMA, LOG_FEWEST_SURVIVORS, TOWNSEND, Array, Mask
from ...inputs.conditions import Conditions
from ...operators.coefficients import Coefficients, instant_coefficients
from ...operators.space import Space
from ...results.wanted import TWO_TERM, Wanted

STEP_LEVELS = 7
_STEP_RATIO = 8.0  # between the tolerances of the steps at two levels, and so about between their errors
_ROUNDING = 1e-13
_AGAINST_PEAK = ("rates", "ionization_rate", "attachment_rate", "power", "drift_vector")
_USERS_LEVELS = 4  # that the user's integrator gets, to meet the tolerance


def step_tolerance(tolerance: float, step_level: int) -> float:
    """The error that one time step may make. At the first level it is the tolerance of the results."""
    return max(tolerance / _STEP_RATIO**step_level, _ROUNDING)


def series_values(space: Space, conditions: Conditions, states: Array, fields: Array) -> Coefficients:
    """The coefficients of `states` (cases, times, size) in these `fields` (cases, times)."""
    count, times = states.shape[:2]
    each = conditions if times == 1 else conditions.take(np.repeat(np.arange(count), times))
    values = instant_coefficients(space, each, states.reshape(-1, space.size), fields.ravel())
    values["field"] = fields.ravel()
    return {name: value.reshape(count, times, *value.shape[1:]) for name, value in values.items()}


def peaks_of(*series: Coefficients) -> Coefficients:
    """The largest magnitude of each coefficient, with an axis of one time."""
    joined = {name: np.concatenate([one[name] for one in series], axis=1) for name in series[0]}
    return {name: np.abs(values).max(axis=1, keepdims=True) for name, values in joined.items()}


def has_died_out(values: Coefficients) -> Mask:
    """The times (cases, times) from which attachment has left too few electrons for the error control."""
    return np.logical_or.accumulate(values["log_density_ratio"] < LOG_FEWEST_SURVIVORS, axis=1)


def series_scales(values: Coefficients, peaks: Coefficients, wanted: Wanted, of_terms: bool) -> Coefficients:
    """Like `scales`, but the drift, the rates and the power are measured against their `peaks`.

    So is the error `of_terms` in the two-term integrals. While slow electrons stream freely, the slope of F_0 among
    them needs far more terms than anything else.
    """
    scale, of_peaks = scales(values, wanted), scales(peaks, wanted)
    scale |= {name: of_peaks[name] for name in _AGAINST_PEAK}
    drift = scale["drift_vector"][..., 0]
    scale["drift_velocity"] = np.maximum(drift, LEAST_DRIFT * GAMMA * np.sqrt(peaks["mean_energy"]))
    scale["drift_vector"] = scale["drift_velocity"][..., None]
    scale["power"] = np.maximum(scale["power"], (TOWNSEND * peaks["field"] * drift)[..., None])
    if of_terms:
        scale |= {name: np.maximum(scale[name], of_peaks[name]) for name in TWO_TERM}
    if (is_gone := has_died_out(values)).any():
        scale = {name: np.where(is_gone.T, np.inf, size.T).T for name, size in scale.items()}
    return scale


def rate_differences(best: Trial, other: Trial, scale: Coefficients) -> Array:
    """`Comparison.rate_errors`: for each rate, the largest relative difference at any time."""
    return (np.abs(best.values["rates"] - other.values["rates"]) / scale["rates"]).max(axis=1)


def plain_peaks(peaks: Coefficients, conditions: Conditions, wanted: Wanted) -> Array:
    """Each collision's plain rate, from values with one time."""
    factors = wanted.collisions.rate_factors(conditions)
    return peaks["rates"][:, 0] / np.where(factors > 0, factors, np.inf)


def watched_rates(peaks: Coefficients, conditions: Conditions, wanted: Wanted) -> Array:
    """Likewise the rates of `Wanted.watched`."""
    return wanted.watched(conditions)(plain_peaks(peaks, conditions, wanted))


def series_tail(space: Space, states: Array, conditions: Conditions, wanted: Wanted, peaks: Coefficients) -> Tail:
    """How the `states` (cases, samples, size) end, in a run with these `peaks`."""
    tolerance = conditions["tolerance"][0]
    cutoff = tail_cutoff(watched_rates(peaks, conditions, wanted), tolerance, conditions.rate_floor)
    reach = superelastic_reach(wanted.collisions, conditions, cutoff)
    cutoff, reach, hottest = np.repeat([cutoff, reach, peaks["mean_energy"][:, 0]], states.shape[1], axis=1)
    return read_tail_in_time(space, states.reshape(-1, space.size), cutoff, reach, hottest, tolerance)


def with_users_integrator(
    problem: Problem, verdict: Verdict, run: Callable[[int], Trial], options: Options
) -> Verdict | Trial:
    """Repeat a finished run with the integrator that the user chose. Its distance from ours adds to the error.

    `run` takes a step level, which rises until the tolerance is met, unless the user has fixed the steps too. If it
    fails, its trial is returned.
    """
    first = verdict.resolution.step_level + 1
    for step_level in range(first, first + _USERS_LEVELS):
        if (trial := run(step_level)).failures:
            return trial
        by_group = verdict.by_group + problem.compare([verdict.reported, trial]).gaps()
        is_met = largest(by_group, verdict.counted & REQUIRED) <= problem.tolerance
        if is_met.all() or verdict.is_fixed or options.has(*BY_HAND_OPTIONS):
            break
    return replace(verdict, reported=trial, by_group=by_group)


def what_is_fixed(verdict: Verdict, options: Options) -> str:
    """What the user has fixed, so that an error above the tolerance is a warning and no failure; or nothing."""
    if options.has(*BY_HAND_OPTIONS):
        return "the time steps"
    return "the grid" if verdict.is_fixed else ""
