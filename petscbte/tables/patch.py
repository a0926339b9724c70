"""Solves one pending region, and either fits it to the tolerance or cuts it in two."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ..constants import Array, Mask
from ..gas.mixture import Gas
from .box import Box
from .columns import Column
from .doubts import OnStall, distinct
from .fit import fit, misfits
from .sites import Sites
from .solves import Solver, Solves, finer
from .stalls import SETBACKS_OF_A_STALL, describe, unconverged_results, worst_results
from .tree import DEEPEST, Cut, Effort, Patch, Pending, Polynomials, Setup, Tree

# Shares of the tolerance. A few pilot solves show how many terms the region needs, and their error stands for the
# truncation. All other solves have that many terms, since a change would be a step that no polynomial follows.
PILOT_SHARE = 0.5
GRID_SHARE = 0.25
_AGREED = 0.15  # by which a finer grid may differ from the one that is used
_LEAST_FOR_FIT = 0.15  # a solve that leaves the fit less than this has failed
_SAFETY = 2.0  # the largest error in a patch, over the largest that its checks found
_AIM = 0.2  # of what the checks may find, for the residuals; it falls with each check that fails
_TIGHTER = 0.6
_CHECKS = 1 / 3  # new solves that check a fit, for each one that it was fitted to
_LEAST_CHECKS = 8
_MOST_OVER_FIRST = 3.3  # solves; past this two patches are cheaper to build and to evaluate than one
_STALLED = 0.7  # a cut that leaves this share of the error has not helped
_SPARE_STALLS = 3  # beyond one for each axis: a failure is then confined to about a sixteenth of a first patch
_ABOVE_NOISE = 2.0  # times the tolerance: a misfit that the solves' own errors cannot explain
_GRID_CHECKS = 4  # solves on which two grids are compared
_FINEST = 3.3  # times the pilots' cells; in O2, a grid with 1.45 times agreed with one that was 6e-4 off
_REFINEMENTS = (1.0, 1.45, 2.1)  # that are tried before it; no simple ratios, so that the grids share no knots
_LAST_GAIN = 2.0  # by which the finest grid is taken to be better than the last of those
_PILOT_CORNERS = 8  # all those of three axes


def first_solves(axes: int) -> int:
    """To which a patch is first fitted: enough for about the fourth degree in its harder axes."""
    return 6 * axes * (axes + 1)


def typical_solves(axes: int) -> float:
    """For each patch of a tree that has just been planted, with those that it is cut into."""
    return _MOST_OVER_FIRST * first_solves(axes)


def grow(
    gas: Gas, box: Box, columns: Sequence[Column], key: str, region: Pending, on_stall: OnStall | None = None
) -> Tree:
    """The nodes that replace a pending one. One thread does the algebra, so that its rounding is always the same."""
    with threadpool_limits(1):
        return _Growth(Solver(gas, box, columns), key, region, on_stall).run()


class _Growth:
    def __init__(self, solver: Solver, key: str, region: Pending, on_stall: OnStall | None) -> None:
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
        corners, interior = self.sites.corners, self.sites.more(2 * self.axes + 2)
        if self.region.setup is None:
            pilots = self.solver.solve(np.vstack([corners[:_PILOT_CORNERS], interior]), PILOT_SHARE)
            if ending := self._end_by_failures(pilots):
                return ending
            self.setup = self._set_up(pilots, np.vstack([corners[:2], interior[: _GRID_CHECKS - 2]]))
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
        solver, terms = self.solver, float(pilots.terms.max())
        terms_error = 0.0 if "terms" in solver.box.held else float(pilots.errors.max())
        first = np.asarray(solver.knots)
        solver.knots = finer(first, _FINEST)
        best = solver.solve(sites, GRID_SHARE, terms)
        for factor in _REFINEMENTS:
            solver.knots = knots = finer(first, factor)
            knots_error = best.distance(solver.solve(sites, GRID_SHARE, terms))
            if knots_error <= _AGREED * self.tolerance:
                return Setup(knots.tolist(), terms, knots_error, terms_error)
        return Setup(finer(first, _FINEST).tolist(), terms, knots_error / _LAST_GAIN, terms_error)

    def _solve(self, sites: Array) -> Solves:
        return self.solver.solve(sites, GRID_SHARE, self.setup.terms)

    def _fit(self, solves: Solves) -> Tree:
        """Fit, check on new solves, and fit again with those, until a check is passed or a cut is cheaper."""
        bounds, most = self.region.bounds, _MOST_OVER_FIRST * first_solves(self.axes)
        degrees, aim = np.zeros((1, self.axes), dtype=np.intp), _AIM
        while True:
            allowed = self._allowed(solves)
            polynomials = fit(bounds, solves, degrees, aim * allowed, self.tolerance)
            degrees, misfit = polynomials.degrees, misfits(bounds, polynomials, solves).max()
            # The logarithm of the misfit grows about as the root of the number of solves.
            hopeless = min(misfit, 1.0) ** math.sqrt(max(most / len(solves), 1.0)) > allowed
            if hopeless and not self.is_last:
                return self._cut(int(degrees.sum(axis=0).argmax()), solves, misfit)
            is_full = len(solves) >= most
            checks = self._solve(self.sites.more(max(int(_CHECKS * len(solves)), _LEAST_CHECKS)))
            solves += checks
            if ending := self._end_by_failures(solves):
                return ending
            checked = misfits(bounds, polynomials, solves)
            if checked.max() <= self._allowed(solves) or (self.is_last and (is_full or hopeless)):
                return self._finish(polynomials, solves, checked)
            if is_full:
                return self._cut(int(degrees.sum(axis=0).argmax()), solves, misfit)
            aim *= _TIGHTER

    def _allowed(self, solves: Solves) -> float:
        """The misfit that a check may find."""
        return max(self.tolerance - self._error_of(solves), _LEAST_FOR_FIT * self.tolerance) / _SAFETY

    def _error_of(self, solves: Solves) -> float:
        return float(self.setup.terms_error + max(solves.errors.max(), self.setup.knots_error))

    def _end_by_failures(self, solves: Solves) -> Tree | None:
        """Cut the failed solves off from the others. Where that is of no use, only inexact ones may still be fitted."""
        failed: Mask = ~(self.setup.terms_error + solves.errors <= (1 - _LEAST_FOR_FIT) * self.tolerance)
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
            if error >= _STALLED * region.error and not (side == "0" and self._closes_in_on_zero(axis, error)):
                grown[self.key + side] = replace(child, stalls=region.stalls + 1)
            else:
                grown[self.key + side] = replace(child, setup=self.setup, inherited=solves.within(half).rows)
        return grown

    def _closes_in_on_zero(self, axis: int, error: float) -> bool:
        """Results may turn far under an axis's offset. Cuts towards zero then gain nothing until they get there."""
        own = self.solver.box.axes[axis]
        low, high = own.value(self.region.bounds[axis])
        at_zero = own.low == 0 and low == own.faintest < high / 2
        return at_zero and _ABOVE_NOISE * self.tolerance < error < math.inf

    def _finish(self, polynomials: Polynomials, solves: Solves, checked: Array) -> Tree:
        """`checked` has the largest misfit of each column."""
        of_solves, of_fit = self._error_of(solves), _SAFETY * checked.max()
        error = float(of_solves + of_fit)
        if error <= self.tolerance:
            failure = ""
        elif self.solver.failure:
            failure = self.solver.failure
        elif of_solves > (1 - _LEAST_FOR_FIT) * self.tolerance:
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
