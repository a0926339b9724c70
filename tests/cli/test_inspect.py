"""`petscbte inspect`."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from gas.samples import CLEAN, NEON, block, damaged, database, edit, read, write
from hypothesis import given

import petscbte as bte
from petscbte.cli.main import main
from petscbte.results.plots import figures

ROWS = [(13, 0), (1000, 1e-21)]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def report(capsys):
    def inspect(text, *options):
        assert main(["inspect", write(text), "--json", *options]) == 0
        return json.loads(capsys.readouterr().out)["files"][0]

    return inspect


def test_lists_databases_citations_gases_and_processes(report):
    found = report(database("Alpha", CLEAN + block("IONIZATION", "Ar*", 4, ROWS) + block("IONIZATION", "Xe", 12, ROWS)))
    assert (found["databases"], found["citations"], found["flaws"]) == (["Alpha database"], ["Alpha et al."], [])
    sets = [(gas["name"], gas["complete"], gas["elastic_from"]) for gas in found["gases"]]
    assert sets == [("Ar", True, "Ar"), ("Ar*", False, "Ar"), ("Xe", False, None)]
    assert found["gases"][0]["processes"][2] == {
        "kind": "ionization",
        "name": "Ar -> Ar^+",
        "energy_loss": 15.8,
        "mass_ratio": None,
        "points": 4,
        "energy_range": [15.8, 1000],
        "database": "Alpha database",
        "line": 25,
    }


def test_names_are_those_in_rates(report):
    text = CLEAN + block("EXCITATION", "Ar -> Ar*", 13, ROWS) + block("EXCITATION", "Ar", 13, ROWS)
    names = [process["name"] for process in report(text)["gases"][0]["processes"]]
    assert names == list(bte.steady(read(text), field=50, terms=2).rates)


def test_every_flaw_is_listed_and_the_status_is_zero(report):
    found = report(edit("11.5\n", "\n", edit("1.5e-20", "-1", edit("8.0e-20", "8.0e-16"))) + NEON)
    flaws = [(flaw["severity"], flaw["gas"], flaw["line"]) for flaw in found["flaws"]]
    assert flaws == [("warning", "Ar", 1), ("error", "Ar", 10), ("error", "Ar", 25)]
    assert [(gas["refused"], len(gas["processes"])) for gas in found["gases"]] == [(True, 2), (False, 4)]


def test_block_of_no_gas_stops_all(report):
    found = report(CLEAN + "EXCITATION\n")
    assert (found["flaws"][0]["gas"], found["gases"][0]["refused"]) == (None, True)


def test_two_sets_are_listed_side_by_side(report):
    found = report(database("Alpha", CLEAN) + database("Beta", CLEAN))
    (flaw,) = found["flaws"]
    assert "--database" in flaw["message"]
    assert [process["name"] for process in found["gases"][0]["processes"]].count("Ar elastic") == 2


def test_gas_option_chooses(report, capsys):
    found = report(edit("1.5e-20", "-1") + NEON, "--gas", "ne")
    assert ([gas["name"] for gas in found["gases"]], found["flaws"]) == (["Ne"], [])
    assert main(["inspect", "gas.txt", "--gas", "Nee"]) == 2
    assert "Did you mean 'Ne'" in capsys.readouterr().err


def test_names_stay_text_in_tables_and_plot(capsys):
    name = r"[bold]$\nosuch{$"
    text = edit("1.5e-20", "-1").replace("Ar*", "\x1b[2J$a^b^c$").replace("Ar", name)
    assert main(["inspect", write(text), write(NEON, "neon.txt"), "--plot", "out.png"]) == 0
    out = capsys.readouterr().out
    assert f"{name} -> ?[2J$a^b^c$" in out and "\x1b" not in out
    assert "error: line 25" in out and "No flaws in neon.txt" in out
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_plot_has_a_panel_for_each_gas_and_a_style_for_each_process(monkeypatch):
    saved = []
    monkeypatch.setattr(figures, "save", lambda figure, _: saved.append(figure))
    levels = "".join(block("EXCITATION", f"Ar -> Ar({level})", 13, ROWS) for level in range(40))
    nothing = block("ATTACHMENT", "Xe", "", [(0, 0), (1, 0)])
    assert main(["inspect", write(CLEAN + levels + NEON + nothing), "--plot", "out.png"]) == 0
    argon, *others = saved[0].axes
    assert [axes.get_title() for axes in (argon, *others)] == ["Ar", "Ne", "Xe"]
    assert (argon.get_xscale(), argon.get_yscale()) == ("log", "log")
    assert len({(line.get_color(), str(line._unscaled_dash_pattern)) for line in argon.get_lines()}) == 44


@pytest.mark.parametrize("plot", ["gas.txt", "out.doc", "absent/out.png"])
def test_bad_plot_path_is_refused_before_any_output(capsys, plot):
    assert main(["inspect", write(CLEAN), "--plot", plot]) == 2
    assert (capsys.readouterr().out, Path("gas.txt").read_text()) == ("", CLEAN)


@given(damaged(database("Alpha", CLEAN + NEON)))
def test_damaged_file_is_listed_or_refused(content):
    assert main(["inspect", write(content)]) in (0, 2)


def test_petsc_is_not_imported():
    code = (
        "import sys; from petscbte.cli.main import main; status = main(['inspect', 'gas.txt']); "
        "sys.exit(status or any(name.startswith(('petsc4py', 'mpi4py')) for name in sys.modules))"
    )
    write(CLEAN)
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60).returncode == 0


def test_mechanism_that_cantera_ships_is_listed_and_solved(run):
    [report] = json.loads(run("inspect example_data/oxygen-plasma-itikawa.yaml --json").out)["files"]
    [oxygen] = report["gases"]
    assert [(one["name"], one["energy_loss"]) for one in oxygen["processes"][1:]] == [
        ("O2 -> O2+", 13),
        ("O2 -> 2 O", 13.5),
    ]
    assert not oxygen["complete"]
    solved = run("steady -x example_data/methane-plasma-pavan-2023.yaml --gas CH4 --field 200 --terms 2 --rates")
    assert solved.status == 0 and "CH4 -> CH3 + H" in solved.out
