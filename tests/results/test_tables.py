"""CSV, JSON and data frames."""

import csv
import dataclasses
import json
import sys

import numpy as np
import pytest

import petscbte as bte


@pytest.fixture
def saved(tmp_path):
    def read(result, suffix):
        path = tmp_path / f"run.{suffix}"
        result.save(path)
        with open(path, newline="", encoding="utf-8") as stream:
            return json.load(stream, parse_constant=pytest.fail) if suffix == "json" else list(csv.DictReader(stream))

    return read


def test_all_formats_hold_the_exact_values(any_result, saved):
    energies = np.ravel(any_result.mean_energy)
    rows = saved(any_result, "json")["results"]
    np.testing.assert_array_equal(np.array([row["mean_energy"] for row in rows], dtype=float), energies)
    if any_result.kind == "spectrum":
        energies = np.repeat(energies, [max(len(row["modes"]), 1) for row in rows])
    np.testing.assert_array_equal([float(row["mean_energy [eV]"]) for row in saved(any_result, "csv")], energies)
    np.testing.assert_array_equal(any_result.to_dataframe().get("mean_energy", []), energies)


def test_json_says_what_it_is_about(example, saved):
    content = saved(example("steady"), "json")
    assert (content["format_version"], content["kind"], content["units"]["mobility"]) == (1, "steady", "1/(V m s)")
    assert "time" not in content["units"] and len(content["gas_sha256"]) == 64
    assert "Phelps" in content["sources"][0]["citations"][0]
    row = content["results"][1]
    assert (row["field"], row["fractions"], row["growth"], row["converged"]) == (100, {"Ar": 1}, "temporal", True)
    assert row["rates"]["Ar -> Ar+"] == example("steady").rates["Ar -> Ar+"][1]


def test_failed_cases_are_null_with_their_reason(example, saved):
    content = saved(example("failed"), "json")
    assert [(row["mobility"], row["converged"]) for row in content["results"]] == [(None, False)] * 2
    assert "field = 100 Td" in content["failures"][1]


def test_csv_spreads_vectors_and_tables_over_columns(example, saved):
    result = example("magnetic")
    row = saved(result, "csv")[1]
    assert float(row["magnetic_field [Hx]"]) == 500
    assert float(row["drift_vector:x [m/s]"]) == result.drift_vector[1, 0] != 0
    assert float(row["diffusion_tensor:xz [1/(m s)]"]) == result.diffusion_tensor[1, 0, 2]
    assert float(row["power:elastic [eV m3/s]"]) == result.power["elastic"][1]


def test_transient_has_a_row_for_each_case_and_time(example, saved):
    result = example("transients")
    rows = [(float(row["field [Td]"]), float(row["time [s]"])) for row in saved(result, "csv")]
    assert rows == [(field, time) for field in (20, 50) for time in result.time]


def test_each_cycle_has_its_own_times(example, saved):
    cycle = example("frequencies").cycle
    assert [float(row["time [s]"]) for row in saved(cycle, "csv")] == cycle.time.ravel().tolist()


def test_spectrum_has_a_row_for_each_mode(example, saved):
    result = example("spectrum")
    rows = saved(result, "csv")
    assert [complex(float(r["mode:real [1/s]"]), float(r["mode:imag [1/s]"])) for r in rows] == list(result.eigenvalues)
    assert float(rows[0]["mode:share_0"]) + float(rows[0]["mode:share_1"]) == pytest.approx(1)
    assert saved(result, "json")["results"][0]["modes"][1]["excitation"] == result.modes[1].excitation


def test_standard_errors_follow_the_time(example, saved):
    result = example("dsmc_transient")
    errors = result.standard_error["rates"]["Ar elastic"].tolist()
    assert [float(row["standard_error:rates:Ar elastic [m3/s]"]) for row in saved(result, "csv")] == errors
    assert [row["standard_error"]["rates"]["Ar elastic"] for row in saved(result, "json")["results"]] == errors


@pytest.mark.parametrize("delimiter", ",;")
def test_names_are_no_formulas(example, tmp_path, delimiter):
    record = example("hostile")._record
    bte.Result(dataclasses.replace(record, choices=record.choices | {"scattering": "=X=isotropic"})).save(
        tmp_path / "run.csv"
    )
    lines = (tmp_path / "run.csv").read_text(encoding="utf-8").splitlines()
    assert len(lines) == 2 and all(map(str.isprintable, lines))
    for cell in (cell for row in csv.reader(lines, delimiter=delimiter) for cell in row):
        assert not cell.startswith(("=", "+", "-", "@")) or np.isfinite(float(cell))


def test_json_keeps_names_exactly(example, saved, hostile_names):
    assert tuple(saved(example("hostile"), "json")["results"][0]["fractions"]) == hostile_names


def test_data_frame_has_units(example):
    frame = example("grid").to_dataframe()
    assert frame["gas_temperature"].tolist() == [300] * 3 + [3000] * 3
    assert frame.attrs["units"]["rates:Ar elastic"] == "m3/s" and frame["converged"].dtype == bool


def test_data_frame_without_pandas(example, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(bte.InputError, match="pip install pandas"):
        example("steady").to_dataframe()
