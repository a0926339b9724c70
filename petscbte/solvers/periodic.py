"""The periodic solver.

Harmonic balance serves where the distribution follows the field weakly, and the start-up would take many periods.
Where it follows closely, a cycle has too many harmonics, but forgets its start fast: then the map of half a period
through TS is iterated, with Anderson acceleration.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ..adapt.atlas import Atlas, start_from, structures
from ..algebra.collocation import Collocation, resample, reversal
from ..algebra.options import Options
from ..algebra.stepping import StepFailure, Stepper
from ..algebra.workspace import Workspace, is_positive
from ..constants import RATE_FLOOR, Array, Indices
from ..errors import InputError
from ..gas.collisions import prepare
from ..gas.mixture import Gas
from ..inputs.conditions import Conditions
from ..inputs.waveform import steady_or_cosine
from ..operators.coefficients import RATE
from ..operators.space import GROWTH, LOG_DENSITY, Space
from ..ranks import Progress, Ranks, counter
from ..results.assembly import Findings, build_record, deliver
from ..results.result import Result
from .history import Control, knots_for_history, tail_floor, time_tolerance
from .series import TWO_TERM, Trace, series_distance, series_findings, series_values
from .steady import Sweep

_SHOWN = 64  # phases of half a period that a result holds
_PHASES = (3, 5, 7, 11, 15, 21, 29)  # of harmonic balance, by level
_MOST_COUPLED = 100  # phases times harmonics, past which a factorisation costs more than time steps do
_FORGETS = 1.5  # relaxation times in half a period, from which the map is iterated
_MAPS = 40
_PER_CASE = ("terms", "splines", "max_energy", "error")

# Means are taken on phases that crowd where the field passes zero, and the distribution changes fastest.
_EVEN = np.pi * np.arange(_SHOWN) / _SHOWN
_OFFSET = _EVEN + np.pi / (2 * _SHOWN)
_CROWDED, _MEAN_WEIGHTS = _OFFSET + 0.45 * np.sin(2 * _OFFSET), (1 + 0.9 * np.cos(2 * _OFFSET)) / _SHOWN
_ALL = np.r_[_EVEN, _CROWDED]


def periodic(
    gas: Gas,
    field: ArrayLike | None = None,
    frequency: ArrayLike | None = None,
    *,
    check: bool = True,
    comm: Any = None,
    petsc_options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    progress: Progress | None = None,
    **conditions: Any,
) -> Result:
    """The periodic state under the field `field`·cos(2π `frequency` t), in Td and Hz.

    The result holds the means over a cycle, and the growth `density_ratio` in one period. Its `cycle` is a result
    against `time`, at 128 even steps. `tolerance` and `error` cover the means, and the cycle but for its mobility
    and diffusion; `cycle.error` covers those too. The other arguments are those of `steady`.
    """
    ranks = Ranks(comm)
    with ranks.together():
        cases, collisions = prepare(gas, conditions | {"field": field, "frequency": frequency})
        if frequency is None:
            raise InputError("frequency (in Hz) is required")
        if (cases["field"] == 0).any():
            raise InputError("a periodic state needs a field above zero; use steady")
        cases.refuse("growth", "describes a steady state, and has no meaning in time")
        options = Options(petsc_options, options_prefix)

    def solve(own: Indices) -> Findings:
        findings, advance = Findings(len(own)), counter(progress, len(own))
        with options.applied(), Workspace(options) as workspace:
            sweep = Sweep(collisions, workspace)
            for index, case in enumerate(own.tolist()):
                one = cases.take([case])
                findings.absorb(np.array([index]), _Periodic(sweep.atlas(one["tolerance"][0]), workspace, one).solve())
                advance(1)
        return findings

    findings = ranks.spread(len(cases), solve)
    options.warn_unused()
    means, cycle = _split(findings, cases)
    record = build_record("periodic", collisions, cases, means)
    record.cycle = build_record("transient", collisions, cases, cycle, cycle.values["time"][0])
    return deliver(record, check)


def _split(findings: Findings, conditions: Conditions) -> tuple[Findings, Findings]:
    """The means, and the whole cycle, from the findings at the phases `_ALL` of its first half."""
    per_case = {name: findings.values[name] for name in _PER_CASE}
    cycle_error = {"error": findings.values.pop("series_error")}
    series = {name: value for name, value in findings.values.items() if name not in _PER_CASE}
    signs = {name: -1.0 if name in ("field", "drift_velocity", "drift_vector") else 1.0 for name in series}
    means = {
        name: np.tensordot(value[:, _SHOWN:], _MEAN_WEIGHTS, axes=(1, 0)) * (signs[name] > 0) + 0.0
        for name, value in series.items()
    }
    cycle = {
        name: np.concatenate([value[:, :_SHOWN], signs[name] * value[:, :_SHOWN]], axis=1)
        for name, value in series.items()
    }
    del means["field"]
    growth = (means["ionization_rate"] - means["attachment_rate"]) * conditions["gas_density"] / conditions["frequency"]
    means["log_density_ratio"] = growth
    cycle["log_density_ratio"][:, _SHOWN:] += growth[:, None] / 2
    cycle["time"] = np.arange(2 * _SHOWN) / (2 * _SHOWN * conditions["frequency"][:, None])
    with np.errstate(over="ignore"):
        for values in (means, cycle):
            values["density_ratio"] = np.exp(values["log_density_ratio"])
    mean_profiles, cycle_profiles = [], []
    for one in findings.profiles:
        even, half = np.array([l % 2 == 0 for l, _ in one.harmonics]), one.coefficients[:, :_SHOWN]
        mean_profiles.append(
            replace(one, coefficients=np.tensordot(one.coefficients[:, _SHOWN:], _MEAN_WEIGHTS, axes=(1, 0)) * even)
        )
        cycle_profiles.append(replace(one, coefficients=np.concatenate([half, np.where(even, half, -half)], axis=1)))
    return replace(findings, values=means | per_case, profiles=mean_profiles), replace(
        findings, values=cycle | per_case | cycle_error, profiles=cycle_profiles
    )


def _cycle_distance(first: Trace, second: Trace) -> float:
    """Over the cycle, but for the two-term integrals, of which only the means count.

    They weigh the slope of F_0 among slow electrons, which rings with far more harmonics than anything else has.
    """
    gap = series_distance(first, second, leave_out=TWO_TERM)
    for name in TWO_TERM if np.isfinite(gap) else ():
        mine, other = (trace.values[name][_SHOWN:] for trace in (first, second))
        scale = np.abs(mine) @ _MEAN_WEIGHTS if first.space.terms == second.space.terms else np.abs(mine).max()
        gap = max(gap, abs((mine - other) @ _MEAN_WEIGHTS) / scale)
    return gap


class _Periodic:
    """One case."""

    def __init__(self, atlas: Atlas, workspace: Workspace, conditions: Conditions) -> None:
        self.atlas, self.workspace, self.conditions = atlas, workspace, conditions
        self.structure = next(structures(conditions))[0]
        self.amplitude, self.angular = float(conditions["field"][0]), 2 * np.pi * float(conditions["frequency"][0])
        self.omega = self.angular / (RATE * conditions["gas_density"][0])
        self._last: Trace | None = None

    def solve(self) -> Findings:
        atlas, conditions = self.atlas, self.conditions
        self.estimate = atlas.estimate(conditions)[0]
        forgetting = np.pi * self.estimate.relaxation[0] / (RATE * self.omega)
        self._first = 0 if forgetting < 0.05 else 1 if forgetting < 0.5 else 2
        knots, trace = (
            knots_for_history(atlas, conditions, [self.amplitude * (1.0 if forgetting < 0.05 else np.sqrt(2))])[0],
            None,
        )
        if forgetting < _FORGETS:
            run, levels = self._balance, len(_PHASES) - self._first
            control = Control(atlas, conditions, self.structure, run, levels, _cycle_distance)
            trace = control.solve(knots)
        if trace is None or (trace.failure and not self.workspace.options.has("snes_max_it")):
            fields = self.amplitude * np.array([np.sqrt(2), min(0.5, 2 / np.sqrt(forgetting))])
            run, knots = self._iterate, knots_for_history(atlas, conditions, fields.tolist())[0]
            control = Control(atlas, conditions, replace(self.structure, driven=True), run, 6, _cycle_distance)
            trace = control.solve(knots, patience=3)
        if not trace.failure and (space := control.on_grid_by_hand(trace)) is not trace.space:
            trace = control.measured(trace, run(space, control.level + 1), "the grid")
        findings = series_findings(trace, atlas.collisions, conditions, self.amplitude * np.cos(_ALL))
        findings.values["series_error"] = np.array([trace.series_error])
        if trace.failure:
            findings.failures[0] = f"{trace.failure}. Loosen the tolerance, or follow the start-up with transient."
        return findings

    def _start(self, space: Space, phases: Array) -> Array:
        """States at these phases from the last run, or else from the estimate."""
        if self._last is None:
            return np.repeat(start_from(space, self.estimate.log_f, self.estimate.growth), len(phases), axis=0)
        position = phases / np.pi * _SHOWN
        below = position.astype(int).clip(max=_SHOWN - 2)
        first, second = self._last.states[below], self._last.states[below + 1]
        return space.adopt_states(self._last.space, first + (position - below)[:, None] * (second - first))

    def _trace(self, space: Space, states: Array) -> Trace:
        """A trace from the states at the phases `_ALL`."""
        order = np.argsort(_ALL)
        growth = CubicSpline(
            np.r_[_ALL[order], np.pi], np.r_[states[order, GROWTH], states[0, GROWTH]], bc_type="periodic"
        )
        states[:, LOG_DENSITY] = growth.antiderivative()(_ALL) / self.omega
        self._last = Trace(
            space, states, series_values(space, self.conditions, states, self.amplitude * np.cos(_ALL)), states[:0]
        )
        return self._last

    def _failed(self, space: Space, reason: str) -> Trace:
        return Trace(space, np.zeros((0, space.size)), {}, np.zeros((0, space.size)), reason)

    def _balance(self, space: Space, level: int) -> Trace:
        count = _PHASES[self._first + level]
        if count * space.shape[1] > _MOST_COUPLED and self._first + level > 1:
            return self._failed(space, "the cycle has too many harmonics")
        newton, phases = self.workspace.solver(Collocation, space, count), np.pi * np.arange(count) / count
        newton.equation.set_conditions(self.conditions.take([0] * count).with_field(self.amplitude * np.cos(phases)))
        newton.set_frequency(self.omega)
        states, solved = newton.solve(self._start(space, phases), self.atlas.tolerance / 2)
        if not (solved.all() and is_positive(space, states).all()):
            return self._failed(space, newton.failure() if newton.reason < 0 else "the distribution is not positive")
        return self._trace(space, resample(space, states, _ALL))

    def _iterate(self, space: Space, level: int) -> Trace:
        tolerance, order, signs = self.atlas.tolerance, np.argsort(_ALL), reversal(space)
        stepper = self.workspace.solver(Stepper, space, 1, evolves=True)
        waveform = steady_or_cosine(self.conditions, np.pi / self.angular)
        rows = np.vstack([space.radial.energy, space.radial.rates])
        rates = self.estimate.rates if self._last is None else self._last.values["rates"].max(axis=0, keepdims=True)
        state, images, defects = self._start(space, np.zeros(1))[0], [], []
        states = np.empty((len(_ALL), space.size))
        for _ in range(_MAPS):
            stepper.begin(self.conditions, state[None], time_tolerance(tolerance, level), tail_floor(rates, tolerance))
            try:
                for index in order:
                    states[index] = stepper.advance_to(_ALL[index] / self.angular, waveform)[0]
                image = signs * stepper.advance_to(np.pi / self.angular, waveform)[0]
            except StepFailure as failure:
                return self._failed(space, str(failure))
            images.append(image)
            defects.append((image - state)[:GROWTH])
            # The mixture of the images whose defect is least; it also shows how far the fixed point still is.
            mixing = np.linalg.lstsq(np.diff(defects, axis=0).reshape(-1, space.unknowns).T, defects[-1], rcond=1e-10)[
                0
            ]
            following = image - mixing @ np.diff(images, axis=0).reshape(-1, space.size)
            scale = np.maximum(
                np.abs(states[:, space.isotropic] @ rows.T).max(axis=0),
                np.r_[0.0, [RATE_FLOOR / RATE] * (len(rows) - 1)],
            )
            dipole = np.abs(space.dipole_moments(space.radial.flux, np.vstack([following - state, states])))
            change = max(
                (np.abs(rows @ (following - state)[space.isotropic]) / scale).max(), dipole[0].max() / dipole[1:].max()
            )
            if change < tolerance / (3 * 2**level) + 10 * time_tolerance(tolerance, level + 1):
                return self._trace(space, states)
            state = following
        return self._failed(space, f"{_MAPS} half periods did not reach a periodic state")
