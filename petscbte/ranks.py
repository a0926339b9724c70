"""Work spread over MPI ranks. Every solve is local to a rank; ranks exchange only errors and results."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .constants import Indices
from .errors import ConvergenceError, InputError
from .results.assembly import Findings


class Ranks:
    """A communicator from mpi4py or petsc4py, or None for this process alone."""

    def __init__(self, comm: Any = None) -> None:
        if hasattr(comm, "tompi4py"):
            comm = comm.tompi4py() if comm.getSize() > 1 else None
        if comm is not None and not (hasattr(comm, "allgather") and comm):
            raise InputError(
                f"comm must be a communicator of mpi4py or petsc4py that holds this rank, not {comm!r:.60}"
            )
        self.comm: Any = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    @classmethod
    def of_world(cls, comm: Any) -> Ranks:
        """Where `comm` is None, PETSc's world."""
        from .operators.runtime import PETSc

        return cls(PETSc.COMM_WORLD if comm is None else comm)

    def funnel(self, value: Any) -> Iterator[Any]:
        """On the first rank, every rank's `value` in turn; on the others, nothing. All must run it to its end."""
        for sender in range(self.size):
            arrived = [value] if self.size == 1 else self.comm.gather(value if self.rank == sender else None)
            if self.rank == 0:
                yield arrived[sender]

    def gather(self, value: Any) -> list[Any]:
        """Every rank's `value`, on every rank."""
        return [value] if self.size == 1 else self.comm.allgather(value)

    def broadcast(self, value: Any, root: int = 0) -> Any:
        return value if self.size == 1 else self.comm.bcast(value, root)

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """If the block raises on any rank, raise on all of them. It costs one reduction of one integer."""
        if self.size == 1:
            yield
            return
        from mpi4py import MPI

        error: BaseException | None = None
        try:
            yield
        except (Exception, KeyboardInterrupt) as caught:
            error = caught
        first = np.array([self.size if error is None else self.rank])
        self.comm.Allreduce(MPI.IN_PLACE, first, op=MPI.MIN)
        if first[0] == self.size:
            return
        kinds = (InputError, ConvergenceError, KeyboardInterrupt)
        mine = next((kind for kind in kinds if isinstance(error, kind)), RuntimeError), str(error) or repr(error)
        kind, message = self.broadcast(mine, int(first[0]))
        raise error or kind(f"on rank {first[0]}: {message}")

    def spread(self, count: int, work: Callable[[Indices], Findings], *, contiguous: bool = False) -> Findings:
        """Deal `count` cases to the ranks, and give every rank all the findings."""
        if self.size == 1:
            return work(np.arange(count))
        own = (
            np.array_split(np.arange(count), self.size)[self.rank]
            if contiguous
            else np.arange(self.rank, count, self.size)
        )
        with self.together():
            found = work(own) if len(own) else None
        findings = Findings(count)
        for cases, part in self.gather((own, found)):
            if part is not None:
                findings.absorb(cases, part)
        return findings


Progress = Callable[[float, float], None]


def counter(progress: Progress | None, total: float) -> Callable[[float], None]:
    """A function that adds to the work done, and tells `progress`."""
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function of (done, total)")
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done
        done += amount
        if progress is not None:
            progress(min(done, total), total)

    return advance


def share_of(progress: Progress | None, index: int, count: int) -> Callable[[float], None]:
    """A function that tells `progress` what share of one of `count` cases is done."""
    return lambda share: None if progress is None else progress(index + share, count)
