"""Sensitivities as a result keeps them, and what follows from them: densities in energy, and uncertainties."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basis.quadrature import unit_rule
from ..constants import Array, Indices
from ..errors import InputError, suggest
from ..gas.sharing import slower_energy
from .distribution import spline

_SHARING_POINTS = 400  # over the energies of an ionization's slower electron; an adjoint has kinks


@dataclass(frozen=True)
class Influence:
    """The sensitivities of the `cases` that share a grid, and the adjoints from which their densities follow.

    A density for every process and quantity would be too much to keep, as there are as many rates as processes.

    Attributes:
        values: (cases, quantities, parameters).
        weights, thermal: each collision's weight (cases, collisions), and each case's kT in eV.
        direct: (cases, quantities, collisions), the factor with which a quantity holds a collision's ∫ x³ σ f_00 dx.
        overlaps: (cases, laws, quantities, cells, points), Σ λ_l f_l over l ≥ 1 at Gauss points.
        states, adjoints: (cases, any, splines), parts with l = 0 as plain B-splines.
        pairs: for each adjoint, its quantity and its state.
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

    def density(self, quantity: int, index: int, kinetics: Kinetics, energies: Array) -> Array:
        """What the collision of this `index` adds, per eV and per unit of σ, with shape (cases, energies)."""
        top = self.knots[-1] ** 2 + min(kinetics.loss, 0.0)  # the solver drops a collision that leaves the grid
        speeds = np.sqrt(energies.clip(0, top))
        states = spline(self.knots, self.states.T, 3)
        change = -self._overlap(kinetics.law, quantity, speeds)
        for row in np.flatnonzero(self.pairs[:, 0] == quantity):
            adjoint, state = spline(self.knots, self.adjoints[:, row].T, 3), states(speeds)[:, self.pairs[row, 1]]
            if kinetics.mass_ratio:
                flow = speeds[:, None] * state + self.thermal / 2 * states(speeds, 1)[:, self.pairs[row, 1]]
                change -= kinetics.mass_ratio * adjoint(speeds, 1) * flow
            else:
                change += state * (kinetics.gain(adjoint, speeds**2) - adjoint(speeds))
        change = change * self.weights[:, index] + self.direct[:, quantity, index] * states(speeds)[:, 0]
        return (change * np.where(energies <= top, energies / 2, 0.0)[:, None]).T

    def _overlap(self, law: int, quantity: int, speeds: Array) -> Array:
        """It is a polynomial within each cell."""
        overlaps = self.overlaps[:, law, quantity]
        cells = np.searchsorted(self.knots[1:-1], speeds, side="right")
        position = 2 * (speeds - self.knots[cells]) / np.diff(self.knots)[cells] - 1
        nodes = 2 * unit_rule(overlaps.shape[2])[0] - 1
        return np.einsum(
            "ep,cep->ec", np.vander(position, len(nodes)) @ np.linalg.inv(np.vander(nodes)), overlaps[:, cells]
        )


@dataclass(frozen=True)
class Kinetics:
    """What a density needs to know of one collision.

    Attributes:
        process: the number of the process that it is, or whose reverse it is.
        law: its place among `Influence.overlaps`.
        mass_ratio: if it is elastic.
        count, share: so many electrons leave it with this share of the energy that is left.
        at_rest, width: or one more starts at rest; or two share it by Opal's law of this width.
        shift: by which its energies lie below those of its process.
        table: its energies in eV, and its σ in the units of the equation.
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

    def gain(self, adjoint: Any, energies: Array) -> Array:
        """The sum of `adjoint` over the electrons that leave a collision at these energies."""
        left = np.maximum(energies - self.loss, 1e-300)
        gain = self.count * adjoint(np.sqrt(left * self.share)) + self.at_rest * adjoint(0.0)
        for share, weight in zip(*unit_rule(_SHARING_POINTS), strict=True) if self.width else ():
            slower = slower_energy(share, left, self.width)
            gain += weight * (adjoint(np.sqrt(slower)) + adjoint(np.sqrt(left - slower)))
        return gain


@dataclass(frozen=True)
class Sensitivities:
    """d ln(quantity) / d ln(parameter) in so many `cases`. The `parameters` start with the `processes`.

    `deviations` has each process's relative standard deviation, if an uncertainty was asked for.
    """

    cases: int
    quantities: list[str]
    processes: list[str]
    parameters: list[str]
    influences: list[Influence]
    kinetics: list[Kinetics]
    deviations: Array | None

    def of(self, quantity: str) -> dict[str, Array]:
        """For each parameter, the value in each case; NaN where the quantity is zero or was not found."""
        index = _number_of(quantity, self.quantities, "sensitivities of")
        values = np.full((len(self.parameters), self.cases), np.nan)
        for one in self.influences:
            values[:, one.cases] = one.values[:, index].T
        return dict(zip(self.parameters, values, strict=True))

    def uncertainty(self) -> dict[str, Array]:
        """Each quantity's relative standard deviation, to first order, for independent processes."""
        values = np.full((len(self.quantities), self.cases), np.nan)
        for one in self.influences:
            values[:, one.cases] = np.linalg.norm(one.values[:, :, : len(self.processes)] * self.deviations, axis=2).T
        return dict(zip(self.quantities, values, strict=True))

    def tables(self) -> dict[str, Any]:
        """All that a row of a JSON or CSV file holds."""
        tables = {"sensitivity": {name: self.of(name) for name in self.quantities}}
        return tables if self.deviations is None else {"uncertainty": self.uncertainty(), **tables}

    def density(self, quantity: str, process: str, energies: Array) -> Array:
        """Per eV, with shape (cases, energies). A reverse counts at the energy of the cross section that gave it."""
        row, column = (
            _number_of(quantity, self.quantities, "sensitivities of"),
            _number_of(process, self.processes, "process"),
        )
        found = np.full((self.cases, len(energies)), np.nan)
        for one in self.influences:
            found[one.cases] = 0 * one.values[:, row, column, None]
            for index, kinetics in enumerate(self.kinetics):
                if kinetics.process == column:
                    own = energies - kinetics.shift
                    sigma = np.interp(own, kinetics.table[0], kinetics.table[1], left=0.0, right=0.0)
                    found[one.cases] += sigma * one.density(row, index, kinetics, own)
        return found


def _number_of(name: str, names: list[str], what: str) -> int:
    if name not in names:
        some = ", ".join(f"'{one}'" for one in names[:3])
        raise InputError(f"this result has no {what} {name!r}.{suggest(str(name), names)} It has those like {some}.")
    return names.index(name)
