"""Answers the runs of a script, in as few calls of the solver as their conditions allow."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import petscbte as bte

from ..constants import HUXLEY, Array, coulomb_logarithm
from ..errors import ConvergenceError, InputError, PhysicsWarning
from ..ranks import Progress, Ranks, counter
from ..results.export.bolsig_format import CHARGE_OVER_MASS, SHARING_MODELS, TRANSPORT
from ..results.result import Result
from .answers import Answer, failed, from_maxwellian, from_result, needed_quantities
from .batches import Batch, Shared
from .gas import RECOIL, RECOIL_FRACTION, solver_gas
from .runs import NO_GROWTH, SPATIAL, Run
from .script import Script

_MOST_RUNS = 500  # in one call: each takes a few arrays of some thousand energies
_RECOIL_SHARE = 1 / 3  # of the tolerance, by which the recoil may miss the balance of power
_RECOIL_PASSES = 12  # each shrinks the error about tenfold, as lnΛ is near 10 and follows the mean energy slowly
_SHARING = {code: name for name, code in SHARING_MODELS.items()}


@dataclass(frozen=True)
class Accuracy:
    """The solver's `terms` and `tolerance`, which a script cannot state."""

    terms: int | str = 2
    tolerance: float = 1e-3


@dataclass(frozen=True)
class Solution:
    """The answer to each run, and the solver's warnings, one of each kind."""

    answers: dict[Run, Answer]
    warnings: list[str]


def solve(script: Script, accuracy: Accuracy, comm: Any = None, progress: Progress | None = None) -> Solution:
    """Answer every run. A run that fails is marked so. Under `comm`, only the first rank gets the answers."""
    ranks = Ranks(comm)
    own = list(_own_batches(script, ranks))
    solver = _Solver(accuracy, script.wants_distributions)
    advance = counter(progress, sum(len(batch.runs) for batch in own))
    places = {run: place for place, run in enumerate(script.runs)}
    found: dict[int, Answer] = {}
    with ranks.together():
        for batch in own:
            found.update(zip((places[run] for run in batch.runs), solver.answer(batch), strict=True))
            advance(len(batch.runs))
    answers: dict[Run, Answer] = {}
    by_topic: dict[str, str] = {}
    for part, messages in ranks.funnel((found, solver.warnings)):
        answers |= {script.runs[place]: answer for place, answer in part.items()}
        for message in messages:
            by_topic.setdefault(re.split(r"[(:]| at ", message)[0], message)
    return Solution(answers, list(by_topic.values()))


def _own_batches(script: Script, ranks: Ranks) -> Iterator[Batch]:
    """This rank's stretch of each group of like runs. The deal starts where the last ended, so small groups spread."""
    groups: dict[Shared, list[Run]] = {}
    for run in script.runs:
        groups.setdefault(Shared.of(run), []).append(run)
    dealt = 0
    for shared, runs in groups.items():
        stretch = np.array_split(np.arange(len(runs)), ranks.size)[(ranks.rank - dealt) % ranks.size]
        dealt += len(runs)
        for start in range(0, len(stretch), _MOST_RUNS):
            yield Batch(shared, [runs[place] for place in stretch[start : start + _MOST_RUNS]], script.version.year)


class _Solver:
    """Answers batches on this rank, and keeps the warnings."""

    def __init__(self, accuracy: Accuracy, with_distribution: bool) -> None:
        self.accuracy = accuracy
        self.with_distribution = with_distribution
        self.warnings: list[str] = []

    def answer(self, batch: Batch) -> list[Answer]:
        """If the solver rejects the batch, its runs are tried in halves, so that only those at fault are lost."""
        try:
            with np.errstate(all="ignore"):  # a failed run is NaN throughout, and some values are 0/0 at zero field
                return from_maxwellian(batch, self.with_distribution) if batch.shared.maxwellian else self._solve(batch)
        except (InputError, ConvergenceError) as error:
            if len(batch.runs) == 1:
                return [failed(batch.runs[0], str(error))]
        half = len(batch.runs) // 2
        return self.answer(batch.take(range(half))) + self.answer(batch.take(range(half, len(batch.runs))))

    def _solve(self, batch: Batch) -> list[Answer]:
        """The ions' recoil goes as lnΛ, which depends on the solution. So repeat the runs in which it shows."""
        tolerance = self.accuracy.tolerance
        answers: dict[int, Answer] = {}
        rows = np.arange(len(batch.runs))
        assumed = np.zeros(len(rows))  # lnΛ in the recoil
        if batch.shared.by_energy and batch.shared.coulomb:
            assumed = coulomb_logarithm(batch["mean_energy"], batch.electron_density)
        for _ in range(_RECOIL_PASSES):
            part = batch.take(rows)
            result = self._steady(part, part.ions * part.ion_mass_ratio * assumed)
            new = from_result(part, result, self.with_distribution)
            answers.update(zip(rows.tolist(), new, strict=True))
            logarithm = _column(new, "coulomb_logarithm")
            missing = _column(new, "power:ions") * (1 - assumed / logarithm)
            exchanged = sum(np.abs(_column(new, name)) for name in TRANSPORT if name.startswith("power:")) / 2
            again = np.abs(missing) > _RECOIL_SHARE * tolerance * exchanged
            rows = rows[again]
            assumed = logarithm[again]
            if not again.any():
                break
        for row in rows.tolist():
            answers[row] = failed(batch.runs[row], "the energy that the ions take did not settle.")
        return [answers[row] for row in range(len(batch.runs))]

    def _steady(self, batch: Batch, recoil: Array) -> Result:
        shared = batch.shared
        gas = solver_gas(shared.collisions, shared.populations, shared.total, shared.growth != NO_GROWTH, recoil.max())
        shares = batch["fractions"] / batch["fractions"].sum(axis=1, keepdims=True)
        fractions = dict(zip(shared.collisions.species, shares.T, strict=True))
        if recoil.any():
            fractions[RECOIL] = RECOIL_FRACTION * recoil / recoil.max()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PhysicsWarning)  # the result has them
            result = bte.steady(
                gas,
                **_conditions(batch),
                fractions=fractions,
                terms=self.accuracy.terms,
                tolerance=self.accuracy.tolerance,
                quantities=needed_quantities(batch),
                check=False,
            )
        # Doubts about the cross sections were told as the files were read, and by their lines.
        self.warnings += [message for message in result.warnings if message not in gas._warnings]
        return result


def _conditions(batch: Batch) -> dict[str, Any]:
    """The solver's keywords.

    With two terms, BOLSIG+'s high-frequency limit at the r.m.s. field is the same equation as a constant field across
    a magnetic one whose gyrofrequency is ω. So that serves for both.
    """
    shared = batch.shared
    driver = "mean_energy" if shared.by_energy else "field"
    conditions = {
        driver: batch[driver],
        "gas_temperature": batch["gas_temperature"],
        "growth": "spatial" if shared.growth == SPATIAL else "temporal",
        "sharing": _SHARING[shared.sharing],
    }
    if shared.magnetized:
        conditions["magnetic_field"] = batch["angular_frequency"] / (CHARGE_OVER_MASS * HUXLEY)
        conditions["field_angle"] = np.degrees(np.arccos(np.abs(batch["cosine"])))
    if shared.coulomb:
        conditions["ionization_degree"] = batch["ionization_degree"]
        conditions["gas_density"] = batch.electron_density / batch["ionization_degree"]
        conditions["ion_charge"] = batch["ion_charge"]
    return conditions


def _column(answers: Sequence[Answer], name: str) -> Array:
    return np.array([answer.transport[name] for answer in answers])
