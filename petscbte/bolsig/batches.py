"""Runs that one call of the solver can answer."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..constants import Array
from ..gas.mixture import FRACTION_SLACK
from .collisions import CollisionSet, Populations
from .runs import Run


@dataclass(frozen=True)
class Shared:
    """What the runs of a batch have in common. `total` is the sum of their fractions."""

    collisions: CollisionSet
    populations: Populations
    total: float
    growth: int
    sharing: int
    maxwellian: bool
    by_energy: bool
    magnetized: bool
    coulomb: bool

    @classmethod
    def of(cls, run: Run) -> Shared:
        total = sum(run.fractions)
        return cls(
            run.collisions,
            run.collisions.populations(run.gas_temperature, run.excitation_temperature, run.transition_energy),
            1.0 if abs(total - 1) <= FRACTION_SLACK else total,
            run.growth_model,
            int(run.sharing),
            maxwellian=run.maxwellian_energy > 0,
            by_energy=run.mean_energy > 0,
            magnetized=run.angular_frequency > 0,
            coulomb=run.ionization_degree > 0,
        )


@dataclass(frozen=True)
class Batch:
    """Some runs with the same `shared` part. `year` is their version of BOLSIG+."""

    shared: Shared
    runs: Sequence[Run]
    year: int

    def __getitem__(self, name: str) -> Array:
        """An attribute of each run."""
        return np.array([getattr(run, name) for run in self.runs], dtype=float)

    def take(self, rows: Iterable[int]) -> Batch:
        return replace(self, runs=[self.runs[row] for row in rows])

    @property
    def electron_density(self) -> Array:
        return np.array([run.electron_density(self.year) for run in self.runs])

    @property
    def ions(self) -> Array:
        """The sum of Z² n over the ions, over N."""
        return self["ionization_degree"] * self["ion_charge"] if self.shared.coulomb else np.zeros(len(self.runs))

    @property
    def ion_mass_ratio(self) -> Array:
        """The electron's mass over that of the ions, which the script gives relative to the mean of the gas."""
        neutral = self["fractions"] @ self.shared.collisions.mass_ratios / self.shared.total
        return neutral / np.where(self.ions > 0, self["ion_mass"], np.inf)
