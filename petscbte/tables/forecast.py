"""How long a build will take, and which results make it slow. A few timed solves tell both, before any patch."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..constants import Array
from ..gas.mixture import Gas
from ..ranks import Ranks
from .box import Box
from .columns import Column
from .messages import Forecast, listed
from .patch import GRID_SHARE, PILOT_SHARE, terms_needed, typical_solves
from .sites import Sites
from .solves import PatchSolver, Solves, Terms
from .stalls import results_over
from .tree import Tree, pending

_TIMED_POINTS = 3
_WORTH_EXPLAINING = 30.0  # s; a shorter build is not worth the solve that explains it
# A solve's cost grows as the square of its Legendre terms. So results that need four times the terms of all others
# take most of the time. With fewer than 16 terms, the terms are not what makes a solve slow.
_FEWER = 4
_MANY_TERMS = 16


@dataclass(frozen=True)
class _TimedSolve:
    """One solve as a patch would make it, on the grid and with the terms that a pilot solve has found."""

    solver: PatchSolver
    site: Array
    terms: Terms
    solve: Solves
    seconds: float


def forecast(gas: Gas, box: Box, columns: Sequence[Column], tree: Tree, ranks: Ranks) -> Forecast:
    """Foresee the build of the pending regions, to within a few times. The call is collective."""
    regions = len(pending(tree))
    found = Forecast(0.0, "")
    with ranks.together():
        if regions and ranks.rank == 0:
            sites = Sites(box.bounds).more(_TIMED_POINTS)
            timed = [_timed_solve(PatchSolver(gas, box, columns), site[None]) for site in sites]
            per_region = float(np.mean([one.seconds for one in timed])) * typical_solves(len(box.axes))
            seconds = per_region * regions / min(ranks.size, regions)
            slowest = max(timed, key=lambda one: one.seconds)
            found = Forecast(seconds, _why_slow(slowest) if seconds > _WORTH_EXPLAINING else "")
    return ranks.broadcast(found)


def _timed_solve(solver: PatchSolver, site: Array) -> _TimedSolve:
    terms, _ = terms_needed(solver, solver.solve(site, PILOT_SHARE))
    start = time.perf_counter()
    solve = solver.solve(site, GRID_SHARE, terms)
    return _TimedSolve(solver, site, terms, solve, time.perf_counter() - start)


def _why_slow(timed: _TimedSolve) -> str:
    """Name the results that need many terms: those that move by more than the pilots allow if there are far fewer."""
    solver = timed.solver
    box = solver.box
    terms = timed.terms.distribution
    if "terms" in box.held or not terms >= _MANY_TERMS:
        return ""
    fewer = 2 * (int(terms) // (2 * _FEWER))  # an even number, as the solver's own choices are
    changes = timed.solve.differences(solver.solve(timed.site, GRID_SHARE, Terms(fewer)))
    names = results_over(solver.columns, changes, PILOT_SHARE * box.tolerance)
    if not names or not np.isfinite(changes).all():
        return ""
    place = box.describe(box.values(timed.site.T)[:, 0])
    remedy = "Loosen the tolerance, or fix the terms."
    if "mean_energy" not in names:  # which no choice of quantities leaves out
        remedy = "Leave them out of the quantities, loosen the tolerance, or fix the terms."
    return (
        f"It is held up by {listed(names)}: at {place} they need {terms:g} terms, and all else only {fewer}. {remedy}"
    )
