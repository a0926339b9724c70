"""Files as people edit and save them give the clean file's cross sections, or a message with the line."""

import codecs
import re

import pytest
from gas.samples import CLEAN, NEON, block, contents, edit, read

import petscbte as bte

EXPECTED = [
    ("Ar elastic", 1.5e-5, [0, 10, 1000], [6e-20, 8e-20, 2e-20]),
    ("Ar -> Ar*", 11.5, [11.5, 20.5, 1000], [0, 5e-21, 1e-21]),
    ("Ar -> Ar^+", 15.8, [15.8, 30, 100, 1000], [0, 1.5e-20, 2.5e-20, 9e-21]),
    ("Ar -> Ar^-", None, [2, 4, 6], [0, 1e-23, 0]),
]
ACCENTED = edit("all levels", "d'après Šimko – 5 µs")


def rows(form: str, text: str = CLEAN) -> str:
    return re.sub(r"(?m)^([\d.]+) ([\d.e-]+)$", form, text)


SAME = {
    "clean": CLEAN,
    "comments after numbers": edit("11.5\n", "11.5 / threshold 2\n", rows(r"\1 \2 ! from 1985")),
    "words after numbers": edit("11.5\n", "11.5eV\n", edit("15.8\n", "15.8 eV\n", rows(r"\1 \2 estimated"))),
    "comments and gaps in a table": edit("20.5 5", "# checked\n\n20.5 5"),
    "comments after names": edit("EXCITATION\nAr -> Ar*", "EXCITATION ! sum\nAr -> Ar* / sum"),
    "Fortran D": CLEAN.replace("e-", "D-"),
    "Fortran without a letter": CLEAN.replace("e-2", "-02"),
    "Unicode minus": CLEAN.replace("e-", "e−"),
    "decimal commas": CLEAN.replace(".", ","),
    "decimal commas and semicolons": rows(r"\1;\2").replace(".", ","),
    "commas between columns": rows(r"\1,\2"),
    "commas between whole numbers": rows(r"\1,\2").replace(".0", ""),
    "commas and spaces": rows(r"\1, \2,"),
    "tabs": rows("\t\\1\t\\2\t"),
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "third column": rows(r"\1 \2 1.0e-22"),
    "lower case": re.sub(r"(?m)^[A-Z]{7,}$", lambda word: word[0].lower(), CLEAN),
    "title case": re.sub(r"(?m)^[A-Z]{7,}$", lambda word: word[0].title(), CLEAN),
    "British": edit("IONIZATION", "IONISATION"),
    **{f"arrow {arrow}": CLEAN.replace(" -> ", arrow) for arrow in ("->", " --> ", " => ", " → ", " –> ", " - > ")},
    "attachment with a parameter": edit("Ar^-\n", "Ar^-\n0.0\n"),
    "scale factors of one": edit("11.5\n", "11.5\n1. 1.\n"),
    "parameter only in PARAM": edit("11.5\n", "PARAM.:  E = 11.5 eV, complete set\n"),
    "parameter edited, PARAM not": edit("11.5\n", "11.5\nPARAM.:  E = 12 eV\n"),
    "comment that wraps onto a keyword": edit("all levels", "the sum of all\nexcitation"),
    "comment that starts with a year": edit("all levels", "all levels\n1985 data"),
    "keyword in prose": "We list\nionization\nbelow.\n-----\nNotes\n-----\n" + CLEAN,
    "other numbers in prose": "Drift velocities\n-----\n1 3000\n2 4000\n-----\n" + CLEAN,
    "block commented out": CLEAN + "".join(f"#{line}\n" for line in NEON.replace("Ne", "Ar").splitlines()),
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "joined files with marks": codecs.BOM_UTF8 + NEON.encode() + codecs.BOM_UTF8 + CLEAN.encode(),
    "mark and code page": codecs.BOM_UTF8 + ACCENTED.encode("cp1252"),
    "UTF-8 and code page": "é\n".encode("cp1252") + CLEAN.replace("->", "→").encode(),
    **{name: ACCENTED.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "cp1251": edit("all levels", "все уровни").encode("cp1251"),
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\u2028")},
    "no last newline": CLEAN.rstrip(),
    "DOS end of file": CLEAN.rstrip() + "\x1a",
}


@pytest.mark.parametrize("form", SAME)
def test_ordinary_file_gives_the_clean_cross_sections(form):
    gas = read(SAME[form])
    assert contents(gas) == EXPECTED
    assert gas._warnings == ()


REFUSED = {
    "cut in a row": (CLEAN[: CLEAN.index("2.5e-20")], "line 20: the IONIZATION block of Ar is cut short.*download"),
    "cut in a number": (CLEAN[: CLEAN.index("2.5e-20")] + "2.5e-2", "line 20: .*cut short"),
    "cut in a header": (CLEAN[: CLEAN.index("COMMENT")], "line 10: .*cut short.*Mend or delete"),
    "cut in a name": (CLEAN + "EXCITATION\nA", "line 37: .*cut short"),
    "cut after a keyword": (CLEAN + "EXCITATION\n", "line 37: .*cut short"),
    "cut in lower case": (CLEAN + "excitation\nAr\n12.0\n", "line 37: .*cut short"),
    "no table before lower case": (edit("ATTACHMENT", "EXCITATION\nAr\n12\nattachment"), "line 30: .*cut short"),
    "no closing dashes": (edit("1.0e-21\n-----", "1.0e-21"), "line 10: .*cut short"),
    "no opening dashes": (edit("levels\n-----", "levels"), "line 10: .*two lines of dashes"),
    "no dashes at all": (CLEAN + "notes\n1.0 1e-20\n2.0 1e-20\n", "line 38: .*no keyword"),
    "one row": (edit("2.0 0.0\n4.0 1.0e-23\n", ""), "line 30: .*two or more rows"),
    "row above the dashes": (edit("-----\n11.5 0.0", "11.5 0.0\n-----"), "line 10: .*'11.5 0.0'.*into the table"),
    "row below the dashes": (edit("1000.0 1.0e-21\n-----", "-----\n\n1000.0 1.0e-21"), "line 19: .*after its closing"),
    "scale factors": (edit("11.5\n", "11.5\n1.0 0.5\n"), "line 10: .*scale factors"),
    "negative value": (edit("5.0e-21", "-5.0e-21"), "line 16: '20.5 -5.0e-21' holds a negative.*Mend"),
    "negative energy": (edit("\n0.0 6", "\n-1.0 6"), "line 5: .*negative"),
    "NaN": (edit("5.0e-21", "NaN"), "line 16: .*NaN value. Mend"),
    "infinite": (edit("5.0e-21", "5e999"), "line 16: .*Mend"),
    "Fortran overflow": (edit("5.0e-21", "*******"), "line 16: expected an energy and a cross section"),
    "missing value": (edit(" 5.0e-21", ""), "line 16: expected"),
    "missing value with decimal commas": (edit(" 5.0e-21", "").replace(".", ","), "line 16: expected"),
    "split exponent": (edit("5.0e-21", "5.0 e-21"), "line 16: expected"),
    "times ten": (edit("5.0e-21", "5.0 x 10^-21"), "line 16: expected"),
    "thousands": (edit("1000.0 1.0", "1,000 1.0"), "line 17: .*thousands"),
    "commas for both": (rows(r"\1,\2").replace(".", ","), "line 1: .*Separate the columns"),
    "missing energy loss": (edit("11.5\n", ""), "line 10: .*energy loss in eV is missing. Give it"),
    "unreadable energy loss": (edit("11.5\n", "12.O\nPARAM.: E = 11.5 eV\n"), "line 10: .*cannot read '12.O'"),
    "energy loss in meV": (edit("11.5\n", "290 meV\n"), "line 10: .*cannot read '290 meV'"),
    "negative ionization energy": (edit("15.8\n", "-15.8\n"), "line 20: .*positive"),
    "missing mass ratio": (edit("1.5e-5\n", ""), "line 1: .*mass ratio m/M is missing"),
    "mass in place of its ratio": (edit("1.5e-5", "39.9"), "line 1: .*electron's mass over"),
    "zero weight": (edit("-> Ar*\n11.5", "<-> Ar*\n11.5 0"), "line 10: .*weight_ratio"),
    "no target": (edit("Ar -> Ar*\n", ""), "line 10: .*names no target"),
    "misspelt keyword": (edit("EXCITATION", "EXCITATON"), "line 15: .*'EXCITATON'. Did you mean 'EXCITATION'"),
    "misspelt first keyword": (edit("ELASTIC", "ELASTC"), "line 5: .*Did you mean 'ELASTIC'"),
    "no keyword": (edit("EXCITATION\n", ""), "line 14: the block of Ar has rows of numbers but no keyword"),
    "no elastic data": (CLEAN[CLEAN.index("EXCITATION") :], "line 1: Ar has no elastic data. Add"),
    "two tables joined": (block("ELASTIC", "Ar", 1e-5, [(e % 9, 1e-20) for e in range(18)]), "line 14: .*Keep one"),
    "two sets": (CLEAN + CLEAN, "line 37: two sets for Ar.*line 1. Delete one"),
    "XML": ('<?xml version="1.0"?>\n<lxcat/>', "line 1: this is XML or HTML.*TXT"),
    "HTML": (f"\n<!DOCTYPE html><pre>\n{CLEAN}</pre>", "line 1: this is XML or HTML"),
    "empty": ("", "is empty"),
    "blank": (codecs.BOM_UTF8 + b" \r\n", "is empty"),
    "archive": (b"PK\x03\x04\x14\x00\x00\x00" + bytes(range(256)), "is not a text file; unpack"),
    "only a table": ("1 1e-20\n2 1e-20\n", "holds no cross sections"),
}


@pytest.mark.parametrize("fractions", ["Ar", None])
@pytest.mark.parametrize("form", REFUSED)
def test_damaged_file_is_refused_with_its_line(form, fractions):
    content, message = REFUSED[form]
    with pytest.raises(bte.InputError, match=rf"^gas\.txt,? {message}"):
        read(content, fractions)


WHOLE_FILE = (
    "cut after a keyword",
    "no dashes at all",
    "no target",
    "XML",
    "HTML",
    "empty",
    "blank",
    "archive",
    "only a table",
)


@pytest.mark.parametrize("form", [form for form in REFUSED if form not in WHOLE_FILE])
def test_flaw_in_another_gas_stops_nothing(form):
    for text in (NEON + "\n" + REFUSED[form][0], REFUSED[form][0] + "\n" + NEON):
        gas = read(text, "Ne")
        assert (contents(gas), gas._warnings) == (contents(read(NEON, "Ne")), ())


SORTED = {
    "swapped": (edit("30.0 1.5e-20\n100.0 2.5e-20", "100.0 2.5e-20\n30.0 1.5e-20"), "line 26: .*sorted"),
    "falling": (edit("2.0 0.0\n4.0 1.0e-23\n6.0", "6.0 0.0\n4.0 1.0e-23\n2.0"), "line 34: .*reversed"),
}


@pytest.mark.parametrize("form", SORTED)
def test_energies_out_of_order_are_sorted_with_a_warning(form):
    gas = read(SORTED[form][0])
    assert contents(gas) == EXPECTED
    with pytest.warns(bte.PhysicsWarning, match=f"gas.txt, {SORTED[form][1]}"):
        bte.steady(gas, field=50, terms=2)


DOUBTED = {
    "cut after a row": (CLEAN[: CLEAN.index("100.0 2.5")], "line 20: .*may be cut short"),
    "cut before a line end": (CLEAN[: CLEAN.index("2.5e-20")] + "2.5e-20", "line 20: .*may be cut short"),
    "cm²": (edit("8.0e-20", "8.0e-16"), "line 1: .*looks like cm²"),
    "small process in cm²": (edit("4.0 1.0e-23\n6.0", "6.5 5.0e-18\n9.0"), "line 30: .*looks like cm²"),
    "Å²": (edit("5.0e-21", "0.5"), "line 10: .*looks like Å²"),
    "stated units": (edit("COMMENT: all levels", "COLUMNS: Energy (eV) | Cross section (cm2)"), "line 10: .*cm2"),
    "space in a number": (edit("1000.0 1.0", "100 000 1.0"), "line 17: .*more numbers"),
    "rows joined": (edit("1.5e-20\n", "1.5e-20 "), "line 25: .*more numbers"),
    "year as the loss": (edit("11.5\nCOMMENT:", "1985 data,"), "line 10: .*below its energy loss of 1985"),
    "target's case": (edit("Ar -> Ar^-", "AR -> Ar^-"), "line 30: .*is not used for Ar"),
    "no arrow before the product": (edit("Ar -> Ar^-", "Ar Ar^-"), "line 30: .*is not used for Ar"),
    "reaction as the target": (edit("Ar -> Ar^-", "e + Ar -> Ar^-"), "line 30: .*is not used for Ar"),
    "mistyped target": (edit("Ar -> Ar*", "At -> Ar*"), "line 10: .*is not used for Ar"),
    "keyword commented out": (edit("EXCITATION", "#EXCITATION"), "line 15: .*left out"),
    "pasted twice": (CLEAN + CLEAN[CLEAN.index("ATTACHMENT") :], "line 37: .*repeats that of line 30"),
    "tiny attachment": (edit("1.0e-23", "1.0e-40"), "line 30: .*COMMENT: 3-body"),
    "large three-body": (edit("Ar^-\n", "Ar^-\nCOMMENT: 3-body\n"), "line 30: .*used as it stands"),
    "rotation with no loss": (
        CLEAN + block("ROTATIONAL", "SPECIES: e / Ar", "", [(0, 0), (1, 1e-20)]),
        "line 37: .*left out",
    ),
}


@pytest.mark.parametrize("form", DOUBTED)
def test_doubtful_file_warns_with_its_line(form):
    (warning,) = read(DOUBTED[form][0])._warnings
    assert re.match(f"gas.txt, {DOUBTED[form][1]}", warning)


def test_a_last_table_without_closing_dashes_keeps_every_row():
    assert contents(read(CLEAN.rstrip("-\n") + "\n")) == EXPECTED


@pytest.mark.parametrize("filler", [" ", "1", "\r", "-", "(", "E + ", "1 1\n", "elastic\n"])
def test_long_runs_do_not_stall_the_reader(filler):
    run = filler * (100_000 // len(filler))
    for text in (edit("Ar -> Ar*", f"Ar{run}x"), edit("5.0e-21", f"5{run}x"), f"1{run}x\n{CLEAN}"):
        try:
            assert read(text).processes
        except bte.InputError as error:
            assert len(str(error)) < 1000
