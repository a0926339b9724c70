"""`Plasma.run`, against the growth that `steady` and `transient` give."""

import runpy
from pathlib import Path

import cantera as ct
import numpy as np
import pytest
from chemistry.phases import QUICK, argon, gain, gas_density, gaussian

import petscbte as bte

pytestmark = [
    pytest.mark.filterwarnings("ignore:no superelastic collision:petscbte.PhysicsWarning"),
    pytest.mark.filterwarnings("ignore:results lean on energies past:petscbte.PhysicsWarning"),
    pytest.mark.filterwarnings("ignore:the terms are too few:petscbte.PhysicsWarning"),
    pytest.mark.filterwarnings("ignore:.*states no threshold:petscbte.PhysicsWarning"),
]
IN_BOTH_WAYS = pytest.mark.parametrize("quasi_steady", [True, False])


def test_no_pulse_of_a_train_is_skipped():
    """Three rectangular pulses, each a thousandth of the period, between two times."""
    phase = argon()
    plasma = bte.Plasma(phase, **QUICK)
    growth = gas_density(phase) * bte.steady(plasma.gas, 100, terms=2).ionization_rate
    width = 1 / growth
    waveform = width * np.array([0, 500, 500, 501, 501, 1000]), [0, 0, 100, 100, 0, 0]
    states = plasma.run(waveform=waveform, frequency=1 / (1000 * width), times=[0, 3000 * width])
    assert gain(states) == pytest.approx(3, rel=1e-2)


def _gains(peak, width):
    """Quasi-steady and in time."""
    run = {"field": gaussian(peak, width), "times": [0, 8 * width]}
    return [gain(bte.Plasma(argon(), **QUICK).run(quasi_steady=choice, **run)) for choice in (True, False)]


def test_the_history_matters_in_a_short_pulse_and_not_in_a_long_and_low_one():
    with pytest.warns(bte.PhysicsWarning, match="not quasi-steady") as caught:
        steady, in_time = _gains(500, 5e-12)
    assert abs(steady / in_time - 1) > 0.03
    assert {one.filename for one in caught} == {__file__}
    steady, in_time = _gains(35, 1.5e-8)
    assert steady == pytest.approx(in_time, rel=1e-2) and steady > 0.5


def test_in_time_a_few_electrons_follow_transient():
    phase, times, field = argon(1333), np.linspace(0, 8e-9, 9), gaussian(300, 1e-9)
    plasma = bte.Plasma(phase, quasi_steady=False, **QUICK)
    exact = bte.transient(plasma.gas, field, times, gas_density=gas_density(phase), terms=2)
    states = plasma.run(field, times)
    np.testing.assert_allclose(states.mean_energy, exact.mean_energy, rtol=1e-2)
    np.testing.assert_allclose(states.field, field(times))
    assert gain(states) == pytest.approx(exact.log_density_ratio[-1], rel=1e-2)
    assert gain(states) > 0.3


def test_both_ways_agree_while_the_electrons_use_up_the_gas():
    """The excited atoms have no inelastic collisions, so the electrons get hotter. That takes several windows."""
    run = {"field": 20, "times": np.linspace(0, 4e-8, 3)}
    found = []
    for quasi_steady in (True, False):
        plasma = bte.Plasma(argon(electrons=2e-3), **QUICK)
        plasma.update(20)
        found.append(plasma.run(quasi_steady=quasi_steady, **run))
    steady, in_time = found
    assert steady.ionization_rate[-1] > 1.2 * steady.ionization_rate[0]
    excited = steady.species_index("Ars")
    np.testing.assert_allclose(in_time.X[:, excited], steady.X[:, excited], rtol=1e-2)


@pytest.mark.filterwarnings("ignore:the conditions change within:petscbte.PhysicsWarning")
def test_a_trace_of_metastables_is_followed_at_a_constant_field():
    """They are too few to count in the density, and yet heat the electrons."""
    quenching = "- {equation: Ars => AR, rate-constant: {A: 1e6, b: 0, Ea: 0}}\n"
    phase = argon(more=quenching)
    phase.TPX = 300, ct.one_atm, "AR:1, Ars:1e-5, e:1e-14"
    gas = bte.Gas.from_cantera(phase, superelastic=True)
    states = bte.Plasma(phase, gas, **QUICK).run(0, [0, 1e-6])
    left = states.X[-1, states.species_index("Ars")]
    exact = bte.steady(gas, 0, fractions={"AR": 1 - left, "Ars": left}, terms=2)
    assert left == pytest.approx(1e-5 / np.e, rel=1e-2)
    assert states.mean_energy[-1] == pytest.approx(exact.mean_energy, rel=1e-2)
    assert states.mean_energy[0] > 1.1 * states.mean_energy[-1]


@IN_BOTH_WAYS
def test_a_second_run_goes_on_and_can_be_saved(quasi_steady):
    phase = argon()
    plasma = bte.Plasma(phase, quasi_steady=quasi_steady, tolerance=[1e-2], terms=2)
    start = plasma.update(100)
    assert plasma.run(100, [0]).mean_energy == pytest.approx([start.mean_energy], rel=1e-2)
    first, second = (plasma.run(100, [0, 2e-10]) for _ in range(2))
    assert second.X[0] == pytest.approx(first.X[-1], rel=1e-12, abs=0)
    assert gain(second) == pytest.approx(2e-10 * gas_density(phase) * start.ionization_rate, rel=1e-2)
    second.save("states.csv")
    stored = ct.SolutionArray(argon())
    stored.read_csv("states.csv")
    np.testing.assert_allclose(getattr(stored, "AR -> AR+"), second.ionization_rate, rtol=1e-6)


def test_bad_runs_are_refused_and_an_empty_one_is_warned_of():
    plasma = bte.Plasma(argon(), splines=50, **QUICK)
    for keywords, message in (
        ({"times": [1e-9]}, "give field"),
        ({"field": [1, 2], "times": [1e-9]}, "one number"),
        ({"field": 1, "times": [1e-9]}, "splines cannot be fixed in a quasi-steady run"),
    ):
        with pytest.raises(bte.InputError, match=message):
            plasma.run(**keywords)
    with pytest.warns(bte.PhysicsWarning, match="no electrons"):
        bte.Plasma(argon(electrons=0), **QUICK).run(1, [1e-9])


@pytest.mark.slow
def test_the_example_has_the_peak_that_an_integrator_of_its_own_finds(tmp_path):
    """With `Points(smooth=True)` in their right sides, CVODES and SciPy's BDF both give 3.0499e-8."""
    example = runpy.run_path(str(Path(__file__).resolve().parents[2] / "runs" / "pulse.py"))
    states = example["run"](terms=2)
    assert states.X[:, states.species_index("e")].max() == pytest.approx(3.0499e-8, rel=1e-2)
    example["plot"]({"one": states, "other": states}, tmp_path / "pulse.png")
    assert (tmp_path / "pulse.png").stat().st_size > 10_000
