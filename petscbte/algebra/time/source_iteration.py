"""The solves of an exponential step with no dense factors.

A fine grid with inelastic and superelastic collisions makes the factors dense. But within one solve of a short step,
few electrons have such a collision. So only the band is factored, and what the far entries bring, the *gain*, is
iterated. Its first guess goes on as the gains of the last two solves went.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...basis.splines import CUBIC
from ...compiled import Reals1, Reals2, helper, kernel
from ...compiled.dense import aligned, get_row, set_row
from ...compiled.lanes import LANES, larger, magnitude, spread, total
from ...constants import Array
from ...inputs.conditions import Conditions
from ...operators.equation import Equation
from ...operators.forms import Term
from ...operators.space import Space
from ...operators.split import ROWS, Split, far_product, split
from ..linear.elimination import Elimination

MOST_ITERATIONS = 30  # of one solve; then dense factors take over
_FEWEST_ITERATIONS = 5.0  # that a thin tail takes
_CUT = 3e-3  # by which the iterations of a solve cut the error of their guess, about
_FAINT = 1e-9  # of the electrons: a thinner tail needs no relative accuracy, as it sets no rate above the floor
_EMPTY = 1e-17  # of the electrons, in a spline whose collisions bring nothing


class Splines(NamedTuple):
    """For each its ∫ x² φ dx and its `Grid.scale`; and the value of f_00 under which a tail is faint."""

    number: Reals1
    scale: Reals1
    faint: float


def splines_of(space: Space) -> Splines:
    return Splines(space.radial.number, space.grid.scale[CUBIC], _FAINT / space.grid.knots[-1] ** 3)


def expected_iterations(space: Space, conditions: Conditions, states: Array, shift: Array) -> float:
    """Of a solve. Each cuts the error by the share of the electrons that have one more inelastic collision."""
    collisions = space.radial.collisions
    inelastic = collisions.weights(conditions)[:, collisions.channel_of] * (collisions.energy_loss != 0)
    frequency = np.sum(inelastic * (states[:, space.isotropic] @ space.radial.rates.T), axis=1).clip(1e-300)
    return max(1 - np.log(_CUT) / np.log1p(shift / frequency).min(), _FEWEST_ITERATIONS)


def polynomial_by_band(equation: Equation, states: Array, weights: Array, accuracy: float) -> Array:
    """Σ weights_k uᵏ times `states`, as in `exponential`; NaN unless each solve reaches the `accuracy` at every speed.

    The few electrons that the iterations lose are put back, so that no false growth adds up over many steps.
    """
    own, shift, splines = equation.space.isotropic, equation.shift, splines_of(equation.space)
    collisions = split(equation.space.radial, equation.space.radial.weights(equation.conditions))
    factors = Elimination(equation.terms.system(equation.jacobian_weights, collisions.near()))
    power, summed, lost, lost_in_all = states, weights[0] * states, np.zeros(len(states)), np.zeros(len(states))
    gain = before = _gains(collisions, splines, states[:, own].copy(), np.zeros_like(states[:, own]))[0]
    for k, weight in enumerate(weights[1:]):
        right = equation.times(Term.MASS, power, shift)
        without_gain = right[:, own].copy()
        for _ in range(MOST_ITERATIONS):
            right[:, own] = without_gain + gain
            x = factors.solve(right)
            gain, worst, lacking = _gains(collisions, splines, x[:, own].copy(), gain)
            if not (worst > accuracy * shift).any():
                break
        else:
            return np.full(states.shape, np.nan)
        power = 2 * x - power
        summed += weight * power
        lost += 2 * lacking / shift
        lost_in_all += weight * lost
        gain, before = gain + (1 if k else 2) * (gain - before), gain  # the first solve led only half as far
    return summed + lost_in_all[:, None] * states


@helper
def find_gain(collisions: Split, mixture: Array, splines: Splines, gain: Array, x: Array) -> None:
    """For `LANES` cases at once, one in each lane, from their coefficients x of l = 0."""
    end = len(x)
    while end > 0 and total(magnitude(get_row(x, end - 1))) * splines.number[end - 1] <= _EMPTY:  # never if one is NaN
        end -= 1
    far_product(collisions, mixture, gain, x, end)


@helper
def defects(splines: Splines, x: Array, gain: Array, guess: Array) -> Any:
    """Likewise what the `guess` of the gain lacked: at most, over the upper envelope of x; and in all, as electrons."""
    envelope, worst, lacking = spread(splines.faint), spread(0.0), spread(0.0)
    for i in range(len(x) - 1, -1, -1):
        defect = get_row(gain, i) - get_row(guess, i)
        envelope = larger(envelope, magnitude(get_row(x, i)) * spread(splines.scale[i]))
        worst = larger(worst, magnitude(defect) / (envelope * spread(splines.number[i])))
        lacking += defect * spread(1 / splines.scale[i])
    return worst, lacking


@kernel
def _gains(collisions: Split, splines: Splines, isotropic: Reals2, guesses: Reals2) -> tuple[Array, Array, Array]:
    """Each case's gain, and the `defects` of its guess."""
    count, size = isotropic.shape
    mixture, found = aligned(len(collisions.bands)), aligned(2)
    x, guess, gain = aligned(size), aligned(size), aligned(size + ROWS)
    gains, both = np.empty((count, size)), np.empty((2, count))
    for first in range(0, count, LANES):
        cases = range(first, min(first + LANES, count))
        for case in cases:
            for k in range(len(mixture)):
                mixture[k, case - first] = collisions.weights[case, k]
            for i in range(size):
                x[i, case - first], guess[i, case - first] = isotropic[case, i], guesses[case, i]
        find_gain(collisions, mixture, splines, gain, x)
        for k, defect in enumerate(defects(splines, x, gain, guess)):
            set_row(found, k, defect)
        for case in cases:
            both[0, case], both[1, case] = found[0, case - first], found[1, case - first]
            for i in range(size):
                gains[case, i] = gain[i, case - first]
    return gains, both[0], both[1]
