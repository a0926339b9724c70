"""Distributions as results keep them: plain spline coefficients, or a histogram."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..basis.harmonics import Harmonics
from ..constants import Array, Indices


def spline(knots: Array, coefficients: Array, degree: int) -> Any:
    """The clamped spline with these coefficients on the first axis."""
    from scipy.interpolate import BSpline  # slow to import, and no solve needs it

    padded = np.concatenate([np.full(degree, knots[0]), knots, np.full(degree, knots[-1])])
    return BSpline.construct_fast(padded, np.ascontiguousarray(coefficients[: len(knots) + degree - 1]), degree)


def _spline_values(knots: Array, coefficients: Array, degree: int, points: Array) -> Array:
    """`spline(knots, coefficients, degree)(points)` by de Boor's algorithm, which spares that slow import."""
    padded = np.concatenate([np.full(degree, knots[0]), knots, np.full(degree, knots[-1])])
    cells = (np.searchsorted(knots, points, side="right") - 1).clip(0, len(knots) - 2)
    values = [coefficients[cells + j] for j in range(degree + 1)]
    for level in range(1, degree + 1):
        for j in range(degree, level - 1, -1):
            left, right = padded[cells + j], padded[cells + j + degree + 1 - level]
            share = ((points - left) / (right - left)).reshape(-1, *[1] * (coefficients.ndim - 1))
            values[j] = (1 - share) * values[j - 1] + share * values[j]
    return values[degree]


@dataclass(frozen=True)
class Profiles:
    """The distributions of the `cases` (flat indices) that share a grid.

    `knots` are speeds in √eV. `coefficients` is (cases, [times or modes], splines, harmonics) and holds the f_lm of
    plain B-splines, cubic for even l and quadratic for odd l. In a `histogram` it holds the mean f_l0 of each cell, and
    is linear between the cells' centres.
    """

    cases: Indices
    knots: Array
    harmonics: Harmonics
    coefficients: Array
    histogram: bool = False

    @cached_property
    def resolved_ends(self) -> Array:
        """For each steady case, the speed up to which F_0 is resolved: its first negative coefficient past the bulk.

        What follows is ringing and rounding noise. It is infinite where no coefficient is.
        """
        isotropic = self.coefficients[..., self.harmonics.index((0, 0))]
        padded = np.concatenate([self.knots[[0, 0]], self.knots, self.knots[[-1, -1]]])
        centres = (padded[:-2] + padded[1:-1] + padded[2:]) / 3  # of the cubic splines
        is_past_bulk = centres > centres[(isotropic * centres**3).argmax(axis=-1)][..., None]
        return np.where(is_past_bulk & (isotropic < 0), centres, np.inf).min(axis=-1)

    def evaluate_steady(self, energies: Array, l: int, m: int) -> Array:
        """Like `evaluate`, but zero past `resolved_ends`, and with no negative F_0."""
        values = self.evaluate(energies, l, m)
        if self.histogram or (l, m) not in self.harmonics:
            return values
        values = np.where(energies > self.resolved_ends[..., None] ** 2, 0.0, values)
        return np.maximum(values, 0.0) if l == 0 else values

    def steady_function(self) -> Callable[[Array], Array]:
        """`evaluate_steady` of the first case's F_0, as a function of eV for a caller that asks at each step."""
        isotropic = spline(self.knots, self.coefficients[0, :, self.harmonics.index((0, 0))] / 2, 3)
        highest = min(self.resolved_ends[0], self.knots[-1]) ** 2
        return lambda energies: np.where(energies > highest, 0.0, np.maximum(isotropic(np.sqrt(energies)), 0.0))

    def evaluate(self, energies: Array, l: int, m: int) -> Array:
        """F_lm = √(2l+1) f_lm / 2 in eV^-3/2, with shape (cases, [times], energies); zero past the grid."""
        if (l, m) not in self.harmonics:
            by_symmetry = l <= max(self.harmonics)[0] and not self.histogram
            absent = 0.0 if by_symmetry else np.nan
            return np.full((*self.coefficients.shape[:-2], len(energies)), absent)
        coefficients = np.moveaxis(self.coefficients[..., self.harmonics.index((l, m))], -1, 0)
        speeds = np.sqrt(energies)
        inside = speeds.clip(max=self.knots[-1])
        if self.histogram:
            centres = 0.75 * np.diff(self.knots**4) / np.diff(self.knots**3)
            ends = np.concatenate([coefficients[:1], coefficients, coefficients[-1:]])
            values = _spline_values(np.r_[0.0, centres, self.knots[-1]], ends, 1, inside)
        else:
            values = _spline_values(self.knots, coefficients, 3 - l % 2, inside)
        values = np.moveaxis(values, 0, -1)
        return np.sqrt(2 * l + 1) / 2 * np.where(speeds <= self.knots[-1], values, 0.0)
