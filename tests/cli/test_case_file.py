"""Case files give what the options give, or a message with the line."""

import contextlib
import json
import os

import pytest
from gas.samples import CLEAN as ARGON
from gas.samples import damaged, write
from hypothesis import given, settings
from hypothesis import strategies as st

from petscbte import InputError
from petscbte.cli.case_file import read_case
from petscbte.cli.main import main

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
