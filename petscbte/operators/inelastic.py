"""The inelastic term of l = 0, ∫ x³ σ χ (gain − φ) dx, which links a speed to a distant one."""

from __future__ import annotations

import numpy as np

from ..basis.quadrature import unit_rule
from ..basis.splines import CUBIC, Grid
from ..compiled import Integers1, Reals1, Reals2, Reals3, inlined, kernel, unsigned
from ..constants import AREA, Array, Indices
from ..gas.collisions import Collisions
from ..gas.sharing import slower_energy, slower_share, width_of
from .isotropic import Runs

_POINTS = 3  # on intervals that break at every knot, every node of the table, and their images
_NODES, _WEIGHTS = unit_rule(_POINTS)
_CHUNK = 200_000  # pairs of a point and a cell whose shared energies are integrated at once


def electrons_at_one_speed(collisions: Collisions) -> tuple[Array, Array]:
    """For each collision, how many electrons leave it with the same energy, and the share of what is left that is.

    The electrons that are missing from this count start at rest, or with a spread of energies.
    """
    counts, shares = np.ones((2, len(collisions.all)))
    counts[collisions.attachment] = 0.0
    counts[collisions.ionization] = {"equal": 2.0, "one-takes-all": 1.0}.get(collisions.sharing, 0.0)
    shares[collisions.ionization] = 0.5 if collisions.sharing == "equal" else 1.0
    return counts, shares


def inelastic_parts(grid: Grid, collisions: Collisions, part_of: Indices) -> Runs:
    """The matrices, with each collision added to its part.

    Gain and loss share their quadrature, so excitation conserves number exactly.
    """
    order = np.argsort(part_of, kind="stable")
    order = order[~np.isin(order, collisions.elastic)]
    counts, shares = (values[order] for values in electrons_at_one_speed(collisions))
    losses, own = collisions.energy_loss[order], [collisions.all[index] for index in order]
    nodes = [one.cross_section.nodes for one in own]
    supports = np.array([one.cross_section.support for one in own], dtype=float).reshape(-1, 2)
    node_bounds = np.cumsum([0, *map(len, nodes)])
    energy, weight, bounds = _rule(grid.knots**2, losses, shares, supports, np.concatenate([[], *nodes]), node_bounds)
    found = []
    for collision, part, first, last in zip(own, part_of[order], bounds, bounds[1:], strict=False):
        if first == last:
            continue
        energies, weights = energy[first:last], weight[first:last]
        weights *= collision.above_threshold(energies) / AREA
        if collision.kind == "ionization" and collisions.sharing == "one-takes-all":
            at_rest = grid.scale[CUBIC, 0] * (grid.design(CUBIC, np.sqrt(energies)).T @ weights)
            found.append(Runs.of_dense(part, at_rest[None]))
        elif collision.kind == "ionization" and collisions.sharing != "equal":
            width = width_of(collisions.sharing, collision.opal_width)
            left = (energies - collision.energy_loss).clip(0)
            found.append(Runs.of_dense(part, _spread_gain(grid, energies, left, weights, width)))
    cubics = grid.polynomials[CUBIC]
    matrices = _integrate(grid.knots, cubics, energy, weight, bounds, part_of[order], losses, shares, counts)
    return Runs.joined([Runs(*matrices), *found])


@kernel
def _rule(
    knots: Reals1, losses: Reals1, shares: Reals1, supports: Reals2, nodes: Reals1, node_bounds: Integers1
) -> tuple[Array, Array, Indices]:
    """The energies before the collisions, the weights of x³ dx there, and where each collision's points start.

    `knots` are energies here. The rule runs over the slower of the two speeds, which removes the root singularity at
    the threshold. A superelastic collision that would land above the grid is dropped.
    """
    most = _POINTS * (len(nodes) + len(losses) * (2 * len(knots) + 1))
    energy, weight = np.empty(most), np.empty(most)
    bounds = np.zeros(len(losses) + 1, dtype=np.intp)
    at = 0
    for index, loss in enumerate(losses):
        threshold = max(loss, 0.0)
        low = max(threshold, supports[index, 0])
        top = min(knots[-1] + min(loss, 0.0), supports[index, 1])
        knot, image, node = 0, 0, node_bounds[index]
        while low < top:
            while knots[knot] <= low:
                knot += 1
            while image < len(knots) and loss + knots[image] / shares[index] <= low:
                image += 1
            while node < node_bounds[index + 1] and nodes[node] <= low:
                node += 1
            high = min(top, knots[knot])
            if image < len(knots):
                high = min(high, loss + knots[image] / shares[index])
            if node < node_bounds[index + 1]:
                high = min(high, nodes[node])
            start = np.sqrt(low - threshold)
            width = np.sqrt(high - threshold) - start
            for point in range(_POINTS):
                slower = start + width * _NODES[point]
                energy[at] = slower * slower + threshold
                weight[at] = width * _WEIGHTS[point] * slower * energy[at]
                at += 1
            low = high
        bounds[index + 1] = at
    return energy[:at], weight[:at], bounds


@inlined
def _cubics_at(values: Array, knots: Array, cubics: Array, cell: int, speed: float) -> None:
    t = (speed - knots[cell]) / (knots[cell + 1] - knots[cell])
    for j in range(4):
        values[j] = cubics[cell, 0, j] + t * (cubics[cell, 1, j] + t * (cubics[cell, 2, j] + t * cubics[cell, 3, j]))


@kernel
def _integrate(
    knots: Reals1,
    cubics: Reals3,
    energy: Reals1,
    weight: Reals1,
    bounds: Integers1,
    parts: Integers1,
    losses: Reals1,
    shares: Reals1,
    counts: Reals1,
) -> tuple[Indices, Array]:
    """The fields of `Runs`. Each part is summed in a dense matrix, whose runs are then taken out."""
    cells, size = len(knots) - 1, len(knots) + 2
    matrix = np.zeros((size, size))
    first, end = np.full(size, size), np.zeros(size, dtype=np.intp)
    most = 32 * (len(energy) // _POINTS)
    runs, values = np.empty((most, 4), dtype=np.intp), np.empty(most)
    run = at = 0
    before, after = np.empty(4), np.empty(4)
    for index in range(len(parts)):
        column = row = 0
        for start in range(bounds[index], bounds[index + 1], _POINTS):
            middle = energy[start + _POINTS // 2]
            while column < cells - 1 and knots[column + 1] ** 2 <= middle:
                column += 1
            while row < cells - 1 and knots[row + 1] ** 2 <= (middle - losses[index]) * shares[index]:
                row += 1
            for point in range(start, start + _POINTS):
                left = max(energy[point] - losses[index], 0.0) * shares[index]
                _cubics_at(before, knots, cubics, column, np.sqrt(energy[point]))
                _cubics_at(after, knots, cubics, row, np.sqrt(left))
                for i in range(4):
                    gain, loss = counts[index] * weight[point] * after[i], weight[point] * before[i]
                    for j in range(4):
                        matrix[unsigned(row + i), unsigned(column + j)] += gain * before[j]
                    for j in range(4):
                        matrix[unsigned(column + i), unsigned(column + j)] -= loss * before[j]
            for i in range(4):
                for own in (row + i, column + i):
                    first[own] = min(first[own], column)
                    end[own] = max(end[own], column + 4)
        if index + 1 < len(parts) and parts[index + 1] == parts[index]:
            continue
        for row in range(size):
            in_run = False
            for column in range(first[row], end[row]):
                if matrix[row, column] != 0:
                    if not in_run:
                        runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3] = parts[index], row, column, 0
                        run += 1
                    runs[run - 1, 3] += 1
                    values[at] = matrix[row, column]
                    at += 1
                in_run = matrix[row, column] != 0
                matrix[row, column] = 0.0
            first[row], end[row] = size, 0
    return runs[:run], values[:at]


def _spread_gain(grid: Grid, energy: Array, left: Array, weight: Array, width: float) -> Array:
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
    return matrix.T
