"""Finds the field at which a steady state has a wanted mean energy, or at which it breaks down."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..constants import RATE_FLOOR, Array, Indices
from ..errors import InputError
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions, check_number
from ..inputs.keywords import Number
from ..operators.coefficients import Coefficients
from ..results.assembly import Findings
from .sweep import Sweep, Warm

_FIELDS = np.geomspace(1e-6, 1e5, 23)  # Td
_SCANNED = np.geomspace(0.1, 1e4, 41)  # Td, at which ionization and attachment are first compared
_SCAN_TOLERANCE = 0.02
_ITERATIONS = 40
_SHARE = 0.05  # of the tolerance, to which the condition is met: a mean energy may hardly change with the field
_LONGEST_STEP = 2.0  # in ln(field)
_WARM_WITHIN = 0.3
_BALANCE = ("ionization_rate", "attachment_rate")


@dataclass(frozen=True)
class Search:
    """For each case: ln(field) to start from, and the `slope` expected of the miss, whose sign it must have.

    `miss` takes coefficients and their cases. It is a logarithm, which is zero at the wanted field.
    `nothing` says why a case has no such field, from its nearest coefficients.
    """

    start: Array
    slope: Array
    miss: Callable[[Coefficients, Indices], Array]
    nothing: Callable[[int, float], str]


def check_mean_energy(given: ArrayLike) -> Array:
    return check_number("mean_energy", given, Number("eV", "", low=1e-6, high=1e4))


def check_breakdown(collisions: Collisions) -> None:
    for kind in ("ionization", "attachment"):
        if not len(getattr(collisions, kind)):
            raise InputError(
                f"there is no breakdown field, at which ionization equals attachment: the gas has no {kind}"
            )


def at_mean_energy(sweep: Sweep, conditions: Conditions, wanted: Array, advance: Callable[[int], None]) -> Findings:
    estimates = [sweep.grids.estimator(conditions.with_field(field)).mean_energy for field in _FIELDS]
    rough = np.log(np.maximum.accumulate(estimates, axis=0)).T
    start = np.array(
        [np.interp(np.log(energy), own, np.log(_FIELDS)) for energy, own in zip(wanted, rough, strict=True)]
    )

    def nothing(case: int, miss: float) -> str:
        nearest = f"the nearest is {wanted[case] * np.exp(miss):.4g} eV" if np.isfinite(miss) else "solves fail near it"
        return f"no field gives a mean energy of {wanted[case]:g} eV; {nearest}."

    def miss(values: Coefficients, cases: Indices) -> Array:
        return np.log(values["mean_energy"] / wanted[cases])

    search = Search(start.clip(np.log(1e-3), np.log(2e3)), np.full(len(start), 0.5), miss, nothing)
    return _find(sweep, conditions, search, advance)


def _imbalance(values: Coefficients, _: Indices | None = None) -> Array:
    return np.log((values["ionization_rate"] + 1e-40) / (values["attachment_rate"] + 1e-40))


def at_breakdown(sweep: Sweep, conditions: Conditions, advance: Callable[[int], None]) -> Findings:
    """Scan the fields roughly for the highest at which ionization and attachment cross, then close in on it."""
    count, fields = len(conditions), np.log(_SCANNED)
    scan = conditions.take(np.repeat(np.arange(count), len(fields))).with_field(np.tile(_SCANNED, count))
    quick = {"tolerance": _SCAN_TOLERANCE, "splines": np.nan, "max_energy": np.nan}
    numbers = scan.numbers | {name: np.full(len(scan), value) for name, value in quick.items()}
    numbers["terms"] = np.fmin(scan["terms"], 4)
    values = sweep.solve(replace(scan, numbers=numbers, quantities=_BALANCE, growth="temporal")).values
    known = np.maximum(*(values[name] for name in _BALANCE)) > 1e-6 * RATE_FLOOR
    misses = np.where(known, _imbalance(values), np.nan).reshape(count, -1)
    start, slope, findings = np.full(count, np.nan), np.ones(count), Findings(count)
    for case, row in enumerate(misses):
        at, own = fields[np.isfinite(row)], row[np.isfinite(row)]
        for last in np.flatnonzero(np.diff(own > 0))[-1:]:
            slope[case] = (own[last + 1] - own[last]) / (at[last + 1] - at[last])
            start[case] = at[last] - own[last] / slope[case]
        if np.isnan(start[case]):
            winner = " exceeds ".join(("ionization", "attachment")[:: 1 if (own > 0).all() else -1])
            span = f"{winner} from {np.exp(at[0]):.3g} to {np.exp(at[-1]):.3g} Td" if len(at) else "neither is found"
            findings.failures[case] = f"there is no breakdown field: {span}."
    advance(len(findings.failures))
    if conditions.quantities is not None:
        conditions = replace(conditions, quantities=(*conditions.quantities, *_BALANCE))
    crossing = np.flatnonzero(np.isfinite(start))
    search = Search(start[crossing], slope[crossing], _imbalance, lambda *_: "no breakdown field was found near here.")
    findings.absorb(crossing, _find(sweep, conditions.take(crossing), search, advance))
    if (findings.values["attachment_rate"] < conditions.rate_floor).any():
        message = (
            f"at breakdown both rates are under {conditions.rate_floor:g} m3/s, so that error does not cover the field."
        )
        findings.doubt("breakdown", 1.0, message)
    return findings


def _find(sweep: Sweep, conditions: Conditions, search: Search, advance: Callable[[int], None]) -> Findings:
    """Secant steps in ln(field), kept inside a bracket once there is one."""
    count, findings = len(conditions), Findings(len(conditions))
    lowest, highest = np.log(_FIELDS[[0, -1]])
    cases, at, warm = np.arange(count), search.start, Warm.none(count)
    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    before = miss_before = np.full(count, np.nan)
    for iteration in range(_ITERATIONS):
        own = conditions.take(cases).with_field(np.exp(at))
        found = sweep.solve(own, warm=warm)
        found.values["field"] = own["field"]
        signed = search.miss(found.values, cases)
        miss, tolerance = signed * np.sign(search.slope[cases]), own["tolerance"]
        too_low = np.where(
            np.isnan(miss), at < 0, miss < 0
        )  # solves fail under attachment at low fields, or in runaway
        low, high = np.where(too_low, at, low), np.where(too_low, high, at)
        met = (np.abs(miss) <= _SHARE * tolerance) | (
            (high - low < 2 * _SHARE * tolerance) & (np.abs(miss) <= 2 * tolerance)
        )
        hopeless = ~met & ((high <= lowest) | (low >= highest) | (high - low < 1e-2 * _SHARE * tolerance))
        hopeless |= ~met & (iteration == _ITERATIONS - 1)
        for index in np.flatnonzero(hopeless).tolist():
            found.failures[index] = search.nothing(cases[index], signed[index])
        done = met | hopeless
        findings.absorb(cases[done], found.take(np.flatnonzero(done)))
        advance(int(done.sum()))
        if done.all():
            break
        slope = (miss - miss_before) / (at - before)
        step = np.abs(np.nan_to_num(miss / np.where(slope > 0, slope, search.slope[cases]), nan=1.0)).clip(
            max=_LONGEST_STEP
        )
        following = at + np.where(too_low, step, -step)
        following = np.where((following > low) & (following < high), following, (low + high) / 2).clip(lowest, highest)
        warm = warm._replace(members=cases[~done], is_near=(np.abs(following - at) < _WARM_WITHIN)[~done])
        cases, before, miss_before, at, low, high = (one[~done] for one in (cases, at, miss, following, low, high))
    return findings
