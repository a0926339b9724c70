"""From a fine solution and its errors to the knots of the next round, by the rules of `refinement`."""

from __future__ import annotations

import numpy as np

from ..constants import Mask
from . import error, refinement, tuning
from .case_history import CaseHistory
from .error import Comparison, Errors
from .knots import KnotDensity
from .problem import Problem, Resolution, Trial
from .tails import Tail


def next_knots(
    problem: Problem,
    history: CaseHistory,
    fine: Trial,
    tail: Tail,
    comparison: Comparison,
    errors: Errors,
    pursued: Mask,
    is_rough: Mask,
    resolution: Resolution,
) -> KnotDensity:
    """The knots that each case of `fine` should have next. Its `history` notes the error that they are to mend."""
    cases = fine.cases
    knot_error = error.largest(errors.knots, pursued)
    distributions = fine.space.distributions(fine.states.reshape(-1, fine.space.size))
    shares = fine.over_samples(refinement.error_shares(distributions, tail, problem.tolerance))
    if comparison.rate_errors is not None:
        wrong = np.nan_to_num(tuning.GRID_SHARE * comparison.rate_errors / knot_error[:, None]).clip(max=1)
        shares = refinement.towards_wrong_rates(shares, distributions, fine.space.radial.measures.sum(axis=2), wrong)
    # What is hidden at peaks has its remedy in `peak_cuts`, so only the error that shows is spread over the cells.
    shown = errors._replace(knots=np.minimum(errors.knots, tuning.GRID_SHARE * comparison.gaps()))
    reduction = refinement.knot_reduction(shown, pursued, problem.allowed(cases, resolution))
    reduction = np.where(is_rough, tuning.UNMEASURED_REDUCTION, np.maximum(reduction, 1))
    before = history.knot_error[cases]
    least = np.where(np.isinf(before), problem.settings.least_cuts, 1.0)
    least[refinement.has_stalled(knot_error, before)] = tuning.STALLED_CUTS
    history.knot_error[cases] = np.where(knot_error > problem.tolerance / error.PARTS, knot_error, np.inf)
    cuts = np.maximum(refinement.cell_cuts(shares, reduction, least[:, None]), comparison.peak_cuts)
    end = np.minimum(tuning.HEADROOM * fine.over_samples(tail.end), resolution.grids.end)
    return KnotDensity.of_knots(resolution.grids.coarse.knots, end, cuts)
