"""The CUDA kernels: a thread for each flight and each Coulomb pair, and one for each island between them.

They have run in Numba's simulator only, never on a GPU.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numba import cuda

from ..constants import Array
from ..errors import InputError
from .flight import SUMS, Pace, fly
from .island import Islands, collide_pair, colliding, coulomb_strength, regroup, snapshot
from .model import Model

_BLOCK = 64


@cuda.jit
def _flights(model: Model, own: Islands, owners: Array, pace: Pace, push: float, sums: Array) -> None:
    index = cuda.grid(1)
    if index < len(owners):
        flown = fly(model, pace, push, own.decay[owners[index]], own.rows, own.streams, index)
        for column in range(SUMS):
            cuda.atomic.add(sums, (owners[index], column), flown[column])


@cuda.jit
def _regroup(model: Model, own: Islands, sums: Array, duration: float, sample: bool) -> None:
    island = cuda.grid(1)
    if island < len(sums):
        regroup(model, own, island, sums[island], duration, sample)
        for column in range(SUMS):
            sums[island, column] = 0.0


@cuda.jit
def _pairs(model: Model, own: Islands, owners: Array, pace: Pace) -> None:
    slot = 2 * cuda.grid(1)
    if slot < len(owners):
        island = owners[slot]
        if slot < own.bounds[island] + colliding(own, island, pace):
            collide_pair(model, own, slot, coulomb_strength(model, own, island, pace))


@cuda.jit
def _snapshots(model: Model, own: Islands) -> None:
    island = cuda.grid(1)
    snapshot(model, own, island, float(own.bounds[island + 1] - own.bounds[island]))


def _to_device(bundle: Any) -> Any:
    return type(bundle)(*(cuda.to_device(one) if isinstance(one, np.ndarray) else one for one in bundle))


class CudaKernels:
    threads = 1

    def __init__(self, local_rank: int) -> None:
        if not cuda.is_available():
            raise InputError("device=cuda needs a GPU that Numba can use. Use device=cpu, or see `petscbte doctor`.")
        cuda.select_device(local_rank % len(cuda.gpus))

    def advance(self, model: Model, own: Islands, pace: Pace, pushes: Array, samples: Array) -> None:
        """Like `CpuKernels.advance`. The islands stay on the device for all the intervals."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*Grid size")  # islands are fewer than a GPU has room for
            self._advance(model, own, pace, pushes, samples)

    def _advance(self, model: Model, own: Islands, pace: Pace, pushes: Array, samples: Array) -> None:
        particles, islands = len(own.rows), len(own.bounds) - 1
        if islands == 0:
            return
        tables, there = _to_device(model), _to_device(own)
        owners = cuda.to_device(np.repeat(np.arange(islands), np.diff(own.bounds)))
        sums = cuda.to_device(np.zeros((islands, SUMS)))
        for push, sample in zip(pushes.tolist(), samples.tolist(), strict=True):
            _flights[-(-particles // _BLOCK), _BLOCK](tables, there, owners, pace, push, sums)
            _regroup[islands, 1](tables, there, sums, pace.duration, sample)
            if model.coulomb > 0:
                _pairs[-(-particles // (2 * _BLOCK)), _BLOCK](tables, there, owners, pace)
                if sample:
                    _snapshots[islands, 1](tables, there)
        for host, device in zip(own, there, strict=True):
            device.copy_to_host(host)
