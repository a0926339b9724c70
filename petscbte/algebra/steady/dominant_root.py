"""The steady state of a strongly attaching gas: of many roots, the one that decays most slowly.

The others are positive wherever F_0 is large enough to tell, as they change sign only among the last hot survivors. But
the pivots of νM − L, taken from slow to fast, are all positive only if no root lies to the right of ν.
"""

from __future__ import annotations

import numpy as np

from ...constants import Array
from ...inputs.conditions import Conditions
from ...operators.equation import Equation
from ...operators.forms import Term
from ...operators.space import GROWTH, Space
from ..linear.elimination import Elimination

_MARGIN = 1e-6  # relative, to the right of a root
_COULOMB_MARGIN = 1e-2  # the pivots lack the collisions with the anisotropic part, which move a root a little
_BISECTIONS = 28  # which leave less than that margin
_ITERATIONS = 8
_NOISY_BELOW = 0.01  # eV: slower electrons may collide less often than the whole decays, which also turns a pivot


class Roots:
    """The pencil (L, M) of one case, linearised at `state`."""

    def __init__(self, space: Space, conditions: Conditions, state: Array) -> None:
        self.space = space
        self._equation = Equation(space, conditions)
        self._at = self._equation.background(state[None])
        self._fastest = np.abs(self._equation.collisions.growth / space.radial.number).max()
        self._judged = space.grid.centres**2 > _NOISY_BELOW

    def _factors(self, growth: float) -> Elimination:
        beyond = self._at._replace(growth=np.array([growth + _MARGIN * abs(growth)]), relaxation=np.zeros(1))
        self._equation.linearise(beyond, follow_logarithm=False)
        return Elimination(self._equation.frozen())

    def none_beyond(self, growth: float) -> bool:
        return bool((self._factors(growth).signs[0, self._judged] > 0).all())

    def is_rightmost(self, root: float) -> bool:
        return self.none_beyond(root + _COULOMB_MARGIN * abs(root) * self.space.structure.coulomb)

    def rightmost(self) -> Array:
        """A start for Newton's method, by bisection and inverse iteration."""
        left, right = -self._fastest, self._fastest
        for _ in range(_BISECTIONS):
            middle = (left + right) / 2
            left, right = (left, middle) if self.none_beyond(middle) else (middle, right)
        space, factors = self.space, self._factors(right)
        state = np.zeros((1, space.size))
        state[:, space.isotropic] = space.grid.one
        for _ in range(_ITERATIONS):
            state = factors.solve(self._equation.times(Term.MASS, state))
            state /= state[0, space.isotropic] @ space.radial.number
        state[0, GROWTH] = right
        return state[0]
