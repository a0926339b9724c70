"""The stages of Rodas5P with Coulomb collisions, in one compiled loop.

ν is held, as without them. The number of electrons n = uᵀc is then free, while their density in the gas is given:

    M ċ = (L − ν M) c + Γ(ε) [Q(c, c) / n + Z I c]

Here ε is the mean energy, and Z I the ions' term. The factors hold the Jacobian but for how the potentials move, which
is nearly of low rank. So each stage is solved by conjugate residuals, and inherits the directions of those before it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...compiled import Integers1, Reals1, Reals2, Reals3, helper, kernel
from ...compiled.dense import add_scaled, clear, copy, inner
from ...constants import Array
from ...operators.coulomb_lanes import (
    CoulombTables,
    add_collisions,
    clean,
    node_values,
    point_values,
    room_for_cell,
    room_for_nodes,
    room_for_values,
)
from ...operators.couplings import Couplings, add_links
from ...operators.equation import Equation
from ...operators.forms import Term
from ...operators.isotropic import add_rows
from ...operators.space import GROWTH
from ..linear.elimination import Elimination, Factors, solve_one
from .rodas import OF_TIME, RATE_WEIGHTS, STAGES, STATE_WEIGHTS, with_density_and_clock

_MOST_DIRECTIONS = 60  # that are kept
_MOST_ITERATIONS = 300  # of one stage


class _Terms(NamedTuple):
    """The equation of a batch, at the start of a step.

    Attributes:
        steady, shifted: ν M − L, and that plus M/(γh); both without the collisions of l = 0.
        start, first, end, origins, isotropic: those collisions, as `add_rows` takes them.
        number, energy: the rows of f_00 that give n and n ε.
        strength, sensitivity, ion_charge: Γ, dΓ/dε and Z.
        carriers: see `Invariants`.
        tests, rows, guesses: see `Equation.slow_modes`.
    """

    steady: Couplings
    shifted: Couplings
    mass: Couplings
    field: Couplings
    start: int
    first: Integers1
    end: Integers1
    origins: Integers1
    isotropic: Reals2
    number: Reals1
    energy: Reals1
    strength: Reals1
    sensitivity: Reals1
    ion_charge: Reals1
    carriers: Reals3
    tests: Reals2
    rows: Reals3
    guesses: Reals3


class _Work(NamedTuple):
    """What the solves of one case keep.

    Attributes:
        values, nodes: those of the step's start; `other_values` and `other_nodes` are of any other vector.
        changes: of the start, its Coulomb term Q(c, c) + Z I c, and Q(c, c) alone.
        modes: the slow modes z, each with a unit row: Tᵀ A z = 1.
        directions, images: vectors u, and the preconditioned A u, which are orthonormal.
    """

    values: Array
    nodes: Array
    other_values: Array
    other_nodes: Array
    cell: Array
    changes: Array
    modes: Array
    directions: Array
    images: Array
    change: Array
    product: Array
    right: Array
    solving: Array


def coulomb_stages(
    equation: Equation, factors: Elimination, states: Array, length: Array, changes: Array, accuracy: float
) -> tuple[Array, int]:
    """Like `linear_stages`, each to this relative `accuracy`; and how many solves they took. One that fails is NaN."""
    terms, isotropic, at, radial = equation.terms, equation.terms.isotropic, equation.at, equation.space.radial
    assert isotropic is not None
    assert equation.carriers is not None
    described = _Terms(
        terms.couplings(equation.combination(states[:, GROWTH])),
        terms.couplings(equation.jacobian_weights),
        terms.alone(Term.MASS),
        terms.alone(Term.FIELD),
        equation.space.isotropic.start,
        *(isotropic.first, isotropic.end, isotropic.origins, isotropic.values),
        *(radial.number, radial.energy, at.strength, at.sensitivity, equation.ion_charge, equation.carriers),
        *map(np.ascontiguousarray, equation.slow_modes()),
    )
    tables = CoulombTables.of(equation.space)
    stages, solves = _stages(factors.factors, described, tables, states, length, changes, accuracy)
    return with_density_and_clock(stages, equation, states, length), solves


@helper
def _moments(terms: _Terms, vector: Array) -> tuple[float, float]:
    """n and n ε."""
    count = len(terms.number)
    return inner(terms.number, 0, vector, terms.start, count), inner(terms.energy, 0, vector, terms.start, count)


@helper
def _add_linear(terms: _Terms, couplings: Couplings, case: int, layout: Array, result: Array, vector: Array) -> None:
    add_links(couplings, case, result, layout, vector, layout)
    matrix = terms.isotropic[couplings.set_of[case]]
    add_rows(result, vector, terms.start, terms.first, terms.end, terms.origins, matrix, -1.0)


@helper
def _collide(
    terms: _Terms, tables: CoulombTables, case: int, work: _Work, values: Array, nodes: Array, step: Array, ions: float
) -> None:
    """Write `add_collisions` to `work.change`, cleaned."""
    clear(work.change, 0, len(work.change))
    add_collisions(tables, values, nodes, step, ions, work.change, work.cell)
    clean(tables, work.change, terms.start, terms.carriers[case])


@helper
def _precondition(factors: Factors, terms: _Terms, case: int, work: _Work, modes: int, x: Array, right: Array) -> None:
    """Apply the factors. Then add so many of the slow modes that the energy and the momentum balance."""
    size = len(x)
    copy(work.right, 0, right, 0, size)
    solve_one(factors, case, x, work.right, work.solving)
    for mode in range(modes):
        missing = inner(terms.tests[mode], 0, right, 0, size) - inner(terms.rows[mode, case], 0, x, 0, size)
        add_scaled(x, 0, work.modes[mode], 0, size, missing)


@helper
def _product(
    factors: Factors, terms: _Terms, tables: CoulombTables, case: int, work: _Work, energy: float, vector: Array
) -> None:
    """Write A times `vector` to `work.product`, with A = M/(γh) − J. The start has one electron, of this `energy`."""
    size, strength = len(vector), terms.strength[case]
    clear(work.product, 0, size)
    _add_linear(terms, terms.shifted, case, factors.layout, work.product, vector)
    point_values(tables, vector, work.other_values)
    _collide(terms, tables, case, work, work.values, work.nodes, work.other_values, terms.ion_charge[case])
    number, moment = _moments(terms, vector)
    add_scaled(work.product, 0, work.change, 0, size, -strength)
    add_scaled(work.product, 0, work.changes[0], 0, size, -terms.sensitivity[case] * (moment - energy * number))
    add_scaled(work.product, 0, work.changes[1], 0, size, strength * number)


@helper
def _prepare(factors: Factors, terms: _Terms, tables: CoulombTables, case: int, work: _Work, state: Array) -> None:
    """Take the Jacobian at `state`, and find its slow modes: each guess, less what the preconditioner makes of it."""
    size, energy, ions = len(state), _moments(terms, state)[1], terms.ion_charge[case]
    point_values(tables, state, work.values)
    node_values(tables, work.values, work.nodes)
    clear(work.changes, 0, 2 * size)
    for index in range(2):
        if index == 0 or ions != 0:
            _collide(terms, tables, case, work, work.values, work.nodes, work.values, 2 * ions * (1 - index))
        add_scaled(work.changes[index], 0, work.change, 0, size, 0.5)
    for index in range(len(work.modes)):
        guess, mode = terms.guesses[index, case], work.modes[index]
        _product(factors, terms, tables, case, work, energy, guess)
        _precondition(factors, terms, case, work, index, work.change, work.product)
        add_scaled(work.change, 0, guess, 0, size, -1.0)
        row = inner(terms.rows[index, case], 0, work.change, 0, size)
        clear(mode, 0, size)
        if row != 0 and np.isfinite(row):
            add_scaled(mode, 0, work.change, 0, size, 1 / row)


@helper
def _slope(
    factors: Factors, terms: _Terms, tables: CoulombTables, case: int, work: _Work, energy: float, state: Array
) -> None:
    """Write minus the right side of the equation at `state` to `work.product`. The step starts with this `energy`."""
    size = len(state)
    clear(work.product, 0, size)
    _add_linear(terms, terms.steady, case, factors.layout, work.product, state)
    number, moment = _moments(terms, state)
    strength = terms.strength[case] + terms.sensitivity[case] * energy * np.log(moment / (number * energy))
    point_values(tables, state, work.other_values)
    node_values(tables, work.other_values, work.other_nodes)
    ions = 2 * number * terms.ion_charge[case]
    _collide(terms, tables, case, work, work.other_values, work.other_nodes, work.other_values, ions)
    add_scaled(work.product, 0, work.change, 0, size, -strength / (2 * number))


@helper
def _project(work: _Work, index: int, solution: Array, defect: Array, sign: float) -> None:
    """Take one image's part out of `defect`, and add `sign` times as much of its direction to `solution`."""
    size = len(defect)
    part = inner(work.images[index], 0, defect, 0, size)
    add_scaled(defect, 0, work.images[index], 0, size, -part)
    add_scaled(solution, 0, work.directions[index], 0, size, sign * part)


@helper
def _solve(
    factors: Factors,
    terms: _Terms,
    tables: CoulombTables,
    case: int,
    work: _Work,
    energy: float,
    known: int,
    solution: Array,
    defect: Array,
    allowed: float,
) -> tuple[int, int]:
    """Solve until the preconditioned `defect` is at most `allowed`, with so many directions `known`.

    Return how many are known then, and the iterations. The last defect is added too, as it is nearly the error.
    """
    size = len(defect)
    clear(solution, 0, size)
    for index in range(known):
        _project(work, index, solution, defect, 1.0)
    iterations = 0
    while np.sqrt(inner(defect, 0, defect, 0, size)) > allowed and iterations < _MOST_ITERATIONS:
        known %= _MOST_DIRECTIONS
        direction, image = work.directions[known], work.images[known]
        copy(direction, 0, defect, 0, size)
        _product(factors, terms, tables, case, work, energy, direction)
        _precondition(factors, terms, case, work, len(work.modes), image, work.product)
        for index in range(known):
            _project(work, index, direction, image, -1.0)
        to_unit = 1 / np.sqrt(inner(image, 0, image, 0, size)) - 1
        add_scaled(direction, 0, direction, 0, size, to_unit)
        add_scaled(image, 0, image, 0, size, to_unit)
        _project(work, known, solution, defect, 1.0)
        known += 1
        iterations += 1
    add_scaled(solution, 0, defect, 0, size, 1.0 if iterations < _MOST_ITERATIONS else np.nan)
    return known, iterations


@kernel
def _stages(
    factors: Factors,
    terms: _Terms,
    tables: CoulombTables,
    states: Reals2,
    length: Reals1,
    changes: Reals1,
    accuracy: float,
) -> tuple[Array, int]:
    count, size = states.shape
    work = _Work(
        room_for_values(tables),
        room_for_nodes(tables),
        room_for_values(tables),
        room_for_nodes(tables),
        room_for_cell(tables),
        np.empty((2, size)),
        np.empty((len(terms.tests), size)),
        np.empty((_MOST_DIRECTIONS, size)),
        np.empty((_MOST_DIRECTIONS, size)),
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.empty(3 * size),
    )
    layout, stages = factors.layout, np.empty((STAGES, count, size))
    state, rate, right, defect = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    solves = 0
    for case in range(count):
        _prepare(factors, terms, tables, case, work, states[case])
        energy = _moments(terms, states[case])[1]
        known, largest = 0, 0.0
        for i in range(STAGES):
            copy(state, 0, states[case], 0, size)
            clear(rate, 0, size)
            for j in range(i):
                add_scaled(state, 0, stages[j, case], 0, size, STATE_WEIGHTS[i, j])
                add_scaled(rate, 0, stages[j, case], 0, size, RATE_WEIGHTS[i, j] / length[case])
            _slope(factors, terms, tables, case, work, energy, state)
            clear(right, 0, size)
            add_scaled(right, 0, work.product, 0, size, -1.0)
            add_links(terms.mass, case, right, layout, rate, layout)
            if len(changes):
                clear(rate, 0, size)
                add_scaled(rate, 0, state, 0, size, -changes[i])
                add_scaled(rate, 0, states[case], 0, size, -changes[STAGES] * OF_TIME[i])
                add_links(terms.field, case, right, layout, rate, layout)
            _precondition(factors, terms, case, work, len(work.modes), defect, right)
            largest = max(largest, np.sqrt(inner(defect, 0, defect, 0, size)))
            known, iterations = _solve(
                factors, terms, tables, case, work, energy, known, stages[i, case], defect, accuracy * largest
            )
            solves += 1 + iterations
    return stages, solves
