"""Warm steady states with few terms on a GPU: assembly, factors, Newton's method and coefficients all stay there.

It solves the same `Equation` as `Newton`, with dense matrices and without SNES. Only a few numbers for each case come
back to the host while it runs. A case that does not converge at once is left to `Newton`.
"""

from __future__ import annotations

import numpy as np

from ...basis.harmonics import Symmetry
from ...constants import RATE, Array, Mask
from ...inputs.conditions import Conditions
from ...operators.dense_terms import DenseTerms, kept_unknowns
from ...operators.device import DeviceArray
from ...operators.equation import Equation
from ...operators.runtime import EVENTS
from ...operators.space import Space
from ..linear.dense_inverse import DenseInverse
from ..options import ALGEBRAIC
from ..workspace import Workspace
from .newton import FORCING, ITERATION_SHARE, Progress, record_step

MOST_TERMS = 4
_MOST_UNKNOWNS = 2000  # of a dense matrix. Its inverse then takes 16 GFlop, and a GPU would gain nothing
_MOST_STEPS = 8
_BATCH_BYTES = 7e9  # so that a GPU of 8 GB holds a batch
_MATRICES = 5  # that a case holds at the most: its inverse, and a gradient's matrix while it is assembled and inverted
_VECTORS = 100, 600  # likewise for each unknown: with the Krylov directions; and with the Coulomb term's values too


def suits_dense(workspace: Workspace, space: Space, conditions: Conditions) -> bool:
    """Whether `DenseNewton` serves these cases."""
    if workspace.device.shares_matrix_memory or workspace.options.tunes(*ALGEBRAIC):
        return False
    is_simple = space.structure.symmetry == Symmetry.AXIAL and conditions.growth == "temporal"
    return is_simple and space.terms <= MOST_TERMS and len(kept_unknowns(space)) <= _MOST_UNKNOWNS


def cases_in_batch(space: Space) -> int:
    unknowns = len(kept_unknowns(space))
    shared = 2 * (space.radial.parts + 2) * unknowns**2 + 4 * space.size**2  # the parts and the velocities
    each = _MATRICES * unknowns**2 + _VECTORS[space.structure.coulomb] * space.size
    return max(int((_BATCH_BYTES / 8 - shared) / each), 1)


class DenseNewton:
    """Newton's method on one batch, and the solves that `gradients_of` asks for.

    Attributes:
        error: each case's relative error from stopping the iteration.
    """

    def __init__(self, space: Space, conditions: Conditions, workspace: Workspace) -> None:
        self.workspace = workspace
        self.device = workspace.device
        self.equation = Equation(space, conditions, self.device, terms=DenseTerms)

    def solve(self, start: Array, tolerance: float) -> tuple[DeviceArray, Mask]:
        """The states on the device, and which cases converged. The Jacobian is inverted only at the `start`."""
        equation = self.equation
        states = self.device.array(start)
        progress = Progress.before_first_step(len(start))
        least_rate = equation.conditions.rate_floor / RATE
        observed = self._observe(states)
        for step in range(_MOST_STEPS):
            equation.linearise(equation.background(states, for_factors=step == 0 and equation.coulomb is not None))
            if step == 0:
                self._inverse = self._invert(equation)
            change, worked = self.solve_linear(equation.residual(states), FORCING)
            states = states - change
            before, observed = observed, self._observe(states)
            record_step(progress, observed, before, least_rate, False)
            has_converged = worked & (progress.left <= ITERATION_SHARE * tolerance)
            if (has_converged | ~worked).all():
                break
        self.error = progress.left
        return states, has_converged

    def _observe(self, states: DeviceArray) -> Array:
        """As `Newton` does: the mean energy, the rates and the drift."""
        space, device = self.equation.space, self.device
        rows = device.array(np.vstack([space.radial.energy, space.radial.rates]).T)
        return np.hstack([device.host(states[:, space.isotropic] @ rows), space.flux(states, 0, device)])

    def _invert(self, equation: Equation) -> DenseInverse:
        self.workspace.work.update(factorisations=equation.shape[0], dense_factorisations=equation.shape[0])
        with EVENTS["factor"]:
            return DenseInverse(equation)

    def _solve_with(self, inverse: DenseInverse, right: DeviceArray, accuracy: float) -> tuple[DeviceArray, Mask]:
        solution, worked, iterations = inverse.solve(right, accuracy)
        self.workspace.work["linear_solves"] += (1 + iterations) * len(worked)
        return solution, worked

    def solve_linear(self, right: DeviceArray, accuracy: float) -> tuple[DeviceArray, Mask]:
        return self._solve_with(self._inverse, right, accuracy)

    def linearise_for_gradients(self, states: DeviceArray, accuracy: float) -> None:
        background = self.equation.background(states, for_factors=self.equation.coulomb is not None)
        self.equation.linearise(background, follow_logarithm=False)

    def solve_across(self, side: Space, right: DeviceArray, accuracy: float) -> tuple[DeviceArray, Mask]:
        across = Equation(side, self.equation.conditions, self.device, terms=DenseTerms)
        across.linearise(self.equation.at)
        return self._solve_with(self._invert(across), right, accuracy)

    def velocity(self, test: Space, axis: int, trial: Space, vectors: DeviceArray) -> DeviceArray:
        """`Space.velocity` as a dense matrix."""
        if (key := (DenseNewton, self.device, axis, trial.harmonics)) not in test.cache:
            test.cache[key] = self.device.array(test.velocity(axis, trial, np.eye(trial.size)))
        return vectors @ test.cache[key]

    def release(self) -> None:
        """The inverse goes with this object."""
