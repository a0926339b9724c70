"""Relaxation spectra."""

import numpy as np
import pytest
from models import DENSITY, MASS_RATIO, MAXWELL_RATE

import petscbte as bte

NU = MAXWELL_RATE * DENSITY
PAIRS = [-2.953e6 + 8.12e5j, -2.953e6 - 8.12e5j, -1.1444e7 + 2.092e6j, -1.1444e7 - 2.092e6j]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"field": 10, "terms": 4}, PAIRS),
        ({"field": 20, "terms": 2, "ionization_degree": 1e-3}, [-4.0012e7, -2.4578e8, -5.2895e8]),
    ],
)
def test_reference_eigenvalues(real_gas, given, expected):
    result = bte.spectrum(real_gas("argon-biagi.txt"), gas_temperature=0, count=len(expected), **given)
    assert result.eigenvalues == pytest.approx(np.array(expected), rel=1e-3)
    assert all(mode.converged and mode.shares.sum() == pytest.approx(1) for mode in result.modes)


def test_maxwell_gas_has_evenly_spaced_eigenvalues():
    result = bte.spectrum(bte.Gas.builtin("maxwell"), 1, count=3, terms=2)
    assert result.eigenvalues == pytest.approx(-2 * MASS_RATIO * NU * np.arange(1, 4), rel=1e-3)
    assert result.modes[0].relaxation_time == pytest.approx(1 / (2 * MASS_RATIO * NU), rel=1e-3)
    assert result.modes[0].shares[0] > 0.99


def test_a_perturbed_mode_of_the_maxwell_gas_decays_with_the_collisions():
    result = bte.spectrum(bte.Gas.builtin("maxwell"), 0.1, count=2, terms=4, mode=2)
    assert result.perturbation_time == pytest.approx(1 / NU, rel=2e-3)


def test_the_perturbation_time_does_not_depend_on_the_grid(argon):
    times = [bte.spectrum(argon, 10, terms=4, mode=2, count=2, tolerance=one).perturbation_time for one in (3e-3, 2e-4)]
    assert times[0] == pytest.approx(times[1], rel=3e-3)


def test_the_slowest_eigenvalue_predicts_the_late_decay():
    gas, given = bte.Gas.builtin("hard-sphere"), {"field": 1, "terms": 2, "tolerance": 1e-5}
    rate = -bte.spectrum(gas, count=1, **given).eigenvalues[0].real
    energies = bte.transient(gas, times=np.array([4, 5, 6]) / rate, initial=0.6, **given).mean_energy
    assert np.diff(energies)[1] / np.diff(energies)[0] == pytest.approx(np.exp(-1), rel=0.02)


@pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
def test_modes_of_the_continuous_spectrum_are_flagged(argon):
    """Whatever is flagged as converged is found again on quite another grid."""
    given = {"field": 10, "terms": 4, "count": 24}
    modes, other = bte.spectrum(argon, splines=60, **given).modes, bte.spectrum(argon, splines=173, **given).eigenvalues
    assert {mode.converged for mode in modes} == {True, False}
    for mode in modes:
        assert not mode.converged or np.abs(other / mode.eigenvalue - 1).min() < 3e-3


def test_slepc_options_take_effect():
    options = {"eps_nev": 2, "eps_target": -8 * MASS_RATIO * NU * 1.1, "eps_type": "arnoldi"}
    result = bte.spectrum(bte.Gas.builtin("maxwell"), 1, terms=2, petsc_options=options)
    assert result.eigenvalues == pytest.approx(-2 * MASS_RATIO * NU * np.array([4, 5]), rel=2e-3)


def test_a_mode_beyond_the_terms_is_refused(argon):
    with pytest.raises(bte.InputError, match="beyond terms=2"):
        bte.spectrum(argon, 10, terms=2, mode=2)


@pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
def test_the_slow_mode_above_the_barrier_of_nitrogen_is_found(real_gas):
    slowest = bte.spectrum(real_gas("siglo-2013.txt", N2=1.0), 10, terms=2, count=3).modes[0]
    assert slowest.eigenvalue == pytest.approx(-6.667e6, rel=2e-3)
    assert slowest.status == "converged"
    assert slowest.energies[1] > 4


@pytest.mark.filterwarnings("ignore:results lean on")
def test_a_slower_mode_that_oscillates_is_not_left_out_in_silence(real_gas):
    argon = real_gas("siglo-2013.txt", Ar=1.0)
    with pytest.warns(bte.PhysicsWarning, match=r"not listed lasts longer.*7\.8e-10 s"):
        bte.spectrum(argon, 300, terms=2, count=1)
    assert bte.spectrum(argon, 300, terms=2, count=4).relaxation_times.max() == pytest.approx(1 / 1.2854e9, rel=2e-3)


def test_a_mode_that_more_terms_lose_is_marked(argon):
    with pytest.warns(bte.PhysicsWarning, match="owe themselves to the truncation"):
        modes = bte.spectrum(argon, 10, ionization_degree=1e-4, terms=4, mode=2, count=4).modes
    assert [mode.status for mode in modes] == ["converged", "converged", "truncated", "truncated"]
    assert modes[2].shares[-1] == pytest.approx(0.39, abs=0.01)
    # The first pair, and its amplitude from the transposed shell, as a dense eigensolver gives them.
    assert modes[0].eigenvalue == pytest.approx(-3.41249e8 + 1.12744e8j, rel=1e-4)
    assert modes[0].excitation == pytest.approx(0.6142, rel=1e-3)


def test_a_continuous_spectrum_is_told_from_a_mode():
    """With no field, an anisotropy at the speed v decays with v σ N, which has every value down to zero."""
    with pytest.warns(bte.PhysicsWarning, match="no discrete mode was found.*continuous spectrum"):
        result = bte.spectrum(bte.Gas([bte.Elastic(0.01, 1e-19)]), 0, terms=2, count=1, tolerance=1e-5)
    assert result.mode_status.tolist() == ["continuous"]
