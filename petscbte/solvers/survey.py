"""A quick, rough run through a whole transient, on one grid and with few terms.

It shows where the distribution goes, how large the rates become, and where the steps are many. It is reported
only where the error control has ended: after a failure, or once attachment has left no electrons.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..adapt import first_grid, tuning
from ..adapt.control import RUNAWAY
from ..adapt.grids import Discretisation, Grids
from ..adapt.knots import FASTEST, KnotDensity
from ..adapt.tails import tail_cutoff
from ..algebra.time.interval import Interval
from ..algebra.time.petsc_stepper import for_default_stepper
from ..algebra.time.rosenbrock import integrate
from ..algebra.time.step_error import Goal
from ..algebra.workspace import Workspace
from ..basis.distributions import Distributions
from ..constants import LOG_FEWEST_SURVIVORS, RATE, Array
from ..gas.estimate import ENERGIES, Estimator
from ..gas.maxwellian import maxwellian
from ..initial import Start
from ..inputs.conditions import Conditions
from ..inputs.waveform import Waveform
from ..operators.coefficients import Coefficients, relaxation_rates
from ..operators.equation import FIELD_WEIGHT
from ..operators.mixed import MixedCollisions
from ..operators.space import LOG_DENSITY, Space, Structure
from ..results.wanted import TWO_TERM, Wanted
from .problems.series import peaks_of, series_tail, series_values

LEAST_FIELD = 1e-2  # Td: for the choice of first knots, where nothing heats
SAMPLED_STATES = 12  # from along a window, that choose its knots and show its tail
_STEP_TOLERANCE = 3e-3
_MOST_GRIDS = 12
_MOST_CELLS = 1000  # up to which a grid is refined on which the run fails
_PASSING_CUTOFF = 1e-4  # the tail share down to which distributions are resolved that are only passed through
_START_CUTOFF = 1e-6  # likewise for the start, as a share of the tolerance
_MOST_PEAK_STATES = 1000
_DIED_OUT = 1.05 * LOG_FEWEST_SURVIVORS  # with a margin for the survey's own error
_FEW_LOST = 7.0  # e-folds of the density, for which the start's usual knots are enough


@dataclass(frozen=True)
class Piece:
    """The results at some of a transient's times, with the axes (1, times, …), and states from along the way."""

    space: Space
    states: Array
    values: Coefficients
    passed: Array


def state_of(space: Space, start: Start) -> Array:
    """The normalised state nearest to a start."""
    grid = space.grid
    harmonics = tuple(one for one in space.harmonics if one in start.harmonics)
    energies = grid.points.ravel() ** 2
    parts = [
        grid.project(l % 2, start.evaluate(energies, l, m) / np.sqrt(2 * l + 1)) * grid.scale[l % 2]
        for l, m in harmonics
    ]
    return space.adopt(Distributions(grid, harmonics, np.array(parts)[None], np.zeros(1)))


def _log_f_of(start: Start) -> Array:
    """Its ln F_0 on `ENERGIES`."""
    values = np.maximum(start.evaluate(ENERGIES, 0, 0), 0.0)
    return np.log(1.5 * values / (values @ np.gradient(ENERGIES**1.5)) + 1e-200)


def knots_for_fields(
    estimator: Estimator, conditions: Conditions, wanted: Wanted, fields: Sequence[float], start: Start | None = None
) -> KnotDensity:
    """What one case needs for the steady states at `fields`, for a `start`, and for the Maxwellians between them."""
    tolerance = conditions["tolerance"][0]
    estimate = estimator(conditions.take([0] * len(fields)).with_field(np.array(fields)))
    rates = wanted.watched(conditions)(estimate.plain_rates.max(axis=0, keepdims=True))
    log_f = estimate.log_f
    cutoffs = np.repeat(tail_cutoff(rates, tolerance, conditions.rate_floor), len(fields))
    if start is not None:
        log_f = np.vstack([log_f, _log_f_of(start)])
        cutoffs = np.append(cutoffs, _START_CUTOFF * tolerance)
    log_means = np.log(first_grid.mean_energies(log_f))
    between = np.exp(np.arange(log_means.min() + 1, log_means.max() - 0.5))
    log_f = np.vstack([log_f, np.log(maxwellian(ENERGIES, between[:, None]) + 1e-200)])
    all_cutoffs = np.append(cutoffs, np.full(len(between), _PASSING_CUTOFF))
    density = first_grid.for_distributions(estimator, conditions, log_f, all_cutoffs)
    return KnotDensity(density.union().cells, density.end[: len(cutoffs)].max(keepdims=True))


class Survey:
    """That of one case, from its start to the last of the `times`.

    Attributes:
        step_times: the start, and the end of each step that has been taken while electrons were left.
        died_out: the time from which attachment has left too few electrons for the error control, or infinity.
    """

    def __init__(
        self,
        grids: Grids,
        workspace: Workspace,
        conditions: Conditions,
        structure: Structure,
        waveform: Waveform,
        times: Array,
    ) -> None:
        self.grids = grids
        self.workspace = workspace
        self.conditions = conditions
        self.structure = structure
        self.waveform = waveform
        self.times = times
        self.fields = np.array([waveform.at(time) for time in times.tolist()])
        self.wanted = Wanted.of(conditions, grids.collisions, "time")
        self.step_times: list[float] = []
        self.died_out = np.inf
        self._states: list[Array] = []
        self._samples = np.zeros((1, 0, 1))

    def run(self, start: Start, least_terms: int, report: Callable[[float], None]) -> str:
        """Run until a grid holds the whole history, and say why not if none does. `report` is told each step's time."""
        conditions = self.conditions
        wanted = replace(self.wanted, names=self.wanted.names - set(TWO_TERM))
        terms = int(min(conditions.fixed("terms") or np.inf, least_terms + least_terms % 2))
        estimate = self.grids.estimator(conditions.with_field(max(self.waveform.peak, LEAST_FIELD)))
        rates = wanted.watched(conditions)(estimate.plain_rates) / 10  # a short pulse may not reach the steady rates
        goal = Goal(wanted, _STEP_TOLERANCE, np.zeros(1), rates, np.full(1, np.nan), np.zeros(1, dtype=np.intp))
        self._for_survivors = self._knots_for_survivors(start)
        density = self._first_knots(start) | self._for_survivors
        failure = ""
        for _ in range(_MOST_GRIDS):
            self._space = Discretisation(density.knots(), self.grids.collisions).space(terms, self.structure)
            if failure := self._integrate(start, goal, report):
                density = KnotDensity(2 * density.cells, density.end)
                if density.counts()[0] > _MOST_CELLS:
                    break
                continue
            self._tail = series_tail(self._space, np.array(self._states)[None], conditions, wanted, self.peaks())
            if not self._tail.is_cut_off.any():
                return ""
            failure = RUNAWAY
            if density.end[0] >= FASTEST:
                break
            end = np.maximum(tuning.HEADROOM * self._tail.end.max(), tuning.LENGTHENING * density.end)
            density = KnotDensity.of_knots(self._space.grid.knots, end)
        return failure

    def _first_knots(self, start: Start) -> KnotDensity:
        """Those of the steady states, but no further than the field can take an electron within the run."""
        estimator, conditions, waveform = self.grids.estimator, self.conditions, self.waveform
        fields = [max(waveform.peak, LEAST_FIELD)]
        if waveform.least > 0 or conditions["gas_temperature"][0] > 0:
            fields.append(waveform.least)
        density = knots_for_fields(estimator, conditions, self.wanted, fields, start)
        unheated_end = knots_for_fields(estimator, conditions, self.wanted, [LEAST_FIELD], start).end
        gain = FIELD_WEIGHT * waveform.peak * RATE * conditions["gas_density"][0] * self.times[-1]
        return KnotDensity(density.cells, np.minimum(density.end, unheated_end + tuning.HEADROOM * gain))

    def _knots_for_survivors(self, start: Start) -> KnotDensity:
        """Those for the start's tail, as far as the run may leave only the electrons from there."""
        conditions, log_f = self.conditions, _log_f_of(start)
        rate = self.grids.estimator.attachment(conditions, log_f) * conditions["gas_density"][0]
        efolds = min(rate * self.times[-1], -_DIED_OUT)
        return first_grid.for_deep_tail(
            log_f[None], np.log(conditions["tolerance"][0]) - efolds if efolds > _FEW_LOST else 0
        )

    def _integrate(self, start: Start, goal: Goal, report: Callable[[float], None]) -> str:
        state = state_of(self._space, start)
        self.step_times, self._states, self.died_out = [0.0], [state[0]], np.inf
        self._samples = np.full((1, len(self.times), self._space.size), np.nan)

        def on_step(time: float, state: Array) -> None:
            if self.died_out == np.inf:
                self.step_times.append(time)
                self._states.append(state)
                self.died_out = time if state[LOG_DENSITY] < _DIED_OUT else np.inf
            report(time)

        interval = Interval(0.0, self.times[-1], self.times, self.waveform, on_step)
        workspace = for_default_stepper(self.workspace)
        outcome = integrate(workspace, self._space, self.conditions, state, interval, goal, self._samples)
        return f"{outcome.failures[0]}. Check the field and the start." if outcome.failures else ""

    def piece(self) -> Piece | None:
        """The results as far as the survey has come, if it has reached any of the times."""
        if not (reached := int(np.isfinite(self._samples[0, :, 0]).sum())):
            return None
        states = self._samples[:, :reached]
        values = series_values(self._space, self.conditions, states, self.fields[None, :reached])
        return Piece(self._space, states, values, np.array(self._states))

    def peaks(self) -> Coefficients:
        """Those of the reported times; but the drift and the energy count from all the way."""
        piece = self.piece()
        assert piece is not None
        passed = piece.passed[:: 1 + len(piece.passed) // _MOST_PEAK_STATES][None]
        passing = peaks_of(series_values(piece.space, self.conditions, passed, np.zeros(passed.shape[:2])))
        alive = max(int(np.searchsorted(self.times, self.died_out)), 1)
        reported = peaks_of({name: value[:, :alive] for name, value in piece.values.items()})
        return reported | {name: passing[name] for name in ("drift_vector", "mean_energy")}

    def remembered(self, time: float) -> float:
        """About the share of an error at this time that is left at the next of the `times`."""
        isotropic = np.array(self._states)[:, self._space.isotropic]
        rates = relaxation_rates(MixedCollisions.of(self._space.radial, self.conditions), isotropic)
        slowest = np.minimum(rates[1:], rates[:-1]) * RATE * self.conditions["gas_density"][0]
        relaxations = np.append(0.0, np.cumsum(slowest * np.diff(self.step_times)))
        then, now = np.interp([self.times[np.searchsorted(self.times, time)], time], self.step_times, relaxations)
        return float(np.exp(-tuning.FADING * (then - now)))

    def knots_between(self, start: float, end: float) -> KnotDensity:
        """The knots for the distributions that were passed in that time."""
        first = max(int(np.searchsorted(self.step_times, start, side="right")) - 1, 0)
        last = int(np.searchsorted(self.step_times, end))
        rows = np.unique(np.linspace(first, last, SAMPLED_STATES).astype(np.intp))
        states = np.array([self._states[row] for row in rows])
        shapes = first_grid.for_states(
            self.grids.estimator, self.conditions, self._space, states, self._tail.take(rows)
        )
        return shapes.union().at_least(self._for_survivors.cells)
