"""Completes the preconditioner with frozen potentials, so that it sees energy and momentum as conserved.

Frozen potentials act as a bath, which damps a change of temperature or of drift. Without this correction each case of a
batch leaves its own tiny eigenvalues, and GMRES needs iterations for every one of them.
"""

from __future__ import annotations

import numpy as np

from ..operators.device import DeviceArray
from ..operators.equation import Equation
from ..operators.runtime import PETSc


class Deflation:
    """A PC that applies the user's `inner` one, then adds the slow modes Z so that Tᵀ(r − J x) = 0 in each case."""

    def __init__(self, inner: PETSc.PC, equation: Equation) -> None:
        self.inner, self.equation, self.device = inner, equation, equation.device

    def setUp(self, pc: PETSc.PC) -> None:
        equation, device = self.equation, self.device
        self.inner.setOperators(*pc.getOperators())
        self.inner.setUp()
        tests, rows, guesses = equation.slow_modes()
        right, solution = equation.jacobian.createVecs()
        modes = []
        for guess in guesses:  # one step of smoothing
            device.write(right, equation.apply(device.array(guess)))
            self.inner.apply(right, solution)
            modes.append(guess - device.host(device.read(solution, equation.shape)))
        right.destroy(), solution.destroy()
        rows, slow = rows.transpose(1, 0, 2).copy(), np.stack(modes, axis=2)
        coarse = np.nan_to_num(rows @ slow)
        usable = (np.linalg.det(coarse) != 0)[:, None, None]
        weighted = slow @ np.linalg.inv(np.where(usable, coarse, np.eye(len(tests)))) * usable
        self._tests, self._rows, self._modes = map(device.array, (tests.T.copy(), rows, weighted))

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.inner.apply(x, y)
        right, steps = (self.device.read(one, self.equation.shape) for one in (x, y))
        missing: DeviceArray = (right @ self._tests)[:, :, None] - self._rows @ steps[:, :, None]
        self.device.write(y, steps + (self._modes @ missing)[:, :, 0])

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self.inner.view(viewer)

    def destroy(self, _: PETSc.PC) -> None:
        self.inner.destroy()


def deflate(ksp: PETSc.KSP, equation: Equation) -> None:
    """Wrap the PC of a configured `ksp`, if its equation has Coulomb collisions."""
    if equation.space.structure.coulomb:
        inner = ksp.getPC()
        outer = PETSc.PC().createPython(Deflation(inner, equation), comm=PETSc.COMM_SELF)
        outer.setOperators(equation.jacobian, equation.preconditioner.mat)
        ksp.setPC(outer)
        outer.destroy()
