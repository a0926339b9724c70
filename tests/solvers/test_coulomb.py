"""Steady states with Coulomb collisions."""

import numpy as np
import pytest
from models import KELVIN, largest_gap

import petscbte as bte

quiet = pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")


def test_diffusion_includes_the_response_of_the_potentials(real_gas):
    given = {"gas_temperature": 0, "ionization_degree": 1e-3, "terms": 2, "tolerance": 1e-4}
    assert bte.steady(real_gas("argon-biagi.txt"), 20, **given).transverse_diffusion == pytest.approx(
        6.158e24, rel=2e-4
    )


@pytest.mark.parametrize(("charge", "ratio"), [(1, 0.5816), (2, 0.6833), (4, 0.7849), (16, 0.9225)])
def test_spitzers_conductivities(charge, ratio):
    from petscbte.constants import COULOMB_AREA, GAMMA, coulomb_logarithm

    gas, thermal, density = bte.Gas([bte.Elastic(0.01, 1e-25)]), KELVIN * 1e4, 1e18
    given = {"gas_temperature": 1e4, "gas_density": density, "ionization_degree": 0.5, "ion_charge": charge}
    strength = COULOMB_AREA * 0.5 * charge * coulomb_logarithm(1.5 * thermal, 0.5 * density)
    lorentz = 4 * GAMMA * thermal**1.5 / (np.sqrt(np.pi) * strength)
    assert bte.steady(gas, 0, terms=2, **given).mobility / lorentz == pytest.approx(ratio, rel=5e-3)


@pytest.mark.parametrize("charge", [0, 1])
def test_einsteins_relation_at_vanishing_field(argon, charge):
    result = bte.steady(argon, 1e-6, gas_temperature=3000, ionization_degree=1e-5, ion_charge=charge, tolerance=1e-5)
    for diffusion in (result.transverse_diffusion, result.longitudinal_diffusion):
        assert diffusion / result.mobility == pytest.approx(KELVIN * 3000, rel=1e-4)


@quiet
@pytest.mark.parametrize("mixture", [{"Ar": 1}, {"He": 1}, {"N2": 1}, {"N2": 0.79, "O2": 0.21}], ids=str)
def test_cold_starts_converge_everywhere(real_gas, mixture):
    degrees, fields = np.array([[1e-8], [1e-5], [1e-2], [0.5]]), np.geomspace(1e-3, 1e3, 7)
    result = bte.steady(real_gas("siglo-2013.txt", **mixture), fields, ionization_degree=degrees, terms=2)
    assert (result.error <= 1e-3).all()
    assert (np.diff(result.mean_energy) > 0).all()


def test_error_and_automatic_terms_hold(argon):
    given = {"field": [1, 300], "ionization_degree": 1e-3, "ion_charge": 1}
    result, finer = bte.steady(argon, **given), bte.steady(argon, terms=10, tolerance=1e-5, **given)
    assert (largest_gap(result, finer) < np.minimum(1e-3, 3 * result.error + finer.error)).all()


def test_many_terms_with_few_collisions_give_the_result_without_them(argon):
    given = {"field": 1000, "terms": 20, "tolerance": 0.01}
    assert largest_gap(bte.steady(argon, ionization_degree=1e-9, **given), bte.steady(argon, **given)) < 1e-4


def test_the_floor_of_the_logarithm_warns(argon):
    with pytest.warns(bte.PhysicsWarning, match="Coulomb logarithm is held at its floor"):
        bte.steady(argon, 1e-3, ionization_degree=0.1, gas_density=1e25, terms=2)
