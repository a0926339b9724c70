"""Evaluates a table's `Layout` at many points. The C reader follows the same steps."""

import math

import numpy as np

from ..compiled import Integers1, Reals1, Reals2, helper, inlined, kernel, unsigned
from ..constants import Array, Indices
from .layout import FITTED, HIGH, HIGHEST_DEGREE, IS_FRACTION, LARGEST_BASIS, LEAST, LOW, MOST, OFFSET, PENDING, Layout
from .tree import DEEPEST

VALUES = -1  # in place of an axis: no derivative is wanted
_AT_ONCE = 4  # columns whose sums go side by side


@inlined
def _chebyshev(x: float, highest: int, values: Array, slopes: Array, axis: int) -> None:
    """T_n(x) and its derivative, for n up to `highest`."""
    values[axis, 0] = 1.0
    values[axis, 1] = x
    slopes[axis, 0] = 0.0
    slopes[axis, 1] = 1.0
    for n in range(2, highest + 1):
        values[axis, n] = 2 * x * values[axis, n - 1] - values[axis, n - 2]
        slopes[axis, n] = 2 * values[axis, n - 1] + 2 * x * slopes[axis, n - 1] - slopes[axis, n - 2]


@helper
def _polynomials(coefficients: Array, start: int, functions: int, columns: Indices, basis: Array, found: Array) -> None:
    """Each column's sum over the basis functions. Four columns go side by side, since one sum would wait for itself."""
    last = len(columns) - 1
    for index in range(0, len(columns), _AT_ONCE):
        at0 = unsigned(start + functions * columns[index])
        at1 = unsigned(start + functions * columns[min(index + 1, last)])
        at2 = unsigned(start + functions * columns[min(index + 2, last)])
        at3 = unsigned(start + functions * columns[min(index + 3, last)])
        sum0 = sum1 = sum2 = sum3 = 0.0
        for function in range(unsigned(functions)):
            sum0 += coefficients[at0 + function] * basis[function]
            sum1 += coefficients[at1 + function] * basis[function]
            sum2 += coefficients[at2 + function] * basis[function]
            sum3 += coefficients[at3 + function] * basis[function]
        found[index] = sum0
        found[index + 1] = sum1
        found[index + 2] = sum2
        found[index + 3] = sum3


@inlined
def _factor(powers: Indices, column: int, variables: Array, changes: Array) -> tuple[float, float]:
    """A column's known factor, and its derivative where the variables have these `changes`."""
    factor = 1.0
    slope = 0.0
    for index in range(len(variables)):
        power = powers[column, index]
        if power != 0:
            base = variables[index]
            change = changes[index]
            if power < 0:
                base = 1 / base if base > 0 else math.nan
                change *= -base * base
            for _ in range(abs(power)):
                slope = slope * base + factor * change
                factor *= base
    return factor, slope


@kernel
def evaluate(
    layout: Layout, points: Reals2, columns: Integers1, along: int, found: Reals2, errors: Reals1, lacking: Integers1
) -> None:
    """Fill `found` (columns, cells) with the values at `points` (axes, cells), or their derivatives `along` an axis.

    A value is its known factor times Σ w (a e^p − b e^−p) / Σ w, over the patches that overlap at the cell. The weight
    w is the product of 3t² − 2t³, or of 1 minus that, over the cuts whose overlap the cell has crossed by the share t.

    `errors` gets NaN outside the box, and infinity where solves failed or have not been made. Values are then NaN.
    `lacking` gets a 1 for each pending node that a cell needs.
    """
    axes, unheld, powers, nodes, overlaps, spans, bounds, patch_errors, amplitudes, degrees, coefficients = layout
    count = len(axes)
    variables = np.empty(count + 1)  # the value of each axis, and the rest of the gas
    changes = np.empty(count + 1)
    coordinates = np.empty(count)
    chebyshev = np.empty((count, HIGHEST_DEGREE + 1))
    chebyshev_slopes = np.empty((count, HIGHEST_DEGREE + 1))
    basis = np.empty(LARGEST_BASIS)
    basis_slopes = np.empty(LARGEST_BASIS)
    exponents = np.empty(len(columns) + _AT_ONCE)
    exponent_slopes = np.empty(len(columns) + _AT_ONCE)
    has_factor = np.empty(len(columns), np.intp)
    sums = np.empty((2, len(columns)))
    waiting = np.empty(DEEPEST + 2, np.intp)
    weights = np.empty((DEEPEST + 2, 2))  # of the waiting nodes, with their slopes along the coordinate
    highest = np.empty((len(spans), count), np.intp)  # degree of each patch along each axis; -1 until it is needed
    for patch in range(len(spans)):
        highest[patch, 0] = -1
    for index in range(len(columns)):
        has_factor[index] = 0
        for axis in range(count + 1):
            has_factor[index] |= powers[columns[index], axis]
    for axis in range(count):
        changes[axis] = axis == along
    changes[count] = -axes[along, IS_FRACTION] if along >= 0 else 0.0

    for cell in range(points.shape[1]):
        inside = True
        rest = unheld[0]
        for axis in range(count):
            value = points[axis, cell]
            inside &= axes[axis, LEAST] <= value <= axes[axis, MOST]
            variables[axis] = min(max(value, axes[axis, LOW]), axes[axis, HIGH])
            coordinates[axis] = math.log(variables[axis] + axes[axis, OFFSET])
            rest -= axes[axis, IS_FRACTION] * variables[axis]
        variables[count] = max(rest, 0.0)
        for index in range(len(columns)):
            sums[0, index] = sums[1, index] = 0.0
        total = total_slope = error = 0.0
        complete = True
        waiting[0] = 0
        weights[0, 0] = 1.0
        weights[0, 1] = 0.0
        depth = 1 if inside else 0  # of the stack `waiting`, with which the tree is walked
        while depth:
            depth -= 1
            node = waiting[depth]
            weight = weights[depth, 0]
            weight_slope = weights[depth, 1]
            while nodes[node, 0] >= 0:
                axis = nodes[node, 0]
                width = overlaps[node, 1] - overlaps[node, 0]
                across = (coordinates[axis] - overlaps[node, 0]) / width
                if 0 < across < 1:  # both children count, blended by a cubic step
                    step = across * across * (3 - 2 * across)
                    step_slope = 6 * across * (1 - across) / width * changes[axis]
                    waiting[depth] = nodes[node, 1]
                    weights[depth, 0] = weight * step
                    weights[depth, 1] = weight_slope * step + weight * step_slope
                    weight_slope -= weights[depth, 1]
                    weight *= 1 - step
                    depth += 1
                node = nodes[node, 1] if across >= 1 else node + 1
            if nodes[node, 0] == PENDING:
                lacking[node] = 1
                complete = False
            if nodes[node, 0] != FITTED:
                continue

            patch = nodes[node, 1]
            first = spans[patch, 0]
            functions = spans[patch, 1]
            if highest[patch, 0] < 0:
                for axis in range(count):
                    highest[patch, axis] = 0
                    for function in range(first, first + functions):
                        highest[patch, axis] = max(highest[patch, axis], degrees[function, axis])
            for function in range(functions):
                basis[function] = 1.0
                basis_slopes[function] = 2 / (bounds[patch, along, 1] - bounds[patch, along, 0])
            for axis in range(count):
                x = 2 * (coordinates[axis] - bounds[patch, axis, 0]) / (bounds[patch, axis, 1] - bounds[patch, axis, 0])
                _chebyshev(x - 1, highest[patch, axis], chebyshev, chebyshev_slopes, axis)
                for function in range(functions):
                    basis[function] *= chebyshev[axis, unsigned(degrees[unsigned(first + function), axis])]
                for function in range(functions if along >= 0 else 0):
                    degree = degrees[first + function, axis]
                    basis_slopes[function] *= (
                        chebyshev_slopes[axis, degree] if axis == along else chebyshev[axis, degree]
                    )
            _polynomials(coefficients, first * len(powers), functions, columns, basis, exponents)
            if along >= 0:
                _polynomials(coefficients, first * len(powers), functions, columns, basis_slopes, exponent_slopes)
            for index in range(len(columns)):
                column = unsigned(columns[index])
                grown = math.exp(exponents[index])
                rising = amplitudes[patch, column, 0] * grown
                falling = amplitudes[patch, column, 1] / grown if amplitudes[patch, column, 1] != 0 else 0.0
                sums[0, index] += weight * (rising - falling)
                if along >= 0:
                    slope = (rising + falling) * exponent_slopes[index]
                    sums[1, index] += weight * slope + weight_slope * (rising - falling)
            total += weight
            total_slope += weight_slope
            error += weight * patch_errors[patch]

        # The weights sum to 1, except beside a region where solves failed.
        known = complete and total > 0
        if known:
            errors[cell] = error / total
            share = 1 / total
        else:
            errors[cell] = math.inf if inside else math.nan
            share = math.nan
        for index in range(len(columns)):
            factor, factor_slope = (
                _factor(powers, columns[index], variables, changes) if has_factor[index] else (1.0, 0.0)
            )
            smooth = share * sums[0, index]
            if along < 0:
                found[index, cell] = factor * smooth
            else:
                slope = share * (sums[1, index] - total_slope * smooth) / (variables[along] + axes[along, OFFSET])
                found[index, cell] = factor * slope + factor_slope * smooth
