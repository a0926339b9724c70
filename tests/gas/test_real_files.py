"""Every gas of the files that people use."""

import warnings

import pytest

import petscbte as bte
from petscbte.gas.loading import load, read_files
from petscbte.gas.selection import Catalogue

BLOCKS_AND_GASES = {
    "air-phelps.txt": (43, 2),
    "argon-biagi-44-levels.txt": (47, 1),
    "argon-biagi.txt": (2, 1),
    "co2-lisbon.txt": (16, 1),
    "combustion-compilation.txt": (286, 42),
    "n2-rotation-lisbon.txt": (31, 0),
    "n2-triniti.txt": (24, 1),
    "siglo-2011.txt": (45, 3),
    "siglo-2013.txt": (182, 18),
}


@pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
@pytest.mark.parametrize("name", BLOCKS_AND_GASES)
def test_every_complete_gas_solves(lxcat, name):
    catalogue = Catalogue(read_files([lxcat / name]))
    assert (len(catalogue.blocks), len(catalogue.complete)) == BLOCKS_AND_GASES[name]
    for gas in catalogue.complete:
        processes = [process for process in load(catalogue, [gas], [], []).processes if process.target == gas]
        # With no process that takes energy, as for most excited states, electrons run away at 100 Td.
        cooled = any(getattr(process, "energy_loss", 0) > 0 for process in processes)
        result = bte.steady(bte.Gas(processes), field=100 if cooled else 1, terms=2)
        assert 0 < result.mean_energy < 20, gas


def test_one_set_in_three_files_gives_one_result(real_gas):
    files = ("air-phelps.txt", "siglo-2011.txt", "siglo-2013.txt")
    energies = [bte.steady(real_gas(file, O2=1), field=100, terms=2).mean_energy for file in files]
    assert energies == pytest.approx([energies[0]] * 3, rel=1e-3)


def test_rotational_set_joins_a_gas_from_another_file(lxcat):
    gas = bte.Gas.from_lxcat([lxcat / "n2-triniti.txt", lxcat / "n2-rotation-lisbon.txt"])
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = bte.steady(gas, field=1e-3, terms=2)
    assert result.mean_energy == pytest.approx(0.0388, rel=0.02)
    assert any("line 889" in str(one.message) and "left out" in str(one.message) for one in said)
