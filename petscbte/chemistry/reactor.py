"""A Cantera reactor at constant pressure and temperature, whose electrons are supplied as it is integrated."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..constants import Array
from ..errors import ConvergenceError
from ..gas.readers.mechanism import import_cantera
from ..inputs.waveform import Waveform
from .phase import Phase

_RELATIVE_SHARE = 0.03  # of the tolerance, for one step of CVODES: an avalanche adds up the errors of hundreds
_ELECTRON_SHARE = 1e-8  # of the electrons' first mole fraction: the absolute tolerance, as Cantera's is far above it
_ABSOLUTE_RANGE = 1e-40, 1e-15  # of that tolerance, as a mole fraction
_MOST_STEPS = 100_000  # between two stops


class Reactor:
    """It changes the state of the phase itself.

    Its unknowns are moles. With mass fractions, an absolute tolerance that suits the electrons would be 50,000 times
    too tight for the other species, which takes half as many steps again.

    Attributes:
        supply: called with the time before each evaluation of the chemistry, to hand over the distribution.
    """

    def __init__(self, phase: Phase) -> None:
        cantera = import_cantera()
        solution = phase.solution
        self.supply: Callable[[float], None] = lambda _: None
        self._raised: BaseException | None = None
        owner = self

        class Supplied(cantera.ExtensibleConstPressureMoleReactor):  # type: ignore[name-defined]
            def before_eval(self, time: float, left: Array, right: Array) -> None:
                owner._evaluate(time)

        self._solution = solution
        self._reactor = Supplied(solution, energy="off", clone=False)
        self._network = cantera.ReactorNet([self._reactor])
        self._network.rtol = _RELATIVE_SHARE * phase.tolerance
        least_fraction = np.clip(_ELECTRON_SHARE * solution.X[phase.electron], *_ABSOLUTE_RANGE)
        self._network.atol = float(least_fraction * solution.density_mole * self._reactor.volume)
        self._network.max_steps = _MOST_STEPS
        self._error = cantera.CanteraError

    def _evaluate(self, time: float) -> None:
        """CVODES would take an exception for a bad step, and try again. So the first one is kept for `advance`."""
        if self._raised is not None:
            raise self._raised
        try:
            self.supply(time)
        except BaseException as error:
            self._raised = error
            raise

    def restart(self, time: float, state: Any = None, longest_step: float = 0.0) -> None:
        """Forget the steps so far, and go on from `time`: from the present state, or from an earlier `state`."""
        if state is not None:
            self._solution.TDY = state
        self._reactor.syncState()
        self._network.initial_time = time
        self._network.max_time_step = longest_step
        self._network.reinitialize()

    def advance(self, time: float) -> None:
        if time - self._network.time <= 8 * np.spacing(time):
            return
        try:
            self._network.advance(time)
        except BaseException as error:
            if self._raised is not None:
                raise self._raised from None
            if not isinstance(error, self._error):
                raise
            lines = [line.strip() for line in str(error).splitlines() if line.strip(" *") and "thrown by" not in line]
            raise ConvergenceError(
                f"Cantera's reactor failed before t = {time:.3g} s: {' '.join(lines[:3])}", None
            ) from None


def segments(waveform: Waveform, start: float, end: float) -> list[tuple[float, float, float]]:
    """The stretches between the kinks of the field, each as (start, end, the longest step that skips nothing in it).

    The breaks of a waveform lie so close that nothing happens between them. One integration runs across those of like
    spacing, with steps no longer than the least.
    """
    inner = waveform.breaks[(waveform.breaks > start) & (waveform.breaks < end)]
    edges = np.concatenate([[start], inner, [end]]).tolist()
    found: list[tuple[float, float, float]] = []
    widest = 0.0
    for first, last in itertools.pairwise(edges):
        width = last - first
        if found and not waveform.has_kink(first) and max(widest, width) < 4 * min(found[-1][2], width):
            found[-1] = found[-1][0], last, min(found[-1][2], width)
            widest = max(widest, width)
        else:
            found.append((first, last, width))
            widest = width
    return found
