"""Runs that one call of the solver can answer."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..constants import Array
from ..gas.mixture import FRACTION_SLACK
from .collisions import CollisionSet, Populations
from .runs import GRADIENT_EXPANSION, ONLY_IONS, SPATIAL, Run

# The momentum effects go as the ionization degree. At this one they are under 1e-4, even in the Ramsauer minimum.
_DILUTED_DEGREE = 1e-10


@dataclass(frozen=True)
class Shared:
    """What the runs of a batch have in common.

    Attributes:
        year: the version of BOLSIG+.
        total: the sum of the fractions.
        coulomb: whether there are Coulomb collisions of any kind.
        electron_collisions: whether electrons collide with each other.
        dilution: the factor K by which a buffer gas takes away the momentum effects of those collisions; see `coulomb`.
        diluted: the fractions, on which that gas depends; or None where K is 1.
        tail_share: the share of its peak down to which a file wants F_0, or None if no file wants it.
    """

    year: int
    collisions: CollisionSet
    populations: Populations
    total: float
    growth: int
    sharing: int
    maxwellian: bool
    by_energy: bool
    magnetized: bool
    coulomb: bool
    electron_collisions: bool
    dilution: float
    diluted: tuple[float, ...] | None
    tail_share: float | None

    @classmethod
    def of(cls, run: Run, year: int, two_terms: bool, with_distribution: bool) -> Shared:
        total = sum(run.fractions)
        maxwellian = run.maxwellian_energy > 0
        electron_collisions = run.ionization_degree > 0 and run.ion_charge != ONLY_IONS
        # BOLSIG+ has the momentum effects only in a constant field, and not with spatial growth.
        keeps_momentum = run.momentum_effects and run.angular_frequency == 0 and run.growth_model != SPATIAL
        can_dilute = two_terms and not maxwellian and run.growth_model != GRADIENT_EXPANSION
        dilution = 1.0
        if electron_collisions and can_dilute and not keeps_momentum:
            dilution = 10.0 ** max(math.ceil(math.log10(run.ionization_degree / _DILUTED_DEGREE)), 0)
        return cls(
            year,
            run.collisions,
            run.collisions.populations(run.gas_temperature, run.excitation_temperature, run.transition_energy),
            1.0 if abs(total - 1) <= FRACTION_SLACK else total,
            run.growth_model,
            int(run.sharing),
            maxwellian=maxwellian,
            by_energy=run.mean_energy > 0,
            magnetized=run.angular_frequency > 0,
            coulomb=run.ionization_degree > 0,
            electron_collisions=electron_collisions,
            dilution=dilution,
            diluted=run.fractions if dilution > 1 else None,
            tail_share=run.tail_share if with_distribution else None,
        )

    @property
    def ions_as_neutrals(self) -> bool:
        """Whether the solver's own ions cannot serve, as they come only with its electron–electron collisions."""
        return self.coulomb and (self.diluted is not None or not self.electron_collisions)


@dataclass(frozen=True)
class Batch:
    """Some runs with the same `shared` part."""

    shared: Shared
    runs: Sequence[Run]

    def __getitem__(self, name: str) -> Array:
        """An attribute of each run."""
        return np.array([getattr(run, name) for run in self.runs], dtype=float)

    def take(self, rows: Iterable[int]) -> Batch:
        return replace(self, runs=[self.runs[row] for row in rows])

    @property
    def electron_density(self) -> Array:
        return np.array([run.electron_density(self.shared.year) for run in self.runs])

    @property
    def ions(self) -> Array:
        """The sum of Z² n over the ions, over N. An ion charge of −1 stands for singly charged ions."""
        return self["ionization_degree"] * np.abs(self["ion_charge"])

    @property
    def ion_mass_ratio(self) -> Array:
        """The electron's mass over that of the ions, which the script gives relative to the mean of the gas."""
        neutral = self["fractions"] @ self.shared.collisions.mass_ratios / self.shared.total
        return neutral / np.where(self.ions > 0, self["ion_mass"], np.inf)
