"""CSV files as spreadsheets save them give the clean file's numbers, or a message with the line."""

import contextlib
import json

import pytest
from gas.samples import CLEAN as ARGON
from gas.samples import NEON, damaged, write
from hypothesis import given, settings
from hypothesis import strategies as st

import petscbte as bte
from petscbte.cli.main import main
from petscbte.inputs.spreadsheet import read_sheet

UNITS = {"field": "Td", "gas_temperature": "K", "gas_density": "1/m3", "CO": "", "Co": "", "N2(v1)": "", "growth": ""}
CLEAN = "field,gas_temperature\n10.5,300\n1500,77.25\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, units=UNITS, **how):
    sheet = read_sheet(write(content, "in.csv"), units, words=("growth",), **how)
    return {name: column.tolist() for name, column in sheet.columns.items()}


SAME = {
    "dashes for no unit": "field,gas_temperature,label\nTd,-,–\n10.5,300,a\n1500,77.25,b\n",
    "line break in a label": 'label,field,gas_temperature\n"first\n""cell"", 2",10.5,300\n"\n3, 4\n",1500,77.25\n',
    "line break in the last cell": 'field,gas_temperature,note\n10.5,300,"see\n12, top"\n1500,77.25,5" pipe\n',
    "line break in a name": '"field\n(Td)","gas\ntemperature"\n10.5,300\n1500,77.25\n',
    "clean": CLEAN,
    **{f"separator {one!r}": CLEAN.replace(",", one) for one in (";", "\t", "|", "   ", " , ")},
    "decimal commas": SEMICOLONS,
    "decimal commas and tabs": SEMICOLONS.replace(";", "\t"),
    "quoted": '"field","gas_temperature"\n"10,5","300"\n"1500","77,25"\n',
    "title": f"Field sweep, run 3\n\n{CLEAN}",
    "title that is a name": f"Field,\n,\n{CLEAN}",
    "title and a year": f"Sweep\n2024\n{CLEAN}",
    "Excel's separator line": f"sep=;\n{SEMICOLONS}",
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.split()),
    "comments": "# field, gas_density\n" + CLEAN.replace("\n", "\n# field\n####\n"),
    "header as a comment": f"Sweep\n# {CLEAN}",
    "letter case": CLEAN.replace("field,gas_temperature", "FIELD,Gas Temperature"),
    "units": CLEAN.replace("field,gas_temperature", "field (Td),gas-temperature [K]"),
    "units and spaces": "field (Td)  gas_temperature (K)\n10.5 300\n1500 77.25",
    "row of units": CLEAN.replace("\n", "\nTd,(K)\n", 1),
    "repeated header": CLEAN.replace("1500", "Field,gas_temperature\n1500"),
    "index of pandas": ",field,gas_temperature\n0,10.5,300\n1,1500,77.25\n",
    "column of remarks": 'field,Remarks,gas_temperature\n10.5,"checked, twice",300\n1500,,77.25\n',
    "exponents": CLEAN.replace("1500", "1.5D+03").replace("300", "3E2"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": f"Données\r{SEMICOLONS}".encode("cp1252"),
    "no last newline": CLEAN.rstrip(),
}


@pytest.mark.parametrize("form", SAME)
def test_ordinary_file_gives_the_clean_numbers(form):
    assert read(SAME[form]) == {"field": [10.5, 1500], "gas_temperature": [300, 77.25]}


REFUSED = {
    "quote left open": ('field,gas_temperature,note\n1,300,"a\n2,300,b\n3,300,"c\n', "line 2: a quote opens here"),
    "flaw below a line break": ('field,note\n1,"a\nb"\nx,c\n', "line 4, column field"),
    "misspelt": (CLEAN.replace("temperature", "temprature"), "line 1: unknown column.*Did you mean 'gas_temperature'"),
    "misspelt under a title": ("Field\nfield,gas_temp (K)\n1,2", "line 2: .*Did you mean 'gas_temperature'"),
    "only column misspelt": ("Sweep\nfeild\n1\n", "line 2: .*Did you mean 'field'"),
    "misspelt with spaces": ("field gas_temprature\n1 2", "line 1: .*Did you mean 'gas_temperature'"),
    "other unit": ("field (V/m)\n1\n", "line 1: .*must be in Td"),
    "other unit in its row": ("field,gas_temperature\nTd,°C\n1,20\n", "line 2: .*must be in K"),
    "per cent": ("field,CO (%)\n1,100\n", "line 1: .*must have no unit"),
    "twice": ("field,Field\n1,2\n", "line 1: .*twice"),
    "unclear case": ("field,co\n1,1\n", "line 1: unknown column 'co'"),
    "no header": ("1,2\n3,4\n", "has no header line"),
    "only remarks": ("notes\n1\n", "line 1: unknown column 'notes'"),
    "no rows": ("field\n\n", "has no rows"),
    "row above the header": (f"5,300\n{CLEAN}", "line 1: .*above the header"),
    "setting above the header": (f"gas_density,1e25\n{CLEAN}", "line 1: .*only columns are read"),
    "gap": (CLEAN.replace("300", ""), "line 2, column gas_temperature: the value is missing"),
    "cut short": (CLEAN[:-7], "line 3, column gas_temperature: the value is missing"),
    "NaN": (CLEAN.replace("1500", "nan"), "line 3, column field: 'nan' is not a finite number. Mend"),
    **{
        f"failed formula {cell}": (CLEAN.replace("10.5", cell), f"line 2, column field: '{cell}' is not")
        for cell in ("#N/A", "#DIV/0!", "#WERT!", "#####")
    },
    "total": (f"{CLEAN}Total,377\n", "line 4, column field: 'Total'"),
    "commas for both": (CLEAN.replace(".", ","), "line 2: .*no name.*semicolons"),
    "column with no name": (",field\n5,1\n7,2\n", "line 2: .*no name"),
    "thousands comma": (CLEAN.replace("1500", '"1,500"'), "line 3: .*thousands or decimals; write 1500 or 1,5000"),
    "thousands comma in one column": ("field\n10\n1,500\n", "line 3: .*thousands"),
    "thousands point": (SEMICOLONS.replace("1500", "1.500"), "line 3: .*thousands"),
    "thousands point among whole numbers": ("field;gas_temperature\n1.500;300\n", "line 2: .*thousands"),
    "workbook": (b"PK\x03\x04\x14\x00\x06\x00" + bytes(range(256)), "is not a text file.*CSV"),
    "empty": ("", "is empty"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_unclear_file_is_refused_with_its_line(form):
    with pytest.raises(bte.InputError, match=rf"^in\.csv,? {REFUSED[form][1]}"):
        read(REFUSED[form][0])


@pytest.mark.parametrize("rows", ["1,500;300", "1.500;0.5", "1.500,300", '"1,500","0,5"'])
def test_three_decimals_are_read_where_the_file_shows_its_mark(rows):
    assert read(f"field{';' if ';' in rows else ','}gas_temperature\n{rows}")["field"] == [1.5]


def test_species_and_words():
    columns = read("CO;Co;n2(V1);gas_density (m⁻³);Growth\n0,5;0,25;0,25;1e22;Spatial\n")
    assert columns == {"CO": [0.5], "Co": [0.25], "N2(v1)": [0.25], "gas_density": [1e22], "growth": ["spatial"]}


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=5),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")]),
    st.sampled_from(["", "A title\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_written_file_reads_back(rows, marks, title, encoding):
    lines = [("field", "gas_density"), *((f"{value:.17g}".replace(".", marks[1]) for value in row) for row in rows)]
    text = title + "\r\n".join(map(marks[0].join, lines))
    try:
        assert list(zip(*read(text.encode(encoding)).values(), strict=True)) == rows
    except bte.InputError as error:
        assert "thousands" in str(error)


@settings(max_examples=300)
@given(
    st.sampled_from([CLEAN, SAME["quoted"], SAME["row of units"], SAME["units and spaces"], "0,1\n1,2\n"]).flatmap(
        damaged
    )
)
def test_damaged_file_gives_columns_or_an_input_error(content):
    with contextlib.suppress(bte.InputError):
        assert len(set(map(len, read(content, default=("field", "gas_density")).values()))) == 1


def transient(waveform):
    gas = bte.Gas.builtin("hard-sphere")
    return bte.transient(gas, waveform=waveform, times=[1e-9, 2e-9], initial=1.0, terms=2, tolerance=0.01)


@pytest.mark.parametrize(
    "text",
    ["time,field\n0,1\n2e-9,2.5\n", "0 1\n2e-9 2.5", "Pulse;\r\n;\r\nField (Td);TIME (ns)\r\n1;0\r\n;\r\n2,5;2\r\n"],
)
def test_waveform_file_gives_the_table_s_result(text):
    expected = transient(([0, 2e-9], [1, 2.5])).drift_velocity
    assert transient(write(text, "pulse.csv")).drift_velocity == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,feild\n0,1\n1,1", "line 1: .*Did you mean 'field'"),
        ("time,field\n0,1\n2,1\n\n1,1", "line 5: times must rise"),
        ("time,field\n0,1\n1e-9,1", "line 3: .*Add rows"),
        ("time\n0\n1", "needs the columns time and field"),
        ("# t in ns, E in Td\n0,1\n2,1", "has no header line"),
    ],
)
def test_bad_waveform_file_is_refused(text, message):
    with pytest.raises(bte.InputError, match=f"pulse.csv.*{message}"):
        transient(write(text, "pulse.csv"))


def points(text):
    gas = ["-x", write(ARGON + NEON), "--gas", "Ar=0.5,Ne=0.5"]
    return main(["points", *gas, "--terms", "2", "--conditions", write(text, "cells.csv"), "--json"])


def test_conditions_file_gives_the_steady_result(capsys):
    assert points("Cells;;\r\n\r\nField (Td);AR;ne\r\n20,5;0,25;0,75\r\n;;\r\n50;1;0\r\n") == 0
    rows = json.loads(capsys.readouterr().out)["results"]
    gas = bte.Gas.from_lxcat("gas.txt", {"Ar": 0.5, "Ne": 0.5})
    expected = bte.steady(gas, field=[20.5, 50], fractions={"Ar": [0.25, 1], "Ne": [0.75, 0]}, terms=2)
    assert [row["mean_energy"] for row in rows] == pytest.approx(expected.mean_energy, rel=2e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("field,presure\n1,1\n", "line 1: unknown column 'presure'. Did you mean 'pressure'?"),
        ("field\n1\n\n-2\n", "line 4: field must be"),
        ("field,Ar,Ne\n1,0.5,0.5\n1,0.5,0.6\n", "line 3: the fractions sum to 1.1"),
    ],
)
def test_bad_conditions_file_is_refused(capsys, text, message):
    assert points(text) == 2
    assert f"cells.csv, {message}" in capsys.readouterr().err
