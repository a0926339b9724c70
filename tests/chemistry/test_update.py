"""`Plasma.update` leaves Cantera with our rates."""

import cantera as ct
import numpy as np
import pytest
from chemistry.phases import METHANE, MIXTURE, QUICK, argon, gas_density, methane

import petscbte as bte
from petscbte.gas.readers.mechanism import reaction_keys

pytestmark = pytest.mark.filterwarnings("ignore:.*states no threshold:petscbte.PhysicsWarning")


@pytest.fixture(scope="module")
def plasma_and_phase():
    """The phase is pure H2, which has no cross sections, when the `Plasma` is made."""
    phase = ct.Solution(METHANE)
    plasma = bte.Plasma(phase, terms=2)
    with pytest.raises(bte.InputError, match="no species of the gas, but others such as H2"):
        plasma.update(100)
    phase.TPX = 300, ct.one_atm, MIXTURE
    return plasma, phase


def rates_of(phase, gas):
    rates = phase.forward_rate_constants / ct.avogadro
    return {key: rates[index] for index, key in reaction_keys(phase, gas).items()}


def test_cantera_has_our_rates_through_a_pulse(plasma_and_phase):
    plasma, phase = plasma_and_phase
    for field in (0, 10, 190, 185, -60, 1e-30):
        result = plasma.update(field)
        for key, rate in rates_of(phase, plasma.gas).items():
            assert rate == pytest.approx(result.rates[key], rel=1e-3, abs=1e-25), (field, key)
        assert phase.mean_electron_energy == pytest.approx(result.mean_energy, rel=1e-3)
        assert phase.reduced_electric_field == pytest.approx(1e-21 * abs(field), rel=1e-9, abs=0)
    assert len(result.notes) < 6


def test_canteras_own_solver_agrees_but_for_its_quadrature_of_resonances(plasma_and_phase):
    plasma, _ = plasma_and_phase
    ours, own = plasma.update(190).rates, methane()
    own.reduced_electric_field = 190e-21
    own.update_electron_energy_distribution()
    integrated = plasma.gas.rates_of((own.electron_energy_levels, own.electron_energy_distribution))
    for key, rate in rates_of(own, plasma.gas).items():
        assert (integrated[key] if "N2(v" in key else rate) == pytest.approx(ours[key], rel=0.02, abs=0), key


def test_species_with_no_data_thin_the_gas_and_are_told_of_once():
    phase = argon()
    phase.TPX = 300, 100, "AR:0.5, HE:0.5, e:1e-10"
    plasma = bte.Plasma(phase, **QUICK)
    with pytest.warns(bte.PhysicsWarning, match="50.0% is HE"):
        result = plasma.update(50)
    assert not any("scaled" in message for message in result.warnings)
    assert result.mean_energy == pytest.approx(bte.steady(plasma.gas, 100, **QUICK).mean_energy, rel=1e-2)


def test_another_gas_and_coulomb_collisions_set_the_distribution():
    phase, gas = argon(100, electrons=1e-4), bte.Gas([bte.Elastic(1e-3, 1e-19, target="AR")])
    given = {"field": 1, "gas_density": gas_density(phase), "terms": 2}
    energies = []
    for coulomb in (False, True):
        bte.Plasma(phase, gas, coulomb=coulomb, terms=2).update(1)
        energies.append(bte.steady(gas, ionization_degree=1e-4 * coulomb, **given).mean_energy)
        assert phase.mean_electron_energy == pytest.approx(energies[-1], rel=3e-4)
    assert abs(energies[1] / energies[0] - 1) > 1e-2


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"pressure": 100}, "which the phase sets"),
        ({"field": 100}, "give field to update or run"),
        ({"frequency": 1e6}, "give frequency to run"),
        ({"smooth": True}, "unknown condition 'smooth'"),
        ({"terms": [2, 4]}, "terms must be one value"),
        ({"coulomb": "yes"}, "True or False"),
    ],
)
def test_bad_keywords_are_refused(keywords, message):
    with pytest.raises(bte.InputError, match=message):
        bte.Plasma(argon(), **keywords)


def test_only_a_plasma_phase_is_taken():
    with pytest.raises(bte.InputError, match="thermo: plasma"):
        bte.Plasma(ct.Solution("h2o2.yaml"))
    with pytest.raises(bte.InputError, match=r"cantera\.Solution"):
        bte.Plasma(np.zeros(3))
