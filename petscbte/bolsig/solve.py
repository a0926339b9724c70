"""Answers the runs of some scripts, in as few calls of the solver as their conditions allow."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import petscbte as bte

from ..constants import HUXLEY, RATE_FLOOR
from ..errors import ConvergenceError, InputError, PhysicsWarning
from ..inputs.conditions import check_scalar
from ..inputs.keywords import NUMBERS
from ..ranks import Progress, Ranks, counter
from ..results.export.bolsig_format import CHARGE_OVER_MASS, SHARING_MODELS
from .answers import Answer, failed, from_maxwellian, from_result, needed_quantities, out_of_reach
from .batches import Batch, Shared
from .coulomb import Assumed
from .gas import solver_gas
from .runs import LEAST_OF_A_SERIES, SPATIAL, Run
from .script import Script

MOST_RUNS = 500  # in one call: each takes a few arrays of some thousand energies
_COULOMB_PASSES = 12  # each shrinks the error about tenfold, as lnΛ is near 10 and follows the mean energy slowly
# In m³/s. The solver follows F_0 down to 1e13 times the rate floor, and its peak is about 1e-2 eV^-3/2 at 25 eV.
_FLOOR_PER_TAIL_SHARE = 1e-15
_UNSETTLED = (
    "the Coulomb terms that depend on the solution did not settle. "
    "With so many ions there may be a cold and a hot steady state; try the Coulomb model 1 or 3."
)
_SHARING = {code: name for name, code in SHARING_MODELS.items()}


@dataclass(frozen=True)
class Accuracy:
    """The solver's `terms` and `tolerance`, which a script cannot state."""

    terms: int | str = 2
    tolerance: float = 1e-3

    @classmethod
    def checked(cls, terms: Any, tolerance: Any, prefix: str = "") -> Accuracy:
        """`prefix` stands before each name in a message."""
        if terms != "auto":
            terms = int(check_scalar(f"{prefix}terms", terms, NUMBERS["terms"]))
        return cls(terms, check_scalar(f"{prefix}tolerance", tolerance, NUMBERS["tolerance"]))

    @property
    def two_terms(self) -> bool:
        return self.terms == 2


@dataclass(frozen=True)
class Solution:
    """The answer to each run, and the solver's warnings, one of each kind."""

    answers: dict[Run, Answer]
    warnings: list[str]


def solve(
    scripts: Sequence[Script], accuracy: Accuracy, comm: Any = None, progress: Progress | None = None
) -> Solution:
    """Answer every run. A run that fails is marked so. Under `comm`, only the first rank gets the answers."""
    ranks = Ranks(comm)
    runs = [run for script in scripts for run in script.runs]
    batches = list(_batches_of_rank(scripts, accuracy, ranks))
    solver = _Solver(accuracy)
    advance = counter(progress, sum(len(batch.runs) for batch in batches))
    places = {run: place for place, run in enumerate(runs)}
    found: dict[int, Answer] = {}
    with ranks.together():
        for batch in batches:
            found.update(zip((places[run] for run in batch.runs), solver.answer(batch), strict=True))
            advance(len(batch.runs))
    answers: dict[Run, Answer] = {}
    by_topic: dict[str, str] = {}
    for part, messages in ranks.funnel((found, solver.warnings)):
        answers |= {runs[place]: answer for place, answer in part.items()}
        for message in messages:
            by_topic.setdefault(re.split(r"[(:]| at ", message)[0], message)
    return Solution(answers, list(by_topic.values()))


def _batches_of_rank(scripts: Sequence[Script], accuracy: Accuracy, ranks: Ranks) -> Iterator[Batch]:
    """This rank's part of each group of like runs. Each deal starts where the last ended, so small groups spread."""
    groups: dict[Shared, list[Run]] = {}
    for script in scripts:
        with_distribution = script.wants_distributions
        for run in script.runs:
            shared = Shared.of(run, script.version.year, accuracy.two_terms, with_distribution)
            groups.setdefault(shared, []).append(run)
    dealt = 0
    for shared, runs in groups.items():
        part = np.array_split(np.arange(len(runs)), ranks.size)[(ranks.rank - dealt) % ranks.size]
        dealt += len(runs)
        for start in range(0, len(part), MOST_RUNS):
            yield Batch(shared, [runs[place] for place in part[start : start + MOST_RUNS]])


class _Solver:
    """Answers batches on this rank, and keeps the warnings."""

    def __init__(self, accuracy: Accuracy) -> None:
        self.accuracy = accuracy
        self.warnings: list[str] = []

    def answer(self, batch: Batch) -> list[Answer]:
        """An answer for each run, in order."""
        if not batch.shared.by_energy:
            return self._answer_or_split(batch)
        # As in BOLSIG+, a mean energy that is too low for any field gets the results of the weakest field.
        weakest = [replace(run, field=_weakest_field(run, batch), mean_energy=0.0) for run in batch.runs]
        at_weakest = Batch(replace(batch.shared, by_energy=False), weakest)
        sought = np.flatnonzero(batch["mean_energy"] > LEAST_OF_A_SERIES).tolist()
        answers = dict(zip(sought, self._answer_or_split(batch.take(sought)), strict=True))
        missed = [row for row in range(len(batch.runs)) if row not in answers or answers[row].failure]
        for row, coldest in zip(missed, self._answer_or_split(at_weakest.take(missed)), strict=True):
            run = batch.runs[row]
            least = coldest.transport["mean_energy"]
            if coldest.failure or least < run.mean_energy:
                answers.setdefault(row, coldest)
                continue
            answers[row] = out_of_reach(replace(coldest, field=LEAST_OF_A_SERIES))
            self.warnings.append(
                f"the series starts below the mean energy of the weakest field ({run.line('mean_energy')}). "
                f"Such runs get the results of {least:.4g} eV and the error code 7, as in BOLSIG+."
            )
        return [answers[row] for row in range(len(batch.runs))]

    def _answer_or_split(self, batch: Batch) -> list[Answer]:
        """If the solver rejects the batch, its runs are tried in halves, so that only those at fault are lost."""
        if not batch.runs:
            return []
        try:
            with np.errstate(all="ignore"):  # a failed run is NaN throughout, and some values are 0/0 at zero field
                return from_maxwellian(batch) if batch.shared.maxwellian else self._solve(batch)
        except (InputError, ConvergenceError) as error:
            if len(batch.runs) == 1:
                return [failed(batch.runs[0], _undiluted(str(error), batch))]
        half = len(batch.runs) // 2
        first = self._answer_or_split(batch.take(range(half)))
        return first + self._answer_or_split(batch.take(range(half, len(batch.runs))))

    def _solve(self, batch: Batch) -> list[Answer]:
        """Some Coulomb terms depend on the solution. So repeat the runs in which that shows."""
        assumed = Assumed.at_first(batch)
        if not batch.shared.coulomb:
            return self._steady(batch, assumed)
        answers: dict[int, Answer] = {}
        rows = np.arange(len(batch.runs))
        earlier: tuple[Assumed, Assumed] | None = None
        for _ in range(_COULOMB_PASSES):
            for group in assumed.groups():
                new = self._steady(batch.take(rows[group]), assumed.take(group))
                answers.update(zip(rows[group].tolist(), new, strict=True))
            part = batch.take(rows)
            latest = [answers[row] for row in rows.tolist()]
            found = assumed.revised(part, latest)
            again = assumed.misses(found, part, latest, self.accuracy.tolerance)
            rows = rows[again]
            following = found if earlier is None else assumed.towards(found, *earlier, batch.shared.diluted is not None)
            earlier = (assumed.take(again), found.take(again))
            assumed = following.take(again)
            if not again.any():
                break
        for row in rows.tolist():
            answers[row] = failed(batch.runs[row], _UNSETTLED)
        return [answers[row] for row in range(len(batch.runs))]

    def _steady(self, batch: Batch, assumed: Assumed) -> list[Answer]:
        gas, fractions = solver_gas(
            batch, assumed.traces(batch), assumed.growth_rate.min(initial=0.0), assumed.cutoff.max()
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PhysicsWarning)  # the result has them
            result = bte.steady(
                gas,
                **_conditions(batch),
                **assumed.conditions(batch),
                fractions=fractions,
                terms=self.accuracy.terms,
                tolerance=self.accuracy.tolerance,
                quantities=needed_quantities(batch),
                check=False,
            )
        # Warnings about the cross sections were given as the files were read, and by their lines.
        self.warnings += [_undiluted(message, batch) for message in result.warnings if message not in gas._warnings]
        return [replace(one, failure=_undiluted(one.failure, batch)) for one in from_result(batch, result)]


def _weakest_field(run: Run, batch: Batch) -> float:
    """That of BOLSIG+. Diluted, it would be lost in rounding, so zero serves where that has a steady state."""
    if batch.shared.diluted and run.growth_model != SPATIAL and run.gas_temperature > 0:
        return 0.0
    return LEAST_OF_A_SERIES


def _undiluted(message: str, batch: Batch) -> str:
    """A message of the solver with the script's field, and without the other conditions of a diluted plasma."""
    if not batch.shared.diluted:
        return message
    factor = np.sqrt(batch.shared.dilution)
    message = re.sub(r", (gas_density = \S+ 1/m3|ionization_degree = [-+.\de]*\d)", "", message)
    return re.sub(r"(?<=field = )(\S+)(?= Td)", lambda field: f"{float(field[1]) * factor:g}", message)


def _conditions(batch: Batch) -> dict[str, Any]:
    """The solver's keywords.

    With two terms, BOLSIG+'s high-frequency limit at the r.m.s. field is the same equation as a constant field across
    a magnetic one whose gyrofrequency is ω. So that serves for both.
    """
    shared = batch.shared
    conditions: dict[str, Any] = {
        "gas_temperature": batch["gas_temperature"],
        "growth": "spatial" if shared.growth == SPATIAL else "temporal",
        "sharing": _SHARING[shared.sharing],
    }
    if shared.by_energy:
        conditions["mean_energy"] = batch["mean_energy"]
    else:
        conditions["field"] = batch["field"] / np.sqrt(shared.dilution)
    if shared.tail_share is not None:
        conditions["rate_floor"] = min(_FLOOR_PER_TAIL_SHARE * shared.tail_share, RATE_FLOOR)
    if shared.magnetized:
        conditions["magnetic_field"] = batch["angular_frequency"] / (CHARGE_OVER_MASS * HUXLEY)
        conditions["field_angle"] = np.degrees(np.arccos(np.abs(batch["cosine"])))
    return conditions
