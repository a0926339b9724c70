"""A short, seeded draw of what a modeller might ask for, in gases that nothing was tuned on."""

import numpy as np
import pytest

import petscbte as bte

SPECIES = ("He", "Ne", "Kr", "Xe", "H2", "CO2", "CH4", "CF4", "HCl", "SiH4", "O2")
KINDS = ("steady", "magnetic", "coulomb", "switch on", "afterglow", "pulse")


def job(kind, gas, field, pressure, **given):
    """The last result of the job."""
    given["pressure"] = pressure
    time = 1e-4 / pressure  # a nanosecond at one bar
    if kind == "pulse":
        waveform = time * np.array([0, 1, 2, 3, 5]), [0, field, field, 0, 0]
        return bte.transient(gas, waveform=waveform, times=time * np.array([2, 5]), **given)
    if kind in ("switch on", "afterglow"):
        before, after, seconds = (0, field, 0.003 * time) if kind == "switch on" else (field, 0, time)
        with bte.Points(gas, 1, **given) as cell:
            cell.steady(before)
            return cell.advance(seconds, after)
    added = {"magnetic": {"magnetic_field": 400}, "coulomb": {"ionization_degree": 1e-4}}
    return bte.steady(gas, field, **given, **added.get(kind, {}))


@pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
@pytest.mark.parametrize("number", range(12))
def test_a_job_ends_and_agrees_with_a_finer_run(real_gas, number):
    random = np.random.default_rng([7, number])
    kind = KINDS[number % len(KINDS)]
    fractions = dict(zip(random.choice(SPECIES, 2, replace=False).tolist(), random.dirichlet([1, 1]), strict=True))
    gas = real_gas("siglo-2013.txt", **fractions)
    field, pressure = 10 ** random.uniform([1, 2], [2.2, 5])
    terms = "auto" if kind in ("steady", "coulomb") else 2
    result = job(kind, gas, field, pressure, terms=terms)
    finer = job(kind, gas, field, pressure, terms=terms, tolerance=3e-4)
    assert np.all(result.converged)
    assert result.mean_energy == pytest.approx(finer.mean_energy, rel=1e-3)
    thermal_drift = 1e3 * np.sqrt(np.max(finer.mean_energy))
    scale = max(np.abs(finer.drift_velocity).max(), thermal_drift)
    assert result.drift_velocity == pytest.approx(finer.drift_velocity, abs=1e-3 * scale)
