"""One gas in every format gives the same processes, and a damaged or foreign file is named as such."""

import contextlib
import io
import json
import re
import zipfile

import pytest
from gas.samples import CLEAN, LADDER, NEON, contents, damaged, in_gas, loki, read, solved, told, write
from hypothesis import given, settings
from hypothesis import strategies as st

import petscbte as bte
from petscbte import limits

ELASTIC = [(0, 6e-20), (10, 8e-20), (1000, 2e-20)]
EXCITATION = [(11.5, 0), (20.5, 5e-21), (1000, 1e-21)]
IONIZATION = [(15.8, 0), (30, 1.5e-20), (100, 2.5e-20), (1000, 9e-21)]
ATTACHMENT = [(2, 0), (4, 1e-23), (6, 0)]
# The kind, the electrons that are left, the product's state and charge, the parameter, and the table.
PROCESSES = [
    ("Elastic", 1, "", 0, 1.5e-5, ELASTIC),
    ("Excitation", 1, "a", 0, 11.5, EXCITATION),
    ("Ionization", 2, "", 1, 15.8, IONIZATION),
    ("Attachment", 0, "", -1, 0, ATTACHMENT),
]


def product(state, charge):
    return "Ar" + {0: "", 1: "^+", -1: "^-"}[charge] + f"({state})" * bool(state)


def as_json(**how):
    states = {"e": {"serialized": {"composition": {"summary": "e^-"}}}}
    processes = []
    for kind, electrons, state, charge, parameter, rows in PROCESSES:
        states[kind] = {"serialized": {"composition": {"summary": product("", charge)}}}
        if not charge:
            states[kind]["serialized"]["electronic"] = {"summary": state or "^1S_0"}
        reaction = {
            "lhs": [{"state": "e", "count": 1}, {"state": "Elastic", "count": 1}],
            "rhs": [{"state": "e", "count": electrons}, {"state": kind, "count": 1}],
            "reversible": False,
            "typeTags": [kind],
        }
        info = {"type": "CrossSection", "isPartOf": ["1"], "threshold": 0 if kind == "Elastic" else parameter}
        info["parameters"] = {"massRatio": parameter} if kind == "Elastic" else {}
        info["data"] = {"type": "LUT", "units": ["eV", "m^2"], "values": rows}
        processes.append({"reaction": reaction, "info": [info]})
    sets = {"1": {"contributor": {"name": "Alpha", "howToReference": "Alpha et al."}}}
    return json.dumps({"states": states, "processes": processes, "sets": sets}, **how)


def columns(rows):
    return (" ".join(map(str, column)) for column in zip(*rows, strict=True))


def as_zcross():
    text = ""
    for kind, electrons, state, charge, parameter, rows in PROCESSES:
        inelastic = "excitation_ele" if kind == "Excitation" else kind.lower()
        attributes = f'collisionType="inelastic" inelasticType="{inelastic}" momentOrder="0"'
        energies, values = columns(rows)
        text += f"""<process {'collisionType="elastic" momentOrder="1"' if kind == "Elastic" else attributes}>
<reactants><electron/><molecule>Ar</molecule></reactants>
<products>{"<electron/>" * electrons}<molecule charge="{charge}" state="{state}">Ar</molecule></products>
<parameters><parameter name="{"mM" if kind == "Elastic" else "E"}">{parameter}</parameter></parameters>
<size>{len(rows)}</size><data_x units="eV">{energies}</data_x><data_y units="m2">{values}</data_y></process>
"""
    inside = f"<database><name>Alpha</name><groups><group><processes>\n{text}</processes></group></groups></database>"
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<zcross xmlns="https://zcross.net">{inside}</zcross>'


def as_lxcat_xml():
    text = ""
    for kind, electrons, state, charge, parameter, rows in PROCESSES:
        name = "mM" if kind == "Elastic" else "E"
        energies, values = columns(rows)
        text += f"""<Process type="{kind}"><Species><Reactant>e</Reactant><Reactant>Ar</Reactant>
{"<Product>E</Product>" * electrons}<Product>{product(state, charge)}</Product></Species>
<Parameters><{name}>{parameter}</{name}><Parameter>complete set</Parameter></Parameters>
<DataX units="eV" size="{len(rows)}">{energies}</DataX><DataY units="m2">{values}</DataY></Process>
"""
    return f'<lxcat><Database name="Alpha"><Group><Processes>\n{text}</Processes></Group></Database></lxcat>'


def as_loki(keywords):
    return "".join(
        loki(
            kind.upper() * keywords,
            "Ar",
            "Ar(1S0)",
            "Ar(1S0)" if kind == "Elastic" else product(state, charge),
            f"m/M = {parameter}" if kind == "Elastic" else f"E = {parameter} eV",
            rows,
            kind,
        )
        for kind, _, state, charge, parameter, rows in PROCESSES
    )


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


COMSOL = (
    CLEAN.replace("Ar\n1.5e-5", "e+Ar=>e+Ar\n1.5e-5\n1.0 1.0")
    .replace("Ar -> Ar*\n11.5", "e+Ar=>e+Ars\n11.5 4 1\n1.0 1.0")
    .replace("Ar -> Ar^+", "e+Ar=>2e+Ar+")
    .replace("Ar -> Ar^-", "e + Ar => Ar-\n0\n1.0 1.0")
)
FORMS = {
    "JSON": as_json(),
    "JSON on many lines, in UTF-16": as_json(indent=1).encode("utf-16"),
    "ZCross XML": as_zcross(),
    "ZCross XML on one line, in UTF-16": as_zcross().replace("\n", "").encode("utf-16"),
    "LXCat XML": as_lxcat_xml(),
    "LoKI": as_loki(True),
    "LoKI with no keywords": as_loki(False),
    "COMSOL": COMSOL,
    "zip of text": zipped({"a/gas.txt": CLEAN, "plot.png": b"\x89PNG\0", "__MACOSX/._gas.txt": b"\0"}),
    "zip of JSON and a remark": zipped({"README": "Invented.", "fit.mat": b"MAT\0\1", "gas.json": as_json()}),
    "zip of one gas in two formats": zipped({"gas.xml": as_zcross(), "gas.txt": CLEAN}),
    "zip of two files": zipped(
        {"a.txt": CLEAN[: CLEAN.index("ION\nAr -> Ar^+") - 7], "b.txt": CLEAN[CLEAN.index("IONIZ") :]}
    ),
}


def numbers(gas):
    return [(type(process), *row[1:]) for process, row in zip(gas.processes, contents(gas), strict=True)]


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_gas(form):
    gas = read(FORMS[form], None)
    assert (gas.fractions, numbers(gas), told(gas)) == ({"Ar": 1}, numbers(read(CLEAN)), "")


def test_json_names_its_database_and_citation():
    assert read(as_json(), database="Alpha")._sources[0].citations == ("Alpha et al.",)


def test_json_with_brackets_on_only_some_processes_loses_none():
    document = json.loads(as_json())
    document["processes"][0]["info"][0]["comments"] = ["[e + Ar(1S0) -> e + Ar(1S0), Elastic]"]
    assert numbers(read(json.dumps(document))) == numbers(read(CLEAN))


def test_square_centimetres_are_converted_where_a_field_says_so():
    gas = read(as_json().replace("m^2", "cm^2"))
    assert gas.processes[0].cross_section.values / 1e-24 == pytest.approx([6, 8, 2])


@pytest.mark.parametrize(("flag", "reverse"), [("1", [0.01 * 0.5 * 20.5 / 9 / 4]), ("0", None)])
def test_comsol_s_third_parameter_asks_for_the_reverse(flag, reverse):
    gas = read(COMSOL.replace("4 1", f"4 {flag}"), {"Ar": 0.99, "Ars": 0.01})
    assert in_gas(gas, [9]).get("Ars -> Ar") == (reverse and pytest.approx(reverse))


def test_integral_elastic_cross_section_is_not_taken_for_momentum_transfer():
    elastic = re.search(r"<process .*?</process>\n", as_zcross(), re.DOTALL)[0]
    gas = read(
        as_zcross().replace(elastic, elastic.replace('Order="1"', 'Order="0"').replace("e-20", "e-19") + elastic)
    )
    assert numbers(gas) == numbers(read(CLEAN))
    assert "line 3: the ELASTIC block of Ar is left out" in told(gas)


LAUGHS = '<!DOCTYPE lxcat [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><lxcat>&b;</lxcat>'
REFUSED = {
    "entities": (LAUGHS, "entities, which are refused"),
    "deep XML": ("<a>" * 100_000, "levels of nesting"),
    "deep JSON": ('{"a":' + "[" * 100_000, "levels of nesting"),
    "cut XML": (as_zcross()[:900], "line .*XML is damaged or cut short"),
    "cut JSON": (as_json()[:900], "line 1, column .*JSON is damaged or cut short"),
    "key twice": (
        as_json().replace('"threshold": 11.5', '"threshold": 1, "threshold": 11.5'),
        "'threshold' stands twice",
    ),
    "no threshold": (as_json().replace('"threshold": 11.5,', ""), "process 2: it lacks 'threshold'"),
    "null in a table": (as_json().replace("5e-21", "null"), "process 2: .*something else than a number"),
    "NaN in a table": (as_json().replace("5e-21", "NaN"), "process 2, row 2: .*NaN"),
    "other unit": (as_zcross().replace('"m2"', '"barn"'), "line 3: .*eV and barn"),
    "a value lost": (as_zcross().replace("5e-21 ", ""), "line 8: .*3 energies but 2 values"),
    "a row lost": (as_zcross().replace("5e-21 ", "").replace("20.5 ", ""), "not the size that it states"),
    "third body": (COMSOL.replace("e + Ar =>", "e+Ar+Ar=>"), "third body"),
    "zip in a zip": (zipped({"in.zip": zipped({"gas.txt": CLEAN})}), "zip within a zip"),
    "cut zip": (zipped({"gas.txt": CLEAN})[:-30], "this zip cannot be read"),
    "flaw in a zip": (zipped({"a.txt": CLEAN.replace("5.0e-21", "x")}), "gas.txt/a.txt, line 16"),
    "many files": (
        zipped(dict.fromkeys(map(str, range(limits.ZIP_MEMBERS + 1)), "")),
        "files in gas.txt pass the limit",
    ),
    "zip of other things": (zipped({"run.dat": "READCOLLISIONS\n"}), "zip without cross sections.*BOLSIG"),
    "other JSON": ('{"results": []}', "it is JSON, but"),
    "BOLSIG+ script": ("NOSCREEN\nREADCOLLISIONS\ngas.txt\nAr\n1\n", r"it is a BOLSIG\+ script"),
    "YAML": ("phases:\n- name: plasma\nelectron-collisions:\n- kind: elastic\n", "YAML, as Cantera"),
    "swarm data": (
        "SPECIES: e / Ar\nPROCESS: Mobility\nCOLUMNS: Reduced field (Td) | muN\n-----\n1 2e24\n2 1e24\n-----\n",
        "swarm data",
    ),
    "ions": ("SPECIES: Ar^+ / Ar\nPROCESS: Ar+ + Ar -> , Backscat\n-----\n0 4e-19\n5 2e-19\n-----\n", "for ions"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_damaged_or_foreign_file_is_named(form):
    content, message = REFUSED[form]
    with pytest.raises(bte.InputError, match=message):
        read(content)


def test_unpacked_size_of_a_zip_is_limited(monkeypatch):
    content = zipped({"a.txt": CLEAN + " " * 6000, "b.txt": NEON + " " * 6000})
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    with pytest.raises(bte.InputError, match="unpacked bytes"):
        read(content)


def test_flaw_in_one_process_is_excluded_by_its_number():
    gas = bte.Gas.from_lxcat(write(as_json().replace("5e-21", "null"), "a.json"), exclude="a.json:2")
    assert [process.name for process in gas.processes] == ["Ar elastic", "Ar -> Ar^+", "Ar -> Ar^-"]


TEXTS = [as_json(), as_zcross(), as_lxcat_xml(), as_loki(True), as_loki(False), COMSOL]


@settings(max_examples=200)
@given(st.sampled_from(TEXTS).flatmap(damaged))
def test_damaged_file_gives_a_gas_or_an_input_error(content):
    with contextlib.suppress(bte.InputError):
        told(read(content), excitation_temperature=300)


@pytest.mark.parametrize("text", TEXTS[:3])
def test_json_or_xml_cut_anywhere_is_refused(text):
    for length in range(0, len(text), 7):
        with pytest.raises(bte.InputError):
            read(text[:length])


@settings(max_examples=100)
@given(st.data())
def test_damaged_zip_never_gives_another_gas(data):
    content = bytearray(FORMS["zip of text"])
    content[data.draw(st.integers(0, len(content) - 1))] ^= data.draw(st.integers(1, 255))
    with contextlib.suppress(bte.InputError):
        assert numbers(read(bytes(content))) == numbers(read(CLEAN))


@pytest.mark.parametrize("text", [CLEAN, *TEXTS[1:]])
def test_lost_line_changes_nothing_in_silence_unless_it_is_a_row(text):
    """A row leaves a valid table behind, and so cannot be missed."""
    lines = text.split("\n")
    whole = numbers(read(text))
    for index, line in enumerate(lines):
        if not re.fullmatch(r"[\d.]+\s[\d.e-]+", line):
            with contextlib.suppress(bte.InputError):
                gas = read("\n".join(lines[:index] + lines[index + 1 :]))
                assert numbers(gas) == whole or told(gas), (index, line)


@settings(max_examples=120)
@given(st.sampled_from([*TEXTS, re.sub(r"(?<![/\w])M\b", "Ar", LADDER)]), st.data())
def test_mistyped_letter_changes_nothing_in_silence(text, data):
    """A digit is left alone, since another one leaves a valid number behind."""

    def outcome(content):
        gas = read(content)
        heat = {"vibrational_temperature": 4000} if "VIBRATIONAL" in text else {}
        return sum(in_gas(gas, [0.3, 1, 5, 14, 30], **heat).values()), told(gas, **heat)

    at = data.draw(st.sampled_from([match.start() for match in re.finditer(r"[^\d\n-]", text)]))
    expected, warned = outcome(text)
    assert not warned
    with contextlib.suppress(bte.InputError):
        sigma, warned = outcome(text[:at] + "q" + text[at + 1 :])
        assert warned or sigma == pytest.approx(expected)


def test_json_gives_the_result_of_its_text_twin(lxcat):
    text, twin = (solved(bte.Gas.from_lxcat(lxcat / f"argon-lisbon.{suffix}")) for suffix in ("txt", "json"))
    assert twin.mean_energy == pytest.approx(text.mean_energy, rel=1e-9)
    assert sorted(twin.rates.values()) == pytest.approx(sorted(text.rates.values()), rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("gas", "reason"),
    [
        *((name, "") for name in ("CO", "CO2", "H2O", "N2", "O2")),
        ("H2", "Ionization must be .*not 0"),
        ("NO", "mass ratio"),
    ],
)
def test_each_gas_of_a_real_xml_file_solves_or_is_refused(lxcat, gas, reason):
    with pytest.raises(bte.InputError, match=reason) if reason else contextlib.nullcontext():
        assert 0.04 < solved(bte.Gas.from_lxcat(lxcat / "itikawa.xml", gas), 200).mean_energy < 10
