"""One time step of many cells of a fluid code. Each cell is a case, and keeps its own grid, terms and step level."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..adapt import error, first_grid, terms, tuning
from ..adapt.error import Comparison, Group
from ..adapt.grids import Discretisation, GridPair, Grids
from ..adapt.knots import WIDTHS, KnotDensity
from ..adapt.problem import Resolution, Role, Settings, Trial, Verdict, alike_cases
from ..adapt.resonances import probe_rows
from ..algebra.time.exponential import suits_exponential_steps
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
from ..solvers.problems.evolution import Evolution, Finished, Memory
from ..solvers.problems.series import has_died_out, peaks_of, plain_peaks, series_values
from ..solvers.reporting import (
    blank_series,
    check_in_time,
    profiles_of,
    reported_series,
    resolution_of,
    warn_of_extinction,
    warn_of_uncounted,
)
from ..solvers.survey import LEAST_FIELD
from .coarsening import Coarsening
from .step_levels import FIRST_LEVEL, STEP_LEVELS, at_level

_AT_ONCE = 1000  # cells that are started together; this bounds the memory
_SETTINGS = Settings(STEP_LEVELS, least_cuts=0.85)  # fewer knots are dropped than in a window, as a grid lasts longer
_INTEGRAL_STEPS = 6  # at each step level, for which the two-term integrals may set the length of the steps
_PASSING_ZERO = 10.0  # the most by which the scale of a drift that passes through zero may exceed that drift
# A cell with no state starts as a Maxwellian, on so many even grid cells up to so many mean energies.
_MAXWELLIAN_CELLS, _MAXWELLIAN_END = 160, 30.0
_MAXWELLIAN_CUTOFF = 1e-9  # the tail share down to which its first knots resolve it
# A cell that tries fewer knots keeps at least the first share of them anywhere, and moves if it needs under the second.
_FEWEST_KNOTS, _WORTH_MOVING = 0.4, 0.7
_LARGE_GRID = 300  # cells: a state that the field sweeps away leaves a larger grid first, as it would be lengthened
_MANY_FREE_PATHS = 300.0  # so many that slow electrons have collided too
_EMPTY_GRID = 2.0  # a cooling cell also moves if its grid reaches so many times as far as its tail, in speed
# Electrons that gain more than their thermal speed in one free path, far from their steady state, fly freely.
# They then get so many grid cells in each of their first thermal speeds: with fixed terms, and with automatic ones.
# Few terms carry the electrons as a few sharp waves, which merge as the terms rise.
_CELLS_IN_FLIGHT = 20.0, 7.0


class Cells(Memory):
    """What the cells keep from call to call.

    Attributes:
        terms: with which each is to go on; 0 for those of its distribution.
        has_stepped: whether the present call has moved it yet.
    """

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self.terms = np.zeros(count, dtype=np.int16)
        self.coarsening = Coarsening(count)
        self.has_stepped = np.zeros(count, dtype=bool)

    def replace_states(self, cells: Indices, error: Array) -> None:
        """These cells have new distributions with this error, and so no history."""
        for store in self.stores[Role.COARSE :]:
            store.drop(cells)
        self.carried[cells] = error
        self.shown_by_grids[cells] = self.shown_by_terms[cells] = self.terms[cells] = 0
        self.optional_rounds[cells] = tuning.OPTIONAL_ROUNDS
        self.steps[:, cells] = np.nan
        self.coarsening.reset(cells)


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
    wanted = Wanted.of(conditions, grids.collisions, "time")
    findings = Findings(len(conditions))
    blank_series(findings, wanted, conditions)
    store = cells.stores[Role.REPORTED]
    for structure, alike in alike_cases(conditions):
        by_grid = alike[np.argsort(store.grid_numbers(members[alike]), kind="stable")]
        for cases in np.array_split(by_grid, -(-len(by_grid) // _AT_ONCE)):
            shared = structure, workspace, wanted, Interval(0.0, seconds), cells
            found = _Step(grids, conditions.take(cases), *shared, members[cases], _SETTINGS).advance(energies[cases])
            found.values = {name: value for name, value in found.values.items() if name in findings.values}
            findings.absorb(cases, found)
    return findings


class _Step(Evolution):
    """One call, for cells that share a structure."""

    memory: Cells

    def advance(self, energies: Array) -> Findings:
        """Queue every cell on its grid, and run. Errors count against the coefficients before the step too."""
        store = self.memory.stores[Role.REPORTED]
        count = len(self.conditions)
        findings, before = Findings(count), Findings(count)
        self.least_peaks = before.values
        self._old_grids = np.full(count, None)
        self._tries_fewer = np.zeros(count, dtype=bool)
        self._store_maxwellians(np.flatnonzero(~store.has(self.members)), energies)
        for cases, held in store.get(self.members):
            conditions = self.conditions.take(cases)
            pair = self.grids.pair_of(held.grid)
            grid = pair.fine if pair else Discretisation(held.grid.knots, self.grids.collisions)
            space = grid.space(2, self.structure)
            states = space.adopt(held)[:, None]
            values = series_values(space, conditions, states, conditions["field"][:, None])
            before.store(cases, peaks_of(values))
            if pair is None:
                log_f = np.log(maxwellian(ENERGIES, energies[cases, None]) + 1e-200)
                cutoff = np.full(len(cases), _MAXWELLIAN_CUTOFF)
                density = first_grid.for_distributions(self.grids.estimator, conditions, log_f, cutoff)
                self.control.submit(cases, density, step_level=FIRST_LEVEL)
            else:
                self._queue(Trial(cases, space, states, values, np.zeros(len(cases))), pair, held.terms)
        for finished in self.run():
            self.keep(finished, findings)
        findings.failures |= self.control.failures
        return findings

    def _store_maxwellians(self, cases: Indices, energies: Array) -> None:
        ends = 2 ** np.ceil(np.log2(np.sqrt(_MAXWELLIAN_END * energies[cases])))
        for end in np.unique(ends).tolist():
            alike = cases[ends == end]
            grid = Grid(np.linspace(0, end, _MAXWELLIAN_CELLS + 1))
            values = maxwellian(grid.points.ravel() ** 2, energies[alike, None])
            self.memory.stores[Role.REPORTED].put(self.members[alike], Distributions.isotropic_from(grid, values))

    def _queue(self, now: Trial, pair: GridPair, held_terms: int) -> None:
        """Queue cells that are on one pair of grids: there, or with fewer knots if they are due to try."""
        memory, control, cases = self.memory, self.control, now.cases
        cells = self.members[cases]
        self._old_grids[cases] = control.history.last_grids[cases] = pair
        if not suits_exponential_steps(self.structure):  # steps are expensive, so a new cell starts with the longest
            memory.coarsening.step_level[cells[memory.shown_by_grids[cells] == 0]] = 0
        used = memory.shown_by_grids[cells] / (self.tolerance - memory.shown_by_terms[cells]).clip(1e-300)
        moves = memory.coarsening.before_call(cells, used, self._heating(now))
        is_swept_away = self._flies_freely(cases) if pair.cells > _LARGE_GRID else np.zeros(len(cases), dtype=bool)
        moves |= is_swept_away
        if moves.any():
            fewest = np.where(is_swept_away[moves], 0.0, _FEWEST_KNOTS)[:, None]
            density, is_smaller = self._fewer_knots(now.take(moves), pair, fewest)
            moves[moves] = is_smaller
            density = density.take(is_smaller)
        self._tries_fewer[cases] = moves
        step_levels = memory.coarsening.step_level[cells]
        numbers = self._terms_for(cases, held_terms)
        for number, step_level in sorted(set(zip(numbers.tolist(), step_levels.tolist(), strict=True))):
            alike = (numbers == number) & (step_levels == step_level)
            control.submit_at(cases[alike & ~moves], Resolution(pair, number, step_level))
            if moves.any():
                control.submit(cases[alike & moves], density.take(alike[moves]), number, step_level)

    def _terms_for(self, cases: Indices, held_terms: int) -> Indices:
        """The terms with which cells start the call, whose distributions have `held_terms`."""
        if not self.control.is_automatic:
            return np.full(len(cases), self.control.first_terms)
        asked = self.memory.terms[self.members[cases]].tolist()
        first = {one: terms.first_terms(0, self.structure, one or held_terms) for one in set(asked)}
        numbers = np.array([first[one] for one in asked])
        # Without a field each harmonic decays by itself, so after many collisions none is left that needs more terms.
        # Unless Coulomb collisions link them, the results are then exact with two, and no others are compared.
        if (is_quiet := self.conditions["field"][cases] == 0).any():
            is_quiet &= self._free_paths(cases) > _MANY_FREE_PATHS
            numbers[is_quiet] = self.control.first_terms if self.structure.coulomb else 2
        return numbers

    def _free_paths(self, cases: Indices) -> Array:
        """How often an electron would collide in this call, at the rate with which it starts."""
        conditions = self.conditions.take(cases)
        rates = plain_peaks(self._least_peaks(cases), conditions, self.wanted)
        frequency = (rates * self.grids.collisions.weights_by_collision(conditions)).sum(axis=1)
        return frequency * conditions["gas_density"] * self.interval.end

    def _gain(self, cases: Indices) -> Array:
        """The speed, in √eV, that the field would give an electron in this call if it never collided."""
        field, density = (self.conditions[name][cases] for name in ("field", "gas_density"))
        return FIELD_WEIGHT * np.abs(field) * RATE * density * self.interval.end

    def _flies_freely(self, cases: Indices) -> Mask:
        """Whether electrons gain more than their thermal speed in one free path."""
        thermal_speed = np.sqrt(self.least_peaks["mean_energy"][cases, 0])
        return self._gain(cases) / np.maximum(self._free_paths(cases), 1) > thermal_speed

    def _heating(self, now: Trial) -> Array:
        """The relative change of the mean energy in this call, at the rate with which it starts."""
        gained = now.values["power"][:, 0].sum(axis=1) * self.conditions["gas_density"][now.cases] * self.interval.end
        return gained / now.values["mean_energy"][:, 0]

    def _fewer_knots(self, now: Trial, pair: GridPair, fewest: Array) -> tuple[KnotDensity, Mask]:
        """The knots that the cells' present shapes call for, and for which cells that is a much smaller grid.

        Each keeps at least the share `fewest` of its knots anywhere.
        """
        tail = self.tail(now)
        has_cooled = (_EMPTY_GRID * tail.end < pair.end) & ((self._heating(now) <= 0) | (fewest[:, 0] == 0))
        end = np.where(has_cooled, tuning.HEADROOM * tail.end, pair.end)
        present = KnotDensity.of_knots(pair.coarse.knots, end).cells
        conditions = self.conditions.take(now.cases)
        shape = first_grid.for_states(self.grids.estimator, conditions, now.space, now.states[:, 0], tail).cells
        density = KnotDensity(shape.clip(fewest * present, present), end)
        return density, has_cooled | (density.counts() < _WORTH_MOVING * pair.cells)

    def goal(self, cases: Indices, goal: Goal, step_level: int, wants_optional: Mask) -> Goal:
        goal = replace(goal, integral_steps=_INTEGRAL_STEPS * (1 + step_level * wants_optional))
        return at_level(goal, step_level, self.interval.end, self.tolerance)

    def compare(self, trials: list[Trial]) -> Comparison:
        """With the `probe_rows`, against the largest of them. In air, a rate is later off by about their error."""
        comparison = super().compare(trials)
        if trials[0].space.terms != trials[1].space.terms:
            return comparison
        counts = []
        for trial in trials:
            probes = probe_rows(trial.space.grid, self.grids.collisions, self.watched)
            counts.append((probes @ trial.states[:, -1, trial.space.isotropic].T).T)
        unit = np.abs(counts[0]).max(axis=1, keepdims=True, initial=1e-300)
        return comparison.extended([one / unit for one in counts], Group.RESONANT)

    def _finish(self, verdict: Verdict, added_by_user: Array) -> Finished:
        """Probes that the bound on the work has left wrong make no rate of this call wrong, and so do not count.

        The companions keep that error, and show it in the call in which it reaches a rate.
        """
        if verdict.counted[:, Group.RESONANT].all():
            return super()._finish(verdict, added_by_user)
        parts = verdict.parts
        with_probes = parts.knots + parts.steps
        of_results = error.of_grids(super().compare([verdict.reported, verdict.companions[0]]))
        excess = np.maximum(with_probes - of_results, 0.0) * (np.arange(len(Group)) == Group.RESONANT)
        share = 1 - excess / (with_probes + 1e-300)
        by_group = np.maximum(verdict.by_group - excess, tuning.CHANCE * self.tolerance)
        verdict = replace(
            verdict,
            parts=parts._replace(knots=share * parts.knots, steps=share * parts.steps),
            by_group=by_group,
            counted=error.counted_groups(by_group, self.tolerance),
        )
        return super()._finish(verdict, added_by_user)

    def peaks(self, trial: Trial) -> Coefficients:
        """A drift on its way through zero counts against what the field would drive, up to some times itself."""
        peaks = super().peaks(trial)
        drift = peaks["drift_vector"].max(axis=-1, keepdims=True)
        driven = (peaks["mobility"] * TOWNSEND * peaks["field"])[..., None]
        return peaks | {"drift_vector": np.maximum(drift, np.minimum(driven, _PASSING_ZERO * drift))}

    def anticipate(self, trial: Trial, density: KnotDensity, is_cut_off: bool) -> KnotDensity:
        if not is_cut_off:
            return super().anticipate(trial, density, is_cut_off)
        return self._for_heating(trial.cases, trial.space.grid.knots[-1], density)

    def after_failure(self, case: int, reason: str, knots: Array, failures: int) -> KnotDensity | str:
        """A run may also fail as the field drives the electrons into the end of the grid."""
        density = super().after_failure(case, reason, knots, failures)
        return density if isinstance(density, str) else self._for_heating(np.array([case]), knots[-1], density)

    def _for_heating(self, cases: Indices, old_end: float, density: KnotDensity) -> KnotDensity:
        """`density`, with a grid that the field cannot fill within the call."""
        conditions = self.conditions.take(cases)
        conditions = conditions.with_field(np.maximum(np.abs(conditions["field"]), LEAST_FIELD))
        steady = first_grid.for_estimate(
            self.grids.estimator, conditions, self.grids.estimator(conditions), self.wanted
        )
        gain = self._gain(cases)
        # Electrons that fly freely keep the steep edge with which they start, and it needs knots wherever it goes.
        before = self.least_peaks["mean_energy"][cases, 0]
        flies = (old_end + gain < steady.end) & self._flies_freely(cases)
        if self.control.is_automatic:
            fastest_wave, cells = 1.0, _CELLS_IN_FLIGHT[1]
        else:
            fastest_wave, cells = (
                np.polynomial.legendre.leggauss(self.control.first_terms)[0].max(),
                _CELLS_IN_FLIGHT[0],
            )
        # A grid that already holds the flight lacks only room for the noise ahead of it.
        flight = np.where(old_end > gain, (tuning.HEADROOM - 1) * old_end, fastest_wave * gain)
        end = np.where(
            flies, old_end + np.minimum(flight, fastest_wave * gain), np.minimum(steady.end, density.end + gain)
        )
        in_flight = np.outer(flies * cells / np.sqrt(before), WIDTHS)
        return density | KnotDensity(np.maximum(steady.cells, in_flight), end)

    def next_step(self, trial: Trial) -> Array:
        """The field changes as each call starts, so the first step follows the last call's first, and may grow."""
        return 4 * trial.extra["first_step"]

    def keep(self, finished: Finished, findings: Findings) -> None:
        """Report finished cells, and note how they are to go on."""
        trial = finished.verdict.reported
        cases, space, memory = trial.cases, trial.space, self.memory
        cells = self.members[cases]
        memory.has_stepped[cells] = True
        memory.terms[cells] = self.next_terms(finished)
        pair, _, step_level = finished.verdict.resolution
        old_cells = np.array([one.cells if one else 0 for one in self._old_grids[cases]])
        has_fewer = pair.cells < _WORTH_MOVING * tuning.SHARING_SLACK * old_cells
        memory.coarsening.after_call(
            cells, step_level, self._tries_fewer[cases], has_fewer, self._old_grids[cases] != pair
        )
        conditions = self.conditions.take(cases)
        values = {name: value[:, 0] for name, value in reported_series(trial.values).items()}
        findings.store(cases, values | resolution_of(space, len(cases)) | {"error": finished.error})
        findings.profiles.append(profiles_of(memory.stores[Role.REPORTED].last, cases))
        check_in_time(space, conditions, trial.states[:, -1], findings)
        warn_of_uncounted(findings, conditions, finished.verdict, finished.uncounted, finished.scale)
        if (is_gone := has_died_out(trial.values)).any():
            warn_of_extinction(findings, conditions.describe(int(is_gone.argmax())))
