"""Sensitivities as a result keeps them, and what follows from them: densities in energy, and uncertainties."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basis.quadrature import unit_rule
from ..constants import Array, Indices
from ..errors import InputError, suggest
from ..gas.sharing import slower_energy
from .distribution import spline

_CUBIC = 3  # the degree of the splines of l = 0
_SHARING_POINTS = 400  # over the energies of an ionization's slower electron; an adjoint has kinks


@dataclass(frozen=True)
class Influence:
    """The sensitivities of the `cases` that share a grid, and the adjoint solutions from which their densities follow.

    With λ the adjoint solution of a quantity y and f the distribution, a change δσ of one cross section changes ln y by
    ∫ x³ δσ (...) dx over the speed x = √ε. `density` evaluates that integrand when it is asked for. To keep it for
    every process and quantity would be too much, as there are as many rates as processes.

    The names of the attributes are those of the datasets in a stored file.

    Attributes:
        values: the sensitivities (cases, quantities, parameters).
        knots: of the grid, in √eV.
        weights: (cases, collisions), the share of the gas that each collision acts on.
        thermal: each case's kT of the gas, in eV.
        direct: (cases, quantities, collisions), the factor with which a quantity holds a collision's ∫ x³ σ f_00 dx.
        overlaps: (cases, scattering laws, quantities, cells, Gauss points), the sum of λ_l f_l over l ≥ 1.
        states, adjoints: (cases, any, splines), the parts with l = 0 of f and of λ, as plain B-splines. Diffusion has
            several of each, as it also needs the response to a gradient.
        pairs: for each adjoint, the index of its quantity and that of its state.
    """

    cases: Indices
    values: Array
    knots: Array
    weights: Array
    thermal: Array
    direct: Array
    overlaps: Array
    states: Array
    adjoints: Array
    pairs: Indices

    def density(self, quantity: int, collision: int, kinetics: Kinetics, energies: Array) -> Array:
        """What one collision adds to a sensitivity, per eV and per unit of σ, with the shape (cases, energies).

        It is (ε/2) × [weight × (isotropic − Σ λ_l f_l) + direct × f_00], as x³ dx = (ε/2) dε. The isotropic part is
        −(m/M) λ′ (x f_00 + (kT/2) f_00′) for an elastic collision, and (gain of λ − λ) f_00 for any other.
        """
        highest = self.knots[-1] ** 2 + min(kinetics.loss, 0.0)  # the solver drops a collision that leaves the grid
        speeds = np.sqrt(energies.clip(0, highest))
        states = spline(self.knots, self.states.T, _CUBIC)
        change = -self._overlap(kinetics.law, quantity, speeds)
        for row in np.flatnonzero(self.pairs[:, 0] == quantity):
            adjoint = spline(self.knots, self.adjoints[:, row].T, _CUBIC)
            partner = self.pairs[row, 1]
            state = states(speeds)[:, partner]
            if kinetics.mass_ratio:
                slope = states(speeds, 1)[:, partner]
                flux = speeds[:, None] * state + self.thermal / 2 * slope
                change -= kinetics.mass_ratio * adjoint(speeds, 1) * flux
            else:
                change += state * (kinetics.gain(adjoint, speeds**2) - adjoint(speeds))
        change = change * self.weights[:, collision] + self.direct[:, quantity, collision] * states(speeds)[:, 0]
        return (change * np.where(energies <= highest, energies / 2, 0.0)[:, None]).T

    def _overlap(self, law: int, quantity: int, speeds: Array) -> Array:
        """Σ λ_l f_l (speeds, cases). Within a cell it is the polynomial through its values at the Gauss points."""
        overlaps = self.overlaps[:, law, quantity]
        cells = np.searchsorted(self.knots[1:-1], speeds, side="right")
        positions = 2 * (speeds - self.knots[cells]) / np.diff(self.knots)[cells] - 1
        nodes = 2 * unit_rule(overlaps.shape[2])[0] - 1
        interpolation = np.vander(positions, len(nodes)) @ np.linalg.inv(np.vander(nodes))
        return np.einsum("ep,cep->ec", interpolation, overlaps[:, cells])


@dataclass(frozen=True)
class Kinetics:
    """What a sensitivity density needs to know of one collision. The attributes' names are those of a stored file.

    Attributes:
        process: the index of the process that it is, or whose reverse it is.
        law: the index of its scattering law in `Influence.overlaps`.
        loss: the energy in eV that it takes; negative for a superelastic collision.
        mass_ratio: m/M if it is elastic, and otherwise 0.
        count, share: so many electrons leave it, each with this share of the energy that is left.
        at_rest: whether one more electron starts at rest.
        width: if not 0, two electrons share what is left by Opal's law of this width in eV.
        shift: by how many eV its energies lie below those of its process. It is 0 except for a reverse.
        table: a row of energies in eV, and one of its σ in the units of the equation.
    """

    process: int
    law: int
    loss: float
    mass_ratio: float
    count: float
    share: float
    at_rest: bool
    width: float
    shift: float
    table: Array

    def gain(self, adjoint: Callable[..., Array], energies: Array) -> Array:
        """The sum of `adjoint`, a function of speed, over the electrons that leave a collision at these energies."""
        left = np.maximum(energies - self.loss, 1e-300)
        gain = self.count * adjoint(np.sqrt(left * self.share))
        if self.at_rest:
            gain += adjoint(0.0)
        if self.width:
            for probability, weight in zip(*unit_rule(_SHARING_POINTS), strict=True):
                slower = slower_energy(probability, left, self.width)
                gain += weight * (adjoint(np.sqrt(slower)) + adjoint(np.sqrt(left - slower)))
        return gain


@dataclass(frozen=True)
class Sensitivities:
    """d ln(quantity) / d ln(parameter), for every case of a result.

    Attributes:
        cases: how many there are.
        parameters: the `processes`, and then the conditions.
        influences: one for each set of cases that share a grid.
        kinetics: one for each collision.
        deviations: the relative standard deviation of each process's cross section, if `uncertainty` was given.
    """

    cases: int
    quantities: list[str]
    processes: list[str]
    parameters: list[str]
    influences: list[Influence]
    kinetics: list[Kinetics]
    deviations: Array | None

    def of(self, quantity: str) -> dict[str, Array]:
        """For each parameter, the value in each case; NaN where the quantity is zero or its case failed."""
        return dict(zip(self.parameters, self._values(quantity), strict=True))

    def _values(self, quantity: str) -> Array:
        """With the shape (parameters, cases)."""
        index = _index_of(quantity, self.quantities, "sensitivities of")
        values = np.full((len(self.parameters), self.cases), np.nan)
        for influence in self.influences:
            values[:, influence.cases] = influence.values[:, index].T
        return values

    def effects(self, quantity: str) -> Array:
        """The quantity's relative change (processes, cases) if one cross section rises by its standard deviation."""
        assert self.deviations is not None
        return self._values(quantity)[: len(self.processes)] * self.deviations[:, None]

    def uncertainty(self) -> dict[str, Array]:
        """Each quantity's relative standard deviation, to first order: the `effects` add in quadrature."""
        return {quantity: np.linalg.norm(self.effects(quantity), axis=0) for quantity in self.quantities}

    def tables(self) -> dict[str, Any]:
        """All that the rows of a JSON or CSV file hold of them."""
        tables = {"sensitivity": {quantity: self.of(quantity) for quantity in self.quantities}}
        return tables if self.deviations is None else {"uncertainty": self.uncertainty(), **tables}

    def density(self, quantity: str, process: str, energies: Array) -> Array:
        """Per eV, with shape (cases, energies). A reverse counts at the energy of the cross section that gave it."""
        quantity_index = _index_of(quantity, self.quantities, "sensitivities of")
        process_index = _index_of(process, self.processes, "process")
        density = np.full((self.cases, len(energies)), np.nan)
        for influence in self.influences:
            is_defined = np.isfinite(influence.values[:, quantity_index, process_index, None])
            density[influence.cases] = np.where(is_defined, 0.0, np.nan)
            for collision, kinetics in enumerate(self.kinetics):
                if kinetics.process == process_index:
                    shifted = energies - kinetics.shift
                    sigma = np.interp(shifted, kinetics.table[0], kinetics.table[1], left=0.0, right=0.0)
                    density[influence.cases] += sigma * influence.density(quantity_index, collision, kinetics, shifted)
        return density


def _index_of(name: str, names: list[str], what: str) -> int:
    if name not in names:
        some = ", ".join(f"'{one}'" for one in names[:3])
        raise InputError(f"this result has no {what} {name!r}.{suggest(str(name), names)} It has those like {some}.")
    return names.index(name)
