"""One case's coefficients against time: how far two runs differ, and what is reported of one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..constants import GAMMA, Array, Mask
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions
from ..operators.coefficients import (
    Coefficients,
    check_data,
    check_sign,
    distance,
    flatten,
    instant_coefficients,
    profiles_of,
    resolution_of,
    scales,
)
from ..operators.space import LOG_DENSITY, Space
from ..results.assembly import Findings
from .by_hand import warn_of_error

TWO_TERM = ("mobility", "transverse_diffusion")


@dataclass
class Trace:
    """One run on one space: the states at the times asked for, their coefficients, and states from along the way."""

    space: Space
    states: Array
    values: Coefficients
    passed: Array
    failure: str = ""
    passing: Coefficients | None = None  # of the states `passed`
    by_hand: str = ""  # what the user fixed, if anything
    error: float = np.nan
    series_error: float = np.nan  # of every value at every time, where `error` covers fewer
    unsettled: float = 0.0  # the error of the two-term integrals, where refinement gave up on them


def series_values(space: Space, conditions: Conditions, states: Array, fields: Array) -> Coefficients:
    """The coefficients of one case's states at several times, or of several cases' at one."""
    values = instant_coefficients(space, conditions.take(np.arange(len(states)) % len(conditions)), states, fields)
    return values | {"log_density_ratio": states[:, LOG_DENSITY]}


def empty_series(collisions: Collisions, steps: int, magnetic: bool) -> dict[str, Array]:
    """The quantities of one case in time, all NaN."""
    names = [
        "mean_energy",
        "drift_velocity",
        "mobility",
        "transverse_diffusion",
        "ionization_rate",
        "attachment_rate",
        "log_density_ratio",
    ]
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(names, ()) | {"rates": (len(collisions.all),), "power": (4,)}
    return {
        name: np.full((steps, *shape), np.nan)
        for name, shape in (shapes | ({"drift_vector": (3,)} if magnetic else {})).items()
    }


def instant_scales(values: Coefficients, space: Space) -> Coefficients:
    """Like `scales`. A mobility may pass through zero in time, and the density's error is that of its logarithm."""
    found = scales(values, space)
    found["mobility"] = np.maximum(found["mobility"], 0.1 * found["transverse_diffusion"] / found["mean_energy"])
    found["log_density_ratio"] = np.maximum(found["log_density_ratio"], 1.0)
    return found


def series_distance(first: Trace, second: Trace, leave_out: tuple[str, ...] = ()) -> float:
    """The largest relative difference.

    Drift, rates and power are measured against the largest value of their series. So is the truncation of the two-term
    integrals: while slow electrons stream freely, the slope of F_0 among them needs far more terms than anything else.
    """
    if first.failure or second.failure:
        return np.inf
    space, values = first.space, first.values
    own = instant_scales(values, space)
    peak = scales({name: np.abs(value).max(axis=0, keepdims=True) for name, value in values.items()}, space)
    drift = GAMMA * np.abs(space.dipole_moments(space.radial.flux, np.vstack([first.passed, first.states]))).max()
    own |= {name: peak[name] for name in ("rates", "ionization_rate", "attachment_rate", "power")}
    own |= {
        name: np.full((1,) * values[name].ndim, drift) for name in ("drift_velocity", "drift_vector") if name in values
    }
    if second.space.terms != space.terms:
        along = first.passing or values
        own |= {name: np.maximum(own[name], max(peak[name][0], np.abs(along[name]).max())) for name in TWO_TERM}
    own |= {name: np.array([np.inf]) for name in leave_out}
    return float(distance(flatten(values), flatten(second.values), flatten(own, values)).max())


def without_ringing(first: Trace, second: Trace) -> float:
    return series_distance(first, second, TWO_TERM)


def rings(terms: int, error: Array | float, others: Array | float, tolerance: float) -> Mask:
    """Whether the truncation `error` is that of the two-term integrals, and too large for a few more terms to mend."""
    allowed = np.inf if terms < 8 else 100.0 if terms < 16 else 0.5
    return np.greater(error, np.maximum(allowed * tolerance, 2 * others))


def doubt_ringing(findings: Findings, error: float, where: str) -> None:
    message = f"mobility and transverse_diffusion are only good to {error:.0e} at {where}, as slow electrons ring."
    findings.doubt("ringing", error, f"{message} error leaves them out.")


def series_findings(trace: Trace | None, collisions: Collisions, conditions: Conditions, fields: Array) -> Findings:
    """One case's findings from a trace, which may have ended early."""
    findings, case = Findings(1), np.zeros(1, dtype=np.intp)
    values = empty_series(collisions, len(fields), bool(conditions["magnetic_field"].any()))
    used: dict[str, Any] = {"terms": case, "splines": case, "max_energy": [np.nan], "error": [np.nan]}
    if trace is not None and len(trace.states):
        space, reached = trace.space, len(trace.states)
        for name, value in trace.values.items():
            values[name][:reached] = value
        states = np.vstack([trace.states, np.full((len(fields) - reached, space.size), np.nan)])
        findings.profiles.append(profiles_of(space, case, states[None]))
        used = resolution_of(space, 1) | {"error": [trace.error]}
        check_data(space, conditions.take([0] * reached), trace.states, findings)
        check_sign(space, conditions, np.vstack([trace.passed, trace.states]), findings)
        if trace.unsettled:
            doubt_ringing(findings, trace.unsettled, conditions.describe(0))
        if trace.by_hand:
            warn_of_error(findings, conditions, np.array([trace.error]), trace.by_hand)
    values |= {"field": fields, "density_ratio": np.exp(values["log_density_ratio"])}
    findings.store(case, {name: value[None] for name, value in values.items()} | used)
    return findings
