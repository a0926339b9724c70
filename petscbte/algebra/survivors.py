"""The steady state of a strongly attaching gas: of many roots, the one that decays most slowly.

The others are positive wherever F_0 is large enough to tell, as they change sign only among the last hot survivors. But
the pivots of νM − L, taken from slow to fast, are all positive only if no root lies to the right of ν.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from ..constants import Array
from ..operators.equation import Equation
from ..operators.space import GROWTH

_MARGIN = 1e-6  # relative, to the right of a root
_BISECTIONS = 28
_NOISY_BELOW = 0.01  # eV: slower electrons may collide less often than the whole decays, which also turns a pivot


class Roots:
    """The pencil (L, M) of an equation with one case, linearised at `state`. PETSc does not show its pivots."""

    def __init__(self, equation: Equation, state: Array) -> None:
        self.space = space = equation.space
        self.state, own = state, slice(space.unknowns)
        equation.linearise(equation.background(equation.device.array(state[None])))
        values = np.empty((1, len(space.parts.pattern.keys)))
        equation.frozen_values(values)
        self._at_state = space.parts.pattern.matrix(values[0])[own, own].tocsc()
        self._mass = space.mass[0].matrix(space.mass[1])[own, own]
        self._fastest = np.abs(equation.collision_weights @ space.radial.growth / space.radial.number).max()
        self._judged = np.repeat(space.grid.centres**2 > _NOISY_BELOW, space.shape[1])

    def _factors(self, growth: float) -> SuperLU:
        matrix = (self._at_state + (growth - self.state[GROWTH]) * self._mass).tocsc()
        return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def none_beyond(self, growth: float) -> bool:
        try:
            factors = self._factors(growth + _MARGIN * abs(growth))
        except RuntimeError:  # a pivot is zero
            return False
        return bool((factors.U.diagonal()[factors.perm_c][self._judged] > 0).all())

    def rightmost(self) -> Array:
        """A start for Newton's method, by bisection and inverse iteration."""
        left, right = -self._fastest, self._fastest
        for _ in range(_BISECTIONS):
            middle = (left + right) / 2
            left, right = (left, middle) if self.none_beyond(middle) else (middle, right)
        space, state, factors = self.space, np.zeros(self.space.size), self._factors(right + _MARGIN * abs(right))
        state[space.isotropic], state[GROWTH] = space.grid.one, right
        for _ in range(8):
            state[:GROWTH] = factors.solve(self._mass @ state[:GROWTH])
            state[:GROWTH] /= state[space.isotropic] @ space.radial.number
        return state
