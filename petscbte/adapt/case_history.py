"""What the error control remembers of each case, from round to round."""

from __future__ import annotations

import numpy as np

from ..constants import Indices
from .problem import Resolution


class CaseHistory:
    """What has happened to each case so far.

    Attributes:
        rounds, failed_solves: how often it has been given a resolution, and has found no solution.
        first_grids, first_terms, first_levels: the resolution with which it started.
        last_grids: the pair that it was last solved on.
        good_grids: the pair that met the tolerance when it was last compared, if any.
        tail_end: the speed at which its last fine solution ended.
        oscillations, rough_rounds: on how many grids in a row its tail oscillated; and how often it was rough.
        optional_rounds: the refinements that are left for its optional results.
        wants_optional: whether it had any of those at the start.
        knot_error: the error of its knots before their last refinement.
        truncation: that of its terms before they were last raised.
        compared_terms: the terms with which its grids were last compared.
        gradient_terms, gradient_error: with which `Group.GRADIENTS` converged, or 0; and its error then.
        work, last_work: of all its solves, and of the last.
    """

    def __init__(self, count: int, optional_rounds: Indices | int) -> None:
        counts = np.zeros((9, count), dtype=np.intp)
        self.rounds, self.failed_solves, self.oscillations, self.rough_rounds = counts[:4]
        self.optional_rounds, self.compared_terms, self.gradient_terms = counts[4:7]
        self.first_terms, self.first_levels = counts[7:]
        self.optional_rounds[:] = optional_rounds
        self.wants_optional = self.optional_rounds > 0
        self.first_grids, self.last_grids, self.good_grids = np.full((3, count), None)
        self.knot_error, self.truncation = np.full((2, count), np.inf)
        self.tail_end, self.gradient_error, self.work, self.last_work = np.zeros((4, count))

    def terms_of_gradients(self, cases: Indices, terms: int) -> Indices:
        """Those with which `Group.GRADIENTS` has converged, if they are fewer than these `terms`; or else these."""
        converged = self.gradient_terms[cases]
        return np.where(converged > 0, np.minimum(converged, terms), terms)

    def start_round(self, cases: Indices, resolution: Resolution) -> None:
        new = cases[self.rounds[cases] == 0]
        self.first_grids[new], self.first_terms[new], self.first_levels[new] = resolution
        self.rounds[cases] += 1
        self.last_grids[cases] = resolution.grids
        self.truncation[cases] = np.inf
