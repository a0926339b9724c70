"""A table keeps its own `rate_floor`."""

import numpy as np
import pytest

import petscbte as bte

pytestmark = pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
GIVEN = {"terms": 2, "quantities": "ionization_rate", "rate_floor": 1e-34}


def test_rates_above_a_lower_floor_meet_the_tolerance_and_are_drawn(argon, tmp_path):
    fields = np.geomspace(7, 10, 9)
    exact = bte.steady(argon, fields, tolerance=2e-5, **GIVEN).ionization_rate
    assert 1e-34 < exact.min() < 1e-25
    table = bte.Table(argon, field=(7, 10), **GIVEN)
    table.build()
    table.save(tmp_path / "t.h5")
    loaded = bte.Table.load(tmp_path / "t.h5")
    assert loaded(fields).ionization_rate == pytest.approx(exact, rel=1e-3)
    (panel,) = (axes for axes in loaded.plot().axes if axes.get_ylabel().startswith("Ionization"))
    assert panel.lines[0].get_ydata()[0] == pytest.approx(exact[0], rel=1e-3)


def test_the_floor_is_no_axis(argon):
    with pytest.raises(bte.InputError, match="rate_floor must be one number"):
        bte.Table(argon, field=(7, 10), rate_floor=(1e-30, 1e-25))
