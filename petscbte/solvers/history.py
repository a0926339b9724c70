"""One case's history in time. After a `Survey`, it is cut into *windows*, each with its own knots and terms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..adapt import refinement, tuning
from ..adapt.fixed_grid import is_fixed
from ..adapt.knots import KnotDensity
from ..adapt.problem import ONLY_CASE, Resolution, Settings, Task, Trial
from ..algebra.time.interval import Interval
from ..algebra.time.petsc_stepper import wants_petsc_stepper
from ..algebra.time.step_error import Goal
from ..constants import Array, Indices, Mask
from ..initial import Start
from ..operators.coefficients import Coefficients
from ..operators.space import Space
from ..results.wanted import TWO_TERM
from .problems.evolution import Evolution, Finished, Memory
from .problems.series import STEP_LEVELS, peaks_of, watched_rates
from .survey import SAMPLED_STATES, Piece, Survey, state_of

_RATES = ("rates", "ionization_rate", "attachment_rate")
_PEAK_MARGIN = 0.5  # on the survey's rates, as it has few terms
_STEPS_IN_WINDOW = 10  # of the survey; fewer would not pay for new grids
_MOST_WINDOWS = 12
_INTEGRAL_STEPS = 30  # at each step level, for which the two-term integrals may set the length of the steps
_OPTIONAL_ROUNDS = 4  # one more than a call of `advance` gets, as a transient is run once
_LEAST_CUTS = 0.5  # the place that needs knots moves in time, so a refinement may also halve them
_LEAST_REDUCTION = 0.02  # a smaller share of the allowed error may be chance, and earns the next window no fewer knots
_UNREPORTED = 10.0  # by which the errors at an end that is not reported may be larger, but for energy and density
_LEAST_REMEMBERED = 0.05  # of those errors, as some modes are far slower than the mean energy
_USERS_SHARE = 0.3  # of the allowed error, that is left to the user's grid or integrator
# For the progress:
_SURVEY_SHARE = 0.14
_RUNS_IN_WINDOW = 12.0  # the steps of all the runs of a window, for each step of the survey
_STEP_OVERHEAD = 4000  # the fixed cost of a step, as a number of unknowns


class History:
    """The history that `survey` describes. `report` is told what share of the work is done.

    Attributes:
        times: those of the survey's that are under the error control, as electrons are left.
        windows: those that are done, each with its results.
        failure: why the tolerance was not met, if so.
        doubts: those about the start, as `Findings` keeps them.
    """

    def __init__(self, survey: Survey, report: Callable[[float], None]) -> None:
        self.survey = survey
        self.report = report
        self.windows: list[tuple[Piece, Finished]] = []
        self.failure = ""
        self.doubts: dict[str, tuple[float, str]] = {}
        self.is_run_twice = wants_petsc_stepper(survey.workspace.options) or is_fixed(survey.conditions)
        self._cost = 0.0
        self._step_costs: dict[float, float] = {}  # the highest in each window, by its start

    def run(self, start: Start, least_terms: int, start_error: float) -> None:
        survey = self.survey
        self._start_error = start_error
        self.start = start
        self.settings = Settings(STEP_LEVELS, least_terms, least_cuts=_LEAST_CUTS)
        milestones = np.append(0.0, survey.times), np.linspace(0, _SURVEY_SHARE, len(survey.times) + 1)
        self.failure = survey.run(start, least_terms, lambda time: self.report(float(np.interp(time, *milestones))))
        self.times = survey.times[survey.times < survey.died_out]
        if self.failure or not len(self.times):
            return
        self.step_times = np.array(survey.step_times[: np.searchsorted(survey.step_times, self.times[-1]) + 1])
        peaks = survey.peaks()
        assumed = peaks | {name: _PEAK_MARGIN * peaks[name] for name in _RATES}
        self._run_windows(assumed)
        if self.failure:
            return
        found = peaks_of(*(piece.values for piece, _ in self.windows if piece.states.size))
        true_rates, assumed_rates = (watched_rates(one, survey.conditions, survey.wanted) for one in (found, assumed))
        if ((true_rates < assumed_rates) & (assumed_rates > survey.conditions.rate_floor)).any():
            # The survey was far off, so the errors were measured against peaks that are too high.
            self._run_windows(assumed | {name: _PEAK_MARGIN * found[name] for name in _RATES})

    def _window_ends(self) -> Array:
        """After equal numbers of the survey's steps, and on a reported time if one is near."""
        times, steps = self.times, self.step_times
        if self.is_run_twice:
            return times[-1:]
        count = int(np.clip((len(steps) - 1) // _STEPS_IN_WINDOW, 1, _MOST_WINDOWS))
        ends = np.linspace(0, len(steps) - 1, count + 1)[1:-1]  # counted in steps, as are the `reported` times
        reported = np.interp(times, steps, np.arange(len(steps)))
        nearest = np.abs(reported - ends[:, None]).argmin(axis=1)
        is_near = np.abs(reported[nearest] - ends) < _STEPS_IN_WINDOW / 3
        return np.unique(np.append(np.where(is_near, times[nearest], steps[ends.astype(int)]), times[-1]))

    def _run_windows(self, least_peaks: Coefficients) -> None:
        survey = self.survey
        self.windows = []
        memory = Memory(1)
        memory.carried[:] = self._start_error
        start, terms, inherited = 0.0, None, None
        ends = self._window_ends().tolist()
        for done, end in enumerate(ends):
            self.settings = self.settings._replace(problems_left=len(ends) - done)
            samples = survey.times[((survey.times > start) | (start == 0)) & (survey.times <= end)]
            memory.optional_rounds[memory.optional_rounds > 0] = _OPTIONAL_ROUNDS
            window = Window(self, Interval(start, end, samples, survey.waveform), memory, least_peaks)
            density = survey.knots_between(start, end)
            if start == 0 and (knots := self.start.knots) is not None:
                density |= KnotDensity.of_knots(knots[::2], np.minimum(density.end, knots[-1]))
            if inherited is not None:
                density |= inherited
            control = window.control
            control.submit_at(ONLY_CASE, Resolution(survey.grids.add(density.knots()), terms or control.first_terms))
            finished = next(window.run(), None)
            self.failure = self.failure or control.failures.get(0, "")
            survey.grids.keep([])
            self.settings = self.settings._replace(work_spent=self.settings.work_spent + control.history.work[0])
            if finished is None:
                return
            self.windows.append((window.piece(finished.verdict.reported), finished))
            start, terms, inherited = end, int(window.next_terms(finished)[0]), window.next_knots(finished)

    def count_step(self, space: Space, window: Interval) -> None:
        """Report the cost so far, over that and the cost that is still expected."""
        cost = space.size + _STEP_OVERHEAD
        self._cost += cost
        self._step_costs[window.start] = max(cost, self._step_costs.get(window.start, 0.0))
        first, last = np.interp([window.start, window.end], self.step_times, np.arange(len(self.step_times)))
        steps_left = len(self.step_times) - 1 - (first + last) / 2
        expected = steps_left * _RUNS_IN_WINDOW * self._step_costs[window.start]
        self.report(_SURVEY_SHARE + (1 - _SURVEY_SHARE) * self._cost / (self._cost + expected))


class Window(Evolution):
    """One window of a history. Its conditions have its strongest field."""

    def __init__(self, history: History, interval: Interval, memory: Memory, least_peaks: Coefficients) -> None:
        survey = history.survey
        conditions = survey.conditions
        if survey.waveform.varies:
            first, last = np.searchsorted(history.step_times, [interval.start, interval.end])
            times = history.step_times[max(first - 1, 0) : last + 1].tolist()
            conditions = conditions.with_field(max(abs(survey.waveform.at(time)) for time in times))
        shared = survey.structure, survey.workspace, survey.wanted
        super().__init__(survey.grids, conditions, *shared, interval, memory, ONLY_CASE, history.settings)
        self.history = history
        self.least_peaks = least_peaks
        self._remembered = max(survey.remembered(interval.end), _LEAST_REMEMBERED)

    def starts(self, task: Task) -> Array:
        return state_of(task.space, self.history.start) if self.interval.start == 0 else super().starts(task)

    def allowed(self, cases: Indices, resolution: Resolution) -> Array:
        return super().allowed(cases, resolution) * (1 - _USERS_SHARE if self.history.is_run_twice else 1.0)

    def goal(self, cases: Indices, goal: Goal, step_level: int, wants_optional: Mask) -> Goal:
        return replace(goal, integral_steps=_INTEGRAL_STEPS * (1 + step_level) * wants_optional)

    def scale(self, trials: list[Trial]) -> Coefficients:
        """An end that is not reported matters only through what is left of it at the next time that is."""
        scale = super().scale(trials)
        if not self.ends_on_sample:
            for name in scale.keys() - {"log_density_ratio"}:
                scale[name] = np.broadcast_to(scale[name], trials[0].values[name].shape).copy()
                scale[name][:, -1] *= np.inf if name in TWO_TERM else 1 / self._remembered
                scale[name][:, -1] *= 1 if name == "mean_energy" else _UNREPORTED
        return scale

    def watcher(self, space: Space, passed: list[Array]) -> Callable[[float, Array], None]:
        """It keeps between one and two times `SAMPLED_STATES`, at equal numbers of steps."""
        steps, stride = 0, 1

        def on_step(_: float, state: Array) -> None:
            nonlocal steps, stride
            if steps % stride == 0:
                passed.append(state)
            if len(passed) > 2 * SAMPLED_STATES:
                passed[:] = passed[::2]
                stride *= 2
            steps += 1
            self.history.count_step(space, self.interval)

        return on_step

    def piece(self, trial: Trial) -> Piece:
        count = len(self.interval.samples)
        values = {name: value[:, :count] for name, value in trial.values.items()}
        return Piece(trial.space, trial.extra["series"][:, :count], values, trial.states[0])

    def next_knots(self, finished: Finished) -> KnotDensity:
        """The knots that the last state needs, where those of this window had error to spare."""
        verdict = finished.verdict
        last = replace(verdict.reported, states=verdict.reported.states[:, -1:])
        tail = self.tail(last)
        knots = verdict.resolution.grids.coarse.knots
        if verdict.is_fixed:
            return KnotDensity.of_knots(knots, tail.end)
        allowed = self.allowed(ONLY_CASE, verdict.resolution)
        reduction = refinement.knot_reduction(verdict.parts, finished.counted, allowed).clip(min=_LEAST_REDUCTION)
        shares = refinement.error_shares(last.space.distributions(last.states[:, 0]), tail, self.tolerance)
        cuts = refinement.cell_cuts(shares, reduction, _LEAST_CUTS).clip(max=1)
        return KnotDensity.of_knots(knots, tuning.HEADROOM * tail.end, cuts)
