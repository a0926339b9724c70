"""PETSc matrices for a batch of cases: assembled ones, and shells."""

from __future__ import annotations

from collections.abc import Callable

from scipy import sparse

from .device import HOST, Device, DeviceArray
from .runtime import EVENTS, PETSc


def aij(matrix: sparse.csr_matrix, device: Device = HOST) -> PETSc.Mat:
    """A SciPy matrix with sorted indices, as a `Mat` of the device."""
    mat = PETSc.Mat().create(PETSc.COMM_SELF)
    mat.setSizes(matrix.shape)
    mat.setType(device.mat_type)
    mat.setPreallocationCSR((matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data))
    mat.assemble()
    return mat


class Assembled:
    """A square `Mat`, which takes the arrays of its device."""

    def __init__(self, matrix: sparse.csr_matrix, device: Device) -> None:
        self.device = device
        self.mat = aij(matrix, device)
        self._work = device.vec(matrix.shape[0]), device.vec(matrix.shape[0])

    def through(self, apply: Callable[[PETSc.Vec, PETSc.Vec], None], vectors: DeviceArray) -> DeviceArray:
        """Call a function of PETSc on `vectors`."""
        self.device.write(self._work[0], vectors)
        apply(*self._work)
        return self.device.read(self._work[1], vectors.shape)

    def __matmul__(self, vectors: DeviceArray) -> DeviceArray:
        return self.through(self.mat.mult, vectors)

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
