"""The linear terms of the equation: which angular matrix multiplies which radial table.

A test function is φ(x) Y_a and a trial function χ(x) Y_b, with x the speed. ⟨…⟩ is the mean over the directions n.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np

from ..basis import harmonics as sphere
from ..basis.harmonics import Harmonics, Y, Z
from ..constants import Array, Indices
from .radial import Table


class Term(IntEnum):
    """The terms of the linear operator. A row of weights, one for each, describes a case's combination.

    The weight of `COLLISIONS` must be −1 or 0 in a `System`, whose factors do not scale the collisions of l = 0. A
    factor on collisions belongs in `Radial.weights`.
    """

    MASS = 0
    FIELD = 1  # along z
    VELOCITY = 2  # along z
    ROTATION_Y = 3
    ROTATION_Z = 4
    COLLISIONS = 5


@dataclass(frozen=True, eq=False)
class Form:
    """A sum of products of an angular factor and a radial table. Each product is a *link* between two harmonics.

    Attributes:
        links: rows of (test harmonic, trial harmonic, table).
        angular: each link's factor.
        terms: the `Term` that each link belongs to.
    """

    links: Indices
    angular: Array
    terms: Indices

    @staticmethod
    def of(term: Term, angular: Array, first_table: int, test: Harmonics) -> Form:
        """The links of an `angular` matrix. An even test harmonic takes `first_table`, and an odd one the next."""
        a, b = np.nonzero(angular)
        links = np.column_stack([a, b, first_table + sphere.degrees(test)[a] % 2])
        return Form(links, angular[a, b], np.full(len(a), term))


@cache
def velocity(test: Harmonics, trial: Harmonics, axis: int) -> Form:
    """V_i = ⟨Y_a n_i Y_b⟩ ∫ x³ φ χ dx."""
    return Form.of(Term.VELOCITY, sphere.direction(test, trial, axis), Table.SPEED, test)


def _field(harmonics: Harmonics) -> list[Form]:
    """The acceleration by the electric field, between a test harmonic of even degree q and a trial one of degree l:

        ⟨Y_a n_z Y_b⟩ ∫ x² (φ′ + k φ/x) χ dx,        k = −q for l = q + 1, and k = q + 1 for l = q − 1

    The odd rows are minus the transpose of the even rows, so no electron leaves the grid.
    """
    l = sphere.degrees(harmonics)
    q = l[:, None]
    k = np.where(l > q, -q, q + 1)
    even_rows = np.where(q % 2 == 0, sphere.direction(harmonics, harmonics, Z), 0.0)
    factors = {Table.SLOPE: even_rows, Table.OVER_SPEED: even_rows * k}
    return [Form.of(Term.FIELD, angular - angular.T, table, harmonics) for table, angular in factors.items()]


@cache
def terms_of(harmonics: Harmonics, magnetic: bool, anisotropic: bool) -> tuple[Form, list[int]]:
    """All the terms on these harmonics, and the l of each table of `Radial.damping` that must follow `Table`.

    The collisions of l = 0 are no part of it.
    """
    l = sphere.degrees(harmonics)
    damped = np.flatnonzero(l > 0)
    # Isotropic scattering damps every l alike, so l = 1 stands for all the odd ones, and l = 2 for the even ones.
    damped_as = l[damped] if anisotropic else 2 - l[damped] % 2
    degrees, tables = np.unique(damped_as, return_inverse=True)
    links = np.column_stack([damped, damped, Table.DAMPING + tables])
    forms = [
        Form(links, np.ones(len(damped)), np.full(len(damped), Term.COLLISIONS)),
        Form.of(Term.MASS, np.eye(len(harmonics)), Table.EVEN_MASS, harmonics),
        *_field(harmonics),
        velocity(harmonics, harmonics, Z),
    ]
    if magnetic:
        forms.append(Form.of(Term.ROTATION_Y, sphere.rotation(harmonics, Y), Table.EVEN_MASS, harmonics))
        forms.append(Form.of(Term.ROTATION_Z, sphere.rotation(harmonics, Z), Table.EVEN_MASS, harmonics))
    whole = Form(
        links=np.concatenate([one.links for one in forms]),
        angular=np.concatenate([one.angular for one in forms]),
        terms=np.concatenate([one.terms for one in forms]),
    )
    return whole, degrees.tolist()
