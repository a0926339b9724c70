"""Solves one pending region, and either fits it to the tolerance or cuts it in two."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ...constants import Array, Mask
from ...gas.mixture import Gas
from .box import Box
from .columns import Column
from .doubts import distinct
from .fit import fit, misfits
from .solves import Solver, Solves
from .tree import DEEPEST, Cut, Effort, Patch, Pending, Polynomials, Tree

# Shares of the tolerance. A few pilot solves show how many terms the region needs, and their error stands for the
# truncation. All other solves have that many terms, since a change would be a step that no polynomial follows.
PILOT_SHARE = 0.5
GRID_SHARE = 0.25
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
_MOST_CORNERS = 32
_PILOT_CORNERS = 8
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19)


def first_solves(axes: int) -> int:
    """To which a patch is first fitted: enough for about the fourth degree in its harder axes."""
    return 6 * axes * (axes + 1)


def typical_solves(axes: int) -> float:
    """For each patch of a tree that has just been planted, with those that it is cut into."""
    return _MOST_OVER_FIRST * first_solves(axes)


def _halton(first: int, count: int, axes: int) -> Array:
    indices = np.arange(first + 1, first + count + 1)
    digits = range(int(first + count).bit_length())
    return np.column_stack(
        [sum(indices // base**k % base / base ** (k + 1) for k in digits) for base in _PRIMES[:axes]]
    )


class Sites:
    """Where a region is solved: at its corners, then at points that spread evenly but crowd towards its faces."""

    def __init__(self, bounds: Array) -> None:
        self._bounds = bounds
        self._used = 0
        rounded = _halton(0, 8 * _MOST_CORNERS, len(bounds)) >= 0.5
        corners = list(dict.fromkeys(tuple(one) for corner in rounded for one in (corner, ~corner)))
        self.corners = self._placed(np.array(corners[:_MOST_CORNERS], dtype=float))

    def more(self, count: int) -> Array:
        self._used += count
        return self._placed((1 - np.cos(np.pi * _halton(self._used - count, count, len(self._bounds)))) / 2)

    def _placed(self, shares: Array) -> Array:
        return self._bounds[:, 0] * (1 - shares) + self._bounds[:, 1] * shares


def grow(gas: Gas, box: Box, columns: Sequence[Column], key: str, region: Pending) -> Tree:
    """The nodes that replace a pending one. One thread does the algebra, so that its rounding is always the same."""
    with threadpool_limits(1):
        return _Growth(Solver(gas, box, columns), key, region).run()


class _Growth:
    def __init__(self, solver: Solver, key: str, region: Pending) -> None:
        self.solver = solver
        self.key = key
        self.region = region
        self.axes = len(region.bounds)
        self.tolerance = solver.box.tolerance
        self.sites = Sites(region.bounds)
        self.terms: float | None = solver.box.held.get("terms")
        self.truncation = 0.0
        self.is_last = region.stalls >= self.axes + _SPARE_STALLS or len(key) >= DEEPEST

    def run(self) -> Tree:
        interior = self.sites.more(2 * self.axes + 2)
        pilots = self.solver.solve(np.vstack([self.sites.corners[:_PILOT_CORNERS], interior]), PILOT_SHARE)
        if ending := self._end_by_failures(pilots, are_pilots=True):
            return ending
        if self.terms is None:
            self.terms = pilots.terms.max()
            self.truncation = pilots.errors.max()
        inherited = Solves(self.region.inherited.reshape(-1, pilots.rows.shape[1]), self.axes)
        inherited = inherited.take(inherited.terms == self.terms)
        missing = first_solves(self.axes) - len(inherited) - len(self.sites.corners) - len(interior)
        solves = inherited + self._solve(np.vstack([self.sites.corners, interior, self.sites.more(max(missing, 1))]))
        return self._end_by_failures(solves) or self._fit(solves)

    def _solve(self, sites: Array) -> Solves:
        return self.solver.solve(sites, GRID_SHARE, self.terms)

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
            checked = max(misfit, misfits(bounds, polynomials, checks).max())
            if checked <= self._allowed(solves) or (self.is_last and (is_full or hopeless)):
                return self._finish(polynomials, self._error_of(solves) + _SAFETY * checked)
            if is_full:
                return self._cut(int(degrees.sum(axis=0).argmax()), solves, misfit)
            aim *= _TIGHTER

    def _allowed(self, solves: Solves) -> float:
        """The misfit that a check may find."""
        return max(self.tolerance - self._error_of(solves), _LEAST_FOR_FIT * self.tolerance) / _SAFETY

    def _error_of(self, solves: Solves) -> float:
        return float(self.truncation + solves.errors.max())

    def _end_by_failures(self, solves: Solves, are_pilots: bool = False) -> Tree | None:
        """Cut the failed solves off from the others. Where that is of no use, only inexact ones may still be fitted."""
        failed: Mask = ~(self.truncation + solves.errors <= (1 - _LEAST_FOR_FIT) * self.tolerance)
        if not failed.any():
            return None
        self.is_last |= bool(failed.all())
        if self.is_last:
            return self._finish(None, math.inf) if np.isnan(solves.errors).any() else None
        gaps = solves.coordinates[failed].mean(axis=0) - solves.coordinates[~failed].mean(axis=0)
        axis = int(np.argmax(np.abs(gaps) / np.diff(self.region.bounds)[:, 0]))
        return self._cut(axis, solves.take(~failed & (not are_pilots)), math.inf)

    def _cut(self, axis: int, solves: Solves, error: float) -> Tree:
        region = self.region
        cut = Cut.of(region.bounds, axis, effort=self._effort())
        stalled = error >= _STALLED * region.error
        stalls = [region.stalls + int(stalled and not self._closes_in_on_zero(axis, error)), region.stalls + int(stalled)]
        return {self.key: cut} | {
            self.key + side: Pending(half, region.share / 2, solves.within(half).rows, float(error), own)
            for side, half, own in zip("01", cut.halves(region.bounds), stalls, strict=True)
        }

    def _closes_in_on_zero(self, axis: int, error: float) -> bool:
        """Results may still turn far under an axis's offset. Cuts towards zero then gain nothing until they get there."""
        own = self.solver.box.axes[axis]
        low, high = own.value(self.region.bounds[axis])
        at_zero = own.low == 0 and low == own.faintest < high / 2
        return at_zero and _ABOVE_NOISE * self.tolerance < error < math.inf

    def _finish(self, polynomials: Polynomials | None, error: float) -> Tree:
        failure = ""
        if not error <= self.tolerance:
            middle = self.solver.box.describe(self.solver.box.values(self.region.bounds.mean(axis=1)[:, None])[:, 0])
            rough = f"{middle}: the fit still has an error of {error:.1e}, as the results jump or are noisy near here."
            failure = self.solver.failure or f"{rough} Loosen the tolerance, or name fewer quantities."
        fitted = polynomials if math.isfinite(error) else None
        return {self.key: Patch(self.region.bounds, fitted, float(error), self._effort(), failure)}

    def _effort(self) -> Effort:
        return replace(self.solver.effort, warnings=distinct(self.solver.effort.warnings))
