"""The example that builds a dimension in space from `Operators`, on a small grid."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import find_peaks

import petscbte as bte

EXAMPLE = Path(__file__).parents[2] / "runs" / "franck_hertz.py"


def run_example(mpiexec, ranks, folder, options):
    """What it prints, and its profiles."""
    table = folder / f"{ranks}.csv"
    run = mpiexec(ranks, EXAMPLE, "--output", table, *options.split())
    assert run.returncode == 0, run.stderr
    return run.stdout, np.genfromtxt(table, delimiter=",", names=True)


def test_far_from_the_electrodes_the_growth_is_spatial_on_one_rank_and_two(mpiexec, argon, tmp_path):
    options = "--field 100 --voltage 150 --cells 160 --terms 4 --splines 30 --max-energy 60"
    _, alone = run_example(mpiexec, 1, tmp_path, options)
    printed, shared = run_example(mpiexec, 2, tmp_path, options + " -ksp_type bcgs -ksp_view")
    assert "type: bcgs" in printed
    for name in alone.dtype.names:
        assert shared[name] == pytest.approx(alone[name], rel=0, abs=1e-8 * alone[name].max())
    expected = bte.steady(argon, 100, growth="spatial")
    growth = float(re.search(r"is (\S+) m² here", printed)[1])
    assert growth == pytest.approx(expected.townsend_ionization, rel=1e-2, abs=0)
    assert shared["mean_energy"][80:120].mean() == pytest.approx(expected.mean_energy, rel=1e-2)


def test_in_a_weak_field_the_excitation_comes_in_layers(mpiexec, tmp_path):
    options = f"--field 15 --voltage 50 --cells 100 --terms 2 --splines 50 --max-energy 25 --plot {tmp_path}/a.png"
    _, found = run_example(mpiexec, 1, tmp_path, options)
    rate = found["excitation_rate"]
    potential = 50 * found["z"] / found["z"][-1]
    layers, _ = find_peaks(rate, prominence=rate.mean())
    # From one layer to the next an electron gains the 11.5 eV of an excitation, and what elastic collisions take.
    assert np.diff(potential[layers[:3]]) == pytest.approx([12.8, 12.8], abs=0.6)
    assert (tmp_path / "a.png").stat().st_size > 10_000
