"""One case's history in time. It is cut into *windows*, each with its own knots and terms.

A quick *survey* on one grid comes first. It shows where the distribution goes, how large the rates become, and where
the steps are many, which also makes the progress honest.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..adapt import policy
from ..adapt.control import RUNAWAY
from ..adapt.grids import HEADROOM, Discretisation, Grids, cost_of
from ..adapt.knots import FASTEST, Needs, indicators, needs_of, parts_for
from ..adapt.tails import tail_cutoff
from ..adapt.trials import ONLY_CASE, Resolution, Role, Trial, Verdict
from ..algebra.time.interval import Interval
from ..algebra.time.petsc_stepper import for_default_stepper
from ..algebra.time.rosenbrock import integrate
from ..algebra.time.step_error import Goal
from ..algebra.workspace import Workspace
from ..basis.distributions import Distributions
from ..constants import RATE, Array, Indices
from ..gas.estimate import ENERGIES
from ..gas.maxwellian import maxwellian
from ..initial import Start
from ..inputs.conditions import Conditions
from ..inputs.waveform import Waveform
from ..operators.coefficients import Coefficients
from ..operators.equation import FIELD_WEIGHT
from ..operators.space import Space, Structure
from ..results.wanted import TWO_TERM, Wanted
from .evolution import LEAST_FIELD, Evolution, Memory
from .series import peaks_of, series_tail, series_values, watched_rates

SURVEY_SHARE = 0.14  # of the progress
_SURVEY_TOLERANCE = 3e-3
_SURVEY_GRIDS = 12
_PASSING_CUTOFF = 1e-4  # tail level down to which the survey resolves distributions that are only passed through
_STEPS_IN_WINDOW = 10  # of the survey; fewer would not pay for new grids
_MOST_WINDOWS = 12
_PASSED = 12  # states kept from along a window, at least
_PEAK_MARGIN = 0.5  # on the survey's rates, as it has few terms
_PATIENCE = 30  # see `Goal`
_STEPS_EXPECTED = 12.0  # over all the runs of a window, for each step of the survey
_LEAST_EXCESS = 0.02  # a smaller error may be chance, and earns the next window no fewer knots


def place(space: Space, start: Start) -> Array:
    """The normalised state nearest to a start."""
    grid = space.grid
    harmonics = tuple(one for one in space.harmonics if one in start.harmonics)
    energies = grid.points.ravel() ** 2
    parts = [
        grid.project(l % 2, start.evaluate(energies, l, m) / np.sqrt(2 * l + 1)) * grid.scale[l % 2]
        for l, m in harmonics
    ]
    return space.adopt(Distributions(grid, harmonics, np.array(parts)[None], np.zeros(1)))


def needs_of_fields(
    grids: Grids, conditions: Conditions, wanted: Wanted, fields: Sequence[float], start: Start | None = None
) -> Needs:
    """What one case needs for the steady states at `fields`, for a `start`, and for the Maxwellians between."""
    tolerance, steady = conditions["tolerance"][0], conditions.take([0] * len(fields)).with_field(np.array(fields))
    estimate = grids.estimator(steady)
    cutoff = tail_cutoff(wanted.watched(conditions)(estimate.plain_rates.max(axis=0, keepdims=True)), tolerance)
    log_f, cutoffs = estimate.log_f, np.repeat(cutoff, len(fields))
    if start is not None:
        values = np.maximum(start.evaluate(ENERGIES, 0, 0), 0.0)
        log_f = np.vstack([log_f, np.log(1.5 * values / (values @ np.gradient(ENERGIES**1.5)) + 1e-200)])
        cutoffs = np.append(cutoffs, 1e-6 * tolerance)
    volumes = np.exp(log_f.clip(-300)) * ENERGIES**1.5
    means = volumes @ ENERGIES / volumes.sum(axis=1)
    between = np.exp(np.arange(np.log(means.min()) + 1, np.log(means.max()) - 0.5))
    log_f = np.vstack([log_f, np.log(maxwellian(ENERGIES, between[:, None]) + 1e-200)])
    needs = grids.needs_on_the_way(conditions, log_f, np.r_[cutoffs, np.full(len(between), _PASSING_CUTOFF)], tolerance)
    return Needs(needs.together().cells, needs.end[: len(cutoffs)].max(keepdims=True))


@dataclass(frozen=True)
class Piece:
    """The results at some of the times, with the axes (1, times, …), and states that were passed on the way."""

    space: Space
    states: Array
    values: Coefficients
    passed: Array
    error: float = np.nan
    unsettled: float = 0.0
    fixed: str = ""


class History:
    """One case, from its start to the last of the `times`.

    Attributes:
        pieces: of the windows that are done.
        failure: why the tolerance was not met, if so.
    """

    def __init__(
        self,
        grids: Grids,
        workspace: Workspace,
        conditions: Conditions,
        structure: Structure,
        waveform: Waveform,
        times: Array,
        report: Callable[[float], None],
    ) -> None:
        self.grids = grids
        self.workspace = workspace
        self.conditions = conditions.with_field(waveform.at(0.0))
        self.structure = structure
        self.waveform = waveform
        self.times = times
        self.report = report
        self.wanted = Wanted.of(conditions, grids.collisions, "time")
        self.tolerance = float(conditions["tolerance"][0])
        self.fields = np.array([waveform.at(time) for time in times.tolist()])
        self.pieces: list[Piece] = []
        self.failure = ""
        self.least_terms = 2
        self._surveyed: tuple[Space, list[float], list[Array]] | None = None
        self._work = 0.0
        self._dearest: dict[float, float] = {}  # the cost of a step in each window, by its start

    def run(self, start: Start) -> None:
        self.start = start
        if (survey := self._survey()) is None:
            return
        floors = self._peaks(survey)
        floors |= {name: _PEAK_MARGIN * floors[name] for name in ("rates", "ionization_rate", "attachment_rate")}
        self._windows(floors)
        if self.failure:
            return
        found = peaks_of(*(piece.values for piece in self.pieces if piece.states.size))
        rates, assumed = (watched_rates(one, self.conditions, self.wanted) for one in (found, floors))
        if ((rates < assumed) & (assumed > 1e-22)).any():  # the survey was far off, so errors were measured too kindly
            self._windows(
                floors | {name: _PEAK_MARGIN * found[name] for name in ("rates", "ionization_rate", "attachment_rate")}
            )

    def _peaks(self, piece: Piece) -> Coefficients:
        """Those of the reported times; but the drift and the energy count from all the way."""
        passed = piece.passed[:: 1 + len(piece.passed) // 1000][None]
        passing = peaks_of(series_values(piece.space, self.conditions, passed, np.zeros(passed.shape[:2])))
        return peaks_of(piece.values) | {name: passing[name] for name in ("drift_vector", "mean_energy")}

    def _first_needs(self) -> Needs:
        waveform, conditions = self.waveform, self.conditions
        fields = [max(waveform.peak, LEAST_FIELD)]
        fields += [waveform.least] * bool(waveform.least > 0 or conditions["gas_temperature"][0] > 0)
        needs = needs_of_fields(self.grids, conditions, self.wanted, fields, self.start)
        own = needs_of_fields(self.grids, conditions, self.wanted, [LEAST_FIELD], self.start).end
        gain = FIELD_WEIGHT * waveform.peak * RATE * conditions["gas_density"][0] * self.times[-1]
        return Needs(needs.cells, np.minimum(needs.end, own + HEADROOM * gain))

    def _survey(self) -> Piece | None:
        conditions, needs = self.conditions, self._first_needs()
        wanted = replace(self.wanted, names=self.wanted.names - set(TWO_TERM))
        terms = int(min(conditions.fixed("terms") or np.inf, self.least_terms + self.least_terms % 2))
        estimate = self.grids.estimator(conditions.with_field(max(self.waveform.peak, LEAST_FIELD)))
        rates = wanted.watched(conditions)(estimate.plain_rates) / 10
        goal = Goal(wanted, _SURVEY_TOLERANCE, np.zeros(1), rates, np.full(1, np.nan), np.zeros(1, dtype=int))
        milestones = np.r_[0.0, self.times], np.linspace(0, SURVEY_SHARE, len(self.times) + 1)
        for _ in range(_SURVEY_GRIDS):
            space = Discretisation(needs.knots(), self.grids.collisions).space(terms, self.structure)
            start = place(space, self.start)
            self._surveyed = _, times, states = space, [0.0], [start[0]]

            def on_step(time: float, state: Array, times: list[float] = times, states: list[Array] = states) -> None:
                times.append(time)
                states.append(state)
                self.report(float(np.interp(time, *milestones)))

            self._reached = Interval(0.0, self.times[-1], self.times, self.waveform, on_step)
            self._samples = np.full((1, len(self.times), space.size), np.nan)
            outcome = integrate(
                for_default_stepper(self.workspace), space, conditions, start, self._reached, goal, self._samples
            )
            piece = self.survey()
            if outcome.failures or piece is None:
                needs, self.failure = (
                    Needs(2 * needs.cells, needs.end),
                    f"{outcome.failures[0]}. Check the field and the start.",
                )
                if needs.below(needs.end)[0, 0] > 1000:
                    return None
                continue
            trial = Trial(ONLY_CASE, space, piece.passed[None], {}, np.zeros(1))
            self._tail = series_tail(trial, conditions, wanted, self._peaks(piece))
            self.failure = RUNAWAY * bool(self._tail.short.any())
            if not self.failure or needs.end[0] >= FASTEST:
                break
            needs = needs_of(
                space.grid.knots, np.maximum(HEADROOM * self._tail.end.max(keepdims=True), 1.5 * needs.end)
            )
        return None if self.failure else self.survey()

    def survey(self) -> Piece | None:
        if self._surveyed is None or not (reached := int(np.isfinite(self._samples[0, :, 0]).sum())):
            return None
        space, _, passed = self._surveyed
        states = self._samples[:, :reached]
        return Piece(
            space, states, series_values(space, self.conditions, states, self.fields[None, :reached]), np.array(passed)
        )

    def _edges(self, steps: Array) -> Array:
        """Where windows end: after equal numbers of the survey's `steps`, and on a reported time if one is near."""
        count = int(np.clip((len(steps) - 1) // _STEPS_IN_WINDOW, 1, _MOST_WINDOWS))
        places = np.linspace(0, len(steps) - 1, count + 1)[1:-1]
        reported = np.interp(self.times, steps, np.arange(len(steps)))
        nearest = np.abs(reported - places[:, None]).argmin(axis=1)
        near = np.abs(reported[nearest] - places) < _STEPS_IN_WINDOW / 3
        return np.unique(np.r_[np.where(near, self.times[nearest], steps[places.astype(int)]), self.times[-1]])

    def _needs_between(self, first: float, last: float) -> Needs:
        """For the distributions that the survey passed in that time."""
        assert self._surveyed is not None
        space, times, states = self._surveyed
        rows: Indices = np.arange(
            max(np.searchsorted(times, first, side="right") - 1, 0), np.searchsorted(times, last) + 1
        )
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, _PASSED).astype(int))]
        passed = np.array([states[row] for row in rows])
        return self.grids.needs_of_states(
            self.conditions, space, passed, self._tail.take(rows), self.tolerance
        ).together()

    def _windows(self, floors: Coefficients) -> None:
        assert self._surveyed is not None
        steps, memory = np.array(self._surveyed[1]), Memory(1)
        self.pieces, self._steps = [], steps
        start, terms, inherited = 0.0, None, None
        window = Window(self, Interval(0.0, self.times[-1]), memory, floors)
        for end in self.times[-1:] if window.is_remeasured else self._edges(steps):
            samples = self.times[((self.times > start) | (start == 0)) & (self.times <= end)]
            window = Window(self, Interval(start, float(end), samples, self.waveform), memory, floors)
            needs = self._needs_between(start, end)
            if start == 0 and self.start.knots is not None:
                needs |= needs_of(self.start.knots[::2], np.minimum(needs.end, self.start.knots[-1]))
            if inherited is not None:
                needs |= inherited
            window.control.submit_at(
                ONLY_CASE, Resolution(self.grids.add(needs.knots()), terms or window.control.first_terms)
            )
            window.control.run()
            self.grids.keep([])
            if window.following is None:
                return
            start, (terms, inherited) = float(end), window.following

    def progress(self, space: Space, window: Interval, time: float) -> None:
        """Count one step, and report the work done over that and the work expected."""
        cost = cost_of(space.terms, self.structure) * space.grid.size + 1000  # Python's share
        self._work += cost
        first, last = np.interp([window.start, window.end], self._steps, np.arange(len(self._steps)))
        self._dearest[window.start] = dearest = max(cost, self._dearest.get(window.start, 0.0))
        left = (len(self._steps) - 1 - last + (last - first) / 2) * dearest * _STEPS_EXPECTED
        self.report(SURVEY_SHARE + (1 - SURVEY_SHARE) * self._work / (self._work + left))


class Window(Evolution):
    """One window of a history.

    Attributes:
        following: once it is done, the terms and the knots that the next window should start with.
    """

    patience = _PATIENCE

    def __init__(self, history: History, interval: Interval, memory: Memory, floors: Coefficients) -> None:
        self.least_terms = history.least_terms
        first, last = np.searchsorted(history._steps, [interval.start, interval.end])
        strongest = max(
            abs(history.waveform.at(time)) for time in history._steps[max(first - 1, 0) : last + 1].tolist()
        )
        shared = history.structure, history.workspace, history.wanted, interval, memory, ONLY_CASE
        super().__init__(
            history.grids,
            history.conditions.with_field(strongest if history.waveform.varies else history.conditions["field"]),
            *shared,
        )
        self.history = history
        self.floors = floors
        self.following: tuple[int, Needs] | None = None

    def start_on(self, cases: Indices, space: Space, role: Role) -> Array:
        return place(space, self.history.start) if self.interval.start == 0 else super().start_on(cases, space, role)

    def allowed(self, cases: Indices) -> Array:
        return super().allowed(cases) * (0.7 if self.is_remeasured else 1.0)

    def watcher(self, space: Space, passed: list[Array]) -> Callable[[float, Array], None]:
        steps, stride = 0, 1

        def on_step(time: float, state: Array) -> None:
            nonlocal steps, stride
            if steps % stride == 0:
                passed.append(state)
            if len(passed) > 2 * _PASSED:
                passed[:] = passed[::2]
                stride *= 2
            steps += 1
            self.history.progress(space, self.interval, time)

        return on_step

    def plan_next(self, verdict: Verdict) -> None:
        last = replace(verdict.reported, states=verdict.reported.states[:, -1:])
        tail, knots = self.tail(last), verdict.resolution.grids.coarse.knots
        excess = policy.excess_of_knots(verdict.parts, self.allowed(last.cases)).clip(min=_LEAST_EXCESS)
        parts = parts_for(indicators(self.fields(last), tail, self.tolerance), excess, self.least_parts).clip(max=1)
        self.following = int(self.next_terms(verdict)[0]), needs_of(knots, HEADROOM * tail.end, parts)

    def keep(self, trial: Trial, error: Array, unsettled: Array, fixed: str) -> None:
        count = len(self.interval.samples)
        values = {name: value[:, :count] for name, value in trial.values.items()}
        states = trial.extra["series"][:, :count]
        self.history.pieces.append(Piece(trial.space, states, values, trial.states[0], error[0], unsettled[0], fixed))

    def fail(self, cases: Indices, reason: str) -> None:
        self.history.failure = self.history.failure or reason
