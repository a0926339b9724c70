"""Exponential steps against the exponential, and the iteration of the gain against dense factors."""

import numpy as np
import pytest
from models import two_gases

from petscbte.adapt.grids import Discretisation
from petscbte.algebra.options import Options
from petscbte.algebra.time import exponential
from petscbte.algebra.workspace import Workspace
from petscbte.basis.distributions import Distributions
from petscbte.gas.collisions import prepare
from petscbte.gas.maxwellian import maxwellian
from petscbte.operators.coefficients import plain_rates
from petscbte.operators.space import LOG_DENSITY, Structure

COUNT = 11  # which fills one set of lanes, and part of another
RAMP = np.linspace(0, 1, COUNT)
ITERATIONS = [(exponential.polynomial_in_lanes, 2), (exponential.polynomial_by_band, 5)]


@pytest.mark.parametrize(
    ("degree", "error", "reach"), [(6, 3e-3, 0.7), (12, 1e-4, 1.9), (24, 2e-5, 3.6), (96, 1e-5, 21), (192, 2e-6, 58)]
)
def test_an_exponential_step_is_l_stable_of_second_order_and_near_the_exponential(degree, error, reach):
    def growth(z):
        gamma = exponential.gamma_of(degree)
        return np.polynomial.polynomial.polyval(
            (1 + gamma * z) / (1 - gamma * z), exponential.polynomial_weights(degree)
        )

    sizes, waves = np.geomspace(1e-3, 1e6, 4000), 1j * np.linspace(0, reach, 200)
    assert np.abs(growth(1j * sizes)).max() <= 1 + (1e-9 if degree <= 24 else 1e-8)
    assert np.abs(growth(-sizes) - np.exp(-sizes)).max() < error
    assert np.abs(growth(waves) - np.exp(waves)).max() < 1e-3
    assert abs(growth(-1e12)) < 1e-9
    assert abs(growth(-1e-3) - np.exp(-1e-3)) < 1e-10


def stepped(monkeypatch, iterate, terms, given, seconds, degree):
    """The plain rates and ln(density) after one step; and whether dense factors were made."""
    conditions, collisions = prepare(two_gases(), {"field": 1.0 + 0 * RAMP} | given)
    space = Discretisation(np.linspace(0, 7, 100), collisions).space(terms, Structure())
    start = maxwellian(space.grid.points.ravel() ** 2, 1 + 2 * RAMP[:, None])
    states, made = space.adopt(Distributions.isotropic_from(space.grid, start)), []
    with monkeypatch.context() as patch:
        patch.setattr(exponential, "_iteration_that_pays", lambda *_: iterate)
        patch.setattr(
            exponential, "Elimination", lambda system, make=exponential.Elimination: made.append(1) or make(system)
        )
        cases, steps = conditions.with_field(400 * RAMP - 120), exponential.ExponentialSteps(degree, 1, 1e-7)
        new, _ = exponential.step_exponentially(Workspace(Options()), space, cases, states, seconds, steps)
    assert np.isfinite(new).all()
    return plain_rates(space, new), new[:, LOG_DENSITY], bool(made)


@pytest.mark.parametrize(("iterate", "terms"), ITERATIONS)
@pytest.mark.parametrize("degree", [6, 96])
@pytest.mark.parametrize(
    "given",
    [
        {"fractions": {"A": 0.6, "A*": 0.1}},
        {
            "fractions": {"A": 0.2 + 0.6 * RAMP, "A*": 0.1 * RAMP**2, "B": 0.8 - 0.6 * RAMP - 0.1 * RAMP**2},
            "gas_temperature": 300 + 900 * RAMP,
        },
        {"pressure": 50 + 200 * RAMP, "scattering": "screened-coulomb", "sharing": "opal"},
    ],
    ids=["superelastic", "own mixtures", "own densities"],
)
def test_iterating_the_gain_steps_as_dense_factors_do(monkeypatch, iterate, terms, given, degree):
    rates, growth, used_factors = stepped(monkeypatch, iterate, terms, given, 1e-9, degree)
    true_rates, true_growth, _ = stepped(monkeypatch, None, terms, given, 1e-9, degree)
    assert not used_factors
    assert rates == pytest.approx(true_rates, rel=1e-6, abs=1e-26)
    assert growth == pytest.approx(true_growth, abs=1e-8)


@pytest.mark.parametrize(("iterate", "terms"), ITERATIONS)
def test_dense_factors_take_over_where_the_iteration_does_not_settle(monkeypatch, iterate, terms):
    given = {"fractions": {"A": 0.6, "A*": 0.1}}
    (rates, _, used_factors), true = (stepped(monkeypatch, one, terms, given, 2e-8, 6) for one in (iterate, None))
    assert used_factors
    assert rates == pytest.approx(true[0], rel=1e-5, abs=1e-26)


@pytest.mark.parametrize(("iterate", "terms"), ITERATIONS)
def test_a_case_that_is_not_finite_harms_none_beside_it(monkeypatch, iterate, terms):
    def spoiled(equation, states, *arguments):
        states = states.copy()
        states[1] = np.nan
        return iterate(equation, states, *arguments)

    given = {"fractions": {"A": 0.6, "A*": 0.1}}
    rates, true = (stepped(monkeypatch, one, terms, given, 1e-9, 6)[0] for one in (spoiled, None))
    assert rates == pytest.approx(true, rel=1e-6, abs=1e-26)
