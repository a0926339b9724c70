"""The error that no comparison shows: the shadow of a narrow resonance.

The field sweeps electrons through a resonance, which removes some on the way, so that fewer meet its far side. That
lowers its rate by about its area over E/N. To show it takes knots that resolve the peak, and about as many terms as its
width goes into the energy gained in a free path. Short of that, two solutions agree although both are wrong.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..basis.quadrature import gauss
from ..basis.splines import CUBIC, Grid
from ..constants import GAMMA, TOWNSEND, Array, Indices, Mask
from ..gas.collisions import Collisions
from ..gas.estimate import Estimate, interpolate
from ..inputs.conditions import Conditions
from ..operators.space import Space
from ..results.wanted import Watched
from .knots import EDGES
from .norms import COUNTED_FROM, in_rates

# These three were fitted to the vibrational resonances of O2, pure and in air, from 2 to 250 Td.
_DEPTH = 0.8  # times the area over E/N
_TERMS, _STEEPNESS = (
    0.6,
    2.3,
)  # times the free path over the width: the terms that show half; and how fast the rest goes
_SHOWN = 1.5  # times those terms, from which the rest falls so plainly that comparing terms shows it
_RESOLVED = 2.0  # widths of a peak, that a coarse cell may span
_HIDING = 3.0  # times that: a peak in a narrower cell shows against the fine grid
_CUSP, _HIDING_CUSP = 0.7, 1.5  # the error of a cusp over its rise across a fine cell; and like `_HIDING`
_CUSPS_SHOW = 5.0  # Td: in a weaker field they are so deep that two grids differ plainly
_UNSURE = 10.0  # times the tolerance: an estimate is rough, so it gives knots only to what surely needs them
_FAINT = 0.02  # of the tolerance: a peak that hides less of its own rate gets no knots for it
_PEAK_MARGIN = 1.5  # on the cells of a peak, as a new grid's knots do not fall where they are asked for
_NARROW = 0.05  # eV: any grid follows a wider resonance, and waves pass it unnoticed
_MOST_PROBES = 500
_FROM_TERMS = 12  # with fewer, if they are fixed, a shadow belongs to the truncation that `error` leaves out


@dataclass(frozen=True)
class Shadows:
    """What solutions may miss of the plain rate over each peak, for lack of `knots` and of `terms`: (cases, peaks).

    Attributes:
        cells: the cell of each peak. `parts` says into how many it must be cut.
        owners: (peaks, collisions), which sums over each collision's peaks.
    """

    knots: Array
    terms: Array
    cells: Indices
    parts: Array
    owners: Array

    def of_series(self, count: int) -> Shadows:
        """For so many cases, whose rows were their times: the most at any of those."""
        knots, terms = (one.reshape(count, -1, one.shape[1]).max(axis=1) for one in (self.knots, self.terms))
        return replace(self, knots=knots, terms=terms)

    def error(self, missed: Array, rates: Array, watched: Watched) -> Array:
        """The relative error of each case's wanted rates, if `knots` or `terms` is `missed` of its plain `rates`."""
        return in_rates(missed @ self.owners, rates, watched)

    def least_parts(self, grid: Grid, rates: Array, watched: Watched, tolerance: float) -> Array:
        """Into which each cell (cases, cells) must be cut, to resolve the peaks that hide an error."""
        parts, matters = np.zeros((len(rates), grid.cells)), _hiding(self.knots, self.owners, rates, watched, tolerance)
        np.maximum.at(parts.T, self.cells, (matters * _PEAK_MARGIN * self.parts).T)
        return parts


def _are_possible(collisions: Collisions, conditions: Conditions) -> bool:
    return (conditions.fixed("terms") or np.inf) >= _FROM_TERMS and len(collisions.peaks.energy) > 0


def _missed(collisions: Collisions, conditions: Conditions, heights: Array, field: Array) -> Array:
    """What the whole shadow takes from the plain rate over each peak, at which f_00 has these `heights`."""
    owner, energy, area, width = collisions.peaks
    weights = collisions.weights(conditions)[:, collisions.channel_of[owner]]
    overlapping = np.abs(energy - energy[:, None]) < width
    depth = np.minimum(_DEPTH * (weights * area) @ overlapping / (TOWNSEND * field[:, None]), 1.0)
    return depth * heights * (GAMMA * area * energy / 2)


def _owners(collisions: Collisions) -> Array:
    return (collisions.peaks[0][:, None] == np.arange(len(collisions.all))).astype(float)


def _heights(space: Space, states: Array) -> Array:
    grid, speeds = space.grid, np.sqrt(space.radial.collisions.peaks.energy)
    splines = np.searchsorted(grid.centres[:-1], speeds)
    return np.abs(states[:, space.isotropic][:, splines]) * (grid.scale[CUBIC, splines] * (speeds < grid.knots[-1]))


def shadows(space: Space, conditions: Conditions, states: Array, field: Array) -> Shadows | None:
    """Of solutions on a coarse grid; None where there can be none."""
    grid, collisions = space.grid, space.radial.collisions
    if not _are_possible(collisions, conditions):
        return None
    missed = _missed(collisions, conditions, _heights(space, states), field)
    cells, parts = _crowding(grid, collisions)
    half = _TERMS * _free_paths(collisions, conditions, field)
    unseen = 1 / (1 + (space.terms / half) ** _STEEPNESS)
    by_terms = missed * unseen * (space.terms < _SHOWN * half) * (conditions.fixed("terms") is None)
    return Shadows(missed * (1 - unseen) * (parts > _HIDING), by_terms, cells, parts, _owners(collisions))


def cusps(space: Space, conditions: Conditions, states: Array, field: Array) -> Shadows | None:
    """Like `shadows`, for what even two terms have.

    Electrons diffuse into a resonance, so F_0 has a cusp there. Its slope is the depth of the shadow over a free path.
    Until knots resolve the peak, the error of its rate falls only in proportion to the cells, and not evenly.
    """
    collisions, field = space.radial.collisions, np.maximum(np.abs(field), _CUSPS_SHOW)
    cells, parts = _crowding(space.grid, collisions)
    if not (parts > _HIDING_CUSP).any():
        return None
    missed = _missed(collisions, conditions, _heights(space, states), field) * (parts > _HIDING_CUSP)
    missed *= _CUSP * parts / _free_paths(collisions, conditions, field)
    return Shadows(missed, 0 * missed, cells, parts, _owners(collisions))


def _crowding(grid: Grid, collisions: Collisions) -> tuple[Indices, Array]:
    """The `cells` and `parts` of `Shadows`."""
    cells = grid.cell_of(np.sqrt(collisions.peaks.energy))
    return cells, np.diff(grid.knots**2)[cells] / (_RESOLVED * collisions.peaks.width)


def _free_paths(collisions: Collisions, conditions: Conditions, field: Array) -> Array:
    """The energy that is gained in one at each peak, over its width."""
    sigma = collisions.weights(conditions)[:, collisions.channel_of] @ collisions.at_peaks
    return TOWNSEND * field[:, None] / (sigma * collisions.peaks.width)


def _hiding(missed: Array, owners: Array, rates: Array, watched: Watched, tolerance: float) -> Mask:
    """The peaks (cases, peaks) that need knots, if so much of the plain `rates` is `missed` without them."""
    matters = missed > _FAINT * tolerance * np.maximum(rates @ owners.T, COUNTED_FROM)
    return matters & (in_rates(missed @ owners, rates, watched)[:, None] > _FAINT * tolerance)


def cells_for_peaks(
    collisions: Collisions, conditions: Conditions, estimate: Estimate, watched: Watched, tolerance: float
) -> Array:
    """The `Needs.cells` of the peaks that are sure to need knots, so that no terms are climbed without them."""
    cells = np.zeros((len(conditions), len(EDGES) - 1))
    if _are_possible(collisions, conditions):
        energy, width = collisions.peaks.energy, collisions.peaks.width
        missed = _missed(collisions, conditions, 2 * np.exp(interpolate(estimate.log_f, energy)), conditions["field"])
        owners, rates = _owners(collisions), estimate.plain_rates
        matters = _hiding(missed, owners, rates, watched, _UNSURE * tolerance)
        matters &= in_rates(missed @ owners, rates, watched)[:, None] > tolerance
        bins = np.searchsorted(EDGES, np.sqrt(energy)) - 1
        np.maximum.at(cells.T, bins, (matters * np.diff(EDGES**2)[bins] / (_RESOLVED * width)).T)
    return cells


def probe_rows(grid: Grid, collisions: Collisions, watched: Watched) -> sparse.csr_matrix:
    """Rows (probes, splines) that count the electrons in a narrow resonance, as if one stood at every speed.

    A change of the field launches sharp waves among slow electrons. No result feels their error until they reach a
    resonance, when it is too late to mend. So these counts stand in for the wanted rates over narrow peaks, if any.
    """
    peaks = collisions.peaks
    if not (narrow := watched.involved[peaks.collision] & (peaks.width < _NARROW)).any():
        return sparse.csr_matrix((0, grid.size))
    speeds = np.sqrt(peaks.energy[narrow])
    fastest = speeds.max()
    width = max((peaks.width[narrow] / (2 * speeds)).max(), 2 * fastest / _MOST_PROBES)  # waves meet slow peaks first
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
