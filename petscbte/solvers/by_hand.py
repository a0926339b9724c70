"""Grids that the user fixes with `splines` or `max_energy`. Their error is measured, and nothing is refined."""

from __future__ import annotations

import numpy as np

from .. import limits
from ..adapt.grids import Discretisation
from ..adapt.knots import bisect
from ..adapt.norms import distance, scales
from ..adapt.trials import Trial
from ..basis.distributions import Store
from ..constants import Array
from ..inputs.conditions import Conditions
from ..results.assembly import Findings
from .reporting import report
from .steady_problem import SteadyProblem

BY_HAND_TOLERANCE = 1e-6  # of the iteration, so that the result depends on the grid alone
MARGIN = 1.25  # on the distance to the bisected grid, which has an error of its own
_FEWEST_KNOTS = 10
_BEYOND = 24  # knots in each factor e of speed, past the automatic grid
_ENDS_IN_OCTAVE = 8  # an automatic end is rounded up to one of these, so that similar cases share a grid


def is_by_hand(conditions: Conditions) -> bool:
    return bool(conditions.fixed("splines") or conditions.fixed("max_energy"))


def knots_by_hand(conditions: Conditions, automatic: Array, end: float) -> tuple[Array, Array]:
    """The knots asked for, and finer ones that reach as far as the `automatic` knots, against which to measure them.

    A given number of splines lies evenly in speed, up to `max_energy` or else to the speed `end`.
    """
    splines, max_energy = conditions.fixed("splines"), conditions.fixed("max_energy")
    rounded = 2 ** (np.ceil(_ENDS_IN_OCTAVE * np.log2(end)) / _ENDS_IN_OCTAVE)
    top = rounded if max_energy is None else np.sqrt(max_energy)
    if splines is not None:
        knots = np.linspace(0, top, int(splines) - 2)
    elif top <= automatic[-1] * 1.001:
        knots = np.r_[automatic[:-1][automatic[:-1] + np.diff(automatic) / 2 < top], top]
        knots = knots if len(knots) >= _FEWEST_KNOTS else np.linspace(0, top, _FEWEST_KNOTS)
    else:
        knots = np.r_[automatic[:-1], np.geomspace(automatic[-1], top, 2 + int(_BEYOND * np.log(top / automatic[-1])))]
    return knots, np.r_[bisect(knots), automatic[automatic > top * 1.001]]


def warn_of_error(findings: Findings, conditions: Conditions, error: Array, fixed: str) -> None:
    worst = int(np.argmax(error))
    if error[worst] > conditions["tolerance"][worst]:
        message = (
            f"with {fixed} fixed by hand, the error is {error[worst]:.1e} at {conditions.describe(worst)}, "
            "above the tolerance."
        )
        findings.doubt("by hand", float(error[worst]), message)


def solve_by_hand(problem: SteadyProblem) -> tuple[Findings, Store]:
    """Solve again on the user's grid. The automatic solution gives the start, the terms and the extent of the tail."""
    count, collisions = len(problem.conditions), problem.grids.collisions
    findings, found = Findings(count, failures=dict(problem.findings.failures)), Store(count)
    made: dict[bytes, Discretisation] = {}

    def on(knots: Array) -> Discretisation:
        return made.setdefault(knots.tobytes(), Discretisation(knots, collisions))

    for case in np.flatnonzero(problem.found.holds)[:, None]:
        conditions, terms = problem.conditions.take(case), int(problem.terms[case[0]])
        held = next(problem.found.get(case))[1]
        problem.starts.put(case, held)
        space = on(held.grid.knots).space(terms, problem.structure)
        end = problem.tail(Trial(case, space, space.adopt(held)[:, None], {}, np.zeros(1))).end[0]
        spaces = [
            on(knots).space(terms, problem.structure) for knots in knots_by_hand(conditions, held.grid.knots, end)
        ]
        limits.check(
            "unknowns (splines times harmonics)", spaces[0].grid.size * len(space.harmonics), 2 * limits.UNKNOWNS
        )
        (asked, reasons), (finer, _) = (
            problem.trial(case, one, min(problem.tolerance, BY_HAND_TOLERANCE)) for one in spaces
        )
        if reasons:
            findings.failures[int(case[0])] = (
                f"{reasons[int(case[0])]}. Raise splines, or leave the grid to the solver."
            )
            continue
        automatic = {name: problem.findings.values[name][case] for name in asked.values}
        known, names = problem.findings.values["error"][case], problem.wanted.names
        scale = scales(finer.values or automatic, problem.wanted)
        gap = distance(asked.values, automatic, scale, names)
        error = MARGIN * distance(asked.values, finer.values, scale, names) if len(finer) else gap + known
        # The bisection of a very poor grid is no better, but then the automatic grid shows it.
        error = np.where(gap > 3 * known, np.maximum(error, gap + known), error)
        error = np.maximum(error + problem.terms_error[case], asked.stopping)
        found.put(
            case, report(findings, case, conditions, asked.space, asked.states[:, 0], asked.values | {"error": error})
        )
        warn_of_error(findings, conditions, error, "the grid")
    return findings, found
