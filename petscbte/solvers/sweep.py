"""Many steady states of one gas."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..adapt.grids import GridPair, Grids, GridStore
from ..adapt.neighbours import Checks
from ..adapt.problem import Resolution, alike_cases
from ..algebra.options import Options
from ..algebra.workspace import SolverPool, Workspace
from ..basis.distributions import Store
from ..constants import Array, Indices, Mask
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions, is_identity
from ..operators.device import HOST, Device
from ..results.assembly import Findings
from ..results.quantities import QUANTITIES
from ..results.wanted import Wanted
from .sensitivity_request import Request
from .steady_run import SteadyRun, no_checks

FAINT_FIELD = 1e-9  # Td: too weak to heat, so it gives the mobility's limit at zero field
_AT_ONCE = 1000  # cases that are started together; this bounds the memory


class Warm(NamedTuple):
    """What earlier solves left of some cases, and what a new solve brings up to date.

    Attributes:
        states, checks: the distributions; and if they are kept, the checks of the errors on their grids.
        members: which of those the cases are.
        is_near: the cases whose conditions are near enough to those of their states to start from them.
        is_smooth: see `SteadyProblem`.
    """

    states: Store
    checks: Checks | None
    members: Indices
    is_near: Mask
    is_smooth: bool = False

    @staticmethod
    def none(count: int) -> Warm:
        return Warm(Store(count), None, np.arange(count), np.zeros(count, dtype=bool))


class Sweep:
    """Steady solves of one gas. Later solves may join the grids of earlier ones.

    Assembled grids and idle PETSc solvers are kept with the collisions, and so with the gas.

    Attributes:
        first_grids: if set, the pair on whose fine grid every case is solved, unless its tolerance needs another.
        last_run: the last group of cases that was solved.
        resolutions: that of each case of the last call that has a solution.
    """

    def __init__(self, collisions: Collisions, options: Options, device: Device = HOST) -> None:
        if Sweep not in collisions.cache:
            collisions.cache[Sweep] = GridStore(collisions), SolverPool()
        store, pool = collisions.cache[Sweep]
        self.collisions = collisions
        self.workspace = Workspace(options, device, pool)
        self.grids = Grids(store)
        self.first_grids: GridPair | None = None
        self.resolutions: dict[int, Resolution] = {}

    def solve(
        self,
        conditions: Conditions,
        advance: Callable[[int], None] = lambda _: None,
        warm: Warm | None = None,
        request: Request | None = None,
    ) -> Findings:
        """Solve every case, and tell `advance` how many are done. A negative field points the other way."""
        asked = conditions["field"]
        is_plain = asked.min(initial=np.inf) >= FAINT_FIELD
        if not is_plain:
            conditions = conditions.with_field(np.maximum(np.abs(asked), FAINT_FIELD))
        warm = warm or Warm.none(len(conditions))
        findings = Findings(len(conditions))
        self.resolutions = {}
        at_once = max(_AT_ONCE, self.workspace.device.batch_cases)
        for structure, alike in alike_cases(conditions):
            if len(alike) > at_once:  # so that the cases of one part can share grids
                alike = alike[np.lexsort((conditions["field"][alike], warm.states.grid_numbers(warm.members[alike])))]
            for first in range(0, len(alike), at_once):
                cases = alike[first : first + at_once]
                some = conditions.take(cases)
                members = warm.members[cases]
                checks = (
                    no_checks(some, self.collisions, len(some)) if warm.checks is None else warm.checks.take(members)
                )
                run = SteadyRun(self.grids, self.workspace, some, structure, warm.states, members, checks, advance)
                run.problem.is_smooth = warm.is_smooth
                self._solve_run(run, warm.is_near[cases], request)
                self.resolutions.update(
                    zip(cases[list(run.resolutions)].tolist(), run.resolutions.values(), strict=True)
                )
                if warm.checks is not None:
                    warm.checks.table[members] = checks.table
                if is_identity(cases, len(conditions)):
                    findings = run.findings
                else:
                    findings.absorb(cases, run.findings)
        if "mean_energy" not in findings.values:
            self._add_blanks(findings, conditions)
        if not is_plain:
            _to_asked_field(findings, warm, asked)
        return findings

    def _solve_run(self, run: SteadyRun, is_near: Mask, request: Request | None) -> None:
        run.uses_coarse_grids = self.first_grids is None and request is None and not run.problem.is_smooth
        started = run.start_warm(is_near.nonzero()[0])
        if len(started) < len(is_near):
            run.start_cold(np.delete(np.arange(len(is_near)), started), self.first_grids)
        run.finish()
        if request is not None:
            from .problems.sensitivities import add_sensitivities  # which is slow to import

            add_sensitivities(request, run)
        self.last_run = run

    def _add_blanks(self, findings: Findings, conditions: Conditions) -> None:
        """Where every case failed, or there is none, the usual quantities are still there, as NaN."""
        wanted = Wanted.of(conditions, self.collisions, "steady")
        names = [name for name in QUANTITIES if name in wanted.names]
        if conditions.growth == "spatial":
            names = [name for name in names if QUANTITIES[name].gradients in ("", "x")]
        findings.add_blanks(names, len(wanted.rates))


def _to_asked_field(findings: Findings, warm: Warm, asked: Array) -> None:
    """Scale what is linear in a faint field down to the field that was asked for, and give it that field's sign."""
    backward = warm.members[(asked < 0) & np.isfinite(findings.values["mean_energy"])]
    for rows, held in warm.states.get(backward):
        warm.states.put(backward[rows], held.reversed())
    values = findings.values
    ratio = np.clip(asked / FAINT_FIELD, -1.0, 1.0)
    for name in values:
        if QUANTITIES[name].signed:
            values[name] = (values[name].T * ratio).T + 0.0  # adding zero turns −0 into 0
    if "power" in values:
        values["power"][:, 0] *= ratio**2
    for name in values.keys() & {"townsend_ionization", "townsend_attachment"}:  # a rate over no drift is not defined
        values[name] = np.where(ratio != 0, values[name] / np.abs(ratio), np.nan)
    for index, profiles in enumerate(findings.profiles):
        is_odd = np.array([l % 2 == 1 for l, _ in profiles.harmonics])
        factors = np.where(is_odd, ratio[profiles.cases, None, None], 1.0)
        if (factors != 1).any():
            findings.profiles[index] = replace(profiles, coefficients=profiles.coefficients * factors)
