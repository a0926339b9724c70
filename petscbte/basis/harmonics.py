"""Real spherical harmonics Y_lm, with mean square 1 over the sphere, and the sets of them that a symmetry allows.

Y_00 = 1, and Y_11, Y_1,−1 and Y_10 are √3 times n_x, n_y and n_z. −E is along z, and B lies in the y–z plane.
"""

from __future__ import annotations

from enum import IntEnum
from functools import cache

import numpy as np
from scipy import special

from ..constants import Array

Harmonic = tuple[int, int]
Harmonics = tuple[Harmonic, ...]
X, Y, Z = 0, 1, 2
ISOTROPIC: Harmonic = (0, 0)
DIPOLES: Harmonics = ((1, 1), (1, -1), (1, 0))  # along x, y and z


class Symmetry(IntEnum):
    """How B lies to E."""

    AXIAL = 0  # no magnetic field
    PARALLEL = 1
    CROSSED = 2
    OBLIQUE = 3

    @staticmethod
    def of(magnetic_field: Array, angle: Array) -> Array:
        cases = [magnetic_field == 0, angle % 180 == 0, angle == 90]
        return np.select(cases, [Symmetry.AXIAL, Symmetry.PARALLEL, Symmetry.CROSSED], Symmetry.OBLIQUE)


@cache
def sector(terms: int, symmetry: Symmetry, axis: int = Z) -> Harmonics:
    """The harmonics that the equation couples to the dipole along `axis`. Those of z hold the distribution itself.

    They run from high l to low: an LU without pivoting must eliminate the damped harmonics before l = 0.
    """

    def allowed(m: int) -> bool:
        if symmetry == Symmetry.OBLIQUE:
            return True
        if symmetry == Symmetry.CROSSED:
            return (m < 0) == (axis == Y)
        if axis == Z:
            return m == 0
        return abs(m) == 1 if symmetry == Symmetry.PARALLEL else m == DIPOLES[axis][1]

    return tuple((l, m) for l in reversed(range(terms)) for m in range(-l, l + 1) if allowed(m))


def degrees(harmonics: Harmonics) -> np.ndarray:
    return np.array([l for l, _ in harmonics])


def _evaluate(harmonics: Harmonics, cosine: Array, azimuth: Array) -> Array:
    l, m = np.array(harmonics).T[:, :, None]
    order = np.abs(m)
    norm = np.sqrt((2 * l + 1) * (1 + (m != 0)) / special.poch(l - order + 1, 2 * order))
    around = np.where(m < 0, np.sin(order * azimuth), np.cos(order * azimuth))
    return (-1.0) ** order * norm * special.lpmv(order, l, cosine) * around


@cache
def gaunt(first: Harmonics, second: Harmonics, third: Harmonics) -> Array:
    """⟨Y_a Y_b Y_c⟩ over three sets, by a quadrature that is exact for them."""
    sets = (first, second, third)
    cosine, weights = np.polynomial.legendre.leggauss(sum(max(l for l, _ in one) for one in sets) // 2 + 1)
    turns = sum(max(abs(m) for _, m in one) for one in sets) + 1
    azimuth = np.tile(2 * np.pi * np.arange(turns) / turns, len(cosine))
    a, b, c = (_evaluate(one, np.repeat(cosine, turns), azimuth) for one in sets)
    means = (a[:, None] * b * np.repeat(weights, turns) / (2 * turns)) @ c.T
    return np.where(np.abs(means) > 1e-11, means, 0.0)


def direction(test: Harmonics, trial: Harmonics, axis: int) -> Array:
    """⟨Y_a n_i Y_b⟩."""
    return gaunt(test, trial, (DIPOLES[axis],))[:, :, 0] / np.sqrt(3)


@cache
def rotation(harmonics: Harmonics, axis: int) -> Array:
    """⟨Y_a (n×∇)_i Y_b⟩, from the identity (n×∇)_i = ½ ε_ijk n_j ∇² n_k."""
    orders = {abs(m) + step for _, m in harmonics for step in (-1, 0, 1)}
    between = tuple((l, m) for l in range(degrees(harmonics).max() + 2) for m in range(-l, l + 1) if abs(m) in orders)
    laplacian = -degrees(between) * (degrees(between) + 1.0)
    j, k = (direction(harmonics, between, (axis + step) % 3) for step in (1, 2))
    matrix = 0.5 * ((j * laplacian) @ k.T - (k * laplacian) @ j.T)
    return np.where(np.abs(matrix) > 1e-9, matrix, 0.0)
