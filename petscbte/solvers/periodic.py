"""The periodic solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..constants import TOWNSEND, Indices
from ..errors import InputError
from ..gas.collisions import prepare
from ..gas.mixture import Gas
from ..inputs.conditions import Conditions
from ..inputs.keywords import Keywords, lists_conditions
from ..ranks import Progress, counter
from ..results.assembly import Findings, build_record, deliver
from ..results.quantities import QUANTITIES
from ..results.result import Result
from .calls import Call
from .problems.cycle import CROWDED, MEAN_WEIGHTS, SHOWN, solve_cycle
from .sweep import Sweep

_PER_CASE = ("terms", "splines", "max_energy", "error")


@lists_conditions()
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
    **conditions: Unpack[Keywords],
) -> Result:
    """The periodic state under the field `field`·cos(2π `frequency` t), in Td and Hz.

    The result holds the means over a cycle, and the growth `density_ratio` in one period, and the
    `complex_mobility` μN, for which the drift's first harmonic is the real part of μN (E/N) exp(iωt).
    Its `cycle` is a result against `time`, at 128 even steps. `tolerance` and `error` cover the means, and the cycle
    but for its mobility and diffusion; `cycle.error` covers those too. The other arguments are those of `steady`.
    """
    call = Call(comm)
    with call.ranks.together():
        cases, collisions = prepare(gas, {**conditions, "field": field, "frequency": frequency})
        if frequency is None:
            raise InputError("frequency (in Hz) is required")
        if (cases["field"] == 0).any():
            raise InputError("a periodic state needs a field above zero; use steady")
        cases.refuse("growth", "describes a steady state, and has no meaning in time")
        call.configure(petsc_options, options_prefix)

    def solve(sweep: Sweep, own: Indices) -> Findings:
        findings, advance = Findings(len(own)), counter(progress, len(own))
        for index, case in enumerate(own.tolist()):
            findings.absorb(np.array([index]), solve_cycle(sweep.grids, sweep.workspace, cases.take([case])))
            advance(1)
        return findings

    findings = call.spread(collisions, cases, solve)
    means, cycle = _split(findings, cases)
    record = build_record("periodic", collisions, cases, means)
    record.cycle = build_record("cycle", collisions, cases, cycle, cycle.values["time"][0])
    return deliver(record, check)


def _split(findings: Findings, conditions: Conditions) -> tuple[Findings, Findings]:
    """The means, and the whole cycle, from the findings at the phases `cycle.PHASES` of its first half."""
    per_case = {name: findings.values[name] for name in _PER_CASE}
    cycle_error = {"error": findings.values.pop("series_error")}
    series = {name: value for name, value in findings.values.items() if name not in _PER_CASE}
    signs = {name: -1.0 if QUANTITIES[name].signed else 1.0 for name in series}
    means = {
        name: np.tensordot(value[:, SHOWN:], MEAN_WEIGHTS, axes=(1, 0)) * (signs[name] > 0) + 0.0
        for name, value in series.items()
    }
    cycle = {
        name: np.concatenate([value[:, :SHOWN], signs[name] * value[:, :SHOWN]], axis=1)
        for name, value in series.items()
    }
    del means["field"]
    first_harmonic = series["drift_velocity"][:, SHOWN:] @ (2 * MEAN_WEIGHTS * np.exp(-1j * CROWDED))
    means["complex_mobility"] = first_harmonic / (TOWNSEND * conditions["field"])
    growth = (means["ionization_rate"] - means["attachment_rate"]) * conditions["gas_density"] / conditions["frequency"]
    means["log_density_ratio"] = growth
    cycle["log_density_ratio"][:, SHOWN:] += growth[:, None] / 2
    cycle["time"] = np.arange(2 * SHOWN) / (2 * SHOWN * conditions["frequency"][:, None])
    with np.errstate(over="ignore"):
        for values in (means, cycle):
            values["density_ratio"] = np.exp(values["log_density_ratio"])
    mean_profiles, cycle_profiles = [], []
    for one in findings.profiles:
        even, half = np.array([l % 2 == 0 for l, _ in one.harmonics]), one.coefficients[:, :SHOWN]
        mean_profiles.append(
            replace(one, coefficients=np.tensordot(one.coefficients[:, SHOWN:], MEAN_WEIGHTS, axes=(1, 0)) * even)
        )
        cycle_profiles.append(replace(one, coefficients=np.concatenate([half, np.where(even, half, -half)], axis=1)))
    return replace(findings, values=means | per_case, profiles=mean_profiles), replace(
        findings, values=cycle | per_case | cycle_error, profiles=cycle_profiles
    )
