"""What a solver tells the error control, and what it gets back.

To add a solver, subclass `Problem`. Give its cases to a `control.Control`, and read the `Verdict`s that it yields.
Then read its `failures`: a case that found no solution has no verdict.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..basis.harmonics import Symmetry
from ..constants import Array, Indices, Mask
from ..inputs.conditions import Conditions
from ..inputs.keywords import ACCURACY
from ..operators.coefficients import Coefficients
from ..operators.space import Space, Structure
from . import error, tuning
from .error import Comparison, Errors, Group
from .grids import GridPair
from .knots import KnotDensity
from .tails import Tail

ONLY_CASE = np.zeros(1, dtype=np.intp)  # the cases of a problem that has one


def alike_cases(conditions: Conditions) -> Iterator[tuple[Structure, Indices]]:
    """The cases, split into those that can be one `Problem`: they share a structure and the resolution asked for."""
    magnetic = conditions["magnetic_field"]
    symmetry = Symmetry.of(magnetic, conditions["field_angle"]) if magnetic.any() else magnetic
    coulomb = conditions["ionization_degree"] > 0
    ions = coulomb & (conditions["ion_charge"] > 0)
    for cases in conditions.groups(symmetry, coulomb, ions, *(conditions[name] for name in ACCURACY)):
        first = cases[0]
        yield Structure(Symmetry(int(symmetry[first])), bool(coulomb[first]), bool(ions[first])), cases


class Resolution(NamedTuple):
    """That of a case's coarse solution. The reported one has the fine grid, and the next `step_level`.

    A higher `step_level` has shorter time steps. What a level means is the problem's own affair.
    """

    grids: GridPair
    terms: int
    step_level: int = 0


class Role(IntEnum):
    """Which of a case's solutions is meant."""

    REPORTED = 0  # on the fine grid, with the shorter steps
    COARSE = 1
    FEWER = 2  # on the coarse grid, with fewer terms
    FEWEST = 3  # and with fewer again


@dataclass(slots=True)
class Trial:
    """The solutions of some `cases` on one space. Every array has a row for each, also in `values` and `extra`.

    Attributes:
        states: (cases, samples, size): one state, or several from along the way.
        iteration_error: what an iteration that stopped has left.
        extra: whatever else the problem wants to keep.
        failures: why each other case of the task has no solution.
        work: that each case of the task took; see `Workspace.work_on`.
    """

    cases: Indices
    space: Space
    states: Array
    values: Coefficients
    iteration_error: Array
    extra: dict[Any, Array] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    work: float = 0.0

    def __len__(self) -> int:
        return len(self.cases)

    def take(self, some: Mask | Indices) -> Trial:
        if some.dtype == bool and some.all():
            return self
        values = {name: value[some] for name, value in self.values.items()}
        extra = {name: value[some] for name, value in self.extra.items()}
        return Trial(self.cases[some], self.space, self.states[some], values, self.iteration_error[some], extra)

    def over_samples(self, rows: Array) -> Array:
        """For each case, the largest of the `rows` of its samples."""
        return rows.reshape(len(self), -1, *rows.shape[1:]).max(axis=1)

    def has(self, cases: Indices) -> Mask:
        """Which of `cases` are here."""
        here = set(self.cases.tolist())
        return np.array([case in here for case in cases.tolist()], dtype=bool)

    def only(self, cases: Indices) -> Trial:
        """Those of `cases` that are here, in their order."""
        if cases is self.cases:
            return self
        row_of = {case: row for row, case in enumerate(self.cases.tolist())}
        rows = [row_of[case] for case in cases.tolist() if case in row_of]
        return self if rows == list(range(len(self))) else self.take(np.array(rows, dtype=np.intp))

    @staticmethod
    def joined(space: Space, parts: Sequence[Trial], failures: dict[int, str], work: float) -> Trial:
        """One trial from the batches of a task, of which there may be none."""
        parts = [one for one in parts if len(one)]
        if not parts:
            return Trial(ONLY_CASE[:0], space, np.zeros((0, 1, space.size)), {}, np.zeros(0), {}, failures, work)
        if len(parts) == 1:
            one = parts[0]
            return Trial(one.cases, space, one.states, one.values, one.iteration_error, one.extra, failures, work)
        cases = np.concatenate([one.cases for one in parts])
        states = np.concatenate([one.states for one in parts])
        iteration_error = np.concatenate([one.iteration_error for one in parts])
        values = {name: np.concatenate([one.values[name] for one in parts]) for name in parts[0].values}
        extra = {name: np.concatenate([one.extra[name] for one in parts]) for name in parts[0].extra}
        return Trial(cases, space, states, values, iteration_error, extra, failures, work)


class Task(NamedTuple):
    """One solve that the error control asks for.

    Attributes:
        resolution: at which the cases are being judged. `space` and `step_level` are those of this solve.
        starts: earlier trials, from which an iteration may start. They need not hold every case.
        gradient_terms: for each case, the terms with which `Group.GRADIENTS` has converged, or else those of `space`.
        wants_optional: the cases that pursue `Group.OPTIONAL`.
        tolerance: that an iteration must serve.
    """

    cases: Indices
    space: Space
    step_level: int
    role: Role
    resolution: Resolution
    starts: Sequence[Trial]
    gradient_terms: Indices
    wants_optional: Mask
    tolerance: float


@dataclass(frozen=True)
class Verdict:
    """Cases that are finished, whether or not they met the tolerance.

    Attributes:
        companions: the solutions that `reported` was compared with, by `Role` from COARSE on.
        by_group: the error (cases, groups), of which `parts` are the parts.
        counted: the groups (cases, groups) that `error` covers. The others missed the tolerance.
        gradient_terms: see `Task`.
        was_rough: the cases that got more knots because a `Comparison` found them rough.
        is_fixed: whether `reported` is on a grid that the user fixed. Its first companion is then a finer solution.
    """

    resolution: Resolution
    reported: Trial
    companions: list[Trial]
    parts: Errors
    by_group: Array
    counted: Mask
    gradient_terms: Indices
    was_rough: Mask
    is_fixed: bool = False

    @property
    def error(self) -> Array:
        return error.largest(self.by_group, self.counted)

    def take(self, some: Mask) -> Verdict:
        if some.all():
            return self
        trials = self.reported.take(some), [one.take(some) for one in self.companions]
        columns = self.by_group[some], self.counted[some], self.gradient_terms[some], self.was_rough[some]
        return Verdict(self.resolution, *trials, self.parts.take(some), *columns, self.is_fixed)

    def why_it_failed(self, row: int, oscillates: bool, result: str) -> str:
        """For the case in this `row`, whose error lies mostly in that `result`."""
        trial, size = self.reported, self.error[row]
        used = f"{trial.space.grid.size} splines and {trial.space.terms} terms"
        if oscillates:
            return f"the distribution's tail still changes its sign with {used}. Loosen the tolerance."
        remedy = "Loosen the tolerance"
        if trial.iteration_error[row] >= size:
            remedy = "Tighten the PETSc options"
        elif self.parts.terms[row].max() > self.parts.knots[row].max():
            remedy += ", or fix terms"
        return f"the error is still {size:.1e} with {used}, mostly in {result}. {remedy}."

    def task(self, step_level: int, tolerance: float) -> Task:
        """To solve these cases once more, on the space of `reported`."""
        trial = self.reported
        pursued = self.counted[:, Group.OPTIONAL]
        return Task(
            trial.cases,
            trial.space,
            step_level,
            Role.REPORTED,
            self.resolution,
            [],
            self.gradient_terms,
            pursued,
            tolerance,
        )

    def errors_of(self, values: Sequence[Array]) -> Array:
        """The error of any other results, from their `values` in `reported` and in each of `companions`."""
        if self.is_fixed:
            found = tuning.FIXED_GRID_MARGIN * np.abs(values[0] - values[1])
            values = values[1:]
            terms = [one.space.terms for one in self.companions[1:]]
        else:
            found = error.grid_error(values[0], values[1])
            terms = [one.space.terms for one in self.companions]
        return found + error.truncation_error(values[1:], terms) if len(terms) > 1 else found


class Settings(NamedTuple):
    """The range within which a problem may be refined.

    Attributes:
        step_levels: how many lengths of time step there are; one if there is no time.
        least_terms: that any solution must have.
        term_companions: with how many solutions of fewer terms the first one is compared.
        most_unknowns: that any may have, as splines times harmonics.
        most_terms: to which automatic ones may rise.
        least_cuts: into which a refinement cuts each cell; under 1 where the place that needs knots moves in time.
        optional_rounds: the refinements that may be spent on optional results alone; for all cases, or for each.
        work_spent: on the case before this problem, which counts towards `tuning.WORK_BOUND`.
        problems_left: this one and those that follow it for the same case. They inherit its terms, and their work.
    """

    step_levels: int = 1
    least_terms: int = 2
    term_companions: int = 2
    most_unknowns: int = limits.UNKNOWNS
    most_terms: int = limits.TERMS
    least_cuts: float = 1.0
    optional_rounds: Indices | int = tuning.OPTIONAL_ROUNDS
    work_spent: float = 0.0
    problems_left: int = 1

    @property
    def in_time(self) -> bool:
        return self.step_levels > 1


class Problem(ABC):
    """Cases that share a structure and a tolerance, and how to solve them on a given space."""

    def __init__(self, conditions: Conditions, structure: Structure, settings: Settings) -> None:
        self.conditions = conditions
        self.structure = structure
        self.settings = settings
        self.tolerance = float(conditions["tolerance"][0])

    @abstractmethod
    def solve(self, task: Task) -> Trial:
        """Solve the cases of the task, and keep their order."""

    @abstractmethod
    def compare(self, trials: list[Trial]) -> Comparison:
        """The results of trials of the same cases, from the best on.

        Two trials with the same terms differ in grids or steps. Otherwise they share a grid, and their terms fall.
        """

    @abstractmethod
    def tail(self, trial: Trial) -> Tail:
        """How the states end, with a row for each sample of each case."""

    @abstractmethod
    def after_failure(self, case: int, reason: str, knots: Array, failures: int) -> KnotDensity | str:
        """A case has found no solution, on these coarse knots and so many times in all.

        Return the knots with which to try again from a fresh start, or the message with which to give up.
        """

    def allowed(self, cases: Indices, resolution: Resolution) -> Array:
        """The error that these cases may have. It is under the tolerance where they have earlier errors too."""
        return np.full(len(cases), self.tolerance)

    def anticipate(self, trial: Trial, density: KnotDensity, is_cut_off: bool) -> KnotDensity:
        """The cases of `trial` get new knots, or a longer grid if their tails were cut off. Add what else they need."""
        return density
