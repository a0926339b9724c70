"""The periodic state under a cosine, by harmonic balance.

It serves where the distribution follows the field weakly, so that the start-up would take many periods.
"""

from __future__ import annotations

import numpy as np

from ...adapt import tuning
from ...adapt.grids import Grids
from ...adapt.problem import Settings
from ...algebra.steady.solver import is_positive
from ...algebra.time.harmonic_balance import HarmonicBalance, resample
from ...algebra.workspace import Workspace
from ...constants import RATE, Array
from ...inputs.conditions import Conditions
from ...inputs.waveform import Waveform
from ...operators.equation import Equation
from ...operators.space import GROWTH, LOG_DENSITY, Space
from .cycle import Cycle
from .phases import Phases
from .steady import isotropic_states

_COUNTS = (3, 5, 7, 11, 15, 21, 29)  # of the phases that are solved for, by step level
_LARGEST_BLOCK = 130  # phases times unknowns of a spline, past which a factorisation costs more than time steps do
_MORE_OPTIONAL_ROUNDS = 2  # for the two-term integrals: here they are cheap, and gain much


class Balance(Cycle):
    """It starts with the phases of the `first` level."""

    def __init__(
        self, grids: Grids, workspace: Workspace, conditions: Conditions, waveform: Waveform, phases: Phases, first: int
    ) -> None:
        settings = Settings(len(_COUNTS) - first, optional_rounds=tuning.OPTIONAL_ROUNDS + _MORE_OPTIONAL_ROUNDS)
        super().__init__(grids, workspace, conditions, waveform, phases, settings)
        self._first = first

    def _start(self, space: Space, phases: Array) -> Array:
        if self.last is None:
            estimate = self.grids.estimator(self.conditions)
            return np.repeat(isotropic_states(space, estimate.log_f, estimate.growth), len(phases), axis=0)
        states = self.phases.at_shown(self.last.extra["series"])[0]
        position = phases / np.pi * len(states)
        below = position.astype(np.intp).clip(max=len(states) - 2)
        between = states[below] + (position - below)[:, None] * (states[below + 1] - states[below])
        return space.adopt(self.last.space.distributions(between))

    def states(self, space: Space, step_level: int, by_user: bool) -> Array | str:
        level = min(self._first + step_level, len(_COUNTS) - 1)
        count = _COUNTS[level]
        if count * space.block > _LARGEST_BLOCK and level > 1:
            return "the cycle has too many harmonics"
        phases = np.pi * np.arange(count) / count
        omega = self.angular_frequency / (RATE * self.conditions["gas_density"][0])
        equation = Equation(space, self.conditions.take([0] * count).with_field(self.waveform.peak * np.cos(phases)))
        with HarmonicBalance.on(equation, self.workspace) as newton:
            newton.set_frequency(omega)
            states, solved = newton.solve(self._start(space, phases), self.tolerance / 2)
            if not (solved.all() and is_positive(space, states).all()):
                return newton.failure()
            if newton.error.max() > tuning.CHANCE * self.tolerance:
                return f"SNES stopped with an error of {newton.error.max():.1e}"
        states = resample(space, states, self.phases.all)
        states[:, LOG_DENSITY] = _integral(states[: len(self.phases.shown), GROWTH], self.phases.all) / omega
        return states


def _integral(values: Array, phases: Array) -> Array:
    """From 0 to each of the `phases`, of a function of period π that has these `values` at even steps."""
    count = len(values)
    modes = np.fft.rfft(values)[: count // 2] / count
    orders = 2 * np.arange(1, count // 2)
    waves = (np.exp(1j * np.outer(phases, orders)) - 1) / (1j * orders)
    return modes[0].real * phases + 2 * (waves @ modes[1:]).real
