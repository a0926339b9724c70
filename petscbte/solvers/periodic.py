"""The periodic solver."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.options import ALGEBRAIC
from ..constants import TOWNSEND, Array, Indices
from ..errors import InputError
from ..gas.mixture import Gas
from ..initial import prepare_in_time
from ..inputs.conditions import Conditions
from ..inputs.keywords import Keywords, lists_conditions
from ..inputs.waveform import Waveform, steady_or_cosine
from ..ranks import Progress, counter
from ..results.assembly import Findings, build_record, deliver
from ..results.distribution import Profiles
from ..results.quantities import QUANTITIES
from ..results.result import Result
from .calls import Call
from .problems.balance import Balance
from .problems.cycle import Cycle
from .problems.phases import Phases
from .problems.shooting import Shooting
from .sweep import Sweep

_PER_CASE = ("terms", "splines", "max_energy", "error")
# In relaxation times for each half period: from where harmonic balance starts with more phases, and from where a cycle
# has too many harmonics for it.
_MORE_PHASES = (0.05, 0.5)
_FORGETS = 1.5
_FAINT_HARMONIC = 1e-4  # of the field's mean magnitude: a smaller first harmonic is the quadrature's error


@lists_conditions()
def periodic(
    gas: Gas,
    field: ArrayLike | Callable[[float], float] | None = None,
    frequency: ArrayLike | None = None,
    *,
    waveform: Any = None,
    breakpoints: ArrayLike | None = None,
    check: bool = True,
    comm: Any = None,
    petsc_options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    progress: Progress | None = None,
    **conditions: Unpack[Keywords],
) -> Result:
    """The periodic state under a field that repeats with `frequency`, in Hz.

    Args:
        field: E/N in Td: numbers, for `field`·cos(2π `frequency` t); or a function of t in s, over one period.
        waveform: in place of `field`, one period as a CSV file with the columns time and field, or a pair of arrays.
        breakpoints: times in a function's period that no step may cross, such as the edges of a short pulse.

    The result holds the means over a period, and the growth `density_ratio` in one. Its `complex_mobility` is the
    drift's first harmonic over that of the field, if the field has one. Its `cycle` is a result against `time`: at 128
    even steps for a cosine, and otherwise at times that hold every kink and resolve each pulse.
    `tolerance` and `error` cover the means, and the cycle but for its mobility and diffusion; `cycle.error` covers
    those too. The other arguments are those of `steady`.
    """
    call = Call(comm)
    with call.ranks.together():
        if frequency is None:
            raise InputError("frequency (in Hz) is required")
        given = {**conditions, "frequency": frequency}
        cases, collisions, varying = prepare_in_time(gas, field, waveform, breakpoints, None, given)
        if (cases["field"] == 0).any():
            raise InputError("a periodic state needs a field above zero; use steady")
        if varying is None:
            phases = Phases.of_cosine()
        else:
            phases = Phases.of_waveform(varying, 1 / cases["frequency"][0], cases["gas_density"].max())
        call.configure(petsc_options, options_prefix)

    def solve(sweep: Sweep, own: Indices) -> Findings:
        findings, advance = Findings(len(own)), counter(progress, len(own))
        for index, case in enumerate(own.tolist()):
            findings.absorb(np.array([index]), _solve_one(sweep, cases.take([case]), varying, phases).findings)
            sweep.grids.keep([])
            advance(1)
        return findings

    findings = call.spread(collisions, cases, solve, waveform, breakpoints)
    for doubt in () if varying is None else varying.doubts:
        findings.doubt(doubt, 1.0, doubt)
    means, cycle = _split(findings, cases, phases)
    record = build_record("periodic", collisions, cases, means)
    record.cycle = build_record("cycle", collisions, cases, cycle, cycle.values["time"][0])
    return deliver(record, check)


def _solve_one(sweep: Sweep, conditions: Conditions, varying: Waveform | None, phases: Phases) -> Cycle:
    """By harmonic balance where that suits, and otherwise, or where it fails, by shooting."""
    frequency = conditions["frequency"][0]
    waveform = varying or steady_or_cosine(conditions, 1 / frequency)
    fields = np.array([waveform.at(phase / (2 * np.pi * frequency)) for phase in phases.nodes.tolist()])
    amplitude = float(np.sqrt(2 * fields**2 @ phases.weights))  # of the cosine with the same mean square
    relaxation = sweep.grids.estimator(conditions.with_field(amplitude)).relaxation[0] * conditions["gas_density"][0]
    forgetting = relaxation / (2 * frequency)
    hottest = np.sqrt(2) * waveform.peak  # the amplitude that heats as the peak does
    shared = sweep.grids, sweep.workspace, conditions, waveform, phases
    last = None
    if varying is None and forgetting < _FORGETS:
        first_level = int(np.searchsorted(_MORE_PHASES, forgetting))
        balance = Balance(*shared, first_level)
        balance.run([hottest if first_level else amplitude])
        options = sweep.workspace.options
        may_retry = not options.has("snes_max_it") and (first_level or not options.tunes(*ALGEBRAIC))
        if not (balance.findings.failures and may_retry):
            return balance
        last = balance.last
    shooting = Shooting(*shared, amplitude)
    shooting.last = last
    shooting.run([hottest, amplitude * min(0.5, 2 / np.sqrt(forgetting))])
    return shooting


def _split(findings: Findings, conditions: Conditions, phases: Phases) -> tuple[Findings, Findings]:
    """The means, and the whole cycle, from the findings at the `phases`."""
    per_case = {name: findings.values[name] for name in _PER_CASE}
    cycle_error = {"error": findings.values.pop("series_error")}
    series = {name: value for name, value in findings.values.items() if name not in _PER_CASE}
    means, cycle = {}, {}
    for name, value in series.items():
        means[name], cycle[name] = _over_period(value, np.array(QUANTITIES[name].signed), phases)
    del means["field"]
    turns = np.exp(-1j * phases.nodes)
    driving = phases.mean(series["field"], turns)
    if (np.abs(driving) > _FAINT_HARMONIC * phases.mean(np.abs(series["field"]))).all():
        means["complex_mobility"] = phases.mean(series["drift_velocity"], turns) / (TOWNSEND * driving)
    net_rate = means["ionization_rate"] - means["attachment_rate"]
    means["log_density_ratio"] = net_rate * conditions["gas_density"] / conditions["frequency"]
    shown = phases.shown
    if phases.mirrors:
        cycle["log_density_ratio"][:, len(shown) :] += means["log_density_ratio"][:, None] / 2
        shown = np.append(shown, shown + np.pi)
    cycle["time"] = shown / (2 * np.pi) / conditions["frequency"][:, None]
    with np.errstate(over="ignore"):
        for values in (means, cycle):
            values["density_ratio"] = np.exp(values["log_density_ratio"])
    mean_profiles: list[Profiles] = []
    cycle_profiles: list[Profiles] = []
    for one in findings.profiles:
        mean, whole = _over_period(one.coefficients, np.array([l % 2 == 1 for l, _ in one.harmonics]), phases)
        mean_profiles.append(replace(one, coefficients=mean))
        cycle_profiles.append(replace(one, coefficients=whole))
    return (
        replace(findings, values=means | per_case, profiles=mean_profiles),
        replace(findings, values=cycle | per_case | cycle_error, profiles=cycle_profiles),
    )


def _over_period(values: Array, is_signed: Array, phases: Phases) -> tuple[Array, Array]:
    """The mean of `values` (cases, phases, …), and those that are shown. What `is_signed` turns with the field."""
    mean, shown = phases.mean(values), phases.at_shown(values)
    if not phases.mirrors:
        return mean, shown
    return mean * ~is_signed + 0.0, np.concatenate([shown, np.where(is_signed, -shown, shown)], axis=1)
