"""Fields that repeat, and pulses that fall between a function's samples."""

import itertools
import math

import numpy as np
import pytest
from models import KELVIN

import petscbte as bte
from petscbte.initial import prepare_in_time
from petscbte.inputs import field_function
from petscbte.inputs.waveform import varying_field

pytestmark = pytest.mark.filterwarnings("ignore:mobility, a two-term integral")
MAXWELL = bte.Gas.builtin("maxwell")
QUICK = {"terms": 2, "initial": 0.1}
PERIOD = 1e-8 / 3  # whose multiples are rounded
SAWTOOTH = PERIOD * np.array([0, 0.2, 0.2, 1]), np.array([40.0, 60, -10, 5])
ADVICE = "may have been missed.*breakpoints.*waveform"


@pytest.fixture
def fewer_samples(monkeypatch):
    """Gaps of 2.8e-4 of the run at first, and of 1.6e-5 at last."""
    monkeypatch.setattr(field_function, "_COUNTS", (4181, 10946, 28657, 75025))
    monkeypatch.setattr(field_function, "_EARLY_SAMPLES", 200)


def train(starts, width, base=lambda t: 0.0):
    """Square pulses of 150 Td at even distances."""
    first = float(starts[0])
    spacing = float(starts[1]) - first
    return lambda t: base(t) + 150 * (t >= first and (t - first) % spacing < width)


def edges(starts, width):
    return np.c_[starts, starts + width].ravel()


def test_every_pulse_of_a_sparse_train_is_found_whatever_the_first_samples_meet(fewer_samples):
    width = 7e-5
    met_at_first = set()
    for offset in np.linspace(0.01, 0.24, 24):
        starts = offset + np.arange(4) / 4
        times = []
        pulses = train(starts, width)
        found = varying_field(lambda t, own=pulses, log=times: log.append(t) or own(t), None, None, 1.0)
        assert found.kinks == pytest.approx(edges(starts, width), abs=1e-12)
        assert not found.doubts
        met_at_first.add(len({int(4 * t) for t in times[:4181] if pulses(t)}))
    assert {0, 1, 2} <= met_at_first


def test_the_samples_cannot_fall_in_step_with_a_train(fewer_samples):
    starts = 0.00105 + np.arange(100) / 100
    found = varying_field(train(starts, 4e-5, base=lambda t: 10 + 20 * t), None, None, 1.0)
    assert found.kinks == pytest.approx(edges(starts, 4e-5), abs=1e-12)


def test_a_pulse_at_the_start_suggests_others(fewer_samples):
    starts = np.arange(3) * 0.37
    found = varying_field(train(starts, 3e-5), None, None, 1.0)
    assert found.kinks == pytest.approx(edges(starts, 3e-5)[1:], abs=1e-12)


@pytest.mark.parametrize("bias", [0, 10])
@pytest.mark.parametrize("shape", ["square", "gaussian"])
def test_pulses_too_narrow_to_find_are_warned_of_unless_breakpoints_mark_them(fewer_samples, shape, bias):
    width = 2e-6
    for offset in (0.01, 0.0467, 0.0833, 0.12):
        starts = offset + np.arange(8) / 8

        def gaussian(t, middle=offset + width / 2):
            return bias + 150 * math.exp(-((6 * math.remainder(t - middle, 1 / 8) / width) ** 2))

        field = gaussian if shape == "gaussian" else train(starts, width, base=lambda t: bias)
        (doubt,) = varying_field(field, None, None, 1.0).doubts
        assert "breakpoints" in doubt and "waveform" in doubt
        for breakpoints in (starts, edges(starts, width)):
            marked = varying_field(field, None, breakpoints, 1.0)
            assert not marked.doubts
            assert len({int(8 * t) for t in marked.breaks if field(t * (1 + 1e-14)) > 100}) == 8


@pytest.mark.parametrize(
    "field",
    [
        lambda t: 100 * math.cos(20 * t),
        lambda t: 100 + 0.1 * t,
        lambda t: 100.0 * (t < 0.3),
        lambda t: 100.0 * (t % 0.25 < 0.1),
        lambda t: 100 * (1 - math.exp(-1e7 * t)),
    ],
)
def test_a_function_with_no_narrow_pulse_is_sampled_once_and_not_warned_of(fewer_samples, field):
    times = []
    assert not varying_field(lambda t: times.append(t) or field(t), None, None, 1.0).doubts
    assert len(times) < 10_000


def test_four_pulses_of_20_ns_in_4_ms_heat_as_their_table_does():
    corners = np.array([0, 4e-9, 16e-9, 20e-9])
    table = np.r_[0, 1.234e-4 + corners, 1e-3], [0, 0, 150, 150, 0, 0]

    def field(t):
        since = (t - 1.234e-4) % 1e-3
        return 150 * min(1, since / 4e-9, (20e-9 - since) / 4e-9) if since < 20e-9 else 0.0

    given = {"times": [4e-3], "pressure": 4, "tolerance": 1e-2, **QUICK}
    gas = bte.Gas([bte.Elastic(1e-7, lambda e: 1e-18 / np.sqrt(e))])
    exact = bte.transient(gas, waveform=table, frequency=1e3, **given)
    found = bte.transient(gas, field, **given)
    assert found.mean_energy == pytest.approx(exact.mean_energy, rel=1e-2)
    assert exact.mean_energy > 2 * bte.transient(gas, 0, **given).mean_energy > 3 * KELVIN * 300
    assert not any("missed" in one for one in found.warnings)


@pytest.mark.parametrize(("solver", "own"), [(bte.transient, {}), (bte.dsmc, {"particles": 4000, "seed": 1})])
def test_a_function_that_seems_constant_gives_the_result_a_warning(fewer_samples, solver, own):
    with pytest.warns(bte.PhysicsWarning, match=f"seems constant, at 5 Td.*{ADVICE}") as caught:
        result = solver(MAXWELL, lambda t: 5.0, [1e-10], tolerance=0.1, **QUICK, **own)
    assert [str(one.message) for one in caught] == list(result.warnings)


def unrolled(periods):
    times = np.concatenate([SAWTOOTH[0] + index * PERIOD for index in range(periods)])
    return np.maximum.accumulate(times), np.tile(SAWTOOTH[1], periods)


def sawtooth(t):
    assert 0 <= t <= PERIOD
    return np.interp(t, *SAWTOOTH)


@pytest.mark.parametrize("form", ["table", "function"])
def test_a_repeated_field_gives_the_result_of_the_unrolled_table(fewer_samples, form):
    given = {"times": PERIOD * np.array([0.5, 1.7, 2.1, 6.9]), **QUICK}
    exact = bte.transient(MAXWELL, waveform=unrolled(7), **given)
    one_period = {"waveform": SAWTOOTH} if form == "table" else {"field": sawtooth, "breakpoints": [PERIOD / 2]}
    found = bte.transient(MAXWELL, frequency=1 / PERIOD, **one_period, **given)
    assert found.field == pytest.approx(exact.field, rel=1e-9)
    assert found.mean_energy == pytest.approx(exact.mean_energy, rel=1e-3)
    assert found.drift_velocity == pytest.approx(exact.drift_velocity, abs=1e-3 * exact.drift_velocity.max())


def test_particles_follow_a_repeated_field():
    given = {"times": PERIOD * np.array([1, 2.1, 3]), **QUICK}
    exact = bte.transient(MAXWELL, waveform=unrolled(4), **given)
    found = bte.dsmc(MAXWELL, waveform=SAWTOOTH, frequency=1 / PERIOD, particles=4000, seed=1, tolerance=0.05, **given)
    assert found.field == pytest.approx([40, 50, 40])
    for name in ("mean_energy", "drift_velocity"):
        assert (abs(getattr(found, name) - getattr(exact, name)) < 4 * found.standard_error[name]).all()


def test_rounding_never_puts_the_end_of_an_interval_across_a_jump():
    end = 3000 * PERIOD
    found = varying_field(None, SAWTOOTH, None, end, 1 / PERIOD)
    stops = np.r_[0, found.breaks, end].tolist()
    assert len(stops) == 6001 and all(map(found.has_kink, stops[1:-1]))
    ends = [list(map(found.within(*pair), pair)) for pair in itertools.pairwise(stops)]
    assert np.ravel(ends) == pytest.approx(np.tile(SAWTOOTH[1], 3000), abs=1e-6)
    assert {found.at(t) for t in np.linspace(0, end, 3001).tolist()} == {40}


def test_breakpoints_repeat(fewer_samples):
    found = varying_field(lambda t: 10 + t, None, [0.25], 2.5, 1.0)
    assert found.kinks.tolist() == [0.25, 1, 1.25, 2, 2.25]


def test_one_period_is_prepared_for_the_periodic_solver():
    table = [0, 1e-8, 1e-8, 7.37463e-8, 7.37463e-8], [-70, -70, 20, 20, -70]  # its end is written to 6 digits
    conditions, _, found = prepare_in_time(MAXWELL, None, table, None, None, {"frequency": 13.56e6})
    assert (conditions.fixed("field"), conditions.fixed("frequency")) == (70, 13.56e6)
    assert found.breaks.tolist() == found.kinks.tolist() == [1e-8]
    assert found.within(1e-8, 1 / 13.56e6)(1 / 13.56e6) == 20
    assert prepare_in_time(MAXWELL, 5, None, None, None, {"frequency": [1e6, 1e7]})[2] is None
    with pytest.raises(bte.InputError, match=r"frequency .* is required"):
        prepare_in_time(MAXWELL, None, table, None, None, {})


@pytest.mark.parametrize("solver", [bte.transient, bte.dsmc])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"waveform": ([0, 2e-9], [1, 2])}, "entry 1: .* must span one period, from 0 to 1/frequency = 1e-09 s"),
        ({"waveform": ([0, 9e-10], [1, 2])}, "must span one period"),
        ({"waveform": ([-1e-10, 1e-9], [1, 2])}, "entry 0: .* must span one period"),
        ({"waveform": ([0, 1e-9], [1, 2]), "frequency": [1e9, 2e9]}, "frequency must be one number"),
        ({"waveform": ([0, 1e-9], [1, 2]), "frequency": 0}, "frequency must be a number from"),
        ({"waveform": ([0, 1e-9], [1, 2]), "times": [1.0]}, "pass the limit"),
        ({"field": math.cos, "breakpoints": [2e-9]}, "breakpoints belong to the first period"),
    ],
)
def test_a_bad_repeated_field_is_refused(solver, given, message):
    with pytest.raises(bte.InputError, match=message):
        solver(MAXWELL, **{"times": [3e-9], "frequency": 1e9} | given)


def advance(**given):
    with bte.Points(MAXWELL, 2) as cells:
        cells.advance(1e-9, 10, **given)


@pytest.mark.parametrize("name", ["gas_density", "pressure", "gas_temperature", "fractions", "one fraction"])
@pytest.mark.parametrize(
    "solve",
    [
        lambda **given: bte.steady(MAXWELL, 10, **given),
        lambda **given: bte.transient(MAXWELL, 10, [1e-9], **given),
        lambda **given: bte.periodic(MAXWELL, 10, 1e6, **given),
        lambda **given: bte.spectrum(MAXWELL, 10, **given),
        lambda **given: bte.dsmc(MAXWELL, 10, [1e-9], **given),
        advance,
    ],
)
def test_a_condition_that_is_a_function_of_time_is_refused(solve, name):
    given = {"fractions": dict.fromkeys(MAXWELL.fractions, math.exp)} if name == "one fraction" else {name: math.exp}
    with pytest.raises(bte.InputError, match=r"cannot be a function here.*Points\.advance"):
        solve(**given)


def test_a_table_refuses_a_function_too():
    with pytest.raises(bte.InputError, match=r"gas_density cannot be a function here.*Points\.advance"):
        bte.Table(MAXWELL, (1, 10), gas_density=math.exp)
