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

_PER_CASE = ("terms", "splines", "max_energy", "error")  # the values that have no axis of phases
# The more often the energy relaxes in half a period, the more harmonics a cycle has. From each of the first two counts
# on, harmonic balance starts with more phases. From the last on, there are too many harmonics for it.
_MORE_PHASES_FROM = (0.05, 0.5)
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
    """The periodic state under a field that repeats, as in a radio-frequency discharge or a train of pulses.

    `tolerance` and `error` cover the means over a period, and the values within it but for the mobility and the
    diffusion. `cycle.error` covers those two as well.

    Args:
        gas: the cross sections and fractions.
        field: E/N in Td: numbers, for `field`·cos(2π `frequency` t); or a function of t in s, over one period.
        frequency: in Hz. It broadcasts with the other conditions.
        waveform: in place of `field`, one period as a CSV file with the columns time and field, or a pair of arrays
            in s and Td.
        breakpoints: times in s within a function's period that no step may cross, such as the edges of a short pulse.
        check: whether to raise if a case fails; otherwise `converged` marks it.
        comm: spread the cases over these MPI ranks, which all get the whole result.
        petsc_options: options for TS, SNES, KSP and PC, without dash or prefix.
        options_prefix: the prefix under which PETSc's database sets them; "bte_" by default.
        progress: called with (done, total).
        **conditions: those listed below. The state depends on `frequency` over N, so give `gas_density` or `pressure`.

    Returns:
        A `Result` with the means over a period, in the units of `steady`. `density_ratio` is the growth in one period.
            `complex_mobility`, in 1/(V m s), is the drift's first harmonic over that of the field, if the field has
            one. `cycle` is a result against `time`: at 128 even steps for a cosine, and otherwise at times that hold
            every kink and resolve each pulse.

    Raises:
        InputError: if an argument is wrong, `frequency` is missing, or the field is zero.
        ConvergenceError: with `check`, if a case misses the tolerance. Its `result` has all cases.

    Examples:
        >>> import petscbte as bte
        >>> result = bte.periodic(bte.Gas.builtin("Ar"), field=100, frequency=1e8, pressure=133, terms=2)
        >>> round(result.mean_energy, 1), result.cycle.mean_energy.shape
        (6.4, (128,))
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
        """Solve this rank's `own` cases, one by one."""
        findings = Findings(len(own))
        advance = counter(progress, len(own))
        for index, case in enumerate(own.tolist()):
            solved = _solve_one(sweep, cases.take([case]), varying, phases)
            findings.absorb(np.array([index]), solved.findings)
            sweep.grids.keep([])
            advance(1)
        return findings

    findings = call.spread(collisions, cases, solve, waveform, breakpoints)
    if varying is not None:
        for doubt in varying.doubts:
            findings.doubt(doubt, 1.0, doubt)
    means, cycle = _means_and_cycle(findings, cases, phases)
    record = build_record("periodic", collisions, cases, means)
    record.cycle = build_record("cycle", collisions, cases, cycle, cycle.values["time"][0])
    return deliver(record, check)


def _solve_one(sweep: Sweep, conditions: Conditions, varying: Waveform | None, phases: Phases) -> Cycle:
    """Solve one case by harmonic balance where that suits. Otherwise, or where it fails, solve it by shooting."""
    frequency = conditions["frequency"][0]
    waveform = varying or steady_or_cosine(conditions, 1 / frequency)
    fields = np.array([waveform.at(phase / (2 * np.pi * frequency)) for phase in phases.nodes.tolist()])
    amplitude = float(np.sqrt(2 * fields**2 @ phases.weights))  # of the cosine with the same mean square
    peak_amplitude = np.sqrt(2) * waveform.peak  # of the cosine that heats as a constant field at the peak does
    estimate = sweep.grids.estimator(conditions.with_field(amplitude))
    relaxations = estimate.relaxation[0] * conditions["gas_density"][0] / (2 * frequency)  # in half a period
    shared = sweep.grids, sweep.workspace, conditions, waveform, phases
    last = None
    if varying is None and relaxations < _FORGETS:
        first_level = int(np.searchsorted(_MORE_PHASES_FROM, relaxations))
        balance = Balance(*shared, first_level)
        balance.run([peak_amplitude if first_level else amplitude])
        options = sweep.workspace.options
        # Shooting must not hide a failure that the user's own PETSc options may have caused.
        may_retry = not options.has("snes_max_it") and (first_level or not options.tunes(*ALGEBRAIC))
        if not (balance.findings.failures and may_retry):
            return balance
        last = balance.last
    shooting = Shooting(*shared, amplitude)
    shooting.last = last
    shooting.run([peak_amplitude, amplitude * min(0.5, 2 / np.sqrt(relaxations))])
    return shooting


def _means_and_cycle(findings: Findings, conditions: Conditions, phases: Phases) -> tuple[Findings, Findings]:
    """The means over a period, and the whole cycle, from the findings at the `phases`.

    Where `phases.mirrors`, only the first half of the period was solved. The second is the same in the opposite field.
    """
    per_case = {name: findings.values[name] for name in _PER_CASE}
    cycle_error = {"error": findings.values.pop("series_error")}
    series = {name: value for name, value in findings.values.items() if name not in _PER_CASE}
    means = {}
    cycle = {}
    for name, value in series.items():
        means[name], cycle[name] = _over_period(value, np.array(QUANTITIES[name].signed), phases)
    del means["field"]
    fourier_factors = np.exp(-1j * phases.nodes)
    field_harmonic = phases.mean(series["field"], fourier_factors)
    if (np.abs(field_harmonic) > _FAINT_HARMONIC * phases.mean(np.abs(series["field"]))).all():
        drift_harmonic = phases.mean(series["drift_velocity"], fourier_factors)
        means["complex_mobility"] = drift_harmonic / (TOWNSEND * field_harmonic)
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
    """The mean of `values` (cases, phases, …) over a period, and the values at the phases that a cycle shows.

    `is_signed` marks what changes its sign with the field.
    """
    mean = phases.mean(values)
    shown = phases.at_shown(values)
    if not phases.mirrors:
        return mean, shown
    mean = mean * ~is_signed + 0.0  # a product keeps the NaN of a failed case, and the sum turns −0 into 0
    second_half = np.where(is_signed, -shown, shown)
    return mean, np.concatenate([shown, second_half], axis=1)
