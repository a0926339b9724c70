"""Grids that the user fixes with `splines` or `max_energy`. Their error is measured, and nothing is refined."""

from __future__ import annotations

import numpy as np

from .. import limits
from ..adapt.atlas import Level
from ..adapt.knots import bisect
from ..algebra.workspace import Settled
from ..constants import Array
from ..inputs.conditions import Conditions
from ..operators.coefficients import check_data, distance, flatten, profiles_of, resolution_of, scales
from ..operators.space import Space
from ..results.assembly import Findings
from .refinement import Placed, Refinement


def knots_by_hand(conditions: Conditions, automatic: Array, end: float) -> tuple[Array, Array]:
    """The knots asked for, and finer ones that reach as far as the `automatic` knots, against which to measure them.

    A given number of splines lies evenly in speed, up to `max_energy` or else to the speed `end`.
    """
    splines, max_energy = conditions.fixed("splines"), conditions.fixed("max_energy")
    top = end if max_energy is None else np.sqrt(max_energy)
    if splines is not None:
        knots = np.linspace(0, top, int(splines) - 2)
    elif top <= automatic[-1] * 1.001:
        kept = automatic[:-1][automatic[:-1] + np.diff(automatic) / 2 < top]
        knots = np.r_[kept, top] if len(kept) > 8 else np.linspace(0, top, 10)
    else:
        knots = np.r_[automatic[:-1], np.geomspace(automatic[-1], top, 2 + int(24 * np.log(top / automatic[-1])))]
    return knots, np.r_[bisect(knots), automatic[automatic > top * 1.001]]


def warn_of_error(findings: Findings, conditions: Conditions, error: Array, fixed: str) -> None:
    worst = int(np.argmax(error))
    if error[worst] > conditions["tolerance"][worst]:
        message = (
            f"with {fixed} fixed by hand, the error is {error[worst]:.1e} at {conditions.describe(worst)}, "
            "above the tolerance."
        )
        findings.doubt("by hand", float(error[worst]), message)


def solve_by_hand(run: Refinement) -> tuple[Findings, list[Placed]]:
    """Solve again on the user's grid. The automatic `run` gives the start, the terms and the extent of the tail."""
    findings, placed, tolerance = Findings(len(run.conditions)), [], min(run.tolerance, 1e-6)
    findings.failures = dict(run.findings.failures)
    levels: dict[bytes, Level] = {}
    for known in run.placed:
        for case, state in zip(known.cases[:, None], known.states[:, None], strict=True):
            conditions = run.conditions.take(case)
            rates = run.findings.values["rates"][case]
            end = run.atlas.tail(known.space, conditions, state, rates).end[0]
            solved: list[tuple[Space, Settled]] = []
            for knots in knots_by_hand(conditions, known.space.grid.knots, 2 ** (np.ceil(8 * np.log2(end)) / 8)):
                level = levels.setdefault(knots.tobytes(), Level(knots, run.atlas.collisions))
                space = level.space(known.space.terms, run.structure)
                limits.check(
                    "unknowns (splines times harmonics)", space.unknowns / (1 + len(solved)), 2 * limits.UNKNOWNS
                )
                start, survivors = space.adopt_states(known.space, state), known.rung.holds_survivors
                solved.append((space, run.workspace.steady(space, conditions, start, tolerance, survivors=survivors)))
            (space, asked), (finer_space, finer) = solved
            if not asked.solved[0]:
                findings.failures[int(case[0])] = f"{asked.reasons[0]}. Raise splines, or leave the grid to the solver."
                continue
            own, scale = flatten(asked.values), flatten(scales(finer.values, finer_space), finer.values)
            error = 1.25 * distance(own, flatten(finer.values), scale)
            # The bisection of a very poor grid is no better, but then the automatic grid shows it.
            automatic = {name: run.findings.values[name][case] for name in ("error", *asked.values)}
            gap = distance(own, flatten(automatic, asked.values), scale)
            error = np.where(gap > 3 * automatic["error"], np.maximum(error, gap + automatic["error"]), error)
            error += run.terms_error[case] if run.automatic else 0.0
            findings.store(case, asked.values | resolution_of(space, 1) | {"error": error})
            findings.profiles.append(profiles_of(space, case, asked.states))
            placed.append(Placed(known.rung, space, case, asked.states))
            check_data(space, conditions, asked.states, findings)
            warn_of_error(findings, conditions, error, "the grid")
    return findings, placed
