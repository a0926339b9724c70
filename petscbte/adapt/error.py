"""What the error is. Every function here is pure, and takes arrays with a row for each case.

A case is solved on a coarse grid, and on its bisection with shorter time steps. The fine solution is reported. With
automatic terms, the coarse grid is also solved with one or two smaller numbers of terms. For each `Group` of results,

    error = max(knots + steps + terms, error of the iteration, CHANCE × tolerance)

Each part is the largest relative error of any result of the group. The reported error is the largest of the groups
that count. A problem may put a floor under a part (`Comparison.hidden`), and fixed terms have no part. A run in time
adds what its earlier intervals left; see `solvers.problems.evolution`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..constants import GAMMA, Array, Indices, Mask
from . import tuning

_TINY = 1e-100


class Group(IntEnum):
    """Results that are refined together. Each group stops asking for refinement once it has converged."""

    MAIN = 0  # must meet the tolerance
    GRADIENTS = 1  # must too. These need solves of their own, so they keep the terms with which they converged
    RESONANT = 2  # rates over narrow resonances. They are refined up to a bound on the work, and then warned of
    OPTIONAL = 3  # in time, the two-term integrals. They get a few rounds of their own, and are then warned of


REQUIRED = np.array([group in (Group.MAIN, Group.GRADIENTS) for group in Group])
_GROUPS = np.arange(len(Group))[:, None]


class Errors(NamedTuple):
    """The parts of the relative error, each with shape (cases, groups).

    One comparison gives the knots and the time steps together. That stands in `knots` until a case misses the
    tolerance, and `split_by_cause` finds the share of the steps.
    """

    knots: Array
    steps: Array
    terms: Array

    def take(self, cases: Mask | Indices) -> Errors:
        return Errors(self.knots[cases], self.steps[cases], self.terms[cases])

    def sum(self) -> Array:
        return self.knots + self.steps + self.terms


PARTS = len(Errors._fields)


@dataclass(frozen=True)
class Comparison:
    """The results of two or three trials of the same cases, from the best trial to the poorest.

    Attributes:
        values: for each trial an array (cases, results), in units of what each result's error is measured against.
        groups: the `Group` of each result.
        columns: the name and the number of the results, in their order. Any that follow describe F_0 itself.
        hidden: a floor (cases, groups) on the best trial's error, for what makes trials agree although all are wrong.
        rate_errors: the relative difference (cases, collisions) of each wanted rate. It shows where knots are needed.
        peak_cuts: into how many parts (cases, cells) the coarse cells must be cut to resolve the peaks that matter.
        is_rough: the cases whose solution varies from knot to knot, so that no error can be measured in it.
    """

    values: list[Array]
    groups: Indices
    columns: tuple[tuple[str, int], ...] = ()
    hidden: Array | float = 0.0
    rate_errors: Array | None = None
    peak_cuts: Array | float = 0.0
    is_rough: Mask | bool = False

    def extended(self, values: Sequence[Array], group: Group) -> Comparison:
        """With more results (cases, results) for each trial, all of one group."""
        joined = [np.hstack(both) for both in zip(self.values, values, strict=True)]
        return replace(self, values=joined, groups=np.append(self.groups, np.full(values[0].shape[1], group)))

    def followed_by(self, other: Comparison) -> Comparison:
        """With the results of `other` too."""
        joined = [np.hstack(both) for both in zip(self.values, other.values, strict=True)]
        return replace(
            self, values=joined, groups=np.append(self.groups, other.groups), columns=self.columns + other.columns
        )

    def worst_result(self, case: int, rates: Sequence[str]) -> str:
        """The required result in which the first two trials differ most. `rates` are the keys of the rates."""
        column = int(np.argmax(np.abs(self.values[0][case] - self.values[1][case]) * REQUIRED[self.groups]))
        for name, width in self.columns:
            if column < width:
                return f"the rate of {rates[column % len(rates)]}" if name == "rates" else name
            column -= width
        return "the distribution"

    def gaps(self) -> Array:
        """The largest difference (cases, groups) between the first two trials."""
        return by_group(self.values[0] - self.values[1], self.groups)


def by_group(errors: Array, groups: Indices) -> Array:
    """The largest magnitude (cases, groups) among `errors` (cases, results). It is infinite where one is NaN."""
    largest = np.where(groups == _GROUPS, np.abs(errors)[:, None], 0.0).max(axis=2, initial=0.0)
    largest[np.isnan(largest)] = np.inf
    return largest


def grid_error(fine: Array, coarse: Array) -> Array:
    """The error that the knots and the time steps leave in each result y: GRID_SHARE × |y_fine − y_coarse|."""
    return tuning.GRID_SHARE * np.abs(fine - coarse)


def truncation_error(values: Sequence[Array], terms: Sequence[int]) -> Array:
    """The error that the terms leave in each result, from its values y0, y1 and perhaps y2, with n0 > n1 > n2 terms.

    If the error falls as n^(−p), then what is left is |y0 − y1| / ((n0/n1)^p − 1). Three values give p, from how the
    slope |Δy| / Δ ln n falls, within TRUNCATION_ORDERS. With two, the lowest p is taken. Two numbers of terms can
    agree by chance, so the error is at least a share of |y1 − y2|.
    """
    change = np.abs(values[0] - values[1])
    step = np.log(terms[0] / terms[1])
    if len(values) == 2:
        return change / np.expm1(tuning.TRUNCATION_ORDERS[0] * step)
    change_before = np.abs(values[1] - values[2])
    step_before = np.log(terms[1] / terms[2])
    fall = (change_before / step_before + _TINY) / (change / step + _TINY)
    order = (2 * np.log(fall) / (step + step_before)).clip(*tuning.TRUNCATION_ORDERS)
    floor = tuning.TRUNCATION_FLOORS[0 if terms[0] <= tuning.FEW_TERMS else 1]
    return np.maximum(change / np.expm1(order * step), floor * change_before)


def of_grids(comparison: Comparison) -> Array:
    """The error (cases, groups) of the knots and the time steps together, from a fine and a coarse trial."""
    return np.maximum(by_group(grid_error(*comparison.values), comparison.groups), comparison.hidden)


def of_terms(comparison: Comparison, terms: Sequence[int]) -> Array:
    """The error (cases, groups) of the terms, from trials on one grid with these falling numbers of terms."""
    return np.maximum(by_group(truncation_error(comparison.values, terms), comparison.groups), comparison.hidden)


def uncancelled_rates(fine: Array, coarse: Array, rate_rows: Array) -> Array:
    """A floor on the error of each rate k = ∫ σ v F_0: UNCANCELLED_SHARE × ∫ σ v |F_0,fine − F_0,coarse|.

    Errors of opposite sign at different energies cannot cancel in it. `fine` and `coarse` are the coefficients of f_00
    on one grid, and `rate_rows` take them to the rates.
    """
    return tuning.UNCANCELLED_SHARE * np.abs(fine - coarse) @ rate_rows.T


def of_strong_anisotropy(drift: Array, mean_energy: Array, terms: int) -> Array:
    """A floor on the truncation error of rates with few terms: ANISOTROPY_ERROR × (drift / thermal speed)².

    In a strong field a rate's error changes its sign between 4 and 8 terms, so that neighbours there agree by chance.
    """
    if terms > tuning.FEW_TERMS:
        return np.zeros(len(drift))
    return tuning.ANISOTROPY_ERROR * (drift**2).sum(axis=1) / (GAMMA**2 * mean_energy)


def split_by_cause(error: Array, by_steps: Array, by_knots: Array) -> tuple[Array, Array]:
    """Share an `error` between knots and time steps, in proportion to the changes that each alone makes."""
    share = np.nan_to_num(by_steps / (by_steps + by_knots + _TINY))
    return np.nan_to_num(error * (1 - share), posinf=np.inf), np.nan_to_num(error * share, posinf=np.inf)


def total(errors: Errors, iteration: Array, tolerance: float) -> Array:
    """The error (cases, groups). That of the `iteration` is not added, as the other parts already feel it."""
    return np.maximum(errors.sum(), np.maximum(iteration, tuning.CHANCE * tolerance)[:, None])


def counted_groups(error: Array, tolerance: float) -> Mask:
    """The groups that the reported error covers: the required ones, and the others where they meet the tolerance."""
    return REQUIRED | (error <= tolerance)


def largest(error: Array, groups: Mask) -> Array:
    """Each case's largest error among some groups."""
    return np.where(groups, error, 0.0).max(axis=-1)


def of_fixed_grid(to_bisection: Array, to_automatic: Array, automatic_error: Array) -> Array:
    """The error of the knots of a grid that the user fixed, from its distances to two other solutions.

    It is FIXED_GRID_MARGIN times the distance to its bisection. But the bisection of a very poor grid is no better. So
    where the automatic solution is further away than three times its own error, that distance and that error count.
    """
    error = tuning.FIXED_GRID_MARGIN * to_bisection
    return np.where(to_automatic > 3 * automatic_error, np.maximum(error, to_automatic + automatic_error), error)
