"""The Coulomb term of one case, for compiled loops. It applies the tables of `CoulombTerm`, in the same order.

The array code there costs a millisecond whatever the size, and a time step needs it forty times. Here the quadrature
points of a cell fill the `LANES` of one vector, so every array named *rows* has a row of that length for each value.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..basis.splines import POINTS
from ..compiled import Reals2, Reals4, Reals5, helper, pasted
from ..compiled.dense import aligned, get_row, inner, set_row
from ..compiled.lanes import LANES, spread, total
from ..constants import Array
from .coulomb import CoulombTerm
from .coulomb_cells import POINT_VALUES
from .device import HOST
from .space import Space

_TOGETHER = 4  # rows of a matrix that are applied at once, so that no sum waits for another
_SOURCES = 5  # of one value: the cell's four coefficients, and the running integral that other cells carry in


class CoulombTables(NamedTuple):
    """Those of `CoulombTerm`. The matrices are padded with rows of zeros.

    Attributes:
        at_points: (cells, harmonics, POINT_VALUES, sources, LANES).
        tests: (cells, harmonics, 2, 4, LANES).
        ions: (cells × harmonics, LANES), for a unit charge.
        frozen, moving: (harmonics, 2, 2, 4) and (harmonics, 2, 4, 2).
        components, nodes: of the flux, and on the sphere.
        moments: the rows of f_00 that give the number and the energy.
    """

    at_points: Reals5
    totals: Reals4
    tests: Reals5
    ions: Reals2
    frozen: Reals4
    moving: Reals4
    potential: Reals2
    trial: Reals2
    state_potential: Reals2
    state_trial: Reals2
    test: Reals2
    components: int
    nodes: int
    moments: Reals2

    @staticmethod
    def of(space: Space) -> CoulombTables:
        if CoulombTables not in space.cache:
            space.cache[CoulombTables] = _tables_of(space, CoulombTerm.of(space, HOST))
        return space.cache[CoulombTables]


def _tables_of(space: Space, term: CoulombTerm) -> CoulombTables:
    count, cells = len(space.degrees), space.grid.cells
    by_source = term._at_points.reshape(count, cells, POINT_VALUES, POINTS, -1)
    at_points = by_source[..., :_SOURCES].copy()
    at_points[..., -1] = by_source[..., _SOURCES - 1 :].sum(axis=-1)  # each value takes at most one running integral
    tests = term._tests.reshape(count, cells, 4, 2, POINTS)
    ions = np.zeros((count, cells, POINTS)) if term._ions is None else term._ions[..., 0]
    matrices = term._potential, term._trial, term._state_potential, term._state_trial, term._test
    potential, trial, state_potential, state_trial, test = (
        np.pad(np.ascontiguousarray(one), ((0, -len(one) % _TOGETHER), (0, 0))) for one in matrices
    )
    return CoulombTables(
        at_points=_in_lanes(at_points.transpose(1, 0, 2, 4, 3)),
        totals=np.ascontiguousarray(term._totals),
        tests=_in_lanes(tests.transpose(1, 0, 3, 2, 4)),
        ions=_in_lanes(ions.transpose(1, 0, 2)).reshape(-1, LANES),
        frozen=term._frozen.reshape(2, 2, count, 4).transpose(2, 0, 1, 3).copy(),
        moving=term._moving.reshape(2, 4, count, 2).transpose(2, 0, 1, 3).copy(),
        potential=potential,
        trial=trial,
        state_potential=state_potential,
        state_trial=state_trial,
        test=test,
        components=term._components,
        nodes=term._test.shape[1] // term._components,
        moments=np.stack([space.grid.one, space.grid.energy]),
    )


def _in_lanes(values: Array) -> Array:
    """With its last axis, of the points, padded to `LANES`."""
    padded = np.zeros((*values.shape[:-1], LANES))
    padded[..., :POINTS] = values
    return padded


@pasted
def room_for_values(tables: CoulombTables) -> Array:
    """Rows for `point_values`."""
    return aligned(len(tables.at_points) * POINT_VALUES * len(tables.totals))


@pasted
def room_for_nodes(tables: CoulombTables) -> Array:
    """Rows for `node_values`."""
    return aligned(len(tables.at_points) * (len(tables.potential) + len(tables.trial)))


@pasted
def room_for_cell(tables: CoulombTables) -> Array:
    """The rows that `add_collisions` works on."""
    return aligned(len(tables.potential) + len(tables.trial) + tables.test.shape[1] + len(tables.test))


@helper
def point_values(tables: CoulombTables, state: Array, values: Array) -> None:
    """Write `CoulombTerm.values`, as rows (cells, POINT_VALUES, harmonics)."""
    count, cells = tables.totals.shape[:2]
    for harmonic in range(count):
        first = harmonic * (cells + 3)
        for value in range(POINT_VALUES):
            running = 0.0
            for step in range(cells):
                cell = step if value < 4 else cells - 1 - step  # the last two integrals run down from the end
                row = ((cell * count + harmonic) * POINT_VALUES + value) * _SOURCES
                found = get_row(tables.at_points, row + 4) * spread(running)
                for m in range(4):
                    found += get_row(tables.at_points, row + m) * spread(state[first + cell + m])
                set_row(values, (cell * POINT_VALUES + value) * count + harmonic, found)
                if value >= 2:
                    for m in range(4):
                        running += tables.totals[harmonic, cell, value - 2, m] * state[first + cell + m]


@helper
def _multiply(matrix: Array, rows: Array, first: int, result: Array, at: int) -> None:
    """result[at:] = matrix @ rows[first:]"""
    for row in range(0, len(matrix), _TOGETHER):
        a = b = c = d = spread(0.0)
        for column in range(matrix.shape[1]):
            lanes = get_row(rows, first + column)
            a += spread(matrix[row, column]) * lanes
            b += spread(matrix[row + 1, column]) * lanes
            c += spread(matrix[row + 2, column]) * lanes
            d += spread(matrix[row + 3, column]) * lanes
        set_row(result, at + row, a)
        set_row(result, at + row + 1, b)
        set_row(result, at + row + 2, c)
        set_row(result, at + row + 3, d)


@helper
def node_values(tables: CoulombTables, values: Array, nodes: Array) -> None:
    """Write each cell's matrix and vector of `Linearised`, from the `values` of a state."""
    count, cells = tables.totals.shape[:2]
    for cell in range(cells):
        first, at = cell * POINT_VALUES * count, cell * (len(tables.potential) + len(tables.trial))
        _multiply(tables.state_potential, values, first + 2 * count, nodes, at)
        _multiply(tables.state_trial, values, first, nodes, at + len(tables.potential))


@helper
def _flux(tables: CoulombTables, nodes: Array, at: int, own: Array) -> None:
    """From a state's matrix and vector in `nodes` and a step's in `own`, write the flux into `own` after those."""
    vector, entries = len(tables.potential), tables.components + 1
    for component in range(tables.components):
        for node in range(tables.nodes):
            flux = spread(0.0)
            for entry in range(entries):
                i, j = (component * entries + entry) * tables.nodes + node, vector + entry * tables.nodes + node
                flux += get_row(nodes, at + i) * get_row(own, j) + get_row(own, i) * get_row(nodes, at + j)
            set_row(own, vector + len(tables.trial) + component * tables.nodes + node, flux)


@helper
def add_collisions(
    tables: CoulombTables, state: Array, nodes: Array, step: Array, ions: float, result: Array, own: Array
) -> None:
    """Add Q(f, g) + Q(g, f), and `ions` times the ions' term of g, for Γ = 1.

    `state` and `nodes` are the values of f, and `step` the point values of g.
    """
    count, cells = tables.totals.shape[:2]
    flux = len(tables.potential) + len(tables.trial)
    tested = flux + tables.test.shape[1]
    for cell in range(cells):
        first = cell * POINT_VALUES * count
        _multiply(tables.potential, step, first + 2 * count, own, 0)
        _multiply(tables.trial, step, first, own, len(tables.potential))
        _flux(tables, nodes, cell * flux, own)
        _multiply(tables.test, own, flux, own, tested)
        isotropic = first + count - 1
        for harmonic in range(count):
            a = b = c = d = spread(0.0)
            for test in range(2):
                factor = get_row(own, tested + test * count + harmonic)
                for trial in range(2):
                    frozen = moving = spread(0.0)
                    for k in range(4):
                        row = (2 + k) * count
                        frozen += spread(tables.frozen[harmonic, test, trial, k]) * get_row(state, isotropic + row)
                        moving += spread(tables.moving[harmonic, test, k, trial]) * get_row(
                            step, first + row + harmonic
                        )
                    if test == 1 and trial == 1:
                        frozen += spread(ions) * get_row(tables.ions, cell * count + harmonic)
                    factor += frozen * get_row(step, first + trial * count + harmonic)
                    factor += moving * get_row(state, isotropic + trial * count)
                row = ((cell * count + harmonic) * 2 + test) * 4
                a += factor * get_row(tables.tests, row)
                b += factor * get_row(tables.tests, row + 1)
                c += factor * get_row(tables.tests, row + 2)
                d += factor * get_row(tables.tests, row + 3)
            at = harmonic * (cells + 3) + cell
            result[at] += total(a)
            result[at + 1] += total(b)
            result[at + 2] += total(c)
            result[at + 3] += total(d)


@helper
def clean(tables: CoulombTables, change: Array, start: int, carriers: Array) -> None:
    """`Invariants.cleaned`, for the f_00 that stands at `start`."""
    splines = carriers.shape[1]
    number = inner(tables.moments, 0, change, start, splines)
    energy = inner(tables.moments, splines, change, start, splines)
    for spline in range(splines):
        change[start + spline] -= number * carriers[0, spline] + energy * carriers[1, spline]
