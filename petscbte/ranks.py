"""Work spread over MPI ranks. Every solve is local to a rank; ranks exchange only errors and results."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping, Set
from typing import Any

import numpy as np

from .constants import Indices
from .errors import ConvergenceError, InputError
from .gas.mixture import Gas
from .results.assembly import Findings
from .results.result import Result

MESSAGE_BYTES = 2**30  # MPI counts in 32-bit integers, so a message must stay under 2 GB


@dataclasses.dataclass(frozen=True)
class FirstRankOnly:
    """Stands for `comm` where only its first rank needs the findings of `Ranks.spread`."""

    comm: Any


def _check_running() -> None:
    """Where PETSc is in use, refuse to go on after its end. Where it is not, this must not start it."""
    if runtime := sys.modules.get(f"{__package__}.operators.runtime"):
        runtime.check_running()


class Ranks:
    """A communicator from mpi4py or petsc4py, or None for this process alone."""

    def __init__(self, comm: Any = None) -> None:
        self._first_only = isinstance(comm, FirstRankOnly)
        if self._first_only:
            comm = comm.comm
        _check_running()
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
        if self.size == 1:
            yield value
            return
        for sender in range(self.size):
            content = pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if self.rank == sender else b""
            arrived = self._exchange(content, to_all=False)
            if self.rank == 0:
                yield pickle.loads(arrived[sender])

    def gather(self, value: Any) -> list[Any]:
        """Every rank's `value`, on every rank."""
        if self.size == 1:
            return [value]
        return [
            pickle.loads(content)
            for content in self._exchange(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), to_all=True)
        ]

    def _exchange(self, content: bytes, to_all: bool) -> list[memoryview]:
        """Every rank's `content`, on the first rank or on all. Laid end to end, they pass in messages of bounded size.

        Only collective calls are used, as a host's own receives could catch any other message.
        """
        lengths = np.empty(self.size, dtype=np.int64)
        self.comm.Allgather(np.array([len(content)], dtype=np.int64), lengths)
        bounds = np.r_[0, np.cumsum(lengths)]
        receives = to_all or self.rank == 0
        whole = np.empty(bounds[-1] if receives else 0, dtype=np.uint8)
        outgoing = np.frombuffer(content, dtype=np.uint8)
        collect = self.comm.Allgatherv if to_all else self.comm.Gatherv
        for start in range(0, bounds[-1], MESSAGE_BYTES):
            end = start + MESSAGE_BYTES
            counts = np.diff(np.clip(bounds, start, end)).tolist()
            sent = max(start - bounds[self.rank], 0)
            collect(outgoing[sent : sent + counts[self.rank]], [whole[start:end], counts] if receives else None)
        return [part.data for part in np.split(whole, bounds[1:-1])]

    def broadcast(self, value: Any, root: int = 0) -> Any:
        """The `value` of the rank `root`, on every rank."""
        return value if self.size == 1 else self.comm.bcast(value, root)

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """If the block raises on any rank, raise on all of them. It costs one reduction of one integer."""
        _check_running()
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
        kind = next((kind for kind in kinds if isinstance(error, kind)), RuntimeError)
        kind, message = self.broadcast((kind, str(error) or repr(error)), int(first[0]))
        raise error or kind(f"on rank {first[0]}: {message}")

    def agree(self, what: str, *values: Any) -> None:
        """Raise `InputError` on all ranks unless all have the same `values`. `what` names them, as "the conditions".

        They may be conditions, gases, results, arrays and plain data. Any two functions pass as equal. The call is
        collective, so it belongs after a `together` block, and not inside one.
        """
        if self.size == 1:
            return
        with self.together():
            fingerprints = [dict(_fingerprints(value, "")) for value in values]
        of_first_rank = self.broadcast(fingerprints)
        with self.together():
            for ours, theirs in zip(fingerprints, of_first_rank, strict=True):
                if ours != theirs:
                    name = next(name for name in ours | theirs if ours.get(name) != theirs.get(name))
                    place = f" in {name.rpartition(_INSIDE)[2]}" if name else ""
                    raise InputError(
                        f"{what} must be the same on every rank of comm, but rank {self.rank} differs from rank 0"
                        f"{place}. For cases of its own on each rank, leave out comm or use Points."
                    )

    def spread(self, count: int, work: Callable[[Indices], Findings], *, contiguous: bool = False) -> Findings:
        """Deal `count` cases to the ranks, and give every rank all the findings.

        `work` solves some cases. They are dealt one by one in turn, or if `contiguous` as one block to each rank.
        Under `FirstRankOnly` the other ranks get no distributions, and values that are blank and read-only.
        """
        if self.size == 1:
            return work(np.arange(count))
        if contiguous:
            dealt = np.array_split(np.arange(count), self.size)[self.rank]
        else:
            dealt = np.arange(self.rank, count, self.size)
        with self.together():
            found = work(dealt) if len(dealt) else None
        findings = Findings(count)
        collect = self.funnel if self._first_only else self.gather
        for cases, part in collect((dealt, found)):
            if part is not None:
                findings.absorb(cases, part)
        if self._first_only:
            layout = self.broadcast({name: (value.shape, value.dtype) for name, value in findings.values.items()})
            if self.rank > 0:
                findings.values = {name: _blank(*form) for name, form in layout.items()}
        return findings


def _blank(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array that takes no memory: NaN, or 0 for counts."""
    return np.broadcast_to(np.array(np.nan if dtype.kind in "fc" else 0).astype(dtype), shape)


_INSIDE = "\0"  # joins the names of nested parts, which may hold any printable character


def _fingerprints(value: Any, name: str) -> Iterator[tuple[str, str]]:
    """The name of each part of `value`, and a text that equal parts share in every process."""
    if isinstance(value, Result):
        value = {"values": value._record.values, "distributions": value._record.profiles}
    elif isinstance(value, Gas):
        value = {"the cross sections": value._digest, "the fractions": list(value.fractions.items())}
    elif dataclasses.is_dataclass(value) and not callable(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        for key, part in value.items():
            yield from _fingerprints(part, f"{name}{_INSIDE}{key}")
    else:
        yield name, _fingerprint(value)


def _fingerprint(value: Any) -> str:
    if callable(value):
        return "a function"
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if isinstance(value, int | np.integer) and abs(int(value)) > 2**53:  # a seed, which a float would round
        return str(value)
    if isinstance(value, Set):
        value = sorted(value, key=str)
    with contextlib.suppress(ValueError):  # rows of unequal length
        numbers = np.asarray(value)
        if numbers.dtype.kind in "biufc":
            numbers = numbers.astype(complex if numbers.dtype.kind == "c" else float)
            plain = np.where(np.isnan(numbers), np.nan, numbers + 0.0)  # one NaN and one zero, whatever their signs
            return f"{numbers.shape}{hashlib.sha256(plain.tobytes()).hexdigest()}"
    if isinstance(value, np.ndarray):
        return _fingerprint(value.tolist())
    if isinstance(value, list | tuple):
        parts = [sorted(_fingerprints(part, "")) for part in value]
        return hashlib.sha256(repr(parts).encode()).hexdigest()
    return type(value).__name__  # None, or an object that cannot be compared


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
