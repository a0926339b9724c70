"""The paper's experiments in their quick form, judged by the tables that they write."""

import math
import os
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest
from PIL import Image

import petscbte as bte

RUNS = Path(__file__).resolve().parents[1] / "runs" / "paper"
Table = dict[str, list[str]]  # a column's head → its cells


def launch(name: str, folder: Path, *options: str, peer: bool = False) -> subprocess.CompletedProcess[str]:
    environment = {key: value for key, value in os.environ.items() if peer or key != "BOLSIG"}
    command = [sys.executable, RUNS / f"{name}.py", "--quick", "-o", folder, *options]
    return subprocess.run(command, env=environment, capture_output=True, encoding="utf-8", timeout=600)


def run(name: str, folder: Path, peer: bool = False) -> list[Table]:
    """The tables of a script, which must warn of nothing and draw a figure."""
    done = launch(name, folder, peer=peer)
    assert (done.returncode, done.stderr) == (0, "")
    with Image.open(folder / f"paper-{name}.png") as figure:
        assert len(figure.getcolors()) > 16
    tables = []
    for block in (folder / f"paper-{name}.md").read_text(encoding="utf-8").split("\n\n"):
        if block.startswith("|"):
            heads, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in block.splitlines())
            tables.append(dict(zip(heads, map(list, zip(*rows, strict=True)), strict=True)))
    return tables


def numbers(cells: list[str]) -> list[float]:
    return [math.nan if cell == "–" else float(cell) for cell in cells]


def test_cubic_splines_converge_at_fourth_order_and_quadratic_ones_at_third(tmp_path):
    differences, orders = run("convergence", tmp_path)
    assert numbers(orders["Order of F_0"]) == pytest.approx([4] * 3, abs=0.4)
    assert numbers(orders["Order of F_1"]) == pytest.approx([3] * 3, abs=0.4)
    assert all(0 < gap < 1e-7 for gap in numbers(differences["Energy"] + differences["Mobility"]))


def test_more_terms_and_more_splines_each_lower_the_error(tmp_path):
    by_terms, by_splines = run("terms", tmp_path)
    two, four, *_ = numbers(by_terms["Mobility"])
    assert 1e-3 < two < 1e-2 and four < two / 50
    for errors in (by_terms["F_0"], by_terms["F_1"], by_terms["F_2"][1:], by_splines["F_2"], by_splines["F_3"]):
        assert all(coarse > fine > 0 for coarse, fine in pairwise(numbers(errors)))


def test_the_parts_of_a_solve_fit_in_its_time_and_its_steps_do_not_grow_with_the_grid(tmp_path):
    times, calls = run("cost", tmp_path)
    for part in ("Assembly", "Residual", "Jacobian", "Preconditioner", "GMRES", "Other"):
        assert numbers(times[part]) and all(one > 0 for one in numbers(times[part]))
    for part in ("Residual", "Coulomb"):  # one for each step of Newton's method, and of GMRES
        _, coarsest, _, finest = (int(cell.split()[0]) for cell in calls[part])
        assert finest < 1.5 * coarsest
    assert all(coarse > fine for coarse, fine in pairwise(numbers(times["Error"][1:])))


def test_without_bolsig_our_curves_remain_and_coulomb_collisions_fill_the_tail(tmp_path, argon):
    cases, curves = run("comparison", tmp_path)
    assert "BOLSIG+ is absent" in (tmp_path / "paper-comparison.md").read_text(encoding="utf-8")
    assert set(cases["Mobility"]) == {"–"} and set(curves["Fields where we failed (Td)"]) == {"none"}
    rates, at_5_td = numbers(cases["Ionization rate (m³/s)"]), cases["E/N (Td)"].index("5")
    assert rates[at_5_td + 4] > 50 * rates[at_5_td] > 0
    # No electron reaches a threshold at 1 Td, so the table that was written must give the built-in gas's energy.
    untabulated = bte.steady(argon, field=1, terms=2).mean_energy
    assert numbers(cases["Mean energy (eV)"])[0] == pytest.approx(untabulated, rel=2e-3)


@pytest.mark.skipif(not os.environ.get("BOLSIG"), reason="BOLSIG does not name the program")
def test_two_terms_agree_with_bolsig(tmp_path):
    cases, curves = run("comparison", tmp_path, peer=True)
    assert all(gap < 2e-3 for gap in numbers(cases["Energy"] + cases["Mobility"]))
    assert all(gap < 1e-2 for gap in numbers(cases["Ionization"][1:] + curves["Energy"] + curves["Mobility"]))


def test_particles_converge_as_a_square_root_and_agree_with_many_terms_but_not_with_two(tmp_path):
    samples, bias, solution, parts = run("particles", tmp_path)
    assert float(samples["Energy s.e."][-1]) == pytest.approx(0.5, abs=0.2)
    for cell in bias["Energy"] + bias["Mobility"] + solution["Energy"] + solution["Mobility"] + solution["Ionization"]:
        difference, error = numbers(cell.split("±"))
        assert abs(difference) < 4 * error + 1  # percent, which leaves one for the Coulomb step
    assert all(0.4 < gap < 1.8 for gap in numbers(parts["16 terms"]))
    assert all(gap > 2.2 for gap in numbers(parts["2 terms"][:2]))


def test_a_perturbation_ends_in_the_slowest_mode_of_the_spectrum(tmp_path):
    (decays,) = run("perturbation", tmp_path)
    assert decays["l"] == ["2", "3"]
    assert all(gap < 2e-3 for gap in numbers(decays["Difference"]))
    assert all(1e-4 < change < 1e-2 for change in numbers(decays["Mean energy"]))


def test_a_table_by_temperature_misses_the_ionization_unless_coulomb_collisions_shape_the_tail(tmp_path):
    (errors,) = run("oscillation", tmp_path)
    without, with_coulomb = numbers(errors["Ionization"])
    assert without > 0.15 and with_coulomb < 0.05
    assert all(error < 2e-3 for error in numbers(errors["Elastic"]))


def test_a_missing_file_stops_all_the_experiments_before_the_first(tmp_path):
    done = launch("all", tmp_path, "-x", str(tmp_path / "absent.txt"))
    assert done.returncode == 2 and "absent.txt" in done.stderr and "Traceback" not in done.stderr
    assert not any(tmp_path.iterdir())
