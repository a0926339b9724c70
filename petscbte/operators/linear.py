"""The linear terms of a batch of cases, in any combination."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..basis.harmonics import Symmetry
from ..basis.splines import CUBIC
from ..constants import Array, Indices
from .couplings import Couplings
from .device import Device, DeviceArray
from .forms import Term, terms_of
from .isotropic import Isotropic
from .matrices import Assembled
from .space import Space
from .system import System


def weights_of(count: int, **weights: Array | float) -> Array:
    """Rows of weights for `Term`, by name; the others are zero."""
    rows = np.zeros((count, len(Term)))
    for name, weight in weights.items():
        rows[:, Term[name.upper()]] = weight
    return rows


class LinearTerms:
    """The terms that `Term` names, for cases whose collision parts have the weights `mixtures`.

    On the host they are applied from their structure. A device holds each as a matrix, which is uploaded once.
    """

    def __init__(self, space: Space, mixtures: Array, device: Device) -> None:
        self.space = space
        self.device = device
        self.count = len(mixtures)
        radial, odd_family = space.radial, space.structure.odd_family
        magnetic = space.structure.symmetry != Symmetry.AXIAL
        self._form, degrees = terms_of(space.harmonics, magnetic, radial.is_anisotropic)
        self._tables = radial.tables(odd_family)
        rows = tuple((l, odd_family if l % 2 else CUBIC) for l in degrees)

        def damping(sets: Array) -> Array:
            channels = sets[:, : len(radial.collisions.channels)]
            tables = [channels @ radial.damping(*row).reshape(channels.shape[1], -1) for row in rows]
            return np.stack(tables, axis=1).reshape(len(sets), len(rows), 4, 4, -1)

        self._damping = radial.for_mixtures(rows, mixtures, damping)
        self._mixtures = mixtures
        self._set_of = np.arange(self.count) % len(self._damping)  # a sweep of the field has only one
        self._alone: dict[Term, Couplings] = {}
        self._assembled: dict[Term, Assembled] = {}

    @cached_property
    def isotropic(self) -> Isotropic | None:
        """The collisions of l = 0, if the space has it."""
        radial = self.space.radial
        if not self.space.holds_electrons:
            return None
        return radial.for_mixtures(
            "isotropic", self._mixtures, lambda sets: radial.isotropic.mixed(sets, radial.grid.size)
        )

    def couplings(self, weights: Array) -> Couplings:
        factors = weights.take(self._form.terms, axis=1) * self._form.angular
        return Couplings(self._form.links, factors, self._tables, self._damping, self._set_of)

    def alone(self, term: Term) -> Couplings:
        if term not in self._alone:
            self._alone[term] = self.couplings(weights_of(self.count, **{term.name: 1.0}))
        return self._alone[term]

    def system(self, weights: Array, isotropic: Isotropic | None = None) -> System:
        """A combination in which the collisions have the weight −1, or are absent. Those of l = 0 may be replaced."""
        space = self.space
        if isotropic is None and weights[:, Term.COLLISIONS].any():
            isotropic = self.isotropic
        shape = space.size, space.layout, space.degrees, space.is_broken, space.idle
        return System(*shape, self.couplings(weights), isotropic, self._set_of)

    def apply(self, weights: Array, vectors: DeviceArray) -> DeviceArray:
        """The combination with these weights (cases, terms), times `vectors`."""
        if not self.device.shares_matrix_memory:
            return self._apply_assembled(weights, vectors)
        space, result = self.space, np.zeros(vectors.shape)
        self.couplings(weights).add_product(result, space.layout, vectors, space.layout)
        collisions = weights[:, Term.COLLISIONS].copy()
        if collisions.any() and self.isotropic is not None:
            self.isotropic.add_product(result, vectors, space.isotropic.start, self._set_of, collisions)
        return result

    def apply_transposed(self, weights: Array, vectors: Array, cases: Indices | None = None) -> Array:
        """Likewise with the transpose, on the host. Each of `vectors` may belong to any of the `cases`."""
        space, result = self.space, np.zeros(vectors.shape)
        cases = np.arange(self.count) if cases is None else cases
        self.couplings(weights).of_cases(cases).transposed().add_product(result, space.layout, vectors, space.layout)
        if self.isotropic is not None:
            factors = weights[cases, Term.COLLISIONS]
            self.isotropic.transposed().add_product(
                result, vectors, space.isotropic.start, self._set_of[cases], factors
            )
        return result

    def _apply_assembled(self, weights: Array, vectors: DeviceArray) -> DeviceArray:
        result = self.device.xp.zeros_like(vectors)
        factors = self.device.array(-weights)
        for term in map(Term, np.flatnonzero(weights.any(axis=0))):
            if term not in self._assembled:
                system = self.system(weights_of(self.count, **{term.name: -1.0}))
                self._assembled[term] = Assembled(system.matrix(np.arange(self.space.size)), self.device)
            result += factors[:, term : term + 1] * (self._assembled[term] @ vectors)
        return result

    def destroy(self) -> None:
        while self._assembled:
            self._assembled.popitem()[1].destroy()
