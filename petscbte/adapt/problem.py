"""What the error control needs to know of a solver."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from .. import limits
from ..basis.distributions import Distributions
from ..constants import Array, Indices, Mask
from ..inputs.conditions import Conditions
from ..operators.space import Space, Structure
from .knots import Needs
from .tails import Tail
from .trials import Role, Trial, Verdict


class Problem(ABC):
    """Cases that share a structure and a tolerance. A solver gives them to a `Control` of its own.

    Attributes:
        levels: how many lengths of time step there are; one if there is no time.
        cost: of a case, in steady solves.
        uses: the batches that a pair of grids is expected to serve, for each number of terms.
        least_parts: into which a first refinement cuts a cell; under 1 where the needs of a case move.
        stalled_parts: likewise after one that did not help, so that the blame must lie elsewhere.
        borrows: whether a case first tries a grid that is there, and only comes near its needs.
        lower_terms: with how many solutions of fewer terms a first one is compared.
        least_terms, most_unknowns: that any solution must have; that it may have, as splines times harmonics.
    """

    levels = 1
    cost = 1.0
    uses = 2
    least_parts = 1.0
    stalled_parts = 2.0
    borrows = False
    least_terms = 2
    lower_terms = 2
    most_unknowns = limits.UNKNOWNS

    def __init__(self, conditions: Conditions, structure: Structure) -> None:
        self.conditions = conditions
        self.structure = structure
        self.tolerance = float(conditions["tolerance"][0])
        self._taken: dict[bytes, Conditions] = {}

    def conditions_of(self, cases: Indices) -> Conditions:
        """The same few sets of cases are asked for many times in a row."""
        if (key := cases.tobytes()) not in self._taken:
            self._taken = dict(list(self._taken.items())[-len(Role) :]) | {key: self.conditions.take(cases)}
        return self._taken[key]

    @abstractmethod
    def solve(self, cases: Indices, space: Space, level: int, role: Role) -> Trial:
        """The cases that were solved, in order. The problem deals with the others, and may submit them again."""

    @abstractmethod
    def scaled(self, trials: list[Trial]) -> tuple[list[Array], int]:
        """Each trial's results (cases, columns), in units of the first's; and how many last columns are optional."""

    @abstractmethod
    def tail(self, trial: Trial) -> Tail:
        """How the states end, with a row for each sample of each case."""

    @abstractmethod
    def accept(self, verdict: Verdict) -> None:
        """Keep finished cases, whether or not they met the tolerance."""

    @abstractmethod
    def fail(self, cases: Indices, reason: str) -> None: ...

    def allowed(self, cases: Indices) -> Array:
        """The error that these cases may have."""
        return np.full(len(cases), self.tolerance)

    def fields(self, trial: Trial) -> list[Distributions]:
        """What the knots must resolve, with the rows of `tail`."""
        return [trial.space.distributions(trial.states.reshape(-1, trial.space.size))]

    def revise(self, trial: Trial, needs: Needs, outgrown: bool) -> Needs:
        """Learn that these cases get other knots, and add what else they will need."""
        return needs

    def refined(self, cases: Indices, by_terms: bool) -> None:  # noqa: B027
        """Learn that these cases will be solved again: with only more terms, or else with other knots or steps."""

    def least_error(self, trial: Trial, other: Trial) -> Array:
        """The error of `trial` that `other`, with fewer knots or terms, shows even if their results agree by chance."""
        return np.zeros(len(trial))

    def rate_errors(self, trial: Trial, other: Trial) -> Array | None:
        """The relative differences (cases, collisions) of the wanted rates, if they help to place knots."""
        return None

    def least_parts_of(self, coarse: Trial) -> Array:
        """Into how many parts (cases, cells) a refinement must cut each cell, whatever the solution shows."""
        return np.zeros((len(coarse), coarse.space.grid.cells))

    def may_lack_steps(self, error: Array, level: int) -> Mask:
        """Whether time steps could be the cause of such an error, which takes a run to find out."""
        return np.ones(len(error), dtype=bool)

    def is_spurious(self, trial: Trial, oscillating: Mask) -> Mask:
        """Take over any cases whose tails oscillate for another reason than a lack of knots."""
        return np.zeros(len(trial), dtype=bool)
