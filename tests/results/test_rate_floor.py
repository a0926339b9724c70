"""Tables and figures hide the rates under a result's own floor."""

import pytest

import petscbte as bte
from petscbte.results import display

pytestmark = pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")


def test_each_case_is_shown_with_its_floor(argon, tmp_path):
    bte.steady(argon, 8, terms=2, rate_floor=[1e-34, 1e-20]).save(tmp_path / "r.h5")
    result = bte.load(tmp_path / "r.h5")
    assert 1e-34 < result.ionization_rate[0] < 1e-22
    for table in (display.tables(result._record)[0], display.rates_table(result._record)):
        cells = [cell for row in table.rows for cell in row]
        assert f"{result.ionization_rate[0]:.3e}" in cells and "<1e-20" in cells
        assert "Rates under 1e-20 m3/s are outside the error control." in table.remarks


@pytest.mark.parametrize(("floor", "is_drawn"), [(None, False), (1e-34, True)])
def test_a_figure_reaches_down_to_the_floor(argon, floor, is_drawn):
    figure = bte.steady(argon, [7, 8, 9], terms=2, rate_floor=floor).plot()
    assert any(axes.get_ylabel().startswith("Ionization rate") for axes in figure.axes) == is_drawn
