"""One set for each gas, from one file or several."""

import pytest
from gas.samples import CLEAN, NEON, block, contents, database, read, solved, told, write

import petscbte as bte

OTHER = CLEAN.replace("6.0e-20", "7.0e-20")
BOTH = database("Alpha", CLEAN) + database("Beta", OTHER + NEON)
EXTRA = block("EXCITATION", "Ar -> Ar**", 13, [(13, 0), (1000, 1e-21)])


def test_two_sets_are_refused_with_the_choices():
    with pytest.raises(
        bte.InputError, match=r"gas.txt, line 48: two sets.*line 6.*--database.*'Alpha database' or 'Beta"
    ):
        read(BOTH)
    assert len(read(BOTH, "Ne").processes) == 4


@pytest.mark.parametrize(
    ("name", "text"), [("Alpha", CLEAN), ("beta database", OTHER), ("bet", OTHER), (["Beta", "Alpha"], OTHER)]
)
def test_database_chooses(name, text):
    assert contents(read(BOTH, database=name)) == contents(read(text))


def test_gas_that_the_database_lacks_comes_from_another():
    gas = read(BOTH, {"Ar": 0.5, "Ne": 0.5}, database="Alpha")
    assert (contents(gas), gas._warnings) == (contents(read(CLEAN + NEON, {"Ar": 0.5, "Ne": 0.5})), ())
    assert "has no complete set for Ne" in read(BOTH, "Ne", database="Alpha")._warnings[0]


@pytest.mark.parametrize(("name", "message"), [("Alpah database", "none.*Did you mean 'Alpha"), ("a", "matches 2")])
def test_unclear_database_is_refused(name, message):
    with pytest.raises(bte.InputError, match=message):
        read(BOTH, database=name)


@pytest.mark.parametrize("header", [lambda text: text, lambda text: database("Alpha", text)])
def test_file_name_chooses_between_files(header, tmp_path):
    paths = [tmp_path / write(header(CLEAN), "old.txt"), tmp_path / write(header(OTHER), "new.txt")]
    with pytest.raises(bte.InputError, match=r"two sets.*old.txt' or '.*new.txt'"):
        bte.Gas.from_lxcat(paths)
    assert contents(bte.Gas.from_lxcat(paths, database="new.txt")) == contents(read(OTHER))


def test_second_choice_narrows_the_first():
    paths = [write(BOTH, "both.txt"), write(database("Alpha", OTHER), "new.txt")]
    assert contents(bte.Gas.from_lxcat(paths, "Ar", database=["Alpha", "both.txt"])) == contents(read(CLEAN))


def test_inelastic_process_in_two_files_is_refused():
    with pytest.raises(bte.InputError, match=r"b.txt, line 1: two sets"):
        bte.Gas.from_lxcat([write(CLEAN + EXTRA), write(EXTRA, "b.txt")])


def test_rotations_in_two_files_are_refused():
    rotation = block("ROTATIONAL", "Ar -> Ar(J=0-J=2)", 0.01, [(0.01, 0), (1, 1e-20)])
    with pytest.raises(bte.InputError, match="two sets"):
        bte.Gas.from_lxcat([write(CLEAN), write(rotation, "a.txt"), write(rotation, "b.txt")])


def test_file_given_twice_is_refused():
    with pytest.raises(bte.InputError, match="given twice"):
        bte.Gas.from_lxcat([write(CLEAN), "./gas.txt"])


def test_ionization_from_two_files_warns():
    again = block("IONIZATION", "Ar", 15.7, [(15.7, 0), (1000, 1e-20)])
    assert "do not overlap" in bte.Gas.from_lxcat([write(CLEAN), write(again, "b.txt")])._warnings[0]


def test_file_that_adds_processes_is_never_dropped_silently():
    assert len(bte.Gas.from_lxcat([write(CLEAN), write(EXTRA, "extra.txt")]).processes) == 5
    paths = [write(BOTH), "extra.txt"]
    assert "--database extra.txt" in bte.Gas.from_lxcat(paths, "Ar", database="Alpha")._warnings[0]
    joined = bte.Gas.from_lxcat(paths, "Ar", database=["Alpha", "extra.txt"])
    assert (contents(joined), joined._warnings) == (contents(read(CLEAN + EXTRA)), ())


def test_unknown_or_unchosen_gas_lists_the_gases():
    with pytest.raises(bte.InputError, match=r"Did you mean 'Ne'\? The gases in gas.txt are: Ar, Ne"):
        read(CLEAN + NEON, "Nee")
    with pytest.raises(bte.InputError, match=r"say which gases.*Ar, Ne"):
        read(CLEAN + NEON, None)


def test_excited_target_uses_its_parent_s_elastic_data():
    gas = read(CLEAN + block("IONIZATION", "Ar* -> Ar^+", 4.3, [(4.3, 0), (1000, 5e-20)]), {"Ar": 0.99, "Ar*": 0.01})
    rates = solved(gas).rates
    assert "gives back the energy of Ar*" in told(gas)
    assert rates["Ar* elastic"] / rates["Ar elastic"] == pytest.approx(1)
    assert rates["Ar* -> Ar^+"] > rates["Ar -> Ar^+"]


def test_result_cites_only_what_it_used():
    header = "RECOMMENDED REFERENCE FORMAT\n- Alpha database, retrieved today.\n- Beta database, retrieved today.\n\n"
    result = bte.steady(read(header + BOTH, database="Beta"), field=50, terms=2)
    assert result.citations == ("Beta database, retrieved today.", "Beta et al.")


def test_references_above_a_gas_belong_to_it():
    text = f"COMMENT\nreferences :\n1) First\n-----\n{CLEAN}COMMENT\nNe\nReferences:\n1) Second\n-----\n{NEON}"
    assert [read(text, name)._sources[0].citations for name in ("Ar", "Ne")] == [("1) First",), ("1) Second",)]


@pytest.mark.parametrize("paths", ["absent.txt", ".", [], None, 0, [None], "a\0b"])
def test_bad_paths_are_refused(paths):
    with pytest.raises(bte.InputError):
        bte.Gas.from_lxcat(paths, "Ar")
