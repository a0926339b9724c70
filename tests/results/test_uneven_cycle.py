"""A periodic result need not be that of a cosine: it may drift, lack a first harmonic, and have uneven times."""

from dataclasses import replace

import numpy as np
import pytest

import petscbte as bte
from petscbte.results.plots import distributions
from petscbte.results.plots.layout import arrange

STEPS = [0, 1, 2, 3, 5, 9, 40, 127]


def solve(field):
    return bte.periodic(bte.Gas.builtin("Ar"), field, 1e7, terms=2, tolerance=1e-2)


@pytest.fixture(scope="module")
def cosine():
    return solve(100)


def _at_steps(values):
    if isinstance(values, dict):
        return {name: _at_steps(value) for name, value in values.items()}
    return values[:, STEPS] if values.ndim > 1 else values


def lopsided(result):
    """A cosine's result, changed into the form of such a one."""
    record = result._record
    profiles = [replace(one, coefficients=one.coefficients[:, STEPS]) for one in record.cycle.profiles]
    cycle = replace(
        record.cycle, values=_at_steps(record.cycle.values), time=record.cycle.time[STEPS], profiles=profiles
    )
    values = record.values | {"drift_velocity": np.full(record.cases, 1234.5)}
    del values["complex_mobility"]
    return bte.Result(replace(record, values=values, cycle=cycle))


def test_the_mean_drift_is_printed_and_stored(cosine, tmp_path):
    result = lopsided(cosine)
    assert "1234.5" in str(result) and "Re μN" not in str(result)
    for suffix in ("h5", "csv", "json"):
        result.save(tmp_path / f"result.{suffix}")
    assert bte.load(tmp_path / "result.h5").cycle.time.tolist() == result.cycle.time.tolist()
    assert "1234.5" in (tmp_path / "result.csv").read_text()


def test_the_mean_drift_is_exported(tmp_path):
    result = lopsided(solve([80, 100]))
    result.export(tmp_path, format="tables")
    assert np.loadtxt(tmp_path / "drift_velocity.txt")[:, 1] == pytest.approx(1234.5)


def test_distributions_are_drawn_over_the_whole_period_unless_its_halves_mirror_each_other(cosine):
    def last_phase(result):
        layout = arrange(result._record.cycle, None)
        return (
            max(layer.x[sample] for layer, sample, _ in distributions.chosen_distributions(layout)) * result.frequency
        )

    assert last_phase(cosine) == pytest.approx(0.5)
    assert last_phase(lopsided(cosine)) == pytest.approx(127 / 128)


def test_no_tick_of_time_crowds_that_of_zero(cosine):
    axes = lopsided(cosine).plot().axes[0]
    ticks = axes.get_xticks()
    assert axes.get_xscale() == "symlog" and ticks[ticks > 0].min() >= 1e-10
