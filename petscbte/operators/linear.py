"""The linear terms of a batch of cases, in any combination."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compiled import Integers1, Integers2, Reals1, Reals2, Reals4, Reals5, kernel, pasted
from ..constants import Array, Indices
from .couplings import Couplings, add_links
from .device import Device, DeviceArray
from .forms import Term
from .isotropic import Isotropic, add_rows
from .matrices import Assembled
from .mixed import MixedCollisions
from .space import Space
from .system import System

_COLLISIONS = int(Term.COLLISIONS)


def weights_of(count: int, **weights: Array | float) -> Array:
    """Rows of weights for `Term`, by name; the others are zero."""
    rows = np.zeros((count, len(Term)))
    for name, weight in weights.items():
        rows[:, Term[name.upper()]] = weight
    return rows


class CompiledTerms(NamedTuple):
    """The fields of `Form`, the tables of `Couplings`, and the `Isotropic` matrix of the f_00 at `start`."""

    links: Integers2
    term_of: Integers1
    angular: Reals1
    shared: Reals4
    damping: Reals5
    layout: Integers2
    start: int
    first: Integers1
    end: Integers1
    origins: Integers1
    isotropic: Reals2


class LinearTerms:
    """The terms that `Term` names, for `count` cases with these collisions.

    On the host they are applied from their structure. A device holds each as a matrix, which is uploaded once.
    """

    def __init__(self, space: Space, collisions: MixedCollisions, count: int, device: Device) -> None:
        self.space = space
        self.device = device
        self.count = count
        self.collisions = collisions
        self._form, damped_rows = space.linear_form
        self._tables = space.radial.tables(space.structure.odd_family)
        self._damping = collisions.damping(damped_rows)
        self._set_of = collisions.composition_of(count)
        self._alone: dict[Term, Couplings] = {}
        self._assembled: dict[Term, Assembled] = {}

    @property
    def compiled(self) -> CompiledTerms:
        """The same terms, as compiled loops take them."""
        space, cache = self.space, self.collisions.cache
        if (key := (CompiledTerms, space.harmonics, space.structure)) not in cache:
            isotropic = self.isotropic or Isotropic.empty(0)
            form = self._form.links, self._form.terms, self._form.angular, self._tables, self._damping, space.layout
            start = space.isotropic.start if space.holds_electrons else 0
            cache[key] = CompiledTerms(
                *form, start, isotropic.first, isotropic.end, isotropic.origins, isotropic.values
            )
        return cache[key]

    @property
    def isotropic(self) -> Isotropic | None:
        """The collisions of l = 0, if the space has it."""
        return self.collisions.isotropic if self.space.holds_electrons else None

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
        assert weights[0, Term.COLLISIONS] in (0, -1), "the collisions of l = 0 take no weight; scale their parts"
        if isotropic is None and weights[0, Term.COLLISIONS]:
            isotropic = self.isotropic
        shape = space.size, space.layout, space.degrees, space.is_broken, space.idle
        return System(*shape, self.couplings(weights), isotropic, self._set_of)

    def apply(self, weights: Array, vectors: DeviceArray) -> DeviceArray:
        """The combination with these weights (cases, terms), times `vectors`."""
        if not self.device.shares_matrix_memory:
            return self._apply_assembled(weights, vectors)
        return _apply(self.compiled, weights, vectors)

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


@pasted
def add_terms(terms: CompiledTerms, weights: Array, vectors: Array, result: Array) -> None:
    """Add `LinearTerms.apply` to `result`: the couplings, and then the collisions of l = 0."""
    count, layout = len(vectors), terms.layout
    composition_of = np.arange(count) % len(terms.damping)
    couplings = Couplings(terms.links, np.empty((count, len(terms.links))), terms.shared, terms.damping, composition_of)
    for case in range(count):
        for link in range(len(terms.links)):
            couplings.factors[case, link] = weights[case, terms.term_of[link]] * terms.angular[link]
        add_links(couplings, case, result[case], layout, vectors[case], layout)
        weight = weights[case, _COLLISIONS]
        if weight != 0 and len(terms.first):
            matrix = terms.isotropic[composition_of[case]]
            add_rows(result[case], vectors[case], terms.start, terms.first, terms.end, terms.origins, matrix, weight)


@kernel
def _apply(terms: CompiledTerms, weights: Reals2, vectors: Reals2) -> Array:
    result = np.zeros(vectors.shape)
    add_terms(terms, weights, vectors, result)
    return result
