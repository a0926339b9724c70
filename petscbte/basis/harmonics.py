"""Real spherical harmonics Y_lm, with mean square 1 over the sphere, and the sets of them that a symmetry allows.

Y_00 = 1, and Y_11, Y_1,−1 and Y_10 are √3 times n_x, n_y and n_z. −E is along z, and B lies in the y–z plane.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np

from ..constants import Array

Harmonic = tuple[int, int]  # the degree l, and the order m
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
        """Each case's symmetry, from its B/N and the angle in degrees between E and B."""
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
    """The l of each harmonic."""
    return np.array([l for l, _ in harmonics])


@dataclass(frozen=True)
class Nodes:
    """A quadrature of means over the sphere: Gauss points in cos θ, times even steps in the azimuth."""

    cosine: Array
    azimuth: Array
    weights: Array  # flattened, with the azimuth fastest

    @staticmethod
    def for_product(*sets: Harmonics) -> Nodes:
        """The rule that is exact for a product of one harmonic of each set."""
        degree = sum(max(l for l, _ in one) for one in sets)  # of the product
        cosine, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
        orders = [{m for _, m in one} for one in sets]
        azimuths = sum(max(map(abs, own)) for own in orders) + 1
        if azimuths == 3 and orders.count({1}) == 2:  # cos² and sin² both have their mean at π/4
            azimuths = 1
        azimuth = np.pi / 4 + 2 * np.pi * np.arange(azimuths) / azimuths
        return Nodes(cosine, azimuth, np.repeat(weights, azimuths) / (2 * azimuths))

    def values(self, harmonics: Harmonics) -> Array:
        """Y at the nodes, with shape (harmonics, nodes)."""
        return evaluate(harmonics, self.cosine[:, None], self.azimuth).reshape(len(harmonics), -1)

    def derivatives(self, harmonics: Harmonics) -> tuple[Array, Array]:
        """The gradient (2, harmonics, nodes) and the Hessian (2, 2, harmonics, nodes) on the sphere, along θ and φ."""
        l, m = np.array(harmonics).T[:, :, None, None]
        cosine = self.cosine[:, None]
        sine = np.sqrt(1 - cosine**2)
        order = np.abs(m)
        polar = _polar(l, m, cosine)
        lower = _polar(np.maximum(l - 1, order), m, cosine) * np.sqrt((2 * l + 1) * (l**2 - m**2) / (2 * l - 1))
        polar_slope = (l * cosine * polar - lower) / sine
        around = _around(m, self.azimuth)
        around_slope = -m * _around(-m, self.azimuth)
        gradient = np.stack([polar_slope * around, polar * around_slope / sine])
        phi_phi = (cosine * polar_slope - m**2 * polar / sine) * around / sine
        theta_phi = (polar_slope - cosine * polar / sine) * around_slope / sine
        theta_theta = -l * (l + 1) * polar * around - phi_phi  # as the trace is ∇²Y = −l(l+1) Y
        hessian = np.array([[theta_theta, theta_phi], [theta_phi, phi_phi]])
        return gradient.reshape(2, len(harmonics), -1), hessian.reshape(2, 2, len(harmonics), -1)


def _polar(l: Array, m: Array, cosine: Array) -> Array:
    """The factor of Y_lm in θ: the normalised Legendre function P_l^m. `scipy.special` would be slow to import.

    It starts from P_m^m ∝ sinᵐθ, and follows the recurrence

        cos θ P_(l−1) = r_l P_l + r_(l−1) P_(l−2),        r_l = √((l² − m²) / (4l² − 1))
    """
    order = np.abs(m)
    doubled = 2.0 * np.arange(1, order.max() + 1)
    diagonal = np.sqrt(np.cumprod(np.r_[1.0, (doubled + 1) / doubled]))
    sine = np.sqrt((1 - cosine) * (1 + cosine))
    current = diagonal[order] * np.where(m == 0, 1.0, np.sqrt(2)) * sine**order
    previous = ratio = np.zeros(())
    found = np.where(l == order, current, 0.0)
    for step in range(1, (l - order).max() + 1):
        degree = order + step
        next_ratio = np.sqrt((degree**2 - order**2) / (4 * degree**2 - 1))
        previous, current = current, (cosine * current - ratio * previous) / next_ratio
        ratio = next_ratio
        found = np.where(l == degree, current, found)
    return found


def _around(m: Array, azimuth: Array) -> Array:
    """The factor of Y_lm in the azimuth φ: cos mφ, or sin |m|φ for a negative m."""
    return np.where(m < 0, np.sin(-m * azimuth), np.cos(m * azimuth))


def evaluate(harmonics: Harmonics, cosine: Array, azimuth: Array) -> Array:
    """Y in the directions that `cosine` and `azimuth` broadcast to, after a first axis of harmonics."""
    l, m = np.array(harmonics).T.reshape(2, -1, *[1] * cosine.ndim)
    return _polar(l, m, cosine) * _around(m, azimuth)


def direction(test: Harmonics, trial: Harmonics, axis: int) -> Array:
    """⟨Y_a n_i Y_b⟩: the mean over the sphere, with n_i the component of the direction along `axis`."""
    dipole = (DIPOLES[axis],)
    nodes = Nodes.for_product(test, trial, dipole)
    means = (nodes.values(test) * nodes.values(dipole) * nodes.weights) @ nodes.values(trial).T / np.sqrt(3)
    return np.where(np.abs(means) > 1e-11, means, 0.0)  # rounding must not link harmonics that a symmetry keeps apart


def rotation(harmonics: Harmonics, axis: int) -> Array:
    """⟨Y_a (n×∇)_i Y_b⟩, the rotation about `axis` by a magnetic field, from (n×∇)_i = ½ ε_ijk n_j ∇² n_k."""
    orders = {abs(m) + step for _, m in harmonics for step in (-1, 0, 1)}
    # The harmonics that a product with a component of n leads to.
    between = tuple((l, m) for l in range(degrees(harmonics).max() + 2) for m in range(-l, l + 1) if abs(m) in orders)
    laplacian = -degrees(between) * (degrees(between) + 1.0)
    j = direction(harmonics, between, (axis + 1) % 3)
    k = direction(harmonics, between, (axis + 2) % 3)
    matrix = 0.5 * ((j * laplacian) @ k.T - (k * laplacian) @ j.T)
    return np.where(np.abs(matrix) > 1e-9, matrix, 0.0)
