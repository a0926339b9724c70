"""Tables and plots of sensitivities and uncertainties."""

from functools import cache

import numpy as np
import pytest
from gas.samples import AIR
from scipy.integrate import trapezoid

import petscbte as bte
from petscbte.results.sensitivity_display import sensitivity_tables

QUICK = {"terms": 2, "tolerance": 1e-2}
FIELDS = np.geomspace(100, 600, 7)


RUNS = {
    "sweep": lambda air: bte.steady(air, FIELDS, uncertainty=0.02, **QUICK),
    "one": lambda air: bte.steady(air, 300, uncertainty={"N2 elastic": 0.1}, **QUICK),
    "grid": lambda air: bte.steady(air, [5, 50, 300], gas_temperature=[[300], [900]], sensitivities=True, **QUICK),
    "held": lambda air: bte.steady(air, mean_energy=7, sensitivities=True, **QUICK),
    "breakdown": lambda air: bte.steady(air, breakdown=True, gas_temperature=[300, 3000], uncertainty=0.02, **QUICK),
    "chosen": lambda air: bte.steady(air, FIELDS[:3], quantities=["N2 -> N2*"], uncertainty=0.02, **QUICK),
    "failed": lambda air: bte.steady(
        air, [10, 100], uncertainty=0.1, petsc_options={"snes_max_it": 0}, check=False, **QUICK
    ),
}


@pytest.fixture(scope="module")
def air(tmp_path_factory):
    path = tmp_path_factory.mktemp("gas") / "air.txt"
    path.write_text(AIR)
    return bte.Gas.from_lxcat(path, {"N2": 0.79, "O2": 0.21})


@pytest.fixture(scope="module")
def solved(air):
    return cache(lambda name: RUNS[name](air))


def panel(figure, label):
    (axes,) = [one for one in figure.axes if label in (one.get_ylabel() + "|" + one.get_xlabel()).replace("\n", " ")]
    return axes


def rows_of(table, symbol):
    start = [row[0] for row in table.rows].index(symbol)
    return table.rows[start : start + 4]


def test_table_ranks_the_processes_and_ends_with_the_field(solved):
    result = solved("sweep")
    table, _ = sensitivity_tables(result._record)
    exact = result.sensitivity("ionization_rate")
    ranked = sorted(result.rates, key=lambda name: -np.abs(exact[name]).max())[:3]
    rows = rows_of(table, "k_ion")
    assert [row[1] for row in rows] == [*ranked, "E/N"]
    assert table.headings[2] == ("100", "Td") and table.headings[-2:] == [("600", "Td"), ("largest", "")]
    assert float(rows[0][2]) == pytest.approx(exact[ranked[0]][0], abs=5e-4)
    assert float(rows[-1][-1]) == pytest.approx(exact["field"].max(), abs=5e-4)
    assert table.title in repr(result) and table.title in result._repr_html_()


def test_uncertainty_of_one_process_is_its_share_of_the_sensitivity(solved):
    result = solved("one")
    _, table = sensitivity_tables(result._record)
    cell = table.rows[0][table.headings.index(("μN", "±%"))]
    assert float(cell) == pytest.approx(10 * abs(result.sensitivity("mobility")["N2 elastic"]), abs=0.05)


def test_field_takes_the_place_of_a_mean_energy_that_is_held(solved):
    (table,) = sensitivity_tables(solved("held")._record)
    assert "energy" not in [row[0] for row in table.rows] and rows_of(table, "E/N")[-1][1] == "energy"


@pytest.mark.parametrize("name", RUNS)
def test_every_run_has_tables_that_fit_and_panels_with_data(solved, name):
    result = solved(name)
    assert max(map(len, repr(result).splitlines())) <= 104
    panels = [axes for axes in result.plot().axes if "Sensitivity" in axes.get_ylabel() + axes.get_xlabel()]
    assert len(panels) == {"failed": 0, "chosen": 4}.get(name, 6)
    assert all(axes.has_data() and np.isfinite(axes.get_xlim()).all() for axes in panels)


def test_sweep_has_lines_bands_and_densities_whose_areas_are_the_sensitivities(solved):
    result = solved("sweep")
    figure = result.plot()
    exact = result.sensitivity("mobility")["N2 elastic"]
    assert np.array_equal(panel(figure, "Sensitivity of mobility").lines[1].get_data(), [FIELDS, exact])
    densities = panel(figure, r"\varepsilon$ of mobility")
    energies, heights = densities.lines[1].get_data()
    assert densities.get_title("right") == f"$E/N$ = {FIELDS[3]:.4g} Td"
    assert trapezoid(heights, np.log(energies)) == pytest.approx(exact[3], abs=0.01)
    corners = panel(figure, "Mean energy (eV)").collections[0].get_paths()[0].vertices
    edges = np.unique(corners[corners[:, 0] == FIELDS[0], 1])
    spread = result.uncertainty["mean_energy"][0]
    np.testing.assert_allclose(np.log(edges / result.mean_energy[0]), [-spread, spread])
    assert {"± one standard deviation", "N2 elastic"} <= {text.get_text() for text in figure.legends[0].get_texts()}


def test_one_case_has_bars(solved):
    result = solved("one")
    axes = panel(result.plot(), "Sensitivity of mobility")
    bars = {name.get_text(): bar.get_width() for name, bar in zip(axes.get_yticklabels(), axes.patches, strict=True)}
    assert next(iter(bars.items())) == ("N2 elastic", result.sensitivity("mobility")["N2 elastic"])


def test_breakdown_field_is_drawn_against_the_condition_that_varies(solved, air):
    plain = bte.steady(air, breakdown=True, gas_temperature=[300, 3000], **QUICK)
    for result in (plain, solved("breakdown")):
        axes = panel(result.plot(), "Reduced field $E/N$ (Td)|Gas temperature")
        assert np.array_equal(axes.lines[0].get_data(), [[300, 3000], result.field])


def test_each_chosen_quantity_has_its_panel(air):
    chosen = ["bulk_drift_velocity", "townsend_ionization", "energy_mobility", "N2 -> N2*"]
    result = bte.steady(air, FIELDS[:3], quantities=chosen, **QUICK)
    figure = result.plot()
    for label, values in {
        "Drift velocity, bulk": result.bulk_drift_velocity,
        "Townsend ionization": result.townsend_ionization,
        "Energy mobility": result.energy_mobility,
        "Rate of N2 → N2*": result.rates["N2 -> N2*"],
    }.items():
        assert np.array_equal(panel(figure, label).lines[0].get_ydata(), values)
