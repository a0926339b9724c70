"""Ordinary inputs that are hard, each for a cause of its own."""

import numpy as np
import pytest

import petscbte as bte
from petscbte.adapt import tuning

pytestmark = pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
SIGLO, AIR = "siglo-2013.txt", "air-phelps.txt"


@pytest.mark.parametrize(
    ("fractions", "energy", "drift"), [({"CO2": 0.5, "N2": 0.5}, 1.4921, 4.0677e5), ({"O2": 1}, 2.106, 4.913e5)]
)
def test_a_cold_cell_switches_on(real_gas, fractions, energy, drift):
    with bte.Points(real_gas(SIGLO, **fractions), 1, terms=2, gas_density=2e25) as cell:
        cell.steady(0)
        result = cell.advance(2e-12, 140)
    assert [*result.mean_energy, *result.drift_velocity] == pytest.approx([energy, drift], rel=1e-3)


@pytest.mark.parametrize(("degree", "terms", "energy"), [(1e-4, 2, 0.22476), (1.31e-3, "auto", 0.21769)])
def test_coulomb_collisions_cool_the_hot_electrons_that_would_outlive_attachment(real_gas, degree, terms, energy):
    gas = real_gas(SIGLO, Xe=0.763, HCl=0.167, Ar=0.07)
    given = {"pressure": 196, "gas_temperature": 1500, "excitation_temperature": 1500, "terms": terms}
    assert bte.steady(gas, 3.95, ionization_degree=degree, **given).mean_energy == pytest.approx(energy, rel=1e-3)


def test_the_pole_of_two_terms_under_attachment_leaves_the_diffusion_smooth(real_gas):
    fields = np.linspace(1, 2, 12)
    diffusion = bte.steady(real_gas(AIR, O2=1), fields, pressure=101325, terms=2).transverse_diffusion
    assert diffusion == pytest.approx(np.polyval(np.polyfit(fields, diffusion, 3), fields), rel=5e-4)


def test_an_energy_diffusion_near_zero_does_not_hold_up_a_strong_magnetic_field(real_gas):
    result = bte.steady(real_gas(SIGLO, CF4=1), 52.2, magnetic_field=1150, pressure=394, tolerance=5e-3)
    assert result.mean_energy == pytest.approx(0.05329, rel=5e-3)


def test_an_afterglow_with_coulomb_collisions(real_gas):
    given = {"pressure": 1e5, "gas_temperature": 1500, "excitation_temperature": 1500, "ionization_degree": 1e-5}
    with bte.Points(real_gas(AIR, N2=0.79, O2=0.21), 1, terms=2, **given) as cell:
        cell.steady(200)
        cell.advance(1e-10, 0)
        assert cell.advance(1e-8, 0).mean_energy == pytest.approx([0.2243], rel=1e-3)


@pytest.mark.parametrize("given", [{"terms": 3}, {"terms": 2, "ion_charge": 1, "magnetic_field": 300}], ids=str)
def test_compiled_coulomb_steps_agree_with_those_through_a_ksp(argon, given):
    given = given | {"ionization_degree": 1e-2, "frequency": 2e8, "initial": 2.0, "quantities": "drift_velocity"}
    compiled = bte.transient(argon, 50, [2e-9], **given)
    through_ksp = bte.transient(argon, 50, [2e-9], petsc_options={"ksp_type": "fgmres"}, **given)
    assert compiled.mean_energy == pytest.approx(through_ksp.mean_energy, rel=2e-4)
    assert compiled.drift_velocity == pytest.approx(through_ksp.drift_velocity, rel=2e-4)


def test_rates_past_the_bound_on_work_are_named_with_their_errors(real_gas, monkeypatch):
    oxygen = real_gas(SIGLO, O2=1)
    exact = bte.steady(oxygen, 30)
    assert not any("short of the tolerance" in warning for warning in exact.warnings)
    monkeypatch.setattr(tuning, "WORK_BOUND", 0.0)
    bounded = bte.steady(oxygen, 30)
    (warning,) = (one for one in bounded.warnings if "short of the tolerance" in one)
    assert bounded.converged and bounded.error <= 1e-3
    assert bounded.mean_energy == pytest.approx(exact.mean_energy, rel=1e-3)
    wrong = [name for name, rate in exact.rates.items() if abs(bounded.rates[name] - rate) > 1.5e-3 * rate > 1e-25]
    assert wrong
    for name in wrong:
        stated = float(warning.split(f"{name} by up to ")[1].split()[0])
        assert bounded.rates[name] == pytest.approx(exact.rates[name], rel=3 * stated)


def test_the_error_control_ends_where_attachment_has_left_no_electrons(real_gas):
    times = [1e-11, 1e-9]
    result = bte.transient(real_gas(SIGLO, SF6=1), 1, times, pressure=5e4, terms=2)
    assert result.converged and result.density_ratio[0] > 1e-20 > result.density_ratio[1]
    assert any("under 1e-20 of the electrons at t = 1e-09 s" in warning for warning in result.warnings)


def test_a_case_that_runs_away_does_not_fail_its_batch():
    gas = bte.Gas([bte.Elastic(1e-4, lambda energy: 1e-19 / (1 + energy) ** 1.5)])
    assert bte.steady(gas, [0.01, 1000, 0.011], terms=2, check=False).converged.tolist() == [True, False, True]


def test_a_step_carries_the_error_of_the_steady_state_before_it(argon):
    with bte.Points(argon, 1, terms=2) as cell:
        error = cell.steady(100).error
        assert cell.advance(1e-14, 100).error > 1.2 * min(error, 1e-4)


def test_a_warning_in_time_quotes_the_field_at_its_time():
    gas = bte.Gas([bte.Elastic(1e-3, ([0, 1], [1e-19, 1e-19]))])
    waveform = [0, 1e-7, 1e-7, 2e-7], [90, 90, 7, 7]
    result = bte.transient(gas, waveform=waveform, times=[1.01e-7], terms=2)
    (warning,) = (one for one in result.warnings if "past a table's end" in one)
    assert "t = 1.01e-07 s, field = 7 Td" in warning


def test_a_lower_floor_puts_a_faint_rate_under_the_error_control(argon):
    given = {"terms": 2, "rate_floor": 1e-34, "quantities": "ionization_rate"}
    exact = bte.steady(argon, 6.5, tolerance=1e-5, **given).ionization_rate
    assert 1e-34 < exact < 1e-26
    assert bte.steady(argon, 6.5, **given).ionization_rate == pytest.approx(exact, rel=1e-3)


def test_a_failure_names_the_result_that_holds_it_up(argon, monkeypatch):
    monkeypatch.setattr("petscbte.adapt.tuning.MOST_ROUNDS", 1)
    with pytest.raises(bte.ConvergenceError, match=r"error is still .* mostly in ionization_rate"):
        bte.steady(argon, 20, terms=2, tolerance=1e-9, quantities="ionization_rate")


def test_a_cell_that_the_field_sweeps_away_leaves_its_large_grid(real_gas):
    """Warm oxygen at zero field needs 2,000 splines for the last electrons that attachment leaves."""
    with bte.Points(real_gas(SIGLO, O2=1), 1, gas_temperature=1500, pressure=2230, terms=2) as cell:
        assert cell.steady(0).splines > 1000
        result = cell.advance(1.3e-10, 108)
    assert result.converged and result.splines < 1000


def test_a_cell_that_cooled_with_two_terms_heats_with_all_that_it_needs(argon):
    with bte.Points(argon, 1, pressure=1e5) as cell:
        cell.steady(100)
        assert cell.advance(1e-9, 0).terms == 2
        heated = cell.advance(1e-9, 300)
    assert heated.ionization_rate == pytest.approx(bte.steady(argon, 300).ionization_rate, rel=1e-3)
