"""Where vectors live: on the host or on a CUDA device. Array code is written once, against `Device.xp`."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..compiled import Reals2, Reals3, kernel
from ..compiled.lanes import LANES, load, spread, store
from ..constants import Array
from ..errors import InputError
from .runtime import PETSc

DeviceArray = Any  # an array of `Device.xp`


# NumPy under the array standard's names. The wrappers of array_api_compat cost more than a small case's arithmetic.
_NUMPY = SimpleNamespace(**vars(np))
_NUMPY.reshape, _NUMPY.permute_dims = np.ndarray.reshape, np.ndarray.transpose
_NUMPY.sum = np.ndarray.sum
_NUMPY.concat, _NUMPY.cumulative_sum = np.concatenate, np.ndarray.cumsum


@kernel
def _contract(matrices: Reals3, vectors: Reals2) -> Array:
    rows, columns, points = matrices.shape
    sums = np.empty((rows, points))
    for point in range(0, points, LANES):
        count = points - point
        for i in range(rows):
            total = spread(0.0)
            for j in range(columns):
                entries = load(matrices, (i * columns + j) * points + point, count)
                total += entries * load(vectors, j * points + point, count)
            store(sums, i * points + point, count, total)
    return sums


class Device:
    """The host: NumPy arrays that share PETSc's memory."""

    xp: Any = _NUMPY
    mat_type, vec_type = "seqaij", "seq"
    shares_matrix_memory = True  # and so can run the compiled loops
    batch_entries = 4_000_000  # of the factors of a batch: enough to hide the cost of Python
    batch_cases = 64  # and few enough that their states stay in cache

    def array(self, values: np.ndarray) -> DeviceArray:
        """A host array, on the device."""
        return values

    def host(self, values: DeviceArray) -> Array:
        """A device array, on the host."""
        return values

    def contract(self, matrices: DeviceArray, vectors: DeviceArray) -> DeviceArray:
        """Σ_j matrices[i, j] × vectors[j], entry by entry along the other axes."""
        if self.xp is _NUMPY and matrices.shape[1:] == vectors.shape:
            sums = _contract(matrices.reshape(*matrices.shape[:2], -1), vectors.reshape(len(vectors), -1))
            return sums.reshape(len(matrices), *vectors.shape[1:])
        if hasattr(self.xp, "einsum"):  # not in the array standard, but it needs no temporary array
            return self.xp.einsum("ij...,j...->i...", matrices, vectors)
        return self.xp.sum(matrices * vectors, axis=1)

    def vec(self, size: int, vec_type: str | None = None) -> PETSc.Vec:
        vec = PETSc.Vec().create(PETSc.COMM_SELF)
        vec.setSizes(size)
        vec.setType(vec_type or self.vec_type)
        return vec

    def read(self, vec: PETSc.Vec, shape: tuple[int, ...]) -> DeviceArray:
        """A copy of a vector's entries, which stays on the device."""
        return vec.array_r.reshape(shape).copy()

    def write(self, vec: PETSc.Vec, values: DeviceArray) -> None:
        vec.array_w[:] = values.reshape(-1)


class Cuda(Device):
    """A CUDA device: CuPy arrays on the memory of PETSc's CUDA vectors."""

    mat_type, vec_type = "seqaijcusparse", "seqcuda"
    shares_matrix_memory = False
    batch_entries = 200_000_000  # each batch costs synchronisations and uploads, so it is as large as memory allows
    batch_cases = 100_000

    def __init__(self) -> None:
        remedy = "Use device=cpu, or see `petscbte doctor`."
        if not PETSc.Sys.hasExternalPackage("cuda"):
            raise InputError(f"device=cuda needs a PETSc built with CUDA, and this one is not. {remedy}")
        try:
            import array_api_compat.cupy
            import cupy

            cupy.cuda.runtime.getDeviceCount()
        except (ImportError, RuntimeError) as error:
            raise InputError(f"device=cuda needs CuPy and a GPU ({error}). {remedy}") from None
        self.xp, self._cupy = array_api_compat.cupy, cupy
        # PETSc makes its own choice of GPU the current one as it makes its first vector. CuPy follows that choice.
        self.vec(1).destroy()
        self._gpu = cupy.cuda.Device()

    def array(self, values: np.ndarray) -> DeviceArray:
        self._gpu.use()  # the host may have switched to another, and each thread has its own
        return self._cupy.asarray(values)

    def host(self, values: DeviceArray) -> Array:
        return self._cupy.asnumpy(values)

    @contextlib.contextmanager
    def _view(self, vec: PETSc.Vec, mode: str) -> Iterator[DeviceArray]:
        """The vector's device memory as a CuPy array. PETSc and CuPy may use different streams, so both ends wait."""
        cuda, size = self._cupy.cuda, vec.getLocalSize()
        handle = vec.getCUDAHandle(mode)
        try:
            cuda.runtime.deviceSynchronize()
            pointer = cuda.MemoryPointer(cuda.UnownedMemory(handle, 8 * size, vec), 0)
            yield self._cupy.ndarray((size,), dtype=np.float64, memptr=pointer)
            cuda.runtime.deviceSynchronize()
        finally:
            vec.restoreCUDAHandle(handle, mode)

    def read(self, vec: PETSc.Vec, shape: tuple[int, ...]) -> DeviceArray:
        with self._view(vec, "r") as entries:
            return entries.reshape(shape).copy()

    def write(self, vec: PETSc.Vec, values: DeviceArray) -> None:
        with self._view(vec, "w") as entries:
            entries[:] = values.reshape(-1)


HOST = Device()


@functools.cache
def _cuda() -> Cuda:
    """The GPU is chosen once for each process. What was uploaded to it is kept under this one object."""
    return Cuda()


def device_named(name: str | Device) -> Device:
    if isinstance(name, Device):
        return name
    if name not in ("cpu", "cuda"):
        raise InputError(f"device must be cpu or cuda, not {name!r:.60}")
    return _cuda() if name == "cuda" else HOST
