"""Several scripts in one command, and `run_bolsig`."""

import resource
from pathlib import Path

import numpy as np
import pytest
from bolsig.scripts import CHARGE_OVER_MASS, GASES, KELVIN, MASS_RATIO, NU, conditions, read, save
from numpy.testing import assert_allclose

import petscbte as bte
from petscbte.cli.main import main
from runs.bolsig import read_columns


def script(name, file="gases.txt", saving=None, **changes):
    """Write a script of one run in the gas M, whose output is `name` with .out."""
    start = read("M", file=file) + conditions(fractions=1, **changes) + "RUN\n"
    Path(name).write_text(start + (saving or save(f"{name}.out")))
    return name


def assert_solved(name, field, mass_ratio=MASS_RATIO):
    energy = 1.5 * KELVIN * 300 + CHARGE_OVER_MASS * (field * 1e-21) ** 2 / (2 * mass_ratio * NU**2)
    assert_allclose(read_columns(Path(f"{name}.out"))["Mean energy (eV)"], energy, rtol=1.5e-3)


@pytest.fixture
def calls(monkeypatch):
    """The gas and the number of cases of each call of the solver. A field of 13 Td fails."""
    found = []
    steady = bte.steady

    def recorded(gas, **how):
        found.append((gas, len(how["field"])))
        if 13 in how["field"]:
            raise bte.InputError("too hard")
        return steady(gas, **how)

    monkeypatch.setattr(bte, "steady", recorded)
    return found


def test_like_scripts_share_one_call_even_with_copies_of_a_file(calls, capsys):
    Path("copy.txt").write_text(GASES)
    assert main(["bolsig", script("a", field=10), script("b", field=20), script("c", "copy.txt", field=30)]) == 0
    assert [count for _, count in calls] == [3]
    for name, field in zip("abc", (10, 20, 30), strict=True):
        assert_solved(name, field)
    assert "copy.txt" in Path("c.out").read_text()
    screen, errors = capsys.readouterr()
    assert screen.count("FINISHED") == Path("bolsiglog.txt").read_text().count("FINISHED") == 3
    assert errors.count("note:") == 1


@pytest.mark.parametrize(
    ("changes", "status", "message"),
    [
        ({"field": "x"}, 2, "error: bad, line 6"),
        ({"file": "absent.txt"}, 2, "error: bad, line 2"),
        ({"saving": save('"no/out"')}, 2, "error: bad, line 30: cannot write"),
        ({"saving": save("a")}, 2, "will not overwrite the input file a"),
        ({"field": 13}, 3, "failed: R1 (bad, line 6): too hard"),
    ],
)
def test_a_script_that_fails_stops_no_other(calls, capsys, changes, status, message):
    assert main(["bolsig", script("a", field=10), script("bad", **changes), script("c", field=30)]) == status
    assert message in capsys.readouterr().err
    assert_solved("a", 10)
    assert_solved("c", 30)


def test_more_outputs_than_open_files():
    saves = "".join(save(f"out{number}", switches="01000000") for number in range(300))
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        written = bte.run_bolsig(script("a", saving=saves, maxwellian_energy=1))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert len(written) == 300 and all(path.is_file() for path in written)


def test_run_bolsig_returns_what_it_wrote_and_keeps_the_gas_until_its_file_changes(calls, capsys, folder):
    assert bte.run_bolsig(script("a", field=10)) == [Path("a.out")]
    assert bte.run_bolsig([Path(script("b", field=20))]) == [Path("b.out")]
    assert_solved("b", 20)
    assert capsys.readouterr() == ("", "") and not Path("bolsiglog.txt").exists()
    Path("gases.txt").write_text(GASES.replace(f"M\n{MASS_RATIO}", f"M\n{2 * MASS_RATIO}"))
    bte.run_bolsig("b")
    assert_solved("b", 20, 2 * MASS_RATIO)
    first, second, changed = (gas for gas, _ in calls)
    assert first is second and changed is not first


def test_run_bolsig_raises_after_it_has_written_the_rest(calls):
    with pytest.raises(bte.InputError, match="bad, line 6"):
        bte.run_bolsig([script("bad", field="x"), script("a", field=10)])
    assert_solved("a", 10)
    with pytest.raises(bte.ConvergenceError, match="too hard"):
        bte.run_bolsig(script("hard", field=13))
    assert np.isnan(read_columns(Path("hard.out"))["Mean energy (eV)"]).all()
    with pytest.warns(bte.PhysicsWarning, match="too hard") as caught:
        assert bte.run_bolsig("hard", check=False) == [Path("hard.out")]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("how", "message"),
    [({"terms": 1}, "terms"), ({"tolerance": 0}, "tolerance"), ({"version": 2020}, "version"), ({"script": 3}, "path")],
)
def test_run_bolsig_refuses_bad_arguments(how, message):
    with pytest.raises(bte.InputError, match=message):
        bte.run_bolsig(**{"script": script("a")} | how)


def test_the_environment_gives_the_version_unless_an_option_does(monkeypatch, capsys):
    script("a", saving=save("a.out", format=4), density=1e18, maxwellian_energy=1)
    monkeypatch.setenv("BOLSIG_VERSION", "2024")
    for options, axis in (([], "E/N (Td)\t"), (["--bolsig-version", "2019"], "Energy (eV)\t")):
        assert main(["bolsig", "a", *options]) == 0
        assert f"\n{axis}Mobility" in Path("a.out").read_text()
        assert "warning" not in capsys.readouterr().err
    monkeypatch.setenv("BOLSIG_VERSION", "new")
    assert main(["bolsig", "a"]) == 2
    assert "BOLSIG_VERSION must be 2016, 2019 or 2024" in capsys.readouterr().err
