"""Gases and tables pass between processes, as `multiprocessing`, Dask and mpi4py send them."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import petscbte as bte
from petscbte.gas.builtin import GASES

ENERGIES = np.geomspace(16, 300, 20)  # eV: above every threshold


def through_read_only_buffers(value):
    buffers = []
    content = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(content, buffers=[bytes(buffer) for buffer in buffers])


@pytest.mark.parametrize("name", [*GASES, "constant"])
def test_a_gas_keeps_its_cross_sections(name):
    gas = bte.Gas.builtin(name) if name in GASES else bte.Gas([bte.Elastic(1e-4, 3e-20)])
    copy = pickle.loads(pickle.dumps(gas))
    assert copy.fractions == gas.fractions
    for theirs, ours in zip(copy.processes, gas.processes, strict=True):
        np.testing.assert_array_equal(theirs.cross_section(ENERGIES), ours.cross_section(ENERGIES))


def test_a_gas_from_read_only_buffers_solves():
    gas = through_read_only_buffers(bte.Gas.builtin("Ar"))
    assert bte.steady(gas, 100, terms=2).mean_energy == pytest.approx(6.8214, rel=1e-3)


def test_a_table_from_read_only_buffers_looks_up():
    table = bte.Table.load(Path(__file__).parent / "tables/data/table-1.h5")
    middle = {name: np.mean(ends) for name, ends in table.axes.items()}
    expected = table(**middle).mean_energy
    assert through_read_only_buffers(table)(**middle).mean_energy == expected
