"""A table gives what the solver gives, smoothly, and says where it does not."""

import numpy as np
import pytest
from tables.samples import BOX, true_errors

import petscbte as bte
from petscbte.tables import solves
from petscbte.tables.tree import Cut

pytestmark = pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")


def test_every_result_is_within_its_stated_error(table, gas, cells):
    local = table(**cells)
    assert (true_errors(local, gas, **cells, gas_density=1e25, terms=2) <= local.error).all()
    assert (local.error <= 1e-3).all() and local.converged.all()
    assert (local.ionization_rate < 1e-23).any() and (local.ionization_rate > 1e-18).any()
    assert np.min(list(local.rates.values())) >= 0


def test_error_covers_the_terms_when_they_are_automatic():
    gas, field = bte.Gas.builtin("reid-ramp"), np.linspace(10, 24, 8)
    local = bte.Table(gas, field=(10, 24))(field)
    assert (true_errors(local, gas, field=field) <= local.error).all() and (local.error <= 1e-3).all()
    assert true_errors(local, gas, field=field, terms=2).min() > 0.05


def test_a_field_from_zero_reaches_thermal_equilibrium():
    gas = bte.Gas.builtin("hard-sphere")
    table = bte.Table(gas, field=(0, 0.1), gas_temperature=400, terms=2)
    cold, thermal = table(field=0), 400 / 11604.518
    assert cold.mean_energy == pytest.approx(1.5 * thermal, rel=1e-3)
    assert cold.transverse_diffusion / cold.mobility == pytest.approx(thermal, rel=2e-3)
    assert cold.drift_velocity == cold.power["field"] == 0 and np.isnan(cold.townsend_ionization) and cold.converged
    assert table.derivative("drift_velocity", "field", field=0) == pytest.approx(1e-21 * cold.mobility, rel=1e-6)
    field = np.geomspace(1e-6, 0.1, 12)
    assert true_errors(table(field), gas, field=field, gas_temperature=400, terms=2).max() < 1e-3


def test_attachment_vanishes_with_its_species(table):
    none, trace, twice = table(field=30, fractions={"Q": [0, 1e-9, 2e-9]}).attachment_rate
    assert none == 0 and twice / trace == pytest.approx(4, rel=1e-4)


def test_attachment_vanishes_with_the_rest_of_the_gas(gas):
    table = bte.Table(gas, field=100, fractions={"Ar": (0.99, 1)}, gas_density=1e25, terms=2)
    cells = {"fractions": {"Ar": np.array([0.991, 0.995, 1]), "Q": np.array([0.009, 0.005, 0])}}
    local = table(**cells)
    assert true_errors(local, gas, **cells, field=100, gas_density=1e25, terms=2).max() < 1e-3
    slope = table.derivative("attachment_rate", "fractions:Ar", **cells)
    assert local.attachment_rate[2] == 0 and slope[1] == pytest.approx(-2 * local.attachment_rate[1] / 0.005, rel=0.02)


@pytest.mark.parametrize(
    "box",
    [
        {"mean_energy": (6.5, 8)},
        {"field": 100, "magnetic_field": (0, 300)},
        {"field": (100, 150), "growth": "spatial", "gas_temperature": (300, 600), "pressure": 1e3},
        {"field": 100, "ionization_degree": (1e-5, 1e-4)},
    ],
    ids=lambda box: list(box)[-1],
)
def test_other_axes(argon, box):
    table = bte.Table(argon, **box, terms=2)
    cells = {name: np.linspace(low + 0.01 * (high - low), high, 4) for name, (low, high) in table.axes.items()}
    assert true_errors(table(**cells), argon, **box | cells, terms=2).max() < 1e-3


def across_cuts(table, axis):
    """Values of an axis that pass closely through each overlap on it."""
    index, own = next((index, own) for index, own in enumerate(table._box.axes) if own.name == axis)
    cuts = [node for node in table._tree.values() if isinstance(node, Cut) and node.axis == index]
    assert cuts
    return [np.exp(cut.start + (cut.end - cut.start) * np.linspace(-0.1, 1.1, 2001)) - own.offset for cut in cuts]


@pytest.mark.parametrize("axis", ["field", "fractions:Q"])
@pytest.mark.parametrize("quantity", ["mobility", "attachment_rate", "townsend_attachment", "Q -> Q*"])
def test_values_are_the_integrals_of_their_derivatives_across_patches(table, axis, quantity):
    """A jump, or a wrong derivative, of a ten-thousandth of the tolerance would show."""
    for along in across_cuts(table, axis):
        cells = (
            {"field": along, "fractions": {"Q": 0.013}} if axis == "field" else {"field": 31, "fractions": {"Q": along}}
        )
        local, slopes = table(**cells), table.derivative(quantity, axis, **cells)
        values = local.rates[quantity] if "->" in quantity else getattr(local, quantity)
        integral = np.cumsum((slopes[1:] + slopes[:-1]) / 2 * np.diff(along))
        assert np.abs(values[1:] - values[0] - integral).max() < 1e-7 * values.max()


def test_derivatives_are_those_of_the_solver(table, gas):
    ends = bte.steady(gas, [59.7, 60.3], gas_density=1e25, terms=2, tolerance=1e-6)
    at = {"field": 60, "fractions": {"Q": 0.01}}
    for name in ("ionization_rate", "mean_energy"):
        assert table.derivative(name, "field", **at) == pytest.approx(np.diff(getattr(ends, name))[0] / 0.6, rel=0.01)
    assert table.derivative("rates", "field", **at).keys() == ends.rates.keys()
    assert table.derivative("diffusion_tensor", "field", **at).shape == (3, 3)


def test_a_lookup_builds_only_what_it_needs_and_the_order_changes_nothing(table, gas):
    lazy = bte.Table(gas, **BOX)
    assert lazy.statistics == {"solves": 0, "patches": 0}
    for field, share in ((90, 0.015), (6, 1e-6)):
        cells = {"field": field, "fractions": {"Q": share}}
        assert lazy(**cells).rates == table(**cells).rates
    assert not lazy.finished and 0 < lazy.statistics["solves"] < table.statistics["solves"] / 2


def test_quantities_choose_what_is_built_and_what_is_looked_up(table, argon, cells):
    few = bte.Table(argon, field=(80, 120), terms=2, quantities=["mobility", "Ar -> Ar*"])(100)
    assert list(few.units) == ["mean_energy", "mobility", "rates", "error", "converged"]
    assert few.rates == pytest.approx(
        {"Ar -> Ar*": bte.steady(argon, 100, terms=2).rates["Ar -> Ar*"]}, rel=1e-3, abs=0
    )
    some = table(**cells, quantities=["drift_vector", "Q elastic"])
    assert np.array_equal(some.drift_vector, table(**cells).drift_vector) and list(some.rates) == ["Q elastic"]
    with pytest.raises(AttributeError, match="no 'mobility'"):
        some.mobility  # noqa: B018


def test_shapes_broadcast(table):
    local = table(field=np.full((4, 1), 20), fractions={"Q": np.zeros(2)})
    assert local.mobility.shape == local.error.shape == (4, 2) and local.diffusion_tensor.shape == (4, 2, 3, 3)
    assert isinstance(table(20, fractions={"Q": 0}).mobility, float)
    assert table([], fractions={"Q": 0}).drift_vector.shape == (0, 3)


def test_nothing_is_extrapolated_but_rounding_is_clipped(table):
    field = np.array([100, 100 * (1 + 1e-7), 100.01, 4.9, -5, np.nan])
    with pytest.raises(bte.InputError, match=r"field = 100.01 \(entry 2\) is outside .* from 5 to 100 Td"):
        table(field, fractions={"Q": 0})
    local = table(field, fractions={"Q": -1e-17}, check=False)
    assert local.converged.tolist() == [True, True, False, False, False, False]
    assert local.mobility[0] == local.mobility[1] and np.isnan(local.mobility[2:]).all()


def test_a_corner_without_a_steady_state_spoils_no_other():
    """No field cools the electrons under the gas's 0.0388 eV."""
    gas = bte.Gas.builtin("maxwell")
    table = bte.Table(gas, mean_energy=(0.036, 0.1), terms=2, quantities="mobility")
    with pytest.raises(
        bte.ConvergenceError, match=r"1 of 3 cells, first at mean_energy = 0.037 eV.*no field"
    ) as caught:
        table(mean_energy=[0.037, 0.045, 0.09])
    local = caught.value.result
    assert local.converged.tolist() == [False, True, True] and np.isnan(local.field[0]) and table.failures
    assert local.field[1:] == pytest.approx(bte.steady(gas, mean_energy=[0.045, 0.09], terms=2).field, rel=1e-3)


def test_a_jump_that_no_polynomial_follows_is_flagged(monkeypatch):
    numbers = solves.PatchSolver._numbers

    def with_a_jump(self, values, wanted, points):
        values["mobility"] *= np.where(points[0] > 1.37, 1.02, 1.0)
        return numbers(self, values, wanted, points)

    monkeypatch.setattr(solves.PatchSolver, "_numbers", with_a_jump)
    table = bte.Table(bte.Gas.builtin("maxwell"), field=(1, 2), terms=2, quantities="mobility")
    local = table([1.1, 1.37, 1.9], check=False)
    assert local.converged.tolist() == [True, False, True] and local.error[1] > 0.01
    assert local.mobility[2] / local.mobility[0] == pytest.approx(1.02, rel=1e-4)
    assert "jump" in table.failures[0]


def test_a_grid_that_only_seems_converged_is_refined(argon, monkeypatch):
    """As when a grid and its half agree by chance: every solve on the pilots' grid is off, and says it is not."""
    numbers, sizes = solves.PatchSolver._numbers, []

    def off_on_the_first_grid(self, values, wanted, points):
        sizes.append(len(self.knots))
        values["mobility"] *= 1.01 if sizes[-1] == sizes[0] else 1.0
        return numbers(self, values, wanted, points)

    monkeypatch.setattr(solves.PatchSolver, "_numbers", off_on_the_first_grid)
    mobility = bte.Table(argon, field=(80, 120), terms=2)(100).mobility
    assert max(sizes) > sizes[0]
    assert mobility == pytest.approx(bte.steady(argon, 100, terms=2, tolerance=1e-5).mobility, rel=1e-3)


def test_warnings_of_the_solves_come_once_and_are_kept():
    gas = bte.Gas([bte.Elastic(1e-4, 5e-20), bte.Excitation(0.1, ([0.1, 0.2], [0, 1e-21]))])
    table = bte.Table(gas, field=(1, 10), terms=2)
    with pytest.warns(bte.PhysicsWarning) as caught:
        table([1, 10])
    assert [str(one.message) for one in caught] == list(table.warnings)
    assert sum("past a table's end" in one for one in table.warnings) == 1


def test_a_build_of_days_says_so_first(argon, monkeypatch):
    monkeypatch.setattr("petscbte.tables.forecast.typical_solves", lambda _: 1e9)
    table = bte.Table(argon, field=(80, 120), terms=2)
    with pytest.raises(RuntimeWarning, match="days"):
        table.build()
    assert table.statistics["solves"] == 0


def test_progress_rises_to_its_total(argon):
    calls = []
    bte.Table(argon, field=(50, 500), terms=2).build(progress=lambda done, total: calls.append(done / total))
    assert calls == sorted(calls) and 0 < calls[0] < calls[-1] == 1


@pytest.mark.parametrize(
    ("box", "message"),
    [
        ({}, "give either field"),
        ({"field": 10}, "from 1 to 8 axes"),
        ({"field": (10, 1)}, "must rise"),
        ({"field": (1, 2, 3)}, r"a pair \(low, high\)"),
        ({"field": (-1, 2)}, "field must be a number from 0"),
        ({"field": (1, 2), "gas_temprature": 3}, "Did you mean 'gas_temperature'"),
        ({"field": (1, 2), "terms": (2, 4)}, "terms must be one number"),
        ({"field": (1, 2), "splines": 50}, "takes no splines"),
        ({"field": (1, 2), "tolerance": 1e-9}, "tolerance of a table"),
        ({"field": (1, 2), "frequency": 1e6}, "no steady state"),
        ({"field": (0, 2), "growth": "spatial"}, "above zero"),
        ({"field": (0, 2), "gas_temperature": (0, 300)}, "zero field and 0 K"),
        ({"field": (1, 2), "quantities": "mobilty"}, "Did you mean 'mobility'"),
        ({"field": 1, "fractions": {"Xe": (0, 1)}}, "which the gas lacks"),
        ({"field": 1, "fractions": {"Q": (0, 0.5), "Ar": 0.9}}, "sum of 1.4"),
        ({"field": 1, "fractions": {"Q": (0, 0.5), "Ar": (0, 0.5)}}, "no species fills the rest"),
    ],
)
def test_a_bad_box_is_refused(gas, box, message):
    with pytest.raises(bte.InputError, match=message):
        bte.Table(gas, **box)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fractions": None}, r"fractions=\{'Q': ...\} is required"),
        ({"fractions": {"Q": 0.01, "Ar": [0.99, 0.9]}}, r"holds fractions:Ar at 0.99, not 0.9 \(entry 1\)"),
        ({"gas_temperature": 400}, "holds gas_temperature at 300, not 400"),
        ({"pressure": 1e5}, "made without pressure"),
        ({"terms": 4}, "no condition that a lookup can set"),
        ({"field": "ten"}, "must be a number"),
        ({"field": [10, 20, 30], "fractions": {"Q": [0, 0]}}, "do not broadcast"),
        ({"quantities": "mobilty"}, "Did you mean 'mobility'"),
    ],
)
def test_a_bad_lookup_is_refused(table, change, message):
    good = {"field": 10, "fractions": {"Q": 0.01, "Ar": 0.99}, "gas_temperature": 300, "gas_density": 1e25}
    assert table(**good).converged
    with pytest.raises(bte.InputError, match=message):
        table(**good | change)


def test_a_derivative_needs_an_axis(table):
    with pytest.raises(bte.InputError, match="Did you mean 'fractions:Q'"):
        table.derivative("mobility", "Q", field=10, fractions={"Q": 0})
