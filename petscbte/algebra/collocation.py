"""The periodic state by harmonic balance, written at evenly spaced phases of half a period.

Half a period later the field has changed sign, and so have the odd harmonics. The phases form one batch of the usual
equation, and a spectral derivative links them.
"""

from __future__ import annotations

import numpy as np

from ..constants import Array
from ..operators.blocks import shell
from ..operators.equation import Equation
from ..operators.runtime import PETSc
from ..operators.space import Space
from .newton import Newton
from .options import Options


def reversal(space: Space) -> Array:
    """The sign that each unknown takes when the field is reversed."""
    return np.r_[np.tile((-1.0) ** space.degrees, space.shape[0]), 1.0, 1.0, 1.0]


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
    return np.where(reversal(space) > 0, even, odd)


class Collocation(Newton):
    """Newton's method on all the phases at once.

    Its vectors run over the phases fastest, so the preconditioner is a BAIJ matrix with the steady one's pattern. Each
    block links the phases, and is factored with pivoting, which the skew derivative needs.
    """

    def __init__(self, equation: Equation, options: Options) -> None:
        (count, size), space = equation.shape, equation.space
        self._unit = interpolation(count, np.pi * np.arange(count) / count, derivative=True)
        self._even = reversal(space) > 0
        self._csr = tuple(indices.astype(PETSc.IntType) for indices in space.parts.pattern.csr)
        self._assembled = PETSc.Mat().createBAIJ(size * count, count, csr=self._csr, comm=PETSc.COMM_SELF)
        self._shell = shell(lambda steps: self._product(steps.T).T, (size, count), equation.device)
        super().__init__(equation, options)

    def set_frequency(self, omega: float) -> None:
        """Set the angular frequency, in the equation's units."""
        self._derivative = omega * self._unit

    def _matrices(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        return self._shell, self._assembled

    def _read(self, vec: PETSc.Vec) -> Array:
        return self.device.read(vec, self.equation.shape[::-1]).T

    def _write(self, vec: PETSc.Vec, states: Array) -> None:
        self.device.write(vec, states.T)

    def _rates(self, states: Array) -> Array:
        return np.where(self._even, self._derivative[0] @ states, self._derivative[1] @ states)

    def _product(self, steps: Array) -> Array:
        return self.equation.apply(steps) + self.equation.mass @ self._rates(steps)

    def _assemble(self) -> None:
        (count, size), space, own = self.equation.shape, self.equation.space, self.equation.preconditioner.values
        self.equation.frozen_values(own)
        (mass, weights), pattern = space.mass, space.parts.pattern
        blocks = np.zeros((len(pattern.keys), count, count))
        blocks[pattern.find(mass.keys)] = weights[:, None, None] * self._derivative[1 - self._even[mass.keys // size]]
        blocks[:, np.arange(count), np.arange(count)] += own.T
        self._assembled.setValuesBlockedCSR(*self._csr, blocks.ravel())
        self._assembled.assemble()

    def _difference(self, now: tuple[Array, Array], before: tuple[Array, Array]) -> Array:
        """A change is measured against the largest value over the cycle."""
        scalars = np.abs(now[0] - before[0]) / np.maximum(np.abs(now[0]).max(axis=0), self._floors)
        drift = np.abs(now[1] - before[1]).max(axis=1) / (np.abs(now[1]).max() + 1e-300)
        return np.nan_to_num(np.maximum(scalars.max(axis=1), drift), nan=np.inf)

    def _shared(self, damping: Array) -> Array:
        return np.full(len(damping), damping.max())

    def destroy(self) -> None:
        super().destroy()
        self._assembled.destroy()
        self._shell.destroy()
