"""Reading scripts: what each instruction means, and what is refused by its line."""

import re
from pathlib import Path

import pytest
from bolsig.scripts import block, conditions, ramp, read, save, series
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from petscbte import InputError

START = read() + conditions()
OLD_FORMAT, NEW_FORMAT = "3 / 2=Combined; 3=E/N; 4=Energy", "4 / 3=Separate; 4=E/N; 5=Energy"
COULOMB = {"ionization_degree": 1e-4}


def values(script, name):
    return [getattr(run, name) for run in script.runs]


@pytest.mark.parametrize(
    ("instruction", "fields"),
    [
        (series(10, 100, 4, 1), [10, 40, 70, 100]),
        (series(10, 100, 4, 2), [10, 20, 50, 100]),
        (series(1, 100, 3, 3), [1, 10, 100]),
        (series(1, 100, 3, 3, keyword="RUNBACK"), [1, 10, 100]),
        (series(7, 9, 1), [7]),
        (series(0, 1, 3, 3), [1e-6, 1e-3, 1]),
        ("RUNSERIES\n1\n10\n\n30 / the limits on two lines\n2\n1\n", [10, 30]),
    ],
)
def test_series_are_spaced_as_asked(parse, instruction, fields):
    assert_allclose(values(parse(START + instruction), "field"), fields)


def test_a_series_does_not_leak_into_the_next_run(parse):
    script = parse(START + series(3, 5, 2, variable=3) + series(2, 4, 2, variable=2) + "RUN\n", year=2019)
    assert values(script, "maxwellian_energy") == [3, 5, 0, 0, 0]
    assert values(script, "mean_energy") == [0, 0, 2, 4, 0]


def test_vars_take_their_rows_in_the_order_of_the_conditions(parse):
    start = read() + conditions(field="VAR", gas_temperature="VAR / K", fractions="VAR 1")
    script = parse(start + "RUN\n10 300 0.2\n/ 15 300 1\n2D1, 4.e2,1 / last\nRUN\n30 500 0\n" + series(5, 5, 1))
    assert values(script, "field") == [10, 20, 30, 5]
    assert values(script, "gas_temperature") == [300, 400, 500, 500]
    assert values(script, "fractions") == [(0.2, 0.8), (1, 0), (0, 1), (0, 1)]


@pytest.mark.parametrize(
    ("fractions", "normalize", "row", "expected"),
    [
        ("1 & / A\n\n1, 2", 1, "", [0.25, 0.25, 0.5]),
        ("2*1 2 0", 1, "", [0.25, 0.25, 0.5]),
        ("1 1 2 4", 1, "", [0.25, 0.25, 0.5]),
        ("1 1 -1e-17", 1, "", [0.5, 0.5, 0]),
        ("1 1 2", 0, "", [1, 1, 2]),
        ("VAR 1 3", 1, "0.2", [0.2, 0.2, 0.6]),
        ("VAR 1 3", 0, "0.2", [0.2, 1, 3]),
        ("VAR VAR VAR", 1, "1 3 4", [0.125, 0.375, 0.5]),
    ],
)
def test_fractions(parse, fractions, normalize, row, expected):
    script = parse(read("A B M") + conditions(fractions=fractions, normalize=normalize) + f"RUN\n{row}\n")
    assert_allclose(script.runs[0].fractions, expected)


def test_a_save_holds_the_runs_since_they_were_cleared(parse):
    two = "RUN\nRUN\n"
    text = START + two + save("a") + "RUN\n" + save("b") + "CLEARRUNS\n" + two + save("c")
    script = parse(text + "CLEARCOLLISIONS\n" + read("B A") + "RUN\n" + save("d") + "END\nRUN\nRUNSERIES\n")
    assert [[run.number for run in output.runs] for output in script.outputs] == [[1, 2], [1, 2, 3], [1, 2], [1]]
    assert len(script.runs) == 6 and script.runs[-1].collisions.species == ["B", "A"]


def test_a_missing_eighth_switch_follows_the_first_unless_a_slash_keeps_it(parse):
    saves = [save(switches="1000000") + "/\n", save(switches="00000001"), save(switches="0000000") + "/\n"]
    saves += [save(switches="0111111"), save(switches="1000000")]
    script = parse(START + "RUN\n" + "".join(saves) + "END\n")
    assert [output.switches.cross_sections for output in script.outputs] == [False, True, True, False, True]


def test_an_instruction_that_is_commented_out_is_passed_over_in_silence(parse):
    script = parse(START + "/" + series(1, 2, 5) + "! " + save() + "RUN\nMy notes\n")
    assert len(script.runs) == 1 and not script.outputs
    assert len(script.warnings) == 1 and "'My notes' belongs to no instruction" in script.warnings[0]


@pytest.mark.parametrize(
    ("line", "name"),
    [("a.dat/ File", "a.dat"), ("a.dat/File", "a.dat"), ('"d/a b.dat" / x', "d/a b.dat"), ("a#1.dat\t! x", "a#1.dat")],
)
def test_file_names(parse, line, name):
    assert parse(START + "RUN\n" + save(line)).outputs[0].path == name


def test_a_second_file_adds_to_a_species_and_may_hold_its_state(parse):
    more = block("EXCITATION", "A", ["5"], *ramp(5, 1e-21)) + block("IONIZATION", "A(v)", ["9"], *ramp(9, 1e-21))
    Path("more.txt").write_text(more)
    text = read("A") + read("B") + read("A(v) A", file="more.txt") + conditions(fractions="1 1 1") + "RUN\n"
    titles = [" ".join(title.split()) for title in parse(text).runs[0].collisions.titles]
    assert titles[3:] == [
        "C4 A Ionization 12.00 eV",
        "C5 B Attachment",
        "C6 B Effective (momentum)",
        "C7 B Excitation 1.00 eV",
        "C8 A(v) Ionization 9.00 eV",
        "C9 A Excitation 5.00 eV",
    ]


def test_a_species_needs_no_elastic_data_and_may_be_spelt_otherwise(parse):
    Path("more.txt").write_text(block("IONIZATION", "Trace", ["9"], *ramp(9, 1e-21)))
    text = read("a* a") + read("Trace", file="more.txt") + conditions(fractions="1 1 1") + "RUN\n"
    titles = [" ".join(title.split()) for title in parse(text).runs[0].collisions.titles]
    assert titles[:3] == ["C1 a* De-excitation 8.00 eV", "C2 a* Ionization 4.00 eV", "C3 a Elastic"]
    assert titles[-1] == "C7 Trace Ionization 9.00 eV"
    with pytest.raises(InputError, match="line 7: unknown gas 'B'"):
        parse(read("A") + read("B", file="more.txt"))


@pytest.mark.parametrize(
    ("changes", "format", "switches", "year", "layout"),
    [
        ({}, 3, "1111100", 2016, "E/N"),
        ({"density": 1e18}, 3, [*"1111100", "RUN"], 2016, "E/N"),
        ({"density": 1e18}, OLD_FORMAT, "11111000", 2019, "E/N"),
        ({"density": 1e18}, 4, [*"1111100", "END"], 2019, "energy"),
        ({"density": 3e22}, NEW_FORMAT, "1111100", 2024, "E/N"),
        ({"density": "3e22 / Gas particle density; before 2020 the plasma density"}, 4, "1111100", 2024, "E/N"),
        ({"coulomb_model": "3 / modified Coulomb logarithm"}, OLD_FORMAT, "11111000", 2019, "E/N"),
        ({"coulomb_model": 2}, 4, "1111100", 2019, "energy"),
        ({"density": 1e18}, 7, "1111100", 2024, "PLASIMO"),
        ({}, "7 / 4=E/N", "11111000", 2024, "PLASIMO"),
        ({"density": 1e25, "ionization_degree": 1e-7}, 4, "11111000", 2024, "E/N"),
        ({"density": 3e22}, 7, "11111000", 2024, "PLASIMO"),
        ({"density": 3e22}, 2, "11111000", 2019, "combined"),
    ],
)
def test_the_version_is_told_from_comments_values_and_counts(parse, changes, format, switches, year, layout):
    script = parse(read() + conditions(**changes) + "RUN\n" + save(format=format, switches=switches))
    assert (script.version.year, script.outputs[0].layout(script.version)) == (year, layout)
    assert script.warnings == []


@pytest.mark.parametrize(
    ("changes", "format", "switches", "message"),
    [
        ({"density": 1e18}, 4, "11111000", "line 31: format 4 is 'energy' in 2016 and 2019, and 'E/N' in 2024"),
        ({"density": 3e22}, 4, "1111100", "line 31: format 4"),
        ({"density": 1e18, "coulomb_model": 3}, 4, "11111000", "line 31: format 4"),
        ({"density": "0 / Gas density"}, OLD_FORMAT, "11111000", "Line 31 is as in 2019, but line 13 as in 2024"),
        ({"density": 1e18} | COULOMB, 1, "11111000", "line 13: this is the plasma density"),
        ({}, NEW_FORMAT, "11111000", "Line 13 is as in 2019, but line 31 as in 2024"),
        ({"maxwellian_energy": 3}, 1, [*"1111100", "END"], "line 19: each version.*BOLSIG_VERSION=2016"),
    ],
)
def test_an_open_version_is_2019_with_a_warning_where_it_matters(parse, changes, format, switches, message):
    text = read() + conditions(**changes) + "RUN\n" + save(format=format, switches=switches)
    script = parse(text)
    (warning,) = script.warnings
    assert script.version.year == 2019 and re.search(message, warning) and "--bolsig-version" in warning
    assert parse(text, year=2019).warnings == []


def test_a_version_against_the_script_gives_a_warning(parse):
    assert "line 13: this line is that of another version" in parse(START + "RUN\n", year=2024).warnings[0]


def test_fractions_in_percent_that_are_not_normalized_give_a_warning(parse):
    assert "in percent" in parse(run_with(fractions="79 21", normalize=0)).warnings[-1]


def run_with(**changes):
    return read() + conditions(**changes) + "RUN\n"


@pytest.mark.parametrize(
    "changes",
    [
        {"grid_end": -1},
        {"cosine": 90},
        {"transition_energy": -1},
        {"density": -1, "ion_charge": -2, "ion_mass": -1, "coulomb_model": 4},
        {"ion_mass": -1} | COULOMB,
        {"precision": -1, "convergence": -1, "iterations": -1},
    ],
)
def test_a_value_that_is_not_used_may_be_anything(parse, changes):
    script = parse(run_with(**changes))
    assert (values(script, "field"), script.warnings) == ([100], [])


def test_a_series_replaces_any_field(parse):
    script = parse(read() + conditions(field=-1e9) + series(1, 2, 2) + series(1, 2, 2, variable=2))
    assert values(script, "field")[:2] == [1, 2] and script.warnings == []


@pytest.mark.parametrize(
    ("text", "name", "value", "warning"),
    [
        (run_with(field=-5), "field", 5, "line 6: the field is negative"),
        (run_with(fractions="1 1 2"), "fractions", (0.5, 0.5), "line 26: there are more fractions"),
        (read("A") + conditions(fractions="0.99,0.01") + "RUN\n", "fractions", (1,), "line 26: there are more"),
        (read("A") + conditions(fractions=0.5, normalize=0) + "RUN\n", "fractions", (1,), "line 26: a single species"),
        (run_with(field=0, growth=2), "growth_model", 1, "line 18: at zero field the growth is temporal"),
        (START + series(0, 0, 1, 3), "field", 1e-6, "line 30: an exponential series cannot reach 0"),
        (read(file="./gases.txt / File") + conditions() + "RUN\n", "field", 100, "line 2: BOLSIG+ would need"),
        (run_with(growth=4, **COULOMB), "growth_model", 4, "line 18: the momentum effects"),
    ],
)
def test_what_may_be_a_slip_runs_with_a_warning(parse, text, name, value, warning):
    script = parse(text)
    assert values(script, name) == [value]
    assert len(script.warnings) == 1 and warning in script.warnings[0]


@pytest.mark.parametrize("changes", [{"normalize": ""}, {"fractions": "", "normalize": "/ none"}])
def test_a_single_species_needs_no_fractions(parse, changes):
    script = parse(read("A") + conditions(**{"fractions": 1} | changes) + "RUN\n")
    assert (values(script, "fractions"), script.warnings) == ([(1,)], [])


REFUSALS = [
    (run_with(field="1,5"), 6, "write decimals with a point"),
    (run_with(field="10Td"), 6, "expected 1 number for 'Electric field"),
    (run_with(field=2e6), 6, "must be a number from 0"),
    (run_with(cosine=2, angular_frequency=1e-14), 8, "from -1 to 1"),
    (run_with(transition_energy=-1, excitation_temperature=300), 11, "Transition energy"),
    (run_with(grid_type=2, grid_end=-1), 22, "Maximum energy"),
    (run_with(fractions="", normalize=""), 28, "expected the fractions"),
    (run_with(field="nan"), 6, "not finite"),
    (run_with(field="/ 10"), 6, "expected 1 number"),
    (run_with(growth=5), 18, "whole number from 1 to 4"),
    (run_with(fractions="0,7 0,3"), 26, "write decimals with a point"),
    (run_with(fractions="1"), 26, "expected 2 numbers for the fractions of A B"),
    (run_with(fractions="1,,2"), 26, "missing between the commas"),
    (run_with(fractions="0 0"), 26, "all zero"),
    (run_with(fractions="VAR 1") + "2\n", 29, "more than 1"),
    (run_with(normalize="1\n1"), 28, "one line too many"),
    (run_with(normalize="VAR"), 27, "VAR can stand only"),
    (run_with(field=0, gas_temperature=0), 6, "no steady state"),
    (run_with(grid_type=1, grid_end=0), 22, "needs a maximum energy"),
    (run_with(coulomb_model=4, **COULOMB), 16, "whole number from 0 to 3"),
    (run_with(ion_charge=-0.5, **COULOMB), 14, "or -1 for"),
    (run_with(ion_charge=-1, ion_mass=0, **COULOMB), 15, "ions need a mass"),
    (run_with(ion_charge=1, ion_mass=0, **COULOMB), 15, "need a mass"),
    (run_with(density="0 / plasma", **COULOMB), 13, "means a gas density of 0"),
    (run_with(field="VAR") + "\n10\n", 28, "no blank line"),
    (run_with(field="VAR") + "10\n20 30\n", 30, "expected 1 number"),
    (run_with(field="VAR") + "10\n2O\n", 30, "expected 1 number"),
    (read() + conditions(gas_temperature="VAR") + series(1, 2, 2), 9, "has no value"),
    (read() + conditions(maxwellian_energy=3) + series(1, 2, 2, variable=2), 19, "fixes the mean energy"),
    (read("A A*") + conditions(fractions="0 1") + "RUN\n", 26, "no species with an elastic"),
    (START + series(-1, 10, 3, 3), 30, "needs limits above 0"),
    (START + series(0, 10, 3, variable=3), 30, "from 1e-06"),
    (START + series(1, 10, 2.5), 31, "whole number"),
    (START + "RUN2D\n1\n1 2 3 4\n2 2\n1 1\nout\n", 28, "needs one VAR"),
    (START + "RUN2D\n1\n1 2 3 4\n9999 9999\n1 1\nout\n", 31, "pass the limit"),
    (START + "RUNSERIE\n", 28, "Did you mean 'RUNSERIES'"),
    (START + "run\n", 28, "in capitals"),
    (START + "RUN\n" + save(format=7), 31, "no format 7 before 2024"),
    (START + save(), 28, "no run to save"),
    (START + "RUN\n" + save("results/out.dat"), 30, "in quotes"),
    (START + "RUN\n" + save("my results.dat"), 30, "in quotes"),
    (START + "RUN\n" + save(switches="111"), 34, "the script ends here"),
    (run_with(density="3e22 / gas") + save(format=3), 31, "cannot write the format 'separate'"),
    (read("A") + conditions(fractions="1 0") + "RUN\n" + read("B") + "RUN\n" + save(), 34, "different collisions"),
    (read() + "RUN\n", 5, "CONDITIONS must come before"),
    (read("A Xe"), 3, "unknown gas 'Xe'"),
    (read("A A"), 3, "each species once"),
    (read("A") + read("A"), 7, "twice"),
    (read(file="absent.txt"), 2, "cannot read absent.txt"),
]


@pytest.mark.parametrize(("text", "line", "message"), REFUSALS, ids=[message for _, _, message in REFUSALS])
def test_refusals_name_their_line(parse, text, line, message):
    with pytest.raises(InputError, match=rf"^in\.dat, line {line}: .*{re.escape(message)}"):
        parse(text)


@pytest.mark.parametrize(
    ("changes", "line"),
    [({"angular_frequency": 1e-14}, 7), ({"ion_charge": -1} | COULOMB, 14), ({"coulomb_model": 2} | COULOMB, 16)],
)
def test_two_term_models_are_refused_with_more_terms(parse, changes, line):
    with pytest.raises(InputError, match=rf"line {line}: .*two terms only"):
        parse(run_with(**changes), two_terms=False)


SAMPLE = (read("A") + conditions(field="VAR", fractions=1) + "RUN\n10\n20\n\n" + series(1, 9, 3) + save()).split("\n")


@settings(max_examples=150)
@given(st.integers(0, len(SAMPLE) - 1), st.integers(0, 2), st.text("019.,-eE*&/!'\" VAR\n\0é", max_size=6))
def test_a_damaged_script_is_read_or_refused(parse, place, lost, added):
    try:
        script = parse("\n".join([*SAMPLE[:place], added, *SAMPLE[place + lost :]]))
    except InputError as error:
        assert str(error).startswith("in.dat")
    else:
        assert all(run.field >= 0 and sum(run.fractions) > 0 for run in script.runs)
