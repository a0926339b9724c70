"""The examples of sensitivities in `runs/`."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from gas.samples import AIR, write

import petscbte as bte

RUNS = Path(__file__).resolve().parents[1] / "runs"


def script(name):
    return SimpleNamespace(**runpy.run_path(str(RUNS / name)))


def test_fit_recovers_the_cross_section_where_the_data_are_sensitive(tmp_path):
    example = script("fit.py")
    found = example.fit(example.synthetic(noise=0.01, seed=1))
    energies = example.ENERGIES[found.sensitive]
    assert energies[0] < 0.01 and energies[-1] > 2
    np.testing.assert_allclose(found.cross_section[found.sensitive], example.helium_like(energies), rtol=0.03)
    assert 0.7 < found.misfit < 1.3 and found.solves < 10
    example.plot(found, tmp_path / "fit.png")
    assert (tmp_path / "fit.png").stat().st_size > 10_000


def test_jacobian_of_the_fit_is_the_slope_of_its_residuals():
    example = script("fit.py")
    ones = np.ones(3)
    problem = example.Problem(example.Swarm(np.array([0.01, 0.2, 3]), 293 * ones, ones, ones, noise=1.0))
    unknowns = np.full(example.UNKNOWNS, 0.5)
    step = 0.03 * np.cos(np.arange(example.UNKNOWNS))
    change = (problem.residuals(unknowns + step) - problem.residuals(unknowns - step)) / 2
    np.testing.assert_allclose(problem.jacobian(unknowns) @ step, change, atol=3e-4)
    assert np.abs(change[:6]).max() > 5e-3


def test_first_order_agrees_with_sampled_gases(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    example = script("uncertainty.py")
    gas = bte.Gas.from_lxcat(write(AIR), example.fractions("N2=0.79,O2=0.21"))
    wanted = ["mobility", "attachment_rate"]
    table = example.compare(gas, 0.05, 60, 1, field=100, terms=2, tolerance=1e-2, quantities=wanted)
    assert list(table) == ["mean_energy", *wanted]
    scatter = 1 / np.sqrt(2 * 60)  # of the standard deviation of so many normal samples
    for first, sampled, noise in table.values():
        assert sampled == pytest.approx(first, rel=3 * scatter) and noise / sampled == pytest.approx(scatter, rel=0.4)
    assert not example.report({"mobility": np.array([0.05, 0.04, 0.001])})
    assert "0 of 1 results agree" in capsys.readouterr().out
