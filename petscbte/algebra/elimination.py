"""Solves a `System` directly, by eliminating its odd harmonics.

With the odd unknowns first, a system is [[H, C], [B, K]]. Broken functions make H local to a cell, and it links no two
values of l. So it is inverted in place, and what is left, K − B H⁻¹ C, is banded in the even harmonics. Where the odd
harmonics are splines, nothing is eliminated and the same banded solver takes them all.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..basis.splines import BAND
from ..compiled import Integers1, Integers2, Reals2, Reals4, Reals5, helper, kernel, unsigned
from ..constants import Array, Indices
from ..operators.couplings import Couplings, add_links, add_table
from ..operators.system import System
from .banded import Banded, factor, solve_case

_PENALTY = 1e30  # on the diagonal of an idle unknown, which it holds at zero
MEMBERS, TABLES, SUMS, SOLVING, REDUCING = range(5)


class Plan(NamedTuple):
    """The steps of the elimination, which depend only on which harmonics are linked.

    Each odd l works on tables of its own: those of H, of C, of B, and of H⁻¹ C.

    Attributes:
        kept: the harmonics of a block. `pairs` has the pairs of them that K − B H⁻¹ C links, each by a band.
        direct: rows of (link, band), which make up K.
        degrees: for each odd l, its harmonics and tables; and where its rows end in the next three.
        sums: rows of (link, table), which make up H, C and B.
        solving, reducing: rows of (result, left, right), the products of tables in H⁻¹ C, and in the bands of B H⁻¹ C.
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


def _distinct(pairs: Indices) -> tuple[Indices, Indices]:
    """The distinct rows, and each row's number among them."""
    distinct, numbers = np.unique(pairs, axis=0, return_inverse=True)
    return distinct, numbers.ravel()


def _steps(links: Indices, is_member: Array) -> tuple[int, Indices, Indices, Indices, Indices]:
    """For the harmonics of one odd l: its tables, sums, solving and reducing; the last with the pair of each result."""
    members = np.flatnonzero(is_member)
    count, first, (tests, trials) = len(members), members[0], is_member[links].T
    h, c, b = (np.flatnonzero(own) for own in (tests & trials, tests & ~trials, trials & ~tests))
    (c_pairs, c_numbers), (b_pairs, b_numbers) = _distinct(links[c]), _distinct(links[b])
    c_start, b_start, start = np.cumsum([count**2, len(c_pairs), len(b_pairs)])
    places = np.concatenate([(links[h] - first) @ (count, 1), c_start + c_numbers, b_start + b_numbers])
    evens, even_of = np.unique(c_pairs[:, 1], return_inverse=True)
    odd, k = np.indices((count, len(c_pairs))).reshape(2, -1)
    solving = start + odd * len(evens) + even_of[k], odd * count + c_pairs[k, 0] - first, c_start + k
    k, even = np.indices((len(b_pairs), len(evens))).reshape(2, -1)
    reducing = np.zeros_like(k), b_start + k, start + (b_pairs[k, 1] - first) * len(evens) + even
    columns = (np.concatenate([h, c, b]), places), solving, reducing, (b_pairs[k, 0], evens[even])
    sums, solving_rows, reducing_rows, pairs = map(np.column_stack, columns)
    return start + count * len(evens), sums, solving_rows, reducing_rows, pairs


@lru_cache(maxsize=64)
def _plan(packed_links: bytes, packed_degrees: bytes, broken: bool) -> Plan:
    links = np.frombuffer(packed_links, dtype=np.intp).reshape(-1, 3)[:, :2]
    degrees = np.frombuffer(packed_degrees, dtype=np.intp)
    is_kept = (degrees % 2 == 0) | (not broken)
    odd = [degrees == l for l in np.unique(degrees[~is_kept])]
    steps = [_steps(links, is_member) for is_member in odd]
    sums, solving, reducing, linked = (
        np.concatenate([np.zeros((0, width), dtype=np.intp), *(step[1 + index] for step in steps)])
        for index, width in enumerate((2, 3, 3, 2))
    )
    tests, trials = is_kept[links].T
    direct = np.flatnonzero(tests & trials)
    pairs, bands = _distinct(np.concatenate([links[direct], linked]))
    reducing[:, 0] = bands[len(direct) :]
    sizes = [(is_member.sum(), step[0], *map(len, step[1:4])) for is_member, step in zip(odd, steps, strict=True)]
    table = np.array(sizes, dtype=np.intp).reshape(-1, 5)
    table[:, SUMS:] = np.cumsum(table[:, SUMS:], axis=0)
    inverse = np.concatenate([pairs[:0], *(np.argwhere(np.outer(is_member, is_member)) for is_member in odd)])
    parts = (
        np.flatnonzero(is_kept),
        (np.cumsum(is_kept) - 1)[pairs],
        np.column_stack([direct, bands[: len(direct)]]),
        *(table, sums, solving, reducing),
        np.column_stack([inverse, np.arange(len(inverse))]),
        *(np.flatnonzero(own) for own in (tests & ~trials, trials & ~tests)),
    )
    return Plan(*map(np.ascontiguousarray, parts))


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
        count, size = len(system.matrix_of), couplings.cells + 3
        self.signs = np.ones((count, size))
        self._cases = np.arange(count)
        bands = np.empty((count, len(plan.pairs), BAND, size))
        inverse = np.empty((count, len(plan.inverse), 4, 4, couplings.cells))
        _reduce(plan, couplings, bands, inverse, self.signs)
        starts = system.layout[plan.kept, 0]
        if len(system.idle):
            unknown, spline = np.nonzero(np.isin(starts[:, None] + np.arange(size), system.idle))
            bands[:, np.flatnonzero(plan.pairs[:, 0] == plan.pairs[:, 1])[unknown], BAND // 2, spline] = _PENALTY
        banded, signs = factor(system, starts, bands, plan.pairs)
        self.signs = np.minimum(self.signs, signs)
        inverted = Couplings(plan.inverse, np.ones(inverse.shape[:2]), couplings.shared[:0], inverse, self._cases)
        into = (couplings.among(own, -1.0) for own in (plan.into_even, plan.into_odd))
        self.factors = Factors(system.layout, banded, inverted, *into)

    def solve(self, right: Array, cases: Indices | None = None) -> Array:
        """The solution for each row of `right`, which belongs to one of the `cases`. Other entries are zero."""
        return _solve(self.factors, right, self._cases if cases is None else cases)


@helper
def solve_one(factors: Factors, case: int, solution: Array, right: Array, work: Array) -> None:
    """Write the `solution` of one case. `right` is overwritten, and `work` needs three times its length."""
    layout = factors.layout
    for k in range(len(solution)):
        solution[k] = 0.0
    add_links(factors.inverse, case, solution, layout, right, layout)
    add_links(factors.into_even, case, right, layout, solution, layout)
    solve_case(factors.banded, case, solution, right, work)
    for k in range(len(right)):
        right[k] = 0.0
    if len(factors.into_odd.links):
        add_links(factors.into_odd, case, right, layout, solution, layout)
        add_links(factors.inverse, case, solution, layout, right, layout)


@kernel
def _solve(factors: Factors, right: Reals2, cases: Integers1) -> Array:
    solution, own, work = np.empty(right.shape), np.empty(right.shape[1]), np.empty(3 * right.shape[1])
    for row in range(len(right)):
        for k in range(len(own)):
            own[k] = right[row, k]
        solve_one(factors, cases[row], solution[row], own, work)
    return solution


@helper
def _invert(tables: Array, count: int, cells: int, multiplier: Array, signs: Array) -> None:
    """Invert each cell's matrix of the first count² tables by Gauss–Jordan, and lower `signs` to that of its pivots.

    Collisions make its symmetric part positive, so it needs no pivoting.
    """
    for pivot in range(3 * count):
        own_row, column = pivot // 3 * count * 16 + pivot % 3 * 4, pivot // 3 * 16 + pivot % 3
        for turn in range(3 * count):
            row = (pivot + turn) % (3 * count)  # the pivot's own row comes first
            target = row // 3 * count * 16 + row % 3 * 4
            at = unsigned((target + column) * cells)
            for c in range(unsigned(cells)):
                multiplier[c] = tables[at + c]
                tables[at + c] = turn == 0
            if turn == 0:
                for c in range(unsigned(cells)):
                    signs[c] = signs[c] if multiplier[c] > 0 else -1.0
                    multiplier[c] = 1 / multiplier[c]
            for other in range(3 * count):
                offset = other // 3 * 16 + other % 3
                at, source = unsigned((target + offset) * cells), unsigned((own_row + offset) * cells)
                if turn == 0:
                    for c in range(unsigned(cells)):
                        tables[at + c] *= multiplier[c]
                else:
                    for c in range(unsigned(cells)):
                        tables[at + c] -= multiplier[c] * tables[source + c]


@helper
def _add_product(
    result: Array, at: int, row: int, step: int, rows: int, sign: float, left: Array, right: Array
) -> None:
    """Add `rows` rows of the product of two tables, over three inner functions. See `add_table` for where."""
    for i in range(rows):
        for j in range(4):
            first = unsigned(at + i * row + j * step)
            for c in range(unsigned(left.shape[2])):
                total = left[i, 0, c] * right[0, j, c] + left[i, 1, c] * right[1, j, c] + left[i, 2, c] * right[2, j, c]
                result[first + c] += sign * total


@kernel
def _reduce(plan: Plan, couplings: Couplings, bands: Reals4, inverse: Reals5, signs: Reals2) -> None:
    """Write K − B H⁻¹ C and H⁻¹. A table's entry (i, j, cell) belongs in a band at (3 + j − i, cell + i)."""
    size, most = bands.shape[3], 0
    cells = size - 3
    for degree in range(len(plan.degrees)):
        most = max(most, plan.degrees[degree, TABLES])
    tables, multiplier = np.empty((most, 4, 4, cells)), np.empty(cells)
    flat = tables.reshape(tables.size)
    for case in range(len(bands)):
        band, inverted = bands[case].reshape(bands[case].size), inverse[case].reshape(inverse[case].size)
        band[:] = 0.0
        for k in range(len(plan.direct)):
            add_table(band, (BAND * plan.direct[k, 1] + 3) * size, 1 - size, size, couplings, case, plan.direct[k, 0])
        summed = solved = reduced = written = 0
        for degree in range(len(plan.degrees)):
            own = plan.degrees[degree]
            flat[: 16 * cells * own[TABLES]] = 0.0
            for k in range(summed, own[SUMS]):
                add_table(flat, 16 * cells * plan.sums[k, 1], 4 * cells, cells, couplings, case, plan.sums[k, 0])
            _invert(flat, own[MEMBERS], cells, multiplier, signs[case])
            for k in range(unsigned(16 * cells * own[MEMBERS] ** 2)):
                inverted[unsigned(written) + k] = flat[k]
            for k in range(solved, own[SOLVING]):
                result, left, right = plan.solving[k, 0], tables[plan.solving[k, 1]], tables[plan.solving[k, 2]]
                _add_product(flat, 16 * cells * result, 4 * cells, cells, 3, 1.0, left, right)
            for k in range(reduced, own[REDUCING]):
                result, left, right = plan.reducing[k, 0], tables[plan.reducing[k, 1]], tables[plan.reducing[k, 2]]
                _add_product(band, (BAND * result + 3) * size, 1 - size, size, 4, -1.0, left, right)
            summed, solved, reduced = own[SUMS], own[SOLVING], own[REDUCING]
            written += 16 * cells * own[MEMBERS] ** 2
