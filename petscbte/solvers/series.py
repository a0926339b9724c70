"""Coefficients against time: what their errors are measured against, and what is reported of them.

The values of a series have the axes (cases, times, …).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..adapt.norms import in_units_of, largest, scales
from ..adapt.tails import Tail, read_tail, superelastic_reach, tail_cutoff
from ..adapt.trials import Trial
from ..algebra.options import Options
from ..algebra.time.petsc_stepper import BY_HAND_OPTIONS
from ..algebra.time.step_error import LEAST_DRIFT
from ..constants import GAMMA, TOWNSEND, Array
from ..inputs.conditions import Conditions
from ..operators.coefficients import Coefficients, instant_coefficients
from ..operators.space import Space
from ..results.assembly import Findings
from ..results.wanted import TWO_TERM, Wanted

LEVELS = 7  # of the length of time steps
_FIRST_STEP_TOLERANCE = 1.0  # of the tolerance
_STEP_RATIO = 8.0  # between the tolerances of two levels, and so about between their errors
_ROUNDING = 1e-13
_AGAINST_PEAK = ("rates", "ionization_rate", "attachment_rate", "power", "drift_vector")
_OVERFLOWING = 1e-4  # a tail level at the grid's end, which is too high even if it changes sign on the way
_HIGHEST_CUTOFF = 1e-2  # of the tolerance
_FAR_END = 100.0  # mean energies
_ZIGZAG = 5  # splines
_USERS_LEVELS = 4


def step_tolerance(tolerance: float, level: int) -> float:
    """That of one time step."""
    return max(_FIRST_STEP_TOLERANCE * tolerance / _STEP_RATIO**level, _ROUNDING)


def series_values(space: Space, conditions: Conditions, states: Array, fields: Array) -> Coefficients:
    """The coefficients of `states` (cases, times, size) in these `fields` (cases, times)."""
    count, times = states.shape[:2]
    each = conditions if times == 1 else conditions.take(np.repeat(np.arange(count), times))
    values = instant_coefficients(space, each, states.reshape(-1, space.size), fields.ravel()) | {
        "field": fields.ravel()
    }
    return {name: value.reshape(count, times, *value.shape[1:]) for name, value in values.items()}


def peaks_of(*series: Coefficients) -> Coefficients:
    """The largest magnitude of each coefficient, with an axis of one time."""
    joined = {name: np.concatenate([one[name] for one in series], axis=1) for name in series[0]}
    return {name: np.abs(values).max(axis=1, keepdims=True) for name, values in joined.items()}


def series_scales(values: Coefficients, peaks: Coefficients, wanted: Wanted, of_terms: bool) -> Coefficients:
    """Like `scales`. Drift, rates and power are measured against their `peaks`.

    So is the error `of_terms` in the two-term integrals: while slow electrons stream freely, the slope of F_0 among
    them needs far more terms than anything else.
    """
    found, highest = scales(values, wanted), scales(peaks, wanted)
    found |= {name: highest[name] for name in _AGAINST_PEAK}
    drift = found["drift_vector"][..., 0]
    found["drift_velocity"] = np.maximum(drift, LEAST_DRIFT * GAMMA * np.sqrt(peaks["mean_energy"]))
    found["drift_vector"] = found["drift_velocity"][..., None]
    found["power"] = np.maximum(found["power"], (TOWNSEND * peaks["field"] * drift)[..., None])
    if of_terms:
        found |= {name: np.maximum(found[name], highest[name]) for name in TWO_TERM}
    return found


def scaled_series(scale: Coefficients, trials: list[Trial], wanted: Wanted) -> list[tuple[Array, Array]]:
    """Each trial's wanted values over their scales: the two-term integrals apart, after the others."""
    names, values = wanted.compared, [one.values for one in trials]
    others, integrals = (in_units_of(scale, values, own) for own in (names - set(TWO_TERM), names & set(TWO_TERM)))
    return list(zip(others, integrals, strict=True))


def plain_peaks(peaks: Coefficients, conditions: Conditions, wanted: Wanted) -> Array:
    """Each collision's plain rate, from values with one time."""
    factors = wanted.collisions.rate_factors(conditions)
    return peaks["rates"][:, 0] / np.where(factors > 0, factors, np.inf)


def watched_rates(peaks: Coefficients, conditions: Conditions, wanted: Wanted) -> Array:
    """Likewise the rates of `Wanted.watched`."""
    return wanted.watched(conditions)(plain_peaks(peaks, conditions, wanted))


def series_tail(trial: Trial, conditions: Conditions, wanted: Wanted, peaks: Coefficients) -> Tail:
    """How the sampled states end. Waves in time are no reason to refine a tail.

    A tail level counts against the mean energy's peak, or it would rise as the electrons cool.
    """
    space, samples, tolerance = trial.space, trial.states.shape[1], conditions["tolerance"][0]
    states = trial.states.reshape(-1, space.size)
    energies = states[:, space.isotropic] @ space.radial.energy
    cutoff = tail_cutoff(watched_rates(peaks, conditions, wanted), tolerance)
    reach = superelastic_reach(wanted.collisions, conditions, cutoff)
    cutoff, reach, hottest = np.repeat([cutoff, reach, peaks["mean_energy"][:, 0]], samples, axis=1)
    tail = read_tail(
        space, states, np.minimum(cutoff * np.maximum(hottest / energies, 1), _HIGHEST_CUTOFF * tolerance), reach
    )
    overflowing = tail.level[:, -3:].max(axis=1) > _OVERFLOWING
    # What reaches the end is noise, for lack of knots, if it zigzags or is far from all electrons.
    last = states[:, space.isotropic][:, -_ZIGZAG:]
    is_noise = (last[:, 1:] * last[:, :-1] < 0).all(axis=1) | (space.grid.max_energy > _FAR_END * energies)
    return Tail(tail.end, tail.short | (overflowing & ~is_noise), overflowing & is_noise, tail.level, tail.cutoff)


@dataclass(frozen=True)
class Remeasured:
    """A run with something of the user's, its errors without and with the two-term integrals, and what was `fixed`."""

    trial: Trial
    errors: Array
    fixed: str


def remeasure(
    run: Callable[[int], Trial],
    scaled: Callable[[list[Trial]], tuple[list[Array], int]],
    automatic: Trial,
    errors: Array,
    options: Options,
    tolerance: float,
) -> Remeasured | None:
    """Repeat a run with the user's grid or time integrator; None if that fails. Its error adds to that of `automatic`.

    `run` takes how many levels shorter the steps are to be, which serves unless the user has fixed them.
    """
    by_hand = options.has(*BY_HAND_OPTIONS)
    for level in range(_USERS_LEVELS):
        if len(trial := run(level)) < len(automatic):
            return None
        (first, second), optional = scaled([automatic, trial])
        gaps = np.abs(first - second)
        found = errors + np.stack([largest(gaps[:, : gaps.shape[1] - optional]), largest(gaps)])
        fixed = "the time steps" if by_hand else "the grid" if trial.space is not automatic.space else ""
        if fixed or (found[0] <= tolerance).all():
            break
    return Remeasured(trial, found, fixed)


def doubt_integrals(findings: Findings, error: float, where: str) -> None:
    message = f"mobility and transverse_diffusion are only good to {error:.0e} at {where}, as slow electrons ring"
    advice = "they collide so seldom that F_0 oscillates among them. error leaves these two out, and so can quantities."
    findings.doubt("integrals", error, f"{message}: {advice}")
