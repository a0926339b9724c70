"""Solves one pending region, and either fits it to the tolerance or cuts it in two."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ..constants import Array, Mask
from ..gas.mixture import Gas
from ..results.quantities import QUANTITIES
from .box import Box
from .columns import Column
from .fit import fit, misfits
from .messages import OnStall, distinct
from .sites import Sites
from .solves import PatchSolver, Solves, Terms, finer
from .stalls import SETBACKS_OF_A_STALL, describe, unconverged_results, worst_results
from .tree import DEEPEST, Cut, Effort, Patch, Pending, Polynomials, Setup, Tree

# Shares of the tolerance. A few pilot solves show how many Legendre terms the region needs, and their error stands for
# the truncation. All other solves have that many terms, since a change would be a step that no polynomial follows.
PILOT_SHARE = 0.5
GRID_SHARE = 0.25
_GRIDS_AGREE_SHARE = 0.15  # by which a finer grid may differ from the one that is used
_LEAST_FIT_SHARE = 0.15  # a solve that leaves the fit less than this has failed
_PILOT_CORNERS = 8  # all those of three axes
_MANY_TERMS = 32  # from which it is worth more pilots to learn whether the gradients need as many
_GRADIENTS_APART_FROM = 2  # times their terms: then they pay for the second solve of the distribution that they need

# The shared grid is checked against a reference. Both are given as multiples of the pilots' knots.
_REFERENCE_GRID = 3.3  # in O2, a grid with 1.45 times the knots agreed with one that was 6e-4 off
_TRIED_GRIDS = (1.0, 1.45, 2.1)  # no simple ratios, so that the grids share no knots
_REFERENCE_GAIN = 2.0  # by which the reference is taken to be better than the last of those

# A fit is checked on new solves.
_SAFETY = 2.0  # the largest error in a patch, over the largest that its checks found
_FIRST_AIM = 0.2  # for the residuals, as a share of the misfit that the checks may find
_AIM_AFTER_FAILED_CHECK = 0.6  # times the aim before
_CHECKS_PER_SOLVE = 1 / 3  # new solves that check a fit, for each one that it was fitted to
_LEAST_CHECKS = 8
_MOST_OVER_FIRST = 3.3  # times the first solves; past this two patches are cheaper to build and to evaluate than one

# Cuts that gain nothing end after a few.
_NO_GAIN = 0.7  # a cut that leaves this share of the error has not helped
_SPARE_STALLS = 3  # beyond one for each axis: a failure is then confined to about a sixteenth of a first patch
_ABOVE_NOISE = 2.0  # times the tolerance: a misfit that the solves' own errors cannot explain


def first_solves(axes: int) -> int:
    """The number of solves to which a patch is first fitted: enough for about the fourth degree in its harder axes."""
    return 6 * axes * (axes + 1)


def typical_solves(axes: int) -> float:
    """The number of solves for each region of a new tree, with those of the patches that it is cut into."""
    return _MOST_OVER_FIRST * first_solves(axes)


def terms_needed(solver: PatchSolver, pilots: Solves) -> tuple[Terms, float]:
    """The most Legendre terms that any of the `pilots` needs, and the error of that truncation.

    With many terms, the pilots are repeated for only the results that need gradients. In O2, fewer terms for those
    more than halve the time of a table.
    """
    terms = float(pilots.terms.max())
    if "terms" in solver.box.held:
        return Terms(terms), 0.0
    error = float(pilots.errors.max())
    of_gradients = [column for column in solver.columns if QUANTITIES[column.quantity].gradients]
    if terms >= _MANY_TERMS and of_gradients:
        alone = solver.for_only(of_gradients).solve(pilots.coordinates, PILOT_SHARE)
        solver.effort = replace(solver.effort, solves=solver.effort.solves + len(alone))
        has_converged = alone.errors.max() <= PILOT_SHARE * solver.box.tolerance
        if has_converged and _GRADIENTS_APART_FROM * alone.terms.max() <= terms:
            return Terms(terms, int(alone.terms.max())), max(error, float(alone.errors.max()))
    return Terms(terms), error


def grow(
    gas: Gas, box: Box, columns: Sequence[Column], key: str, region: Pending, on_stall: OnStall | None = None
) -> Tree:
    """The nodes that replace a pending one. One thread does the algebra, so that its rounding is always the same."""
    with threadpool_limits(1):
        return _Growth(PatchSolver(gas, box, columns), key, region, on_stall).run()


class _Growth:
    """The work on one region.

    Attributes:
        is_last: whether the region must become a patch, however inexact, since more cuts would be of no use.
    """

    def __init__(self, solver: PatchSolver, key: str, region: Pending, on_stall: OnStall | None) -> None:
        self.solver = solver
        self.key = key
        self.region = region
        self.on_stall = on_stall
        self.axes = len(region.bounds)
        self.tolerance = solver.box.tolerance
        self.sites = Sites(region.bounds)
        self.setup = region.setup or Setup([], 0, 0.0, 0.0)
        self.is_last = region.stalls >= self.axes + _SPARE_STALLS or len(key) >= DEEPEST

    def run(self) -> Tree:
        corners = self.sites.corners
        interior = self.sites.more(2 * self.axes + 2)
        if self.region.setup is None:
            pilots = self.solver.solve(np.vstack([corners[:_PILOT_CORNERS], interior]), PILOT_SHARE)
            if ending := self._end_by_failures(pilots):
                return ending
            # The reference grid is expensive. Two opposite corners span one axis; more axes get two points besides.
            self.setup = self._set_up(pilots, corners if self.axes == 1 else np.vstack([corners[:2], interior[:2]]))
        self.solver.knots = np.array(self.setup.knots)
        missing = first_solves(self.axes) - len(self.region.inherited) - len(corners) - len(interior)
        solves = self._solve(np.vstack([corners, interior, self.sites.more(max(missing, 1))]))
        if len(self.region.inherited):
            solves += Solves(self.region.inherited, self.axes)
        return self._end_by_failures(solves) or self._fit(solves)

    def _set_up(self, pilots: Solves, sites: Array) -> Setup:
        """Refine the pilots' grid until it agrees with a far finer one.

        Each solve compares its grid with the one of half the knots, but two grids that both step over a narrow
        resonance agree. On a shared grid they do so at every point, and no check of the fit could tell.
        """
        solver = self.solver
        terms, terms_error = terms_needed(solver, pilots)
        pilot_knots = np.asarray(solver.knots)

        def setup(factor: float, knots_error: float) -> Setup:
            knots = finer(pilot_knots, factor).tolist()
            return Setup(knots, terms.distribution, knots_error, terms_error, terms.gradients)

        solver.knots = finer(pilot_knots, _REFERENCE_GRID)
        reference = solver.solve(sites, GRID_SHARE, terms)
        for factor in _TRIED_GRIDS:
            solver.knots = finer(pilot_knots, factor)
            knots_error = reference.distance(solver.solve(sites, GRID_SHARE, terms))
            if knots_error <= _GRIDS_AGREE_SHARE * self.tolerance:
                return setup(factor, knots_error)
        return setup(_REFERENCE_GRID, knots_error / _REFERENCE_GAIN)

    def _solve(self, sites: Array) -> Solves:
        return self.solver.solve(sites, GRID_SHARE, Terms(self.setup.terms, self.setup.gradient_terms))

    def _fit(self, solves: Solves) -> Tree:
        """Fit, check on new solves, and fit again with those, until a check is passed or a cut is cheaper."""
        bounds = self.region.bounds
        most_solves = _MOST_OVER_FIRST * first_solves(self.axes)
        degrees = np.zeros((1, self.axes), dtype=np.intp)
        aim = _FIRST_AIM
        while True:
            allowed = self._allowed(solves)
            polynomials = fit(bounds, solves, degrees, aim * allowed, self.tolerance)
            degrees = polynomials.degrees
            hardest_axis = int(degrees.sum(axis=0).argmax())
            misfit = misfits(bounds, polynomials, solves).max()
            # The logarithm of the misfit grows about as the root of the number of solves.
            is_hopeless = min(misfit, 1.0) ** math.sqrt(max(most_solves / len(solves), 1.0)) > allowed
            if is_hopeless and not self.is_last:
                return self._cut(hardest_axis, solves, misfit)
            is_full = len(solves) >= most_solves
            solves += self._solve(self.sites.more(max(int(_CHECKS_PER_SOLVE * len(solves)), _LEAST_CHECKS)))
            if ending := self._end_by_failures(solves):
                return ending
            checked = misfits(bounds, polynomials, solves)
            if checked.max() <= self._allowed(solves) or (self.is_last and (is_full or is_hopeless)):
                return self._finish(polynomials, solves, checked)
            if is_full:
                return self._cut(hardest_axis, solves, misfit)
            aim *= _AIM_AFTER_FAILED_CHECK

    def _allowed(self, solves: Solves) -> float:
        """The misfit that a check may find."""
        return max(self.tolerance - self._error_of(solves), _LEAST_FIT_SHARE * self.tolerance) / _SAFETY

    def _error_of(self, solves: Solves) -> float:
        """The error of the solves themselves: that of the terms, plus that of the grid."""
        return float(self.setup.terms_error + max(solves.errors.max(), self.setup.knots_error))

    def _end_by_failures(self, solves: Solves) -> Tree | None:
        """Cut the failed solves off from the others. Where that is of no use, only inexact ones may still be fitted."""
        failed: Mask = ~(self.setup.terms_error + solves.errors <= (1 - _LEAST_FIT_SHARE) * self.tolerance)
        if not failed.any():
            return None
        has_values = np.isfinite(solves.errors)
        unconverged = int(np.sum(failed & has_values))
        if self.on_stall and unconverged and unconverged + self.region.stalls >= SETBACKS_OF_A_STALL:
            self.on_stall(self._why_unconverged(solves.take(has_values)))
            self.on_stall = None
        self.is_last |= bool(failed.all())
        if self.is_last:
            return None if has_values.all() else self._patch(None, math.inf, self.solver.failure)
        gaps = solves.coordinates[failed].mean(axis=0) - solves.coordinates[~failed].mean(axis=0)
        return self._cut(int(np.argmax(np.abs(gaps) / np.diff(self.region.bounds)[:, 0])), solves, math.inf)

    def _cut(self, axis: int, solves: Solves, error: float) -> Tree:
        """The halves go on with these solves; but after a stall, for which the solves may be to blame, start afresh."""
        region = self.region
        cut = Cut.of(region.bounds, axis, effort=self._effort())
        grown: Tree = {self.key: cut}
        for side, half in zip("01", cut.halves(region.bounds), strict=True):
            child = Pending(half, region.share / 2, error=float(error), stalls=region.stalls)
            if error >= _NO_GAIN * region.error and not (side == "0" and self._closes_in_on_zero(axis, error)):
                grown[self.key + side] = replace(child, stalls=region.stalls + 1)
            else:
                grown[self.key + side] = replace(child, setup=self.setup, inherited=solves.within(half).rows)
        return grown

    def _closes_in_on_zero(self, axis: int, error: float) -> bool:
        """Results may turn far under an axis's offset. Cuts towards zero then gain nothing until they get there."""
        along = self.solver.box.axes[axis]
        low, high = along.value(self.region.bounds[axis])
        at_zero = along.low == 0 and low == along.faintest < high / 2
        return at_zero and _ABOVE_NOISE * self.tolerance < error < math.inf

    def _finish(self, polynomials: Polynomials, solves: Solves, checked: Array) -> Tree:
        """Make the region a patch. `checked` has the largest misfit of each column."""
        of_solves = self._error_of(solves)
        error = float(of_solves + _SAFETY * checked.max())
        if error <= self.tolerance:
            failure = ""
        elif self.solver.failure:
            failure = self.solver.failure
        elif of_solves > (1 - _LEAST_FIT_SHARE) * self.tolerance:
            failure = self._why_unconverged(solves)
        else:
            cause = f"where a jump or noise leaves the fit an error of {error:.1e}"
            results = worst_results(self.solver.columns, checked)
            failure = describe(self.solver.box, self.region.bounds.mean(axis=1), results, cause)
        return self._patch(polynomials if math.isfinite(error) else None, error, failure)

    def _why_unconverged(self, solves: Solves) -> str:
        cause = f"where the solves reach only an error of {self._error_of(solves):.1e}"
        worst = solves.coordinates[solves.errors.argmax()]
        return describe(self.solver.box, worst, unconverged_results(self.solver, worst, GRID_SHARE), cause)

    def _patch(self, polynomials: Polynomials | None, error: float, failure: str) -> Tree:
        return {self.key: Patch(self.region.bounds, polynomials, error, self._effort(), failure)}

    def _effort(self) -> Effort:
        return replace(self.solver.effort, warnings=distinct(self.solver.effort.warnings))
