"""The steady solver."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..constants import Indices
from ..errors import InputError
from ..gas.collisions import prepare
from ..gas.mixture import Gas
from ..inputs.conditions import check_steady
from ..inputs.keywords import Keywords, lists_conditions
from ..ranks import Progress, counter
from ..results.assembly import Findings, build_record, deliver
from ..results.result import Result
from .calls import Call
from .inverse import at_breakdown, at_mean_energy, check_breakdown, check_mean_energy
from .sweep import Sweep


@lists_conditions()
def steady(
    gas: Gas,
    field: ArrayLike | None = None,
    *,
    mean_energy: ArrayLike | None = None,
    breakdown: bool = False,
    check: bool = True,
    comm: Any = None,
    device: str = "cpu",
    petsc_options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    progress: Progress | None = None,
    **conditions: Unpack[Keywords],
) -> Result:
    """Steady distributions with their transport and rate coefficients, to within `tolerance`.

    Args:
        gas: the cross sections and fractions.
        field: E/N in Td. It broadcasts with the other `conditions`, which are listed below.
        mean_energy: in eV, in place of `field`: the field that gives it is found.
        breakdown: in place of `field`: find the highest field at which ionization equals attachment.
        check: raise `ConvergenceError` if a case fails; otherwise `converged` marks it.
        comm: spread the cases over these MPI ranks, which all get the whole result.
        device: "cpu" or "cuda".
        petsc_options: options for SNES, KSP and PC, without dash or prefix.
        options_prefix: the prefix under which PETSc's database sets them; "bte_" by default.
        progress: called with (done, total).

    >>> round(steady(Gas.builtin("Ar"), field=100, terms=2).mean_energy, 2)
    6.82
    """
    call = Call(comm)
    with call.ranks.together():
        if (field is not None) + (mean_energy is not None) + bool(breakdown) != 1:
            raise InputError("give either field (E/N in Td), mean_energy (eV) or breakdown")
        targets = None if mean_energy is None else check_mean_energy(mean_energy)
        stand_in = np.ones(np.shape(0 if targets is None else targets))
        cases, collisions = prepare(gas, {**conditions, "field": stand_in if field is None else field})
        if breakdown:
            check_breakdown(collisions)
        check_steady(cases)
        call.configure(petsc_options, options_prefix, device)

    def solve(sweep: Sweep, own: Indices) -> Findings:
        advance = counter(progress, len(own))
        if breakdown:
            return at_breakdown(sweep, cases.take(own), advance)
        if targets is not None:
            return at_mean_energy(sweep, cases.take(own), np.broadcast_to(targets, cases.shape).ravel()[own], advance)
        return sweep.solve(cases.take(own), advance)[0]

    findings = call.spread(collisions, cases, solve, targets, bool(breakdown), contiguous=True)
    if field is None:
        cases = cases.with_field(findings.values.pop("field"))
    return deliver(build_record("steady", collisions, cases, findings), check)
