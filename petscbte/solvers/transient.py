"""The transient solver."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..adapt.atlas import structures
from ..algebra.options import Options
from ..algebra.stepping import BY_HAND_OPTIONS, StepFailure, Stepper
from ..algebra.workspace import Workspace
from ..constants import AREA, TOWNSEND, Array, Indices
from ..errors import InputError, Interrupted
from ..gas.mixture import Gas
from ..initial import Start, prepare_in_time, starts
from ..inputs.conditions import Conditions, check_scalar, check_steady
from ..inputs.keywords import Number
from ..inputs.waveform import Waveform, check_times, steady_or_cosine, stops_of
from ..operators.coefficients import RATE
from ..operators.device import device_named
from ..operators.space import Space
from ..ranks import Progress, Ranks, share_of
from ..results.assembly import Findings, build_record, deliver
from ..results.result import Result
from .history import Control, knots_for_history, tail_floor, time_tolerance
from .series import Trace, series_findings, series_values
from .steady import Sweep

_LEVELS = 7
_PASSED = 24  # states kept from along the way, at least


def transient(
    gas: Gas,
    field: ArrayLike | Callable[[float], float] | None = None,
    times: ArrayLike | None = None,
    *,
    initial: Any = None,
    perturb: int | None = None,
    waveform: Any = None,
    breakpoints: ArrayLike | None = None,
    check: bool = True,
    comm: Any = None,
    device: str = "cpu",
    petsc_options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    progress: Progress | None = None,
    **conditions: Any,
) -> Result:
    """The distribution and its coefficients at `times`, from t = 0. `tolerance` covers the time error too.

    Args:
        field: E/N in Td: numbers, which `frequency` makes the amplitude of a cosine, or a function of t in s.
        times: rising times in s at which results are wanted.
        initial: the mean energy in eV of a Maxwellian, "steady", a result or its file, or a function F_0 of the energy.
            By default, a Maxwellian at the gas temperature; with `perturb`, the steady state.
        perturb: an l. The start keeps its f_00, has the same function in f_l0, and nothing else.
        waveform: in place of `field`, a CSV file with the columns time and field, or a pair of arrays.
        breakpoints: times that no step may cross. A function's pulses longer than 1e-5 of the run are found without.

    The other arguments are those of `steady`. Ctrl-C raises `Interrupted`, whose `result` holds what was computed.
    """
    ranks, interrupted = Ranks(comm), list[int]()
    with ranks.together():
        wanted = check_times(times)
        cases, collisions, varying = prepare_in_time(gas, field, waveform, breakpoints, wanted[-1], conditions)
        degree = None if perturb is None else check_mode("perturb", perturb, cases)
        start_of = starts("steady" if initial is None and degree is not None else initial, cases)
        options, workplace = Options(petsc_options, options_prefix), device_named(device)

    def solve(own: Indices) -> Findings:
        findings = Findings(len(own))
        with options.applied(), Workspace(options, workplace) as workspace:
            sweep = Sweep(collisions, workspace)
            for index, case in enumerate(own.tolist()):
                one = cases.take([case])
                report = share_of(progress, index, len(own))
                run = _Transient(sweep, one, varying or steady_or_cosine(one, wanted[-1]), wanted, report)
                try:
                    if interrupted:
                        raise KeyboardInterrupt
                    trace = run.solve(start_of(case), degree)
                except KeyboardInterrupt:
                    interrupted.append(case)
                    trace = run.salvage()
                findings.absorb(np.array([index]), run.findings_of(trace))
        return findings

    findings = ranks.spread(len(cases), solve)
    options.warn_unused()
    if not any(ranks.gather(bool(interrupted))):
        return deliver(build_record("transient", collisions, cases, findings, wanted), check)
    reached = int(np.isfinite(findings.values["mean_energy"]).sum(axis=1).max())
    findings.values = {name: value[:, :reached] if value.ndim > 1 else value for name, value in findings.values.items()}
    findings.profiles = [replace(one, coefficients=one.coefficients[:, :reached]) for one in findings.profiles]
    raise Interrupted(Result(build_record("transient", collisions, cases, findings, wanted[:reached])))


def check_mode(name: str, given: Any, conditions: Conditions) -> int:
    """An l that must lie within the terms."""
    degree = int(check_scalar(name, given, Number("", "", high=limits.TERMS // 2, whole=True)))
    if (conditions["terms"] <= degree).any():
        terms = int(np.nanmin(conditions["terms"]))
        raise InputError(
            f"{name}={degree} is beyond terms={terms}, which has l = 0 to {terms - 1}; "
            f"raise terms to {degree + 1} or more"
        )
    return degree


def place(space: Space, start: Start) -> Array:
    """The normalised state nearest to a start."""
    grid = space.grid
    harmonics = tuple(one for one in space.harmonics if one in start.harmonics)
    energies = grid.points.ravel() ** 2
    parts = [grid.project(l % 2, start.evaluate(energies, l, m) / np.sqrt(2 * l + 1)) for l, m in harmonics]
    return space.adopt(grid, harmonics, np.stack(parts, axis=1)[None])


class _Transient:
    """One case."""

    def __init__(
        self, sweep: Sweep, conditions: Conditions, waveform: Waveform, times: Array, report: Callable[[float], None]
    ) -> None:
        self.sweep, self.conditions, self.waveform, self.times, self.report = sweep, conditions, waveform, times, report
        self.atlas, self.workspace = sweep.atlas(conditions["tolerance"][0]), sweep.workspace
        self.structure = replace(next(structures(conditions))[0], driven=waveform.varies)
        self.fields = np.array([waveform.at(time) for time in times.tolist()])
        self.stops = stops_of(times, waveform)
        self.control = Control(self.atlas, conditions, self.structure, self._run, _LEVELS)
        self._failure, self._work, self._share = "interrupted", 0.0, 0.0
        self._current: tuple[Space, list[Array], list[Array]] | None = None
        self._complete: Trace | None = None

    def solve(self, start: Start | None, degree: int | None) -> Trace | None:
        if (start := start or self._steady_start()) is None:
            return None
        self.start = start if degree is None else start.perturbed(degree)
        waveform, conditions, options = self.waveform, self.conditions, self.workspace.options
        gain = 0.5 * TOWNSEND / AREA * waveform.peak * RATE * conditions["gas_density"][0] * self.times[-1]
        cools = waveform.least > 0 or conditions["gas_temperature"][0] > 0
        fields = [waveform.peak, waveform.least] if cools else [waveform.peak]
        if not (cools or waveform.peak):  # nothing heats: the start sets the scale, and refinement follows the cooling
            fields = [1e-2]
        knots, steady = knots_for_history(self.atlas, without_frequency(conditions), fields, self.start, gain)
        self._rates = steady.rates.max(axis=0, keepdims=True)
        timed_by_hand = options.has(*BY_HAND_OPTIONS)
        with Workspace(options.without_user(), self.workspace.device) as reference:
            self._stepping = reference if timed_by_hand else self.workspace
            trace = self.control.solve(knots, least_terms=2 if degree is None else degree + 1, patience=1)
        if trace.failure or ((space := self.control.on_grid_by_hand(trace)) is trace.space and not timed_by_hand):
            return trace
        self._stepping = self.workspace
        return self.control.measured(
            trace, self._run(space, self.control.level + 1), "the time steps" if timed_by_hand else "the grid"
        )

    def _steady_start(self) -> Start | None:
        field = self.waveform.at(0.0)
        conditions = without_frequency(self.conditions).with_field(abs(field))
        check_steady(conditions)
        found = self.sweep.solve(
            replace(conditions, numbers=conditions.numbers | {"tolerance": conditions["tolerance"] / 3})
        )[0]
        if found.failures:
            self._failure = f"the initial steady state was not found: {found.failures[0]}"
            return None
        start = Start.of(found.profiles[0], 0)
        return (
            start
            if field >= 0
            else replace(start, evaluate=lambda energies, l, m: (-1) ** l * start.evaluate(energies, l, m))
        )

    def _run(self, space: Space, level: int) -> Trace:
        stepper, tolerance = self._stepping.solver(Stepper, space, 1, evolves=True), self.atlas.tolerance
        states, wanted = place(space, self.start), set(self.times.tolist())
        kept, passed, steps = list[Array](), [states[0]], [0, 1]
        self._current = space, kept, passed
        milestones = np.r_[0.0, self.stops], np.linspace(0, 1, len(self.stops) + 1)

        # The runs to come are not known. A rough one is followed at least by one that is five times dearer.
        cost = space.unknowns * space.terms * 2.0**level
        expected = self._work + cost * (1 if level > self.control.level else 6)

        def on_step(time: float, now: Array) -> None:
            steps[0] += 1
            if steps[0] % steps[1] == 0:
                passed.append(now[0])
            if len(passed) > 2 * _PASSED:
                passed[:], steps[1] = passed[::2], 2 * steps[1]
            if steps[0] % 16 == 0:
                done = self._work + cost * float(np.interp(time, *milestones))
                self._share = max(self._share, min(done / expected, 0.95))
                self.report(self._share)

        stepper.on_step = on_step
        stepper.begin(
            self.conditions.with_field(self.waveform.at(0.0)),
            states,
            time_tolerance(tolerance, level),
            tail_floor(self._rates, tolerance),
        )
        try:
            for stop in self.stops.tolist():
                states = stepper.advance_to(stop, self.waveform if self.waveform.varies else None)
                if stop in wanted:
                    kept.append(states[0])
        except StepFailure as failure:
            return self._trace(f"{failure}. Try another -ts_type, and see -ts_monitor.")
        self._complete, self._work = self._trace(), self._work + cost
        self._rates = self._complete.values["rates"].max(axis=0, keepdims=True)
        return self._complete

    def _trace(self, failure: str = "") -> Trace:
        assert self._current is not None
        space, kept, passed = self._current
        states = np.reshape(kept, (-1, space.size))
        values = series_values(space, self.conditions, states, self.fields[: len(kept)]) if kept else {}
        passing = series_values(space, self.conditions, np.array(passed), np.zeros(len(passed)))
        return Trace(space, states, values, np.array(passed), failure, passing)

    def salvage(self) -> Trace | None:
        """After Ctrl-C: the best complete run, or else the part of the first that was done."""
        trace = self.control.best or self._complete or (self._trace() if self._current else None)
        return trace and replace(trace, failure="interrupted before the tolerance was met")

    def findings_of(self, trace: Trace | None) -> Findings:
        findings = series_findings(trace, self.atlas.collisions, self.conditions, self.fields)
        if trace is None or trace.failure:
            findings.failures[0] = self._failure if trace is None else trace.failure
        return findings


def without_frequency(conditions: Conditions) -> Conditions:
    numbers = conditions.numbers | {"frequency": np.full(len(conditions), np.nan)}
    return replace(conditions, numbers=numbers, given=conditions.given - {"frequency"})
