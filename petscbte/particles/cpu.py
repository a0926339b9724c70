"""The compiled kernel for the CPU: a thread takes an island through many intervals, while it stays in cache."""

from __future__ import annotations

import contextlib
import hashlib
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numba
import numpy as np

from ..constants import Array
from ..gas import sharing
from .flight import SUMS, Pace, fly
from .island import Islands, collide_pair, colliding, coulomb_strength, regroup, snapshot
from .model import Model


def _compile(sources: str) -> Any:
    """Numba's cache sees only this file change, and what the function closes over: so it closes over all `sources`."""

    def advance(model: Model, own: Islands, island: int, pace: Pace, pushes: Array, samples: Array, sums: Array) -> int:
        first, last = own.bounds[island], own.bounds[island + 1]
        for interval in range(len(pushes)):
            for column in range(SUMS):
                sums[column] = 0.0
            for index in range(first, last):
                flown = fly(model, pace, pushes[interval], own.decay[island], own.rows, own.streams, index)
                for column in range(SUMS):
                    sums[column] += flown[column]
            regroup(model, own, island, sums, pace.duration, samples[interval])
            if model.coulomb > 0:
                strength = coulomb_strength(model, own, island, pace)
                for slot in range(first, first + colliding(own, island, pace), 2):
                    collide_pair(model, own, slot, strength)
                if samples[interval]:
                    snapshot(model, own, island, float(last - first))
        return len(sources)

    # Without Numba's runtime there are no reference counts, on which threads would contend.
    options = {"nogil": True, "_nrt": False, "error_model": "numpy"}
    compiled = numba.njit(**options)(advance)

    def call(*arguments: Any) -> None:
        """The first call takes the code from Numba's cache, or puts it there."""
        nonlocal compiled
        with first_call:
            if not compiled.signatures:
                with contextlib.suppress(Exception):  # the cache has no folder, no room, or a damaged file
                    compiled = numba.njit([tuple(map(numba.typeof, arguments))], cache=True, **options)(advance)
                    compiled.disable_compile(False)
        compiled(*arguments)

    first_call = threading.Lock()
    return call


_FILES = [*sorted(Path(__file__).parent.glob("*.py")), Path(sharing.__file__)]
_advance = _compile(hashlib.sha256(b"".join(map(Path.read_bytes, _FILES))).hexdigest())


class CpuKernels:
    def __init__(self, threads: int) -> None:
        self.threads = threads

    def advance(self, model: Model, own: Islands, pace: Pace, pushes: Array, samples: Array) -> None:
        """Take every island through one interval for each of `pushes`, with a snapshot after those in `samples`."""

        def work(island: int) -> None:
            _advance(model, own, island, pace, pushes, samples, np.zeros(SUMS))

        pool = ThreadPoolExecutor(self.threads)
        try:
            list((pool.map if self.threads > 1 else map)(work, range(len(own.bounds) - 1)))
        finally:
            pool.shutdown(cancel_futures=True)
