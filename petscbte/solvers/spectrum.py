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

# A mode counts as slower under this share of the least decay rate. That leaves out a listed mode's complex conjugate.
_SLOWER = 0.99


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
    """The steady state, and the modes by which it relaxes: the eigenmodes of the equation linearised about it.

    A mode with the eigenvalue λ decays as exp(λt). By default those nearest λ = 0 are found.

    Args:
        gas: the cross sections and fractions.
        field: E/N in Td. It broadcasts with the other conditions.
        count: how many modes to give.
        mode: the degree l of a harmonic. The modes are then those that a perturbation of that l excites most.
        check: whether to raise if a case fails; otherwise `converged` marks it.
        comm: spread the cases over these MPI ranks, which all get the whole result.
        petsc_options: options for EPS, SNES, KSP and PC, without dash or prefix.
        options_prefix: the prefix under which PETSc's database sets them; "bte_" by default.
        progress: called with (done, total).
        **conditions: those listed below. Eigenvalues scale as N, so give `gas_density` or `pressure`.

    Returns:
        The `Result` of `steady`, with `eigenvalues` in 1/s, `relaxation_times` in s, and a list of `modes`. Each has a
            `status`: converged; continuous, where refinement showed that it belongs to the continuous spectrum;
            truncated, where it exists only with the fixed `terms`; or else unresolved. With `mode`, `perturbation_time`
            in s is the time integral of the perturbation's overlap with itself.

    Raises:
        InputError: if an argument is wrong, or the conditions have no steady state.
        ConvergenceError: with `check`, if the steady state or the modes of a case are not found.

    Examples:
        >>> import petscbte as bte
        >>> result = bte.spectrum(bte.Gas.builtin("Ar"), field=100, count=1, pressure=133, terms=2)
        >>> f"{result.relaxation_times[0]:.0e} s", result.modes[0].status
        ('3e-09 s', 'converged')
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
        """Solve this rank's `own` cases, one by one."""
        findings = Findings(len(own))
        advance = counter(progress, len(own))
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


def _blank_modes(count: int, degree: int | None) -> dict[str, np.ndarray]:
    """The tables of one case's modes, before any is found."""
    blank = np.full((1, count), np.nan)
    values: dict[str, np.ndarray] = {
        "eigenvalues": blank.astype(complex),
        "relaxation_times": blank,
        "mode_converged": np.zeros((1, count), dtype=bool),
        "mode_shares": np.zeros((1, count, limits.TERMS)),
        "mode_energies": np.full((1, count, 2), np.nan),
        "mode_status": np.zeros((1, count), dtype=np.int8),
    }
    if degree is not None:
        values["mode_excitation"] = blank
        values["perturbation_time"] = np.full(1, np.nan)
        values["perturbed_mode"] = np.full(1, degree)
    return values


def _solve_case(sweep: Sweep, conditions: Conditions, count: int, degree: int | None) -> Findings:
    """The steady state of one case and `count` modes. `degree` is the l of the perturbation, if there is one."""
    warm = Warm.none(1)
    findings = sweep.solve(conditions, warm=warm)
    findings.store(ONLY_CASE, _blank_modes(count, degree))
    if findings.failures:
        return findings
    run = sweep.last_run
    _, steady_state = next(warm.states.get(ONLY_CASE))
    problem = ModesProblem(run.problem, steady_state, count, degree)
    found = problem.run(sweep.grids, run.resolutions[0])
    sweep.grids.keep([])
    if isinstance(found, str):  # why it failed
        findings.failures[0] = found
        return findings
    try:
        _store(findings, found, count)
    except EigenFailure as failure:
        findings.failures[0] = f"{failure}. Lower count, or see -eps_monitor."
        return findings
    _warn_of_status(findings, conditions)
    if degree is None:
        _warn_of_unlisted(findings, found.modes, conditions, count)
    findings.values["error"] = np.maximum(findings.values["error"], found.time_error)
    if found.time_error > problem.tolerance and not is_fixed(conditions):
        findings.failures[0] = f"perturbation_time is only known to {found.time_error:.1e}. Loosen the tolerance."
    return findings


def _store(findings: Findings, spectrum: Spectrum, count: int) -> None:
    """Fill in the tables of `count` modes: the first ones, or those that carry most of a perturbation."""
    modes, status, _ = spectrum
    values = findings.values
    chosen = np.arange(len(status))[:count]
    if modes.perturbation is not None:
        excitation = modes.excitations()[: len(status)]
        decay_rates = np.abs(modes.eigenvalues.real[: len(status)])
        time_integrals = np.nan_to_num(excitation / decay_rates)
        is_discrete = np.isin(status, (CONVERGED, TRUNCATED))
        # Discrete modes come first. In single precision, rounding cannot change the order of a complex pair.
        ranking = np.lexsort((-time_integrals.astype(np.float32), ~is_discrete))
        chosen = np.sort(ranking[:count])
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


def _warn_of_status(findings: Findings, conditions: Conditions) -> None:
    """Warn where modes that are not converged change what the list means."""
    decay_rates = -findings.values["eigenvalues"][0].real
    status = findings.values["mode_status"][0]
    is_converged = status == CONVERGED
    where = conditions.describe(0)
    if (status == TRUNCATED).any():
        message = f"some modes at {where} owe themselves to the truncation in terms: with two more they are gone."
        findings.doubt("truncated mode", 1.0, f"{message} Their status is truncated. Raise terms.")
    if not is_converged.any():
        found = "belong to the continuous spectrum" if (status == CONTINUOUS).all() else "are not converged"
        findings.doubt("no mode", 1.0, f"no discrete mode was found at {where}: those nearest zero {found}.")
        return
    is_slower = ~is_converged & (status != TRUNCATED) & (decay_rates < decay_rates[is_converged].min())
    if is_slower.any():
        kind = MODE_STATUS[status[is_slower].min()]
        gravity = 1.0 if kind == "unresolved" else 0.0  # of several cases, the warning names the gravest
        message = f"a mode that is {kind} decays more slowly than the slowest converged one at {where}"
        findings.doubt("slower mode", gravity, f"{message}, so the late decay may be slower too.")


def _warn_of_unlisted(findings: Findings, modes: Modes, conditions: Conditions, count: int) -> None:
    """The modes are those nearest zero, but one further out may oscillate and last longer."""
    rates = -modes.eigenvalues.real
    oscillates = modes.eigenvalues.imag != 0  # a real one is left out only by the user's -eps_target
    is_discrete = modes.are_smooth(conditions.fixed("terms") is None)
    is_slower = (oscillates & is_discrete)[count:] & (rates[count:] < _SLOWER * rates[:count].min())
    if is_slower.any():
        where = conditions.describe(0)
        seconds = 1 / rates[count:][is_slower].min()
        message = f"an oscillating mode that is not listed lasts longer at {where}, about {seconds:.2g} s. Raise count."
        findings.doubt("unlisted mode", 1.0, message)
