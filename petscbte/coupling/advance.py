"""One time step of many cells."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..adapt.grids import HEADROOM, SHEDDING, Discretisation, GridPair, Grids, cost_of, structures
from ..adapt.knots import EDGES, Needs, needs_of
from ..adapt.resonances import probe_rows
from ..adapt.terms import automatic_terms
from ..adapt.trials import Resolution, Role, Trial, Verdict
from ..algebra.time.exponential import suits_leaps
from ..algebra.time.interval import Interval
from ..algebra.time.petsc_stepper import BY_HAND_OPTIONS
from ..algebra.time.step_error import Goal
from ..algebra.workspace import Workspace
from ..basis.distributions import Distributions
from ..basis.splines import Grid
from ..constants import RATE, TOWNSEND, Array, Indices, Mask
from ..gas.estimate import ENERGIES
from ..gas.maxwellian import maxwellian
from ..inputs.conditions import Conditions
from ..operators.coefficients import Coefficients
from ..operators.equation import FIELD_WEIGHT
from ..results.assembly import Findings
from ..results.wanted import Wanted
from ..solvers.evolution import LEAST_FIELD, Evolution, Memory
from ..solvers.reporting import (
    blank_series,
    check_in_time,
    profiles_of,
    reported_series,
    resolution_of,
)
from ..solvers.series import doubt_integrals, peaks_of, series_values
from .levels import LEAPS, LEVELS, at_level, guard, shared_levels
from .thrift import FIRST_LEVEL, WAVY, Thrift

_AT_ONCE = 1000  # cells
_MAXWELLIAN_END = 30.0  # mean energies
_MAXWELLIAN_CELLS = 160
_MAXWELLIAN_CUTOFF = 1e-9
_PASSING_ZERO = 10.0  # see `_Step.peaks`
_PATIENCE = 6  # see `Goal`
_FEWEST_CELLS = 0.4  # the share of its cells that a grid keeps at least, anywhere
_WORTH_MOVING = 0.7  # and at most, in all
_MOST_FROM_LEAPS = 20.0  # tolerances
_FLYING, _CELLS_IN_FLIGHT = 2.0, 20.0  # times the mean energy at the start; and in each of its speeds
_EMPTY_GRID = 2.0  # a cell whose grid reaches so many times as far as its tail, in speed, moves to a shorter one


class Cells(Memory):
    """What the cells keep besides.

    Attributes:
        terms: that each is to go on with; 0 for those of its distribution.
        stepped: whether the present call has moved it yet.
    """

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self.terms = np.zeros(count, dtype=np.int16)
        self.thrift = Thrift(count)
        self.stepped = np.zeros(count, dtype=bool)

    def replaced(self, cells: Indices, error: Array | float = 0.0) -> None:
        """These cells have new distributions, with this error."""
        self.restart(cells, error)
        self.terms[cells] = self.optional_rounds[cells] = 0
        self.thrift.reset(cells)
        self.steps[:, cells] = np.nan


def advance(
    grids: Grids,
    workspace: Workspace,
    conditions: Conditions,
    members: Indices,
    cells: Cells,
    seconds: float,
    energies: Array,
) -> Findings:
    """Step the `members`, whose `conditions` these are. One with no state starts as a Maxwellian of its energy."""
    for name in BY_HAND_OPTIONS:
        workspace.options.refuse(name, "advance chooses its steps to meet the tolerance")
    wanted, findings = Wanted.of(conditions, grids.collisions, "time"), Findings(len(conditions))
    blank_series(findings, wanted, conditions)
    store, names = cells.stores[Role.REPORTED], set(findings.values)
    for structure, alike in structures(conditions):
        ordered = alike[np.searchsorted(members[alike], store.in_order(members[alike]))]
        for own in np.array_split(ordered, -(-len(ordered) // _AT_ONCE)):
            step = _Step(
                grids, conditions.take(own), structure, workspace, wanted, Interval(0.0, seconds), cells, members[own]
            )
            step.start(energies[own])
            step.control.run()
            step.findings.values = {name: value for name, value in step.findings.values.items() if name in names}
            findings.absorb(own, step.findings)
    return findings


class _Step(Evolution):
    patience = _PATIENCE
    cost = 60.0  # as a grid serves several calls, each of several steps
    uses = 30  # two or three in each of those calls
    levels = LEVELS
    borrows = True
    least_parts, stalled_parts = 0.85, 1.3  # gentler than in a window, as a cell keeps its grid for many calls
    memory: Cells

    def start(self, energies: Array) -> None:
        """Queue every cell on its grid, and note its coefficients, against which those after the step count too."""
        store, count = self.memory.stores[Role.REPORTED], len(self.conditions)
        self.findings, before = Findings(count), Findings(count)
        self.floors = before.values
        self._shedding = np.zeros(count, dtype=bool)
        self._first_levels, self._first_grids = np.full(count, FIRST_LEVEL), np.full(count, None)
        self._start_maxwellians(np.flatnonzero(~store.has(self.members)), energies)
        for cases, held in store.get(self.members):
            conditions, pair = self.conditions_of(cases), self.grids.pair_of(held.grid)
            grid = pair.fine if pair else Discretisation(held.grid.knots, self.grids.collisions)
            space = grid.space(2, self.structure)
            states = space.adopt(held)[:, None]
            values = series_values(space, conditions, states, conditions["field"][:, None])
            before.store(cases, peaks_of(values))
            if pair is None:  # a Maxwellian's
                log_f = np.log(maxwellian(ENERGIES, energies[cases, None]) + 1e-200)
                needs = self.grids.needs_on_the_way(
                    conditions, log_f, np.full(len(cases), _MAXWELLIAN_CUTOFF), self.tolerance
                )
                self.control.submit(cases, needs, level=FIRST_LEVEL)
            else:
                self._queue(Trial(cases, space, states, values, np.zeros(len(cases))), pair, held.harmonics[0][0] + 1)

    def _queue(self, now: Trial, pair: GridPair, held_terms: int) -> None:
        memory, control, cases, own = self.memory, self.control, now.cases, self.members[now.cases]
        control.last_grids[cases] = self._first_grids[cases] = pair
        if not suits_leaps(self.structure):  # steps are dear, so a cell with no history starts at the lowest level
            memory.thrift.level[own[~memory.shown[:, own].any(axis=0)]] = 0
        used = memory.shown[0, own] / (self.tolerance - memory.shown[1, own]).clip(1e-300)
        moves, needs = np.zeros(len(cases), dtype=bool), Needs(np.zeros((0, 0)), np.zeros(0))
        if (reviewed := memory.thrift.review(own, used, self._heating(now))).any():
            needs, moves[reviewed] = self._lesser_needs(now.take(reviewed), pair)
        levels = memory.thrift.level[own]
        for held in np.unique(memory.terms[own]).tolist():
            terms = automatic_terms(0, self.structure, held or held_terms) if control.automatic else control.first_terms
            alike = memory.terms[own] == held
            if (staying := alike & ~moves).any():
                levels[staying] = shared_levels(levels[staying], pair.cells * cost_of(terms, self.structure))
            for level in np.unique(levels[alike]).tolist():
                control.submit_at(cases[staying & (levels == level)], Resolution(pair, terms, level))
                moving = alike & moves & (levels == level)
                control.submit(cases[moving], needs.take(moving[moves]), terms, level)
        self._first_levels[cases], self._shedding[cases] = levels, moves

    def _heating(self, now: Trial) -> Array:
        """The relative change of the mean energy in this call, at the rate with which it starts."""
        gained = now.values["power"][:, 0].sum(axis=1) * self.conditions["gas_density"][now.cases] * self.interval.end
        return gained / now.values["mean_energy"][:, 0]

    def _lesser_needs(self, now: Trial, pair: GridPair) -> tuple[Needs, Mask]:
        """The needs of the cells that would do with a much smaller grid than they have, and which those are."""
        tail, conditions = self.tail(now), self.conditions_of(now.cases)
        cooled = (_EMPTY_GRID * tail.end < pair.end) & (self._heating(now) <= 0)
        end = np.where(cooled, HEADROOM * tail.end, pair.end)
        present = needs_of(pair.coarse.knots, end).cells
        shape = self.grids.needs_of_states(conditions, now.space, now.states[:, 0], tail, self.tolerance).cells
        needs = Needs(shape.clip(_FEWEST_CELLS * present, present), end)
        moves = cooled | (needs.counts < _WORTH_MOVING * pair.cells)
        return needs.take(moves), moves

    def step_tolerance(self, level: int) -> float:
        return guard(self.tolerance, level)

    def may_lack_steps(self, error: Array, level: int) -> Mask:
        """No tolerance bounds the error of a leap. But that of a high degree is small, and dear to find out."""
        if level >= len(LEAPS):
            return super().may_lack_steps(error, level)
        return (level < WAVY) | (error < _MOST_FROM_LEAPS * self.tolerance)

    def bounded(self, goal: Goal, level: int) -> Goal:
        goal = replace(goal, patience=goal.patience.clip(_PATIENCE))
        return at_level(goal, level, self.interval.end, self.tolerance)

    def _start_maxwellians(self, cases: Indices, energies: Array) -> None:
        ends = 2 ** np.ceil(np.log2(np.sqrt(_MAXWELLIAN_END * energies[cases])))
        for end in np.unique(ends).tolist():
            own, grid = cases[ends == end], Grid(np.linspace(0, end, _MAXWELLIAN_CELLS + 1))
            values = maxwellian(grid.points.ravel() ** 2, energies[own, None])
            self.memory.stores[Role.REPORTED].put(self.members[own], Distributions.isotropic_from(grid, values))

    def scaled(self, trials: list[Trial]) -> tuple[list[Array], int]:
        """With the `probe_rows`, against the largest of them. In air, a rate is later off by about their error."""
        columns, optional = super().scaled(trials)
        if trials[0].space.terms != trials[1].space.terms:
            return columns, optional
        watched = self.wanted.watched(self.conditions_of(trials[0].cases))
        counts = [
            (probe_rows(one.space.grid, self.grids.collisions, watched) @ one.states[:, -1, one.space.isotropic].T).T
            for one in trials
        ]
        unit = np.abs(counts[0]).max(axis=1, keepdims=True, initial=1e-300)
        return [np.hstack([own / unit, others]) for own, others in zip(counts, columns, strict=True)], optional

    def peaks(self, trial: Trial) -> Coefficients:
        """A drift on its way through zero counts against what the field would drive, up to some times itself."""
        peaks = super().peaks(trial)
        drift = peaks["drift_vector"].max(axis=-1, keepdims=True)
        driven = (peaks["mobility"] * TOWNSEND * peaks["field"])[..., None]
        return peaks | {"drift_vector": np.maximum(drift, np.minimum(driven, _PASSING_ZERO * drift))}

    def revise(self, trial: Trial, needs: Needs, outgrown: bool) -> Needs:
        """A case that outgrew its grid is given one that the field cannot fill within the interval."""
        if not outgrown:
            return super().revise(trial, needs, outgrown)
        conditions = self.conditions_of(trial.cases)
        conditions = conditions.with_field(np.maximum(np.abs(conditions["field"]), LEAST_FIELD))
        estimate = self.grids.estimator(conditions)
        rates = self.wanted.watched(conditions)(estimate.plain_rates)
        steady = self.grids.needs(estimate, conditions, rates, self.tolerance)
        gain = FIELD_WEIGHT * conditions["field"] * RATE * conditions["gas_density"] * self.interval.end
        # Electrons that fly freely keep the steep edge with which they start, and it needs knots wherever it goes.
        knots, before = trial.space.grid.knots, self.floors["mean_energy"][trial.cases, 0]
        flies = (knots[-1] + gain < steady.end) & (trial.values["mean_energy"][:, -1] > _FLYING * before)
        fastest = np.polynomial.legendre.leggauss(trial.space.terms)[0].max()  # of the waves that so many terms carry
        end = np.where(flies, knots[-1] + fastest * gain, np.minimum(steady.end, needs.end + gain))
        even = np.outer(flies * _CELLS_IN_FLIGHT / np.sqrt(before), np.diff(EDGES))
        return needs | Needs(np.maximum(steady.cells, even), end)

    def next_step(self, trial: Trial) -> Array:
        """The field changes as each call starts, so the first step follows the last call's first."""
        return 4 * trial.extra["first_step"]

    def keep(self, trial: Trial, error: Array, unsettled: Array, fixed: str) -> None:
        cases, space, findings = trial.cases, trial.space, self.findings
        self.memory.stepped[self.members[cases]] = True
        conditions, states = self.conditions_of(cases), trial.states[:, -1]
        values = {name: value[:, 0] for name, value in reported_series(trial.values).items()}
        findings.store(cases, values | resolution_of(space, len(cases)) | {"error": error})
        findings.profiles.append(profiles_of(self.memory.stores[Role.REPORTED].last, cases))
        check_in_time(space, conditions, states, conditions["field"], findings)
        if unsettled.any():
            doubt_integrals(findings, unsettled.max(), conditions.describe(int(unsettled.argmax())))

    def plan_next(self, verdict: Verdict) -> None:
        cases, own = verdict.reported.cases, self.members[verdict.reported.cases]
        self.memory.terms[own] = self.next_terms(verdict)
        thrift, (pair, _, level) = self.memory.thrift, verdict.resolution
        thrift.note_level(own, level, level > self._first_levels[cases])
        before = np.array([one.cells if one else 0 for one in self._first_grids[cases]])
        has_moved = self._first_grids[cases] != pair
        thrift.note_knots(own, self._shedding[cases], pair.cells < SHEDDING * before, has_moved)

    def fail(self, cases: Indices, reason: str) -> None:
        self.findings.failures |= dict.fromkeys(cases.tolist(), reason)
