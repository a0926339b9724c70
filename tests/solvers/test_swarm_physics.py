"""Magnetic fields, spatial growth, sharing, superelastic collisions and anisotropy."""

import numpy as np
import pytest
from models import BULK_NAMES, GAMMA, KELVIN, MAXWELL_RATE, lucas_saelee, maxwell_drift, maxwell_energy, two_gases

import petscbte as bte

quiet = pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")


@pytest.mark.parametrize(
    ("huxleys", "expected"),
    [
        (50, (0.26157, 6.3997e4, 2.0195e4, 0.5553e24, 1.0928e24, 1.1367e24)),
        (200, (0.18158, 2.5733e4, 4.2075e4, 0.3233e24, 0.2951e24, 1.1297e24)),
        (500, (0.11236, 0.4156e4, 2.3176e4, 0.03694e24, 0.02406e24, 0.9972e24)),
    ],
)
def test_reid_ramp_in_crossed_fields(huxleys, expected):
    result = bte.steady(bte.Gas.builtin("reid-ramp"), 12, gas_temperature=0, magnetic_field=huxleys, tolerance=2e-4)
    found = result.mean_energy, *result.drift_vector[[2, 0]], *np.diag(result.diffusion_tensor)[[2, 0, 1]]
    assert found == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize(
    ("given", "energy", "name", "value"),
    [
        ({"field": 300, "growth": "spatial"}, 6.6767, "townsend_ionization", 1.2314e-21),
        ({"field": 1000, "growth": "spatial"}, 14.561, "townsend_ionization", 1.3459e-20),
        ({"field": 1000, "sharing": "one-takes-all"}, 15.863, "ionization_rate", 1.1016e-14),
    ],
)
def test_growth_and_sharing_in_nitrogen(real_gas, given, energy, name, value):
    result = bte.steady(real_gas("siglo-2013.txt", N2=1), terms=2, tolerance=1e-4, **given)
    assert (result.mean_energy, getattr(result, name)) == pytest.approx((energy, value), rel=5e-4, abs=0)


@pytest.mark.parametrize(
    ("gas", "expected", "last_digits"),
    [
        ({"ionized": 0.5}, (5.224, 1.33, 8.593, 27.26, 28.65), (1e-3, 0.01, 1e-3, 0.01, 0.01)),
        ({"ionized": 1}, (4.969, 2.42, 9.474, 27.23, 29.33), (1e-3, 0.01, 1e-3, 0.01, 0.01)),
        ({"attachment": 8e-3}, (5.73, -2.60, 7.55, 28.6, 26.4), (0.01, 0.01, 0.01, 0.1, 0.1)),
    ],
)
def test_lucas_saelee_gases(gas, expected, last_digits):
    result = bte.steady(lucas_saelee(**gas), 10, gas_temperature=0, sharing="uniform", tolerance=2e-4)
    found = result.mean_energy, result.ionization_rate - result.attachment_rate, *map(result.__getattr__, BULK_NAMES)
    gaps = np.abs(np.divide(found, [1, 1e-17, 1e4, 1e24, 1e24]) - expected)
    assert (gaps <= np.maximum(2e-3 * np.abs(expected), last_digits)).all()


@pytest.mark.parametrize("degree", [0, 1e-3])
def test_a_parallel_magnetic_field_changes_neither_energy_nor_drift(argon, degree):
    given = {"terms": 4, "ionization_degree": degree, "tolerance": 1e-5}
    result = bte.steady(argon, 100, magnetic_field=[0, 1000], field_angle=0, **given)
    for values in (result.mean_energy, result.drift_velocity, result.longitudinal_diffusion):
        assert values[1] == pytest.approx(values[0], rel=1e-5)
    assert result.transverse_diffusion[1] < 0.7 * result.transverse_diffusion[0]


@pytest.mark.parametrize("angle", [90, 40])
def test_maxwell_gas_in_a_magnetic_field(angle):
    given = {"magnetic_field": 300, "field_angle": angle, "gas_temperature": 0, "terms": 3, "tolerance": 1e-6}
    result = bte.steady(bte.Gas.builtin("maxwell"), 1, **given)
    hall, sine, cosine = GAMMA**2 / 2 * 300e-27 / MAXWELL_RATE, np.sin(np.radians(angle)), np.cos(np.radians(angle))
    along = cosine**2 + sine**2 / (1 + hall**2)
    assert result.drift_velocity == pytest.approx(maxwell_drift(1) * along, rel=1e-6)
    assert result.drift_vector[0] == pytest.approx(maxwell_drift(1) * sine * hall / (1 + hall**2), rel=1e-6)
    assert result.mean_energy == pytest.approx(maxwell_energy(1) * along, rel=1e-6)


@pytest.mark.parametrize("degree", [0, 1e-3])
def test_turning_the_fields_half_way_round_changes_no_scalar(argon, degree):
    """Half a turn about E×B reverses both fields, and a reflection then takes the angle θ to 180° − θ."""
    given = {"magnetic_field": 800, "ionization_degree": degree, "terms": 3}
    result = bte.steady(argon, 100, field_angle=[35, 145], **given)
    for name in ("mean_energy", "drift_velocity", "ionization_rate", "longitudinal_diffusion"):
        assert getattr(result, name)[1] == pytest.approx(getattr(result, name)[0], rel=1e-6, abs=0)


def molecule(**fractions):
    def vibration(e):
        return 1e-20 * (e - 0.1) / (1 + e)

    excitation = bte.Excitation(0.1, vibration, target="M", product="M(v)", reversible=True, weight_ratio=2)
    return bte.Gas([bte.Elastic(2e-5, 1e-19, target="M"), excitation], fractions or None)


@pytest.mark.parametrize("by_fractions", [False, True])
def test_superelastics_at_the_gas_temperature_give_its_maxwellian(by_fractions):
    thermal = KELVIN * 1000
    upper = 1 / (1 + np.exp(0.1 / thermal) / 2)
    gas = molecule(**{"M": 1 - upper, "M(v)": upper}) if by_fractions else molecule()
    given = {} if by_fractions else {"excitation_temperature": 1000}
    result = bte.steady(gas, 0, gas_temperature=1000, terms=2, tolerance=1e-7, **given)
    energies = thermal * np.linspace(0.2, 6, 15)
    maxwellian = 2 / np.sqrt(np.pi) / thermal**1.5 * np.exp(-energies / thermal)
    assert result.distribution(energies) == pytest.approx(maxwellian, rel=1e-6)
    forward, reverse = result.rates["M -> M(v)"], result.rates["M(v) -> M"]
    assert forward * (1 - upper) == pytest.approx(reverse * upper, rel=1e-6, abs=0)
    assert any("uses that of M" in note for note in result.notes) == by_fractions


def test_cooling_below_the_gas_warns():
    with pytest.warns(bte.PhysicsWarning, match="for lack of superelastic"):
        bte.steady(molecule(), 1e-3, gas_temperature=1000, terms=2)


def test_opal_sharing_lies_between_its_limits(argon):
    def energy(**given):
        return bte.steady(argon, 1000, terms=2, tolerance=1e-4, **given).mean_energy

    uniform, lopsided = energy(sharing="uniform"), energy(sharing="one-takes-all")
    assert energy(sharing="opal", opal_width=1e5) == pytest.approx(uniform, rel=1e-4)
    assert min(uniform, lopsided) < energy(sharing="opal") < max(uniform, lopsided)
    assert energy(sharing="opal") == energy(sharing="opal", opal_width=15.8)


def test_anisotropy_keeps_the_momentum_transfer(argon):
    def solve(law, terms):
        return bte.steady(argon, 1000, terms=terms, scattering=law, tolerance=1e-4).transverse_diffusion

    assert solve("screened-coulomb", 2) == pytest.approx(solve("isotropic", 2), rel=1e-9)
    assert solve([0.3, 0.3, 0.3], 4) == pytest.approx(solve("isotropic", 4), rel=1e-9)
    assert solve("screened-coulomb", 4) > 1.005 * solve("isotropic", 4)


def test_spatial_growth_without_ionization_is_the_temporal_state():
    temporal, spatial = (bte.steady(bte.Gas.builtin("reid-ramp"), 12, growth=one) for one in ("temporal", "spatial"))
    assert spatial.mean_energy == pytest.approx(temporal.mean_energy, rel=1e-3)
    assert not hasattr(spatial, "bulk_drift_velocity")


def test_mean_energy_finds_its_field():
    gas, wanted = two_gases(), [0.2, 1.5, 8.0]
    result = bte.steady(gas, mean_energy=wanted, terms=2)
    assert result.mean_energy == pytest.approx(wanted, rel=1e-3)
    assert bte.steady(gas, result.field, terms=2).mobility == pytest.approx(result.mobility, rel=1e-3)
    with pytest.raises(bte.ConvergenceError, match="no field gives"):
        bte.steady(gas, mean_energy=1e-3, terms=2)


def test_maxwellian_rate_of_hard_spheres():
    rate = bte.Gas.builtin("hard-sphere").maxwellian_rates(3.0)["hard-sphere elastic"]
    assert rate == pytest.approx(5e-20 * GAMMA * 2 * np.sqrt(2 / np.pi), rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "solve",
    [
        lambda gas, **given: bte.transient(gas, 10, [1e-9], **given),
        lambda gas, **given: bte.periodic(gas, 10, 1e9, **given),
        lambda gas, **given: bte.spectrum(gas, 10, **given),
        lambda gas, **given: bte.Points(gas, 1).advance(1e-9, 10, **given),
    ],
)
def test_spatial_growth_is_refused_in_time(argon, solve):
    with pytest.raises(bte.InputError, match="growth=spatial"):
        solve(argon, growth="spatial")


@pytest.mark.parametrize(
    "given",
    [
        {"magnetic_field": 500, "field_angle": 60, "terms": 2},
        {"magnetic_field": 500, "ionization_degree": 1e-4, "terms": 2},
        {"sharing": "opal", "scattering": "screened-coulomb", "terms": 4},
        {"excitation_temperature": 2e4, "terms": 2},
    ],
    ids=lambda given: ",".join(given),
)
@pytest.mark.filterwarnings("ignore:an oscillating mode that is not listed")
def test_each_option_serves_every_solver(argon, given):
    given = given | {"field": 300, "tolerance": 3e-3}
    steady = bte.steady(argon, **given)
    with bte.Points(argon, 1, initial=5.0, **given) as cells:
        marched = cells.advance(1e-7).mean_energy[0]
    followed = bte.transient(argon, times=[1e-7], initial=5.0, **given).mean_energy[0]
    slowly = bte.periodic(argon, frequency=1e6, **given).cycle.mean_energy[0]
    spectrum = bte.spectrum(argon, count=1, **given)
    assert [marched, followed, slowly, spectrum.mean_energy] == pytest.approx([steady.mean_energy] * 4, rel=3e-3)
    assert spectrum.eigenvalues[0].real < 0
