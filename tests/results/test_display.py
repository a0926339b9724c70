"""The tables that a person reads."""

import dataclasses

import pytest

from petscbte.results import display


def column(table, symbol):
    index = [heading for heading, _ in table.headings].index(symbol)
    return [row[index] for row in table.rows]


def test_tables_are_rectangular_and_fit_a_terminal(any_result):
    record = any_result._record
    for table in (*display.tables(record), display.rates_table(record)):
        assert all(len(row) == len(table.headings) for row in table.rows)
    lines = repr(any_result).splitlines()
    assert all(map(str.isprintable, lines)) and max(map(len, lines[1:])) <= 104


def test_steady_table(example):
    (table,) = display.tables(example("steady")._record)
    assert table.title == "Ar: steady state, T = 300 K"
    assert table.headings[:3] == [("E/N", "Td"), ("energy", "eV"), ("drift", "m/s")]
    assert table.rows[1][:3] == ["100", "6.8214", "7.801e+04"]
    assert column(table, "k_ion") == ["<1e-22", "7.895e-17", "3.833e-15"]
    assert "truncation" in table.remarks[0] and "k_att" not in dict(table.headings)


def test_what_varies_has_a_column(example):
    assert column(display.tables(example("grid")._record)[0], "T") == ["300"] * 3 + ["3000"] * 3
    assert column(display.tables(example("hostile sweep")._record)[0], "=1+1") == ["0.1", "0.2", "0.3"]
    assert column(display.tables(example("magnetic")._record)[0], "E×B drift")[0] == "0"


def test_long_table_is_cut(example):
    (table,) = display.tables(example("transients")._record, 3)
    assert len(table.rows) == 3 and table.remarks[0] == "... and 7 more rows"


def test_failures_show(example):
    assert display.tables(example("failed")._record)[0].rows[0] == ["10", *["-"] * 6, "FAILED"]


def test_unconverged_mode_has_no_time(example):
    record = example("spectrum")._record
    flags = record.values["mode_converged"] & [False, True, True]
    table = display.tables(dataclasses.replace(record, values=record.values | {"mode_converged": flags}))[1]
    assert column(table, "relaxation") == ["-", "8.651e-10", "8.651e-10"]
    assert column(table, "converged")[0] == "NO: unresolved"
    assert "l = 1" in table.title and "still moved" in table.remarks[0]


def test_dsmc_shows_standard_errors(example):
    record = example("dsmc")._record
    assert column(display.tables(record)[0], "energy") == ["10.210 ±0.15%"]
    assert display.rates_table(record).rows[2] == ["500", "Ar -> Ar+", "3.881e-15", "2.7e-17"]


def test_rates_have_a_row_for_each_time_and_process(example):
    table = display.rates_table(example("transient")._record)
    assert len(table.rows) == 12 and table.rows[-1] == ["4.000e-09", "500", "Ar -> Ar+", "3.818e-15"]


def test_maxwellian_column(example):
    record = example("steady")._record
    doubled = {name: 2 * value for name, value in record.values["rates"].items()}
    table = display.rates_table(dataclasses.replace(record, values=record.values | {"maxwellian_rates": doubled}))
    assert table.headings[-1] == ("Maxwellian", "m3/s") and table.rows[5] == [
        "100",
        "Ar -> Ar+",
        "7.895e-17",
        "1.579e-16",
    ]


def test_html_has_no_markup_from_names(example):
    for name in ("hostile", "hostile sweep"):
        text = example(name)._repr_html_()
        assert "&lt;b&gt;" in text and "<b>" not in text
    assert "<td>6.8214</td>" in example("steady")._repr_html_()


def test_sweep_of_spectra_has_one_table_of_times(example):
    result = example("spectra")
    _, table = display.tables(result._record)
    assert column(table, "E/N") == ["30", "100"]
    longest = column(table, "τ_1")
    assert [float(cell.rstrip("*")) for cell in longest] == pytest.approx(result.relaxation_times.max(axis=1), rel=1e-3)
    assert all(cell.endswith("*") for cell in longest) and "oscillates" in table.remarks[0]
    assert [symbol for symbol, _ in table.headings] == ["E/N", "τ_1", "τ_2"]  # of three modes, two are a pair


def test_sweep_of_spectra_counts_unconverged_modes_and_gives_them_no_time(example):
    record = example("spectra")._record
    flags = record.values["mode_converged"] & [[False], [True]]
    values = record.values | {"mode_converged": flags, "mode_status": flags.astype(int)}
    _, table = display.tables(dataclasses.replace(record, values=values))
    assert table.rows[0] == ["30", "-", "-", "3"] and column(table, "not converged")[1] == "0"
    assert any("still moved" in remark for remark in table.remarks)


def test_sweep_of_perturbed_spectra_says_that_slower_modes_may_exist(example):
    _, table = display.tables(example("perturbed spectra")._record)
    assert "that l = 1 excites most" in table.title and any("may last longer" in remark for remark in table.remarks)
