"""A build that cannot reach the tolerance ends early, and names the result that holds it up."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import petscbte as bte
from petscbte.cli import terminal
from petscbte.cli.main import main
from petscbte.tables import solves

BOX = {"field": (1, 2), "terms": 2, "quantities": ["mobility", "transverse_diffusion"]}
COMMAND = "table --gas maxwell --field 1:2 --terms 2 --quantities mobility,transverse_diffusion -o t.h5"
NAMED = r"stalls at field = [12][.\d]* Td: the tolerance is missed by 'transverse_diffusion', where"


@pytest.fixture
def maxwell():
    return bte.Gas.builtin("maxwell")


def spoil(monkeypatch, factor):
    """Multiply the diffusion by `factor(fields)`."""
    numbers = solves.PatchSolver._numbers

    def spoiled(self, values, wanted, points):
        values["transverse_diffusion"] *= factor(points[0])
        return numbers(self, values, wanted, points)

    monkeypatch.setattr(solves.PatchSolver, "_numbers", spoiled)


def leave_unconverged(monkeypatch, quantity="transverse_diffusion"):
    """Let every solve that includes this result state an error of 1%."""
    solve = solves.PatchSolver.solve

    def unconverged(self, *arguments):
        found = solve(self, *arguments)
        if any(column.quantity == quantity for column in self.columns):
            found.errors[:] = 0.01
        return found

    monkeypatch.setattr(solves.PatchSolver, "solve", unconverged)


def test_solves_that_no_grid_settles_end_the_build_at_once(maxwell, monkeypatch):
    leave_unconverged(monkeypatch)
    table = bte.Table(maxwell, **BOX)
    with pytest.raises(bte.ConvergenceError, match=NAMED + " the solves .* 1.0e-02.* quantities .* tolerance.* terms"):
        table.build(check=True)
    assert table.statistics["patches"] == 0
    with pytest.warns(bte.PhysicsWarning, match=NAMED) as caught:
        table.build()
    assert len(caught) == 1
    assert table.finished and "'transverse_diffusion'" in table.failures[0]
    assert not table(1.5, check=False).converged


def test_noise_that_no_cut_removes_ends_the_build_early(maxwell, monkeypatch):
    spoil(monkeypatch, lambda fields: 1 + 0.01 * np.sin(1e6 * fields))
    table = bte.Table(maxwell, **BOX)
    with pytest.raises(bte.ConvergenceError, match=NAMED + " a jump or noise"):
        table.build(check=True)
    assert len(table.failures) == 3 and not table.finished


def test_one_jump_is_no_stall(maxwell, monkeypatch):
    spoil(monkeypatch, lambda fields: np.where(fields > 1.37, 1.02, 1.0))
    table = bte.Table(maxwell, **BOX)
    table.build(check=True)
    assert table.finished and "missed by 'transverse_diffusion', where a jump" in table.failures[0]


@pytest.mark.parametrize("quantity", ["rates", "mean_energy", "power"])
def test_any_result_can_be_named(argon, quantity, monkeypatch):
    leave_unconverged(monkeypatch, quantity)
    with pytest.raises(
        bte.ConvergenceError, match=rf"at mean_energy = .* missed by '{quantity}', where .* fix the terms"
    ):
        bte.Table(argon, mean_energy=(6.5, 7), quantities=["Ar -> Ar*", "power"]).build(check=True)


def test_the_command_ends_at_a_stall_and_resumes_past_it(monkeypatch, tmp_path, capsys):
    leave_unconverged(monkeypatch)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(terminal, "_LOG_EVERY", 0.0)
    assert main(COMMAND.split()) == 3
    said = capsys.readouterr().err
    assert "missed by 'transverse_diffusion'" in said and "--resume" in said
    assert [file.name for file in Path().iterdir()] == ["t.h5.partial"]
    assert main([*COMMAND.split(), "--resume"]) == 3
    said = capsys.readouterr().err
    assert "warning: the table stalls" in said and bte.Table.load("t.h5").finished
    assert "table: 100%" in said and " left" not in said


def test_failed_solves_agree_with_nothing(maxwell):
    table = bte.Table(maxwell, **BOX)
    good = solves.PatchSolver(maxwell, table._box, table._columns).solve(np.log([[1.2], [1.7]]), 1.0)
    assert good.distance(good) == 0
    for cases in ([0], [0, 1]):
        failed = replace(good, rows=good.rows.copy())
        failed.rows[cases, 1:] = np.nan
        assert good.distance(failed) == failed.distance(good) == failed.distance(failed) == np.inf
