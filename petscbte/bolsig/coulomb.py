"""BOLSIG+'s Coulomb models, in terms of the solver's one model.

The solver has electron–electron collisions with their momentum effects, ions that do not recoil, and the standard lnΛ.
With two terms the other models follow from it:

- The modified logarithm lnΛ* scales every Coulomb term by lnΛ*/lnΛ, and so does the ionization degree at a fixed n_e.
- Ions that recoil, or that act without electron–electron collisions, are traces of neutrals with σ ∝ 1/ε².
- To drop the momentum effects, the plasma is diluted by a factor K in a buffer gas. That takes no energy, and keeps
  the total cross section Q for momentum transfer as it was. At the field E/√K, the heating (E²/Q) and every other
  term in the equation of F_0 fall by K, so F_0 stays. In the equation of F_1, the Coulomb term falls by K against Q.
  The term ν/(γ√ε) of temporal growth and the ions' cross section fall too, so traces of neutrals restore them.
  So do the time derivatives of F_1 in an expansion in gradients, which nothing restores: growth model 4 is not diluted.

Some of these depend on the solution. A run is repeated until they agree with it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..constants import Array, Mask, coulomb_logarithm
from ..inputs.keywords import NUMBERS
from ..results.export.bolsig_format import TRANSPORT
from .answers import Answer
from .batches import Batch
from .gas import GROWTH, IONS, RECOIL
from .runs import TEMPORAL

_SHARE = 1 / 3  # of the tolerance, by which an assumption may shift a result
_JUMP = 3.0  # a ratio of mean energies that no change of lnΛ gives within one state
_CUTOFF = 0.1  # of the mean energy: where the ions rule, slower electrons carry about 1e-4 of the current
_USUAL_ENERGY = 2.0  # eV: the first guess of a mean energy, on which lnΛ depends only weakly


@dataclass(frozen=True)
class Assumed:
    """What a solve takes for granted of its solution, with a value for each run.

    Attributes:
        logarithm: the Coulomb logarithm in the ions' terms.
        reduction: the logarithm of the model over the one that the solver takes.
        growth_rate: ν/N of temporal growth in m³/s, where a buffer gas needs it, and else 0.
        mean_energy: in eV; NaN before the first solve.
        cutoff: the energy in eV below which the ions' cross section is held constant, or 0; see `towards`.
    """

    logarithm: Array
    reduction: Array
    growth_rate: Array
    mean_energy: Array
    cutoff: Array

    @classmethod
    def at_first(cls, batch: Batch) -> Assumed:
        """Ions that only recoil are left out until they show, as most runs then need no second solve."""
        shared = batch.shared
        count = len(batch.runs)
        logarithm = np.zeros(count)
        if shared.by_energy and shared.coulomb:
            logarithm = coulomb_logarithm(batch["mean_energy"], batch.electron_density)
        elif shared.ions_as_neutrals:
            logarithm = coulomb_logarithm(np.full(count, _USUAL_ENERGY), batch.electron_density)
        return cls(logarithm, np.ones(count), np.zeros(count), np.full(count, np.nan), np.zeros(count))

    def revised(self, batch: Batch, answers: Sequence[Answer]) -> Assumed:
        """What the `answers`, which were found under these assumptions, tell."""
        logarithm = _column(answers, "coulomb_logarithm")
        energy = _column(answers, "mean_energy")
        reduction = self.reduction
        if batch.shared.electron_collisions:
            conditions = self.conditions(batch)
            density = conditions["ionization_degree"] * conditions["gas_density"]
            reduction = logarithm / coulomb_logarithm(energy, density)
        growth_rate = np.zeros(len(answers))
        if batch.shared.diluted and batch.shared.growth == TEMPORAL:
            growth_rate = _column(answers, "ionization_rate") - _column(answers, "attachment_rate")
        return Assumed(logarithm, reduction, growth_rate, energy, np.minimum(self.cutoff, _CUTOFF * energy))

    def take(self, rows: Array) -> Assumed:
        return Assumed(*(getattr(self, field.name)[rows] for field in fields(self)))

    def misses(self, found: Assumed, batch: Batch, answers: Sequence[Answer], tolerance: float) -> Mask:
        """For each run, whether these assumptions are so far from what was `found` that it must be repeated."""
        exchanged = sum(np.abs(_column(answers, name)) for name in TRANSPORT if name.startswith("power:")) / 2
        logarithm_error = 1 - self.logarithm / found.logarithm
        errors = [
            logarithm_error * _column(answers, "power:ions") / exchanged,
            (found.growth_rate - self.growth_rate) / _column(answers, "collision_frequency"),
            1 - self.reduction / found.reduction,
        ]
        if batch.shared.ions_as_neutrals:
            ions = _column(answers, "ion_momentum_frequency")
            errors.append(logarithm_error * ions / (ions + np.abs(_column(answers, "momentum_frequency"))))
        return np.any(np.abs(errors) > _SHARE * tolerance, axis=0) | (self.cutoff > 2 * found.cutoff)

    def towards(self, found: Assumed, earlier: Assumed, found_earlier: Assumed, can_cut_off: bool) -> Assumed:
        """The next assumptions, from what was `found` under these and under `earlier` ones.

        Many ions cool the electrons and so lower lnΛ, which makes plain repetition swing. The secant rule damps that.

        The large lnΛ of hot electrons can also admit a cold state, which its own small lnΛ does not. The solver then
        jumps between the two. A cutoff far below the hot mean energy removes the cold state. It leaves the hot one,
        whose slow electrons carry no current, provided that they collide with each other: that is `can_cut_off`.
        """
        slope = (found.logarithm - found_earlier.logarithm) / (self.logarithm - earlier.logarithm)
        step = np.where(slope < 0, 1 / (1 - slope), 1.0)
        logarithm = self.logarithm + step * (found.logarithm - self.logarithm)
        jumped = can_cut_off & (found.mean_energy > _JUMP * found_earlier.mean_energy)
        return replace(
            found,
            logarithm=np.where(jumped, found.logarithm, logarithm),
            cutoff=np.where(jumped, _CUTOFF * found.mean_energy, found.cutoff),
        )

    def groups(self) -> Iterator[Array]:
        """The rows that one gas can serve. A cutoff needs its own, and so does a decay, as no trace has σ < 0."""
        alone = (self.growth_rate < 0) | (self.cutoff > 0)
        if not alone.all():
            yield np.flatnonzero(~alone)
        yield from np.flatnonzero(alone)[:, None]

    def traces(self, batch: Batch) -> dict[str, Array]:
        """The strength of each trace of `gas.solver_gas` that some run needs."""
        dilution = batch.shared.dilution
        ions = batch.ions * self.logarithm
        strengths = {
            RECOIL: ions * batch.ion_mass_ratio / dilution,
            GROWTH: self.growth_rate.clip(0) * (1 - 1 / dilution),
        }
        if batch.shared.ions_as_neutrals:
            strengths[IONS] = ions
        return {name: values for name, values in strengths.items() if values.any()}

    def conditions(self, batch: Batch) -> dict[str, Any]:
        """The solver's keywords for Coulomb collisions. They keep n_e, as far as the range of densities allows."""
        shared = batch.shared
        if not shared.electron_collisions:
            return {}
        degree = batch["ionization_degree"] * self.reduction / shared.dilution
        gas_density = np.minimum(batch.electron_density / degree, NUMBERS["gas_density"].high)
        conditions = {"ionization_degree": degree, "gas_density": gas_density}
        if not shared.ions_as_neutrals:
            conditions["ion_charge"] = batch["ion_charge"]
        return conditions


def _column(answers: Sequence[Answer], name: str) -> Array:
    return np.array([answer.transport[name] for answer in answers])
