"""The inelastic term of l = 0, ∫ x³ σ χ (gain − φ) dx, which links a speed to a distant one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..basis.quadrature import gauss, unit_rule
from ..basis.splines import Grid
from ..constants import AREA, Array, Indices
from ..gas.collisions import Collisions
from ..gas.sharing import UNIFORM_WIDTH, slower_energy, slower_share

_POINTS = 3  # on intervals that break at every knot, every node of the table, and their images
_CHUNK = 200_000  # pairs of a point and a cell whose shared energies are integrated at once

Entries = tuple[Indices, Indices, Array]  # channel, row * size + column, value


def inelastic_entries(grid: Grid, collisions: Collisions) -> Iterator[Entries]:
    """The matrix's entries, with repeats. Gain and loss share their points, so excitation conserves number exactly."""
    sharing, size, splits = collisions.sharing, grid.size, np.ones(len(collisions.all))
    splits[collisions.ionization] += sharing == "equal"
    owners, energy, left, weight = _rule(grid, collisions, splits)
    landing = splits.copy()  # how many electrons land at the one speed that is left
    landing[collisions.attachment] = 0.0
    for index in collisions.ionization if sharing != "equal" else ():
        own, channel = owners == index, collisions.channel_of[index]
        energies, lefts, weights = (values[:, own].ravel() for values in (energy, left, weight))
        if sharing == "one-takes-all":
            at_rest = grid.scale[0, 0] * (grid.design(0, np.sqrt(energies)).T @ weights)
            yield np.full(size, channel), np.arange(size), at_rest
        else:
            width, landing[index] = collisions.all[index].opal_width if sharing == "opal" else UNIFORM_WIDTH, 0.0
            yield _spread_gain(grid, channel, energies, lefts, weights, width)
    columns, before = grid.locate(np.sqrt(energy))
    rows, after = grid.locate(np.sqrt(left / splits[owners]))
    channels, losses = collisions.channel_of[owners], _powers(-weight, before, 7).sum(axis=1)
    gains = np.einsum("aqi,bqi->abi", _powers(landing[owners], after, 4), _powers(weight, before, 4)).reshape(16, -1)
    yield _from_moments(grid, channels, rows, columns, gains, np.arange(16).reshape(4, 4))
    yield _from_moments(grid, channels, columns, columns, losses, np.arange(4)[:, None] + np.arange(4))


def _powers(factor: Array, base: Array, count: int) -> Array:
    powers = np.empty((count, *base.shape))
    powers[0] = factor
    for power in range(1, count):
        np.multiply(powers[power - 1], base, out=powers[power])
    return powers


def _from_moments(
    grid: Grid, channels: Indices, rows: Indices, columns: Indices, moments: Array, order: Indices
) -> Entries:
    """Entries from each interval's moments in the positions s and t within its two cells; `order`[a, b] has sᵃ tᵇ."""
    size, polynomials = grid.size, grid.cubics
    pairs, slots = np.unique((channels * size + rows) * size + columns, return_inverse=True)
    summed = np.stack([np.bincount(slots, one) for one in moments], axis=1)[:, order]
    local = polynomials[pairs // size % size].transpose(0, 2, 1) @ summed @ polynomials[pairs % size]
    offsets = np.arange(4)[:, None] * size + np.arange(4)
    return pairs[:, None, None] // size**2, pairs[:, None, None] % size**2 + offsets, local


def _rule(grid: Grid, collisions: Collisions, splits: Array) -> tuple[Indices, Array, Array, Array]:
    """Each interval's collision, and at its points the energy before, what is left after, and weights of x³ σ dx.

    The rule runs over the slower of the two speeds, which removes the root singularity at the threshold.
    A superelastic collision that would land above the grid is dropped.
    """
    knots, reached, breaks = grid.knots**2, [], [np.zeros(0)]
    for index, collision in enumerate(collisions.all):
        cost, sigma = collision.energy_loss, collision.cross_section
        low, high = max(cost, sigma.support[0]), min(knots[-1] + min(cost, 0.0), sigma.support[1])
        if collision.kind != "elastic" and low < high:
            own = np.concatenate([knots, cost + splits[index] * knots, sigma.nodes, (low, high)])
            breaks.append(np.sort(own[(own >= low) & (own <= high)]))
            reached.append(index)
    owners = np.repeat(np.array(reached, dtype=np.intp), [len(own) for own in breaks[1:]])
    loss = collisions.energy_loss[owners]
    slower, weight = gauss(np.sqrt(np.concatenate(breaks) - loss.clip(0)), _POINTS)
    kept = np.flatnonzero((owners[1:] == owners[:-1]) & (weight[0] > 0))
    owners, loss, slower, weight = owners[kept], loss[kept], slower[:, kept], weight[:, kept]
    energy, bounds = slower**2 + loss.clip(0), np.searchsorted(owners, np.arange(len(splits) + 1)).tolist()
    for index in reached:
        part = slice(bounds[index], bounds[index + 1])
        weight[:, part] *= collisions.all[index].above_threshold(energy[:, part])
    return owners, energy, slower**2 - loss.clip(max=0), weight * slower * energy / AREA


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
