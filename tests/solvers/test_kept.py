"""What a gas keeps between calls saves work, and changes nothing."""

import copy
import gc
import pickle
import threading
import weakref

import numpy as np
import pytest

import petscbte as bte
from petscbte.operators.radial import Radial


def gas_with(excitation):
    processes = [bte.Elastic(1e-4, 5e-20), bte.Excitation(1.0, excitation)]
    return bte.Gas(processes)


def table():
    return [1.0, 2.0, 100.0], [0.0, 1e-20, 1e-20]


@pytest.mark.parametrize("given", [{"terms": 2}, {}, {"terms": 2, "ionization_degree": 1e-4}])
def test_a_result_is_the_same_to_the_last_digit_whatever_came_before(given):
    used = bte.Gas.builtin("Ar")
    for field in (90, [20, 70, 99, 101], 101.5, 3):
        bte.steady(used, field, **given)
    bte.steady(used, 100, gas_temperature=301, tolerance=1e-4, **given)
    assert bte.steady(used, 100, **given).rows() == bte.steady(bte.Gas.builtin("Ar"), 100, **given).rows()


def test_a_call_at_a_field_nearby_assembles_nothing(monkeypatch):
    gas, assembled = bte.Gas.builtin("Ar"), []
    original = Radial.__init__
    monkeypatch.setattr(Radial, "__init__", lambda *arguments: assembled.append(1) or original(*arguments))
    bte.steady(gas, 100, terms=2)
    assert len(assembled) == 2
    bte.steady(gas, 107, terms=2)
    assert len(assembled) == 2


def test_a_table_that_is_changed_in_place_is_read_again():
    gas = gas_with(table())
    before = bte.steady(gas, 50, terms=2).mean_energy
    gas.processes[1].cross_section.values[:] *= 3
    expected = bte.steady(gas_with((table()[0], 3 * np.array(table()[1]))), 50, terms=2).mean_energy
    assert bte.steady(gas, 50, terms=2).mean_energy == pytest.approx(expected, rel=1e-9)
    assert expected < 0.9 * before


def test_a_function_whose_parameter_has_changed_is_read_again():
    height = [1e-20]
    gas = gas_with(lambda energy: height[0] * (energy - 1) / energy)
    before = bte.steady(gas, 50, terms=2).mean_energy
    height[0] = 3e-20
    expected = bte.steady(gas_with(lambda energy: 3e-20 * (energy - 1) / energy), 50, terms=2).mean_energy
    assert bte.steady(gas, 50, terms=2).mean_energy == pytest.approx(expected, rel=1e-9)
    assert expected < 0.9 * before


def test_what_is_kept_goes_with_the_gas_and_not_into_its_copies():
    gas = gas_with(table())
    size = len(pickle.dumps(gas))
    bte.steady(gas, 50)
    assert len(pickle.dumps(gas)) < 1.2 * size
    assert not copy.deepcopy(gas)._kept
    collisions = weakref.ref(next(iter(gas._kept.values()))[0])
    del gas
    gc.collect()
    assert collisions() is None


def test_the_kept_grids_are_bounded(monkeypatch):
    monkeypatch.setattr("petscbte.adapt.grids._KEPT_BYTES", 3e6)
    gas = gas_with(table())
    gc.collect()
    others = sum(type(one) is Radial for one in gc.get_objects())
    for field in np.geomspace(0.01, 100, 14):
        bte.steady(gas, field, terms=2)
    gc.collect()
    assert 0 < sum(type(one) is Radial for one in gc.get_objects()) - others < 20


def test_the_options_of_one_thread_do_not_reach_another(argon):
    expected = bte.spectrum(argon, 10, count=1, terms=2).relaxation_times[0]
    is_done = threading.Event()

    def disturb():
        while not is_done.is_set():
            bte.spectrum(argon, 10, count=1, terms=2, check=False, petsc_options={"eps_target": -1e8})

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("petscbte.results.assembly.warn", lambda _: None)
        (thread := threading.Thread(target=disturb)).start()
        try:
            found = [bte.spectrum(argon, 10, count=1, terms=2).relaxation_times[0] for _ in range(5)]
        finally:
            is_done.set()
            thread.join()
    assert found == pytest.approx([expected] * 5, rel=1e-9)


def test_a_warning_of_points_names_the_callers_line(argon):
    with bte.Points(argon, 1, terms=2) as cell, pytest.warns(bte.PhysicsWarning, match="wrong unit") as caught:
        cell.steady(10, gas_temperature=1)
    assert caught[0].filename == __file__
