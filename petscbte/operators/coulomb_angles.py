"""The angular side of the Coulomb term: from harmonics to nodes on the sphere, and back.

At one speed, the flux of electrons in a direction is a small matrix, which the potentials give, times the vector
(f′, f/x, ∇f/x). It has a radial component, and one or two along the sphere. The nodes integrate its product with a test
function exactly, so every coupling between harmonics is kept at the cost of a few matrix products.

`directions` counts the components along the sphere: θ alone if the distribution is symmetric about z, or else θ and φ.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ..basis import harmonics as sphere
from ..basis.harmonics import Harmonics, Nodes, Symmetry
from ..constants import Array
from . import coulomb_kernel


def test_matrix(harmonics: Harmonics, nodes: Nodes, directions: int) -> Array:
    """From the flux to what multiplies φ′ and φ/x, with shape (2, harmonics, components, nodes)."""
    matrix = np.zeros((2, len(harmonics), 1 + directions, len(nodes.weights)))
    matrix[0, :, 0] = nodes.values(harmonics)
    gradient, _ = nodes.derivatives(harmonics)
    matrix[1, :, 1:] = gradient[:directions].swapaxes(0, 1)
    return matrix * nodes.weights


def trial_matrix(harmonics: Harmonics, nodes: Nodes, directions: int) -> Array:
    """From each harmonic's f′ and f/x to the vector, with shape (entries, nodes, 2, harmonics)."""
    matrix = np.zeros((2 + directions, len(nodes.weights), 2, len(harmonics)))
    matrix[0, :, 0] = matrix[1, :, 1] = nodes.values(harmonics).T
    gradient, _ = nodes.derivatives(harmonics)
    matrix[2:, :, 1] = gradient[:directions].swapaxes(1, 2)
    return matrix


def potential_matrix(harmonics: Harmonics, nodes: Nodes, directions: int) -> Array:
    """From each harmonic's running integrals to the matrix, with shape (components, entries, nodes, 4, harmonics)."""
    rows = [coulomb_kernel.coefficients(l) for l, _ in harmonics]
    parts = {name: np.array([row[name] for row in rows], dtype=float).T for name in rows[0]}
    gradient, hessian = nodes.derivatives(harmonics)
    value = nodes.values(harmonics).T[:, None]
    gradient = gradient[:directions].swapaxes(1, 2)[:, :, None]
    hessian = hessian[:directions, :directions].swapaxes(2, 3)[:, :, :, None]
    matrix = np.zeros((1 + directions, 2 + directions, len(nodes.weights), 4, len(harmonics)))
    matrix[0, 0] = parts["radial_diffusion"] * value
    matrix[0, 1] = parts["radial_friction"] * value
    matrix[0, 2:] = matrix[1:, 0] = parts["mixed_diffusion"] * gradient
    matrix[1:, 1] = parts["angular_friction"] * gradient
    matrix[1:, 2:] = parts["curvature"] * hessian
    for direction in range(directions):
        matrix[1 + direction, 2 + direction] += parts["angular_diffusion"] * value
    return matrix


@cache
def isotropic_kernels(terms: int) -> tuple[Array, Array]:
    """Collisions with the isotropic part, which keep each harmonic to itself; by l, from 0 on.

    The first (l, 2 test, 2 trial, 4 integrals) is for a harmonic in the isotropic potentials. The second is for the
    isotropic part in a harmonic's potentials.
    """
    harmonics = sphere.sector(terms, Symmetry.AXIAL)[::-1]
    nodes = Nodes.for_product(harmonics, harmonics)
    test = test_matrix(harmonics, nodes, directions=1)
    trial = trial_matrix(harmonics, nodes, directions=1)
    potential = potential_matrix(harmonics, nodes, directions=1)
    frozen = np.einsum("tain,ijnk,jnda->atdk", test, potential[..., 0], trial, optimize=True)
    moving = np.einsum("tain,ijnka,jnd->atdk", test, potential, trial[..., 0], optimize=True)
    return frozen, moving
