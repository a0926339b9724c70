"""The preconditioner: an equation's Jacobian, inverted as far as its structure allows."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...operators.device import Device, DeviceArray
from ...operators.equation import Closure, Equation
from ...operators.matrices import Assembled
from ...operators.runtime import EVENTS, PETSc
from ...operators.space import CLOCK, GROWTH, LOG_DENSITY
from ...operators.system import System
from ..options import Options
from .elimination import Elimination

# The unknowns come ordered by speed. A pivot may be tiny and still exact, since energy exchange is so slow.
LU_DEFAULTS = {"pc_type": "lu", "pc_factor_mat_ordering_type": "natural", "pc_factor_zeropivot": 1e-300}


class PetscFactors:
    """One of PETSc's preconditioners, on the assembled system with its unknowns ordered by speed."""

    def __init__(self, system: System, pc: PETSc.PC, options: Options, device: Device) -> None:
        self.pc = pc
        self.device = device
        order = system.by_speed()
        place = np.full(system.size, len(order))
        place[order] = np.arange(len(order))
        self._order, self._place = device.array(order), device.array(place)
        self._options = options
        with options.refusals():
            self._matrix = Assembled(system.matrix(order), device, options.value("mat_type"))
            pc.reset()
            pc.setOperators(self._matrix.mat, self._matrix.mat)
            pc.setUp()

    def solve(self, right: DeviceArray) -> DeviceArray:
        xp = self.device.xp
        with self._options.refusals():
            solution = self._matrix.through(self.pc.apply, xp.take(right, self._order, axis=1))
        return xp.take(xp.concat([solution, xp.zeros_like(solution[:, :1])], axis=1), self._place, axis=1)

    def solve_several(self, right: DeviceArray) -> DeviceArray:
        return self.device.xp.stack([self.solve(right[:, row, :]) for row in range(right.shape[1])], axis=1)

    def destroy(self) -> None:
        self._matrix.destroy()


class Inverse:
    """Applies the factors of the Jacobian, and solves for its border. Without Coulomb collisions it is exact.

    With no `pc` of PETSc, the factors are our own `Elimination`.
    """

    def __init__(self, equation: Equation, options: Options, pc: PETSc.PC | None = None) -> None:
        self.equation = equation
        self.options = options
        self.device = equation.device
        self.pc = pc
        self.factors: Any = None
        self._border: Any = None
        self._slow: list[DeviceArray] | None = None

    def _system(self) -> System:
        return self.equation.frozen()

    def factor(self) -> None:
        """Take the factors of the last `linearise`."""
        self.release()
        with EVENTS["factor"]:
            system = self._system()
            if self.pc is None:
                self.factors = Elimination(system)
            else:
                self.factors = PetscFactors(system, self.pc, self.options, self.device)
        self._border = self._slow = None

    def apply(self, right: DeviceArray) -> DeviceArray:
        solution = self._bordered(right)
        if self.equation.coulomb is None:
            return solution
        if self._slow is None:
            self._slow = self.find_slow_modes()
        tests, rows, modes = self._slow
        missing = (right @ tests)[:, :, None] - rows @ solution[:, :, None]
        return solution + (modes @ missing)[:, :, 0]

    def _bordered(self, right: DeviceArray) -> DeviceArray:
        """Solve [[A, b], [r, c]] [x; ν] = [f; g], by x = A⁻¹ (f − b ν) and ν = (g − r A⁻¹ f) / (c − r A⁻¹ b).

        In time, the clock is solved for first, and ln(density) last.
        """
        equation = self.equation
        border = equation.border
        in_time = equation.closure is not Closure.STEADY
        driven = right
        if border.driving is not None:
            driven = right - border.driving * (right[:, CLOCK] / equation.shift)[:, None]
        solution = self.factors.solve(driven)
        solution[:, GROWTH:] = right[:, GROWTH:]
        if border.column is not None:
            if self._border is not border:
                self._border = border
                self._response = self.factors.solve(border.column)
                self._pivot = border.corner - self._row_times(self._response)
            growth = (right[:, GROWTH] - self._row_times(solution)) / self._pivot
            solution -= self._response * growth[:, None]
            solution[:, GROWTH] = growth
        if in_time:
            solution[:, LOG_DENSITY] = (right[:, LOG_DENSITY] + solution[:, GROWTH]) / equation.shift
            solution[:, CLOCK] = right[:, CLOCK] / equation.shift
        return solution

    def _row_times(self, vectors: DeviceArray) -> DeviceArray:
        row = self.equation.border.row
        isotropic = vectors[:, self.equation.space.isotropic]
        return isotropic @ row if row.ndim == 1 else self.device.xp.sum(row * isotropic, axis=1)

    def find_slow_modes(self) -> list[DeviceArray]:
        """What `apply` needs to add the slow modes Z, so that Tᵀ(r − J x) = 0 for energy and momentum.

        Frozen potentials act as a bath, which damps a change of temperature or of drift. Without this correction each
        case of a batch leaves its own tiny eigenvalues, and GMRES needs iterations for every one of them.
        """
        equation, device = self.equation, self.device
        tests, rows, guesses = equation.slow_modes()
        smoothed = [guess - device.host(self._bordered(equation.apply(device.array(guess)))) for guess in guesses]
        rows, slow = rows.transpose(1, 0, 2).copy(), np.stack(smoothed, axis=2)
        coarse = np.nan_to_num(rows @ slow)
        usable = (np.linalg.det(coarse) != 0)[:, None, None]
        weighted = slow @ np.linalg.inv(np.where(usable, coarse, np.eye(len(tests)))) * usable
        return [device.array(one) for one in (tests.T.copy(), rows, weighted)]

    def release(self) -> None:
        """Free the factors."""
        if isinstance(self.factors, PetscFactors):
            self.factors.destroy()
        self.factors = None

    def destroy(self) -> None:
        self.release()
        if self.pc is not None:
            self.pc.destroy()
