"""The inelastic term of l = 0, which links a speed x to a distant one:

    ∫ x³ σ χ(x) (gain − φ(x)) dx

φ is the test function and χ the trial function. The *gain* is the sum of φ over the electrons that leave the collision.
After an excitation with the loss Δ it is φ(√(x² − Δ)), and after an attachment it is zero.
"""

from __future__ import annotations

import numpy as np

from ..basis.quadrature import unit_rule
from ..basis.splines import CUBIC, Grid
from ..compiled import Integers1, Reals1, Reals2, Reals3, inlined, kernel, unsigned
from ..constants import AREA, Array, Indices
from ..gas.collisions import Collisions
from ..gas.sharing import slower_energy, slower_share, width_of
from .isotropic import COLUMN, LENGTH, PART, ROW, Runs

# Gauss points in each interval. Intervals end at every knot, at every node of the cross section, and at the *image* of
# every knot: the energy from which a collision takes an electron to that knot.
_POINTS = 3
_NODES, _WEIGHTS = unit_rule(_POINTS)
_CHUNK = 200_000  # pairs of a point and a cell whose shared energies are integrated at once


def electrons_at_one_speed(collisions: Collisions) -> tuple[Array, Array]:
    """For each collision: how many electrons leave it with one and the same energy; and each one's share of ε − Δ.

    The electrons that are missing from this count start at rest, or with a spread of energies.
    """
    counts = np.ones(len(collisions.all))
    shares = np.ones(len(collisions.all))
    counts[collisions.attachment] = 0.0
    counts[collisions.ionization] = {"equal": 2.0, "one-takes-all": 1.0}.get(collisions.sharing, 0.0)
    shares[collisions.ionization] = 0.5 if collisions.sharing == "equal" else 1.0
    return counts, shares


def inelastic_parts(grid: Grid, collisions: Collisions, part_of: Indices) -> Runs:
    """The matrices of the term. Each inelastic collision is added to the part that `part_of` names for it.

    Gain and loss share their quadrature, so excitation conserves number exactly.
    """
    order = np.argsort(part_of, kind="stable")
    order = order[~np.isin(order, collisions.elastic)]
    counts, shares = (values[order] for values in electrons_at_one_speed(collisions))
    losses = collisions.energy_loss[order]
    inelastic = [collisions.all[index] for index in order]
    nodes = [one.cross_section.nodes for one in inelastic]
    supports = np.array([one.cross_section.support for one in inelastic], dtype=float).reshape(-1, 2)
    node_bounds = np.cumsum([0, *map(len, nodes)])
    energy, weight, bounds = _rule(grid.knots**2, losses, shares, supports, np.concatenate([[], *nodes]), node_bounds)
    other_gains = []  # of the electrons that `counts` leaves out
    for collision, part, first, last in zip(inelastic, part_of[order], bounds, bounds[1:], strict=False):
        if first == last:
            continue
        energies = energy[first:last]
        weight[first:last] *= collision.above_threshold(energies) / AREA
        weights = weight[first:last]
        if collision.kind == "ionization" and collisions.sharing == "one-takes-all":
            # Only the first spline is not zero at x = 0.
            at_rest = grid.scale[CUBIC, 0] * (grid.design(CUBIC, np.sqrt(energies)).T @ weights)
            other_gains.append(Runs.of_dense(part, at_rest[None]))
        elif collision.kind == "ionization" and collisions.sharing != "equal":
            width = width_of(collisions.sharing, collision.opal_width)
            left = (energies - collision.energy_loss).clip(0)
            other_gains.append(Runs.of_dense(part, _spread_gain(grid, energies, left, weights, width)))
    cubics = grid.polynomials[CUBIC]
    runs, values = _integrate(grid.knots, cubics, energy, weight, bounds, part_of[order], losses, shares, counts)
    return Runs.joined([Runs(runs, values), *other_gains])


@kernel
def _rule(
    knots: Reals1, losses: Reals1, shares: Reals1, supports: Reals2, nodes: Reals1, node_bounds: Integers1
) -> tuple[Array, Array, Indices]:
    """The energies before the collisions, the weights of x³ dx there, and where each collision's points start.

    `knots` are energies here. The rule runs over the slower of the two speeds, which removes the root singularity at
    the threshold. A superelastic collision that would land above the grid is dropped.
    """
    most = _POINTS * (len(nodes) + len(losses) * (2 * len(knots) + 1))
    energy = np.empty(most)
    weight = np.empty(most)
    bounds = np.zeros(len(losses) + 1, dtype=np.intp)
    at = 0
    for index, loss in enumerate(losses):
        threshold = max(loss, 0.0)
        low = max(threshold, supports[index, 0])
        top = min(knots[-1] + min(loss, 0.0), supports[index, 1])
        knot = image = 0
        node = node_bounds[index]
        while low < top:  # an interval runs from `low` to the next knot, image or node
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
    """Write the `values` of a cell's four splines at one speed."""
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
    """The fields of `Runs`, for the loss and for the gain of `electrons_at_one_speed`. `weight` includes σ.

    The collisions are sorted by their `parts`. Each part is summed in a dense matrix, whose runs are then taken out.
    """
    cells = len(knots) - 1
    size = len(knots) + 2
    matrix = np.zeros((size, size))
    first = np.full(size, size)  # in each row, the columns from `first` to before `end` have been touched
    end = np.zeros(size, dtype=np.intp)
    most = 32 * (len(energy) // _POINTS)  # an interval touches two blocks of 4 × 4 entries
    runs = np.empty((most, 4), dtype=np.intp)
    values = np.empty(most)
    run = at = 0
    before = np.empty(4)
    after = np.empty(4)
    for index in range(len(parts)):
        column = row = 0  # the cells of an electron before and after the collision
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
                    gain = counts[index] * weight[point] * after[i]
                    loss = weight[point] * before[i]
                    for j in range(4):
                        matrix[unsigned(row + i), unsigned(column + j)] += gain * before[j]
                    for j in range(4):
                        matrix[unsigned(column + i), unsigned(column + j)] -= loss * before[j]
            for i in range(4):
                for touched in (row + i, column + i):
                    first[touched] = min(first[touched], column)
                    end[touched] = max(end[touched], column + 4)
        if index + 1 < len(parts) and parts[index + 1] == parts[index]:
            continue
        for row in range(size):
            in_run = False
            for column in range(first[row], end[row]):
                if matrix[row, column] != 0:
                    if not in_run:
                        runs[run, PART] = parts[index]
                        runs[run, ROW] = row
                        runs[run, COLUMN] = column
                        runs[run, LENGTH] = 0
                        run += 1
                    runs[run - 1, LENGTH] += 1
                    values[at] = matrix[row, column]
                    at += 1
                in_run = matrix[row, column] != 0
                matrix[row, column] = 0.0
            first[row] = size
            end[row] = 0
    return runs[:run], values[:at]


def _spread_gain(grid: Grid, energy: Array, left: Array, weight: Array, width: float) -> Array:
    """The gain of an ionization whose two electrons share the energy `left` by a continuous law of this `width`.

    At each point of the rule (`energy`, `weight`), it is the mean of φ(slower) + φ(faster) over that law. The mean is
    taken cell by cell, and in the law's cumulative probability, in which its density is 1.
    """
    nodes, node_weights = unit_rule(_POINTS + 1)
    sources = grid.design(CUBIC, np.sqrt(energy)).multiply(weight[:, None]).tocsr()
    matrix = np.zeros((grid.size, grid.size))
    step = max(_CHUNK // grid.cells, 1)
    for start in range(0, len(left), step):
        total = np.maximum(left[start : start + step, None], 1e-300)
        gain = np.zeros(len(total) * grid.size)
        for faster in (False, True):
            # The energies of the slower electron at which this one passes a knot.
            edges = np.clip(total - grid.knots**2 if faster else grid.knots**2, 0, total / 2)
            cumulative = slower_share(edges, total, width)
            point, cell = np.nonzero(np.diff(cumulative, axis=1))
            first = cumulative[point, cell]
            span = cumulative[point, cell + 1] - first
            slower = slower_energy(first + nodes[:, None] * span, total[point, 0], width)
            speeds = np.sqrt(total[point, 0] - slower if faster else slower)
            means = node_weights @ grid.local(CUBIC, cell, speeds) * np.abs(span)
            entries = point * grid.size + cell + np.arange(4)[:, None]
            gain += np.bincount(entries.ravel(), means.ravel(), len(gain))
        matrix += sources[start : start + step].T @ gain.reshape(-1, grid.size)
    return matrix.T
