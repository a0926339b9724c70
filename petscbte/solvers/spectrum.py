"""The relaxation spectrum: how fast a steady state forgets a disturbance."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..adapt.fixed_grid import is_fixed
from ..adapt.problem import ONLY_CASE
from ..algebra.steady.eigenmodes import refuse_other_eigenvalues
from ..algebra.steady.pencil_matrices import EigenFailure
from ..constants import Indices
from ..gas.collisions import prepare
from ..gas.mixture import Gas
from ..inputs.conditions import Conditions, check_scalar, check_steady
from ..inputs.keywords import Keywords, Number, lists_conditions
from ..ranks import Progress, counter
from ..results.assembly import Findings, build_record, deliver
from ..results.quantities import MODE_STATUS
from ..results.result import Result
from .calls import Call, check_mode
from .problems.modes import CONTINUOUS, CONVERGED, TRUNCATED, Modes, ModesProblem, Spectrum
from .reporting import profiles_of
from .sweep import Sweep, Warm

_SLOWER = 0.99  # of the least decay rate; the partner of a complex mode has the same


@lists_conditions()
def spectrum(
    gas: Gas,
    field: ArrayLike | None = None,
    *,
    count: int = 6,
    mode: int | None = None,
    check: bool = True,
    comm: Any = None,
    petsc_options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    progress: Progress | None = None,
    **conditions: Unpack[Keywords],
) -> Result:
    """The steady state, and the `count` eigenmodes nearest zero of the equation linearised about it.

    The result's `modes` each have an eigenvalue in 1/s, the `energies` at which they live, and a `status`: converged;
    continuous, where refinement showed that it belongs to the continuous spectrum; truncated, where it exists only
    with the fixed `terms`; or else unresolved.

    With `mode` = l, the modes are those that a perturbation of that l excites most, and `perturbation_time` is the
    time integral of the perturbation's overlap with itself. The other arguments are those of `steady`.
    """
    call = Call(comm)
    with call.ranks.together():
        cases, collisions = prepare(gas, {**conditions, "field": field})
        check_steady(cases)
        cases.refuse("growth", "has no relaxation in time")
        count = int(check_scalar("count", count, Number("", "", low=1, high=limits.MODES, whole=True)))
        degree = None if mode is None else check_mode("mode", mode, cases)
        call.configure(petsc_options, options_prefix)

    def solve(sweep: Sweep, own: Indices) -> Findings:
        findings, advance = Findings(len(own)), counter(progress, len(own))
        refuse_other_eigenvalues(sweep.workspace.options)
        wanted = int(sweep.workspace.options.value("eps_nev") or count)
        for index, case in enumerate(own.tolist()):
            findings.absorb(np.array([index]), _solve_case(sweep, cases.take([case]), wanted, degree))
            advance(1)
        return findings

    findings = call.spread(collisions, cases, solve, count, degree)
    findings.values["mode_shares"] = findings.values["mode_shares"][:, :, : findings.values["terms"].max()]
    record = build_record("spectrum", collisions, cases, findings)
    record.profiles = [one for one in findings.profiles if one.coefficients.ndim == 3]
    record.mode_profiles = [one for one in findings.profiles if one.coefficients.ndim == 4]
    return deliver(record, check)


def _solve_case(sweep: Sweep, conditions: Conditions, count: int, degree: int | None) -> Findings:
    warm = Warm.none(1)
    findings = sweep.solve(conditions, warm=warm)
    blank = np.full((1, count), np.nan)
    values = {"eigenvalues": blank + 0j, "relaxation_times": blank, "mode_converged": blank > 0}
    values |= {"mode_shares": np.zeros((1, count, limits.TERMS)), "mode_energies": np.full((1, count, 2), np.nan)}
    values["mode_status"] = np.zeros((1, count), dtype=np.int8)
    if degree is not None:
        values |= {"mode_excitation": blank, "perturbation_time": blank[:, 0], "perturbed_mode": ONLY_CASE + degree}
    findings.store(ONLY_CASE, values)
    if findings.failures:
        return findings
    run = sweep.last_run
    problem = ModesProblem(run.problem, next(warm.states.get(ONLY_CASE))[1], count, degree)
    found = problem.run(sweep.grids, run.resolutions[0])
    sweep.grids.keep([])
    if isinstance(found, str):
        findings.failures[0] = found
        return findings
    try:
        _store(findings, found, count)
    except EigenFailure as failure:
        findings.failures[0] = f"{failure}. Lower count, or see -eps_monitor."
        return findings
    _doubt(findings, conditions)
    if degree is None:
        _doubt_unlisted(findings, found.modes, conditions, count)
    findings.values["error"] = np.maximum(findings.values["error"], found.time_error)
    if found.time_error > problem.tolerance and not is_fixed(conditions):
        findings.failures[0] = f"perturbation_time is only known to {found.time_error:.1e}. Loosen the tolerance."
    return findings


def _store(findings: Findings, spectrum: Spectrum, count: int) -> None:
    modes, status, _ = spectrum
    values = findings.values
    chosen = np.arange(len(status))[:count]
    if modes.perturbation is not None:
        excitation = modes.excitations()[: len(status)]
        lasting = np.nan_to_num(excitation / np.abs(modes.eigenvalues.real[: len(status)]))  # the integral over time
        is_discrete = np.isin(status, (CONVERGED, TRUNCATED))
        chosen = np.sort(np.lexsort((-lasting.astype(np.float32), ~is_discrete))[:count])
        values["mode_excitation"][0, : len(chosen)] = excitation[chosen]
        values["perturbation_time"][0] = modes.time
    found = {
        "eigenvalues": modes.eigenvalues,
        "relaxation_times": -1 / modes.eigenvalues.real,
        "mode_status": status,
        "mode_converged": status == CONVERGED,
        "mode_energies": modes.energies(),
    }
    for name, value in found.items():
        values[name][0, : len(chosen)] = value[chosen]
    values["mode_shares"][0, : len(chosen), : modes.space.terms] = modes.shares()[chosen]
    values["terms"][0] = max(values["terms"][0], modes.space.terms)
    padded = np.vstack([modes.vectors[chosen], np.full((count - len(chosen), modes.space.size), np.nan)])
    findings.profiles.append(profiles_of(modes.space.distributions(padded), ONLY_CASE, series=True))


def _doubt(findings: Findings, conditions: Conditions) -> None:
    rates, status = -findings.values["eigenvalues"][0].real, findings.values["mode_status"][0]
    converged, where = status == CONVERGED, conditions.describe(0)
    if (status == TRUNCATED).any():
        message = f"some modes at {where} owe themselves to the truncation in terms: with two more they are gone."
        findings.doubt("truncated mode", 1.0, f"{message} Their status is truncated. Raise terms.")
    if not converged.any():
        found = "belong to the continuous spectrum" if (status == CONTINUOUS).all() else "are not converged"
        findings.doubt("no mode", 1.0, f"no discrete mode was found at {where}: those nearest zero {found}.")
    elif (slower := ~converged & (status != TRUNCATED) & (rates < rates[converged].min())).any():
        kind = MODE_STATUS[status[slower].min()]
        message = f"a mode that is {kind} decays more slowly than the slowest converged one at {where}"
        findings.doubt("slower mode", float(kind == "unresolved"), f"{message}, so the late decay may be slower too.")


def _doubt_unlisted(findings: Findings, modes: Modes, conditions: Conditions, count: int) -> None:
    """The modes are those nearest zero, but one further out may oscillate and last longer."""
    rates = -modes.eigenvalues.real
    oscillates = modes.eigenvalues.imag != 0  # a real one is left out only by the user's -eps_target
    is_discrete = modes.are_smooth(conditions.fixed("terms") is None)
    is_slower = (oscillates & is_discrete)[count:] & (rates[count:] < _SLOWER * rates[:count].min())
    if is_slower.any():
        where, seconds = conditions.describe(0), 1 / rates[count:][is_slower].min()
        message = f"an oscillating mode that is not listed lasts longer at {where}, about {seconds:.2g} s. Raise count."
        findings.doubt("unlisted mode", 1.0, message)
