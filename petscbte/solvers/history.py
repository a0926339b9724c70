"""Error control for one case in time.

One grid serves its whole history; grid, terms and time steps are refined in turn.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .. import limits
from ..adapt.atlas import SPANS, Atlas, Level
from ..adapt.knots import Tail, bisect, estimated_end, first_knots, indicators, merge, refine, tail_cutoff
from ..adapt.truncation import ladder as ladder_of
from ..constants import Array
from ..errors import PhysicsWarning
from ..gas.estimate import ENERGIES, Estimate
from ..gas.maxwellian import maxwellian
from ..initial import Start
from ..inputs.conditions import Conditions
from ..operators.space import Space, Structure
from .by_hand import knots_by_hand
from .refinement import SHARE
from .series import Trace, rings, series_distance, without_ringing

_FOR_WAVES = 32  # on the tolerance of the first knots: few terms carry waves, which cost many steps unless resolved
_ROUNDS = 24
_SLOW_TERMS = 32
_PASSING_CUTOFF = 1e-4  # tail level down to which the grid resolves distributions that are only passed through


def knots_for_history(
    atlas: Atlas, conditions: Conditions, fields: Sequence[float], start: Start | None = None, most: float = np.inf
) -> tuple[Array, Estimate]:
    """Knots for the start, for the steady states at `fields`, and for the Maxwellians between; up to the speed `most`.

    Also returns the estimate of those steady states.
    """
    steady, cutoff, _ = atlas.estimate(conditions.take([0] * len(fields)).with_field(np.array(fields)))
    log_f, cutoff = steady.log_f, np.maximum(cutoff, cutoff.max() * (np.array(fields) < max(fields)))
    if start is not None:
        values = np.maximum(start.evaluate(ENERGIES, 0, 0), 0.0)
        values /= values @ np.gradient(ENERGIES**1.5) / 1.5
        log_f, cutoff = np.vstack([log_f, np.log(values + 1e-200)]), np.r_[cutoff, 1e-6 * atlas.tolerance]
    volumes = np.exp(log_f.clip(-300)) * ENERGIES**1.5
    means = volumes @ ENERGIES / volumes.sum(axis=1)
    ends = estimated_end(log_f, means, cutoff)
    top = min(ends.max(), most + ends[-1], 2.0 ** SPANS[-1]) * 1.15
    between = np.exp(np.arange(np.log(means.min()) + 1, np.log(means.max()) - 0.5))
    log_f = np.vstack([log_f, np.log(maxwellian(ENERGIES, between[:, None]) + 1e-200)])
    variation = np.repeat(steady.variation[:1], len(log_f), axis=0)
    whole = replace(steady, log_f=log_f, mean_energy=np.r_[means, between], variation=variation)
    tolerance = atlas.tolerance / (_FOR_WAVES if start is not None and conditions["terms"][0] <= 4 else 1)
    knots = first_knots(whole, np.r_[cutoff, np.full(len(between), _PASSING_CUTOFF)], top, tolerance)
    if start is not None and start.knots is not None:
        knots = merge(knots, start.knots[::2][start.knots[::2] <= top])
    return knots, steady


class Control:
    """Refines `run(space, level)` until the tolerance is met. A higher `level` is finer in time.

    Attributes:
        best: the finest complete run so far, with its error.
        level: that of the coarser runs; `best` has the next.
    """

    def __init__(
        self,
        atlas: Atlas,
        conditions: Conditions,
        structure: Structure,
        run: Callable[[Space, int], Trace],
        levels: int,
        distance: Callable[[Trace, Trace], float] = series_distance,
    ) -> None:
        self.atlas, self.conditions, self.structure, self._run, self._levels = atlas, conditions, structure, run, levels
        self.best: Trace | None = None
        self.level, self.distance = 0, distance
        self._done: dict[tuple[Space, int], Trace] = {}

    def _trace(self, grid: Level, terms: int, level: int) -> Trace:
        key = grid.space(terms, self.structure), level
        if key not in self._done:
            self._done[key] = self._run(*key)
        return self._done[key]

    def tail(self, trace: Trace) -> Tail:
        states = np.vstack([trace.passed, trace.states[:: 1 + len(trace.states) // 40]])
        rates = np.repeat(trace.values["rates"].max(axis=0, keepdims=True), len(states), axis=0)
        return self.atlas.tail(trace.space, self.conditions.take([0] * len(states)), states, rates)

    def solve(self, knots: Array, least_terms: int = 2, patience: int = _ROUNDS) -> Trace:
        """The finest run. Its `failure` says why, if it does not meet the tolerance.

        Slow electrons may ring for long, which only the two-term integrals feel. For those alone, `patience` more
        rounds are spent, and few terms. Then they are left out of the error, and reported as `unsettled`.
        """
        fixed, tolerance, most = self.conditions.fixed("terms"), self.atlas.tolerance, self.structure.most_terms
        ladder = (
            [terms for terms in ladder_of(self.structure) if terms >= least_terms] if fixed is None else [0, int(fixed)]
        )
        limits.check("terms, with these conditions,", ladder[1] if len(ladder) > 1 else most + 1, most)
        rung, last_grid_error, last_terms_error, whole = 1, np.inf, np.inf, self.distance
        coarse, fine = self._levels_of(knots)
        for _ in range(_ROUNDS):
            terms, level = ladder[rung], self.level
            rough = self._trace(coarse, terms, level)
            if rough.failure:
                return replace(self.best or rough, failure=rough.failure)
            if (tail := self.tail(rough)).short.any():
                if coarse.knots[-1] >= 2.0 ** SPANS[-1]:
                    return replace(rough, failure="electrons run away: the distribution does not end below 1 MeV")
                coarse, fine = self._levels_of(_extended(coarse.knots, tail.end.max()))
                continue
            fewer = rough if fixed else self._trace(coarse, ladder[rung - 1], level)
            if rings(terms, SHARE * whole(rough, fewer), SHARE * without_ringing(rough, fewer), tolerance):
                self.distance = without_ringing
            terms_error = SHARE * self.distance(rough, fewer)
            # Where more terms stop helping, the grid may be to blame.
            helps = self.best is not None or rung < 3 or terms_error < 0.7 * last_terms_error
            if terms_error > tolerance / 2 and rung + 1 < len(ladder) and helps:
                rung, last_terms_error = rung + 1, terms_error
                self._announce(ladder[rung])
                continue
            best = self._trace(fine, terms, level + 1)
            if best.failure:
                return replace(self.best or rough, failure=best.failure)
            error, others, series_error = (
                SHARE * (gap(best, rough) + gap(rough, fewer)) for gap in (whole, without_ringing, series_distance)
            )
            if others <= tolerance < error and (patience := patience - 1) < 0:
                self.distance = without_ringing
            self.best = best = replace(best, error=error, series_error=series_error)
            if error > tolerance and self.distance is without_ringing:
                self.best = best = replace(best, error=others, unsettled=error)
            if best.error <= tolerance:
                return best
            timed = self._trace(coarse, terms, level + 1)
            if timed.failure:
                return replace(best, failure=timed.failure)
            time_error, grid_error = SHARE * self.distance(timed, rough), SHARE * self.distance(best, timed)
            errors = {"time": time_error, "grid": grid_error, "terms": terms_error}
            worst = max(errors, key=lambda name: errors[name])
            exhausted = {"time": level + 2 >= self._levels, "terms": rung + 1 >= len(ladder)}
            exhausted["grid"] = len(fine.knots) * 1.5 > min(limits.SPLINES, limits.UNKNOWNS / best.space.shape[1])
            if exhausted[worst]:
                break
            self.level += not exhausted["time"] and (worst == "time" or time_error > tolerance / 3)
            if not exhausted["grid"] and (worst == "grid" or grid_error > tolerance / 3):
                stalled, last_grid_error = grid_error > 0.6 * last_grid_error, grid_error
                coarse, fine = self._levels_of(self._refined(coarse.knots, best, grid_error, stalled))
        last = self.best or rough
        used = f"{last.space.grid.size} splines and {last.space.terms} terms"
        return replace(last, failure=f"the error is still {last.error:.1e} with {used}")

    def _announce(self, terms: int) -> None:
        if terms == _SLOW_TERMS:
            warnings.warn(
                f"the distribution at {self.conditions.describe(0)} is so anisotropic that it needs {terms} terms or "
                "more, which may take minutes. For a quicker answer, loosen the tolerance or fix terms.",
                PhysicsWarning,
                stacklevel=2,
            )

    def on_grid_by_hand(self, automatic: Trace) -> Space:
        """The space with the splines or range that the user fixed; else that of the `automatic` run."""
        space, conditions = automatic.space, self.conditions
        if not (conditions.fixed("splines") or conditions.fixed("max_energy")):
            return space
        knots = knots_by_hand(conditions, space.grid.knots, self.tail(automatic).end.max())[0]
        return Level(knots, self.atlas.collisions).space(space.terms, self.structure)

    def measured(self, automatic: Trace, asked: Trace, fixed: str) -> Trace:
        """A run with something `fixed` by hand, and its error from its distance to the automatic one."""
        error, whole_error = (gap(automatic, asked) + automatic.error for gap in (self.distance, series_distance))
        return replace(asked, error=error, series_error=whole_error, by_hand=fixed, unsettled=automatic.unsettled)

    def _levels_of(self, knots: Array) -> tuple[Level, Level]:
        self._done.clear()
        return Level(knots, self.atlas.collisions), Level(bisect(knots), self.atlas.collisions)

    def _refined(self, knots: Array, best: Trace, error: float, stalled: bool) -> Array:
        if stalled:
            return bisect(knots)
        states = np.vstack([best.passed, best.states[:: 1 + len(best.states) // 40]])
        shares = indicators([(best.space, states)], self.tail(best), self.atlas.tolerance)
        return refine(knots, shares.max(axis=0, keepdims=True), np.array([2 * error / self.atlas.tolerance]))


def _extended(knots: Array, end: float) -> Array:
    reach = max(1.5 * knots[-1], 1.1 * end)
    return np.r_[knots[:-1], np.geomspace(knots[-1], reach, 2 + int(25 * np.log(reach / knots[-1])))]


def time_tolerance(tolerance: float, level: int) -> float:
    """The local tolerance of TS at a level."""
    return max(0.25 * tolerance / 8**level, 1e-13)


def tail_floor(rates: Array, tolerance: float) -> Array:
    """The tail level down to which time steps must be accurate, for these rate coefficients (cases, collisions)."""
    return 10 * tail_cutoff(rates, tolerance) / tolerance
