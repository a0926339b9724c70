"""Case files give what the options give, or a message with the line."""

import contextlib
import json
import os
import re

import pytest
from gas.samples import CLEAN as ARGON
from gas.samples import NEON, contents, damaged, told, write
from hypothesis import given, settings
from hypothesis import strategies as st

from petscbte import Gas, InputError
from petscbte.cli.case_file import read_case
from petscbte.cli.main import main
from petscbte.cli.settings import gas_of

CLEAN = "gas = 'Ar'\nfield = [10, 100]\ngas_temperature = 77.5\ngrowth = 'spatial'\nterms = 'auto'\n"


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, command="steady"):
    return read_case(write(content, "case.toml"), command)


SAME = {
    "clean": CLEAN,
    "case of keys": CLEAN.replace("field", "Field").replace("gas_temperature", "GAS-TEMPERATURE"),
    "case of words": CLEAN.replace("spatial", "Spatial").replace("auto", "AUTO"),
    "keys as options": CLEAN.replace("field", "--field"),
    "range": CLEAN.replace("[10, 100]", "'10:100:2'"),
    "numbers in quotes": CLEAN.replace("[10, 100]", "'10, 100'").replace("77.5", "'7.75D1'"),
    "table of gases": CLEAN.replace("'Ar'", "{Ar = 1}"),
    "comments and gaps": "# Title\n\n" + CLEAN.replace("\n", "  # note\n\n"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "code page": f"# 77 °K\n{CLEAN}".encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r").rstrip(),
}


@pytest.mark.parametrize("form", SAME)
def test_ordinary_file_gives_the_clean_settings(form):
    expected = {"gas": {"Ar": 1}, "field": [10, 100], "gas_temperature": 77.5, "growth": "spatial", "terms": "auto"}
    assert read(SAME[form]) == expected


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("presure = 100", "presure: unknown key. Did you mean 'pressure'"),
        ("times = 1e-9", "times: it belongs to transient"),
        ("pressure = 1,5", "cannot read `pressure = 1,5`.*decimal points"),
        ("sharing = opal", "cannot read .*'single quotes'"),
        ("sharing = “opal”", "cannot read .*'single quotes'"),
        ("pressure = [1,", "cannot read"),
        ("field = 5", "this key is set twice"),
        ("FIELD = 5", "FIELD: it is set twice"),
        ("pressure = -1", "pressure: it must be a number from"),
        ("pressure = nan", "pressure: it must be a number from"),
        ("pressure = '1 torr'", "pressure: expected one number.*did you mean 'Torr'"),
        ("pressure = ['1,5', '2,5']", "pressure: .*decimal points"),
        ("pressure = true", "pressure: expected a value"),
        ("pressure = 2024-01-01", "pressure: expected one number"),
        ("splines = 10.5", "splines: it must be a whole number"),
        ("sharing = 'opel'", "sharing: .*Did you mean 'opal'"),
        ("json = 'no'", "json: expected true or false"),
        ("output = []", "output: it is empty"),
        ("plot = ['a.png', 'b.png']", "plot: expected one value"),
        ('cross_sections = "data\\new.txt"', "cross_sections: .*'single quotes'"),
        ("[solver]\npressure = 1", r"solver: .*no \[heading\]"),
        ("[conditions]\npressure = 1", r"conditions: .*no \[heading\]"),
        ("petsc_options = '-snes_monitor'", "petsc_options: expected a table"),
    ],
)
def test_bad_line_is_named(line, message):
    with pytest.raises(InputError, match=f"^case.toml, line 6: {message}"):
        read(CLEAN + line)


@pytest.mark.parametrize("table", ["[gas]\nAr = 1", "[petsc_options]\nsnes_rtol = 1e-8"])
def test_setting_swallowed_by_a_table_is_refused(table):
    with pytest.raises(InputError, match=r"case.toml, line 3: gas_temperature stands in the table .* move it above"):
        read(f"{table}\ngas_temperature = 500")


def test_paths_start_at_the_case_file():
    os.mkdir("runs")
    text = "cross_sections = ['data\\air.txt', '/data/b.txt']\ninitial = 'Steady'\noutput = '~/Out.h5'"
    assert read_case(write(text, "runs/case.toml"), "transient") == {
        "cross_sections": ["runs/data/air.txt", "/data/b.txt"],
        "initial": "steady",
        "output": [os.path.expanduser("~/Out.h5")],
    }


def test_case_file_gives_the_options_result_and_options_override_it(capsys):
    write(ARGON)
    write("cross_sections = 'gas.txt'\nfield = 5\nterms = 2\ngas_temperature = 500\n[gas]\nAr = 1.0", "case.toml")
    results = []
    for words in ("--case case.toml", "-x gas.txt --gas Ar --terms 2 --gas-temperature 500"):
        assert main(["steady", *words.split(), "--field", "50", "--json"]) == 0
        results.append(json.loads(capsys.readouterr().out))
    assert results[0] == results[1]


@given(
    st.lists(st.floats(0, 1e6), min_size=2, max_size=5),
    st.dictionaries(st.text("NO2(v=1,)*", min_size=1), st.floats(0, 1), min_size=1, max_size=3),
)
def test_written_file_reads_back(fields, gas):
    text = f"field = {fields}\n[gas]\n" + "".join(f"'{name}' = {share}\n" for name, share in gas.items())
    assert read(text) == {"field": fields, "gas": gas}


@settings(max_examples=300)
@given(damaged(CLEAN + "output = ['a.h5']\nsplines = '10:20:2'\njson = true\n[petsc_options]\nsnes_rtol = 1e-8\n"))
def test_damaged_file_gives_settings_or_an_input_error(content):
    with contextlib.suppress(InputError):
        assert isinstance(read(content), dict)


ROWS = "11.5 0.0\n20.5 5.0e-21\n1000.0 1.0e-21\n"
PROCESSES = """field = 100
terms = 2

[[process]]
kind = 'elastic'
target = 'Ar'
mass_ratio = 1.5e-5
table = 'elastic.dat'

[[process]]
kind = 'Excitation'
target = 'Ar'
product = 'Ar*'
energy_loss = '11500 meV'
table = 'excitation.dat'

[[process]]
kind = 'ionization'
target = 'Ar'
product = 'Ar^+'
energy_loss = 15.8
table = 'ionization.dat'

[[process]]
kind = 'attachment'
target = 'Ar'
product = 'Ar^-'
table = 'attachment.dat'
"""


def gas_of_processes(rows=ROWS, case=PROCESSES):
    """The invented argon, with each table in a file of its own; `rows` is the excitation's."""
    for name, table in zip(("elastic", "", "ionization", "attachment"), ARGON.split("-----\n")[1::2], strict=True):
        write(table if name else rows, f"{name or 'excitation'}.dat")
    return gas_of(read(case))


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        f"    3\n{ROWS}\nxxxxNNNNN.NNNxx+N.NNNe+NN\n# in cm2 in the paper\n1983 edition\n",
        "3\n" + ROWS.replace("\n", "  0.5  [2]\n"),
        "Energy (eV),Cross section (m2)\n" + ROWS.replace(" ", ","),
        ("# 2 columns\n\n" + ROWS.replace(" ", ";").replace(".", ",")).replace("\n", "\r\n").encode("utf-16"),
    ],
    ids=["WarpX", "EDIPIC", "more columns", "CSV", "spreadsheet"],
)
def test_processes_in_two_columns_give_the_gas_of_their_blocks(rows):
    gas = gas_of_processes(rows)
    assert contents(gas) == contents(Gas.from_lxcat(write(ARGON)))
    assert told(gas) == ""


def test_unnamed_processes_of_one_kind_are_one_set_and_join_other_files():
    second = "[[process]]\nkind = 'ionization'\ntarget = 'Ar'\nenergy_loss = 17\ntable = 'ionization.dat'\n"
    write(NEON, "neon.txt")
    case = "cross_sections = 'neon.txt'\ngas = 'Ar=0.5,Ne=0.5'\n" + re.sub("product.*", "", PROCESSES) + second
    gas = gas_of_processes(case=case)
    assert {"Ar ionization (15.8 eV)", "Ar ionization (17 eV)", "Ne elastic"} <= {one.name for one in gas.processes}
    assert told(gas) == ""


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("4\n" + ROWS, "line 1: this counts 4 rows, but 3 follow"),
        ("2\n" + ROWS, "line 1: this counts 2 rows, but 3 follow"),
        ("eV cm^2\n" + ROWS, "line 1: .* names another unit"),
        ("eV sigma(1e-20m2)\n" + ROWS, "line 1: .* names another unit"),
        ("l0.0 2e-22\n" + ROWS, "line 1: .* looks like a damaged row"),
        ("l1.0 0.0\n" + ROWS, "line 1: .* looks like a damaged row"),
        ("#N/A 2e-22\n" + ROWS, "line 1: .* looks like a damaged row"),
        (ROWS.replace("20.5", "#DIV/0!"), "line 2: expected an energy and a cross section"),
        (ROWS + "#N/A 2e-22\n", "line 4: expected an energy and a cross section"),
        (ROWS + "l500 2e-22\n", "line 4: expected an energy and a cross section"),
        (ROWS[:-5], "line 3: 1 cannot be a cross section"),
        ("0,11.5,0\n1,20.5,5e-21\n", "line 2: 20.5 cannot be a cross section"),
        ("energy sigma\n", "has no rows"),
    ],
)
def test_bad_table_is_refused_with_its_line(rows, message):
    with pytest.raises(InputError, match=f"excitation.dat.*{message}"):
        gas_of_processes(rows)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("'Excitation'", "'exitation'", "line 10: .*Did you mean 'excitation'"),
        ("energy_loss = 15.8", "", "line 17: .*energy_loss is missing"),
        ("energy_loss = 15.8", "energy_loss = -1", "line 17: .*must be a positive number of eV"),
        ("energy_loss = 15.8", "energy_loss = true", "line 17: .*energy_loss: expected one number"),
        ("energy_loss = 15.8", "mass_ratio = 1e-5", "line 17: .*mass_ratio has no meaning"),
        ("mass_ratio = 1.5e-5", "mass_ratio = 39.9", "line 4: .*the electron's mass over the target's"),
        ("table = 'attachment.dat'", "", "line 24: .*table is missing"),
        ("'attachment.dat'", "'attachment.dat'\npressure = 1", "line 24: .*pressure is unknown. Settings stand above"),
    ],
)
def test_bad_process_is_refused_with_its_line(old, new, message):
    with pytest.raises(InputError, match=f"case.toml, {message}"):
        read(PROCESSES.replace(old, new))


def test_command_solves_processes_protects_their_files_and_points_to_them(run):
    gas_of_processes()
    write(ARGON, "argon.txt")
    expected = run("steady -x argon.txt --field 100 --terms 2 --json").column("mean_energy")
    assert run("steady --case case.toml --json").column("mean_energy") == expected
    write(ROWS, "rows.csv")
    write(PROCESSES.replace("excitation.dat", "rows.csv"), "case.toml")
    assert "will not overwrite the input file" in run("steady --case case.toml -o rows.csv").refusal
    assert "[[process]]" in run("steady -x rows.csv --field 100").refusal
