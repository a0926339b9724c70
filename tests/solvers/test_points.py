"""Cells of a fluid code, on one rank."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from models import largest_gap, two_gases

import petscbte as bte

FIELDS = np.geomspace(0.1, 1000, 12)
SHARES = np.linspace(0.2, 0.8, 12)
CELLS = {"gas_temperature": np.linspace(300, 900, 12), "fractions": {"A": SHARES, "B": 1 - SHARES}}
pytestmark = pytest.mark.filterwarnings("ignore:the mean energy ends below", "ignore:mobility and transverse_diffusion")


@pytest.mark.parametrize("given", [{"terms": 2}, {"terms": "auto"}, {"terms": 2, "ionization_degree": 1e-4}], ids=str)
def test_cells_follow_their_fields_between_grids(given):
    gas = two_gases()
    with bte.Points(gas, 12, **given, **CELLS) as cells:
        for fields in (FIELDS, 1.01 * FIELDS, 0.975 * FIELDS, 1.4 * FIELDS, FIELDS[::-1]):
            result = cells.steady(fields)
            assert (result.error <= 1e-3).all()
            assert largest_gap(result, bte.steady(gas, fields, tolerance=3e-4, **given, **CELLS)).max() < 1e-3


def test_each_cell_has_its_own_excited_state():
    gas, excited = two_gases(), np.array([0, 1e-4, 1e-2])
    fractions = {"A": 0.7 - excited, "A*": excited}
    with bte.Points(gas, 3, terms=2) as cells:
        result = cells.steady(10, fractions=fractions)
    assert largest_gap(result, bte.steady(gas, 10, terms=2, fractions=fractions, tolerance=1e-4)).max() < 1e-3
    assert (np.diff(result.ionization_rate) > 0).all()


@pytest.mark.filterwarnings("ignore:.*slow electrons ring", "ignore:the terms are too few")
@pytest.mark.parametrize("given", [{"terms": 2}, {"terms": "auto"}, {"terms": 2, "ionization_degree": 1e-3}], ids=str)
def test_advance_follows_the_transient(argon, given):
    fields, step, start = np.array([5.0, 300.0]), 2e-9, 1.0 if given == {"terms": 2} else 8.0
    with bte.Points(argon, 2, initial=start, **given) as cells:
        steps = [cells.advance(step, sign * fields) for sign in (1, 1, -1, 0)]
    for cell, field in enumerate(fields):
        waveform = step * np.array([0, 2, 2, 3, 3, 4]), field * np.array([1, 1, -1, -1, 0, 0])
        times = step * np.arange(1, 5)
        exact = bte.transient(argon, times=times, waveform=waveform, initial=start, tolerance=5e-4, **given)
        assert [one.mean_energy[cell] for one in steps] == pytest.approx(exact.mean_energy, rel=1e-3)
        for name in ("drift_velocity", "ionization_rate"):
            series = getattr(exact, name)
            margin = 1e-3 * np.abs(series).max() + 1e-22
            assert [getattr(one, name)[cell] for one in steps] == pytest.approx(series, abs=margin)
        assert np.prod([one.density_ratio[cell] for one in steps]) == pytest.approx(exact.density_ratio[-1], rel=1e-3)


def test_advance_keeps_a_steady_state(argon):
    with bte.Points(argon, 3, terms=2) as cells:
        steady = cells.steady([1, 30, 300])
        assert cells.advance(1e-8).mean_energy == pytest.approx(steady.mean_energy, rel=1e-4)


def test_a_cell_that_fails_spoils_no_other():
    gas = bte.Gas([bte.Elastic(1e-4, lambda e: 1e-19 / (1 + e) ** 1.5)])
    with bte.Points(gas, 3, terms=2) as cells:
        good = cells.steady([0.01, 0.02, 0.03]).mean_energy
        with pytest.raises(bte.ConvergenceError, match=r"cell 1"):
            cells.steady([0.01, 1000, 0.03])
        result = cells.steady(check=False)
        assert result.converged.tolist() == [True, False, True]
        assert result.mean_energy[::2] == pytest.approx(good[::2], rel=1e-3)
        assert cells.steady([0.01, 0.02, 0.03]).mean_energy == pytest.approx(good, rel=1e-3)


def test_no_cells_and_bad_input(argon):
    with bte.Points(argon, 0) as cells:
        assert cells.steady([]).mobility.shape == cells.advance(1e-9, []).mobility.shape == (0,)
    with bte.Points(argon, 2, terms=2) as cells:
        with pytest.raises(bte.InputError, match="this rank has 2 cells"):
            cells.steady([1, 2, 3])
        with pytest.raises(bte.InputError, match="entry 1"):
            cells.steady([1, np.nan])
        assert cells.steady([1, 2]).converged.all()
    with pytest.raises(bte.InputError, match="closed"):
        cells.steady()


@pytest.mark.filterwarnings("ignore:the terms are too few")
def test_a_checkpoint_continues_the_run(tmp_path):
    gas, path = two_gases(), tmp_path / "cells.h5"
    with bte.Points(gas, 12, terms=2, initial=1.0, sharing="opal", **CELLS) as cells:
        cells.advance(1e-10, FIELDS)
        cells.save(path)
        expected = cells.advance(1e-10)
    with bte.Points.load(path, gas) as cells:
        found = cells.advance(1e-10)
    assert found.mean_energy == pytest.approx(expected.mean_energy, rel=1e-4)
    assert (found.sharing, found.gas_temperature.tolist()) == ("opal", CELLS["gas_temperature"].tolist())
    with pytest.raises(bte.InputError, match="other cross sections"):
        bte.Points.load(path, bte.Gas.builtin("Ar"))
    with pytest.raises(bte.InputError, match="holds 12 cells"):
        bte.Points.load(path, gas, count=5)


def test_a_checkpoint_of_format_1_loads(argon):
    """It holds the steady states of argon at 1 and 100 Td, with two terms."""
    with bte.Points.load(Path(__file__).parent / "data" / "checkpoint-1.h5", argon) as cells:
        result = cells.advance(1e-12)
    assert result.mean_energy == pytest.approx([2.36950, 6.82144], rel=1e-3)
    assert result.field.tolist() == [1, 100]


def test_a_negative_field_points_the_other_way(argon):
    with bte.Points(argon, 2, terms=2) as cells:
        for result in (cells.steady([200, -200]), cells.advance(1e-9, [150, -150])):
            assert result.field[1] == -result.field[0] < 0
            assert result.drift_velocity[1] == pytest.approx(-result.drift_velocity[0], rel=1e-6)
            assert result.mobility[1] == pytest.approx(result.mobility[0], rel=1e-6)
        assert (cells.steady().townsend_ionization > 0).all()


def test_rounding_is_clipped_and_a_nan_spoils_its_own_cell():
    with bte.Points(two_gases(), 3, terms=2) as cells:
        good = cells.steady(50, fractions={"A*": [0, -1e-18, 0]}).mean_energy
        result = cells.steady([50, np.nan, 50], check=False)
        assert result.converged.tolist() == [True, False, True]
        assert result.mean_energy == pytest.approx([good[0], np.nan, good[2]], rel=1e-3, nan_ok=True)


def test_a_cell_with_no_solution_keeps_its_state_and_lags(argon):
    with bte.Points(argon, 2, terms=2, initial=5.0) as cells:
        first = cells.advance(1e-9, 100)
        with pytest.warns(bte.PhysicsWarning, match="lag in time: cell 1 is 1e-09 s behind"):
            second = cells.advance(1e-9, [100, np.nan], check=False)
        third = cells.advance(1e-9, 100)  # the warning does not come again
    assert second.converged.tolist() == [True, False]
    assert first.lag.tolist() == [0, 0] and third.lag.tolist() == [0, 1e-9]
    assert third.mean_energy[1] == pytest.approx(second.mean_energy[0], rel=1e-3)


def test_a_warning_comes_once_though_its_numbers_change():
    gas = bte.Gas([bte.Elastic(1e-4, ([0, 0.3], [1e-19, 1e-19]))])
    with bte.Points(gas, 1, terms=2) as cells, pytest.warns(bte.PhysicsWarning) as caught:
        for field in (0.2, 0.22, 0.24):
            assert "past a table's end" in cells.steady(field).warnings[0]
    assert len(caught) == 1


def test_a_cell_sheds_the_knots_of_its_past(real_gas):
    air = real_gas("air-phelps.txt", N2=0.79, O2=0.21)
    with bte.Points(air, 1, terms=2, pressure=101325) as cells:
        cells.steady(100)
        splines = [cells.advance(1e-10, field).splines[0] for field in [0] + [150] * 20]
        last = cells.advance(1e-8)
    assert splines[-1] < max(splines) / 2
    steady = bte.steady(air, 150, terms=2, pressure=101325)
    assert last.ionization_rate[0] == pytest.approx(steady.ionization_rate, rel=2e-3, abs=0)


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs Linux's count of a process's memory")
def test_the_process_does_not_grow_with_the_calls():
    """In a process of its own, so that PETSc's memory counts, and no other test's freed memory hides a leak."""
    code = """if True:
        import gc, os, warnings, numpy as np, petscbte as bte
        warnings.simplefilter("ignore", bte.PhysicsWarning)
        cells = bte.Points(bte.Gas.builtin("Ar"), 20, terms=2, quantities=["transverse_diffusion"])
        for calls in (40, 120):
            for step in range(calls):
                cells.steady(np.geomspace(10, 100, 20) * (1 + 0.01 * (step % 2)))
                cells.advance(1e-11) if step % 4 == 0 else None
            gc.collect()
            print(int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE"))
    """
    before, after = map(int, subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert after - before < 120 * 10_000  # one vector of one call has 30 kB


def test_cells_that_an_interrupt_left_behind_lag(argon, monkeypatch):
    from petscbte.coupling import advance

    def keep_and_interrupt(*arguments, keep=advance._Step.keep):
        keep(*arguments)
        raise KeyboardInterrupt

    with bte.Points(argon, 2, terms=2) as cells:
        cells.steady([1e-3, 500])  # on different grids
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(advance._Step, "keep", keep_and_interrupt)
            cells.advance(1e-11)
        with pytest.warns(bte.PhysicsWarning, match="behind"):
            assert sorted(cells.advance(1e-11).lag) == [0, 1e-11]
