"""Many steady states of one gas: how they start, and what they share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..adapt.grids import Grids, cost_of, structures
from ..adapt.knots import Needs
from ..adapt.terms import ladder
from ..adapt.trials import Resolution
from ..algebra.workspace import Workspace
from ..basis.distributions import Store
from ..constants import Array, Indices
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions
from ..results.assembly import Findings
from ..results.quantities import QUANTITIES
from ..results.wanted import Wanted
from .by_hand import is_by_hand, solve_by_hand
from .request import Request
from .sensitivities import add_sensitivities
from .steady_problem import SteadyProblem

FAINT_FIELD = 1e-9  # Td: too weak to heat, so it gives the mobility's limit at zero field
_AT_ONCE = 1000  # cases that are started together
_PILOT_STEP = 8  # one case in so many goes first, and shows its neighbours what they need
_PILOTS_FROM = 600  # of `cost_of`, or 240 plain cases: with fewer, the pilots' own batches cost more than they save


@dataclass(frozen=True)
class Warm:
    """What earlier solves left: `states` to start from, and bounds on their `errors` on those grids, or NaN.

    A solve sets the bound to NaN wherever it measured the error anew, and drops the states that it has replaced.
    """

    states: Store
    errors: Array


class Sweep:
    """Steady solves of one gas. Its grids serve later calls too."""

    def __init__(self, collisions: Collisions, workspace: Workspace) -> None:
        self.collisions = collisions
        self.workspace = workspace
        self.grids = Grids(collisions)

    def solve(
        self,
        conditions: Conditions,
        advance: Callable[[int], None] = lambda _: None,
        warm: Warm | None = None,
        make: Callable[..., SteadyProblem] = SteadyProblem,
        request: Request | None = None,
    ) -> tuple[Findings, Store]:
        """Solve every case, and return the findings and the distributions. A negative field points the other way."""
        findings, found, asked = Findings(len(conditions)), Store(len(conditions)), conditions["field"]
        conditions = conditions.with_field(np.maximum(np.abs(asked), FAINT_FIELD))
        wanted = Wanted.of(conditions, self.collisions, "steady")
        for structure, alike in structures(conditions):
            parts = -(-len(alike) // _AT_ONCE)
            if warm is None:  # the first are drawn from all over, as they shape the grids
                groups = [alike[first::parts] for first in range(parts)]
            else:
                groups = np.array_split(warm.states.in_order(alike), parts)
            for cases in groups:
                problem = make(self.grids, conditions.take(cases), structure, self.workspace, wanted, advance)
                cold = np.arange(len(cases)) if warm is None else self._start_warm(problem, cases, warm)
                self._start_cold(problem, cold)
                own = problem.findings, problem.found
                if is_by_hand(problem.conditions):
                    own = solve_by_hand(problem)
                if request is not None:
                    add_sensitivities(request, problem, *own)
                findings.absorb(cases, own[0])
                found.absorb(cases, own[1])
                for where, held in found.get(backward := cases[asked[cases] < 0]):
                    found.put(backward[where], held.reversed())
                if warm is not None:
                    warm.states.drop(cases[found.holds[cases]])
        _complete(findings, wanted, conditions.growth == "spatial")
        _to_asked_field(findings, asked)
        return findings, found

    def _start_warm(self, problem: SteadyProblem, cases: Indices, warm: Warm) -> Indices:
        """Queue the cases that have a state on one of our grids, and return the others."""
        control, cold = problem.control, np.ones(len(cases), dtype=bool)
        bounds = warm.errors[cases]
        warm.errors[cases] = np.nan
        for own, held in warm.states.get(cases):
            if (pair := self.grids.pair_of(held.grid)) is None:
                continue
            problem.starts.put(own, held)
            cold[own] = False
            had = held.harmonics[0][0] + 1
            terms = had if control.automatic and had in ladder(problem.structure)[1:] else control.first_terms
            if terms == had and not is_by_hand(problem.conditions):
                done = problem.solve_trusting(own, Resolution(pair, terms), bounds[own])
                warm.errors[cases[done]] = bounds[done]
                own = np.setdiff1d(own, done)
            control.submit_at(own, Resolution(pair, terms))
        return np.flatnonzero(cold)

    def _start_cold(self, problem: SteadyProblem, cases: Indices) -> None:
        """Solve all that is queued, and these cases from their estimates."""
        control = problem.control
        needs = problem.start_from_estimates(cases)
        is_dear = len(cases) * cost_of(control.first_terms, problem.structure) > _PILOTS_FROM
        if not (control.automatic and is_dear and len(cases) >= 3 * _PILOT_STEP):
            control.submit(cases, needs)
            control.run()
            return
        order = np.argsort(problem.estimated_energy[cases], kind="stable")
        is_pilot = np.zeros(len(cases), dtype=bool)
        is_pilot[order[::_PILOT_STEP]] = is_pilot[order[-1]] = True
        for pair, own in control.place(needs, 2 * control.first_terms):
            control.submit_at(cases[own[is_pilot[own]]], Resolution(pair, control.first_terms))
        control.run()
        pilots, others = order[is_pilot[order]], order[~is_pilot[order]]
        before = np.cumsum(is_pilot[order])[~is_pilot[order]] - 1
        neighbours = cases[pilots[before]], cases[pilots[before + 1]]
        terms = np.maximum(np.minimum(*(problem.terms[own] for own in neighbours)), control.first_terms)
        needs = needs.take(others)
        for own in neighbours:
            needs = Needs(np.maximum(needs.cells, problem.needed_cells(own)), needs.end)
        for number in np.unique(terms).tolist():
            control.submit(cases[others[terms == number]], needs.take(terms == number), number)
        control.run()


def _complete(findings: Findings, wanted: Wanted, spatial: bool) -> None:
    """Where every case failed, or there is none, the usual quantities are still there, as NaN."""
    if "mean_energy" in findings.values:
        return
    defined = [name for name in QUANTITIES if name in wanted.names]
    defined = [name for name in defined if not spatial or QUANTITIES[name].gradients in ("", "x")]
    findings.add_blanks(defined, len(wanted.rates))


def _to_asked_field(findings: Findings, asked: Array) -> None:
    """Scale what is linear in a faint field down to the field that was asked for, and give it that field's sign."""
    if (asked >= FAINT_FIELD).all():
        return
    values, ratio = findings.values, np.clip(asked / FAINT_FIELD, -1.0, 1.0)
    for name in values:
        if QUANTITIES[name].signed:
            values[name] = (values[name].T * ratio).T + 0.0
    if "power" in values:
        values["power"][:, 0] *= ratio**2
    for name in values.keys() & {"townsend_ionization", "townsend_attachment"}:  # a rate over no drift is not defined
        values[name] = np.where(ratio != 0, values[name] / np.abs(ratio), np.nan)
    for index, profiles in enumerate(findings.profiles):
        odd = np.array([l % 2 == 1 for l, _ in profiles.harmonics])
        factors = np.where(odd, ratio[profiles.cases, None, None], 1.0)
        if (factors != 1).any():
            findings.profiles[index] = replace(profiles, coefficients=profiles.coefficients * factors)
