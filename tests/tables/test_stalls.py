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


def spoil(monkeypatch, factor, stated_error=None):
    """Multiply the diffusion by `factor(fields, knots)`, and let each solve state this error."""
    solve, numbers = solves.Solver.solve, solves.Solver._numbers

    def spoiled(self, values, wanted, points):
        values["transverse_diffusion"] *= factor(points[0], len(self.knots))
        return numbers(self, values, wanted, points)

    def unconverged(self, *arguments):
        found = solve(self, *arguments)
        found.errors[:] = stated_error
        return found

    monkeypatch.setattr(solves.Solver, "_numbers", spoiled)
    if stated_error:
        monkeypatch.setattr(solves.Solver, "solve", unconverged)


def test_solves_that_no_grid_settles_end_the_build_at_once(maxwell, monkeypatch):
    spoil(monkeypatch, lambda _, knots: 1 + 0.003 * knots, stated_error=0.01)
    table = bte.Table(maxwell, **BOX)
    with pytest.raises(bte.ConvergenceError, match=NAMED + " the solves .* 1.0e-02.* quantities .* tolerance.* terms"):
        table.build()
    assert table.statistics["patches"] == 0
    with pytest.warns(bte.PhysicsWarning, match=NAMED) as caught:
        table.build(check=False)
    assert len(caught) == 1
    assert table.finished and "'transverse_diffusion'" in table.failures[0]
    assert not table(1.5, check=False).converged


def test_noise_that_no_cut_removes_ends_the_build_early(maxwell, monkeypatch):
    spoil(monkeypatch, lambda fields, _: 1 + 0.01 * np.sin(1e6 * fields))
    table = bte.Table(maxwell, **BOX)
    with pytest.raises(bte.ConvergenceError, match=NAMED + " a jump or noise"):
        table.build()
    assert len(table.failures) == 3 and not table.finished


def test_one_jump_is_no_stall(maxwell, monkeypatch):
    spoil(monkeypatch, lambda fields, _: np.where(fields > 1.37, 1.02, 1.0))
    table = bte.Table(maxwell, **BOX)
    table.build()
    assert table.finished and "missed by 'transverse_diffusion', where a jump" in table.failures[0]


@pytest.mark.parametrize("axis", [{"field": (10, 24)}, {"mean_energy": (0.25, 0.4)}], ids=["field", "mean_energy"])
def test_a_result_that_needs_more_terms_is_named(axis, monkeypatch):
    """In Reid's ramp, two terms miss the transverse diffusion by over 20%, and the mobility by 3%."""
    solve = solves.Solver.solve

    def with_four_terms(self, coordinates, share, terms=None, fields=None):
        found = solve(self, coordinates, share, terms or 4, fields)
        found.errors[:] = 0.02
        return found

    monkeypatch.setattr(solves.Solver, "solve", with_four_terms)
    with pytest.raises(bte.ConvergenceError, match=r"missed by 'transverse_diffusion', where .* fix the terms"):
        bte.Table(bte.Gas.builtin("reid-ramp"), **axis, quantities=BOX["quantities"]).build()


def test_the_command_ends_at_a_stall_and_resumes_past_it(monkeypatch, tmp_path, capsys):
    spoil(monkeypatch, lambda _, knots: 1 + 0.003 * knots, stated_error=0.01)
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
    good = solves.Solver(maxwell, table._box, table._columns).solve(np.log([[1.2], [1.7]]), 1.0)
    assert good.distance(good) == 0
    for cases in ([0], [0, 1]):
        failed = replace(good, rows=good.rows.copy())
        failed.rows[cases, 1:] = np.nan
        assert good.distance(failed) == failed.distance(good) == failed.distance(failed) == np.inf
