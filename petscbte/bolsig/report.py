"""The runs of one file as labelled columns, which every layout arranges in its own way."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..constants import Array
from ..results.export import bolsig_format as form
from .answers import Answer
from .collisions import CollisionSet
from .numbers import general
from .runs import INHERITED_GRID, Run
from .versions import Version

_LABELS_OF_VERSION = {
    2016: {"coulomb_model": "e-e momentum effects", "energy_diffusion": "Energy diffusion coef. D*N (1/m/s)"},
    2019: {},
    2024: {"angular_frequency": "Angular frequency / N (m3.rad/s)", "density": "Gas particle density (1/m3)"},
}
_DIGITS = {2016: 4, 2019: 4, 2024: 6}


class Report:
    """Columns with a value for each run.

    Attributes:
        digits: of each number; by default those of the version.
        conditions: label → values, for the conditions and then the fractions.
        transport: name in `TRANSPORT` → values.
        rates: like `inverse_rates` and `energy_losses`, a row for each title of the collisions.
    """

    def __init__(
        self,
        collisions: CollisionSet,
        runs: Sequence[Run],
        answers: Mapping[Run, Answer],
        version: Version,
        digits: int | None = None,
    ) -> None:
        self.collisions = collisions
        self.runs = runs
        self.answers = [answers[run] for run in runs]
        self.version = version
        self.digits = digits or _DIGITS[version.year]
        self.field = np.array([answer.field for answer in self.answers])
        self.transport = {name: np.array([one.transport[name] for one in self.answers]) for name in form.TRANSPORT}
        self.mean_energy = self.transport["mean_energy"]
        self.rates = self._by_title(answer.rates for answer in self.answers)
        self.inverse_rates = self._by_title(answer.inverse_rates for answer in self.answers)
        self.energy_losses = self._by_title(answer.energy_losses for answer in self.answers)
        self.conditions = self._conditions()

    def _by_title(self, rows: Iterable[Array]) -> Array:
        return np.array(list(rows)).reshape(len(self.runs), len(self.collisions.titles)).T

    def _conditions(self) -> dict[str, Array]:
        values = {name: np.array([getattr(run, name) for run in self.runs]) for name in form.CONDITIONS}
        values["field"] = self.field
        inherited = (values["grid_type"] == INHERITED_GRID) & (self.transport["max_energy"] > 0)
        values["grid_end"] = np.where(inherited, self.transport["max_energy"], values["grid_end"])
        conditions = {self.label(name): column for name, column in values.items()}
        for place, species in enumerate(self.collisions.species):
            conditions[form.fraction_label(species)] = np.array([run.fractions[place] for run in self.runs])
        return conditions

    def label(self, name: str) -> str:
        """That of a condition or a transport coefficient, in this version."""
        return _LABELS_OF_VERSION[self.version.year].get(name) or form.CONDITIONS.get(name) or form.TRANSPORT[name]

    @property
    def varying(self) -> dict[str, Array]:
        """The conditions that differ between the runs."""
        return {label: values for label, values in self.conditions.items() if len(np.unique(values)) != 1}

    @property
    def nonzero(self) -> list[str]:
        """The transport coefficients that BOLSIG+ writes: those that some run has, and not as zero."""
        return [name for name, values in self.transport.items() if name == "mean_energy" or np.nan_to_num(values).any()]

    def inelastic_losses(self) -> dict[str, Array]:
        """For each species, the sum of the energy loss coefficients of all but its elastic collisions."""
        collisions = self.collisions
        places: dict[str, set[int]] = {species: set() for species in collisions.species}
        for one, number in zip(collisions.all, collisions.numbers, strict=True):
            if not one.is_elastic:
                places[collisions.species[one.species]].add(number)
        return {species: self.energy_losses[sorted(rows)].sum(axis=0) for species, rows in places.items()}

    def row(self, *values: float) -> str:
        """Numbers in fixed columns."""
        return "".join(general(value, self.digits) for value in values)

    def pairs(self, first: Array, second: Array) -> list[str]:
        """Rows of two numbers, separated by a tab."""
        return [f"{self.row(x).strip()}\t{self.row(y).strip()}" for x, y in zip(first, second, strict=True)]
