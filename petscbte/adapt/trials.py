"""What a solver and the error control pass to one another: resolutions, solutions and verdicts."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ..constants import Array, Indices, Mask
from ..operators.coefficients import Coefficients
from ..operators.space import Space
from .grids import GridPair
from .policy import Errors

ONLY_CASE = np.zeros(1, dtype=np.intp)  # the cases of a problem that has one


class Role(IntEnum):
    """Which of a case's solutions is meant."""

    REPORTED = 0  # on the fine grid, with the shorter steps
    COARSE = 1
    FEWER = 2  # on the coarse grid, with fewer terms
    FEWEST = 3  # and with fewer again


class Resolution(NamedTuple):
    """A higher `level` has shorter time steps. The reported solution has the next."""

    grids: GridPair
    terms: int
    level: int = 0


@dataclass(frozen=True)
class Trial:
    """The solutions of some `cases` on one space. Every array has an entry for each, also within `extra`.

    `states` is (cases, samples, size): one state, or several from along the way. `stopping` is the iteration's error.
    """

    cases: Indices
    space: Space
    states: Array
    values: Coefficients
    stopping: Array
    extra: dict[Any, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cases)

    def take(self, some: Mask | Indices) -> Trial:
        if some.dtype == bool and some.all():
            return self
        values, extra = ({name: one[some] for name, one in own.items()} for own in (self.values, self.extra))
        return Trial(self.cases[some], self.space, self.states[some], values, self.stopping[some], extra)

    def like(self, other: Trial) -> Trial:
        """Those of the cases that `other` has too."""
        return self.take(other.has(self.cases))

    def has(self, cases: Indices) -> Mask:
        """Which of `cases` are here."""
        own = set(self.cases.tolist())
        return np.array([case in own for case in cases.tolist()], dtype=bool)

    def in_order_of(self, cases: Indices) -> Trial:
        order = np.argsort(self.cases)
        return self.take(order[np.searchsorted(self.cases[order], cases[self.has(cases)])])

    @staticmethod
    def empty(space: Space) -> Trial:
        return Trial(np.zeros(0, dtype=np.intp), space, np.zeros((0, 1, space.size)), {}, np.zeros(0))

    @staticmethod
    def joined(parts: list[Trial]) -> Trial:
        parts = [one for one in parts if len(one)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        cases, states, stopping = (
            np.concatenate([getattr(one, name) for one in parts]) for name in ("cases", "states", "stopping")
        )
        values = {name: np.concatenate([one.values[name] for one in parts]) for name in parts[0].values}
        extra = {name: np.concatenate([one.extra[name] for one in parts]) for name in parts[0].extra}
        return Trial(cases, parts[0].space, states, values, stopping, extra)


@dataclass(frozen=True)
class Verdict:
    """What is known of finished cases. `optional` is their error with the optional results, counted or not."""

    resolution: Resolution
    reported: Trial
    companions: list[Trial]  # by `Role`, from COARSE on
    parts: Errors
    error: Array
    optional: Array
