"""The rates of air cells in a front, against one fine grid with short steps. Narrow resonances make them hard."""

import numpy as np
import pytest

import petscbte as bte
from petscbte.adapt.grids import Discretisation
from petscbte.algebra.options import Options
from petscbte.algebra.time.exponential import Leaps, leap
from petscbte.algebra.workspace import Workspace
from petscbte.constants import RATE_FLOOR
from petscbte.gas.collisions import prepare
from petscbte.operators.coefficients import moments
from petscbte.operators.space import Structure

GIVEN = {"terms": 2, "pressure": 101325, "excitation_temperature": 300}
SECONDS, DELAYS = 1e-11, np.array([0.0, 0.4, 0.8])
KNOTS = np.r_[
    np.linspace(0, 0.6, 300, endpoint=False), np.linspace(0.6, 2, 400, endpoint=False), np.geomspace(2, 7, 90)
]
pytestmark = pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")


def true_rates(air, start, fields, degree):
    conditions, collisions = prepare(air, {"field": np.ones(len(DELAYS)), **GIVEN})
    space = Discretisation(KNOTS, collisions).space(2, Structure())
    states = space.adopt_stored(start, np.arange(len(DELAYS)))
    for field in fields:
        states, _ = leap(
            Workspace(Options()), space, conditions.with_field(field), states, SECONDS, Leaps(degree, 1, 1e-5)
        )
        yield moments(space, conditions, states, field)["rates"]


@pytest.mark.parametrize(
    ("first", "calls", "degree"),
    [
        (0, range(8, 21), 192),  # a wave from the slowest electrons left O2's rates 7e-3 off as it reached them
        (40, range(72, 83), 24),  # cusps within cells left them 3e-3 off
    ],
    ids=["heating", "cooling"],
)
def test_rates_over_narrow_resonances_are_right(real_gas, first, calls, degree):
    air = real_gas("air-phelps.txt", N2=0.79, O2=0.21)
    fields = 300 * np.exp(-(((np.array(calls)[:, None] - 50 - DELAYS) / 15) ** 2))
    with bte.Points(air, len(DELAYS), tolerance=1e-5, **GIVEN) as exact, bte.Points(air, len(DELAYS), **GIVEN) as cells:
        exact.steady(first)
        before = np.array(list(cells.steady(first).rates.values())).T
        for field, true in zip(fields, true_rates(air, exact._cells.stores[0], fields, degree), strict=True):
            result = cells.advance(SECONDS, field)
            rates, sizes = np.array(list(result.rates.values())).T, np.maximum(before, true) + 1e-300
            assert np.max(np.abs(rates - true) / sizes, where=sizes > RATE_FLOOR, initial=0) < 1e-3
            before = true


def test_a_transient_shortens_its_steps_where_more_knots_do_not_help(real_gas):
    """The steps hid a wave from their own estimate. Knots took the blame up to their limit, and the case failed."""
    air, fields = real_gas("air-phelps.txt", N2=0.79, O2=0.21), 300 * np.exp(-(((np.arange(8, 21) - 50.4) / 15) ** 2))
    edges = SECONDS * np.arange(len(fields) + 1)
    waveform, start = (np.repeat(edges, 2)[1:-1], np.repeat(fields, 2)), bte.steady(air, 0, **GIVEN)
    assert bte.transient(air, waveform=waveform, times=edges[1:], initial=start, **GIVEN).splines < 2000
