"""The error that a narrow resonance hides from every comparison of two solutions.

A peak in an inelastic cross section removes electrons, and so lowers its own rate. Until the knots resolve the peak,
two grids miss that alike. So the error is estimated from the cross sections, and counts until they do.

For a peak of area A and width w, let r be the rate over it, and G = eEλ/w the energy that is gained in a mean free path
λ, over the width. Let C be the width of its coarse cell over PEAK_WIDTHS_IN_CELL × w, which is 1 or less once resolved.

    Self-shielding.  The field sweeps electrons through the peak, and fewer meet its far side. That lowers the rate by
        L = r × min(SHIELDING_DEPTH × A / (E/N), 1). With n terms, the share u = 1 / (1 + (n / (SHIELDING_TERMS × G))^p)
        of it is unseen. So the terms hide L u, and knots that are too wide hide L (1 − u).
    Cusp.  Even with two terms electrons diffuse into the peak, and leave a cusp in F_0. Knots that are too wide hide
        CUSP_ERROR × L × C / G. With many terms the self-shielding is larger, and gives the same peaks their knots.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..basis.quadrature import gauss
from ..basis.splines import CUBIC, Grid
from ..constants import GAMMA, TOWNSEND, Array, Mask
from ..gas.collisions import Collisions
from ..gas.estimate import Estimate, interpolate
from ..inputs.conditions import Conditions
from ..operators.space import Space
from ..results.wanted import Watched
from . import tuning
from .knots import EDGES
from .norms import relative_to_rates


class HiddenRates(NamedTuple):
    """What a solution may miss of the plain rate over each peak (cases, peaks), for lack of `knots` and of `terms`."""

    knots: Array
    terms: Array

    def largest_of_series(self, count: int) -> HiddenRates:
        """For `count` cases whose rows were their times: the most at any of those."""
        return HiddenRates(*(one.reshape(count, -1, one.shape[1]).max(axis=1) for one in self))


def has_shielding(conditions: Conditions) -> bool:
    """Whether the terms are automatic, or so many that the self-shielding shows."""
    return (conditions.fixed("terms") or np.inf) >= tuning.SHIELDING_FROM_TERMS


def hidden_rates(space: Space, conditions: Conditions, states: Array, field: Array, shielding: bool) -> HiddenRates:
    """For states on a coarse grid, in these fields: from the `shielding`, or else from the cusps."""
    grid = space.grid
    collisions = space.radial.collisions
    speeds = np.sqrt(collisions.peaks.energy)
    splines = np.searchsorted(grid.centres[:-1], speeds)
    heights = np.abs(states[:, space.isotropic][:, splines]) * (grid.scale[CUBIC, splines] * (speeds < grid.knots[-1]))
    crowding = _crowding(grid, collisions)
    field = np.abs(field) if shielding else np.maximum(np.abs(field), tuning.CUSP_LEAST_FIELD)
    loss = _shielding_loss(collisions, conditions, heights, field)
    gain = _gain_in_free_path(collisions, conditions, field)
    if not shielding:
        cusp = tuning.CUSP_ERROR * loss * crowding / gain
        return HiddenRates(cusp * (crowding > tuning.CUSP_HIDES_FROM), np.zeros(loss.shape))
    terms = space.terms / (tuning.SHIELDING_TERMS * gain)
    unseen = 1 / (1 + terms**tuning.SHIELDING_STEEPNESS)
    by_knots = loss * (1 - unseen) * (crowding > tuning.SHIELDING_HIDES_FROM)
    return HiddenRates(by_knots, loss * unseen * (terms < tuning.SHIELDING_SHOWN))


def hidden_error(hidden: Array, collisions: Collisions, rates: Array, watched: Watched) -> Array:
    """The relative error (cases, groups) of the watched rates, if so much of the plain `rates` hides at each peak."""
    return relative_to_rates(hidden @ collisions.owners_of_peaks, rates, watched)


def peak_cuts(hidden: Array, space: Space, rates: Array, watched: Watched, tolerance: float) -> Array:
    """Into how many parts (cases, cells) each cell must be cut, to resolve the peaks that hide an error."""
    collisions = space.radial.collisions
    cuts = np.zeros((len(rates), space.grid.cells))
    matters = _matters(hidden, collisions, rates, watched, tuning.FAINT_PEAK * tolerance)
    cells = space.grid.cell_of(np.sqrt(collisions.peaks.energy))
    np.maximum.at(cuts.T, cells, (matters * tuning.PEAK_MARGIN * _crowding(space.grid, collisions)).T)
    return cuts


def first_cells(collisions: Collisions, conditions: Conditions, estimate: Estimate, watched: Watched) -> Array:
    """The `KnotDensity.cells` of the peaks that are sure to need knots, so that no terms are tried without them."""
    cells = np.zeros((len(conditions), len(EDGES) - 1))
    peaks = collisions.peaks
    if len(peaks.energy) == 0 or not has_shielding(conditions):
        return cells
    tolerance = conditions["tolerance"][0]
    rates = estimate.plain_rates
    heights = 2 * np.exp(interpolate(estimate.log_f, peaks.energy))
    loss = _shielding_loss(collisions, conditions, heights, conditions["field"])
    matters = _matters(loss, collisions, rates, watched, tuning.ESTIMATED_PEAK * tuning.FAINT_PEAK * tolerance)
    matters &= hidden_error(loss, collisions, rates, watched).max(axis=1, keepdims=True) > tolerance
    bins = np.searchsorted(EDGES, np.sqrt(peaks.energy)) - 1
    wanted = np.diff(EDGES**2)[bins] / (tuning.PEAK_WIDTHS_IN_CELL * peaks.width)
    np.maximum.at(cells.T, bins, (matters * wanted).T)
    return cells


def _shielding_loss(collisions: Collisions, conditions: Conditions, heights: Array, field: Array) -> Array:
    """L for each peak, at which f_00 has these `heights`. Peaks that overlap shield each other."""
    owner, energy, area, _ = collisions.peaks
    areas = (collisions.weights(conditions)[:, collisions.channel_of[owner]] * area) @ collisions.overlapping_peaks
    depth = np.fmin(tuning.SHIELDING_DEPTH * areas / (TOWNSEND * field[:, None]), 1.0)
    return depth * heights * (GAMMA * area * energy / 2)


def _gain_in_free_path(collisions: Collisions, conditions: Conditions, field: Array) -> Array:
    """G = eEλ/w for each peak."""
    sigma = collisions.weights(conditions)[:, collisions.channel_of] @ collisions.at_peaks
    return TOWNSEND * field[:, None] / (sigma * collisions.peaks.width)


def _crowding(grid: Grid, collisions: Collisions) -> Array:
    """C for each peak."""
    if "crowding" not in grid.cache:
        widths = np.diff(grid.knots**2)[grid.cell_of(np.sqrt(collisions.peaks.energy))]
        grid.cache["crowding"] = widths / (tuning.PEAK_WIDTHS_IN_CELL * collisions.peaks.width)
    return grid.cache["crowding"]


def _matters(hidden: Array, collisions: Collisions, rates: Array, watched: Watched, share: float) -> Mask:
    """The peaks (cases, peaks) that hide more than a `share` of their own rate, where a wanted rate feels it."""
    own_rates = np.maximum(rates[:, collisions.peaks.collision], watched.counted_from)
    is_felt = hidden_error(hidden, collisions, rates, watched).max(axis=1, keepdims=True) > share
    return (hidden > share * own_rates) & is_felt


def probe_rows(grid: Grid, collisions: Collisions, watched: Watched) -> sparse.csr_matrix:
    """Rows (probes, splines) that count the electrons in a narrow resonance, as if one stood at every speed.

    A change of the field launches sharp waves among slow electrons. No result feels their error until they reach a
    resonance, when it is too late to mend. So these counts stand in for the wanted rates over narrow peaks, if any.
    """
    peaks = collisions.peaks
    is_narrow = watched.involved[peaks.collision] & (peaks.width < tuning.NARROW_PEAK)
    if not is_narrow.any():
        return sparse.csr_matrix((0, grid.size))
    speeds = np.sqrt(peaks.energy[is_narrow])
    fastest = speeds.max()
    widest = (peaks.width[is_narrow] / (2 * speeds)).max()  # in speed, that is a slow peak, which waves meet first
    width = max(widest, 2 * fastest / tuning.MOST_PROBES)
    if (key := ("probes", width, fastest)) not in grid.cache:
        grid.cache[key] = _triangles(grid, width, fastest)
    return grid.cache[key]


def _triangles(grid: Grid, width: float, fastest: float) -> sparse.csr_matrix:
    """∫ x² φ dx under overlapping triangles of this width. It is exact, as samples would alias sharp waves."""
    corners = width / 2 * np.arange(int(2 * fastest / width) + 4)
    breaks = np.union1d(grid.knots, corners)
    x, weights = (one.T.ravel() for one in gauss(breaks[breaks <= min(corners[-1], grid.knots[-1])], 3))
    tips = (2 * x // width).astype(np.intp)[:, None] + np.arange(-1, 3)  # the corners whose triangles hold each point
    heights = (1 - np.abs(x[:, None] / width - tips / 2)) * (weights * x**2)[:, None] * (tips > 0)
    points = np.repeat(np.arange(len(x)), 4)
    triangles = sparse.csr_matrix((heights.ravel(), (tips.clip(0).ravel(), points)), (len(corners) + 2, len(x)))
    return triangles[: len(corners) - 2] @ grid.design(CUBIC, x)
