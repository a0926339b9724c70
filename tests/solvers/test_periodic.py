"""Periodic states."""

import numpy as np
import pytest
from models import DENSITY, MASS_RATIO, MAXWELL_RATE, maxwell_drift, maxwell_energy

import petscbte as bte

COLD = {"gas_temperature": 0, "terms": 2}
ROUGH = {"terms": 2, "tolerance": 1e-2, "quantities": ["drift_velocity"]}


def by_period_map(monkeypatch, gas, field, frequency):
    """Solve by the route that otherwise serves low frequencies, and cases in which harmonic balance fails."""
    monkeypatch.setattr("petscbte.solvers.periodic._FORGETS", 0.0)
    return bte.periodic(gas, field, frequency, **ROUGH)


@pytest.mark.parametrize(
    ("field", "frequency", "energy", "rate"), [(100, 13.56e6, 7.0603, 1.9738e-16), (200, 2.45e9, 3.6669, 7.4825e-17)]
)
def test_reference_means(real_gas, field, frequency, energy, rate):
    result = bte.periodic(real_gas("argon-biagi.txt"), field, frequency, tolerance=1e-4, **COLD)
    assert result.mean_energy == pytest.approx(energy, rel=2e-4)
    assert result.ionization_rate == pytest.approx(rate, rel=1e-3, abs=0)
    if frequency < 1e9:
        swing = result.cycle.mean_energy
        assert (swing.min(), swing.max()) == pytest.approx((6.6586, 7.4103), rel=2e-4)


@pytest.mark.parametrize("frequency", [3e3, 1e5, 1e8, 1e10])
def test_maxwell_gas_from_kilohertz_to_microwaves(frequency):
    nu, omega = MAXWELL_RATE * DENSITY, 2 * np.pi * frequency
    field = np.hypot(1, omega / nu)
    result = bte.periodic(bte.Gas.builtin("maxwell"), field, frequency, terms=2)
    turn, response = np.exp(1j * omega * result.cycle.time), 1 / (1 + 1j * omega / nu)
    swing = response * (1 + turn**2 / (1 + 1j * omega / (MASS_RATIO * nu)))
    energy = maxwell_energy(0, 300) + maxwell_energy(field) / 2 * swing.real
    assert result.cycle.mean_energy == pytest.approx(energy, rel=1e-3)
    assert result.mean_energy == pytest.approx(energy.mean(), rel=1e-3)
    drift = maxwell_drift(field) * (response * turn).real
    assert result.cycle.drift_velocity == pytest.approx(drift, abs=1e-3 * drift.max())


@pytest.mark.parametrize("given", [{"terms": 2, "ionization_degree": 1e-3}, {"terms": "auto"}], ids=str)
def test_a_long_transient_ends_on_the_cycle(argon, given):
    given = given | {"field": 200, "frequency": 5e7, "tolerance": 2e-3}
    cycle = bte.periodic(argon, **given).cycle
    late = bte.transient(argon, times=6 / 5e7 + cycle.time[:64:16], initial=6.0, **given)
    assert late.mean_energy == pytest.approx(cycle.mean_energy[:64:16], rel=2e-3)
    assert late.ionization_rate == pytest.approx(cycle.ionization_rate[:64:16], abs=4e-3 * cycle.ionization_rate.max())


def test_a_grid_by_hand_is_used(argon):
    result = bte.periodic(argon, 200, 1e9, terms=2, splines=150)
    assert result.splines == 150
    assert result.mean_energy == pytest.approx(bte.periodic(argon, 200, 1e9, terms=2).mean_energy, rel=1e-3)


@pytest.mark.parametrize(("given", "message"), [({"field": 1}, "frequency"), ({"field": 0, "frequency": 1}, "steady")])
def test_bad_input_is_refused(argon, given, message):
    with pytest.raises(bte.InputError, match=message):
        bte.periodic(argon, **given)


@pytest.mark.filterwarnings("ignore:mobility and transverse_diffusion")
@pytest.mark.parametrize("ratio", [0.01, 3])
def test_the_complex_mobility_of_the_maxwell_gas_is_drudes(ratio):
    frequency = ratio * MAXWELL_RATE * DENSITY / (2 * np.pi)
    result = bte.periodic(bte.Gas.builtin("maxwell"), 1, frequency, terms=2)
    assert result.complex_mobility == pytest.approx(maxwell_drift(1) / 1e-21 / (1 + 1j * ratio), rel=1e-3)


@pytest.mark.filterwarnings("ignore:mobility and transverse_diffusion")
def test_a_mobility_that_does_not_describe_the_drift_is_told(argon):
    with pytest.warns(bte.PhysicsWarning, match="does not describe the drift.*Use complex_mobility"):
        bte.periodic(argon, 141, 2.45e9, terms=2, pressure=133)


@pytest.mark.filterwarnings("ignore:mobility and transverse_diffusion")
def test_the_period_map_finds_the_cycle_of_harmonic_balance(argon, monkeypatch):
    balanced = bte.periodic(argon, 50, 1e8, **ROUGH)
    iterated = by_period_map(monkeypatch, argon, 50, 1e8)
    assert iterated.mean_energy != balanced.mean_energy, "both took the same route"
    assert iterated.mean_energy == pytest.approx(balanced.mean_energy, rel=1e-2)


@pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
@pytest.mark.parametrize(
    "drive",
    [
        {"field": lambda t: 20 + 100 * np.cos(1e8 * np.pi * t) + 50 * np.cos(2e8 * np.pi * t)},
        {"waveform": ([0, 5e-10, 2e-9, 2e-9, 2e-8], [0, 300, 300, 0, 0])},
    ],
    ids=["harmonics and a bias", "pulses"],
)
def test_any_waveform_gives_the_last_period_of_a_long_transient(argon, drive):
    given = {
        "frequency": 5e7,
        "terms": 2,
        "pressure": 2000,
        "quantities": ["drift_velocity", "ionization_rate"],
    } | drive
    result = bte.periodic(argon, **given)
    cycle = result.cycle
    assert set(drive.get("waveform", [[0]])[0][:-1]) <= set(cycle.time.round(20))
    late = bte.transient(argon, times=8 / 5e7 + cycle.time, initial=4.0, **given)
    for name in ("mean_energy", "drift_velocity", "ionization_rate"):
        values = getattr(late, name)
        assert getattr(cycle, name) == pytest.approx(values, abs=2e-3 * np.abs(values).max())
        mean = np.append(values[:-1] + values[1:], values[-1] + values[0]) @ np.diff(cycle.time, append=2e-8) / 4e-8
        assert getattr(result, name) == pytest.approx(mean, rel=3e-2)


def test_the_complex_mobility_is_that_of_the_first_harmonic_if_there_is_one():
    gas, omega = bte.Gas.builtin("maxwell"), 2e8 * np.pi
    cosine = bte.periodic(gas, 2, 1e8, terms=2)
    shifted = bte.periodic(gas, lambda t: 1 + 2 * np.sin(omega * t) + np.cos(2 * omega * t), 1e8, terms=2)
    assert shifted.complex_mobility == pytest.approx(cosine.complex_mobility, rel=1e-3)
    assert "complex_mobility" not in bte.periodic(gas, lambda t: 1 + np.cos(2 * omega * t), 1e8, terms=2).units


@pytest.mark.filterwarnings("ignore:mobility and transverse_diffusion")
@pytest.mark.parametrize(("field", "frequency"), [(50, 1e9), (50, 3e8), (200, 1e9)])
def test_a_slow_drift_of_the_period_map_is_not_taken_for_its_fixed_point(argon, monkeypatch, field, frequency):
    balanced = bte.periodic(argon, field, frequency, **ROUGH)
    iterated = by_period_map(monkeypatch, argon, field, frequency)
    assert iterated.mean_energy == pytest.approx(balanced.mean_energy, rel=1e-2)
