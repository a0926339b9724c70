"""Steady states and their coefficients on one given space."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...basis.harmonics import Z
from ...constants import Array, Mask
from ...inputs.conditions import Conditions
from ...operators.coefficients import Coefficients, Gradients, negative_share, steady_coefficients
from ...operators.equation import Equation
from ...operators.runtime import EVENTS
from ...operators.space import GROWTH, Space
from ..workspace import Workspace
from .dominant_root import Roots
from .newton import Newton
from .transport import gradients_of

Found = tuple[Array, float]  # a state, and its error
_NEGATIVE_SHARE = 0.02  # of the electrons; a spurious root has far more
_ROUGH = 0.01  # the tolerance of a solve that only gives a start
# Backward Euler steps start at a tenth of the relaxation time. Newton's method takes over at 30 times it.
_FIRST_INERTIA, _LAST_INERTIA, _NO_INERTIA = 10.0, 0.03, 1e-6
_STEPS, _SETBACKS = 60, 5


@dataclass(frozen=True)
class SteadyStates:
    """The cases of a batch that were `solved`, in order. `reasons` says why the others were not."""

    solved: Mask
    reasons: dict[int, str]
    states: Array
    error: Array
    values: Coefficients
    gradients: Gradients
    hopeless: bool = False  # the user's options rule out a retry


@dataclass(frozen=True)
class SteadySolver:
    """Solves on one space, with the response to the `gradients` that `Quantity` describes."""

    workspace: Workspace
    space: Space
    tolerance: float
    gradients: str

    def _newton(self, conditions: Conditions, temporal: bool = False) -> Newton:
        spatial = conditions.growth == "spatial" and not temporal
        return Newton(Equation(self.space, conditions, self.workspace.device, spatial=spatial), self.workspace)

    def solve(self, conditions: Conditions, start: Array, cold: bool = False, survivors: bool = False) -> SteadyStates:
        """Solve from `start`. A case that fails is retried alone, and spoils no other.

        With `survivors`, strong attachment is expected, and each root is made sure to be the one that lasts.
        """
        space, spatial = self.space, conditions.growth == "spatial"
        survivors &= not spatial
        if spatial and cold:  # continue from the temporal solution: most roots are spurious
            with self._newton(conditions, temporal=True) as newton:
                start = newton.solve(start, _ROUGH)[0]
            start[:, GROWTH] /= space.flux(start)[:, Z]
        with self._newton(conditions) as newton:
            states, solved = newton.solve(start, self.tolerance)
            solved &= is_positive(space, states)
            error, reasons = newton.error, {case: newton.failure() for case in np.flatnonzero(~solved).tolist()}
            for case in np.flatnonzero(solved).tolist() if survivors else []:
                if not self._lasts(conditions.take([case]), states[case]):
                    reasons[case] = "Newton's method found a root that is not the one to last"
            if not reasons:
                return self._with_coefficients(newton, solved, reasons, states, error)
        hopeless = self.workspace.options.has("snes_max_it")
        for case in [] if hopeless else list(reasons):
            own, first = conditions.take([case]), start[[case]]
            if newton.is_tuned:
                found, hopeless = self._retry_tuned(own, first, survivors)
            else:
                found = (self._retry_survivors if survivors else self._retry)(own, first)
            if found is not None:
                states[case], error[case] = found
                del reasons[case]
        solved = ~np.isin(np.arange(len(start)), list(reasons))
        if not solved.any():
            return SteadyStates(solved, reasons, states[:0], error[:0], {}, Gradients({}, {}, False), hopeless)
        with self._newton(conditions.take(np.flatnonzero(solved))) as newton:
            return self._with_coefficients(newton, solved, reasons, states[solved], error[solved])

    def _with_coefficients(
        self, newton: Newton, solved: Mask, reasons: dict[int, str], states: Array, error: Array
    ) -> SteadyStates:
        gradients, worked = gradients_of(newton, states, self.tolerance, self.gradients)
        with EVENTS["coefficients"]:
            values = steady_coefficients(self.space, newton.equation.conditions, states, gradients)
        if worked.all():
            return SteadyStates(solved, reasons, states, error, values, gradients)
        failed = np.flatnonzero(solved)[~worked]
        reasons = reasons | dict.fromkeys(failed.tolist(), "KSP did not converge for the diffusion coefficients")
        solved = solved & ~np.isin(np.arange(len(solved)), failed)
        values = {name: value[worked] for name, value in values.items()}
        return SteadyStates(solved, reasons, states[worked], error[worked], values, gradients.take(worked))

    def _lasts(self, conditions: Conditions, state: Array) -> bool:
        return Roots(self.space, conditions, state).none_beyond(state[GROWTH])

    def _retry_tuned(self, conditions: Conditions, start: Array, survivors: bool) -> tuple[Found | None, bool]:
        """The user's solver again, from the root that ours finds; and whether it fails even there."""
        ours = replace(self, workspace=self.workspace.without_user(), gradients="")
        if not (root := ours.solve(conditions, start, survivors=survivors)).solved[0]:
            return None, False
        with self._newton(conditions) as newton:
            states, solved = newton.solve(root.states, self.tolerance)
        works = solved[0] and is_positive(self.space, states)[0]
        return (states[0], float(newton.error[0])) if works else None, not works

    def _retry_survivors(self, conditions: Conditions, start: Array) -> Found | None:
        found = self._retry(conditions, Roots(self.space, conditions, start[0]).rightmost()[None])
        return found if found and self._lasts(conditions, found[0]) else None

    def _retry(self, conditions: Conditions, states: Array) -> Found | None:
        """Newton's method on one case, and failing that, backward Euler steps of growing length."""
        with self._newton(conditions) as newton:
            relaxation = newton.equation.background(newton.device.array(states)).relaxation[0]
            inertia, setbacks = _FIRST_INERTIA, 0
            for step in range(_STEPS):
                if step == 0 or inertia < _LAST_INERTIA:
                    found, solved = newton.solve(states, self.tolerance)
                    if solved[0] and is_positive(self.space, found)[0]:
                        return found[0], float(newton.error[0])
                found, solved = newton.solve(states, 10 * _ROUGH, inertia * relaxation)
                if solved[0] and is_positive(self.space, found)[0]:
                    states = found
                    inertia /= 3
                else:
                    inertia *= 6
                    setbacks += 1
                if setbacks > _SETBACKS or inertia < _NO_INERTIA:
                    break
        return None


def is_positive(space: Space, states: Array) -> Mask:
    return negative_share(space, states) < _NEGATIVE_SHARE
