"""Solves a `System` directly, by eliminating its odd harmonics.

With the odd unknowns first, a system is [[H, C], [B, K]]. Broken functions make H local to a cell, and it links no two
values of l. So it is inverted in place, and what is left, K − B H⁻¹ C, is banded in the even harmonics. Where the odd
harmonics are splines, nothing is eliminated and the same banded solver takes them all.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...basis.splines import BAND
from ...compiled import Integers1, Integers2, Reals2, Reals3, helper, inlined, kernel, pasted
from ...compiled.dense import clear, copy
from ...compiled.lanes import LANES, load, spread, store
from ...constants import Array, Indices
from ...operators.couplings import Couplings, add_links, add_table
from ...operators.isotropic import Isotropic
from ...operators.system import System
from .banded import Banded, factor_case, solve_case

_PENALTY = 1e30  # on the diagonal of an idle unknown, which it holds at zero
_TABLE = 16 * LANES  # entries of a table for the cells that are reduced together
MEMBERS, TABLES, SUMS, SOLVING, REDUCING = range(5)  # the columns of `Plan.degrees`


class Plan(NamedTuple):
    """The steps of the elimination, which depend only on which harmonics are linked.

    Each odd l works on tables of its own: those of H, of C, of B, and of H⁻¹ C.

    Attributes:
        kept: the harmonics of a block. `pairs` has the pairs of them that K − B H⁻¹ C links, each by a band.
        direct: rows of (link, band), which make up K.
        degrees: for each odd l, its harmonics and tables; and where its rows end in the next three.
        sums: rows of (link, table), which make up H, C and B.
        solving, reducing: rows of (result, left, right), the products of tables in H⁻¹ C, and in the bands of B H⁻¹ C.
        isotropic: how many of the harmonics have l = 0.
        inverse, into_even, into_odd: the links of H⁻¹; the numbers of those in B, and in C.
    """

    kept: Integers1
    pairs: Integers2
    direct: Integers2
    degrees: Integers2
    sums: Integers2
    solving: Integers2
    reducing: Integers2
    inverse: Integers2
    into_even: Integers1
    into_odd: Integers1
    isotropic: int


def _distinct(pairs: Indices) -> tuple[Indices, Indices]:
    """The distinct rows, and each row's number among them."""
    distinct, numbers = np.unique(pairs, axis=0, return_inverse=True)
    return distinct, numbers.ravel()


class _OddDegree(NamedTuple):
    """The part of a `Plan` that eliminates one odd l. A row of `reducing` still lacks the number of its band.

    Attributes:
        members: its harmonics.
        tables: how many it works on.
        pairs: for each row of `reducing`, the two even harmonics that it links.
    """

    members: Indices
    tables: int
    sums: Indices
    solving: Indices
    reducing: Indices
    pairs: Indices


def _odd_degree(links: Indices, is_member: Array) -> _OddDegree:
    """The steps that eliminate the harmonics of one odd l. `links` has rows of (test harmonic, trial harmonic)."""
    members = np.flatnonzero(is_member)
    count = len(members)
    first = members[0]
    tests, trials = is_member[links].T
    in_h = np.flatnonzero(tests & trials)
    in_c = np.flatnonzero(tests & ~trials)
    in_b = np.flatnonzero(trials & ~tests)
    c_pairs, c_numbers = _distinct(links[in_c])
    b_pairs, b_numbers = _distinct(links[in_b])
    evens, even_of = np.unique(c_pairs[:, 1], return_inverse=True)

    # The tables of H come first, row by row. Those of C, of B and of H⁻¹ C follow.
    c_start, b_start, solved_start = np.cumsum([count**2, len(c_pairs), len(b_pairs)])
    h_tables = (links[in_h] - first) @ (count, 1)
    tables = np.concatenate([h_tables, c_start + c_numbers, b_start + b_numbers])
    sums = np.column_stack([np.concatenate([in_h, in_c, in_b]), tables])

    # Each table k of C is multiplied by an entry from each row of H⁻¹.
    odd, k = np.indices((count, len(c_pairs))).reshape(2, -1)
    of_inverse = odd * count + c_pairs[k, 0] - first
    solving = np.column_stack([solved_start + odd * len(evens) + even_of[k], of_inverse, c_start + k])

    # Each table k of B is multiplied by an entry from each column of H⁻¹ C.
    k, even = np.indices((len(b_pairs), len(evens))).reshape(2, -1)
    of_solved = solved_start + (b_pairs[k, 1] - first) * len(evens) + even
    reducing = np.column_stack([np.zeros_like(k), b_start + k, of_solved])
    pairs = np.column_stack([b_pairs[k, 0], evens[even]])
    return _OddDegree(members, solved_start + count * len(evens), sums, solving, reducing, pairs)


def _stacked(parts: list[Indices], columns: int) -> Indices:
    """The rows of all the parts, of which there may be none."""
    return np.ascontiguousarray(np.concatenate([np.zeros((0, columns), dtype=np.intp), *parts]))


@lru_cache(maxsize=64)
def _plan(packed_links: bytes, packed_degrees: bytes, broken: bool) -> Plan:
    """The plan for the links and degrees of a `System`. They come as bytes, so that they can be the key of a cache."""
    links = np.frombuffer(packed_links, dtype=np.intp).reshape(-1, 3)[:, :2]
    degrees = np.frombuffer(packed_degrees, dtype=np.intp)
    is_kept = (degrees % 2 == 0) | (not broken)
    odd = [_odd_degree(links, degrees == l) for l in np.unique(degrees[~is_kept])]
    tests, trials = is_kept[links].T
    direct = np.flatnonzero(tests & trials)
    pairs, bands = _distinct(np.concatenate([links[direct], *(one.pairs for one in odd)]))
    reducing = _stacked([one.reducing for one in odd], 3)
    reducing[:, 0] = bands[len(direct) :]
    sizes = [(len(one.members), one.tables, len(one.sums), len(one.solving), len(one.reducing)) for one in odd]
    by_degree = np.array(sizes, dtype=np.intp).reshape(-1, 5)
    by_degree[:, SUMS:] = np.cumsum(by_degree[:, SUMS:], axis=0)
    inverse = _stacked([np.array(list(product(one.members, repeat=2))) for one in odd], 2)
    place_in_block = np.cumsum(is_kept) - 1
    return Plan(
        kept=np.flatnonzero(is_kept),
        pairs=np.ascontiguousarray(place_in_block[pairs]),
        direct=np.column_stack([direct, bands[: len(direct)]]),
        degrees=by_degree,
        sums=_stacked([one.sums for one in odd], 2),
        solving=_stacked([one.solving for one in odd], 3),
        reducing=reducing,
        inverse=np.column_stack([inverse, np.arange(len(inverse))]),
        into_even=np.flatnonzero(tests & ~trials),
        into_odd=np.flatnonzero(trials & ~tests),
        isotropic=int(np.count_nonzero(degrees == 0)),
    )


class Factors(NamedTuple):
    """H⁻¹, −B and −C as couplings in this layout, and the factors of what is left."""

    layout: Integers2
    banded: Banded
    inverse: Couplings
    into_even: Couplings
    into_odd: Couplings


class Elimination:
    """The factors of a system.

    Attributes:
        signs: (cases, splines), positive where every pivot of that spline and its cell is.
    """

    def __init__(self, system: System) -> None:
        couplings = system.couplings
        plan = _plan(couplings.links.tobytes(), system.degrees.tobytes(), system.broken)
        count = len(system.matrix_of)
        splines = couplings.cells + 3
        self._shape = count, system.size
        isotropic = system.isotropic or Isotropic.empty(splines)
        banded = Banded.unfilled(count, system.layout[plan.kept, 0], plan.isotropic, isotropic)
        inverse, into_even, into_odd, self.signs = _factor(
            banded, plan, couplings, isotropic.values, system.matrix_of, system.idle
        )
        self.factors = Factors(system.layout, banded, Couplings(*inverse), Couplings(*into_even), Couplings(*into_odd))

    def solve(self, right: Array) -> Array:
        """The solution for each case's row of `right`. Entries that are no part of the system are zero."""
        return self.solve_several(right[:, None])[:, 0]

    def solve_several(self, right: Array) -> Array:
        """Likewise for (cases, count, size). That reads a case's factors from memory only once."""
        assert right.shape[::2] == self._shape, "the compiled loops check no index"
        return _solve(self.factors, right)


@helper
def solve_one(factors: Factors, case: int, solution: Array, right: Array, work: Array) -> None:
    """Write the `solution` of one case. `right` is overwritten, and `work` needs three times its length.

    With r the right side, (K − B H⁻¹ C) even = r_even − B H⁻¹ r_odd, and then odd = H⁻¹ (r_odd − C even).
    """
    layout = factors.layout
    clear(solution, 0, len(solution))
    add_links(factors.inverse, case, solution, layout, right, layout)
    add_links(factors.into_even, case, right, layout, solution, layout)
    solve_case(factors.banded, case, solution, right, work)
    clear(right, 0, len(right))
    if len(factors.into_odd.links):
        add_links(factors.into_odd, case, right, layout, solution, layout)
        add_links(factors.inverse, case, solution, layout, right, layout)


@kernel
def _solve(factors: Factors, right: Reals3) -> Array:
    size = right.shape[2]
    solution = np.empty(right.shape)
    own = np.empty(size)
    work = np.empty(3 * size)
    for case in range(len(right)):
        for row in range(right.shape[1]):
            copy(own, 0, right[case, row], 0, size)
            solve_one(factors, case, solution[case, row], own, work)
    return solution


@inlined
def _entry(count: int, row: int, column: int) -> int:
    """Where the first count² tables hold an entry of the matrix that they form, of 3 × 3 blocks."""
    return (row // 3 * count + column // 3) * _TABLE + (row % 3 * 4 + column % 3) * LANES


@helper
def _invert(tables: Array, count: int, signs: Array) -> None:
    """Invert each cell's matrix by Gauss–Jordan, and set its entry of `signs` to −1 if a pivot is not positive.

    Collisions make its symmetric part positive, so it needs no pivoting.
    """
    size = 3 * count
    for pivot in range(size):
        diagonal = _entry(count, pivot, pivot)
        for lane in range(len(signs)):
            signs[lane] = signs[lane] if tables[diagonal + lane] > 0 else -1.0
        inverse = spread(1.0) / load(tables, diagonal, LANES)
        store(tables, diagonal, LANES, spread(1.0))
        for column in range(size):
            at = _entry(count, pivot, column)
            store(tables, at, LANES, inverse * load(tables, at, LANES))
        for row in range(size):
            if row != pivot:
                factor = load(tables, _entry(count, row, pivot), LANES)
                store(tables, _entry(count, row, pivot), LANES, spread(0.0))
                for column in range(size):
                    at = _entry(count, row, column)
                    source = _entry(count, pivot, column)
                    store(tables, at, LANES, load(tables, at, LANES) - factor * load(tables, source, LANES))


@inlined
def _add_product(
    result: Array, place: tuple[int, int, int], rows: int, count: int, sign: float, tables: Array, pair: Array
) -> None:
    """Add `rows` rows of the product of a `pair` of tables over three inner functions, to a `place` of `add_table`."""
    for i in range(rows):
        left = pair[0] * _TABLE + 4 * i * LANES
        a = load(tables, left, LANES)
        b = load(tables, left + LANES, LANES)
        c = load(tables, left + 2 * LANES, LANES)
        for j in range(4):
            at = place[0] + i * place[1] + j * place[2]
            right = pair[1] * _TABLE + j * LANES
            entry = a * load(tables, right, LANES) + b * load(tables, right + 4 * LANES, LANES)
            entry += c * load(tables, right + 8 * LANES, LANES)
            store(result, at, count, load(result, at, count) + spread(sign) * entry)


@inlined
def _in_table(table: int) -> tuple[int, int, int]:
    """The `place` of `add_table` for one of the working tables."""
    return table * _TABLE, 4 * LANES, LANES


@inlined
def _in_band(band: int, size: int, cell: int) -> tuple[int, int, int]:
    """The `place` of `add_table` for a band, in which a table's entry (i, j, cell) belongs at (3 + j − i, cell + i)."""
    return (BAND * band + 3) * size + cell, 1 - size, size


@helper
def _reduce(
    plan: Plan, couplings: Couplings, case: int, cell: int, bands: Array, inverse: Array, signs: Array, tables: Array
) -> None:
    """Add K − B H⁻¹ C to the `bands` and write H⁻¹, for the `LANES` cells from this one on."""
    size = bands.shape[2]
    cells = inverse.shape[3]
    count = min(cells - cell, LANES)
    for k in range(len(plan.direct)):
        add_table(bands, _in_band(plan.direct[k, 1], size, cell), couplings, case, plan.direct[k, 0], cell)
    summed = solved = reduced = written = 0
    for degree in range(len(plan.degrees)):
        own = plan.degrees[degree]
        clear(tables, 0, own[TABLES] * _TABLE)
        for k in range(summed, own[SUMS]):
            add_table(tables, _in_table(plan.sums[k, 1]), couplings, case, plan.sums[k, 0], cell)
        _invert(tables, own[MEMBERS], signs[cell : cell + count])
        for entry in range(16 * own[MEMBERS] ** 2):
            store(inverse, (written + entry) * cells + cell, count, load(tables, entry * LANES, LANES))
        for k in range(solved, own[SOLVING]):
            _add_product(tables, _in_table(plan.solving[k, 0]), 3, LANES, 1.0, tables, plan.solving[k, 1:])
        for k in range(reduced, own[REDUCING]):
            _add_product(bands, _in_band(plan.reducing[k, 0], size, cell), 4, count, -1.0, tables, plan.reducing[k, 1:])
        summed = own[SUMS]
        solved = own[SOLVING]
        reduced = own[REDUCING]
        written += 16 * own[MEMBERS] ** 2


@helper
def _hold_idle(bands: Array, pairs: Array, starts: Array, idle: Array) -> None:
    """Put the `_PENALTY` on the diagonal of each idle unknown."""
    for band in range(len(pairs)):
        if pairs[band, 0] != pairs[band, 1]:
            continue
        for unknown in idle:
            spline = unknown - starts[pairs[band, 0]]
            if 0 <= spline < bands.shape[2]:
                bands[band, BAND // 2, spline] = _PENALTY


@kernel
def _factor(
    banded: Banded, plan: Plan, couplings: Couplings, matrices: Reals2, matrix_of: Integers1, idle: Integers1
) -> tuple[Any, Any, Any, Array]:
    """Fill `banded`. Return the fields of the three couplings of `Factors`, and the signs of the pivots."""
    count = len(matrix_of)
    size = len(banded.first)
    most_tables = 0
    for degree in range(len(plan.degrees)):
        most_tables = max(most_tables, plan.degrees[degree, TABLES])
    tables = np.empty(most_tables * _TABLE)
    bands = np.empty((len(plan.pairs), BAND, size))
    pivots = np.empty(banded.block, dtype=np.intp)
    inverse = np.empty((count, len(plan.inverse), 4, 4, size - 3))
    signs = np.ones((count, size))
    for case in range(count):
        clear(bands, 0, bands.size)
        for cell in range(0, size - 3, LANES):
            _reduce(plan, couplings, case, cell, bands, inverse[case], signs[case], tables)
        _hold_idle(bands, plan.pairs, banded.starts, idle)
        isotropic = matrices[min(matrix_of[case], len(matrices) - 1)]
        factor_case(banded, case, bands, plan.pairs, isotropic, signs[case], pivots)
    inverted = plan.inverse, np.ones((count, len(plan.inverse))), couplings.shared[:0], inverse, np.arange(count)
    return inverted, _negated(couplings, plan.into_even), _negated(couplings, plan.into_odd), signs


@pasted
def _negated(couplings: Couplings, chosen: Array) -> Any:
    """The fields of minus the couplings of these links."""
    links = np.empty((len(chosen), 3), dtype=np.intp)
    factors = np.empty((len(couplings.factors), len(chosen)))
    for new, old in enumerate(chosen):
        for k in range(3):
            links[new, k] = couplings.links[old, k]
        for case in range(len(factors)):
            factors[case, new] = -couplings.factors[case, old]
    return links, factors, couplings.shared, couplings.own, couplings.set_of
