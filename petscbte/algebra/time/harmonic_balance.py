"""The periodic state by harmonic balance, written at evenly spaced phases of half a period.

Half a period later the field has changed sign, and so have the odd harmonics. The phases form one batch of the usual
equation, and a spectral derivative links them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...constants import Array
from ...operators.couplings import ABSENT, Couplings
from ...operators.forms import Term
from ...operators.radial import Table
from ...operators.space import GROWTH, Space
from ...operators.system import System
from ..linear.preconditioner import Inverse
from ..steady.newton import Newton


def interpolation(count: int, phases: Array, derivative: bool = False) -> Array:
    """From values at the phases πj/count to `phases`: a matrix for even unknowns, and one for odd.

    `count` must be odd. The highest harmonic has no derivative on these points, and is then an odd, damped one.
    """
    orders = np.arange(count + 1)
    angles = orders * (phases[:, None, None] - np.pi * np.arange(count)[:, None] / count)
    terms = (-orders * np.sin(angles) if derivative else np.cos(angles)) * np.where(orders % count == 0, 1, 2) / count
    return np.stack([terms[:, :, parity::2].sum(axis=2) for parity in (0, 1)])


def resample(space: Space, states: Array, phases: Array) -> Array:
    even, odd = interpolation(len(states), phases) @ states
    return np.where(space.reversal > 0, even, odd)


def all_phases(system: System, derivative: Array) -> System:
    """One system for the whole batch, in which each harmonic at each phase counts as a harmonic."""
    count, (links, factors, shared, own, set_of) = len(system.matrix_of), system.couplings
    phases = np.arange(count)[:, None]
    tables = links[:, 2] + (links[:, 2] >= len(shared)) * set_of[:, None] * own.shape[1]
    within = np.stack([links[:, 0] * count + phases, links[:, 1] * count + phases, tables], axis=2).reshape(-1, 3)
    harmonic, to, source = np.indices((len(system.degrees), count, count)).reshape(3, -1)
    parity = system.degrees[harmonic] % 2
    between = np.column_stack([harmonic * count + to, harmonic * count + source, Table.EVEN_MASS + parity])
    factors = np.concatenate([factors.ravel(), derivative[parity, to, source]])[None]
    one = np.zeros(1, dtype=np.intp)
    couplings = Couplings(np.vstack([within, between]), factors, shared, own.reshape(1, -1, *own.shape[2:]), one)
    layout = np.where(system.layout[:, None] == ABSENT, ABSENT, system.layout[:, None] + phases * system.size)
    return system._replace(
        size=count * system.size,
        layout=layout.reshape(-1, 4),
        degrees=np.repeat(system.degrees, count),
        idle=(system.idle + phases * system.size).ravel(),
        couplings=couplings,
        matrix_of=one,
    )


class _CycleInverse(Inverse):
    """Factors all the phases at once. Each has its own ν, so the border is as wide as they are many."""

    solver: HarmonicBalance

    def _system(self) -> System:
        return all_phases(self.equation.frozen(), self.solver._derivative)

    def _solve(self, right: Array) -> Array:
        return self.factors.solve(right.reshape(1, -1)).reshape(right.shape)

    def apply(self, right: Array) -> Array:
        border, isotropic = self.equation.border, self.equation.space.isotropic
        if self._border is None:  # the columns are kept as long as the factors
            self._border = border
            self._response = np.array([self._solve(border.column * own[:, None]) for own in np.eye(len(right))])
            self._pivot = np.linalg.pinv(-(self._response[:, :, isotropic] @ border.row).T, rcond=0.0)
        solution = self._solve(right)
        growth = self._pivot @ (right[:, GROWTH] - solution[:, isotropic] @ border.row)
        solution -= np.tensordot(growth, self._response, axes=1)
        solution[:, GROWTH:] = right[:, GROWTH:]
        solution[:, GROWTH] = growth
        return solution


class HarmonicBalance(Newton):
    """Newton's method on all the phases at once."""

    cases_are_linked = True

    def set_frequency(self, omega: float) -> None:
        """Set the angular frequency, in the units of the equation."""
        count = self.shape[0]
        self._derivative = omega * interpolation(count, np.pi * np.arange(count) / count, derivative=True)

    def _make_inverse(self, *arguments: Any) -> Inverse:
        inverse = _CycleInverse(self.equation, *arguments)
        inverse.solver = self
        return inverse

    def _time_derivative(self, states: Array) -> Array:
        is_even = self.equation.space.reversal > 0
        return np.where(is_even, self._derivative[0] @ states, self._derivative[1] @ states)

    def _product(self, steps: Array) -> Array:
        return self.equation.apply(steps) + self.equation.times(Term.MASS, self._time_derivative(steps))
