"""Our factors against sparse LU, and the time integrator against its theory."""

import numpy as np
import pytest
from models import two_gases
from scipy.sparse.linalg import spsolve

from petscbte.adapt.grids import Discretisation
from petscbte.adapt.problem import alike_cases
from petscbte.algebra.linear.elimination import Elimination
from petscbte.algebra.time import rodas
from petscbte.gas.collisions import prepare
from petscbte.operators.equation import Equation


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    "given",
    [
        {"terms": 2},
        {"terms": 7, "scattering": "screened-coulomb"},
        {"terms": 4, "magnetic_field": 2000, "field_angle": 40},
        {"terms": 3, "ionization_degree": 1e-3, "ion_charge": 1},
    ],
    ids=str,
)
def test_the_elimination_solves_the_assembled_system(given, transposed):
    superelastic = {"field": [30, 200], "fractions": {"A": 0.6, "A*": 0.1}}
    conditions, collisions = prepare(two_gases(), given | superelastic)
    space = Discretisation(np.linspace(0, 6, 25), collisions).space(given["terms"], next(alike_cases(conditions))[0])
    equation, states = Equation(space, conditions), np.zeros((2, space.size))
    states[:, space.isotropic] = np.exp(-(space.grid.centres**2) / 4) * space.grid.one
    equation.linearise(equation.background(states), 0.1)
    system = equation.frozen().transposed() if transposed else equation.frozen()
    unknowns, right = system.by_speed(), np.zeros(states.shape)
    right[:, unknowns] = np.random.default_rng(0).normal(size=(2, len(unknowns)))
    expected = spsolve(system.matrix(unknowns).tocsc(), right[:, unknowns].ravel())
    found = Elimination(system).solve(right)[:, unknowns].ravel()
    assert found == pytest.approx(expected, abs=1e-9 * np.abs(expected).max())


def step(slope, jacobian, value, length):
    stages = []
    for states, rates in zip(rodas.STATES, rodas.RATES, strict=False):
        right = slope(value + np.dot(states, stages)) + np.dot(rates, stages) / length
        stages.append(right / (1 / (rodas.GAMMA * length) - jacobian))
    return value + rodas.RESULT @ stages


def test_a_step_is_of_fifth_order():
    lengths = np.array([0.2, 0.1])
    exact = np.arcsin(np.tanh(lengths + np.arctanh(np.sin(0.5))))  # of y′ = cos y
    errors = np.abs([step(np.cos, -np.sin(0.5), 0.5, one) for one in lengths] - exact)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.4)


def test_a_step_is_l_stable():
    def growth(z):
        return abs(step(lambda y: z * y, z, 1.0, 1.0))

    assert np.max([growth(1j * one) for one in np.geomspace(1e-2, 1e6, 200)]) <= 1 + 1e-12
    assert growth(-1e8) < 1e-6
