"""`Points(smooth=True)` in the right side of a stiff integrator."""

import numpy as np
import pytest
from chemistry.phases import QUICK, gaussian
from scipy.integrate import solve_ivp

import petscbte as bte
from petscbte.coupling import recent

NAMES = ("mean_energy", "mobility", "transverse_diffusion", "bulk_longitudinal_diffusion")


def numbers(result):
    return np.array([*(getattr(result, name) for name in NAMES), *np.maximum(list(result.rates.values()), 1e-22)])


@pytest.mark.parametrize("conditions", [{"terms": 2}, {"terms": 2, "electron_density": 3e18}, {}], ids=str)
def test_results_are_smooth_in_any_order_of_calls(argon, conditions, monkeypatch):
    monkeypatch.setattr(recent.Recent, "add", lambda *_: None)  # so that every call is a solve
    fields, factors = np.array([20.0, 60.0]), [1, 1.5, 1 - 1e-5, 0.6, 1 + 1e-5]
    with bte.Points(argon, 2, smooth=True, tolerance=1e-2, **conditions) as cells:
        assert cells.steady(fields).regridded.all()
        forward = [cells.steady(factor * fields) for factor in factors]
        backward = [cells.steady(factor * fields) for factor in factors[::-1]][::-1]
    assert not any(result.regridded.any() for result in forward + backward)
    np.testing.assert_allclose(list(map(numbers, backward)), list(map(numbers, forward)), rtol=1e-8)
    middle, _, below, _, above = map(numbers, forward)
    np.testing.assert_allclose((below + above) / 2, middle, rtol=1e-8)
    np.testing.assert_allclose(middle, numbers(bte.steady(argon, fields, **conditions)), rtol=1e-2)


def test_the_same_conditions_give_the_same_numbers_and_the_same_state(argon):
    with bte.Points(argon, 1, smooth=True, **QUICK) as cell:
        first = cell.steady(50, densities={"Ar": 1e24, "X": 0})
        expected = numbers(first)
        first.mean_energy[:] = 0
        cell.steady(20)
        again = cell.steady(50, densities={"Ar": 1e24, "X": 1e-3})
        assert (numbers(again) == expected).all() and not again.regridded
        assert again.statistics["factorisations"] == 0
        assert cell.advance(1e-16, 50).mean_energy == pytest.approx(expected[0], rel=1e-3)
        assert 0 < cell.steady(50, densities={"Ar": 1e24, "X": 1e14}).mean_energy - expected[0] < 1e-8
        assert not hasattr(cell.steady(quantities="mobility"), "rates")


def test_bdf_crosses_a_pulse(argon):
    """The unknowns are the electrons, and a product that the gas does not know, both over N."""
    density, field, regridded = 2.5e25, gaussian(150, 5e-10), []

    def slopes(time, fractions):
        result = cell.steady(field(time), densities={"Ar": density, "X": density * fractions[1]})
        regridded.append(result.regridded[0])
        return np.full(2, density * fractions[0] * result.ionization_rate[0])

    with bte.Points(argon, 1, smooth=True, quantities="ionization_rate", **QUICK) as cell:
        found = solve_ivp(slopes, (0, 4e-9), [1e-12, 0], method="BDF", rtol=1e-6, atol=1e-22, max_step=5e-10)
    times = np.linspace(0, 4e-9, 41)
    rates = bte.steady(argon, field(times).clip(1), terms=2, quantities="ionization_rate").ionization_rate
    assert found.success and len(regridded) < 1000 and sum(regridded) <= 10
    assert np.log(found.y[0, -1] / 1e-12) == pytest.approx(density * rates.sum() * times[1], rel=1e-2)


def test_a_checkpoint_keeps_smooth_and_the_densities(argon):
    given = {"densities": {"Ar": [1e22, 3e22], "X": 5e19}, "electron_density": [1e16, 0]}
    with bte.Points(argon, 2, smooth=True, **given, **QUICK) as cells:
        before = cells.steady([30, 60])
        cells.save("cells.h5")
    with bte.Points.load("cells.h5", argon) as cells:
        after = cells.steady()
        assert not cells.steady([31, 61]).regridded.any()
    np.testing.assert_array_equal(after.gas_density, before.gas_density)
    np.testing.assert_array_equal(after.ionization_degree, before.ionization_degree)
    np.testing.assert_allclose(numbers(after), numbers(before), rtol=1e-2)
