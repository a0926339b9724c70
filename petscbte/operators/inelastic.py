"""The inelastic term of l = 0, ∫ x³ σ χ (gain − φ) dx, which links a speed to a distant one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..basis.quadrature import gauss, unit_rule
from ..basis.splines import Grid
from ..constants import AREA, Array, Indices
from ..gas.collisions import Collision, Collisions
from ..gas.sharing import UNIFORM_WIDTH, slower_energy, slower_share

_POINTS = 3  # on intervals that break at every knot, every node of the table, and their images
_CHUNK = 200_000  # pairs of a point and a cell whose shared energies are integrated at once

Entries = tuple[Indices, Indices, Array]  # channel, row * size + column, value


def inelastic_entries(grid: Grid, collisions: Collisions) -> Iterator[Entries]:
    """The matrix's entries, with repeats. Gain and loss share their points, so excitation conserves number exactly."""
    sharing, pieces = collisions.sharing, []
    for collision, channel in zip(collisions.all, collisions.channel_of, strict=True):
        ionizes = collision.kind == "ionization"
        split = 2 if ionizes and sharing == "equal" else 1
        if collision.kind == "elastic" or (rule := _rule(grid, collision, split)) is None:
            continue
        energy, left, weight = rule
        spread = ionizes and sharing in ("uniform", "opal")
        landing = 0 if spread or collision.kind == "attachment" else split
        pieces.append((energy, left / split, weight, np.full((2, energy.shape[1]), [[channel], [landing]])))
        if spread:
            width = collision.opal_width if sharing == "opal" else UNIFORM_WIDTH
            yield _spread_gain(grid, channel, energy.ravel(), left.ravel(), weight.ravel(), width)
        elif ionizes and sharing == "one-takes-all":
            at_rest = grid.scale[0, 0] * (grid.design(0, np.sqrt(energy.ravel())).T @ weight.ravel())
            yield np.full(grid.size, channel), np.arange(grid.size), at_rest
    if not pieces:
        return
    energy, left, weight, (channels, landing) = (np.concatenate(arrays, axis=1) for arrays in zip(*pieces, strict=True))
    before, after = np.sqrt(energy), np.sqrt(left)
    columns, rows = grid.cell_of(before[1]), grid.cell_of(after[1])
    trial = grid.local(0, columns, before)
    weighted = trial * weight
    offsets = (np.arange(4)[:, None] * grid.size + np.arange(4)).reshape(16, 1)
    for cells, test, factor in ((rows, grid.local(0, rows, after), landing), (columns, trial, -1)):
        local = np.einsum("aqi,bqi->abi", test, weighted).reshape(16, -1)
        # Neighbouring intervals mostly share their pair of cells, and are summed first.
        corners = cells * grid.size + columns
        starts = np.flatnonzero(np.diff(corners + channels * grid.size**2, prepend=-1))
        local *= factor
        yield channels[starts], corners[starts] + offsets, np.add.reduceat(local, starts, axis=1)


def _rule(grid: Grid, collision: Collision, split: int) -> tuple[Array, Array, Array] | None:
    """Energies before a collision, what is left after it, and weights of x³ σ dx; None if the grid does not reach it.

    The rule runs over the slower of the two speeds, which removes the root singularity at the threshold.
    A superelastic collision that would land above the grid is dropped.
    """
    loss, sigma, knots = collision.energy_loss, collision.cross_section, grid.knots**2
    threshold = max(loss, 0.0)
    low, high = max(threshold, sigma.support[0]), min(knots[-1] + min(loss, 0.0), sigma.support[1])
    if high <= low:
        return None
    breaks = np.concatenate([knots, loss + split * knots, sigma.nodes])
    breaks = np.concatenate([[low], np.sort(breaks[(breaks > low) & (breaks < high)]), [high]])
    slower, weight = gauss(np.sqrt(breaks - threshold), _POINTS)
    energy = slower**2 + threshold
    return energy, slower**2 + max(-loss, 0.0), weight * slower * energy * collision(energy) / AREA


def _spread_gain(grid: Grid, channel: int, energy: Array, left: Array, weight: Array, width: float) -> Entries:
    """The gain of an ionization whose electrons share `left` by a continuous law: the mean of φ over both."""
    nodes, node_weights = unit_rule(_POINTS + 1)
    sources = grid.design(0, np.sqrt(energy)).multiply(weight[:, None]).tocsr()
    matrix, step = np.zeros((grid.size, grid.size)), max(_CHUNK // grid.cells, 1)
    for start in range(0, len(left), step):
        total = np.maximum(left[start : start + step, None], 1e-300)
        gain = np.zeros(len(total) * grid.size)
        for faster in (False, True):
            edges = np.clip(total - grid.knots**2 if faster else grid.knots**2, 0, total / 2)
            shares = slower_share(edges, total, width)
            point, cell = np.nonzero(np.diff(shares, axis=1))
            first, span = shares[point, cell], shares[point, cell + 1] - shares[point, cell]
            slower = slower_energy(first + nodes[:, None] * span, total[point, 0], width)
            speeds = np.sqrt(total[point, 0] - slower if faster else slower)
            means = node_weights @ grid.local(0, cell, speeds) * np.abs(span)
            gain += np.bincount((point * grid.size + cell + np.arange(4)[:, None]).ravel(), means.ravel(), len(gain))
        matrix += sources[start : start + step].T @ gain.reshape(-1, grid.size)
    keys = np.flatnonzero(matrix.T)
    return np.full(len(keys), channel), keys, matrix.T.ravel()[keys]
