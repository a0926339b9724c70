"""The files of a script, and the command around them."""

import io
import os
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from bolsig.scripts import CHARGE_OVER_MASS, GASES, KELVIN, MASS_RATIO, NU, conditions, each, read, save, series
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import petscbte as bte
from petscbte.bolsig.numbers import general
from petscbte.cli.main import main
from runs import bolsig as peer

ENERGY, MOBILITY, FIELD = "Mean energy (eV)", "Mobility *N (1/m/V/s)", "Electric field / N (Td)"
SWEEP = read() + conditions(excitation_temperature=3000) + series(50, 200, 3)
MATRICES = conditions(fractions="1 VAR") + "RUN2D\n1\n50 200 0 0.5\n3 2\n1 1\nout.dat\n"


def columns_of(name):
    return peer.read_columns(Path(name))


def distribution_of(name):
    """The energies, F_0 and the anisotropy in a file of one run."""
    return np.loadtxt(Path(name).read_text().split("Anisotropy\n")[1].split("\n")[:-3]).T


@given(st.floats(-1e98, 1e98), st.sampled_from([4, 6]))
def test_a_number_fills_its_column_and_reads_back(value, digits):
    text = general(value, digits)
    assert len(text) == digits + 8 and text[0] == " "
    assert_allclose(float(text), value, rtol=5.001 * 10**-digits, atol=1e-99)


def test_every_layout_holds_the_same_numbers(command):
    assert command(SWEEP + "".join(save(f"out{n}", n, "11111101") for n in range(1, 7)))[0] == 0
    expected = columns_of("out2")
    assert expected[FIELD].tolist() == [50, 125, 200]
    for name in ("out1", "out3", "out4"):
        found = columns_of(name)
        for label in expected.keys() - {"Maximum energy"}:
            assert found[label].tolist() == expected[label].tolist(), (name, label)
    inelastic = expected["Energy C5 B Attachment"] + expected["Energy C7 B Excitation 1.00 eV"]
    assert_allclose(columns_of("out3")["B"], inelastic, 1e-3)
    assert f"Energy (eV)\t{MOBILITY}\n{expected[ENERGY][0]:.3f}\t" in Path("out4").read_text()
    siglo = Path("out5").read_text().split(" electron_mobility\n")[1].split("\n")
    assert_allclose(np.loadtxt(siglo[1:3]), [0.3218 * expected[FIELD], expected[MOBILITY] / 3.218e18], rtol=1e-3)
    for file, label in (("mobility", MOBILITY), ("C4_A_Ionization_12.00_eV", "C4 A Ionization 12.00 eV")):
        assert np.loadtxt(f"out6{file}.lut").T.tolist() == [expected[ENERGY].tolist(), expected[label].tolist()]


@pytest.mark.parametrize("format", [1, 2, 3])
def test_each_switch_adds_its_part_and_no_other(command, format):
    marks = [
        "Gas temperature",
        "Mobility *N",
        "Rate coef",
        "Inverse rate",
        "Energy loss coef",
        "EEDF",
        "",
        "Input cross",
    ]
    saves = [save(f"out{n}", format, "0" * n + "1" + "0" * (7 - n)) for n in range(8)]
    command(read() + conditions(maxwellian_energy=3) + "RUN\n" + "".join(saves))
    for n, own in enumerate(marks):
        found = [mark for mark in marks if mark and mark in Path(f"out{n}").read_text()]
        assert found == ([own] if own and (format == 1 or own != "EEDF") else [])


def test_matrices_have_a_row_for_each_field_and_a_column_for_each_fraction(command, columns):
    single = columns(each([{"field": 125, "fractions": "1 1"}]))
    found = columns(read() + MATRICES)
    assert found["Columns: Mole fraction A"].tolist() == [1, 0.5]
    assert found[f"Rows: {FIELD}"].tolist() == [50, 125, 200]
    for label in (ENERGY, "C7 B Excitation 1.00 eV"):
        assert_allclose(found[label].reshape(3, 2)[1, 1], single[label][0], rtol=2e-3)


@pytest.mark.parametrize(("grid_type", "first"), [(1, 0.05), (2, 0.00025)])
def test_a_manual_grid_sets_the_rows_of_the_distribution(command, grid_type, first):
    """At a constant collision frequency F_0 is a Maxwellian, and F_1/F_0 = E √(2eε/m) / (ν kT)."""
    start = read("M") + conditions(fractions=1, field=30, points=100, grid_type=grid_type, grid_end=10 / grid_type)
    command(start + "RUN\n" + save(format=1, switches="01000100"))
    energies, values, anisotropy = distribution_of("out.dat")
    thermal = columns_of("out.dat")[ENERGY][0] / 1.5
    assert len(energies) == 100
    assert_allclose(energies[0], first, rtol=1e-3)
    assert_allclose(values, 2 / np.sqrt(np.pi * thermal**3) * np.exp(-energies / thermal), rtol=5e-3)
    assert_allclose(anisotropy[5:], (30e-21 * np.sqrt(2 * CHARGE_OVER_MASS * energies) / (NU * thermal))[5:], rtol=5e-3)


@pytest.mark.parametrize("precision", [1e-10, 1e-25])
def test_the_distribution_is_right_down_to_the_precision(command, precision):
    start = read("M") + conditions(fractions=1, field=30, precision=precision)
    command(start + "RUN\n" + save(format=1, switches="01000100"), "--bolsig-version", "2024")  # for six digits
    energies, values, anisotropy = distribution_of("out.dat")
    thermal = KELVIN * 300 + CHARGE_OVER_MASS * 30e-21**2 / (3 * MASS_RATIO * NU**2)
    assert precision < values[-1] / values[0] < 3 * precision
    assert_allclose(values, 2 / np.sqrt(np.pi * thermal**3) * np.exp(-energies / thermal), rtol=0.05)
    assert_allclose(anisotropy[5:], (30e-21 * np.sqrt(2 * CHARGE_OVER_MASS * energies) / (NU * thermal))[5:], rtol=0.05)


def test_only_a_written_distribution_lowers_the_rate_floor(command, monkeypatch):
    floors = []
    steady = bte.steady
    monkeypatch.setattr(bte, "steady", lambda gas, **how: floors.append(how.get("rate_floor")) or steady(gas, **how))
    for format in (1, 2):
        command(
            read("M") + conditions(fractions=1, precision=1e-20) + "RUN\n" + save(format=format, switches="01000100")
        )
    assert floors[0] < 1e-33 and floors[1] is None


@pytest.mark.parametrize("changes", [{}, {"cosine": 0.6}, {"maxwellian_energy": 3}, {"ionization_degree": 1e-4}])
def test_the_anisotropy_with_a_frequency_is_the_part_along_the_field(command, changes):
    """Against a constant field, that part of F_1 is less by cos²θ + sin²θ ν²/(ν² + ω²)."""
    start = read("M") + conditions(fractions=1, field=30, angular_frequency=3 * NU, **changes)
    command(start + "RUN\n" + save(format=1, switches="01000100"))
    energies, _, anisotropy = distribution_of("out.dat")
    thermal = columns_of("out.dat")[ENERGY][0] / 1.5
    along_b = changes.get("cosine", 0) ** 2
    constant = 30e-21 * np.sqrt(2 * CHARGE_OVER_MASS * energies) / (NU * thermal)
    assert_allclose(anisotropy[5:60], (along_b + (1 - along_b) / 10) * constant[5:60], rtol=5e-3)


def test_the_heading_copies_only_comment_blocks_of_the_species(command):
    lxcat = "RECOMMENDED REFERENCE FORMAT\n- Invented database, 2020.\n\nDATABASE: Invented\nHOW TO REFERENCE: So.\n\n"
    comments = "COMMENT\nA\nReferences:\n1) One, which\nwraps\n-----\nCOMMENT\nB\nTwo\n-----\nCOMMENT\nM\nNot\n-----\n"
    Path("gases.txt").write_text(lxcat + comments + GASES)
    command(read() + conditions(maxwellian_energy=3) + "RUN\n" + save(format=3, switches="01000000"))
    lines = [line.strip() for line in Path("out.dat").read_text().split("\n")]
    title = "How to reference in publications:"
    assert lines[3:8] == ["A", "gases.txt", title, "1) One, which", "wraps"]
    assert lines[9:16] == ["B", "gases.txt", f"{title} Two", "", "", "", f"E/N (Td)\t{ENERGY}"]


def test_a_listed_cross_section_starts_at_its_threshold(command):
    command(read() + conditions(maxwellian_energy=3) + "RUN\n" + save(switches="00000001"))
    listed = Path("out.dat").read_text().split("ATTACHMENT\n")[1].split("\n")
    assert listed[2:4] == ["0.000\t0.000", "3.000\t0.000"]


def test_matrices_of_2024_keep_four_digits(command):
    command(read() + MATRICES, "--bolsig-version", "2024")
    assert Path("out.dat").read_text().split("\n")[1] == "   50.00       125.0       200.0    "


@pytest.mark.parametrize(
    ("year", "line"),
    [
        ("2016", "e-e momentum effects                       1.000    \n"),
        ("2019", "Plasma density (1/m3)                     0.1000E+19\n"),
        ("2024", "Angular frequency / N (m3.rad/s)           0.00000    \n"),
        ("2024", "Gas particle density (1/m3)               0.100000E+19\n"),
    ],
)
def test_labels_and_digits_are_those_of_the_version(command, year, line):
    command(read() + conditions(maxwellian_energy=3) + "RUN\n" + save(format=1), "--bolsig-version", year)
    text = Path("out.dat").read_text()
    assert line in text and re.match(rf"BOLSIG\+ version: \d\d/{year} layout, written by petscbte", text)


def test_like_runs_share_one_call(command, monkeypatch):
    sizes = []
    steady = bte.steady
    monkeypatch.setattr(bte, "steady", lambda gas, **how: sizes.append(len(how["field"])) or steady(gas, **how))
    command(each([{"field": 50}, {"gas_temperature": 900}, {"growth": 2}, {"fractions": "1 0"}]) + series(60, 90, 3))
    assert sizes == [6, 1]


def test_a_failed_run_loses_no_other(command, monkeypatch):
    steady = bte.steady

    def fail_at_125(gas, **how):
        if 125 in how.get("field", ()) or "mean_energy" in how:
            raise bte.InputError("too hard")
        return steady(gas, **how)

    monkeypatch.setattr(bte, "steady", fail_at_125)
    unreachable = series(40, 40, 1, variable=2)
    status, screen, errors = command(SWEEP + unreachable + save("all") + save("good", switches="11111010"))
    assert status == 3 and "R2    125 Td    Failed" in screen
    assert "failed: R2 (in.dat, line 30): too hard" in errors and "failed: R4 (in.dat, line 35)" in errors
    everything, good = columns_of("all"), columns_of("good")
    assert everything["Error code"].tolist() == [0, 1, 0, 1] and "Error code" not in good
    assert all(np.isnan(everything[label][1]) for label in (ENERGY, "Total ionization freq. /N (m3/s)", "C1 A Elastic"))
    assert good[ENERGY].tolist() == everything[ENERGY][[0, 2]].tolist()


@pytest.mark.parametrize(
    ("file", "message"), [("gases.txt", "will not overwrite"), ("in.dat", "will not overwrite"), ('"no/out"', "cannot")]
)
def test_outputs_are_checked_before_any_solve(command, monkeypatch, folder, file, message):
    monkeypatch.setattr(bte, "steady", None)
    status, _, errors = command(SWEEP + save() + save(file))
    assert status == 2 and re.fullmatch(rf"error: in.dat, line 45: {message} .*\n", errors)
    assert sorted(os.listdir(folder)) == ["gases.txt", "in.dat"]


@pytest.mark.parametrize("option", ["--terms=1", "--terms=many", "--tolerance=nan", "--bolsig-version=2020", "-info"])
def test_bad_options_are_refused(command, option):
    status, _, errors = command(SWEEP, option)
    assert status == 2 and option.partition("=")[0] in errors


def test_the_name_comes_from_standard_input_and_the_screen_and_log_can_be_off(command, monkeypatch, capsys):
    text = read() + conditions(maxwellian_energy=3) + "RUN\n" + save()
    assert command("NOSCREEN\nNOLOGFILE\n" + text)[:2] == (0, "") and not Path("bolsiglog.txt").exists()
    Path("other.dat").write_text(text)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"other.dat\n")))
    assert main(["bolsig"]) == 0
    screen, errors = capsys.readouterr()
    assert screen == "R1    Maxwellian    3 eV\nSAVED out.dat\nFINISHED\n" and errors.count("give way") == 1
    assert Path("bolsiglog.txt").read_text().endswith(screen)
    assert main(["bolsig"]) == 2


def test_ranks_share_the_runs(columns, mpiexec, folder):
    alone = columns(SWEEP + conditions(growth=2) + "RUN\n" + conditions(maxwellian_energy=3) + "RUN\n" + save())
    Path("out.dat").unlink()
    done = mpiexec(2, "-m", "petscbte", "bolsig", "in.dat", cwd=folder, timeout=60)
    assert done.returncode == 0 and done.stdout.count("FINISHED") == 1, done.stderr
    for label in (ENERGY, MOBILITY, "C4 A Ionization 12.00 eV"):
        assert_allclose(columns_of("out.dat")[label], alone[label], rtol=2e-3)


@pytest.mark.skipif(not peer.available(), reason="BOLSIG does not name the program")
def test_files_differ_from_those_of_bolsig_only_in_their_numbers(command, folder):
    saves = "".join(save(f"out{n}", n, "11111101") for n in range(1, 5))
    Path("in.dat").write_text(text := SWEEP + "\n" + saves + "CLEARRUNS\n" + MATRICES + "END\n")
    names = ["out1", "out2", "out3", "out4", "out.dat"]
    peer.execute(folder, "in.dat")
    theirs = [(peer.skeleton(Path(name)), columns_of(name)) for name in names]
    assert command(text)[0] == 0
    for name, (skeleton, expected) in zip(names, theirs, strict=True):
        assert peer.skeleton(Path(name)) == skeleton
        for label in (ENERGY, MOBILITY, "C7 B Excitation 1.00 eV"):
            assert_allclose(columns_of(name)[label], expected[label], rtol=0.01)


def test_the_solvers_reason_is_told_when_every_run_fails(command, monkeypatch):
    monkeypatch.setattr(bte, "steady", partial(bte.steady, petsc_options={"snes_max_it": 0}))
    start = read() + conditions(ionization_degree=1e-3) + "RUN\n"
    saves = [save(f"out{n}", n, f"111111{skip}1") for n in range(1, 7) for skip in (1, 0)]
    status, _, errors = command(start + "".join(saves))
    assert status == 3 and "failed: R1 (in.dat, line 6): field = 100 Td" in errors
    assert columns_of("out2")["Error code"].tolist() == [1]
