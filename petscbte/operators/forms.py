"""The linear terms: which angular matrix multiplies which radial table."""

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
    """The terms of the linear operator. A row of weights, one for each, describes a case's combination."""

    MASS = 0
    FIELD = 1  # along z
    VELOCITY = 2  # along z
    ROTATION_Y = 3
    ROTATION_Z = 4
    COLLISIONS = 5


@dataclass(frozen=True, eq=False)
class Form:
    """For each link (test harmonic, trial harmonic, table): its angular factor, and the term that it belongs to."""

    links: Indices
    angular: Array
    terms: Indices

    @staticmethod
    def of(term: Term, angular: Array, first_table: int, test: Harmonics) -> Form:
        """An even test harmonic takes `first_table`, and an odd one the next."""
        a, b = np.nonzero(angular)
        links = np.column_stack([a, b, first_table + sphere.degrees(test)[a] % 2])
        return Form(links, angular[a, b], np.full(len(a), term))


@cache
def velocity(test: Harmonics, trial: Harmonics, axis: int) -> Form:
    """V_i = ⟨Y_a n_i Y_b⟩ ∫ x³ φ χ dx."""
    return Form.of(Term.VELOCITY, sphere.direction(test, trial, axis), Table.SPEED, test)


def _field(harmonics: Harmonics) -> list[Form]:
    """⟨Y_a n_z Y_b⟩ ∫ x² (φ′ + k φ/x) χ dx for even q, with k = −q for l = q + 1, and k = q + 1 for l = q − 1.

    Odd rows are minus the transpose of even rows, so no electron leaves the grid.
    """
    l = sphere.degrees(harmonics)
    q = l[:, None]
    even_rows = sphere.direction(harmonics, harmonics, Z) * (q % 2 == 0)
    factors = {Table.SLOPE: even_rows, Table.OVER_SPEED: even_rows * np.where(l > q, -q, q + 1)}
    return [Form.of(Term.FIELD, angular - angular.T, table, harmonics) for table, angular in factors.items()]


@cache
def terms_of(harmonics: Harmonics, magnetic: bool, anisotropic: bool) -> tuple[Form, list[int]]:
    """All the terms on these harmonics, and the l of each table of `Radial.damping` that must follow `Table`.

    The collisions of l = 0 are no part of it.
    """
    l = sphere.degrees(harmonics)
    damped = np.flatnonzero(l > 0)
    degrees, tables = np.unique(l[damped] if anisotropic else 2 - l[damped] % 2, return_inverse=True)
    links = np.column_stack([damped, damped, Table.DAMPING + tables])
    forms = [
        Form(links, np.ones(len(damped)), np.full(len(damped), Term.COLLISIONS)),
        Form.of(Term.MASS, np.eye(len(harmonics)), Table.EVEN_MASS, harmonics),
        *_field(harmonics),
        velocity(harmonics, harmonics, Z),
    ]
    for term, axis in ((Term.ROTATION_Y, Y), (Term.ROTATION_Z, Z)) if magnetic else ():
        forms.append(Form.of(term, sphere.rotation(harmonics, axis), Table.EVEN_MASS, harmonics))
    columns = zip(*((one.links, one.angular, one.terms) for one in forms), strict=True)
    return Form(*map(np.concatenate, columns)), degrees.tolist()
