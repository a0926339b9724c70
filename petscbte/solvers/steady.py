"""The steady solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..constants import Indices
from ..errors import InputError
from ..gas.collisions import prepare
from ..gas.mixture import Gas
from ..inputs.conditions import Conditions, check_steady
from ..inputs.keywords import Keywords, lists_conditions
from ..operators.seeds import BALANCE
from ..ranks import Progress, counter
from ..results.assembly import Findings, build_record, deliver
from ..results.result import Result
from .calls import Call
from .field_search import at_breakdown, at_mean_energy, check_breakdown, check_mean_energy
from .sensitivity_request import Request
from .sweep import Sweep


@lists_conditions()
def steady(
    gas: Gas,
    field: ArrayLike | None = None,
    *,
    mean_energy: ArrayLike | None = None,
    breakdown: bool = False,
    sensitivities: bool = False,
    uncertainty: float | Mapping[str, float] | None = None,
    check: bool = True,
    comm: Any = None,
    device: str = "cpu",
    petsc_options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    progress: Progress | None = None,
    **conditions: Unpack[Keywords],
) -> Result:
    """Steady distributions with their transport and rate coefficients, to within `tolerance`.

    Give one of `field`, `mean_energy` and `breakdown`. Each set of conditions is a case, and gets the energy grid and
    the number of terms that it needs.

    Args:
        gas: the cross sections and fractions.
        field: E/N in Td. It broadcasts with the other conditions.
        mean_energy: in eV, in place of `field`: the field that gives it is found.
        breakdown: in place of `field`: find the highest field at which ionization equals attachment.
        sensitivities: also find how each result depends on each cross section and condition: see `Result.sensitivity`.
        uncertainty: the relative standard deviation of every cross section, or of some by name. It implies
            `sensitivities`, and gives `Result.uncertainty`.
        check: whether to raise if a case fails; otherwise `converged` marks it.
        comm: spread the cases over these MPI ranks, which all get the whole result.
        device: "cpu" or "cuda".
        petsc_options: options for SNES, KSP and PC, without dash or prefix.
        options_prefix: the prefix under which PETSc's database sets them; "bte_" by default.
        progress: called with (done, total).
        **conditions: those listed below.

    Returns:
        A `Result` whose values have the broadcast shape of the conditions. Among them are `mean_energy` in eV,
            `drift_velocity` in m/s, `mobility` as μN in 1/(V m s), the diffusion coefficients as N·D in 1/(m s),
            `rates` in m³/s, and `error`, the estimate of the largest relative error. Its `distribution` gives F_0, the
            EEDF.

    Raises:
        InputError: if an argument is wrong, or the conditions have no steady state, as at zero field and 0 K.
        ConvergenceError: with `check`, if a case misses the tolerance or no field is found. Its `result` has all cases.

    Examples:
        >>> import petscbte as bte
        >>> argon = bte.Gas.builtin("Ar")
        >>> bte.steady(argon, field=[1, 100], terms=2).mean_energy.round(2)
        array([2.37, 6.82])
        >>> round(bte.steady(argon, mean_energy=6.82, terms=2).field)
        100
    """
    call = Call(comm)
    with call.ranks.together():
        if [field is not None, mean_energy is not None, bool(breakdown)].count(True) != 1:
            raise InputError("give either field (E/N in Td), mean_energy (eV) or breakdown")
        targets = None if mean_energy is None else check_mean_energy(mean_energy)
        # Where the field is to be found, 1 Td takes its place while the other conditions are checked.
        placeholder = np.ones(() if targets is None else targets.shape)
        cases, collisions = prepare(gas, {**conditions, "field": placeholder if field is None else field})
        if breakdown:
            check_breakdown(collisions)
        check_steady(cases)
        request = None
        if sensitivities or uncertainty is not None:
            if device != "cpu":
                raise InputError(f"sensitivities run on the CPU alone, not with device={device}")
            held = None
            if field is None:
                held = BALANCE if breakdown else "mean_energy"
            request = Request.of(collisions, cases, held, uncertainty)
        call.configure(petsc_options, options_prefix, device)

    def solve(sweep: Sweep, own: Indices) -> Findings:
        """Solve this rank's `own` cases."""
        advance = counter(progress, len(own))
        own_cases = cases.take(own)
        if field is not None:
            return sweep.solve(own_cases, advance, request=request)
        if targets is None:
            findings = at_breakdown(sweep, own_cases, advance)
        else:
            own_targets = np.broadcast_to(targets, cases.shape).ravel()[own]
            findings = at_mean_energy(sweep, own_cases, own_targets, advance)
        if request is not None:
            _add_sensitivities(sweep, own_cases, request, findings)
        return findings

    findings = call.spread(
        collisions, cases, solve, targets, bool(breakdown), request is None, uncertainty, contiguous=True
    )
    if field is None:
        cases = cases.with_field(findings.values.pop("field"))
    found = None if request is None else request.collect(findings)
    record = build_record("steady", collisions, cases, findings)
    record.sensitivities = found
    return deliver(record, check)


def _add_sensitivities(sweep: Sweep, conditions: Conditions, request: Request, findings: Findings) -> None:
    """Solve again at the fields that a search has found, and keep only the sensitivities of that solve."""
    solved = np.setdiff1d(np.arange(findings.count), list(findings.failures))
    again = sweep.solve(conditions.take(solved).with_field(findings.values["field"][solved]), request=request)
    errors = {"sensitivity_error": again.values.get("sensitivity_error", np.zeros(0))}
    findings.absorb(solved, replace(again, values=errors, profiles=[]))
