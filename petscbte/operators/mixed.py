"""The collision terms of one grid, summed over the species and states of each case's gas."""

from __future__ import annotations

import weakref
from functools import cached_property
from typing import Any

import numpy as np

from ..constants import Array, Indices
from ..inputs.conditions import Conditions
from .isotropic import Isotropic
from .radial import Radial


class MixedCollisions:
    """The weighted sums of the parts of a `Radial`, made when first used.

    Every array has a first axis of *compositions*. There is one for each case, or a single one if all are alike, as in
    a sweep of the field. A single one is kept with the grid, and serves later batches.

    Attributes:
        weights: of the parts, with shape (compositions, parts).
        cache: what other modules make once for these compositions.
    """

    def __init__(self, radial: Radial, weights: Array) -> None:
        self.radial = weakref.proxy(radial)  # which keeps this; a cycle would delay the release of both
        self.weights = weights
        self.cache: dict[Any, Any] = {}

    @staticmethod
    def of(radial: Radial, conditions: Conditions) -> MixedCollisions:
        weights = radial.weights(conditions)
        if len(weights) > 1 and not (weights == weights[0]).all():
            return MixedCollisions(radial, weights)
        return radial.kept("mixed", weights[0], lambda: MixedCollisions(radial, weights[:1].copy()))

    def composition_of(self, count: int) -> Indices:
        """The composition of each of `count` cases."""
        return np.arange(count) if len(self.weights) > 1 else np.zeros(count, dtype=np.intp)

    @cached_property
    def isotropic(self) -> Isotropic:
        """The collision matrix of l = 0."""
        return self.radial.isotropic.mixed(self.weights, self.radial.grid.size)

    def damping(self, rows: tuple[tuple[int, int], ...]) -> Array:
        """The tables of `Radial.damping` for these pairs (l, family), with shape (compositions, rows, 4, 4, cells)."""
        if rows not in self.cache:
            channels = self.weights[:, : len(self.radial.collisions.channels)]
            tables = [channels @ self.radial.damping(*row).reshape(channels.shape[1], -1) for row in rows]
            self.cache[rows] = np.stack(tables, axis=1).reshape(len(channels), len(rows), 4, 4, -1)
        return self.cache[rows]

    @cached_property
    def growth(self) -> Array:
        """The row that takes f_00 to the net ionization rate."""
        return self.weights @ self.radial.growth

    @cached_property
    def exchange(self) -> Array:
        """The row that takes f_00 to the power that collisions exchange with the gas, in either direction."""
        return self.weights @ self.radial.exchange

    @cached_property
    def by_collision(self) -> Array:
        """The weight of each collision."""
        return self.weights.take(self.radial.collisions.channel_of, axis=1)
