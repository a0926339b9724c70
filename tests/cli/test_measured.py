"""`steady --measured`."""

import json

import numpy as np
import pytest
from gas.samples import write

import petscbte as bte
from petscbte.constants import KELVIN
from petscbte.results.plots import figures

ARGON = "steady --gas Ar --terms 2"


def sheet(columns, name="data.csv"):
    rows = [",".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    write("\n".join([",".join(columns), *rows]), name)


@pytest.fixture
def drawn(monkeypatch):
    """The figures that commands would have saved."""
    kept = []
    monkeypatch.setattr(figures, "save", lambda figure, path: kept.append(figure))
    return kept


def compared(outcome):
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)["measured"]


def test_einstein_relation_holds_at_the_temperature_of_each_measurement(run):
    temperatures = np.array([77, 600])
    sheet({"field (Td)": [1e-5] * 2, "T (K)": temperatures, "DT/mu (eV)": KELVIN * temperatures})
    sets = compared(run("steady --gas hard-sphere --field 1 --measured data.csv --json"))
    assert [one["gas_temperature"] for one in sets] == [77, 600]
    assert all(abs(one["largest"]) < 1e-3 for one in sets)


def test_like_is_compared_with_like(run, argon):
    """At these fields ionization sets bulk apart from flux, and spatial growth from temporal, by over 5%."""
    fields = np.array([400.0, 700.0])
    pulsed = bte.steady(argon, fields, terms=2)
    stationary = bte.steady(argon, fields, terms=2, growth="spatial")
    assert (pulsed.bulk_drift_velocity > 1.05 * pulsed.drift_velocity).all()
    assert (pulsed.townsend_ionization > 1.05 * stationary.townsend_ionization).all()
    bulk_mobility = pulsed.bulk_drift_velocity / (1e-21 * fields)
    sheet(
        {
            "field (Td)": fields,
            "mobility (1/(V m s))": bulk_mobility / 1.1,
            "flux_drift_velocity (m/s)": pulsed.drift_velocity,
            "DL/mu (eV)": pulsed.bulk_longitudinal_diffusion / bulk_mobility,
            "alpha/N (cm2)": 1e4 * stationary.townsend_ionization,
        }
    )
    sets = compared(run(f"{ARGON} --field 100 --growth spatial --quantities mobility --measured data.csv --json"))
    assert [one["taken_as"] for one in sets] == ["bulk, temporal", "flux, temporal", "bulk, temporal", "spatial"]
    np.testing.assert_allclose([one["mean"] for one in sets], [0.1, 0, 0, 0], atol=2e-3)


def test_table_and_plot_show_the_points_within_the_sweep(run, drawn):
    sheet({"field (Td)": [20, 30, 50, 900], "W (m/s)": [2e4, 0, 4e4, 5e5]})
    outcome = run(f"{ARGON} --field 10,100 --gas-temperature 350 --measured data.csv --plot run.png")
    (row,) = [line for line in outcome.out.splitlines() if line.startswith("data.csv")]
    assert row.split()[1:6] == ["W", "bulk,", "temporal", "350*", "2/4"]
    assert "1 point outside the run's range" in outcome.out and "1 point whose measured value is zero" in outcome.out
    (axes,) = [axes for axes in drawn[0].axes if axes.get_ylabel().startswith("Drift velocity W")]
    np.testing.assert_array_equal(axes.lines[-1].get_data(), [[20, 30, 50], [2e4, 0, 4e4]])
    assert "data.csv" in drawn[0].legends[0].get_texts()[0].get_text()


def test_one_outlier_does_not_flatten_the_deviations(run, argon, drawn):
    fields = np.array([20.0, 30, 50, 80])
    computed = bte.steady(argon, fields, terms=2).bulk_drift_velocity
    sheet({"field (Td)": fields, "W (m/s)": computed / [1.03, 0.97, 1.02, 400]})
    run(f"{ARGON} --field 50 --quantities mobility --measured data.csv --plot run.png")
    axes = drawn[0].axes[-1]
    axes.get_ylim()
    heights = (axes.transData - axes.transAxes).transform(axes.lines[-1].get_xydata())[:, 1]
    assert heights[0] - heights[1] > 0.1 and heights.min() > 0 and heights.max() < 1


def test_measured_panels_have_the_band_of_the_uncertainty(run, drawn):
    """In a cold Maxwell gas W ∝ 1/σ, and D/μ ∝ 1/σ² although D ∝ 1/σ³. So 5% in σ makes 5% and 10%."""
    sheet({"field (Td)": [1, 2], "W (m/s)": [6e3, 1.2e4], "DT/mu (eV)": [0.5, 2.0]})
    options = "--gas-temperature 1 --terms 2 --quantities mobility --uncertainty 5%"
    run(f"steady --gas maxwell --field 1 {options} --measured data.csv --plot run.png")
    drift, energy, deviations = drawn[0].axes[-3:]
    for axes, spread in ((drift, 0.05), (energy, 0.1)):
        corners = axes.collections[0].get_paths()[0].vertices
        edges = np.unique(corners[corners[:, 0] == 1, 1])
        np.testing.assert_allclose(np.log(edges / axes.lines[0].get_ydata()[0]), [-spread, spread], rtol=1e-2)
    bar = deviations.collections[0].get_segments()[0][:, 1]
    np.testing.assert_allclose(bar, 100 * (drift.lines[0].get_ydata()[0] * np.exp([-0.05, 0.05]) / 6e3 - 1), atol=0.05)


def test_case_file_without_a_field_sweeps_the_measured_ones(run, folder):
    (folder / "cases").mkdir()
    sheet({"field (Td)": [20], "W (m/s)": [2e4]}, "cases/first.csv")
    sheet({"field (Td)": [50], "W (m/s)": [4e4]}, "cases/second.csv")
    write("measured = ['first.csv', 'second.csv']", "cases/run.toml")
    outcome = run(f"{ARGON} --case cases/run.toml --json")
    assert [one["field"] for one in compared(outcome)] == [[20], [50]]
    assert outcome.column("field")[::19] == [20, 50]


def test_two_ranks_compare_within_the_fields_that_they_find(run, spawn):
    sheet({"field (Td)": [1, 100, 200], "W (m/s)": [3e3, 8e4, 1.5e5]})
    line = f"{ARGON} --mean-energy 6,9 --measured data.csv --json"
    (alone,), (spread,) = compared(run(line)), compared(spawn(line, ranks=2))
    assert spread["field"] == [100, 200] and spread["computed"] == pytest.approx(alone["computed"], rel=2e-3)


def test_point_whose_solve_fails_is_not_compared(run):
    sheet({"field (Td)": [20], "W (m/s)": [2e4]})
    write("[petsc_options]\nsnes_max_it = 0", "run.toml")
    outcome = run(f"{ARGON} --case run.toml --measured data.csv")
    assert outcome.status == 3 and "0/1" in outcome.out and "1 point where the solve failed" in outcome.out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--measured none.csv", "cannot read none.csv"),
        ("--measured air.txt", "air.txt, line 1: this is a cross section"),
        ("--measured data.csv -o data.csv", "will not overwrite"),
        ("--measured data.csv --tolerance 1e-2,1e-3", "one value of --tolerance"),
        ("--measured data.csv --magnetic-field 100", "no --magnetic-field"),
        ("--measured data.csv --gas-temperature 77,300", "data.csv, line 2: this set states no gas temperature"),
    ],
)
def test_refusal_comes_before_any_solve(run, monkeypatch, options, words):
    monkeypatch.setattr(bte, "steady", None)
    sheet({"field (Td)": [20], "W (m/s)": [2e4]})
    assert words in run(f"{ARGON} --field 10 {options}").refusal


def test_helium_agrees_with_cromptons_measurements(run, lxcat):
    files = f"-x {lxcat / 'siglo-2013.txt'} --measured {lxcat / 'helium-measured.txt'}"
    sets = compared(run(f"steady {files} --gas He --field 0.01,4 --json"))
    assert [one["quantity"] for one in sets] == ["D_T/μ"] * 4 + ["D_L/μ"]
    assert [one["gas_temperature_stated"] for one in sets] == [True, True, False, False, True]
    assert len(sets[1]["field"]) == 30 and abs(sets[1]["largest"]) < 0.02
