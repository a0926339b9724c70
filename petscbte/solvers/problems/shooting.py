"""The periodic state under any waveform, as the fixed point of the map Φ that takes a state through one period T.

A mode that decays at the rate λ keeps e^(−λT) of its distance from that point. So a state whose defect is r = Φ(c) − c
is off by r / (1 − e^(−λT)), which is within 30% of r + r / (λT). The slow modes are nearly those of a constant field
that heats as much. With K the Jacobian of that steady equation, each iteration therefore moves the state by

    r + K⁻¹ M r / T

and Anderson's method mixes these moves. The iterations do not grow in number with the frequency.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...adapt import tuning
from ...adapt.grids import Grids
from ...adapt.problem import Settings, alike_cases
from ...adapt.tails import tail_cutoff
from ...algebra.linear.solver import LinearSolver
from ...algebra.time.interval import Interval, Outcome, growth_of
from ...algebra.time.petsc_stepper import for_default_stepper, integrate_by_petsc, wants_petsc_stepper
from ...algebra.time.rosenbrock import integrate
from ...algebra.time.step_error import LEAST_DRIFT, Goal
from ...algebra.workspace import Workspace
from ...constants import GAMMA, HUXLEY, LOG_FEWEST_SURVIVORS, RATE, Array
from ...inputs.conditions import Conditions
from ...inputs.waveform import Waveform
from ...operators.coefficients import plain_rates
from ...operators.equation import Equation
from ...operators.forms import Term
from ...operators.space import GROWTH, LOG_DENSITY, Space
from .cycle import Cycle
from .phases import Phases
from .series import STEP_LEVELS, peaks_of, step_tolerance, watched_rates
from .steady import isotropic_states

_MOST_PERIODS = 40
_FEWEST_STEPS = 4  # at the first level; they double with each, so that no two levels take the same steps
_MIXED = 8  # the most moves that Anderson's method mixes
_INTEGRAL_STEPS = 20  # see `Goal`
# Steps that adapt make Φ jump a little from state to state. So they stay as they are, once a move is under this.
_STEPS_STAY_FROM = 0.05
_ACCURACY_OF_MOVE = 1e-3  # of the solve with K
_LARGEST_FALL = 0.5  # the share of the mean energy that one move may take


class Shooting(Cycle):
    """For a cosine, Φ is the map of half a period followed by the mirror. `amplitude` is that of a cosine as strong."""

    def __init__(
        self,
        grids: Grids,
        workspace: Workspace,
        conditions: Conditions,
        waveform: Waveform,
        phases: Phases,
        amplitude: float,
    ) -> None:
        super().__init__(grids, workspace, conditions, waveform, phases, Settings(STEP_LEVELS))
        self.uses_integrator = wants_petsc_stepper(workspace.options)
        self._estimate = grids.estimator(conditions.with_field(amplitude))
        self._span = phases.span / self.angular_frequency
        # The error of the steps is magnified like any other defect.
        relaxation = float(self._estimate.relaxation[0] * conditions["gas_density"][0])
        self._step_tolerance = self.tolerance * min(relaxation * self._span, 1.0)
        self._order = np.argsort(self.times)
        self._first_step = np.full(1, np.nan)

    @cached_property
    def _as_steady(self) -> Conditions:
        """The steady conditions that heat each electron about as the waveform does.

        A field of the angular frequency ω heats as its root mean square does across a magnetic field that gyrates at ω.
        The mean field lies along that one. ω is the waveform's total variation in a second, over its mean swing.
        """
        phases, fields = self.phases, self.fields[None]
        strength = np.sqrt(phases.mean(fields**2))
        bias = phases.mean(fields) * (not phases.mirrors)
        variation = np.abs(np.diff(self.fields[self._order])).sum() / self._span
        omega = variation / (phases.mean(np.abs(fields - bias)) + 1e-300)
        gyration = omega / (self.conditions["gas_density"] * HUXLEY * GAMMA**2 / 2)
        steady = {
            "field": strength,
            "magnetic_field": np.hypot(gyration, self.conditions["magnetic_field"]),
            "field_angle": np.degrees(np.arccos(np.minimum(np.abs(bias) / strength, 1))),
        }
        return replace(self.conditions, numbers=self.conditions.numbers | steady)

    def _start(self, space: Space) -> Array:
        if self.last is None:
            return isotropic_states(space, self._estimate.log_f, self._estimate.growth)[0]
        return space.adopt_states(self.last.space, self.last.extra["series"][0, :1])[0]

    def _through_period(
        self, space: Space, state: Array, step_level: int, by_user: bool, step_ends: list[float]
    ) -> Outcome:
        """With the steps that end at `step_ends`. If that list is empty the steps adapt, and it gets their ends."""
        conditions, tolerance = self.conditions, step_tolerance(self._step_tolerance, step_level)
        interval = Interval(0.0, self._span, self.times[self._order], self.waveform)
        if self.last is None:
            rates = self.wanted.watched(conditions)(self._estimate.plain_rates)
        else:
            rates = watched_rates(peaks_of(self.last.values), conditions, self.wanted)
        if by_user:
            tail_share = tail_cutoff(rates, 1.0, conditions.rate_floor)
            return integrate_by_petsc(
                self.workspace, space, conditions, state[None], interval, tolerance / 4, tail_share
            )
        goal = Goal(self.wanted, tolerance, np.zeros(1), rates, self._first_step, np.full(1, _INTEGRAL_STEPS))
        goal = replace(goal, longest_step=self._span / (_FEWEST_STEPS * 2**step_level))
        if step_ends:
            interval = replace(interval, waveform=replace(self.waveform, breaks=np.array(step_ends)))
            goal = replace(goal, steps_to_stops=True, longest_step=np.inf)
        else:
            interval = replace(interval, on_step=lambda time, _: step_ends.append(time))
        outcome = integrate(for_default_stepper(self.workspace), space, conditions, state[None], interval, goal)
        self._first_step = outcome.first_step
        return outcome

    def states(self, space: Space, step_level: int, by_user: bool) -> Array | str:
        state = self._start(space)
        # It stops under the least error that is ever claimed, so its own need not be reported.
        allowed = tuning.CHANCE * self.tolerance + by_user * step_tolerance(self.tolerance, step_level + 1)
        tried: list[Array] = []
        defects: list[Array] = []
        step_ends: list[float] = []
        for _ in range(_MOST_PERIODS):
            outcome = self._through_period(space, state, step_level, by_user, step_ends)
            if outcome.failures:
                return outcome.failures[0]
            states = outcome.samples[0, np.argsort(self._order)]
            end = outcome.states[0]
            if end[LOG_DENSITY] < LOG_FEWEST_SURVIVORS and tried:
                return states
            tried = [*tried[-_MIXED:], state]
            defects = [*defects[-_MIXED:], (space.reversal * end if self.phases.mirrors else end) - state]
            moves = self._moves(space, states, np.array(defects))
            if not np.isfinite(moves).all():
                return "the slow modes of the period were not found"
            following = _mixed(np.array(tried), moves)
            change = self._size(space, np.array([following - state, moves[-1]]), states)
            if change <= allowed:
                return states
            if change > _STEPS_STAY_FROM:
                step_ends.clear()
            energy, moved = np.array([state, following])[:, space.isotropic] @ space.radial.energy
            state = state + (following - state) / max((energy - moved) / (_LARGEST_FALL * energy), 1)
        return f"{_MOST_PERIODS} {'half periods' if self.phases.mirrors else 'periods'} did not reach a periodic state"

    def _moves(self, space: Space, states: Array, defects: Array) -> Array:
        """r + K⁻¹ M r / T for each of the `defects`, with K at the mean of these `states`. Only F_0 is slow."""
        conditions = self._as_steady.take([0] * len(defects))
        structure = next(alike_cases(conditions))[0]
        if (Shooting, structure) not in space.cache:
            space.cache[Shooting, structure] = Space(space.radial, 2, structure)
        two_terms = space.cache[Shooting, structure]
        mean, slow = np.zeros((2, len(defects), two_terms.size))
        mean[:, two_terms.isotropic] = self.phases.mean(states[None, :, space.isotropic])
        mean[:, GROWTH] = growth_of(two_terms, conditions, mean)
        slow[:, two_terms.isotropic] = defects[:, space.isotropic]
        equation = Equation(two_terms, conditions)
        equation.linearise(equation.background(mean))
        right = equation.times(Term.MASS, slow, 1 / (self._span * RATE * conditions["gas_density"]))
        with LinearSolver.on(equation, self.workspace.without_user()) as solver:
            solver.factor()
            added, solved = solver.solve_linear(right, _ACCURACY_OF_MOVE)
        moves = defects.copy()
        moves[:, space.isotropic] += added[:, two_terms.isotropic] if np.all(solved) else np.nan
        moves[:, GROWTH:] = 0.0
        return moves

    def _size(self, space: Space, changes: Array, states: Array) -> float:
        """The most by which `changes` of the first state move its energy, or the drift and the rates of `states`."""
        both = np.vstack([changes, states])
        energies = both[:, space.isotropic] @ space.radial.energy
        drifts = np.abs(space.flux(both)).max(axis=1, keepdims=True)
        rates = self.wanted.watched(self.conditions)(plain_rates(space, both))
        sizes = np.abs(np.hstack([drifts, rates]))
        least = np.append(LEAST_DRIFT, np.full(rates.shape[1], self.conditions.rate_floor))
        count = len(changes)
        of_others = sizes[:count] / np.maximum(sizes[count:].max(axis=0), least)
        return float(max(np.abs(energies[:count]).max() / energies[count], of_others.max()))


def _mixed(tried: Array, moves: Array) -> Array:
    """Anderson's method: the mixture of the states that were `tried` whose move is least, after that move."""
    weights = np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=1e-8)[0]
    return tried[-1] + moves[-1] - weights @ np.diff(tried + moves, axis=0)
