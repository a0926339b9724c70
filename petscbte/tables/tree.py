"""The binary tree that cuts a box into overlapping patches.

A node's key is its path from the root, such as "011". What becomes of a node depends only on the box and on the solves
of that node and its ancestors, so the tree is the same in whatever order, and on whichever ranks, it grows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .. import limits
from ..constants import Array, Indices
from .box import Box

DEEPEST = 60  # cuts on the way to a patch; the C reader has the same limit
_OVERLAP = 0.025  # of the narrower child, on each side of a cut: wider costs solves, and narrower bends the derivatives
_MOST_FIRST_PATCHES = 100_000


@dataclass(frozen=True)
class Polynomials:
    """For each column, value = known factor × (a e^p − b e^−p), where p is a sum of products of Chebyshev polynomials.

    With b = 0, p is a logarithm. With b = a it is an inverse hyperbolic sine, which can pass through zero.

    Attributes:
        degrees: (basis functions, axes), the degree of each product along each axis.
        coefficients: (columns, basis functions).
        amplitudes: (columns, 2), with a and b.
    """

    degrees: Indices
    coefficients: Array
    amplitudes: Array


@dataclass(frozen=True)
class Effort:
    """How many `solves` a node took, and what they warned of."""

    solves: int = 0
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Setup:
    """The `knots` and Legendre `terms` that the solves of a region share, with the errors that were found for each.

    `gradient_terms` are those of the response to gradients, if they are fewer; or else 0.
    """

    knots: list[float]
    terms: float
    knots_error: float
    terms_error: float
    gradient_terms: int = 0


@dataclass(frozen=True)
class Pending:
    """A region, with the `bounds` (axes, 2) of its coordinates, that has not been solved.

    Attributes:
        share: of the whole work, as far as that can be foreseen.
        setup, inherited: those of its parent, if they serve it too; and the rows of the `Solves` that lie in it.
        error: of its parent's fit.
        stalls: how many cuts on the way here brought no gain.
    """

    bounds: Array
    share: float = 1.0
    setup: Setup | None = None
    inherited: Array = field(default_factory=lambda: np.zeros((0, 0)))
    error: float = math.inf
    stalls: int = 0


@dataclass(frozen=True)
class Cut:
    """Along `axis`, the first child's weight falls from 1 at `start` to 0 at `end`, and the second has the rest."""

    axis: int
    start: float
    end: float
    effort: Effort = Effort()

    @staticmethod
    def of(bounds: Array, axis: int, position: float = 0.5, effort: Effort = Effort()) -> Cut:
        """The cut of a region at this share of its width along `axis`."""
        low, high = bounds[axis].tolist()
        middle = low + position * (high - low)
        overlap = _OVERLAP * min(middle - low, high - middle)
        return Cut(axis, middle - overlap, middle + overlap, effort)

    def halves(self, bounds: Array) -> tuple[Array, Array]:
        first = bounds.copy()
        second = bounds.copy()
        first[self.axis, 1] = self.end
        second[self.axis, 0] = self.start
        return first, second


@dataclass(frozen=True)
class Patch:
    """A finished region. Where solves failed it has no `polynomials`. A `failure` says why `error` is too large."""

    bounds: Array
    polynomials: Polynomials | None
    error: float
    effort: Effort
    failure: str = ""


Node = Pending | Cut | Patch
Tree = dict[str, Node]


def plant(box: Box) -> Tree:
    """The tree before any solve, with each axis cut into pieces of about its `span`."""
    bounds = box.bounds
    pieces = [max(round((high - low) / axis.span), 1) for axis, (low, high) in zip(box.axes, bounds, strict=True)]
    limits.check("patches of so wide a box", math.prod(pieces), _MOST_FIRST_PATCHES)
    return dict(_divide("", bounds, np.array(pieces), 1 / math.prod(pieces)))


def _divide(key: str, bounds: Array, pieces: Indices, share: float) -> Iterator[tuple[str, Node]]:
    axis = int(pieces.argmax())
    if pieces[axis] == 1:
        yield key, Pending(bounds, share)
        return
    first = pieces.copy()
    second = pieces.copy()
    first[axis] //= 2
    second[axis] -= first[axis]
    cut = Cut.of(bounds, axis, first[axis] / pieces[axis])
    yield key, cut
    for side, half, its_pieces in zip("01", cut.halves(bounds), (first, second), strict=True):
        yield from _divide(key + side, half, its_pieces, share)


def pending(tree: Tree) -> dict[str, Pending]:
    return {key: node for key, node in sorted(tree.items()) if isinstance(node, Pending)}


def patches(tree: Tree) -> list[Patch]:
    return [node for _, node in sorted(tree.items()) if isinstance(node, Patch)]


def efforts(tree: Tree) -> list[Effort]:
    return [node.effort for _, node in sorted(tree.items()) if not isinstance(node, Pending)]


def new_nodes(tree: Tree, other: Tree) -> Tree:
    """The nodes of `other` that `tree` lacks, or has yet to solve."""
    return {
        key: node
        for key, node in other.items()
        if key not in tree or (isinstance(tree[key], Pending) and not isinstance(node, Pending))
    }


def merge(tree: Tree, other: Tree) -> None:
    """Add to `tree` what `other` has grown beyond it."""
    tree.update(new_nodes(tree, other))
