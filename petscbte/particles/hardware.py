"""Which cores or which GPU a rank uses."""

from __future__ import annotations

import os
import sys
from typing import Any

import numba

from ..errors import InputError
from ..inputs.conditions import check_scalar
from ..inputs.keywords import Number
from ..local_rank import announced_local_rank
from ..ranks import Ranks

_THREADS = Number("", "", low=1, high=4096, whole=True)


class Node:
    """What this rank shares with the others on its node. Making it is collective.

    Attributes:
        cores: those that this rank may use, divided among the ranks that may use them too.
        local_rank: this process's number on the node, also where `ranks` holds only some processes, or this one alone.
    """

    def __init__(self, ranks: Ranks) -> None:
        allowed = frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))
        host = os.uname().nodename
        everyone = ranks.gather((host, allowed))
        sharers = sum(other == host and bool(cores & allowed) for other, cores in everyone)
        self.cores = max(min(len(allowed) // sharers, numba.config.NUMBA_NUM_THREADS), 1)
        if (announced := announced_local_rank()) is not None:
            self.local_rank = announced
        elif ranks.size > 1:
            self.local_rank = sum(other == host for other, _ in everyone[: ranks.rank])
        else:
            self.local_rank = _world_rank()

    def kernels(self, device: str, threads: int | None) -> Any:
        """The `CpuKernels` or `CudaKernels` for this rank."""
        if device == "cuda":
            from .cuda import CudaKernels

            if threads is not None:
                raise InputError("threads has no meaning with device=cuda")
            return CudaKernels(self.local_rank)
        if device != "cpu":
            raise InputError(f"device must be cpu or cuda, not {device!r:.60}")
        from .cpu import CpuKernels

        return CpuKernels(self.cores if threads is None else int(check_scalar("threads", threads, _THREADS)))


def _world_rank() -> int:
    """The rank in the host's MPI, which is not started for this."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD.Get_rank() if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else 0
