"""The rates of air cells in a front, against one fine grid with short steps. Narrow resonances make them hard.

The truth shares the assembled matrices with the solver, but neither its time steps nor its linear algebra.
"""

import numpy as np
import pytest
from scipy.signal import residue
from scipy.sparse.linalg import LinearOperator, eigs, splu
from threadpoolctl import threadpool_limits

import petscbte as bte
from petscbte.adapt.grids import Discretisation
from petscbte.constants import RATE, RATE_FLOOR
from petscbte.gas.collisions import prepare
from petscbte.operators.coefficients import moments
from petscbte.operators.equation import Equation
from petscbte.operators.linear import weights_of
from petscbte.operators.space import Structure

GIVEN = {"terms": 2, "pressure": 101325, "excitation_temperature": 300}
SECONDS, DELAYS = 1e-11, np.array([0.0, 0.4, 0.8])
KNOTS = np.r_[
    np.linspace(0, 0.6, 300, endpoint=False), np.linspace(0.6, 2, 400, endpoint=False), np.geomspace(2, 7, 90)
]
pytestmark = pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")


def factorised(matrix):
    """The unknowns are in order of speed. Pivoting or reordering them would fill the factors."""
    return splu(matrix.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0)


def radau(mass, operator, state, duration, steps):
    """Integrate M ẏ = L y by the Radau IIA method of order 5 (Hairer and Wanner, Solving ODEs II, section IV.5).

    A step of length h multiplies y by R(h M⁻¹ L), with

        R(z) = (1 + 2z/5 + z²/20) / (1 − 3z/5 + 3z²/20 − z³/60) = Σ r / (z − p).

    SciPy's own Radau takes no mass matrix, and M⁻¹ L is dense.
    """
    residues, poles, _ = residue([1 / 20, 2 / 5, 1], [-1 / 60, 3 / 20, -3 / 5, 1])
    fractions = []
    for weight, pole in zip(residues, poles, strict=True):
        if pole.imag >= 0:  # a complex pole also stands for its conjugate
            factors = factorised(duration / steps * operator - pole * mass)
            fractions.append((2 * weight if pole.imag else weight, factors))
    for _ in range(steps):
        right = mass @ state
        state = sum(weight * factors.solve(right) for weight, factors in fractions).real
    return state


def true_rates(air, first, fields, steps):
    """The rates (calls, processes) of a cell that is steady at the `first` field, and then meets each of `fields`."""
    conditions, collisions = prepare(air, {"field": first, **GIVEN})
    space = Discretisation(KNOTS, collisions).space(2, Structure())
    equation = Equation(space, conditions)
    mass_system = equation.terms.system(weights_of(1, mass=1.0))
    unknowns = mass_system.by_speed()
    mass = mass_system.matrix(unknowns)

    def operator_at(field):
        equation.set_field(field)
        return -equation.terms.system(equation.weights).matrix(unknowns)

    # Attachment outweighs ionization, so all modes decay, and the steady state is the one nearest to zero.
    inverse = LinearOperator(mass.shape, factorised(operator_at(first)).solve)
    _, modes = eigs(operator_at(first), k=1, M=mass, sigma=0, OPinv=inverse, v0=np.ones(len(unknowns)))
    state = modes[:, 0].real
    states = np.zeros((1, space.size))
    rates = []
    for field in fields:
        state = radau(mass, operator_at(field), state, SECONDS * RATE * conditions["gas_density"][0], steps)
        states[0, unknowns] = state
        electrons = states[0, space.isotropic] @ space.radial.number
        rates.append(moments(space, conditions, states / electrons, field)["rates"][0])
    return np.array(rates)


@pytest.mark.parametrize(
    ("first", "calls", "steps"),
    [
        # a wave from the slowest electrons left O2's rates 7e-3 off as it reached them
        pytest.param(0, range(8, 21), 64, marks=pytest.mark.slow),
        (40, range(72, 83), 16),  # cusps within cells left them 3e-3 off
    ],
    ids=["heating", "cooling"],
)
def test_rates_over_narrow_resonances_are_right(real_gas, first, calls, steps):
    """With 160 `steps` in each call, the true rates change by less than 4e-5."""
    air = real_gas("air-phelps.txt", N2=0.79, O2=0.21)
    fields = 300 * np.exp(-(((np.array(calls)[:, None] - 50 - DELAYS) / 15) ** 2))
    with threadpool_limits(1):  # SuperLU's blocks are too small for threads
        truth = np.stack([true_rates(air, first, of_cell, steps) for of_cell in fields.T], axis=1)
    assert np.isfinite(truth).all()
    with bte.Points(air, len(DELAYS), **GIVEN) as cells:
        before = np.array(list(cells.steady(first).rates.values())).T
        for field, true in zip(fields, truth, strict=True):
            rates = np.array(list(cells.advance(SECONDS, field).rates.values())).T
            sizes = np.maximum(before, true)
            counted = sizes > RATE_FLOOR
            assert np.isfinite([before, rates]).all()
            assert np.max(np.abs(rates - true)[counted] / sizes[counted]) < 1e-3
            before = true


def test_a_transient_shortens_its_steps_where_more_knots_do_not_help(real_gas):
    """The steps hid a wave from their own estimate. Knots took the blame up to their limit, and the case failed."""
    air, fields = real_gas("air-phelps.txt", N2=0.79, O2=0.21), 300 * np.exp(-(((np.arange(8, 21) - 50.4) / 15) ** 2))
    edges = SECONDS * np.arange(len(fields) + 1)
    waveform, start = (np.repeat(edges, 2)[1:-1], np.repeat(fields, 2)), bte.steady(air, 0, **GIVEN)
    assert bte.transient(air, waveform=waveform, times=edges[1:], initial=start, **GIVEN).splines < 2000
