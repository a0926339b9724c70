"""PETSc matrices for a batch of cases: block-diagonal AIJ matrices, and shells."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..constants import Array
from .device import Device, DeviceArray
from .runtime import EVENTS, PETSc
from .space import Pattern


class BlockMatrix:
    """`count` blocks with one pattern. Write to `values` (count, entries), then call `update`."""

    def __init__(self, pattern: Pattern, count: int, device: Device, like: BlockMatrix | None = None) -> None:
        self.device, self.shape = device, (count, pattern.size)
        size, entries = count * pattern.size, len(pattern.keys)
        if like is None:
            pointers, columns = (indices.astype(PETSc.IntType) for indices in pattern.csr)
            blocks = np.arange(count, dtype=PETSc.IntType)[:, None]
            starts = np.append(pointers[:-1] + blocks * entries, count * entries).astype(PETSc.IntType)
            self._csr = (starts, (columns + blocks * pattern.size).ravel())
        else:
            self._csr = like._csr
        self.values: Array = np.zeros((count, entries))
        if device.shares_matrix_memory:
            self.mat = PETSc.Mat().createAIJWithArrays(size, (*self._csr, self.values.ravel()), comm=PETSc.COMM_SELF)
        else:
            self.mat = PETSc.Mat().create(PETSc.COMM_SELF)
            self.mat.setSizes(size)
            self.mat.setType(device.mat_type)
            self.mat.setPreallocationCSR(self._csr)
        self._work = (device.vec(size), device.vec(size))

    def update(self) -> None:
        """Tell PETSc that `values` changed."""
        if not self.device.shares_matrix_memory:
            self.mat.setValuesCSR(*self._csr, self.values.ravel())
        self.mat.assemble()

    def __matmul__(self, states: DeviceArray) -> DeviceArray:
        self.device.write(self._work[0], states)
        self.mat.mult(*self._work)
        return self.device.read(self._work[1], self.shape)

    def transposed_times(self, states: DeviceArray) -> DeviceArray:
        self.device.write(self._work[0], states)
        self.mat.multTranspose(*self._work)
        return self.device.read(self._work[1], self.shape)

    def destroy(self) -> None:
        for owned in (self.mat, *self._work):
            owned.destroy()


class _Shell:
    def __init__(self, apply: Callable[[DeviceArray], DeviceArray], shape: tuple[int, int], device: Device) -> None:
        self.apply, self.shape, self.device = apply, shape, device

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with EVENTS["product"]:
            self.device.write(y, self.apply(self.device.read(x, self.shape)))

    def createVecs(self, _: PETSc.Mat) -> tuple[PETSc.Vec, PETSc.Vec]:
        size = self.shape[0] * self.shape[1]
        return self.device.vec(size), self.device.vec(size)


def shell(apply: Callable[[DeviceArray], DeviceArray], shape: tuple[int, int], device: Device) -> PETSc.Mat:
    """A matrix-free `Mat` that applies a function to arrays of `shape`."""
    mat = PETSc.Mat().createPython(shape[0] * shape[1], _Shell(apply, shape, device), comm=PETSc.COMM_SELF)
    mat.setUp()
    return mat
