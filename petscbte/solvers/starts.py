"""From where Newton's method starts each case."""

from __future__ import annotations

import numpy as np

from ..adapt.trials import Trial
from ..basis.distributions import Distributions, Store
from ..constants import Array, Indices, Mask
from ..operators.space import Space


class Starts:
    """Each of `count` cases has at most one: a distribution that was `put`, or its state in a trial since then."""

    def __init__(self, count: int) -> None:
        self._given = Store(count)
        self._latest: dict[int, tuple[Trial, int]] = {}  # with the case's row

    def has(self, cases: Indices) -> Mask:
        return self._given.has(cases) | np.array([case in self._latest for case in cases.tolist()], dtype=bool)

    def put(self, cases: Indices, distributions: Distributions) -> None:
        self.drop(cases)
        self._given.put(cases, distributions)

    def note(self, trial: Trial) -> None:
        self._latest.update((case, (trial, row)) for row, case in enumerate(trial.cases.tolist()))

    def drop(self, cases: Indices) -> None:
        self._given.drop(cases)
        for case in cases.tolist():
            self._latest.pop(case, None)

    def on(self, space: Space, cases: Indices) -> Array:
        """As states of this space."""
        states, given = np.empty((len(cases), space.size)), []
        by_trial: dict[int, tuple[Trial, list[int], list[int]]] = {}
        for index, case in enumerate(cases.tolist()):
            if case not in self._latest:
                given.append(index)
                continue
            trial, row = self._latest[case]
            _, indices, rows = by_trial.setdefault(id(trial), (trial, [], []))
            indices.append(index)
            rows.append(row)
        for trial, indices, rows in by_trial.values():
            states[indices] = _moved(trial.states[rows, 0], trial.space, space)
        if given:
            states[given] = space.adopt_stored(self._given, cases[given])
        return states


def _moved(states: Array, old: Space, new: Space) -> Array:
    """Without Coulomb collisions the first step finds the higher harmonics, so a new grid gets only two terms."""
    if new.grid is old.grid or new.structure.coulomb or old.terms == 2:
        return new.adopt_states(old, states)
    old_two, new_two = (Space(one.radial, 2, one.structure) for one in (old, new))
    return new.adopt_states(new_two, new_two.adopt_states(old_two, old_two.adopt_states(old, states)))
