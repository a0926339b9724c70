"""A table as flat arrays. The same ones go into its file, to the Numba kernel and to the C reader."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compiled import Integers2, Reals1, Reals2, Reals3
from .box import Box
from .columns import Column
from .tree import Cut, Patch, Polynomials, Tree

# What a leaf has in place of the axis of a cut.
FITTED = -1
FAILED = -2
PENDING = -3
# The C reader has the same two limits.
HIGHEST_DEGREE = 31
LARGEST_BASIS = 512  # functions in one patch
LOW, HIGH, OFFSET, LEAST, MOST, IS_FRACTION = range(6)  # the columns of `Layout.axes`


class Layout(NamedTuple):
    """Nodes are in the order of their keys, so the first child of a cut is the next node.

    Attributes:
        axes: for each, its ends, its offset, the ends with room for rounding, and whether it is a fraction.
        unheld: one number, the share of the gas that the fractions of the axes and the rest divide.
        powers: (columns, axes + 1), as in `Column`.
        nodes: for a cut, its axis and its second child. For a leaf, its kind and, if it is fitted, its patch.
        overlaps: for each node that is a cut, its start and its end.
        spans: for each patch, its first basis function and the number of them.
        bounds: (patches, axes, 2).
        errors: for each patch.
        amplitudes: (patches, columns, 2).
        degrees: (basis functions, axes).
        coefficients: for each patch in turn, its (columns, basis functions).
    """

    axes: Reals2
    unheld: Reals1
    powers: Integers2
    nodes: Integers2
    overlaps: Reals2
    spans: Integers2
    bounds: Reals3
    errors: Reals1
    amplitudes: Reals3
    degrees: Integers2
    coefficients: Reals1

    def polynomials(self, patch: int) -> Polynomials:
        first, count = self.spans[patch]
        columns = len(self.powers)
        coefficients = self.coefficients[first * columns : (first + count) * columns].reshape(columns, count)
        return Polynomials(self.degrees[first : first + count], coefficients, self.amplitudes[patch])


def flatten(box: Box, columns: Sequence[Column], tree: Tree) -> Layout:
    """The layout of a tree as it is now."""
    index = {key: position for position, key in enumerate(sorted(tree))}
    nodes = np.zeros((len(tree), 2), dtype=np.intp)
    overlaps = np.zeros((len(tree), 2))
    fitted: list[Patch] = []
    fits: list[Polynomials] = []
    for key, position in index.items():
        node = tree[key]
        if isinstance(node, Cut):
            nodes[position] = node.axis, index[key + "1"]
            overlaps[position] = node.start, node.end
        elif isinstance(node, Patch) and node.polynomials is not None:
            nodes[position] = FITTED, len(fitted)
            fitted.append(node)
            fits.append(node.polynomials)
        else:
            nodes[position, 0] = FAILED if isinstance(node, Patch) else PENDING
    counts = np.array([len(one.degrees) for one in fits], dtype=np.intp)
    return Layout(
        np.array([[one.low, one.high, one.offset, *one.accepted, one.species is not None] for one in box.axes]),
        np.array([box.unheld], dtype=float),
        np.array([column.powers for column in columns], dtype=np.intp),
        nodes,
        overlaps,
        np.stack([np.cumsum(counts) - counts, counts], axis=1),
        np.array([one.bounds for one in fitted]).reshape(len(fitted), len(box.axes), 2),
        np.array([one.error for one in fitted], dtype=float),
        np.array([one.amplitudes for one in fits]).reshape(len(fitted), len(columns), 2),
        np.concatenate([np.zeros((0, len(box.axes)), dtype=np.intp), *(one.degrees for one in fits)]),
        np.concatenate([np.zeros(0), *(one.coefficients.ravel() for one in fits)]),
    )
