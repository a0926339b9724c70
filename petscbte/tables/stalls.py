"""Which results keep a region from the tolerance, and when that means that a build has stalled.

A failure in one place, such as a jump or a corner without a steady state, is cut off at a bounded cost. But where a
result misses the tolerance over a whole range, every cut doubles the work and gains nothing.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..constants import Array
from .box import Box
from .columns import Column
from .messages import listed
from .solves import PatchSolver

# So many setbacks are a stall. They are either a region's unconverged solves, with the cuts on the way to it that
# gained nothing; or finished patches that miss the tolerance. One jump explains two of those, where they overlap.
SETBACKS_OF_A_STALL = 3
_BLAMED_SHARE = 0.5  # of the largest error, from which another result is named too


def unconverged_results(solver: PatchSolver, coordinates: Array, share: float) -> list[str]:
    """The results that miss a `share` of the tolerance at one point, even if nothing else is asked for.

    A solve states one error for all its results, so each is solved for alone. The `rates` are taken together.
    """
    box = solver.box
    errors = {}
    for quantity in dict.fromkeys(column.quantity for column in solver.columns if column.quantity != "field"):
        columns = [column for column in solver.columns if column.quantity == quantity]
        errors[quantity] = solver.for_only(columns).solve(coordinates[None], share).errors[0]
        if quantity == "mean_energy" and errors[quantity] > share * box.tolerance:  # which every solve includes
            break
    missing = {quantity: error for quantity, error in errors.items() if error > share * box.tolerance}
    return _largest(list(missing), np.array(list(missing.values())))


def worst_results(columns: Sequence[Column], errors: Array) -> list[str]:
    """From an error for each column, the results with the largest."""
    return _largest([column.result for column in columns], errors)


def results_over(columns: Sequence[Column], errors: Array, limit: float) -> list[str]:
    """From an error for each column, the results whose errors pass the `limit`, the worst first."""
    order = np.argsort(-errors, kind="stable")
    return list(dict.fromkeys(columns[index].result for index in order if errors[index] > limit))


def _largest(names: list[str], errors: Array) -> list[str]:
    """Those whose errors are near the largest, the worst first."""
    order = np.argsort(-errors, kind="stable")
    return list(dict.fromkeys(names[index] for index in order if errors[index] >= _BLAMED_SHARE * errors.max()))


def describe(box: Box, coordinates: Array, results: list[str], cause: str) -> str:
    """A place, the results that miss the tolerance there, the `cause`, and what can be done."""
    place = box.describe(box.values(coordinates[:, None])[:, 0])
    terms = "try more terms" if "terms" in box.held else "fix the terms"
    remedy = f"Name only the quantities that you need, loosen the tolerance, {terms}, or narrow the box."
    return f"{place}: the tolerance is missed by {listed(results)}, {cause}. {remedy}"
