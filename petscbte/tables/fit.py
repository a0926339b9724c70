"""Least-squares Chebyshev polynomials through the solves of one patch.

The basis functions are products of Chebyshev polynomials, one for each axis. All columns share them, and they are added
greedily: first those that cut the residuals most. A rate that falls under the floor is called *faint*, and is fitted
apart, since only some of the solves know it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import lstsq, qr, svd

from ..constants import Array, Indices
from .layout import HIGHEST_DEGREE, LARGEST_BASIS
from .solves import Solves
from .tree import Polynomials

_SOLVES_PER_FUNCTION = 1.6  # with fewer, a fit swings between its points
_BASIS_GROWTH = 0.2  # by which the basis may grow between two looks at what would help
_LEAST_GAIN = 0.03  # of the best function's gain, that another must have to be added with it
_LEAST_FOR_LOGARITHM = 0.1  # of its error's scale, that a value must keep for its logarithm to be fitted
_FLOOR_OVER_COUNTED = 2.0  # a fit must be right from the floor up, even where the solve is under what counts

# Faint rates.
_LEAST_WEIGHT = 3e-2  # times the tolerance: it holds a rate far under the floor within a factor, and bends no other
_DEEPEST_GAP = 25.0  # in the logarithm: how far under the least known rate one that the solver gives as zero may be put
_NEAR_FLOOR = 0.5  # of the floor; a rate that is nowhere this high is fitted, but asks for no basis functions
_NOISE = 0.02  # of the tolerance: what solves on one grid scatter by
_LEAST_SIZE = 0.05  # of the noise, that any coefficient may have
_TRUSTED_DEPTHS = (1.0, 30.0, 1000.0)  # under the floor; a grid that ends early spoils the lowest rates first
_STEEPNESSES = (1.0, 10.0, 100.0)  # by which a faint rate may be steeper than all the other columns


def basis(bounds: Array, coordinates: Array, degrees: Indices) -> Array:
    """The design matrix (cases, functions): Π T_n(x) at the `coordinates` (cases, axes), with x from −1 to 1."""
    x = 2 * (coordinates - bounds[:, 0]) / (bounds[:, 1] - bounds[:, 0]) - 1
    found = np.ones((len(x), len(degrees)))
    for along, degrees_along in zip(x.T, degrees.T, strict=True):
        found *= chebvander(along, degrees_along.max(initial=0))[:, degrees_along]
    return found


def misfits(bounds: Array, polynomials: Polynomials, solves: Solves) -> Array:
    """The largest relative error of each column."""
    values, factors, scales, floors = solves.by_column()
    with np.errstate(all="ignore"):
        grown = np.exp(basis(bounds, solves.coordinates, polynomials.degrees) @ polynomials.coefficients.T)
        rising, falling = polynomials.amplitudes.T
        fitted = factors * (rising * grown - np.where(falling != 0, falling / grown, 0.0))
        scales = np.where(np.isinf(scales) & (fitted >= _FLOOR_OVER_COUNTED * floors), fitted, scales)
        errors = np.where((fitted == values) | np.isnan(values), 0.0, np.abs(fitted - values) / scales)
    return np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(axis=0)


@dataclass(frozen=True)
class _Faint:
    """A rate that falls under the floor at some solves: its logarithm, and its `heights` as multiples of the floor."""

    column: int
    logarithm: Array
    heights: Array

    def weights(self, tolerance: float, depth: float = 1.0) -> Array:
        """Of the solves, if they are trusted down to 1/`depth` of the floor."""
        return np.clip(depth * self.heights, _LEAST_WEIGHT * tolerance, 1.0)


def fit(bounds: Array, solves: Solves, degrees: Indices, aim: float, tolerance: float) -> Polynomials:
    """Add functions to `degrees` until the residuals are under `aim`, or the solves can carry no more."""
    amplitudes, plain, faint = _transform(bounds, solves)
    values = np.column_stack(list(plain.values()))
    targets = [(values, np.ones(len(solves)))]
    targets += [(one.logarithm[:, None], one.weights(tolerance)) for one in faint if one.heights.max() > _NEAR_FLOOR]
    most = min(int(len(solves) / _SOLVES_PER_FUNCTION), LARGEST_BASIS)
    while len(degrees) < most and len(candidates := _next_degrees(degrees)):
        design = basis(bounds, solves.coordinates, degrees)
        additions = basis(bounds, solves.coordinates, candidates)
        gains = np.sum([_gains(*target, design, additions, aim) for target in targets], axis=0)
        if not gains.any():
            break
        best = np.argsort(-gains, kind="stable")[: min(1 + int(_BASIS_GROWTH * len(degrees)), most - len(degrees))]
        degrees = np.vstack([degrees, candidates[best[gains[best] >= _LEAST_GAIN * gains.max()]]])
    design = basis(bounds, solves.coordinates, degrees)
    coefficients = np.zeros((len(amplitudes), len(degrees)))
    coefficients[list(plain)] = _least_squares(design, values).T
    sizes = np.abs(coefficients).max(axis=0) / (_NOISE * tolerance) + _LEAST_SIZE
    for one in faint:
        coefficients[one.column] = _fit_faint(design, sizes, one, tolerance)
    return Polynomials(degrees, coefficients, amplitudes)


def _least_squares(design: Array, values: Array) -> Array:
    return lstsq(design, values, lapack_driver="gelsy")[0]


def _fit_faint(design: Array, sizes: Array, rate: _Faint, tolerance: float) -> Array:
    """The coefficients of a faint rate. It is known in only a part of the patch, whose solves cannot settle them all.

    So ridge regression draws each coefficient to the size that it has in the other columns; `sizes` are those, in
    units of the noise. Cross-validation chooses how hard it draws, and how far under the floor solves are trusted.
    """
    counted = np.minimum(rate.heights, 1.0) ** 2
    highest = rate.logarithm.max()
    best_score = np.inf
    best = np.zeros(len(sizes))
    for depth in _TRUSTED_DEPTHS:
        weights = rate.weights(tolerance, depth)
        left, singular, right = svd(weights[:, None] * design * sizes, full_matrices=False, lapack_driver="gesvd")
        wanted = weights * (rate.logarithm - highest)
        for steepness in _STEEPNESSES:
            inverse = singular / (singular**2 + steepness**-2)
            solution = inverse * (left.T @ wanted)
            # The residual of a solve, had it been left out of the fit, is its residual over 1 − its leverage.
            leverage = np.minimum(left**2 @ (singular * inverse), 1 - 1e-12)
            left_out = (wanted - left @ (singular * solution)) / (1 - leverage) / weights
            score = float(np.linalg.norm(counted * left_out))
            if score < best_score:
                best_score = score
                best = sizes * (right.T @ solution)
    best[0] += highest
    return best


def _next_degrees(degrees: Indices) -> Indices:
    """The basis functions that are missing, though all those of lower degrees are there."""
    steps = np.eye(degrees.shape[1], dtype=np.intp)
    present = set(map(tuple, degrees.tolist()))
    above = sorted(set(map(tuple, (degrees[:, None] + steps).reshape(-1, len(steps)).tolist())) - present)

    def has_all_below(one: tuple[int, ...]) -> bool:
        return all((*one[:axis], degree - 1, *one[axis + 1 :]) in present for axis, degree in enumerate(one) if degree)

    found = [one for one in above if max(one) <= HIGHEST_DEGREE and has_all_below(one)]
    return np.array(found, dtype=np.intp).reshape(-1, len(steps))


def _gains(values: Array, weights: Array, design: Array, candidates: Array, aim: float) -> Array:
    """By how much each candidate would cut the squared residuals of the columns of `values` that miss the aim."""
    span = qr(weights[:, None] * design, mode="economic")[0]

    def unexplained(columns: Array) -> Array:
        return weights[:, None] * columns - span @ ((span.T * weights) @ columns)

    new = unexplained(candidates)
    residuals = unexplained(values)
    residuals = residuals[:, np.abs(residuals).max(axis=0) > aim]
    return ((new.T @ residuals) ** 2).sum(axis=1) / ((new**2).sum(axis=0) + 1e-300)


def _transform(bounds: Array, solves: Solves) -> tuple[Array, dict[int, Array], list[_Faint]]:
    """Choose the form of `Polynomials` for each column: a logarithm, or an inverse hyperbolic sine.

    Returns:
        Each column's amplitudes; by column, the values of p that all solves settle alike; and the faint rates.
    """
    values, factors, scales, floors = solves.by_column()
    amplitudes = np.zeros((values.shape[1], 2))
    plain = {}
    faint = []
    for column, (value, factor, scale, floor) in enumerate(zip(values.T, factors.T, scales.T, floors.T, strict=True)):
        smooth = value / factor
        is_rate = floor.any()
        if np.isnan(value).all():
            amplitudes[column] = np.nan
        elif not (value > 0 if is_rate else value).any():
            continue
        elif is_rate and (value < floor).any():
            amplitudes[column, 0] = 1.0
            # A rate that is small only by a factor, such as its fraction, is known as well as any.
            heights = np.maximum(smooth * np.maximum(factor, np.median(factor)) / floor, 0.0)
            faint.append(_Faint(column, _logarithm_with_gaps(bounds, solves.coordinates, smooth), heights))
        elif (np.sign(value[0]) * value > _LEAST_FOR_LOGARITHM * scale).all():
            amplitudes[column, 0] = np.sign(value[0])
            plain[column] = np.log(np.abs(smooth))
        else:
            size = np.median(scale / factor)
            amplitudes[column] = size / 2
            plain[column] = np.arcsinh(smooth / size)
    return amplitudes, plain, faint


def _logarithm_with_gaps(bounds: Array, coordinates: Array, rates: Array) -> Array:
    """Where a rate is zero, as lost in rounding, the trend of the others goes on under the least of them."""
    known = rates > 0
    found = np.log(np.where(known, rates, 1.0))
    if not known.all():
        least = found[known].min()
        plane = basis(bounds, coordinates, np.eye(len(bounds) + 1, len(bounds), -1, dtype=np.intp))
        trend = least + plane @ _least_squares(plane[known], found[known] - least)
        found[~known] = np.clip(trend[~known], least - _DEEPEST_GAP, least)
    return found
