"""The transient solver."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import interrupts
from ..adapt.knots import merged
from ..adapt.problem import ONLY_CASE, alike_cases
from ..basis.distributions import Distributions
from ..basis.splines import Grid
from ..constants import Array, Indices
from ..errors import Interrupted
from ..gas.mixture import Gas
from ..initial import Start, prepare_in_time, starts
from ..inputs.conditions import Conditions, check_steady
from ..inputs.keywords import KeywordsInTime, lists_conditions
from ..inputs.waveform import check_times, steady_or_cosine
from ..operators.space import CLOCK, LOG_DENSITY
from ..ranks import Progress, share_of
from ..results.assembly import SHORT, Findings, build_record, deliver
from ..results.result import Result
from ..results.wanted import TWO_TERM
from .calls import Call, check_mode
from .history import History
from .problems.evolution import Finished
from .problems.series import has_died_out
from .reporting import (
    blank_series,
    check_in_time,
    check_sign,
    profiles_of,
    reported_series,
    resolution_of,
    warn_of_extinction,
    warn_of_fixed,
    warn_of_uncounted,
)
from .survey import Piece, Survey
from .sweep import Sweep

_START_SHARE = 0.3  # of the tolerance, left to an initial steady state


@lists_conditions(KeywordsInTime)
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
    **conditions: Unpack[KeywordsInTime],
) -> Result:
    """The distribution and its coefficients at `times`, from t = 0. `tolerance` covers the error of the time steps too.

    Args:
        gas: the cross sections and fractions.
        field: E/N in Td: numbers, which `frequency` makes the amplitude of a cosine, or a function of t in s.
            With `frequency`, a function or a `waveform` describes one period from t = 0, and repeats.
        times: rising times in s at which results are wanted.
        initial: the mean energy in eV of a Maxwellian, "steady", a result or its file, or a function F_0 of the energy.
            By default, a Maxwellian at the gas temperature; with `perturb`, the steady state.
        perturb: the degree l of a harmonic. The run then starts with the F_0 of `initial`, with the harmonic l as large
            as that isotropic part, and with no other anisotropy.
        waveform: in place of `field`, a CSV file with the columns time and field, or a pair of arrays in s and Td.
        breakpoints: times in s that no step may cross. A function's pulses longer than 1e-5 of the run are found
            without them. With `frequency` they belong to one period, and repeat.
        check: whether to raise if a case fails; otherwise `converged` marks it.
        comm: spread the cases over these MPI ranks, which all get the whole result.
        device: "cpu" or "cuda".
        petsc_options: options for TS, SNES, KSP and PC, without dash or prefix.
        options_prefix: the prefix under which PETSc's database sets them; "bte_" by default.
        progress: called with (done, total).
        **conditions: those listed below. Times scale as 1/N, so give `gas_density` or `pressure`.

    Returns:
        A `Result` in the units of `steady`, whose values have the shape of the conditions and then an axis of `time`.
            `drift_velocity` is signed, and `density_ratio` is n/n(0). `mobility` and `transverse_diffusion` are the
            two-term integrals of the present F_0.

    Raises:
        InputError: if an argument is wrong.
        ConvergenceError: with `check`, if a case misses the tolerance. Its `result` has all cases.
        Interrupted: at Ctrl-C. Its `result` holds the times that had been reached.

    Examples:
        Electrons of 5 eV heat up to the steady state of 100 Td:

        >>> import petscbte as bte
        >>> argon = bte.Gas.builtin("Ar")
        >>> result = bte.transient(argon, field=100, times=[0, 1e-6], initial=5.0, pressure=133, terms=2)
        >>> result.mean_energy.round(1)
        array([5. , 6.8])
    """
    call, interrupted = Call(comm), list[int]()
    with call.ranks.together():
        wanted = check_times(times)
        cases, collisions, varying = prepare_in_time(gas, field, waveform, breakpoints, wanted[-1], conditions)
        degree = None if perturb is None else check_mode("perturb", perturb, cases)
        start_of = starts("steady" if initial is None and degree is not None else initial, cases)
        call.configure(petsc_options, options_prefix, device)

    def solve(sweep: Sweep, own: Indices) -> Findings:
        findings = Findings(len(own))
        for index, case in enumerate(own.tolist()):
            one = cases.take([case])
            drive = varying or steady_or_cosine(one, wanted[-1])
            at_start = _without_frequency(one).with_field(drive.at(0.0))
            survey = Survey(sweep.grids, sweep.workspace, at_start, next(alike_cases(one))[0], drive, wanted)
            history = History(survey, share_of(progress, index, len(own)))
            try:
                if interrupted:
                    raise KeyboardInterrupt
                _run(sweep, history, start_of(case), degree)
            except KeyboardInterrupt:
                interrupted.append(case)
                history.failure = "interrupted before the tolerance was met"
            findings.absorb(np.array([index]), _findings_of(history, one))
            if interrupts.take():  # it came after the last step
                interrupted.append(case)
        return findings

    findings = call.spread(collisions, cases, solve, wanted, initial, degree, waveform, breakpoints)
    for doubt in () if varying is None else varying.doubts:
        findings.doubt(doubt, 1.0, doubt)
    if not any(call.ranks.gather(bool(interrupted))):
        return deliver(build_record("transient", collisions, cases, findings, wanted), check)
    reached = int(np.isfinite(findings.values["mean_energy"]).sum(axis=1).max())
    findings.values = {name: value[:, :reached] if value.ndim > 1 else value for name, value in findings.values.items()}
    findings.profiles = [replace(one, coefficients=one.coefficients[:, :reached]) for one in findings.profiles]
    raise Interrupted(Result(build_record("transient", collisions, cases, findings, wanted[:reached])))


def _without_frequency(conditions: Conditions) -> Conditions:
    numbers = conditions.numbers | {"frequency": np.full(len(conditions), np.nan)}
    return replace(conditions, numbers=numbers, given=conditions.given - {"frequency"})


def _run(sweep: Sweep, history: History, start: Start | None, degree: int | None) -> None:
    error = 0.0
    if start is None:
        conditions = history.survey.conditions
        check_steady(conditions)
        numbers = conditions.numbers | {"tolerance": _START_SHARE * conditions["tolerance"]}
        found = sweep.solve(replace(conditions, numbers=numbers, quantities=("drift_velocity", "rates")))
        if found.failures:
            history.failure = f"the initial steady state was not found: {found.failures[0]}"
            return
        start, error = Start.of(found.profiles[0], 0), float(found.values["error"][0])
        history.doubts = {topic: doubt for topic, doubt in found.doubts.items() if topic.startswith(SHORT)}
    if degree is None:
        history.run(start, 2, error)
    else:
        history.run(start.perturbed(degree), max(degree + 1, 2), error)


def _findings_of(history: History, conditions: Conditions) -> Findings:
    """Where the windows did not reach the end, the survey stands in for the rest, as far as it got."""
    survey, findings = history.survey, Findings(1, doubts=dict(history.doubts))
    blank_series(findings, survey.wanted, conditions, len(survey.times))
    findings.store(ONLY_CASE, {"field": survey.fields[None]})
    pieces = [piece for piece, _ in history.windows]
    errors = [finished.error[0] for _, finished in history.windows]
    if history.failure:
        findings.failures[0] = history.failure
    done = sum(piece.states.shape[1] for piece in pieces)
    if done < len(survey.times) and (rough := survey.piece()) is not None and rough.states.shape[1] > done:
        values = {name: value[:, done:] for name, value in rough.values.items()}
        pieces.append(replace(rough, states=rough.states[:, done:], values=values))
        if history.failure or not errors:
            errors.append(np.nan)
    if not any(piece.states.size for piece in pieces):
        return findings
    for name, value in reported_series(_joined(pieces, len(history.windows))).items():
        if name in findings.values:
            findings.values[name][:, : value.shape[1]] = value
    findings.profiles.append(profiles_of(_on_one_grid(pieces, len(survey.times)), ONLY_CASE, series=True))
    used = [resolution_of(piece.space, 1) for piece in pieces]
    findings.store(ONLY_CASE, {name: max(one[name] for one in used) for name in used[0]} | {"error": [np.max(errors)]})
    _add_warnings(findings, history, conditions, pieces if history.failure else pieces[: len(history.windows)])
    return findings


def _add_warnings(findings: Findings, history: History, conditions: Conditions, pieces: list[Piece]) -> None:
    """Those about these `pieces`, each with the field and the time at which it is worst, and about the windows."""
    survey, done = history.survey, 0

    def at(times: Array) -> Conditions:
        return conditions.at_times(times, np.array([survey.waveform.at(time) for time in times.tolist()]))

    for index, piece in enumerate(pieces):
        if count := piece.states.shape[1]:
            check_in_time(piece.space, at(survey.times[done : done + count]), piece.states[0], findings)
        passed = piece.passed[1:] if index else piece.passed  # a window starts where the last one ended
        check_sign(piece.space, at(passed[:, CLOCK].clip(0, survey.times[-1])), passed, findings)
        done += count
    for _, finished in history.windows:
        when = at(_time_of_largest_error(finished))
        warn_of_uncounted(findings, when, finished.verdict, finished.uncounted, finished.scale)
        if finished.fixed:
            warn_of_fixed(findings, when, finished.error, finished.fixed)
    if "log_density_ratio" in findings.values:
        is_gone = has_died_out(findings.values)[0] | (survey.times >= survey.died_out)
        if is_gone.any():
            warn_of_extinction(findings, at(survey.times[is_gone][:1]).describe(0))


def _time_of_largest_error(finished: Finished) -> Array:
    """Where in a window the reported solution is furthest from its first companion."""
    reported, other = finished.verdict.reported, finished.verdict.companions[0]
    times = reported.extra["times"][0]
    gaps = [np.abs(reported.values[name] - other.values[name]) / finished.scale[name] for name in (*TWO_TERM, "rates")]
    return times[np.max([gap.reshape(len(times), -1).max(axis=1) for gap in gaps], axis=0).argmax(keepdims=True)]


def _joined(pieces: list[Piece], windows: int) -> dict[str, Array]:
    """Each of the first so many pieces counts the density from its own start. The survey counts it from t = 0."""
    values = {name: np.concatenate([piece.values[name] for piece in pieces], axis=1) for name in pieces[0].values}
    starts = np.cumsum([0.0, *(piece.passed[-1, LOG_DENSITY] for piece in pieces[:windows])])
    starts[windows:] = 0.0
    values["log_density_ratio"] += np.repeat(starts[: len(pieces)], [piece.states.shape[1] for piece in pieces])
    return values


def _on_one_grid(pieces: list[Piece], times: int) -> Distributions:
    """A result holds one grid for a case. It is everywhere as fine as that of any window."""
    parts = [piece.space.distributions(piece.states[0]) for piece in pieces if piece.states.size]
    grid = parts[0].grid if len(parts) == 1 else Grid(merged([one.grid.knots for one in parts]))
    harmonics = max((one.harmonics for one in parts), key=len)
    coefficients = np.full((times, len(harmonics), grid.size), np.nan)
    moved = np.concatenate([one.on(grid, harmonics).normalised().coefficients for one in parts])
    coefficients[: len(moved)] = moved
    return Distributions(grid, harmonics, coefficients, np.zeros(times))
