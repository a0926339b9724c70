"""The particle solver."""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import InputError, Interrupted, suggest
from ..gas.collisions import Collisions, prepare
from ..gas.mixture import Gas
from ..initial import prepare_in_time, starts
from ..inputs.conditions import Conditions, check_scalar, check_steady
from ..inputs.keywords import KeywordsInTime, Number, lists_conditions
from ..inputs.waveform import check_times, steady_or_cosine
from ..ranks import Progress, Ranks, share_of
from ..results.assembly import Findings, build_record, deliver, named
from ..results.result import Record, Result, Values
from ..results.wanted import Wanted
from .case import Case
from .hardware import Node
from .steady import SteadyCase
from .swarm import ISLANDS, Settings, Stopped
from .transient import TransientCase

SCHEMES = ("null-collision", "fixed-step")
_TOLERANCE = 1e-2
_FEW = 100 * ISLANDS  # particles, under which the population's control and its pairs bias the result by over 0.3%
_MOST_TIMES = 10_000


@lists_conditions(KeywordsInTime)
def dsmc(
    gas: Gas,
    field: ArrayLike | Callable[[float], float] | None = None,
    times: ArrayLike | None = None,
    *,
    particles: int | None = None,
    seed: int | None = None,
    scheme: str | None = None,
    time_step: float | None = None,
    time_limit: float | None = None,
    initial: Any = None,
    waveform: Any = None,
    breakpoints: ArrayLike | None = None,
    threads: int | None = None,
    check: bool = True,
    comm: Any = None,
    device: str = "cpu",
    progress: Progress | None = None,
    **conditions: Unpack[KeywordsInTime],
) -> Result:
    """A steady state, or with `times` a transient, by direct simulation Monte Carlo.

    Each value has a `standard_error`. `error` is the largest relative one, without rates under 1e-18 m³/s and the drift
    of a transient. A steady run samples until that meets `tolerance`, here 1e-2 by default. A transient is repeated
    until it does, unless `particles` is given. With Coulomb collisions, the errors include the bias of their step.
    `terms` is the number of F_l to record, 8 by default.

    Args:
        gas: the cross sections and fractions.
        field: E/N in Td; with `times`, it may be a function of the time in s.
        times: in s, at which to report a transient. Without them, the steady state is sampled.
        particles: how many electrons to follow; 32768 by default.
        seed: reproduces a run on any number of threads and ranks. Without one, the notes give the one drawn.
        scheme: "null-collision" (exact flights, the default) or "fixed-step".
        time_step: in s, fixes the step of Coulomb collisions and of the fixed-step scheme, which it implies where there
            are no Coulomb collisions. By default it follows the tolerance.
        time_limit: the seconds after which a case stops, unconverged; 3600 by default.
        initial: the start of a transient, as in `transient`.
        waveform: in place of `field`, as in `transient`.
        breakpoints: the times in s at which a field that is a function has kinks or jumps.
        threads: of each rank; by default its share of the cores.
        check: whether to raise if a case fails; otherwise `converged` marks it.
        comm: spread the particles over these MPI ranks, which all get the result.
        device: "cpu" or "cuda".
        progress: called with (done, total).
        **conditions: those of `steady` and `transient`, but for `splines`, `max_energy` and `rate_floor`.

    Returns:
        A `Result` in the units of `steady` or `transient`, with `standard_error` and `distribution_error`.

    Raises:
        InputError: if an argument is wrong, or the run would take over three hours and has no `time_limit`.
        ConvergenceError: with `check`, if a case has stopped at the `time_limit`.
        Interrupted: at Ctrl-C. Its `result` holds what had been sampled.

    Examples:
        >>> result = dsmc(Gas.builtin("Ar"), field=500, particles=4000, tolerance=0.05, seed=1)
        >>> round(result.mean_energy), result.standard_error["mean_energy"] < 0.1
        (10, True)
    """
    ranks = Ranks(comm)
    node = Node(ranks)
    varying = None
    with ranks.together():
        given: dict[str, Any] = {"tolerance": _TOLERANCE}
        given |= {name: value for name, value in conditions.items() if value is not None}
        if times is None:
            in_time = {
                "initial": initial,
                "waveform": waveform,
                "breakpoints": breakpoints,
                "frequency": given.get("frequency"),
                "a field that is a function": field if callable(field) else None,
            }
            for name, value in in_time.items():
                if value is not None:
                    raise InputError(f"{name} needs times, as dsmc then follows a transient")
            wanted = None
            cases, collisions = prepare(gas, given | {"field": field})
            check_steady(cases)
        else:
            wanted = check_times(times)
            limits.check("times in dsmc", len(wanted), _MOST_TIMES)
            cases, collisions, varying = prepare_in_time(gas, field, waveform, breakpoints, wanted[-1], given)
            start_of = starts(initial, cases)
        for name in ("splines", "max_energy", "rate_floor"):
            cases.refuse(name, "has no meaning for particles")
        Wanted.checked(cases, collisions, "steady" if times is None else "time", lacking=("process_power",))
        chosen = _settings(particles, seed, scheme, time_step, time_limit, node.kernels(device, threads), ranks, cases)
    fields = None if varying is None or wanted is None else [varying.at(time) for time in wanted.tolist()]
    ranks.agree(
        "the input of dsmc",
        gas,
        cases,
        {"times": wanted, "initial": initial, "waveform": (varying, fields)},
        {"particles": particles, "seed": seed, "scheme": scheme, "time_step": time_step, "time_limit": time_limit},
    )
    settings = replace(chosen, seed=ranks.broadcast(chosen.seed), threads=sum(ranks.gather(chosen.threads)))
    findings = Findings(len(cases))
    interrupted = False
    for index in range(len(cases)):
        one = cases.take([index])
        kind = SteadyCase if wanted is None else TransientCase
        case = kind(collisions, one, settings, index, share_of(progress, index, len(cases)))
        failure = ""
        try:
            if interrupted:  # so that the cases that are left are marked alike
                raise KeyboardInterrupt
            if isinstance(case, SteadyCase):
                case.run()
            elif wanted is not None:
                case.run(varying or steady_or_cosine(one, wanted[-1]), wanted, start_of(index))
        except Stopped as stop:
            failure = f"{stop}, with an error of {case.error:.1e}." if math.isfinite(case.error) else f"{stop}."
        except KeyboardInterrupt:
            interrupted = True
            failure = "interrupted before the tolerance was met."
        findings.absorb(np.array([index]), _judged(case, failure))
    if varying is not None:
        for message in varying.doubts:
            findings.doubt(message, 1.0, message)
    record = _record(collisions, cases, findings, wanted)
    if seed is None:
        record.notes += (f"the seed was {settings.seed}.",)
    if interrupted:
        raise Interrupted(Result(record))
    return deliver(record, check)


def _settings(
    particles: Any,
    seed: Any,
    scheme: Any,
    time_step: Any,
    time_limit: Any,
    kernels: Any,
    ranks: Ranks,
    cases: Conditions,
) -> Settings:
    """Check the arguments that only particles have."""
    if particles is not None:
        particles = int(check_scalar("particles", particles, Number("", "", low=2 * ISLANDS, whole=True)))
        limits.check("particles", particles, limits.PARTICLES)
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise InputError(f"seed must be a whole number of 0 or more, not {seed!r:.60}")
    if scheme not in (None, *SCHEMES):
        raise InputError(f"scheme must be {' or '.join(SCHEMES)}, not {scheme!r:.60}.{suggest(str(scheme), SCHEMES)}")
    has_coulomb_step = cases["ionization_degree"].all()
    if time_step is not None:
        time_step = check_scalar("time_step", time_step, Number("s", "", low=1e-30))
        if scheme == "null-collision" and not has_coulomb_step:
            raise InputError(
                "time_step has no effect on exact flights without Coulomb collisions; use scheme=fixed-step"
            )
    limit = math.inf if time_limit is None else check_scalar("time_limit", time_limit, Number("s", "", low=1e-3))
    fixed_step = scheme == "fixed-step" or (scheme is None and time_step is not None and not has_coulomb_step)
    seed = secrets.randbits(32) if seed is None else int(seed)
    return Settings(particles, seed, fixed_step, time_step, limit, kernels, kernels.threads, ranks)


def _judged(case: Case, failure: str) -> Findings:
    """A case's findings, with its failure and its warnings."""
    findings = case.findings
    where = case.conditions.describe(0)
    if failure:
        findings.failures[0] = failure
    elif case.error > case.tolerance:
        fixed = "time_step" if case.too_biased else "particles"
        message = f"with {fixed} fixed by hand, the error is {case.error:.1e} at {where}, above the tolerance."
        findings.doubt(f"{fixed} by hand", case.error, message)
    if case.particles < _FEW and (case.conditions["ionization_degree"][0] or not case.collisions.conserves_electrons):
        findings.doubt(
            "few", 1.0, f"fewer than {_FEW} particles bias the result, which its standard errors do not show."
        )
    if case.settings.time_step is not None and case.step_over_advised > 2:
        message = f"time_step is {case.step_over_advised:.2g} times what the tolerance calls for at {where}"
        shown = "do not show" if case.settings.fixed_step else "may hold only a part of"
        findings.doubt("step", case.step_over_advised, f"{message}; the standard errors {shown} its bias.")
    return findings


def _record(collisions: Collisions, cases: Conditions, findings: Findings, times: Any) -> Record:
    """The record of all the cases, with their standard errors apart from their values."""
    steps = () if times is None else (len(times),)
    blank = dict.fromkeys(("mean_energy", "drift_velocity", "ionization_rate", "attachment_rate"), steps)
    for name, shape in (blank | {"rates": (*steps, len(collisions.all)), "error": ()}).items():
        findings.values.setdefault(name, np.full((len(cases), *shape), np.nan))  # where no case got that far
    errors = {name.partition(":")[2]: findings.values.pop(name) for name in list(findings.values) if ":" in name}
    record = build_record("dsmc", collisions, cases, findings, times)
    record.standard_error = _like(record.values, named(errors, collisions))
    record.error_profiles = findings.error_profiles
    return record


def _like(values: Values, errors: Values) -> Values:
    """The `errors` of what `quantities` has left in `values`."""
    kept = {name: error for name, error in errors.items() if name in values}
    return {name: _like(values[name], error) if isinstance(error, dict) else error for name, error in kept.items()}
