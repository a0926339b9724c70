"""Files of measured swarm data, with invented numbers."""

import numpy as np
import pytest

import petscbte as bte
from petscbte.inputs.measured.reading import read_measured
from petscbte.inputs.measured.units import measured_unit_size

# SPECIES stands on line 3, and the rows on lines 9 and 10.
DOWNLOAD = """DATABASE: Invented database
COMMENT: A remark on the whole group, at 4 K, with DL/mu.
SPECIES: e / He
PROCESS: Characteristic energy (D/mu)
PARAM.:  Tgas = 77 K
COMMENT: Smith DL 1990.
COLUMNS: Reduced electric field (Td) | Energy (eV)
-----------------------------
 1.0e-1\t5.0e-2
 2.0e+0\t8.0e-1
-----------------------------
"""
SHEET = "field (Td),drift_velocity (m/s)\n1,5000\n2,7000\n"


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(text, species=("He",), encoding="utf-8"):
        (tmp_path / "data").write_bytes(text.encode(encoding))
        return read_measured("data", species)

    return read


def download(process, column, comment="Smith 1990"):
    text = DOWNLOAD.replace("Characteristic energy (D/mu)", process).replace("Energy (eV)", column)
    return text.replace("Smith DL 1990", comment)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (DOWNLOAD, "utf-8"),
        (DOWNLOAD.replace("\n", "\r\n"), "utf-16"),
        (DOWNLOAD.replace(".0e", ",0e").replace("\t", ";"), "utf-8-sig"),
        (DOWNLOAD.replace("\t", ",").replace("\n", ",,\n"), "utf-8"),
    ],
)
def test_download(read, text, encoding):
    (one,), warnings = read(text, encoding=encoding)
    assert (one.name, one.observable.symbol, one.gas_temperature) == ("Smith DL 1990", "D_T/μ", 77)
    assert (one.field.tolist(), one.values.tolist(), one.lines, warnings) == ([0.1, 2], [0.05, 0.8], [9, 10], [])


@pytest.mark.parametrize(
    ("process", "column", "comment", "symbol", "taken_as", "size"),
    [
        ("Characteristic energy (D/mu)", "Energy (eV)", "Smith\n   1990 (DL/mu)", "D_L/μ", "bulk, temporal", 1),
        ("Mobility x gas density (&mu;N)", "Mobility ((m.V.s)-1)", "Smith", "μN", "bulk, temporal", 1),
        ("Drift velocity", "Velocity (cm/s)", "Smith, flux", "W", "flux, temporal", 1e-2),
        ("Diffusion x gas density (NDz)", "Diffusion (1E20/ms)", "Smith", "N·D_L", "bulk, temporal", 1e20),
        ("Diffusion x gas density (DN)", "Diffusion ((m.s)-1)", "Smith (NDT)", "N·D_T", "bulk, temporal", 1),
        ("Reduced Townsend coefficient (alpha/N)", "Coefficient (m2)", "Smith", "α/N", "spatial", 1),
        ("Reduced Townsend coefficient", "Coefficient (cm2)", "(alpha-eta)/N", "(α−η)/N", "spatial", 1e-4),
        ("Reduced attachment coefficient (eta/N)", "Coefficient (m2)", "Smith", "η/N", "spatial", 1),
    ],
)
def test_each_coefficient_gets_its_own_definition(read, process, column, comment, symbol, taken_as, size):
    (one,), _ = read(download(process, column, comment))
    assert (one.observable.symbol, one.observable.taken_as) == (symbol, taken_as)
    np.testing.assert_allclose(one.values, size * np.array([0.05, 0.8]))


@pytest.mark.parametrize(("comment", "temperature"), [("Smith 1990", None), ("Smith 1990 (195K)", 195)])
def test_temperature_of_a_set_without_parameters(read, comment, temperature):
    (one,), _ = read(DOWNLOAD.replace("PARAM.:  Tgas = 77 K\n", "").replace("Smith DL 1990", comment))
    assert one.gas_temperature == temperature


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (DOWNLOAD.replace("e / He", "e / Ne"), "the sets of 'e / Ne' are left out"),
        (DOWNLOAD.replace("e / He", "He^+ / He"), "the sets of 'He^+ / He' are left out"),
        (download("Energy mobility x gas density", "Mobility ((m.V.s)-1)"), "no coefficient that can be compared"),
        (download("Diffusion x gas density (DN)", "Diffusion ((m.s)-1)"), "direction is unclear"),
        (DOWNLOAD.replace("Smith DL", "DT/mu and DL/mu"), "direction is unclear"),
        (DOWNLOAD.replace("Reduced electric field (Td)", "Gas temperature (K)"), "not the reduced field"),
    ],
)
def test_set_that_cannot_be_compared_is_named(read, other, reason):
    sets, (warning,) = read(DOWNLOAD + other)
    assert len(sets) == 1 and warning.startswith("data, line 14: ") and reason in warning
    with pytest.raises(bte.InputError, match="holds no set that can be compared"):
        read(other)


def test_data_of_a_pure_gas_are_not_those_of_its_mixture(read):
    with pytest.raises(bte.InputError, match=r"the gas is He \+ Ne"):
        read(DOWNLOAD, ("He", "Ne"))
    assert len(read(DOWNLOAD, ("He", "He(2S3)"))[0]) == 1


def test_unused_parameter_is_named(read):
    assert read(DOWNLOAD.replace("77 K", "77 K, p = 10 bar"))[1] == [
        "data, line 5: 'p = 10 bar' is not used in the comparison."
    ]


def test_sheet_has_a_set_for_each_column_and_temperature(read):
    text = "E/N;T;W;flux_mobility\nmTd;K;10^5 cm/s;1/(V cm s)\n500;77;3,5;\n900;293;4,5;5e22\n950;293;;4e22\n"
    sets, _ = read(text)
    assert [(one.observable.taken_as, one.gas_temperature, one.lines) for one in sets] == [
        ("bulk, temporal", 77, [3]),
        ("bulk, temporal", 293, [4]),
        ("flux, temporal", 293, [4, 5]),
    ]
    np.testing.assert_allclose([sets[0].field[0], sets[0].values[0], sets[2].values[1]], [0.5, 3500, 4e24])


def test_title_of_a_sheet_gives_its_temperature(read):
    assert read(SHEET)[0][0].gas_temperature is None
    assert read("Helium at 77 K\n" + SHEET)[0][0].gas_temperature == 77


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (DOWNLOAD.replace("8.0e-1", "8.0e-1 3"), 10, "expected 2 numbers"),
        (DOWNLOAD.replace("8.0e-1", "n/a"), 10, "expected 2 numbers"),
        (DOWNLOAD.replace("8.0e-1", "nan"), 10, "not a finite number"),
        (DOWNLOAD.replace("8.0e-1", "-0.8"), 10, "cannot be negative"),
        (DOWNLOAD.replace("2.0e+0", "1,500"), 10, "thousands or decimals"),
        (DOWNLOAD.replace("1.0e-1", "0"), 9, "field must be above 0"),
        (DOWNLOAD.replace("(eV)", "(J)"), 7, "cannot convert the unit 'J'"),
        (DOWNLOAD.replace(" (eV)", ""), 7, "needs a unit"),
        (DOWNLOAD.replace("77 K", "cold"), 5, "gas temperature"),
        (DOWNLOAD.replace("77 K", "-77 K"), 5, "gas temperature"),
        (DOWNLOAD.rstrip("-\n"), 8, "cut short"),
        (DOWNLOAD.partition("-----")[0], 3, "has no table"),
        (DOWNLOAD + "3.0 1.0\n", 12, "outside a table"),
        (DOWNLOAD.replace("SPECIES: e / He\n", ""), 7, "no line SPECIES"),
        ("ELASTIC\nHe\n1e-4\n-----\n0 5e-20\n-----\n", 1, "Give it with -x"),
        (SHEET.replace(" (m/s)", ""), 1, "needs its unit"),
        (SHEET.replace("(Td)", "(V/cm)"), 1, "cannot convert the unit 'V/cm' to Td"),
        (SHEET.replace("drift_velocity", "drift_velocty"), 1, "Did you mean 'drift_velocity'"),
        (SHEET.replace("2,", ","), 3, "the value is missing"),
        (SHEET.replace("7000", "fast"), 3, "not a finite number"),
        (SHEET.replace("2,", "# now at 77 K\n2,"), 3, "which rows are at 77 K"),
        ("field (Td),T (K)\n1,300\n", 2, "a measured coefficient"),
        ("field (Td),E/N (Td),W (m/s)\n1,1,300\n", 2, "are the same"),
    ],
)
def test_bad_input_is_refused_by_its_line(read, text, line, words):
    with pytest.raises(bte.InputError, match=rf"^data\b.*\bline {line}\b") as refusal:
        read(text)
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("written", "wanted", "size"),
    [
        ("cm/µs", "m/s", 1e4),
        ("10⁶ cm s⁻¹", "m/s", 1e4),
        ("10-18 cm2", "m2", 1e-22),
        ("V cm^2", "Td", 1e17),
        ("1/V/cm/s", "1/(V m s)", 100),
        ("1e24 (mVs)-1", "1/(V m s)", 1e24),
        ("cm3/s", "m3/s", 1e-6),
        ("V", "eV", 1),
        ("CM/S", "m/s", 1e-2),
    ],
)
def test_units(written, wanted, size):
    assert measured_unit_size(written, wanted) == pytest.approx(size, rel=1e-14, abs=0)


@pytest.mark.parametrize("written", ["106 cm/s", "cm/s x 10^6", "m/ms", "Mm/s", "cm2/s", ""])
def test_unit_that_might_be_misread_is_refused(written):
    with pytest.raises(bte.InputError, match="cannot convert"):
        measured_unit_size(written, "m/s")
