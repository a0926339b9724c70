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

_FIELDS = np.geomspace(1e-6, 1e5, 23)  # Td: the range of a search, and the fields of its rough estimates
_FIRST_FIELDS = (1e-3, 2e3)  # Td, between which a search for a mean energy starts
_ENERGY_SLOPE = 0.5  # a typical d ln(mean energy) / d ln(field), for the first step
_SCANNED = np.geomspace(0.1, 1e4, 41)  # Td, at which ionization and attachment are first compared
_SCAN_TOLERANCE = 0.02  # the scan only has to bracket the crossing
_SCAN_TERMS = 4
_SCAN_FLOOR = 1e-6 * RATE_FLOOR  # m³/s: where both rates are smaller, their ratio is noise
_TINY_RATE = 1e-40  # m³/s, which keeps the logarithm of a rate finite
_MOST_STEPS = 40
_SHARE = 0.05  # of the tolerance, to which the condition is met: a mean energy may hardly change with the field
_LONGEST_STEP = 2.0  # in ln(field)
_WARM_WITHIN = 0.3  # in ln(field): after a shorter step, a case starts from its last state
_BALANCE = ("ionization_rate", "attachment_rate")


@dataclass(frozen=True)
class Search:
    """A root to find for each case: the field at which `residual` is zero.

    Attributes:
        start: the first ln(field).
        slope: the expected d(residual) / d ln(field). Its sign must be right.
        residual: from coefficients and their cases, the logarithm of a ratio that is 1 at the wanted field.
        why_none: from a case and its last residual, the message that it has no such field.
    """

    start: Array
    slope: Array
    residual: Callable[[Coefficients, Indices], Array]
    why_none: Callable[[int, float], str]


def check_mean_energy(given: ArrayLike) -> Array:
    return check_number("mean_energy", given, Number("eV", "", low=1e-6, high=1e4))


def check_breakdown(collisions: Collisions) -> None:
    """Refuse a gas in which ionization and attachment cannot balance."""
    for kind in ("ionization", "attachment"):
        if not len(getattr(collisions, kind)):
            raise InputError(
                f"there is no breakdown field, at which ionization equals attachment: the gas has no {kind}"
            )


def at_mean_energy(sweep: Sweep, conditions: Conditions, wanted: Array, advance: Callable[[int], None]) -> Findings:
    """The steady states with the `wanted` mean energies in eV. Rough estimates of F_0 give the first fields."""
    estimates = [sweep.grids.estimator(conditions.with_field(field)).mean_energy for field in _FIELDS]
    log_energies = np.log(np.maximum.accumulate(estimates, axis=0)).T  # made to rise, so that they can be inverted
    start = np.array(
        [np.interp(np.log(energy), own, np.log(_FIELDS)) for energy, own in zip(wanted, log_energies, strict=True)]
    )

    def residual(values: Coefficients, cases: Indices) -> Array:
        return np.log(values["mean_energy"] / wanted[cases])

    def why_none(case: int, last: float) -> str:
        nearest = f"the nearest is {wanted[case] * np.exp(last):.4g} eV" if np.isfinite(last) else "solves fail near it"
        return f"no field gives a mean energy of {wanted[case]:g} eV; {nearest}."

    search = Search(start.clip(*np.log(_FIRST_FIELDS)), np.full(len(start), _ENERGY_SLOPE), residual, why_none)
    return _find(sweep, conditions, search, advance)


def _imbalance(values: Coefficients, _: Indices | None = None) -> Array:
    """ln(k_ion / k_att)."""
    return np.log((values["ionization_rate"] + _TINY_RATE) / (values["attachment_rate"] + _TINY_RATE))


def _scan(sweep: Sweep, conditions: Conditions) -> Array:
    """A rough `_imbalance` (cases, fields) at the `_SCANNED` fields. It is NaN where it is not known."""
    count = len(conditions)
    scan = conditions.take(np.repeat(np.arange(count), len(_SCANNED))).with_field(np.tile(_SCANNED, count))
    quick = {"tolerance": _SCAN_TOLERANCE, "splines": np.nan, "max_energy": np.nan}
    numbers = scan.numbers | {name: np.full(len(scan), value) for name, value in quick.items()}
    numbers["terms"] = np.fmin(scan["terms"], _SCAN_TERMS)
    values = sweep.solve(replace(scan, numbers=numbers, quantities=_BALANCE, growth="temporal")).values
    is_known = np.maximum(values["ionization_rate"], values["attachment_rate"]) > _SCAN_FLOOR
    return np.where(is_known, _imbalance(values), np.nan).reshape(count, -1)


def _why_no_crossing(log_fields: Array, imbalances: Array) -> str:
    if len(log_fields) == 0:
        return "there is no breakdown field: neither is found."
    order = "ionization exceeds attachment" if (imbalances > 0).all() else "attachment exceeds ionization"
    return f"there is no breakdown field: {order} from {np.exp(log_fields[0]):.3g} to {np.exp(log_fields[-1]):.3g} Td."


def at_breakdown(sweep: Sweep, conditions: Conditions, advance: Callable[[int], None]) -> Findings:
    """Scan the fields roughly for the highest at which ionization and attachment cross, then close in on it."""
    findings = Findings(len(conditions))
    start = np.full(len(conditions), np.nan)
    slope = np.ones(len(conditions))
    for case, scanned in enumerate(_scan(sweep, conditions)):
        log_fields = np.log(_SCANNED)[np.isfinite(scanned)]
        imbalances = scanned[np.isfinite(scanned)]
        crossings = np.flatnonzero(np.diff(imbalances > 0))
        if len(crossings) == 0:
            findings.failures[case] = _why_no_crossing(log_fields, imbalances)
            continue
        last = crossings[-1]
        slope[case] = np.diff(imbalances)[last] / np.diff(log_fields)[last]
        start[case] = log_fields[last] - imbalances[last] / slope[case]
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
    """The secant method in ln(field). A step that would leave the bracket from `low` to `high` bisects it instead."""
    count = len(conditions)
    findings = Findings(count)
    warm = Warm.none(count)
    lowest, highest = np.log(_FIELDS[[0, -1]])
    cases = np.arange(count)  # that are still sought; the arrays below have an entry for each
    log_field = search.start
    low = np.full(count, -np.inf)
    high = np.full(count, np.inf)
    last_log_field = last_excess = np.full(count, np.nan)
    for steps in range(1, _MOST_STEPS + 1):
        own = conditions.take(cases).with_field(np.exp(log_field))
        found = sweep.solve(own, warm=warm)
        found.values["field"] = own["field"]
        residual = search.residual(found.values, cases)
        excess = residual * np.sign(search.slope[cases])  # rises with the field

        # Solves fail under attachment at low fields, and in runaway at high ones. So a failure points towards 1 Td.
        is_too_low = np.where(np.isnan(excess), log_field < 0, excess < 0)
        low = np.where(is_too_low, log_field, low)
        high = np.where(is_too_low, high, log_field)

        # A change of grid can make the residual jump over zero. A narrow bracket then ends the search.
        aim = _SHARE * own["tolerance"]
        is_pinned = (high - low < 2 * aim) & (np.abs(excess) <= 2 * own["tolerance"])
        is_met = (np.abs(excess) <= aim) | is_pinned
        is_out_of_range = (high <= lowest) | (low >= highest)
        is_hopeless = ~is_met & (is_out_of_range | (high - low < 1e-2 * aim) | (steps == _MOST_STEPS))
        for index in np.flatnonzero(is_hopeless).tolist():
            found.failures[index] = search.why_none(cases[index], residual[index])
        is_done = is_met | is_hopeless
        findings.absorb(cases[is_done], found.take(np.flatnonzero(is_done)))
        advance(int(is_done.sum()))
        if is_done.all():
            break

        secant = (excess - last_excess) / (log_field - last_log_field)
        slope = np.where(secant > 0, secant, search.slope[cases])
        step = np.abs(np.nan_to_num(excess / slope, nan=1.0)).clip(max=_LONGEST_STEP)
        following = log_field + np.where(is_too_low, step, -step)
        is_bracketed = (following > low) & (following < high)
        following = np.where(is_bracketed, following, (low + high) / 2).clip(lowest, highest)

        left = ~is_done
        cases = cases[left]
        warm = warm._replace(members=cases, is_near=np.abs(following - log_field)[left] < _WARM_WITHIN)
        last_log_field = log_field[left]
        last_excess = excess[left]
        log_field = following[left]
        low = low[left]
        high = high[left]
    return findings
