"""Grows all of a tree, over MPI ranks."""

from __future__ import annotations

import contextlib
import itertools
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..errors import ConvergenceError
from ..gas.mixture import Gas
from ..ranks import Ranks
from .box import Box
from .columns import Column
from .messages import OnStall
from .patch import grow
from .stalls import SETBACKS_OF_A_STALL
from .tree import Pending, Tree, merge, patches, pending

_ROUND = 300.0  # s, after which ranks take no new patch until all have shared and saved what they have
_LONE_ROUND = 10.0  # likewise for one rank, which waits for nobody


def build(
    gas: Gas,
    box: Box,
    columns: Sequence[Column],
    tree: Tree,
    ranks: Ranks,
    advance: Callable[[float], None],
    after_round: Callable[[], None],
    on_stall: OnStall,
) -> None:
    """Grow every pending node of `tree`, which all ranks have alike.

    In each round, the ranks take the pending regions one by one, and then share what they have grown.

    Args:
        advance: gets each further share of the box that is done.
        after_round: is called on all ranks, when their trees are alike again.
    """
    reported = 0.0
    while regions := pending(tree):
        grown: Tree = {}
        # Regions whose cuts have gained least come first, so that a stall shows early.
        keys = sorted(_slowest_first(list(regions)), key=lambda key: -regions[key].stalls)
        done = 1 - sum(one.share for one in regions.values())
        end = time.monotonic() + (_LONE_ROUND if ranks.size == 1 else _ROUND)
        try:
            with _tickets(ranks) as endless, ranks.together(), _used_up_on_error(endless, len(keys)) as tickets:
                for ticket in tickets:
                    region = regions[keys[ticket]]
                    nodes = grow(gas, box, columns, keys[ticket], region, on_stall)
                    grown |= nodes
                    _look_for_stall(nodes, tree | grown, on_stall)
                    left = sum(one.share for one in grown.values() if isinstance(one, Pending))
                    share = done + sum(regions[key].share for key in keys[: ticket + 1]) - left
                    advance(max(share - reported, 0.0))  # a cut can take back what was counted
                    reported = max(share, reported)
                    gained_nothing = any(child.stalls > region.stalls for child in pending(nodes).values())
                    if time.monotonic() > end or (gained_nothing and ranks.size == 1):
                        break
        finally:
            merge(tree, grown)
        for other in ranks.gather(grown):
            merge(tree, other)
        after_round()
    advance(1.0)


def _look_for_stall(new: Tree, tree: Tree, on_stall: OnStall) -> None:
    """Report a `new` patch that has values but misses the tolerance, if the `tree` has too many of that kind."""

    def inexact(nodes: Tree) -> list[str]:
        return [patch.failure for patch in patches(nodes) if patch.failure and patch.polynomials is not None]

    for failure in inexact(new):
        if len(inexact(tree)) >= SETBACKS_OF_A_STALL:
            on_stall(failure)


@contextlib.contextmanager
def _used_up_on_error(endless: Iterator[int], count: int) -> Iterator[Iterator[int]]:
    """The tickets under `count`. A rank that raises takes all that are left, so that the others stop too."""
    tickets = itertools.takewhile(lambda ticket: ticket < count, endless)
    try:
        yield tickets
    except ConvergenceError:
        list(tickets)
        raise


def _slowest_first(keys: list[str]) -> list[str]:
    """The keys from both ends inwards, since the highest fields need most terms, and the lowest most knots."""
    return list(dict.fromkeys(key for pair in zip(keys[::-1], keys, strict=True) for key in pair))


@contextlib.contextmanager
def _tickets(ranks: Ranks) -> Iterator[Iterator[int]]:
    """The numbers 0, 1, 2, …, each for one rank: the next that is free, since patches differ severalfold in cost."""
    if ranks.size == 1:
        yield itertools.count()
        return
    from mpi4py import MPI

    try:
        window = MPI.Win.Allocate(8 * (ranks.rank == 0), 8, comm=ranks.comm)
    except MPI.Exception:  # this MPI has no one-sided calls between these ranks
        yield itertools.count(ranks.rank, ranks.size)
        return

    def exchange(value: int, operation: object) -> int:
        earlier = np.zeros(1, dtype=np.int64)
        window.Lock(0, MPI.LOCK_SHARED)
        window.Fetch_and_op(np.array([value], dtype=np.int64), earlier, 0, op=operation)
        window.Unlock(0)
        return int(earlier[0])

    try:
        if ranks.rank == 0:
            exchange(ranks.size, MPI.REPLACE)
        ranks.comm.Barrier()
        yield itertools.chain([ranks.rank], iter(lambda: exchange(1, MPI.SUM), None))
    finally:
        window.Free()
