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
from .solves import Solver, Solves, finer

# So many setbacks are a stall. They are either a region's unconverged solves, with the cuts on the way to it that
# gained nothing; or finished patches that miss the tolerance. One jump explains two of those, where they overlap.
SETBACKS_OF_A_STALL = 3
_OTHER_CELLS = 0.69  # times those of the shared grid; no simple ratio, so that the two grids share no knots
_BLAMED_SHARE = 0.5  # of the largest error, from which another result is named too
_MOST_NAMED = 4


def unsettled_results(solver: Solver, solves: Solves, share: float) -> list[str]:
    """The results that cause the error of the worst of these solves, of which none may lack an error.

    A solve states one error for all its results. So it is repeated from another grid, to a `share` of the tolerance,
    to see which results move. If none moves enough and the terms are automatic, it is repeated with a third fewer.
    """
    worst = solves.take(np.arange(len(solves)) == solves.errors.argmax())
    other = Solver(solver.gas, solver.box, solver.columns)
    other.knots = finer(np.asarray(solver.knots), _OTHER_CELLS)
    fields = worst.by_column()[0][:, 0] if solver.columns[0].quantity == "field" else None
    terms = float(worst.terms[0])
    changes = worst.differences(other.solve(worst.coordinates, share, terms, fields))
    if changes.max() < _BLAMED_SHARE * worst.errors[0] and "terms" not in solver.box.held:
        changes = worst.differences(other.solve(worst.coordinates, share, max(2 * (terms // 3), 2), fields))
    return worst_results(solver.columns, changes)


def worst_results(columns: Sequence[Column], errors: Array) -> list[str]:
    """From an error for each column, the names in `quantities` of those with the largest, the worst first."""
    blamed = [index for index in np.argsort(-errors, kind="stable") if errors[index] > _BLAMED_SHARE * errors.max()]
    if np.isinf(errors.max()):
        blamed = list(np.flatnonzero(np.isinf(errors)))
    names = (columns[index].part if columns[index].quantity == "rates" else columns[index].quantity for index in blamed)
    return list(dict.fromkeys(names))


def describe(box: Box, coordinates: Array, results: list[str], cause: str) -> str:
    """A place, the results that miss the tolerance there, the `cause`, and what can be done."""
    place = box.describe(box.values(coordinates[:, None])[:, 0])
    named = ", ".join(f"'{name}'" for name in results[:_MOST_NAMED]) or "some result"
    if len(results) > _MOST_NAMED:
        named += f" and {len(results) - _MOST_NAMED} more"
    terms = "try more terms" if "terms" in box.held else "fix the terms"
    remedy = f"Name only the quantities that you need, loosen the tolerance, {terms}, or narrow the box."
    return f"{place}: the tolerance is missed by {named}, {cause}. {remedy}"
