"""Every block and parameter that bears on a gas is used, refused or named in a warning."""

import re

import pytest
from gas.samples import CLEAN, FLAT, NEON, block, contents, database, edit, in_gas, loki, read, rising, told, write

import petscbte as bte
from petscbte.cli.main import main

STEP = [(6, 2e-23), (7, 4e-23), (9, 0)]
ION = "SPECIES: Ar^+ / Ar\nPROCESS: Ar+ + Ar -> , Backscat\nPARAM.:  Mi = 40\n-----\n0 4e-19\n50 2e-19\n-----\n"
SWARM = (
    "SPECIES: e / Ar\nPROCESS: Reduced Townsend coefficient\nCOLUMNS: Reduced electric field (Td) | alpha/N (m2)\n"
    "-----\n10 1e-25\n100 1e-21\n-----\n"
)
MINOR = "".join(block("ATTACHMENT", f"Y -> {ion}^-", "", [(0, 0), (2, 3e-21), (4, 0)]) for ion in "ABC")


@pytest.mark.parametrize("threshold", ["PARAM.:  E = 6 eV, complete set", "6.0", "0\nPARAM.: E=6eV"])
def test_attachment_is_zero_below_its_stated_threshold(threshold):
    gas = read(FLAT + block("ATTACHMENT", "M -> M^-", threshold, STEP), "M")
    assert in_gas(gas, [0.1, 5.9, 6.5])["M -> M^-"] == pytest.approx([0, 0, 3e-3])
    assert bte.steady(gas, field=0.5, terms=2).attachment_rate < 1e-22


def test_attachment_held_down_to_zero_warns_if_that_matters():
    assert "held down to 0 eV" in told(read(FLAT + block("ATTACHMENT", "M", "", STEP), "M"))
    for rows in ([(6, 1e-30), *STEP[1:]], [(0.01, 2e-23), *STEP[1:]]):
        assert told(read(FLAT + block("ATTACHMENT", "M", "", rows), "M")) == ""


def test_scaling_is_applied():
    gas = read(edit("11.5\n", "11.5\nSCALING: 1.0 0.5\n"))
    assert contents(gas) == contents(read(edit("1000.0 1.0e-21", "1000.0 5e-22", edit("5.0e-21", "2.5e-21"))))


@pytest.mark.parametrize("line", ["SCALING: 2 1", "SCALING: half", "TIMES_N: M3", "PARAM.: g1/g0 = three"])
def test_setting_that_cannot_be_applied_is_refused(line):
    with pytest.raises(bte.InputError, match=r"line 10: .*--exclude 'gas.txt:10'"):
        read(edit("11.5\n", f"11.5\n{line}\n"))


DOUBTED = {
    "unknown setting": (edit("11.5\n", "11.5\nFACTOR: 2\n"), "line 10: .*'FACTOR: 2', which is not used"),
    "unknown parameter": (edit("11.5\n", "11.5\nPARAM.: E = 11.5 eV, k = 2\n"), "line 10: .*parameter k"),
    "extra number": (edit("15.8\n", "15.8 4\n"), "line 20: .*number 4"),
    "no loss": (edit("11.5\n", "0\n"), "line 10: .*energy loss of 0"),
    "threshold past the peak": (edit("Ar^-\n", "Ar^-\n5\n"), "line 30: .*below its threshold"),
    "two electrons freed": (edit("15.8\n", "15.8\nPROCESS: E + Ar -> E + E + E + Ar++\n"), "line 20: .*frees 2"),
    "total beside its parts": (
        CLEAN + block("IONIZATION", "Ar", "15.7\nCOMMENT: Total ionization", rising(15.7)),
        "line 37: .*counts twice",
    ),
    "unusable kind": (CLEAN + loki("", "Ar", "Ar", "Ar", "", rising(0), "Total"), "line 37: .*left out"),
    "state mistyped in a comment": (
        edit("1.5e-5\n", "1.5e-5\nCOMMENT: [e + Ar(1S0) -> e + Ar(1S0), Elastic]\n")
        + loki("EXCITATION", "Ar", "Ar(1SO)", "Ar(b)", "E = 12 eV", rising(12)),
        "line 38: .*not used for Ar.*its comment",
    ),
}


@pytest.mark.parametrize("form", DOUBTED)
def test_what_is_not_used_as_stated_is_named(form):
    text, message = DOUBTED[form]
    assert re.fullmatch(f"gas.txt, {message}.*", told(read(text)))


def test_many_alike_warnings_become_one():
    text = CLEAN + "".join(block("EXCITATION", f"Ar -> Ar({level})", 0, rising(level)) for level in range(20))
    (warning,) = read(text)._warnings
    assert "line 37" in warning and "46, 55" in warning and "11 more" in warning


@pytest.mark.parametrize("other", [ION, f"ELASTIC\nAr^+\n1e-5\n{ION}", SWARM])
def test_ion_and_swarm_data_are_passed_over(other):
    for text in (CLEAN + other, f"{other}\n{CLEAN}"):
        gas = read(text, None)
        assert (contents(gas), told(gas)) == (contents(read(CLEAN)), "")


def test_file_that_gives_nothing_warns():
    assert told(bte.Gas.from_lxcat([write(CLEAN), write(NEON, "ne.txt")], "Ar")).startswith(
        "ne.txt gives nothing to Ar"
    )


def test_minor_species_needs_no_elastic_data():
    gas = read(FLAT + MINOR, {"Y": 0.02, "M": 0.98})
    sigma = in_gas(gas, [2])
    assert {name: value[0] for name, value in sigma.items()} == pytest.approx(
        {"M elastic": 4.9, "Y -> A^-": 0.006, "Y -> B^-": 0.006, "Y -> C^-": 0.006}
    )
    assert told(gas).startswith("there are no elastic data for Y")
    assert told(gas, fractions={"Y": 0, "M": 1}) == ""


def test_over_five_percent_without_elastic_data_is_refused():
    with pytest.raises(bte.InputError, match=r"line 9: Y has no elastic data.* 5% of the gas, not 6%"):
        read(FLAT + MINOR, {"M": 0.94, "Y": 0.06})
    gas = read(FLAT + MINOR + MINOR.replace("Y", "Z"), {"M": 1, "Y": 0, "Z": 0})
    with pytest.raises(bte.InputError, match=r"not 7% \(entry 1\)"):
        bte.steady(gas, field=1, fractions={"M": [0.96, 0.93], "Y": 0.03, "Z": [0.01, 0.04]})


def test_inspect_finds_no_flaw_in_a_minor_species(capsys):
    assert main(["inspect", write(FLAT + MINOR)]) == 0
    out = capsys.readouterr().out
    assert "No flaws" in out and "0.0001" in out


def test_database_without_elastic_data_is_named_and_may_join_another():
    extra = block("EXCITATION", "Ar -> Ar**", 13, rising(13))
    text = database("Alpha", CLEAN) + database("Beta", CLEAN) + database("Gamma", extra)
    with pytest.raises(bte.InputError, match="'Gamma database' has no elastic data for Ar"):
        read(text, database="Gamma")
    assert contents(read(text, database=["Gamma", "Beta"])) == contents(read(CLEAN + extra))


def test_name_may_have_any_letter_case_where_only_one_fits():
    assert read(CLEAN + NEON, {"AR": 0.5, "ne": 0.5}).fractions == {"Ar": 0.5, "Ne": 0.5}
    assert bte.Gas.builtin("ar").fractions == {"Ar": 1}
    both = CLEAN.replace("Ar", "CO") + CLEAN.replace("Ar", "Co")
    assert read(both, "Co").fractions == {"Co": 1}
    with pytest.raises(bte.InputError, match="'co' may be CO or Co"):
        read(both, "co")
    with pytest.raises(bte.InputError, match="Ar appears twice"):
        read(CLEAN, {"Ar": 0.5, "ar": 0.5})


def test_checkpoints_keep_their_hash_unless_an_option_changes_the_gas():
    assert read(CLEAN)._digest == "a24f8fdc8f5d8679474fc54f60c1b61be9a9569fa4c04e0c5228ec2b3f7cfb98"
    options = (
        {},
        {"scale": {"Ar -> Ar*": 2}},
        {"exclude": "Ar -> Ar*"},
        {"superelastic": True},
        {"weights": {"Ar*": 3}},
    )
    assert len({read(CLEAN, **one)._digest for one in options}) == len(options)


@pytest.mark.parametrize(
    ("of_gas", "of_run"),
    [({"weights": {"M(v=1)": 5}}, {}), ({"level_energies": {"M(v=1)": 0.5}}, {}), ({}, {"field_angle": 30})],
)
def test_an_option_with_nothing_to_act_on_is_named(of_gas, of_run):
    gas = bte.Gas.from_lxcat(write(FLAT + block("EXCITATION", "M -> M(v=1)", "0.5", rising(0.5))), "M", **of_gas)
    assert f"{next(iter(of_gas | of_run))} has no effect" in told(gas, **of_run)
