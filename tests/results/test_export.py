"""Exports, read back by parsers as strict as those of the programs that they are for."""

import dataclasses
import json
import re

import numpy as np
import pytest
from models import attaching_mixture, ramp
from numpy.testing import assert_allclose
from scipy import constants

import petscbte as bte
from petscbte.results.export import FORMATS
from petscbte.results.result import Result

FIELDS = [200.0, 50.0, 100.0]
RISING = np.argsort(FIELDS)
INDEX = "petscbte-index.json"
MOBILITY = "Mobility *N (1/m/V/s)"


@pytest.fixture(scope="module")
def gas():
    return attaching_mixture()


@pytest.fixture(scope="module")
def sweep(gas):
    return bte.steady(gas, field=FIELDS, terms=2)


@pytest.fixture(scope="module")
def maxwell():
    return bte.steady(bte.Gas.builtin("maxwell"), field=[0, 1, 2], terms=2)


def altered(result, without=(), values=None, conditions=None, **fields):
    record = result._record
    kept = {name: value for name, value in record.values.items() if name not in without}
    changes = {"values": kept | (values or {}), "conditions": record.conditions | (conditions or {})}
    return Result(dataclasses.replace(record, **changes, **fields))


def renamed(result, names):
    record = result._record
    rates = dict(zip(names, record.values["rates"].values(), strict=True))
    return altered(result, values={"rates": rates}, processes=dict(zip(names, record.processes.values(), strict=True)))


def bolsig(result, folder):
    """The conditions, and each table by its title."""
    result.export(folder / "out.dat", "bolsig")
    _, conditions, *blocks, end = (folder / "out.dat").read_text("ascii").split("\n \n \n")
    assert end == ""
    tables = {}
    for block in blocks:
        heading, *rows = block.split("\n")
        if heading.startswith("C"):
            assert rows.pop(0) == "E/N (Td)\tRate coefficient (m3/s)"
        fields, values = np.array([row.split("\t") for row in rows], dtype=float).T
        assert_allclose(fields, np.sort(np.ravel(result.field)))
        tables[re.sub(r"^E/N \(Td\) *\t", "", heading).rstrip()] = values
    return {line[:40].strip(): float(line[40:]) for line in conditions.split("\n")}, tables


def afivo(result, folder):
    result.export(folder / "out.txt", "afivo")
    header, *blocks = (folder / "out.txt").read_text("ascii").split("\n\n")
    assert all(line.startswith("#") for line in header.split("\n"))
    found = [re.fullmatch(r"(.+)\n(?:COMMENT:.*\n)*-{5,}\n((?:\d.*\n)+)-{5,}\n?", block) for block in blocks]
    return {match[1]: np.loadtxt(match[2].splitlines()) for match in found}


def names_in(folder):
    return {path.name for path in folder.iterdir()}


def table(path):
    return np.loadtxt(path, comments=None).T


def test_bolsig_holds_the_result_by_rising_field(sweep, tmp_path):
    conditions, tables = bolsig(sweep, tmp_path)
    assert (conditions["Gas temperature (K)"], conditions["Mole fraction B"]) == (300, 0.25)
    assert (conditions["Growth model"], conditions["Energy sharing"]) == (1, 1)
    expected = {
        "Mean energy (eV)": sweep.mean_energy,
        MOBILITY: sweep.mobility,
        "Bulk mobility *N (1/m/V/s)": sweep.bulk_drift_velocity / (1e-21 * sweep.field),
        "Diffusion coefficient *N (1/m/s)": sweep.transverse_diffusion,
        "Longitud. diffusion coef. *N (1/m/s)": sweep.longitudinal_diffusion,
        "Energy diffusion coef. *N (1/m/s)": sweep.energy_diffusion,
        "Townsend ioniz. coef. alpha/N (m2)": sweep.townsend_ionization,
        "Townsend attach. coef. eta/N (m2)": sweep.townsend_attachment,
        "C1    A    Elastic": sweep.rates["A elastic"],
        "C2    A    Excitation    0.020 eV": sweep.rates["A -> A(r)"],
        "C3    A    Excitation    6.00 eV": sweep.rates["A -> A*"],
        "C4    A    Ionization    12.00 eV": sweep.ionization_rate / 0.75,
        "C5    B    Attachment": sweep.attachment_rate / 0.25,
        "C6    B    Elastic": sweep.rates["B elastic"],
    }
    assert [title for title in tables if title in expected] == list(expected)
    for title, values in expected.items():
        assert_allclose(tables[title], values[RISING], rtol=1e-7, err_msg=title)
    text = (tmp_path / "out.dat").read_text()
    assert text.startswith("Written by petscbte") and "BOLSIG" not in text


def test_bolsig_counts_losses_as_positive(sweep, tmp_path):
    _, tables = bolsig(sweep, tmp_path)
    losses = [tables[f"{name} /N (eV m3/s)"] for name in ("Elastic power loss", "Inelastic power loss", "Growth power")]
    assert (np.array(losses)[:, -1] > 0).all()
    assert_allclose(sum(losses), tables[MOBILITY] * (1e-21 * np.sort(FIELDS)) ** 2, rtol=1e-4)
    assert_allclose(sum(losses), tables["Power /N (eV m3/s)"], rtol=1e-4)


def test_bolsig_frequencies_are_those_of_a_maxwell_gas(maxwell, tmp_path):
    _, tables = bolsig(maxwell, tmp_path)
    for title in ("Total collision freq. /N (m3/s)", "Momentum frequency /N (m3/s)"):
        assert_allclose(tables[title], maxwell._record.values["rates"][next(iter(maxwell.rates))], rtol=1e-3)
    assert not [title for title in tables if re.search("ioniz|attach|Growth|Bulk mobility", title)]


def test_bolsig_mobility_leaves_out_the_gradient_of_spatial_growth(tmp_path):
    """At a constant collision frequency ν, μ = e/(mν) whatever the distribution is."""
    rate = 1e-12
    ionization = bte.Ionization(10, ramp(10, 1e-21))
    elastic = bte.Elastic(
        1e-4, lambda e: rate / np.sqrt(2 * constants.e * e / constants.m_e) - np.interp(e, *ramp(10, 1e-21))
    )
    result = bte.steady(bte.Gas([elastic, ionization]), field=300, terms=2, growth="spatial")
    conditions, tables = bolsig(result, tmp_path)
    exact = constants.e / constants.m_e / rate
    assert conditions["Growth model"] == 2 and result.mobility < 0.98 * exact
    assert_allclose(tables[MOBILITY], exact, rtol=1e-3)
    assert_allclose(tables["Energy mobility *N (1/m/V/s)"], 5 / 3 * exact, rtol=1e-3)
    assert_allclose(tables["Total collision freq. /N (m3/s)"], rate, rtol=1e-3)


def test_superelastic_collisions_move_no_number(gas, sweep, tmp_path):
    result = bte.steady(gas, field=100, terms=2, excitation_temperature=3000)
    (conditions, tables), (_, cold) = bolsig(result, tmp_path), bolsig(sweep, tmp_path)
    added = ["C7    A    De-excitation    0.020 eV", "C8    A    De-excitation    6.00 eV"]
    assert [title for title in tables if title[0] == "C"] == [title for title in cold if title[0] == "C"] + added
    assert_allclose(tables[added[1]], result.rates["A* -> A"], rtol=1e-7)
    assert conditions["Excitation temperature (K)"] == 3000 and "Total collision freq. /N (m3/s)" not in tables


def test_afivo_has_the_tables_that_its_reader_seeks(sweep, tmp_path):
    tables = afivo(sweep, tmp_path)
    expected = {
        "Mean energy (eV)": sweep.mean_energy,
        MOBILITY: sweep.mobility,
        "Diffusion coefficient *N (1/m/s)": sweep.transverse_diffusion,
        "Townsend ioniz. coef. alpha/N (m2)": sweep.ionization_rate / sweep.drift_velocity,
        "Townsend attach. coef. eta/N (m2)": sweep.attachment_rate / sweep.drift_velocity,
        "C4 A Ionization 12.00 eV": sweep.rates["A -> A^+"],
        "C5 B Attachment": sweep.rates["B attachment"],
    }
    for title, values in expected.items():
        assert_allclose(tables[title], np.c_[FIELDS, values][RISING], rtol=1e-7, err_msg=title)


def test_no_events_give_a_townsend_coefficient_of_zero_at_zero_field(maxwell, tmp_path):
    assert afivo(maxwell, tmp_path)["Townsend attach. coef. eta/N (m2)"].tolist() == [[0, 0], [1, 0], [2, 0]]


@pytest.mark.parametrize(("against", "other"), [("field", "mean_energy"), ("mean_energy", "field")])
def test_tables_are_bare_columns(sweep, tmp_path, against, other):
    sweep.export(tmp_path / "out", "tables", against=against)
    expected = {
        other: [getattr(sweep, other)],
        "mobility": [sweep.mobility],
        "bulk_longitudinal_diffusion": [sweep.bulk_longitudinal_diffusion],
        "power_inelastic": [sweep.power["inelastic"]],
        "rate_A_to_Astar": [sweep.rates["A -> A*"]],
        "rate_A_to_A+": [sweep.rates["A -> A^+"]],
    }
    if against == "mean_energy":
        expected["electron_moments"] = [sweep.mobility, sweep.transverse_diffusion]
    for name, columns in expected.items():
        rows = np.array([getattr(sweep, against), *columns])[:, RISING]
        assert_allclose(table(tmp_path / "out" / f"{name}.txt"), rows, rtol=1e-7, err_msg=name)
    index = json.loads((tmp_path / "out" / INDEX).read_text())["tables"]
    assert {*index, INDEX} == names_in(tmp_path / "out")
    assert index["rate_A_to_Astar.txt"]["columns"] == [against, "rates:A -> A*"]
    assert index["mobility.txt"]["units"] == [sweep.units[against], "1/(V m s)"]


def test_each_process_has_its_rate_over_the_drift(sweep, tmp_path):
    sweep.export(tmp_path, "tables")
    fields, ionization = table(tmp_path / "townsend_A_to_A+.txt")
    assert fields.tolist() == sorted(FIELDS)
    assert_allclose(ionization, (sweep.rates["A -> A^+"] / sweep.drift_velocity)[RISING], rtol=1e-7)
    attachment = sweep.fractions["B"] * table(tmp_path / "townsend_B_attachment.txt")[1]
    assert_allclose(attachment, table(tmp_path / "townsend_attachment.txt")[1], rtol=2e-7)
    entry = json.loads((tmp_path / INDEX).read_text())["tables"]["townsend_A_to_A+.txt"]
    assert (entry["columns"], entry["units"]) == (["field", "townsend:A -> A^+"], ["Td", "m2"])


def test_a_rate_over_the_drift_is_written_only_where_there_is_a_drift(maxwell, tmp_path):
    def townsend_tables(result):
        result.export(tmp_path, "tables")
        assert [table(file)[0].tolist() for file in tmp_path.glob("rate_*")] == [[0, 1, 2]]
        return [table(file)[0].tolist() for file in tmp_path.glob("townsend_*elastic.txt")]

    assert townsend_tables(maxwell) == [[1, 2]]
    noisy = altered(maxwell, values={"drift_velocity": maxwell.drift_velocity + 0.1}, kind="dsmc")
    assert townsend_tables(noisy) == [[1, 2]]
    assert townsend_tables(altered(maxwell, values={"drift_velocity": np.array([0.0, 0.0, 1.0])})) == []
    assert townsend_tables(altered(maxwell, without=["drift_velocity"])) == []
    assert townsend_tables(altered(maxwell, kind="periodic")) == []


def test_a_saved_result_exports_the_same(sweep, tmp_path):
    sweep.save(tmp_path / "run.h5")
    sweep.export(tmp_path / "first", "bolsig")
    bte.load(tmp_path / "run.h5").export(tmp_path / "second", "bolsig")
    assert (tmp_path / "first").read_text() == (tmp_path / "second").read_text()


def test_names_become_neither_paths_nor_one_file(sweep, tmp_path):
    names = ["../../CO", "Co", "co_2", "C:\\x\n-----", "Σ" * 300, "x" * 300]
    result = renamed(sweep, names)
    result.export(tmp_path / "out", "tables")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    index = json.loads((tmp_path / "out" / INDEX).read_text())["tables"]
    files = {entry["columns"][1]: file for file, entry in index.items()}
    assert len({file.lower() for file in index}) == len(index)
    for name in names:
        assert re.fullmatch(r"rate[\w+-]{0,110}\.txt", files[f"rates:{name}"], re.ASCII)
        assert_allclose(table(tmp_path / "out" / files[f"rates:{name}"])[1], result.rates[name][RISING], rtol=1e-7)
    assert len(afivo(altered(result, notes=("two\n\nlines",)), tmp_path)) == 5 + len(names)


def test_a_species_stays_one_word_of_a_title(tmp_path):
    result = bte.steady(bte.Gas([bte.Elastic(1e-3, 1e-19, target="N2(A, v0)")]), field=[1, 2], terms=2)
    assert "C1 N2(A__v0) Elastic" in afivo(result, tmp_path)


def test_only_the_quantities_that_a_result_has_are_written(sweep, tmp_path):
    result = altered(sweep, without=["power", "energy_mobility", "energy_diffusion", "max_energy"], kind="dsmc")
    assert not [title for title in bolsig(result, tmp_path)[1] if re.search("ower|Energy|Maximum", title)]
    result.export(tmp_path / "out", "tables")
    assert not [name for name in names_in(tmp_path / "out") if name.startswith(("power", "energy"))]


def test_means_over_a_cycle_go_into_tables(tmp_path):
    result = bte.periodic(bte.Gas.builtin("maxwell"), field=[1, 2], frequency=1e9, terms=2, tolerance=1e-2)
    result.export(tmp_path, "tables")
    assert_allclose(table(tmp_path / "mean_energy.txt"), [[1, 2], result.mean_energy], rtol=1e-7)
    assert not (tmp_path / "drift_velocity.txt").exists() and "amplitude" in (tmp_path / INDEX).read_text()


@pytest.mark.parametrize(
    ("formats", "change", "message"),
    [
        (FORMATS, {"kind": "transient"}, "cannot hold a result in time"),
        (FORMATS, {"failures": {1: "field = 50 Td: diverged"}}, "1 of 3 cases failed, first at field = 50 Td"),
        (FORMATS, {"conditions": {"gas_temperature": np.array([300, 300, 400])}}, "differ in gas_temperature"),
        (FORMATS, {"conditions": {"fractions": {"A": np.array([1, 1, 0.5])}}}, "differ in fractions"),
        (FORMATS, {"conditions": {"field": np.array([50, 9, 50 + 1e-9])}}, "field 50 Td occurs more than once"),
        (FORMATS, {"values": {"mobility": np.array([1, 1, np.nan])}}, "mobility: it has no finite value at 100 Td"),
        (FORMATS, {"values": {"townsend_attachment": np.array([1, np.inf, 1])}}, "no finite value at 50 Td"),
        (FORMATS[:2], {"without": ["transverse_diffusion"], "kind": "dsmc"}, "needs transverse_diffusion.*dsmc"),
        (FORMATS[:2], {"conditions": {"magnetic_field": np.full(3, 100)}}, "magnetic field"),
        (FORMATS[:2], {"kind": "periodic"}, "no means over a cycle"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(sweep, tmp_path, formats, change, message):
    for format in formats:
        with pytest.raises(bte.InputError, match=message):
            altered(sweep, **change).export(tmp_path / "out", format)
    assert not names_in(tmp_path)


def test_the_count_of_rows_must_suit_the_reader(tmp_path):
    one = bte.steady(bte.Gas.builtin("maxwell"), field=1, terms=2)
    for format in ("afivo", "tables"):
        with pytest.raises(bte.InputError, match="at least two fields"):
            one.export(tmp_path / "out", format)
    with pytest.raises(bte.InputError, match="at most 1500 fields"):
        altered(one, conditions={"field": np.arange(1501.0)}, shape=(1501,)).export(tmp_path / "out", "afivo")


def test_a_mean_energy_that_falls_is_no_first_column(sweep, tmp_path):
    result = altered(sweep, values={"mean_energy": np.array([2.5, 1.0, 3.0])})
    with pytest.raises(bte.InputError, match=r"does not rise.*3 eV at 100 Td and 2\.5 eV at 200 Td"):
        result.export(tmp_path, "tables", against="mean_energy")
    result.export(tmp_path, "tables")
    assert table(tmp_path / "mean_energy.txt").tolist() == [[50, 100, 200], [1, 3, 2.5]]


@pytest.mark.parametrize(
    ("format", "against", "message"),
    [
        ("BOLSIG+", "field", "Did you mean 'bolsig'"),
        ("tables", "energy", "Did you mean 'mean_energy'"),
        ("afivo", "mean_energy", "always against the field"),
        (None, "field", "must be one of bolsig, afivo, tables"),
    ],
)
def test_wrong_options_are_named(sweep, tmp_path, format, against, message):
    with pytest.raises(bte.InputError, match=message):
        sweep.export(tmp_path / "out", format, against=against)


def test_molar_tables_are_per_mole_and_say_so(sweep, tmp_path):
    sweep.export(tmp_path / "plain", "tables", against="mean_energy")
    sweep.export(tmp_path / "molar", "tables", against="mean_energy", molar=True)
    plain, molar = (json.loads((tmp_path / folder / INDEX).read_text()) for folder in ("plain", "molar"))
    for file in plain["tables"]:
        unit = None
        if file.startswith(("rate_", "ionization_rate", "attachment_rate")):
            unit = "m3/(mol s)"
        elif file.startswith("townsend"):
            unit = "m2/mol"
        expected = table(tmp_path / "plain" / file)
        expected[1:] *= 6.02214076e23 if unit else 1
        assert_allclose(table(tmp_path / "molar" / file), expected, rtol=2e-7, err_msg=file)
        assert molar["tables"][file]["units"][1] == (unit or plain["tables"][file]["units"][1])
    assert "Note: rates are per molecule of gas, in m3/s." in plain["about"]
    assert "Note: rates are per mole of gas, in m3/(mol s)." in molar["about"]


@pytest.mark.parametrize(
    ("format", "molar", "message"),
    [("bolsig", True, "only tables"), ("afivo", True, "only tables"), ("tables", "no", "True or False")],
)
def test_molar_takes_effect_or_is_refused(sweep, tmp_path, format, molar, message):
    with pytest.raises(bte.InputError, match=message):
        sweep.export(tmp_path / "out", format, molar=molar)


def only(result, names, rates=()):
    """The result as `quantities` leaves it."""
    values = result._record.values
    kept = {*names, "mean_energy", "error", "converged", "terms", "splines", "max_energy"}
    some_rates = {"rates": {name: values["rates"][name] for name in rates}} if rates else None
    return altered(result, without=set(values) - kept, values=some_rates)


def test_some_rates_keep_their_numbers_and_give_no_total(sweep, tmp_path):
    result = only(sweep, ["mobility", "transverse_diffusion", "attachment_rate"], ["A -> A^+", "B elastic"])
    assert list(bolsig(result, tmp_path)[1]) == [
        "Electric field / N (Td)",
        "Mean energy (eV)",
        MOBILITY,
        "Diffusion coefficient *N (1/m/s)",
        "Momentum frequency /N (m3/s)",
        "Total attachment freq. /N (m3/s)",
        "Maximum energy",
        "C4    A    Ionization    12.00 eV",
        "C6    B    Elastic",
    ]


def test_afivo_needs_no_rates(sweep, tmp_path):
    needed = ["mobility", "transverse_diffusion", "townsend_ionization", "townsend_attachment"]
    tables = afivo(only(sweep, needed), tmp_path)
    assert len(tables) == 5
    assert_allclose(tables["Townsend ioniz. coef. alpha/N (m2)"][:, 1], sweep.townsend_ionization[RISING], rtol=1e-7)
    with pytest.raises(bte.InputError, match=r"needs townsend_attachment.*add this one"):
        afivo(only(sweep, needed[:3]), tmp_path)


def test_tables_of_some_quantities_keep_their_names(sweep, tmp_path):
    result = only(renamed(sweep, ["CO", "Co", "c", "d", "e", "f"]), ["mobility"], ["Co"])
    result.export(tmp_path, "tables", against="mean_energy")
    assert names_in(tmp_path) == {INDEX, "field.txt", "mobility.txt", "rate_Co_2.txt"}


def test_a_mobility_under_spatial_growth_is_not_written_unconverted(gas, tmp_path):
    result = bte.steady(gas, field=200, terms=2, growth="spatial")
    with pytest.raises(bte.InputError, match="needs townsend_ionization"):
        only(result, ["mobility", "transverse_diffusion"]).export(tmp_path / "out", "bolsig")
