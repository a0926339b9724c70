"""What the errors of `dsmc` cover: the bias of the Coulomb step, and the quantities that were asked for."""

import numpy as np
import pytest

import petscbte as bte
from petscbte.particles import swarm
from petscbte.particles.statistics import summarise

COULOMB = {"field": 100, "ionization_degree": 1e-3}
SHORT = {"seed": 1, "particles": 4096}


@pytest.fixture(scope="module")
def galerkin(argon):
    return bte.steady(argon, terms=4, **COULOMB)


def assert_covered(result, expected):
    for name in ("mean_energy", "drift_velocity"):
        assert np.all(np.abs(getattr(result, name) - getattr(expected, name)) < 3 * result.standard_error[name])


def test_the_errors_of_a_long_step_hold_its_bias(argon, galerkin):
    with pytest.warns(bte.PhysicsWarning, match="time_step") as said:
        result = bte.dsmc(argon, time_step=8e-10, tolerance=0.02, seed=1, particles=16384, **COULOMB)
    assert result.mean_energy > 1.006 * galerkin.mean_energy  # several times the noise
    assert_covered(result, galerkin)
    assert result.error > 0.02 and any("with time_step fixed by hand" in str(one.message) for one in said)


@pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
def test_the_errors_of_a_transient_hold_the_bias_too(argon):
    given = {"field": 300, "ionization_degree": 0.1, "times": [1e-9], "initial": 5.0}
    result = bte.dsmc(argon, time_step=6e-11, seed=1, particles=100_000, **given)
    expected = bte.transient(argon, terms=2, tolerance=3e-3, **given)
    assert result.mean_energy > 1.01 * expected.mean_energy  # several times the noise
    assert_covered(result, expected)


def test_a_step_that_proves_too_long_is_refined(argon, galerkin, monkeypatch):
    time_scales = swarm.Swarm.time_scales
    lengthened = []

    def too_long(self, field):
        lengthened.append(field)
        return time_scales(self, field)._replace(longest_interval=1.6e-9 / self.time_unit)

    monkeypatch.setattr(swarm.Swarm, "time_scales", too_long)
    result = bte.dsmc(argon, tolerance=0.02, quantities="drift_velocity", **COULOMB, **SHORT)
    assert lengthened
    assert result.time_step <= 4e-10 and result.error <= 0.02
    assert_covered(result, galerkin)


def test_a_bias_of_the_expected_order_is_found_and_noise_adds_little():
    noise = np.random.default_rng(0).normal(size=(2, 32, 4000))
    error = 32**-0.5
    unbiased = summarise({"x": noise[0]}, {"x": noise[1]})
    assert np.mean(unbiased.errors["x"]) == pytest.approx(error, rel=0.02)
    assert np.mean(unbiased.least_bias["x"] > 0) == pytest.approx(0.05, abs=0.015)
    biased = summarise({"x": noise[0] + 3}, {"x": noise[1] + 3 * swarm.STEP_RATIO ** (2 / 3)})
    assert np.mean(biased.errors["x"]) == pytest.approx(3, rel=0.01)


@pytest.mark.filterwarnings("ignore:with particles fixed")
@pytest.mark.parametrize("in_time", [{}, {"times": [1e-9], "initial": 8.0}], ids=["steady", "transient"])
def test_error_covers_only_the_quantities_asked_for(argon, in_time):
    whole = bte.dsmc(argon, 500, tolerance=0.5, **SHORT, **in_time)
    key = next(key for key in whole.rates if "elastic" in key)
    relative = {name: whole.standard_error[name] / getattr(whole, name) for name in ("mean_energy", "ionization_rate")}
    relative[key] = whole.standard_error["rates"][key] / whole.rates[key]
    for name, error in relative.items():
        result = bte.dsmc(argon, 500, tolerance=0.5, quantities=name, **SHORT, **in_time)
        assert result.error == pytest.approx(np.max([error, relative["mean_energy"]]))
    assert relative["mean_energy"] < whole.error / 2


def test_fewer_quantities_need_fewer_samples(argon):
    whole, part = (bte.dsmc(argon, 500, tolerance=0.02, quantities=one, **SHORT) for one in (None, "mobility"))
    assert part.standard_error["mobility"] <= 0.02 * part.mobility
    assert part.sampled_time < whole.sampled_time / 2
