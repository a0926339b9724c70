"""What the public solvers share: their ranks, their options, and the delivery of a result."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import limits
from ..adapt import terms
from ..adapt.problem import alike_cases
from ..algebra.options import Options
from ..algebra.steady.dense import MOST_TERMS
from ..algebra.workspace import Workspace
from ..constants import Indices
from ..errors import InputError
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions, check_scalar
from ..inputs.keywords import Number
from ..operators.device import device_named
from ..ranks import Ranks
from ..results.assembly import Findings
from .sweep import Sweep

_FEWEST_FOR_GPU = 100  # cases; a solve launches about a thousand kernels, which take as long as so many on the CPU


class Call:
    """One call of a solver. Check its arguments and `configure` within `ranks.together()`; then `spread` it."""

    def __init__(self, comm: Any) -> None:
        self.started = time.perf_counter()
        self.ranks = Ranks(comm)

    def configure(self, petsc_options: Mapping[str, Any] | None, prefix: str | None, device: str = "cpu") -> None:
        self.options = Options(petsc_options, prefix)
        self.device = device_named(device)

    def spread(
        self,
        collisions: Collisions,
        conditions: Conditions,
        solve: Callable[[Sweep, Indices], Findings],
        *arguments: Any,
        contiguous: bool = False,
    ) -> Findings:
        """Have each rank `solve` its share. All must have the same gas, conditions and other `arguments`."""
        self.ranks.agree("the gas, the conditions and the other arguments", collisions.gas, conditions, *arguments)

        def work(own: Indices) -> Findings:
            with self.options.applied():
                sweep = Sweep(collisions, self.options, self.device)
                findings = solve(sweep, own)
                sweep.grids.store.trim()
            findings.work = sweep.workspace.work
            findings.notes += [*self.options.notes, *device_notes(sweep.workspace, len(own))]
            return findings

        findings = self.ranks.spread(len(conditions), work, contiguous=contiguous)
        findings.seconds = time.perf_counter() - self.started
        self.options.warn_unused()
        return findings


def device_notes(workspace: Workspace, cases: int) -> list[str]:
    """Where a GPU cannot have gained on a call of so many `cases`."""
    if workspace.device.shares_matrix_memory:
        return []
    if cases < _FEWEST_FOR_GPU:
        return [f"a GPU cannot gain on fewer than about {_FEWEST_FOR_GPU} cases at once; device=cpu is faster."]
    if workspace.work["factorisations"] > 2 * workspace.work["dense_factorisations"]:
        return [
            "most of this call was assembled and factored on the host, so a GPU cannot gain on it. Only steady cases "
            f"that start warm stay on the device, with up to {MOST_TERMS} terms, temporal growth and no magnetic field."
        ]
    return []


def check_mode(name: str, given: Any, conditions: Conditions) -> int:
    """An l that must lie within the terms: those that are fixed, or else the most that each case may have."""
    degree = int(check_scalar(name, given, Number("", "", high=limits.TERMS // 2, whole=True)))
    if (conditions["terms"] <= degree).any():
        fixed = int(np.nanmin(conditions["terms"]))
        raise InputError(
            f"{name}={degree} is beyond terms={fixed}, which has l = 0 to {fixed - 1}; "
            f"raise terms to {degree + 1} or more"
        )
    for structure, cases in alike_cases(conditions):
        if np.isnan(conditions["terms"][cases[0]]):
            most = terms.sequence(structure)[-2]  # it must be compared with the last number
            if degree >= most:
                raise InputError(
                    f"{name}={degree} is beyond automatic terms, as {structure.most_terms} terms are the limit with "
                    f"these conditions; the highest l is {most - 1}, or {structure.most_terms - 1} with fixed terms"
                )
    return degree
