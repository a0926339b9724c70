"""Error control for steady states: moves cases between grids and terms until each meets the tolerance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from .. import limits
from ..adapt.atlas import SPANS, Atlas, Rung, span_of, start_from
from ..adapt.knots import Tail, indicators, refine, shared_spans
from ..adapt.truncation import FIRST_TERMS, fewer_terms, more_terms, summary, truncation_error
from ..algebra.workspace import Settled, Workspace, batches
from ..basis.harmonics import sector
from ..constants import Array, Indices, Mask
from ..gas.estimate import ENERGIES, Estimate
from ..inputs.conditions import Conditions
from ..operators.coefficients import RATE, check_data, distance, flatten, profiles_of, resolution_of, scales
from ..operators.space import GROWTH, Space, Structure
from ..results.assembly import Findings

# The finer of two solutions is reported. Its error is taken as this share of their difference, which holds if a step
# of refinement cuts the error to a third. A bisection mostly cuts it to a sixteenth.
SHARE = 0.5
_CHANCE = 0.1  # of the tolerance: two grids may agree more closely by chance, so no smaller error is claimed
_ESTIMATES_AT_ONCE = 1000
_FAILED_GRIDS = 3  # on which a case may find no solution before it is given up
_ROUNDS = 60
_SURVIVORS = -((ENERGIES[None] / 5) ** 2)  # ln F_0 of a broad, hot start
_NO_SOLUTION = {
    "spatial": (
        "There seems to be no solution with spatial growth, as near runaway or under strong attachment; "
        "use growth=temporal."
    ),
    "attached": "Attachment seems to outrun the field's heating, which leaves no steady state; raise the field.",
    "unknown": "There may be no steady state; `transient` shows what the distribution does.",
}


@dataclass(frozen=True)
class Placed:
    """Cases that belong on a rung, and their states: mostly on its fine grid. See `marching` for `companions`."""

    rung: Rung
    space: Space
    cases: Indices
    states: Array
    companions: tuple[Array, ...] = ()

    def take(self, some: Mask | slice) -> Placed:
        if isinstance(some, np.ndarray) and some.all():
            return self
        companions = tuple(states[some] for states in self.companions)
        return Placed(self.rung, self.space, self.cases[some], self.states[some], companions)

    @staticmethod
    def joined(parts: list[Placed]) -> list[Placed]:
        """One entry for each rung and space that holds cases."""
        alike: dict[tuple[Rung, Space, int], list[Placed]] = {}
        for one in parts:
            if len(one.cases):
                alike.setdefault((one.rung, one.space, len(one.companions)), []).append(one)
        joined = []
        for (rung, space, _), own in alike.items():
            arrays = zip(*((one.cases, one.states, *one.companions) for one in own), strict=True)
            cases, states, *companions = map(np.concatenate, arrays)
            joined.append(Placed(rung, space, cases, states, tuple(companions)))
        return joined


@dataclass(frozen=True)
class _Queued:
    cases: Indices
    start: Array  # on the rung's coarse grid
    lower: Array | None = None  # the `summary` there with fewer terms, if known
    cold: bool = False


class Refinement:
    """One pass over cases that share a structure and a tolerance. `findings` and `placed` receive the outcome."""

    def __init__(
        self,
        atlas: Atlas,
        workspace: Workspace,
        conditions: Conditions,
        structure: Structure,
        advance: Callable[[int], None],
    ) -> None:
        self.atlas, self.workspace, self.conditions, self.structure = atlas, workspace, conditions, structure
        self.tolerance, self.advance, count = atlas.tolerance, advance, len(conditions)
        self.findings, self.placed = Findings(count), list[Placed]()
        fixed = conditions.fixed("terms")
        self.automatic, self.first_terms = fixed is None, int(fixed or FIRST_TERMS)
        limits.check("terms, with these conditions,", self.first_terms, structure.most_terms)
        self._queue: dict[tuple[Rung, int], list[_Queued]] = {}
        self._climbing: dict[Rung, list[tuple[Space, Indices, Array, Array, Array]]] = {}
        self._lowest_span = np.full(count, SPANS[0])
        self._setbacks, self._rounds, self._ringing = np.zeros((3, count), dtype=int)
        self._sought = np.zeros(count, dtype=bool)
        self._grid_error, self.terms_error = np.full(count, np.inf), np.full(count, np.inf)

    def start_cold(self, cases: Indices) -> None:
        """Queue cases from their estimates. The first few are drawn from all over, as they shape the new grids."""
        parts = -(-len(cases) // _ESTIMATES_AT_ONCE)
        for part in (cases[first::parts] for first in range(parts)):
            conditions = self.conditions.take(part)
            estimate, cutoff, ends = self.atlas.estimate(conditions)
            spans = span_of(np.sqrt(ends**2 + self.atlas.reach(conditions, cutoff)))
            if not self.atlas.rungs and len(spans) > 1:
                terms = 8 if self.automatic else self.first_terms
                case_cost = (
                    parts
                    * len(sector(terms, self.structure.symmetry)) ** 1.5
                    * (1.5 if self.structure.coulomb else 0.35)
                )
                grid_cost = 0.2 * len(self.atlas.collisions.all)
                spans = shared_spans(estimate, cutoff / self.tolerance, spans, case_cost, grid_cost)
            for span in np.unique(spans).tolist():
                own = np.flatnonzero(spans == span)
                known = Estimate(*(getattr(estimate, field.name)[own] for field in fields(estimate)))
                rung = self.atlas.lowest(span, conditions.take(own), known=(known, cutoff[own], ends[own]))
                self._restart(rung, self.first_terms, part[own], known.log_f, known.growth)

    def start_warm(
        self, rung: Rung, terms: int, cases: Indices, space: Space, states: Array, lower: Array | None = None
    ) -> None:
        """Queue cases from their states on any space."""
        if len(cases):
            start = rung.coarse.space(terms, self.structure).adopt_states(space, states)
            self._queue.setdefault((rung, terms), []).append(_Queued(cases, start, lower))

    def reuse(self, known: Placed, errors: Array) -> Indices:
        """Solve on one grid alone the cases whose `errors` on the fine grid are known, and return those that are done.

        Where the coarse grid meets the tolerance too, it serves.
        """
        done, rough = [known.cases[:0]], errors * (1 + 1 / SHARE)
        coarse = rough <= self.tolerance
        for level, chosen in ((known.rung.coarse, coarse), (known.rung.fine, ~coarse & (errors <= self.tolerance))):
            space, own = level.space(known.space.terms, self.structure), known.take(chosen)
            bounds = np.where(coarse, rough, errors)[chosen]
            for part in batches(space, len(own.cases)):
                cases, start = own.cases[part], own.states[part]
                start = start if own.space is space else space.adopt_states(own.space, start)
                found = self._solve(known.rung, space, self.conditions.take(cases), start)
                met = found.solved & (found.error <= bounds[part])
                self._accept(known.rung, space, cases, found, met, bounds[part])
                done.append(cases[met])
        return np.concatenate(done)

    def run(self) -> None:
        while self._queue:
            rung, terms = min(self._queue)
            queued = self._queue.pop((rung, terms))
            for kind in {(one.cold, one.lower is None) for one in queued}:
                alike = [one for one in queued if (one.cold, one.lower is None) == kind]
                cases, start = (
                    np.concatenate([one.cases for one in alike]),
                    np.concatenate([one.start for one in alike]),
                )
                lower = None if kind[1] else np.concatenate([one.lower for one in alike if one.lower is not None])
                for part in batches(rung.coarse.space(terms, self.structure), len(cases), finer=True):
                    self._attempt(
                        rung, terms, _Queued(cases[part], start[part], lower if lower is None else lower[part], kind[0])
                    )
            if rung in self._climbing and not any(other == rung for other, _ in self._queue):
                self._climb(rung)

    def _solve(self, rung: Rung, space: Space, conditions: Conditions, start: Array, cold: bool = False) -> Settled:
        return self.workspace.steady(space, conditions, start, self.tolerance, cold, survivors=rung.holds_survivors)

    def _attempt(self, rung: Rung, terms: int, batch: _Queued) -> None:
        """Solve on the coarse grid, and pass on the cases whose range and terms will do."""
        space, cases, tolerance = rung.coarse.space(terms, self.structure), batch.cases, self.tolerance
        conditions = self.conditions.take(cases)
        self._rounds[cases] += 1
        coarse = self._solve(rung, space, conditions, batch.start, batch.cold)
        self._set_back(rung, terms, cases, coarse.reasons)
        tail = self.atlas.tail(space, conditions, coarse.states, coarse.values["rates"])
        going, decay = coarse.solved.copy(), -RATE * coarse.states[:, GROWTH]
        if len(self.atlas.collisions.attachment) and conditions.growth == "temporal":
            outlived = ~self._sought[cases] & (
                decay > self.atlas.estimator.least_removal(conditions, coarse.values["mean_energy"])
            )
            self._seek_survivors(terms, cases[outlived])
            going &= ~outlived
        going &= ~self._move(rung, space, cases, coarse.states, tail, going, 20.0)
        known, terms_error = summary(space, coarse), np.zeros(len(cases))
        if self.automatic and going.any():
            lower = (
                batch.lower
                if batch.lower is not None
                else self._with_fewer_terms(rung, space, conditions, coarse, going)
            )
            terms_error = truncation_error(space, coarse, lower, self.terms_error[cases])
            # While more terms still help, add them on the coarse grid, where they are cheap.
            more = (
                going
                & (terms_error > tolerance / 2)
                & ~(terms_error > 0.8 * self.terms_error[cases])
                & self._has_more_terms(rung, terms)
            )
            self.terms_error[cases] = terms_error
            if more.any():
                self.start_warm(
                    rung, more_terms(terms, self.structure), cases[more], space, coarse.states[more], known[more]
                )
            going &= ~more
        if going.any():
            self._verify(rung, space, cases[going], coarse.states[going], known[going], terms_error[going])

    def _with_fewer_terms(
        self, rung: Rung, space: Space, conditions: Conditions, coarse: Settled, wanted: Mask
    ) -> Array:
        fewer = rung.coarse.space(fewer_terms(space.terms, self.structure), self.structure)
        lower, start = summary(space, coarse), fewer.adopt_states(space, coarse.states[wanted])
        lower[wanted] = summary(fewer, self._solve(rung, fewer, conditions.take(np.flatnonzero(wanted)), start))
        return lower

    def _verify(
        self, rung: Rung, coarse: Space, cases: Indices, states: Array, known: Array, terms_error: Array
    ) -> None:
        """Solve on the fine grid.

        Accept the cases that meet the tolerance, and send the others where their error lies.
        """
        terms, tolerance, conditions = coarse.terms, self.tolerance, self.conditions.take(cases)
        space = rung.fine.space(terms, self.structure)
        start = space.adopt_states(coarse, states)
        fine = self._solve(rung, space, conditions, start)
        self._set_back(rung, terms, cases, fine.reasons)
        scale, tail = scales(fine.values, space), self.atlas.tail(space, conditions, fine.states, fine.values["rates"])
        grid_error = SHARE * distance(flatten(fine.values), known[:, : -coarse.grid.size], flatten(scale, fine.values))
        stopping_error = np.maximum(fine.error, np.abs(fine.values["power"].sum(axis=1)) / scale["power"][:, 0])
        error = np.maximum(np.maximum(grid_error + terms_error, stopping_error), _CHANCE * tolerance)
        met = fine.solved & (error <= tolerance) & ~tail.short & ~tail.ringing
        self._accept(rung, space, cases, fine, met, error)
        left = fine.solved & ~met
        if not left.any():
            return
        left &= ~self._move(rung, space, cases, fine.states, tail, left, 2.3)
        # Under attachment, a tail that keeps changing sign is no matter of knots: it is the wrong root.
        self._ringing[cases] = (self._ringing[cases] + 1) * (tail.ringing & (fine.states[:, GROWTH] < 0))
        spurious = left & (self._ringing[cases] > 3)
        self._set_back(
            rung,
            terms,
            cases,
            dict.fromkeys(np.flatnonzero(spurious).tolist(), "the distribution's tail is not positive"),
        )
        left &= ~spurious
        by_grid = left & (tail.ringing | (grid_error > tolerance / 2) | (terms_error <= tolerance / 2))
        futile = (
            left & (stopping_error > tolerance) & (grid_error + terms_error <= tolerance) & (self._rounds[cases] > 2)
        )
        too_large = len(space.grid.knots) * (2 if rung.holds_survivors else 1.3) > min(
            limits.SPLINES, limits.UNKNOWNS / space.shape[1]
        )
        stuck = (
            futile
            | (by_grid & too_large)
            | (left & ~by_grid & ~self._has_more_terms(rung, terms))
            | (left & (self._rounds[cases] > _ROUNDS))
        )
        self._accept(rung, space, cases, fine, stuck, np.maximum(error, tolerance * tail.ringing * 1.01))
        for index in np.flatnonzero(stuck):
            remedy = (
                "Tighten the PETSc options"
                if futile[index]
                else "Loosen the tolerance" + ", or fix terms" * (not by_grid[index])
            )
            self.findings.failures[int(cases[index])] = (
                f"the error is still {error[index]:.1e} with {space.grid.size} splines and {terms} terms. {remedy}."
            )
        by_terms, by_grid = left & ~stuck & ~by_grid, by_grid & ~stuck
        if by_terms.any():
            following = more_terms(terms, self.structure)
            self.start_warm(rung, following, cases[by_terms], coarse, states[by_terms], known[by_terms])
        if by_grid.any():
            shares = indicators([(space, fine.states), *fine.gradients.responses.values()], tail, tolerance)[by_grid]
            stalled = grid_error[by_grid] > 0.7 * self._grid_error[cases[by_grid]]
            self._grid_error[cases] = np.where(grid_error > tolerance / 2, grid_error, np.inf)
            excess = (
                grid_error[by_grid]
                / np.maximum(tolerance - terms_error[by_grid], tolerance / 2)
                * np.where(stalled, 100, 1)
            )
            self._climbing.setdefault(rung, []).append((space, cases[by_grid], fine.states[by_grid], shares, excess))

    def _has_more_terms(self, rung: Rung, terms: int) -> np.bool_:
        if not self.automatic or more_terms(terms, self.structure) == terms:
            return np.False_
        return np.bool_(rung.fine.space(terms, self.structure).unknowns * 2.3 < limits.UNKNOWNS)

    def _move(
        self, rung: Rung, space: Space, cases: Indices, states: Array, tail: Tail, among: Mask, slack: float
    ) -> Mask:
        """Send cases to another span if their tail passes the grid's end, or fills less than 1/`slack` of it."""
        top = space.grid.knots[-1]
        ends = np.where(tail.short, np.maximum(tail.end, 1.5 * top), 1.1 * tail.end)
        self._lowest_span[cases[among & tail.short]] = rung.span + 1
        spans = np.maximum(span_of(np.nan_to_num(ends, nan=top)), self._lowest_span[cases])
        moving = among & (tail.short | ((tail.end * slack < top) & ~tail.ringing & (spans < rung.span)))
        for span in np.unique(spans[moving]).tolist():
            own = moving & (spans == span)
            if span > SPANS[-1]:
                self._give_up(
                    cases[own], "electrons run away: the distribution does not end below 1 MeV. Lower the field."
                )
                continue
            self._grid_error[cases[own]] = self.terms_error[cases[own]] = np.inf
            target = self.atlas.lowest(span, self.conditions.take(cases[own]), ends[own])
            self.start_warm(
                target, space.terms if span > rung.span else self.first_terms, cases[own], space, states[own]
            )
        return moving

    def _set_back(self, rung: Rung, terms: int, cases: Indices, reasons: dict[int, str]) -> None:
        """Try the cases that found no solution again, on another grid and from another start, a few times."""
        for index, reason in reasons.items():
            case = cases[[index]]
            conditions = self.conditions.take(case)
            estimate = self.atlas.estimate(conditions)[0]
            attached = estimate.growth[0] < -0.1 * estimate.relaxation[0]
            self._setbacks[case] += 1
            self._ringing[case] = 0
            if self.workspace.options.has("snes_max_it", "ksp_max_it", "pc_type", "ksp_type", "snes_type"):
                self._give_up(
                    case,
                    f"{reason}. Change the PETSc options, and see -snes_monitor and -ksp_converged_reason.",
                )
            elif self._setbacks[case] > _FAILED_GRIDS or len(rung.fine.knots) * 2 > limits.SPLINES:
                cause = "spatial" if conditions.growth == "spatial" else "attached" if attached else "unknown"
                self._give_up(case, f"{reason}. {_NO_SOLUTION[cause]}")
            elif attached and not self._sought[case]:
                self._seek_survivors(terms, case)
            else:
                place = rung.span, rung.height + 1
                finer = self.atlas.rungs.get(place) or self.atlas.add(*place, rung.fine.knots)
                self._restart(
                    finer, terms, case, *((_SURVIVORS, np.zeros(1)) if attached else (estimate.log_f, estimate.growth))
                )

    def _seek_survivors(self, terms: int, cases: Indices) -> None:
        """Start again from a hot distribution. Where attachment removes the cold electrons faster than hotter ones
        cool, the cold root is positive for all that a grid can tell, yet the hot one is what remains in the end."""
        if len(cases):
            rung = self.atlas.for_survivors()
            self._sought[cases], self._lowest_span[cases] = True, rung.span
            self._restart(rung, terms, cases, np.repeat(_SURVIVORS, len(cases), axis=0), np.zeros(len(cases)))

    def _restart(self, rung: Rung, terms: int, cases: Indices, log_f: Array, growth: Array) -> None:
        start = start_from(rung.coarse.space(terms, self.structure), log_f, growth)
        self._queue.setdefault((rung, terms), []).append(_Queued(cases, start, cold=True))

    def _give_up(self, cases: Indices, reason: str) -> None:
        self.findings.failures |= dict.fromkeys(cases.tolist(), reason)
        self.advance(len(cases))

    def _accept(self, rung: Rung, space: Space, cases: Indices, fine: Settled, chosen: Mask, error: Array) -> None:
        if not chosen.any():
            return
        cases, states = cases[chosen], fine.states[chosen]
        values = {name: value[chosen] for name, value in fine.values.items()}
        self.findings.store(cases, values | resolution_of(space, len(cases)) | {"error": error[chosen]})
        self.findings.profiles.append(profiles_of(space, cases, states))
        self.placed.append(Placed(rung, space, cases, states))
        check_data(space, self.conditions.take(cases), states, self.findings)
        self.advance(len(cases))

    def _climb(self, rung: Rung) -> None:
        """Move the cases that this rung could not serve to the next, which is made for them if it is new."""
        climbing = self._climbing.pop(rung)
        finer = self.atlas.rungs.get((rung.span, rung.height + 1))
        if finer is None:
            shares, excess = (np.concatenate([entry[column] for entry in climbing]) for column in (3, 4))
            knots = refine(rung.coarse.knots, shares, excess)
            # A few hot survivors feed all the colder ones, so no local measure of the error holds for them.
            blind = len(knots) == len(rung.coarse.knots) or rung.holds_survivors
            finer = self.atlas.add(rung.span, rung.height + 1, rung.fine.knots if blind else knots)
        for space, cases, states, *_ in climbing:
            self.start_warm(finer, space.terms, cases, space, states)
