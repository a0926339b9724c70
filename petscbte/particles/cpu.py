"""The compiled kernel for the CPU: a thread takes an island through many intervals, while it stays in cache."""

from __future__ import annotations

import contextlib
import hashlib
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numba
import numpy as np

from ..constants import Array
from ..gas import sharing
from .flight import SUMS, Stepping, fly
from .island import Islands, collide_pair, colliding, coulomb_strength, regroup, snapshot
from .model import Model


def _compile(sources: str) -> Any:
    """Numba's cache sees only this file change, and what the function closes over: so it closes over all `sources`."""

    def advance(
        model: Model,
        islands: Islands,
        island: int,
        stepping: Stepping,
        accelerations: Array,
        samples: Array,
        sums: Array,
    ) -> int:
        first = islands.bounds[island]
        last = islands.bounds[island + 1]
        for interval in range(len(accelerations)):
            for column in range(SUMS):
                sums[column] = 0.0
            for index in range(first, last):
                decay = islands.decay[island]
                flown = fly(model, stepping, accelerations[interval], decay, islands.particles, islands.streams, index)
                for column in range(SUMS):
                    sums[column] += flown[column]
            regroup(model, islands, island, sums, stepping.duration, samples[interval])
            if model.coulomb > 0:
                strength = coulomb_strength(model, islands, island, stepping)
                for slot in range(first, first + colliding(islands, island, stepping), 2):
                    collide_pair(model, islands, slot, strength)
                if samples[interval]:
                    snapshot(model, islands, island, float(last - first))
        return len(sources)

    return _cached_if_possible(advance)


def _cached_if_possible(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function at its first call. Numba's cache serves unless it has no folder, no room or a damaged file."""
    # Without Numba's runtime there are no reference counts, on which threads would contend.
    options = {"nogil": True, "_nrt": False, "error_model": "numpy"}
    compiled = numba.njit(**options)(function)
    first_call = threading.Lock()

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        with first_call:
            if not compiled.signatures:
                with contextlib.suppress(Exception):
                    compiled = numba.njit([tuple(map(numba.typeof, arguments))], cache=True, **options)(function)
                    compiled.disable_compile(False)
        return compiled(*arguments)

    return call


_FILES = [*sorted(Path(__file__).parent.glob("*.py")), Path(sharing.__file__)]
_advance = _compile(hashlib.sha256(b"".join(map(Path.read_bytes, _FILES))).hexdigest())


class CpuKernels:
    """Deals the islands to so many `threads`."""

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def advance(self, model: Model, islands: Islands, stepping: Stepping, accelerations: Array, samples: Array) -> None:
        """Take every island through an interval for each acceleration, with a snapshot after those in `samples`."""

        def work(island: int) -> None:
            _advance(model, islands, island, stepping, accelerations, samples, np.zeros(SUMS))

        pool = ThreadPoolExecutor(self.threads)
        try:
            list((pool.map if self.threads > 1 else map)(work, range(len(islands.bounds) - 1)))
        finally:
            pool.shutdown(cancel_futures=True)
