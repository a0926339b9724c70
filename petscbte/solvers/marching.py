"""Error control for one time step of many cells.

Each cell's state on the fine grid of its rung has *companions*: one on the coarse grid, stepped less finely, and where
the terms are automatic, one with fewer terms. They last from step to step, so the error includes what earlier steps
left.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..adapt.atlas import SPANS, Atlas, Level, Rung, span_of, structures
from ..adapt.knots import Tail, indicators, refine
from ..adapt.truncation import FIRST_TERMS, fewer_terms, ladder, more_terms
from ..algebra.stepping import BY_HAND_OPTIONS, StepFailure, Stepper
from ..algebra.workspace import Workspace, batches
from ..constants import AREA, TOWNSEND, Array, Indices, Mask
from ..gas.maxwellian import maxwellian
from ..inputs.conditions import Conditions
from ..operators.coefficients import (
    RATE,
    Coefficients,
    check_data,
    check_sign,
    distance,
    flatten,
    instant_coefficients,
    moments,
    profiles_of,
    resolution_of,
)
from ..operators.space import Space, Structure
from ..results.assembly import Findings
from .history import tail_floor, time_tolerance
from .refinement import SHARE, Placed
from .series import TWO_TERM, doubt_ringing, empty_series, instant_scales, rings, series_values

_LEVELS, _ROUNDS = 5, 24
_MAXWELLIAN_END = 24.0  # mean energies
_LEAST_FIELD = 1e-2  # Td: for the design of grids, where nothing heats


@dataclass(frozen=True)
class _Job:
    """Cells to step on `rung` with `terms`, from their states before the step, wherever those are."""

    rung: Rung
    terms: int
    level: int
    structure: Structure
    start: Placed


@dataclass(frozen=True)
class _Run:
    space: Space
    states: Array
    values: Coefficients


class March:
    """One step of `seconds`. The conditions' field is signed. `findings` and `placed` receive the outcome."""

    def __init__(self, atlas: Atlas, workspace: Workspace, conditions: Conditions, seconds: float) -> None:
        self.atlas, self.workspace, self.conditions, self.seconds = atlas, workspace, conditions, seconds
        self.tolerance, count = atlas.tolerance, len(conditions)
        self.findings, self.placed = Findings(count), list[Placed]()
        self._typical = conditions.with_field(np.maximum(np.abs(conditions["field"]), _LEAST_FIELD))
        self._fixed_terms = conditions.fixed("terms") if count else None
        self._queue: list[_Job] = []
        self._rounds, self._grid_error = np.zeros(count, dtype=int), np.full(count, np.inf)
        for name in BY_HAND_OPTIONS:
            workspace.options.refuse(name, "advance chooses its steps to meet the tolerance")

    def run(self, held: list[Placed], new: Indices, energies: Array) -> None:
        """Step the `held` cells, and the `new` ones from Maxwellians of these mean energies."""
        conditions = self.conditions
        blank = empty_series(self.atlas.collisions, len(conditions), bool(conditions["magnetic_field"].any()))
        none = np.zeros(len(conditions), dtype=int)
        self.findings.values = blank | {"error": none * np.nan, "max_energy": none * np.nan}
        self.findings.values |= {"terms": none, "splines": none.copy()}
        held = [*held, *self._maxwellians(new, energies)]
        for structure, cells in structures(conditions):
            member = np.zeros(len(conditions), dtype=bool)
            member[cells] = True
            for one in (one.take(member[one.cases]) for one in held):
                terms = int(self._fixed_terms or _rung_of_terms(one.space.terms, structure))
                limits.check("terms, with these conditions,", terms, structure.most_terms)
                self._submit(_Job(one.rung, terms, 0, structure, one), np.ones(len(one.cases), dtype=bool))
        while self._queue:
            job = self._queue.pop()
            for part in batches(job.rung.coarse.space(job.terms, job.structure), len(job.start.cases), finer=True):
                self._attempt(replace(job, start=job.start.take(part)))
        self.findings.values["density_ratio"] = np.exp(self.findings.values["log_density_ratio"])

    def _maxwellians(self, cells: Indices, energies: Array) -> list[Placed]:
        ends, placed = np.sqrt(_MAXWELLIAN_END * energies), []
        for span in np.unique(span_of(ends)).tolist():
            own = span_of(ends) == span
            space = Level(np.linspace(0, 2.0**span, 161), self.atlas.collisions).space(2, Structure())
            states = space.adopt_isotropic(maxwellian(space.grid.points.ravel() ** 2, energies[own, None]))
            rung = self.atlas.lowest(span, self._typical.take(cells[own]), ends[own])
            placed.append(Placed(rung, space, cells[own], states))
        return placed

    def _submit(self, job: _Job, among: Mask, **changes: object) -> None:
        """Queue some of a job's cells. With `changes` it is a second try, whose companions start afresh."""
        if among.any():
            start = replace(job.start.take(among), companions=()) if changes else job.start.take(among)
            self._queue.append(replace(job, start=start, **changes))  # type: ignore[arg-type]

    def _step(self, job: _Job, space: Space, level: int, companion: int | None = None) -> _Run:
        start, conditions = job.start, self.conditions.take(job.start.cases)
        lasting = start.space is job.rung.fine.space(job.terms, job.structure)
        if companion is not None and companion < len(start.companions) and lasting:
            states = start.companions[companion]
        else:
            states = start.states if space is start.space else space.adopt_states(start.space, start.states)
        rates = RATE * np.abs(states[:, space.isotropic] @ space.radial.rates.T)
        stepper = self.workspace.solver(Stepper, space, len(states), evolves=True)
        stepper.begin(conditions, states, time_tolerance(self.tolerance, level), tail_floor(rates, self.tolerance))
        states = stepper.advance_to(self.seconds)
        values = series_values(space, conditions, states, conditions["field"])
        if "drift_vector" in self.findings.values:
            values.setdefault("drift_vector", np.outer(values["drift_velocity"], [0, 0, 1]))
        return _Run(space, states, values)

    def _attempt(self, job: _Job) -> None:
        try:
            self._control(job)
        except StepFailure as failure:
            cells = job.start.cases
            if len(cells) > 1:  # halve the batch until the culprit stands alone
                for half in (np.arange(len(cells)) % 2 == parity for parity in (0, 1)):
                    self._submit(job, half)
            elif job.level == 0:
                self._submit(job, np.ones(1, dtype=bool), level=1)
            else:
                self.findings.failures[int(cells[0])] = f"{failure}. Try another -ts_type, and see -ts_monitor."

    def _control(self, job: _Job) -> None:
        """Accept the cells that meet the tolerance, and send the others where their error lies."""
        rung, terms, structure, tolerance = job.rung, job.terms, job.structure, self.tolerance
        cells, coarse = job.start.cases, rung.coarse.space(terms, structure)
        rough = self._step(job, coarse, job.level, companion=0)
        if (short := self._outgrown(job, rough)).any():
            self._submit(job, ~short)
            return
        fewer = [rung.coarse.space(fewer_terms(terms, structure), structure)] if self._fixed_terms is None else []
        companions = [rough, *(self._step(job, space, job.level, companion=1) for space in fewer)]
        terms_error, truncation = self._truncation(job, rough, companions[-1]) if fewer else np.zeros((2, len(cells)))
        if (by_terms := terms_error > tolerance / 2).any() and more_terms(terms, structure) > terms:
            self._submit(job, by_terms, terms=more_terms(terms, structure))
            self._submit(job, ~by_terms)
            return
        best = self._step(job, rung.fine.space(terms, structure), job.level + 1)
        scale = self._scale(job, best)
        error, tail = _gap(best, rough, scale) + terms_error, self._tail(cells, best)
        left = ~(error <= tolerance)
        by_time = by_grid = left & False
        if left.any():
            afresh = replace(job, start=replace(job.start, companions=()))
            timed = self._step(afresh, coarse, job.level + 1)
            time_error = _gap(timed, self._step(afresh, coarse, job.level) if job.start.companions else rough, scale)
            grid_error, going = _gap(best, timed, scale), left & (self._rounds[cells] < _ROUNDS)
            by_time = going & (time_error > tolerance / 3) & (time_error > grid_error) & (job.level < _LEVELS)
            room = len(rung.fine.knots) * 2 < min(limits.SPLINES, limits.UNKNOWNS / best.space.shape[1])
            by_grid = going & ~by_time & (terms_error <= tolerance / 2) & room
            self._rounds[cells] += 1
            self._submit(job, by_time, level=job.level + 1)
            if by_grid.any():
                self._submit(job, by_grid, rung=self._finer(job, best, tail, by_grid, error))
        done = ~(by_time | by_grid)
        for cell, value in zip(cells[done & left].tolist(), error[done & left], strict=True):
            used = f"{best.space.grid.size} splines and {terms} terms"
            self.findings.failures[cell] = f"the error is still {value:.1e} with {used}. Loosen the tolerance."
        if (unsettled := np.where(done & (truncation > terms_error), truncation + error, 0.0)).max() > tolerance:
            doubt_ringing(self.findings, unsettled.max(), self.conditions.describe(cells[unsettled.argmax()]))
        spare = (truncation < tolerance / 30) & (bool(fewer) and terms > FIRST_TERMS)
        self._accept(job, best, companions, tail, error, done & np.isfinite(error), spare)

    def _truncation(self, job: _Job, run: _Run, fewer: _Run) -> tuple[Array, Array]:
        """The error of the terms that counts, and that with the two-term integrals even where they ring."""
        scale = self._scale(job, run, TWO_TERM)
        whole = _gap(run, fewer, scale)
        others = _gap(run, replace(fewer, values=fewer.values | {name: run.values[name] for name in TWO_TERM}), scale)
        return np.where(rings(job.terms, whole, others, self.tolerance), others, whole), whole

    def _tail(self, cells: Indices, run: _Run) -> Tail:
        return self.atlas.tail(run.space, self.conditions.take(cells), run.states, run.values["rates"])

    def _scale(self, job: _Job, best: _Run, also: tuple[str, ...] = ()) -> Array:
        """Drift, rates, power and `also` are measured against the larger of their values before and after the step."""
        conditions, found = self.conditions.take(job.start.cases), instant_scales(best.values, best.space)
        before = moments(job.start.space, conditions, job.start.states, conditions["field"])
        if also:
            before |= instant_coefficients(job.start.space, conditions, job.start.states, conditions["field"])
        driven = np.abs(best.values["mobility"] * TOWNSEND * conditions["field"])
        drift = np.maximum(np.abs(before["drift_vector"]).max(axis=1), np.abs(best.values["drift_velocity"]))
        drift = np.maximum(drift, np.minimum(driven, 10 * drift))  # on its way through zero
        found["drift_velocity"] = np.maximum(drift, 1e-6 * np.sqrt(best.values["mean_energy"]) * RATE / AREA)
        if "drift_vector" in found:
            found["drift_vector"] = np.maximum(found["drift_vector"], found["drift_velocity"][:, None])
        found["power"] = np.maximum(found["power"], (TOWNSEND * np.abs(conditions["field"]) * drift)[:, None])
        for name in ("rates", "ionization_rate", "attachment_rate", *also):
            found[name] = np.maximum(found[name], np.abs(before[name]))
        return flatten(found, best.values)

    def _outgrown(self, job: _Job, run: _Run) -> Mask:
        """Send the cells whose tail reaches the grid's end to a span that the field cannot fill within the step."""
        cells, top = job.start.cases, run.space.grid.knots[-1]
        tail = self._tail(cells, run)
        short = tail.short | (tail.level[:, -3:].max(axis=1) > 1e-4)
        if not short.any():
            return short
        conditions = self._typical.take(cells)
        gain = 0.5 * TOWNSEND / AREA * conditions["field"] * RATE * conditions["gas_density"] * self.seconds
        ends = np.maximum(np.minimum(self.atlas.estimate(conditions)[2], top + gain), 1.2 * top)
        for span in np.unique(span_of(ends[short])).tolist():
            own = short & (span_of(ends) == span)
            if job.rung.span == SPANS[-1]:
                self.findings.failures |= dict.fromkeys(cells[own].tolist(), "electrons run away. Lower the field.")
            else:
                self._submit(job, own, rung=self.atlas.lowest(span, self._typical.take(cells[own]), ends[own]))
        return short

    def _finer(self, job: _Job, best: _Run, tail: Tail, among: Mask, error: Array) -> Rung:
        """The next rung, which is made for these cells, before and after the step, if it is new."""
        rung, cells, place = job.rung, job.start.cases[among], (job.rung.span, job.rung.height + 1)
        stalled = (error[among] > 0.6 * self._grid_error[cells]).any()
        self._grid_error[cells] = error[among]
        if place in self.atlas.rungs:
            return self.atlas.rungs[place]
        before = replace(best, states=best.space.adopt_states(job.start.space, job.start.states))
        shares = [
            indicators([(best.space, one.states)], own, self.tolerance)
            for one, own in ((best, tail), (before, self._tail(job.start.cases, before)))
        ]
        knots = refine(rung.coarse.knots, np.maximum(*shares)[among], 2 * error[among] / self.tolerance)
        return self.atlas.add(*place, rung.fine.knots if stalled or len(knots) == len(rung.coarse.knots) else knots)

    def _accept(
        self, job: _Job, best: _Run, companions: list[_Run], tail: Tail, error: Array, chosen: Mask, spare: Mask
    ) -> None:
        """Keep these cells. One with terms to `spare`, or with most of its grid empty, has less for its next step."""
        if not chosen.any():
            return
        space, cells = best.space, job.start.cases
        values = {name: value[chosen] for name, value in (best.values | {"error": error}).items()}
        self.findings.store(cells[chosen], values | resolution_of(space, int(chosen.sum())))
        self.findings.profiles.append(profiles_of(space, cells[chosen], best.states[chosen]))
        check_data(space, self.conditions.take(cells[chosen]), best.states[chosen], self.findings)
        check_sign(space, self.conditions.take(cells[chosen]), best.states[chosen], self.findings)
        placed = Placed(job.rung, space, cells, best.states, tuple(run.states for run in companions))
        spans = span_of(1.3 * tail.end)
        cooled = chosen & (spans < job.rung.span) & ~tail.ringing & (best.values["power"].sum(axis=1) <= 0)
        if (spare := spare & chosen & ~cooled).any():
            fewer = job.rung.fine.space(companions[-1].space.terms, job.structure)
            self.placed.append(Placed(job.rung, fewer, cells[spare], fewer.adopt_states(space, best.states[spare])))
        self.placed.append(placed.take(chosen & ~cooled & ~spare))
        for span in np.unique(spans[cooled]).tolist():
            own = cooled & (spans == span)
            rung = self.atlas.lowest(span, self._typical.take(cells[own]), tail.end[own])
            self.placed.append(replace(placed.take(own), rung=rung, companions=()))


def _gap(first: _Run, second: _Run, scale: Array) -> Array:
    return SHARE * distance(flatten(first.values), flatten(second.values, first.values), scale)


def _rung_of_terms(terms: int, structure: Structure) -> int:
    """The least automatic number of terms that holds a state's own."""
    allowed = ladder(structure)[1:]
    return next((one for one in allowed if one >= terms), allowed[-1])
