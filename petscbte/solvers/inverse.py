"""Finds the fields that give wanted mean energies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..constants import Array
from ..inputs.conditions import Conditions, check_number
from ..inputs.keywords import Number
from ..results.assembly import Findings
from .refinement import Placed

if TYPE_CHECKING:
    from .steady import Sweep

_FIELDS = np.geomspace(1e-6, 1e5, 23)  # Td
_ITERATIONS = 40


def check_mean_energy(given: ArrayLike) -> Array:
    return check_number("mean_energy", given, Number("eV", "", low=1e-6, high=1e4))


def find_fields(sweep: Sweep, conditions: Conditions, wanted: Array, advance: Callable[[int], None]) -> Findings:
    """Solve ln(mean energy) = ln(wanted) for ln(field) by secant steps, kept inside a bracket once there is one.

    The mean energy may hardly change with the field, so it is met to a twentieth of the tolerance.
    """
    count, findings = len(conditions), Findings(len(conditions))
    estimator = sweep.atlas(conditions["tolerance"][0]).estimator
    rough = np.maximum.accumulate([estimator(conditions.with_field(field)).mean_energy for field in _FIELDS], axis=0)
    guess = np.array(
        [np.interp(np.log(energy), np.log(own), np.log(_FIELDS)) for energy, own in zip(wanted, rough.T, strict=True)]
    )
    lowest, highest = np.log(_FIELDS[[0, -1]])
    guess = guess.clip(np.log(1e-3), np.log(2e3))
    low, high, before = np.full(count, -np.inf), np.full(count, np.inf), np.full((2, count), np.nan)
    open_cases, warm = np.arange(count), list[Placed]()
    for iteration in range(_ITERATIONS):
        at = guess[open_cases]
        found, placed = sweep.solve(conditions.take(open_cases).with_field(np.exp(at)), warm=warm)
        miss = np.log(found.values["mean_energy"] / wanted[open_cases])
        too_low = np.where(
            np.isnan(miss), at < 0, miss < 0
        )  # solves fail under attachment at low fields, or in runaway
        low[open_cases], high[open_cases] = (
            np.where(too_low, at, low[open_cases]),
            np.where(too_low, high[open_cases], at),
        )
        width, tolerance = (high - low)[open_cases], conditions["tolerance"][open_cases]
        met = (np.abs(miss) <= tolerance / 20) | ((width < tolerance / 10) & (np.abs(miss) <= tolerance))
        hopeless = ~met & (
            (high[open_cases] <= lowest)
            | (low[open_cases] >= highest)
            | (width < 1e-5)
            | (iteration == _ITERATIONS - 1)
        )
        for index in np.flatnonzero(hopeless).tolist():
            nearest = (
                f"the nearest is {found.values['mean_energy'][index]:.4g} eV"
                if np.isfinite(miss[index])
                else "solves fail near it"
            )
            found.failures[index] = f"no field gives a mean energy of {wanted[open_cases[index]]:g} eV; {nearest}."
        found.values["field"] = np.exp(at)
        findings.absorb(open_cases[met | hopeless], found.take(np.flatnonzero(met | hopeless)))
        advance(int((met | hopeless).sum()))
        slope = (miss - before[1, open_cases]) / (at - before[0, open_cases])
        step = np.nan_to_num(-miss / np.where(slope > 0, slope, 0.5), nan=1.0).clip(-2, 2)
        step = np.where(too_low, np.abs(step), -np.abs(step))
        inside = (at + step > low[open_cases]) & (at + step < high[open_cases])
        before[:, open_cases] = at, miss
        guess[open_cases] = np.where(inside, at + step, (low + high)[open_cases] / 2).clip(lowest, highest)
        going = ~(met | hopeless)
        near, position = going & (np.abs(guess[open_cases] - at) < 0.3), np.cumsum(going) - 1
        warm = [
            replace(one, cases=position[one.cases[near[one.cases]]], states=one.states[near[one.cases]])
            for one in placed
        ]
        if not len(open_cases := open_cases[going]):
            break
    return findings
