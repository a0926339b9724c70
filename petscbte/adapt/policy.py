"""The one policy of error control: what an error is, when it is small enough, and what to refine when it is not.

A result is compared with solutions that have fewer knots, longer time steps and fewer terms. Every solver asks the
functions here what those differences mean. They take arrays with an entry for each case.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..constants import Array, Mask

# The finer of two solutions is reported, and this share of their difference is its error. That holds if halving the
# cells or shortening the steps cuts the error to a third; mostly it cuts it to a sixteenth.
SHARE = 0.5
CHANCE = 0.1  # of the tolerance: two solutions may agree more closely by chance, so no smaller error is claimed
STALLED = 0.7  # a refinement that leaves this share of its error has not helped
# An error falls as a power of the terms. It is slowest for a rate over a narrow resonance, as in O2; and to believe in
# a faster one would take a turn of the error for its end. Both limits were chosen on the gases of the SIGLO database.
ORDERS = 0.75, 2.0
# Of a value's last change but one, at least so much error is left: up to 8 terms, and with more. Less would be chance,
# which nothing else shows where the `quantities` are few.
LEAST_LEFT, FEW_TERMS = (0.015, 0.2), 8
TERMS_SHARE = 0.7  # of the tolerance, that terms may take before the grid's error is known; they are the dearer part
PATIENCE = 3  # rounds that are spent on optional results alone
RUNGS = 2  # more such rounds are hoped for from few terms, whose runs are cheap and whose errors jump
ROUND_GAIN = 4.0  # by which such a round may be hoped to cut their error
_TINY = 1e-100


class Errors(NamedTuple):
    """The parts of a relative error. Masks of the same form say which parts can be refined, or are to be."""

    knots: Array
    steps: Array
    terms: Array


def total(errors: Errors, tolerance: float, stopping: Array | float = 0.0) -> Array:
    """The error that is reported. `stopping` is that of the iteration, which the other parts already feel."""
    return np.maximum(np.maximum(sum(errors), stopping), CHANCE * tolerance)


def refinement_error(fine: Array, coarse: Array) -> Array:
    """Of each value of the `fine` solution."""
    return SHARE * np.abs(fine - coarse)


def terms_error(values: Sequence[Array], terms: Sequence[int]) -> Array:
    """Of each value of the first solution, from two or three with falling `terms`.

    Terms converge more slowly and less evenly than knots. So each value's two differences give the power at which its
    error falls, and with it what is still to come. With only one difference, the slowest power is taken.
    """
    change, step = np.abs(values[0] - values[1]), np.log(terms[0] / terms[1])
    if len(values) == 2:
        return change / np.expm1(ORDERS[0] * step)
    before, step_before = np.abs(values[1] - values[2]), np.log(terms[1] / terms[2])
    slopes = (before / step_before + _TINY) / (change / step + _TINY)
    order = np.clip(2 * np.log(slopes) / (step + step_before), *ORDERS)
    return np.maximum(change / np.expm1(order * step), LEAST_LEFT[terms[0] > FEW_TERMS] * before)


def stalled(error: Array, before: Array) -> Mask:
    return error > STALLED * before


def to_refine(errors: Errors, refinable: Errors, tolerance: Array | float) -> Errors:
    """Which parts to refine: none if the sum meets the tolerance, or if what cannot be refined already misses it.

    The parts that can be refined share what the others leave, and those above an even share are. So whenever the sum
    is too large and can be mended, at least one is.
    """
    parts, open_parts = np.array(errors), np.array(refinable) & (np.array(errors) > 0)
    left = tolerance - np.where(open_parts, 0.0, parts).sum(axis=0)
    unmet = (parts.sum(axis=0) > tolerance) & (left > 0)
    return Errors(*(open_parts & unmet & (parts * open_parts.sum(axis=0) > left)))


def excess_of_knots(errors: Errors, tolerance: Array | float) -> Array:
    """The factor by which more knots should cut their error, so that the other parts may stay as they are."""
    return errors.knots / np.maximum(tolerance - errors.steps - errors.terms, tolerance / len(errors))


def gives_up(error: Array, tolerance: Array | float, rounds: Array) -> Mask:
    """Whether optional results with this `error` cannot reach the tolerance in the rounds that are left for them."""
    return error > tolerance * ROUND_GAIN ** np.maximum(PATIENCE - rounds, 0)
