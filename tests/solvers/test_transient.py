"""The equation in time."""

import numpy as np
import pytest
from models import DENSITY, KELVIN, MASS_RATIO, MAXWELL_RATE, maxwell_drift, maxwell_energy
from scipy import integrate

import petscbte as bte

quiet = pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
NU = MAXWELL_RATE * DENSITY
COOLING = 2 * MASS_RATIO * NU
COLD = {"gas_temperature": 0, "terms": 2}


@pytest.fixture(scope="module")
def maxwell():
    return bte.Gas.builtin("maxwell")


@pytest.mark.parametrize(
    ("degree", "times", "energies"),
    [
        (0, [1e-9, 1e-8, 1e-7, 1e-6], [1.02975, 1.93841, 4.45342, 6.4559]),
        (1e-3, [1e-8, 1e-7, 1e-6], [1.83228, 4.41117, 4.59384]),
    ],
)
def test_heating_of_a_maxwellian(real_gas, degree, times, energies):
    given = {"initial": 1.0, "ionization_degree": degree, "tolerance": 1e-4}
    assert bte.transient(real_gas("argon-biagi.txt"), 20, times, **given, **COLD).mean_energy == pytest.approx(
        energies, rel=2e-4
    )


@pytest.mark.parametrize(
    ("mode", "excess"), [(2, [-1.52e-3, -8.37e-3, -1.52e-3, -1.56e-4]), (3, [-8.06e-4, 9.16e-4, -4.58e-4, -5.04e-5])]
)
def test_perturbed_modes(real_gas, mode, excess):
    gas, given = real_gas("argon-biagi.txt"), {"gas_temperature": 0, "terms": 4, "tolerance": 1e-3}
    energies = bte.transient(gas, 10, [1e-9, 1e-8, 1e-7, 1e-6, 1e-5], perturb=mode, **given).mean_energy
    assert energies[:-1] - energies[-1] == pytest.approx(excess, rel=0.02)


def relaxation(times, field, start):
    """The Maxwell gas's drift and energy after the field is switched on."""
    final, slow, fast = maxwell_energy(field), np.exp(-COOLING * times), np.exp(-NU * times)
    lag = final * COOLING / (NU - COOLING) * (fast - slow)
    return maxwell_drift(field) * (1 - fast), final + (start - final) * slow + lag


def test_maxwell_gas_relaxes_in_closed_form(maxwell):
    times = np.geomspace(1e-10, 1e-5, 11)
    result = bte.transient(maxwell, 1, times, initial=0.2, tolerance=1e-4, **COLD)
    drift, energy = relaxation(times, 1, 0.2)
    assert result.drift_velocity == pytest.approx(drift, abs=1e-4 * drift[-1])
    assert result.mean_energy == pytest.approx(energy, rel=1e-4)
    assert result.density_ratio == pytest.approx(1, abs=1e-10)
    assert not hasattr(result, "longitudinal_diffusion")


@quiet
@pytest.mark.parametrize(("method", "order"), [("beuler", 1), ("cn", 2), ("bdf", 2), ("arkimex", 2), ("rosw", 3)])
def test_each_integrator_has_its_order(maxwell, method, order):
    end, errors = 2 / NU, []
    for steps in (20, 40):
        options = {"ts_type": method, "ts_dt": end / steps, "ts_adapt_type": "none"}
        result = bte.transient(maxwell, 1, [end], initial=0.5, petsc_options=options, **COLD)
        errors.append(abs(result.drift_velocity[0] / relaxation(end, 1, 0.5)[0] - 1))
        assert errors[-1] < result.error
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("method", ["bdf", "arkimex"])
def test_other_adaptive_integrators_meet_the_tolerance(maxwell, method):
    times = np.array([1e-9, 1e-6])
    result = bte.transient(maxwell, 1, times, initial=0.2, petsc_options={"ts_type": method}, **COLD)
    assert result.mean_energy == pytest.approx(relaxation(times, 1, 0.2)[1], rel=1e-3)


@pytest.mark.filterwarnings("ignore:the terms are too few")
def test_a_cold_start_ends_on_the_steady_state_and_stays_normalised(argon):
    result, steady = bte.transient(argon, 500, [0, 1e-10, 1e-8, 1.1e-7], terms=2), bte.steady(argon, 500, terms=2)
    assert result.mean_energy[[0, -1]] == pytest.approx([1.5 * KELVIN * 300, steady.mean_energy], rel=1e-3)
    growth = np.diff(result.log_density_ratio)[-1] / 1e-7 / DENSITY
    assert growth == pytest.approx(steady.ionization_rate, rel=2e-3, abs=0)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    knots = result._record.profiles[0].knots
    x = knots[:-1, None] + np.diff(knots)[:, None] * (nodes + 1) / 2
    number = np.sum(result.distribution(x**2) * x**2 * np.diff(knots)[:, None] * weights, axis=(1, 2))
    assert number == pytest.approx(1, abs=1e-10)


def test_a_beam_gets_its_terms_and_tells_what_they_leave_unsettled(argon):
    """Cold electrons run freely through the Ramsauer minimum. Particles need no terms for that."""
    given = {"field": 100, "times": [1e-9, 2e-9, 4e-9], "initial": 0.04}
    with pytest.warns(bte.PhysicsWarning, match="mobility and transverse_diffusion are only good to"):
        result = bte.transient(argon, tolerance=5e-3, **given)
    particles = bte.dsmc(argon, particles=200_000, tolerance=0.5, seed=1, **given)
    assert 8 <= result.terms <= 24
    assert result.mean_energy == pytest.approx(particles.mean_energy, rel=0.01)
    assert result.drift_velocity == pytest.approx(particles.drift_velocity, abs=0.01 * result.drift_velocity.max())


def test_too_few_terms_that_turn_the_distribution_negative_warn(argon):
    """Here two terms give a fifth of the true drift, at a time after the worst is over."""
    with pytest.warns(bte.PhysicsWarning, match="terms are too few.*F_0 turns negative"):
        bte.transient(argon, 100, [4e-9], initial=1.0, terms=2, tolerance=0.01)


def test_an_afterglow_cools_to_the_gas(maxwell):
    times = np.array([1, 4, 14]) / COOLING
    result = bte.transient(maxwell, 0, times, initial=bte.steady(maxwell, 3, terms=2), terms=2)
    start, thermal = maxwell_energy(3, 300), 1.5 * KELVIN * 300
    exact = thermal + (start - thermal) * np.exp(-COOLING * times)
    assert result.mean_energy == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("form", ["function", "table", "file"])
def test_no_step_jumps_over_a_short_pulse(maxwell, form, tmp_path):
    times, fields = [0, 5e-7, 5.005e-7, 5.01e-7, 1e-6], [0, 0, 40, 0, 0]
    np.savetxt(tmp_path / "pulse.csv", np.transpose([times, fields]), delimiter=",", header="time,field", comments="")
    given = {"function": {"field": lambda t: np.interp(t, times, fields)}, "table": {"waveform": (times, fields)}}
    given = given.get(form, {"waveform": tmp_path / "pulse.csv"})

    def slopes(t, state):
        field = np.interp(t, times, fields)
        return [NU * (maxwell_drift(field) - state[0]), field * 1e-21 * DENSITY * state[0] - COOLING * state[1]]

    start = [0, 0.1 * np.exp(-COOLING * times[1])]
    after = integrate.solve_ivp(slopes, times[1::2], start, rtol=1e-9, atol=1e-12, max_step=1e-11).y[1, -1]
    result = bte.transient(maxwell, times=[1e-6], initial=0.1, **given, **COLD)
    assert result.mean_energy[0] == pytest.approx(after * np.exp(-COOLING * (1e-6 - times[3])), rel=1e-3)
    assert after > 1.05 * start[1]


def test_starts_from_a_function_and_from_a_file(argon, tmp_path):
    given = {"field": 50, "terms": 2}
    whole = bte.transient(argon, times=[0, 5e-9, 1e-8], initial=lambda e: np.exp(-((e / 2) ** 2)), **given)
    assert whole.mean_energy[0] == pytest.approx(2 * 0.906403 / 1.225417, rel=1e-3)  # Γ(5/4) / Γ(3/4)
    bte.transient(argon, times=[5e-9], initial=lambda e: np.exp(-((e / 2) ** 2)), **given).save(tmp_path / "half.h5")
    rest = bte.transient(argon, times=[5e-9], initial=tmp_path / "half.h5", **given)
    assert rest.mean_energy[0] == pytest.approx(whole.mean_energy[2], rel=1e-3)


@pytest.mark.filterwarnings("ignore:the terms are too few")
def test_an_interrupt_keeps_what_was_computed(argon):
    def interrupt(done, total):
        if done > 0.09:
            raise KeyboardInterrupt

    times = np.geomspace(1e-11, 1e-6, 30)
    with pytest.raises(bte.Interrupted) as caught:
        bte.transient(argon, 50, times, terms=2, initial=1.0, progress=interrupt)
    kept = caught.value.result
    assert 10 < len(kept.time) < 30
    assert not kept.converged
    whole = bte.transient(argon, 50, kept.time, terms=2, initial=1.0)
    assert kept.mean_energy == pytest.approx(whole.mean_energy, rel=5e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"field": 1, "times": [2e-9, 1e-9]}, "times must rise"),
        ({"waveform": ([0, 1e-9], [1, 1]), "times": [2e-9]}, "leaves a gap"),
        ({"waveform": ([0, 1e-9], [1, np.nan]), "times": [1e-9]}, "not nan"),
        ({"field": lambda t: np.nan, "times": [1e-9]}, "finite number"),
        ({"field": 1, "times": [1e-9], "terms": 2, "perturb": 2}, "beyond terms=2"),
        ({"field": 1, "times": [1e-9], "gas_temperature": 0}, "give initial"),
    ],
)
def test_bad_input_is_refused(argon, given, message):
    with pytest.raises(bte.InputError, match=message):
        bte.transient(argon, **given)


@pytest.mark.filterwarnings("ignore:mobility and transverse_diffusion")
@pytest.mark.parametrize(
    ("given", "cause"),
    [({}, "for lack of superelastic collisions. Set"), ({"excitation_temperature": 300}, "as attachment removes")],
)
def test_electrons_colder_than_the_gas_are_told_of_with_the_cause(real_gas, given, cause):
    air = real_gas("air-phelps.txt", N2=0.79, O2=0.21)
    with pytest.warns(bte.PhysicsWarning, match=f"ends below that of the gas.* from t = 3e-08 s on, {cause}"):
        bte.transient(air, 0, [1e-11, 3e-8], initial=0.06, terms=2, pressure=101325, tolerance=0.01, **given)
