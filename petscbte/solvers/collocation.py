"""The periodic state by harmonic balance, written at evenly spaced phases of half a period.

Half a period later the field has changed sign, and so have the odd harmonics. The phases form one batch of the usual
equation, and a spectral derivative links them.
"""

from __future__ import annotations

import numpy as np

from ..constants import Array
from ..operators.blocks import BlockMatrix, shell
from ..operators.device import DeviceArray
from ..operators.equation import Equation
from ..operators.runtime import Options, PETSc
from ..operators.space import Pattern, Space
from .newton import Newton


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
    """Newton's method on all the phases at once. Its vectors run over phases fastest, which keeps the factors banded."""

    def __init__(self, equation: Equation, options: Options) -> None:
        (count, size), space, device = equation.shape, equation.space, equation.device
        self._unit = interpolation(count, np.pi * np.arange(count) / count, derivative=True)
        self._even = reversal(space) > 0
        phases, total = np.arange(count), size * count
        rows, columns = np.divmod(space.parts.pattern.keys, size)
        own = (rows * count + phases[:, None]) * total + columns * count + phases[:, None]
        rows, columns = np.divmod(space.mass[0].keys, size)
        linking = ((rows * count)[:, None, None] + phases[:, None]) * total + (columns * count)[:, None, None] + phases
        self._linking_values = space.mass[1][:, None, None] * self._unit[1 - self._even[rows]]
        pattern = Pattern(total, np.union1d(own, linking))
        self._slots = pattern.find(own), pattern.find(linking)
        self._assembled = BlockMatrix(pattern, 1, device)
        self._shell = shell(self._apply, (size, count), device)
        super().__init__(equation, options)

    def set_frequency(self, omega: float) -> None:
        """Set the angular frequency, in the equation's units."""
        self._omega, self._derivative = omega, self.device.array(omega * self._unit)
        self._is_even = self.device.array(self._even)

    def _matrices(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        return self._shell, self._assembled.mat

    def _read(self, vec: PETSc.Vec) -> DeviceArray:
        return self.device.read(vec, self.equation.shape[::-1]).T

    def _write(self, vec: PETSc.Vec, states: DeviceArray) -> None:
        self.device.write(vec, states.T)

    def _rates(self, states: DeviceArray) -> DeviceArray:
        both = self._derivative @ states
        return self.device.xp.where(self._is_even, both[0, ...], both[1, ...])

    def _product(self, steps: DeviceArray) -> DeviceArray:
        return self.equation.apply(steps) + self.equation.mass @ self._rates(steps)

    def _apply(self, steps: DeviceArray) -> DeviceArray:
        return self._product(steps.T).T

    def _assemble(self) -> None:
        values, own = self._assembled.values[0], self.equation.preconditioner.values
        self.equation.frozen_values(own)
        values[self._slots[0]] = 0.0
        values[self._slots[1]] = self._omega * self._linking_values
        values[self._slots[0]] += own
        self._assembled.update()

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
