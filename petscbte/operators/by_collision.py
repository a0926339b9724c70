"""The collision operator, collision by collision: testᵀ C_j state for each j, with unit weight.

A solve needs only the sum over a channel's collisions. The sensitivities need each one apart.
"""

from __future__ import annotations

import numpy as np

from ..basis.splines import POINTS
from ..constants import Array, Indices
from ..gas.collisions import Collisions
from .inelastic import inelastic_parts
from .isotropic import Runs
from .radial import Radial
from .space import Space


def anisotropic_laws(collisions: Collisions) -> Indices:
    """For each collision, the number of its law among those of `ByCollision.overlaps`. All isotropic ones have 0."""
    is_anisotropic = np.array([one.scattering.name != "isotropic" for one in collisions.all])
    return np.where(is_anisotropic, np.cumsum(is_anisotropic), 0)


class ByCollision:
    """The forms on one grid. `tests` are arrays (cases, count, size), and `states` (cases, size)."""

    @classmethod
    def of(cls, radial: Radial) -> ByCollision:
        if cls not in radial.grid.cache:
            radial.grid.cache[cls] = cls(radial)
        return radial.grid.cache[cls]

    def __init__(self, radial: Radial) -> None:
        self.radial = radial
        grid = radial.grid
        collisions = radial.collisions
        count = len(collisions.all)
        species = len(collisions.elastic)
        parts = np.concatenate([collisions.elastic, count + np.arange(species)])  # of recoil, and of thermal motion
        elastic = Runs.of_bands(parts, np.concatenate(radial.elastic_bands()))
        runs = Runs.joined([elastic, inelastic_parts(grid, collisions, np.arange(count))])
        self._stacked = runs.stacked(count + species, grid.size)
        self._laws = anisotropic_laws(collisions)

    def isotropic(self, space: Space, tests: Array, states: Array) -> Array:
        """The part of l = 0, with shape (cases, count, collisions + species). The last are the thermal motion's."""
        changes = (self._stacked @ states[:, space.isotropic].T).T.reshape(len(states), -1, space.grid.size)
        return tests[:, :, space.isotropic] @ np.ascontiguousarray(changes).swapaxes(1, 2)

    def overlaps(self, space: Space, tests: Array, states: Array) -> Array:
        """Σ test_l × state_l over l ≥ 1 at the grid's points, with shape (cases, laws, count, cells, POINTS).

        Under an anisotropic law, each l is weighted with its share of the momentum transfer.
        """
        grid = space.grid
        damped = np.flatnonzero(space.degrees > 0)
        places = space.layout[damped] + np.arange(grid.cells)[:, None, None]  # of each cell's coefficients in a state
        functions = np.stack([grid.family(family) for family in space.families[damped]], axis=2)
        at_points = np.einsum("cphi,bchi->bcph", functions, states[:, places])
        local = np.ascontiguousarray(tests.swapaxes(1, 2)).take(places.reshape(grid.cells, -1), axis=1)
        found = np.empty((len(states), self._laws.max() + 1, tests.shape[1], grid.cells, POINTS))
        for law, index in zip(*np.unique(self._laws, return_index=True), strict=True):
            shares = np.stack([self.radial.share_of(index, l) for l in space.degrees[damped]], axis=2) if law else 1.0
            weights = ((at_points * shares)[..., None] * functions).reshape(*at_points.shape[:3], -1)
            found[:, law] = (weights @ local).transpose(0, 3, 1, 2)
        if self._laws.all():  # no collision is isotropic
            found[:, 0] = 0.0
        return found

    def damping(self, overlaps: Array) -> Array:
        """The part of l ≥ 1, −∫ x³ σ `overlaps` dx, with shape (cases, count, collisions)."""
        cases, laws, count = overlaps.shape[:3]
        measures = self.radial.measures.reshape(len(self._laws), -1)
        found = np.empty((cases, count, len(self._laws)))
        for law in range(laws):
            own = self._laws == law
            found[:, :, own] = -overlaps[:, law].reshape(cases, count, -1) @ measures[own].T
        return found
