"""The CUDA kernels: a thread for each flight and each Coulomb pair, and one for each island between them.

They have run in Numba's simulator only, never on a GPU.
"""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
from numba import cuda

from ..constants import Array
from ..errors import InputError
from .flight import SUMS, Stepping, fly
from .island import Islands, collide_pair, colliding, coulomb_strength, regroup, snapshot
from .model import Model

_BLOCK = 64  # threads


@cuda.jit
def _flights(
    model: Model, islands: Islands, owners: Array, stepping: Stepping, acceleration: float, sums: Array
) -> None:
    index = cuda.grid(1)
    if index < len(owners):
        flown = fly(
            model, stepping, acceleration, islands.decay[owners[index]], islands.particles, islands.streams, index
        )
        for column in range(SUMS):
            cuda.atomic.add(sums, (owners[index], column), flown[column])


@cuda.jit
def _regroup(model: Model, islands: Islands, sums: Array, duration: float, sample: bool) -> None:
    island = cuda.grid(1)
    if island < len(sums):
        regroup(model, islands, island, sums[island], duration, sample)
        for column in range(SUMS):
            sums[island, column] = 0.0


@cuda.jit
def _pairs(model: Model, islands: Islands, owners: Array, stepping: Stepping) -> None:
    slot = 2 * cuda.grid(1)
    if slot < len(owners):
        island = owners[slot]
        if slot < islands.bounds[island] + colliding(islands, island, stepping):
            collide_pair(model, islands, slot, coulomb_strength(model, islands, island, stepping))


@cuda.jit
def _snapshots(model: Model, islands: Islands) -> None:
    island = cuda.grid(1)
    snapshot(model, islands, island, float(islands.bounds[island + 1] - islands.bounds[island]))


def _to_device(bundle: Any) -> Any:
    return type(bundle)(*(cuda.to_device(one) if isinstance(one, np.ndarray) else one for one in bundle))


class CudaKernels:
    """Runs on one GPU. The ranks of a node take its GPUs in turn."""

    threads = 1

    def __init__(self, local_rank: int) -> None:
        if not cuda.is_available():
            raise InputError("device=cuda needs a GPU that Numba can use. Use device=cpu, or see `petscbte doctor`.")
        cuda.select_device(local_rank % len(cuda.gpus))

    def advance(self, model: Model, islands: Islands, stepping: Stepping, accelerations: Array, samples: Array) -> None:
        """Like `CpuKernels.advance`. The islands stay on the device for all the intervals."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*Grid size")  # islands are fewer than a GPU has room for
            self._advance(model, islands, stepping, accelerations, samples)

    def _advance(
        self, model: Model, islands: Islands, stepping: Stepping, accelerations: Array, samples: Array
    ) -> None:
        particle_count = len(islands.particles)
        island_count = len(islands.bounds) - 1
        if island_count == 0:
            return
        device_model = _to_device(model)
        device_islands = _to_device(islands)
        owners = cuda.to_device(np.repeat(np.arange(island_count), np.diff(islands.bounds)))
        sums = cuda.to_device(np.zeros((island_count, SUMS)))
        flight_blocks = math.ceil(particle_count / _BLOCK)
        pair_blocks = math.ceil(particle_count / (2 * _BLOCK))
        for acceleration, sample in zip(accelerations.tolist(), samples.tolist(), strict=True):
            _flights[flight_blocks, _BLOCK](device_model, device_islands, owners, stepping, acceleration, sums)
            _regroup[island_count, 1](device_model, device_islands, sums, stepping.duration, sample)
            if model.coulomb > 0:
                _pairs[pair_blocks, _BLOCK](device_model, device_islands, owners, stepping)
                if sample:
                    _snapshots[island_count, 1](device_model, device_islands)
        for host, device in zip(islands, device_islands, strict=True):
            device.copy_to_host(host)
