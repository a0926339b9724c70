"""Steady states and their coefficients on one given space."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...basis.harmonics import Z
from ...constants import Array, Mask
from ...inputs.conditions import Conditions
from ...operators.coefficients import Coefficients, Gradients, negative_share, steady_coefficients
from ...operators.equation import Equation
from ...operators.runtime import EVENTS
from ...operators.space import GROWTH, Space
from ..options import ALGEBRAIC
from ..workspace import Workspace
from .dense import DenseNewton, suits_dense
from .direct import DirectNewton
from .dominant_root import Roots
from .newton import Newton
from .transport import gradients_of

_NEGATIVE_SHARE = 0.02  # of the electrons; a spurious root has far more
_ROUGH = 0.01  # the tolerance of a solve that only gives a start
# Backward Euler steps start at a tenth of the relaxation time, and Newton's method takes over at 30 times it.
# The inertia is the relaxation time over the step.
_FIRST_INERTIA, _LAST_INERTIA, _NO_INERTIA = 10.0, 0.03, 1e-6
_MOST_STEPS, _MOST_REJECTED_STEPS = 60, 5


class _Root(NamedTuple):
    state: Array
    error: float


class SteadyStates(NamedTuple):
    """The cases of a batch that were `solved`, in order.

    Attributes:
        failures: why each of the others was not, by its place in the batch.
        error: from stopping the iteration.
        options_failed: whether the user's PETSc options are to blame, so that another grid would not help.
    """

    solved: Mask
    failures: dict[int, str]
    states: Array
    error: Array
    values: Coefficients
    gradients: Gradients
    options_failed: bool = False


class SteadySolver(NamedTuple):
    """Solves on one space, with the response to the `gradients` that `Quantity` describes.

    Under `strong_attachment` many roots look positive, so each is made sure to be the dominant one.
    """

    workspace: Workspace
    space: Space
    tolerance: float
    gradients: str
    strong_attachment: bool = False

    def solve(self, conditions: Conditions, start: Array, cold: bool = False) -> SteadyStates:
        """Solve from `start`, which is `cold` if it is only an estimate. A case that fails is retried alone."""
        if not (cold or self.strong_attachment) and suits_dense(self.workspace, self.space, conditions):
            return self._solve_dense(conditions, start)
        return self._solve_by_snes(conditions, start, cold)

    def _solve_dense(self, conditions: Conditions, start: Array) -> SteadyStates:
        """On a GPU. The few cases that do not converge there at once are solved by SNES."""
        newton = DenseNewton(self.space, conditions, self.workspace)
        on_device, solved = newton.solve(start, self.tolerance)
        gradients, worked = gradients_of(newton, on_device, self.tolerance, self.gradients)
        with EVENTS["coefficients"]:
            values = steady_coefficients(self.space, conditions, on_device, gradients, newton.device)
        states, error = newton.device.host(on_device), newton.error
        solved &= worked & is_positive(self.space, states)
        no_gradients = Gradients({}, {}, False)  # only sensitivities read them, and those run on the host
        if solved.all():
            return SteadyStates(solved, {}, states, error, values, no_gradients)
        left = np.flatnonzero(~solved)
        again = self._solve_by_snes(conditions.take(left), start[left], cold=False)
        mended = left[again.solved]
        solved[mended], states[mended], error[mended] = True, again.states, again.error
        values = {name: value.copy() for name, value in values.items()}  # some share their memory
        for name, value in again.values.items():
            values[name][mended] = value
        failures = {int(left[row]): reason for row, reason in again.failures.items()}
        values = {name: value[solved] for name, value in values.items()}
        return SteadyStates(solved, failures, states[solved], error[solved], values, no_gradients)

    def _solve_by_snes(self, conditions: Conditions, start: Array, cold: bool) -> SteadyStates:
        if conditions.growth == "spatial" and cold:
            start = self._from_temporal_growth(conditions, start)
        with self._newton(conditions) as newton:
            states, solved = newton.solve(start, self.tolerance)
            solved &= is_positive(self.space, states)
            error = newton.error
            failures = {} if solved.all() else dict.fromkeys(np.flatnonzero(~solved).tolist(), newton.failure())
            if self.strong_attachment:
                for case in np.flatnonzero(solved).tolist():
                    if not self._is_dominant(conditions.take([case]), states[case]):
                        failures[case] = "Newton's method found a root that is not the one to last"
            if not failures:
                return self._with_coefficients(newton, solved, failures, states, error)
        options_failed = self.workspace.options.has("snes_max_it")
        for case in [] if options_failed else list(failures):
            one = conditions.take([case])
            if newton.is_tuned:
                root, options_failed = self._retry_from_our_root(one, start[[case]])
            else:
                root = self._retry(one, start[[case]])
            if root is not None:
                states[case], error[case] = root
                del failures[case]
        solved = ~np.isin(np.arange(len(start)), list(failures))
        if not solved.any():
            return SteadyStates(solved, failures, states[:0], error[:0], {}, Gradients({}, {}, False), options_failed)
        with self._newton(conditions.take(np.flatnonzero(solved))) as newton:
            return self._with_coefficients(newton, solved, failures, states[solved], error[solved])

    def _newton(self, conditions: Conditions, with_inertia: bool = False) -> Newton:
        workspace = self.workspace
        equation = Equation(self.space, conditions, workspace.device, spatial=conditions.growth == "spatial")
        is_direct = equation.coulomb is None and workspace.device.shares_matrix_memory
        if is_direct and not (with_inertia or self.strong_attachment or workspace.options.tunes(*ALGEBRAIC)):
            return DirectNewton.on(equation, workspace)
        return Newton.on(equation, workspace)

    def _from_temporal_growth(self, conditions: Conditions, start: Array) -> Array:
        """Most roots of spatial growth are spurious. The true one lies near the solution with temporal growth."""
        with self._newton(replace(conditions, growth="temporal")) as newton:
            start = newton.solve(start, _ROUGH)[0]
        start[:, GROWTH] /= self.space.flux(start)[:, Z]
        return start

    def _with_coefficients(
        self, newton: Newton, solved: Mask, failures: dict[int, str], states: Array, error: Array
    ) -> SteadyStates:
        on_device = newton.device.array(states)
        gradients, worked = gradients_of(newton, on_device, self.tolerance, self.gradients)
        with EVENTS["coefficients"]:
            values = steady_coefficients(self.space, newton.equation.conditions, on_device, gradients, newton.device)
        if worked.all():
            return SteadyStates(solved, failures, states, error, values, gradients)
        failed = np.flatnonzero(solved)[~worked]
        failures = failures | dict.fromkeys(failed.tolist(), "KSP did not converge for the diffusion coefficients")
        solved = solved & ~np.isin(np.arange(len(solved)), failed)
        values = {name: value[worked] for name, value in values.items()}
        return SteadyStates(
            solved, failures, states[worked], error[worked], values, gradients.take(worked, newton.device)
        )

    def _is_dominant(self, conditions: Conditions, state: Array) -> bool:
        return Roots(self.space, conditions, state).is_rightmost(state[GROWTH])

    def _retry_from_our_root(self, conditions: Conditions, start: Array) -> tuple[_Root | None, bool]:
        """The user's solver again, from the root that ours finds; and whether it fails even there."""
        ours = self._replace(workspace=self.workspace.without_user(), gradients="").solve(conditions, start)
        if not ours.solved[0]:
            return None, False
        with self._newton(conditions) as newton:
            root = self._positive_root(newton, ours.states, self.tolerance)
        return root, root is None

    def _retry(self, conditions: Conditions, start: Array) -> _Root | None:
        if not self.strong_attachment:
            return self._march(conditions, start)
        root = self._march(conditions, Roots(self.space, conditions, start[0]).rightmost()[None])
        return root if root and self._is_dominant(conditions, root.state) else None

    def _march(self, conditions: Conditions, states: Array) -> _Root | None:
        """Newton's method on one case, and failing that, backward Euler steps of growing length."""
        with self._newton(conditions, with_inertia=True) as newton:
            relaxation = newton.equation.background(newton.device.array(states)).relaxation[0]
            inertia = _FIRST_INERTIA
            rejected = 0
            for step in range(_MOST_STEPS):
                may_be_near = step == 0 or inertia < _LAST_INERTIA
                if may_be_near and (root := self._positive_root(newton, states, self.tolerance)):
                    return root
                if stepped := self._positive_root(newton, states, 10 * _ROUGH, inertia * relaxation):
                    states = stepped.state[None]
                    inertia /= 3
                else:
                    inertia *= 6
                    rejected += 1
                if rejected > _MOST_REJECTED_STEPS or inertia < _NO_INERTIA:
                    break
        return None

    def _positive_root(self, newton: Newton, start: Array, tolerance: float, inertia: float = 0.0) -> _Root | None:
        states, solved = newton.solve(start, tolerance, inertia)
        return _Root(states[0], float(newton.error[0])) if solved[0] and is_positive(self.space, states)[0] else None


def is_positive(space: Space, states: Array) -> Mask:
    return negative_share(space, states) < _NEGATIVE_SHARE
