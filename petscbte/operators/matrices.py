"""PETSc matrices for a batch of cases: assembled ones, and shells."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .device import HOST, Device, DeviceArray
from .runtime import EVENTS, PETSc

# PETSc shows a matrix as it is assembled, if -mat_view is set under the matrix's prefix. No user sets it under this.
_UNWATCHED = "petscbte_private_"
_SUMMARIES = (PETSc.Viewer.Format.ASCII_INFO, PETSc.Viewer.Format.ASCII_INFO_DETAIL)


def aij(matrix: sparse.csr_matrix, device: Device = HOST, mat_type: str | None = None) -> PETSc.Mat:
    """A SciPy matrix with sorted indices, as a `Mat` of the device, or of this type."""
    mat = PETSc.Mat().create(PETSc.COMM_SELF)
    mat.setOptionsPrefix(_UNWATCHED)
    mat.setSizes(matrix.shape)
    mat.setType(device.mat_type)
    mat.setPreallocationCSR((matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data))
    mat.assemble()
    return mat if mat_type is None else mat.convert(mat_type)


class Assembled:
    """A square `Mat`, which takes the arrays of its device."""

    def __init__(self, matrix: sparse.csr_matrix, device: Device, mat_type: str | None = None) -> None:
        self.device = device
        self.mat = aij(matrix, device, mat_type)
        self._work = self.mat.createVecs()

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


@dataclass
class Shell:
    """The context of a matrix-free `Mat`, which applies a function to arrays of `shape` (cases, unknowns).

    Attributes:
        cases_are_linked: whether the function mixes the cases. Otherwise the matrix has a diagonal block for each.
    """

    apply: Callable[[DeviceArray], DeviceArray]
    shape: tuple[int, int]
    device: Device = HOST
    vec_type: str | None = None
    cases_are_linked: bool = False

    def mat(self) -> PETSc.Mat:
        mat = PETSc.Mat().createPython(self.shape[0] * self.shape[1], self, comm=PETSc.COMM_SELF)
        mat.setOptionsPrefix(_UNWATCHED)
        mat.setUp()
        return mat

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with EVENTS["product"]:
            self.device.write(y, self.apply(self.device.read(x, self.shape)))

    def createVecs(self, _: PETSc.Mat) -> tuple[PETSc.Vec, PETSc.Vec]:
        size = self.shape[0] * self.shape[1]
        return self.device.vec(size, self.vec_type), self.device.vec(size, self.vec_type)

    def view(self, _: PETSc.Mat, viewer: PETSc.Viewer) -> None:
        """A summary describes the shell. Any other viewer gets its entries, as an AIJ matrix."""
        if viewer.getType() == "ascii" and viewer.getFormat() in _SUMMARIES:
            viewer.printfASCII(f"applied from its structure, to {self.shape[0]} x {self.shape[1]} unknowns\n")
            return
        explicit = aij(self.entries())
        explicit.view(viewer)
        explicit.destroy()

    def entries(self) -> sparse.csr_matrix:
        """The matrix, from its products with unit vectors. One product serves all the diagonal blocks."""
        count, size = self.shape
        block = count * size if self.cases_are_linked else size
        rows, columns, values = [], [], []
        for column in range(block):
            units = np.zeros(count * size)
            units[column::block] = 1.0
            image = self.device.host(self.apply(self.device.array(units.reshape(self.shape)))).ravel()
            filled = np.flatnonzero(image)
            rows.append(filled)
            columns.append(filled // block * block + column)
            values.append(image[filled])
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_matrix((np.concatenate(values), places), shape=(count * size, count * size)).sorted_indices()
