"""A grid that the user fixes with `splines` or `max_energy`, for every solver.

The case is first solved as usual. That gives its terms, its time steps, the extent of its tail, and a start. It is then
solved on the user's grid and on the bisection of that. The error is measured, and nothing is refined.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .. import limits
from ..constants import Array
from ..inputs.conditions import Conditions
from . import error
from .error import Errors
from .grids import Discretisation, Grids
from .knots import bisect
from .problem import Problem, Role, Task, Trial, Verdict

ITERATION_TOLERANCE = 1e-6  # so that the result depends on the grid alone
_FEWEST_KNOTS = 10
_KNOTS_PAST_END = 24  # in each factor e of speed, past the automatic grid
_ENDS_IN_OCTAVE = 8  # an automatic end is rounded up to one of these, so that similar cases have the same grid


def is_fixed(conditions: Conditions) -> bool:
    return bool(conditions.fixed("splines") or conditions.fixed("max_energy"))


def fixed_knots(conditions: Conditions, automatic: Array, end: float) -> Array:
    """The knots that the user asks for.

    A given number of splines lies evenly in speed, up to `max_energy` or else to the speed `end`. With `max_energy`
    alone, the `automatic` knots are cut or extended.
    """
    splines, max_energy = conditions.fixed("splines"), conditions.fixed("max_energy")
    if max_energy is None:
        top = 2 ** (np.ceil(_ENDS_IN_OCTAVE * np.log2(end)) / _ENDS_IN_OCTAVE)
    else:
        top = np.sqrt(max_energy)
    if splines is not None:
        return np.linspace(0, top, int(splines) - 2)
    if top > automatic[-1] * 1.001:
        count = 2 + int(_KNOTS_PAST_END * np.log(top / automatic[-1]))
        return np.append(automatic[:-1], np.geomspace(automatic[-1], top, count))
    middles = (automatic[:-1] + automatic[1:]) / 2
    knots = np.append(automatic[:-1][middles < top], top)
    return knots if len(knots) >= _FEWEST_KNOTS else np.linspace(0, top, _FEWEST_KNOTS)


def solve_again(problem: Problem, grids: Grids, verdict: Verdict, failures: dict[int, str]) -> Iterator[Verdict]:
    """The verdict of each case on the user's grid. A case that has no solution there is added to `failures`."""
    resolution = verdict.resolution
    for row, case in enumerate(verdict.reported.cases[:, None]):
        automatic = verdict.reported.only(case)
        automatic_knots = automatic.space.grid.knots
        knots = fixed_knots(problem.conditions, automatic_knots, problem.tail(automatic).end.max())
        limits.check(
            "unknowns (splines times harmonics)", len(knots) * len(automatic.space.harmonics), 2 * limits.UNKNOWNS
        )
        finer_knots = np.append(bisect(knots), automatic_knots[automatic_knots > knots[-1] * 1.001])
        tolerance = min(problem.tolerance, ITERATION_TOLERANCE)
        trials: list[Trial] = []
        for grid in (grids.add(knots).coarse, Discretisation(finer_knots, grids.collisions)):
            space = grid.space(resolution.terms, problem.structure)
            how = resolution.step_level + 1, Role.REPORTED, resolution, [automatic], np.array([resolution.terms])
            trials.append(problem.solve(Task(case, space, *how, np.ones(1, dtype=bool), tolerance)))
        asked, finer = trials
        if not len(asked):
            failures[int(case[0])] = f"{asked.failures[case[0]]}. Raise splines, or leave the grid to the solver."
            continue
        finer = finer if len(finer) else automatic
        known = verdict.parts.take(np.array([row]))
        to_automatic = problem.compare([automatic, asked]).gaps()
        of_knots = error.of_fixed_grid(problem.compare([finer, asked]).gaps(), to_automatic, verdict.by_group[[row]])
        # The automatic error of the knots may hold that of the time steps, which are the same here.
        of_steps = known.steps + known.knots if problem.settings.in_time else known.steps
        parts = Errors(of_knots, of_steps, known.terms)
        yield replace(
            verdict,
            reported=asked,
            companions=[finer, *(one.only(case) for one in verdict.companions)],
            parts=parts,
            by_group=np.maximum(parts.sum(), asked.iteration_error[:, None]),
            counted=verdict.counted[[row]],
            gradient_terms=np.array([resolution.terms]),
            was_rough=verdict.was_rough[[row]],
            is_fixed=True,
        )
